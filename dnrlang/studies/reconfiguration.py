"""Runs a plan's stages in order, and the studies that go on from them."""

import math
from importlib import import_module

from dnrlang.grid.flow import Oracle
from dnrlang.plan.model import Point
from dnrlang.runtime.recorder import NoMoreCircuitsError
from dnrlang.searches.context import SearchContext, StopReason
from dnrlang.searches.search import RUN_BY, Stage


def run_stages(context: SearchContext, point: Point) -> list[StopReason]:
    """Return why each stage that ran stopped."""
    problem, solutions = context.problem, context.solutions
    reasons: list[StopReason] = []
    has_ties = bool(problem.ties(problem.start))
    may_move = point.outage or (has_ties and problem.has_operations_left(problem.start))
    if not may_move:
        solutions.search = point.stages[0].search
        solved = solutions.get(problem.start)
        reasons.append(StopReason.PROVEN if solved else StopReason.INITIALIZATION_FAILED)
    for context.stage, stage in enumerate(point.stages):
        if may_move or stage.bounds_the_loss:
            solutions.search = stage.search
            context.last_label = solutions.usable + (stage.labels or math.inf)
            reasons.append(_run(context, stage))
    return reasons


def run_studies(context: SearchContext, point: Point, oracle: Oracle) -> StopReason | None:
    """Leave load off where that is needed, and explore a trade-off.

    Returns why the search for what to leave off stopped, if there was one.
    """
    solutions, reason = context.solutions, None
    context.last_label = math.inf
    if point.outage and (solutions.best is None or solutions.best.violation_pu):
        from dnrlang.results.assessment import Before
        from dnrlang.studies.shedding import shed

        # What was proven holds for supplying everything, which is no longer the question.
        solutions.search, context.bound = "shedding", None
        reason = shed(context, Before.of(context.problem, point.outage, oracle).flow)
    if point.settings.tradeoff and not any(stage.solves_everything for stage in point.stages):
        from dnrlang.studies.tradeoff import explore

        solutions.search = "tradeoff"
        explore(context, point.settings.tradeoff)
    return reason


def _run(context: SearchContext, stage: Stage) -> StopReason:
    module, _, function = RUN_BY[type(stage)].rpartition(".")
    search = getattr(import_module(f"dnrlang.searches.{module}"), function)
    try:
        reason: StopReason = search(context, **{k: v for k, v in stage if k != "labels"})
    except NoMoreCircuitsError:
        return StopReason.NO_MORE_CIRCUITS
    return reason
