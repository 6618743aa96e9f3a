"""`keep`: the sales that the planner wants believed, though lotwise would set them aside."""

from collections.abc import Iterable
from dataclasses import dataclass

from lotwise.files.values.names import folded
from lotwise.formulations.errors import InputError


@dataclass(frozen=True)
class Kept:
    rows: frozenset[int] = frozenset()
    items: frozenset[str] = frozenset()  # folded
    periods: tuple[str, ...] = ()
    repeats: bool = False
    everything: bool = False


def kept_by(given: Iterable[str] | str | None) -> Kept:
    texts = [str(text).strip() for text in ([given] if isinstance(given, str | int) else given or ())]
    values: dict[str, list[str]] = {"row": [], "item": [], "period": []}
    for text in (text for text in texts if text not in ("repeats", "all")):
        key, _, value = ("row", "=", text) if text.isdecimal() else text.partition("=")
        if key not in values or not value or (key == "row" and not value.isdecimal()):
            raise InputError(f"`keep=` takes row=NUMBER, item=NAME, period=PERIOD, repeats or all, not '{text}'.")
        values[key].append(value)
    return Kept(
        frozenset(map(int, values["row"])),
        frozenset(map(folded, values["item"])),
        tuple(values["period"]),
        repeats="repeats" in texts or "all" in texts,
        everything="all" in texts,
    )
