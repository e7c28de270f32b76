"""The penalty for broken limits, kept up to date through exchanges.

The currents are fixed, so an exchange moves only the voltages below the top of its loop.
"""

from typing import NamedTuple

import numpy as np

from dnrlang.estimate.one_pass import ConstantCurrentModel, adjacency_of, excesses_pu
from dnrlang.internals.jit import bare_kernel

# The columns of `ViolationTracker.figures`; the drop in each channel follows them.
_WORST, _TOTAL, _DROPS = 0, 1, 2


class ViolationTracker(NamedTuple):
    # As in `Adjacency`.
    starts: np.ndarray
    links: np.ndarray
    others: np.ndarray
    # 2 × nodes × columns: as things stand, and as the last look found them.
    figures: np.ndarray
    sums: np.ndarray  # 2 × 2: the worst excess and the total of the whole network, likewise
    seen: np.ndarray  # the count of nodes in the last look, and then those nodes


def tracker_for(model: ConstantCurrentModel) -> ViolationTracker | None:
    if not model.penalty_kw_per_pu:
        return None
    nodes, channels = model.drawn_kva.shape
    return ViolationTracker(
        *adjacency_of(model),
        figures=np.zeros((2, nodes, _DROPS + channels)),
        sums=np.zeros((2, 2)),
        seen=np.zeros(nodes + 1, np.int64),
    )


@bare_kernel
def begin(
    model: ConstantCurrentModel, tracker: ViolationTracker, tree: np.ndarray, carried: np.ndarray
) -> float:
    """Return the penalty of a tree that a new `tracker` is to follow."""
    penalty_kw = evaluate_move(model, tracker, tree, carried, tree[2], len(carried) - 1, tree[0, 0])
    commit(tracker)
    return penalty_kw


@bare_kernel
def evaluate_move(
    model: ConstantCurrentModel,
    tracker: ViolationTracker,
    tree: np.ndarray,
    carried: np.ndarray,
    loop: np.ndarray,
    length: int,
    top: int,
) -> float:
    """Return the penalty after an exchange on this loop."""
    z_per_kva, rating_kva = model.z_per_kva, model.rating_kva
    least, most = model.least_drop_pu, model.most_drop_pu
    starts, links, others, figures, sums, seen = tracker
    end = 1
    for k in range(length):
        if loop[k] != 0 and tree[0, loop[k]] == top:  # the order is short where load is off
            seen[end] = loop[k]
            end += 1
    for column in range(_DROPS, figures.shape[2]):
        figures[1, top, column] = figures[0, top, column]
    old_worst = new_worst = rise = 0.0
    place = 1
    while place < end:
        node = seen[place]
        place += 1
        parent, link = tree[0, node], tree[1, node]
        worst = total = 0.0
        for c in range(carried.shape[1]):
            current = carried[node, c]
            drop = figures[1, parent, _DROPS + c] + (z_per_kva[link, c] * current).real
            figures[1, node, _DROPS + c] = drop
            limits = least[node, c], most[node, c], rating_kva[link, c]
            for excess in excesses_pu(drop, current, limits):
                if excess > 0:
                    worst, total = max(worst, excess), total + excess
        figures[1, node, _WORST], figures[1, node, _TOTAL] = worst, total
        old_worst, new_worst = max(old_worst, figures[0, node, _WORST]), max(new_worst, worst)
        rise += total - figures[0, node, _TOTAL]
        for k in range(starts[node], starts[node + 1]):
            if tree[0, others[k]] == node and tree[1, others[k]] == links[k]:
                seen[end] = others[k]
                end += 1
    seen[0] = end - 1
    if new_worst < old_worst == sums[0, _WORST]:
        new_worst = max(new_worst, _worst_elsewhere(figures, seen))
    else:
        new_worst = max(new_worst, sums[0, _WORST])
    sums[1, _WORST] = new_worst
    sums[1, _TOTAL] = sums[0, _TOTAL] + rise if new_worst else 0.0
    return float(model.penalty_kw_per_pu * (new_worst + sums[1, _TOTAL] / len(carried)))


@bare_kernel
def commit(tracker: ViolationTracker) -> None:
    """Take what the last look found as how things stand."""
    figures, sums, seen = tracker.figures, tracker.sums, tracker.seen
    for place in range(1, seen[0] + 1):
        for column in range(figures.shape[2]):
            figures[0, seen[place], column] = figures[1, seen[place], column]
    sums[0, _WORST], sums[0, _TOTAL] = sums[1, _WORST], sums[1, _TOTAL]


@bare_kernel
def _worst_elsewhere(figures: np.ndarray, seen: np.ndarray) -> float:
    """Only a look at the worst place needs this pass, which is as rare as looks are small."""
    for place in range(1, seen[0] + 1):
        figures[0, seen[place], _WORST] *= -1
    worst = 0.0
    for node in range(figures.shape[1]):
        if figures[0, node, _WORST] > worst:
            worst = figures[0, node, _WORST]
    for place in range(1, seen[0] + 1):
        figures[0, seen[place], _WORST] *= -1
    return worst
