"""Every kind of table that the reader knows. To add one, declare it here, and give any new role its headers."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from lotwise.formulations.models.supply_tree import DEMAND_DETAIL, NETWORK
from lotwise.tables.reader import status_words
from lotwise.tables.reader.headers import HEADERS
from lotwise.tables.reader.status_words import StatusRules

_UNITS = ("stock_unit", "unit", "conversion_factor")
_MONEY = ("unit_cost", "order_cost", "min_order_value", "holding_cost", "backorder_cost", "lost_sale_cost")
ORDER_SIZES = ("min_weight", "max_weight", "min_volume", "max_volume")  # of one purchase order
FROM_THE_HISTORY = ("demand_mean", "demand_sd", *DEMAND_DETAIL)
SITE_TERMS = {
    name: rule for name, rule in NETWORK.site_fields.items() if name not in (*FROM_THE_HISTORY, "supplied_by")
}


@dataclass(frozen=True, eq=False)
class TableKind:
    name: str  # as its option is called
    roles: tuple[str, ...]  # in the order in which they take their columns
    required: tuple[str, ...] = ()  # "a|b" asks for either
    quantities: tuple[str, ...] = ()  # the roles that a unit of measure converts
    statuses: StatusRules = ()
    own_headers: Mapping[str, str] = field(default_factory=dict)  # tiers that come before a role's usual ones
    may_matter: str = ""  # a pattern: an unused column of figures whose header has it is asked about
    harmless: str = ""  # unless it has this too
    rows_add_up: bool = False  # so that a row that comes twice changes the answer
    empty_means_all: bool = False  # of an item or a site

    def headers_of(self, role: str) -> str:
        return "|".join(filter(None, (self.own_headers.get(role), HEADERS.get(role, role))))

    @property
    def money(self) -> list[str]:
        return [role for role in self.roles if role in _MONEY]


_A_QUANTITY = "qty|quantity|quantities|units|pcs|pieces|cases|boxes|cartons|menge"

HISTORY = TableKind(
    "history",
    (
        "item", "name", "period", "sold", "in_stock", "sales_order", "taken_back", "selling_price", *_UNITS,
        "stock_quantity", "status", "cancelled", "drop_shipped",
    ),
    quantities=("sold", "taken_back"),
    statuses=status_words.SALES,
    own_headers={"cancelled": HEADERS["cancelled"] + " test is_test"},
    may_matter=_A_QUANTITY,
    harmless=r"ship\w*|deliver\w*|fulfil\w*|ordered|order|remaining|back\w*|outstanding|open|pending|hand|stock|pick\w*",
)  # fmt: skip
ITEMS = TableKind(
    "items",
    (
        "item", "description", "supplier", "replaces", *SITE_TERMS, "unit_cost", "shelf_life", "transfer_cost",
        "transfer_time", "name", "price_per", "currency", *_UNITS, "status", "discontinued", "active", "end_of_life",
        "preferred", "weight", "volume", "like", "min_stock", "stocked", "class", "key",
    ),
    quantities=("pack_size", "min_order_quantity"),
    statuses=status_words.ITEMS,
    may_matter="multiple|moq|(pack|case|carton|box|inner|outer|purchase|order)_(qty|quantity)",
    harmless="reorder|on_order|economic|maximum|max|sales",
)  # fmt: skip
_STOCK_FIGURES = (
    "on_hand", "available", "on_order", "inbound", "backorders", "reserved", "unavailable", "projected", "min", "max",
)  # fmt: skip
STOCK = TableKind(
    "stock",
    (
        "item", "name", *_STOCK_FIGURES, "expiry_date", "as_of", "lot", *_UNITS, "stock_quantity", "status",
        "discontinued", "site_key", "site_location",
    ),
    required=("on_hand|available",),
    quantities=_STOCK_FIGURES,
    statuses=status_words.STOCK,
    own_headers={"stock_quantity": "qty_in_stock_uom quantity_base base_qty base_quantity"},
    may_matter=_A_QUANTITY + "|stock|inventory|transit|incoming|allocated|reserved|committed|consigned|consignment",
    harmless=(
        "minimum|maximum|min|max|reorder|safety|target|planned|requested|to_order|order_quantity|counted|difference|new|sold|sales"
        "|opening|starting|in_qty|out_qty|warehouse_quantity|average|last|turn\\w*|cover|pack|case|age|multiple"
    ),
    rows_add_up=True,
)  # fmt: skip
OPEN_ORDERS = TableKind(
    "open_orders",
    (
        "item", "name", "outstanding", "quantity", "received", "taken_back", "due_date", "order_date", "reference",
        *_UNITS, "stock_quantity", "status", "cancelled", "closed", "drop_shipped",
    ),
    required=("due_date", "quantity|outstanding"),
    quantities=("outstanding", "quantity", "received", "taken_back"),
    statuses=status_words.OPEN_ORDERS,
    own_headers={"taken_back": "qty_cancelled cancelled_qty quantity_cancelled cancelled_quantity qty_canceled"},
    may_matter=_A_QUANTITY + "|received|delivered|receipted|remaining|outstanding|balance",
    harmless="shipped|transit|hand|pack|minimum|min|confirmed|to_receive|return\\w*",
    rows_add_up=True,
)  # fmt: skip
SUPPLIERS = TableKind(
    "suppliers",
    (
        "supplier", "order_cost", "min_order_value", "review_period", "lead_time", "closed_from", "closed_until",
        "currency", *ORDER_SIZES, "key",
    ),
    required=("supplier",),
)  # fmt: skip
PRICE_BREAKS = TableKind(
    "price_breaks",
    ("item", "min_quantity", "unit_cost", "price_per", "currency", *_UNITS),
    required=("min_quantity", "unit_cost"),
    quantities=("min_quantity",),
)
SOURCES = TableKind(
    "sources",
    (
        "item", "supplier", "unit_cost", "lead_time", "pack_size", "min_order_quantity", "preferred", "price_per",
        "currency", *_UNITS, "bought_in",
    ),
    required=("item", "supplier"),
    quantities=("pack_size", "min_order_quantity"),
)  # fmt: skip
FIRM = TableKind(
    "firm",
    ("item", "name", "supplier", "quantity", "unit_cost", "value", *_UNITS),
    required=("quantity",),
    quantities=("quantity",),
    own_headers={"name": "to deliver_to"},
)
CUSTOMER_ORDERS = TableKind(
    "customer_orders",
    (
        "item", "name", "outstanding", "quantity", "received", "taken_back", "due_date", "order_date", "sales_order",
        *_UNITS, "stock_quantity", "status", "cancelled", "closed", "drop_shipped",
    ),
    required=("due_date", "quantity|outstanding"),
    quantities=("outstanding", "quantity", "received", "taken_back"),
    statuses=status_words.CUSTOMER_ORDERS,
    own_headers={
        "outstanding": "qty_to_deliver quantity_to_deliver qty_to_ship unshipped unshipped_qty to_deliver",
        "received": "shipped qty_shipped shipped_qty quantity_shipped delivered quantity_fulfilled fulfilled_qty",
        "taken_back": OPEN_ORDERS.own_headers["taken_back"],
        "due_date": "ship_date ship_by shipment_date commitment_date requested_date requested_delivery_date",
    },
    may_matter=_A_QUANTITY + "|shipped|delivered|fulfilled|remaining|outstanding|balance",
    harmless="hand|pack|minimum|min|confirmed|reserved|allocated|committed|pick\\w*|return\\w*",
    rows_add_up=True,
)  # fmt: skip
RECEIPTS = TableKind(
    "receipts",
    ("item", "supplier", "received_date", "order_date", "quantity", "status", "cancelled"),
    required=("order_date", "received_date", "supplier|item"),
    statuses=status_words.RECEIPTS,
    own_headers={"quantity": HEADERS["received"], "order_date": "ordered_on date_ordered date_approve"},
)
EVENTS = TableKind(
    "events",
    ("item", "name", "from", "until", "uplift", "demand", "extra", "ignore", "description", *_UNITS),
    required=("from", "uplift|demand|extra|ignore"),
    quantities=("demand", "extra"),
    own_headers={"description": "event event_name promotion campaign label | reason note comment"},
    empty_means_all=True,
)
COMING = TableKind("coming", ("item", "name", "from", "until", "period"), ("period|from",), empty_means_all=True)
IN_STOCK = TableKind("in_stock", ("item", "name", "period", "in_stock", "sold"))
# statsforecast writes unique_id, ds, and a column named after the model.
FORECAST = TableKind(
    "forecast",
    ("name", "item", "period", *_UNITS),
    required=("period",),
    quantities=("sold",),
    own_headers={"name": "site | store | branch | unique_id", "period": "period | week | date | ds"},
)
FORECAST_PARTS = (
    "level",
    "trend",
    "season",
    "drivers",
    "own_forecast",
    "events",
    "edited",
    "booked",
)  # they add up to demand
EDITED_FORECAST = TableKind("forecast", ("item", "name", "period", "demand", *FORECAST_PARTS), ("period", "demand"))
MIN_AND_MAX = TableKind("against", ("item", "name", "min", "max", *_UNITS), ("min", "max"), ("min", "max"))
EXISTING_RULES = TableKind(
    "existing", ("key", "item", "name"), ("key", "item", "name"), own_headers={"name": "location"}
)
POLICY = TableKind("against", ("item", "name", "order_quantity", "reorder_point", "order_rule", "review_period"))
PLANNED_LINES = TableKind(
    "the plan",
    ("item", "description", "name", "supplier", "source", "quantity", "unit_cost", "due_date"),
    required=("item", "name", "quantity"),
    own_headers={"name": "to deliver_to", "source": "from supplied_by"},
)

TABLE_NAMES = {value.name for value in list(globals().values()) if isinstance(value, TableKind)}
