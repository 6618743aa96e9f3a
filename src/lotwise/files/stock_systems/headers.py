"""The headers that people and stock systems give each kind of column.

Each role has tiers, which `|` parts. The first tier that a table has a header from decides, and two headers from one
tier are a question for the user. Case, spaces and punctuation do not count.
"""

HEADERS = {
    "item": (
        "item sku item_code item_no item_nbr item_number item_id item_ref item_ref_no sku_nr sku_no sku_id sku_code "
        "product_code product_no product_number part_no part_number article_no article_number stock_code "
        "internal_reference default_code variant_sku lineitem_sku product_variant_sku order_lines_product "
        "| product product_id product_variant article part material unique_id | brand code handle"
    ),
    "name": (
        "site branch store shop warehouse depot outlet site_name store_name branch_name warehouse_name site_id "
        "store_id store_no store_nbr branch_code branch_id warehouse_code warehouse_id target_warehouse "
        "| location location_name location_id plant | name"
    ),
    "period": (
        "date order_date sale_date sales_date invoice_date posting_date transaction_date ship_date shipped_date "
        "delivery_date date_order created_at ds | week_start week_ending period week month day | paid_at"
    ),
    "sold": (
        "stock_qty qty_as_per_stock_uom | qty quantity units sold units_sold qty_sold quantity_sold sales_qty "
        "unit_sales demand qty_ordered quantity_ordered ordered_qty order_qty qty_shipped shipped_qty qty_delivered "
        "delivered_qty lineitem_quantity product_uom_qty order_lines_quantity net_quantity net_items_sold issued "
        "| cartons pieces y | sales"
    ),
    "in_stock": "in_stock is_in_stock",
    "on_hand": (
        "on_hand qty_on_hand quantity_on_hand on_hand_qty on_hand_quantity on_hand_current stock_on_hand soh "
        "balance_qty actual_qty inventoried_quantity qty_available | stock in_stock stock_qty current_stock inventory "
        "quantity qty units"
    ),
    "available": "available available_quantity available_qty available_not_editable free_to_use free_stock",
    "on_order": (
        "on_order qty_on_order quantity_on_order on_order_qty ordered_qty incoming incoming_qty incoming_not_editable"
    ),
    "backorders": "backorders backorder backordered back_order_qty backorder_qty backlog",
    "reserved": "reserved reserved_qty reserved_quantity qty_reserved committed committed_not_editable allocated",
    "unavailable": "unavailable unavailable_not_editable blocked damaged quarantined",
    "projected": "projected projected_qty forecast forecasted forecasted_quantity virtual_available qty_forecast",
    "expiry_date": "expiry_date expiry expiration_date expires use_by | best_before best_before_date",
    "min": "min minimum min_qty min_quantity min_stock product_min_qty reorder_point reorder_level",
    "max": "max maximum max_qty max_quantity max_stock product_max_qty order_up_to",
    "quantity": "quantity qty qty_ordered quantity_ordered ordered_qty order_qty ordered product_qty units",
    "outstanding": "outstanding qty_outstanding outstanding_qty open_qty open_quantity pending_qty qty_to_receive",
    "received": "received qty_received quantity_received received_qty received_quantity",
    "due_date": (
        "due_date due eta expected expected_date expected_arrival expected_delivery delivery_date arrival_date "
        "required_by required_date reqd_by_date schedule_date date_planned promised_date"
    ),
    "reference": "reference po po_no po_number purchase_order order_reference order_no order_number",
    "description": "description | item_name product_name title item_description | name",
    "supplier": "supplier vendor default_supplier vendors vendors_vendor | supplier_name vendor_name | partner_id",
    "unit_cost": (
        "unit_cost cost cost_price cost_per_item cost_per_unit cost_price_per_unit standard_cost standard_price "
        "purchase_price buying_price | valuation_rate | last_purchase_rate | price unit_price rate"
    ),
    "lead_time": "lead_time supplier_lead_time vendor_lead_time delivery_lead_time delivery_time",
    "pack_size": (
        "pack_size pack case_pack case_size pack_qty units_per_pack units_per_case order_multiple qty_multiple"
    ),
    "min_order_quantity": (
        "min_order_quantity moq min_order_qty minimum_order_qty minimum_order_quantity min_order minimum_order"
    ),
    "order_cost": "order_cost cost_per_order fixed_cost_per_order ordering_cost",
    "holding_cost": "holding_cost holding_cost_per_unit inventory_cost_per_unit carrying_cost",
    "replaces": "replaces supersedes predecessor",
    "min_order_value": "min_order_value minimum_order_value mov min_order_amount minimum_order_amount",
    "review_period": "review_period order_cycle order_interval",
    "closed_until": "closed_until closed_to",
    "min_quantity": "min_quantity min_qty minimum_quantity from_quantity break_quantity | quantity qty",
}
# ERPNext and Odoo count their lead times in days, and their headers do not say so.
IN_DAYS = ("delivery_lead_time",)


def tiers_of(role: str) -> list[list[str]]:
    return [tier.split() for tier in HEADERS.get(role, role).split("|")]
