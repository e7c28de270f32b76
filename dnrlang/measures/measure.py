"""What every measure declares."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

from dnrlang.network.topology import Configuration
from dnrlang.powerflow.flow import Flow
from dnrlang.schema.types import Dimension

if TYPE_CHECKING:
    from dnrlang.problem.evaluator import Evaluator


class Candidate(NamedTuple):
    """A solved configuration. Its `evaluator` has the problem, and each load level's details."""

    configuration: Configuration
    flow: Flow
    evaluator: Evaluator


class Measure(NamedTuple):
    name: str  # in a spec
    key: str  # in JSON, with its unit
    dimension: Dimension | None
    help: str
    value: Callable[[Candidate], float]
    is_maximized: bool = False
    has_estimate: bool = False  # whether `estimate/` can score it without a power flow
    has_relaxation: bool = False  # whether `bound/` can bound it

    def signed(self, value: float) -> float:
        """Return a value so that lower is better."""
        return -value if self.is_maximized else value
