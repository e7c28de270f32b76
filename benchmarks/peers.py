"""Other simulators, set up to run our circuit as fast as they can.

Each gets every pair as one two-qubit gate, not the six that a QPU needs, and several settings to
choose from. Building the circuit is left out of their time.
"""

from collections.abc import Callable, Iterator
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.linalg import expm

from dnrlang import Circuit

SHOTS = 2000
_Y, _Z = np.array([[0, -1j], [1j, 0]]), np.diag([1, -1])


class Contender(NamedTuple):
    setting: str
    sample: Callable[[], object]
    probabilities: Callable[[], np.ndarray] | None
    # Left × bit × right tensors, where there is no room for the probabilities.
    sites: Callable[[], list[np.ndarray]] | None = None


def pair_gates(circuit: Circuit) -> list[tuple[int, int, np.ndarray]]:
    generator = np.kron(_Y, _Z) + np.kron(_Z, _Y)
    return [(i, j, expm(-1j * angle * generator)) for i, j, angle in circuit.pairs()]


def _aer(circuit: Circuit, *, swapping: bool = False, **options: object) -> Contender:
    from qiskit import QuantumCircuit
    from qiskit_aer import AerSimulator

    qubits = circuit.qubits
    built = QuantumCircuit(qubits)
    for qubit, angle in enumerate(circuit.preparation_rad):
        built.ry(angle, qubits - 1 - qubit if swapping else qubit)
    for i, j, matrix in pair_gates(circuit):
        if swapping:  # a swap network keeps every gate between neighbours, and reverses the order
            built.unitary(matrix[[0, 2, 1, 3]], [qubits - j + i - 1, qubits - j + i])
        else:
            built.unitary(matrix, [i, j])
    simulator, measured = AerSimulator(**options), built.measure_all(inplace=False)

    def saved(what: str) -> object:
        copy = built.copy()
        getattr(copy, f"save_{what}")(label="saved")
        return simulator.run(copy, shots=1).result().data()["saved"]

    def sites() -> list[np.ndarray]:
        tensors, weights = saved("matrix_product_state")
        return [np.stack(pair, axis=1) * w for pair, w in zip(tensors, [*weights, 1])]

    is_vector = options["method"] == "statevector"
    return Contender(
        ", ".join(f"{k.rpartition('_')[2]} {v}" for k, v in options.items() if k != "method"),
        lambda: simulator.run(measured, shots=SHOTS).result().get_counts(),
        (lambda: np.abs(np.asarray(saved("statevector"))) ** 2) if is_vector else None,
        None if is_vector else sites,
    )


def exact_probabilities(circuit: Circuit) -> np.ndarray:
    """Return the reference: Aer's state vector, in double precision."""
    return _aer(circuit, method="statevector", precision="double").probabilities()


def aer_vector(circuit: Circuit) -> Iterator[Contender]:
    for fused in (2, 3, 4, 5):
        yield _aer(circuit, method="statevector", precision="single", fusion_max_qubit=fused)


def aer_mps(circuit: Circuit) -> Iterator[Contender]:
    for swapping, algorithm in product((True, False), ("mps_apply_measure", "mps_probabilities")):
        contender = _aer(
            circuit,
            swapping=swapping,
            method="matrix_product_state",
            matrix_product_state_truncation_threshold=1e-8,
            mps_sample_measure_algorithm=algorithm,
            max_memory_mb=-1,  # Aer would refuse, reckoning with bonds that never arise
        )
        yield contender._replace(setting="swap network, " * swapping + algorithm)


def _tiled(circuit: Circuit, side: int) -> list[tuple[int, int, np.ndarray]]:
    """Reorder commuting gates into tiles, which gate fusion can merge far better than rows."""
    return sorted(pair_gates(circuit), key=lambda gate: (gate[1] // side, gate[0] // side))


def qsim(circuit: Circuit) -> Iterator[Contender]:
    import os

    import cirq
    import qsimcirq

    line = cirq.LineQubit.range(circuit.qubits)
    for side, fused in (circuit.qubits, 4), (1, 3), (2, 4), (2, 5), (3, 6):
        built = cirq.Circuit(cirq.ry(a)(q) for a, q in zip(circuit.preparation_rad, line))
        built.append(cirq.MatrixGate(m)(line[i], line[j]) for i, j, m in _tiled(circuit, side))
        measured = built + cirq.Circuit(cirq.measure(*line))
        options = qsimcirq.QSimOptions(max_fused_gate_size=fused, cpu_threads=os.cpu_count())
        simulator = qsimcirq.QSimSimulator(options, circuit_memoization_size=2)
        yield Contender(
            f"fusing {fused}" + f", tiles of {side}" * (side < circuit.qubits),
            lambda s=simulator, c=measured: s.run(c, repetitions=SHOTS),
            lambda s=simulator, c=built: (
                np.abs(s.simulate(c, qubit_order=line[::-1]).final_state_vector) ** 2
            ),
        )


def qulacs(circuit: Circuit) -> Iterator[Contender]:
    import qulacs
    from qulacs.circuit import QuantumCircuitOptimizer

    state = qulacs.QuantumState(circuit.qubits)
    for fused in (2, 4):
        built = qulacs.QuantumCircuit(circuit.qubits)
        for qubit, angle in enumerate(circuit.preparation_rad):
            built.add_RotY_gate(qubit, angle)
        for i, j, matrix in _tiled(circuit, fused // 2):
            built.add_dense_matrix_gate([i, j], matrix)
        QuantumCircuitOptimizer().optimize(built, fused)

        def evolved(built: qulacs.QuantumCircuit = built) -> qulacs.QuantumState:
            state.set_zero_state()
            built.update_quantum_state(state)
            return state

        yield Contender(
            f"fusing {fused}",
            lambda e=evolved: e().sampling(SHOTS),
            lambda e=evolved: np.abs(e().get_vector()) ** 2,
        )
