"""`qiskit()`: a snapshot of an IBM machine, with its coupling map, gates and noise."""

from __future__ import annotations

import math
import warnings
from collections.abc import Iterator
from contextlib import suppress
from functools import cache, lru_cache
from typing import TYPE_CHECKING, Any, ClassVar, Literal

from dnrlang.backends.aer import counts_on
from dnrlang.backends.backend import Backend, CircuitRunner, TrialAccess
from dnrlang.diagnostics import Code, Diagnostic, DnrError, did_you_mean, listing
from dnrlang.quantum.ansatz.table import Ansatz, Form
from dnrlang.quantum.circuit import Circuit, GateCounts
from dnrlang.quantum.parts import Capacity
from dnrlang.schema.types import about

if TYPE_CHECKING:
    from dnrlang.ir.spec import SweepPoint


class FakeDevice(Backend):
    """A fake device of qiskit-ibm-runtime, simulated with its noise. It needs the extra `ibm`."""

    is_repeatable: ClassVar[bool] = True
    kind: Literal["qiskit"] = "qiskit"
    device: str = about('Its name, such as `"fake_guadalupe"`.')

    def price_usd(self, gates: GateCounts, shots: int) -> float:
        return 0.0

    def capacity(self, qubits: int, form: Form) -> Capacity:
        with suppress(DnrError):  # `faults` tells of it
            most = min(_device(self.device).num_qubits, Capacity("").max_qubits)
            return Capacity("routed, with its noise", 16 << qubits, most, min(most, 16))
        return Capacity("")

    def as_run(self, ansatz: Ansatz, qubits: int) -> tuple[GateCounts, float | None]:
        with suppress(DnrError):
            if 0 < qubits <= _device(self.device).num_qubits:
                return _routed_figures(self.device, ansatz.template(qubits))
        return super().as_run(ansatz, qubits)

    def open(self, trial: TrialAccess) -> CircuitRunner:
        device, simulator = _device(self.device), _simulator(self.device, trial.threads)
        return lambda _, x: counts_on(simulator, routed(x.circuit, device), x.shots, x.seed)

    @property
    def machine(self) -> str:
        return self.device

    @property
    def remark(self) -> str:
        return "the gates are counted after routing"

    @property
    def export_caveat(self) -> str:
        return f"these are the circuits before they were routed for {self.device}, and not what ran"

    def faults(self, source: SweepPoint) -> Iterator[Diagnostic]:
        try:
            _device(self.device)
        except DnrError as error:
            message, _, help = str(error).partition("; ")
            yield Diagnostic(Code.UNKNOWN_TARGET, source.where("backend.device"), message, help)


def routed(circuit: Circuit, device: Any) -> Any:
    """The seed is fixed, so that the plan's routing is that of the run."""
    from qiskit.transpiler import generate_preset_pass_manager

    return generate_preset_pass_manager(2, device, seed_transpiler=0).run(circuit.to_qiskit())


@cache
def _device(name: str) -> Any:
    try:
        from qiskit_ibm_runtime import fake_provider
    except ImportError:
        help = 'install the extra: pip install ".[ibm]" in a clone of dnrlang'
        raise DnrError(f"`qiskit()` needs qiskit-ibm-runtime; {help}") from None
    kinds = {getattr(each, "backend_name", None): each for each in vars(fake_provider).values()}
    if name not in kinds:
        names = list(filter(None, kinds))
        help = did_you_mean(name, names) or f"there are {listing(names)}"
        raise DnrError(f"there is no fake device `{name}`; {help}")
    with warnings.catch_warnings(action="ignore"):  # some say that their figures are made up
        return kinds[name]()


@lru_cache(maxsize=1)
def _simulator(name: str, threads: int) -> Any:
    from qiskit_aer import AerSimulator

    return AerSimulator.from_backend(_device(name), max_parallel_threads=threads)


@lru_cache(maxsize=32)
def _routed_figures(name: str, template: Circuit) -> tuple[GateCounts, float]:
    device = _device(name)
    circuit = routed(template, device)
    steps = [(x.name, tuple(circuit.find_bit(q).index for q in x.qubits)) for x in circuit.data]
    sizes = [len(qubits) for gate, qubits in steps if gate != "measure"]
    errors = (getattr(device.target[gate].get(qubits), "error", 0) for gate, qubits in steps)
    return GateCounts(sizes.count(1), sizes.count(2)), math.prod(1 - (x or 0) for x in errors)
