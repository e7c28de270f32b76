"""Whether a trial reached a goal, and with how much work."""

import math
from typing import NamedTuple

from dnrlang.measures.measure import Measure
from dnrlang.results.comparison import TO_GOAL
from dnrlang.results.run import RunResult


class Goal(NamedTuple):
    objective: Measure
    value: float
    unserved_kw: float  # the least that any trial of the scenario left off

    @classmethod
    def of(cls, objective: Measure, runs: list[RunResult], given: float | None) -> "Goal":
        """Without a `given` value, it is the best, to half of the last digit that is shown."""
        best = min(run.rank for run in runs)
        nearly_best = objective.signed(best.value + 0.5 * 10**-objective.digits)
        if best.value == round(best.value) and not objective.digits:  # a count
            nearly_best = objective.signed(best.value)
        value = round(nearly_best, 10) if given is None else given
        return cls(objective, value, best.unserved_kw)

    def is_reached_by(self, run: RunResult) -> bool:
        is_within = not run.violations and run.rank.unserved_kw <= self.unserved_kw
        return is_within and self._allows(run.objective_value or 0.0)

    def work(self, run: RunResult, metric: str) -> float:
        """Return one of `TO_GOAL`, which is infinite for a run that never gets there."""
        if not self.is_reached_by(run):
            return math.inf
        if not (values := run.improved_objective):  # an outage may leave nothing to solve
            return 0
        # With a profile, the search sees some of its steps, and the result is that over all.
        offset = (run.objective_value or 0.0) - values[-1]
        within = range(run.improvements_outside, len(values))
        first = next((k for k in within if self._allows(values[k] + offset)), len(values) - 1)
        labels, circuits = run.improved_at[first]
        return dict(zip(TO_GOAL, (labels, run.improvements[first][0], circuits)))[metric]

    def _allows(self, value: float) -> bool:
        return self.objective.signed(value - self.value) <= 1e-9
