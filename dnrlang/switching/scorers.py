"""What tells one order of switching from another: the loss estimate, power flows, or nothing."""

from collections.abc import Callable, Sequence, Set
from functools import partial

import numpy as np

from dnrlang.network.links import LinkArrays
from dnrlang.problem.region import Region
from dnrlang.problem.solution import Solution
from dnrlang.problem.solutions import SolutionCache

# Takes a group's open links, and exchanges as `closing, opening`. Gives the violation and the
# loss of that state, and then of the state after each exchange.
Figures = Callable[[Set[int], Sequence[tuple[int, int]]], list[tuple[float, float]]]
StepScorer = Callable[[Region], Figures]


def null_scorer(_: Region) -> Figures:
    return lambda _, pairs: [(0.0, 0.0)] * (1 + len(pairs))


def by_power_flows(checks: SolutionCache) -> StepScorer:
    """A state without a solution gets no figures: the check of the route rules it out."""

    def figures(
        held: frozenset[int], opened: Set[int], pairs: Sequence[tuple[int, int]]
    ) -> list[tuple[float, float]]:
        here = held.union(opened)
        states = (tuple(sorted(here.symmetric_difference(pair))) for pair in [(), *pairs])
        solutions = map(checks.get, states)
        return [(x.violation_pu, x.value) if x else (0.0, 0.0) for x in solutions]

    return lambda region: partial(figures, region.held)


def by_estimate(checks: SolutionCache, anchor: Solution) -> StepScorer:
    from dnrlang.estimate.nearby import Position
    from dnrlang.estimate.one_pass import Estimator

    estimator = Estimator(checks.problem, LinkArrays(checks.problem.graph), anchor)
    weight = estimator.model.penalty_kw_per_pu

    def scorer(region: Region) -> Figures:
        # Voltages change outside the region too.
        model = estimator.model if weight else estimator.within(region).part

        def numbered(links: Sequence[int] | Sequence[tuple[int, int]]) -> np.ndarray:
            return np.array(links, np.int64) if weight else np.searchsorted(region.links, links)

        def figures(
            opened: Set[int], pairs: Sequence[tuple[int, int]]
        ) -> list[tuple[float, float]]:
            here = Position(model, numbered([*opened, *(region.held if weight else ())]))
            losses_kw, penalties_kw = here.after_each(numbered(pairs))
            violations_pu = (np.append(here.penalty_kw, penalties_kw) / (weight or 1)).round(7)
            return list(zip(violations_pu.tolist(), [here.loss_kw, *losses_kw.tolist()]))

        return figures

    return scorer
