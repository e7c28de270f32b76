"""A network in which each spur without a switch is one load. On a real feeder, little remains."""

from collections.abc import Iterable

import numpy as np

from dnrlang.estimate.one_pass import ConstantCurrentModel
from dnrlang.problem.problem import Problem
from dnrlang.problem.region import Region


class Reduction:
    """Nodes and links are numbered as in `region`."""

    def __init__(self, problem: Problem) -> None:
        tree, self._start = problem.tree(problem.start), problem.start
        self.region = region = Region(tree, problem.start, problem.start, problem.movable)
        top = np.array(tree.parent)
        top[region.nodes] = region.nodes
        while (top != (higher := top[top])).any():
            top = higher
        self._top = top
        self.node_of = np.searchsorted(region.nodes, top)  # by node of the whole graph

    def mask(self, links: Iterable[int]) -> np.ndarray:
        return np.isin(self.region.links, list(links))

    def summed(self, by_node: np.ndarray) -> np.ndarray:
        sums = np.zeros((len(self.region.nodes), *by_node.shape[1:]), by_node.dtype)
        np.add.at(sums, self.node_of, by_node)
        return sums

    def model(self, whole: ConstantCurrentModel) -> ConstantCurrentModel:
        """The drops along a spur never change, so its top takes over its tightest band."""
        region, drops_pu = self.region, whole.drops_pu(self._start)
        along_pu = drops_pu - drops_pu[self._top]
        least_pu, most_pu = np.full((2, len(region.nodes), drops_pu.shape[1]), np.nan)
        np.fmax.at(least_pu, self.node_of, whole.least_drop_pu - along_pu)
        np.fmin.at(most_pu, self.node_of, whole.most_drop_pu - along_pu)
        by_link = "r_per_kva", "opening_cost", "z_per_kva", "rating_kva"
        return whole._replace(
            **{name: getattr(whole, name)[region.links] for name in by_link},
            tail=region.tail,
            head=region.head,
            drawn_kva=self.summed(whole.drawn_kva),
            least_drop_pu=least_pu,
            most_drop_pu=most_pu,
        )
