"""Cuts that stand in for the cones P² + Q² <= l w, each a tangent plane."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from dnrlang.bound.relaxation import Cone

# A cut that is broken by less than this would not move the LP.
_LEAST_SHORTFALL = 3e-6
# Of the greatest weighted shortfall: cones that miss by less wait for a later round.
_LEAST_SHARE = 0.02
_STEEPEST = 100.0


class ConeCutter:
    """For any a and b, l >= 2 a P + 2 b Q - (a² + b²) w. It touches the cone at (P, Q) / w."""

    def __init__(self, model: Any, cones: Sequence[Cone]) -> None:
        self._model = model
        self._variables = [model.getTransformedVar(v) for cone in cones for v in cone[:4]]
        self._weights = np.array([cone.weight for cone in cones])
        # How steep each cone's next cut may be: one at a stray point would cut off little.
        self._reaches = np.ones(len(cones))

    def cut(self, tolerated: float) -> bool:
        """Add cuts, unless the LP's currents fall short by no more than this much objective."""
        values = np.array([variable.getLPSol() for variable in self._variables])
        p, q, current, voltage = values.reshape(-1, 4).T
        divisor = np.maximum(voltage, np.hypot(p, q) / self._reaches) + 1e-9
        a, b = p / divisor, q / divisor
        self._reaches = np.clip(2 * np.hypot(a, b), self._reaches, _STEEPEST)
        shortfalls = 2 * (a * p + b * q) - (a * a + b * b) * voltage - current
        costs = np.where(shortfalls > _LEAST_SHORTFALL, shortfalls * self._weights, 0)
        if costs.sum() <= tolerated:
            return False
        for cone in np.flatnonzero(costs >= _LEAST_SHARE * costs.max()).tolist():
            self._add_tangent(cone, float(a[cone]), float(b[cone]))
        return True

    def _add_tangent(self, cone: int, a: float, b: float) -> None:
        model = self._model
        # SCIP would drop the square of a tiny slope, and the cut would no longer be valid.
        a, b = (slope if abs(slope) > 1e-4 else 0.0 for slope in (a, b))
        row = model.createEmptyRowUnspec(lhs=0.0, rhs=None, local=False)
        model.cacheRowExtensions(row)
        factors = -2 * a, -2 * b, 1.0, a * a + b * b
        for variable, factor in zip(self._variables[4 * cone : 4 * cone + 4], factors):
            model.addVarToRow(row, variable, factor)
        model.flushRowExtensions(row)
        model.addCut(row, forcecut=True)
        model.addPoolCut(row)
        model.releaseRow(row)
