"""What is to be solved: the graph, its start, what may move, and what must hold."""

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

from dnrlang.grid.flow import Flow
from dnrlang.grid.topology import Configuration, Graph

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


@dataclass(frozen=True)
class Problem:
    graph: Graph
    start: Configuration
    movable: frozenset[int]
    bounds: Bounds = field(default_factory=Bounds)
    levels: tuple[LoadLevel, ...] = (LoadLevel(),)

    @property
    def mean_load_scale(self) -> float:
        return sum(level.scale * level.share_of_time for level in self.levels)

    def ties(self, configuration: Configuration) -> list[int]:
        return [link for link in configuration if link in self.movable]

    def operations(self, configuration: Configuration) -> int:
        moved = self._open_at_start.symmetric_difference(configuration)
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

    @cached_property
    def _held_open(self) -> frozenset[int]:
        return self._open_at_start - self.movable

    @cached_property
    def _open_at_start(self) -> frozenset[int]:
        return frozenset(self.start)
