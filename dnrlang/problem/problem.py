"""What is to be solved: the graph, its start, what may move, and what must hold."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from dnrlang.measures.loss import LOSS
from dnrlang.measures.measure import Measure
from dnrlang.network.feeders import Feeders, feeders_of, station_busbars
from dnrlang.network.profile import Loading, LoadSnapshot
from dnrlang.network.restrictions import Choice, apply_restrictions
from dnrlang.network.topology import Configuration, Graph, Tree, exchanged, graph_without
from dnrlang.powerflow.flow import Flow
from dnrlang.problem.failures import FailureModel
from dnrlang.problem.limits import OperatingLimits
from dnrlang.problem.outage import Outage
from dnrlang.schema.blocks import Prices, Reliability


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
    tracked: tuple[Measure, ...] = ()  # further measures that each solution records
    hours: float = 0.0  # that the levels stand for; 0 for one moment
    switchable: Choice = "switches"  # as the spec says it; `movable` leaves out what is fixed
    reliability: Reliability = field(default_factory=Reliability.model_construct)
    prices: Prices = field(default_factory=Prices.model_construct)

    @cached_property
    def measures(self) -> list[Measure]:
        """Those that each solution records beside its loss."""
        limited = (measure for measure, _ in self.limits.measures)
        return [
            m for m in dict.fromkeys((self.objective, *limited, *self.tracked)) if m is not LOSS
        ]

    @property
    def is_plain(self) -> bool:
        """Whether the loss is the only measure that decides anything."""
        return self.objective is LOSS and not self.limits.measures

    @property
    def has_estimate(self) -> bool:
        return all(each.estimate for each in (self.objective, *dict(self.limits.measures)))

    def tree(self, configuration: Configuration) -> Tree:
        return self.graph.tree(configuration)

    @cached_property
    def intact(self) -> "Problem":
        """The problem whose start a result is compared with: this one, before any outage."""
        if self.outage is None:
            return self
        graph = graph_without(self.graph.network, self.outage.open_before)
        same = replace(self, graph=graph, start=(), movable=frozenset(), isolated=None, outage=None)
        # All the outages of one study share it, and with it all that it has worked out.
        return _shared(same)

    @cached_property
    def busbars(self) -> frozenset[int]:
        return self.intact.busbars if self.outage else station_busbars(self.tree(self.start))

    @cached_property
    def feeders(self) -> Callable[[Configuration], Feeders]:
        return lru_cache(maxsize=2)(lambda each: feeders_of(self.tree(each), self.busbars))

    @cached_property
    def operable(self) -> frozenset[int]:
        """The branches that can be opened to isolate a fault, or closed to restore."""
        if self.outage:
            return self.intact.operable
        return apply_restrictions(self.graph.network, self.switchable).operable

    @cached_property
    def looped(self) -> frozenset[int]:
        """The links on any tie's loop. All others are on spurs, which have one way to a supply."""
        tree, ties = self.tree(self.start), self.ties(self.start)
        return frozenset(ties).union(*map(tree.path, ties))

    @cached_property
    def failures(self) -> FailureModel:
        return FailureModel(self)

    @cached_property
    def mean_loads_kw(self) -> np.ndarray:
        """By bus."""
        if (profile := self.graph.network.profile) and self.levels != (LoadLevel(),):
            return np.array(profile.mean_load_kw)
        return np.asarray(
            self.graph.arrays.load_kw * sum(x.scale * x.share_of_time for x in self.levels)
        )

    @cached_property
    def beyond_reach_kw(self) -> float:
        """The load that no configuration can supply."""
        return sum(self.unserved_kw(self.start).values())

    @property
    def origin(self) -> Configuration:
        """The state from which operations count."""
        return self.start if self.isolated is None else self.isolated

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

    def is_live(self, configuration: Configuration) -> np.ndarray:
        """Tell for each bus whether it has a supply."""
        graph, is_live = self.graph, np.zeros(len(self.graph.network.buses), bool)
        buses, nodes = graph.buses_and_nodes
        is_live[buses] = np.array(self.tree(configuration).parent)[nodes] >= 0
        return is_live

    def unserved_kw(self, configuration: Configuration) -> dict[int, float]:
        """Return by bus the mean load that has no supply."""
        buses = np.flatnonzero(~self.is_live(configuration) & (self.mean_loads_kw > 0))
        return dict(zip(buses.tolist(), self.mean_loads_kw[buses].tolist()))

    def of_supplied(self, flow: Flow, configuration: Configuration) -> Flow:
        """Leave the buses that an outage has left off out of a flow's voltages."""
        if self.isolated is None or flow.voltages_pu is None:
            return flow
        voltages_pu = np.where(self.is_live(configuration)[:, None], flow.voltages_pu, np.nan)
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


@lru_cache(maxsize=1)
def _shared(problem: Problem) -> Problem:
    """Return the earlier problem that equals this one, if there is one."""
    return problem
