"""What one AC power flow tells, and what may compute it."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple, Protocol

if TYPE_CHECKING:
    import numpy as np

    from dnrlang.network.network import Branch
    from dnrlang.network.profile import Loading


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


def finite(value: float) -> float | None:
    return float(value) if math.isfinite(value) else None


# The solver found no solution, but there may be one. A proof must reckon with that.
DIVERGED = Flow(math.nan)
# The configuration is known to have no solution that could be a result.
NO_SOLUTION = Flow(math.nan, min_voltage_pu=0.0)
# Below this a bus has no supply, whatever the switches say: a fuse or a relay may have opened.
DEAD_PU = 0.01

NON_CONVERGENCE_HELP = (
    "look for loads in the wrong unit (W or MW for kW), a wrong base voltage, impedances in per "
    "unit where ohms are meant, regulators and capacitor controls that hunt, or protection that "
    "trips"
)


class Detail(NamedTuple):
    """All that is reported of one power flow, which is more than a search needs.

    The arrays are None if it did not converge.
    """

    flow: Flow
    loads_kw: np.ndarray | None = None  # by bus, as drawn at the solved voltages
    loadings_percent: np.ndarray | None = None  # by branch; 0 without a rating
    # Why it did not converge, or what opened during the solve and which loads that cut off.
    failure: str = ""
    remarks: tuple[str, ...] = ()  # what else its reader should know, each as a clause
    losses_kw: np.ndarray | None = None  # by branch


class Injection(NamedTuple):
    """A load or a generator. Its power is positive for what it is."""

    key: str  # the solver's own name for it
    names: tuple[str, ...]  # what a user may call it, in lower case
    bus: int
    kva: complex  # as the file gives it; 0 for a place where one could stand
    is_generator: bool = False
    is_exempt: bool = False  # from a factor on all loads


class Solver(Protocol):
    """The power flow of one kind of model, in any configuration: meshed, or with load cut off."""

    def detail(self, open_ids: frozenset[str], loading: Loading, /) -> Detail: ...

    def injections(self) -> list[Injection]: ...


class Operation(NamedTuple):
    """One movement of one branch, as an export writes it."""

    remark: str
    branch_id: str
    opening: bool


def open_after(branches: Iterable[Branch], operations: Iterable[Operation]) -> frozenset[str]:
    """Return the ids of the branches that are open once the file's state has been operated."""
    is_open = {branch.id: branch.is_open for branch in branches}
    is_open |= {operation.branch_id: operation.opening for operation in operations}
    return frozenset(name for name, opened in is_open.items() if opened)
