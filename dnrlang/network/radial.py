"""Counting, listing and choosing radial configurations."""

import math
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence

import numpy as np

from dnrlang.network.topology import Configuration, Graph, Paths, Tree


def loop_masks(tree: Tree, ties: Iterable[int], movable: Collection[int]) -> list[int]:
    """Return each tie's loop, itself included, as a bit for each movable link."""
    masks = []
    for tie in ties:
        bits = bytearray(len(tree.graph.links) // 8 + 1)
        for link in [tie, *tree.path(tie)]:
            bits[link >> 3] |= (link in movable) << (link & 7)
        masks.append(int.from_bytes(bits, "little"))
    return masks


def overlapping(loops: Mapping[int, Collection[int]]) -> list[list[int]]:
    """Group the ties whose loops share links, directly or through other loops.

    The groups come in the order of their last ties.
    """
    groups: dict[int, list[int]] = {}
    group_of_tie: dict[int, int] = {}
    tie_of_link: dict[int, int] = {}
    for tie, loop in loops.items():
        touching = {group_of_tie[tie_of_link[link]] for link in loop if link in tie_of_link}
        groups[tie] = [*(other for key in sorted(touching) for other in groups.pop(key)), tie]
        group_of_tie |= dict.fromkeys(groups[tie], tie)
        tie_of_link |= dict.fromkeys(loop, tie)
    return list(groups.values())


def signed_loop(tree: Paths, tie: int) -> Iterator[tuple[int, int]]:
    """Yield each link of a tie's loop, with 1 or -1 as a current around it runs with the link."""
    links = tree.graph.links
    node = links[tie].tail
    for link in [*tree.path(tie), tie]:
        _, tail, head = links[link]
        yield link, 1 if tail == node else -1
        node = head if tail == node else tail


def count_radial(graph: Graph, start: Configuration, movable: Collection[int]) -> int:
    """Count the radial configurations; beyond twelve digits the count is approximate.

    By Cauchy-Binet it is det(C Cᵀ), where C holds each tie's signed loop on the movable links.
    """
    tree, ties = Tree(graph, start), [tie for tie in start if tie in movable]
    columns = defaultdict(list)
    for row, tie in enumerate(ties):
        for link, sign in signed_loop(tree, tie):
            if link in movable:
                columns[link].append((row, sign))
    gram = np.zeros((len(ties), len(ties)))
    for column, count in Counter(map(tuple, columns.values())).items():
        rows, signs = zip(*column)
        gram[np.ix_(rows, rows)] += count * np.outer(signs, signs)
    digits = np.linalg.slogdet(gram)[1] / math.log(10)
    exponent = max(0, int(digits) - 12)
    return int(round(10 ** (digits - exponent)) * 10**exponent)


def all_radial(
    graph: Graph, start: Configuration, movable: Collection[int]
) -> Iterator[Configuration]:
    """Yield each radial configuration once."""

    def extend(
        loops: Sequence[int], opened: tuple[int, ...], banned: int
    ) -> Iterator[Configuration]:
        if not loops:
            yield tuple(sorted(opened))
            return
        # Some link of the first loop must open: branch on the lowest that does.
        choices = loops[0] & ~banned
        while choices:
            bit = choices & -choices
            rest = [loop ^ loops[0] if loop & bit else loop for loop in loops[1:]]
            yield from extend(rest, (*opened, bit.bit_length() - 1), banned)
            banned |= bit
            choices ^= bit

    ties = [tie for tie in start if tie in movable]
    held = tuple(link for link in start if link not in movable)
    return extend(loop_masks(Tree(graph, start), ties, movable), held, 0)


def spanning_configuration(graph: Graph, preferred_closed: Iterable[int]) -> Configuration:
    """Close links in the order given wherever that makes no loop; all others are open."""
    from networkx.utils import UnionFind

    parts, opened = UnionFind(), set(range(len(graph.links)))
    for link in preferred_closed:
        _, tail, head = graph.links[link]
        if parts[tail] != parts[head]:
            parts.union(tail, head)
            opened.remove(link)
    return tuple(sorted(opened))


def find_loop(graph: Graph, closed: Iterable[int]) -> list[int]:
    """Return the links of one loop among those given, or none."""
    import networkx as nx

    network = nx.MultiGraph((*graph.links[link][1:], link, {}) for link in closed)
    try:
        return [edge[2] for edge in nx.find_cycle(network)]
    except nx.NetworkXNoCycle:
        return []
