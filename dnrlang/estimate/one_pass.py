"""The one-pass loss estimate.

Every bus keeps drawing the current that it draws in one solved configuration, the anchor. Adding
those currents up another tree gives that tree's loss, exactly at the anchor and closely near it.
A *channel* is one phase at one load level.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from dnrlang.diagnostics import DnrError
from dnrlang.internals.jit import kernel
from dnrlang.network.links import LinkArrays
from dnrlang.network.topology import Configuration
from dnrlang.problem.limits import PENALTY_PER_PU, PU_PER_LOADING_PERCENT
from dnrlang.problem.problem import Problem
from dnrlang.problem.region import Region
from dnrlang.problem.solution import Solution

# A link's resistance in a phase that it lacks, as a multiple of all others added up.
_MISSING_PHASE_FACTOR = 1e3


class ConstantCurrentModel(NamedTuple):
    """A network with fixed currents, as the kernels take it."""

    tail: np.ndarray
    head: np.ndarray
    r_per_kva: np.ndarray  # links × channels, weighted by the level's share of the time
    drawn_kva: np.ndarray  # nodes × channels
    # The open links' costs may add up to `spare_operations`.
    opening_cost: np.ndarray
    spare_operations: float
    # For the limits; unread while `penalty_kw_per_pu` is 0.
    penalty_kw_per_pu: float
    z_per_kva: np.ndarray
    rating_kva: np.ndarray
    least_drop_pu: np.ndarray  # nodes × channels: the drops from the root that keep the band
    most_drop_pu: np.ndarray

    def load(self, configuration: Configuration) -> tuple[np.ndarray, float, np.ndarray]:
        return load_tree(self, np.array(configuration, np.int64))


class Estimator:
    def __init__(
        self, problem: Problem, links: LinkArrays, anchor: Solution, strictness: float = 1.0
    ) -> None:
        """`strictness` is a factor on the penalty for a broken limit."""
        flow, graph, limits = anchor.flow, problem.graph, problem.limits
        if flow.currents_kva is None or flow.voltages_pu is None:
            raise DnrError("this search needs an oracle whose `Flow` has voltages and currents")
        self.anchor = anchor

        def by_channel(by_phase: np.ndarray) -> np.ndarray:
            return np.tile(by_phase, len(problem.levels))

        currents = links.currents_kva(flow.currents_kva.astype(complex))
        drawn = np.zeros((graph.node_count, currents.shape[1]), dtype=complex)
        np.add.at(drawn, links.head, currents)
        np.subtract.at(drawn, links.tail, currents)
        drawn[np.abs(drawn) < 1e-6 * np.abs(currents).max()] = 0  # rounding, not load
        r = links.z_per_kva.real
        r = by_channel(np.where(links.carries, r, _MISSING_PHASE_FACTOR * r.sum()))
        shares = np.repeat(
            [level.share_of_time for level in problem.levels], links.carries.shape[1]
        )
        sizes = np.array([len(link.branches) for link in graph.links], dtype=float)
        sizes[list(problem.origin)] *= -1
        ratings = np.where(links.rating_kva > 0, links.rating_kva, np.inf)
        self.model = ConstantCurrentModel(
            tail=links.tail,
            head=links.head,
            r_per_kva=r * shares,
            drawn_kva=drawn,
            opening_cost=sizes,
            spare_operations=float(limits.operations + sizes[list(problem.origin)].sum()),
            penalty_kw_per_pu=0.0,
            z_per_kva=by_channel(links.z_per_kva),
            rating_kva=by_channel(ratings * (limits.loading_percent / 100 or 1e-9)),
            least_drop_pu=np.zeros(drawn.shape),
            most_drop_pu=np.zeros(drawn.shape),
        )
        if np.isfinite(limits[:3]).any():
            voltages = np.full(drawn.shape, np.nan)
            voltages[list(graph.node_of_bus.values())] = flow.voltages_pu[list(graph.node_of_bus)]
            tree, _, carried = load_tree(self.model, np.array(anchor.configuration, np.int64))
            no_load_pu = voltages + _drops_pu(self.model, tree, carried)
            self.model = self.model._replace(
                penalty_kw_per_pu=strictness * PENALTY_PER_PU * flow.loss_kw,
                least_drop_pu=no_load_pu - limits.max_voltage_pu,
                most_drop_pu=no_load_pu - limits.min_voltage_pu,
            )
        self.anchor_kw = self.score_kw(anchor.configuration)

    def scores_kw(self, configurations: np.ndarray) -> np.ndarray:
        """Estimate loss plus penalty, up to a constant; infinite past the limit on operations."""
        return _scores_kw(self.model, configurations)

    def score_kw(self, configuration: Configuration) -> float:
        return float(self.scores_kw(np.array([configuration], np.int64))[0])

    def loss_gap_kw(self, configuration: Configuration) -> float:
        """Estimate how far the loss alone lies above the anchor's."""
        return load_tree(self.model, np.array(configuration))[1] - self._anchor_loss_kw

    @cached_property
    def _anchor_loss_kw(self) -> float:
        return load_tree(self.model, np.array(self.anchor.configuration))[1]

    def within(self, region: Region) -> "RegionEstimator":
        return RegionEstimator(self, region)


class RegionEstimator:
    """Scores a region's rows, at a cost that does not grow with the rest of the network."""

    def __init__(self, whole: Estimator, region: Region) -> None:
        self._whole, self._region = whole, region
        self._held = np.array(sorted(region.held), dtype=np.int64)
        model, links = whole.model, region.links
        base = region.configuration(region.base_row)
        carried = load_tree(model, np.array(base))[2][region.nodes]
        drawn = carried.copy()
        np.subtract.at(drawn, region.parent[1:], carried[1:])
        self.part = model._replace(
            tail=region.tail,
            head=region.head,
            r_per_kva=model.r_per_kva[links],
            drawn_kva=drawn,
            opening_cost=model.opening_cost[links],
            spare_operations=model.spare_operations - float(model.opening_cost[self._held].sum()),
            penalty_kw_per_pu=0.0,
        )
        self._rest_kw = whole.score_kw(base) - _scores_kw(self.part, region.base_row[None, :])[0]

    def scores_kw(self, rows: np.ndarray) -> np.ndarray:
        if self._whole.model.penalty_kw_per_pu:  # voltages change outside the region too
            held = np.broadcast_to(self._held, (len(rows), len(self._held)))
            return self._whole.scores_kw(np.hstack([self._region.links[rows], held]))
        scores: np.ndarray = _scores_kw(self.part, rows) + self._rest_kw
        return scores


@kernel
def load_tree(
    model: ConstantCurrentModel, opened: np.ndarray
) -> tuple[np.ndarray, float, np.ndarray]:
    """Return a configuration's tree, its loss, and the current into each node from its parent.

    The tree's rows are each node's parent, its parent link, and the nodes from the leaves up.
    """
    degree, links_xor = _incidence(model)
    tree = np.zeros((3, len(degree)), np.int64)
    carried = np.empty_like(model.drawn_kva)
    return tree, _peel(model, opened, degree, links_xor, tree, carried), carried


@kernel
def _incidence(model: ConstantCurrentModel) -> tuple[np.ndarray, np.ndarray]:
    degree = np.zeros(len(model.drawn_kva), np.int64)
    links_xor = np.zeros(len(degree), np.int64)
    for link in range(len(model.tail)):
        for node in (model.tail[link], model.head[link]):
            degree[node] += 1
            links_xor[node] ^= link
    return degree, links_xor


@kernel
def _peel(
    model: ConstantCurrentModel,
    opened: np.ndarray,
    degree: np.ndarray,
    links_xor: np.ndarray,
    tree: np.ndarray,
    carried: np.ndarray,
) -> float:
    """Take leaves off one by one. The XOR of a leaf's links is its one link."""
    tail, head, r_per_kva = model.tail, model.head, model.r_per_kva
    for link in opened:
        for node in (tail[link], head[link]):
            degree[node] -= 1
            links_xor[node] ^= link
    drawn, flat = model.drawn_kva.ravel(), carried.ravel()
    for place in range(len(flat)):
        flat[place] = drawn[place]
    loss_kw, done = 0.0, 0
    for first in range(1, len(degree)):
        node = first
        while node != 0 and degree[node] == 1:
            link = links_xor[node]
            parent = tail[link] + head[link] - node
            tree[0, node], tree[1, node], tree[2, done] = parent, link, node
            done += 1
            degree[node] = 0
            degree[parent] -= 1
            links_xor[parent] ^= link
            for c in range(carried.shape[1]):
                current = carried[node, c]
                loss_kw += r_per_kva[link, c] * (current.real**2 + current.imag**2)
                carried[parent, c] += current
            node = parent
    return loss_kw


@kernel
def _drops_pu(model: ConstantCurrentModel, tree: np.ndarray, carried: np.ndarray) -> np.ndarray:
    drops, z_per_kva = np.zeros(carried.shape), model.z_per_kva
    for place in range(len(carried) - 2, -1, -1):
        node = tree[2, place]
        for c in range(carried.shape[1] if node else 0):  # the order is short where load is off
            across = z_per_kva[tree[1, node], c] * carried[node, c]
            drops[node, c] = drops[tree[0, node], c] + across.real
    return drops


@kernel
def excesses_pu(
    drop_pu: float, current_kva: complex, limits: tuple[float, float, float]
) -> tuple[float, float, float]:
    least_pu, most_pu, rating_kva = limits
    loading = 0.0
    if rating_kva < np.inf:
        loading = np.sqrt(current_kva.real**2 + current_kva.imag**2) / rating_kva
    return drop_pu - most_pu, least_pu - drop_pu, (loading - 1) * 100 * PU_PER_LOADING_PERCENT


@kernel
def penalty_kw(model: ConstantCurrentModel, tree: np.ndarray, carried: np.ndarray) -> float:
    """The worst excess says whether a limit is broken; the mean shows the way out of several."""
    drops = _drops_pu(model, tree, carried)
    least, most, rating_kva = model.least_drop_pu, model.most_drop_pu, model.rating_kva
    worst = total = 0.0
    for node in range(1, len(carried)):
        for c in range(carried.shape[1]):
            limits = least[node, c], most[node, c], rating_kva[tree[1, node], c]
            for excess in excesses_pu(drops[node, c], carried[node, c], limits):
                if excess > 0:  # false for NaN, where a bus lacks the phase
                    worst, total = max(worst, excess), total + excess
    return float(model.penalty_kw_per_pu * (worst + total / len(carried)))


@kernel
def _scores_kw(model: ConstantCurrentModel, configurations: np.ndarray) -> np.ndarray:
    degree, links_xor = _incidence(model)
    tree = np.zeros((3, len(degree)), np.int64)
    carried = np.empty_like(model.drawn_kva)
    scores = np.full(len(configurations), np.inf)
    for index, opened in enumerate(configurations):
        operations = 0.0
        for link in opened:
            operations += model.opening_cost[link]
        if operations <= model.spare_operations:
            scores[index] = _peel(model, opened, degree.copy(), links_xor.copy(), tree, carried)
            if model.penalty_kw_per_pu:
                scores[index] += penalty_kw(model, tree, carried)
    return scores
