"""The plain study, on which the others build: run the plan's searches in order."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import TYPE_CHECKING

from dnrlang.problem.solution import Solution
from dnrlang.problem.solutions import SolutionCache
from dnrlang.results.parts import Part
from dnrlang.searches.context import NoMoreCircuitsError, Outcome, SearchContext, StopReason
from dnrlang.studies.study import Study

if TYPE_CHECKING:
    from dnrlang.ir.settings import Settings
    from dnrlang.plan.model import Point


class Reconfiguration(Study):
    name = "reconfiguration"

    @classmethod
    def of(cls, settings: Settings) -> Study:
        return cls.model_construct()

    def search(self, point: Point, context: SearchContext, inner: Callable[[], None]) -> None:
        problem, solutions = context.problem, context.solutions
        has_ties = bool(problem.ties(problem.start))
        may_move = problem.outage or (has_ties and problem.has_operations_left(problem.start))
        if not may_move:
            solutions.search = point.stages[0].name
            reason = StopReason.PROVEN if solutions.get(problem.start) else None
            context.outcomes.append(Outcome(reason or StopReason.INITIALIZATION_FAILED))
        for context.stage, stage in enumerate(point.stages):
            if may_move or stage.needs_relaxation:
                solutions.search = stage.name
                context.last_label = solutions.usable + (stage.labels or math.inf)
                try:
                    context.outcomes.append(stage.run(context))
                except NoMoreCircuitsError:
                    context.outcomes.append(Outcome(StopReason.NO_MORE_CIRCUITS))
        context.last_label = math.inf

    def conclude(
        self, point: Point, solutions: SolutionCache, best: Solution
    ) -> tuple[Solution, Part]:
        """No switching for no gain."""
        start = solutions.problem.start
        equal = (x for x in solutions if x.configuration == start and x.rank == best.rank)
        return next(equal, best), Part()
