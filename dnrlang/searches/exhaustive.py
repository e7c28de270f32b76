"""Every radial configuration, each by a power flow."""

import math
from collections.abc import Iterator

from dnrlang.diagnostics import Code, Diagnostic
from dnrlang.diagnostics.wording import count_text
from dnrlang.network.radial import all_radial
from dnrlang.searches.context import Outcome, SearchContext, StopReason
from dnrlang.searches.search import PlanningContext, Search

_MOST_CONFIGURATIONS = 1_000_000


class Exhaustive(Search):
    name, solves_everything = "exhaustive", True

    @classmethod
    def planned(cls, planning: PlanningContext) -> list[Search]:
        return [cls.model_construct(labels=min(planning.configurations, 2**62))]

    def faults(self, planning: PlanningContext) -> Iterator[Diagnostic]:
        if planning.configurations > _MOST_CONFIGURATIONS:
            count = count_text(math.log10(planning.configurations))
            message = f"`exhaustive` would solve {count} radial configurations"
            help = f"the limit is {_MOST_CONFIGURATIONS:,}: use `anneal`, or fix more switches"
            where = planning.source.where("search")
            yield Diagnostic(Code.TOO_LARGE_TO_ENUMERATE, where, message, help)

    def run(self, context: SearchContext) -> Outcome:
        problem, solutions = context.problem, context.solutions
        solutions.get(problem.start)
        for configuration in all_radial(problem.graph, problem.start, problem.movable):
            solutions.get(configuration)
        return Outcome(StopReason.PROVEN if solutions.best else StopReason.INITIALIZATION_FAILED)
