"""What `dnrc compare` finds: a row for each group of trials that differ only in their seed."""

import math
from collections.abc import Sequence
from typing import Any

from pydantic import Field

from dnrlang.network.model import Record
from dnrlang.problem.solution import Solution
from dnrlang.schema.printing import Params

TO_GOAL = "labels_to_goal", "solves_to_goal", "circuits_to_goal"
# With fewer trials, even the whole range holds the median less than 95% of the time.
LEAST_FOR_AN_INTERVAL = 6


class ComparisonRow(Record):
    arm: str | None
    label: str
    params: Params
    scenario: int  # rows with the same number pose the same problem, and share a goal
    objective: str  # its key, as in `medians`
    goal: float
    goal_text: str  # with its unit
    trials: int
    reached: int
    values: list[float]  # of the metric, by seed; infinite for a trial that misses the goal
    median: float | None
    interval: tuple[float, float] | None
    is_control: bool = False
    p_value: float | None = None
    p_adjusted: float | None = None
    medians: dict[str, float | None]  # of the objective, and of the work done in all
    runs: list[str] = Field(exclude=True)


class Comparison(Record):
    metric: str
    against: str | None
    rows: list[ComparisonRow]
    warnings: list[str]

    @property
    def goal(self) -> float | None:
        """None if the rows have different ones."""
        goals = {row.goal for row in self.rows}
        return goals.pop() if len(goals) == 1 else None

    @property
    def interval_name(self) -> str:
        is_few = min(row.trials for row in self.rows) < LEAST_FOR_AN_INTERVAL
        return "range" if is_few else "95% interval"

    def to_json(self) -> dict[str, Any]:
        """Return what `dnrc compare --json` prints, in which infinity is null."""
        return {"goal": self.goal} | {key: _finite(x) for key, x in self.model_dump().items()}

    def __repr__(self) -> str:
        return f"<Comparison of {self.metric}: {len(self.rows)} row(s)>"


def _finite(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _finite(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return list(map(_finite, value))
    return None if isinstance(value, float) and math.isinf(value) else value


def count_outside(improvements: Sequence[Solution]) -> int:
    """Count those that could not have reached any goal. They all come before the others."""
    return sum(
        bool(each.violation_pu) or each.unserved_kw > improvements[-1].unserved_kw
        for each in improvements
    )
