"""Electrical figures by link and phase, as arrays."""

import numpy as np

from dnrlang.network.topology import Graph

_TINY_PER_KVA = 1e-18


class LinkArrays:
    def __init__(self, graph: Graph) -> None:
        self._graph, network = graph, graph.network
        self.tail = np.array([link.tail for link in graph.links], dtype=np.int64)
        self.head = np.array([link.head for link in graph.links], dtype=np.int64)
        self._branches = np.array(list(graph.link_of_branch), dtype=np.int64)
        self._links = np.array(list(graph.link_of_branch.values()), dtype=np.int64)
        arrays, members = graph.arrays, self._branches
        self._signs = np.sign(np.diff(arrays.branch_ends[members])).reshape(-1, 1)
        self._carries = carries = (
            arrays.phase_mask[members, None] >> np.arange(network.phase_count) & 1
        )
        impedances = arrays.z_per_kva[members, None] + _TINY_PER_KVA
        admittances = self._summed(carries / impedances)
        self.carries = admittances != 0
        self.z_per_kva = self.carries / np.where(self.carries, admittances, 1)
        self.rating_kva = self.capacity_kva(np.ones(len(network.branches)))
        self.sizes = np.bincount(self._links, minlength=len(self.tail))

    def by_node(self, by_bus: np.ndarray) -> np.ndarray:
        """The root gets the row of one of the sources."""
        buses, nodes = self._graph.buses_and_nodes
        rows = np.empty((self._graph.node_count, *by_bus.shape[1:]), by_bus.dtype)
        rows[nodes] = by_bus[buses]
        return rows

    def capacity_kva(self, shares: np.ndarray) -> np.ndarray:
        """Add up these shares of the ratings, by link and phase. With no rating, it is infinite."""
        ratings_kva = self._graph.arrays.rating_kva[self._branches, None]
        is_rated = self._carries & (ratings_kva > 0)
        total = self._summed(np.where(is_rated, shares[self._branches, None], 0) * ratings_kva)
        return np.where(total > 0, total, np.inf)

    def currents_kva(self, by_branch: np.ndarray) -> np.ndarray:
        """Add up the currents of each link's branches, flowing from its tail to its head."""
        return self._summed(by_branch[self._branches] * self._signs)

    def magnitudes_kva(self, by_branch: np.ndarray) -> np.ndarray:
        magnitudes: np.ndarray = np.abs(self.currents_kva(by_branch)).sum(axis=1)
        return magnitudes

    def _summed(self, values: np.ndarray) -> np.ndarray:
        total = np.zeros((len(self.tail), values.shape[1]), dtype=values.dtype)
        np.add.at(total, self._links, values)
        return total
