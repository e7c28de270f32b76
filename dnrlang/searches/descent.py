"""Branch exchange downhill. The estimate picks the moves, and AC solves decide."""

from functools import partial

import numpy as np

from dnrlang.estimate.walk import movable_mask, walk
from dnrlang.searches.context import Session, StopReason
from dnrlang.searches.guide import Anchor, single_exchanges, steepest_descent

_SWEEPS = 50
# An exchange estimated this little above the incumbent may still be an improvement.
_MARGIN = 1e-3


def descent(session: Session) -> StopReason:
    anchor, problem = Anchor(session), session.problem
    if not anchor.find():
        return StopReason.INITIALIZATION_FAILED
    movable = movable_mask(problem)
    while not session.out_of_labels:
        here = session.incumbent
        bottom, _, estimates = walk(movable, anchor.estimator, here, np.zeros(_SWEEPS), 0)
        session.estimates += estimates
        bottoms = [bottom]
        if not problem.has_operations_left(bottom):
            bottoms.append(steepest_descent(session, anchor.estimator, problem.movable))
        if anchor.confirm(bottoms, most=1, margin=0):
            continue
        near = single_exchanges(session, here)
        if anchor.confirm(near, most=10 + len(here), margin=_MARGIN):
            continue
        anchor.second_guess(partial(single_exchanges, session))
        break
    return StopReason.LABEL_CAP if session.out_of_labels else StopReason.LOCAL_OPTIMUM
