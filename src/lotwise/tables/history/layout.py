"""Open a history and find its layout: a row for each sale or period, a column for each period, or one for each site."""

from dataclasses import replace

from lotwise.files.formats.tables import TOTALS
from lotwise.files.values.dates import is_period
from lotwise.files.values.names import column_name
from lotwise.formulations.errors import InputError, argument
from lotwise.tables.history.cutoffs import CUTOFF
from lotwise.tables.history.options import HistoryOptions
from lotwise.tables.history.period_columns import holds_years, period_columns, with_unused_year
from lotwise.tables.reader.cells import column_for
from lotwise.tables.reader.chain import open_cells
from lotwise.tables.reader.columns import holds_figures, recognise
from lotwise.tables.reader.export import Export
from lotwise.tables.reader.headers import HEADERS
from lotwise.tables.reader.kinds import HISTORY
from lotwise.tables.reader.reading import Header, Reading

_OPTION_FOR = {"item": "item", "name": "site", "period": "period", "sold": "quantity"}
_FEWEST_PERIODS_ACROSS = 3  # headers, for a table to be wide unless the user has said so


def periods_across(export: Export) -> list[str]:
    return [column for column in export.spare if is_period(export.table.headers[column])]


def _take_named_columns(export: Export, layout: HistoryOptions) -> None:
    named = []
    for role, option in _OPTION_FOR.items():
        if (given := getattr(layout, option)) is not None:
            columns = (
                period_columns(export.table, layout) if role == "period" else [column_for(export.table, given, option)]
            )
            export.take(role, *columns)
            export.named_by_the_user.append(role)
            named += columns
            if role in ("item", "name"):  # such a name holds in every file
                export.reading.roles.setdefault(Header("", column_name(given)), role)
    if len(set(named)) < len(named):
        raise InputError("Name different columns with `site=`, `item=`, `period=` and `quantity=`.")
    others = {"forecast": [layout.forecast] if layout.forecast else [], "carry": layout.carried}
    export.claimed += [column_for(export.table, name, option) for option, names in others.items() for name in names]


def _has_sites_across(export: Export, layout: HistoryOptions) -> bool:
    """The user has named the period alone, and the table has no quantity beside an item or a site."""
    if layout.period is None or layout.is_long or layout.site is not None:
        return False
    trial = Export(export.kind, export.table, Reading(export.reading.reader))
    trial.claimed = [column for column in export.table.frame if column not in export.spare]
    recognise(trial, ("item", "name", "sold"))
    if "sold" in export or "sold" not in trial:
        return "sold" not in export
    return (
        len(export.spare) > 1
        and all(holds_figures(export, column) for column in export.spare)
        and len(trial.columns) == 1
    )


def open_history(source: object, layout: HistoryOptions, reading: Reading, as_named: bool = False) -> Export:
    """With `as_named`, columns that make a whole layout stand as they are: no further item or site is looked for."""
    numeric = [column_name(name) for name in (layout.quantity, layout.forecast) if name]
    given = [layout.site, layout.item, *(layout.period or "").split(","), *layout.carried]
    named = [
        *numeric,
        *(column_name(name) for name in given if name),
        *(each.header.column for each in reading.filters),
    ]
    export = open_cells(
        HISTORY, source, reading, named, numeric if layout.quantity else numeric + HEADERS["sold"].split()
    )
    _take_named_columns(export, layout)
    recognise(export, ())
    roles = [role for role in HISTORY.roles if not (role == "sold" and layout.count)]
    across = periods_across(export) if "period" not in export and not layout.is_long else []
    if _has_sites_across(export, layout):
        recognise(export, ("item",))
        filtered = [each.header.column for each in reading.filters]
        export.periods = [
            name for name in export.spare if name not in (*TOTALS, *filtered) and not holds_years(export.table, name)
        ]
        roles = []
    elif len(across) >= _FEWEST_PERIODS_ACROSS or (across and (layout.site or layout.item)):
        export.periods = across
        roles = [role for role in roles if role not in ("period", "sold", "taken_back", "sales_order")]
    if as_named and is_whole(export, layout):
        export.keys_are_settled = True
        export.table.quotes_headers = False
        roles = [role for role in roles if role not in ("item", "name")]
    recognise(export, roles)
    if "period" in export:
        used = [name for name in export.table.frame if name not in export.spare and name not in export.periods]
        rivals = export.rivals.get("period")
        export.take("period", *with_unused_year(export.table, export.all_of("period"), used, reading.reader))
        export.rivals |= {"period": rivals} if rivals else {}
    export.claimed += [CUTOFF] * (CUTOFF in export.spare and not export.periods)
    return export


def is_whole(export: Export, layout: HistoryOptions) -> bool:
    """Whether the user has named all the columns that a layout needs."""
    if export.periods:
        return any(name is not None for name in (layout.site, layout.item, layout.period))
    return layout.period is not None and layout.is_long


def found_layout(export: Export, layout: HistoryOptions) -> HistoryOptions:
    """With the columns that were recognised. Those that are still missing are asked for."""
    if export.periods and "period" not in export:
        export.require("item|name")
    elif not export.periods:
        export.require("period")
        if not layout.count:
            period = export.header("period") if "period" in export else "HEADER"
            otherwise = " If each row is one unit, give `count=True`."
            if "name" not in export and layout.period is None:
                otherwise += f" If each site has a column, give {argument('period', period)}."
            elif layout.period is not None:
                otherwise += " If each period has a column, give `site=` alone."
            export.require("sold", otherwise=otherwise)
    if layout.forecast is not None and export.periods:
        raise InputError("`forecast=` needs a long table, with a row for each site and period.")
    found = {option: ",".join(export.all_of(role)) or None for role, option in _OPTION_FOR.items()}
    return replace(layout, **found)  # type: ignore[arg-type]
