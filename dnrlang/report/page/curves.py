"""The objective and its rank against solves, where the last round's shots fell, and the front."""

import math
import textwrap
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, NullFormatter

from dnrlang.measures.loss import LOSS, OPERATIONS
from dnrlang.measures.measure import Measure
from dnrlang.network.topology import Tree
from dnrlang.plan.model import Point
from dnrlang.problem.problem import Problem
from dnrlang.quantum.decoder import Encoding
from dnrlang.quantum.register import Register
from dnrlang.report.figures import add_legend, new_figure
from dnrlang.report.page.landscape import TOP_RANKS, Landscape, without_noise
from dnrlang.report.page.references import best_known_kw, has_limits
from dnrlang.report.text import printable_bound_kw
from dnrlang.results.run import RunResult, best_of
from dnrlang.store.history import best_objective, solve_steps
from dnrlang.store.records import CircuitRecord

_TOP_K = (1, 5, 10, 25, 50, TOP_RANKS)
_PLAIN = "{x:,.0f}"
_MAX_BOUNDARIES, _MAX_NUMBERED_POINTS = 60, 25
_MAX_BANDS = 4  # more would hide one another


class Group(NamedTuple):
    """Finished runs that differ only in their seed."""

    label: str
    point: Point
    problem: Problem
    runs: list[RunResult]
    window_starts: list[int]  # of the first run, in solves
    last_circuits: list[CircuitRecord]
    landscape: Landscape | None
    has_own_oracle: bool


def loss_figure(groups: list[Group]) -> Figure:
    """Draw the objective, which all the groups share."""
    objective, currency = groups[0].point.settings.objective, groups[0].runs[0].currency
    figure, axes = _against_solves(groups, lambda _, values: without_noise(values))
    axes.set_ylabel(f"best {_with_unit(objective, currency)}")
    axes.ticklabel_format(axis="y", useOffset=False)
    lines: dict[tuple[str, str], tuple[float, list[int]]] = {}
    for index, group in enumerate(groups):
        for name, value in _references(group):
            lines.setdefault((name, objective.text(value, currency)), (value, []))[1].append(index)
    for (name, text), (value, owners) in lines.items():
        # A line that holds for some groups only says for which.
        whose = ", ".join(groups[index].label for index in owners[:2]) + ", …" * (len(owners) > 2)
        is_shared = len(owners) == len(groups)
        axes.axhline(
            value,
            color="0.2" if is_shared else _style(owners[0])["color"],
            linestyle="-." if name == "lower bound" else "--",
            linewidth=0.9,
            zorder=1.9,
            label=f"{name}: {text}" + f" ({whose})" * (not is_shared),
        )
    axes.autoscale(axis="y")
    _legend_below(figure, axes)
    return figure


def front_figure(groups: list[Group]) -> Figure:
    """Draw the front of each group's best run. All have the same objective and `tradeoff`."""
    figure, axes = new_figure()
    settings, currency = groups[0].point.settings, groups[0].runs[0].currency
    axis, objective = settings.axis or OPERATIONS, groups[0].runs[0].objective_measure
    for index, group in enumerate(groups):
        front = best_of([run for run in group.runs if run.front]).front
        values = [dict(point) | point.measures for point in front]
        spots = np.array([(x.get(axis.key), x.get(objective.key)) for x in values], dtype=float)
        # A point is to be had at any worse value of the other measure too.
        axes.step(
            *spots[spots[:, 0].argsort()].T,
            "o-",
            where="pre" if axis.is_maximized else "post",
            color=f"C{index}",
            markersize=4,
            linewidth=1,
            label=group.label,
        )
        if len(groups) == 1 and len(front) <= _MAX_NUMBERED_POINTS:
            for number, spot in enumerate(spots, 1):
                axes.annotate(str(number), tuple(spot), (4, 4), textcoords="offset points", size=8)
    if axis is OPERATIONS:
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.ticklabel_format(useOffset=False)
    axes.set(xlabel=_with_unit(axis, currency), ylabel=f"best {_with_unit(objective, currency)}")
    if len(groups) > 1:
        add_legend(axes)
    return figure


def rank_figure(groups: list[Group]) -> Figure:
    def ranks(group: Group, values: np.ndarray) -> np.ndarray:
        assert group.landscape is not None
        return group.landscape.ranks(values)

    figure, axes = _against_solves(groups, ranks)
    axes.set(ylabel="rank of the best (1 is the optimum)", yscale="log")
    axes.yaxis.set_major_formatter(_PLAIN)
    axes.yaxis.set_minor_formatter(NullFormatter())
    axes.axhline(1, color="0.3", linestyle=":", linewidth=1)
    _legend_below(figure, axes)
    return figure


def mass_figure(groups: list[Group]) -> Figure:
    figure, axes = new_figure()
    places = np.arange(len(_TOP_K))
    for index, group in enumerate(groups):
        masses = np.array([top_mass_percent(group, circuit) for circuit in group.last_circuits])
        low, median, high = np.percentile(masses, [25, 50, 75], axis=0)
        axes.plot(places, median, marker="o", markersize=3, label=group.label, **_style(index))
        if len(groups) <= _MAX_BANDS:
            axes.fill_between(places, low, high, color=f"C{index}", alpha=0.2, linewidth=0)
    axes.set_xticks(places, map(str, _TOP_K))
    axes.set(xlabel="k", ylabel="last round's shots in the top k (%)", ylim=(0, None))
    _legend_below(figure, axes)
    return figure


def top_mass_percent(group: Group, circuit: CircuitRecord) -> list[float]:
    assert group.landscape is not None
    graph = group.problem.graph
    base = graph.links_of(circuit["base"])
    ties = tuple(map(graph.link_of, circuit["ties"]))
    register = Register(ties, tuple(circuit["widths"]), is_tight=True)
    encoding = Encoding(Tree(graph, base), base, register, group.problem.movable)
    rows = encoding.decode(encoding.actions(np.array(circuit["codes"])))
    ranks = np.array([group.landscape.top_rank(encoding.region.configuration(row)) for row in rows])
    return [100 * float(np.average(ranks <= k, weights=circuit["counts"])) for k in _TOP_K]


def _with_unit(measure: Measure, currency: str) -> str:
    unit = measure.unit.format(currency=currency)
    return measure.title + f" ({unit})" * bool(unit)


def _style(index: int) -> dict[str, Any]:
    """There are ten colours, and each further ten lines have dashes of their own."""
    return {"color": f"C{index % 10}", "linestyle": ("-", "--", ":", "-.")[index // 10 % 4]}


def _legend_below(figure: Figure, axes: Axes) -> None:
    """The figure grows by the legend's height, so that the plot keeps its size."""
    handles, labels = axes.get_legend_handles_labels()
    labels = [textwrap.shorten(label, 110, placeholder="…") for label in labels]
    columns = max(1, min(3, 118 // (6 + max(map(len, labels)))))
    figure.set_figheight(figure.get_figheight() + 0.17 * math.ceil(len(labels) / columns))
    figure.legend(
        handles, labels, loc="outside lower left", ncols=columns, frameon=False, fontsize=8
    )


def _references(group: Group) -> Iterator[tuple[str, float]]:
    bounds = [run.lower_bound_kw for run in group.runs if run.lower_bound_kw is not None]
    if bounds and group.point.settings.objective is LOSS:
        yield "lower bound", printable_bound_kw(max(bounds))
    if not group.has_own_oracle and (known_kw := best_known_kw(group.point)) is not None:
        yield "best known", known_kw
    elif group.landscape:
        yield "optimum" + " without the limits" * has_limits(group.point), group.landscape.optimum


def _against_solves(
    groups: list[Group], measure: Callable[[Group, np.ndarray], np.ndarray]
) -> tuple[Figure, Axes]:
    figure, axes = new_figure()
    lengths = []
    for index, group in enumerate(groups):
        steps = solve_steps(group.runs, most=2)
        curves = np.array([measure(group, best_objective(run, steps)) for run in group.runs])
        low, median, high = np.percentile(curves, [25, 50, 75], axis=0)
        has_band = len(curves) > 1 and len(groups) <= _MAX_BANDS
        label = group.label + f": median and quartiles of {len(curves)}" * has_band
        ending: dict[str, Any] = {"marker": "o", "markevery": [-1], "markersize": 3}
        axes.step(steps, median, where="post", label=label, **ending, **_style(index))
        if has_band:
            axes.fill_between(steps, low, high, step="post", color=f"C{index}", alpha=0.2, lw=0)
        lengths.append(steps[-1])
    boundaries = sorted(set(groups[0].window_starts[1:]))
    if 0 < len(boundaries) <= _MAX_BOUNDARIES:
        label = f"window boundaries ({groups[0].label}, seed {groups[0].runs[0].seed})"
        axes.vlines(
            boundaries,
            0,
            1,
            "0.6",
            ":",
            label=label,
            transform=axes.get_xaxis_transform(),
            linewidth=0.8,
        )
    axes.set_xlabel("AC power flows")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    if max(lengths) > 10 * min(lengths):
        axes.set_xscale("log")
        axes.xaxis.set_major_formatter(_PLAIN)
        axes.xaxis.set_minor_formatter(NullFormatter())
    return figure, axes
