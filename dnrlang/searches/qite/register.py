"""The paper's search on one register: Algorithm 2."""

import math

import numpy as np

from dnrlang.measures.loss import LOSS
from dnrlang.network.topology import Configuration, Tree
from dnrlang.problem.limits import PENALTY_PER_PU
from dnrlang.problem.problem import Problem
from dnrlang.problem.solution import LOSS_DIGITS, TIE_BREAK, Solution
from dnrlang.quantum.parts import QiteParts
from dnrlang.quantum.register import Register
from dnrlang.searches.context import SearchContext, StopReason
from dnrlang.searches.qite.proposer import Proposer

_FIRST_SHARE_OF_PENALTY = 0.02
# The median of another objective counts as this share of the loss above its best.
_SHARE_AT_MEDIAN = 1 / 3


def acquire(
    context: SearchContext, parts: QiteParts, base: Configuration, register: Register
) -> StopReason:
    """Run Algorithm 2 on one register.

    A label from an earlier window counts towards this one's budget, but costs no solve.
    """
    proposer = Proposer(context, parts, Tree(context.problem.graph, base), base, register)
    encoding, region = proposer.encoding, proposer.encoding.region
    tried: set[bytes] = set()
    solutions: list[Solution] = []

    def attempt(rows: np.ndarray, wanted: int) -> None:
        for row in rows:
            if len(solutions) >= min(wanted, parts.label_cap):
                break
            if row.tobytes() not in tried:
                tried.add(row.tobytes())
                if solution := context.solutions.get(region.configuration(row)):
                    solutions.append(solution)

    earlier_best = context.incumbent
    attempt(encoding.single_exchanges(), parts.initial)
    attempt(region.row(earlier_best)[None, :], len(solutions) + 1)
    if not solutions:
        return StopReason.INITIALIZATION_FAILED
    if register.qubits == 0:
        return StopReason.POOL_EXHAUSTED

    rounds = min(math.ceil((parts.label_cap - len(solutions)) / parts.batch), parts.rounds)
    for number in range(rounds):
        incumbent, scores_kw = _scored(context.problem, solutions, number / max(1, rounds - 1))
        rows = np.array([region.row(solution.configuration) for solution in solutions])
        pool = proposer.propose(
            rows, scores_kw, region.row(incumbent.configuration), number, rounds
        )
        pool = pool[[row.tobytes() not in tried for row in pool]]
        context.sampler.pooled(len(pool))
        if not len(pool):
            return StopReason.POOL_EXHAUSTED
        predicted = proposer.surrogate.predict(encoding.aliases(pool))
        attempt(pool[np.argsort(predicted.round(9), kind="stable")], len(solutions) + parts.batch)
    return StopReason.LABEL_CAP if len(solutions) >= parts.label_cap else StopReason.ROUNDS_DONE


def _scored(
    problem: Problem, solutions: list[Solution], progress: float
) -> tuple[Solution, np.ndarray]:
    """Return the label to warm-start at, and what to fit: each loss, plus a penalty for limits.

    The penalty starts small and grows. The best within the limits often lies next to a better
    one just outside them, and a cliff at the limit would use up the fit.
    """
    least_kw = min(solution.flow.loss_kw for solution in solutions)
    penalty_kw = PENALTY_PER_PU * least_kw * _FIRST_SHARE_OF_PENALTY ** (1 - progress**2)
    values_kw = _as_losses_kw(problem, solutions)
    scores_kw = [kw + penalty_kw * each.violation_pu for kw, each in zip(values_kw, solutions)]
    _, incumbent = min(
        zip(scores_kw, solutions),
        key=lambda pair: (round(pair[0], LOSS_DIGITS), pair[1].configuration),
    )
    return incumbent, np.array(scores_kw)


def _as_losses_kw(problem: Problem, solutions: list[Solution]) -> list[float]:
    """Put any objective on the scale of the loss, for which the fit's settings are made."""
    losses_kw = np.array([solution.flow.loss_kw for solution in solutions])
    if problem.objective is not LOSS:
        gaps = np.array([solution.value for solution in solutions])
        gaps -= gaps.min()
        shares = _SHARE_AT_MEDIAN * gaps / (np.median(gaps) or gaps.max() or 1)
        losses_kw = max(losses_kw.min(), 1e-3) * shares + TIE_BREAK * losses_kw
    return list(losses_kw.tolist())
