"""One branch exchange on the estimate, at a cost that does not grow with the rest of the network.

Opening the link that carries I, on the loop of a tie, changes the loss by
R_loop |I|² - 2 Re(conj(I) U), where U is the resistive voltage across the tie. One walk of the
loop therefore prices every opening on it, and an exchange changes currents on that loop alone.
A loop is given as the nodes below its links: from the tie's tail upwards, then from its head.
"""

import numpy as np

from dnrlang.internals.jit import bare_kernel


@bare_kernel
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


@bare_kernel
def loss_deltas(
    r_per_kva: np.ndarray,
    tree: np.ndarray,
    carried: np.ndarray,
    loop: np.ndarray,
    tail_side: int,
    length: int,
    tie: int,
    changes_kw: np.ndarray,
) -> None:
    for k in range(length):
        changes_kw[k] = 0.0
    for c in range(carried.shape[1]):
        r_loop, across = r_per_kva[tie, c], 0j
        for k in range(length):
            r = r_per_kva[tree[1, loop[k]], c]
            r_loop += r
            across += carried[loop[k], c] * (r if k < tail_side else -r)
        for k in range(length):
            i = carried[loop[k], c]
            pull = i.real * across.real + i.imag * across.imag
            changes_kw[k] += r_loop * (i.real**2 + i.imag**2) - (2 if k < tail_side else -2) * pull


@bare_kernel
def exchange(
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


@bare_kernel
def undo(
    tree: np.ndarray,
    carried: np.ndarray,
    loop: np.ndarray,
    tail_side: int,
    length: int,
    choice: int,
    link: int,
    above: int,
) -> None:
    """Take back the `exchange` that opened `link`, which led from `above` to the chosen node."""
    first, last = (0, tail_side) if choice < tail_side else (tail_side, length)
    for c in range(carried.shape[1]):
        moved = carried[loop[first], c]
        for k in range(length):
            if not first <= k < last:
                carried[loop[k], c] -= moved
            elif k > choice:
                carried[loop[k], c] += moved
        for k in range(first, choice):
            carried[loop[k], c] = moved - carried[loop[k + 1], c]
        carried[loop[choice], c] = moved
    for k in range(first, choice):
        tree[0, loop[k]], tree[1, loop[k]] = loop[k + 1], tree[1, loop[k + 1]]
    tree[0, loop[choice]], tree[1, loop[choice]] = above, link
