"""Shirmohammadi and Hong's DISTOP: close every switch, then open the one with least current.

The meshed currents are those of least loss: the loads' present currents in a network of
resistances alone. They are worked out again after each opening, and the whole is repeated with
the currents of each better result.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from dnrlang.network.radial import signed_loop
from dnrlang.network.topology import Configuration, Tree
from dnrlang.searches.context import Outcome, SearchContext, StopReason
from dnrlang.searches.search import Search

if TYPE_CHECKING:
    from dnrlang.estimate.estimators import Estimator


class Distop(Search):
    name, is_for_loss_only = "distop", True

    def run(self, context: SearchContext) -> Outcome:
        from dnrlang.searches.guide import Guide

        guide = Guide(context)
        if not guide.find_start():
            return Outcome(StopReason.INITIALIZATION_FAILED)
        while not context.out_of_labels:
            goal = _open_weakest(context, guide.estimator)
            if not context.problem.allows(goal):  # go as far towards it as the limits allow
                goal = guide.steepest_descent(set(goal) ^ set(context.incumbent))
            if not context.solutions.improves(goal):
                return Outcome(StopReason.NO_IMPROVEMENT)
        return Outcome(StopReason.LABEL_CAP)


def _open_weakest(context: SearchContext, estimator: Estimator) -> Configuration:
    problem, model, base = context.problem, estimator.model, estimator.anchor.configuration
    tree, _, carried = model.load(base)
    feeding = tree[1, 1:]
    currents = np.zeros(model.r_per_kva.shape, dtype=complex)
    currents[feeding] = carried[1:] * np.where(model.tail[feeding] == tree[0, 1:], 1, -1)[:, None]
    base_tree = Tree(problem.graph, base)
    signs = [dict(signed_loop(base_tree, tie)) for tie in problem.ties(base)]
    links = np.array(sorted(set().union(*signs)))
    loops = np.array([[loop.get(link, 0.0) for link in links.tolist()] for loop in signs], float)
    currents, r = currents[links].T, model.r_per_kva[links].T
    movable = np.isin(links, list(problem.movable))
    opened = [link for link in base if link not in problem.movable]
    while len(loops):
        context.estimates += 1
        meshed = np.zeros(len(links))
        for current, resistance in zip(currents, r):
            weighted = loops * (resistance + 1e-9 * resistance.mean() + 1e-30)
            around = np.linalg.solve(weighted @ loops.T, -weighted @ current)
            meshed += np.abs(current + around @ loops) ** 2
        weakest = int(np.where(movable & loops.any(axis=0), meshed, np.inf).argmin())
        opened.append(int(links[weakest]))
        pivot = int(np.abs(loops[:, weakest]).argmax())
        loop = loops[pivot] * loops[pivot, weakest]
        currents = currents - np.outer(currents[:, weakest], loop)
        loops = np.delete(loops - np.outer(loops[:, weakest], loop), pivot, axis=0)
    return tuple(sorted(opened))
