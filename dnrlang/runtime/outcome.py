"""Turns a finished search into the figures of its result."""

import math
from collections.abc import Iterator
from typing import Any

from dnrlang.diagnostics import DnrError
from dnrlang.grid.flow import finite
from dnrlang.method.labels import LOSS_DIGITS, Label
from dnrlang.method.problem import Problem
from dnrlang.method.session import Session, StopReason
from dnrlang.operations.advice import binding_limit
from dnrlang.operations.answer import Before, answer, inspector_for, open_switches, why_unusable
from dnrlang.operations.records import FrontPoint
from dnrlang.operations.tradeoffs import explore, front
from dnrlang.plan.model import Point, hours_of
from dnrlang.runtime.recorder import Recorder

_POOR_DISCARDED_WEIGHT = 1e-4
_CLAIMS_OF_AN_OPTIMUM = StopReason.PROVEN, StopReason.LOCAL_OPTIMUM
_FAILURES = {
    StopReason.WINDOW_SELECTION_FAILED: "windows stopped: a tie exceeds `window.max_qubits`",
    StopReason.DEFAULT_EVALUATION_FAILED: "windows stopped: their default does not converge",
}


def outcome(
    session: Session, recorder: Recorder, point: Point, reasons: list[StopReason]
) -> dict[str, Any]:
    problem, labels = session.problem, session.labels
    reasons = _studies(session, recorder, point, reasons)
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
    reached = next(
        place
        for place, found in enumerate(labels.improvements)
        if found.label.merit[:-1] == best.merit[:-1]
        and found.label.flow.loss_kw <= best.flow.loss_kw + 10**-LOSS_DIGITS
    )
    proven = StopReason.PROVEN in reasons
    is_infeasible = proven and best.violation_pu > 0
    stop_reason = reasons[-1].value
    if best.violation_pu and reasons[-1] in _CLAIMS_OF_AN_OPTIMUM:
        stop_reason = "infeasible" if is_infeasible else StopReason.NO_IMPROVEMENT.value
    whole = labels.whole(best) if problem.operations(best.configuration) else best
    fields = answer(
        recorder.checks(), recorder.oracle, whole, point.outage, hours_of(point.settings)
    )
    axis = point.settings.tradeoff
    return fields | {
        "binding": binding_limit(labels, inspector_for(problem, recorder.oracle), best),
        "front": [_front_point(problem, label) for label in front(labels, axis)] if axis else [],
        "best_at": labels.improvements[reached].labels,
        "best_at_circuit": recorder.circuits_at_improvement[reached],
        "improvements": [(found.solves, found.label.flow.loss_kw) for found in labels.improvements],
        "improved_by": [found.search for found in labels.improvements],
        "estimates": session.estimates,
        "stop_reason": stop_reason,
        "proven": proven,
        "infeasible": is_infeasible,
        "warnings": [*point.caveats, *_search_warnings(recorder, reasons), *fields["warnings"]],
    }


def _studies(
    session: Session, recorder: Recorder, point: Point, reasons: list[StopReason]
) -> list[StopReason]:
    """Go on from the searches: leave load off where that is needed, and explore a trade-off."""
    labels, session.last_label = session.labels, math.inf
    if point.outage and (labels.best is None or labels.best.violation_pu):
        from dnrlang.method.searches.shedding import shed

        labels.search = "shedding"
        reasons = [shed(session, Before.of(session.problem, point.outage, recorder.oracle).flow)]
    if point.settings.tradeoff and "exhaustive" not in point.settings.search:
        labels.search = "tradeoff"
        explore(session, point.settings.tradeoff)
    return reasons


def _front_point(problem: Problem, label: Label) -> FrontPoint:
    return FrontPoint(
        operations=problem.operations(label.configuration),
        min_voltage_pu=finite(label.flow.min_voltage_pu),
        loss_kw=label.flow.loss_kw,
        open=open_switches(problem.graph, label.configuration),
    )


def _search_warnings(recorder: Recorder, reasons: list[StopReason]) -> Iterator[str]:
    yield from (_FAILURES[reason] for reason in reasons if reason in _FAILURES)
    if recorder.discarded_weight > _POOR_DISCARDED_WEIGHT:
        yield (
            f"the matrix product state discarded a weight of {recorder.discarded_weight:.2g}, so "
            "the shots are approximate: raise `bond`, lower `qite.step`, or use `method = exact`"
        )
