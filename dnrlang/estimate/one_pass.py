"""A network whose buses draw fixed currents, and its loss and penalty in one pass over a tree.

A *channel* is one phase at one load level.
"""

from typing import NamedTuple

import numpy as np

from dnrlang.internals.jit import kernel
from dnrlang.network.links import LinkArrays
from dnrlang.network.topology import Configuration
from dnrlang.powerflow.flow import Flow
from dnrlang.problem.limits import PU_PER_LOADING_PERCENT, Envelope
from dnrlang.problem.problem import Problem

# A link's resistance in a phase that it lacks, as a multiple of all others added up.
_MISSING_PHASE_FACTOR = 1e3
_ROUNDING_KVA = 0.1  # adding up the currents of a large feeder leaves less than this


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

    def drops_pu(self, configuration: Configuration) -> np.ndarray:
        tree, _, carried = self.load(configuration)
        return _drops_pu(self, tree, carried)


class Adjacency(NamedTuple):
    """The links at node n are `links[starts[n] : starts[n + 1]]`, and lead to `others`."""

    starts: np.ndarray
    links: np.ndarray
    others: np.ndarray


def adjacency_of(model: ConstantCurrentModel) -> Adjacency:
    ends, others = np.hstack([model.tail, model.head]), np.hstack([model.head, model.tail])
    order = np.argsort(ends, kind="stable")
    starts = np.searchsorted(ends[order], np.arange(len(model.drawn_kva) + 1))
    return Adjacency(starts, order % max(1, len(model.tail)), others[order])


def anchored_model(problem: Problem, links: LinkArrays, flow: Flow) -> ConstantCurrentModel:
    """Return the model in which each bus draws what it does in this flow."""
    assert flow.currents_kva is not None
    currents = links.currents_kva(flow.currents_kva.astype(complex))
    drawn = np.zeros((problem.graph.node_count, currents.shape[1]), dtype=complex)
    np.add.at(drawn, links.head, currents)
    np.subtract.at(drawn, links.tail, currents)
    drawn[np.abs(drawn) < 1e-6 * np.abs(currents).max(initial=0)] = 0  # rounding, not load
    return model_of(problem, links, drawn)


def model_of(problem: Problem, links: LinkArrays, drawn_kva: np.ndarray) -> ConstantCurrentModel:
    """It has no limits but that on operations."""
    r, levels = links.z_per_kva.real, len(problem.levels)
    r = np.tile(np.where(links.carries, r, _MISSING_PHASE_FACTOR * r.sum()), levels)
    shares = np.repeat([level.share_of_time for level in problem.levels], links.carries.shape[1])
    sizes = links.sizes.astype(float)
    sizes[list(problem.origin)] *= -1
    return ConstantCurrentModel(
        tail=links.tail,
        head=links.head,
        r_per_kva=r * shares,
        drawn_kva=drawn_kva,
        opening_cost=sizes,
        spare_operations=float(problem.limits.operations + sizes[list(problem.origin)].sum()),
        penalty_kw_per_pu=0.0,
        z_per_kva=np.tile(links.z_per_kva, levels),
        rating_kva=np.full(r.shape, np.inf),
        least_drop_pu=np.full(drawn_kva.shape, -np.inf),
        most_drop_pu=np.full(drawn_kva.shape, np.inf),
    )


def with_limits(
    model: ConstantCurrentModel, links: LinkArrays, no_load_pu: np.ndarray, limits: Envelope
) -> ConstantCurrentModel:
    low_pu, high_pu = (links.by_node(each)[:, None] for each in limits[:2])
    capacity_kva = links.capacity_kva(np.maximum(limits.loading_percent / 100, 1e-9))
    return model._replace(
        rating_kva=np.tile(capacity_kva, no_load_pu.shape[1] // capacity_kva.shape[1]),
        least_drop_pu=no_load_pu - high_pu,
        most_drop_pu=no_load_pu - low_pu,
    )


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
def lacks_phase(z_per_kva: complex, current_kva: complex) -> bool:
    """Tell whether a link would have to carry current in a phase that it does not have."""
    return z_per_kva == 0 and abs(current_kva) > _ROUNDING_KVA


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
def scores_kw(model: ConstantCurrentModel, configurations: np.ndarray) -> np.ndarray:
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
