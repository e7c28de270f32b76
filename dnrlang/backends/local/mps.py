"""The state as a real matrix product, for registers that a vector cannot hold.

Each qubit joins at the left end and is carried to the right, meeting every earlier one on the
way. Small angles keep the bonds small.
"""

import numpy as np

from dnrlang.backends.local.rotations import Rotations
from dnrlang.internals.jit import kernel

# The weight that one split may discard, even where the bond has room.
CUTOFF = 1e-8
_SHOTS_AT_ONCE = 1 << 15


class MatrixProductState:
    def __init__(self, rotations: Rotations, max_bond: int, cutoff: float = CUTOFF) -> None:
        sites, self.discarded_weight = _evolve(*rotations, max_bond, cutoff)
        hadamard = np.array([[1, 1], [1, -1]]) / np.sqrt(2)
        # Left × bit × right, in the Z basis. All but the last are left-orthonormal.
        self.sites: list[np.ndarray] = [hadamard @ site for site in sites]

    def sample(self, shots: int, generator: np.random.Generator) -> np.ndarray:
        codes = np.zeros(shots, dtype=np.int64)
        for start in range(0, shots, _SHOTS_AT_ONCE):
            part = codes[start : start + _SHOTS_AT_ONCE]
            right = np.ones((1, len(part)))
            for qubit, site in reversed(list(enumerate(self.sites))):
                both = (site.reshape(-1, len(right)) @ right).reshape(len(site), 2, -1)
                zero, one = np.einsum("lbs,lbs->bs", both, both)
                bits = generator.random(len(part)) * (zero + one) < one
                right = np.where(bits, both[:, 1], both[:, 0])
                part |= bits.astype(np.int64) << qubit
        return codes


@kernel
def _evolve(
    amplitudes: np.ndarray,
    angles_rad: np.ndarray,
    crossed: np.ndarray,
    max_bond: int,
    cutoff: float,
) -> tuple[list[np.ndarray], float]:
    sites = [amplitudes[0].copy().reshape(1, 2, 1)]
    discarded = 0.0
    for j in range(1, len(amplitudes)):
        # A split only discards the least possible if all to its right is orthonormal.
        for i in range(j - 1, 0, -1):
            left, _, right = sites[i].shape
            q, r = np.linalg.qr(sites[i].reshape(left, 2 * right).T)
            sites[i] = np.ascontiguousarray(q.T).reshape(-1, 2, right)
            sites[i - 1] = np.dot(sites[i - 1].reshape(-1, left), r.T).reshape(-1, 2, len(r))
        carried = amplitudes[j].copy().reshape(1, 2, 1)
        for i in range(j):
            left, bond, right = len(carried), len(sites[i]), sites[i].shape[2]
            pair = np.dot(carried.reshape(-1, bond), sites[i].reshape(bond, -1))
            _rotate_and_swap(pair.reshape(left, 2, 2, right), angles_rad[j, i], crossed[j, i])
            weights, vectors = np.linalg.eigh(np.dot(pair, pair.T))
            dropped, lost = 0, 0.0
            while len(weights) - dropped > max_bond or lost + weights[dropped] < cutoff:
                lost += max(weights[dropped], 0.0)
                dropped += 1
            kept = np.ascontiguousarray(vectors[:, dropped:])
            sites[i] = kept.reshape(left, 2, -1)
            carried = (np.dot(kept.T, pair) / np.sqrt(1 - lost)).reshape(-1, 2, right)
            discarded += lost
        sites.append(carried)
    return sites, discarded


@kernel
def _rotate_and_swap(pair: np.ndarray, angle_rad: float, crossed: bool) -> None:
    """Turn left × j × i × right into left × i × j × right, with the gate applied."""
    cos, sin, i = np.cos(angle_rad), np.sin(angle_rad), int(crossed)
    for a in range(pair.shape[0]):
        for b in range(pair.shape[3]):
            x, y = pair[a, 0, i, b], pair[a, 1, 1 - i, b]
            pair[a, 0, i, b], pair[a, 1, 1 - i, b] = cos * x + sin * y, cos * y - sin * x
            pair[a, 0, 1, b], pair[a, 1, 0, b] = pair[a, 1, 0, b], pair[a, 0, 1, b]
