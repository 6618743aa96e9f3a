"""The units that time is counted in."""

DAYS_IN = {"day": 1.0, "week": 7.0, "month": 365.25 / 12, "quarter": 365.25 / 4, "year": 365.25}
UNITS = tuple(DAYS_IN)
ORDERS = ("dmy", "mdy", "ymd")  # of a date's day, month and year


def unit_named(cell: object) -> str | None:
    word = str(cell).strip().lower().removesuffix("s")
    return word if word in DAYS_IN else None


def length_of(period: str, unit: str | None) -> float:
    """How many time units a history's period lasts. Where either has no name, they are the same."""
    return DAYS_IN[period] / DAYS_IN[unit] if period in DAYS_IN and unit else 1.0
