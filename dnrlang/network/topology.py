"""The network as a graph of links, and the trees that its configurations are."""

from collections.abc import Iterable, Iterator
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from dnrlang.network.arrays import NetworkArrays, arrays_of
from dnrlang.network.network import Bus, Network

ROOT = 0

# The open links, ascending. Tuples then compare as the paper's switch vectors do.
Configuration = tuple[int, ...]

# Parallel branches, and their two buses.
_Group = tuple[tuple[int, ...], tuple[int, int]]


class Link(NamedTuple):
    """Parallel branches that act as one. `tail` is the end whose bus comes first by name."""

    branches: tuple[int, ...]
    tail: int
    head: int


class Graph:
    """Links between nodes. All sources are one node, `ROOT`: the paper's super-root.

    Branches that can never matter have no link, and stay as the file has them: fixed ones that
    are open, those that no switching can supply, and those of a dead end without load.
    """

    def __init__(self, network: Network, out: Iterable[str] = ()) -> None:
        """The branches that are `out` stay open, and have no link either."""
        self.network = network
        self.out = frozenset(out)
        groups = _parallel_groups(network, self.out)
        self._connect(groups, set())
        if dead_ends := self._dead_ends():
            self._connect(groups, dead_ends)

    def _connect(self, groups: list[_Group], left_out: set[int]) -> None:
        network = self.network
        sources = set(network.sources)
        kept = [b for b in range(len(network.buses)) if b not in sources and b not in left_out]
        self.node_of_bus = dict.fromkeys(sources, ROOT) | {b: n for n, b in enumerate(kept, 1)}
        self.node_count = len(kept) + 1
        self.links = [
            Link(members, self.node_of_bus[ends[0]], self.node_of_bus[ends[1]])
            for members, ends in groups
            if left_out.isdisjoint(ends)
        ]
        self.link_of_branch = {b: i for i, link in enumerate(self.links) for b in link.branches}
        self.neighbours: list[list[tuple[int, int]]] = [[] for _ in range(self.node_count)]
        for index, link in enumerate(self.links):
            self.neighbours[link.tail].append((link.head, index))
            self.neighbours[link.head].append((link.tail, index))
        self.as_given: Configuration = tuple(
            index
            for index, link in enumerate(self.links)
            if network.branches[link.branches[0]].is_open
        )

    def _dead_ends(self) -> set[int]:
        """Return the buses that have no way to a supply, or no load and just one way."""
        unreached = set(Tree(self, self.as_given).unreached)
        if not unreached:
            return set()
        bus_of_node = {node: bus for bus, node in self.node_of_bus.items()}
        found = {bus_of_node[node] for node in Tree(self, ()).unreached}
        for part in self._parts(unreached):
            ways = sum(other not in part for node in part for other, _ in self.neighbours[node])
            buses = {bus_of_node[node] for node in part}
            if ways <= 1 and not any(self.network.buses[bus].loaded for bus in buses):
                found |= buses
        return found

    def _parts(self, nodes: set[int]) -> Iterator[set[int]]:
        """Split these nodes into those that links join."""
        left = set(nodes)
        while left:
            part = [left.pop()]
            for node in part:
                part += (joined := left.intersection([other for other, _ in self.neighbours[node]]))
                left -= joined
            yield set(part)

    @cached_property
    def arrays(self) -> NetworkArrays:
        return arrays_of(self.network)

    def tree(self, configuration: Configuration) -> "Tree":
        """The latest are kept, since several steps of one evaluation ask for the same."""
        return _latest_tree(self, configuration)

    @cached_property
    def buses_and_nodes(self) -> np.ndarray:
        """`node_of_bus`, as two rows."""
        return np.array([list(self.node_of_bus), list(self.node_of_bus.values())])

    @cached_property
    def is_counted_bus(self) -> np.ndarray:
        """By bus, whether it is one that the user knows of, and that can have a supply."""
        counted = np.zeros(len(self.network.buses), bool)
        counted[self.buses_and_nodes[0]] = True
        counted[self.arrays.is_internal] = False
        return counted

    @cached_property
    def left_out(self) -> list[Bus]:
        buses = enumerate(self.network.buses)
        return [bus for b, bus in buses if b not in self.node_of_bus and not bus.is_internal]

    @property
    def left_out_kw(self) -> float:
        return sum(bus.load_kw for bus in self.left_out)

    def phases_of(self, link: int) -> int:
        """Count the phase conductors of all its branches."""
        branches = self.network.branches
        return sum(branches[branch].phase_mask.bit_count() for branch in self.links[link].branches)

    def ids(self, links: Iterable[int]) -> list[str]:
        branches = self.network.branches
        return [branches[branch].id for link in links for branch in self.links[link].branches]

    def closing_ids(self, links: Iterable[int]) -> list[str]:
        """Like `ids`, with the other switches that stand open on the same lines."""
        ids, model = self.ids(links), self.network.model
        return list(dict.fromkeys([*ids, *(x for name in ids for x in model.closing_with(name))]))

    def first_id(self, link: int) -> str:
        return self.network.branches[self.links[link].branches[0]].id

    def open_ids(self, configuration: Configuration) -> frozenset[str]:
        """Return every branch that is open, as a solver wants them."""
        return self._always_open.union(self.ids(configuration))

    def find(self, switch_id: str) -> int | None:
        """Return the link of a branch as a user may write it."""
        branch = self.network.find_branch(switch_id)
        return None if branch is None else self.link_of_branch.get(branch)

    def found(self, switch_ids: Iterable[str]) -> list[int]:
        """Return the links of those branches that have one, each once."""
        links = map(self._link_by_name.get, switch_ids)
        return list(dict.fromkeys(link for link in links if link is not None))

    def link_of(self, switch_id: str) -> int:
        return self._link_by_name[switch_id]

    def links_of(self, switch_ids: Iterable[str]) -> Configuration:
        return tuple(sorted(set(map(self.link_of, switch_ids))))

    def bus_names(self, nodes: Iterable[int]) -> list[str]:
        wanted = set(nodes)
        buses = (self.network.buses[b] for b, node in self.node_of_bus.items() if node in wanted)
        return [bus.name for bus in buses if not bus.is_internal]

    def unsupplied_phases(self, configuration: Configuration) -> list[str]:
        """Name the phases that a tree of buses still leaves dead, as a one-phase tie can."""
        names = self.network.model.unsupplied_phases(self.open_ids(configuration))
        if names and self.out:  # what an outage leaves wholly off is unserved, which is allowed
            live = {self.network.buses[bus].name for bus in self.tree(configuration).live_buses}
            return [name for name in names if name.rpartition(".")[0] in live]
        return names

    @cached_property
    def _always_open(self) -> frozenset[str]:
        branches = enumerate(self.network.branches)
        return self.out.union(
            b.id for i, b in branches if b.is_open and i not in self.link_of_branch
        )

    @cached_property
    def _link_by_name(self) -> dict[str, int]:
        return {self.network.branches[b].id: link for b, link in self.link_of_branch.items()}


class Paths:
    """Each node's way to the root."""

    def __init__(self, graph: Graph, parent: list[int], parent_link: list[int]) -> None:
        self.graph = graph
        self.parent = parent
        self.parent_link = parent_link

    def path(self, link: int) -> list[int]:
        """Return the tree's links from `link`'s tail to its head: its loop, less itself."""
        return self.between(*self.graph.links[link][1:])

    def between(self, tail: int, head: int) -> list[int]:
        rising, falling = self.to_root(tail), self.to_root(head)
        while rising and falling and rising[-1] == falling[-1]:
            del rising[-1], falling[-1]
        return [self.parent_link[node] for node in rising + falling[::-1]]

    def to_root(self, node: int) -> list[int]:
        """Return the node and all above it, but for the root."""
        nodes, parent = [], self.parent
        while node > ROOT:
            nodes.append(node)
            node = parent[node]
        return nodes


class MovingTree(Paths):
    """A tree that follows exchanges, each at the cost of its loop."""

    def __init__(self, tree: Paths) -> None:
        super().__init__(tree.graph, tree.parent.copy(), tree.parent_link.copy())

    def exchange(self, closing: int, opening: int) -> None:
        _, node, above = self.graph.links[closing]
        if all(self.parent_link[n] != opening for n in self.to_root(node)):
            node, above = above, node
        link = closing
        while link != opening:
            self.parent_link[node], link = link, self.parent_link[node]
            self.parent[node], above, node = above, node, self.parent[node]


class Tree(Paths):
    """The closed links, searched from the root. It also tells how they fail to be a tree."""

    def __init__(self, graph: Graph, configuration: Iterable[int]) -> None:
        parent, parent_link = [-1] * graph.node_count, [-1] * graph.node_count
        super().__init__(graph, parent, parent_link)
        self.depth = depth = [0] * graph.node_count
        self.order = [ROOT]
        self.loop_closers: set[int] = set()
        parent[ROOT] = ROOT
        opened = set(configuration)
        for node in self.order:
            for other, link in graph.neighbours[node]:
                if link in opened or link == parent_link[node]:
                    continue
                if parent[other] < 0:
                    parent[other], parent_link[other], depth[other] = node, link, depth[node] + 1
                    self.order.append(other)
                else:
                    self.loop_closers.add(link)

    @property
    def unreached(self) -> list[int]:
        return [node for node, parent in enumerate(self.parent) if parent < 0]

    @property
    def live_buses(self) -> list[int]:
        return [bus for bus, node in self.graph.node_of_bus.items() if self.parent[node] >= 0]

    @property
    def is_radial(self) -> bool:
        return not self.loop_closers and len(self.order) == self.graph.node_count

    def between(self, tail: int, head: int) -> list[int]:
        """Knowing the depths, it need not climb past the top of the loop."""
        rising, falling = [], []
        while tail != head:
            if self.depth[tail] >= self.depth[head]:
                rising.append(self.parent_link[tail])
                tail = self.parent[tail]
            else:
                falling.append(self.parent_link[head])
                head = self.parent[head]
        return rising + falling[::-1]


_latest_tree = lru_cache(maxsize=6)(Tree)
_latest_graphs: dict[tuple[int, tuple[str, ...]], Graph] = {}


def graph_without(network: Network, out: tuple[str, ...] = ()) -> Graph:
    """Like `Graph`, but the last few are kept: each outage of a study needs the intact one."""
    graph = _latest_graphs.pop(key := (id(network), out), None) or Graph(network, out)
    _latest_graphs[key] = graph
    if len(_latest_graphs) > 4:
        del _latest_graphs[next(iter(_latest_graphs))]
    return graph


def exchanged(configuration: Configuration, closing: int, opening: int) -> Configuration:
    return tuple(sorted({*configuration, opening} - {closing}))


def _parallel_groups(network: Network, out: frozenset[str]) -> list[_Group]:
    """Group closed branches between the same buses, and open ones that form a bank or a gang."""
    groups: list[tuple[list[int], tuple[int, int]]] = []
    latest: dict[tuple[tuple[int, int], bool, str], tuple[list[int], int]] = {}
    for index, branch in enumerate(network.branches):
        ends = min(branch.from_bus, branch.to_bus), max(branch.from_bus, branch.to_bus)
        if (
            ends[0] == ends[1]
            or branch.kind == "split"
            or branch.id in out
            or (branch.is_open and branch.kind == "fixed")
        ):
            continue
        key = ends, branch.is_open, branch.gang
        members, phases = latest.get(key, ([], 0))
        if not members or (branch.is_open and not branch.gang and phases & branch.phase_mask):
            members, phases = [], 0
            groups.append((members, ends))
        members.append(index)
        latest[key] = members, phases | branch.phase_mask
    return [(tuple(members), ends) for members, ends in groups]
