"""After an outage that cannot be wholly restored within the limits: leave off as little as can be.

The estimate anneals over what is on and how it is fed, and an AC solve judges each outcome. Each
solve also renews the currents of the buses that it supplies, so the estimate is exact nearby.
"""

from collections.abc import Iterator

import numpy as np

from dnrlang.estimate.outage import OutageEstimate
from dnrlang.estimate.supply import Demand, anneal_supply
from dnrlang.measures.loss import OPERATIONS
from dnrlang.network.radial import spanning_configuration
from dnrlang.network.topology import Configuration, exchanged
from dnrlang.problem.limits import Envelope
from dnrlang.searches.blind import any_improves
from dnrlang.searches.context import SearchContext
from dnrlang.studies.fewest_operations import LARGE_NODES

_PATIENCE, _PATIENCE_NODES, _MOST_ROUNDS = 8, 5000, 60
_MOST_MOVES, _NODE_VISITS = 20_000, 3e7
# Breaking a limit by 0.001 pu costs as much as leaving off this share of all load.
_SHARE_OF_LOAD_PER_MILLI_PU = 0.03
# Without a limit, a voltage floor stands in for convergence; it rises while solves fail.
_FIRST_FLOOR_PU, _FLOOR_STEP_PU = 0.5, 0.04
_MARGIN_STEP_PU, _LARGE_MARGIN_STEP_PU = 2e-4, 3e-3
_SECTIONS_PER_OPERATION = 0.1  # the load that weighs as much while it anneals
# The last check solves 200 neighbours, or 30,000 divided by the number of buses if that is less.
_NEIGHBOURS, _NEIGHBOUR_BUSES = 200, 30_000
_PICKUP_BUSES = 1000


def shed(context: SearchContext, estimate: OutageEstimate) -> bool:
    """Tell whether it improved on the best."""
    solutions, problem, before = context.solutions, context.problem, context.solutions.best
    solutions.get(problem.origin)
    if problem.movable and solutions.best and estimate.learn(solutions.with_arrays(solutions.best)):
        supply, failures = _Supply(context, estimate), 0
        patience = min(_PATIENCE, 5 + _PATIENCE_NODES // problem.graph.node_count)
        for _ in range(_MOST_ROUNDS):
            failures = 0 if supply.improves() else failures + 1
            if failures >= patience:
                break
    improve_locally(context)
    return solutions.best is not before


def improve_locally(context: SearchContext) -> None:
    most = min(_NEIGHBOURS, 1 + _NEIGHBOUR_BUSES // context.problem.graph.node_count)
    for _ in range(2 * most if context.solutions.best else 0):
        if not any_improves(context, _neighbours(context, context.incumbent), most):
            break


class _Supply:
    def __init__(self, context: SearchContext, estimate: OutageEstimate) -> None:
        self._context, self._generator, self._estimate = context, context.generator(), estimate
        self._floor_pu, self._margin_pu = _FIRST_FLOOR_PU, 0.0

    def improves(self) -> bool:
        solutions = self._context.solutions
        candidate = self._anneal()
        is_new = candidate not in solutions
        before = solutions.best
        improved = solutions.improves(candidate)
        if (solution := solutions.get(candidate)) is None:
            self._floor_pu += _FLOOR_STEP_PU * self._context.problem.allows(candidate)
            return False
        self._estimate.learn(solutions.with_arrays(solution))
        if self._context.problem.graph.node_count > LARGE_NODES:  # too few rounds to close in
            self._margin_pu += _LARGE_MARGIN_STEP_PU * solution.is_infeasible
        else:
            is_stuck = solution.is_infeasible and not is_new
            self._margin_pu = 2 * self._margin_pu + _MARGIN_STEP_PU if is_stuck else 0.0
        if self._context.problem.objective is OPERATIONS:  # then `improve_locally` does the rest
            return improved and (before is None or solution.rank[:2] < before.rank[:2])
        return improved

    def _anneal(self) -> Configuration:
        context, problem, estimate = self._context, self._context.problem, self._estimate
        graph, here, margin_pu = problem.graph, context.incumbent, self._margin_pu
        low_pu, high_pu, percent = context.solutions.evaluator.shedding_limits
        low_pu = np.maximum(low_pu, self._floor_pu) + margin_pu
        limits = Envelope(low_pu, high_pu - margin_pu, percent * (1 - 10 * margin_pu))
        total_kw, reduction = float(estimate.load_kw.sum()) or 1.0, estimate.reduction
        penalty_kw_per_pu = 1e3 * _SHARE_OF_LOAD_PER_MILLI_PU * total_kw
        model = estimate.within(limits)._replace(penalty_kw_per_pu=penalty_kw_per_pu)
        section_kw, region = total_kw / max(1, len(problem.movable)), reduction.region
        demand = Demand(
            estimate.load_kw,
            reduction.mask(problem.movable),
            float(problem.limits.operations),
            _SECTIONS_PER_OPERATION * section_kw * (problem.objective is OPERATIONS),
        )
        moves = min(_MOST_MOVES, 100 + int(_NODE_VISITS / model.drawn_kva.size))
        context.estimates += moves
        spanning = spanning_configuration(
            graph, sorted(region.links.tolist(), key=here.__contains__)
        )
        tree_open, on = anneal_supply(
            model,
            demand,
            np.flatnonzero(reduction.mask(spanning)),
            np.array(problem.tree(here).parent)[region.nodes] >= 0,
            np.geomspace(self._generator.choice([0.5, 2.0]), 0.02, moves) * section_kw,
            int(self._generator.integers(2**32)),
        )
        borders = region.links[on[region.tail] != on[region.head]]
        return _tidied(context, {*region.links[tree_open].tolist(), *borders.tolist()})


def pickups(context: SearchContext, here: Configuration) -> list[Configuration]:
    """Return it with each further section, the lightest first and those without load last."""
    problem, graph, parent = (
        context.problem,
        context.problem.graph,
        context.problem.tree(here).parent,
    )
    live_ends = {k: sum(parent[end] >= 0 for end in graph.links[k][1:]) for k in problem.movable}
    beyond = {*here, *(link for link in problem.movable if live_ends[link] == 0)}
    states = [_tidied(context, beyond - {link}) for link in here if live_ends.get(link) == 1]
    off_kw = {each: sum(problem.unserved_kw(each).values()) for each in (here, *states)}
    return sorted(states, key=lambda each: (off_kw[each] == off_kw[here], -off_kw[each]))


def _tidied(context: SearchContext, opened: set[int]) -> Configuration:
    """Leave the switches within what is off as they stand."""
    graph, origin = context.problem.graph, set(context.problem.origin)
    parent = context.problem.tree(tuple(sorted(opened))).parent
    off = {k for k in opened | origin if max(parent[end] for end in graph.links[k][1:]) < 0}
    return tuple(sorted(opened - off | origin & off))


def _neighbours(context: SearchContext, here: Configuration) -> Iterator[Configuration]:
    """Yield what picks up one more section, then each exchange, then what drops one section."""
    graph, movable = context.problem.graph, context.problem.movable
    tree = context.problem.tree(here)
    # Where operations count, only an exchange that takes two of them back can help.
    origin, counts = set(context.problem.origin), context.problem.objective is OPERATIONS
    if most := _PICKUP_BUSES // graph.node_count if counts else len(movable):
        yield from pickups(context, here)[:most]
    openable, kept_open = (origin, origin) if counts else (movable, set())
    for tie in (
        k for k in here if k in movable and min(tree.parent[n] for n in graph.links[k][1:]) >= 0
    ):
        yield from (
            exchanged(here, tie, link)
            for link in tree.path(tie)
            if link in openable and tie not in kept_open
        )
    if (solution := context.solutions.get(here)) is None or solution.is_infeasible:
        feeding = (tree.parent_link[node] for node in reversed(tree.order[1:]))
        yield from (_tidied(context, {*here, link}) for link in feeding if link in movable)
