"""Choosing a window's ties. The plan and the run both do it, so they agree on the first."""

from collections.abc import Collection, Sequence
from functools import cache

from dnrlang.grid.radial import loop_masks
from dnrlang.grid.topology import Tree
from dnrlang.method.decoder.widths import Register, size_register
from dnrlang.method.parts import WindowPart


def select_window(
    tree: Tree, queue: Sequence[int], movable: Collection[int], window: WindowPart
) -> Register:
    """Return the register that starts at the queue's head; it is empty if that tie is too wide."""
    ties = queue[: window.size]
    if window.order == "coupled" and 1 < window.size < len(queue):
        ties = _coupled_ties(tree, queue, movable, window.size)
    return size_register(tree, ties, movable).within(window.qubit_limit)


def _coupled_ties(
    tree: Tree, queue: Sequence[int], movable: Collection[int], count: int
) -> list[int]:
    """Grow a window by ties whose loops overlap it: others hardly interact, and waste qubits.

    Of those that overlap, the earliest in the queue is taken.
    """
    loop_of = cache(lambda tie: loop_masks(tree, [tie], movable)[0])
    window, covered = [queue[0]], loop_of(queue[0])
    rest = list(queue[1:])
    while len(window) < count:
        tie = next((tie for tie in rest if loop_of(tie) & covered), rest[0])
        rest.remove(tie)
        window.append(tie)
        covered |= loop_of(tie)
    return window
