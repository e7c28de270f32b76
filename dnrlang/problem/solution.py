"""A solved configuration, and the one order in which configurations are ranked."""

from collections.abc import Mapping
from typing import NamedTuple

from dnrlang.measures.loss import LOSS
from dnrlang.measures.measure import Measure
from dnrlang.network.topology import Configuration
from dnrlang.powerflow.flow import DEAD_PU, Flow

LOSS_DIGITS = 4
# The weight of the loss in a score for another objective, where it decides between equals.
TIE_BREAK = 1e-3


def rounded(value: float) -> float:
    """Drop the solver's noise: keep four decimals, and at least six significant digits."""
    return round(value, LOSS_DIGITS) if abs(value) >= 10 else float(f"{value:.6g}")


def noise_in(value: float) -> float:
    """Return how far two values of about this size may differ, and still be one."""
    return float(10**-LOSS_DIGITS * min(1.0, abs(value) / 10))


class Rank(NamedTuple):
    """Lower is better, and each field decides only where those before it are equal."""

    is_infeasible: bool
    unserved_kw: float
    violation_pu: float
    value: float  # of the objective, negated if that is maximized
    loss_kw: float

    def without_limits(self) -> "Rank":
        return self._replace(is_infeasible=False, violation_pu=0.0)


class Solution(NamedTuple):
    configuration: Configuration
    flow: Flow  # over all load levels
    value: float = 0.0  # as in `Rank`, but not rounded
    violation_pu: float = 0.0
    unserved_kw: float = 0.0
    # By key, those that the problem needs beside the loss, and what took a flow's arrays to find.
    measures: Mapping[str, float] = {}
    # Whether it breaks a limit for which load may be shed: one that held before the outage.
    is_infeasible: bool = False

    @property
    def is_usable(self) -> bool:
        return self.flow.converged

    @property
    def is_undecided(self) -> bool:
        """Whether the power flow found no solution, though there may be one."""
        return not self.flow.converged and not self.flow.min_voltage_pu < DEAD_PU

    @property
    def rank(self) -> Rank:
        figures = (
            self.unserved_kw,
            self.violation_pu,
            rounded(self.value),
            rounded(self.flow.loss_kw),
        )
        return Rank(self.is_infeasible, *figures)

    def value_of(self, measure: Measure) -> float:
        return self.flow.loss_kw if measure is LOSS else self.measures[measure.key]

    @property
    def rank_key(self) -> tuple[Rank, Configuration]:
        """Of equal ranks, the first by its switches comes first."""
        return self.rank, self.configuration
