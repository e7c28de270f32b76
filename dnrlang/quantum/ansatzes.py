"""Every ansatz: what it reads, the most gates that it takes, and how it makes a round's circuit.

Planning imports this, so whatever needs Numba or Qiskit is imported inside `update`.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from typing import TYPE_CHECKING, ClassVar, Literal, NamedTuple

import numpy as np

from dnrlang.quantum.circuit import Circuit, GateCounts, LeanCircuit
from dnrlang.quantum.ideal import IdealState
from dnrlang.quantum.parts import CircuitPart
from dnrlang.schema.blocks import Qite

if TYPE_CHECKING:
    from dnrlang.quantum.surrogate import Surrogate

# What a simulator has to cope with.
Form = Literal["paper", "lean", "none"]

# With `step = auto`, the root sum of squares of a qubit's pair angles, averaged over the qubits;
# for the ideal state, the standard deviation of 2 Δτ f on the warm start.
_AUTO_ANGLE_RAD, _AUTO_SPREAD = 0.12, 1.5


class WarmStart(NamedTuple):
    qubits: int
    code: int
    angle_rad: float
    actions: np.ndarray  # the code, by stage


class Update(NamedTuple):
    circuit: Circuit
    step: float = 0.0
    residual: float = 0.0


class Ansatz(ABC):
    form: ClassVar[Form]
    title: ClassVar[str]
    reads: ClassVar[tuple[str, ...]]  # the keys of `qite` that it has a use for
    varies: ClassVar[bool] = False  # whether its gates depend on the surrogate

    def __init__(self, settings: Qite | CircuitPart) -> None:
        self.settings = settings

    @abstractmethod
    def most_gates(self, qubits: int) -> GateCounts: ...

    @abstractmethod
    def update(self, surrogate: Surrogate, start: WarmStart) -> Update: ...

    @property
    def text(self) -> str:
        step = self.settings.step
        return f"{self.title}, step {step if isinstance(step, str) else f'{step:g}'}"

    def _pruned(self, angles_rad: np.ndarray) -> tuple[float, ...]:
        is_kept = np.abs(angles_rad) > self.settings.prune_rad
        return tuple(np.where(is_kept, angles_rad, 0.0).tolist())


class Paper(Ansatz):
    form, title, reads = "paper", "the paper's ansatz", ("step", "ridge", "prune")

    def most_gates(self, qubits: int) -> GateCounts:
        return GateCounts.of(qubits, 0 if self.settings.step == 0 else math.comb(qubits, 2))

    def update(self, surrogate: Surrogate, start: WarmStart) -> Update:
        from dnrlang.quantum.paper_ansatz import velocity

        rates, residual = velocity(surrogate, start.actions, start.angle_rad, self.settings.ridge)
        step = self.settings.step
        if step == "auto":
            rate = float(np.sqrt(2 * (rates @ rates) / start.qubits))
            step = _AUTO_ANGLE_RAD / rate if rate > 1e-9 else 0.0
        return Update(Circuit(*start[:3], self._pruned(step * rates)), step, residual)

    @property
    def text(self) -> str:
        return f"{super().text}, ridge {self.settings.ridge:g}"


class Lean(Ansatz):
    form, title, reads, varies = "lean", "the lean ansatz", ("gates", "reach", "prune"), True

    @property
    def _reach_rad(self) -> float:
        return self.settings.reach_rad * (self.settings.step != 0)

    def most_gates(self, qubits: int) -> GateCounts:
        return GateCounts.most_of_lean(qubits, self.settings.gates if self._reach_rad else 0)

    def update(self, surrogate: Surrogate, start: WarmStart) -> Update:
        from dnrlang.quantum.lean_ansatz import lean_velocity

        rates = lean_velocity(surrogate, start.actions, start.angle_rad)
        rates = rates.strongest(self.settings.gates)
        step = self._reach_rad / rates.length if rates.length else 0.0
        angles_rad = self._pruned(step * rates.by_pair), tuple((step * rates.by_qubit).tolist())
        return Update(LeanCircuit(*start[:3], *angles_rad), step, rates.residual)

    @property
    def text(self) -> str:
        return f"lean ansatz, reach {self._reach_rad:g} rad"


class Ideal(Ansatz):
    form, title, reads = "none", "the ideal state", ("step",)

    def most_gates(self, qubits: int) -> GateCounts:
        return GateCounts(0, 0)

    def update(self, surrogate: Surrogate, start: WarmStart) -> Update:
        hamiltonian, step = surrogate.hamiltonian(), self.settings.step
        chances = hamiltonian.warm_chances(start.actions, start.angle_rad)
        if step == "auto":
            spread = 2 * math.sqrt(hamiltonian.variance(chances))
            step = _AUTO_SPREAD / spread if spread > 1e-9 else 0.0
        return Update(IdealState(*start[:3], (), hamiltonian, chances, step), step)


_ANSATZES: dict[str, type[Ansatz]] = {"paper": Paper, "lean": Lean, "ideal": Ideal}


def ansatz_of(settings: Qite | CircuitPart) -> Ansatz:
    return _ANSATZES[settings.ansatz](settings)
