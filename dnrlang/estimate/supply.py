"""Annealing on the loss estimate, for the most load that can be served within the limits.

A state is a tree through all nodes, and which of them are on. A node is on only if its parent is,
and with its parent if no switch parts them.
"""

from typing import NamedTuple

import numpy as np

from dnrlang.estimate.exchange import find_loop
from dnrlang.estimate.one_pass import ConstantCurrentModel, excesses_pu, lacks_phase, load_tree
from dnrlang.internals.jit import bare_kernel, kernel

# A kW of loss counts as this much load off, so that it decides only between equals.
_LOSS_WEIGHT = 0.2
_SHARE_OF_EXCHANGES = 0.4


class Demand(NamedTuple):
    load_kw: np.ndarray  # by node
    movable: np.ndarray  # by link
    most_operations: float
    kw_per_operation: float  # above 0, operations decide between equals, and not the loss


@kernel
def anneal_supply(
    model: ConstantCurrentModel,
    demand: Demand,
    opened: np.ndarray,
    on: np.ndarray,
    temperatures_kw: np.ndarray,
    seed: int,
) -> tuple[np.ndarray, np.ndarray]:
    """Make one move at each temperature, and return the best tree and nodes on the way."""
    np.random.seed(seed)
    tree, _, carried = load_tree(model, opened)
    drops, off_kw = np.zeros(carried.shape), _settled(demand, tree, on)
    excess_kw, rest_kw = _judged(model, demand, tree, on, carried, drops)
    best, best_key = (opened, on), (excess_kw, off_kw, rest_kw)
    cost_kw = excess_kw + off_kw + _LOSS_WEIGHT * rest_kw
    loop, marks = np.empty(len(on), np.int64), np.zeros(len(on), np.int64)
    for move in range(len(temperatures_kw)):
        new_opened, new_on, new_tree = opened, on.copy(), tree
        if len(opened) and np.random.random() < _SHARE_OF_EXCHANGES:
            slot, new_opened = np.random.randint(0, len(opened)), opened.copy()
            tie = opened[slot]
            _, length = find_loop(tree, model.tail[tie], model.head[tie], marks, 2 * move + 2, loop)
            new_opened[slot] = tree[1, loop[np.random.randint(0, length)]] if length else tie
            if not demand.movable[new_opened[slot]]:
                continue
            new_tree = load_tree(model, new_opened)[0]
        else:
            for _ in range(np.random.randint(1, 3)):
                _flip(tree, demand.movable, new_on, np.random.randint(1, len(on)))
        off_kw = _settled(demand, new_tree, new_on)
        bar_kw = cost_kw - temperatures_kw[move] * np.log(np.random.random())
        if off_kw > bar_kw and (0.0, off_kw, 0.0) > best_key:
            continue
        excess_kw, rest_kw = _judged(model, demand, new_tree, new_on, carried, drops)
        if (excess_kw, off_kw, rest_kw) < best_key:
            best, best_key = (new_opened, new_on), (excess_kw, off_kw, rest_kw)
        new_cost_kw = excess_kw + off_kw + _LOSS_WEIGHT * rest_kw
        if new_cost_kw < bar_kw:
            opened, on, tree, cost_kw = new_opened, new_on, new_tree, new_cost_kw
    # On many sections the walk leaves small ones off by chance: pick up each that fits.
    opened, on = best
    tree = load_tree(model, opened)[0]
    for place in range(len(on) - 2, -1, -1):
        if not on[tree[2, place]] and demand.load_kw[tree[2, place]] > 0:
            new_on = on.copy()
            _flip(tree, demand.movable, new_on, tree[2, place])
            off_kw = _settled(demand, tree, new_on)
            excess_kw, rest_kw = _judged(model, demand, tree, new_on, carried, drops)
            if (excess_kw, off_kw, rest_kw) < best_key:
                on, best_key = new_on, (excess_kw, off_kw, rest_kw)
    return opened, on


@kernel
def _flip(tree: np.ndarray, movable: np.ndarray, on: np.ndarray, node: int) -> None:
    """Switch off the section of a node that is on; else switch on all from it to the root."""
    if on[node]:
        while node != 0 and not movable[tree[1, node]]:
            node = tree[0, node]
        on[node] = node == 0
    else:
        while node != 0:
            on[node] = True
            node = tree[0, node]


@bare_kernel
def _settled(demand: Demand, tree: np.ndarray, on: np.ndarray) -> float:
    """Make `on` consistent, and return the load that is off."""
    off_kw = 0.0
    for place in range(len(on) - 2, -1, -1):
        node = tree[2, place]
        on[node] = on[tree[0, node]] and (on[node] or not demand.movable[tree[1, node]])
        off_kw += 0.0 if on[node] else demand.load_kw[node]
    return float(np.rint(off_kw * 1e6) / 1e6)


@bare_kernel
def _judged(
    model: ConstantCurrentModel,
    demand: Demand,
    tree: np.ndarray,
    on: np.ndarray,
    carried: np.ndarray,
    drops: np.ndarray,
) -> tuple[float, float]:
    """Return the penalty, and the loss or what stands for the operations."""
    for node in range(len(on)):
        for c in range(carried.shape[1]):
            carried[node, c] = model.drawn_kva[node, c] if on[node] else 0j
    for node in tree[2, :-1]:
        for c in range(carried.shape[1]):
            carried[tree[0, node], c] += carried[node, c]
    loss_kw = worst_pu = total_pu = barred = 0.0
    for place in range(len(on) - 2, -1, -1):
        node = tree[2, place]
        for c in range(carried.shape[1] if on[node] else 0):
            current, link = carried[node, c], tree[1, node]
            drops[node, c] = drops[tree[0, node], c] + (model.z_per_kva[link, c] * current).real
            loss_kw += model.r_per_kva[link, c] * (current.real**2 + current.imag**2)
            barred += lacks_phase(model.z_per_kva[link, c], current)
            limits = (
                model.least_drop_pu[node, c],
                model.most_drop_pu[node, c],
                model.rating_kva[link, c],
            )
            for excess in excesses_pu(drops[node, c], current, limits):
                if excess > 0:
                    worst_pu, total_pu = max(worst_pu, excess), total_pu + excess
    if demand.most_operations < np.inf or demand.kw_per_operation:
        operations = 0.0
        for link in range(len(model.tail)):
            tail, head, cost = model.tail[link], model.head[link], model.opening_cost[link]
            feeds = (tail != 0 and tree[1, tail] == link) or (head != 0 and tree[1, head] == link)
            if (on[tail] or on[head]) and (feeds and on[tail] and on[head]) == (cost < 0):
                operations += abs(cost)
        barred += max(0.0, operations - demand.most_operations)
        loss_kw = demand.kw_per_operation * operations if demand.kw_per_operation else loss_kw
    return model.penalty_kw_per_pu * (worst_pu + total_pu / len(on) + 0.01 * barred), loss_kw
