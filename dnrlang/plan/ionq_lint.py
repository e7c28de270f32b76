"""Warns where IonQ would not do what a spec asks. What it surely refuses is an error in `lint`."""

from collections.abc import Iterator

from dnrlang.backends import machines
from dnrlang.diagnostics import Code, Diagnostic
from dnrlang.ir.settings import Ionq
from dnrlang.ir.spec import SweepPoint

# https://docs.ionq.com/sdks/qiskit/error-mitigation-qiskit

# As qiskit-ionq 1.1.1 declares it for a QPU, though it does not enforce it. The caps on a job's
# gates (150,000) and size (10 MB) need no check: 36 qubits take under 4,000 gates.
_MOST_QPU_SHOTS = 10_000


def lint_ionq(source: SweepPoint) -> Iterator[Diagnostic]:
    backend, budget = source.settings.backend, source.settings.budget
    shots = budget.shots_by_round[: budget.circuits]
    if not (isinstance(backend, Ionq) and source.settings.has_circuits and shots):
        return
    if backend.debias and min(shots) < machines.LEAST_SHOTS_TO_DEBIAS:
        message = f"IonQ will not debias a job of {min(shots)} shots"
        help = f"use {machines.LEAST_SHOTS_TO_DEBIAS} shots or more, or leave out `debias`"
        where = source.where("backend.debias", "backend")
        yield Diagnostic(Code.DEBIASING_IGNORED, where, message, help)
    if not backend.simulate and _MOST_QPU_SHOTS < max(shots) <= machines.MAX_JOB_SHOTS:
        message = f"{max(shots):,} shots are more than the {_MOST_QPU_SHOTS:,} of a job on a QPU"
        help = "use fewer, unless your contract allows more"
        yield Diagnostic(Code.BEYOND_IONQ_CAP, source.where("budget.shots"), message, help)
