"""One company's products, warehouses and vendors, each under a name that no other has."""

import datetime as dt
from collections import Counter
from dataclasses import dataclass
from functools import cached_property
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from lotwise.formulations.errors import InputError, some, suggest
from lotwise.odoo.client import Client, Record

ORIGIN = "lotwise"  # how the source document of every order that push makes begins


def _with_labels(records: dict[int, Record], *fields: str) -> dict[int, Record]:
    """Each gets the first of these fields as its `label`. Names that repeat get their ids too."""
    for record in records.values():
        record["label"] = " ".join(
            str(next((record[field] for field in fields if record[field]), record["id"])).split()
        )
    counts = Counter(record["label"].casefold() for record in records.values())
    for record in records.values():
        if counts[record["label"].casefold()] > 1:
            record["label"] += f" #{record['id']}"
    return records


@dataclass(frozen=True)
class VendorPrice:
    """For a stock unit, and in the company's currency. `rate` turns that into the vendor's."""

    vendor: int
    price: float
    minimum: float
    days: float
    unit: int
    unit_size: float
    currency: int
    rate: float


class Company:
    def __init__(self, client: Client, name: str | None, of_warehouse: int | None = None) -> None:
        """The one that is named, or that has this warehouse, or else the user's own."""
        self.client = client
        client.context = {"active_test": False}
        (user,) = client.read("res.users", [("id", "=", client.user)], "company_id company_ids tz")
        delays = client.has("res.company", "po_lead", "days_to_purchase")
        companies = client.by_id(
            "res.company", [("id", "in", user["company_ids"])], " ".join(["name", "currency_id", *delays])
        )
        by_name, chosen = {each["name"]: key for key, each in companies.items()}, user["company_id"]
        if name is not None and name not in by_name:
            raise InputError(f"`company=`: the key's user has no company '{name}'.{suggest(name, by_name)}")
        if name is None and of_warehouse is not None and len(companies) > 1:
            client.context["allowed_company_ids"] = list(companies)
            found = client.read("stock.warehouse", [("id", "=", of_warehouse)], "company_id")
            chosen = found[0]["company_id"] if found else chosen
        self.id = chosen if name is None else by_name[name]
        self.name, self.currency = companies[self.id]["name"], companies[self.id]["currency_id"]
        self.days_to_order = sum(companies[self.id][field] or 0 for field in delays)
        client.context["allowed_company_ids"] = [self.id]
        self.own = [("company_id", "=", self.id)]
        others = sorted(set(by_name) - {self.name})
        self.notes = [f"This is for {self.name}. For {some(others)}, give --company."] * bool(others and name is None)
        try:
            self._zone = ZoneInfo(user["tz"] or "UTC")
        except ZoneInfoNotFoundError:
            self._zone = ZoneInfo("UTC")

    @property
    def today(self) -> str:
        return dt.datetime.now(self._zone).date().isoformat()

    def day_of(self, time: str | bool) -> str:
        """Odoo's times are UTC, and a day is the user's."""
        if not isinstance(time, str):
            return ""
        return dt.datetime.fromisoformat(time).replace(tzinfo=dt.UTC).astimezone(self._zone).date().isoformat()

    def midday_of(self, day: str) -> str:
        time = dt.datetime.fromisoformat(day).replace(hour=12, tzinfo=self._zone)
        return time.astimezone(dt.UTC).strftime("%Y-%m-%d %H:%M:%S")

    @cached_property
    def products(self) -> dict[int, Record]:
        fields = "default_code display_name product_tmpl_id uom_id standard_price active purchase_ok weight volume"
        fields = " ".join([fields, *self.client.has("product.product", "uom_po_id")])
        domain = [("is_storable", "=", True), ("company_id", "in", [self.id, False])]
        return _with_labels(self.client.by_id("product.product", domain, fields), "default_code", "display_name")

    @cached_property
    def warehouses(self) -> dict[int, Record]:
        fields = "name lot_stock_id in_type_id int_type_id resupply_wh_ids"
        return _with_labels(self.client.by_id("stock.warehouse", [*self.own, ("active", "=", True)], fields), "name")

    @cached_property
    def locations(self) -> dict[int, Record]:
        return self.client.by_id("stock.location", [], "usage warehouse_id complete_name")

    def warehouse_at(self, location: int | bool) -> int | None:
        """None for a customer, a vendor, the road between warehouses and the like."""
        record = self.locations.get(location, {})
        is_a_shelf = record.get("usage") in ("internal", "view") and record["warehouse_id"] in self.warehouses
        return record["warehouse_id"] if is_a_shelf else None

    @cached_property
    def units(self) -> dict[int, Record]:
        """With each one's `size`. Before version 19 the factor is its inverse."""
        units = self.client.by_id("uom.uom", [], "name factor")
        is_inverse = bool(self.client.has("uom.uom", "factor_inv"))
        return {
            key: unit | {"size": 1 / unit["factor"] if is_inverse else unit["factor"]} for key, unit in units.items()
        }

    @cached_property
    def _price_rows(self) -> list[Record]:
        fields = "partner_id product_tmpl_id product_id min_qty price delay currency_id sequence date_start date_end"
        fields = " ".join([fields, *self.client.has("product.supplierinfo", "discount", "product_uom_id")])
        rows = self.client.read("product.supplierinfo", [("company_id", "in", [self.id, False])], fields)
        today = self.today
        rows = [row for row in rows if (row["date_start"] or today) <= today <= (row["date_end"] or today)]
        return sorted(rows, key=lambda row: (row["sequence"], row["id"]))

    @cached_property
    def vendors(self) -> dict[int, Record]:
        ids = sorted({row["partner_id"] for row in self._price_rows})
        return _with_labels(
            self.client.by_id("res.partner", [("id", "in", ids), ("active", "=", True)], "display_name"), "display_name"
        )

    @cached_property
    def prices(self) -> dict[int, list[VendorPrice]]:
        """For each product, with its preferred vendor's first."""
        currencies = sorted({row["currency_id"] for row in self._price_rows} | {self.currency})
        rates = {
            key: each["rate"]
            for key, each in self.client.by_id("res.currency", [("id", "in", currencies)], "rate").items()
        }
        variants: dict[int, list[int]] = {}
        for key, product in self.products.items():
            variants.setdefault(product["product_tmpl_id"], []).append(key)
        found: dict[int, list[VendorPrice]] = {}
        for row in (row for row in self._price_rows if row["partner_id"] in self.vendors):
            for key in (key for key in variants.get(row["product_tmpl_id"], ()) if row["product_id"] in (key, False)):
                product, rate = self.products[key], rates[row["currency_id"]] / rates[self.currency]
                unit = row.get("product_uom_id") or product.get("uom_po_id") or product["uom_id"]
                size = round(self.units[unit]["size"] / self.units[product["uom_id"]]["size"], 6)
                price = row["price"] * (1 - (row.get("discount") or 0) / 100) / size / rate
                terms = VendorPrice(
                    row["partner_id"], price, row["min_qty"] * size, row["delay"], unit, size, row["currency_id"], rate
                )
                found.setdefault(key, []).append(terms)
        return found
