"""The directions in which a tree can use each link, and their electrical data as arrays."""

import math

import networkx as nx
import numpy as np

from dnrlang.network.branch_flow import BranchFlowData, PiSection
from dnrlang.network.topology import ROOT, Tree
from dnrlang.problem.problem import Problem


class Arcs:
    """An arc feeds its head from its tail. Both are places in `buses`: sources stay apart.

    Powers are in units of `base_kva`, a typical flow, so that SCIP's tolerances mean the same on
    every network.
    """

    def __init__(self, problem: Problem, data: BranchFlowData) -> None:
        self.base_kva = base_kva = _typical_flow_kva(problem, data)
        place = {bus: index for index, bus in enumerate(data.buses)}
        self.buses = buses = list(data.buses.values())
        self.node = np.array([problem.graph.node_of_bus[bus] for bus in data.buses])
        self.is_source = self.node == ROOT
        self.held_pu = np.array([bus.held_pu for bus in buses])
        self.holds_voltage = (self.held_pu > 0) & ~self.is_source
        self.load = np.array([bus.load_kva for bus in buses], complex) / base_kva
        self.steady = np.array([bus.steady_kva for bus in buses], complex) / base_kva
        self.idle = np.array([bus.idle_kva for bus in buses], complex) / base_kva
        self.shunt = np.array([bus.shunt_kva for bus in buses], complex) / base_kva + self.idle

        directed = _directed(problem, data)
        sections = [section for _, section in directed]
        self.link = np.array([link for link, _ in directed], int)
        self.tail = np.array([place[s.from_bus] for s in sections], int)
        self.head = np.array([place[s.to_bus] for s in sections], int)
        self.z = np.array([s.z_per_kva for s in sections], complex) * base_kva
        # On the tail's squared voltage, on its way to the series impedance.
        self.gain = np.array([abs(s.ratio) ** -2 for s in sections])
        # What closing adds to the shunts at each end.
        added = [np.subtract(s.closed_shunts_kva, s.open_shunts_kva) for s in sections]
        self.tail_shunt, self.head_shunt = np.array(added, complex).reshape(-1, 2).T / base_kva
        self.rating = np.array([s.rating_kva for s in sections]) / base_kva
        self.rating_slack = np.array([s.rating_slack_kva for s in sections]) / base_kva

        self.into: list[list[int]] = [[] for _ in buses]
        self.out_of: list[list[int]] = [[] for _ in buses]
        self.of_link: list[list[int]] = [[] for _ in data.sections]
        for arc, link in enumerate(self.link):
            self.into[self.head[arc]].append(arc)
            self.out_of[self.tail[arc]].append(arc)
            self.of_link[link].append(arc)
        self.is_forced = np.array([len(self.into[head]) == 1 for head in self.head], bool)
        # Each pair of arcs of which the second can carry on from the first.
        turns = [(a, b) for b in range(len(self)) for a in self.feeders(b)]
        self.before, self.after = np.array(turns, int).reshape(-1, 2).T

    def __len__(self) -> int:
        return len(self.link)

    def feeders(self, arc: int) -> list[int]:
        """Return the arcs that can feed this one's tail while it is in use."""
        return [other for other in self.into[self.tail[arc]] if self.link[other] != self.link[arc]]


def _directed(problem: Problem, data: BranchFlowData) -> list[tuple[int, PiSection]]:
    node_of_bus, held_open = problem.graph.node_of_bus, set(problem.start) - problem.movable
    candidates = [
        (link, way, node_of_bus[way.from_bus], node_of_bus[way.to_bus])
        for link, section in enumerate(data.sections)
        for way in (section, section.reversed())
        if link not in held_open and node_of_bus[way.to_bus] != ROOT
    ]
    reach = nx.Graph([(tail, head) for _, _, tail, head in candidates])
    reach.add_node(ROOT)
    # No tree feeds a bus from one that can only be reached through it. That gateway is the bus
    # nearest to the root in each part that no single bus cuts in two.
    depth, gateway = nx.single_source_shortest_path_length(reach, ROOT), dict[int, int]()
    for block in nx.biconnected_components(reach.subgraph(depth).copy()):
        entry = min(block, key=depth.__getitem__)
        gateway |= dict.fromkeys(block - {entry}, entry)
    return [(link, way) for link, way, tail, head in candidates if gateway.get(tail) != head]


def _typical_flow_kva(problem: Problem, data: BranchFlowData) -> float:
    """Return the root mean square of the start's flows, weighted by impedance."""
    graph, scale = problem.graph, max(abs(level.scale) for level in problem.levels)
    carried = [0.0] * graph.node_count
    for bus, own in data.buses.items():
        parts = scale * own.load_kva, own.steady_kva, own.shunt_kva, own.idle_kva
        carried[graph.node_of_bus[bus]] += sum(map(abs, parts))
    tree, squares, weights = Tree(graph, problem.start), 0.0, 0.0
    for node in reversed(tree.order[1:]):
        section = data.sections[tree.parent_link[node]]
        carried[node] += sum(map(abs, section.closed_shunts_kva))
        carried[tree.parent[node]] += carried[node]
        squares += abs(section.z_per_kva) * carried[node] ** 2
        weights += abs(section.z_per_kva)
    return math.sqrt(squares / weights) if squares else 1.0
