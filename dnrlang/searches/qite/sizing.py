"""From the settings and a register to the parts of a QITE search, with their sizes and price."""

from __future__ import annotations

import math
from functools import cached_property, reduce
from operator import or_
from typing import TYPE_CHECKING, NamedTuple

from dnrlang.network.radial import loop_masks
from dnrlang.network.topology import Tree
from dnrlang.problem.setup import SwitchSetup
from dnrlang.quantum.ansatz.table import ansatz_of
from dnrlang.quantum.parts import (
    Capacity,
    CircuitPart,
    DecoderPart,
    QiteParts,
    Schedule,
    SurrogatePart,
    WindowPart,
)
from dnrlang.quantum.register import Register, size_register
from dnrlang.quantum.windows import select_window
from dnrlang.schema import blocks
from dnrlang.schema.blocks import Window

if TYPE_CHECKING:
    from dnrlang.ir.settings import Settings


class Sizes(NamedTuple):
    """What the network decides of a stage."""

    ties: tuple[str, ...]
    widths: tuple[int, ...]
    qubits: int
    max_qubits: int
    windows: int = 1
    is_known: bool = True  # whether the first register is sure to be this one
    is_tight: bool = True


def has_windows(settings: Settings) -> bool:
    return settings.window is not None or settings.qite.guided


def qite_parts(settings: Settings, sizes: Sizes) -> QiteParts:
    budget, surrogate = settings.budget, settings.surrogate
    coefficients, pauli_terms = SurrogatePart.sizes(sizes.widths, surrogate.order)
    window = {
        "count": sizes.windows,
        "max_qubits": sizes.max_qubits,
        "ties": sizes.ties if sizes.is_known else (),
    }
    return QiteParts.model_construct(
        decoder=DecoderPart.model_construct(
            ties=sizes.ties, widths=sizes.widths, qubits=sizes.qubits, is_tight=sizes.is_tight
        ),
        surrogate=SurrogatePart.model_construct(
            **dict(surrogate),
            # A guided fit only tilts the circuit; the paper's also ranks the candidates.
            tolerance=1e-3 if settings.qite.guided else 1e-8,
            coefficients=coefficients,
            pauli_terms=pauli_terms,
        ),
        circuit=_circuit(settings, sizes),
        window=_window(settings).model_copy(update=window) if has_windows(settings) else None,
        initial=budget.initial,
        batch=budget.batch,
        rounds=budget.circuits,
        label_cap=budget.label_cap,
    )


def most_rounds(settings: Settings) -> int:
    budget = settings.budget
    if settings.qite.guided:
        return budget.circuits
    # A short initial reserve adds rounds, so the price assumes the shortest.
    return min(budget.circuits, math.ceil((budget.label_cap - 1) / budget.batch))


def capacity(settings: Settings, qubits: int) -> Capacity:
    form = ansatz_of(settings.qite).form
    return Capacity("classical") if form == "none" else settings.backend.capacity(qubits, form)


def window_price_usd(settings: Settings, qubits: int, widths: tuple[int, ...] = ()) -> float:
    """Return the most that one window's circuits cost."""
    shots = settings.budget.shots_by_round[: most_rounds(settings)]
    gates = ansatz_of(settings.qite, widths).most_gates(qubits)
    return sum(settings.backend.price_usd(gates, count) for count in shots)


def _circuit(settings: Settings, sizes: Sizes) -> CircuitPart:
    qite, backend, rounds = settings.qite, settings.backend, most_rounds(settings)
    ansatz = ansatz_of(qite, sizes.widths)
    gates, fidelity = backend.as_run(ansatz, sizes.qubits)
    shots = settings.budget.shots_by_round[:rounds]
    return CircuitPart.model_construct(
        **{name: value for name, value in qite if name != "guided"},
        schedule=schedule_of(settings.schedule),
        shots_by_round=shots,
        circuits=sizes.windows * rounds,
        shots=sizes.windows * sum(shots),
        one_qubit_gates=gates.one_qubit,
        two_qubit_gates=gates.two_qubit,
        fidelity=fidelity,
        angles=ansatz.angles(sizes.qubits),
        cost_usd=sizes.windows * window_price_usd(settings, sizes.max_qubits, sizes.widths),
        engine=capacity(settings, sizes.qubits).engine,
        memory_bytes=capacity(settings, sizes.max_qubits).memory_bytes,
    )


def schedule_of(schedule: blocks.Schedule) -> Schedule:
    if isinstance(schedule, tuple):
        return Schedule.model_construct(shape="list", angles_rad=schedule)
    angles_rad = tuple(value for name, value in schedule if name != "kind")
    return Schedule.model_construct(shape=schedule.kind, angles_rad=angles_rad)


def _window(settings: Settings) -> WindowPart:
    window = settings.window or Window.model_construct()
    most = window.max_qubits
    if most == "auto":
        most = capacity(settings, 0).window_qubits
    return WindowPart.model_construct(
        size=window.ties, overlap=window.overlap, order=window.order, qubit_limit=most
    )


class Sizer:
    """Sizes the registers of one point on its network."""

    def __init__(self, settings: Settings, setup: SwitchSetup) -> None:
        self._settings = settings
        self._setup = setup
        self._tree = Tree(setup.graph, setup.start)

    @cached_property
    def first_register(self) -> Register:
        parts = self._tree, self._setup.ties, self._setup.movable
        if has_windows(self._settings):
            return select_window(*parts, _window(self._settings))
        return size_register(*parts)

    def first(self, *, is_bound: bool = False) -> Sizes:
        register = self.first_register
        ties, qubits = tuple(self._setup.graph.ids(register.ties)), register.qubits
        most = self._widest_window if is_bound else qubits
        return Sizes(ties, register.widths, qubits, most, is_tight=register.is_tight)

    def later(self) -> Sizes:
        return Sizes((), (), self._widest_window, self._widest_window, is_known=False)

    def window_count(self, usual_passes: int) -> int:
        window = self._settings.window or Window.model_construct()
        if window.count != "auto":
            return window.count
        passes = usual_passes if window.passes == "auto" else window.passes
        return passes * math.ceil(len(self._setup.ties) / max(1, window.ties - window.overlap))

    @cached_property
    def _widest_window(self) -> int:
        window = _window(self._settings)
        loops = loop_masks(self._tree, self._setup.ties, self._setup.movable)
        # One link of each loop is always open, and so on no path.
        widest_stage = (reduce(or_, loops).bit_count() - len(loops)).bit_length()
        return min(window.qubit_limit, min(window.size, len(loops)) * widest_stage)
