"""One round: fit the surrogate, work out the circuit, sample it, and decode the shots."""

import numpy as np

from dnrlang.grid.topology import Configuration, Tree
from dnrlang.method.circuit import Circuit
from dnrlang.method.encoding import Encoding, distinct_rows
from dnrlang.method.qite import velocity
from dnrlang.method.session import QiteOptions, Round, Session
from dnrlang.method.surrogate import Surrogate
from dnrlang.method.widths import Register

# With `step = auto`, the root sum of squares of a qubit's pair angles, averaged over the qubits.
_AUTO_ANGLE_RAD = 0.12


class Proposer:
    """Proposes candidates within one window."""

    def __init__(
        self,
        session: Session,
        options: QiteOptions,
        tree: Tree,
        base: Configuration,
        register: Register,
    ) -> None:
        self.encoding = Encoding(tree, base, register, session.problem.movable)
        self.surrogate = Surrogate(self.encoding.widths)
        self._session = session
        self._options = options
        self._base = base
        self._window = session.windows
        session.windows += 1
        session.bench.window_started(register)

    def propose(
        self, rows: np.ndarray, scores_kw: np.ndarray, centre: np.ndarray, number: int, rounds: int
    ) -> np.ndarray:
        """Fit to `rows`, warm-start at the row `centre`, and return the distinct rows measured."""
        options, encoding = self._options, self.encoding
        targets = (scores_kw - scores_kw.min()) / self._scale_kw(scores_kw)
        fit_error = self.surrogate.fit(
            encoding.aliases(rows),
            targets,
            emphasis=options.emphasis,
            ridge=options.fit_ridge,
            tolerance=options.fit_tolerance,
        )
        reference = self.surrogate.lowest_alias(encoding.aliases(centre[None, :]))
        warm_angle_rad = options.warm_angle_rad(number, rounds)
        rates, residual = velocity(self.surrogate, reference, warm_angle_rad, options.ridge)
        qubits = encoding.register.qubits
        step = options.step
        if step == "auto":
            rate = float(np.sqrt(2 * (rates @ rates) / qubits))
            step = _AUTO_ANGLE_RAD / rate if rate > 1e-9 else 0.0
        angles_rad = np.where(np.abs(step * rates) > options.prune_rad, step * rates, 0.0)
        counts = self._session.bench.sample(
            Round(
                self._window,
                number,
                self._base,
                encoding.register,
                Circuit(
                    qubits, encoding.code(reference), warm_angle_rad, tuple(angles_rad.tolist())
                ),
                options.shots[number],
                self._session.circuit_seed(self._window, number),
                step,
                fit_error,
                residual,
            )
        )
        return distinct_rows(encoding.decode(encoding.actions(np.fromiter(counts, np.int64))))[0]

    def _scale_kw(self, scores_kw: np.ndarray) -> float:
        scale = self._options.scale_kw
        if scale == "default_loss":
            # The first usable label is the start's, unless that did not converge.
            scale = self._session.labels.improvements[0].label.flow.loss_kw
        elif scale == "spread":
            scale = float(np.median(scores_kw) - scores_kw.min())
        return max(scale, 1e-6)
