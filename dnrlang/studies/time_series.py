"""Holds a result to the limits at every step of a profile, of which a search sees only a few."""

import math
from dataclasses import replace
from functools import partial

from dnrlang.grid.flow import Oracle
from dnrlang.problem.outage import Outage
from dnrlang.problem.problem import LoadLevel
from dnrlang.problem.solutions import SolutionCache, solve_levels
from dnrlang.problem.time_series import run_time_series
from dnrlang.results.assessment import Before, inspector_for
from dnrlang.searches.anneal import anneal
from dnrlang.searches.context import SearchContext
from dnrlang.studies.shedding import shed

# The search goes on from a good result, so it can be short.
_SWEEPS, _PATIENCE = 600, 3


def add_breaching_steps(
    context: SearchContext, oracle: Oracle, outage: Outage | None, *, is_exhaustive: bool
) -> SearchContext:
    """While the best breaks a limit at a step that the search has not seen, add it and go on.

    Returns the session of the last search. Its problem has the added steps as load levels that
    count for the limits alone.
    """
    profile, first = context.problem.graph.network.profile, context.solutions
    while profile and (best := context.solutions.best) and not best.violation_pu:
        problem, inspector = context.problem, inspector_for(context.problem, oracle)
        whole = run_time_series(inspector, oracle, best.configuration, best.flow)
        seen = [level.loading for level in problem.levels]
        unseen = [x for x in map(profile.loading, whole.worst_steps) if x not in seen]
        if not (unseen and (whole.breaches or whole.failure)):
            break
        problem = replace(problem, levels=(*problem.levels, *(LoadLevel.of(x, 0) for x in unseen)))
        solutions = SolutionCache(problem, partial(solve_levels, problem, oracle))
        solutions.solves, solutions.usable = context.solutions.solves, context.solutions.usable
        solutions.search, solutions.undecided = first.search, set(context.solutions.undecided)
        # A further step can only make a configuration rank worse.
        for solution in sorted(first, key=lambda solution: solution.rank_key):
            if solutions.best and solutions.best.rank <= solution.rank:
                break
            solutions.get(solution.configuration)
        wider = replace(context, problem=problem, solutions=solutions, last_label=math.inf)
        if not is_exhaustive and problem.ties(wider.incumbent) and not best.unserved_kw:
            anneal(wider, sweeps=_SWEEPS, patience=_PATIENCE)
        if outage and (solutions.best is None or solutions.best.violation_pu):
            shed(wider, Before.of(problem, outage, oracle).flow)
        if solutions.best is None:
            break
        context = wider
    return context
