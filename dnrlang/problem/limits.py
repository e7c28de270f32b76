"""The limits that a result must keep to, and their breaches."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from dnrlang.measures.measure import Measure
from dnrlang.measures.table import MEASURES
from dnrlang.network.feeders import LOW_VOLTAGE_KV
from dnrlang.network.model import Record
from dnrlang.network.topology import Graph
from dnrlang.powerflow.flow import Flow

# Puts an overload on the scale of a voltage: 10 percentage points count as 0.01 pu.
PU_PER_LOADING_PERCENT = 1e-3
# What breaking a limit by 1 pu adds to a score, as a multiple of the objective's scale.
PENALTY_PER_PU = 50.0
# A breach that the start has too is clearly worse beyond these. A change of voltage alone, within
# a band of 5% each way, can change the current of the same loads by that share.
WORSE_BY_PU, WORSE_BY_SHARE = 0.01, 0.1
_NO_BAND = -math.inf, math.inf


class OperatingLimits(NamedTuple):
    min_voltage_pu: float = -math.inf
    max_voltage_pu: float = math.inf
    loading_percent: float = math.inf
    operations: float = math.inf
    lv_band_pu: tuple[float, float] | None = None  # if it differs
    exempt_buses: frozenset[int] = frozenset()
    exempt_branches: frozenset[int] = frozenset()
    uses_emergency_ratings: bool = False
    tolerates_existing: bool = False
    measures: tuple[tuple[Measure, float], ...] = ()

    @property
    def is_electrical(self) -> bool:
        """Whether it limits any voltage or current."""
        return any(map(math.isfinite, (*self[:3], *(self.lv_band_pu or ()))))

    @property
    def is_uniform(self) -> bool:
        """Whether the same limits hold everywhere, so that a flow's extremes tell of a breach."""
        return not any(self[4:9])

    def violation_pu(self, flow: Flow) -> float:
        """Return it by the extremes. Unless the limits are uniform, that is an upper bound."""
        low_pu, high_pu = self.lv_band_pu or _NO_BAND
        return summed_excess_pu(
            max(self.min_voltage_pu, low_pu) - flow.min_voltage_pu,
            flow.max_voltage_pu - min(self.max_voltage_pu, high_pu),
            (flow.max_loading_percent - self.loading_percent) * PU_PER_LOADING_PERCENT,
        )

    def missing_from(self, flow: Flow) -> list[str]:
        """Name the figures that these limits need, and that a user's own oracle left out."""
        names = "min_voltage_pu", "max_voltage_pu", "max_loading_percent"
        needed = [name for name, limit in zip(names, self[:3]) if math.isfinite(limit)]
        return needed if any(math.isnan(getattr(flow, name)) for name in needed) else []

    def by_place(self, graph: Graph) -> Envelope:
        arrays, is_free = graph.arrays, ~graph.is_counted_bus
        bands_pu = np.tile(np.array(self[:2], float), (len(is_free), 1))
        bands_pu[(arrays.kv > 0) & (arrays.kv < LOW_VOLTAGE_KV)] = self.lv_band_pu or self[:2]
        is_free[list(self.exempt_buses)] = True
        bands_pu[is_free] = _NO_BAND
        loadings_percent = np.full(len(arrays.rating_kva), self.loading_percent, float)
        loadings_percent[list(self.exempt_branches)] = math.inf
        if self.uses_emergency_ratings:
            is_rated = arrays.rating_kva > 0
            loadings_percent[is_rated] *= (
                arrays.emergency_kva[is_rated] / arrays.rating_kva[is_rated]
            )
        return Envelope(bands_pu[:, 0], bands_pu[:, 1], loadings_percent)


class Envelope(NamedTuple):
    """Each bus's lowest and highest voltage and each branch's loading: as allowed, or as found."""

    low_pu: np.ndarray
    high_pu: np.ndarray
    loading_percent: np.ndarray  # of the normal rating

    @classmethod
    def of(cls, voltages_pu: np.ndarray, loadings_percent: np.ndarray) -> Envelope:
        return cls(np.fmin.reduce(voltages_pu, 1), np.fmax.reduce(voltages_pu, 1), loadings_percent)

    def joined(self, other: Envelope) -> Envelope:
        return Envelope(np.fmin(self.low_pu, other.low_pu), *map(np.fmax, self[1:], other[1:]))

    def excesses_pu(self, found: Envelope) -> tuple[np.ndarray, ...]:
        """They are NaN where a bus has no supply."""
        overloads_percent = found.loading_percent - self.loading_percent
        return (
            self.low_pu - found.low_pu,
            found.high_pu - self.high_pu,
            overloads_percent * PU_PER_LOADING_PERCENT,
        )

    def violation_pu(self, found: Envelope) -> float:
        return summed_excess_pu(*map(np.fmax.reduce, self.excesses_pu(found)))

    def tolerating(self, found: Envelope) -> Envelope:
        """Widen it wherever it is found broken, to where that would be clearly worse."""
        worse = (
            found.low_pu - WORSE_BY_PU,
            found.high_pu + WORSE_BY_PU,
            found.loading_percent * (1 + WORSE_BY_SHARE),
        )
        return Envelope(*map(np.where, map(is_breach, self.excesses_pu(found)), worse, self))


def summed_excess_pu(*excesses_pu: float) -> float:
    # Rounded, so that a source held exactly at a limit does not break it.
    return round(float(sum(excess for excess in excesses_pu if excess > 0)), 7)


def is_breach(excess_pu: np.ndarray) -> np.ndarray:
    return excess_pu >= 5e-8  # as `summed_excess_pu` rounds


def pu_per_unit(measure: Measure, bound: float) -> float:
    """Missing a measure's limit by 1% counts like an overload of one percentage point."""
    return 1.0 if measure.unit == "pu" else 100 * PU_PER_LOADING_PERCENT / (abs(bound) or 1)


class Breach(Record):
    """A limit that is broken at one bus or branch: a voltage in pu, a loading in percent."""

    limit: str  # "voltage", "loading", or the name of a measure
    where: str | None  # None for a measure, or if a user's own oracle does not tell
    value: float
    bound: float

    def __str__(self) -> str:
        if self.limit == "operations":
            return f"it takes {self.value:g} operations, above {self.bound:g}"
        if measure := MEASURES.get(self.limit):
            side = "below" if measure.is_maximized else "above"
            return f"{measure.title} is {measure.text(self.value)}, {side} {self.bound:g}"
        if self.limit == "loading":
            text = f"highest loading is {self.value:.1f}%, above {self.bound:g}%"
            return f"{text}, in branch {self.where}" if self.where else text
        extreme, side = ("lowest", "below") if self.value < self.bound else ("highest", "above")
        text = f"{extreme} voltage is {self.value:.4f} pu, {side} {self.bound:g} pu"
        return f"{text}, at bus {self.where}" if self.where else text


def worst_of_each_kind(breaches: Sequence[Breach]) -> list[Breach]:
    worst = {(b.limit, b.value < b.bound): b for b in reversed(breaches)}
    return sorted(worst.values(), key=breaches.index)


def named(names: Mapping[str, str], breach: Breach) -> Breach:
    """Return it with its place as the model names it."""
    key = breach.where if breach.limit == "loading" else f"bus.{breach.where}"
    return breach.replaced(where=names.get(key or "", breach.where))
