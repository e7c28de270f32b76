"""What one AC power flow tells, and what may compute it."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import numpy as np


@dataclass(frozen=True)
class Flow:
    """The result of a power flow. A loss that is not finite means that it did not converge.

    Only the loss is needed by the paper's method. Limits need the three extremes, and searches
    on the loss estimate need the two arrays.
    """

    loss_kw: float
    min_voltage_pu: float = math.nan
    max_voltage_pu: float = math.nan
    max_loading_percent: float = math.nan
    # Magnitudes, buses × phases; NaN where a bus has no such phase.
    voltages_pu: np.ndarray | None = None
    # Complex, branches × phases, flowing from `from_bus` to `to_bus`.
    currents_kva: np.ndarray | None = None

    @property
    def converged(self) -> bool:
        return math.isfinite(self.loss_kw)

    def without_arrays(self) -> Flow:
        return Flow(
            self.loss_kw, self.min_voltage_pu, self.max_voltage_pu, self.max_loading_percent
        )


DIVERGED = Flow(math.nan)
# Below this a bus has no supply, whatever the switches say: a fuse or a relay may have opened.
DEAD_PU = 0.01

NON_CONVERGENCE_HELP = (
    "look for loads in the wrong unit (W or MW for kW), a wrong base voltage, impedances in per "
    "unit where ohms are meant, regulators and capacitor controls that hunt, or protection that "
    "trips"
)

# Takes the ids of all open branches, and the factor on all loads.
Oracle = Callable[[frozenset[str], float], Flow]
