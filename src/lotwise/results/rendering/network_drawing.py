"""Draw who supplies whom, as SVG. The frame has name, above (a row's position, or −1), note, size and alert."""

import numpy as np
import pandas as pd
from markupsafe import Markup

from lotwise.files.formats.text import harmless

_MOST_ROWS, _ROW, _WIDTH, _LABEL = 24, 30, 520, 170  # rows drawn, and sizes in pixels
_NODE = Markup(
    '<circle cx="{x:.0f}" cy="{y:.0f}" r="{radius:.1f}" fill="{colour}"/>'
    '<text x="{label:.0f}" y="{y:.0f}" dy="-2" font-weight="600">{name}</text>'
    '<text x="{label:.0f}" y="{y:.0f}" dy="10" font-size="9.5" fill="#566270">{note}</text>'
)
_EDGE = Markup('<path d="M{0:.0f} {1:.0f}V{3:.0f}H{2:.0f}" fill="none" stroke="#b4c0cc"/>')


def _outline(frame: pd.DataFrame) -> list[tuple[int, int, int]]:
    """(row, depth, parent's place) from the top down. A negative row stands for so many that are not drawn."""
    ordered = frame.sort_values(["alert", "size"], ascending=False, kind="stable")
    below = {above: rows.index.tolist() for above, rows in ordered.groupby("above", sort=False)}
    for most in (_MOST_ROWS, 12, 8, 5, 3, 2, 1):
        lines: list[tuple[int, int, int]] = []
        pending = [(-1, -1, -1, True)]
        while pending and len(lines) <= 2 * _MOST_ROWS:
            row, depth, parent, real = pending.pop()
            lines += [(row, depth, parent)] if depth >= 0 else []
            rows = sorted(below.get(row, []) if real else [], key=lambda each: each not in below)
            children = [(each, depth + 1, len(lines) - 1, True) for each in rows[:most]]
            children += [(most - len(rows), depth + 1, len(lines) - 1, False)] if len(rows) > most else []
            pending += reversed(children)
        if len(lines) <= _MOST_ROWS:
            break
    return lines


def network_svg(frame: pd.DataFrame) -> Markup:
    lines = _outline(frame)
    indent = min((_WIDTH - _LABEL - 100) / max(max(depth for _, depth, _ in lines), 1), 60)
    places = [(14 + depth * indent, _ROW * (k + 0.6)) for k, (_, depth, _) in enumerate(lines)]
    edges = [
        _EDGE.format(*places[parent], *place)
        for (_, _, parent), place in zip(lines, places, strict=True)
        if parent >= 0
    ]
    nodes, largest = [], max(frame["size"].max(), 1e-300)
    for (row, _, _), (x, y) in zip(lines, places, strict=True):
        looks = {"name": f"and {-row:,} more", "note": "", "radius": 3, "colour": "#b4c0cc"}
        if row >= 0:
            site = frame.loc[row]
            looks = {
                "name": harmless(site["name"])[:40],
                "note": site["note"],
                "radius": 3 + 9 * np.sqrt(max(site["size"], 0) / largest),
            }
            looks["colour"] = "#c2410c" if site["alert"] else "#1f6fb2"
        nodes.append(_NODE.format(x=x, y=y, label=x + 18, **looks))
    frame_tag = Markup('<svg viewBox="0 0 {} {}" font-size="11.5" role="img" aria-label="The supply network">')
    return frame_tag.format(_WIDTH - 100, _ROW * (len(lines) + 0.3)) + Markup("").join(edges + nodes) + Markup("</svg>")
