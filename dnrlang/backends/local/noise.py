"""Depolarising noise as Pauli frames.

An error is pushed to the end of the circuit. On the way it turns the sign of each ZZ gate that it
does not commute with, and at the end it flips bits. So a noisy shot is a shot of another real
circuit, and the ideal engines serve.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from dnrlang.backends.noise import NoiseRates
from dnrlang.quantum.circuit import Circuit


class ErrorPattern(NamedTuple):
    negated: np.ndarray  # for each ZZ gate
    flips: np.ndarray  # for each shot that has these signs, the bits to flip


class Errors(NamedTuple):
    negated: np.ndarray  # shots × ZZ gates
    flips: np.ndarray  # for each shot, the bits to flip


def draw_errors(
    circuit: Circuit, rates: NoiseRates, shots: int, generator: np.random.Generator
) -> Errors:
    x, z = np.zeros((2, shots), dtype=np.int64)
    negated = np.zeros((shots, circuit.gate_counts().two_qubit), dtype=bool)
    zz_gates = 0
    for name, _, qubits in circuit.gates():
        if name == "rx":  # a quarter turn swaps Y and Z
            x ^= z & 1 << qubits[0]
        elif name == "rzz":
            negated[:, zz_gates] = (x >> qubits[0] ^ x >> qubits[1]) & 1
            zz_gates += 1
        if count := generator.binomial(shots, rates[len(qubits) - 1]):
            struck = generator.choice(shots, count, replace=False)
            for qubit in qubits:
                x[struck] ^= generator.integers(2, size=count) << qubit
                z[struck] ^= generator.integers(2, size=count) << qubit
    return Errors(negated, x)


def error_patterns(
    circuit: Circuit, rates: NoiseRates, shots: int, most: int, generator: np.random.Generator
) -> Iterator[ErrorPattern]:
    """Draw every shot's errors. Past `most` shots with turned signs, the rest repeat those."""
    negated, flips = draw_errors(circuit, rates, shots, generator)
    faulty = np.flatnonzero(negated.any(axis=1))
    models = np.arange(shots)
    models[faulty] = np.resize(faulty[:most], len(faulty))
    alike: dict[bytes, list[int]] = {}
    for shot in models.tolist():
        alike.setdefault(negated[shot].tobytes(), []).append(shot)
    for group in alike.values():
        yield ErrorPattern(negated[group[0]], flips[group])
