"""Turns a finished search into the figures of its result."""

from collections.abc import Iterator
from typing import Any

from dnrlang.diagnostics import DnrError
from dnrlang.grid.flow import NON_CONVERGENCE_HELP
from dnrlang.ir.settings import Settings
from dnrlang.method.labels import LOSS_DIGITS, Label
from dnrlang.method.problem import Problem
from dnrlang.method.session import Session, StopReason
from dnrlang.operations.order import Step, order_switching
from dnrlang.runtime.recorder import Recorder
from dnrlang.runtime.records import finite
from dnrlang.runtime.results import SwitchingStep

_POOR_DISCARDED_WEIGHT = 1e-4
_FAILURES = {
    StopReason.WINDOW_SELECTION_FAILED: "windows stopped: a tie exceeds `window.max_qubits`",
    StopReason.DEFAULT_EVALUATION_FAILED: "windows stopped: their default does not converge",
}


def outcome(
    session: Session, recorder: Recorder, settings: Settings, reasons: list[StopReason]
) -> dict[str, Any]:
    problem, labels, graph = session.problem, session.labels, session.problem.graph
    if (best := labels.best) is None:
        raise DnrError(
            f"{StopReason.INITIALIZATION_FAILED}: none of {labels.solves} power flows converged, "
            f"not even the start's; {NON_CONVERGENCE_HELP}"
        )
    default = labels.get(problem.start) if problem.start in labels else None
    if default and default.merit == best.merit:  # no switching for no gain
        best = default
    hours = sum(level.duration_s for level in settings.loads) / 3600
    steps = order_switching(recorder.checks(), best)
    reached = next(
        place
        for place, found in enumerate(labels.improvements)
        if found.label.violation_pu == best.violation_pu
        and found.label.flow.loss_kw <= best.flow.loss_kw + 10**-LOSS_DIGITS
    )
    return {
        "default_loss_kw": default and default.flow.loss_kw,
        "default_min_voltage_pu": default and finite(default.flow.min_voltage_pu),
        "default_energy_kwh": default.flow.loss_kw * hours if default and hours else None,
        "loss_kw": best.flow.loss_kw,
        "energy_kwh": best.flow.loss_kw * hours if hours else None,
        "open": graph.ids(best.configuration),
        "to_close": graph.closing_ids(
            link for link in problem.start if link not in best.configuration
        ),
        "to_open": graph.ids(link for link in best.configuration if link not in problem.start),
        "operations": problem.operations(best.configuration),
        "switching_plan": [
            SwitchingStep(
                close="+".join(graph.closing_ids([closing])),
                open="+".join(graph.ids([opening])),
                loss_kw=after.flow.loss_kw,
                min_voltage_pu=finite(after.flow.min_voltage_pu),
                within_limits=after.violation_pu == 0,
            )
            for closing, opening, after in steps or ()
        ],
        "min_voltage_pu": finite(best.flow.min_voltage_pu),
        "max_loading_percent": finite(best.flow.max_loading_percent) or None,
        "violations": problem.bounds.broken_by(best.flow),
        "best_at": labels.improvements[reached].labels,
        "best_at_circuit": recorder.circuits_at_improvement[reached],
        "improvements": [(found.solves, found.label.flow.loss_kw) for found in labels.improvements],
        "improved_by": [found.search for found in labels.improvements],
        "estimates": session.estimates,
        "stop_reason": reasons[-1].value,
        "proven": StopReason.PROVEN in reasons,
        "warnings": [
            *(_FAILURES[reason] for reason in reasons if reason in _FAILURES),
            *(_way_to_start(problem) if settings.open == "as_given" else ()),
            *_warnings(recorder, default, best, steps),
        ],
    }


def _way_to_start(problem: Problem) -> Iterator[str]:
    graph, given, start = problem.graph, set(problem.graph.as_given), set(problem.start)
    moves = {
        "close": graph.closing_ids(sorted(given - start)),
        "open": graph.ids(sorted(start - given)),
    }
    if todo := [f"{verb} {', '.join(ids)}" for verb, ids in moves.items() if ids]:
        yield f"the switching plan does not start from the file's state: first {'; '.join(todo)}"


def _warnings(
    recorder: Recorder, default: Label | None, best: Label, steps: list[Step] | None
) -> Iterator[str]:
    if default is None:
        yield f"the start's power flow does not converge; {NON_CONVERGENCE_HELP}"
    if recorder.discarded_weight > _POOR_DISCARDED_WEIGHT:
        yield (
            f"the matrix product state discarded a weight of {recorder.discarded_weight:.2g}, so "
            "the shots are approximate: raise `bond`, lower `qite.step`, or use `method = exact`"
        )
    if steps is None:
        yield "no order of switching was found in which every step converges and supplies all load"
    elif better := [
        number for number, step in enumerate(steps, 1) if step.after.merit < best.merit
    ]:
        yield f"step {better[-1]} of the switching plan beats the result: stop there, or search on"
