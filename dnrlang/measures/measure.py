"""What every measure declares."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

from dnrlang.network.topology import Configuration
from dnrlang.powerflow.flow import Detail, Flow

if TYPE_CHECKING:
    from dnrlang.problem.evaluator import Evaluator
    from dnrlang.problem.problem import Problem

# What `estimate/` can work out of a configuration without a power flow.
Figure = Literal[
    "loss", "operations", "voltage", "deviation", "loading", "feeder", "saifi", "saidi", "ens"
]


class Candidate(NamedTuple):
    """A solved configuration. `flow` is that over all load levels."""

    configuration: Configuration
    flow: Flow
    evaluator: Evaluator

    @property
    def problem(self) -> Problem:
        return self.evaluator.problem


@dataclass(frozen=True)
class ByLevel:
    """The value of a measure that is worked out at each load level, or each step of a profile."""

    at_level: Callable[[Candidate, Detail], float]
    over_time: Literal["mean", "max"]

    def __call__(self, candidate: Candidate) -> float:
        details = candidate.evaluator.details(candidate.configuration)
        values = [self.at_level(candidate, detail) for detail in details]
        if self.over_time == "max":
            return max(values)
        return sum(x * level.share_of_time for x, level in zip(values, candidate.problem.levels))


class Measure(NamedTuple):
    name: str  # in a spec
    key: str  # in JSON, with its unit
    title: str  # for people
    unit: str
    type: Any  # of its value in `limits` and `expect`
    help: str
    value: Callable[[Candidate], float]
    is_maximized: bool = False
    digits: int = 2  # that are shown
    # Says what to add, if the problem lacks the data for it.
    lacks: Callable[[Problem], str] = lambda _: ""
    # Its fast estimate, as weights on the figures. Without one, power flows alone guide a search.
    estimate: Callable[[Problem], Mapping[Figure, float]] | None = None
    has_relaxation: bool = False  # whether `bound/` can bound it
    # The descriptive fields of buses and branches that it reads. See `network.identity`.
    reads: tuple[str, ...] = ()
    # A change for the worse by this share is worth a warning; None if none is.
    notable_share: float | None = 0.08
    harmless_up_to: float = 0.0
    needs_a_tree: bool = False  # whether it means nothing for a meshed state

    def signed(self, value: float) -> float:
        """Return a value so that lower is better."""
        return -value if self.is_maximized else value

    def text(self, value: float | None, currency: str = "") -> str:
        shown = "-" if value is None else f"{value:,.{self.digits}f}"
        unit = self.unit.format(currency=currency)
        return shown + (unit if unit in ("", "%") else f" {unit}")
