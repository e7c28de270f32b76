"""Simulated annealing on the loss estimate, with an AC solve after each round of coolings."""

from functools import partial

import numpy as np

from dnrlang.grid.topology import Configuration
from dnrlang.method.anchor import Anchor, single_exchanges
from dnrlang.method.recombine import recombine
from dnrlang.method.session import Session, StopReason
from dnrlang.method.walk import walk

# Each cooling of a round: its first and last temperature, as multiples of the mean loss per tie,
# and its share of the sweeps. Which basin a district freezes in is chance, whatever a cooling's
# length, so they are many and short. The hot ones find the basin, and the mild ones the details.
_COOLINGS = (*[(1.0, 0.01, 0.05)] * 6, *[(0.1, 0.004, 0.1)] * 7)
_QUENCH_SWEEPS = 10
# A result estimated this little above the incumbent may still be the better one.
_MARGIN = 2e-4
# With limits each move costs a pass over the whole network, so rounds are shortened.
_NODE_VISITS_WITH_LIMITS = 3e8


def anneal(session: Session, *, sweeps: int, patience: int) -> StopReason:
    anchor, generator = Anchor(session), session.generator()
    if not anchor.find():
        return StopReason.INITIALIZATION_FAILED
    sketch = anchor.estimator.sketch
    if sketch.penalty_kw_per_pu:
        visits = sketch.drawn_kva.size * len(session.problem.start)
        sweeps = min(sweeps, 20 + int(_NODE_VISITS_WITH_LIMITS / visits))
    # The start's currents are far from the optimum's, so the first round is not worth much time.
    length, failures = 1 + sweeps // 20, 0
    while failures < patience:
        if session.out_of_labels:
            return StopReason.LABEL_CAP
        candidates = _round(session, anchor, length, generator)
        # Only the last round spends a solve on a near miss.
        margin = _MARGIN if failures + 1 == patience else 0
        failures = 0 if anchor.confirm(candidates, most=1, margin=margin) else failures + 1
        length = sweeps
    anchor.second_guess(partial(single_exchanges, session))
    return StopReason.LABEL_CAP if session.out_of_labels else StopReason.NO_IMPROVEMENT


def _round(
    session: Session, anchor: Anchor, sweeps: int, generator: np.random.Generator
) -> list[Configuration]:
    """Return where each cooling ended, and the best mixture of them and the incumbent."""
    estimator, best, ends = anchor.estimator, session.incumbent, []
    for hot, cold, share in _COOLINGS:
        cooling = np.geomspace(hot, cold, 1 + int(share * sweeps)) * anchor.loss_per_tie_kw
        temperatures_kw = np.append(cooling, np.zeros(_QUENCH_SWEEPS))
        seed = int(generator.integers(2**32))
        walked = walk(session.problem, estimator, best, temperatures_kw, seed)
        session.estimates += walked.estimates
        for end in dict.fromkeys((walked.last, walked.best)):
            best = recombine(session, estimator, best, end)
            ends.append(end)
    return [best, *ends]
