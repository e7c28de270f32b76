"""A feeder is all that hangs from one line or switch that leaves a source or a station's busbar."""

from collections.abc import Set
from typing import NamedTuple

import numpy as np

from dnrlang.network.topology import ROOT, Tree

LOW_VOLTAGE_KV = 1.0
_STEP_DOWN_RATIO = 1.5


class Feeders(NamedTuple):
    heads: list[int]  # links
    of_bus: np.ndarray  # places in `heads`; one past the last in a station, or without supply
    of_branch: np.ndarray

    def summed(self, by_bus: np.ndarray | None) -> np.ndarray:
        assert by_bus is not None
        return np.bincount(self.of_bus, by_bus, len(self.heads) + 1)[:-1]


def feeders_of(tree: Tree, busbars: Set[int]) -> Feeders:
    """`busbars` are buses."""
    graph, head_of = tree.graph, [-1] * tree.graph.node_count
    stations = {graph.node_of_bus.get(bus) for bus in busbars}
    for node in tree.order[1:]:
        if node not in stations:
            is_first = (above := tree.parent[node]) in stations
            head_of[node] = tree.parent_link[node] if is_first else head_of[above]
    heads = sorted(set(head_of) - {-1})
    by_node = np.searchsorted(heads, np.where(np.array(head_of) < 0, len(graph.links), head_of))
    of_bus = np.full(len(graph.network.buses), len(heads))
    buses, nodes = graph.buses_and_nodes
    of_bus[buses] = by_node[nodes]
    # An open branch may still charge from one end, and counts there.
    of_branch = of_bus[graph.arrays.branch_ends].min(axis=1)
    return Feeders(heads, of_bus, of_branch)


def station_busbars(tree: Tree) -> frozenset[int]:
    """Return the sources, and the buses of their stations up to where the feeders leave.

    A station takes in its transformers, regulators and couplers with their leads, and the
    subtransmission lines that supply nothing but further stations.
    """
    graph, buses = tree.graph, tree.graph.network.buses
    bus_of = {node: buses[bus] for bus, node in graph.node_of_bus.items()}
    children: list[list[int]] = [[] for _ in range(graph.node_count)]
    # By node, the loaded buses below it: all, and those that no step-down transformer lies above.
    loads, direct = ([0] * graph.node_count for _ in range(2))

    def is_fed_by(device: str, node: int) -> bool:
        members = graph.links[tree.parent_link[node]].branches
        return all(graph.network.branches[branch].device == device for branch in members)

    for node in reversed(tree.order[1:]):
        above, own = tree.parent[node], bus_of[node]
        children[above].append(node)
        loads[node] += own.loaded
        direct[node] += own.loaded
        loads[above] += loads[node]
        steps_down = (
            bus_of[above].kv > _STEP_DOWN_RATIO * own.kv >= _STEP_DOWN_RATIO * LOW_VOLTAGE_KV
        )
        direct[above] += 0 if steps_down and is_fed_by("transformer", node) else direct[node]

    def station_part(first: int) -> list[int]:
        lead = [first]
        while len(children[lead[-1]]) == 1 and not bus_of[lead[-1]].loaded:
            lead += children[lead[-1]]
        for place, node in enumerate(lead):
            is_supply = not 0 < bus_of[node].kv < LOW_VOLTAGE_KV or loads[node] == loads[ROOT]
            if is_supply and is_fed_by("transformer", node) and children[node]:
                return lead[: place + 1]
        is_busbar = len(children[lead[-1]]) > 1 and all(is_fed_by("coupler", n) for n in lead)
        return lead if is_busbar else [first] * (loads[first] > 0 and not direct[first])

    station, waiting = {ROOT}, [ROOT]
    for node in waiting:
        for part in filter(None, map(station_part, children[node])):
            station.update(part)
            waiting.append(part[-1])
    return frozenset(bus for bus, node in graph.node_of_bus.items() if node in station)
