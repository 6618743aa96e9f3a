"""Targets for a whole catalogue, as options. `targets.with_targets` makes constraints of them."""

from dataclasses import dataclass
from numbers import Real

from lotwise.files.options import check_choices, option
from lotwise.files.values.numbers import as_number
from lotwise.formulations.errors import InputError


@dataclass(frozen=True)
class Targets:
    fill_rate: float | None = option("The share of all demand to meet from stock, such as 0.97 or 97%.", "SHARE")
    weigh_by: str | None = option(
        "How demand adds up. Default: value where there are unit costs.", choices=("units", "value")
    )
    floor: float | None = option("The least fill rate of any item at any site. Default: 0.5 in plan, else 0.", "SHARE")
    budget: float | None = option("The most that average stock may be worth. Alone, it buys the best service.", "MONEY")

    def __post_init__(self) -> None:
        check_choices(self)
        for name in ("fill_rate", "floor", "budget"):
            if (given := getattr(self, name)) is not None:
                object.__setattr__(self, name, share_given(name, given) if name != "budget" else _budget(given))

    @property
    def given(self) -> bool:
        return any(value is not None for value in (self.fill_rate, self.floor, self.budget))


def number_given(name: str, given: object) -> float:
    read = given
    if isinstance(given, str):  # 0,97 can only be a share, and 250,000 is taken for thousands
        read = next((found for sign in ".," if (found := as_number(given.strip(), sign)) is not None), None)
    if not isinstance(read, Real) or isinstance(read, bool) or not abs(value := float(read)) < float("inf"):
        raise InputError(f"`{name}=` must be a number, not '{given}'.")
    return value


def _budget(given: object) -> float:
    if (value := number_given("budget", given)) <= 0:
        raise InputError(f"`budget=` must be greater than 0, not {value:g}.")
    return value


def share_given(name: str, given: object) -> float:
    value = number_given(name, given)
    if not (0 < value < 1 or (name == "floor" and value == 0)):
        hint = f" For {value:g} in a hundred, write {value:g}% or {value / 100:g}." if 1 < value < 100 else ""
        raise InputError(f"`{name}=` must be above 0 and below 1, not {value:g}.{hint}")
    return value
