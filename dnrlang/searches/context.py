"""What the searches of one trial share."""

from collections.abc import Mapping
from dataclasses import dataclass
from enum import StrEnum
from typing import NamedTuple, Protocol

import numpy as np

from dnrlang.grid.topology import Configuration
from dnrlang.problem.problem import Problem
from dnrlang.problem.solutions import Labels
from dnrlang.quantum.circuit import Circuit
from dnrlang.quantum.register import Register


class StopReason(StrEnum):
    LABEL_CAP = "label_cap"
    ROUNDS_DONE = "rounds_done"
    POOL_EXHAUSTED = "pool_exhausted"
    INITIALIZATION_FAILED = "initialization_failed"
    WINDOWS_DONE = "windows_done"
    WINDOW_SELECTION_FAILED = "window_selection_failed"
    DEFAULT_EVALUATION_FAILED = "default_evaluation_failed"
    NO_IMPROVEMENT = "no_improvement"
    LOCAL_OPTIMUM = "local_optimum"
    PROVEN = "proven_optimal"
    INFEASIBLE = "infeasible"
    TIME_LIMIT = "time_limit"
    SOLVER_FAILED = "solver_failed"
    NOT_CONVERGED = "not_converged"
    NO_MORE_CIRCUITS = "no_more_circuits"


class Bound(NamedTuple):
    """What is proven of the least possible loss. Only a stage's last one has an ending."""

    lower_bound_kw: float | None
    gap_percent: float | None
    assumptions: tuple[str, ...]
    ending: str | None


def gap_between_percent(bound_kw: float, loss_kw: float) -> float:
    return 100 * (1 - bound_kw / loss_kw) if loss_kw > 0 else 0.0


class Round(NamedTuple):
    """A circuit, with what is needed to read its shots and to judge how it was made."""

    window: int
    number: int
    base: Configuration
    register: Register
    circuit: Circuit
    shots: int
    seed: int
    step: float
    fit_error: float
    residual: float


class Bench(Protocol):
    """Runs circuits, and hears of the progress of a search."""

    def sample(self, round: Round) -> Mapping[int, int]: ...

    def pooled(self, size: int) -> None:
        """The last circuit's shots gave this many candidates."""

    def window_started(self, register: Register) -> None: ...

    def bounded(self, stage: int, bound: Bound) -> None: ...

    def recall(self, stage: int) -> Bound | None:
        """For a search that depends on the clock: take up its power flows and bound again."""


class Rolling(NamedTuple):
    """Where the window of one stage leaves the next."""

    stage: int
    base: Configuration
    queue: tuple[int, ...]
    reason: StopReason


@dataclass
class Session:
    problem: Problem
    labels: Labels
    bench: Bench
    seed: int
    ties: tuple[int, ...] = ()  # in the spec's order
    # When `labels.usable` reaches this, the search under way must stop.
    last_label: float = float("inf")
    stage: int = 0
    windows: int = 0
    estimates: int = 0
    bound: Bound | None = None
    rolling: Rolling | None = None

    @property
    def incumbent(self) -> Configuration:
        return self.labels.best.configuration if self.labels.best else self.problem.start

    @property
    def out_of_labels(self) -> bool:
        return self.labels.usable >= self.last_label

    def circuit_seed(self, window: int, round: int) -> int:
        """Hashed, since Aer's noisy shots for neighbouring seeds are nearly the same."""
        return int(
            np.random.SeedSequence(self.seed, spawn_key=(window, round)).generate_state(1)[0]
        )

    def generator(self) -> np.random.Generator:
        """Return the classical random numbers of the stage under way."""
        return np.random.default_rng(np.random.SeedSequence(self.seed, spawn_key=(self.stage,)))
