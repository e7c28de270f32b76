"""The exact imaginary-time state (Eq. 17): p(x) is proportional to p0(x) exp(-2 Δτ f(x))."""

from dataclasses import dataclass

import numpy as np

from dnrlang.quantum.circuit import Circuit
from dnrlang.quantum.hamiltonian import Hamiltonian

_MOST_QUBITS_ENUMERATED = 22
# A wider register is sampled by Gibbs's method. The first sweeps raise Δτ gradually.
_RAMP_SWEEPS, _FULL_SWEEPS = 4, 6
_SHOTS_AT_ONCE = 1 << 13


@dataclass(frozen=True)
class IdealState(Circuit):
    """It stands where a circuit would, but has no gates: no backend ever sees it."""

    hamiltonian: Hamiltonian
    chances: list[np.ndarray]  # of the warm start, by stage
    step: float

    def sample(self, shots: int, seed: int) -> dict[int, int]:
        generator = np.random.default_rng(seed)
        if self.qubits <= _MOST_QUBITS_ENUMERATED:
            codes = self._by_enumeration(shots, generator)
        else:
            sizes = np.diff([*range(0, shots, _SHOTS_AT_ONCE), shots])
            codes = np.concatenate([self._by_gibbs(size, generator) for size in sizes])
        values, counts = np.unique(codes, return_counts=True)
        return dict(zip(values.tolist(), counts.tolist()))

    def _by_enumeration(self, shots: int, generator: np.random.Generator) -> np.ndarray:
        widths, tables = self.hamiltonian
        exponents = {stages: -2 * self.step * table for stages, table in tables.items()}
        for stage, chances in enumerate(self.chances):
            exponents[stage,] += np.log(chances + np.finfo(float).tiny)
        # The last stage has the highest bits of a code, so it takes the first axis.
        actions = np.ix_(*(np.arange(1 << width) for width in reversed(widths)))[::-1]
        logs = Hamiltonian(widths, exponents).energies(actions).ravel()
        cumulative = np.exp(logs - logs.max()).cumsum()
        drawn: np.ndarray = generator.random(shots) * cumulative[-1]
        return np.searchsorted(cumulative, drawn, side="right")

    def _by_gibbs(self, shots: int, generator: np.random.Generator) -> np.ndarray:
        """Each shot is a chain of its own, from a draw of the warm start."""
        widths, tables = self.hamiltonian
        actions = [generator.choice(len(each), (shots, 1), p=each) for each in self.chances]
        for sweep in range(1, 1 + _RAMP_SWEEPS + _FULL_SWEEPS):
            step = self.step * min(1, sweep / _RAMP_SWEEPS)
            for stage, chances in enumerate(self.chances):
                own = Hamiltonian(widths, {key: tables[key] for key in tables if stage in key})
                actions[stage] = np.arange(len(chances))[None, :]
                logs = np.log(chances + np.finfo(float).tiny) - 2 * step * own.energies(actions)
                cumulative = np.exp(logs - logs.max(axis=1, keepdims=True)).cumsum(axis=1)
                drawn = generator.random((shots, 1)) * cumulative[:, -1:]
                actions[stage] = (cumulative <= drawn).sum(axis=1, keepdims=True)
        codes: np.ndarray = (np.hstack(actions) << np.cumsum(widths) - widths).sum(axis=1)
        return codes
