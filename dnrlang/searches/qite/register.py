"""The paper's search on one register: Algorithm 2."""

import math

import numpy as np

from dnrlang.grid.topology import Configuration, Tree
from dnrlang.problem.problem import PENALTY_PER_PU
from dnrlang.problem.solutions import LOSS_DIGITS, Label
from dnrlang.quantum.parts import QiteParts
from dnrlang.quantum.proposer import Proposer
from dnrlang.quantum.register import Register
from dnrlang.searches.context import Session, StopReason

_FIRST_SHARE_OF_PENALTY = 0.02


def one_register(session: Session, *, parts: QiteParts) -> StopReason:
    register = Register(session.ties, parts.decoder.widths, is_tight=True)
    return acquire(session, parts, session.problem.start, register)


def acquire(
    session: Session, parts: QiteParts, base: Configuration, register: Register
) -> StopReason:
    """Run Algorithm 2 on one register.

    A label from an earlier window counts towards this one's budget, but costs no solve.
    """
    proposer = Proposer(session, parts, Tree(session.problem.graph, base), base, register)
    encoding, region = proposer.encoding, proposer.encoding.region
    tried: set[bytes] = set()
    labels: list[Label] = []

    def attempt(rows: np.ndarray, wanted: int) -> None:
        for row in rows:
            if len(labels) >= min(wanted, parts.label_cap):
                break
            if row.tobytes() not in tried:
                tried.add(row.tobytes())
                if label := session.labels.get(region.configuration(row)):
                    labels.append(label)

    earlier_best = session.incumbent
    attempt(encoding.single_exchanges(), parts.initial)
    attempt(region.row(earlier_best)[None, :], len(labels) + 1)
    if not labels:
        return StopReason.INITIALIZATION_FAILED
    if register.qubits == 0:
        return StopReason.POOL_EXHAUSTED

    rounds = min(math.ceil((parts.label_cap - len(labels)) / parts.batch), parts.rounds)
    for number in range(rounds):
        incumbent, scores_kw = _scored(labels, number / max(1, rounds - 1))
        rows = np.array([region.row(label.configuration) for label in labels])
        pool = proposer.propose(
            rows, scores_kw, region.row(incumbent.configuration), number, rounds
        )
        pool = pool[[row.tobytes() not in tried for row in pool]]
        session.bench.pooled(len(pool))
        if not len(pool):
            return StopReason.POOL_EXHAUSTED
        predicted = proposer.surrogate.predict(encoding.aliases(pool))
        attempt(pool[np.argsort(predicted.round(9), kind="stable")], len(labels) + parts.batch)
    return StopReason.LABEL_CAP if len(labels) >= parts.label_cap else StopReason.ROUNDS_DONE


def _scored(labels: list[Label], progress: float) -> tuple[Label, np.ndarray]:
    """Return the label to warm-start at, and what to fit: each loss, plus a penalty for limits.

    The penalty starts small and grows. The best within the limits often lies next to a better
    one just outside them, and a cliff at the limit would use up the fit.
    """
    least_kw = min(label.flow.loss_kw for label in labels)
    penalty_kw = PENALTY_PER_PU * least_kw * _FIRST_SHARE_OF_PENALTY ** (1 - progress**2)
    scores_kw = [label.flow.loss_kw + penalty_kw * label.violation_pu for label in labels]
    _, incumbent = min(
        zip(scores_kw, labels),
        key=lambda pair: (round(pair[0], LOSS_DIGITS), pair[1].configuration),
    )
    return incumbent, np.array(scores_kw)
