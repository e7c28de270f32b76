"""The front of least loss against the number of operations, or against the lowest voltage."""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from itertools import chain
from typing import Literal

from dnrlang.grid.flow import Flow, finite
from dnrlang.grid.topology import Configuration, Tree
from dnrlang.problem.problem import OperatingLimits, Problem
from dnrlang.problem.solutions import LOSS_DIGITS, Solution, SolutionCache
from dnrlang.problem.time_series import TimeSeriesResult
from dnrlang.searches.anneal import anneal
from dnrlang.searches.context import SearchContext
from dnrlang.searches.descent import descent

Axis = Literal["operations", "voltage"]

# Each point's search starts from its neighbour's result, so it can be short.
_SWEEPS, _PATIENCE = 600, 3
# Voltages that differ by less are one voltage. After some points, the steps double.
_VOLTAGE_DIGITS, _FINE_POINTS = 5, 10


def explore(context: SearchContext, axis: Axis) -> None:
    """Search again within ever other limits. All the power flows go into the session's labels."""
    best = context.solutions.best
    if best is None or best.flow.currents_kva is None:
        return
    if Tree(context.problem.graph, best.configuration).unreached:
        return
    narrower = _more_operations if axis == "operations" else _higher_voltages
    # The spec's own limits come first, since its search may have stopped short of the front's end.
    for limits in chain([context.problem.limits], narrower(context)):
        problem = replace(context.problem, limits=limits)
        solutions = context.solutions.within(problem)
        allowed = (x for x in _peers(context.solutions) if problem.allows(x.configuration))
        first = min(allowed, key=lambda x: (limits.violation_pu(x.flow), x.rank), default=None)
        if first and solutions.get(first.configuration) and problem.ties(first.configuration):
            inner = replace(context, problem=problem, solutions=solutions, last_label=math.inf)
            descent(inner)
            anneal(inner, sweeps=_SWEEPS, patience=_PATIENCE)
            context.estimates = inner.estimates


def _more_operations(context: SearchContext) -> Iterator[OperatingLimits]:
    problem = context.problem
    is_even = all(len(problem.graph.links[link].branches) == 1 for link in problem.movable)
    most = problem.operations(problem.start) + (2 if problem.isolated is None else 0)
    while most < problem.operations(context.incumbent):
        yield problem.limits._replace(operations=most)
        most += 2 if is_even else 1


def _higher_voltages(context: SearchContext) -> Iterator[OperatingLimits]:
    floor_pu, number = -math.inf, 0
    while reached := [
        x for x in front(context.solutions, "voltage") if x.flow.min_voltage_pu >= floor_pu
    ]:
        step_pu = 10**-_VOLTAGE_DIGITS * 2 ** max(0, (number := number + 1) - _FINE_POINTS)
        floor_pu = reached[-1].flow.min_voltage_pu + step_pu
        yield context.problem.limits._replace(min_voltage_pu=floor_pu)


def front(solutions: SolutionCache, axis: Axis) -> list[Solution]:
    """Return the labels within the limits that no other dominates, with their loss falling."""
    return _undominated(
        (x for x in _peers(solutions) if not x.violation_pu), solutions.problem, axis
    )


def front_over_time_series(
    solutions: SolutionCache, axis: Axis, solve: Callable[[Configuration, Flow], TimeSeriesResult]
) -> list[Solution]:
    """Return the front with the figures of all a profile's steps, of which a search sees few."""
    solved = ((x, solve(x.configuration, x.flow)) for x in front(solutions, axis))
    kept = (x._replace(flow=own.flow) for x, own in solved if not (own.breaches or own.failure))
    return _undominated(kept, solutions.problem, axis)


def _undominated(usable: Iterable[Solution], problem: Problem, axis: Axis) -> list[Solution]:
    def cost(solution: Solution) -> float:
        if axis == "operations":
            return problem.operations(solution.configuration)
        return -round(finite(solution.flow.min_voltage_pu) or 0.0, _VOLTAGE_DIGITS + 1)

    kept: list[Solution] = []
    for solution in sorted(usable, key=lambda solution: (cost(solution), solution.rank_key)):
        if not kept or solution.flow.loss_kw < kept[-1].flow.loss_kw - 10**-LOSS_DIGITS:
            kept.append(solution)
    return kept


def _peers(solutions: SolutionCache) -> Iterator[Solution]:
    """Yield those that serve the load that the best one serves."""
    return (x for x in solutions if solutions.best and x.unserved_kw == solutions.best.unserved_kw)
