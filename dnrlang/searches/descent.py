"""Branch exchange downhill. The estimate picks the moves, and power flows decide."""

import numpy as np

from dnrlang.searches.blind import search_blindly
from dnrlang.searches.context import Outcome, SearchContext, StopReason
from dnrlang.searches.search import Search

_SWEEPS = 50
# An exchange estimated this little above the incumbent may still be an improvement.
_MARGIN = 1e-3


class Descent(Search):
    name = "descent"

    def run(self, context: SearchContext) -> Outcome:
        from dnrlang.searches.guide import Guide

        guide, problem = Guide(context), context.problem
        if not guide.find_start():
            return Outcome(StopReason.INITIALIZATION_FAILED)
        if not problem.has_estimate:
            search_blindly(context, reach=1)
        while problem.has_estimate and not context.out_of_labels:
            here = context.incumbent
            bottoms = [guide.walk(here, np.zeros(_SWEEPS), 0).best]
            if not problem.has_operations_left(bottoms[0]):
                bottoms.append(guide.steepest_descent(problem.movable))
            if guide.confirm(bottoms, most=1, margin=0):
                continue
            if not guide.confirm(problem.neighbours(here), most=10 + len(here), margin=_MARGIN):
                guide.verify_by_power_flow(problem.neighbours)
                break
        return context.stopped(StopReason.LOCAL_OPTIMUM)
