"""A balanced network's own equations, for what OpenDSS does badly.

Its PV model often fails to settle, and its fixed-point iteration misses solutions that exist only
because a generator supports the voltage. And it takes longer to be told of a new power at every
bus than to solve.
"""

import numpy as np
from scipy.sparse import coo_array, csc_array
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

_MAX_ITERATIONS = 30
_TOLERANCE_PU = 1e-8
# The fixed-point iteration converges slowly, so its last step understates its error.
_FIXED_POINT_TOLERANCE_PU = 1e-10


class Equations:
    """Those of one configuration. A bus without supply has 0 pu, even if it has a generator."""

    def __init__(self, admittances: coo_array, held_pu: np.ndarray, sources: np.ndarray) -> None:
        """`held_pu` is complex at the sources, real at the PV buses and 0 elsewhere."""
        self.admittances = admittances
        self._matrix = matrix = admittances.tocsr()
        _, island = connected_components(abs(matrix), directed=False)
        turns = np.zeros(len(held_pu), complex)
        turns[island[sources]] = held_pu[sources] / abs(held_pu[sources])
        self._is_free = turns[island] != 0
        self._is_free[sources] = False
        self._floats = floats = self._is_free & (held_pu == 0)
        self._no_load = voltages = abs(held_pu) * turns[island]
        voltages[sources] = held_pu[sources]
        try:
            self._factors = splu(matrix[floats][:, floats].tocsc())
            # Each solve starts from no load, so that the two ends of each ideal switch agree.
            voltages[floats] = self._factors.solve(-matrix[floats] @ voltages)
        except RuntimeError:  # a singular matrix
            self._factors = None

    def solve(self, drawn_kva: np.ndarray) -> np.ndarray | None:
        """Return each bus's voltage, or None if neither method converges."""
        if self._factors is None:
            return None
        has_pv_buses = (self._is_free != self._floats).any()
        with np.errstate(all="ignore"):
            voltages = None if has_pv_buses else self._by_fixed_point(drawn_kva)
            return self._by_newton(drawn_kva) if voltages is None else voltages

    def _by_fixed_point(self, drawn_kva: np.ndarray) -> np.ndarray | None:
        voltages, floats = self._no_load.copy(), self._floats
        last = no_load = voltages[floats]
        drawn_kva = drawn_kva[floats]
        for _ in range(_MAX_ITERATIONS):
            last, before = no_load - self._factors.solve(np.conj(drawn_kva / last)), last
            if abs(last - before).max(initial=0) < _FIXED_POINT_TOLERANCE_PU:
                voltages[floats] = last
                return np.asarray(voltages)
        return None

    def _by_newton(self, drawn_kva: np.ndarray) -> np.ndarray | None:
        admittances, voltages, count = self.admittances, self._no_load.copy(), len(drawn_kva)
        # The unknowns are the angles of the free buses, then the magnitudes that nothing holds.
        is_unknown = np.concatenate([self._is_free, self._floats])
        place = np.cumsum(is_unknown) - 1
        row, column = (np.append(side, np.arange(count)) for side in admittances.coords)
        rows = np.concatenate([row, row, row + count, row + count])
        columns = np.concatenate([column, column + count] * 2)
        is_kept = is_unknown[rows] & is_unknown[columns]
        cells = place[rows[is_kept]], place[columns[is_kept]]
        for _ in range(_MAX_ITERATIONS):
            sent_kva = voltages * np.conj(self._matrix @ voltages)
            terms = voltages[row[:-count]] * np.conj(admittances.data * voltages[column[:-count]])
            by_angle, by_size = 1j * np.append(-terms, sent_kva), np.append(terms, sent_kva)
            slopes = np.concatenate([by_angle.real, by_size.real, by_angle.imag, by_size.imag])
            error_kva, step = sent_kva + drawn_kva, np.zeros(2 * count)
            try:
                step[is_unknown] = splu(csc_array((slopes[is_kept], cells))).solve(
                    -np.append(error_kva.real, error_kva.imag)[is_unknown]
                )
            except RuntimeError:  # a singular matrix
                break
            if not (largest := abs(step).max()) < 1e3:
                break
            voltages *= np.exp((1j * step[:count] + step[count:]) / max(1, 2 * largest))
            if largest < _TOLERANCE_PU:
                return np.asarray(voltages)
        return None
