"""Depolarising noise, as IonQ publishes it for its machines, and the backends that model it."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, ClassVar, NamedTuple

from dnrlang.backends.backend import Backend
from dnrlang.diagnostics import Code, Diagnostic, Span, did_you_mean
from dnrlang.quantum.circuit import GateCounts
from dnrlang.schema.blocks import Probability
from dnrlang.schema.types import about

if TYPE_CHECKING:
    from dnrlang.ir.spec import SweepPoint


class NoiseRates(NamedTuple):
    """The chance of a uniformly random Pauli, identity included, after each gate."""

    one_qubit: float
    two_qubit: float

    def fidelity(self, gates: GateCounts) -> float:
        one, two = 1 - self.one_qubit * 3 / 4, 1 - self.two_qubit * 15 / 16
        return one**gates.one_qubit * two**gates.two_qubit


# https://docs.ionq.com/guides/simulation-with-noise-models; None where no rates were found.
NOISE_RATES = {"forte-1": NoiseRates(0.000267, 0.00495), "forte-enterprise-1": None}


class NoisyBackend(Backend):
    error_1q: Probability | None = about("Depolarising rate of a one-qubit gate.", None)
    error_2q: Probability | None = about("Depolarising rate of a two-qubit gate.", None)

    def rates_on(self, machine: str | None) -> NoiseRates | None:
        """Return the rates that the spec gives, or else the machine's, if they are known."""
        known = NOISE_RATES.get(machine or "")
        one = known.one_qubit if known and self.error_1q is None else self.error_1q
        two = known.two_qubit if known and self.error_2q is None else self.error_2q
        return None if one is None or two is None else NoiseRates(one, two)


class Simulator(NoisyBackend):
    positional: ClassVar[int] = 0
    is_repeatable: ClassVar[bool] = True
    noise: str | None = about("The IonQ machine whose noise to model.", None)

    @property
    def rates(self) -> NoiseRates | None:
        return self.rates_on(self.noise)

    def price_usd(self, gates: GateCounts, shots: int) -> float:
        return 0.0

    def fidelity(self, gates: GateCounts) -> float | None:
        return self.rates.fidelity(gates) if self.rates else None if self.noise else 1.0

    def conflict(self) -> str:
        if self.noise is None and (self.error_1q is None) != (self.error_2q is None):
            return "give both `error_1q` and `error_2q`, or name a `noise` model"
        return ""

    def faults(self, source: SweepPoint) -> Iterator[Diagnostic]:
        where = source.where("backend.noise")
        if self.noise is not None and self.noise not in NOISE_RATES:
            yield unknown_machine(self.noise, where)
        elif self.noise and self.rates is None:
            message = f"the noise rates of {self.noise} are not known"
            help = "give them, as in `error_1q = 0.0003, error_2q = 0.005`"
            yield Diagnostic(Code.UNKNOWN_NOISE_RATES, where, message, help)


def unknown_machine(name: str, where: Span) -> Diagnostic:
    help = did_you_mean(name, NOISE_RATES) or f"use {' or '.join(NOISE_RATES)}"
    return Diagnostic(Code.UNKNOWN_TARGET, where, f"unknown IonQ machine `{name}`", help)
