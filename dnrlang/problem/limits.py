"""The limits that a result must keep to, and their breaches."""

import math
from collections.abc import Sequence
from typing import Literal, NamedTuple

from dnrlang.network.model import Record
from dnrlang.powerflow.flow import Flow

# Puts an overload on the scale of a voltage: 10 percentage points count as 0.01 pu.
PU_PER_LOADING_PERCENT = 1e-3
# What breaking a limit by 1 pu adds to a score, as a multiple of the objective's scale.
PENALTY_PER_PU = 50.0


class OperatingLimits(NamedTuple):
    min_voltage_pu: float = -math.inf
    max_voltage_pu: float = math.inf
    loading_percent: float = math.inf
    operations: float = math.inf

    def violation_pu(self, flow: Flow) -> float:
        excesses = (
            self.min_voltage_pu - flow.min_voltage_pu,
            flow.max_voltage_pu - self.max_voltage_pu,
            (flow.max_loading_percent - self.loading_percent) * PU_PER_LOADING_PERCENT,
        )
        # Rounded, so that a source held exactly at a limit does not break it.
        return round(sum(excess for excess in excesses if excess > 0), 7)

    def missing_from(self, flow: Flow) -> list[str]:
        """Name the figures that these limits need, and that a user's own oracle left out."""
        names = "min_voltage_pu", "max_voltage_pu", "max_loading_percent"
        needed = [name for name, limit in zip(names, self) if math.isfinite(limit)]
        return needed if any(math.isnan(getattr(flow, name)) for name in needed) else []


class Breach(Record):
    """A limit that is broken at one bus or branch: a voltage in pu, a loading in percent."""

    limit: Literal["voltage", "loading", "operations"]
    where: str | None  # None if a user's own oracle does not tell
    value: float
    bound: float

    def __str__(self) -> str:
        if self.limit == "operations":
            return f"it takes {self.value:g} operations, above {self.bound:g}"
        if self.limit == "loading":
            text = f"highest loading is {self.value:.1f}%, above {self.bound:g}%"
            return f"{text}, in branch {self.where}" if self.where else text
        extreme, side = ("lowest", "below") if self.value < self.bound else ("highest", "above")
        text = f"{extreme} voltage is {self.value:.4f} pu, {side} {self.bound:g} pu"
        return f"{text}, at bus {self.where}" if self.where else text


def worst_of_each_kind(breaches: Sequence[Breach]) -> list[Breach]:
    worst = {(b.limit, b.bound): b for b in reversed(breaches)}
    return sorted(worst.values(), key=breaches.index)
