"""The front of the objective against another measure."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from itertools import chain
from typing import TYPE_CHECKING

from dnrlang.measures.electrical import MIN_VOLTAGE
from dnrlang.measures.loss import LOSS, OPERATIONS
from dnrlang.measures.measure import Measure
from dnrlang.measures.table import MEASURES
from dnrlang.powerflow.flow import finite
from dnrlang.problem.limits import OperatingLimits, pu_per_unit
from dnrlang.problem.solution import Solution, noise_in
from dnrlang.problem.solutions import SolutionCache
from dnrlang.results.assessment import open_switches
from dnrlang.results.figures import figures_of
from dnrlang.results.parts import Front, Part
from dnrlang.results.records import FrontPoint
from dnrlang.results.run import RunResult
from dnrlang.searches.anneal import SHORT_ANNEAL, Anneal
from dnrlang.searches.context import SearchContext
from dnrlang.searches.descent import Descent
from dnrlang.studies.study import FindingsTable, Study, with_fewest_operations

if TYPE_CHECKING:
    from dnrlang.ir.settings import Settings
    from dnrlang.plan.model import Point

# Values that differ by less, on the scale of a voltage, are one value.
_STEP_PU = 1e-5
# After so many points, or the second figure divided by the nodes if that is more, steps double.
_FINE_POINTS, _FINE_NODES = 10, 1000


class Tradeoff(Study):
    name, is_open_ended = "tradeoff", True

    @classmethod
    def of(cls, settings: Settings) -> Study | None:
        return cls.model_construct() if settings.tradeoff else None

    @classmethod
    def tables(cls, run: RunResult) -> Iterator[FindingsTable]:
        if not run.front:
            return
        objective, axis = run.objective_measure, MEASURES.get(run.front_measure, LOSS)
        shown = list(dict.fromkeys([OPERATIONS, MIN_VOLTAGE, axis, LOSS, objective]))
        rows: list[tuple[object, ...]] = [("point", *(x.title for x in shown), "of the gain")]
        points = [dict(point) | point.measures for point in run.front]
        first = run.default_measures.get(objective.key, run.default_loss_kw) or 0.0
        first, last = points[0][objective.key] if run.outage else first, points[-1][objective.key]
        for number, point in enumerate(points, 1):
            share = (
                f"{(first - point[objective.key]) / (first - last):.0%}"
                if objective.signed(first - last) > 0
                else None
            )
            rows.append((number, *(x.text(point.get(x.key), run.currency) for x in shown), share))
        yield FindingsTable(f"Trade-off (dnrc export {run.id} --point N --csv plan.csv)", rows)

    def describe(self, point: Point) -> Iterator[tuple[str, str]]:
        yield "then", f"the best {point.settings.objective.title} against the {_axis(point).title}"

    def search(self, point: Point, context: SearchContext, inner: Callable[[], None]) -> None:
        """Search again within ever other limits. The trial counts all the power flows."""
        inner()
        best, axis = context.solutions.best, _axis(point)
        if best is None or context.solutions.with_arrays(best).flow.currents_kva is None:
            return
        is_complete = any(stage.solves_everything for stage in point.stages)
        if is_complete or context.problem.tree(best.configuration).unreached:
            return
        context.solutions.search = self.name
        if axis is not OPERATIONS:
            # A limit just past one point hardly steers a search, so the far end gets its own.
            far = replace(context, solutions=context.solutions.within(context.problem.limits, axis))
            if far.solutions.get(best.configuration) and far.problem.ties(best.configuration):
                Anneal.model_construct().run(far)
                context.estimates = far.estimates
        narrower = _more_operations(context) if axis is OPERATIONS else _ever_better(context, axis)
        # The spec's own limits come first, since its search may have stopped short of the end.
        for limits in chain([context.problem.limits], narrower):
            solutions = context.solutions.within(limits)
            problem, bound = (
                solutions.problem,
                dict(limits.measures).get(axis, axis.signed(math.inf)),
            )
            first = min(
                (x for x in _peers(context.solutions) if problem.allows(x.configuration)),
                key=lambda x: (
                    x.violation_pu,
                    max(0, axis.signed(x.value_of(axis) - bound)),
                    limits.violation_pu(x.flow) * limits.is_uniform,
                    x.rank,
                ),
                default=None,
            )
            if first and solutions.get(first.configuration) and problem.ties(first.configuration):
                narrow = replace(context, solutions=solutions)
                Descent().run(narrow)
                SHORT_ANNEAL.run(narrow)
                context.estimates = narrow.estimates

    def conclude(
        self, point: Point, solutions: SolutionCache, best: Solution
    ) -> tuple[Solution, Part]:
        problem, best, axis = (
            solutions.problem,
            with_fewest_operations(solutions, best),
            _axis(point),
        )
        points = front(solutions, axis)
        if problem.graph.network.profile:  # the search saw only a few of its steps
            whole = ((x, figures_of(solutions.evaluator, x.configuration, x.flow)) for x in points)
            kept = (
                x._replace(
                    flow=own.whole.flow,
                    measures=own.measures,
                    value=problem.objective.signed(own.measures[problem.objective.key]),
                )
                for x, own in whole
                if not (own.breaches or own.whole.failure)
            )
            points = _undominated(kept, axis)
            best = (solutions.get(points[-1].configuration) if points else None) or best
        described = [
            FrontPoint(
                operations=problem.operations(each.configuration),
                min_voltage_pu=finite(each.flow.min_voltage_pu),
                loss_kw=each.flow.loss_kw,
                open=open_switches(problem.graph, each.configuration),
                measures={
                    x.key: value
                    for x in (LOSS, *problem.measures)
                    if (value := finite(each.value_of(x))) is not None
                },
            )
            for each in points
        ]
        return best, Front(front=described, front_measure=axis.name)


def _axis(point: Point) -> Measure:
    return point.settings.axis or LOSS


def _more_operations(context: SearchContext) -> Iterator[OperatingLimits]:
    problem = context.problem
    is_even = all(len(problem.graph.links[link].branches) == 1 for link in problem.movable)
    most = problem.operations(problem.start) + (2 if problem.isolated is None else 0)
    while most < problem.operations(context.incumbent):
        yield problem.limits._replace(operations=most)
        most += 2 if is_even else 1


def _ever_better(context: SearchContext, axis: Measure) -> Iterator[OperatingLimits]:
    limits, bound, number = context.problem.limits, axis.signed(math.inf), 0
    fine = max(_FINE_POINTS, _FINE_NODES // context.problem.graph.node_count)
    while reached := [
        x.value_of(axis)
        for x in front(context.solutions, axis)
        if axis.signed(x.value_of(axis) - bound) <= 0
    ]:
        step_pu = _STEP_PU * 2 ** max(0, (number := number + 1) - fine)
        bound = reached[-1] - axis.signed(step_pu / pu_per_unit(axis, reached[-1]))
        if axis is MIN_VOLTAGE and limits.is_uniform:  # which the quicker estimate can hold
            yield limits._replace(min_voltage_pu=bound)
        else:
            yield limits._replace(measures=tuple((dict(limits.measures) | {axis: bound}).items()))


def front(solutions: SolutionCache, axis: Measure) -> list[Solution]:
    """Return the solutions within the limits that no other dominates, the best objective last."""
    return _undominated((x for x in _peers(solutions) if not x.violation_pu), axis)


def _undominated(usable: Iterable[Solution], axis: Measure) -> list[Solution]:
    def cost(solution: Solution) -> float:
        return float(f"{axis.signed(finite(solution.value_of(axis)) or 0.0):.6g}")

    kept: list[Solution] = []
    for solution in sorted(usable, key=lambda solution: (cost(solution), solution.rank_key)):
        if not kept or solution.value < kept[-1].value - noise_in(solution.value):
            kept.append(solution)
    return kept


def _peers(solutions: SolutionCache) -> Iterator[Solution]:
    """Yield those that serve the load that the best one serves."""
    return (x for x in solutions if solutions.best and x.unserved_kw == solutions.best.unserved_kw)
