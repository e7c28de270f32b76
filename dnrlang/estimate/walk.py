"""A heat-bath walk through the configurations, on the loss estimate."""

import numpy as np

from dnrlang.estimate.exchange import exchange, find_loop, loss_deltas, undo
from dnrlang.estimate.one_pass import ConstantCurrentModel, load_tree, penalty_kw
from dnrlang.estimate.violations import ViolationTracker, begin, commit, evaluate_move
from dnrlang.internals.jit import bare_kernel, kernel


@kernel
def walk(
    model: ConstantCurrentModel,
    tracker: ViolationTracker | None,
    movable: np.ndarray,
    opened: np.ndarray,
    temperatures_kw: np.ndarray,
    seed: int,
) -> tuple[np.ndarray, int]:
    """Make one pass over the ties at each temperature. It moves `opened`, and returns the best."""
    np.random.seed(seed)
    tree, loss_kw, carried = load_tree(model, opened)
    if tracker is not None:
        penalty = begin(model, tracker, tree, carried)
    else:
        penalty = penalty_kw(model, tree, carried) if model.penalty_kw_per_pu else 0.0
    tail, head, r_per_kva, cost = model.tail, model.head, model.r_per_kva, model.opening_cost
    spare = model.spare_operations
    for link in opened:
        spare -= cost[link]
    best, best_kw, estimates = opened.copy(), loss_kw + penalty, 0
    nodes = len(carried)
    loop, marks = np.empty(nodes, np.int64), np.zeros(nodes, np.int64)
    changes_kw, odds = np.empty(nodes), np.empty(nodes)
    stamp = 0
    for temperature in temperatures_kw:
        for slot in range(len(opened)):
            tie = opened[slot]
            if not movable[tie]:
                continue
            stamp += 2
            tail_side, length = find_loop(tree, tail[tie], head[tie], marks, stamp, loop)
            loss_deltas(r_per_kva, tree, carried, loop, tail_side, length, tie, changes_kw)
            for k in range(length):
                link = tree[1, loop[k]]
                if not movable[link] or cost[link] - cost[tie] > spare:
                    changes_kw[k] = np.inf
                else:
                    estimates += 1
            # While a limit is broken, the loss must not keep the walk from moves that mend it.
            choice = _draw(changes_kw, length, max(temperature, penalty / 4), odds)
            if choice < 0:
                continue
            link = opened[slot] = tree[1, loop[choice]]
            far_end = head[tie] if choice < tail_side else tail[tie]
            unpaid_kw = changes_kw[choice] if penalty / 4 > temperature else 0.0
            if tracker is not None:
                top, above = tree[0, loop[length - 1]], tree[0, loop[choice]]
                exchange(tree, carried, loop, tail_side, length, choice, tie, far_end)
                new_penalty = evaluate_move(model, tracker, tree, carried, loop, length, top)
                rise = new_penalty - penalty + unpaid_kw
                if rise > 0 and rise > -temperature * np.log(np.random.random()):
                    undo(tree, carried, loop, tail_side, length, choice, link, above)
                    opened[slot] = tie
                    continue
                commit(tracker)
                penalty = new_penalty
            elif model.penalty_kw_per_pu:
                new_tree, _, new_carried = load_tree(model, opened)
                new_penalty = penalty_kw(model, new_tree, new_carried)
                if new_penalty - penalty + unpaid_kw > -temperature * np.log(np.random.random()):
                    opened[slot] = tie
                    continue
                tree, carried, penalty = new_tree, new_carried, new_penalty
            else:
                exchange(tree, carried, loop, tail_side, length, choice, tie, far_end)
            spare -= cost[link] - cost[tie]
            loss_kw += changes_kw[choice]
            if loss_kw + penalty < best_kw - 1e-9:
                best, best_kw = opened.copy(), loss_kw + penalty
    return best, estimates


@bare_kernel
def _draw(changes_kw: np.ndarray, length: int, temperature: float, odds: np.ndarray) -> int:
    """Draw an opening by its Boltzmann weight; -1 leaves the tie open."""
    lowest, choice = 0.0, -1
    for k in range(length):
        if changes_kw[k] < lowest - 1e-12:
            lowest, choice = changes_kw[k], k
    if temperature <= 0:
        return choice
    total = np.exp(lowest / temperature)
    first, last = length, -1  # a tie between two sources has an empty loop
    for k in range(length):
        odds[k] = 0.0
        # Most of a long loop is out of reach, and is spared the division.
        if changes_kw[k] - lowest < 16 * temperature:
            height = (changes_kw[k] - lowest) / temperature
            odds[k] = np.exp(-height) if height < 15 else 0.0
            total += odds[k]
            first, last = min(first, k), k
    total *= np.random.random()
    for k in range(first, last + 1):
        total -= odds[k]
        if total < 0:
            return k
    return -1
