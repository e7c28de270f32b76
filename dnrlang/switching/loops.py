"""What the topology says of the loop that a tie closes, and of regulators."""

from collections.abc import Iterable, Set

from dnrlang.network.network import Branch
from dnrlang.network.radial import signed_loop
from dnrlang.network.topology import Graph, Paths, Tree

# Below this, a loop's shift is the rounding of the file's figures.
_NO_SHIFT_DEG = 0.1


def net_shift_deg(tree: Paths, tie: int) -> float:
    """Return the phase shift across an open tie, from 0 to 180."""
    graph, total_deg = tree.graph, 0.0
    for link, sign in signed_loop(tree, tie):
        branch = graph.network.branches[graph.links[link].branches[0]]
        total_deg += sign * branch.shift_deg * (1 if branch.from_bus < branch.to_bus else -1)
    shift_deg = abs((total_deg + 180) % 360 - 180)
    return shift_deg if shift_deg > _NO_SHIFT_DEG else 0.0


def joins_sources(graph: Graph, loop: Iterable[int], busbars: Set[int]) -> bool:
    """Tell whether a loop runs through two sources, or through a station's transformers."""
    network = graph.network
    members = [network.branches[b] for link in loop for b in graph.links[link].branches]
    sources = {bus for branch in members for bus in branch[1:3]}.intersection(network.sources)
    return len(sources) > 1 or any(
        branch.device == "transformer"
        and {branch.from_bus, branch.to_bus} <= busbars
        and network.buses[branch.from_bus].kv != network.buses[branch.to_bus].kv
        for branch in members
    )


def buses_beyond(tree: Tree, link: int) -> list[int]:
    """Return the buses that a closed link feeds."""
    fed: set[int] = set()
    for node in tree.order[1:]:
        if tree.parent_link[node] == link or tree.parent[node] in fed:
            fed.add(node)
    return [bus for bus, node in tree.graph.node_of_bus.items() if node in fed]


def regulators_on(graph: Graph, links: Iterable[int]) -> list[Branch]:
    members = (graph.network.branches[b] for link in links for b in graph.links[link].branches)
    return [branch for branch in members if branch.regulates]


def fed_from_behind(tree: Tree) -> list[str]:
    """Name the regulators whose supply comes from the side that they are to hold."""
    graph = tree.graph
    return [
        branch.id
        for node in tree.order[1:]
        for branch in regulators_on(graph, [tree.parent_link[node]])
        if graph.node_of_bus[getattr(branch, branch.regulates)] != node
    ]


def bypassed(tree: Tree) -> list[str]:
    """Name the regulators that a closed line or switch shunts, in a loop that stays."""
    graph, branches = tree.graph, tree.graph.network.branches
    loops = [[branches[b] for b in link.branches] for link in graph.links if len(link.branches) > 1]
    for branch in branches:
        ends = [graph.node_of_bus.get(bus, -1) for bus in (branch.from_bus, branch.to_bus)]
        if branch.kind == "split" and not branch.is_open and min(ends) >= 0:
            members = (b for link in tree.between(*ends) for b in graph.links[link].branches)
            loops.append([branch, *(branches[b] for b in members)])
    found = (regulator.id for loop in loops for regulator in loop if _is_shunted(regulator, loop))
    return list(dict.fromkeys(found))


def _is_shunted(regulator: Branch, loop: list[Branch]) -> bool:
    """The units of a bank share no phase, and a transformer in parallel is no bypass."""
    beside = [b for b in loop if b is not regulator and b.phase_mask & regulator.phase_mask]
    is_whole = all(b.phase_mask & regulator.phase_mask or b.regulates for b in loop)
    is_bypass = bool(beside) and is_whole and all(b.device != "transformer" for b in beside)
    return bool(regulator.regulates) and is_bypass
