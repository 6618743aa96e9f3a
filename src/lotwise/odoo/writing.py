"""Draft purchase orders, draft transfers and reordering rules: first as a list of changes, and then written.

An order's source document names the plan that it came from. That is how a second push finds it.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd

from lotwise.formulations.contracts import Progress
from lotwise.formulations.errors import InputError, counted, some
from lotwise.odoo.client import Client, OdooError, Record
from lotwise.odoo.company import ORIGIN, Company

CREATE, UPDATE, SAME, LEAVE = "create", "update", "no change", "leave alone"
_RULE = "stock.warehouse.orderpoint"
_CREATE_LINE, _DELETE_LINE = 0, 2


@dataclass
class Change:
    """To one record. `lines` is what it is to hold, for people to read."""

    model: str
    action: str
    title: str
    values: Record
    lines: list[Record]
    record: int | None = None
    reference: str = ""


def _found(names: pd.Series, records: dict[int, Record], ids: Mapping[str, str], what: str) -> pd.Series:
    """By the id that the plan carries, or else by name. An id is not believed if another record has that name."""
    by_label, found, lacking = {each["label"]: key for key, each in records.items()}, {}, []
    for name in names.unique():
        key = int(ids[name]) if ids.get(name, "").isdecimal() else by_label.get(name)
        if key not in records or by_label.get(name, key) != key:
            lacking.append(name)
        found[name] = key
    if lacking:
        raise InputError(
            f"This company has no such {what} as the plan's {some(lacking)}, so nothing was written. Pull from this "
            "database, and plan again."
        )
    return names.map(found)


def _is_same(wanted: Record, present: Record) -> bool:
    """Odoo rounds prices and quantities to its own precision."""
    return all(
        math.isclose(value, present[name], abs_tol=0.005) if isinstance(value, float) else value == present[name]
        for name, value in wanted.items()
    )


class Changes:
    """`ids` has Odoo's id for each item, site and supplier, where the plan knows it."""

    def __init__(self, company: Company, ids: Mapping[str, Mapping[str, str]], today: str, plan: str) -> None:
        self._company, self._client, self._ids, self._today = company, company.client, ids, today
        self._origin, self.notes = f"{ORIGIN} {today} {plan}".strip(), list[str]()

    def _with_records(self, lines: pd.DataFrame, **sites: str) -> pd.DataFrame:
        company = self._company
        found = {
            key: _found(lines[column], company.warehouses, self._ids["site"], "warehouse")
            for key, column in sites.items()
        }
        return lines.assign(product=_found(lines["item"], company.products, self._ids["item"], "product"), **found)

    def _due(self, day: str) -> str:
        return self._company.midday_of(max(day, self._today))

    def _documents(
        self, model: str, field: str, line_model: str, keys: list[str], wanted: list[Change]
    ) -> list[Change]:
        """Each document against this plan's earlier copy. `field` holds its lines, and `keys` tell it from others."""
        domain = [*self._company.own, ("origin", "=", self._origin)]
        earlier = self._client.read(model, domain, " ".join(["name", "state", field, *keys]))
        for change in wanted:
            lines = change.values.pop(field)
            commands: list[Any] = [[_CREATE_LINE, 0, line] for line in lines]
            copies = [each for each in earlier if all(each[key] == change.values[key] for key in keys)]
            earlier = [each for each in earlier if each not in copies]
            if not copies:
                change.values |= {"origin": self._origin, "company_id": self._company.id, field: commands}
                continue
            copy = next((each for each in copies if each["state"] != "draft"), copies[0])
            change.record, change.reference = copy["id"], copy["name"]
            present = self._client.read(line_model, [("id", "in", copy[field])], " ".join(lines[0]))
            if copy["state"] != "draft":
                change.action = LEAVE
                self.notes.append(f"{copy['name']} ({change.title}) is no longer a draft, so it was left as it is.")
            elif len(present) == len(lines) and all(map(_is_same, lines, present)):
                change.action = SAME
            else:
                change.action, change.values = (
                    UPDATE,
                    {field: [*([_DELETE_LINE, key, 0] for key in copy[field]), *commands]},
                )
        if stale := [each["name"] for each in earlier if each["state"] == "draft"]:
            self.notes.append(
                f"An earlier push made {some(stale, 12)}, which this plan does not have. Cancel what you do not want."
            )
        return wanted

    def purchases(self, lines: pd.DataFrame) -> list[Change]:
        company, client, wanted = self._company, self._client, []
        lines = self._with_records(lines, warehouse="name")
        lines = lines.assign(vendor=_found(lines["supplier"], company.vendors, self._ids["supplier"], "vendor"))
        (unit_field,) = client.has("purchase.order.line", "product_uom_id", "product_uom")
        no_discount = dict.fromkeys(client.has("purchase.order.line", "discount"), 0.0)  # the price is net
        for (vendor, warehouse), own in lines.groupby(["vendor", "warehouse"], sort=False):
            terms = [
                [row for row in company.prices.get(product, ()) if row.vendor == vendor] for product in own["product"]
            ]
            currency, rate = next(((rows[0].currency, rows[0].rate) for rows in terms if rows), (company.currency, 1.0))
            values, shown = [], []
            for line, rows in zip(own.itertuples(), terms, strict=True):
                first = min(rows, key=lambda row: row.minimum, default=None)
                unit, size = (first.unit, first.unit_size) if first else (company.products[line.product]["uom_id"], 1.0)
                quantity = float(math.ceil(line.quantity / size - 1e-6) if size != 1 else line.quantity)
                if not math.isclose(quantity * size, line.quantity, rel_tol=1e-5):
                    self.notes.append(
                        f"{line.item}: {line.quantity:,g} was rounded up to {quantity:,g} "
                        f"{company.units[unit]['name']}."
                    )
                figures = {
                    "product_qty": quantity,
                    unit_field: unit,
                    "price_unit": round(line.unit_cost * size * rate, 6),
                }
                values.append(
                    {"product_id": line.product, **figures, "date_planned": self._due(line.due_date)} | no_discount
                )
                value = quantity * size * line.unit_cost
                shown.append(
                    {"item": line.item, "quantity": quantity, "unit": company.units[unit]["name"], "value": value}
                )
            head = {
                "partner_id": int(vendor),
                "picking_type_id": company.warehouses[warehouse]["in_type_id"],
                "currency_id": currency,
            }
            title = f"{own['supplier'].iat[0]} to {own['name'].iat[0]}"
            wanted.append(Change("purchase.order", CREATE, title, head | {"order_line": values}, shown))
        return self._documents(
            "purchase.order", "order_line", "purchase.order.line", ["partner_id", "picking_type_id"], wanted
        )

    def transfers(self, lines: pd.DataFrame) -> list[Change]:
        company, wanted = self._company, []
        name = dict.fromkeys(self._client.has("stock.move", "name"), "Resupply")
        for (giver, taker), own in self._with_records(lines, giver="source", taker="name").groupby(
            ["giver", "taker"], sort=False
        ):
            source, target = company.warehouses[giver], company.warehouses[taker]
            ends = {"location_id": source["lot_stock_id"], "location_dest_id": target["lot_stock_id"]}
            units = [company.products[product]["uom_id"] for product in own["product"]]
            moves = [
                {
                    "product_id": line.product,
                    "product_uom_qty": float(line.quantity),
                    "product_uom": unit,
                    "date": self._due(line.due_date),
                }
                | ends
                | name
                for line, unit in zip(own.itertuples(), units, strict=True)
            ]
            head = {"picking_type_id": source["int_type_id"], **ends, "move_ids": moves}
            head["scheduled_date"] = self._due(own["due_date"].min())
            table = own[["item", "quantity"]].assign(
                unit=[company.units[unit]["name"] for unit in units], value=own["quantity"] * own["unit_cost"]
            )
            wanted.append(
                Change(
                    "stock.picking", CREATE, f"{source['label']} to {target['label']}", head, table.to_dict("records")
                )
            )
        return self._documents("stock.picking", "move_ids", "stock.move", ["location_id", "location_dest_id"], wanted)

    def rules(self, rules: pd.DataFrame) -> list[Change]:
        """`rules` has item, name, hub and Odoo's own figures. A rule that exists, even archived, is updated."""
        company, model, changes = self._company, _RULE, []
        fields = [
            name
            for name in self._client.has(model, "product_min_qty", "product_max_qty", "qty_multiple", "trigger")
            if name in rules
        ]
        present = self._client.read(
            model, company.own, " ".join(["name product_id location_id route_id active", *fields])
        )
        by_place = {(each["product_id"], each["location_id"]): each for each in present}
        routes = self._client.read(
            "stock.route", [("supplied_wh_id", "!=", False), ("active", "=", True)], "supplied_wh_id supplier_wh_id"
        )
        route_of = {(each["supplied_wh_id"], each["supplier_wh_id"]): each["id"] for each in routes}
        rules = rules.assign(hub=rules["hub"].where(rules["hub"] != "", rules["name"]))
        for rule in self._with_records(rules, warehouse="name", supplier="hub").to_dict("records"):
            values = {name: rule[name] if name == "trigger" else float(rule[name]) for name in fields} | {
                "active": True
            }
            if rule["supplier"] != rule["warehouse"]:
                if (rule["warehouse"], rule["supplier"]) not in route_of:
                    raise InputError(
                        f"In Odoo, {rule['hub']} does not resupply {rule['name']}, so nothing was written. "
                        "Tick that on the warehouse."
                    )
                values["route_id"] = route_of[rule["warehouse"], rule["supplier"]]
            place = {
                "product_id": rule["product"],
                "location_id": company.warehouses[rule["warehouse"]]["lot_stock_id"],
            }
            shown = [{"item": rule["item"], "min": rule["product_min_qty"], "max": rule["product_max_qty"]}]
            if (old := by_place.get(tuple(place.values()))) is None:
                values |= place | {"warehouse_id": rule["warehouse"], "company_id": company.id}
                changes.append(Change(model, CREATE, rule["name"], values, shown))
            else:
                changes.append(
                    Change(
                        model,
                        SAME if _is_same(values, old) else UPDATE,
                        rule["name"],
                        values,
                        shown,
                        old["id"],
                        old["name"],
                    )
                )
        return changes


def _write(client: Client, change: Change) -> None:
    if change.action == CREATE:
        (change.record,) = client.call(change.model, "create", vals_list=[change.values])
        change.reference = client.read(change.model, [("id", "=", change.record)], "name")[0]["name"]
    elif change.model != _RULE and not client.read(
        change.model, [("id", "=", change.record), ("state", "=", "draft")], "name"
    ):
        change.action = LEAVE  # someone has confirmed it just now
    else:
        client.call(change.model, "write", [change.record or 0], vals=change.values)


def write_all(client: Client, changes: list[Change], progress: Progress | None) -> None:
    """Each record is one transaction, so a failure leaves none half written."""
    pending = [change for change in changes if change.action in (CREATE, UPDATE)]
    for done, change in enumerate(pending):
        try:
            _write(client, change)
        except (OdooError, InputError) as error:
            so_far = f"{counted(done, 'record was', 'records were')} written before it, of {len(pending):,}"
            raise type(error)(f"{error} This was at {change.title}; {so_far}.") from None
        if progress:
            progress(done + 1, len(pending))
