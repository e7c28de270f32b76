"""A heat-bath walk through the configurations, on the loss estimate.

Opening the link that carries I, on the loop of a tie, changes the loss by
R_loop |I|² - 2 Re(conj(I) U), where U is the resistive voltage across the tie. One walk of the
loop therefore prices every opening on it, and an exchange changes currents on that loop alone.
"""

from typing import NamedTuple

import numpy as np

from dnrlang.grid.topology import Configuration
from dnrlang.jit import kernel
from dnrlang.method.estimate.one_pass import Estimator, Sketch, load_tree, penalty_kw
from dnrlang.method.problem import Problem


class Walk(NamedTuple):
    best: Configuration  # the lowest point on the way
    last: Configuration
    estimates: int


def walk(
    problem: Problem,
    estimator: Estimator,
    start: Configuration,
    temperatures_kw: np.ndarray,
    seed: int,
) -> Walk:
    """Make one pass over the ties at each temperature."""
    movable = np.zeros(len(problem.graph.links), dtype=bool)
    movable[list(problem.movable)] = True
    opened = np.array(start)  # the kernel moves it
    best, estimates = _walk(estimator.sketch, movable, opened, temperatures_kw, seed)
    return Walk(tuple(sorted(best.tolist())), tuple(sorted(opened.tolist())), estimates)


@kernel
def _walk(
    sketch: Sketch, movable: np.ndarray, opened: np.ndarray, temperatures_kw: np.ndarray, seed: int
) -> tuple[np.ndarray, int]:
    np.random.seed(seed)
    tree, loss_kw, carried = load_tree(sketch, opened)
    penalty = penalty_kw(sketch, tree, carried) if sketch.penalty_kw_per_pu else 0.0
    r_per_kva, cost = sketch.r_per_kva, sketch.opening_cost
    spare = sketch.spare_operations
    for link in opened:
        spare -= cost[link]
    best, best_kw, estimates = opened.copy(), loss_kw + penalty, 0
    nodes, channels = carried.shape
    # The loop, as the nodes below its links: from the tie's tail upwards, then from its head.
    loop, marks = np.empty(nodes, np.int64), np.zeros(nodes, np.int64)
    changes_kw, odds = np.empty(nodes), np.empty(nodes)
    stamp = 0
    for temperature in temperatures_kw:
        for slot in range(len(opened)):
            tie = opened[slot]
            if not movable[tie]:
                continue
            stamp += 2
            tail_side, length = find_loop(
                tree, sketch.tail[tie], sketch.head[tie], marks, stamp, loop
            )
            for k in range(length):
                changes_kw[k] = 0.0
            for c in range(channels):
                r_loop, across = r_per_kva[tie, c], 0j
                for k in range(length):
                    r = r_per_kva[tree[1, loop[k]], c]
                    r_loop += r
                    across += carried[loop[k], c] * (r if k < tail_side else -r)
                for k in range(length):
                    i = carried[loop[k], c]
                    pull = i.real * across.real + i.imag * across.imag
                    changes_kw[k] += (
                        r_loop * (i.real**2 + i.imag**2) - (2 if k < tail_side else -2) * pull
                    )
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
            if sketch.penalty_kw_per_pu:
                new_tree, _, new_carried = load_tree(sketch, opened)
                new_penalty = penalty_kw(sketch, new_tree, new_carried)
                rise = (
                    new_penalty - penalty + (changes_kw[choice] if penalty / 4 > temperature else 0)
                )
                if rise > -temperature * np.log(np.random.random()):
                    opened[slot] = tie
                    continue
                tree, carried, penalty = new_tree, new_carried, new_penalty
            else:
                other_end = sketch.head[tie] if choice < tail_side else sketch.tail[tie]
                _exchange(tree, carried, loop, tail_side, length, choice, tie, other_end)
            spare -= cost[link] - cost[tie]
            loss_kw += changes_kw[choice]
            if loss_kw + penalty < best_kw - 1e-9:
                best, best_kw = opened.copy(), loss_kw + penalty
    return best, estimates


@kernel
def find_loop(
    tree: np.ndarray, tail: int, head: int, marks: np.ndarray, stamp: int, loop: np.ndarray
) -> tuple[int, int]:
    """Climb from both ends in turn, so that the cost is the loop's length, not the tree's depth."""
    a, b = tail, head
    while True:
        if marks[a] == stamp + 1:
            top = a
            break
        marks[a] = stamp
        if marks[b] == stamp:
            top = b
            break
        marks[b] = stamp + 1
        a, b = tree[0, a], tree[0, b]
    length = tail_side = 0
    for node in (tail, head):
        tail_side = length
        while node != top:
            loop[length] = node
            length += 1
            node = tree[0, node]
    return tail_side, length


@kernel
def _draw(changes_kw: np.ndarray, length: int, temperature: float, odds: np.ndarray) -> int:
    """Draw an opening by its Boltzmann weight; -1 leaves the tie open."""
    lowest, choice = 0.0, -1
    for k in range(length):
        if changes_kw[k] < lowest - 1e-12:
            lowest, choice = changes_kw[k], k
    if temperature <= 0:
        return choice
    total = np.exp(lowest / temperature)
    for k in range(length):
        height = (changes_kw[k] - lowest) / temperature
        odds[k] = np.exp(-height) if height < 15 else 0.0
        total += odds[k]
    total *= np.random.random()
    for k in range(length):
        total -= odds[k]
        if total < 0:
            return k
    return -1


@kernel
def _exchange(
    tree: np.ndarray,
    carried: np.ndarray,
    loop: np.ndarray,
    tail_side: int,
    length: int,
    choice: int,
    tie: int,
    other_end: int,
) -> None:
    first, last = (0, tail_side) if choice < tail_side else (tail_side, length)
    for c in range(carried.shape[1]):
        moved = carried[loop[choice], c]
        for k in range(length):
            if not first <= k < last:
                carried[loop[k], c] += moved
            elif k > choice:
                carried[loop[k], c] -= moved
        for k in range(choice, first, -1):
            carried[loop[k], c] = moved - carried[loop[k - 1], c]
        carried[loop[first], c] = moved
    for k in range(choice, first, -1):
        tree[0, loop[k]], tree[1, loop[k]] = loop[k - 1], tree[1, loop[k - 1]]
    tree[0, loop[first]], tree[1, loop[first]] = other_end, tie
