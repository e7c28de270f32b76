"""An ansatz: warm-start QAOA, with fixed angles and the strongest terms of the Hamiltonian."""

import math
from typing import Annotated

import numpy as np
from annotated_types import Ge
from qiskit import QuantumCircuit
from qiskit.circuit.library import PauliEvolutionGate
from qiskit.quantum_info import SparsePauliOp

import dnrlang


@dnrlang.plugin("ansatz")
def qaoa(
    hamiltonian: SparsePauliOp,
    reference: tuple[int, ...],
    warm_angle: float,
    *,
    depth: Annotated[int, Ge(1)] = 1,
    terms: Annotated[int, Ge(1)] = 30,
    gamma: float = 0.5,
    beta: float = 0.4,
) -> QuantumCircuit:
    qubits = range(len(reference))
    turns = [math.pi - 2 * warm_angle if bit else 2 * warm_angle for bit in reference]
    # The first term is the identity. All the others would take thousands of gates.
    cost = hamiltonian[1 + np.argsort(-abs(hamiltonian.coeffs[1:]), kind="stable")[:terms]]
    norm = np.linalg.norm(cost.coeffs)

    circuit = QuantumCircuit(len(reference))
    for qubit in qubits:
        circuit.ry(turns[qubit], qubit)
    for _ in range(depth if norm else 0):
        circuit.append(PauliEvolutionGate(cost / norm, gamma), qubits)
        for qubit in qubits:  # the mixer, whose ground state is the warm start
            circuit.ry(-turns[qubit], qubit)
            circuit.rz(-2 * beta, qubit)
            circuit.ry(turns[qubit], qubit)
    return circuit
