"""The front of least loss against the number of operations, or against the lowest voltage."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from itertools import chain
from typing import TYPE_CHECKING, Literal

from dnrlang.diagnostics.wording import figure
from dnrlang.powerflow.flow import finite
from dnrlang.problem.limits import OperatingLimits
from dnrlang.problem.problem import Problem
from dnrlang.problem.solution import LOSS_DIGITS, Solution
from dnrlang.problem.solutions import SolutionCache
from dnrlang.problem.time_series import run_time_series
from dnrlang.results.assessment import open_switches
from dnrlang.results.parts import Front, Part
from dnrlang.results.records import FrontPoint
from dnrlang.results.run import RunResult
from dnrlang.searches.anneal import SHORT_ANNEAL
from dnrlang.searches.context import SearchContext
from dnrlang.searches.descent import Descent
from dnrlang.studies.study import FindingsTable, Study, with_fewest_operations

if TYPE_CHECKING:
    from dnrlang.ir.settings import Settings
    from dnrlang.plan.model import Point

Axis = Literal["operations", "voltage"]

# Voltages that differ by less are one voltage. After some points, the steps double.
_VOLTAGE_DIGITS, _FINE_POINTS = 5, 10


class Tradeoff(Study):
    name, is_open_ended = "tradeoff", True
    axis: Axis

    @classmethod
    def of(cls, settings: Settings) -> Study | None:
        return cls.model_construct(axis=settings.tradeoff) if settings.tradeoff else None

    @classmethod
    def tables(cls, run: RunResult) -> Iterator[FindingsTable]:
        if not run.front:
            return
        rows: list[tuple[object, ...]] = [
            ("point", "operations", "lowest pu", "loss kW", "of the gain")
        ]
        first_kw = run.front[0].loss_kw if run.outage else run.default_loss_kw or 0.0
        gain_kw = first_kw - run.front[-1].loss_kw
        for number, point in enumerate(run.front, 1):
            share = f"{(first_kw - point.loss_kw) / gain_kw:.0%}" if gain_kw > 0 else None
            figures = figure(point.min_voltage_pu, 4), figure(point.loss_kw)
            rows.append((number, point.operations, *figures, share))
        yield FindingsTable(f"Trade-off (dnrc export {run.id} --point N --csv plan.csv)", rows)

    def describe(self, point: Point) -> Iterator[tuple[str, str]]:
        yield "then", f"the least loss against the {self.axis}"

    def search(self, point: Point, context: SearchContext, inner: Callable[[], None]) -> None:
        """Search again within ever other limits. The trial counts all the power flows."""
        inner()
        best = context.solutions.best
        if best is None or best.flow.currents_kva is None:
            return
        is_complete = any(stage.solves_everything for stage in point.stages)
        if is_complete or context.problem.tree(best.configuration).unreached:
            return
        context.solutions.search = self.name
        narrower = _more_operations if self.axis == "operations" else _higher_voltages
        # The spec's own limits come first, since its search may have stopped short of the end.
        for limits in chain([context.problem.limits], narrower(context)):
            solutions = context.solutions.within(limits)
            problem = solutions.problem
            allowed = (x for x in _peers(context.solutions) if problem.allows(x.configuration))
            first = min(allowed, key=lambda x: (limits.violation_pu(x.flow), x.rank), default=None)
            if first and solutions.get(first.configuration) and problem.ties(first.configuration):
                narrow = replace(context, solutions=solutions)
                Descent().run(narrow)
                SHORT_ANNEAL.run(narrow)
                context.estimates = narrow.estimates

    def conclude(
        self, point: Point, solutions: SolutionCache, best: Solution
    ) -> tuple[Solution, Part]:
        problem, best = solutions.problem, with_fewest_operations(solutions, best)
        points = front(solutions, self.axis)
        if problem.graph.network.profile:  # the search saw only a few of its steps
            solved = (
                (x, run_time_series(solutions.evaluator, x.configuration, x.flow)) for x in points
            )
            kept = (
                x._replace(flow=own.flow) for x, own in solved if not (own.breaches or own.failure)
            )
            points = _undominated(kept, problem, self.axis)
            best = (solutions.get(points[-1].configuration) if points else None) or best
        described = [
            FrontPoint(
                operations=problem.operations(each.configuration),
                min_voltage_pu=finite(each.flow.min_voltage_pu),
                loss_kw=each.flow.loss_kw,
                open=open_switches(problem.graph, each.configuration),
            )
            for each in points
        ]
        return best, Front(front=described)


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
    """Return the solutions within the limits that no other dominates, with their loss falling."""
    return _undominated(
        (x for x in _peers(solutions) if not x.violation_pu), solutions.problem, axis
    )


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
