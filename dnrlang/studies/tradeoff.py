"""The front of least loss against the number of operations, or against the lowest voltage."""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from itertools import chain
from typing import Literal

from dnrlang.grid.flow import Flow, finite
from dnrlang.grid.topology import Configuration, Tree
from dnrlang.problem.problem import Bounds, Problem
from dnrlang.problem.solutions import LOSS_DIGITS, Label, Labels
from dnrlang.problem.time_series import WholeTime
from dnrlang.searches.anneal import anneal
from dnrlang.searches.context import Session
from dnrlang.searches.descent import descent

Axis = Literal["operations", "voltage"]

# Each point's search starts from its neighbour's result, so it can be short.
_SWEEPS, _PATIENCE = 600, 3
# Voltages that differ by less are one voltage. After some points, the steps double.
_VOLTAGE_DIGITS, _FINE_POINTS = 5, 10


def explore(session: Session, axis: Axis) -> None:
    """Search again within ever other limits. All the power flows go into the session's labels."""
    best = session.labels.best
    if best is None or best.flow.currents_kva is None:
        return
    if Tree(session.problem.graph, best.configuration).unreached:
        return
    narrower = _more_operations if axis == "operations" else _higher_voltages
    # The spec's own limits come first, since its search may have stopped short of the front's end.
    for bounds in chain([session.problem.bounds], narrower(session)):
        problem = replace(session.problem, bounds=bounds)
        labels = session.labels.within(problem)
        allowed = (x for x in _peers(session.labels) if problem.allows(x.configuration))
        first = min(allowed, key=lambda x: (bounds.violation_pu(x.flow), x.merit), default=None)
        if first and labels.get(first.configuration) and problem.ties(first.configuration):
            inner = replace(session, problem=problem, labels=labels, last_label=math.inf)
            descent(inner)
            anneal(inner, sweeps=_SWEEPS, patience=_PATIENCE)
            session.estimates = inner.estimates


def _more_operations(session: Session) -> Iterator[Bounds]:
    problem = session.problem
    is_even = all(len(problem.graph.links[link].branches) == 1 for link in problem.movable)
    most = problem.operations(problem.start) + (2 if problem.isolated is None else 0)
    while most < problem.operations(session.incumbent):
        yield problem.bounds._replace(operations=most)
        most += 2 if is_even else 1


def _higher_voltages(session: Session) -> Iterator[Bounds]:
    floor_pu, number = -math.inf, 0
    while reached := [
        x for x in front(session.labels, "voltage") if x.flow.min_voltage_pu >= floor_pu
    ]:
        step_pu = 10**-_VOLTAGE_DIGITS * 2 ** max(0, (number := number + 1) - _FINE_POINTS)
        floor_pu = reached[-1].flow.min_voltage_pu + step_pu
        yield session.problem.bounds._replace(min_voltage_pu=floor_pu)


def front(labels: Labels, axis: Axis) -> list[Label]:
    """Return the labels within the limits that no other dominates, with their loss falling."""
    return _undominated((x for x in _peers(labels) if not x.violation_pu), labels.problem, axis)


def front_over_whole_time(
    labels: Labels, axis: Axis, solve: Callable[[Configuration, Flow], WholeTime]
) -> list[Label]:
    """Return the front with the figures of all a profile's steps, of which a search sees few."""
    solved = ((x, solve(x.configuration, x.flow)) for x in front(labels, axis))
    kept = (x._replace(flow=own.flow) for x, own in solved if not (own.breaches or own.failure))
    return _undominated(kept, labels.problem, axis)


def _undominated(usable: Iterable[Label], problem: Problem, axis: Axis) -> list[Label]:
    def cost(label: Label) -> float:
        if axis == "operations":
            return problem.operations(label.configuration)
        return -round(finite(label.flow.min_voltage_pu) or 0.0, _VOLTAGE_DIGITS + 1)

    kept: list[Label] = []
    for label in sorted(usable, key=lambda label: (cost(label), label.rank_key)):
        if not kept or label.flow.loss_kw < kept[-1].flow.loss_kw - 10**-LOSS_DIGITS:
            kept.append(label)
    return kept


def _peers(labels: Labels) -> Iterator[Label]:
    """Yield those that serve the load that the best one serves."""
    return (x for x in labels if labels.best and x.unserved_kw == labels.best.unserved_kw)
