"""Orders of exchanges within one group, found on the loss estimate or by power flows.

They are sought backwards from the result, undoing the least gain first. Going forwards, the great
gains use up the moves that would have let the awkward ones gain too.
"""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

from dnrlang.network.radial import overlapping
from dnrlang.network.topology import Configuration, Graph, Tree
from dnrlang.problem.region import Region
from dnrlang.switching.scorers import StepScorer

# The links of a group that have yet to move, as their `bits`.
Pending = int
# A route with one more step put before it: its deterioration and area, that step, the later
# ones, its gain, and what is pending after it. These are plain tuples, for speed.
_Move = tuple[float, float, float, tuple[int, int], tuple[tuple[int, int], ...], float, Pending]


class Deterioration(NamedTuple):
    """How much worse things get: first outside the limits, then in loss."""

    violation_pu: float = 0.0
    loss_kw: float = 0.0


class Route(NamedTuple):
    deterioration: Deterioration
    area_kw: float  # the losses on the way, added up: least if great gains come first
    pairs: tuple[tuple[int, int], ...]  # the link that closes, and the one that opens
    gains_kw: tuple[float, ...]


class _State(NamedTuple):
    route: Route
    opened: frozenset[int]
    loops: dict[int, frozenset[int]]  # by opened link, the ties that can have closed for it


class CoupledLoops:
    """Ties whose loops share links, with what opens in their place."""

    def __init__(
        self,
        tree: Tree,
        goal: Configuration,
        loops: Mapping[int, frozenset[int]],
        scorer: StepScorer,
    ) -> None:
        self.loops = dict(loops)
        links = sorted(frozenset(loops).union(*loops.values()))
        self.bits = {link: 1 << place for place, link in enumerate(links)}
        self.all_pending: Pending = (1 << len(links)) - 1
        # What power flows found of a step, by what is pending before and after; None if it fails.
        self.solved: dict[tuple[Pending, Pending], Deterioration | None] = {}
        self._figures = scorer(Region(tree, goal, list(loops)))

    def route(self, width: int, doubt: Deterioration) -> Route | None:
        """Return the least deterioration that a beam of this width finds.

        An unsolved step is given the benefit of the `doubt` about the estimate.
        """
        beam = {0: _State(Route(Deterioration(), 0.0, (), ()), frozenset(self.loops), self.loops)}
        for _ in self.loops:
            moves = sorted(
                m for after, state in beam.items() for m in self._moves(after, state, doubt)
            )
            earlier: dict[Pending, _State] = {}
            for violation_pu, rise_kw, area_kw, (tie, link), pairs, gain_kw, after in moves:
                if (before := after | self.bits[tie] | self.bits[link]) in earlier:
                    continue
                rest, opened, loops = beam[after]
                route = Route(
                    Deterioration(violation_pu, rise_kw),
                    area_kw,
                    ((tie, link), *pairs),
                    (gain_kw, *rest.gains_kw),
                )
                earlier[before] = _State(route, opened ^ {tie, link}, _undone(loops, tie, link))
                if len(earlier) == width:
                    break
            beam = earlier
        return next((state.route for state in beam.values()), None)

    def _moves(self, after: Pending, state: _State, doubt: Deterioration) -> Iterator[_Move]:
        """Yield each step that can have led to a state."""
        undoing = [(link, tie) for link, ties in state.loops.items() for tie in sorted(ties)]
        (here_pu, here_kw), *earlier = self._figures(state.opened, undoing)
        (so_far_pu, so_far_kw), area_kw, pairs, _ = state.route
        for (link, tie), (there_pu, there_kw) in zip(undoing, earlier):
            deterioration: tuple[float, float] | None = (
                max(0.0, here_pu - there_pu - doubt.violation_pu),
                max(0.0, here_kw - there_kw - doubt.loss_kw),
            )
            if self.solved:
                before = after | self.bits[tie] | self.bits[link]
                deterioration = self.solved.get((before, after), deterioration)
            if deterioration is not None:
                totals = so_far_pu + deterioration[0], so_far_kw + deterioration[1]
                # Rounded, so that the last digits of an estimate never decide between equals.
                area = round(area_kw + there_kw, 8)
                yield *totals, area, (tie, link), pairs, there_kw - here_kw, after


def _undone(loops: Mapping[int, frozenset[int]], tie: int, link: int) -> dict[int, frozenset[int]]:
    own = loops[link]
    return {k: loop ^ own if tie in loop else loop for k, loop in loops.items() if k != link}


def coupled_loops(
    graph: Graph, start: Configuration, goal: Configuration, scorer: StepScorer
) -> list[CoupledLoops]:
    """Split the way to `goal` into parts whose loops share no link, so that none sways another."""
    tree, ties = Tree(graph, goal), frozenset(start)
    paths = {link: tree.path(link) for link in sorted(set(goal) - ties)}
    return [
        CoupledLoops(tree, goal, {link: ties.intersection(paths[link]) for link in links}, scorer)
        for links in overlapping(paths)
    ]
