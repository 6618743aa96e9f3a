"""Units of measure as people name them, and how much each holds."""

import re

from lotwise.files.values.names import folded

PIECE = "piece"
_PIECES = "nos? pcs? pce pieces? ea each eaches units? unit\\(s\\) un st stk stück items? 개"
_CONTAINERS = (
    "box(es)? bx cases? cs cse cartons? ctns? ct kar packs? pk pkg pkt packets? pallets? pal plt crates? bags? "
    "bundles? bdl trays? outers? inners? sleeves? drums? pairs? pr"
)
_A_PIECE, _A_CONTAINER = (re.compile("|".join(words.split())) for words in (_PIECES, _CONTAINERS))
_SIZED = (
    re.compile(rf"(?:{_A_CONTAINER.pattern})(?: of |[ /x(-]*)(?P<count>\d+)(?: ?(?:{_A_PIECE.pattern}))?\)?"),
    re.compile(rf"(?P<count>\d+)(?: ?(?:{_A_PIECE.pattern}))?(?: per |[ /-]*)(?:{_A_CONTAINER.pattern})"),
)
_MEASURES: dict[str, dict[str, float]] = {
    "count": {"dozens?|doz|dz": 12, "gross": 144, "hundreds?": 100, "thousands?": 1000},
    "mass": {"kgs?|kilos?|kilograms?": 1, "g|grams?": 1e-3, "t|tonnes?": 1e3, "lbs?|pounds?": 0.45359237},
    "volume": {"l|ltr|lit(re|er)s?": 1, "ml": 1e-3, "cl": 1e-2, "hl": 100},
    "length": {"m|met(re|er)s?": 1, "cm": 1e-2, "mm": 1e-3, "km": 1e3, "ft|feet|foot": 0.3048},
}


def unit_named(text: str) -> str:
    """One spelling for all the words for a piece, and for 'Box' and 'boxes'."""
    name = folded(text).rstrip(".")
    if _A_PIECE.fullmatch(name):
        return PIECE
    return re.sub("(?<=x)es$|(?<=...)s$", "", name) if is_container(name) else name


def is_container(unit: str) -> bool:
    return _A_CONTAINER.fullmatch(unit) is not None


def size_of(unit: str) -> tuple[str, float] | None:
    """What it measures and how much of that, where its name says so, as that of 'box of 24' does."""
    if unit == PIECE:
        return "count", 1.0
    if parts := next(filter(None, (pattern.fullmatch(unit) for pattern in _SIZED)), None):
        return ("count", float(parts["count"])) if int(parts["count"]) else None
    sizes = (
        (measure, float(size))
        for measure, units in _MEASURES.items()
        for words, size in units.items()
        if re.fullmatch(words, unit)
    )
    return next(sizes, None)


def holds_several(unit: str) -> bool:
    size = size_of(unit)
    return is_container(unit) or (size is not None and size[0] == "count" and size[1] > 1)
