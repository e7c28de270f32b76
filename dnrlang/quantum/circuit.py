"""One round's circuit, and what may sample it."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations
from typing import Any, NamedTuple

# A code is kept in a signed 64-bit integer.
MAX_QUBITS = 63


class Gate(NamedTuple):
    name: str  # "ry", "rx" or "rzz", as in Qiskit
    angle_rad: float
    qubits: tuple[int, ...]


@dataclass(frozen=True)
class Circuit:
    """The warm start around the code `reference`, then exp(-i μ (YZ + ZY)) on each pair.

    `angles_rad` holds μ for the pairs (0, 1), (0, 2), ..., (1, 2), ..., in the order in which
    they act. Qubit 0 is the least significant bit of a code.
    """

    qubits: int
    reference: int
    warm_angle_rad: float
    angles_rad: Sequence[float]

    @property
    def preparation_rad(self) -> list[float]:
        """Each qubit's Ry angle. X Ry(2φ) on |0> is Ry(π - 2φ), so the X costs no gate."""
        twice = 2 * self.warm_angle_rad
        return [math.pi - twice if self.reference >> q & 1 else twice for q in range(self.qubits)]

    def pairs(self) -> Iterator[tuple[int, int, float]]:
        """Yield the pair gates that do anything."""
        for (i, j), angle in zip(combinations(range(self.qubits), 2), self.angles_rad):
            if angle:
                yield i, j, angle

    def gates(self) -> Iterator[Gate]:
        """Yield gates that Aer and IonQ both run as they are, with two ZZ for each pair."""
        for qubit, angle in enumerate(self.preparation_rad):
            yield Gate("ry", angle, (qubit,))
        for i, j, angle in self.pairs():
            for turned in (i, j):
                yield Gate("rx", math.pi / 2, (turned,))
                yield Gate("rzz", 2 * angle, (i, j))
                yield Gate("rx", -math.pi / 2, (turned,))

    def gate_counts(self) -> GateCounts:
        return GateCounts.of(self.qubits, sum(1 for _ in self.pairs()))

    def to_qiskit(self) -> Any:
        """Return it as a measured `QuantumCircuit`. Transpiling that would double the ZZ gates."""
        from qiskit import QuantumCircuit

        built = QuantumCircuit(self.qubits, self.qubits)
        for name, angle_rad, qubits in self.gates():
            getattr(built, name)(angle_rad, *qubits)
        built.measure(range(self.qubits), range(self.qubits))
        return built

    def to_qasm(self) -> str:
        from qiskit import qasm2

        # `rzz` is not in the standard header, so strict readers need it spelt out.
        definition = "gate zz(theta) a,b { cx a,b; u1(theta) b; cx a,b; }\nqreg"
        text: str = qasm2.dumps(self.to_qiskit())
        return text.replace("rzz(", "zz(").replace("qreg", definition, 1) + "\n"


@dataclass(frozen=True)
class LeanCircuit(Circuit):
    """The lean ansatz: qubit j stands at the angle φ + μ_j + Σ μ_ij e_i from its reference bit.

    `angles_rad` holds μ_ij for the pairs i < j, most of them 0, and `single_angles_rad` holds μ_j.
    e_i is cot φ if qubit i differs from the reference, and else -tan φ. That is
    (cos 2φ ∓ Z_i) / sin 2φ, so a pair is one Y_j Z_i rotation, and a constant for j's Ry.
    """

    single_angles_rad: Sequence[float]

    @property
    def preparation_rad(self) -> list[float]:
        angles = [self.warm_angle_rad + single for single in self.single_angles_rad]
        for _, j, angle in self.pairs():
            angles[j] += angle / math.tan(2 * self.warm_angle_rad)
        return [math.pi - 2 * a if self.reference >> q & 1 else 2 * a for q, a in enumerate(angles)]

    @cached_property
    def controls(self) -> list[list[tuple[int, float]]]:
        """For each qubit, earlier ones and their Ry angles: added on a 0, subtracted on a 1."""
        controls: list[list[tuple[int, float]]] = [[] for _ in range(self.qubits)]
        for i, j, angle in self.pairs():
            sign = 1 if (self.reference >> i ^ self.reference >> j) & 1 else -1
            controls[j].append((i, sign * 2 * angle / math.sin(2 * self.warm_angle_rad)))
        return controls

    def gates(self) -> Iterator[Gate]:
        """Yield one ZZ for each pair. Those that turn the same qubit share their two Rx."""
        for qubit, angle in enumerate(self.preparation_rad):
            yield Gate("ry", angle, (qubit,))
        for turned, controls in enumerate(self.controls):
            if controls:
                yield Gate("rx", math.pi / 2, (turned,))
                yield from (Gate("rzz", angle, (control, turned)) for control, angle in controls)
                yield Gate("rx", -math.pi / 2, (turned,))

    def gate_counts(self) -> GateCounts:
        turned = sum(map(bool, self.controls))
        return GateCounts(self.qubits + 2 * turned, sum(map(len, self.controls)))


@dataclass(frozen=True)
class GateCircuit(Circuit):
    """Any other circuit, gate by gate, with the warm start that it was made for."""

    listed: Sequence[Gate]

    def gates(self) -> Iterator[Gate]:
        return iter(self.listed)

    def gate_counts(self) -> GateCounts:
        two_qubit = sum(len(gate.qubits) == 2 for gate in self.listed)
        return GateCounts(len(self.listed) - two_qubit, two_qubit)


class GateCounts(NamedTuple):
    one_qubit: int
    two_qubit: int

    @classmethod
    def of(cls, qubits: int, pairs: int) -> GateCounts:
        return cls(qubits + 4 * pairs, 2 * pairs)

    @classmethod
    def most_of_lean(cls, qubits: int, gates: int) -> GateCounts:
        pairs = min(gates, math.comb(qubits, 2))
        return cls(qubits + 2 * min(pairs, max(0, qubits - 1)), pairs)


class Shots(dict[int, int]):
    """How often each code was measured, from a simulator that knows how approximate it was."""

    discarded_weight = 0.0


# Takes the circuit, the number of shots and a seed; returns counts by code, or by bit string.
Sampler = Callable[[Circuit, int, int], Mapping[int, int] | Mapping[str, int]]
