"""The circuit in Qiskit, for Aer, IonQ and OpenQASM."""

from qiskit import QuantumCircuit

from dnrlang.quantum.circuit import Circuit


def to_qiskit(circuit: Circuit) -> QuantumCircuit:
    """Emit the gates directly: transpiling would double the ZZ gates."""
    built = QuantumCircuit(circuit.qubits, circuit.qubits)
    for name, angle_rad, qubits in circuit.gates():
        getattr(built, name)(angle_rad, *qubits)
    built.measure(range(circuit.qubits), range(circuit.qubits))
    return built
