"""The types of the functions' keywords, for editors and mypy. A test holds each to the options that it stands for."""

import datetime as dt
from collections.abc import Iterable, Mapping
from typing import Literal, TypedDict

from lotwise.files.formats.tables import TableSource
from lotwise.tables.reader.options import Pairs

Period = str | int | dt.date


class ReaderKeywords(TypedDict, total=False):
    encoding: str | None
    decimal: str | None
    sheet: str | None


class TargetKeywords(TypedDict, total=False):
    fill_rate: float | str | None
    weigh_by: Literal["units", "value"] | None
    floor: float | str | None
    budget: float | str | None


class TableKeywords(ReaderKeywords, total=False):
    column: Pairs
    where: Pairs
    status: Pairs
    unit: Pairs
    alias: Pairs


class HistoryKeywords(TableKeywords, total=False):
    site: str | None
    period: str | None
    quantity: str | None
    item: str | None
    missing: Literal["unobserved", "zero"] | None
    returns: Literal["net", "ignore"]
    every: Literal["day", "week", "month", "quarter", "year"] | None
    dates: Literal["dmy", "mdy", "ymd"] | None
    constants: Mapping[str, float | str] | None
    since: Period | None
    until: Period | None
    sales_sign: Literal["positive", "negative"]
    count: bool
    carry: Iterable[str]
    forecast: TableSource | None
    keep: Iterable[str]


class PlanKeywords(HistoryKeywords, TargetKeywords, total=False):
    items: TableSource | None
    stock: TableSource | None
    open_orders: TableSource | None
    suppliers: TableSource | None
    price_breaks: TableSource | None
    sources: TableSource | None
    receipts: TableSource | None
    horizon: str | float | None
    fill_rate_of: Pairs
    firm: TableSource | None
    cash: float | str | None
    time_limit: float | None
    in_stock: TableSource | None
    hub: str | None
    today: Period | None
    driver: Iterable[str]
    coming: TableSource | None
    events: TableSource | None
    customer_orders: TableSource | None
    forecast_column: str | None
    exchange_rate: Pairs
