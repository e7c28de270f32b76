"""Any circuit on a plain state vector. The gates on one pair act as one, and qubits join late."""

import numpy as np

from dnrlang.internals.jit import kernel
from dnrlang.quantum.circuit import Circuit

_AXES = {"rx": np.array([[0, 1], [1, 0]]), "ry": np.array([[0, -1j], [1j, 0]])}
_ZZ = np.array([1, -1, -1, 1])


def sample_general(circuit: Circuit, shots: int, generator: np.random.Generator) -> np.ndarray:
    state, joined = np.zeros(1 << max(2, circuit.qubits), np.complex64), 0
    state[0] = 1
    for (low, high), matrix in _blocks(circuit):
        joined = max(joined, high)  # all above it are still 0
        _apply(state[: 2 << joined], matrix.astype(np.complex64), 1 << low, 1 << high)
    cumulative = np.cumsum(state.real**2 + state.imag**2, dtype=float)
    drawn: np.ndarray = generator.random(shots) * cumulative[-1]
    return np.searchsorted(cumulative, drawn, side="right")


def _blocks(circuit: Circuit) -> list[tuple[tuple[int, ...], np.ndarray]]:
    """Return each pair, the lower qubit first, with its matrix."""
    waiting = [np.eye(2) for _ in range(max(2, circuit.qubits))]  # each qubit's own gates
    blocks: list[tuple[tuple[int, ...], np.ndarray]] = []
    last: dict[int, int] = {}  # each qubit's latest block

    def add(pair: tuple[int, ...], phases: np.ndarray) -> None:
        low, high = pair
        both = np.multiply.outer(waiting[high], waiting[low]).transpose(0, 2, 1, 3).reshape(4, 4)
        if last.get(low, -1) != last.get(high):
            last[low] = last[high] = len(blocks)
            blocks.append((pair, np.eye(4)))
        blocks[last[low]] = pair, phases[:, None] * both @ blocks[last[low]][1]
        waiting[low] = waiting[high] = np.eye(2)

    for name, angle_rad, qubits in circuit.gates():
        if name == "rzz":
            add(tuple(sorted(qubits)), np.exp(-0.5j * angle_rad * _ZZ))
        else:
            turn = np.cos(angle_rad / 2) * np.eye(2) - 1j * np.sin(angle_rad / 2) * _AXES[name]
            waiting[qubits[0]] = turn @ waiting[qubits[0]]
    # No later gate meets a qubit, so its last ones can join its last block.
    for qubit in range(len(waiting)):
        if qubit not in last:
            add((qubit - 1, qubit) if qubit else (0, 1), np.ones(4))
        (low, _), matrix = blocks[last[qubit]]
        factors = (np.eye(2), waiting[qubit]) if qubit == low else (waiting[qubit], np.eye(2))
        blocks[last[qubit]] = blocks[last[qubit]][0], np.kron(*factors) @ matrix
        waiting[qubit] = np.eye(2)
    return blocks


@kernel
def _apply(state: np.ndarray, matrix: np.ndarray, low: int, high: int) -> None:
    m00, m01, m02, m03, m10, m11, m12, m13, m20, m21, m22, m23, m30, m31, m32, m33 = matrix.ravel()
    for top in range(0, len(state), 2 * high):
        for start in range(top, top + high, 2 * low):
            first, second = state[start : start + low], state[start + low :]
            third, fourth = state[start + high :], state[start + high + low :]
            for k in range(low):
                a, b, c, d = first[k], second[k], third[k], fourth[k]
                first[k] = m00 * a + m01 * b + m02 * c + m03 * d
                second[k] = m10 * a + m11 * b + m12 * c + m13 * d
                third[k] = m20 * a + m21 * b + m22 * c + m23 * d
                fourth[k] = m30 * a + m31 * b + m32 * c + m33 * d
