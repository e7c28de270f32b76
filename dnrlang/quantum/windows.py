"""Which ties a window takes, and in what turn. The plan and the run share this code."""

from collections.abc import Collection, Sequence
from functools import cache

from dnrlang.network.radial import loop_masks
from dnrlang.network.topology import Configuration, Tree
from dnrlang.quantum.parts import WindowPart
from dnrlang.quantum.register import Register, size_register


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


def advanced(
    queue: Sequence[int], base: Configuration, following: Configuration, done: Sequence[int]
) -> tuple[int, ...]:
    """Drop the ties that have closed. Those that are `done`, then the new ones, go to the back."""
    still_open = sorted((tie for tie in queue if tie in following), key=lambda tie: tie in done)
    return (*still_open, *(link for link in following if link not in base))
