"""A surrogate of any order as a diagonal Hamiltonian (Eq. 15), and its moments on a warm start."""

import math
from collections.abc import Sequence
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

Stages = tuple[int, ...]


class Hamiltonian(NamedTuple):
    """The sum of some tables. Each has an axis for each of its stages, and `()` is the constant."""

    widths: tuple[int, ...]
    tables: dict[Stages, np.ndarray]

    def energies(self, actions: Sequence[np.ndarray]) -> np.ndarray:
        """`actions` has an array for each stage, and the arrays broadcast against one another."""
        total = np.zeros(())
        # Stage by stage, so that only the last tables are added at the full size.
        for stages in sorted(self.tables, key=lambda stages: stages[::-1]):
            total = total + self.tables[stages][tuple(actions[s] for s in stages)]
        return total

    def warm_chances(self, reference: np.ndarray, phi_rad: float) -> list[np.ndarray]:
        """Return for each stage the chance of each action, around the actions `reference`."""
        flips = (np.bitwise_count(np.arange(1 << w) ^ a) for w, a in zip(self.widths, reference))
        sin2, cos2 = math.sin(phi_rad) ** 2, math.cos(phi_rad) ** 2
        return [sin2**count * cos2 ** (w - count) for w, count in zip(self.widths, flips)]

    def mean_given(self, given: Stages, chances: Sequence[np.ndarray]) -> np.ndarray:
        """Return the mean energy for each choice of actions at the `given` stages."""
        total = np.zeros([1 << self.widths[s] for s in given])
        for stages, table in self.tables.items():
            for axis in reversed(range(len(stages))):
                if stages[axis] not in given:
                    table = np.tensordot(table, chances[stages[axis]], (axis, 0))
            total += table.reshape([1 << self.widths[s] if s in stages else 1 for s in given])
        return total

    def variance(self, chances: Sequence[np.ndarray]) -> float:
        """It is the sum over uncorrelated parts, one for each table."""
        parts = ((self.part(s, chances), joint(s, chances)) for s in self.tables if s)
        return float(sum((part**2 * weights).sum() for part, weights in parts))

    def part(self, stages: Stages, chances: Sequence[np.ndarray]) -> np.ndarray:
        """Return what these stages add together, beyond what any fewer of them explain."""
        table = self.mean_given(stages, chances)
        for axis, stage in enumerate(stages):
            table = table - np.expand_dims(np.tensordot(table, chances[stage], (axis, 0)), axis)
        return table

    def supports(self, stages: Stages) -> np.ndarray:
        """Return, as bit masks, the sets of qubits that meet just these stages."""
        offsets = np.cumsum((0, *self.widths))
        masks = (np.arange(1, 1 << self.widths[s]) << offsets[s] for s in stages)
        return reduce(np.add.outer, masks, np.zeros((), np.int64)).ravel()

    def to_qiskit(self) -> Any:
        """Return it as a `SparsePauliOp`, whose first term is the identity."""
        from qiskit.quantum_info import PauliList, SparsePauliOp

        even = [np.full(1 << width, 0.5**width) for width in self.widths]
        means = (self.mean_given(stages, even) * joint(stages, even) for stages in self.tables)
        weights = np.concatenate(list(map(walsh_terms, means)))
        masks = np.concatenate(list(map(self.supports, self.tables)))
        z = bits_of(masks, sum(self.widths)).astype(bool)
        return SparsePauliOp(PauliList.from_symplectic(z, np.zeros_like(z)), weights)


def bits_of(masks: np.ndarray, qubits: int) -> np.ndarray:
    bits: np.ndarray = masks[:, None] >> np.arange(qubits) & 1
    return bits


def walsh_terms(table: np.ndarray) -> np.ndarray:
    """Return Σ table × Z_Λ over all actions, for each Λ in the order of `supports`."""
    for size in table.shape:
        signs = 1.0 - 2 * (np.bitwise_count(np.arange(size)[:, None] & np.arange(1, size)) & 1)
        table = np.tensordot(table, signs, (0, 0))
    return np.ravel(table)


def joint(stages: Stages, chances: Sequence[np.ndarray]) -> np.ndarray:
    return reduce(np.multiply.outer, (chances[s] for s in stages), np.ones(()))
