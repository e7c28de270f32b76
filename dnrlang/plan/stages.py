"""Lays out a trial's stages, with the most that each can take."""

import math
from collections.abc import Iterator
from functools import cached_property, reduce
from operator import or_

from dnrlang.backends import machines
from dnrlang.grid.radial import loop_masks
from dnrlang.grid.topology import Tree
from dnrlang.ir.settings import Qite, Settings, Window
from dnrlang.method.circuit.gates import GateCounts
from dnrlang.method.decoder.widths import Register, size_register
from dnrlang.method.windows.selection import WindowOptions, select_window
from dnrlang.plan.model import Stage
from dnrlang.plan.switches import Switching

# With `window.passes = auto`, how many times the windows may pass over all the ties.
_PAPER_PASSES, _GUIDED_PASSES = 2, 500


def window_options(settings: Settings) -> WindowOptions:
    window = settings.window or Window.model_construct()
    most = (
        machines.default_window_qubits(settings.backend, lean=settings.qite.ansatz == "lean")
        if window.max_qubits == "auto"
        else window.max_qubits
    )
    return WindowOptions(window.ties, window.overlap, most, window.order == "coupled")


def most_gates(qite: Qite, qubits: int) -> GateCounts:
    if qite.ansatz == "lean":
        return GateCounts.most_of_lean(
            qubits, qite.gates if qite.step != 0 and qite.reach_rad else 0
        )
    return GateCounts.of(qubits, 0 if qite.step == 0 else math.comb(qubits, 2))


def window_price_usd(settings: Settings, qubits: int, rounds: int) -> float:
    """Return the most that one window's circuits cost."""
    gates, shots = most_gates(settings.qite, qubits), settings.budget.shots_by_round[:rounds]
    return sum(machines.price_usd(settings.backend, gates, n) for n in shots)


class StagePlanner:
    def __init__(self, settings: Settings, switching: Switching) -> None:
        self.settings = settings
        self.switching = switching
        self.windowed = settings.window is not None or settings.qite.guided
        self.register = Register((), (), True)
        if "qite" in settings.search:
            self.tree = Tree(switching.graph, switching.start)
            parts = self.tree, switching.ties, switching.movable
            self.register = (
                select_window(*parts, window_options(settings))
                if self.windowed
                else size_register(*parts)
            )

    def stages(self, configurations: int) -> Iterator[Stage]:
        budget = self.settings.budget
        own_stop = None if budget.labels == "auto" else budget.labels
        for place, search in enumerate(self.settings.search):
            if search != "qite":
                caps = {"random": budget.label_cap, "exhaustive": min(configurations, 2**62)}
                yield Stage.model_construct(search=search, labels=caps.get(search, own_stop))
            elif not self.windowed:
                yield self._qite("register", self.register, known=True)
            elif self.settings.qite.guided:
                windows = self._window_count(_GUIDED_PASSES)
                yield self._qite("guided", self.register, known=False, windows=windows)
            else:
                # After another search, even the first window starts from an unknown configuration.
                first = self._qite("window", self.register, known=place == 0)
                later = self._qite("window", None, known=False)
                yield from [first, *[later] * (self._window_count(_PAPER_PASSES) - 1)]

    def _window_count(self, usual_passes: int) -> int:
        window = self.settings.window or Window.model_construct()
        if window.count != "auto":
            return window.count
        passes = usual_passes if window.passes == "auto" else window.passes
        return passes * math.ceil(len(self.switching.ties) / max(1, window.ties - window.overlap))

    def _qite(self, mode: str, first: Register | None, *, known: bool, windows: int = 1) -> Stage:
        backend, budget = self.settings.backend, self.settings.budget
        widest = first.qubits if first and known else self._widest_window
        qubits = first.qubits if first else widest
        rounds, labels = budget.circuits, None if budget.labels == "auto" else budget.labels
        if mode != "guided":
            # A short initial reserve adds rounds, so the price assumes the shortest.
            rounds = min(rounds, math.ceil((budget.label_cap - 1) / budget.batch))
            labels = min(budget.label_cap, budget.initial + rounds * budget.batch)
        shots = budget.shots_by_round[:rounds]
        gates, rates = most_gates(self.settings.qite, qubits), machines.noise_rates(backend)
        is_lean = self.settings.qite.ansatz == "lean"
        is_ideal = backend.kind != "ionq" and backend.noise is None
        return Stage.model_construct(
            search="qite",
            mode=mode,
            windows=windows,
            max_qubits=widest,
            ties=tuple(self.switching.graph.ids(first.ties)) if first else (),
            widths=first.widths if first else (),
            qubits=qubits,
            engine=machines.engine(backend, qubits, lean=is_lean),
            memory_bytes=machines.memory_bytes(backend, widest, lean=is_lean),
            labels=labels,
            circuits=windows * rounds,
            shots=windows * sum(shots),
            one_qubit_gates=gates.one_qubit,
            two_qubit_gates=gates.two_qubit,
            fidelity=rates.fidelity(gates) if rates else 1.0 if is_ideal else None,
            cost_usd=windows * window_price_usd(self.settings, widest, rounds),
        )

    @cached_property
    def _widest_window(self) -> int:
        options, switching = window_options(self.settings), self.switching
        loops = loop_masks(self.tree, switching.ties, switching.movable)
        # One link of each loop is always open, and so on no path.
        widest_stage = (reduce(or_, loops).bit_count() - len(loops)).bit_length()
        return min(options.max_qubits, min(options.ties, len(loops)) * widest_stage)
