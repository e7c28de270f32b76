"""The network as a graph of links, and the trees that its configurations are."""

from collections.abc import Iterable
from functools import cached_property
from typing import NamedTuple

from dnrlang.grid.network import Bus, Network

ROOT = 0

# The open links, ascending. Tuples then compare as the paper's switch vectors do.
Configuration = tuple[int, ...]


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
        self._connect(set())
        if dead_ends := self._dead_ends():
            self._connect(dead_ends)

    def _connect(self, left_out: set[int]) -> None:
        network = self.network
        sources = set(network.sources)
        kept = [b for b in range(len(network.buses)) if b not in sources and b not in left_out]
        self.node_of_bus = dict.fromkeys(sources, ROOT) | {b: n for n, b in enumerate(kept, 1)}
        self.node_count = len(kept) + 1
        self.links = [
            Link(members, self.node_of_bus[ends[0]], self.node_of_bus[ends[1]])
            for members, ends in _parallel_groups(network, self.out)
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
        import networkx as nx

        dead = nx.Graph((n, m) for n in unreached for m, _ in self.neighbours[n] if m in unreached)
        dead.add_nodes_from(unreached)
        bus_of_node = {node: bus for bus, node in self.node_of_bus.items()}
        found = {bus_of_node[node] for node in Tree(self, ()).unreached}
        for part in nx.connected_components(dead):
            ways = sum(other not in part for node in part for other, _ in self.neighbours[node])
            buses = {bus_of_node[node] for node in part}
            if ways <= 1 and not any(self.network.buses[bus].loaded for bus in buses):
                found |= buses
        return found

    @cached_property
    def left_out(self) -> list[Bus]:
        buses = enumerate(self.network.buses)
        return [bus for b, bus in buses if b not in self.node_of_bus and not bus.is_internal]

    @property
    def left_out_kw(self) -> float:
        return sum(bus.load_kw for bus in self.left_out)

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
        """Return every branch that is open, as an oracle wants them."""
        return self._always_open.union(self.ids(configuration))

    def find(self, switch_id: str) -> int | None:
        """Return the link of a branch as a user may write it."""
        branch = self.network.find_branch(switch_id)
        return None if branch is None else self.link_of_branch.get(branch)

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
            live = {self.network.buses[bus].name for bus in Tree(self, configuration).live_buses}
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


class Tree:
    """The closed links, searched from the root. It also tells how they fail to be a tree."""

    def __init__(self, graph: Graph, configuration: Iterable[int]) -> None:
        self.graph = graph
        self.parent = parent = [-1] * graph.node_count
        self.parent_link = parent_link = [-1] * graph.node_count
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

    def path(self, link: int) -> list[int]:
        """Return the tree's links from `link`'s tail to its head: its loop, less itself."""
        return self.between(*self.graph.links[link][1:])

    def between(self, tail: int, head: int) -> list[int]:
        rising, falling = [], []
        while tail != head:
            if self.depth[tail] >= self.depth[head]:
                rising.append(self.parent_link[tail])
                tail = self.parent[tail]
            else:
                falling.append(self.parent_link[head])
                head = self.parent[head]
        return rising + falling[::-1]


def exchanged(configuration: Configuration, closing: int, opening: int) -> Configuration:
    return tuple(sorted({*configuration, opening} - {closing}))


def _parallel_groups(
    network: Network, out: frozenset[str]
) -> list[tuple[tuple[int, ...], tuple[int, int]]]:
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
