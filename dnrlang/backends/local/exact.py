"""The exact state vector, in single precision.

The *low* qubits number the floats of a *block*, which fits the cache, and the *high* ones number
the blocks. A gate between two high qubits commutes with every later gate on a low one, so those
gates can wait until the low qubits are measured. Each high qubit then only makes two blocks of one,
which goes depth first and writes the vector to memory once. The gates that waited act only on the
few slices of it that were drawn. Measuring takes a Walsh-Hadamard transform back to the Z basis.
"""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from dnrlang.backends.local.rotations import Rotations
from dnrlang.backends.local.simd import (
    LANE_BITS,
    LANES,
    add,
    flip,
    lane_gate,
    load,
    multiply,
    splat,
    store,
    subtract,
    turned,
)
from dnrlang.internals.jit import bare_kernel, subroutine

_LOW_BITS = 14
_CHUNK_BITS = 11  # two chunks of floats fit the first-level cache
# Threads share out the blocks that the first high qubits make, if each has enough qubits to come.
_MOST_SHARING_QUBITS, _LEAST_QUBITS_TO_COME = 4, 4
# For each lane's qubit: -1 in the lanes where it is 1.
_LANE_SIGNS = np.array(
    [(-1) ** (lane >> i) for i in range(LANE_BITS) for lane in range(LANES)], np.float32
)


class _Gates(NamedTuple):
    amplitudes: np.ndarray
    cos: np.ndarray
    sin: np.ndarray
    crossed: np.ndarray
    # For each qubit, and each gate with a lane's qubit: the factors of both halves, lane by
    # lane. `_lane_columns` fills them in.
    lane_factors: np.ndarray


class ExactSimulator:
    """The result does not depend on the number of threads."""

    def __init__(self, threads: int = 1) -> None:
        self._threads = threads
        self._pool = ThreadPoolExecutor(max(1, threads - 1))
        self._buffer = np.empty(0, dtype=np.float32)

    def sample(
        self, rotations: Rotations, shots: int, generator: np.random.Generator
    ) -> np.ndarray:
        gates = _gates_of(rotations)
        state, weights = self._evolve(gates)
        below = np.cumsum(weights.sum(axis=0), dtype=float)
        chances = np.sort(generator.random(shots)) * below[-1]
        codes: np.ndarray = np.searchsorted(below[:-1], chances, side="right")
        if len(state) > len(below):
            starts = np.flatnonzero(np.diff(codes, prepend=-1, append=-1))
            tiles = -(-(len(starts) - 1) // LANES)
            drawing = starts, generator.random(shots), codes
            self._split(_measure_high, tiles, len(weights), state, gates, *drawing)
        return codes

    def probabilities(self, rotations: Rotations) -> np.ndarray:
        gates = _gates_of(rotations)
        state, weights = self._evolve(gates)
        squares = np.empty((len(state) // weights.shape[1], weights.shape[1]))
        tile = np.empty(len(squares) * LANES, np.float32)
        for lows in np.arange(weights.shape[1]).reshape(-1, LANES):
            _finish_tile(state, gates, lows, tile)
            squares[:, lows] = np.square(tile.reshape(-1, LANES), dtype=float)
        probabilities: np.ndarray = squares.ravel()[: 1 << len(rotations.amplitudes)] / len(state)
        return probabilities

    def _evolve(self, gates: _Gates) -> tuple[np.ndarray, np.ndarray]:
        """Return the state, with the low qubits in the Z basis, and their outcomes' weights.

        The weights have a row for each share of the work.
        """
        qubits = len(gates.amplitudes)
        if len(self._buffer) < 1 << qubits:
            self._buffer = _aligned(1 << qubits)
        state, low = self._buffer[: 1 << qubits], min(qubits, _LOW_BITS)
        sharing = min(max(qubits - low - _LEAST_QUBITS_TO_COME, 0), _MOST_SHARING_QUBITS)
        joined, weights = low + sharing, _aligned(1 << (low + sharing)).reshape(1 << sharing, -1)
        _lane_columns(state, *gates)
        _columns(0, 1, state, gates, LANE_BITS, joined, weights[:0])
        self._split(_columns, len(weights), len(weights), state, gates, joined, qubits, weights)
        return state, weights

    def _split(self, work: Callable[..., None], items: int, shares: int, *arguments: Any) -> None:
        parts = min(self._threads, shares)
        own, *others = pairwise(items * part // parts for part in range(parts + 1))
        futures = [self._pool.submit(work, *share, *arguments) for share in others]
        work(*own, *arguments)
        for future in futures:
            future.result()


def _gates_of(rotations: Rotations) -> _Gates:
    amplitudes, angles_rad, crossed = rotations
    # Idle qubits in |0> are added until the state fills two vectors.
    if (extra := LANE_BITS + 1 - len(amplitudes)) > 0:
        amplitudes = np.vstack([amplitudes, np.full((extra, 2), np.sqrt(0.5))])
        angles_rad, crossed = np.pad(angles_rad, (0, extra)), np.pad(crossed, (0, extra))
    factors = np.empty((len(amplitudes), 4 * LANE_BITS * LANES), np.float32)
    return _Gates(amplitudes, np.cos(angles_rad), np.sin(angles_rad), crossed, factors)


def _aligned(size: int) -> np.ndarray:
    room = np.empty(size + LANES, np.float32)
    return room[-room.ctypes.data // 4 % LANES :][:size]


@bare_kernel
def _lane_columns(
    state: np.ndarray,
    amplitudes: np.ndarray,
    cos: np.ndarray,
    sin: np.ndarray,
    crossed: np.ndarray,
    factors: np.ndarray,
) -> None:
    """Let the lanes' own qubits join and meet, and work out their factors with the others."""
    for j in range(LANE_BITS, len(amplitudes)):
        for i in range(LANE_BITS):
            c, s, is_crossed = cos[j, i], sin[j, i], crossed[j, i]
            for lane in range(LANES):
                turns, at = (lane >> i & 1) == is_crossed, 4 * i * LANES + lane
                factors[j, at] = c if turns else 1.0
                factors[j, at + LANES] = s if turns else 0.0
                factors[j, at + 2 * LANES] = 1.0 if turns else c
                factors[j, at + 3 * LANES] = 0.0 if turns else -s
    state[0] = 1
    for j in range(LANE_BITS):
        half = 1 << j
        for k in range(half):
            state[k], state[half + k] = state[k] * amplitudes[j, 0], state[k] * amplitudes[j, 1]
        for i in range(j):
            for k in range(half):
                if (k >> i & 1) == crossed[j, i]:
                    x, y = state[k], state[half + (k ^ 1 << i)]
                    state[k] = cos[j, i] * x + sin[j, i] * y
                    state[half + (k ^ 1 << i)] = cos[j, i] * y - sin[j, i] * x


@bare_kernel
def _columns(
    first: int,
    last: int,
    state: np.ndarray,
    gates: _Gates,
    joined: int,
    qubits: int,
    weights: np.ndarray,
) -> None:
    """Let more qubits join some blocks, depth first, and weigh the low qubits' outcomes, if
    `weights` has rows for them.
    """
    size = weights.shape[1]
    leaves = (1 << qubits) // (size if size > 1 << joined else 1 << joined)
    for root in range(first, last):
        for leaf in range(leaves):
            start = root * size
            for j in range(joined, qubits):
                to_come = qubits - 1 - j
                if leaf & ((2 << to_come) - 1) == 0:
                    _join(state, start, j, gates)
                start += (leaf >> to_come & 1) << j
            if len(weights):
                _transform_and_weigh(state, start, weights[root], leaf == 0)


@subroutine
def _join(state: np.ndarray, start: int, j: int, gates: _Gates) -> None:
    """Let qubit j join one block, which makes two of it, and meet the qubits within."""
    cos, sin, crossed = gates.cos[j], gates.sin[j], gates.crossed[j]
    half, block_bits, chunk_bits = 1 << j, min(j, _LOW_BITS), min(j, _CHUNK_BITS)
    factors = gates.lane_factors[j]

    zero, one = splat(gates.amplitudes[j, 0]), splat(gates.amplitudes[j, 1])
    for chunk in range(start, start + (1 << block_bits), 1 << chunk_bits):
        for k in range(chunk, chunk + (1 << chunk_bits), LANES):
            old = load(state, k)
            x, y = multiply(old, zero), multiply(old, one)
            x, y = lane_gate(x, y, factors, 0)
            x, y = lane_gate(x, y, factors, 1)
            x, y = lane_gate(x, y, factors, 2)
            x, y = lane_gate(x, y, factors, 3)
            store(state, k, x)
            store(state, half + k, y)
        _rotate(state, chunk, half, LANES, LANE_BITS, chunk_bits, cos, sin, crossed)
    _rotate(state, start, half, 1 << chunk_bits, chunk_bits, block_bits, cos, sin, crossed)


@subroutine
def _rotate(
    data: np.ndarray,
    start: int,
    half: int,
    stride: int,
    first: int,
    last: int,
    cos: np.ndarray,
    sin: np.ndarray,
    crossed: np.ndarray,
) -> None:
    """Apply the gates `first` to `last`, two at a time. Qubit `first` has the given stride."""
    end = start + (stride << (last - first))
    for i in range(first, last, 2):
        c, s = splat(cos[i]), splat(sin[i])
        # Offsets of this qubit's 0 and 1, which a crossed gate swaps.
        p0 = stride * crossed[i]
        p1 = stride - p0
        if i + 1 == last:
            for k in range(start, start + stride, LANES):
                x, y = turned(load(data, k + p0), load(data, half + k + p1), c, s)
                store(data, k + p0, x)
                store(data, half + k + p1, y)
            return
        next_c, next_s = splat(cos[i + 1]), splat(sin[i + 1])
        q0 = 2 * stride * crossed[i + 1]
        q1 = 2 * stride - q0
        for group in range(start, end, 4 * stride):
            for k in range(group, group + stride, LANES):
                m = half + k
                x00, y10 = turned(load(data, k + p0 + q0), load(data, m + p1 + q0), c, s)
                x01, y11 = turned(load(data, k + p0 + q1), load(data, m + p1 + q1), c, s)
                x00, y01 = turned(x00, load(data, m + p0 + q1), next_c, next_s)
                x10, y11 = turned(load(data, k + p1 + q0), y11, next_c, next_s)
                store(data, k + p0 + q0, x00)
                store(data, k + p0 + q1, x01)
                store(data, k + p1 + q0, x10)
                store(data, m + p1 + q0, y10)
                store(data, m + p0 + q1, y01)
                store(data, m + p1 + q1, y11)
        stride *= 4


@subroutine
def _transform_and_weigh(state: np.ndarray, at: int, weights: np.ndarray, is_first: bool) -> None:
    size = len(weights)
    chunk = min(size, 2 << _CHUNK_BITS)
    _hadamard(state, at, size, chunk)
    for start in range(0, size, chunk):
        _hadamard(state, at + start, chunk, LANES)
        for k in range(start, start + chunk, LANES):
            if is_first:
                store(weights, k, splat(0))
            x = load(state, at + k)
            x = add(flip(x, 0), multiply(x, load(_LANE_SIGNS, 0)))
            x = add(flip(x, 1), multiply(x, load(_LANE_SIGNS, 16)))
            x = add(flip(x, 2), multiply(x, load(_LANE_SIGNS, 32)))
            x = add(flip(x, 3), multiply(x, load(_LANE_SIGNS, 48)))
            store(state, at + k, x)
            store(weights, k, add(load(weights, k), multiply(x, x)))


@subroutine
def _hadamard(data: np.ndarray, start: int, size: int, stride: int) -> None:
    """Transform the qubits whose stride is `stride` or more, two at a time."""
    while 4 * stride <= size:
        for group in range(start, start + size, 4 * stride):
            for k in range(group, group + stride, LANES):
                a, b = load(data, k), load(data, k + stride)
                c, d = load(data, k + 2 * stride), load(data, k + 3 * stride)
                a, b, c, d = add(a, b), subtract(a, b), add(c, d), subtract(c, d)
                store(data, k, add(a, c))
                store(data, k + stride, add(b, d))
                store(data, k + 2 * stride, subtract(a, c))
                store(data, k + 3 * stride, subtract(b, d))
        stride *= 4
    for k in range(start, start + size - stride, LANES):  # an odd one out
        a, b = load(data, k), load(data, k + stride)
        store(data, k, add(a, b))
        store(data, k + stride, subtract(a, b))


@subroutine
def _finish_slices(state: np.ndarray, gates: _Gates, lows: np.ndarray, tile: np.ndarray) -> None:
    """Fill each lane with the high qubits' state, in the Z basis, for one outcome of the low."""
    for block in range(len(tile) // LANES):
        for lane in range(LANES):
            tile[block * LANES + lane] = state[(block << _LOW_BITS) + lows[lane]]
    for j in range(_LOW_BITS + 1, len(gates.amplitudes)):
        cos, sin, crossed = gates.cos[j], gates.sin[j], gates.crossed[j]
        half = LANES << (j - _LOW_BITS)
        for start in range(0, len(tile), 2 * half):
            _rotate(tile, start, half, LANES, _LOW_BITS, j, cos, sin, crossed)
    _hadamard(tile, 0, len(tile), LANES)


@bare_kernel
def _finish_tile(state: np.ndarray, gates: _Gates, lows: np.ndarray, tile: np.ndarray) -> None:
    _finish_slices(state, gates, lows, tile)


def _measure_high(
    first: int,
    last: int,
    state: np.ndarray,
    gates: _Gates,
    starts: np.ndarray,
    chances: np.ndarray,
    codes: np.ndarray,
) -> None:
    """Add the high qubits to some `codes`, whose runs of equals begin at `starts`."""
    runs = np.minimum(np.arange(first * LANES, last * LANES + 1), len(starts) - 1)
    lows = codes[starts[np.minimum(runs[:-1], runs[-1] - 1)]]
    heap = _aligned(2 * (len(state) >> _LOW_BITS) * LANES)
    _draw_high(state, gates, starts[runs], lows, chances, heap, codes)


@bare_kernel
def _draw_high(
    state: np.ndarray,
    gates: _Gates,
    starts: np.ndarray,
    lows: np.ndarray,
    chances: np.ndarray,
    heap: np.ndarray,
    codes: np.ndarray,
) -> None:
    """Each lane of `heap` is a heap of weights: node n holds the sum of nodes 2n and 2n + 1."""
    blocks = len(state) >> _LOW_BITS
    for run in range(0, len(lows), LANES):
        _finish_slices(state, gates, lows[run:], heap[blocks * LANES :])
        for k in range(blocks * LANES, len(heap), LANES):
            store(heap, k, multiply(load(heap, k), load(heap, k)))
        for k in range((blocks - 1) * LANES, 0, -LANES):
            store(heap, k, add(load(heap, 2 * k), load(heap, 2 * k + LANES)))
        for lane in range(LANES):
            for shot in range(starts[run + lane], starts[run + lane + 1]):
                node, rest = 1, chances[shot] * heap[LANES + lane]
                while node < blocks:
                    left = heap[2 * node * LANES + lane]
                    goes_right = rest >= left
                    node, rest = 2 * node + goes_right, rest - left * goes_right
                codes[shot] += (node - blocks) << _LOW_BITS
