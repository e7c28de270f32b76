"""The angles of the QITE update (Eqs. 21 to 25), without ever forming G.

The rows of D and G are the qubit sets Λ within one stage or two, so they come as one table for
each stage and each pair of stages, indexed by Λ's bits in each. Everything is worked out with the
incumbent's bits flipped to zero, which only changes signs. With c = cos 2φ and s = sin 2φ,

    G[Λ, ij] = -s (c^|Λ| (b_i + b_j) + 2 s² c^(|Λ| - 2) b_i b_j),    b_i = 1 if i is in Λ.
"""

import math
from functools import cache, lru_cache
from itertools import combinations
from typing import NamedTuple

import numpy as np

from dnrlang.internals.jit import bare_kernel, subroutine
from dnrlang.quantum.surrogate import Surrogate

# By stage s as (s, s), a single column; by pair as (s, t), with zeros where Λ misses s or t.
Tables = dict[tuple[int, int], np.ndarray]


class Velocity(NamedTuple):
    by_pair: np.ndarray  # dμ/dτ, in the order of `Circuit.angles_rad`
    residual: float  # |G v - D| / |D|


def velocity(surrogate: Surrogate, reference: np.ndarray, phi_rad: float, ridge: float) -> Velocity:
    """Solve Eq. 25 for the warm start around the actions `reference`."""
    response = _response(tuple(surrogate.widths.tolist()), phi_rad)
    target = imaginary_time_target(surrogate, reference, phi_rad)
    target_norm = _norm(target)
    solution = np.zeros(len(response.pairs[0]))
    if target_norm == 0:
        return Velocity(solution, 0.0)
    mismatch = target
    # GᵀG squares the condition number. With next to no ridge, refinement wins the digits back.
    for _ in range(1 if ridge > 1e-6 else 3):
        solution += response.filtered(response.transposed_times(mismatch) - ridge * solution, ridge)
        matched = response.times(solution)
        mismatch = {key: target[key] - matched[key] for key in target}
    signs = np.concatenate([1 - 2 * stage_bits(w)[a] for w, a in zip(response.widths, reference)])
    first, second = response.pairs
    return Velocity(solution * signs[first] * signs[second], _norm(mismatch) / target_norm)


class WarmTables(NamedTuple):
    """f less its mean on the warm start, as uncorrelated parts, by the bits that differ."""

    chances: list[np.ndarray]  # by stage
    effects: list[np.ndarray]  # by stage
    interactions: Tables  # by pair of stages


def warm_tables(surrogate: Surrogate, reference: np.ndarray, phi_rad: float) -> WarmTables:
    widths = surrogate.widths.tolist()
    flips = [np.arange(1 << w) ^ a for w, a in zip(widths, reference)]
    sin2, cos2 = math.sin(phi_rad) ** 2, math.cos(phi_rad) ** 2
    chances = [sin2 ** _weight(w) * cos2 ** (w - _weight(w)) for w in widths]
    effects = [surrogate.stage_table(s)[flip] for s, flip in enumerate(flips)]
    interactions = {}
    for s, t in combinations(range(len(widths)), 2):
        table = surrogate.pair_table(s, t)[flips[s]][:, flips[t]]
        by_row, by_column = table @ chances[t], chances[s] @ table
        effects[s], effects[t] = effects[s] + by_row, effects[t] + by_column
        interactions[s, t] = table - by_row[:, None] - by_column + chances[s] @ by_row
    effects = [effect - effect @ chance for effect, chance in zip(effects, chances)]
    return WarmTables(chances, effects, interactions)


def imaginary_time_target(surrogate: Surrogate, reference: np.ndarray, phi_rad: float) -> Tables:
    """Return D (Eq. 21): minus the Walsh transform of p(a_s, a_t) (E[f | a_s, a_t] - <H>)."""
    chances, effects, interactions = warm_tables(surrogate, reference, phi_rad)
    transforms = [_walsh(w) * chance for w, chance in zip(surrogate.widths.tolist(), chances)]
    target = {(s, s): -transforms[s] @ effect[:, None] for s, effect in enumerate(effects)}
    for (s, t), table in interactions.items():
        target[s, t] = -transforms[s] @ (table + effects[s][:, None] + effects[t]) @ transforms[t].T
    for (s, t), table in target.items():
        table[0] = 0
        table[:, 0] *= s == t
    return target


class _Response:
    """G for one register and warm-start angle, as its products and the eigenvectors of GᵀG."""

    def __init__(self, widths: tuple[int, ...], phi_rad: float) -> None:
        self.widths = widths
        self.qubits = sum(widths)
        self.pairs = np.triu_indices(self.qubits, 1)
        c, s = math.cos(2 * phi_rad), math.sin(2 * phi_rad)
        stage_of = np.repeat(np.arange(len(widths)), widths)
        # For each table: which qubits its rows and its columns stand for, and the two factors of G.
        self._terms = {}
        members = [
            stage_bits(w) @ np.eye(self.qubits)[stage_of == stage] for stage, w in enumerate(widths)
        ]
        for u, v in [*((u, u) for u in range(len(widths))), *combinations(range(len(widths)), 2)]:
            columns = members[v] if u != v else np.zeros((1, self.qubits))
            in_rows, in_columns = _weight(widths[u])[:, None], columns.sum(axis=1).astype(int)
            size, is_row = in_rows + in_columns, (in_rows > 0) & ((in_columns > 0) | (u == v))
            powers = c ** np.arange(widths[u] + widths[v] + 1)
            linear = -s * powers[size] * is_row
            quadratic = -2 * s**3 * powers[np.maximum(size - 2, 0)] * is_row
            self._terms[u, v] = members[u], columns, linear, quadratic
        gram = _gram(widths, stage_of, *self.pairs, c * c)
        self._squares, self._directions = np.linalg.eigh(gram)

    def filtered(self, projected: np.ndarray, ridge: float) -> np.ndarray:
        """Turn GᵀD into the paper's filtered SVD solution: σ² and V are the eigensystem of GᵀG."""
        noise = np.finfo(float).eps * len(projected) * self._squares.max(initial=0)
        gains = (self._squares + ridge > noise) / np.maximum(self._squares + ridge, noise)
        solution: np.ndarray = self._directions @ (gains * (projected @ self._directions))
        return solution

    def transposed_times(self, tables: Tables) -> np.ndarray:
        singles, doubles = np.zeros(self.qubits), np.zeros((self.qubits, self.qubits))
        for key, (rows, columns, linear, quadratic) in self._terms.items():
            first, second = tables[key] * linear, tables[key] * quadratic
            singles += first.sum(axis=1) @ rows + first.sum(axis=0) @ columns
            across = rows.T @ second @ columns
            doubles += across + (rows.T * second.sum(axis=1)) @ rows
            doubles += (columns.T * second.sum(axis=0)) @ columns
        i, j = self.pairs
        projected: np.ndarray = singles[i] + singles[j] + doubles[i, j]
        return projected

    def times(self, by_pair: np.ndarray) -> Tables:
        upper = np.zeros((self.qubits, self.qubits))
        upper[self.pairs] = by_pair
        by_qubit = upper.sum(axis=0) + upper.sum(axis=1)
        tables = {}
        for key, (rows, columns, linear, quadratic) in self._terms.items():
            first = (rows @ by_qubit)[:, None] + columns @ by_qubit
            partners = rows @ upper
            within = (partners * rows).sum(axis=1)[:, None] + (columns @ upper * columns).sum(
                axis=1
            )
            tables[key] = linear * first + quadratic * (within + partners @ columns.T)
        return tables


_response = lru_cache(maxsize=48)(_Response)


def _gram(
    widths: tuple[int, ...], stage_of: np.ndarray, first: np.ndarray, second: np.ndarray, c2: float
) -> np.ndarray:
    """Return GᵀG, from sums of c^2|Λ| over all Λ that hold up to four given qubits."""
    stages, z = len(widths), 1 + c2
    # reach[u, v] / z^n sums c^2(|Λ| - n) over the Λ that hold n given qubits of the stages u and v.
    reach = np.array([[_power(z, own + other) for other in widths] for own in widths])
    for u in range(stages):
        others = 1.0
        for v in range(stages):
            others += (_power(z, widths[v]) - 1) * (v != u)
        reach[u, u] = _power(z, widths[u]) * others
    # By the number of distinct qubits n, less the power of c² that the two factors of G lack.
    factor = np.zeros((3, 5))
    for lacking in range(3):
        for n in range(max(lacking, 1), 5):
            factor[lacking, n] = _power(c2, n - lacking) / _power(z, n)
    gram = np.empty((len(first), len(first)))
    _fill_gram(gram, stage_of, first, second, reach, factor, 1 - c2)
    return gram


def _power(base: float, exponent: int) -> float:
    """By squaring, which unlike `**` rounds alike with every C library."""
    power = 1.0
    while exponent:
        power *= base if exponent & 1 else 1.0
        base, exponent = base * base, exponent >> 1
    return power


@bare_kernel
def _fill_gram(
    gram: np.ndarray,
    stage_of: np.ndarray,
    first: np.ndarray,
    second: np.ndarray,
    reach: np.ndarray,
    factor: np.ndarray,
    s2: float,
) -> None:
    for a in range(len(first)):
        i, j = first[a], second[a]
        u, v = stage_of[i], stage_of[j]
        for b in range(a + 1):
            k, m = first[b], second[b]
            w, x = stage_of[k], stage_of[m]
            ik, im, jk, jm = i == k, i == m, j == k, j == m
            twos = factor[0, 2 - ik] * reach[u, w] + factor[0, 2 - im] * reach[u, x]
            twos += factor[0, 2 - jk] * reach[v, w] + factor[0, 2 - jm] * reach[v, x]
            threes = factor[1, 3 - ik - im] * _reach(reach, u, u, w, x)
            threes += factor[1, 3 - jk - jm] * _reach(reach, v, v, w, x)
            others = factor[1, 3 - ik - jk] * _reach(reach, u, v, w, w)
            others += factor[1, 3 - im - jm] * _reach(reach, u, v, x, x)
            four = factor[2, 4 - ik - im - jk - jm] * _reach(reach, u, v, w, x)
            gram[a, b] = gram[b, a] = s2 * (twos + 2 * s2 * (threes + others + 2 * s2 * four))


@subroutine
def _reach(reach: np.ndarray, u: int, v: int, w: int, x: int) -> float:
    """For the stages u <= v and w <= x. No row of G spans three."""
    low, high = u if u < w else w, v if v > x else x
    is_between = (low < u) & (u < high) | (low < v) & (v < high)
    is_between |= (low < w) & (w < high) | (low < x) & (x < high)
    return 0.0 if is_between else reach[low, high]


@cache
def stage_bits(width: int) -> np.ndarray:
    bits: np.ndarray = np.arange(1 << width)[:, None] >> np.arange(width) & 1
    return bits


@cache
def _weight(width: int) -> np.ndarray:
    weight: np.ndarray = stage_bits(width).sum(axis=1)
    return weight


@cache
def _walsh(width: int) -> np.ndarray:
    signs: np.ndarray = 1.0 - 2 * (stage_bits(width) @ stage_bits(width).T & 1)
    return signs


def _norm(tables: Tables) -> float:
    return math.sqrt(sum(np.vdot(table, table) for table in tables.values()))
