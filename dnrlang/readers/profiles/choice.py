"""A few time steps that stand for all.

A loss is nearly quadratic in the powers. So steps whose weights give the means of the main
patterns, and of their products, give nearly the mean loss of every configuration.
"""

from itertools import combinations_with_replacement

import numpy as np

_FEW_STEPS = 8
_PATTERNS, _MEANS, _CANDIDATES = 3, 5, 200


def choose_steps(powers_kw: np.ndarray, lengths_h: np.ndarray) -> tuple[tuple[int, float], ...]:
    """Return steps and their weights, the heaviest step first.

    `powers_kw` is steps × groups, with generation negative.
    """
    totals_kw = powers_kw.sum(axis=1)
    return tuple(sorted(_weighted(powers_kw, lengths_h), key=lambda pair: -totals_kw[pair[0]]))


def _weighted(powers_kw: np.ndarray, lengths_h: np.ndarray) -> tuple[tuple[int, float], ...]:
    shares = lengths_h / lengths_h.sum() if lengths_h.any() else np.ones(len(lengths_h))
    if len(shares) <= _FEW_STEPS:
        return tuple(enumerate(shares.tolist()))
    from scipy.optimize import nnls

    centred = powers_kw - shares @ powers_kw
    spreads, directions = np.linalg.eigh((centred.T * shares) @ centred)
    is_real = spreads > max(1e-9 * spreads.max(), 1e-18)
    every = (centred @ directions[:, is_real] / np.sqrt(spreads[is_real])).T
    patterns = every[-_PATTERNS:]
    extremes = _extremes(powers_kw)
    # With one pattern there is room for its cube, which the voltage's part in the loss brings.
    products = [a * b for a, b in combinations_with_replacement(patterns, 2)]
    rest = []
    if len(every) > _PATTERNS:  # a wrong mean costs more than a wrong spread, and the total most
        total = centred.sum(axis=1)
        total /= np.sqrt(shares @ total**2) or 1
        rest = [*every[-_MEANS:-_PATTERNS], total, total**2]
    moments = np.array([np.ones(len(shares)), *patterns, *products, *patterns[-1:] ** 3, *rest])
    moments[0] *= 100
    by_total = np.argsort(powers_kw.sum(axis=1), kind="stable")
    spread = by_total[np.linspace(0, len(shares) - 1, _CANDIDATES).astype(int)]
    candidates = np.unique([*extremes, *spread])
    weights = nnls(moments[:, candidates], moments @ shares)[0]
    weights /= weights.sum()
    return tuple(
        (step, weight)
        for step, weight in zip(candidates.tolist(), weights.tolist())
        if weight > 1e-9 or step in extremes
    )


def _extremes(powers_kw: np.ndarray) -> set[int]:
    """The most and least net load, and the peak of each of the groups that swing most."""
    total = powers_kw.sum(axis=1)
    swinging = np.argsort(-np.ptp(powers_kw, axis=0), kind="stable")[:_PATTERNS]
    peaks = np.abs(powers_kw[:, swinging]).argmax(axis=0)
    return {int(total.argmax()), int(total.argmin()), *peaks.tolist()}
