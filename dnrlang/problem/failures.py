"""The textbook analysis of single failures. Capacity is not checked.

When a closed branch fails, the nearest protective device towards the source trips, and interrupts
every bus below it. The branch's section is then isolated. A bus that switching can still join to a
source is back after the switching time, and any other waits for the repair.

Who must wait depends only on where the switches are, and not on which stand open. So it is worked
out once, and a configuration then costs one pass over its tree.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property, lru_cache
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from dnrlang.network.topology import ROOT, Configuration

if TYPE_CHECKING:
    from dnrlang.problem.problem import Problem


class Indices(NamedTuple):
    saifi: float
    saidi: float  # in hours
    ens: float  # in kWh


class FailureModel:
    """A weight is a pair: customers, and mean load in kW."""

    def __init__(self, problem: Problem) -> None:
        self._problem, self._graph = problem, problem.graph
        self.indices = lru_cache(maxsize=1)(self._indices)

    @cached_property
    def rates_per_year(self) -> list[float | None]:
        """By branch; None where it is not known."""
        per_km = self._problem.reliability.failures_per_km
        return [
            per_km * branch.length_km
            if branch.failures_per_year is None and per_km is not None and branch.length_km
            else branch.failures_per_year
            for branch in self._graph.network.branches
        ]

    def unrated_lines(self) -> list[str]:
        """Name the lines that could fail, and have no rate."""
        branches = self._graph.network.branches
        lines = (b for b in self._graph.link_of_branch if branches[b].device == "line")
        unrated = (branches[b] for b in lines if self.rates_per_year[b] is None)
        return [branch.id for branch in unrated if branch.length_km != 0]

    @cached_property
    def weights(self) -> np.ndarray:
        """By node."""
        by_bus = np.stack([self._graph.arrays.customers, self._problem.mean_loads_kw.clip(0)], 1)
        weights, node_of_bus = np.zeros((self._graph.node_count, 2)), self._graph.node_of_bus
        np.add.at(weights, list(node_of_bus.values()), by_bus[list(node_of_bus)])
        return weights

    @cached_property
    def link_rates(self) -> np.ndarray:
        rates = self.rates_per_year
        return np.array([sum(rates[b] or 0.0 for b in link.branches) for link in self._graph.links])

    @cached_property
    def trips(self) -> np.ndarray:
        """By link, whether it has a device. A feeder's head has one if its station has none."""
        graph, tree = self._graph, self._problem.tree(self._problem.start)
        branches, links = graph.network.branches, graph.links
        trips = np.array(
            [any(branches[b].protection for b in link.branches) for link in links], bool
        )
        station, unprotected = {graph.node_of_bus.get(b) for b in self._problem.busbars}, {ROOT}
        for node in tree.order[1:]:
            if node in station and tree.parent[node] in unprotected:
                unprotected |= set() if trips[tree.parent_link[node]] else {node}
        trips[[link for node in unprotected for _, link in graph.neighbours[node]]] = True
        return trips

    @cached_property
    def waits(self) -> np.ndarray:
        """By link, the weight times the hours in a year that its repairs add to the switching."""
        return self._waits(self.weights)

    def _indices(self, configuration: Configuration) -> Indices:
        tree, rates, trips = self._problem.tree(configuration), self.link_rates, self.trips.tolist()
        weights, waits = self.weights, self.waits
        if len(tree.order) < len(weights):  # what has no supply is not interrupted
            weights = np.where(np.array(tree.parent)[:, None] >= 0, weights, 0)
            waits = self._waits(weights)
        closed = [tree.parent_link[node] for node in tree.order[1:]]
        below, unprotected = weights.view(complex)[:, 0].tolist(), [0.0] * len(weights)
        interrupted = 0j  # customers, and load as the imaginary part
        for node, link, rate in zip(tree.order[:0:-1], closed[::-1], rates[closed[::-1]].tolist()):
            below[tree.parent[node]] += below[node]
            if trips[link]:
                interrupted += (unprotected[node] + rate) * below[node]
            else:
                unprotected[tree.parent[node]] += unprotected[node] + rate
        hours = self._problem.reliability.switching_h * interrupted + complex(*waits[closed].sum(0))
        customers = float(weights[:, 0].sum()) or 1.0
        return Indices(interrupted.real / customers, hours.real / customers, hours.imag)

    def _waits(self, weights: np.ndarray) -> np.ndarray:
        graph, given = self._graph, self._problem.reliability
        neighbours, zone_of_node, isolated_with = self._zones
        own = np.zeros((len(neighbours), 2))
        np.add.at(own, zone_of_node, weights)
        cut_off, waits = _cut_off_by_each(neighbours, own), np.zeros((len(graph.links), 2))
        for branch, link in graph.link_of_branch.items():
            if rate := self.rates_per_year[branch]:
                repair_h = graph.network.branches[branch].repair_h
                repair_h = (given.repair_h or 0.0) if repair_h is None else repair_h
                waits[link] += (
                    rate * (repair_h - given.switching_h) * cut_off[isolated_with[branch]]
                )
        return waits

    @cached_property
    def _zones(self) -> tuple[list[list[int]], list[int], dict[int, int]]:
        """Return the graph of the sections and their switches, with each node's and branch's place.

        A branch's place is the vertex that is isolated when it fails.
        """
        from networkx.utils import UnionFind

        graph, problem, joined = self._graph, self._problem, UnionFind()
        network, tree, node_of = graph.network, problem.tree(problem.start), graph.node_of_bus
        switches = problem.operable
        for branch, k in graph.link_of_branch.items():
            if branch not in switches and not self.trips[k] and k not in problem.start:
                joined.union(*graph.links[k][1:])
        zones = [joined[node] for node in range(graph.node_count)]
        neighbours: list[list[int]] = [[] for _ in zones]
        isolated_with: dict[int, int] = {}
        for branch, ends in self._ways():
            link, near, far = graph.link_of_branch.get(branch), zones[ends[0]], zones[ends[1]]
            if branch in switches or (link is not None and self.trips[link]):
                neighbours.append([near, far])
                neighbours[near].append(len(neighbours) - 1)
                neighbours[far].append(len(neighbours) - 1)
            if branch not in switches:  # a device, if it has one, is at its end towards the source
                isolated_with[branch] = far if tree.parent_link[ends[1]] == link else near
                continue
            switched = network.model.element_of(network.branches[branch].id)[1]
            bare = [
                zones[node_of[bus]]
                for bus in network.branches[branch][1:3]
                if switched is not None and network.buses[bus].name not in switched
            ]
            isolated_with[branch] = next(iter(set(bare) - {zones[ROOT]}), len(neighbours) - 1)
        return neighbours, zones, {b: isolated_with.get(b, ROOT) for b in graph.link_of_branch}

    def _ways(self) -> Iterator[tuple[int, tuple[int, int]]]:
        """Yield each branch that is closed or can close, with its nodes."""
        graph, problem = self._graph, self._problem
        is_open = graph.open_ids(problem.start)
        barred = set(problem.outage.held_open if problem.outage else ())
        for index, branch in enumerate(graph.network.branches):
            tail, head = (graph.node_of_bus.get(bus) for bus in branch[1:3])
            can_close = index in problem.operable and branch.id not in barred
            if tail is not None and head is not None and (can_close or branch.id not in is_open):
                yield index, (tail, head)


def _cut_off_by_each(neighbours: list[list[int]], own: np.ndarray) -> np.ndarray:
    """Return for each vertex its weight, and that of all that reach the root only through it."""
    below, cut_off = own.copy(), own.copy()
    depth, highest = [-1] * len(own), [0] * len(own)
    depth[ROOT], path = 0, [(ROOT, iter(neighbours[ROOT]))]
    while path:  # depth first; `highest` is the least depth that a subtree has an edge to
        vertex, others = path[-1]
        if (other := next(others, None)) is None:
            path.pop()
            above = path[-1][0] if path else ROOT
            below[above] += below[vertex]
            highest[above] = min(highest[above], highest[vertex])
            cut_off[above] += below[vertex] * (highest[vertex] >= depth[above])
        elif depth[other] < 0:
            depth[other] = highest[other] = len(path)
            path.append((other, iter(neighbours[other])))
        else:
            highest[vertex] = min(highest[vertex], depth[other])
    cut_off[ROOT] = 0
    return cut_off
