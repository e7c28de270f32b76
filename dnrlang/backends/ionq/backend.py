"""`ionq()`: what IonQ publishes of its machines, and their price."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, Annotated, ClassVar, Literal, Self

from annotated_types import Gt, Le

from dnrlang.backends.backend import CircuitRunner, TrialAccess
from dnrlang.backends.noise import NOISE_RATES, NoisyBackend, unknown_machine
from dnrlang.backends.remote.jobs import JobApi, RemoteJobs
from dnrlang.backends.tariff import Tariff
from dnrlang.diagnostics import Code, Diagnostic
from dnrlang.quantum.ansatz.table import Form
from dnrlang.quantum.circuit import GateCounts
from dnrlang.quantum.parts import Capacity
from dnrlang.schema.blocks import Price
from dnrlang.schema.types import Dimension, about

if TYPE_CHECKING:
    from dnrlang.ir.spec import SweepPoint

_QPU_QUBITS, _CLOUD_SIMULATOR_QUBITS = 36, 29
_MAX_JOB_SHOTS = 1_000_000
# As qiskit-ionq 1.1.1 declares it for a QPU, though it does not enforce it. The caps on a job's
# gates (150,000) and size (10 MB) need no check: 36 qubits take under 4,000 gates.
_MOST_QPU_SHOTS = 10_000
# https://docs.ionq.com/sdks/qiskit/error-mitigation-qiskit
_LEAST_SHOTS_TO_DEBIAS = 500
_PUBLIC_TARIFF_SOURCE = (
    "IonQ Forte on Azure Quantum, https://learn.microsoft.com/en-us/azure/quantum/pricing, "
    "as of 2026-12-21"
)


class Ionq(NoisyBackend):
    """An IonQ machine, or IonQ's cloud simulator with that machine's noise."""

    has_jobs: ClassVar[bool] = True
    kind: Literal["ionq"] = "ionq"
    target: str = about('`"forte-1"` or `"forte-enterprise-1"`.')
    simulate: bool = about("Use the free cloud simulator.", False)
    max_cost_usd: Price | None = about("The most that the spec may spend.", None, name="max_cost")
    debias: bool = about("Let IonQ average over circuit variants (from 500 shots).", False)
    tariff: Tariff | None = about("Your own prices, in place of the public ones.", None)
    timeout_s: Annotated[float, Dimension.TIME, Gt(0), Le(1e10)] = about(
        "How long to wait for one job; `dnrc resume` waits again.", 86400.0, name="timeout"
    )

    def price_usd(self, gates: GateCounts, shots: int) -> float:
        if self.simulate:
            return 0.0
        tariff = self.tariff or Tariff.model_construct(
            one_qubit_usd=0.0001645,
            two_qubit_usd=0.001121,
            minimum_usd=168.195 if self.debias and shots >= _LEAST_SHOTS_TO_DEBIAS else 25.7899,
        )
        return tariff.price_usd(gates, shots)

    def capacity(self, qubits: int, form: Form) -> Capacity:
        most = _CLOUD_SIMULATOR_QUBITS if self.simulate else _QPU_QUBITS
        return Capacity("simulator" if self.simulate else "qpu", 0, most, most)

    def open(self, trial: TrialAccess) -> CircuitRunner:
        return RemoteJobs(self, trial, self.timeout_s).run

    def connect(self) -> JobApi:
        from dnrlang.backends.ionq.api import IonqApi

        return IonqApi(self)

    @property
    def tariff_source(self) -> str | None:
        if self.simulate:
            return None
        return "given in the spec" if self.tariff else _PUBLIC_TARIFF_SOURCE

    @property
    def machine(self) -> str:
        return "IonQ's cloud simulator" if self.simulate else self.target

    @property
    def remark(self) -> str:
        return f"debiasing {'on' if self.debias else 'off'}"

    def fidelity(self, gates: GateCounts) -> float | None:
        return rates.fidelity(gates) if (rates := self.rates_on(self.target)) else None

    def identity(self) -> Self:
        return self.model_construct(target=self.target, simulate=self.simulate, debias=self.debias)

    def faults(self, source: SweepPoint) -> Iterator[Diagnostic]:
        if self.target not in NOISE_RATES:
            yield unknown_machine(self.target, source.where("backend.target"))
        budget, where = source.settings.budget, source.where("budget.shots")
        if not (
            source.settings.has_circuits and (shots := budget.shots_by_round[: budget.circuits])
        ):
            return
        if max(shots) > _MAX_JOB_SHOTS:
            message = f"{max(shots):,} shots are more than the {_MAX_JOB_SHOTS:,} of an IonQ job"
            yield Diagnostic(Code.SHOTS_OUT_OF_RANGE, where, message)
        elif max(shots) > _MOST_QPU_SHOTS and not self.simulate:
            message = (
                f"{max(shots):,} shots are more than the {_MOST_QPU_SHOTS:,} of a job on a QPU"
            )
            help = "use fewer, unless your contract allows more"
            yield Diagnostic(Code.BEYOND_IONQ_CAP, where, message, help)
        if self.debias and min(shots) < _LEAST_SHOTS_TO_DEBIAS:
            message = f"IonQ will not debias a job of {min(shots)} shots"
            help = f"use {_LEAST_SHOTS_TO_DEBIAS} shots or more, or leave out `debias`"
            yield Diagnostic(Code.DEBIASING_IGNORED, source.where("backend.debias"), message, help)
