"""The objective of every radial configuration, for ranks. No search sees it, and none counts it."""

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
from dnrlang.measures.loss import LOSS
from dnrlang.measures.measure import Measure
from dnrlang.measures.table import MEASURES
from dnrlang.network.network import Network
from dnrlang.network.radial import all_radial
from dnrlang.network.topology import Configuration
from dnrlang.plan.model import Point
from dnrlang.powerflow.kinds import kind_of
from dnrlang.problem.evaluator import Evaluator
from dnrlang.problem.solution import rounded
from dnrlang.store.folder import Store

TOP_RANKS = 100
# Work is configurations × buses × load levels. The limit admits the paper's case 4.
_MOST_WORK, _LEAST_WORK_FOR_PROCESSES = 3e7, 1e6


without_noise = np.vectorize(rounded, otypes=[float])


class Landscape:
    """Its values are signed, so that lower is better."""

    def __init__(
        self, objective: Measure, values: np.ndarray, top: np.ndarray, top_values: np.ndarray
    ) -> None:
        self._sign, self._values = objective.signed(1), values
        top_ranks = self.ranks(self._sign * top_values)
        self._top = dict(zip(map(tuple, top.tolist()), top_ranks.tolist()))

    @property
    def optimum(self) -> float:
        return float(self._sign * self._values[0])

    def ranks(self, values: np.ndarray) -> np.ndarray:
        """Rank 1 is the optimum. Equal values share a rank."""
        signed: np.ndarray = without_noise(self._sign * values)
        return np.searchsorted(self._values, signed) + 1

    def top_rank(self, configuration: Configuration) -> float:
        return float(self._top.get(configuration, np.inf))


def landscape(
    store: Store, point: Point, network: Network, notify: Callable[[str], None]
) -> Landscape | None:
    """Return it from the store's cache or by enumeration, or None if that would take too long."""
    work = 10 ** min(point.log10_configurations, 20) * len(network.buses) * point.levels
    work *= kind_of(network).relative_cost
    if work > _MOST_WORK or point.settings.objective.name not in MEASURES:  # a plug-in may be gone
        return None
    held_open, settings = sorted(set(point.start) - set(point.switchable)), point.settings
    key = repr((point.network_digest, point.switchable, held_open, point.problem(network).levels))
    key += repr((settings.minimize, settings.maximize, settings.prices, settings.reliability))
    key += repr(point.start) * (settings.objective is not LOSS)  # operations count from there
    path = store.folder / "landscapes" / f"{hashlib.sha256(key.encode()).hexdigest()}.npz"
    try:
        with np.load(path) as cached:
            return Landscape(settings.objective, **cached)
    except (OSError, ValueError, EOFError, BadZipFile):
        notify(
            f"Solving all {round(10**point.log10_configurations):,} configurations, once, for ranks"
        )
    is_shared = work > _LEAST_WORK_FOR_PROCESSES
    parts = min(os.cpu_count() or 1, 8) if is_shared else 1
    solve = partial(_solve_share, point, network, parts)
    if parts == 1:
        shares = [solve(0)]
    else:
        with ProcessPoolExecutor(parts, multiprocessing.get_context("spawn")) as pool:
            shares = list(pool.map(solve, range(parts)))
    configurations, values = (np.concatenate(arrays) for arrays in zip(*shares))
    distinct = np.unique(values[np.isfinite(values)])
    is_top = values <= distinct[:TOP_RANKS][-1]
    arrays = {"values": distinct, "top": configurations[is_top], "top_values": values[is_top]}
    np.savez(data := io.BytesIO(), allow_pickle=False, **arrays)
    with suppress(OSError):  # it is only a cache
        write_whole(path, data.getvalue())
    return Landscape(settings.objective, **arrays)


def _solve_share(
    point: Point, network: Network, parts: int, part: int
) -> tuple[np.ndarray, np.ndarray]:
    evaluator = Evaluator(problem := point.problem(network))
    everything = all_radial(problem.graph, problem.start, problem.movable)
    share = [
        c for c in islice(everything, part, None, parts) if not problem.graph.unsupplied_phases(c)
    ]
    values = [x.value if x.is_usable else np.inf for x in map(evaluator.solve, share)]
    return np.array(share, int).reshape(-1, len(problem.start)), without_noise(values)
