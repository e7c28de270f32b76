"""What stays as the file has it: locked switches, parallel transformers, and parts beyond reach."""

from collections.abc import Collection, Iterator, Set
from typing import Literal, NamedTuple

from dnrlang.network.network import Branch, Kind, Network
from dnrlang.network.stations import station_links
from dnrlang.network.topology import ROOT, Graph, Tree

# A spec's list of switches unlocks the first two.
GUARDED: tuple[Kind, ...] = ("locked", "out_of_service", "reversed")

# The words of `switchable`, or the branches that it lists.
Choice = Literal["switches", "all"] | frozenset[int]


class SwitchRestrictions(NamedTuple):
    graph: Graph  # of the network in which what must stay is marked as fixed
    switchable: frozenset[int]  # links
    guarded: list[int]  # the branches that would be switchable, but for their kind
    meshed: list[int]  # the branches of the loops that stay
    # The branches that can be opened: also those of such loops, and those beside one that cannot.
    operable: frozenset[int]


def apply_restrictions(
    network: Network, choice: Choice, opened: Collection[int] = (), out: Collection[str] = ()
) -> SwitchRestrictions:
    """`opened` are the branches that a spec has open at its start."""
    graph, listed = Graph(network, out), () if isinstance(choice, str) else choice
    guarded = [
        index
        for index, branch in enumerate(network.branches)
        if branch.kind == "reversed" or (branch.kind in GUARDED and index not in listed)
    ]
    guarded = [branch for branch in guarded if branch in graph.link_of_branch]
    held = {graph.link_of_branch[branch] for branch in guarded}
    switchable = _chosen(graph, choice) - held
    open_links = {*graph.as_given, *(graph.link_of_branch.get(branch, -1) for branch in opened)}
    meshes = dict(_standing_loops(graph, open_links, switchable, held))
    unreachable = _beyond_reach(graph, held.intersection(graph.as_given))
    kinds: dict[int, Kind] = {**meshes, **dict.fromkeys(unreachable, "fixed")}
    movable = frozenset(b for link in switchable for b in graph.links[link].branches)
    operable = movable.union(_operable_alone(graph, choice))
    by_branch = {b: kind for link, kind in kinds.items() for b in graph.links[link].branches}
    meshed = sorted(b for link in meshes for b in graph.links[link].branches)
    if by_branch:
        marked = (b._replace(kind=by_branch.get(i, b.kind)) for i, b in enumerate(network.branches))
        graph = Graph(network.with_branches(marked), out)
    links = (graph.link_of_branch.get(branch) for branch in movable.difference(by_branch))
    return SwitchRestrictions(
        graph, frozenset(k for k in links if k is not None), guarded, meshed, operable
    )


def _chosen(graph: Graph, choice: Choice) -> set[int]:
    branches = graph.network.branches
    members = [[branches[b] for b in link.branches] for link in graph.links]
    lines = {k for k, group in enumerate(members) if all(b.kind != "fixed" for b in group)}
    if not isinstance(choice, str):
        return {k for k in lines if not choice.isdisjoint(graph.links[k].branches)}
    if choice == "all" or not any(map(_is_declared, branches)):
        return lines
    return {k for k in lines if all(_is_declared(b) or b.is_open for b in members[k])}


def _operable_alone(graph: Graph, choice: Choice) -> Iterator[int]:
    """Yield the switches in parallel with other branches: each can still isolate its own line."""
    branches = graph.network.branches
    is_any_line = choice != "switches" or not any(map(_is_declared, branches))
    kinds = ("switch", "line") if is_any_line else ("switch",)
    for link in graph.links:
        for index in link.branches if len(link.branches) > 1 else ():
            if branches[index].kind in kinds and (isinstance(choice, str) or index in choice):
                yield index


def _is_declared(branch: Branch) -> bool:
    return branch.kind in ("switch", "locked")


def _beyond_reach(graph: Graph, held_open: Set[int]) -> list[int]:
    """Return those of the links held open that are some part's only ways to a supply."""
    dead = set(Tree(graph, held_open).unreached) if held_open else set()
    return [link for link in held_open if not dead.isdisjoint(graph.links[link][1:])]


def _standing_loops(
    graph: Graph, open_links: Set[int], switchable: Set[int], held: Set[int]
) -> Iterator[tuple[int, Kind]]:
    """Yield the links of the loops that are meant, or that nothing may open, with a kind for each.

    Those are a station's transformers, leads and couplers, and any loop without a switch that runs
    through a transformer, has a locked switch, or lies in a part that has no switch at all. In a
    program's own model, so is any loop on which the file has no switch.
    """
    closed = [link for link in range(len(graph.links)) if link not in open_links]
    tree = Tree(graph, open_links)
    if not tree.loop_closers and not tree.unreached:
        return
    from networkx.utils import UnionFind

    devices = [{graph.network.branches[b].device for b in link.branches} for link in graph.links]
    transformers = {link for link in closed if "transformer" in devices[link]}
    station = station_links(graph, closed)
    staying = {k for block in _blocks(graph, station) if block & transformers for k in block}
    zones = UnionFind()
    for link, (_, tail, head) in enumerate(graph.links):
        if "transformer" not in devices[link]:
            zones.union(tail, head)
    switched = {zones[ROOT], *(zones[graph.links[link].tail] for link in switchable)}
    declared = _chosen(graph, "switches")
    for block in _blocks(graph, [k for k in closed if k in staying or k not in switchable]):
        is_apart = zones[graph.links[min(block)].tail] not in switched
        is_built_so = graph.network.model.is_document and block.isdisjoint(declared)
        if is_apart or is_built_so or block & transformers or block & held:
            staying |= block
    joined = UnionFind()
    # With the transformers last, the estimate knows that moving load between busbars spares none.
    for link in sorted(staying, key=lambda link: (link in transformers, link)):
        _, tail, head = graph.links[link]
        yield link, "split" if joined[tail] == joined[head] else "fixed"
        joined.union(tail, head)


def _blocks(graph: Graph, links: Collection[int]) -> Iterator[set[int]]:
    """Group the links that lie on loops, two together if some loop runs through both."""
    import networkx as nx

    # Each link is a node of its own, since links in parallel are a loop too.
    halves = nx.Graph((-1 - link, end) for link in links for end in graph.links[link][1:])
    for block in nx.biconnected_components(halves):
        if len(block) > 2:
            yield {-1 - node for node in block if node < 0}
