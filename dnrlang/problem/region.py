"""The part of a tree that exchanges of a few ties can reach, numbered on its own."""

from collections.abc import Iterable, Sequence

import numpy as np

from dnrlang.network.topology import ROOT, Configuration, Tree


class Region:
    """The ties, and the paths from their ends to the root.

    A *row* is a configuration within it: its open links, in the region's numbers, ascending.
    The numbering keeps the graph's order, so rows compare as configurations do.
    """

    def __init__(
        self, tree: Tree, base: Configuration, ties: Sequence[int], also: Iterable[int] = ()
    ) -> None:
        """It takes in the links `also` too, with their paths."""
        graph = tree.graph
        nodes = {ROOT}
        for link in (*ties, *also):
            for node in graph.links[link][1:]:
                while node not in nodes:
                    nodes.add(node)
                    node = tree.parent[node]
        self.nodes = np.array(sorted(nodes))
        inner = self.nodes[1:].tolist()
        self.links = np.array(sorted([*ties, *(tree.parent_link[node] for node in inner)]), int)
        ends = np.array([graph.links[link][1:] for link in self.links.tolist()]).reshape(-1, 2)
        self.tail, self.head = np.ascontiguousarray(np.searchsorted(self.nodes, ends).T)
        self.parent = np.searchsorted(self.nodes, [ROOT, *(tree.parent[node] for node in inner)])
        self.parent_link = np.searchsorted(self.links, [0, *(tree.parent_link[n] for n in inner)])
        self.ties = np.searchsorted(self.links, ties)
        self.base_row = np.sort(self.ties)
        self.held = frozenset(base).difference(ties)

    def configuration(self, row: np.ndarray) -> Configuration:
        return tuple(sorted(self.held.union(self.links[row].tolist())))

    def row(self, configuration: Configuration) -> np.ndarray:
        return np.searchsorted(
            self.links, [link for link in configuration if link not in self.held]
        )
