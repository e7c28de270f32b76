"""Samples a circuit on the engine that suits it, with or without noise."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from dnrlang.backends.aer import AerSampler
from dnrlang.backends.local.chain import sample_chain
from dnrlang.backends.local.exact import ExactSimulator
from dnrlang.backends.local.general import sample_general
from dnrlang.backends.local.mps import MatrixProductState
from dnrlang.backends.local.noise import error_patterns
from dnrlang.backends.local.rotations import Rotations
from dnrlang.quantum.circuit import Circuit, GateCircuit, LeanCircuit, Shots

if TYPE_CHECKING:
    from dnrlang.backends.local.backend import Local

_LARGEST_WITH_OWN_PATTERNS = 14
_SHARED_PATTERNS = 64


class LocalSampler:
    def __init__(self, settings: Local, threads: int = 1) -> None:
        self._settings, self._threads = settings, threads
        self._exact = ExactSimulator(threads)

    def __call__(self, circuit: Circuit, shots: int, seed: int) -> Shots:
        generator = np.random.default_rng(seed)
        result = Shots()

        def sample(rotations: Rotations, count: int) -> np.ndarray:
            if self._settings.capacity(circuit.qubits, "paper").engine == "exact":
                return self._exact.sample(rotations, count, generator)
            state = MatrixProductState(rotations, self._settings.bond)
            result.discarded_weight = max(result.discarded_weight, state.discarded_weight)
            return state.sample(count, generator)

        rates = self._settings.rates
        if isinstance(circuit, GateCircuit):
            if self._settings.capacity(circuit.qubits, "gates").engine != "general":
                return Shots(
                    AerSampler(self._settings.on_aer(), self._threads)(circuit, shots, seed)
                )
            codes = sample_general(circuit, shots, generator)
        elif isinstance(circuit, LeanCircuit):
            codes = sample_chain(circuit, rates, shots, generator)
        elif rates:
            most = self._settings.patterns
            if most == "auto":
                most = shots if circuit.qubits <= _LARGEST_WITH_OWN_PATTERNS else _SHARED_PATTERNS
            # An engine may return its shots in order, and the flips must not follow that order.
            codes = np.concatenate(
                [
                    sample(Rotations.of(circuit, negated), len(flips))
                    ^ generator.permutation(flips)
                    for negated, flips in error_patterns(circuit, rates, shots, most, generator)
                ]
            )
        else:
            codes = sample(Rotations.of(circuit), shots)
        values, counts = np.unique(codes, return_counts=True)
        result.update(zip(values.tolist(), counts.tolist()))
        return result
