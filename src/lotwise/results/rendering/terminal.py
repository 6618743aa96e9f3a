"""Show a view in a terminal. Everything goes through `Text`, so users' names are never read as markup."""

import io
from collections.abc import Sequence

from rich import box
from rich.cells import cell_len
from rich.console import Console
from rich.table import Table
from rich.text import Text

from lotwise.files.formats.text import harmless
from lotwise.results.rendering.cells import cell, column_cells, heading, is_text, shown_columns
from lotwise.results.rendering.view import Section, View

WHOLE_UP_TO, FIRST_ROWS = 60, 5  # of a longer table, only the first rows are shown
_MOST_CHECKS = 10


def _print_section(console: Console, section: Section) -> None:
    frame = section.frame if len(section.frame) <= WHOLE_UP_TO else section.frame.head(FIRST_ROWS)
    frame = frame if section.most is None else section.frame.head(section.most)
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=(0, 1, 0, 0))
    columns, width = [], 0
    for name in shown_columns(frame, section.brief):
        columns.append([harmless(text) for text in column_cells(frame[name])])
        widest = max(cell_len(text) for text in [*columns[-1], *heading(name).split()])
        justify = "left" if is_text(frame[name]) else "right"
        table.add_column(Text(harmless(heading(name))), justify=justify, width=min(widest, 70), overflow="fold")  # type: ignore[arg-type]
        width += min(widest, 70) + 2
    for row in zip(*columns, strict=True):
        table.add_row(*map(Text, row))
    console.print(Text(f"\n{section.title}", style="bold"))
    # A narrow window wraps the lines; squeezing the columns instead would cut numbers.
    usual, console.width = console.width, max(console.width, width)
    console.print(table)
    console.width = usual
    if len(section.frame) > len(frame):
        console.print(Text(f"… and {len(section.frame) - len(frame):,} more rows, which --out writes to a file."))


def show(console: Console, view: View) -> None:
    console.print(Text(harmless(view.title), style="bold"), soft_wrap=True)
    if view.checks:
        console.print(Text("\nCheck before you send anything", style="bold"))
        for line in view.checks[:_MOST_CHECKS]:
            console.print(Text(harmless(f"  - {line}")), soft_wrap=True)
        if (more := len(view.checks) - _MOST_CHECKS) > 0:
            console.print(Text(f"  … and {more:,} more, which --out writes to a file."))
        console.print()
    for sentence in view.summary.values():
        console.print(Text(harmless(f"  {sentence}")), soft_wrap=True)
    widest = max(map(len, view.facts), default=0)
    for label, value in view.facts.items():
        console.print(Text(harmless(f"  {label:<{widest}}  {cell(value, 7)}")), soft_wrap=True)
    for section in view.sections:
        if section.listed and len(section.frame):
            _print_section(console, section)
    for topic, lines in view.notes.items():
        if lines:
            console.print(Text(f"\n{topic}", style="bold"))
            console.print(Text("\n".join(harmless(f"  {line}") for line in lines)), soft_wrap=True)


def as_text(view: View, warnings: Sequence[str]) -> str:
    stream = io.StringIO()
    show(Console(file=stream, width=100, color_system=None, force_jupyter=False), view)
    return stream.getvalue() + "".join(f"\nWarning: {harmless(warning)}" for warning in warnings)
