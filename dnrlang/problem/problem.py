"""What is to be solved: the graph, its start, what may move, and what must hold."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache, partial
from typing import NamedTuple

import numpy as np

from dnrlang.measures.loss import LOSS
from dnrlang.measures.measure import Measure
from dnrlang.network.profile import Loading, LoadSnapshot
from dnrlang.network.topology import Configuration, Graph, Tree, exchanged
from dnrlang.powerflow.flow import Flow
from dnrlang.problem.limits import OperatingLimits
from dnrlang.problem.outage import Outage


class LoadLevel(NamedTuple):
    scale: float = 1.0
    share_of_time: float = 1.0
    moment: LoadSnapshot | None = None  # takes the place of `scale`

    @classmethod
    def of(cls, loading: Loading, share_of_time: float) -> "LoadLevel":
        if isinstance(loading, LoadSnapshot):
            return cls(1.0, share_of_time, loading)
        return cls(loading, share_of_time)

    @property
    def loading(self) -> Loading:
        return self.moment or self.scale


@dataclass(frozen=True)
class Problem:
    graph: Graph
    start: Configuration
    movable: frozenset[int]
    limits: OperatingLimits = field(default_factory=OperatingLimits)
    levels: tuple[LoadLevel, ...] = (LoadLevel(),)
    # After an outage, the state just after isolation. A configuration may then leave load off.
    isolated: Configuration | None = None
    outage: Outage | None = None
    objective: Measure = LOSS
    hours: float = 0.0  # that the levels stand for; 0 for one moment

    @cached_property
    def tree(self) -> Callable[[Configuration], Tree]:
        """Gives a configuration's tree. Several steps of one evaluation ask for the same."""
        return lru_cache(maxsize=4)(partial(Tree, self.graph))

    @cached_property
    def intact(self) -> "Problem":
        """The problem whose start a result is compared with: this one, before any outage."""
        if self.outage is None:
            return self
        graph = Graph(self.graph.network, self.outage.open_before)
        return replace(self, graph=graph, start=(), movable=frozenset(), isolated=None, outage=None)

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

    def exchanges(self, configuration: Configuration) -> list[tuple[int, int]]:
        """Return each tie with each link that may open in its place."""
        tree, ties = self.tree(configuration), self.ties(configuration)
        return [(tie, link) for tie in ties for link in tree.path(tie) if link in self.movable]

    def neighbours(self, configuration: Configuration) -> list[Configuration]:
        return [exchanged(configuration, *pair) for pair in self.exchanges(configuration)]

    def has_operations_left(self, configuration: Configuration) -> bool:
        """Tell whether the limit leaves room for one more exchange."""
        return self.operations(configuration) + 2 <= self.limits.operations

    def allows(self, configuration: Configuration) -> bool:
        """Tell whether a radial configuration is worth a power flow."""
        limit = self.limits.operations
        if limit < math.inf and self.operations(configuration) > limit:
            return False
        if {link for link in configuration if link not in self.movable} != self._held_open:
            return False
        return not self.graph.unsupplied_phases(configuration)

    def unserved_kw(self, configuration: Configuration) -> dict[int, float]:
        """Return by bus the mean load that has no supply."""
        graph = self.graph
        live = set(self.tree(configuration).live_buses)
        scale = self.mean_load_scale
        loads_kw: Sequence[float] = [bus.load_kw * scale for bus in graph.network.buses]
        if graph.network.profile and self.levels != (LoadLevel(),):
            loads_kw = graph.network.profile.mean_load_kw
        return {bus: kw for bus, kw in enumerate(loads_kw) if bus not in live and kw > 0}

    def of_supplied(self, flow: Flow, configuration: Configuration) -> Flow:
        """Leave the buses that an outage has left off out of a flow's voltages."""
        if self.isolated is None or flow.voltages_pu is None:
            return flow
        live = self.tree(configuration).live_buses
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
