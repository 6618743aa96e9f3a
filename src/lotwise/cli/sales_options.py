"""The options that say how to read a sales history, which `fit` and `backtest` share."""

from typing import Annotated, Any

from typer import Context, Option

from lotwise.cli.job import assignments

Site = Annotated[
    str | None, Option(metavar="COL", help="Leave out if each site has a column, or if there is one site.")
]
Period = Annotated[
    str | None,
    Option(metavar="COL", help="Period numbers or dates, or columns as in year,week. Leave out if each has a column."),
]
Quantity = Annotated[str | None, Option(metavar="COL", help="Leave out for a wide table, or with --count.")]
Item = Annotated[str | None, Option(metavar="COL", help="The product, if there are several.")]
Missing = Annotated[
    str | None,
    Option(metavar="unobserved|zero", help="What a period with no row means. Default: zero for sales records."),
]
Returns = Annotated[str, Option(metavar="net|ignore", help="Whether negative quantities offset sales.")]
Every = Annotated[str | None, Option(metavar="day|week|month|quarter|year", help="Add up dates into these periods.")]
Dates = Annotated[
    str | None, Option(metavar="dmy|mdy|ymd", help="The order of day, month and year, where it is unclear.")
]
Constants = Annotated[
    list[str] | None, Option("--set", metavar="COL=VALUE", help="Add a column, such as order_cost=40. May be repeated.")
]
Where = Annotated[list[str] | None, Option(metavar="COL=VALUE", help="Keep only these rows. May be repeated.")]
Since = Annotated[str | None, Option(metavar="PERIOD", help="The first period to use.")]
Until = Annotated[str | None, Option(metavar="PERIOD", help="The last period to use.")]
SalesSign = Annotated[
    str, Option(metavar="positive|negative", help="negative for stock movements, where a sale takes away.")
]
Count = Annotated[bool, Option("--count", help="Take each row as one unit.")]
Carry = Annotated[list[str] | None, Option(metavar="COL", help="Keep a column such as a unit cost. May be repeated.")]
Forecast = Annotated[str | None, Option(metavar="COL", help="A forecast of each row's quantity. Plan for its errors.")]

_PASSED_ON = (
    "site", "period", "quantity", "item", "missing", "returns", "every", "dates", "where", "since", "until",
    "sales_sign", "count", "carry", "forecast",
)  # fmt: skip


def arguments(context: Context) -> dict[str, Any]:
    """As the library's functions take them."""
    return {name: context.params[name] for name in _PASSED_ON} | {
        "constants": assignments(context.params["constant"], "--set")
    }
