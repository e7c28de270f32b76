"""`aer()`: the Qiskit circuit on Qiskit Aer."""

from typing import Any, Literal

from dnrlang.backends.backend import CircuitRunner, TrialAccess
from dnrlang.backends.noise import Simulator
from dnrlang.diagnostics import DnrError
from dnrlang.quantum.ansatz.table import Form
from dnrlang.quantum.circuit import Circuit
from dnrlang.quantum.parts import Capacity
from dnrlang.schema.types import about


class Aer(Simulator):
    """The Qiskit circuit, on Qiskit Aer."""

    kind: Literal["aer"] = "aer"
    method: Literal["exact", "mps"] = about("State vector or matrix product state.", "exact")

    def capacity(self, qubits: int, form: Form) -> Capacity:
        if self.method == "exact":
            return Capacity("exact", 16 << qubits, window_qubits=26)
        return Capacity("mps", 16 * qubits * 256**2)

    def open(self, trial: TrialAccess) -> CircuitRunner:
        sample = AerSampler(self, trial.threads)
        return lambda _, round: sample(round.circuit, round.shots, round.seed)


class AerSampler:
    def __init__(self, settings: Aer, threads: int = 1) -> None:
        from qiskit_aer import AerSimulator
        from qiskit_aer.noise import NoiseModel, depolarizing_error

        noise = None
        if rates := settings.rates:
            noise = NoiseModel()
            noise.add_all_qubit_quantum_error(depolarizing_error(rates.one_qubit, 1), ["rx", "ry"])
            noise.add_all_qubit_quantum_error(depolarizing_error(rates.two_qubit, 2), ["rzz"])
        self._simulator = AerSimulator(
            method="statevector" if settings.method == "exact" else "matrix_product_state",
            noise_model=noise,
            max_parallel_threads=threads,
            matrix_product_state_truncation_threshold=1e-9,
            # Aer would refuse a wide matrix product state, reckoning with bonds that never arise.
            max_memory_mb=-1 if settings.method == "mps" else 0,
        )

    def __call__(self, circuit: Circuit, shots: int, seed: int) -> dict[int, int]:
        return counts_on(self._simulator, circuit.to_qiskit(), shots, seed)


def counts_on(simulator: Any, circuit: Any, shots: int, seed: int) -> dict[int, int]:
    result = simulator.run(circuit, shots=shots, seed_simulator=seed).result()
    if not result.success:  # too little memory does not raise
        raise DnrError(
            f"Aer could not run a circuit of {circuit.num_clbits} qubits: {result.status}"
        )
    return {int(bits, 2): count for bits, count in result.get_counts().items()}
