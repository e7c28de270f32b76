"""The map and the voltage profile as still pictures, for `--figures`."""

import math

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from dnrlang.report.figures import add_legend, new_figure
from dnrlang.report.map.layout import branch_lengths
from dnrlang.report.map.readings import Reading, Survey
from dnrlang.results.run import RunResult

_MAX_NAMED_BUSES, _MAX_NAMED_SWITCHES = 70, 25
_MAX_NAME_LENGTH = 28
_OPEN = "#c0392b"
# Colour, line style, width, and the mark at its middle.
_STYLES = {
    "closed": ("0.45", "-", 1.0, ""),
    "without supply": ("0.83", "-", 1.0, ""),
    "newly closed": ("#1e8449", "-", 1.8, "o"),
    "open": (_OPEN, ":", 1.5, "x"),
    "failed": ("#7d2ea0", "--", 2.2, "X"),
}


def still_figures(survey: Survey, after: Reading, run: RunResult) -> dict[str, Figure]:
    readings = {"before": survey.before, "after": after}
    figures = {"network": _network_figure(survey, readings, run)}
    if solved := {k: x for k, x in readings.items() if np.isfinite(x.found.low_pu).any()}:
        figures["voltage"] = _voltage_figure(survey, solved)
    return figures


def _network_figure(survey: Survey, readings: dict[str, Reading], run: RunResult) -> Figure:
    figure = Figure((12, 5.5), layout="constrained")
    legend: dict[str, Artist] = {}
    for axes, (title, reading) in zip(figure.subplots(1, 2), readings.items()):
        _draw(axes, survey, reading, run)
        axes.set_title(title.capitalize())
        legend |= {label: handle for handle, label in zip(*axes.get_legend_handles_labels())}
    figure.legend(
        list(legend.values()), list(legend), loc="outside lower center", ncols=6, frameon=False
    )
    return figure


def _voltage_figure(survey: Survey, readings: dict[str, Reading]) -> Figure:
    figure, axes = new_figure()
    shown = [not bus.is_internal for bus in survey.network.buses]
    lengths, unit = branch_lengths(survey.network)
    for label, reading in readings.items():
        colour = "C0" if label == "after" else "0.7"
        spots = np.column_stack([np.zeros(len(shown)), reading.found.low_pu])
        lines, nearest = [], dict[int, int]()  # of the buses with a voltage, towards the source
        for bus, feed in reading.feeds.items():
            upstream = nearest[feed[0]] if feed else bus
            spots[bus, 0] = spots[feed[0], 0] + lengths[feed[1]] if feed else 0
            nearest[bus] = bus if np.isfinite(spots[bus, 1]) else upstream
            lines.append(spots[[upstream, nearest[bus]]])
        axes.add_collection(LineCollection(lines, colors=colour, linewidths=0.8, label=label))
        if len(shown) <= 500:
            axes.plot(*spots[shown].T, "o", markersize=2.5, color=colour)
    for limit in filter(np.isfinite, np.unique(survey.limits[:2])):
        axes.axhline(limit, color=_OPEN, linestyle=":", linewidth=1)
    axes.autoscale_view()
    axes.set_xlabel(f"distance from the source ({unit})")
    axes.set_ylabel("lowest voltage (pu)")
    add_legend(axes)
    return figure


def _draw(axes: Axes, survey: Survey, reading: Reading, run: RunResult) -> None:
    network, (places, paths, middles, is_to_scale) = survey.network, survey.layout
    ties = survey.before.state.open
    members: dict[str, list[int]] = {}
    for index, branch in enumerate(network.branches):
        applies = {
            "failed": branch.id in reading.state.failed,
            "open": branch.id in reading.state.open,
            "newly closed": branch.id in ties,
            "without supply": not reading.is_live[[branch.from_bus, branch.to_bus]].any(),
        }
        members.setdefault(next(filter(applies.get, applies), "closed"), []).append(index)
    marked = [index for label, own in members.items() if _STYLES[label][3] for index in own]
    for label, (colour, style, width, mark) in _STYLES.items():
        if not (chosen := members.get(label)):
            continue
        lines = [paths[index] for index in chosen]
        axes.add_collection(
            LineCollection(lines, colors=colour, linestyles=style, linewidths=width, label=label)
        )
        if mark:
            axes.plot(*middles[chosen].T, mark, color=colour, markersize=4)
        for index in chosen if mark and len(chosen) <= _MAX_NAMED_SWITCHES else ():
            # The two switches of a step often lie together, so a name points away from the nearest.
            spot, others = middles[index], middles[[each for each in marked if each != index]]
            nearest = min(others, key=lambda other: math.dist(other, spot), default=spot)
            axes.annotate(
                _short(run.named(network.branches[index].id)),
                tuple(spot),
                (0, -9 if nearest[1] > spot[1] else 9),
                textcoords="offset points",
                color=colour,
                size=7,
                ha="center",
                va="center",
                bbox={"boxstyle": "round,pad=0.15", "facecolor": "white", "edgecolor": colour},
                zorder=5,
            )
    if network.bus_count <= _MAX_NAMED_BUSES:
        for bus, place, is_live in zip(network.buses, places, reading.is_live):
            if not bus.is_internal:
                axes.plot(*place, "o", color="0.2" if is_live else "0.8", markersize=2.5)
                axes.annotate(
                    _short(run.named_bus(bus.name)),
                    tuple(place),
                    (0, 4),
                    textcoords="offset points",
                    fontsize=6,
                    color="0.35",
                    ha="center",
                )
    axes.plot(*places[list(network.sources)].T, "s", color="black", markersize=7, label="source")
    axes.autoscale_view()
    axes.set_aspect("equal" if is_to_scale else "auto")
    axes.set_axis_off()


def _short(name: str) -> str:
    return name if len(name) <= _MAX_NAME_LENGTH else name[: _MAX_NAME_LENGTH - 1] + "…"
