"""A comparison as a figure, with a line for each row, so that it needs no legend of names."""

import math
import textwrap
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, MaxNLocator

from dnrlang.diagnostics import DnrError
from dnrlang.diagnostics.messages import printable
from dnrlang.report.comparison import metric_title, p_text
from dnrlang.report.figures import drawing_style
from dnrlang.report.scenarios import short_labels
from dnrlang.results.comparison import TO_GOAL, Comparison, ComparisonRow

MOST_ROWS = 100
_WIDTH_IN, _LINE_IN, _LABEL_WIDTH = 6.5, 0.15, 30
_COLOUR, _CONTROL_COLOUR = "#1f5fa8", "0.25"


@drawing_style()
def comparison_figure(comparison: Comparison) -> Figure:
    """Draw each seed, the median and its interval. Misses stand in a column of their own."""
    rows = comparison.rows
    if len(rows) > MOST_ROWS:
        raise DnrError(f"a figure has room for {MOST_ROWS} rows, and this has {len(rows):,}")
    labels = [
        textwrap.fill(printable(x), _LABEL_WIDTH) for x in short_labels([x.label for x in rows])
    ]
    row_in = _LINE_IN * (1.8 + max(label.count("\n") for label in labels))
    figure = Figure((_WIDTH_IN, 1.0 + row_in * len(rows)), layout="constrained")
    axes = figure.subplots()
    finite = [value for row in rows for value in row.values if math.isfinite(value)]
    has_misses = any(math.inf in row.values for row in rows)
    never = _scale(axes, finite, has_misses=has_misses, is_count=comparison.metric in TO_GOAL)
    for place, row in enumerate(rows):
        _draw_row(axes, place, row, never)
    axes.set_yticks(range(len(rows)), labels)
    goal = f" ({rows[0].goal_text})" * (
        comparison.goal is not None and comparison.metric in TO_GOAL
    )
    key = f"dots: seeds; diamond: median; bar: {comparison.interval_name}"
    axes.set(ylim=(len(rows) - 0.5, -0.5), xlabel=f"{metric_title(comparison)}{goal}\n{key}")
    axes.tick_params(axis="y", length=0)
    axes.grid(axis="x", color="0.92")
    axes.set_axisbelow(True)
    axes.spines[["top", "right", "left"]].set_visible(False)
    columns = {"reached": [f"{row.reached}/{row.trials}" for row in rows]}
    if any(row.p_value is not None for row in rows):
        columns["p (Holm)"] = [p_text(row, row.p_adjusted) for row in rows]
    for number, (title, cells) in enumerate(columns.items(), 1):
        for height, text in [(-0.5 - _LINE_IN / row_in / 2, title), *enumerate(cells)]:
            beside: dict[str, Any] = {
                "xycoords": axes.get_yaxis_transform(),
                "textcoords": "offset points",
            }
            axes.annotate(
                text,
                (1, height),
                (50 * number, 0),
                ha="right",
                va="center",
                annotation_clip=False,
                **beside,
            )
    return figure


def _scale(axes: Axes, values: list[float], *, has_misses: bool, is_count: bool) -> float:
    """Lay out the axis, and return where on it the misses stand."""
    low, high = min(values, default=0), max(values, default=1)
    is_log = low > 0 and high > 100 * low
    ends = np.log10([low, high]) if is_log else np.array([low, high], float)
    span = np.ptp(ends) or max(abs(ends[0]) / 50, 1)
    places = ends[[0, 1, 1, 1]] + span * np.array([-0.05, 0.05, 0.14, 0.23])
    left, border, never, right = 10**places if is_log else places
    locator = LogLocator(subs=(1, 3)) if is_log else MaxNLocator(6, integer=is_count)
    axes.set_xscale("log" if is_log else "linear")
    ticks = [x for x in locator.tick_values(left, border) if left <= x <= border and values]
    axes.set_xticks(
        ticks + [never] * has_misses, [f"{x:,.10g}" for x in ticks] + ["never"] * has_misses
    )
    axes.minorticks_off()
    axes.set_xlim(left, right if has_misses else border)
    if has_misses:
        axes.axvspan(border, right, color="0.95", linewidth=0, zorder=0)
    return float(never)


def _draw_row(axes: Axes, place: int, row: ComparisonRow, never: float) -> None:
    if row.median is None or row.interval is None:
        return
    colour = _CONTROL_COLOUR if row.is_control else _COLOUR
    heights = place + np.linspace(-0.28, 0.28, len(row.values) + 2)[1:-1]
    axes.plot(np.minimum(row.values, never), heights, ".", color=colour, alpha=0.3, ms=4, mew=0)
    axes.plot(
        np.minimum(row.interval, never), [place] * 2, color=colour, lw=2, solid_capstyle="butt"
    )
    axes.plot(min(row.median, never), place, "D", color=colour, ms=5.5, mec="white", mew=0.6)
