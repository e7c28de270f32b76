"""The angles of the lean ansatz.

Let x_i be 1 where qubit i differs from the incumbent, and e_i be x_i scaled to mean 0 and variance
1 on the warm start. The generators are Y_i, and Y_j e_i for i < j. Their tangents e_i |ψ> and
e_i e_j |ψ> are orthonormal, so McLachlan's equations need no solve: the velocities are -<f e_i>
and -<f e_i e_j>, with f the surrogate.
"""

import math
from typing import NamedTuple

import numpy as np

from dnrlang.quantum.ansatz.paper import stage_bits, warm_tables
from dnrlang.quantum.surrogate import Surrogate

# A velocity below this is rounding. Scaled up to the reach, it would steer and cost gates.
_LEAST_VELOCITY = 1e-9


class LeanVelocity(NamedTuple):
    by_qubit: np.ndarray
    by_pair: np.ndarray  # in the order of `Circuit.angles_rad`
    variance: float  # of f on the warm start: the squared length of the exact evolution's tangent

    @property
    def length(self) -> float:
        return math.sqrt(self.by_qubit @ self.by_qubit + self.by_pair @ self.by_pair)

    @property
    def residual(self) -> float:
        """The part of the exact evolution's tangent that these generators miss, as a share."""
        return math.sqrt(max(0.0, 1 - self.length**2 / self.variance)) if self.length else 0.0

    def strongest(self, gates: int) -> "LeanVelocity":
        """Keep every qubit's own velocity, and those of the `gates` fastest pairs."""
        by_qubit, by_pair = (
            np.where(np.abs(rates) > _LEAST_VELOCITY, rates, 0.0)
            for rates in (self.by_qubit, self.by_pair)
        )
        # Rounding must not choose among equals.
        by_pair[np.argsort(-np.abs(by_pair).round(12), kind="stable")[gates:]] = 0.0
        return self._replace(by_qubit=by_qubit, by_pair=by_pair)


def lean_velocity(surrogate: Surrogate, reference: np.ndarray, phi_rad: float) -> LeanVelocity:
    """Return every generator's velocity, for the warm start around the actions `reference`."""
    chances, effects, interactions = warm_tables(surrogate, reference, phi_rad)
    widths = surrogate.widths.tolist()
    ends = np.cumsum(widths).tolist()
    own = [slice(end - width, end) for end, width in zip(ends, widths)]
    # For each stage, actions × qubits: e, and e times the action's chance.
    scaled = [np.where(stage_bits(w), 1 / math.tan(phi_rad), -math.tan(phi_rad)) for w in widths]
    weighted = [e * chance[:, None] for e, chance in zip(scaled, chances)]
    singles, doubles, variance = np.zeros(ends[-1]), np.zeros((ends[-1], ends[-1])), 0.0
    for s, effect in enumerate(effects):
        singles[own[s]] = effect @ weighted[s]
        doubles[own[s], own[s]] = (weighted[s].T * effect) @ scaled[s]
        variance += chances[s] @ effect**2
    for (s, t), table in interactions.items():
        doubles[own[s], own[t]] = weighted[s].T @ table @ weighted[t]
        variance += chances[s] @ table**2 @ chances[t]
    return LeanVelocity(-singles, -doubles[np.triu_indices(ends[-1], 1)], float(variance))
