"""The power flows of a long plan, with the steps on different feeders solved side by side.

Behind sources that hold their voltage whatever is drawn, no feeder sways another. So one power flow
gives the exact figures of as many steps as have no feeder in common.
"""

from collections.abc import Callable, Hashable, Sequence
from typing import NamedTuple, Protocol, runtime_checkable

import numpy as np

from dnrlang.network.topology import ROOT, Configuration, Graph, MovingTree, Tree, exchanged
from dnrlang.powerflow.flow import Detail, Flow

Pair = tuple[int, int]  # the link that closes, and the one that opens


@runtime_checkable
class Separable(Protocol):
    """A solver whose sources are ideal."""

    def losses_kw(self, currents_kva: np.ndarray) -> np.ndarray: ...


class _Step(NamedTuple):
    pair: Pair
    wave: int  # later than that of every earlier step on its feeders
    buses: np.ndarray
    branches: np.ndarray  # all that are closed in its loop's feeders

    def key(self, is_meshed: bool) -> Hashable:
        """All that its figures depend on."""
        return self.pair, self.branches.tobytes(), is_meshed


# For each load level: the voltages and loads of buses, then the currents and loadings of branches.
_Arrays = list[list[np.ndarray]]


class FeederBatchSolver:
    """Knows the state after each step of a plan, and the loop that stands within it."""

    def __init__(
        self,
        tree: Tree,
        start: Configuration,
        solver: Separable,
        solve: Callable[[Configuration], list[Detail]],
    ) -> None:
        self.start = start
        self._tree, self._solver, self._solve = tree, solver, solve
        self._at_start = _arrays(solve(start))
        self._parts: dict[Hashable, _Arrays | None] = {}
        self.follow([])

    def follow(self, pairs: Sequence[Pair]) -> None:
        """Take up another plan. What was solved for an earlier one is not solved again."""
        self.pairs = pairs
        self._steps = _steps(self._tree, pairs)
        self._places: dict[Configuration, tuple[int, bool]] = {}
        here = self.start
        for number, (closing, opening) in enumerate(pairs):
            self._places[tuple(link for link in here if link != closing)] = number, True
            self._places[here := exchanged(here, closing, opening)] = number, False
        self._waves: dict[int, list[int]] = {}
        for number, step in enumerate(self._steps):
            self._waves.setdefault(step.wave, []).append(number)
        # The whole network, after this many steps.
        self._done, self._arrays = 0, _copied(self._at_start or [])

    def details(self, configuration: Configuration) -> list[Detail] | None:
        """Return None for another state, or one whose wave has no solution."""
        if self._at_start is None or (place := self._places.get(configuration)) is None:
            return None
        if place[0] < self._done:
            self._done, self._arrays = 0, _copied(self._at_start)
        while self._done < place[0]:
            if not self._patch(self._arrays, self._done, False):
                return None
            self._done += 1
        arrays = _copied(self._arrays)
        return [self._detail(*own) for own in arrays] if self._patch(arrays, *place) else None

    def _patch(self, arrays: _Arrays, number: int, is_meshed: bool) -> bool:
        step = self._steps[number]
        if step.key(is_meshed) not in self._parts:
            self._solve_wave(step.wave, is_meshed)
        if (parts := self._parts[step.key(is_meshed)]) is None:
            return False
        for wholes, own in zip(arrays, parts):
            for whole, rows, part in zip(wholes, _rows(step), own):
                whole[rows] = part
        return True

    def _solve_wave(self, wave: int, is_meshed: bool) -> None:
        opened = set(self.start)
        for step in self._steps:
            if step.wave <= wave:
                opened ^= set(step.pair[:1] if is_meshed and step.wave == wave else step.pair)
        arrays = _arrays(self._solve(tuple(sorted(opened))))
        for number in self._waves[wave]:
            rows = _rows(self._steps[number])
            parts = arrays and [[whole[r] for whole, r in zip(own, rows)] for own in arrays]
            self._parts.setdefault(self._steps[number].key(is_meshed), parts)

    def _detail(self, *arrays: np.ndarray) -> Detail:
        voltages_pu, loads_kw, currents_kva, loadings_percent = arrays
        losses_kw = self._solver.losses_kw(currents_kva)
        flow = Flow(
            float(losses_kw.sum()),
            float(voltages_pu.min()),
            float(voltages_pu.max()),
            float(loadings_percent.max(initial=0)),
            voltages_pu,
            currents_kva,
        )
        return Detail(flow, loads_kw, loadings_percent, losses_kw=losses_kw)


def has_separate_feeders(tree: Tree) -> bool:
    """A loop that stays is not in the graph, and may join two feeders."""
    branches = tree.graph.network.branches
    return tree.is_radial and not any(b.kind == "split" and not b.is_open for b in branches)


def _steps(start: Tree, pairs: Sequence[Pair]) -> list[_Step]:
    graph, tree = start.graph, MovingTree(start)
    bus_of_node = np.zeros(graph.node_count, dtype=int)
    bus_of_node[list(graph.node_of_bus.values())] = list(graph.node_of_bus)
    waves, steps = np.zeros(graph.node_count, dtype=int), []
    for closing, opening in pairs:
        heads = {tree.to_root(end)[-1] for end in graph.links[closing][1:] if end != ROOT}
        nodes = _below(graph, tree, sorted(heads))
        links = [closing, *(tree.parent_link[node] for node in nodes)]
        branches = [branch for link in links for branch in graph.links[link].branches]
        waves[nodes] = wave = int(waves[nodes].max()) + 1
        steps.append(_Step((closing, opening), wave, bus_of_node[nodes], np.array(branches)))
        tree.exchange(closing, opening)
    return steps


def _below(graph: Graph, tree: MovingTree, nodes: list[int]) -> list[int]:
    for node in nodes:
        nodes += [
            other for other, link in graph.neighbours[node] if tree.parent_link[other] == link
        ]
    return nodes


def _rows(step: _Step) -> tuple[np.ndarray, ...]:
    return step.buses, step.buses, step.branches, step.branches


def _arrays(details: Sequence[Detail]) -> _Arrays | None:
    found = [
        [d.flow.voltages_pu, d.loads_kw, d.flow.currents_kva, d.loadings_percent] for d in details
    ]
    present = [[array for array in own if array is not None] for own in found]
    return present if all(len(own) == len(found[0]) for own in present) else None


def _copied(arrays: _Arrays) -> _Arrays:
    return [[array.copy() for array in own] for own in arrays]
