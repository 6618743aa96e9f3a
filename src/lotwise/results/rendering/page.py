"""A view as one self-contained HTML page, or as a fragment for a notebook."""

import base64
import hashlib
import json
from collections.abc import Sequence
from functools import cache
from importlib.resources import files
from itertools import groupby
from typing import Any

import numpy as np
import pandas as pd
from jinja2 import Environment, Template
from markupsafe import Markup

from lotwise.files.formats.text import harmless
from lotwise.results.rendering.cells import cell, column_cells, heading, is_text, shown_columns
from lotwise.results.rendering.charts import svg
from lotwise.results.rendering.network_drawing import network_svg
from lotwise.results.rendering.view import Section, View

_WRITTEN_ROWS = 50  # a reader that runs no script, such as a mail preview, sees these
_WARNINGS_IN_VIEW = 3


def _printable(value: object) -> object:
    return harmless(value) if isinstance(value, str) and not isinstance(value, Markup) else value


def _asset(name: str) -> str:
    return files("lotwise.results.rendering").joinpath(name).read_text(encoding="utf-8")


def _listed(values: np.ndarray | pd.DataFrame) -> object:
    """For JSON. Whole numbers lose their '.0', since there may be a million of them."""
    if isinstance(values, pd.DataFrame):
        return values.to_dict("records")
    if values.dtype.kind != "f":
        return values.tolist()
    cells, whole = values.astype(object), (values == np.round(values)) & (np.abs(values) < 1e15)
    cells[whole], cells[~np.isfinite(values)] = values[whole].astype(np.int64), None
    return cells.tolist()


def _as_script(data: object) -> Markup:
    text = json.dumps(data, separators=(",", ":"), default=_listed)
    return Markup(text.replace("<", "\\u003c").replace("\x7f", "\\u007f"))


def _table(number: int, section: Section, whole: bool) -> dict[str, Any]:
    frame = section.frame if whole else section.frame.head(_WRITTEN_ROWS)
    names = shown_columns(frame, section.brief)
    text = [is_text(frame[name]) for name in names]
    columns = [column_cells(frame[name], name in section.summed) for name in names]
    for cells in (cells for cells, words in zip(columns, text, strict=True) if words):
        if harmless(joined := " ".join(cells)) != joined:
            cells[:] = map(harmless, cells)
    written = _WRITTEN_ROWS if not (whole and section.folded and len(frame) > _WRITTEN_ROWS) else 5
    return {
        "number": number,
        "section": section,
        "headings": [
            "Site" if name == "name" and "measure" not in frame and "binding" not in frame else heading(name)
            for name in names
        ],
        "text": text,
        "rows": list(zip(*(cells[:written] for cells in columns), strict=True)),
        "count": len(section.frame),
        "data": {
            "columns": columns,
            "summed": [k for k, name in enumerate(names) if name in section.summed],
            "keys": frame[section.key].to_numpy() if section.key else None,
        },
    }


@cache
def _template() -> Template:
    environment = Environment(autoescape=True, finalize=_printable, trim_blocks=True, lstrip_blocks=True)
    return environment.from_string(_asset("page.html.j2"))


def page(view: View, warnings: Sequence[str], document: dict[str, object] | None) -> str:
    """With a `document`, a whole page that carries it, so that the page also serves as a policy file."""
    sections = [section for section in view.sections if section.stored and len(section.frame)]
    if not view.headline:
        sections.sort(key=lambda section: section.folded)
    tables = [_table(number, section, document is not None) for number, section in enumerate(sections)]
    script = "".join(_asset(f"{name}.js") for name in ("tables", *view.scripts)) + "start();\n"
    return _template().render(
        view=view,
        facts={label: cell(value, 7) for label, value in view.facts.items()},
        warnings=warnings[:_WARNINGS_IN_VIEW],
        further_warnings=warnings[_WARNINGS_IN_VIEW:],
        charts=[
            (chart, network_svg(chart.frame) if chart.kind == "network" else Markup(svg(chart)))
            for chart in view.charts
        ],
        groups=[(within, list(group)) for within, group in groupby(tables, lambda table: table["section"].within)],
        style=Markup(_asset("page.css")),
        document=document and _as_script(document),
        data=document
        and {
            name: _as_script(each)
            for name, each in ({"tables": [table["data"] for table in tables]} | dict(view.scripts)).items()
        },
        script=Markup(script),
        script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
    )
