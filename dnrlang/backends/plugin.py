"""A plug-in as a backend. It gives a Qiskit sampler, and its price is held to `max_cost`."""

import time
from typing import Any, ClassVar, Self

from dnrlang.backends.backend import Backend, CircuitRunner, TrialAccess
from dnrlang.backends.fake_device import routed
from dnrlang.backends.remote.attempt import Attempt, job_name
from dnrlang.backends.tariff import Tariff
from dnrlang.quantum.ansatz.table import Form
from dnrlang.quantum.circuit import GateCounts
from dnrlang.quantum.counts import checked_counts
from dnrlang.quantum.parts import Capacity
from dnrlang.quantum.round import Round
from dnrlang.schema.blocks import Price
from dnrlang.schema.plugin_registry import Definition, Role
from dnrlang.schema.plugins import Plugin
from dnrlang.schema.types import about


class BackendPlugin(Plugin, Backend):
    role: ClassVar[Role] = "backend"
    max_cost_usd: Price | None = about(
        "For a backend: the most that the spec may spend.", None, name="max_cost"
    )
    tariff: Tariff = Tariff.model_construct()

    @classmethod
    def _declared(cls, definition: Definition) -> dict[str, Any]:
        prices = {f"{key}_usd": float(usd) for key, usd in definition.price_usd.items()}
        return {"tariff": Tariff.model_construct(None, **prices)}

    def price_usd(self, gates: GateCounts, shots: int) -> float:
        return self.tariff.price_usd(gates, shots)

    def capacity(self, qubits: int, form: Form) -> Capacity:
        return Capacity("its sampler", window_qubits=26)

    def open(self, trial: TrialAccess) -> CircuitRunner:
        book = trial.open_book() if self.is_paid else None

        def run(index: int, round: Round) -> dict[int, int]:
            sampler = self.call(round.seed)
            with self.blamed():
                built = _compiled_for(sampler, round)
            if book is None:
                return self._sample(sampler, built, round)
            # A sampler's job cannot be found again, so one that was cut short stays on the bill.
            name = job_name(trial.run_id, index, 1 + len(book.attempts(index)))
            price_usd = self.price_usd(round.circuit.gate_counts(), round.shots)
            book.write(attempt := Attempt(index, name, price_usd, intended_at_s=time.time()))
            counts = self._sample(sampler, built, round)
            book.write(attempt._replace(state="accepted"))
            return counts

        return run

    @property
    def machine(self) -> str:
        return f"the plug-in `{self.name}`"

    @property
    def export_caveat(self) -> str:
        return (
            f"these are the circuits before the plug-in `{self.name}` compiled them for its machine"
        )

    def identity(self) -> Self:
        return self.model_copy(update={"max_cost_usd": None})

    def _sample(self, sampler: Any, built: Any, round: Round) -> dict[int, int]:
        with self.blamed():
            counts = sampler.run([built], shots=round.shots).result()[0].join_data().get_counts()
        return checked_counts(counts, round.circuit.qubits, self.machine)


def _compiled_for(sampler: Any, round: Round) -> Any:
    """A sampler that names its device takes only that device's gates."""
    device = getattr(sampler, "backend", None)
    device = device() if callable(device) else device
    return round.circuit.to_qiskit() if device is None else routed(round.circuit, device)
