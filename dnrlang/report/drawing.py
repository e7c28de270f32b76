"""The network before and after, and its voltage profile."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from dnrlang.grid.topology import ROOT, Configuration, Graph, Tree
from dnrlang.method.problem import Problem
from dnrlang.report.curves import add_legend, new_figure

_MAX_NAMED_BUSES, _MAX_NAMED_SWITCHES = 70, 25
_MAX_NAME_LENGTH = 28
_OPEN, _NEWLY_CLOSED, _CLOSED = "#c0392b", "#1e8449", "0.45"


def network_figure(problem: Problem, result: Configuration) -> Figure:
    places = _places(problem.graph, problem.start)
    figure = Figure((12, 5.5), layout="constrained")
    for axes, title, opened in zip(
        figure.subplots(1, 2), ("Before", "After"), (problem.start, result)
    ):
        _draw(axes, problem.graph, places, set(opened), set(problem.start))
        axes.set_title(title)
    figure.legend(
        *axes.get_legend_handles_labels(), loc="outside lower center", ncols=4, frameon=False
    )
    return figure


def voltage_figure(problem: Problem, profiles: dict[str, np.ndarray]) -> Figure:
    """Each profile is buses × channels; the lowest channel is drawn."""
    figure, axes = new_figure()
    buses = problem.graph.network.buses
    for label, voltages in profiles.items():
        colour = "C0" if label == "after" else "0.6"
        lowest = np.fmin.reduce(voltages, axis=1)
        size = 4 if len(buses) <= 500 else 1
        axes.plot(
            lowest, "o", markersize=size, color=colour, label=label, rasterized=len(buses) > 2000
        )
    for limit in filter(np.isfinite, problem.bounds[:2]):
        axes.axhline(limit, color=_OPEN, linestyle=":", linewidth=1)
    shown = np.unique(np.linspace(0, len(buses) - 1, 36).round().astype(int))
    axes.set_xticks(shown, [_short(buses[bus].name) for bus in shown], rotation=90, fontsize=7)
    axes.set(xlabel="bus", ylabel="lowest voltage (pu)")
    add_legend(axes)
    return figure


def _draw(axes: Axes, graph: Graph, places: np.ndarray, opened: set[int], ties: set[int]) -> None:
    network, newly_closed = graph.network, ties - opened
    firsts = (network.branches[link.branches[0]] for link in graph.links)
    ends = np.array([places[[branch.from_bus, branch.to_bus]] for branch in firsts])
    along = np.linspace(0, 1, 9)[:, None]
    segments = [tail + along * (head - tail) for tail, head in ends]
    # Ties are bowed, since a straight one may lie on top of the lines that it spans.
    extent = np.nanmax(places, axis=0) - np.nanmin(places, axis=0)
    extent[extent == 0] = 1
    for tie in ties:
        x, y = (ends[tie, 1] - ends[tie, 0]) / extent
        segments[tie] += 0.8 * along * (1 - along) * np.array([-y, x]) * extent
    closed = set(range(len(graph.links))) - opened - newly_closed
    for links, label, colour, style, width in (
        (closed, "closed", _CLOSED, "-", 1.0),
        (newly_closed, "newly closed", _NEWLY_CLOSED, "-", 1.8),
        (opened, "open", _OPEN, ":", 1.5),
    ):
        lines = [segments[link] for link in sorted(links)]
        axes.add_collection(
            LineCollection(lines, colors=colour, linestyles=style, linewidths=width, label=label)
        )
        for link in links if label != "closed" else ():
            x, y = segments[link][len(along) // 2]
            if len(links) > _MAX_NAMED_SWITCHES:
                axes.plot(x, y, "x" if label == "open" else "o", color=colour, markersize=4)
                continue
            box = {"boxstyle": "round,pad=0.15", "facecolor": "white", "edgecolor": colour}
            name = _short(graph.first_id(link))
            axes.text(
                x, y, name, color=colour, fontsize=7, ha="center", va="center", bbox=box, zorder=5
            )
    drawn = list(graph.node_of_bus)
    if len(drawn) <= _MAX_NAMED_BUSES:
        axes.plot(*places[drawn].T, "o", color="0.2", markersize=2.5)
        for bus in drawn:
            name, place = _short(network.buses[bus].name), tuple(places[bus])
            axes.annotate(
                name,
                place,
                (0, 4),
                textcoords="offset points",
                fontsize=6,
                color="0.35",
                ha="center",
            )
    axes.plot(*places[list(network.sources)].T, "s", color="black", markersize=7, label="source")
    axes.autoscale_view()
    axes.set_axis_off()


def _places(graph: Graph, start: Configuration) -> np.ndarray:
    """Use the file's coordinates if it has most; otherwise lay the start out as a tree."""
    network, tree = graph.network, Tree(graph, start)
    bus_of = {node: bus for bus, node in graph.node_of_bus.items()}
    children: dict[int, list[int]] = {bus: [] for bus in graph.node_of_bus}
    for node in tree.order[1:]:
        branch = network.branches[graph.links[tree.parent_link[node]].branches[0]]
        children[branch.from_bus + branch.to_bus - bus_of[node]].append(bus_of[node])
    downwards = [*network.sources, *(bus_of[node] for node in tree.order if node != ROOT)]
    places = np.array([bus.position or (np.nan, np.nan) for bus in network.buses])
    known = np.isfinite(places[:, 0])
    if known.sum() > 0.4 * len(downwards):
        for bus in reversed(downwards):
            if np.isnan(places[bus, 0]) and (
                near := [c for c in children[bus] if np.isfinite(places[c, 0])]
            ):
                places[bus] = places[near[0]]
        for bus in downwards:
            for child in children[bus]:
                places[child] = places[bus] if np.isnan(places[child, 0]) else places[child]
        return places
    reach = dict.fromkeys(downwards, 0)
    for bus in reversed(downwards):
        reach[bus] = 1 + max((reach[child] for child in children[bus]), default=0)
    row, waiting = 0, [(source, 0) for source in reversed(network.sources)]
    while waiting:
        bus, depth = waiting.pop()
        places[bus] = depth, -row
        row += not children[bus]
        # The longest branch runs straight on.
        waiting += ((child, depth + 1) for child in sorted(children[bus], key=reach.__getitem__))
    return places


def _short(name: str) -> str:
    return name if len(name) <= _MAX_NAME_LENGTH else name[: _MAX_NAME_LENGTH - 1] + "…"
