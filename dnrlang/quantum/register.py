"""The forward pass that sizes the register (Eqs. 5 and 6).

A loop is a bit mask of links. An exchange adds its loop, modulo 2, to each later loop that ran
through the opened link. Links that lie on the same later loops therefore lead to the same state,
and one of them stands for all.
"""

from collections.abc import Collection, Iterator, Sequence
from functools import reduce
from operator import or_
from typing import NamedTuple

from dnrlang.network.radial import loop_masks
from dnrlang.network.topology import Tree

_MAX_LOOPS_HELD = 60_000


class Register(NamedTuple):
    ties: tuple[int, ...]
    widths: tuple[int, ...]
    is_tight: bool  # if not, the later widths are upper bounds

    @property
    def qubits(self) -> int:
        return sum(self.widths)

    def within(self, max_qubits: int) -> "Register":
        """Drop ties from the end until it fits. A stage's width depends on no later stage."""
        count = sum(sum(self.widths[: n + 1]) <= max_qubits for n in range(len(self.ties)))
        return Register(self.ties[:count], self.widths[:count], self.is_tight)


def size_register(tree: Tree, ties: Sequence[int], movable: Collection[int]) -> Register:
    loops = loop_masks(tree, ties, movable)
    states = {tuple(loops)}
    widths = []
    for stage, tie in enumerate(ties):
        if not states:
            widths.append(_longest_path_bound(loops[: stage + 1]).bit_length())
            continue
        widths.append((max(state[0].bit_count() for state in states) - 1).bit_length())
        following: set[tuple[int, ...]] = set()
        for state in states:
            following.update(_successors(state, tie))
            if len(following) * len(state) > _MAX_LOOPS_HELD:
                following = set()
                break
        states = following
    return Register(tuple(ties), tuple(widths), bool(states))


def _successors(loops: tuple[int, ...], tie: int) -> Iterator[tuple[int, ...]]:
    own, later = loops[0], loops[1:]
    groups = [own & ~(1 << tie)]
    for loop in later:
        groups = [part for group in groups for part in (group & loop, group & ~loop) if part]
    yield later
    for group in groups:
        yield tuple(loop ^ own if loop & group else loop for loop in later)


def _longest_path_bound(loops: Sequence[int]) -> int:
    """The last loop can only ever take in links of the earlier loops that are chained to it."""
    reach = 0
    grown = loops[-1]
    while grown != reach:
        reach = grown
        grown = reduce(or_, (loop for loop in loops if loop & reach))
    return reach.bit_count() - sum(1 for loop in loops if loop & reach)
