"""Holds a result to the limits at every step of a profile, of which a search sees only a few."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING

from dnrlang.problem.evaluator import Evaluator
from dnrlang.problem.problem import LoadLevel
from dnrlang.problem.solutions import SolutionCache
from dnrlang.results.figures import figures_of
from dnrlang.searches.anneal import SHORT_ANNEAL
from dnrlang.searches.context import SearchContext
from dnrlang.studies.restoration import Restoration
from dnrlang.studies.study import Study

if TYPE_CHECKING:
    from dnrlang.ir.settings import Settings
    from dnrlang.plan.model import Point


class TimeSeries(Study):
    name = "time_series"

    @classmethod
    def of(cls, settings: Settings) -> Study | None:
        return cls.model_construct() if settings.has_profile else None

    def search(self, point: Point, context: SearchContext, inner: Callable[[], None]) -> None:
        """While the best breaks a limit at a step that no search has seen, add it and go on."""
        inner()
        first, is_exhaustive = context.solutions, any(s.solves_everything for s in point.stages)

        def search_on() -> None:
            best = context.solutions.best
            has_ties = (
                best
                and context.problem.tree(best.configuration).is_radial
                and context.problem.ties(best.configuration)
            )
            if has_ties and not is_exhaustive:
                SHORT_ANNEAL.run(context)

        while steps := _steps_in_breach(earlier := context.solutions):
            problem = replace(earlier.problem, levels=(*earlier.problem.levels, *steps))
            context.solutions = solutions = SolutionCache(
                Evaluator(problem, first.evaluator.service)
            )
            solutions.solves, solutions.usable = earlier.solves, earlier.usable
            solutions.search, solutions.undecided = earlier.search, set(earlier.undecided)
            # A further step can only make a configuration rank worse.
            for known in sorted(first, key=lambda each: each.rank_key):
                if solutions.best and solutions.best.rank <= known.rank:
                    break
                solutions.get(known.configuration)
            (Restoration.of(point.settings) or Study()).search(point, context, search_on)
            if solutions.best is None:
                context.solutions = earlier
                return


def _steps_in_breach(solutions: SolutionCache) -> list[LoadLevel]:
    """Return them as load levels that count for the limits alone."""
    problem, best = solutions.problem, solutions.best
    if best is None or best.violation_pu or (profile := problem.graph.network.profile) is None:
        return []
    whole, *_ = figures = figures_of(solutions.evaluator, best.configuration, best.flow)
    seen = [level.loading for level in problem.levels]
    worst = map(profile.loading, whole.worst_steps if figures.breaches or whole.failure else ())
    return [LoadLevel.of(loading, 0) for loading in worst if loading not in seen]
