"""The solutions that the searches of a trial share, and the count of their power flows."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

from dnrlang.measures.measure import Measure
from dnrlang.network.topology import Configuration
from dnrlang.powerflow.flow import DIVERGED, Flow
from dnrlang.problem.evaluator import Evaluator
from dnrlang.problem.limits import OperatingLimits
from dnrlang.problem.solution import Solution


class Improvement(NamedTuple):
    solves: int
    labels: int  # the paper's word for usable solutions
    solution: Solution
    search: str


class SolutionCache:
    """Solves each configuration at most once, and keeps the best."""

    def __init__(
        self,
        evaluator: Evaluator,
        solve: Callable[[Configuration], Solution] | None = None,
        on_solve: Callable[[Solution, bool], None] = lambda *_: None,
    ) -> None:
        """`solve` may recall a solution. `on_solve` hears each, and whether it is a new best."""
        self.evaluator = evaluator
        self.problem = evaluator.problem
        self.best: Solution | None = None
        self.improvements: list[Improvement] = []
        self.solves = 0
        self.usable = 0
        self.ruled_out = 0  # without a power flow
        self.undecided: set[Configuration] = set()
        self.least_unserved_kw = 0.0  # as far as it is proven
        self.search = ""
        self._solve = solve or evaluator.solve
        self._on_solve = on_solve
        self._known: dict[Configuration, Solution | None] = {}

    def __contains__(self, configuration: Configuration) -> bool:
        return configuration in self._known

    def __iter__(self) -> Iterator[Solution]:
        return filter(None, self._known.values())

    def get(self, configuration: Configuration, flow: Flow | None = None) -> Solution | None:
        """Return None if the configuration is ruled out, or has no usable power flow.

        `flow` is its power flow, if that is at hand.
        """
        if configuration not in self._known:
            if not self.problem.allows(configuration):
                self.ruled_out += 1
                self._known[configuration] = None
            elif flow:
                self._add(self.evaluator.judge(configuration, flow))
            else:
                self._add(self._solve(configuration))
        return self._known[configuration]

    def improves(self, configuration: Configuration) -> bool:
        before = len(self.improvements)
        self.get(configuration)
        return len(self.improvements) > before

    def with_arrays(self, solution: Solution) -> Solution:
        """Return it with its voltages and currents. That does not count as a solve."""
        has_none = self.best is None or self.best.flow.currents_kva is None
        if solution.flow.currents_kva is not None or (
            has_none and self.evaluator.service.is_own_oracle
        ):
            return solution
        return solution._replace(flow=self.evaluator.flow(solution.configuration))

    def within(self, limits: OperatingLimits, objective: Measure | None = None) -> "SolutionCache":
        """Return a cache for another problem, whose power flows are counted in this one."""
        problem = replace(
            self.problem, limits=limits, objective=objective or self.problem.objective
        )
        evaluator = Evaluator(problem, self.evaluator.service)

        def solve(configuration: Configuration) -> Solution:
            if (known := self.get(configuration)) is None:
                return Solution(configuration, DIVERGED)
            return evaluator.judge(configuration, self.with_arrays(known).flow, known.measures)

        return SolutionCache(evaluator, solve)

    def _add(self, solution: Solution) -> None:
        self.solves += len(self.problem.levels)
        self.usable += solution.is_usable
        best, improved = self.best, False
        if solution.is_undecided:
            self.undecided.add(solution.configuration)
        elif solution.is_usable and (best is None or solution.rank_key < best.rank_key):
            self.best, improved = solution, best is None or solution.rank < best.rank
        else:
            # Only an incumbent's arrays are read, and the journal must hold all that is kept.
            solution = solution._replace(flow=solution.flow.without_arrays())
        if improved:
            self.improvements.append(Improvement(self.solves, self.usable, solution, self.search))
        self._known[solution.configuration] = solution if solution.is_usable else None
        self._on_solve(solution, improved)
