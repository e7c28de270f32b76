"""Checks of the circuit: its fidelity, and settings that the chosen ansatz does not read."""

from collections.abc import Iterator

from dnrlang.backends.ionq.backend import Ionq
from dnrlang.backends.local.backend import Local
from dnrlang.diagnostics import Code, Diagnostic
from dnrlang.ir.settings import Settings
from dnrlang.ir.spec import SweepPoint
from dnrlang.plan.model import Point, StageFigures
from dnrlang.searches.qite.sizing import most_gates, window_price_usd

_FIDELITY_NEAR_ZERO, _LOW_FIDELITY = 0.05, 0.5
_LEAN_KEYS = "qite.gates", "qite.reach"


def lint_fidelity(source: SweepPoint, point: Point) -> Iterator[Diagnostic]:
    settings, first = point.settings, point.first_register
    if first.fidelity is None:
        return
    where = source.where("backend")
    if first.fidelity < _FIDELITY_NEAR_ZERO:
        message = (
            f"{first.two_qubit_gates} two-qubit gates leave a fidelity of {first.fidelity:.1%}"
        )
        help = "use a smaller register, or drop small gates with `qite.prune`"
        if settings.qite.ansatz == "lean":
            help = "lower `qite.gates`"
        yield Diagnostic(Code.FIDELITY_NEAR_ZERO, where, message, help)
    lean = settings.model_copy(update={"qite": settings.qite.model_copy(update={"ansatz": "lean"})})
    gates = most_gates(lean.qite, first.qubits)
    is_compared = "qite.ansatz" in source.params
    if (
        first.fidelity < _LOW_FIDELITY
        and gates.two_qubit < first.two_qubit_gates
        and not is_compared
    ):
        message = (
            f"with the lean ansatz, the fidelity would be {settings.backend.fidelity(gates):.1%} "
            f"instead of {first.fidelity:.1%}, and a trial on a QPU would cost up to "
            f"USD {_qpu_price_usd(lean, point):,.2f} instead of "
            f"USD {_qpu_price_usd(settings, point):,.2f}"
        )
        help = 'add `qite.ansatz = lean`, or `use "std/hardware"` for few circuits too'
        yield Diagnostic(Code.LEAN_WOULD_HELP, where, message, help)


def _qpu_price_usd(settings: Settings, point: Point) -> float:
    """Price the point's circuits with these settings' ansatz. A simulator stands for a QPU."""
    qpu = Ionq.model_construct(target="forte-1")
    if isinstance(settings.backend, Ionq):
        qpu = settings.backend.model_copy(update={"simulate": False})
    paid = settings.model_copy(update={"backend": qpu})
    stages = map(StageFigures.of, point.qite)
    return sum(stage.windows * window_price_usd(paid, stage.max_qubits) for stage in stages)


def lint_unused(source: SweepPoint) -> Iterator[Diagnostic]:
    """A preset's values are only defaults, so they may go unused without a word."""
    for path, cause, help in _unread(source):
        where = source.where(path)
        if not where.source.name.startswith("std/"):
            yield Diagnostic(Code.SETTING_UNUSED, where, f"`{path}` has no effect {cause}", help)


def _unread(source: SweepPoint) -> Iterator[tuple[str, str, str]]:
    """Yield each given setting that no trial reads, with the cause and the way out."""
    settings, axes = source.settings, source.layer.axes
    qite, backend, window = settings.qite, settings.backend, settings.window
    if not settings.has_circuits:
        if qite.ansatz == "lean" and "search" not in axes:
            yield "qite.ansatz", "without the `qite` search", "say `search = qite`"
        return
    if window and "auto" not in (window.count, window.passes) and "window.count" not in axes:
        yield "window.passes", "beside a `window.count`", "remove one of the two"
    if "qite.ansatz" in axes:
        return
    if qite.ansatz == "paper":
        for path in filter(source.gives, _LEAN_KEYS):
            yield path, "on the paper's ansatz", "add `qite.ansatz = lean`"
        return
    cause, help = "on the lean ansatz", "`qite.reach` takes its place"
    if source.gives("qite.ridge"):
        yield "qite.ridge", cause, help
    # A sweep of 0 and one other step is the control, and means what it says.
    steps = [entry.value for entry in axes.get("qite.step", ())]
    if source.gives("qite.step") and qite.step != 0 and not (len(steps) == 2 and 0 in steps):
        yield "qite.step", f"{cause}, unless it is 0", help
    if isinstance(backend, Local):
        for name in ("method", "bond", "patterns"):
            if getattr(backend, name) != Local.model_fields[name].default:
                yield f"backend.{name}", cause, "`local()` always samples it exactly"
