"""A plug-in as a search. It gets the decoder, a seeded generator and a counted way to solve."""

import math
from collections.abc import Iterable

from dnrlang.network.topology import Configuration
from dnrlang.problem.problem import Problem
from dnrlang.quantum.register import size_register
from dnrlang.schema.plugins import SearchPlugin
from dnrlang.searches.context import Outcome, SearchContext, StopReason
from dnrlang.searches.search import Search

# Calls in a row without a new label, after which none is taken to be left.
_MAX_IDLE_CALLS = 20_000
# A score is at least this for a configuration that breaks a limit.
_BREACH = 1e12


class _Stop(BaseException):
    """Ends the plug-in from within `solve`, past any `except Exception` of its own."""

    def __init__(self, cause: StopReason | Exception) -> None:
        self.cause = cause


class PluggedSearch(Search):
    name = "plugin"
    plugin: SearchPlugin

    @property
    def title(self) -> str:
        return f"the plug-in {self.plugin.name}"

    def run(self, context: SearchContext) -> Outcome:
        from dnrlang.quantum.codes import Decoder

        problem, solutions, idle = context.problem, context.solutions, 0
        solutions.search = self.plugin.name
        solutions.get(base := context.incumbent)

        def solve(open_switches: Iterable[object]) -> float:
            nonlocal idle
            configuration, usable = _configuration(problem, open_switches), solutions.usable
            if context.out_of_labels or idle >= _MAX_IDLE_CALLS:
                raise _Stop(StopReason.POOL_EXHAUSTED)
            try:
                solution = solutions.get(configuration)
            except Exception as error:  # ours, and not the plug-in's
                raise _Stop(error) from None
            idle = 0 if solutions.usable > usable else idle + 1
            if solution is None:
                return math.inf
            return (
                _BREACH * (1 + solution.violation_pu) if solution.violation_pu else solution.value
            )

        ties = context.ties if base == problem.start else problem.ties(base)
        decoder = Decoder(problem, base, size_register(problem.tree(base), ties, problem.movable))
        try:
            self.plugin.call(decoder, context.generator(), solve)
        except _Stop as stop:
            if isinstance(stop.cause, Exception):
                raise stop.cause from None
            return context.stopped(stop.cause)
        return context.stopped(StopReason.NO_IMPROVEMENT)


def _configuration(problem: Problem, open_switches: Iterable[object]) -> Configuration:
    graph, names = problem.graph, list(map(str, open_switches))
    links = {graph.find(name) for name in names if name not in graph.out}
    configuration = tuple(sorted(link for link in links if link is not None))
    if (
        None in links
        or len(links) != len(problem.start)
        or problem.tree(configuration).loop_closers
    ):
        raise ValueError(f"`solve` takes the open switches of a radial network, and not {names}")
    return configuration
