"""Holds a result to the limits at every step of a profile, of which a search sees only a few."""

import math
from dataclasses import replace
from functools import partial

from dnrlang.grid.flow import Oracle
from dnrlang.problem.outage import Outage
from dnrlang.problem.problem import LoadLevel
from dnrlang.problem.solutions import Labels, solve_levels
from dnrlang.problem.time_series import over_whole_time
from dnrlang.results.assessment import Before, inspector_for
from dnrlang.searches.anneal import anneal
from dnrlang.searches.context import Session
from dnrlang.studies.shedding import shed

# The search goes on from a good result, so it can be short.
_SWEEPS, _PATIENCE = 600, 3


def add_breaching_steps(
    session: Session, oracle: Oracle, outage: Outage | None, *, is_exhaustive: bool
) -> Session:
    """While the best breaks a limit at a step that the search has not seen, add it and go on.

    Returns the session of the last search. Its problem has the added steps as load levels that
    count for the limits alone.
    """
    profile, first = session.problem.graph.network.profile, session.labels
    while profile and (best := session.labels.best) and not best.violation_pu:
        problem, inspector = session.problem, inspector_for(session.problem, oracle)
        whole = over_whole_time(inspector, oracle, best.configuration, best.flow)
        seen = [level.loading for level in problem.levels]
        unseen = [x for x in map(profile.loading, whole.worst_steps) if x not in seen]
        if not (unseen and (whole.breaches or whole.failure)):
            break
        problem = replace(problem, levels=(*problem.levels, *(LoadLevel.of(x, 0) for x in unseen)))
        labels = Labels(problem, partial(solve_levels, problem, oracle))
        labels.solves, labels.usable = session.labels.solves, session.labels.usable
        labels.search, labels.undecided = first.search, set(session.labels.undecided)
        # A further step can only make a configuration rank worse.
        for label in sorted(first, key=lambda label: label.rank_key):
            if labels.best and labels.best.merit <= label.merit:
                break
            labels.get(label.configuration)
        wider = replace(session, problem=problem, labels=labels, last_label=math.inf)
        if not is_exhaustive and problem.ties(wider.incumbent) and not best.unserved_kw:
            anneal(wider, sweeps=_SWEEPS, patience=_PATIENCE)
        if outage and (labels.best is None or labels.best.violation_pu):
            shed(wider, Before.of(problem, outage, oracle).flow)
        if labels.best is None:
            break
        session = wider
    return session
