"""The order in which to operate the switches: close one, open one, radial after each pair."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from dnrlang.grid.links import LinkArrays
from dnrlang.grid.topology import Configuration, Tree, exchanged
from dnrlang.method.estimate import Estimator
from dnrlang.method.labels import Label, Labels

# How many next steps are solved in the hope of one within the limits.
_TRIES_WITHIN_LIMITS = 4
_SPARE_SOLVES = 200


class Step(NamedTuple):
    closing: int
    opening: int
    after: Label


def order_switching(checks: Labels, final: Label) -> list[Step] | None:
    """Order the exchanges from the start to `final`, the greatest gain first.

    Each step is solved through `checks`, so it converges and supplies every phase. Returns None
    if no such order is found.
    """
    problem, goal = checks.problem, set(final.configuration)
    estimator = None
    if final.flow.currents_kva is not None and final.flow.voltages_pu is not None:
        estimator = Estimator(problem, LinkArrays(problem.graph), final)
    most_solves = (_SPARE_SOLVES + _TRIES_WITHIN_LIMITS * len(goal)) * len(problem.levels)

    def next_steps(here: Configuration) -> Iterator[Step]:
        tree = Tree(problem.graph, here)
        pairs = [
            (tie, link)
            for tie in here
            if tie not in goal
            for link in tree.path(tie)
            if link in goal
        ]
        after = [exchanged(here, *pair) for pair in pairs]
        scores = estimator.scores_kw(np.array(after)) if estimator else np.zeros(len(after))
        held_back: list[Step] = []
        for k in np.argsort(scores, kind="stable"):
            if checks.solves < most_solves and (label := checks.get(after[k])):
                held_back.append(Step(pairs[k][0], pairs[k][1], label))
                if label.violation_pu == 0 or len(held_back) >= _TRIES_WITHIN_LIMITS:
                    held_back.sort(key=lambda step: step.after.violation_pu)
                    yield held_back.pop(0)
        yield from sorted(held_back, key=lambda step: step.after.violation_pu)

    steps: list[Step] = []
    choices, visited = [next_steps(problem.start)], set()
    while (
        choices
        and (steps[-1].after.configuration if steps else problem.start) != final.configuration
    ):
        step = next((s for s in choices[-1] if s.after.configuration not in visited), None)
        if step is None:
            choices.pop()
            del steps[-1:]
        else:
            visited.add(step.after.configuration)
            steps.append(step)
            choices.append(next_steps(step.after.configuration))
    return steps if choices else None
