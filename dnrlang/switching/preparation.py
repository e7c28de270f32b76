"""Step 0: the single operations that take one state of the network to another."""

from collections.abc import Iterator
from typing import NamedTuple

from dnrlang.network.topology import Configuration, Graph, Tree
from dnrlang.switching.loops import net_shift_deg


class Move(NamedTuple):
    link: int
    opening: bool
    # The shift across the next tie, if that is why this opens first and interrupts a supply.
    shift_deg: float = 0.0


def moves_between(
    graph: Graph, first: Configuration, last: Configuration, makes_room: bool = False
) -> Iterator[Move]:
    """Keep the supply up and loops brief: open a switch as soon as it lies on a loop.

    With `makes_room`, load moves between feeders before any more is picked up.
    """
    opened, goal = set(first), set(last)
    # Load that is to stay off goes off before any is picked up.
    off = set(graph.tree(last).unreached)
    borders = {link for link in last if not off.isdisjoint(graph.links[link][1:])}
    while opened != goal:
        for move in _next_moves(
            graph.tree(tuple(sorted(opened))),
            sorted(opened - goal),
            goal - opened,
            borders - opened,
            makes_room,
        ):
            opened ^= {move.link}
            yield move


def _next_moves(
    tree: Tree, to_close: list[int], to_open: set[int], leaves_off: set[int], makes_room: bool
) -> list[Move]:
    on_loops = {link for closer in tree.loop_closers for link in (closer, *tree.path(closer))}
    if spare := on_loops & to_open:
        return [Move(min(spare), True)]
    live_ends = {k: sum(tree.parent[n] >= 0 for n in tree.graph.links[k][1:]) for k in to_close}
    # What has no supply is made ready first: then no loop in it is ever live.
    dead = [link for link in sorted(to_open) if tree.parent[tree.graph.links[link].tail] < 0]
    if dead or not to_close or leaves_off:
        return [Move(min(dead or leaves_off or to_open), True)]
    transfers = (k for k in to_close if live_ends[k] == 2 and to_open.intersection(tree.path(k)))
    tie = min(to_close, key=live_ends.__getitem__)
    tie = next(transfers, tie) if makes_room else tie
    shift_deg = net_shift_deg(tree, tie) if live_ends[tie] == 2 else 0.0
    if shift_deg and (on_loop := to_open.intersection(tree.path(tie))):
        return [Move(min(on_loop), True, shift_deg), Move(tie, False)]
    return [Move(tie, False)]
