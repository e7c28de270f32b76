"""The lean ansatz as a chain of coin flips: exact at any width, and with no state vector.

A qubit is finished before it steers a later one, so it may be measured first. Its bit then only
sets the sign of the later qubit's turn.
"""

import numpy as np

from dnrlang.backends.local.noise import draw_errors
from dnrlang.backends.noise import NoiseRates
from dnrlang.quantum.circuit import LeanCircuit

# Noise holds a sign for each shot and gate.
_SHOTS_AT_ONCE = 1 << 15


def sample_chain(
    circuit: LeanCircuit, rates: NoiseRates | None, shots: int, generator: np.random.Generator
) -> np.ndarray:
    sizes = (min(_SHOTS_AT_ONCE, shots - done) for done in range(0, shots, _SHOTS_AT_ONCE))
    return np.concatenate([_sample(circuit, rates, size, generator) for size in sizes])


def _sample(
    circuit: LeanCircuit, rates: NoiseRates | None, shots: int, generator: np.random.Generator
) -> np.ndarray:
    errors = draw_errors(circuit, rates, shots, generator) if rates else None
    codes, zz_gates = np.zeros(shots, dtype=np.int64), 0
    for qubit, (prepared_rad, controls) in enumerate(
        zip(circuit.preparation_rad, circuit.controls)
    ):
        angles_rad: np.ndarray | float = prepared_rad
        for control, turn_rad in controls:
            backwards = codes >> control & 1
            if errors:
                backwards ^= errors.negated[:, zz_gates]
            angles_rad = angles_rad + np.where(backwards, -turn_rad, turn_rad)
            zz_gates += 1
        codes |= (generator.random(shots) < np.sin(angles_rad / 2) ** 2).astype(np.int64) << qubit
    return codes ^ errors.flips if errors else codes
