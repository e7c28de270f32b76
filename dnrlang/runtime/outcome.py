"""Turns a finished search into the parts of its result."""

import math
from collections.abc import Iterator

from dnrlang.diagnostics import DnrError
from dnrlang.diagnostics.activity import doing
from dnrlang.measures.loss import LOSS
from dnrlang.plan.model import Point
from dnrlang.problem.solution import LOSS_DIGITS, Solution
from dnrlang.problem.solutions import SolutionCache
from dnrlang.results.advice import binding_limit
from dnrlang.results.assessment import why_unusable
from dnrlang.results.comparison import count_outside
from dnrlang.results.parts import Part, SearchStats, Warnings
from dnrlang.results.proof import proof_of
from dnrlang.runtime.recorder import Recorder
from dnrlang.searches.context import SearchContext, StopReason
from dnrlang.studies.table import assess, studies_of

_POOR_DISCARDED_WEIGHT = 1e-4
_FAILURES = {
    StopReason.SOLVER_FAILED: "SCIP gave up on this model; the bound that it had reached stands",
    StopReason.NO_MORE_CIRCUITS: "no more circuits were bought; `dnrc cancel` ends any that waits",
    StopReason.WINDOW_SELECTION_FAILED: "windows stopped: a tie exceeds `window.max_qubits`",
    StopReason.DEFAULT_EVALUATION_FAILED: "windows stopped: their default does not converge",
}


@doing("working out the switching plan")
def outcome(context: SearchContext, recorder: Recorder, point: Point) -> list[Part]:
    solutions, findings = context.solutions, []
    if (best := solutions.best) is None:
        raise DnrError(
            f"{StopReason.INITIALIZATION_FAILED}: none of {solutions.solves} power flows is "
            f"usable, not even the start's: {why_unusable(solutions.evaluator)}"
        )
    for study in studies_of(point.settings):
        best, part = study.conclude(point, solutions, best)
        findings.append(part)
    # A study that has changed the problem has solutions of its own, which are not journalled.
    is_journalled = solutions is recorder.solutions
    checks = recorder.checks() if is_journalled else SolutionCache(solutions.evaluator)
    moves = context.problem.operations(best.configuration)
    assessed = assess(point.settings, checks, solutions.with_arrays(best) if moves else best)
    improvements, reached = solutions.improvements, _first_as_good(solutions, best)
    objective, circuits = context.problem.objective, recorder.circuits_at_improvement
    circuits = circuits if is_journalled else [recorder.circuits] * len(improvements)
    stats = SearchStats(
        solves=solutions.solves,
        ruled_out=solutions.ruled_out,
        best_at=improvements[reached].labels,
        best_at_circuit=circuits[reached],
        improvements=[(found.solves, found.solution.flow.loss_kw) for found in improvements],
        improved_values=[
            x.solution.value_of(objective) for x in improvements if objective is not LOSS
        ],
        improved_at=[(found.labels, count) for found, count in zip(improvements, circuits)],
        improvements_outside=count_outside([found.solution for found in improvements]),
        improved_by=[found.search for found in improvements],
        estimates=context.estimates,
        binding=binding_limit(solutions, best),
    )
    proof, doubts = proof_of(context, best)
    warnings = [*point.caveats, *_search_warnings(context, recorder)]
    warnings += [*assessed.cautions, *assessed.advice, *doubts]
    return [assessed.assessment, stats, proof, *findings, Warnings(warnings=warnings)]


def _first_as_good(solutions: SolutionCache, best: Solution) -> int:
    """Return the first improvement that is as good as the answer, but for rounding."""
    noise = 10**-LOSS_DIGITS * (
        1 if solutions.problem.objective is LOSS else min(1, abs(best.value) / 10)
    )
    bar = best.rank._replace(value=best.value + noise, loss_kw=math.inf)
    return next(
        place
        for place, (_, _, found, _) in enumerate(solutions.improvements)
        if found.rank._replace(value=found.value) <= bar
    )


def _search_warnings(context: SearchContext, recorder: Recorder) -> Iterator[str]:
    if recorder.has_diverged:
        yield (
            "the search no longer follows its journal, which another release or other libraries "
            "wrote, so it went on from the power flows that the journal has"
        )
    reasons = dict.fromkeys(each.reason for each in context.outcomes)
    yield from (_FAILURES[reason] for reason in reasons if reason in _FAILURES)
    if recorder.discarded_weight > _POOR_DISCARDED_WEIGHT:
        yield (
            f"the matrix product state discarded a weight of {recorder.discarded_weight:.2g}, so "
            "the shots are approximate: raise `bond`, lower `qite.step`, or use `method = exact`"
        )
