"""What the searches of one trial share."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import StrEnum
from typing import NamedTuple, Protocol

import numpy as np

from dnrlang.network.topology import Configuration
from dnrlang.problem.problem import Problem
from dnrlang.problem.solutions import SolutionCache
from dnrlang.quantum.register import Register
from dnrlang.quantum.round import Round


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


class LowerBound(NamedTuple):
    """What is proven of the least possible loss. Only a stage's last one has an ending."""

    lower_bound_kw: float | None
    gap_percent: float | None
    assumptions: tuple[str, ...]
    ending: str | None


def gap_between_percent(bound_kw: float, loss_kw: float) -> float:
    return 100 * (1 - bound_kw / loss_kw) if loss_kw > 0 else 0.0


class Outcome(NamedTuple):
    """How one search ended."""

    reason: StopReason
    bound: LowerBound | None = None
    wanted_gap_percent: float = 0.0  # within which `bound` counts as a proof
    carried: object = None  # for the next stage of the same search


class NoMoreCircuitsError(Exception):
    """Raised when a resumed search has diverged from its journal and asks for a new QPU job.

    Jobs are matched to circuits by index, so an older job could be mistaken for the new one.
    """


class Sampler(Protocol):
    """Runs circuits, or recalls their shots."""

    def begin_window(self, register: Register) -> int:
        """Return the window's number within the trial."""

    def sample(self, round: Round) -> Mapping[int, int]: ...

    def pooled(self, size: int) -> None:
        """The last circuit's shots gave this many candidates."""


class Checkpoint(Protocol):
    """For a search that depends on the clock, and so cannot be replayed."""

    def save(self, stage: int, bound: LowerBound) -> None: ...

    def recall(self, stage: int) -> LowerBound | None:
        """Take up the stage's earlier power flows, and return the bound that it had reached."""


@dataclass
class SearchContext:
    solutions: SolutionCache
    sampler: Sampler
    checkpoint: Checkpoint
    seed: int
    ties: tuple[int, ...] = ()  # in the spec's order
    stage: int = 0
    outcomes: list[Outcome] = field(default_factory=list)  # of the stages so far
    # When `solutions.usable` reaches this, the search under way must stop.
    last_label: float = float("inf")
    estimates: int = 0

    @property
    def problem(self) -> Problem:
        return self.solutions.problem

    @property
    def incumbent(self) -> Configuration:
        return self.solutions.best.configuration if self.solutions.best else self.problem.start

    @property
    def out_of_labels(self) -> bool:
        return self.solutions.usable >= self.last_label

    def stopped(self, reason: StopReason) -> Outcome:
        """Return the outcome of a search that ends for this reason, unless its budget ended it."""
        return Outcome(StopReason.LABEL_CAP if self.out_of_labels else reason)

    def circuit_seed(self, window: int, round: int) -> int:
        """Hashed, since Aer's noisy shots for neighbouring seeds are nearly the same."""
        return int(
            np.random.SeedSequence(self.seed, spawn_key=(window, round)).generate_state(1)[0]
        )

    def generator(self) -> np.random.Generator:
        """Return the classical random numbers of the stage under way."""
        return np.random.default_rng(np.random.SeedSequence(self.seed, spawn_key=(self.stage,)))
