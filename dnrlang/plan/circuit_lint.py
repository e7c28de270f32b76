"""Checks of the circuit: its fidelity, and settings that leave its shots useless."""

import math
from collections.abc import Iterator

from dnrlang.backends.ionq.backend import Ionq
from dnrlang.diagnostics import Code, Diagnostic, DnrError
from dnrlang.ir.settings import Settings
from dnrlang.ir.spec import SweepPoint
from dnrlang.plan.model import Point, StageFigures
from dnrlang.quantum.ansatz.table import ansatz_of
from dnrlang.schema.pauli import PauliSum
from dnrlang.schema.plugins import AnsatzPlugin
from dnrlang.searches.qite.sizing import window_price_usd

_FIDELITY_NEAR_ZERO, _LOW_FIDELITY = 0.05, 0.5
_LEAST_SHARE_OF_NEW_SHOTS = 0.05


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
    gates = ansatz_of(lean.qite).most_gates(first.qubits)
    is_compared = "qite.ansatz" in source.params or "arm" in source.params
    if (
        first.fidelity < _LOW_FIDELITY
        and gates.two_qubit < first.two_qubit_gates
        and not is_compared
        and (lean_fidelity := settings.backend.fidelity(gates)) is not None
    ):
        message = (
            f"with the lean ansatz, the fidelity would be {lean_fidelity:.1%} "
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


def lint_generators(source: SweepPoint) -> Iterator[Diagnostic]:
    qite = source.settings.qite
    for text in qite.generators if "generators" in ansatz_of(qite).reads else ():
        for word in PauliSum.of(text).idle_words:
            message = f"`{word}` has an even number of Y, so it moves nothing at first order"
            help = 'a word needs one Y, as in "Y", "YZ" or "XY"'
            yield Diagnostic(Code.IDLE_GENERATOR, source.where("qite.generators"), message, help)


def lint_plugin(source: SweepPoint, point: Point) -> Iterator[Diagnostic]:
    first = point.first_register
    try:
        if first.qubits and isinstance(point.settings.qite.ansatz, AnsatzPlugin):
            ansatz_of(point.settings.qite, first.widths).template(first.qubits)
    except DnrError as error:
        code = Code.PLUGIN_NOT_PRICED if point.settings.backend.is_paid else Code.PLUGIN_NOT_SIZED
        help = "it was tried on a made-up Hamiltonian, to count its gates"
        yield Diagnostic(code, source.where("qite.ansatz"), str(error), help)


def lint_useless_shots(source: SweepPoint, point: Point) -> Iterator[Diagnostic]:
    """Find the values that are allowed, but most likely in the wrong unit."""
    parts, qite, qubits = point.qite[0], point.settings.qite, point.first_register.qubits
    rounds = len(parts.circuit.shots_by_round)
    if not (rounds and qubits):
        return
    angle_rad = min(parts.circuit.schedule.angle_rad(number, rounds) for number in range(rounds))
    if (share := 1 - math.cos(angle_rad) ** (2 * qubits)) < _LEAST_SHARE_OF_NEW_SHOTS:
        message = f"at {angle_rad:.2g} rad, all but {share:.2%} of the shots repeat the best so far"
        help = "the usual angles are 0.2 to 0.5 rad, or 11 to 29 deg: check the unit"
        yield Diagnostic(Code.USELESS_SHOTS, source.where("schedule"), message, help)
    step, scale_kw = (
        1 if isinstance(x, str) else x for x in (qite.step, point.settings.surrogate.scale_kw)
    )
    idle, reads = "hardly changes the warm start", ansatz_of(qite).reads
    for path, is_useless, effect in (
        ("qite.prune", qite.prune_rad >= (qite.reach_rad if "reach" in reads else 0.2) > 0, idle),
        ("qite.reach", 0 < qite.reach_rad < 0.02, idle),
        ("qite.step", 0 < step < 0.01, idle),
        ("qite.step", step > 1000 and "ridge" in reads, "turns the qubits at random"),
        ("qite.ridge", qite.ridge > 1e4, idle),
        ("surrogate.ridge", point.settings.surrogate.ridge > 1e5, "leaves the fit flat"),
        ("surrogate.scale", scale_kw > 1e5, "leaves the fit flat"),
    ):
        head, _, key = path.partition(".")
        if is_useless and step and (head != "qite" or key in reads):
            message = f"this `{path}` {effect}, so the shots tell next to nothing"
            help = "check its size and unit; for the warm start alone, say `qite.step = 0`"
            yield Diagnostic(Code.USELESS_SHOTS, source.where(path), message, help)
