"""The headers that people and stock systems give each kind of column, which is called its role.

Each role has tiers, which `|` parts. The first tier that a table has a header from decides, and two headers from one
tier are a question for the user. Case, spaces and punctuation do not count.
"""

import re

HEADERS = {
    "item": (
        "item sku item_code item_no item_nbr item_number item_id item_ref item_ref_no sku_nr sku_no sku_id sku_code "
        "product_code product_no product_number part_no part_number article_no article_number stock_code "
        "internal_reference default_code variant_sku lineitem_sku product_variant_sku product_sku item_sku msku "
        "seller_sku merchant_sku inventory_item_code material_number material_no artikelnummer "
        "| product product_id product_variant product_service article artikel part material unique_id 상품 품목 "
        "| brand code handle | display_name"
    ),
    "name": (
        "site branch store shop warehouse depot outlet site_name store_name branch_name warehouse_name site_id "
        "store_id store_no store_nbr branch_code branch_id warehouse_code warehouse_id target_warehouse filiale "
        "매장 지점 | set_warehouse set_target_warehouse | location location_name location_id location_code plant | name"
    ),
    "period": (
        "date order_date sale_date sales_date invoice_date posting_date transaction_date ship_date shipped_date "
        "delivery_date date_order created_at purchase_date billing_date ds datum 날짜 일자 "
        "| week_start week_ending period week month day 주차 | paid_at document_date shipment_date timestamp"
    ),
    "sold": (
        "stock_qty qty_as_per_stock_uom | qty quantity units sold units_sold qty_sold quantity_sold sales_qty "
        "unit_sales demand qty_ordered quantity_ordered ordered_qty order_qty order_quantity qty_shipped shipped_qty "
        "quantity_shipped quantity_purchased qty_delivered delivered_qty lineitem_quantity product_uom_qty "
        "net_quantity net_items_sold issued menge 수량 | cartons pieces y billed_quantity invoiced_quantity | sales"
    ),
    "taken_back": (
        "returned returns qty_returned returned_qty quantity_returned returned_quantity return_qty qty_refunded "
        "refunded_qty quantity_refunded refunded_quantity qty_cancelled cancelled_qty quantity_cancelled "
        "cancelled_quantity qty_canceled canceled_qty quantity_canceled"
    ),
    "selling_price": "unit_price sales_price selling_price lineitem_price unit_amount | price",
    "in_stock": "in_stock is_in_stock",
    "on_hand": (
        "on_hand qty_on_hand quantity_on_hand on_hand_qty on_hand_quantity on_hand_current stock_on_hand soh "
        "balance_qty actual_qty inventoried_quantity qty_available units_in_stock qty_in_stock quantity_in_stock "
        "unrestricted unrestricted_stock ending_warehouse_balance ending_balance closing_balance closing_stock "
        "closing_qty bestand | stock in_stock stock_qty current_stock inventory quantity qty units"
    ),
    "available": (
        "available available_quantity available_qty quantity_available available_stock available_not_editable "
        "free_to_use free_to_use_quantity free_stock afn_fulfillable_quantity"
    ),
    "on_order": (
        "on_order qty_on_order quantity_on_order on_order_qty on_order_quantity units_on_order ordered_qty incoming "
        "incoming_qty incoming_not_editable on_po qty_on_po on_purchase_order qty_on_purchase_order qty_on_purch_order"
    ),
    "inbound": "in_transit qty_in_transit quantity_in_transit in_transit_qty transit_and_transfer stock_in_transit",
    "backorders": (
        "backorders backorder backordered back_order_qty backorder_qty qty_backordered quantity_backordered backlog"
    ),
    "reserved": (
        "outgoing | reserved reserved_qty reserved_quantity qty_reserved committed committed_qty qty_committed "
        "quantity_committed committed_not_editable allocated allocated_qty qty_allocated quantity_allocated "
        "afn_reserved_quantity | on_sales_order qty_on_sales_order"
    ),
    "unavailable": "unavailable unavailable_not_editable",
    "projected": "projected projected_qty forecast forecasted forecasted_quantity virtual_available qty_forecast",
    "expiry_date": "expiry_date expiry expiration_date expires use_by | best_before best_before_date",
    "as_of": "as_of as_of_date as_at snapshot snapshot_date balance_date stock_date report_date | date posting_date",
    "lot": "lot lot_no lot_number lot_serial_number batch batch_no batch_code batch_number serial_no bin",
    "min": "min minimum min_qty min_quantity min_stock product_min_qty reorder_point reorder_level",
    "max": "max maximum max_qty max_quantity max_stock product_max_qty order_up_to",
    "quantity": (
        "quantity qty qty_ordered quantity_ordered ordered_qty ordered_quantity order_qty order_quantity ordered "
        "product_qty units menge | stock_qty"
    ),
    "outstanding": (
        "outstanding qty_outstanding outstanding_qty outstanding_quantity quantity_outstanding open_qty open_quantity "
        "qty_open pending_qty qty_pending qty_to_receive remaining remaining_qty qty_remaining quantity_remaining "
        "remaining_quantity still_to_be_delivered_qty"
    ),
    "received": (
        "received qty_received quantity_received received_qty received_quantity quantity_fulfilled_received "
        "units_received rcvd rcvd_qty qty_rcvd | delivered_qty qty_delivered quantity_delivered"
    ),
    "due_date": (
        "due_date due eta expected expected_date expected_arrival expected_delivery delivery_date arrival_date "
        "required_by required_date reqd_by_date schedule_date date_planned promised_date expected_receipt_date "
        "expected_delivery_date target_date"
    ),
    "order_date": "order_date date_order po_date document_date date",
    "reference": (
        "reference po po_no po_number purchase_order order_reference order_no order_number | purchasing_document "
        "document_number document_no"
    ),
    "sales_order": (
        "invoice invoice_no invoice_number order_no order_number order_id order_reference amazon_order_id "
        "sales_order document_no document_number receipt_no receipt_number transaction_id order num | reference"
    ),
    "description": "description | item_name product_name title item_description material_description | name",
    "supplier": "supplier vendor default_supplier vendors | supplier_name vendor_name preferred_vendor | partner_id",
    "unit_cost": (
        "unit_cost cost cost_price cost_per_item cost_per_unit cost_price_per_unit standard_cost standard_price "
        "purchase_price buying_price purchase_cost | valuation_rate moving_price average_cost | last_purchase_rate "
        "| price unit_price net_price rate | price_unit"
    ),
    "price_per": "price_unit price_per per cost_per price_qty price_quantity price_basis pricing_unit_qty",
    "currency": "currency currency_code cost_currency purchase_currency supplier_currency crcy ccy curr",
    "lead_time": "lead_time supplier_lead_time vendor_lead_time delivery_lead_time delivery_time planned_deliv_time",
    "pack_size": (
        "pack_size pack case_pack case_size pack_qty case_qty carton_qty units_per_pack units_per_case "
        "units_per_carton units_per_box order_multiple qty_multiple rounding_value"
    ),
    "min_order_quantity": (
        "min_order_quantity moq min_order_qty minimum_order_qty minimum_order_quantity min_order minimum_order "
        "minimum_lot_size vendors_quantity"
    ),
    "order_cost": "order_cost cost_per_order fixed_cost_per_order ordering_cost",
    "holding_cost": "holding_cost holding_cost_per_unit inventory_cost_per_unit carrying_cost",
    "target_fill_rate": "target_fill_rate | service_level target_service_level service_level_percent service_target",
    "preferred": "preferred is_preferred preferred_supplier primary is_primary default is_default",
    "weight": "weight unit_weight weight_per_unit weight_kg weight_g weight_lb | gross_weight | net_weight",
    "volume": "volume unit_volume volume_per_unit volume_m3 volume_l cbm",
    "min_weight": "min_weight minimum_weight min_order_weight min_weight_kg",
    "max_weight": "max_weight maximum_weight max_order_weight max_weight_kg",
    "min_volume": "min_volume minimum_volume min_order_volume min_volume_m3",
    "max_volume": "max_volume maximum_volume max_order_volume max_volume_m3",
    "received_date": (
        "received_date receipt_date date_received received_on received_at goods_receipt_date gr_date grn_date "
        "actual_delivery_date delivered_date delivered_on effective_date date_done "
        "| arrival_date delivery_date posting_date"
    ),
    "min_stock": "min_stock minimum_stock display_stock display_quantity display_qty presentation_stock",
    "stocked": "stocked is_stocked",
    "class": "class abc abc_class abc_code item_class",
    "key": "odoo_id external_id database_id | id",
    "site_key": "odoo_warehouse",
    "site_location": "odoo_location",
    "like": "like like_item similar_to sells_like modelled_on",
    "from": "from start start_date from_date date_from valid_from starts begin",
    "until": "until to end end_date to_date until_date date_to valid_to valid_until ends through",
    "uplift": "uplift uplift_percent uplift_pct lift",
    "extra": "extra extra_units extra_quantity extra_qty",
    "replaces": "replaces supersedes predecessor",
    "end_of_life": "end_of_life end_of_life_date discontinued_date discontinued_on",
    "min_order_value": "min_order_value minimum_order_value mov min_order_amount minimum_order_amount",
    "review_period": "review_period order_cycle order_interval",
    "closed_until": "closed_until closed_to",
    "min_quantity": "min_quantity min_qty minimum_quantity from_quantity break_quantity | quantity qty",
    "stock_unit": (
        "stock_uom stock_unit stock_unit_of_measure base_unit base_uom base_unit_of_measure default_unit_of_measure "
        "inventory_uom stocking_uom"
    ),
    "unit": (
        "purchase_unit purchase_uom purchase_unit_of_measure purch_unit_of_measure default_purchase_unit_of_measure "
        "order_unit order_uom sales_uom sales_unit | uom unit_of_measure unit_of_measure_code product_uom "
        "product_uom_id unit u_m einheit"
    ),
    "conversion_factor": (
        "conversion_factor uom_conversion_factor uom_factor units_per_uom qty_per_uom qty_per_unit_of_measure"
    ),
    "stock_quantity": "qty_in_stock_uom qty_as_per_stock_uom stock_qty quantity_base base_qty base_quantity",
    # Columns of yes and no, or of a date that stands for yes.
    "cancelled": (
        "cancelled canceled cancelled_at canceled_at is_cancelled is_canceled cancelled_on cancellation_date void "
        "voided is_void deleted is_deleted deletion_indicator deletion_flag reason_for_rejection"
    ),
    "drop_shipped": (
        "supplier_delivers_to_customer delivered_by_supplier drop_ship drop_shipped drop_shipment is_drop_ship "
        "direct_ship direct_delivery"
    ),
    "closed": "closed is_closed line_closed completed delivery_completed completely_received fully_received",
    "discontinued": (
        "discontinued is_discontinued disabled inactive is_inactive obsolete archived blocked purchasing_blocked "
        "do_not_order do_not_reorder delisted deletion_flag"
    ),
    "active": (
        "active is_active enabled allow_purchase is_purchase_item can_be_purchased purchase_ok purchaseable "
        "purchasable maintain_stock is_stock_item"
    ),
}

_NOT_A_QUANTITY = "(?!.*(value|val_|cost|price|amount|date|days))"
# A last tier, for the roles whose headers are too many to list.
PATTERNS = {
    "name": re.compile(
        "((ship|shipped|shipping)_from_|(stock|inventory|source|selling|receiving|destination|fulfil+ment|pos)_)?"
        "(warehouse|whse?|wh|branch|store|shop|site|depot|outlet|plant|location|loc|dc|facility|lager|werk)"
        "(_(code|name|id|no|nbr|number))?|deliver_to"
    ),
    "status": re.compile(
        "(?!.*(customer|marital|tax|vat|mail|sync|print|risk|supplier|vendor|date|_at$|_by$))"
        "(.*status.*|.*disposition|stock_type)"
    ),
    "inbound": re.compile(f"{_NOT_A_QUANTITY}(?!.*total).*inbound.*"),
    "unavailable": re.compile(
        f"{_NOT_A_QUANTITY}(.*_)?(blocked|damaged|quarantined?|unsellable|defective|rejected|inspection|restricted"
        "|on_hold|held|expired)(_.*)?"
    ),
}
# A table may have several columns of each of these, and all count.
SEVERAL = ("status", "cancelled", "closed", "discontinued", "active", "inbound", "unavailable", "taken_back", "lot")
MAIN_QUANTITIES = ("sold", "on_hand", "available", "quantity", "outstanding")  # a table has one of these at least
# Odoo and SAP count lead times in days, and their headers do not say so.
IN_DAYS = ("delivery_lead_time", "vendors_delivery_lead_time", "planned_deliv_time")
UNUSED = "unused"  # the role of a column that the user has set aside

_ROLE_NAMED = {"site": "name", "date": "period", "ignore": UNUSED, "uom": "unit"}
_WORDS = {"name": "site", "sold": "quantity"}


def role_named(word: str) -> str:
    return _ROLE_NAMED.get(word, word)


def word_for(role: str) -> str:
    """How messages and `column=` call a role."""
    return _WORDS.get(role, role)


def tiers_of(headers: str) -> list[list[str]]:
    return [tier.split() for tier in headers.split("|")]
