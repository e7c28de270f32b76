"""The loss estimate, corrected for the voltages.

The plain estimate holds every bus's current fixed. But an exchange that raises the voltages lowers
the currents, so it can be estimated a percent too high. Here the currents follow the voltages.
"""

import numpy as np

from dnrlang.estimate.estimators import Estimator
from dnrlang.estimate.one_pass import load_tree
from dnrlang.network.topology import Configuration
from dnrlang.problem.limits import PU_PER_LOADING_PERCENT, summed_excess_pu
from dnrlang.problem.problem import Problem
from dnrlang.problem.solution import rounded

_SWEEPS = 4
# What the corrected estimate may still be out by, as a multiple of the last sweep's change.
_RESIDUAL = 2.0


class CorrectedEstimate:
    """The estimate, with each bus drawing constant power."""

    def __init__(self, problem: Problem, estimator: Estimator) -> None:
        self._limit_percent, self._model = problem.limits.loading_percent, estimator.model
        allowed_pu = self._model.most_drop_pu, self._model.least_drop_pu
        self._low_pu, self._high_pu = (estimator.no_load_pu - each for each in allowed_pu)
        graph, (configuration, flow, *_) = problem.graph, estimator.anchor
        assert flow.voltages_pu is not None
        magnitudes_pu = np.ones(self._model.drawn_kva.shape)
        magnitudes_pu[list(graph.node_of_bus.values())] = flow.voltages_pu[list(graph.node_of_bus)]
        self._is_live = magnitudes_pu > 0  # false for NaN, where a bus lacks the phase
        magnitudes_pu[~self._is_live] = 1
        loss_kw, drops_pu, _ = self._carry(self._model.drawn_kva, configuration)
        self.greatest_drop_pu = float(np.abs(drops_pu[self._is_live]).max())
        sines = np.clip(-drops_pu.imag / magnitudes_pu, -1, 1)
        self._voltages_pu = magnitudes_pu * np.exp(1j * np.arcsin(sines))
        self._no_load_pu = self._voltages_pu + drops_pu
        self._other_loss_kw = flow.loss_kw - loss_kw

    def best_rank(self, configuration: Configuration) -> tuple[float, float]:
        """Return the violation and the loss, each as low as it may turn out."""
        voltages_pu, ranks = self._voltages_pu, []
        for _ in range(_SWEEPS):
            drawn_kva = self._model.drawn_kva * np.conj(self._voltages_pu / voltages_pu)
            loss_kw, drops_pu, share = self._carry(drawn_kva, configuration)
            voltages_pu = self._no_load_pu - drops_pu
            violation_pu = summed_excess_pu(
                (self._low_pu - np.abs(voltages_pu))[self._is_live].max(),
                (np.abs(voltages_pu) - self._high_pu)[self._is_live].max(),
                (share - 1) * self._limit_percent * PU_PER_LOADING_PERCENT,
            )
            ranks.append((violation_pu, loss_kw + self._other_loss_kw))
        violation_pu, loss_kw = ranks[-1] - _RESIDUAL * np.abs(np.subtract(ranks[-1], ranks[-2]))
        return max(round(violation_pu, 6), 0.0), rounded(loss_kw)

    def _carry(
        self, drawn_kva: np.ndarray, configuration: Configuration
    ) -> tuple[float, np.ndarray, float]:
        """Return the loss, each node's complex drop, and the highest share of a loading limit."""
        model = self._model._replace(drawn_kva=drawn_kva)
        (above, links, _), loss_kw, carried = load_tree(model, np.array(configuration))
        carried[0] = 0
        drops_pu = model.z_per_kva[links] * carried
        while above.any():  # each pass doubles the length of the path that is summed
            drops_pu, above = drops_pu + drops_pu[above], above[above]
        # The model's ratings are those at the limit, and infinite without one.
        share = float((np.abs(carried) / model.rating_kva[links]).max())
        return loss_kw, drops_pu, share
