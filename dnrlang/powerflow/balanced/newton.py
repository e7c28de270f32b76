"""Newton's method, for a balanced network in which generators hold voltages (PV buses).

OpenDSS's own PV model often fails to settle. Its fixed-point iteration also misses solutions that
exist only because a generator supports the voltage.
"""

import numpy as np
from scipy.sparse import coo_array, csc_array
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

_MAX_ITERATIONS = 30
_TOLERANCE_PU = 1e-8


def solve_voltages(
    admittances: coo_array, drawn_kva: np.ndarray, held_pu: np.ndarray, sources: np.ndarray
) -> np.ndarray | None:
    """Return each bus's voltage, or None if the method does not converge.

    `held_pu` is complex at the sources, real at the PV buses and 0 elsewhere. A bus without supply
    has 0 pu, even if it has a generator.
    """
    matrix, count = admittances.tocsr(), len(drawn_kva)
    _, island = connected_components(abs(matrix), directed=False)
    turns = np.zeros(count, complex)
    turns[island[sources]] = held_pu[sources] / abs(held_pu[sources])
    is_free = turns[island] != 0
    is_free[sources] = False
    voltages = abs(held_pu) * turns[island]
    voltages[sources] = held_pu[sources]
    if not is_free.any():
        return np.asarray(voltages)
    # The unknowns are the angles of the free buses, then the magnitudes that nothing holds.
    is_unknown = np.concatenate([is_free, floats := is_free & (held_pu == 0)])
    place = np.cumsum(is_unknown) - 1
    row, column = (np.append(side, np.arange(count)) for side in admittances.coords)
    rows = np.concatenate([row, row, row + count, row + count])
    columns = np.concatenate([column, column + count] * 2)
    is_kept = is_unknown[rows] & is_unknown[columns]
    cells = place[rows[is_kept]], place[columns[is_kept]]
    try:
        # Start from no load, so that the two ends of each ideal switch agree.
        voltages[floats] = splu(matrix[floats][:, floats].tocsc()).solve(-matrix[floats] @ voltages)
        for _ in range(_MAX_ITERATIONS):
            sent_kva = voltages * np.conj(matrix @ voltages)
            terms = voltages[row[:-count]] * np.conj(admittances.data * voltages[column[:-count]])
            by_angle, by_size = 1j * np.append(-terms, sent_kva), np.append(terms, sent_kva)
            slopes = np.concatenate([by_angle.real, by_size.real, by_angle.imag, by_size.imag])
            error_kva, step = sent_kva + drawn_kva, np.zeros(2 * count)
            step[is_unknown] = splu(csc_array((slopes[is_kept], cells))).solve(
                -np.append(error_kva.real, error_kva.imag)[is_unknown]
            )
            if not (largest := abs(step).max()) < 1e3:
                break
            voltages *= np.exp((1j * step[:count] + step[count:]) / max(1, 2 * largest))
            if largest < _TOLERANCE_PU:
                return np.asarray(voltages)
    except RuntimeError:  # a singular matrix
        pass
    return None
