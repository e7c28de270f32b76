"""Simulated annealing on the loss estimate, with an AC solve after each cooling."""

import numpy as np

from dnrlang.method.anchor import Anchor
from dnrlang.method.recombine import recombine
from dnrlang.method.session import Session, StopReason
from dnrlang.method.walk import walk

# Temperatures, as multiples of the mean loss per tie.
_HOT, _COLD = 0.3, 0.002
_QUENCH_SWEEPS = 10
# A result estimated this little above the incumbent may still be the better one.
_MARGIN = 2e-4
# With limits each move costs a pass over the whole network, so coolings are shortened.
_NODE_VISITS_WITH_LIMITS = 3e8


def anneal(session: Session, *, sweeps: int, patience: int) -> StopReason:
    anchor, generator = Anchor(session), session.generator()
    if not anchor.find():
        return StopReason.INITIALIZATION_FAILED
    sketch = anchor.estimator.sketch
    if sketch.penalty_kw_per_pu:
        visits = sketch.drawn_kva.size * len(session.problem.start)
        sweeps = min(sweeps, 20 + int(_NODE_VISITS_WITH_LIMITS / visits))
    # The start's currents are far from the optimum's, so the first cooling is not worth much time.
    length, failures = 1 + sweeps // 20, 0
    while failures < patience:
        if session.out_of_labels:
            return StopReason.LABEL_CAP
        cooling = np.append(np.geomspace(_HOT, _COLD, length), np.zeros(_QUENCH_SWEEPS))
        found, estimates = walk(
            session.problem,
            anchor.estimator,
            session.incumbent,
            cooling * anchor.loss_per_tie_kw,
            int(generator.integers(2**32)),
        )
        session.estimates += estimates
        candidates = [found, recombine(session, anchor.estimator, found)]
        failures = 0 if anchor.confirm(candidates, most=1, margin=_MARGIN) else failures + 1
        length = sweeps
    return StopReason.NO_IMPROVEMENT
