"""Branch exchange by power flows, around the best solutions: the last stage of `anneal`.

The fast estimate can put the optimum just behind the incumbent. So its neighbours are solved where
a corrected estimate favours them, and on a small network that it models poorly, regardless.
"""

import heapq
from collections.abc import Iterable, Iterator
from itertools import islice

import numpy as np

from dnrlang.estimate.estimators import Estimator
from dnrlang.estimate.voltage_correction import CorrectedEstimate
from dnrlang.network.topology import Configuration, exchanged
from dnrlang.problem.problem import Problem
from dnrlang.searches.blind import any_improves, neighbourhoods
from dnrlang.searches.context import SearchContext
from dnrlang.searches.guide import Guide

# What the corrected estimate may be out by at a limit, where it does not model all the network.
_UNMODELLED_PU = 1e-3
_MOST_SOLVES = 10
# Each look costs a few passes over the network. The larger it is, the fewer looks spread further.
_MOST_LOOKS = 20
# A limit can split the configurations that keep it into islands, so a small network gets more.
_MOST_LOOKS_WITH_LIMITS = 100
_BUSES_LOOKED_AT = 5000
_NODE_VISITS = 5e6
# How long a search by power flows alone may go on without a gain, in solves and in buses solved.
_BLIND_SOLVES = 120
_BLIND_BUSES = 2000
_BLIND_REACH = 0.15


def polish(context: SearchContext, guide: Guide, starts: Iterable[Configuration]) -> None:
    """Search around the incumbent and `starts`, until the corrected estimate sees no gain."""
    problem, starts = context.problem, list(dict.fromkeys(starts))
    blind = min(_BLIND_SOLVES, _BLIND_BUSES // problem.graph.node_count)
    if not problem.is_plain:
        guide.verify_by_power_flow(problem.neighbours)
    elif _is_modelled(problem):
        blind = 0
    while (
        problem.is_plain
        and any_improves(context, _hopeful(context, guide.estimator, starts), _MOST_SOLVES)
    ) or any_improves(context, _around_the_best(context, guide.estimator), blind):
        pass


def _is_modelled(problem: Problem) -> bool:
    """Tell whether constant powers behind one source voltage are all that there is to know."""
    network = problem.graph.network
    shares_load = any(len(link.branches) > 1 for link in problem.graph.links)
    is_limited = shares_load and problem.limits.loading_percent < np.inf
    return network.model.has_loads_alone(network.sources) and not is_limited


def _hopeful(
    context: SearchContext, estimator: Estimator, starts: list[Configuration]
) -> list[Configuration]:
    """Return what the corrected estimate ranks before the incumbent, the best first."""
    corrected = CorrectedEstimate(context.problem, estimator)
    # The plain estimate errs by less than the voltage drops; on a limit, by any amount.
    reach_kw, looks = corrected.greatest_drop_pu * estimator.anchor.flow.loss_kw, _MOST_LOOKS
    if estimator.model.penalty_kw_per_pu:
        reach_kw = np.inf
        looks = max(_MOST_LOOKS_WITH_LIMITS, _BUSES_LOOKED_AT // context.problem.graph.node_count)
    nearby = islice(_nearby(context, estimator, starts, estimator.anchor_kw + reach_kw), looks)
    hopes = sorted((corrected.best_rank(c), c) for c in nearby if c not in context.solutions)
    best = estimator.anchor.rank
    slack_pu = 0.0 if _is_modelled(context.problem) else _UNMODELLED_PU
    return [
        configuration
        for (violation_pu, loss_kw), configuration in hopes
        if (max(violation_pu - slack_pu, 0), loss_kw) < (best.violation_pu, best.loss_kw)
    ]


def _nearby(
    context: SearchContext, estimator: Estimator, starts: list[Configuration], below_kw: float
) -> Iterator[Configuration]:
    """Yield configurations in the order of their estimates, spreading out by exchanges."""
    starts = list(dict.fromkeys([context.incumbent, *starts]))
    waiting = sorted(zip(estimator.scores_kw(np.array(starts)).tolist(), starts))
    context.estimates += len(starts)
    seen, size = set(starts), estimator.model.drawn_kva.size
    visits, is_first = len(starts) * size, True
    while waiting and waiting[0][0] < below_kw:
        _, here = heapq.heappop(waiting)
        yield here
        if is_first or visits < _NODE_VISITS:
            pairs = context.problem.exchanges(here)
            context.estimates += len(pairs)
            visits += len(pairs) * size
            rows, cost = np.array(pairs, np.int64).reshape(-1, 2), estimator.model.opening_cost
            scores_kw = estimator.after_each(np.array(here), rows)[1:].sum(axis=1)
            scores_kw[
                cost[list(here)].sum() + cost[rows] @ [-1, 1] > estimator.model.spare_operations
            ] = np.inf
            for k in np.argsort(scores_kw, kind="stable")[:_MOST_LOOKS_WITH_LIMITS].tolist():
                if (near := exchanged(here, *pairs[k])) not in seen:
                    seen.add(near)
                    heapq.heappush(waiting, (float(scores_kw[k]), near))
        is_first = False


def _around_the_best(context: SearchContext, estimator: Estimator) -> Iterator[Configuration]:
    """Yield the exchanges of the best solution, then of the next best, and so on.

    Once the limits are kept, only solutions that lose little more than the incumbent have a turn.
    """
    anchor = estimator.anchor
    reach_kw = np.inf if anchor.violation_pu else _BLIND_REACH * anchor.flow.loss_kw
    for near in neighbourhoods(context, lambda solution: estimator.gap_kw(solution) <= reach_kw):
        yield from sorted(near, key=estimator.score_kw)
