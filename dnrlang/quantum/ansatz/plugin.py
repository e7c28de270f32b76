"""A plug-in's Qiskit circuit, in the three gates that every backend runs and prices."""

import warnings
from functools import lru_cache
from itertools import combinations

import numpy as np

from dnrlang.quantum.circuit import Gate, GateCircuit
from dnrlang.quantum.hamiltonian import Hamiltonian
from dnrlang.schema.plugins import AnsatzPlugin

_GATES = ["rx", "ry", "rzz"]


def circuit_from(
    plugin: AnsatzPlugin, hamiltonian: Hamiltonian, reference: int, warm_angle_rad: float
) -> GateCircuit:
    from qiskit import QuantumCircuit, transpile

    qubits = sum(hamiltonian.widths)
    bits = tuple(reference >> qubit & 1 for qubit in range(qubits))
    built = plugin.call(hamiltonian.to_qiskit(), bits, warm_angle_rad)
    if not isinstance(built, QuantumCircuit):
        raise plugin.error(f"must return a `QuantumCircuit`, not `{type(built).__name__}`")
    if built.num_qubits != qubits:
        raise plugin.error(f"must return a circuit of {qubits} qubits, not {built.num_qubits}")
    if built.parameters:
        raise plugin.error("returned a circuit with free parameters: use `assign_parameters`")
    with plugin.blamed(), warnings.catch_warnings(action="ignore"):
        bare = built.remove_final_measurements(inplace=False)
        # A higher level would drop swaps, and so move the qubits.
        plain = transpile(bare, basis_gates=_GATES, optimization_level=1, seed_transpiler=0)
    gates = []
    for each in (each for each in plain.data if each.name != "barrier"):
        if each.name not in _GATES or not np.isfinite(angle_rad := float(each.params[0])):
            raise plugin.error(f"returned a circuit with a `{each.name}` that is no plain rotation")
        gates.append(
            Gate(each.name, angle_rad, tuple(plain.find_bit(x).index for x in each.qubits))
        )
    return GateCircuit(qubits, reference, warm_angle_rad, (), tuple(gates))


@lru_cache(maxsize=64)
def trial_circuit(plugin: AnsatzPlugin, widths: tuple[int, ...]) -> GateCircuit:
    """For the plan: its circuit for a made-up Hamiltonian that has every second-order term."""
    generator = np.random.default_rng(0)
    stages = (each for size in range(3) for each in combinations(range(len(widths)), size))
    tables = {each: generator.normal(0, 0.1, [1 << widths[s] for s in each]) for each in stages}
    return circuit_from(plugin, Hamiltonian(widths, tables), 0, 0.4)
