"""After an outage that cannot be wholly restored within the limits: leave off as little as can be.

The estimate anneals over what is on and how it is fed, and an AC solve judges each outcome. Each
solve also renews the currents of the buses that it supplies, so the estimate is exact nearby.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from dnrlang.estimate.one_pass import Estimator
from dnrlang.estimate.supply import Demand, anneal_supply
from dnrlang.network.links import LinkArrays
from dnrlang.network.radial import spanning_configuration
from dnrlang.network.topology import Configuration, Tree, exchanged
from dnrlang.powerflow.flow import Flow
from dnrlang.problem.solution import Solution
from dnrlang.searches.context import SearchContext, StopReason

_PATIENCE, _MOST_ROUNDS = 8, 60
_MOST_MOVES, _NODE_VISITS = 20_000, 3e7
# Breaking a limit by 0.001 pu costs as much as leaving off this share of all load.
_SHARE_OF_LOAD_PER_MILLI_PU = 0.03
# Without a limit, a voltage floor stands in for convergence; it rises while solves fail.
_FIRST_FLOOR_PU, _FLOOR_STEP_PU = 0.5, 0.04
_MARGIN_STEP_PU = 2e-4
# The last check solves 200 neighbours, or 30,000 divided by the number of buses if that is less.
_NEIGHBOURS, _NEIGHBOUR_BUSES = 200, 30_000


def shed(context: SearchContext) -> StopReason:
    solutions, problem = context.solutions, context.problem
    before = solutions.evaluator.intact.flow(())  # tells what the buses that are now off draw
    solutions.get(problem.origin)
    if problem.graph.node_count > 1 and (supply := _Supply.of(context, before)):
        failures = 0
        for _ in range(_MOST_ROUNDS):
            failures = 0 if supply.improves() else failures + 1
            if failures >= _PATIENCE:
                break
    most = min(_NEIGHBOURS, 1 + _NEIGHBOUR_BUSES // problem.graph.node_count)
    while solutions.best:
        untried = (
            c for c in _neighbours(context, solutions.best.configuration) if c not in solutions
        )
        if not any(solutions.improves(c) for c, _ in zip(untried, range(most))):
            break
    return StopReason.NO_IMPROVEMENT if solutions.best else StopReason.INITIALIZATION_FAILED


class _Supply:
    def __init__(self, context: SearchContext, anchor: Solution, before: Flow) -> None:
        self._context, self._generator = context, context.generator()
        problem, graph = context.problem, context.problem.graph
        self._links = LinkArrays(graph)
        self._floor_pu, self._margin_pu = _FIRST_FLOOR_PU, 0.0
        # With a band of exactly 0, the model's drops are the voltages at no load.
        limits = problem.limits._replace(min_voltage_pu=0.0, max_voltage_pu=0.0)
        self._banded = replace(problem, limits=limits)
        self._model = Estimator(self._banded, self._links, anchor).model
        self._load_kw = np.zeros(graph.node_count)
        self._drawn_kva = np.zeros_like(self._model.drawn_kva)
        by_bus = _drawn_by_bus(context, before, self._drawn_kva.shape[1])
        for bus, node in graph.node_of_bus.items():
            self._load_kw[node] += max(0.0, graph.network.buses[bus].load_kw)
            self._drawn_kva[node] = by_bus[bus]
        self._no_load_pu = np.full(self._drawn_kva.shape, np.nanmax(self._model.most_drop_pu[0]))
        self._learn(anchor)

    @classmethod
    def of(cls, context: SearchContext, before: Flow) -> "_Supply | None":
        """Return None if nothing has been solved, or the oracle gives no currents."""
        best = context.solutions.best
        anchor = best and context.solutions.with_arrays(best)
        if anchor is None or anchor.flow.currents_kva is None or anchor.flow.voltages_pu is None:
            return None
        return cls(context, anchor, before)

    def improves(self) -> bool:
        solutions = self._context.solutions
        candidate = self._anneal()
        is_new = candidate not in solutions
        improved = solutions.improves(candidate)
        if (solution := solutions.get(candidate)) is None:
            self._floor_pu += _FLOOR_STEP_PU * self._context.problem.allows(candidate)
            return False
        self._learn(solutions.with_arrays(solution))
        is_stuck = solution.violation_pu > 0 and not is_new
        self._margin_pu = 2 * self._margin_pu + _MARGIN_STEP_PU if is_stuck else 0.0
        return improved

    def _learn(self, solution: Solution) -> None:
        model = Estimator(self._banded, self._links, solution).model
        on = Tree(self._banded.graph, solution.configuration).order
        self._drawn_kva[on], self._no_load_pu[on] = model.drawn_kva[on], model.most_drop_pu[on]

    def _anneal(self) -> Configuration:
        context, problem = self._context, self._context.problem
        graph, limits, here = problem.graph, problem.limits, context.incumbent
        links = np.arange(len(graph.links))
        demand = Demand(
            self._load_kw,
            self._drawn_kva,
            self._no_load_pu - limits.max_voltage_pu + self._margin_pu,
            self._no_load_pu - max(limits.min_voltage_pu, self._floor_pu) - self._margin_pu,
            np.isin(links, list(problem.movable)),
            np.isin(links, problem.origin),
            np.array([float(len(link.branches)) for link in graph.links]),
            float(limits.operations),
        )
        total_kw = float(self._load_kw.sum()) or 1.0
        model = self._model._replace(
            penalty_kw_per_pu=1e3 * _SHARE_OF_LOAD_PER_MILLI_PU * total_kw,
            rating_kva=self._model.rating_kva * (1 - 10 * self._margin_pu),
        )
        moves = min(_MOST_MOVES, 100 + int(_NODE_VISITS / self._drawn_kva.size))
        context.estimates += moves
        section_kw = total_kw / max(1, len(problem.movable))
        tree_open, on = anneal_supply(
            model,
            demand,
            np.array(spanning_configuration(graph, sorted(links, key=here.__contains__)), np.int64),
            np.array(Tree(graph, here).parent) >= 0,
            np.geomspace(self._generator.choice([0.5, 2.0]), 0.02, moves) * section_kw,
            int(self._generator.integers(2**32)),
        )
        borders = (k for k, (_, tail, head) in enumerate(graph.links) if on[tail] != on[head])
        return _tidied(context, {*tree_open.tolist(), *borders})


def _drawn_by_bus(context: SearchContext, before: Flow, channels: int) -> np.ndarray:
    network, levels = context.problem.graph.network, context.problem.levels
    if before.currents_kva is None:  # then the loads as given must do, shared among the phases
        scales = np.repeat([level.scale for level in levels], channels // len(levels))
        return np.outer([bus.load_kw / network.phase_count for bus in network.buses], scales + 0j)
    drawn = np.zeros((len(network.buses), channels), dtype=complex)
    np.add.at(drawn, [branch.to_bus for branch in network.branches], before.currents_kva)
    np.subtract.at(drawn, [branch.from_bus for branch in network.branches], before.currents_kva)
    drawn[np.abs(drawn) < 1e-6 * np.abs(before.currents_kva).max()] = 0
    return drawn


def _tidied(context: SearchContext, opened: set[int]) -> Configuration:
    """Leave the switches within what is off as they stand."""
    graph, origin = context.problem.graph, set(context.problem.origin)
    parent = Tree(graph, opened).parent
    off = {
        k for k, (_, tail, head) in enumerate(graph.links) if parent[tail] < 0 and parent[head] < 0
    }
    return tuple(sorted(opened - off | origin & off))


def _neighbours(context: SearchContext, here: Configuration) -> Iterator[Configuration]:
    """Yield what picks up one more section, then each exchange, then what drops one section."""
    graph, movable = context.problem.graph, context.problem.movable
    tree = Tree(graph, here)
    live_ends = [
        (tree.parent[tail] >= 0) + (tree.parent[head] >= 0) for _, tail, head in graph.links
    ]
    beyond = {*here, *(link for link in movable if live_ends[link] == 0)}
    for link in (link for link in here if live_ends[link] == 1 and link in movable):
        yield _tidied(context, beyond - {link})
    for tie in (link for link in here if live_ends[link] == 2 and link in movable):
        yield from (exchanged(here, tie, link) for link in tree.path(tie) if link in movable)
    if (solution := context.solutions.get(here)) is None or solution.violation_pu:
        feeding = (tree.parent_link[node] for node in reversed(tree.order[1:]))
        yield from (_tidied(context, {*here, link}) for link in feeding if link in movable)
