"""A run's course, read back from its journal."""

from typing import NamedTuple

import numpy as np

from dnrlang.results.run import RunResult
from dnrlang.store.checksums import Json
from dnrlang.store.records import SolveRecord, of_type


class TracePoint(NamedTuple):
    solves: int
    search: str
    loss_kw: float | None
    best_loss_kw: float | None
    min_voltage_pu: float | None
    open: list[str]


def trace(records: list[Json]) -> list[TracePoint]:
    points, best_kw = [], None
    # A power flow that was solved anew, after damage, stands at the journal's end.
    for solve in sorted(of_type(records, SolveRecord), key=lambda solve: solve["solves"]):
        best_kw = solve["loss_kw"] if solve["improved"] else best_kw
        figures = solve["loss_kw"], best_kw, solve["min_voltage_pu"]
        points.append(TracePoint(solve["solves"], solve["search"], *figures, solve["open"]))
    return points


def best_objective(run: RunResult, solves: np.ndarray) -> np.ndarray:
    """Return the incumbent's value after each number of solves. It stays once the run stops."""
    steps = [step for step, _ in run.improvements]
    values = np.array([np.nan, *run.improved_objective])
    return values[np.searchsorted(steps, solves, side="right")]


def solve_steps(runs: list[RunResult], most: int = 2000) -> np.ndarray:
    """Return the solves at which to draw these runs: all, or a sample and each change."""
    first = max(run.improvements[0][0] for run in runs)
    last = max(run.solves for run in runs)
    steps = {step for run in runs for step, _ in run.improvements if step >= first}
    return np.array(sorted(steps | {last, *range(first, last, 1 + (last - first) // most)}))
