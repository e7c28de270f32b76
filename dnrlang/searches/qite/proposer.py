"""One round: fit the surrogate, work out the circuit, sample it, and decode the shots."""

from typing import NamedTuple

import numpy as np

from dnrlang.network.topology import Configuration, Tree
from dnrlang.quantum.circuit import Circuit, LeanCircuit
from dnrlang.quantum.decoder import Encoding, distinct_rows
from dnrlang.quantum.lean_ansatz import lean_velocity
from dnrlang.quantum.paper_ansatz import velocity
from dnrlang.quantum.parts import QiteParts
from dnrlang.quantum.register import Register
from dnrlang.quantum.round import Round
from dnrlang.quantum.surrogate import Surrogate
from dnrlang.searches.context import SearchContext

# With `step = auto`, the root sum of squares of a qubit's pair angles, averaged over the qubits.
_AUTO_ANGLE_RAD = 0.12


class _Update(NamedTuple):
    circuit: Circuit
    step: float
    residual: float


class Proposer:
    """Proposes candidates within one window."""

    def __init__(
        self,
        context: SearchContext,
        parts: QiteParts,
        tree: Tree,
        base: Configuration,
        register: Register,
    ) -> None:
        self.encoding = Encoding(tree, base, register, context.problem.movable)
        self.surrogate = Surrogate(self.encoding.widths)
        self._context = context
        self._fit, self._circuit = parts.surrogate, parts.circuit
        self._base = base
        self._window = context.sampler.begin_window(register)

    def propose(
        self, rows: np.ndarray, scores_kw: np.ndarray, centre: np.ndarray, number: int, rounds: int
    ) -> np.ndarray:
        """Fit to `rows`, warm-start at the row `centre`, and return the distinct rows measured."""
        fit, encoding = self._fit, self.encoding
        targets = (scores_kw - scores_kw.min()) / self._scale_kw(scores_kw)
        fit_error = self.surrogate.fit(
            encoding.aliases(rows),
            targets,
            emphasis=fit.emphasis,
            ridge=fit.ridge,
            tolerance=fit.tolerance,
        )
        reference = self.surrogate.lowest_alias(encoding.aliases(centre[None, :]))
        warm_angle_rad = self._circuit.schedule.angle_rad(number, rounds)
        update = self._lean_update if self._circuit.ansatz == "lean" else self._paper_update
        circuit, step, residual = update(reference, warm_angle_rad)
        counts = self._context.sampler.sample(
            Round(
                self._window,
                number,
                self._base,
                encoding.register,
                circuit,
                self._circuit.shots_by_round[number],
                self._context.circuit_seed(self._window, number),
                step,
                fit_error,
                residual,
            )
        )
        return distinct_rows(encoding.decode(encoding.actions(np.fromiter(counts, np.int64))))[0]

    def _paper_update(self, reference: np.ndarray, warm_angle_rad: float) -> _Update:
        rates, residual = velocity(self.surrogate, reference, warm_angle_rad, self._circuit.ridge)
        qubits, code = self.encoding.register.qubits, self.encoding.code(reference)
        step = self._circuit.step
        if step == "auto":
            rate = float(np.sqrt(2 * (rates @ rates) / qubits))
            step = _AUTO_ANGLE_RAD / rate if rate > 1e-9 else 0.0
        circuit = Circuit(qubits, code, warm_angle_rad, self._pruned(step * rates))
        return _Update(circuit, step, residual)

    def _lean_update(self, reference: np.ndarray, warm_angle_rad: float) -> _Update:
        lean = self._circuit
        rates = lean_velocity(self.surrogate, reference, warm_angle_rad).strongest(lean.gates)
        step = lean.reach_rad / rates.length if rates.length and lean.step != 0 else 0.0
        circuit = LeanCircuit(
            self.encoding.register.qubits,
            self.encoding.code(reference),
            warm_angle_rad,
            self._pruned(step * rates.by_pair),
            tuple((step * rates.by_qubit).tolist()),
        )
        return _Update(circuit, step, rates.residual)

    def _pruned(self, angles_rad: np.ndarray) -> tuple[float, ...]:
        is_kept = np.abs(angles_rad) > self._circuit.prune_rad
        return tuple(np.where(is_kept, angles_rad, 0.0).tolist())

    def _scale_kw(self, scores_kw: np.ndarray) -> float:
        scale = self._fit.scale_kw
        if scale == "default_loss":
            # The first usable label is the start's, unless that did not converge.
            scale = self._context.solutions.improvements[0].solution.flow.loss_kw
        elif scale == "spread":
            scale = float(np.median(scores_kw) - scores_kw.min())
        return max(scale, 1e-6)
