"""The loss of every radial configuration, for ranks. No search sees it, and none counts it."""

import hashlib
import io
import multiprocessing
import os
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from contextlib import suppress
from functools import partial
from itertools import islice
from zipfile import BadZipFile

import numpy as np

from dnrlang.diagnostics.files import write_whole
from dnrlang.network.network import Network
from dnrlang.network.radial import all_radial
from dnrlang.network.topology import Configuration
from dnrlang.plan.model import Point
from dnrlang.powerflow.kinds import kind_of
from dnrlang.problem.evaluator import Evaluator
from dnrlang.problem.solution import LOSS_DIGITS
from dnrlang.store.folder import Store

TOP_RANKS = 100
# Work is configurations × buses × load levels. The limit admits the paper's case 4.
_MOST_WORK, _LEAST_WORK_FOR_PROCESSES = 3e7, 1e6


class Landscape:
    def __init__(self, losses_kw: np.ndarray, top: np.ndarray, top_losses_kw: np.ndarray) -> None:
        self._losses_kw = losses_kw
        self._top = dict(zip(map(tuple, top.tolist()), self.ranks(top_losses_kw).tolist()))

    @property
    def least_kw(self) -> float:
        return float(self._losses_kw[0])

    def ranks(self, losses_kw: np.ndarray) -> np.ndarray:
        """Rank 1 is the optimum. Equal losses share a rank."""
        rounded_kw = losses_kw.round(LOSS_DIGITS)
        ranks: np.ndarray = np.searchsorted(self._losses_kw, rounded_kw - 1e-9) + 1
        return ranks

    def top_rank(self, configuration: Configuration) -> float:
        return float(self._top.get(configuration, np.inf))


def landscape(
    store: Store, point: Point, network: Network, notify: Callable[[str], None]
) -> Landscape | None:
    """Return it from the store's cache or by enumeration, or None if that would take too long."""
    work = 10 ** min(point.log10_configurations, 20) * len(network.buses) * point.levels
    work *= kind_of(network).relative_cost
    if work > _MOST_WORK:
        return None
    held_open = sorted(set(point.start) - set(point.switchable))
    key = repr((point.network_digest, point.switchable, held_open, point.problem(network).levels))
    path = store.folder / "landscapes" / f"{hashlib.sha256(key.encode()).hexdigest()}.npz"
    try:
        with np.load(path) as cached:
            return Landscape(**cached)
    except (OSError, ValueError, EOFError, BadZipFile):
        notify(
            f"Solving all {round(10**point.log10_configurations):,} configurations, once, for ranks"
        )
    parts = min(os.cpu_count() or 1, 8) if work > _LEAST_WORK_FOR_PROCESSES else 1
    solve = partial(_solve_share, point, network, parts)
    if parts == 1:
        shares = [solve(0)]
    else:
        with ProcessPoolExecutor(parts, multiprocessing.get_context("spawn")) as pool:
            shares = list(pool.map(solve, range(parts)))
    configurations, losses_kw = (np.concatenate(arrays) for arrays in zip(*shares))
    distinct = np.unique(losses_kw[np.isfinite(losses_kw)])
    is_top = losses_kw <= distinct[:TOP_RANKS][-1]
    arrays = {
        "losses_kw": distinct,
        "top": configurations[is_top],
        "top_losses_kw": losses_kw[is_top],
    }
    np.savez(data := io.BytesIO(), allow_pickle=False, **arrays)
    with suppress(OSError):  # it is only a cache
        write_whole(path, data.getvalue())
    return Landscape(**arrays)


def _solve_share(
    point: Point, network: Network, parts: int, part: int
) -> tuple[np.ndarray, np.ndarray]:
    evaluator = Evaluator(problem := point.problem(network))
    everything = all_radial(problem.graph, problem.start, problem.movable)
    share = [
        c for c in islice(everything, part, None, parts) if not problem.graph.unsupplied_phases(c)
    ]
    losses_kw = np.array([evaluator.solve(c).flow.loss_kw for c in share])
    return np.array(share, int).reshape(-1, len(problem.start)), losses_kw.round(LOSS_DIGITS)
