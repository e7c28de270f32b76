"""Branch exchange downhill. The estimate picks the moves, and AC solves decide."""

import numpy as np

from dnrlang.method.anchor import Anchor, single_exchanges
from dnrlang.method.session import Session, StopReason
from dnrlang.method.walk import walk

_SWEEPS = 50
# An exchange estimated this little above the incumbent may still be an improvement.
_MARGIN = 1e-3


def descent(session: Session) -> StopReason:
    anchor = Anchor(session)
    if not anchor.find():
        return StopReason.INITIALIZATION_FAILED
    while not session.out_of_labels:
        here = session.incumbent
        bottom, _, estimates = walk(session.problem, anchor.estimator, here, np.zeros(_SWEEPS), 0)
        session.estimates += estimates
        if anchor.confirm([bottom], most=1, margin=0):
            continue
        if not anchor.confirm(single_exchanges(session, here), most=10 + len(here), margin=_MARGIN):
            break
    return StopReason.LABEL_CAP if session.out_of_labels else StopReason.LOCAL_OPTIMUM
