"""A company's sales, terms, stock and orders as plain tables, in stock units."""

import datetime as dt
from collections import Counter, defaultdict
from functools import cached_property
from typing import Any

import pandas as pd

from lotwise.odoo.client import Record
from lotwise.odoo.company import ORIGIN, Company, VendorPrice

_YEARS_OF_HISTORY = 4
_OPEN = ("state", "not in", ["draft", "done", "cancel"])
_DRAFTS_OF_LOTWISE = ["&", ("state", "=", "draft"), ("picking_id.origin", "=like", f"{ORIGIN} %")]
Place = tuple[int, int]  # a product and a warehouse


def _table(rows: Any, columns: str) -> pd.DataFrame:
    return pd.DataFrame(list(rows), columns=columns.split())


class Tables:
    def __init__(self, company: Company) -> None:
        self._company, self._client, self._products = company, company.client, company.products
        self._since = f"{dt.date.fromisoformat(company.today) - dt.timedelta(365 * _YEARS_OF_HISTORY)} 00:00:00"

    def _read(self, model: str, domain: list[Any], fields: str) -> list[Record]:
        """Of the products that are planned. One that is archived is, while it has stock."""
        rows = self._client.read(model, [*self._company.own, *domain], f"product_id {fields}")
        return [row for row in rows if row["product_id"] in self._planned]

    @cached_property
    def _on_hand(self) -> Counter[Place]:
        domain, held = [*self._company.own, ("location_id.usage", "=", "internal")], Counter[Place]()
        for quant in self._client.read("stock.quant", domain, "product_id location_id quantity"):
            if warehouse := self._company.warehouse_at(quant["location_id"]):
                held[quant["product_id"], warehouse] += quant["quantity"]
        return held

    @cached_property
    def _planned(self) -> set[int]:
        in_stock = {product for (product, _), units in self._on_hand.items() if units > 0}
        return {key for key, product in self._products.items() if product["active"] or key in in_stock}

    def _names(self, product: int, warehouse: int) -> tuple[str, str]:
        return self._products[product]["label"], self._company.warehouses[warehouse]["label"]

    @cached_property
    def _sold(self) -> dict[tuple[int, int, str], float]:
        """What was shipped to customers, less what came back."""
        company, sold = self._company, defaultdict[tuple[int, int, str], float](float)
        for own, theirs, sign in (("location_id", "location_dest_id", 1), ("location_dest_id", "location_id", -1)):
            domain = [("state", "=", "done"), ("date", ">=", self._since), (f"{theirs}.usage", "=", "customer")]
            for line in self._read("stock.move.line", domain, f"date quantity_product_uom {own}"):
                if warehouse := company.warehouse_at(line[own]):
                    sold[line["product_id"], warehouse, company.day_of(line["date"])] += (
                        sign * line["quantity_product_uom"]
                    )
        return sold

    def sales(self) -> pd.DataFrame:
        rows = (
            (day, *self._names(product, warehouse), units)
            for (product, warehouse, day), units in self._sold.items()
            if units
        )
        return _table(sorted(rows), "date item site quantity")

    def items(self) -> pd.DataFrame:
        rows = (
            (
                each["label"],
                each["display_name"].removeprefix(f"[{each['default_code']}] "),
                each["standard_price"],
                self._company.units[each["uom_id"]]["name"],
                "no" if each["active"] and each["purchase_ok"] else "yes",
                each["weight"] or None,
                each["volume"] or None,
                key,
            )
            for key, each in self._products.items()
            if key in self._planned
        )
        return _table(rows, "item description unit_cost stock_unit discontinued weight volume odoo_id").dropna(
            axis=1, how="all"
        )

    def _by_vendor(self, product: int) -> list[list[VendorPrice]]:
        """Each vendor's prices from the smallest quantity on, with the preferred vendor first."""
        grouped: dict[int, list[VendorPrice]] = {}
        for row in self._company.prices.get(product, ()):
            grouped.setdefault(row.vendor, []).append(row)
        return [sorted(rows, key=lambda row: (row.minimum, row.price)) for rows in grouped.values()]

    def sources(self) -> pd.DataFrame:
        company, rows = self._company, []
        for product in sorted(self._planned):
            for first, *_ in self._by_vendor(product):
                names = self._products[product]["label"], company.vendors[first.vendor]["label"]
                terms = first.price or None, first.days + company.days_to_order, first.minimum
                unit = (first.unit_size, company.units[first.unit]["name"]) if first.unit_size >= 1 else (1, None)
                rows.append((*names, *terms, *unit))
        return _table(rows, "item supplier unit_cost lead_time_days min_order_quantity pack_size bought_in")

    def price_breaks(self) -> pd.DataFrame:
        rows = []
        for product in sorted(self._planned):
            for last, *larger in self._by_vendor(product)[:1]:
                for row in larger:
                    if 0 < row.price < last.price and row.minimum > last.minimum:
                        rows.append((self._products[product]["label"], row.minimum, row.price))
                        last = row
        return _table(rows, "item min_quantity unit_cost")

    def suppliers(self) -> pd.DataFrame:
        return _table(((each["label"], key) for key, each in self._company.vendors.items()), "supplier odoo_id")

    @cached_property
    def _open_moves(self) -> list[Record]:
        """With the warehouses that each leaves and enters. A move within one warehouse is neither."""
        fields = "product_qty date location_id location_dest_id location_final_id move_dest_ids origin reference"
        moves = self._read("stock.move", ["|", _OPEN, *_DRAFTS_OF_LOTWISE], f"{fields} purchase_line_id create_date")
        for move in moves:
            ends = [self._company.warehouse_at(move[end]) for end in ("location_id", "location_dest_id")]
            move["at"] = ends[0]
            move["leaves"], move["enters"] = ends if ends[0] != ends[1] else (None, None)
            # Where goods are picked first, the later steps do not exist yet.
            last = (
                move["location_dest_id"]
                if move["move_dest_ids"]
                else move["location_final_id"] or move["location_dest_id"]
            )
            move["is_a_sale"] = self._company.locations[last]["usage"] == "customer"
        return moves

    def stock(self) -> pd.DataFrame:
        """What is to go to another site or back to a vendor is unavailable. Customers' orders are a table apart."""
        company, leaving = self._company, Counter[Place]()
        for move in (move for move in self._open_moves if move["leaves"] and not move["is_a_sale"]):
            leaving[move["product_id"], move["leaves"]] += move["product_qty"]
        shelves = {each["lot_stock_id"]: key for key, each in company.warehouses.items()}
        rules = {
            (rule["product_id"], shelves[rule["location_id"]]): (rule["product_min_qty"], rule["product_max_qty"])
            for rule in self._read(
                "stock.warehouse.orderpoint", [("active", "=", True)], "location_id product_min_qty product_max_qty"
            )
            if rule["location_id"] in shelves
        }
        hubs = {
            hub for each in company.warehouses.values() for hub in each["resupply_wh_ids"] if hub in company.warehouses
        }
        places = {*self._on_hand, *leaving, *rules, *(key[:2] for key in self._sold)}
        places |= {(product, hub) for product, _ in places for hub in hubs}
        rows = (
            (
                *self._names(*place),
                round(self._on_hand[place], 6),
                leaving[place],
                *rules.get(place, (None, None)),
                place[1],
                company.locations[company.warehouses[place[1]]["lot_stock_id"]]["complete_name"],
            )
            for place in sorted(places)
            if place[0] in self._planned
        )
        return _table(rows, "item site on_hand unavailable min max odoo_warehouse odoo_location").dropna(
            axis=1, how="all"
        )

    def _orders_of(self, lines: list[Record]) -> dict[int, Record]:
        ids = sorted({line["order_id"] for line in lines})
        return self._client.by_id("purchase.order", [("id", "in", ids)], "name partner_id date_approve picking_type_id")

    def open_orders(self) -> pd.DataFrame:
        """Drafts count too, or the next plan would buy their lines again."""
        company, rows = self._company, []
        for move in self._open_moves:
            if move["enters"] and company.locations[move["location_id"]]["usage"] != "customer":
                reference = move["origin"] if move["purchase_line_id"] and move["origin"] else move["reference"]
                rows.append(
                    (
                        *self._names(move["product_id"], move["enters"]),
                        move["product_qty"],
                        company.day_of(move["date"]),
                        reference,
                        move["id"],
                    )
                )
        drafts = self._read(
            "purchase.order.line",
            [("state", "in", ["draft", "sent", "to approve"])],
            "order_id product_uom_qty date_planned",
        )
        orders, kinds = self._orders_of(drafts), self._client.by_id("stock.picking.type", company.own, "warehouse_id")
        for line in drafts:
            order = orders[line["order_id"]]
            if (warehouse := kinds.get(order["picking_type_id"], {}).get("warehouse_id")) in company.warehouses:
                names = self._names(line["product_id"], warehouse)
                rows.append(
                    (*names, line["product_uom_qty"], company.day_of(line["date_planned"]), order["name"], line["id"])
                )
        return _table(rows, "item site quantity due_date reference line")

    def customer_orders(self) -> pd.DataFrame:
        rows = (
            (
                *self._names(move["product_id"], move["at"]),
                move["product_qty"],
                *(self._company.day_of(move[time]) for time in ("date", "create_date")),
                move["origin"] or move["reference"],
                move["id"],
            )
            for move in self._open_moves
            if move["at"] and move["is_a_sale"]
        )
        return _table(rows, "item site quantity due_date order_date order_no line")

    def receipts(self) -> pd.DataFrame:
        company = self._company
        domain = [("state", "=", "done"), ("date", ">=", self._since), ("purchase_line_id", "!=", False)]
        domain += [("location_id.usage", "=", "supplier"), ("location_dest_id.usage", "=", "internal")]
        moves = self._read("stock.move", domain, "date quantity purchase_line_id")
        lines = self._client.by_id(
            "purchase.order.line", [("id", "in", sorted({move["purchase_line_id"] for move in moves}))], "order_id"
        )
        orders, rows = self._orders_of(list(lines.values())), []
        for move in moves:
            order = orders[lines[move["purchase_line_id"]]["order_id"]]
            ordered, received = company.day_of(order["date_approve"]), company.day_of(move["date"])
            if (
                order["partner_id"] in company.vendors and "" < ordered <= received
            ):  # not one that was entered afterwards
                names = self._products[move["product_id"]]["label"], company.vendors[order["partner_id"]]["label"]
                rows.append((*names, ordered, received, move["quantity"]))
        return _table(rows, "item supplier order_date received_date quantity")

    def sites(self) -> list[Record]:
        """Those that another warehouse resupplies, with the route's delay if it has one."""
        company, found = self._company, []
        routes = self._client.by_id(
            "stock.route",
            [("supplied_wh_id", "in", list(company.warehouses)), ("active", "=", True)],
            "supplied_wh_id supplier_wh_id",
        )
        rules = self._client.read(
            "stock.rule", [("route_id", "in", list(routes)), ("active", "=", True)], "route_id delay"
        )
        for key, warehouse in company.warehouses.items():
            hubs = [hub for hub in warehouse["resupply_wh_ids"] if hub in company.warehouses]
            # Of two that resupply each other, the older is the hub.
            if hub := next(
                (hub for hub in hubs if hub < key or key not in company.warehouses[hub]["resupply_wh_ids"]), None
            ):
                own = {
                    number
                    for number, route in routes.items()
                    if (route["supplied_wh_id"], route["supplier_wh_id"]) == (key, hub)
                }
                days = sum(rule["delay"] for rule in rules if rule["route_id"] in own)
                site = {"name": warehouse["label"], "supplied_by": company.warehouses[hub]["label"]}
                found.append(site | ({"lead_time": f"{days} days"} if days else {}))
        return found
