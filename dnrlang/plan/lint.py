"""Checks of a plan's size, target and price. All offline."""

from collections.abc import Iterator

from dnrlang.backends.local.backend import Local
from dnrlang.diagnostics import Code, Diagnostic
from dnrlang.diagnostics.wording import size_text
from dnrlang.ir.spec import Spec, SweepPoint
from dnrlang.plan.circuit_lint import (
    lint_fidelity,
    lint_generators,
    lint_plugin,
    lint_useless_shots,
)
from dnrlang.plan.model import Plan, Point, StageFigures
from dnrlang.quantum.ansatz.table import ansatz_of
from dnrlang.quantum.circuit import MAX_QUBITS
from dnrlang.quantum.parts import SurrogatePart, model_bytes
from dnrlang.schema.values import COMPARISONS
from dnrlang.searches.qite.sizing import capacity

_SURELY_AVAILABLE_BYTES = 1 << 30
# A round then takes about a minute.
_MOST_MODEL_BYTES, _MOST_RESPONSES = 4e9, 2e9
_SMALLER = 'add `window { ties = 4 }` or `fixed = busiest(25%)`, or `use "std/guided"`'


def lint_backend(source: SweepPoint) -> Iterator[Diagnostic]:
    """The checks that need no network."""
    backend, budget = source.settings.backend, source.settings.budget
    yield from backend.faults(source)
    if not source.settings.has_circuits:
        return
    yield from lint_generators(source)
    search = source.settings.search
    if source.settings.qite.ansatz == "ideal" and backend.is_remote:
        message = f"the ideal state has no circuit that {backend.machine} could run"
        help = "give this trial `backend = local()`, as `std/controls` does"
        yield Diagnostic(Code.NO_CIRCUIT, source.where("qite.ansatz"), message, help)
    last = max(place for place, name in enumerate(search) if name == "qite")
    for name in (x for x in ("prove", "exhaustive") if x in search[:last] and backend.is_qpu):
        message = f"`qite` buys its circuits after `{name}`, when the optimum may be proven already"
        help = f"put `{name}` last, or into an arm of its own"
        yield Diagnostic(Code.PAID_AFTER_PROOF, source.where("search"), message, help)
    shots = budget.shots_by_round[: budget.circuits] or (budget.batch,)
    if min(shots) < budget.batch:
        message = f"{min(shots)} shots cannot fill a batch of {budget.batch}"
        yield Diagnostic(Code.TOO_FEW_SHOTS, source.where("budget.shots", "budget.batch"), message)


def lint_point(source: SweepPoint, point: Point, configurations: int) -> Iterator[Diagnostic]:
    settings = point.settings
    keys = "budget.labels", "budget.circuits", "budget.batch", "budget.initial"
    spending = (s for s in point.stages if s.spends_its_labels)
    labels = max((stage.labels or 0 for stage in spending), default=0)
    if labels > configurations and (any(map(source.gives, keys)) or settings.backend.is_remote):
        message = (
            f"the budget of {labels:,} labels exceeds the {configurations:,} radial configurations"
        )
        yield Diagnostic(Code.BUDGET_BEYOND_NETWORK, source.where(*keys), message)
    is_size_known = source.layer.faulty.isdisjoint(("use", "syntax", "fixed", "backend"))
    if point.qite and is_size_known:
        yield from _lint_register(source, point)


def _lint_register(source: SweepPoint, point: Point) -> Iterator[Diagnostic]:
    backend, window, first = point.settings.backend, point.settings.window, point.first_register
    widest = max(map(StageFigures.of, point.qite), key=lambda stage: stage.max_qubits)
    qubits, subject, help = widest.max_qubits, "the register has", _SMALLER
    where = source.where("backend", "network")
    if point.qite[0].window:
        subject, help = "a window may have", "lower `window.max_qubits`"
        where = source.where("window.max_qubits", "window", "backend")
        if backend.has_jobs and window and window.max_qubits != "auto":
            qubits = window.max_qubits
        if not first.ties:
            message = f"tie {point.ties[0]} alone needs more than the {qubits} qubits of a window"
            yield Diagnostic(
                Code.TIE_TOO_WIDE, where, message, "raise `window.max_qubits`, or fix switches"
            )
    most = capacity(point.settings, qubits).max_qubits
    if qubits > most and most < MAX_QUBITS:
        message = f"{subject} {qubits} qubits; {backend.machine} has {most}"
        yield Diagnostic(Code.TOO_MANY_QUBITS, where, message, help)
    elif qubits > most:
        message = f"{subject} {qubits} qubits: too large for memory, and for the limit of {most}"
        yield Diagnostic(Code.REGISTER_TOO_LARGE, where, message, help)
    elif widest.memory_bytes > _SURELY_AVAILABLE_BYTES and widest.memory_bytes > 0.8 * (
        have := _memory_bytes()
    ):
        message = (
            f"{subject} {qubits} qubits, which need {size_text(widest.memory_bytes)} of memory"
        )
        other = "use `local()`, or " * (backend != Local.model_construct())
        help = f"this machine has {size_text(have)}: {other}{help}"
        yield Diagnostic(Code.REGISTER_TOO_LARGE, where, message, help)
    else:
        yield from _lint_model(source, point, qubits)
        yield from lint_plugin(source, point)
    yield from lint_fidelity(source, point)
    yield from lint_useless_shots(source, point)


def _lint_model(source: SweepPoint, point: Point, qubits: int) -> Iterator[Diagnostic]:
    """The tuned path never writes G out, and needs no such check."""
    settings, (decoder, window) = point.settings, (point.qite[0].decoder, point.qite[0].window)
    ansatz, order = ansatz_of(settings.qite), settings.surrogate.order
    if order == 2 and not (ansatz.form == "gates" and ansatz.angles(2)):
        return
    ties = min(window.size, len(point.ties)) if window else 0
    widths = tuple((qubits + k) // ties for k in range(ties)) or decoder.widths
    coefficients, terms = (count or 0 for count in SurrogatePart.sizes(widths, order))
    angles = ansatz.angles(qubits)
    needed = model_bytes(coefficients, angles)
    if needed > _MOST_MODEL_BYTES or terms * angles > _MOST_RESPONSES:
        subject = "a window may have" if window else "the surrogate has"
        message = (
            f"{subject} {terms:,} Pauli terms and {angles:,} angles, which is too much to solve "
            f"in each round, and needs {size_text(needed)} of memory"
        )
        help = "lower `surrogate.order`, use fewer generators, or set a lower `window.max_qubits`"
        where = source.where("surrogate.order", "qite.generators")
        yield Diagnostic(Code.MODEL_TOO_LARGE, where, message, help)


def lint_spending(spec: Spec, plan: Plan | None) -> Iterator[Diagnostic]:
    paid = [x for x in spec.points if x.settings.backend.is_paid and x.settings.has_circuits]
    price = f"up to USD {plan.cost_usd:,.2f}" if plan else ""
    for source in (source for source in spec.points if source.settings.backend.is_paid):
        backend = source.settings.backend
        if backend.spending_limit_usd is None:
            help = "add `max_cost = ... USD`" + (f"; the plan costs {price}" if plan else "")
            yield Diagnostic(
                Code.NO_MAX_COST, source.where("backend"), "a QPU spec needs `max_cost`", help
            )
        elif plan and plan.cost_usd > backend.spending_limit_usd:
            message = (
                f"the plan costs {price}, above `max_cost` of USD {backend.spending_limit_usd:,.2f}"
            )
            help = "use fewer circuits, shots, qubits or trials, or raise `max_cost`"
            yield Diagnostic(Code.OVER_MAX_COST, source.where("backend.max_cost"), message, help)
    if (trials := len(paid) * len(spec.seeds)) > 1:
        where = paid[0].where(
            *(["seeds"] if len(spec.seeds) > 1 else []), "sweep", "arms", "backend"
        )
        others = "the arms" if spec.layer.arms else "the sweep"
        message = f"the seeds and {others} make {trials} trials on the QPU, each paid in full"
        yield Diagnostic(Code.MANY_PAID_TRIALS, where, message)


def lint_expectations(planned: list[tuple[SweepPoint, Point]], plan: Plan) -> Iterator[Diagnostic]:
    for source, point in planned:
        for measure, checks in source.checks.items():
            known = plan.planned_value(measure, point)
            for operator, value, span, *_ in checks:
                if measure == "energy" and not point.settings.loads:
                    message = "this will fail: without `loads` there is no energy"
                    yield Diagnostic(Code.EXPECTATION_CANNOT_HOLD, span, message)
                elif known is not None and not COMPARISONS[operator](known, value):
                    arm = (
                        f"the arm `{point.params['arm']}`" if "arm" in point.params else "the plan"
                    )
                    message = f"this will fail: {arm} has `{measure}` = {known:g}"
                    yield Diagnostic(Code.EXPECTATION_CANNOT_HOLD, span, message)


def _memory_bytes() -> int:
    import psutil

    return int(psutil.virtual_memory().total)
