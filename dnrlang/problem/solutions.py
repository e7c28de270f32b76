"""The record of AC power flows that all searches share, and their counting."""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from dnrlang.grid.flow import DEAD_PU, DIVERGED, NO_SOLUTION, Flow, Oracle
from dnrlang.grid.topology import Configuration
from dnrlang.problem.problem import Problem

LOSS_DIGITS = 4

Merit = tuple[bool, float, float, float]


def rounded(value: float) -> float:
    """Drop the solver's noise: keep four decimals, and at least six significant digits."""
    return round(value, LOSS_DIGITS) if abs(value) >= 10 else float(f"{value:.6g}")


class Label(NamedTuple):
    configuration: Configuration
    flow: Flow
    violation_pu: float
    unserved_kw: float = 0.0

    @property
    def merit(self) -> Merit:
        """Lower is better: within the limits first, then by the load served, then by loss."""
        return (
            self.violation_pu > 0,
            self.unserved_kw,
            self.violation_pu,
            rounded(self.flow.loss_kw),
        )

    @property
    def rank_key(self) -> tuple[Merit, Configuration]:
        return self.merit, self.configuration


class Improvement(NamedTuple):
    solves: int
    labels: int
    label: Label
    search: str


class Labels:
    """Solves each configuration at most once, and keeps the best."""

    def __init__(
        self,
        problem: Problem,
        solve: Callable[[Configuration], Flow],
        on_solve: Callable[[Configuration, Flow, bool], None] = lambda *_: None,
        solve_again: Callable[[Configuration], Flow] | None = None,
    ) -> None:
        """`on_solve` gets each flow as it is kept, and whether it is an improvement."""
        self.problem = problem
        self.best: Label | None = None
        self.improvements: list[Improvement] = []
        self.solves = 0
        self.usable = 0
        self.ruled_out = 0  # without a power flow
        self.undecided: set[Configuration] = set()  # no solution was found, but there may be one
        self.search = ""
        self._solve = solve
        self._on_solve = on_solve
        self._solve_again = solve_again
        self._known: dict[Configuration, Label | None] = {}

    def __contains__(self, configuration: Configuration) -> bool:
        return configuration in self._known

    def __iter__(self) -> Iterator[Label]:
        return filter(None, self._known.values())

    def get(self, configuration: Configuration, flow: Flow | None = None) -> Label | None:
        """Return the label, or None if the configuration is ruled out or does not converge.

        `flow` is its power flow, if that is at hand.
        """
        if configuration not in self._known:
            allowed = self.problem.allows(configuration)
            self.ruled_out += not allowed
            self._known[configuration] = self._label(configuration, flow) if allowed else None
        return self._known[configuration]

    def whole(self, label: Label) -> Label:
        """Return it with its arrays, which only an incumbent keeps. That counts as no solve."""
        has_none = self.best is None or self.best.flow.currents_kva is None
        if label.flow.currents_kva is not None or has_none or self._solve_again is None:
            return label
        return label._replace(flow=self._solve_again(label.configuration))

    def within(self, problem: Problem) -> "Labels":
        """Return labels for a narrower problem, whose power flows are these ones."""

        def solve(configuration: Configuration) -> Flow:
            label = self.get(configuration)
            return self.whole(label).flow if label else DIVERGED

        return Labels(problem, solve)

    def improves(self, configuration: Configuration) -> bool:
        before = len(self.improvements)
        self.get(configuration)
        return len(self.improvements) > before

    def _label(self, configuration: Configuration, flow: Flow | None) -> Label | None:
        flow = flow or self._solve(configuration)
        self.solves += len(self.problem.levels)
        # An oracle converges with load cut off, and the loss then looks good.
        if not flow.converged or flow.min_voltage_pu < DEAD_PU:
            is_decided = flow.min_voltage_pu < DEAD_PU
            self.undecided |= set() if is_decided else {configuration}
            self._on_solve(configuration, NO_SOLUTION if is_decided else DIVERGED, False)
            return None
        self.usable += 1
        label = Label(configuration, flow, self.problem.bounds.violation_pu(flow))
        if self.problem.isolated is not None:
            unserved_kw = sum(self.problem.unserved_kw(configuration).values())
            label = label._replace(unserved_kw=round(unserved_kw, LOSS_DIGITS))
        improved = self.best is None or label.merit < self.best.merit
        if improved:
            self.improvements.append(Improvement(self.solves, self.usable, label, self.search))
        if self.best is None or label.rank_key < self.best.rank_key:
            self.best = label
        else:
            # Only an incumbent's arrays are ever read, and the journal must hold what is kept.
            label = label._replace(flow=flow.without_arrays())
        self._on_solve(configuration, label.flow, improved)
        return label


def solve_levels(problem: Problem, oracle: Oracle, configuration: Configuration) -> Flow:
    open_ids = problem.graph.open_ids(configuration)
    flows = [
        problem.of_supplied(oracle(open_ids, x.loading), configuration) for x in problem.levels
    ]
    return over_levels(problem, flows)


def over_levels(problem: Problem, flows: Sequence[Flow]) -> Flow:
    """The loss is the mean over time; the arrays lie side by side."""
    if not all(flow.converged for flow in flows):
        return NO_SOLUTION if any(flow.min_voltage_pu < DEAD_PU for flow in flows) else DIVERGED

    def joined(arrays: list[np.ndarray | None], stored_as: type) -> np.ndarray | None:
        present = [array for array in arrays if array is not None]
        return np.hstack(present).astype(stored_as) if len(present) == len(flows) else None

    return Flow(
        sum(flow.loss_kw * level.share_of_time for flow, level in zip(flows, problem.levels)),
        min(flow.min_voltage_pu for flow in flows),
        max(flow.max_voltage_pu for flow in flows),
        max(flow.max_loading_percent for flow in flows),
        joined([flow.voltages_pu for flow in flows], np.float32),
        joined([flow.currents_kva for flow in flows], np.complex64),
    )
