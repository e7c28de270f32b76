"""Every ansatz: what it reads, the most gates that it takes, and how it makes a round's circuit.

Planning imports this, so whatever needs Numba or Qiskit is imported inside `update`.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from contextlib import suppress
from dataclasses import replace
from typing import TYPE_CHECKING, ClassVar, Literal, NamedTuple

import numpy as np

from dnrlang.diagnostics import DnrError
from dnrlang.quantum.ansatz import generators
from dnrlang.quantum.ansatz.ideal import IdealState
from dnrlang.quantum.ansatz.plugin import circuit_from, trial_circuit
from dnrlang.quantum.circuit import Circuit, GateCircuit, GateCounts, LeanCircuit
from dnrlang.quantum.parts import CircuitPart
from dnrlang.schema.blocks import Qite
from dnrlang.schema.pauli import PAPER_GENERATORS
from dnrlang.schema.plugins import AnsatzPlugin

if TYPE_CHECKING:
    from dnrlang.quantum.surrogate import AnySurrogate

# What a simulator has to cope with.
Form = Literal["paper", "lean", "gates", "none"]

# With `step = auto`, the root sum of squares of a qubit's pair angles, averaged over the qubits;
# for the ideal state, the standard deviation of 2 Δτ f on the warm start.
_AUTO_ANGLE_RAD, _AUTO_SPREAD = 0.12, 1.5
_TEMPLATE_ANGLE_RAD = 0.05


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

    def __init__(self, settings: Qite | CircuitPart, widths: tuple[int, ...] = ()) -> None:
        """`widths` are those of the register that is being planned, if they are known."""
        self.settings, self._widths = settings, widths

    @abstractmethod
    def template(self, qubits: int) -> Circuit:
        """Return a circuit with as many gates as it can have."""

    @abstractmethod
    def update(self, surrogate: AnySurrogate, start: WarmStart) -> Update: ...

    def most_gates(self, qubits: int) -> GateCounts:
        return self.template(qubits).gate_counts()

    def angles(self, qubits: int) -> int:
        """Return the number of unknowns in Eq. 25, if it solves that."""
        return 0

    @property
    def text(self) -> str:
        step = self.settings.step
        return f"{self.title}, step {step if isinstance(step, str) else f'{step:g}'}"

    def _pruned(self, angles_rad: np.ndarray) -> tuple[float, ...]:
        is_kept = np.abs(angles_rad) > self.settings.prune_rad
        return tuple(np.where(is_kept, angles_rad, 0.0).tolist())


class Generated(Ansatz):
    """Each of `qite.generators` on every qubit or pair."""

    form: ClassVar[Form] = "gates"
    title = "the paper's ansatz"
    reads = "step", "ridge", "prune", "generators"

    def angles(self, qubits: int) -> int:
        return len(generators.angles_of(self.settings.generators, qubits))

    def template(self, qubits: int) -> Circuit:
        angle_rad = _TEMPLATE_ANGLE_RAD * (self.settings.step != 0)
        return self._circuit(Circuit(qubits, 0, 0.4, ()), (angle_rad,) * self.angles(qubits))

    def update(self, surrogate: AnySurrogate, start: WarmStart) -> Update:
        rates, residual = self._velocity(surrogate, start)
        step = self.settings.step
        if step == "auto":
            rate = float(np.sqrt(2 * (rates @ rates) / start.qubits))
            step = _AUTO_ANGLE_RAD / rate if rate > 1e-9 else 0.0
        warm = Circuit(*start[:3], ())
        return Update(self._circuit(warm, self._pruned(step * rates)), step, residual)

    @property
    def text(self) -> str:
        names = ", ".join(self.settings.generators)
        own = f", generators {names}" * (self.settings.generators != PAPER_GENERATORS)
        return f"{super().text}, ridge {self.settings.ridge:g}{own}"

    def _velocity(self, surrogate: AnySurrogate, start: WarmStart) -> tuple[np.ndarray, float]:
        angles, hamiltonian = self._angles(start.qubits), surrogate.hamiltonian()
        chances = hamiltonian.warm_chances(start.actions, start.angle_rad)
        response = generators.Response(angles, *start[:3])
        return generators.velocity(hamiltonian, response, chances, self.settings.ridge)

    def _angles(self, qubits: int) -> list[generators.Angle]:
        return generators.angles_of(self.settings.generators, qubits)

    def _circuit(self, warm: Circuit, angles_rad: tuple[float, ...]) -> Circuit:
        gates = (*warm.gates(), *generators.gates_of(self._angles(warm.qubits), angles_rad))
        return GateCircuit(warm.qubits, warm.reference, warm.warm_angle_rad, (), gates)


class Paper(Generated):
    """The paper's one generator, for which the solve and the simulators are tuned."""

    form = "paper"

    def angles(self, qubits: int) -> int:
        return math.comb(qubits, 2)

    def most_gates(self, qubits: int) -> GateCounts:
        return GateCounts.of(qubits, 0 if self.settings.step == 0 else self.angles(qubits))

    def _velocity(self, surrogate: AnySurrogate, start: WarmStart) -> tuple[np.ndarray, float]:
        from dnrlang.quantum.ansatz.paper import velocity
        from dnrlang.quantum.surrogate import Surrogate

        if not isinstance(surrogate, Surrogate):
            return super()._velocity(surrogate, start)
        return velocity(surrogate, start.actions, start.angle_rad, self.settings.ridge)

    def _angles(self, qubits: int) -> list[generators.Angle]:
        return sorted(generators.angles_of(PAPER_GENERATORS, qubits), key=lambda x: x.qubits)

    def _circuit(self, warm: Circuit, angles_rad: tuple[float, ...]) -> Circuit:
        return replace(warm, angles_rad=angles_rad)


class Lean(Ansatz):
    form, title, reads, varies = "lean", "the lean ansatz", ("gates", "reach", "prune"), True

    @property
    def _reach_rad(self) -> float:
        return self.settings.reach_rad * (self.settings.step != 0)

    def most_gates(self, qubits: int) -> GateCounts:
        return GateCounts.most_of_lean(qubits, self.settings.gates if self._reach_rad else 0)

    def template(self, qubits: int) -> Circuit:
        """Which pairs it takes is not known, so these are spread over all."""
        angles_rad = np.zeros(math.comb(qubits, 2))
        places = np.linspace(0, len(angles_rad) - 1, self.most_gates(qubits).two_qubit)
        angles_rad[places.round().astype(int)] = _TEMPLATE_ANGLE_RAD
        return LeanCircuit(qubits, 0, 0.4, tuple(angles_rad.tolist()), (0.0,) * qubits)

    def update(self, surrogate: AnySurrogate, start: WarmStart) -> Update:
        from dnrlang.quantum.ansatz.lean import lean_velocity
        from dnrlang.quantum.surrogate import Surrogate

        surrogate = Surrogate.nearest(surrogate, start.actions, start.angle_rad)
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

    def template(self, qubits: int) -> Circuit:
        return GateCircuit(qubits, 0, 0.0, (), ())

    def update(self, surrogate: AnySurrogate, start: WarmStart) -> Update:
        hamiltonian, step = surrogate.hamiltonian(), self.settings.step
        chances = hamiltonian.warm_chances(start.actions, start.angle_rad)
        if step == "auto":
            spread = 2 * math.sqrt(hamiltonian.variance(chances))
            step = _AUTO_SPREAD / spread if spread > 1e-9 else 0.0
        return Update(IdealState(*start[:3], (), hamiltonian, chances, step), step)


class Plugged(Ansatz):
    form, title, reads, varies = "gates", "a plug-in's ansatz", (), True

    @property
    def _plugin(self) -> AnsatzPlugin:
        assert isinstance(self.settings.ansatz, AnsatzPlugin)
        return self.settings.ansatz

    def template(self, qubits: int) -> Circuit:
        """Raises `DnrError` if the plug-in fails."""
        even = tuple(map(len, np.array_split(range(qubits), math.ceil(qubits / 5) or 1)))
        return trial_circuit(self._plugin, self._widths if sum(self._widths) == qubits else even)

    def most_gates(self, qubits: int) -> GateCounts:
        with suppress(DnrError):  # lint tells of it
            return super().most_gates(qubits)
        return GateCounts(0, 0)

    def update(self, surrogate: AnySurrogate, start: WarmStart) -> Update:
        return Update(circuit_from(self._plugin, surrogate.hamiltonian(), *start[1:3]))

    @property
    def text(self) -> str:
        return f"the plug-in {self._plugin.name}, version {self._plugin.version}"


_ANSATZES: dict[str, type[Ansatz]] = {"paper": Paper, "lean": Lean, "ideal": Ideal}


def ansatz_of(settings: Qite | CircuitPart, widths: tuple[int, ...] = ()) -> Ansatz:
    """With a step of 0, every ansatz is the warm start alone."""
    kind = _ANSATZES[settings.ansatz] if isinstance(settings.ansatz, str) else Plugged
    if kind is Paper and settings.generators != PAPER_GENERATORS:
        kind = Generated
    return (Paper if settings.step == 0 and kind.form == "gates" else kind)(settings, widths)
