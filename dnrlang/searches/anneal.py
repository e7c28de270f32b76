"""Simulated annealing on the fast estimate, with a power flow after each round of coolings."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from dnrlang.network.topology import Configuration
from dnrlang.problem.problem import Problem
from dnrlang.schema.blocks import Count
from dnrlang.schema.types import about
from dnrlang.searches.blind import search_blindly
from dnrlang.searches.context import Outcome, SearchContext, StopReason
from dnrlang.searches.search import Search

if TYPE_CHECKING:
    from dnrlang.searches.guide import Guide

# Each cooling of a round: its first and last temperature, as multiples of the mean loss per tie,
# and its share of the sweeps. Which local optimum a part of the network freezes in is chance, so
# coolings are many and short. The hot ones find the region, and the mild ones the details.
_COOLINGS = (*[(1.0, 0.01, 0.05)] * 6, *[(0.1, 0.004, 0.1)] * 7)
_QUENCH_SWEEPS = 10
# A result estimated this little above the incumbent may still be the better one.
_MARGIN = 2e-4
# With limits each move costs a pass over all below its loop, so rounds may be shortened.
_NODE_VISITS_PER_TIE, _MOST_NODE_VISITS = 6e6, 3e8
# A move costs this much more if it updates other figures than the loss.
_SLOWER_WITH_FIGURES = 8
# With no estimate, each round of patience solves the neighbours of so many of the best solutions.
_BLIND_REACH = 3
# Among more ties than this, each part of the network has a patience of its own, and each cooling
# is cut into short ones: the more parts there are, the more often one needs another chance.
_FEW_TIES = 100
_SHORT_COOLING_SWEEPS = 200


class Anneal(Search):
    name = "anneal"
    sweeps: Count = about("Passes over the ties in one round of coolings.", 10_000)
    patience: Count = about("Stop after this many rounds in a row that improve nothing.", 5)

    def run(self, context: SearchContext) -> Outcome:
        from dnrlang.searches.guide import Guide
        from dnrlang.searches.polish import polish

        guide, generator, sweeps = Guide(context), context.generator(), self.sweeps
        if not guide.find_start():
            return Outcome(StopReason.INITIALIZATION_FAILED)
        if not context.problem.has_estimate:
            search_blindly(context, _BLIND_REACH * self.patience)
            return context.stopped(StopReason.NO_IMPROVEMENT)
        if not context.problem.is_plain:
            sweeps = 1 + sweeps // _SLOWER_WITH_FIGURES
        if (model := guide.estimator.model).penalty_kw_per_pu or not context.problem.is_plain:
            visits = model.drawn_kva.shape[1] * _nodes_below_loops(context)
            ties = len(context.problem.ties(context.incumbent))
            affordable = min(_MOST_NODE_VISITS, ties * _NODE_VISITS_PER_TIE)
            sweeps = min(sweeps, 20 + int(affordable / visits))
        frozen = _FrozenTies(context.problem, guide, (self.patience + 1) // 2)
        ends: list[Configuration] = []
        failures = 0
        while failures < self.patience and not context.out_of_labels:
            frozen.update(context.incumbent)
            # The start's currents are far from the optimum's, so the first round is short.
            candidates = _round(context, guide, sweeps if ends else 1 + sweeps // 20, generator)
            ends += candidates
            # Only the last round spends a power flow on a near miss.
            margin = _MARGIN if failures + 1 == self.patience else 0
            failures = 0 if guide.confirm(candidates, most=1, margin=margin) else failures + 1
            if failures:
                guide.tighten_limits()
        polish(context, guide, ends)
        return context.stopped(StopReason.NO_IMPROVEMENT)


class _FrozenTies:
    """Holds open the ties near which nothing has improved for `patience` rounds.

    A large network improves somewhere in nearly every round, long after most of it has settled.
    """

    def __init__(self, problem: Problem, guide: Guide, patience: int) -> None:
        self._problem, self._guide, self._patience = problem, guide, patience
        self._movable = guide.movable
        self._idle_rounds = np.full(len(guide.movable), -1)  # by link
        self._before = set(guide.estimator.anchor.configuration)

    def update(self, here: Configuration) -> None:
        if len(ties := self._problem.ties(here)) <= _FEW_TIES:
            return
        tree = self._problem.tree(here)
        loops = {tie: [tie, *tree.path(tie)] for tie in ties}
        self._idle_rounds += 1
        for tie in loops.keys() - self._before:
            self._idle_rounds[loops[tie]] = 0
        self._before, self._guide.movable = set(here), self._movable.copy()
        for tie, loop in loops.items():
            self._guide.movable[tie] = self._idle_rounds[loop].min() < self._patience


def _nodes_below_loops(context: SearchContext) -> int:
    """Count the voltages that one exchange of each tie would move."""
    tree = context.problem.tree(context.incumbent)
    sizes = [1] * len(tree.parent)
    for node in reversed(tree.order[1:]):
        sizes[tree.parent[node]] += sizes[node]
    below = dict(zip(tree.parent_link, sizes))
    loops = filter(None, map(tree.path, context.problem.ties(context.incumbent)))
    return 1 + sum(2 * max(below[link] for link in loop) for loop in loops)


def _round(
    context: SearchContext, guide: Guide, sweeps: int, generator: np.random.Generator
) -> list[Configuration]:
    """Return the best mixture of the incumbent and the coolings' ends, and then those ends."""
    best, ends = context.incumbent, list[Configuration]()
    is_large, unit_kw = len(context.problem.ties(best)) > _FEW_TIES, guide.loss_per_tie_kw
    for hot, cold, share in _COOLINGS:
        parts = 1 + int(share * sweeps) // _SHORT_COOLING_SWEEPS if is_large else 1
        cooling = np.geomspace(hot, cold, 1 + int(share * sweeps) // parts) * unit_kw
        temperatures_kw = np.append(cooling, np.zeros(_QUENCH_SWEEPS))
        for _ in range(parts):
            walked = guide.walk(best, temperatures_kw, int(generator.integers(2**32)), is_long=True)
            for end in dict.fromkeys((walked.last, walked.best)):
                best = guide.recombine(best, end)
        ends += dict.fromkeys((walked.last, walked.best))
    return [best, *ends]


# For studies that go on from a good result.
SHORT_ANNEAL = Anneal.model_construct(sweeps=600, patience=3)
