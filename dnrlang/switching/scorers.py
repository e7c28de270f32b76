"""What tells one order of switching from another: the estimate, power flows, or nothing."""

from collections.abc import Callable, Sequence, Set
from functools import partial

import numpy as np

from dnrlang.network.links import LinkArrays
from dnrlang.problem.region import Region
from dnrlang.problem.solution import Solution
from dnrlang.problem.solutions import SolutionCache

# Takes a group's open links, and exchanges as `closing, opening`. Gives the violation and the
# objective of that state, and then of the state after each exchange.
Pairs = Sequence[tuple[int, int]]
Figures = Callable[[Set[int], Pairs], list[tuple[float, float]]]
StepScorer = Callable[[Region], Figures]


def null_scorer(_: Region) -> Figures:
    return lambda _, pairs: [(0.0, 0.0)] * (1 + len(pairs))


def by_power_flows(checks: SolutionCache) -> StepScorer:
    """A state without a solution gets no figures: the check of the route rules it out."""

    def figures(held: frozenset[int], opened: Set[int], pairs: Pairs) -> list[tuple[float, float]]:
        here = held.union(opened)
        states = (tuple(sorted(here.symmetric_difference(pair))) for pair in [(), *pairs])
        solutions = map(checks.get, states)
        return [(x.violation_pu, x.value) if x else (0.0, 0.0) for x in solutions]

    return lambda region: partial(figures, region.held)


def by_estimate(checks: SolutionCache, anchor: Solution) -> StepScorer:
    from dnrlang.estimate.estimators import estimator_for
    from dnrlang.estimate.nearby import Position

    estimator = estimator_for(checks.evaluator, LinkArrays(checks.problem.graph), anchor)
    per_unit = estimator.model.penalty_kw_per_pu or 1, estimator.kw_per_unit

    def anywhere(held: Set[int], opened: Set[int], pairs: Pairs) -> list[tuple[float, float]]:
        rows = np.array(pairs, np.int64).reshape(-1, 2)
        found = estimator.after_each(np.array([*opened, *held]), rows)[:, ::-1] / per_unit
        return list(zip(found[:, 0].round(7).tolist(), found[:, 1].tolist()))

    def scorer(region: Region) -> Figures:
        if not estimator.is_local:
            return partial(anywhere, region.held)
        part = estimator.within(region).part

        def within(opened: Set[int], pairs: Pairs) -> list[tuple[float, float]]:
            here = Position(part, np.searchsorted(region.links, list(opened)))
            losses_kw = here.after_each(np.searchsorted(region.links, pairs))[0].tolist()
            return [(0.0, loss_kw) for loss_kw in (here.loss_kw, *losses_kw)]

        return within

    return scorer
