"""The one place that decides whether a result is proven optimal, or its limits infeasible.

A search only says that it has covered every configuration. That is a proof if nothing that it
passed over could have been better, for the problem as the user posed it.
"""

import math
from dataclasses import replace

from dnrlang.bound.one_tree import loses_more
from dnrlang.measures.loss import LOSS, OPERATIONS
from dnrlang.measures.reliability import NO_CAPACITY_CHECK, SAIFI
from dnrlang.network.branch_flow import NotCoveredError
from dnrlang.network.topology import Configuration
from dnrlang.powerflow.kinds import branch_flow_data
from dnrlang.problem.solution import LOSS_DIGITS, Solution
from dnrlang.problem.solutions import SolutionCache
from dnrlang.results.parts import Proof
from dnrlang.searches.context import SearchContext, StopReason, gap_between_percent

# Losses that differ by less rank as equal, so no gap can be closed further.
_LEAST_GAP_PERCENT = 1e-3
_COLLAPSED_PU = 0.55
_FLOOR = f"a power flow that fails, and is sure to sag below {_COLLAPSED_PU} pu, is no result"
_CLAIMS = StopReason.PROVEN, StopReason.INFEASIBLE


def proof_of(context: SearchContext, best: Solution) -> tuple[Proof, list[str]]:
    """Return what is proven, and a warning if a search set out to prove more."""
    reasons, loss_kw = [outcome.reason for outcome in context.outcomes], best.flow.loss_kw
    bounded = next((outcome for outcome in reversed(context.outcomes) if outcome.bound), None)
    bound = bounded.bound if bounded else None
    bound_kw, gap_percent, doubt = bound.lower_bound_kw if bound else None, None, ""
    if bound_kw is not None and not best.violation_pu:
        bound_kw = min(bound_kw, loss_kw)
        gap_percent = gap_between_percent(bound_kw, loss_kw)
    is_claimed = any(reason in _CLAIMS for reason in reasons)
    if bounded and bounded.reason in _CLAIMS:
        if gap_percent and gap_percent > max(bounded.wanted_gap_percent, _LEAST_GAP_PERCENT):
            doubt = f"the gap of {gap_percent:.2g}% is above `prove.gap`"
    elif is_claimed:
        doubt = _doubt_about_enumeration(context, best)
    elif StopReason.NOT_CONVERGED in reasons:
        doubt = "a configuration that the bound does not rule out has no converged power flow"
    elif bounded and bound_kw is None:
        doubt = "`prove` stopped before it had any bound"
    reason, is_proven = reasons[-1], is_claimed and not doubt
    if reason in (*_CLAIMS, StopReason.LOCAL_OPTIMUM) and (doubt or best.violation_pu):
        reason = StopReason.INFEASIBLE if is_proven else StopReason.NO_IMPROVEMENT
    assumptions = list(bound.assumptions if bound else ())
    assumptions += [_FLOOR] * (is_proven and _assumes_a_floor(context.solutions))
    assumptions += [] if SAIFI.lacks(context.problem) else [NO_CAPACITY_CHECK]
    proof = Proof(
        stop_reason=reason.value,
        proven=is_proven and StopReason.PROVEN in reasons,
        infeasible=is_proven and best.violation_pu > 0,
        lower_bound_kw=bound_kw,
        gap_percent=gap_percent,
        assumptions=assumptions,
    )
    return proof, [f"nothing is proven: {doubt}"] if doubt else []


def _doubt_about_enumeration(context: SearchContext, best: Solution) -> str:
    problem = context.problem
    # A limit that is broken at some steps is broken; but their loss is not that of all steps.
    profile, seen = problem.graph.network.profile, len(problem.levels)
    has_rivals = context.solutions.usable > 1 and not best.violation_pu
    if profile and seen < (steps := len(profile.lengths_h)) and has_rivals:
        return f"the configurations were compared at {seen} of the profile's {steps:,} steps"
    if undecided := undecided_rivals(context.solutions, best):
        example = ", ".join(problem.graph.ids(undecided[0]))
        return (
            f"{len(undecided):,} of the power flows did not converge, and may have a solution, "
            f"such as that with {example} open"
        )
    return ""


def undecided_rivals(
    solutions: SolutionCache, best: Solution, *, by_load: bool = False
) -> list[Configuration]:
    """Return the configurations that did not converge, and might have been better (`by_load`)."""
    problem, moves = solutions.evaluator.relaxed_problem, solutions.problem.operations
    bars_kw = {}
    for each in sorted(solutions.undecided):
        off_kw = (
            round(sum(problem.unserved_kw(each).values()), LOSS_DIGITS) if problem.outage else 0
        )
        if off_kw < best.unserved_kw or (best.violation_pu and not by_load):
            bars_kw[each] = math.inf
        elif (
            off_kw == best.unserved_kw
            and not by_load
            and not (problem.objective is OPERATIONS and moves(each) >= best.value)
        ):
            bars_kw[each] = best.flow.loss_kw if problem.objective is LOSS else math.inf
    if _assumes_a_floor(solutions) and not by_load:
        floor_pu = max(problem.limits.min_voltage_pu, _COLLAPSED_PU)
        problem = replace(problem, limits=problem.limits._replace(min_voltage_pu=floor_pu))
    try:
        data = bars_kw and branch_flow_data(problem.graph)
    except NotCoveredError:
        return list(bars_kw)
    return [
        each for each, kw in bars_kw.items() if data and not loses_more(problem, data, each, kw)
    ]


def _assumes_a_floor(solutions: SolutionCache) -> bool:
    """A collapse has a great loss, which rules it out. By another measure it may look good."""
    is_free = solutions.problem.limits.min_voltage_pu < _COLLAPSED_PU
    return bool(solutions.undecided) and is_free and solutions.problem.objective is not LOSS
