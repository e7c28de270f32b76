"""The exact state vector, in single precision.

The vector doubles as each qubit joins. A column's gates then take two passes over memory: those
on the low qubits act within blocks that fit the cache, and those on the high qubits within tiles
gathered across the blocks. Measuring needs a Walsh-Hadamard transform back to the Z basis: the
high qubits get theirs in the last pass, and the low ones only where a shot leads.
"""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise
from typing import Any

import numpy as np

from dnrlang.backends.rotations import Rotations
from dnrlang.backends.simd import (
    LANE_BITS,
    LANES,
    add,
    flip,
    load,
    multiply,
    splat,
    store,
    subtract,
    total,
)
from dnrlang.jit import kernel

_BLOCK_BITS = 15  # two blocks of floats fit the second-level cache
_CHUNK_BITS = 11  # and two chunks the first
_TILE_FLOATS = 1 << 17
_LEAST_FLOATS_FOR_THREADS = 1 << 20
# Numba compiles a kernel anew for each constant that it is called with, unless that is cast.
_runtime: Any = np.int64


class ExactSimulator:
    """The result does not depend on the number of threads."""

    def __init__(self, threads: int = 1) -> None:
        self._threads = threads
        self._pool = ThreadPoolExecutor(max(1, threads - 1))
        self._buffer = np.empty(0, dtype=np.float32)

    def sample(
        self, rotations: Rotations, shots: int, generator: np.random.Generator
    ) -> np.ndarray:
        state, weights = self._evolve(rotations)
        counts = generator.multinomial(shots, weights / weights.sum())
        blocks = np.flatnonzero(counts)
        starts = np.append(0, np.cumsum(counts[blocks]))
        chances, codes = generator.random(shots), np.empty(shots, dtype=np.int64)
        size = len(state) // len(weights)
        _measure(state, size, blocks, starts, chances, codes)
        return codes

    def probabilities(self, rotations: Rotations) -> np.ndarray:
        state, weights = self._evolve(rotations)
        half = 1
        while half < len(state) // len(weights):
            pairs = state.reshape(-1, 2, half)
            pairs[:, 0], pairs[:, 1] = pairs[:, 0] + pairs[:, 1], pairs[:, 0] - pairs[:, 1]
            half *= 2
        squares = np.square(state[: 1 << len(rotations.amplitudes)], dtype=float)
        probabilities: np.ndarray = squares / len(state)
        return probabilities

    def _evolve(self, rotations: Rotations) -> tuple[np.ndarray, np.ndarray]:
        """Return the state, with the high qubits in the Z basis, and the weight of each block."""
        amplitudes, angles_rad, crossed = _padded(rotations)
        qubits = len(amplitudes)
        gates = np.cos(angles_rad), np.sin(angles_rad), crossed
        state = self._aligned(1 << qubits)
        _first_columns(state, amplitudes, *gates, min(qubits, _BLOCK_BITS + 1))
        if qubits <= _BLOCK_BITS + 1:
            return state, np.ones(1)
        for j in range(_BLOCK_BITS + 1, qubits):
            column = [part[j] for part in gates]
            blocks = 1 << (j - _BLOCK_BITS)
            self._split(_low_gates, blocks, 2 << j, state, j, amplitudes[j], *column)
            width = min(max(2 * LANES, _TILE_FLOATS // blocks // 2), 1 << 11)
            tiles = (1 << _BLOCK_BITS) // width
            weights = np.zeros((tiles, 2 * blocks if j == qubits - 1 else 0), dtype=np.float32)
            self._split(_high_gates, tiles, 2 << j, state, j, width, weights, *column)
        return state, weights.sum(axis=0, dtype=float)

    def _aligned(self, size: int) -> np.ndarray:
        if len(self._buffer) < size + LANES:
            self._buffer = np.empty(size + LANES, dtype=np.float32)
        return self._buffer[-self._buffer.ctypes.data // 4 % LANES :][:size]

    def _split(self, work: Callable[..., None], items: int, floats: int, *arguments: Any) -> None:
        parts = self._threads if floats >= _LEAST_FLOATS_FOR_THREADS else 1
        own, *others = pairwise(items * part // parts for part in range(parts + 1))
        futures = [self._pool.submit(work, *share, *arguments) for share in others]
        work(*own, *arguments)
        for future in futures:
            future.result()


def _padded(rotations: Rotations) -> Rotations:
    """Add idle qubits in |0> until the state fills two vectors."""
    extra = LANE_BITS + 1 - len(rotations.amplitudes)
    if extra <= 0:
        return rotations
    amplitudes = np.vstack([rotations.amplitudes, np.full((extra, 2), np.sqrt(0.5))])
    return Rotations(amplitudes, *(np.pad(part, (0, extra)) for part in rotations[1:]))


@kernel
def _first_columns(
    state: np.ndarray,
    amplitudes: np.ndarray,
    cos: np.ndarray,
    sin: np.ndarray,
    crossed: np.ndarray,
    count: int,
) -> None:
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
    for j in range(LANE_BITS, count):
        _low_gates(_runtime(0), _runtime(1), state, j, amplitudes[j], cos[j], sin[j], crossed[j])


@kernel
def _low_gates(
    first: int,
    last: int,
    state: np.ndarray,
    j: int,
    amplitude: np.ndarray,
    cos: np.ndarray,
    sin: np.ndarray,
    crossed: np.ndarray,
) -> None:
    """Let qubit j join some blocks, and meet the qubits within them."""
    half, block_bits, chunk_bits = 1 << j, min(j, _BLOCK_BITS), min(j, _CHUNK_BITS)
    # For each gate on a lane's qubit: the factors of both halves, lane by lane.
    factors = np.zeros(4 * LANE_BITS * LANES, np.float32)
    for i in range(LANE_BITS):
        for lane in range(LANES):
            turns = (lane >> i & 1) == crossed[i]
            at = 4 * i * LANES + lane
            factors[at] = cos[i] if turns else 1.0
            factors[at + LANES] = sin[i] if turns else 0.0
            factors[at + 2 * LANES] = 1.0 if turns else cos[i]
            factors[at + 3 * LANES] = 0.0 if turns else -sin[i]

    def lane_gate(x: Any, y: Any, x_flipped: Any, y_flipped: Any, at: int) -> Any:
        return (
            add(multiply(x, load(factors, at)), multiply(y_flipped, load(factors, at + 16))),
            add(multiply(y, load(factors, at + 32)), multiply(x_flipped, load(factors, at + 48))),
        )

    lanes, lane_bits = _runtime(LANES), _runtime(LANE_BITS)
    zero, one = splat(amplitude[0]), splat(amplitude[1])
    for block in range(first << block_bits, last << block_bits, 1 << block_bits):
        for chunk in range(block, block + (1 << block_bits), 1 << chunk_bits):
            for k in range(chunk, chunk + (1 << chunk_bits), LANES):
                old = load(state, k)
                x, y = multiply(old, zero), multiply(old, one)
                x, y = lane_gate(x, y, flip(x, 0), flip(y, 0), 0)
                x, y = lane_gate(x, y, flip(x, 1), flip(y, 1), 64)
                x, y = lane_gate(x, y, flip(x, 2), flip(y, 2), 128)
                x, y = lane_gate(x, y, flip(x, 3), flip(y, 3), 192)
                store(state, k, x)
                store(state, half + k, y)
            _rotate(state, chunk, half, lanes, lane_bits, chunk_bits, cos, sin, crossed)
        _rotate(state, block, half, 1 << chunk_bits, chunk_bits, block_bits, cos, sin, crossed)


@kernel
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

    def turned(x: Any, y: Any, c: Any, s: Any) -> Any:
        return add(multiply(c, x), multiply(s, y)), subtract(multiply(c, y), multiply(s, x))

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


@kernel
def _high_gates(
    first: int,
    last: int,
    state: np.ndarray,
    j: int,
    width: int,
    weights: np.ndarray,
    cos: np.ndarray,
    sin: np.ndarray,
    crossed: np.ndarray,
) -> None:
    """Let qubit j meet the qubits that number the blocks, in some tiles.

    If `weights` has columns, this is the last qubit: transform those qubits, and weigh the blocks.
    """
    blocks = 2 << (j - _BLOCK_BITS)
    size = blocks * width
    room = np.empty(size + LANES, np.float32)
    tile = room[-np.int64(room.ctypes.data) // 4 % LANES :]
    for index in range(first, last):
        for block in range(blocks):
            at = (block << _BLOCK_BITS) + index * width
            for k in range(0, width, LANES):
                store(tile, block * width + k, load(state, at + k))
        _rotate(tile, _runtime(0), size // 2, width, _runtime(_BLOCK_BITS), j, cos, sin, crossed)
        if weights.shape[1]:
            _hadamard(tile, size, width)
        for block in range(blocks):
            at, squares = (block << _BLOCK_BITS) + index * width, splat(0.0)
            for k in range(0, width, LANES):
                value = load(tile, block * width + k)
                squares = add(squares, multiply(value, value))
                store(state, at + k, value)
            if weights.shape[1]:
                weights[index, block] = total(squares)


@kernel
def _hadamard(data: np.ndarray, size: int, stride: int) -> None:
    """Transform the qubits whose stride is `stride` or more, two at a time."""
    while 4 * stride <= size:
        for group in range(0, size, 4 * stride):
            for k in range(group, group + stride, LANES):
                a, b = load(data, k), load(data, k + stride)
                c, d = load(data, k + 2 * stride), load(data, k + 3 * stride)
                a, b, c, d = add(a, b), subtract(a, b), add(c, d), subtract(c, d)
                store(data, k, add(a, c))
                store(data, k + stride, add(b, d))
                store(data, k + 2 * stride, subtract(a, c))
                store(data, k + 3 * stride, subtract(b, d))
        stride *= 4
    if stride < size:
        _butterfly(data, _runtime(0), stride)


@kernel
def _butterfly(data: np.ndarray, start: int, half: int) -> float:
    """Transform the top qubit of a stretch, and return the chance that it is measured as 0."""
    low = high = 0.0
    if half < LANES:
        for k in range(start, start + half):
            data[k], data[k + half] = data[k] + data[k + half], data[k] - data[k + half]
            low, high = low + np.float64(data[k]) ** 2, high + np.float64(data[k + half]) ** 2
    else:
        lows = highs = splat(0.0)
        for k in range(start, start + half, LANES):
            a, b = load(data, k), load(data, k + half)
            a, b = add(a, b), subtract(a, b)
            lows, highs = add(lows, multiply(a, a)), add(highs, multiply(b, b))
            store(data, k, a)
            store(data, k + half, b)
        low, high = total(lows), total(highs)
    return low / (low + high)


@kernel
def _measure(
    state: np.ndarray,
    size: int,
    blocks: np.ndarray,
    starts: np.ndarray,
    chances: np.ndarray,
    codes: np.ndarray,
) -> None:
    """Measure qubit after qubit, splitting a block's shots, and following only halves with any.

    Each shot has one uniform number, which is stretched back to [0, 1) after each split.
    """
    waiting = np.empty((64, 3), np.int64)
    for index in range(len(blocks)):
        start, length, count = blocks[index] * size, size, 0
        low, high = starts[index], starts[index + 1]
        while True:
            if length == 1:
                for shot in range(low, high):
                    codes[shot] = start
                if count == 0:
                    break
                count -= 1
                low = high
                start, length, high = waiting[count]
                continue
            length //= 2
            zero = _butterfly(state, start, length)
            middle = low
            for shot in range(low, high):
                chance = chances[shot]
                if chance < zero or zero == 1:
                    chances[shot] = chances[middle]
                    chances[middle] = chance / zero
                    middle += 1
                else:
                    chances[shot] = (chance - zero) / (1 - zero)
            if middle == low:
                start += length
            elif middle < high:
                waiting[count] = start + length, length, high
                count, high = count + 1, middle
