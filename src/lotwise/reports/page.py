"""A view as one self-contained HTML page, or as a fragment for a notebook."""

import json
from collections.abc import Sequence
from importlib.resources import files
from typing import Any

from jinja2 import Environment
from markupsafe import Markup

from lotwise.files.text import harmless
from lotwise.reports.cells import cell, column_cells, heading, is_text, shown_columns
from lotwise.reports.charts import svg
from lotwise.reports.view import Section, View

_MOST_ROWS = {"page": 10_000, "notebook": 100}


def _printable(value: object) -> object:
    return harmless(value) if isinstance(value, str) and not isinstance(value, Markup) else value


def _table(section: Section, most: int) -> dict[str, Any]:
    frame = section.frame.head(most)
    names = shown_columns(frame)
    return {
        "title": section.title,
        "headings": [heading(name) for name in names],
        "text": [is_text(frame[name]) for name in names],
        "rows": list(zip(*(column_cells(frame[name]) for name in names), strict=True)),
        "count": len(section.frame),
    }


def page(view: View, warnings: Sequence[str], document: dict[str, Any] | None) -> str:
    """With a `document`, a whole page that carries it, so that the page also serves as a policy file."""
    template = Environment(autoescape=True, finalize=_printable, trim_blocks=True, lstrip_blocks=True).from_string(
        files("lotwise.reports").joinpath("page.html.j2").read_text(encoding="utf-8")
    )
    most = _MOST_ROWS["notebook" if document is None else "page"]
    return template.render(
        title=view.title,
        facts={label: cell(value, 7) for label, value in view.facts.items()},
        warnings=warnings,
        charts={chart.title: Markup(svg(chart)) for chart in view.charts},
        tables=[_table(section, most) for section in view.sections if section.stored and len(section.frame)],
        document=document and Markup(json.dumps(document).replace("<", "\\u003c").replace("\x7f", "\\u007f")),
    )
