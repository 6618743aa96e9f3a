"""A view as one self-contained HTML page, or as a fragment for a notebook."""

import base64
import hashlib
import json
from collections.abc import Mapping, Sequence
from importlib.resources import files
from typing import Any

import numpy as np
from jinja2 import Environment
from markupsafe import Markup

from lotwise.files.formats.text import harmless
from lotwise.results.rendering.cells import cell, column_cells, heading, is_text, shown_columns
from lotwise.results.rendering.charts import svg
from lotwise.results.rendering.network_drawing import network_svg
from lotwise.results.rendering.view import Section, View

_WRITTEN_ROWS = 100  # a reader that runs no script, such as a mail preview, sees these
_WARNINGS_IN_VIEW = 3


def _printable(value: object) -> object:
    return harmless(value) if isinstance(value, str) and not isinstance(value, Markup) else value


def _asset(name: str) -> str:
    return files("lotwise.results.rendering").joinpath(name).read_text(encoding="utf-8")


def _as_script(data: object) -> Markup:
    return Markup(json.dumps(data, separators=(",", ":")).replace("<", "\\u003c").replace("\x7f", "\\u007f"))


def _rounded(item_charts: Mapping[str, object]) -> dict[str, object]:
    """Arrays as lists with few digits, since there may be a million figures."""

    def listed(values: np.ndarray) -> list[object]:
        rounded = np.where(np.abs(values) < 10, values.round(1), values.round())
        cells = np.where(rounded % 1 == 0, np.nan_to_num(rounded).astype(np.int64).astype(object), rounded)
        return list(np.where(np.isnan(values), None, cells).tolist())  # type: ignore[call-overload]

    return {name: listed(value) if isinstance(value, np.ndarray) else value for name, value in item_charts.items()}


def _table(section: Section, whole: bool) -> dict[str, Any]:
    frame = section.frame if whole else section.frame.head(_WRITTEN_ROWS)
    names = shown_columns(frame, section.brief)
    text = [is_text(frame[name]) for name in names]
    columns = [
        list(map(harmless, cells)) if words else cells
        for cells, words in zip((column_cells(frame[name]) for name in names), text, strict=True)
    ]
    return {
        "section": section,
        "headings": [heading(name) for name in names],
        "text": text,
        "columns": columns,
        "rows": list(zip(*(cells[:_WRITTEN_ROWS] for cells in columns), strict=True)),
        "count": len(section.frame),
    }


def page(view: View, warnings: Sequence[str], document: dict[str, object] | None) -> str:
    """With a `document`, a whole page that carries it, so that the page also serves as a policy file."""
    environment = Environment(autoescape=True, finalize=_printable, trim_blocks=True, lstrip_blocks=True)
    tables = [
        _table(section, document is not None) for section in view.sections if section.stored and len(section.frame)
    ]
    tables.sort(key=lambda table: table["section"].folded)
    script = _asset("tables.js") + (_asset("item_charts.js") if view.item_charts else "")
    return environment.from_string(_asset("page.html.j2")).render(
        view=view,
        facts={label: cell(value, 7) for label, value in view.facts.items()},
        warnings=warnings[:_WARNINGS_IN_VIEW],
        further_warnings=warnings[_WARNINGS_IN_VIEW:],
        charts=[
            (chart, network_svg(chart.frame) if chart.kind == "network" else Markup(svg(chart)))
            for chart in view.charts
        ],
        tables=tables,
        style=Markup(_asset("page.css")),
        document=document and _as_script(document),
        cells=document and _as_script([table["columns"] for table in tables]),
        item_charts=document and view.item_charts and _as_script(_rounded(view.item_charts)),
        script=Markup(script),
        script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
    )
