"""Electrical figures by link and phase, as arrays."""

import numpy as np

from dnrlang.network.topology import Graph

_TINY_PER_KVA = 1e-18


class LinkArrays:
    def __init__(self, graph: Graph) -> None:
        network = graph.network
        self.tail = np.array([link.tail for link in graph.links], dtype=np.int64)
        self.head = np.array([link.head for link in graph.links], dtype=np.int64)
        self._branches = np.array(list(graph.link_of_branch), dtype=np.int64)
        self._links = np.array(list(graph.link_of_branch.values()), dtype=np.int64)
        members = [network.branches[branch] for branch in graph.link_of_branch]
        self._signs = np.array([[1.0 if b.from_bus < b.to_bus else -1.0] for b in members])

        masks = np.array([[b.phase_mask] for b in members])
        carries = masks >> np.arange(network.phase_count) & 1
        impedances = np.array(
            [[complex(b.r_per_kva + _TINY_PER_KVA, b.x_per_kva)] for b in members]
        )
        admittances = self._summed(carries / impedances)
        self.carries = admittances != 0
        self.z_per_kva = self.carries / np.where(self.carries, admittances, 1)
        self.rating_kva = self._summed(carries * np.array([[b.rating_kva] for b in members]))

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
