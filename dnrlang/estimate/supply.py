"""Annealing on the loss estimate, for the most load that can be served within the limits.

A state is a tree through all nodes, and which of them are on. A node is on only if its parent is,
and with its parent if no switch parts them.
"""

from typing import NamedTuple

import numpy as np

from dnrlang.estimate.exchange import find_loop
from dnrlang.estimate.one_pass import ConstantCurrentModel, load_tree, penalty_kw
from dnrlang.internals.jit import kernel

# A kW of loss counts as this much load off, so that it decides only between equals.
_LOSS_WEIGHT = 0.2
_SHARE_OF_EXCHANGES = 0.4


class Demand(NamedTuple):
    """What each node asks for while it is on. The model's own arrays are overwritten."""

    load_kw: np.ndarray
    drawn_kva: np.ndarray
    least_drop_pu: np.ndarray
    most_drop_pu: np.ndarray
    # By link.
    movable: np.ndarray
    was_open: np.ndarray
    operations: np.ndarray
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
    tree, (excess_kw, off_kw, loss_kw) = _judged(model, demand, opened, on)
    best, best_key = (opened, on), (excess_kw, off_kw, loss_kw)
    cost_kw = excess_kw + off_kw + _LOSS_WEIGHT * loss_kw
    loop, marks = np.empty(len(on), np.int64), np.zeros(len(on), np.int64)
    for move in range(len(temperatures_kw)):
        new_opened, new_on = opened.copy(), on.copy()
        if len(opened) and np.random.random() < _SHARE_OF_EXCHANGES:
            slot = np.random.randint(0, len(opened))
            tie = opened[slot]
            _, length = find_loop(tree, model.tail[tie], model.head[tie], marks, 2 * move + 2, loop)
            new_opened[slot] = tree[1, loop[np.random.randint(0, length)]] if length else tie
            if not demand.movable[new_opened[slot]]:
                continue
        else:
            for _ in range(np.random.randint(1, 3)):
                _flip(tree, demand.movable, new_on, np.random.randint(1, len(on)))
        new_tree, key = _judged(model, demand, new_opened, new_on)
        if key < best_key:
            best, best_key = (new_opened, new_on), key
        new_cost_kw = key[0] + key[1] + _LOSS_WEIGHT * key[2]
        if new_cost_kw - cost_kw < -temperatures_kw[move] * np.log(np.random.random()):
            opened, on, tree, cost_kw = new_opened, new_on, new_tree, new_cost_kw
    return best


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


@kernel
def _judged(
    model: ConstantCurrentModel, demand: Demand, opened: np.ndarray, on: np.ndarray
) -> tuple[np.ndarray, tuple[float, float, float]]:
    """Make `on` consistent. Return the tree, with the penalty, the load off and the loss."""
    tree, off_kw = load_tree(model, opened)[0], 0.0
    for place in range(len(on) - 2, -1, -1):
        node = tree[2, place]
        on[node] = on[tree[0, node]] and (on[node] or not demand.movable[tree[1, node]])
        off_kw += 0.0 if on[node] else demand.load_kw[node]
        for c in range(model.drawn_kva.shape[1]):
            model.drawn_kva[node, c] = demand.drawn_kva[node, c] if on[node] else 0j
            model.least_drop_pu[node, c] = demand.least_drop_pu[node, c] if on[node] else np.nan
            model.most_drop_pu[node, c] = demand.most_drop_pu[node, c] if on[node] else np.nan
    tree, loss_kw, carried = load_tree(model, opened)
    excess_pu = 0.0
    for node in range(1, len(on)):
        for c in range(carried.shape[1]):
            is_missing = model.z_per_kva[tree[1, node], c] == 0 and carried[node, c] != 0
            excess_pu += 0.01 if is_missing else 0.0
    if demand.most_operations < np.inf or demand.kw_per_operation:
        operations = _operations(model, demand, tree, on)
        excess_pu += 0.01 * max(0.0, operations - demand.most_operations)
        loss_kw = demand.kw_per_operation * operations if demand.kw_per_operation else loss_kw
    excess_kw = penalty_kw(model, tree, carried) + model.penalty_kw_per_pu * excess_pu
    return tree, (excess_kw, np.rint(off_kw * 1e6) / 1e6, loss_kw)


@kernel
def _operations(
    model: ConstantCurrentModel, demand: Demand, tree: np.ndarray, on: np.ndarray
) -> float:
    count = 0.0
    for link in range(len(model.tail)):
        tail, head = model.tail[link], model.head[link]
        feeds = (tail != 0 and tree[1, tail] == link) or (head != 0 and tree[1, head] == link)
        is_closed = feeds and on[tail] and on[head]
        if (on[tail] or on[head]) and is_closed == demand.was_open[link]:
            count += demand.operations[link]
    return count
