"""Draw a chart as SVG for a page to hold inline."""

import io
import re
import warnings
from collections.abc import Sequence
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.rcsetup import cycler
from matplotlib.ticker import MaxNLocator

from lotwise.files.formats.text import harmless
from lotwise.formulations.errors import InputError
from lotwise.results.rendering.cells import heading, number
from lotwise.results.rendering.view import Chart

_COLOURS = ["#1f6fb2", "#d9822b", "#3a9d6e", "#8a5fb5", "#777777"]
_STYLE: Any = {
    "svg.fonttype": "none",  # the browser's fonts cover more scripts than Matplotlib's
    "svg.hashsalt": "lotwise",
    "text.parse_math": False,  # a name with dollar signs is not a formula
    "font.size": 9,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.useoffset": False,
    "axes.prop_cycle": cycler(color=_COLOURS),
}


def _short(label: object) -> str:
    text = harmless(str(label))
    return text if len(text) <= 24 else text[:23] + "…"


def _bars(axes: Axes, chart: Chart) -> None:
    frame, height = chart.frame, 0.8 / len(chart.series)
    for k, name in enumerate(chart.series):
        errors = frame[chart.errors] if chart.errors and k == 0 else None
        bars = axes.barh(np.arange(len(frame)) + k * height, frame[name], height, xerr=errors, label=heading(name))
        axes.bar_label(bars, [number(value) for value in frame[name]], padding=3, fontsize=8)
    axes.set_yticks(np.arange(len(frame)) + 0.4 - height / 2, [_short(label) for label in frame.iloc[:, 0]])
    axes.invert_yaxis()
    axes.margins(x=0.2)
    axes.set_xlabel(chart.axis)
    axes.xaxis.set_major_locator(MaxNLocator(4))
    axes.xaxis.set_major_formatter(lambda value, _: f"{value:,.10g}")


def _lines(axes: Axes, chart: Chart) -> None:
    x = chart.frame.iloc[:, 0]
    numeric = x.dtype.kind in "fiu"
    for k, name in enumerate(chart.series):
        axes.plot(
            x if numeric else range(len(x)),
            chart.frame[name],
            "--" if k else "o-" if len(x) < 30 else "-",
            markersize=4,
            label=heading(name),
        )
    axes.xaxis.set_major_locator(MaxNLocator(6, integer=x.dtype.kind == "i"))
    if not numeric:
        shown = np.unique(np.linspace(0, len(x) - 1, 4).round().astype(int))
        axes.set_xticks(shown, [_short(label) for label in x.iloc[shown]])
    axes.set(xlabel=_short(heading(str(x.name))), ylabel=chart.axis)
    axes.yaxis.set_major_formatter(lambda value, _: f"{value:,.10g}")


def _points(axes: Axes, chart: Chart) -> None:
    """One series against the first column, with the line on which they would agree."""
    x, y = chart.frame.iloc[:2000, 0], chart.frame[chart.series[0]][:2000]
    errors = chart.frame[chart.errors][:2000] if chart.errors and len(x) <= 200 else None
    axes.errorbar(x, y, errors, fmt="o", markersize=4, alpha=0.7)
    ends = [min(x.min(), y.min()), max(x.max(), y.max())]
    axes.plot(ends, ends, "--", color=_COLOURS[-1], linewidth=1)
    axes.set(xlabel=heading(str(x.name)), ylabel=chart.axis)
    axes.xaxis.set_major_locator(MaxNLocator(6))


def _gaps(axes: Axes, chart: Chart) -> None:
    """Fill rates as dots beside their targets, on an axis that shows the differences."""
    rates, targets = (100 * chart.frame[name] for name in chart.series)
    places = np.arange(len(rates))
    axes.hlines(places, targets.fillna(rates), rates, color="#b4c0cc")
    axes.plot(targets, places, "|", color="#1d2630", markersize=11, label=heading(chart.series[1]))
    axes.scatter(
        rates,
        places,
        c=np.where(rates < targets - 0.05, "#c2410c", _COLOURS[0]),
        zorder=3,
        label=heading(chart.series[0]),
    )
    for rate, target, place in zip(rates, targets, places, strict=True):
        offset, side = (-7, "right") if rate < target - 0.05 else (7, "left")  # clear of the line to the target
        axes.annotate(
            f"{rate:.1f}", (rate, place), (offset, 0), textcoords="offset points", ha=side, va="center", fontsize=8
        )
    low = min(np.nanmin([*rates, *targets]), 99.0)
    axes.set(xlim=(low - (100 - low) / 4, 100 + (100 - low) / 8), ylim=(len(rates) - 0.4, -0.6), xlabel=chart.axis)
    axes.set_xticks([tick for tick in axes.get_xticks() if max(axes.get_xlim()[0], 0) <= tick <= 100])
    axes.set_yticks(places, [_short(label) for label in chart.frame.iloc[:, 0]])


def _curve(axes: Axes, chart: Chart) -> None:
    """Service against the stock's value. A mark whose service is not known is a vertical line."""
    axes.plot(chart.frame["stock_value"], 100 * chart.frame["fill_rate"], ".-", color=_COLOURS[-1], linewidth=1.2)
    for (label, (value, rate)), colour in zip(chart.marks.items(), _COLOURS, strict=False):
        if rate is None:
            axes.axvline(value, color=colour, linestyle="--")
        else:
            axes.plot(value, 100 * rate, "o", color=colour, markersize=9)
        height = 100 * (chart.frame["fill_rate"].min() if rate is None else rate)
        axes.annotate(
            label, (value, height), (-4, 8), textcoords="offset points", ha="right", color=colour, weight="bold"
        )
    axes.set(xlabel="Average stock value", ylabel="Demand met from stock, %")
    axes.margins(0.17, 0.14)
    axes.set_ylim(top=min(axes.get_ylim()[1], 100.0))
    axes.xaxis.set_major_locator(MaxNLocator(5))
    axes.xaxis.set_major_formatter(lambda value, _: f"{value:,.12g}")


def _histogram(axes: Axes, chart: Chart) -> None:
    values = chart.frame[chart.series[0]].dropna()
    padding = max(np.ptp(values), 1e-3 * np.abs(values).max(), 1e-9) / 50 if len(values) else 1.0
    edges = np.linspace(values.min() - padding, values.max() + padding, 25).tolist() if len(values) else 1
    axes.hist(values, edges, rwidth=0.9)
    axes.set(xlabel=heading(chart.series[0]), ylabel=chart.axis)
    axes.xaxis.set_major_locator(MaxNLocator(6))
    axes.yaxis.set_major_locator(MaxNLocator(5, integer=True))


_DRAWERS = {"bars": _bars, "lines": _lines, "points": _points, "histogram": _histogram, "gaps": _gaps, "curve": _curve}


def _height(chart: Chart) -> float:
    bars = len(chart.frame) * {"bars": len(chart.series), "gaps": 1}.get(chart.kind, 0)
    return 1.2 + 0.22 * bars if bars else 2.8


def plot(charts: Sequence[Chart]) -> Figure:
    """One below the other. The figure is pyplot's, so that a notebook or `plt.show` shows it."""
    import matplotlib.pyplot as plt

    charts = [chart for chart in charts if chart.kind in _DRAWERS]
    if not charts:
        raise InputError("This result has no chart.")
    heights = [_height(chart) for chart in charts]
    with mpl.rc_context(_STYLE):
        figure = plt.figure(figsize=(6.4, sum(heights)), layout="constrained")
        for axes, chart in zip(
            figure.subplots(len(charts), squeeze=False, height_ratios=heights)[:, 0], charts, strict=True
        ):
            _DRAWERS[chart.kind](axes, chart)
            axes.set_title(chart.title)
            if len(chart.series) > 1:
                axes.legend(frameon=False)
    return figure


def svg(chart: Chart) -> str:
    # Matplotlib warns of glyphs that its own font lacks, which the browser will supply.
    with mpl.rc_context(_STYLE), warnings.catch_warnings(action="ignore", category=UserWarning):
        figure = Figure(figsize=(5.2, _height(chart)), layout="constrained")
        axes = figure.subplots()
        _DRAWERS[chart.kind](axes, chart)
        if len(chart.series) > 1:
            figure.legend(loc="outside upper center", ncols=len(chart.series), frameon=False)
        stream = io.StringIO()
        figure.savefig(stream, format="svg", metadata=dict.fromkeys(("Creator", "Date", "Format", "Type")))
    drawing = stream.getvalue()
    return re.sub(r"<style.*?</style>", "", drawing[drawing.index("<svg") :], flags=re.DOTALL)
