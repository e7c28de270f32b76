"""What is to be solved: the graph, its start, what may move, and what must hold."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from dnrlang.grid.flow import Flow, Loading, Moment
from dnrlang.grid.topology import Configuration, Graph, Tree

# Puts an overload on the scale of a voltage: 10 percentage points count as 0.01 pu.
PU_PER_LOADING_PERCENT = 1e-3
# What breaking a limit by 1 pu adds to a score, as a multiple of the loss.
PENALTY_PER_PU = 50.0


class Bounds(NamedTuple):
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


class LoadLevel(NamedTuple):
    scale: float = 1.0
    share_of_time: float = 1.0
    moment: Moment | None = None  # takes the place of `scale`

    @classmethod
    def of(cls, loading: Loading, share_of_time: float) -> "LoadLevel":
        if isinstance(loading, Moment):
            return cls(1.0, share_of_time, loading)
        return cls(loading, share_of_time)

    @property
    def loading(self) -> Any:
        """What an oracle takes. A user's own is only ever given a factor."""
        return self.moment or self.scale


@dataclass(frozen=True)
class Problem:
    graph: Graph
    start: Configuration
    movable: frozenset[int]
    bounds: Bounds = field(default_factory=Bounds)
    levels: tuple[LoadLevel, ...] = (LoadLevel(),)
    # After an outage, the state just after isolation. A configuration may then leave load off.
    isolated: Configuration | None = None

    @property
    def origin(self) -> Configuration:
        """The state from which operations count."""
        return self.start if self.isolated is None else self.isolated

    @property
    def mean_load_scale(self) -> float:
        return sum(level.scale * level.share_of_time for level in self.levels)

    def ties(self, configuration: Configuration) -> list[int]:
        return [link for link in configuration if link in self.movable]

    def operations(self, configuration: Configuration) -> int:
        moved = self._open_at_origin.symmetric_difference(configuration)
        return sum(len(self.graph.links[link].branches) for link in moved)

    def has_operations_left(self, configuration: Configuration) -> bool:
        """Tell whether the limit leaves room for one more exchange."""
        return self.operations(configuration) + 2 <= self.bounds.operations

    def allows(self, configuration: Configuration) -> bool:
        """Tell whether a radial configuration is worth a power flow."""
        limit = self.bounds.operations
        if limit < math.inf and self.operations(configuration) > limit:
            return False
        if {link for link in configuration if link not in self.movable} != self._held_open:
            return False
        return not self.graph.unsupplied_phases(configuration)

    def unserved_kw(self, configuration: Configuration) -> dict[int, float]:
        """Return by bus the mean load that has no supply."""
        graph = self.graph
        live = set(Tree(graph, configuration).live_buses)
        scale = self.mean_load_scale
        loads_kw: Sequence[float] = [bus.load_kw * scale for bus in graph.network.buses]
        if graph.network.profile and self.levels != (LoadLevel(),):
            loads_kw = graph.network.profile.mean_load_kw
        return {bus: kw for bus, kw in enumerate(loads_kw) if bus not in live and kw > 0}

    def of_supplied(self, flow: Flow, configuration: Configuration) -> Flow:
        """Leave the buses that an outage has left off out of a flow's voltages."""
        if self.isolated is None or flow.voltages_pu is None:
            return flow
        live = Tree(self.graph, configuration).live_buses
        voltages_pu = np.full_like(flow.voltages_pu, np.nan)
        voltages_pu[live] = flow.voltages_pu[live]
        return replace(
            flow,
            min_voltage_pu=float(np.fmin.reduce(voltages_pu, axis=None)),
            max_voltage_pu=float(np.fmax.reduce(voltages_pu, axis=None)),
            voltages_pu=voltages_pu,
        )

    @cached_property
    def _held_open(self) -> frozenset[int]:
        return frozenset(self.start) - self.movable

    @cached_property
    def _open_at_origin(self) -> frozenset[int]:
        return frozenset(self.origin)
