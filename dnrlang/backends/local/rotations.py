"""The circuit as both local engines see it: in the X basis, where it is real.

There a pair gate is one plane rotation, of |00> and |11>. Gates that share no qubit commute, so
they can be taken column by column: qubit j joins the state, then meets each i < j in turn.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from dnrlang.quantum.circuit import Circuit

_pairs = cache(np.triu_indices)


class Rotations(NamedTuple):
    amplitudes: np.ndarray  # qubits × 2: each qubit's state as it joins
    # At [j, i], for i < j: |00> turns towards -|11> by this angle ...
    angles_rad: np.ndarray
    # ... or, where this is set, |i=1, j=0> towards -|i=0, j=1>. Only noise does that.
    crossed: np.ndarray

    @classmethod
    def of(cls, circuit: Circuit, negated: np.ndarray | None = None) -> "Rotations":
        """`negated` tells, for each ZZ gate in order, whether an error has turned its sign."""
        half = np.array(circuit.preparation_rad) / 2 - np.pi / 4
        i, j = _pairs(circuit.qubits, 1)
        twice = 2 * np.array(circuit.angles_rad, dtype=float)
        angles_rad = np.zeros((circuit.qubits, circuit.qubits))
        crossed = np.zeros(angles_rad.shape, dtype=bool)
        if negated is not None:
            first, second = negated[0::2], negated[1::2]
            crossed[j[twice != 0], i[twice != 0]] = first != second
            twice[twice != 0] *= np.where(second, -1, 1)
        angles_rad[j, i] = twice
        return cls(np.column_stack([np.cos(half), -np.sin(half)]), angles_rad, crossed)
