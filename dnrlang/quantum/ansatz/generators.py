"""The QITE update (Eqs. 21 to 25) for any generators and any order, with G written out.

On a product state, the response of Z_Λ to a generator is <Z_Λ> times a factor that depends only on
which of the generator's qubits lie in Λ.
"""

import math
from collections.abc import Iterator, Sequence
from functools import cache
from itertools import product
from typing import NamedTuple

import numpy as np

from dnrlang.quantum.circuit import Gate
from dnrlang.quantum.hamiltonian import Hamiltonian, bits_of, joint, walsh_terms
from dnrlang.schema.pauli import PauliSum

_ROWS_AT_ONCE = 2048
# The turn that takes a letter to Z.
_TO_Z = {"X": ("ry", -math.pi / 2), "Y": ("rx", math.pi / 2)}


class Angle(NamedTuple):
    generator: PauliSum
    qubits: tuple[int, ...]


@cache
def angles_of(generators: tuple[str, ...], qubits: int) -> list[Angle]:
    """List them as they act: those of one qubit, then pair by pair, as each qubit joins."""
    moving = (x for x in map(PauliSum.of, generators) if len(x.idle_words) < len(x.words))
    angles = (Angle(each, own) for each in moving for own in each.supports(qubits))
    return sorted(angles, key=lambda x: (len(x.qubits), max(x.qubits), min(x.qubits)))


class Response:
    """G on the warm start around the code `reference`."""

    def __init__(
        self, angles: Sequence[Angle], qubits: int, reference: int, phi_rad: float
    ) -> None:
        self._z = math.cos(2 * phi_rad) * (1.0 - 2 * bits_of(np.array([reference]), qubits)[0])
        self._ends = np.array([(x.qubits[0], x.qubits[-1]) for x in angles], int).reshape(-1, 2).T
        x = math.sin(2 * phi_rad)
        # For each letter P: <P>, and <P Z> / <Z>.
        factors = [
            {"I": (1, 1), "X": (x, 0), "Y": (0, 1j * x / z), "Z": (z, 1 / z)}
            for z in self._z.tolist()
        ]
        self._factors = np.zeros((len(angles), 4))
        for column, (generator, own) in enumerate(angles):
            for (word, sign), (first, last) in product(generator.words, product((0, 1), repeat=2)):
                terms = zip(word, own, (first, last))
                mean = math.prod(factors[qubit][letter][bit] for letter, qubit, bit in terms)
                # i <[A, Z]> / 2 is minus the imaginary part of <A Z>.
                self._factors[column, 2 * first + last] -= sign * complex(mean).imag

    def rows(self, supports: np.ndarray) -> np.ndarray:
        bits = bits_of(supports, len(self._z)).astype(np.int8).T
        cases = 2 * bits[self._ends[0]] + bits[self._ends[1]]
        means = np.where(bits, self._z[:, None], 1).prod(axis=0)
        rows: np.ndarray = (np.take_along_axis(self._factors, cases, axis=1) * means).T
        return rows


def velocity(
    hamiltonian: Hamiltonian, response: Response, chances: list[np.ndarray], ridge: float
) -> tuple[np.ndarray, float]:
    """Solve Eq. 25. Returns each angle's velocity, and |G v - D| / |D|."""
    mean, tables = hamiltonian.mean_given((), chances), [s for s in hamiltonian.tables if s]
    gaps = (joint(s, chances) * (mean - hamiltonian.mean_given(s, chances)) for s in tables)
    target = np.concatenate(list(map(walsh_terms, gaps)))
    supports = np.concatenate(list(map(hamiltonian.supports, tables)))
    none = response.rows(supports[:0])
    gram, projected = none.T @ none, np.zeros(none.shape[1])
    for start in range(0, len(supports), _ROWS_AT_ONCE):
        rows = response.rows(supports[start : start + _ROWS_AT_ONCE])
        gram += rows.T @ rows
        projected += target[start : start + _ROWS_AT_ONCE] @ rows
    squares, directions = np.linalg.eigh(gram)
    noise = np.finfo(float).eps * len(squares) * squares.max(initial=0)
    gains = np.divide(1, squares + ridge, np.zeros(len(squares)), where=squares + ridge > noise)
    rates = directions @ (gains * (projected @ directions))
    explained = (2 * projected - gram @ rates) @ rates / (target @ target or math.inf)
    return rates, math.sqrt(max(0.0, 1 - explained)) if target.any() else 0.0


def gates_of(angles: Sequence[Angle], values_rad: Sequence[float]) -> Iterator[Gate]:
    """Yield exp(-i μ P) for each word in turn. A word on two qubits is one ZZ in their bases."""
    bases: dict[int, str] = {}

    def turned(qubit: int, letter: str) -> Iterator[Gate]:
        if (before := bases.get(qubit, "Z")) != letter:
            bases[qubit] = letter
            for each, way in (before, -1), (letter, 1):
                if each != "Z":
                    yield Gate(_TO_Z[each][0], way * _TO_Z[each][1], (qubit,))

    for (generator, own), value_rad in zip(angles, values_rad):
        for word, sign in generator.words if value_rad else ():
            letters = {qubit: letter for qubit, letter in zip(own, word) if letter != "I"}
            if len(letters) == 2:
                yield from (gate for pair in letters.items() for gate in turned(*pair))
                yield Gate("rzz", 2 * sign * value_rad, own)
                continue
            ((qubit, letter),) = letters.items()
            # There is no Rz among the gates, but in Y's basis Z is -Y.
            yield from turned(qubit, "Y" if letter == "Z" else "Z")
            way = -1 if letter == "Z" else 1
            yield Gate("rx" if letter == "X" else "ry", 2 * way * sign * value_rad, (qubit,))
    for qubit in list(bases):
        yield from turned(qubit, "Z")
