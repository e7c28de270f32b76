"""The one place that decides whether a result is proven optimal, or its limits infeasible.

A search only says that it has covered every configuration. That is a proof if nothing that it
passed over could have been better, for the problem as the user posed it.
"""

import math
from typing import NamedTuple

from dnrlang.bound.one_tree import loses_more
from dnrlang.grid.branch_flow import NotCoveredError
from dnrlang.grid.formats import branch_flow_data
from dnrlang.problem.solutions import Label
from dnrlang.searches.context import Session, StopReason, gap_between_percent

# Losses that differ by less rank as equal, so no gap can be closed further.
_LEAST_GAP_PERCENT = 1e-3


class Proof(NamedTuple):
    stop_reason: str
    proven: bool = False
    infeasible: bool = False
    lower_bound_kw: float | None = None
    gap_percent: float | None = None
    assumptions: tuple[str, ...] = ()


def proof_of(
    session: Session, reasons: list[StopReason], best: Label, wanted_gap_percent: float
) -> tuple[Proof, str]:
    """Return what is proven, and a warning if a search set out to prove more."""
    proof, is_within_limits = Proof(reasons[-1]), not best.violation_pu
    if bound := session.bound:
        proof = proof._replace(lower_bound_kw=bound.lower_bound_kw, assumptions=bound.assumptions)
    if proof.lower_bound_kw is not None and is_within_limits:
        bound_kw = min(proof.lower_bound_kw, best.flow.loss_kw)
        gap_percent = gap_between_percent(bound_kw, best.flow.loss_kw)
        proof = proof._replace(lower_bound_kw=bound_kw, gap_percent=gap_percent)
    is_claimed = StopReason.PROVEN in reasons or StopReason.INFEASIBLE in reasons
    doubt = _doubt(session, best, proof, wanted_gap_percent) if is_claimed else ""
    if bound and not is_claimed and proof.lower_bound_kw is None:
        doubt = "`prove` stopped before it had any bound"
    elif StopReason.NOT_CONVERGED in reasons and not is_claimed:
        doubt = "a configuration that the bound does not rule out has no converged power flow"
    is_proven = is_claimed and not doubt
    optimal = StopReason.PROVEN, StopReason.INFEASIBLE, StopReason.LOCAL_OPTIMUM
    if is_proven and not is_within_limits:
        proof = proof._replace(stop_reason=StopReason.INFEASIBLE, infeasible=True)
    elif reasons[-1] in optimal and (doubt or not is_within_limits):
        proof = proof._replace(stop_reason=StopReason.NO_IMPROVEMENT)
    proof = proof._replace(proven=is_proven and StopReason.PROVEN in reasons)
    return proof, doubt and f"nothing is proven: {doubt}"


def _doubt(session: Session, best: Label, proof: Proof, wanted_gap_percent: float) -> str:
    problem, bound = session.problem, session.bound
    if bound and bound.ending in (StopReason.PROVEN, StopReason.INFEASIBLE):
        if (proof.gap_percent or 0) <= max(wanted_gap_percent, _LEAST_GAP_PERCENT):
            return ""
        return f"the gap of {proof.gap_percent:.2g}% is above `prove.gap`"
    # A limit that is broken at some steps is broken; but their loss is not that of all steps.
    profile, seen = problem.graph.network.profile, len(problem.levels)
    has_rivals = session.labels.usable > 1 and not best.violation_pu
    if profile and seen < (steps := len(profile.lengths_h)) and has_rivals:
        return f"the configurations were compared at {seen} of the profile's {steps:,} steps"
    if undecided := _not_ruled_out(session, math.inf if best.violation_pu else best.flow.loss_kw):
        example = ", ".join(problem.graph.ids(undecided[0]))
        return (
            f"{len(undecided):,} of the power flows did not converge, and may have a solution, "
            f"such as that with {example} open"
        )
    return ""


def _not_ruled_out(session: Session, loss_kw: float) -> list[tuple[int, ...]]:
    problem, undecided = session.problem, sorted(session.labels.undecided)
    try:
        data = undecided and branch_flow_data(problem.graph)
    except NotCoveredError:
        return undecided
    return [each for each in undecided if data and not loses_more(problem, data, each, loss_kw)]
