"""Turns a finished search into the figures of its result."""

from collections.abc import Iterator
from functools import partial
from typing import Any

from dnrlang.diagnostics import DnrError
from dnrlang.diagnostics.activity import doing
from dnrlang.grid.flow import finite
from dnrlang.plan.model import Point, hours_of
from dnrlang.problem.problem import Problem
from dnrlang.problem.solutions import LOSS_DIGITS, Label
from dnrlang.problem.time_series import over_whole_time
from dnrlang.results.advice import binding_limit
from dnrlang.results.assessment import answer, inspector_for, open_switches, why_unusable
from dnrlang.results.proof import proof_of
from dnrlang.results.records import FrontPoint
from dnrlang.runtime.recorder import Recorder
from dnrlang.searches.context import Session, StopReason
from dnrlang.studies.tradeoff import front, front_over_whole_time

_POOR_DISCARDED_WEIGHT = 1e-4
_FAILURES = {
    StopReason.SOLVER_FAILED: "SCIP gave up on this model; the bound that it had reached stands",
    StopReason.NO_MORE_CIRCUITS: "no more circuits were bought; `dnrc cancel` ends any that waits",
    StopReason.WINDOW_SELECTION_FAILED: "windows stopped: a tie exceeds `window.max_qubits`",
    StopReason.DEFAULT_EVALUATION_FAILED: "windows stopped: their default does not converge",
}


@doing("working out the switching plan")
def outcome(
    session: Session, recorder: Recorder, point: Point, reasons: list[StopReason]
) -> dict[str, Any]:
    problem, labels = session.problem, session.labels
    if (best := labels.best) is None:
        raise DnrError(
            f"{StopReason.INITIALIZATION_FAILED}: none of {labels.solves} power flows is usable, "
            f"not even the start's: {why_unusable(inspector_for(problem, recorder.oracle))}"
        )
    # No switching for no gain.
    equals = [label for label in labels if label.merit == best.merit]
    if (
        point.outage
        or point.settings.tradeoff
        or problem.start in (x.configuration for x in equals)
    ):
        best = min(equals, key=lambda x: (problem.operations(x.configuration), x.configuration))
    axis, inspector = point.settings.tradeoff, inspector_for(problem, recorder.oracle)
    points = front(labels, axis) if axis else []
    if axis and problem.graph.network.profile:
        solve = partial(over_whole_time, inspector, recorder.oracle)
        points = front_over_whole_time(labels, axis, solve)
        best = (labels.get(points[-1].configuration) if points else None) or best
    reached = next(
        place
        for place, found in enumerate(labels.improvements)
        if found.label.merit[:-1] == best.merit[:-1]
        and found.label.flow.loss_kw <= best.flow.loss_kw + 10**-LOSS_DIGITS
    )
    whole = labels.whole(best) if problem.operations(best.configuration) else best
    fields = answer(
        recorder.checks(),
        recorder.oracle,
        whole,
        point.outage,
        hours_of(point.settings, problem.graph.network),
    )
    proof, doubt = proof_of(session, reasons, best, point.settings.prove.gap_percent)
    fields["warnings"] += filter(None, [doubt])
    return fields | {
        "binding": binding_limit(labels, inspector, best),
        "front": [_front_point(problem, label) for label in points],
        "best_at": labels.improvements[reached].labels,
        "best_at_circuit": recorder.circuits_at_improvement[reached]
        if labels is recorder.labels
        else recorder.circuits,
        "improvements": [(found.solves, found.label.flow.loss_kw) for found in labels.improvements],
        "improved_by": [found.search for found in labels.improvements],
        "estimates": session.estimates,
        "ruled_out": labels.ruled_out,
        **proof._asdict(),
        "solves": labels.solves,
        "warnings": [*point.caveats, *_search_warnings(recorder, reasons), *fields["warnings"]],
    }


def _front_point(problem: Problem, label: Label) -> FrontPoint:
    return FrontPoint(
        operations=problem.operations(label.configuration),
        min_voltage_pu=finite(label.flow.min_voltage_pu),
        loss_kw=label.flow.loss_kw,
        open=open_switches(problem.graph, label.configuration),
    )


def _search_warnings(recorder: Recorder, reasons: list[StopReason]) -> Iterator[str]:
    if recorder.is_off_track:
        yield (
            "the search no longer follows its journal, which another release or other libraries "
            "wrote, so it went on from the labels that the journal has"
        )
    yield from (_FAILURES[reason] for reason in dict.fromkeys(reasons) if reason in _FAILURES)
    if recorder.discarded_weight > _POOR_DISCARDED_WEIGHT:
        yield (
            f"the matrix product state discarded a weight of {recorder.discarded_weight:.2g}, so "
            "the shots are approximate: raise `bond`, lower `qite.step`, or use `method = exact`"
        )
