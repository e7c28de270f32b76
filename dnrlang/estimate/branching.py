"""One step of a branch and bound over the states of a network after an outage.

A state says of each link whether it is open, and whether it is settled. Its children divide all
that can still be reached from it: each operates one link, and settles the links that its elder
siblings operate as they stand.
"""

from typing import NamedTuple

import numpy as np

from dnrlang.estimate.one_pass import Adjacency, ConstantCurrentModel, excesses_pu, lacks_phase
from dnrlang.internals.jit import bare_kernel, kernel

OPEN, SETTLED = 1, 2
AT_BORDER, ALONE = -1, -2  # in place of a node


class Outlook(NamedTuple):
    """What a state is estimated to do. A kernel gives these as one row of floats."""

    least_off_kw: float  # with all that can still be picked up
    least_operations: float  # that it takes to pick all that up
    operations: float
    border: float  # how many unsettled links could pick up more
    excess_pu: float
    total_excess_pu: float
    loss_kw: float
    culprit: float  # only opening a link below or above this node can relieve the worst excess


class Grid(NamedTuple):
    model: ConstantCurrentModel
    adjacency: Adjacency
    load_kw: np.ndarray


class _Work(NamedTuple):
    order: np.ndarray
    parent: np.ndarray  # -1 without supply
    parent_link: np.ndarray
    is_seen: np.ndarray
    carried: np.ndarray
    drops: np.ndarray


@kernel
def children_of(
    grid: Grid, state: np.ndarray, around: int, may_open: np.ndarray, divides: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Return the children, and the outlook of each.

    `AT_BORDER`, each picks up a dead part, and the last leaves all that off. Around a node, each
    opens a link below or above it. `ALONE`, the state is its own only child. Unless it
    `divides`, a child settles just its own link, so that none depends on a sibling being kept.
    """
    model, nodes = grid.model, len(grid.load_kw)
    shape, order = model.drawn_kva.shape, np.zeros(nodes, np.int64)
    work = _Work(
        order,
        order.copy(),
        order.copy(),
        order.copy(),
        np.zeros(shape, np.complex128),
        np.zeros(shape),
    )
    live, choices, count = _grow(grid, state, work), np.zeros(len(state), np.int64), 0
    for link in range(len(state) if around == AT_BORDER else 0):
        choices[count] = link
        count += _is_border(grid, state, work, link)
    for place in range(live if around >= 0 else 0):
        node = order[place]
        work.is_seen[node] = node == around or (place > 0 and work.is_seen[work.parent[node]] > 0)
    above = around
    while above > 0:
        work.is_seen[above], above = 1, work.parent[above]
    for place in range(1, live if around >= 0 else 0):
        choices[count] = link = work.parent_link[order[place]]
        count += work.is_seen[order[place]] > 0 and may_open[link] and not state[link] & SETTLED
    rows = count + (around < 0)
    states, outlooks = np.zeros((rows, len(state)), np.uint8), np.zeros((rows, 8))
    for row in range(rows):
        for link in range(len(state)):
            states[row, link] = state[link]
        for k in range(0 if divides or row == count else row, min(row + 1, count)):
            states[row, choices[k]] ^= SETTLED + OPEN * (k == row)
        _look(grid, states[row], work, outlooks[row])
    return states, outlooks


@bare_kernel
def _is_border(grid: Grid, state: np.ndarray, work: _Work, link: int) -> bool:
    tail, head = work.parent[grid.model.tail[link]], work.parent[grid.model.head[link]]
    return bool(state[link] == OPEN and (tail < 0) != (head < 0))


@bare_kernel
def _grow(grid: Grid, state: np.ndarray, work: _Work) -> int:
    """List the nodes that have a supply, from the root, and count them."""
    starts, links, others = grid.adjacency
    for node in range(len(work.order)):
        work.parent[node], work.is_seen[node] = -1, 0
    work.order[0] = work.parent[0] = place = 0
    live = 1
    while place < live:
        node = work.order[place]
        place += 1
        for k in range(starts[node], starts[node + 1]):
            if work.parent[others[k]] < 0 and not state[links[k]] & OPEN:
                work.parent[others[k]], work.parent_link[others[k]] = node, links[k]
                work.order[live] = others[k]
                live += 1
    return live


@bare_kernel
def _look(grid: Grid, state: np.ndarray, work: _Work, outlook: np.ndarray) -> None:
    model, live = grid.model, _grow(grid, state, work)
    order, parent, parent_link, _, carried, drops = work
    for link in range(len(state)):
        was_open, is_open = model.opening_cost[link] < 0, state[link] & OPEN > 0
        outlook[2] += abs(model.opening_cost[link]) * (was_open != is_open)
        outlook[3] += _is_border(grid, state, work, link)
    for place in range(live):
        for c in range(carried.shape[1]):
            carried[order[place], c] = model.drawn_kva[order[place], c]
    for place in range(live - 1, 0, -1):
        node = order[place]
        for c in range(carried.shape[1]):
            carried[parent[node], c] += carried[node, c]
    worst_node, is_voltage = 0, False
    for place in range(1, live):
        node = order[place]
        for c in range(carried.shape[1]):
            current, link = carried[node, c], parent_link[node]
            drops[node, c] = drops[parent[node], c] + (model.z_per_kva[link, c] * current).real
            limits = (
                model.least_drop_pu[node, c],
                model.most_drop_pu[node, c],
                model.rating_kva[link, c],
            )
            low, high, overload = excesses_pu(drops[node, c], current, limits)
            if lacks_phase(model.z_per_kva[link, c], current):
                overload = 1.0
            outlook[6] += model.r_per_kva[link, c] * (current.real**2 + current.imag**2)
            for excess in (low, high, overload):
                outlook[5] += excess if excess > 0 else 0.0
                if excess > outlook[4]:
                    outlook[4], worst_node, is_voltage = excess, node, excess != overload
    while is_voltage and parent[worst_node]:
        worst_node = parent[worst_node]
    outlook[7] = worst_node
    outlook[0], islands = _beyond(grid, state, work, live)
    outlook[1] = outlook[2] + islands


@bare_kernel
def _beyond(grid: Grid, state: np.ndarray, work: _Work, live: int) -> tuple[float, int]:
    """Return the load that nothing can reach any more, and count the loaded parts that can be."""
    (starts, links, others), order, is_seen = grid.adjacency, work.order, work.is_seen
    for place in range(live):
        is_seen[order[place]] = 1
    place, end, islands = 0, live, 0
    while place < end:
        for way in range(starts[order[place]], starts[order[place] + 1]):
            if is_seen[others[way]] or state[links[way]] != OPEN:
                continue
            order[end], is_seen[others[way]] = others[way], 1
            within, end, load_kw = end, end + 1, 0.0
            while within < end:
                load_kw += grid.load_kw[order[within]]
                for k in range(starts[order[within]], starts[order[within] + 1]):
                    if not is_seen[others[k]] and not state[links[k]] & OPEN:
                        order[end], is_seen[others[k]] = others[k], 1
                        end += 1
                within += 1
            islands += load_kw > 0
        place += 1
    off_kw = 0.0
    for node in range(len(order)):
        off_kw += 0.0 if is_seen[node] else grid.load_kw[node]
    return off_kw, islands
