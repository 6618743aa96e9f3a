"""Units of measure. Every table's quantities and costs are brought to the unit that each item is stocked in."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from lotwise.files.values.names import column_name
from lotwise.files.values.numbers import as_number
from lotwise.formulations.errors import argument, counted, some
from lotwise.formulations.inputs.fields import NOT_NEGATIVE, NUMBER, POSITIVE
from lotwise.tables.reader.columns import first_texts, holds_figures
from lotwise.tables.reader.export import Export
from lotwise.tables.reader.headers import MAIN_QUANTITIES
from lotwise.tables.reader.reading import BY_THE_PACK
from lotwise.tables.reader.unit_names import PIECE, holds_several, is_container, size_of, unit_named

_A_UNITS_HEADER = re.compile(r"(^|_)(uom|um|unit|measure|packaging|me|oun|bun)(_|$)")
_OF_SOMETHING_ELSE = re.compile("weight|volume|dimension|length|width|height|time|price|cost|option|variant")
_OF_A_PURCHASE = re.compile("purch|vendor|supplier|buy|order_u|net_price")
_PRICED_PER = {"": 1.0, "e": 1.0, "c": 100.0, "m": 1000.0}  # as wholesalers' price lists have it


def find_units(export: Export) -> None:
    """Under a header that is not known, in a quantity's own header, or beside the unit that an item is bought in."""
    if "unit" not in export.kind.roles:
        return
    for column in export.spare:
        units = [unit_named(text) for text in set(first_texts(export, column))]
        if _OF_SOMETHING_ELSE.search(column) or not units or holds_figures(export, column):
            continue
        known = [bool(size_of(unit)) or is_container(unit) for unit in units[:50]]
        if (any(known) and _A_UNITS_HEADER.search(column)) or (all(known) and PIECE in units):
            if "unit" not in export:
                export.take("unit", column)
            elif "stock_unit" not in export and _OF_A_PURCHASE.search(export.columns["unit"]):
                export.take("stock_unit", column)
    main = next((export.columns[role] for role in MAIN_QUANTITIES if role in export), "")
    in_header = [word for word in main.split("_")[1:] if holds_several(unit_named(word))]
    if "unit" not in export and in_header:
        export.set_cells({"unit_in_the_header": np.full(len(export), in_header[0], object)})
        export.take("unit", "unit_in_the_header")


def _is_in_stock_units(export: Export, column: str) -> bool:
    if export.kind.name == "items" and "stock_unit" in export:
        return not _OF_A_PURCHASE.search(column)
    is_a_ledger = "entry_type" in export.table.frame  # Business Central's has base units beside any other
    return is_a_ledger or bool(re.search("base|stock_uom" if export.kind.name == "stock" else "base|stock", column))


def _given_factors(export: Export) -> np.ndarray:
    factors = export.numbers("conversion_factor", POSITIVE.optional())
    main = next((role for role in MAIN_QUANTITIES if role in export), None)
    if "stock_quantity" in export and main and main != "outstanding":
        own, in_stock_units = (export.numbers(role, NUMBER.optional()) for role in (main, "stock_quantity"))
        usable = np.isnan(factors) & (own * in_stock_units > 0)
        factors[usable] = in_stock_units[usable] / own[usable]
    return factors


def _units_of(export: Export, role: str) -> np.ndarray:
    if role not in export:
        return np.full(len(export), "", object)
    codes, texts = export.texts_in(export.columns[role])
    return np.array([unit_named(text) for text in texts], object)[codes]


class _StockUnits:
    """What all the tables together say of each item's units."""

    def __init__(self, exports: Sequence[Export]) -> None:
        self._said = {unit_named(unit): size for unit, size in exports[0].reading.unit_sizes.items()}
        self.rows = {
            export: pd.DataFrame(
                {"item": export.names("item"), "unit": _units_of(export, "unit"), "factor": _given_factors(export)}
            )
            for export in exports
            if any(role in export for role in ("unit", "stock_unit", "conversion_factor", "stock_quantity"))
        }
        self._some_name_no_unit = any(
            export.kind.name in ("history", "stock") and export not in self.rows for export in exports
        )
        self._packs = self._pack_sizes(exports)
        self._factors: dict[tuple[str, str], float] = {}
        for rows in self.rows.values():
            given = rows.dropna().drop_duplicates(["item", "unit"])
            self._factors |= dict(zip(zip(given["item"], given["unit"], strict=True), given["factor"], strict=True))
        self._declared = self._stock_units_declared()
        self._usual = self._commonest("history") | self._commonest("stock")

    def _pack_sizes(self, exports: Sequence[Export]) -> dict[str, float]:
        having = [export for export in exports if "pack_size" in export and BY_THE_PACK in self._said.values()]
        return {
            item: pack
            for export in having
            for item, pack in zip(
                export.names("item"), export.numbers("pack_size", NOT_NEGATIVE.optional()), strict=True
            )
            if pack > 0
        }

    def _unconverted(self, *kinds: str) -> pd.DataFrame:
        tables = [rows for export, rows in self.rows.items() if export.kind.name in kinds or not kinds]
        rows = pd.concat(tables) if tables else pd.DataFrame({"item": [], "unit": [], "factor": []})
        return rows[(rows["unit"] != "") & (rows["factor"].isna() | (rows["factor"] == 1))]

    def _commonest(self, kind: str) -> dict[str, str]:
        counts = self._unconverted(kind).groupby(["item", "unit"]).size().sort_values(kind="stable")
        return dict(counts.index)

    def _in_pieces(self, *kinds: str) -> dict[str, str]:
        rows = self._unconverted(*kinds)
        return dict.fromkeys(rows["item"][rows["unit"] == PIECE].unique(), PIECE)

    def _stock_units_declared(self) -> dict[str, str]:
        """From the weakest evidence to the strongest."""
        items = [export for export in self.rows if export.kind.name == "items" and "unit" in export]
        by_the_items = (
            {} if any(_OF_A_PURCHASE.search(each.columns["unit"]) for each in items) else self._commonest("items")
        )
        found = self._in_pieces() | by_the_items | self._in_pieces("stock")
        for export, rows in self.rows.items():
            if "stock_unit" in export:
                pairs = zip(rows["item"], _units_of(export, "stock_unit"), strict=True)
                found |= {item: unit for item, unit in pairs if unit}
        return found

    def _size(self, item: str, unit: str) -> tuple[str, float] | None:
        said = self._said.get(unit)
        size = self._packs.get(item) if isinstance(said, str) else said or self._factors.get((item, unit))
        return ("count", size) if size else size_of(unit)

    def factor(self, item: str, unit: str) -> float:
        """How many stock units one of this unit holds. NaN where nothing says."""
        stock_unit = self._declared.get(item)
        if not unit or unit == stock_unit:
            return 1.0
        own = self._size(item, unit)
        is_given = unit in self._said or (item, unit) in self._factors
        if stock_unit is None and not is_given:
            stock_unit = self._usual.get(item)
            if unit == stock_unit:  # 'Dozens' may be the stock unit, or twelve of what the other tables count
                return np.nan if own and holds_several(unit) and self._some_name_no_unit else 1.0
            if stock_unit is not None and holds_several(stock_unit) and stock_unit in self._said:
                stock_unit = None
        if stock_unit is None:
            if own and own[0] == "count":
                return own[1]
            return np.nan if is_container(unit) or is_given else 1.0
        theirs = self._size(item, stock_unit)
        if own and theirs and own[0] == theirs[0]:
            return own[1] / theirs[1]
        return own[1] if own and is_given else np.nan

    def stock_unit(self, item: str) -> str | None:
        return self._declared.get(item) or self._usual.get(item)


def _ask(export: Export, rows: pd.DataFrame, units: _StockUnits) -> None:
    written = export.names("unit")
    for unit, lacking in rows[rows["factor"].isna()].groupby("unit"):
        position, stock_unit = lacking.index[0], units.stock_unit(lacking["item"].iat[0])
        name = written[position]
        if unit == stock_unit and (size := size_of(str(unit))):
            cause = (
                f"the other tables name no unit. If they count pieces, give {argument('unit', f'{name}={size[1]:g}')}"
            )
            answer = f"If they too count in '{name}', give {argument('unit', f'{name}=1')}"
        else:
            name = stock_unit if unit == PIECE and stock_unit else name
            several = "the quantities come in several units of measure, and " if stock_unit else ""
            cause = f"{several}nothing says how many one '{name}' holds"
            answer = (
                f"Say so, as with {argument('unit', f'{name}=12')} or "
                f"{argument('unit', f'{name}={BY_THE_PACK}')}, or in "
                "a column conversion_factor"
            )
        items = f" ({some(lacking['item'].unique(), 3)})" if "item" in export else ""
        export.reading.questions.append(
            f"{export.where(position, 'unit')}: {cause}. {answer}. "
            f"{counted(len(lacking), 'row is', 'rows are')} in '{written[position]}'{items}."
        )


def _convert(export: Export, rows: pd.DataFrame, units: _StockUnits) -> None:
    roles = [
        *export.kind.quantities,
        *(role for role in ("unit_cost", "selling_price", "weight", "volume") if role in export),
    ]
    columns = {column: role for role in roles for column in export.all_of(role)} | dict.fromkeys(export.periods, "sold")
    columns = {column: role for column, role in columns.items() if not _is_in_stock_units(export, column)}
    if "sold" in export and export.columns["sold"] not in columns:
        return
    lacking = rows[rows["factor"].isna()]
    pairs = lacking.drop_duplicates(["item", "unit"])[["item", "unit"]]
    pairs["factor"] = [units.factor(item, unit) for item, unit in zip(pairs["item"], pairs["unit"], strict=True)]
    rows.loc[lacking.index, "factor"] = lacking[["item", "unit"]].merge(pairs, how="left")["factor"].to_numpy(float)
    if columns:
        _ask(export, rows, units)
    export.unit_sizes = factors = rows["factor"].fillna(1.0).to_numpy()
    for column, role in columns.items():
        export.scale(column, factors if role in export.kind.quantities else 1 / factors)
    if "pack_size" in export.kind.roles and "pack_size" not in export and (factors > 1).any():
        export.set_cells({"purchase_unit_size": np.where(factors > 1, factors, np.nan)})  # it is bought in whole ones
        export.take("pack_size", "purchase_unit_size")
    if columns and (count := int((factors != 1).sum())):
        export.note(
            f"{counted(count, 'row was', 'rows were')} converted to stock units ({export.row_numbers(factors != 1)})."
        )


def _per_one(export: Export) -> None:
    """A price of 200 with a price unit of 100 is 2 each."""
    codes, texts = export.texts_in(export.columns["price_per"])
    sizes = []
    for text in texts:
        word = column_name(text).removeprefix("per_")
        named, figure = size_of(unit_named(word.replace("_", " "))), re.match(r"(?:per |/)?([\d.,]+)", text.lower())
        number = as_number(re.sub("[.,](?=000)", "", figure[1]), ".") if figure else None
        size = _PRICED_PER.get(word) or (named[1] if named and named[0] == "count" else number)
        sizes.append(1.0 if size == 0 else size or np.nan)
    per = np.array(sizes)[codes]
    export.refuse(np.isnan(per), "price_per", "must be the number of units that the price is for")
    export.scale(export.columns["unit_cost"], 1 / per)
    if count := int((per != 1).sum()):
        export.note(f"{counted(count, 'price was', 'prices were')} divided by the '{export.header('price_per')}'.")


def to_stock_units(exports: Sequence[Export]) -> None:
    units = _StockUnits(exports)
    for export, rows in units.rows.items():
        _convert(export, rows, units)
    for export in exports:
        if "price_per" in export and "unit_cost" in export:
            _per_one(export)
