"""How to read a sales history. Every function and command that reads one takes these options."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

from lotwise.files.options import check_choices, option
from lotwise.files.values.time_units import ORDERS, UNITS
from lotwise.formulations.errors import InputError


@dataclass(frozen=True)
class HistoryOptions:
    """A column that is not named is recognised. Once that is done, a table with no quantity and no count is wide."""

    site: str | None = option("Leave out if each site has a column, or if there is one site.", "COL")
    period: str | None = option(
        "Period numbers or dates, or columns as in year,week. Leave out if each has a column.", "COL"
    )
    quantity: str | None = option("Leave out for a wide table, or with --count.", "COL")
    item: str | None = option("The product, if there are several.", "COL")
    missing: str | None = option(
        "What a period with no row means. Default: zero for sales records.", choices=("unobserved", "zero")
    )
    returns: str = option("Whether negative quantities offset sales.", default="net", choices=("net", "ignore"))
    every: str | None = option("Add up dates into these periods.", choices=UNITS)
    dates: str | None = option("The order of day, month and year, where it is unclear.", choices=ORDERS)
    constants: Mapping[str, float | str] | None = option(
        "A cost or a term for every item, such as order_cost=40.", "COL=VALUE", flag="--set", repeated=True
    )
    since: object = option("The first period to use.", "PERIOD")
    until: object = option("The last period to use.", "PERIOD")
    sales_sign: str = option(
        "negative for stock movements, where a sale takes away.", default="positive", choices=("positive", "negative")
    )
    count: bool = option("Take each row as one unit.", default=False)
    carry: Iterable[str] = option("Keep a column such as a unit cost.", "COL", default=(), repeated=True)
    forecast: str | None = option("A forecast of each row's quantity. For plan, a table will do too.", "COL")
    keep: Iterable[str] = option(
        "Believe sales that were set aside: row=12, item=A, period=2025-03, repeats or all.", "WHICH", (), repeated=True
    )

    def __post_init__(self) -> None:
        check_choices(self)
        if self.count and self.quantity is not None:
            raise InputError("Give `count=True` or `quantity=`, not both.")

    @property
    def is_long(self) -> bool:
        return self.count or self.quantity is not None

    @property
    def carried(self) -> list[str]:
        return [self.carry] if isinstance(self.carry, str) else list(self.carry or ())
