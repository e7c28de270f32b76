"""Runs a plan's stages in order, and the studies that go on from them."""

import math
from importlib import import_module

from dnrlang.grid.flow import Oracle
from dnrlang.plan.model import Point
from dnrlang.runtime.recorder import NoMoreCircuitsError
from dnrlang.searches.context import Session, StopReason
from dnrlang.searches.stage import RUN_BY, Stage


def run_stages(session: Session, point: Point) -> list[StopReason]:
    """Return why each stage that ran stopped."""
    problem, labels = session.problem, session.labels
    reasons: list[StopReason] = []
    has_ties = bool(problem.ties(problem.start))
    may_move = point.outage or (has_ties and problem.has_operations_left(problem.start))
    if not may_move:
        labels.search = point.stages[0].search
        solved = labels.get(problem.start)
        reasons.append(StopReason.PROVEN if solved else StopReason.INITIALIZATION_FAILED)
    for session.stage, stage in enumerate(point.stages):
        if may_move or stage.bounds_the_loss:
            labels.search = stage.search
            session.last_label = labels.usable + (stage.labels or math.inf)
            reasons.append(_run(session, stage))
    return reasons


def run_studies(session: Session, point: Point, oracle: Oracle) -> StopReason | None:
    """Leave load off where that is needed, and explore a trade-off.

    Returns why the search for what to leave off stopped, if there was one.
    """
    labels, reason = session.labels, None
    session.last_label = math.inf
    if point.outage and (labels.best is None or labels.best.violation_pu):
        from dnrlang.results.assessment import Before
        from dnrlang.studies.shedding import shed

        # What was proven holds for supplying everything, which is no longer the question.
        labels.search, session.bound = "shedding", None
        reason = shed(session, Before.of(session.problem, point.outage, oracle).flow)
    if point.settings.tradeoff and not any(stage.solves_everything for stage in point.stages):
        from dnrlang.studies.tradeoff import explore

        labels.search = "tradeoff"
        explore(session, point.settings.tradeoff)
    return reason


def _run(session: Session, stage: Stage) -> StopReason:
    module, _, function = RUN_BY[type(stage)].rpartition(".")
    search = getattr(import_module(f"dnrlang.searches.{module}"), function)
    try:
        reason: StopReason = search(session, **{k: v for k, v in stage if k != "labels"})
    except NoMoreCircuitsError:
        return StopReason.NO_MORE_CIRCUITS
    return reason
