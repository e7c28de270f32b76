"""Branch exchange downhill. The estimate picks the moves, and AC solves decide."""

from functools import partial

import numpy as np

from dnrlang.estimate.walk import movable_mask, walk
from dnrlang.searches.context import SearchContext, StopReason
from dnrlang.searches.guide import Guide, single_exchanges, steepest_descent

_SWEEPS = 50
# An exchange estimated this little above the incumbent may still be an improvement.
_MARGIN = 1e-3


def descent(context: SearchContext) -> StopReason:
    anchor, problem = Guide(context), context.problem
    if not anchor.find():
        return StopReason.INITIALIZATION_FAILED
    movable = movable_mask(problem)
    while not context.out_of_labels:
        here = context.incumbent
        bottom, _, estimates = walk(movable, anchor.estimator, here, np.zeros(_SWEEPS), 0)
        context.estimates += estimates
        bottoms = [bottom]
        if not problem.has_operations_left(bottom):
            bottoms.append(steepest_descent(context, anchor.estimator, problem.movable))
        if anchor.confirm(bottoms, most=1, margin=0):
            continue
        near = single_exchanges(context, here)
        if anchor.confirm(near, most=10 + len(here), margin=_MARGIN):
            continue
        anchor.verify_by_power_flow(partial(single_exchanges, context))
        break
    return StopReason.LABEL_CAP if context.out_of_labels else StopReason.LOCAL_OPTIMUM
