"""What a result shows, apart from the medium that shows it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal

import pandas as pd


@dataclass(frozen=True)
class Section:
    """A table. `brief` lists the columns that fit a terminal; one that is not `listed` is left out there,
    and one that is not `stored` is left out of files.
    """

    title: str
    frame: pd.DataFrame
    brief: Sequence[str] | None = None
    listed: bool = True
    stored: bool = True
    folded: bool = False  # on a page
    note: str = ""
    most: int | None = None  # rows that a terminal shows
    within: str = ""  # on a page, the heading that it shares with its neighbours
    summed: Sequence[str] = ()  # the columns that a page totals
    key: str = ""  # a column by which the page's scripts know each row


@dataclass(frozen=True)
class Chart:
    """`series` are drawn against the first column of the frame. `errors` has half-widths for the first of them."""

    title: str
    kind: Literal["bars", "lines", "points", "histogram", "gaps", "curve", "network"]
    frame: pd.DataFrame
    series: Sequence[str]
    axis: str = ""
    errors: str | None = None
    note: str = ""
    folded: bool = False
    marks: Mapping[str, tuple[float, float | None]] = field(default_factory=dict)  # on a curve


@dataclass(frozen=True)
class View:
    """The first section is the main table, which is all that a CSV file holds."""

    title: str
    facts: Mapping[str, object]
    sections: Sequence[Section]
    charts: Sequence[Chart] = field(default_factory=list)
    summary: Mapping[str, str] = field(default_factory=dict)  # the answer in words, by topic
    notes: Mapping[str, Sequence[str]] = field(default_factory=dict)  # under the tables in a terminal, by topic
    checks: Sequence[str] = ()  # shown before anything else
    headline: Mapping[str, str] = field(default_factory=dict)  # the figures that a page opens with
    scripts: Mapping[str, object] = field(default_factory=dict)  # a page's further scripts by name, each with its data
