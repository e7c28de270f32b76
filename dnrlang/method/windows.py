"""Choosing a window's ties. The plan and the run both do it, so they agree on the first."""

from collections.abc import Collection, Sequence
from typing import NamedTuple

from dnrlang.grid.radial import loop_masks
from dnrlang.grid.topology import Tree
from dnrlang.method.widths import Register, size_register


class WindowOptions(NamedTuple):
    ties: int
    overlap: int
    max_qubits: int
    coupled: bool


def select_window(
    tree: Tree, queue: Sequence[int], movable: Collection[int], options: WindowOptions
) -> Register:
    """Return the register that starts at the queue's head; it is empty if that tie is too wide."""
    ties = queue[: options.ties]
    if options.coupled and options.ties < len(queue):
        ties = _coupled_ties(tree, queue, movable, options.ties)
    return size_register(tree, ties, movable).within(options.max_qubits)


def _coupled_ties(
    tree: Tree, queue: Sequence[int], movable: Collection[int], count: int
) -> list[int]:
    """Grow a window by ties whose loops overlap it: others hardly interact, and waste qubits.

    Of those that overlap, the earliest in the queue is taken.
    """
    loops = dict(zip(queue, loop_masks(tree, queue, movable)))
    window, covered = [queue[0]], loops.pop(queue[0])
    while len(window) < count:
        window.append(max(loops, key=lambda tie: loops[tie] & covered != 0))
        covered |= loops.pop(window[-1])
    return window
