"""Turns a finished search into the figures of its result."""

from collections.abc import Iterator
from typing import Any

from dnrlang.diagnostics import DnrError
from dnrlang.grid.flow import NON_CONVERGENCE_HELP, finite
from dnrlang.method.labels import LOSS_DIGITS, Label
from dnrlang.method.session import Session, StopReason
from dnrlang.operations import advice
from dnrlang.operations.inspection import Inspector, worst_of_each_kind
from dnrlang.operations.order import order_switching
from dnrlang.operations.switching import StepStudy, preparation
from dnrlang.plan.model import Point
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
    inspector = Inspector(problem, recorder.solver)
    if (best := labels.best) is None:
        raise DnrError(
            f"{StopReason.INITIALIZATION_FAILED}: none of {labels.solves} power flows is usable, "
            f"not even the start's: {_why_unusable(inspector)}"
        )
    default = labels.get(problem.start) if problem.start in labels else None
    if default and default.merit == best.merit:  # no switching for no gain
        best = default
    reached = next(
        place
        for place, found in enumerate(labels.improvements)
        if found.label.violation_pu == best.violation_pu
        and found.label.flow.loss_kw <= best.flow.loss_kw + 10**-LOSS_DIGITS
    )
    proven = StopReason.PROVEN in reasons
    is_infeasible = proven and best.violation_pu > 0
    stop_reason = reasons[-1].value
    if best.violation_pu and reasons[-1] in _CLAIMS_OF_AN_OPTIMUM:
        stop_reason = "infeasible" if is_infeasible else StopReason.NO_IMPROVEMENT.value
    fields = answer(inspector, recorder, point, default, best)
    return fields | {
        "best_at": labels.improvements[reached].labels,
        "best_at_circuit": recorder.circuits_at_improvement[reached],
        "improvements": [(found.solves, found.label.flow.loss_kw) for found in labels.improvements],
        "improved_by": [found.search for found in labels.improvements],
        "estimates": session.estimates,
        "stop_reason": stop_reason,
        "proven": proven,
        "infeasible": is_infeasible,
        "warnings": [*_search_warnings(recorder, reasons), *fields["warnings"]],
    }


def answer(
    inspector: Inspector, recorder: Recorder, point: Point, default: Label | None, best: Label
) -> dict[str, Any]:
    """Return the fields that follow from the start and the best alone."""
    problem, graph = inspector.problem, inspector.problem.graph
    hours = sum(level.duration_s for level in point.settings.loads) / 3600
    warnings = list(point.caveats)
    if default is None:
        warnings.append(f"the start's power flow is not usable: {_why_unusable(inspector)}")
    loads_kw = default and inspector.load_kw(problem.start), inspector.load_kw(best.configuration)
    breaches = inspector.breaches(best.configuration, best.flow)
    warnings += inspector.remarks(best.configuration)
    first_moves, cautions = preparation(graph, problem.start)
    exchanges = order_switching(recorder.checks(), best)
    study = StepStudy(inspector, exchanges or ())
    warnings += [*cautions, *study.warnings, *advice.on_order(exchanges, best)]
    warnings += advice.on_regulators(graph, best)
    warnings += advice.on_gain(default, best, *loads_kw) if default else ()
    return {
        "default_loss_kw": default and default.flow.loss_kw,
        "default_min_voltage_pu": default and finite(default.flow.min_voltage_pu),
        "default_energy_kwh": default.flow.loss_kw * hours if default and hours else None,
        "default_load_kw": loads_kw[0],
        "loss_kw": best.flow.loss_kw,
        "energy_kwh": best.flow.loss_kw * hours if hours else None,
        "load_kw": loads_kw[1],
        "unserved_kw": graph.left_out_kw * problem.mean_load_scale,
        "open": graph.ids(best.configuration),
        "preparation": first_moves,
        "to_close": graph.closing_ids(
            link for link in problem.start if link not in best.configuration
        ),
        "to_open": graph.ids(link for link in best.configuration if link not in problem.start),
        "operations": problem.operations(best.configuration),
        "switching_plan": study.steps,
        "min_voltage_pu": finite(best.flow.min_voltage_pu),
        "max_loading_percent": finite(best.flow.max_loading_percent) or None,
        "violations": list(map(str, worst_of_each_kind(breaches))),
        "breaches": breaches,
        "warnings": warnings,
    }


def _why_unusable(inspector: Inspector) -> str:
    cause = inspector.failure(inspector.problem.start)
    return cause or f"it does not converge; {NON_CONVERGENCE_HELP}"


def _search_warnings(recorder: Recorder, reasons: list[StopReason]) -> Iterator[str]:
    yield from (_FAILURES[reason] for reason in reasons if reason in _FAILURES)
    if recorder.discarded_weight > _POOR_DISCARDED_WEIGHT:
        yield (
            f"the matrix product state discarded a weight of {recorder.discarded_weight:.2g}, so "
            "the shots are approximate: raise `bond`, lower `qite.step`, or use `method = exact`"
        )
