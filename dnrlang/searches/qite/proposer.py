"""One round: fit the surrogate, work out the circuit, sample it, and decode the shots."""

import numpy as np

from dnrlang.network.topology import Configuration, Tree
from dnrlang.quantum.ansatz.table import WarmStart, ansatz_of
from dnrlang.quantum.decoder import Encoding, distinct_rows
from dnrlang.quantum.parts import QiteParts
from dnrlang.quantum.register import Register
from dnrlang.quantum.round import Round
from dnrlang.quantum.surrogate import AnySurrogate, Surrogate
from dnrlang.searches.context import SearchContext


def _surrogate(widths: np.ndarray, order: int) -> AnySurrogate:
    if order == 2:
        return Surrogate(widths)
    from dnrlang.quantum.general_surrogate import GeneralSurrogate

    return GeneralSurrogate(widths, order)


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
        self.surrogate = _surrogate(self.encoding.widths, parts.surrogate.order)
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
        code = encoding.code(reference)
        start = WarmStart(encoding.register.qubits, code, warm_angle_rad, reference)
        circuit, step, residual = ansatz_of(self._circuit).update(self.surrogate, start)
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
                self.surrogate.hamiltonian,
            )
        )
        return distinct_rows(encoding.decode(encoding.actions(np.fromiter(counts, np.int64))))[0]

    def _scale_kw(self, scores_kw: np.ndarray) -> float:
        scale = self._fit.scale_kw
        if scale == "default_loss":
            # The first usable label is the start's, unless that did not converge.
            scale = self._context.solutions.improvements[0].solution.flow.loss_kw
        elif scale == "spread":
            scale = float(np.median(scores_kw) - scores_kw.min())
        return max(scale, 1e-6)
