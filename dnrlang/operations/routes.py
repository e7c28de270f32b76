"""Orders of exchanges within one district, found on the loss estimate or by power flows.

They are sought backwards from the result, undoing the least gain first. Going forwards, the great
gains use up the moves that would have let the awkward ones gain too.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from dnrlang.grid.topology import Configuration, Graph, Tree
from dnrlang.method.decoder.region import Region
from dnrlang.method.estimate.one_pass import Estimator
from dnrlang.method.labels import Labels

# The links of a district that have yet to move.
Pending = frozenset[int]
# Gives the violation and the loss of each row of a district's region.
Figures = Callable[[np.ndarray], list[tuple[float, float]]]
Judge = Callable[[Region], Figures]


class Setback(NamedTuple):
    """How much worse things get: first outside the limits, then in loss."""

    violation_pu: float = 0.0
    loss_kw: float = 0.0

    def plus(self, other: "Setback") -> "Setback":
        return Setback(self.violation_pu + other.violation_pu, self.loss_kw + other.loss_kw)


class Route(NamedTuple):
    setback: Setback
    area_kw: float  # the losses on the way, added up: least when the great gains come first
    pairs: tuple[tuple[int, int], ...]  # the link that closes, and the one that opens
    gains_kw: tuple[float, ...]


class _State(NamedTuple):
    route: Route
    loops: dict[int, frozenset[int]]  # by opened link, the ties that can have closed for it
    violation_pu: float
    loss_kw: float


class District:
    """Ties whose loops share links, with what opens in their place."""

    def __init__(
        self, tree: Tree, goal: Configuration, loops: Mapping[int, frozenset[int]], judge: Judge
    ) -> None:
        self.loops = dict(loops)
        self.links = frozenset(loops).union(*loops.values())
        # What power flows found of a step, by what is pending before and after; None if it fails.
        self.solved: dict[tuple[Pending, Pending], Setback | None] = {}
        self._region = Region(tree, goal, list(loops))
        self._figures = judge(self._region)

    def route(self, width: int, doubt: Setback) -> Route | None:
        """Return the least setback that a beam of this width finds.

        An unsolved step is given the benefit of the `doubt` about the estimate.
        """
        (first,) = self._estimated([frozenset()])
        beam = {Pending(): _State(Route(Setback(), 0.0, (), ()), self.loops, *first)}
        for _ in self.loops:
            moves = [
                (pending, pending | {tie, link}, tie, link)
                for pending, state in beam.items()
                for link, ties in state.loops.items()
                for tie in sorted(ties)
            ]
            earlier = list(dict.fromkeys(move[1] for move in moves))
            figures = dict(zip(earlier, self._estimated(earlier)))
            best: dict[Pending, tuple[Route, Pending]] = {}
            for after, before, tie, link in moves:
                state, (violation_pu, loss_kw) = beam[after], figures[before]
                guess = Setback(
                    max(0.0, state.violation_pu - violation_pu - doubt.violation_pu),
                    max(0.0, state.loss_kw - loss_kw - doubt.loss_kw),
                )
                if (setback := self.solved.get((before, after), guess)) is None:
                    continue
                rest = state.route
                route = Route(
                    rest.setback.plus(setback),
                    rest.area_kw + loss_kw,
                    ((tie, link), *rest.pairs),
                    (loss_kw - state.loss_kw, *rest.gains_kw),
                )
                if before not in best or route < best[before][0]:
                    best[before] = route, after
            beam = {
                before: _State(route, _undone(beam[after].loops, *route.pairs[0]), *figures[before])
                for before, (route, after) in sorted(best.items(), key=lambda x: x[1][0])[:width]
            }
        return next((state.route for state in beam.values()), None)

    def _estimated(self, states: Sequence[Pending]) -> list[tuple[float, float]]:
        """Return each state's violation and loss."""
        opened = [list(pending.symmetric_difference(self.loops)) for pending in states]
        return self._figures(np.searchsorted(self._region.links, opened)) if states else []


def blindly(region: Region) -> Figures:
    return lambda rows: [(0.0, 0.0)] * len(rows)


def by_power_flows(checks: Labels, region: Region) -> Figures:
    """A state without a solution gets no figures: the check of the route rules it out."""

    def figures(rows: np.ndarray) -> list[tuple[float, float]]:
        labels = (checks.get(region.configuration(row)) for row in rows)
        return [(x.violation_pu, x.flow.loss_kw) if x else (0.0, 0.0) for x in labels]

    return figures


def by_estimate(estimator: Estimator, region: Region) -> Figures:
    losses, weight = estimator.without_limits().within(region), estimator.sketch.penalty_kw_per_pu
    scores = estimator.within(region) if weight else None

    def figures(rows: np.ndarray) -> list[tuple[float, float]]:
        losses_kw, violations_pu = losses.scores_kw(rows), np.zeros(len(rows))
        if scores:
            violations_pu = ((scores.scores_kw(rows) - losses_kw) / weight).round(7)
        return list(zip(violations_pu.tolist(), losses_kw.tolist()))

    return figures


def _undone(loops: Mapping[int, frozenset[int]], tie: int, link: int) -> dict[int, frozenset[int]]:
    own = loops[link]
    return {k: loop ^ own if tie in loop else loop for k, loop in loops.items() if k != link}


def districts(
    graph: Graph, start: Configuration, goal: Configuration, judge: Judge
) -> list[District]:
    """Split the way to `goal` into parts whose loops share no link, so that none sways another."""
    tree, ties = Tree(graph, goal), frozenset(start)
    groups: list[tuple[set[int], dict[int, frozenset[int]]]] = []
    for link in sorted(set(goal) - ties):
        covered = set(tree.path(link))
        loops = {link: ties & covered}
        for group in [group for group in groups if group[0] & covered]:
            groups.remove(group)
            covered, loops = covered | group[0], group[1] | loops
        groups.append((covered, loops))
    return [District(tree, goal, loops, judge) for _, loops in groups]
