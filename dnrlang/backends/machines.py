"""What is published about IonQ's machines, and what the simulators can hold. Nothing heavy."""

from typing import NamedTuple

from dnrlang.ir.settings import Aer, Backend, Ionq, Local, Tariff
from dnrlang.quantum.circuit import MAX_QUBITS, GateCounts


class NoiseRates(NamedTuple):
    """The chance of a uniformly random Pauli, identity included, after each gate."""

    one_qubit: float
    two_qubit: float

    def fidelity(self, gates: GateCounts) -> float:
        """Return the chance that a shot meets no error."""
        one, two = 1 - self.one_qubit * 3 / 4, 1 - self.two_qubit * 15 / 16
        return one**gates.one_qubit * two**gates.two_qubit


# https://docs.ionq.com/guides/simulation-with-noise-models; None where no rates were found.
NOISE_RATES = {"forte-1": NoiseRates(0.000267, 0.00495), "forte-enterprise-1": None}
QPU_QUBITS = 36
CLOUD_SIMULATOR_QUBITS = 29
MAX_JOB_SHOTS = 1_000_000

_PUBLIC_TARIFF_SOURCE = (
    "IonQ Forte on Azure Quantum, https://learn.microsoft.com/en-us/azure/quantum/pricing, "
    "as of 2026-12-21"
)
LEAST_SHOTS_TO_DEBIAS = 500
# Above this, the matrix product state is the faster of the two local engines.
_LARGEST_AUTO_EXACT = 22


def noise_rates(backend: Backend) -> NoiseRates | None:
    """Return the rates that the spec gives or names; None if there is no noise or none known."""
    known = NOISE_RATES.get((backend.target if isinstance(backend, Ionq) else backend.noise) or "")
    one = known.one_qubit if known and backend.error_1q is None else backend.error_1q
    two = known.two_qubit if known and backend.error_2q is None else backend.error_2q
    return None if one is None or two is None else NoiseRates(one, two)


def is_paid(backend: Backend) -> bool:
    return isinstance(backend, Ionq) and not backend.simulate


def price_usd(backend: Backend, gates: GateCounts, shots: int) -> float:
    if not isinstance(backend, Ionq) or backend.simulate:
        return 0.0
    tariff = backend.tariff or Tariff.model_construct(
        one_qubit_usd=0.0001645,
        two_qubit_usd=0.001121,
        minimum_usd=168.195 if backend.debias and shots >= LEAST_SHOTS_TO_DEBIAS else 25.7899,
    )
    gates_usd = gates.one_qubit * tariff.one_qubit_usd + gates.two_qubit * tariff.two_qubit_usd
    return tariff.per_job_usd + max(tariff.minimum_usd, shots * (tariff.per_shot_usd + gates_usd))


def tariff_source(backend: Backend) -> str | None:
    if not isinstance(backend, Ionq) or backend.simulate:
        return None
    return "given in the spec" if backend.tariff else _PUBLIC_TARIFF_SOURCE


def engine(backend: Backend, qubits: int, *, lean: bool = False) -> str:
    if isinstance(backend, Ionq):
        return "simulator" if backend.simulate else "qpu"
    if lean and isinstance(backend, Local):
        return "chain"
    if backend.method == "auto":
        return "exact" if qubits <= _LARGEST_AUTO_EXACT else "mps"
    return backend.method


def memory_bytes(backend: Backend, qubits: int, *, lean: bool = False) -> int:
    """Return what the state takes at most. Ours is real and single; Aer's complex and double."""
    if isinstance(backend, Ionq) or engine(backend, qubits, lean=lean) == "chain":
        return 0
    if engine(backend, qubits) == "exact":
        return (16 if isinstance(backend, Aer) else 4) << qubits
    return 16 * qubits * (backend.bond if isinstance(backend, Local) else 256) ** 2


def max_qubits(backend: Backend) -> int:
    """Return the most qubits that the backend takes, given enough memory."""
    if isinstance(backend, Ionq):
        return CLOUD_SIMULATOR_QUBITS if backend.simulate else QPU_QUBITS
    return MAX_QUBITS


def default_window_qubits(backend: Backend, *, lean: bool = False) -> int:
    """Fixed figures, not this machine's memory, so that a result is the same everywhere."""
    if engine(backend, QPU_QUBITS, lean=lean) == "exact":
        return 26 if isinstance(backend, Aer) else 28
    return min(QPU_QUBITS, max_qubits(backend))
