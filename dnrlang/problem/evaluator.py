"""Solves a configuration at every load level, and tells what it serves and breaks."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Literal

import numpy as np

from dnrlang.diagnostics import DnrError
from dnrlang.measures.loss import LOSS
from dnrlang.measures.measure import Candidate
from dnrlang.network.topology import Configuration
from dnrlang.powerflow.flow import DEAD_PU, DIVERGED, NO_SOLUTION, Detail, Flow
from dnrlang.powerflow.service import PowerFlowService, power_flow_for
from dnrlang.problem.feeder_batches import FeederBatchSolver, Pair, Separable, has_separate_feeders
from dnrlang.problem.limits import PU_PER_LOADING_PERCENT, Breach
from dnrlang.problem.problem import Problem
from dnrlang.problem.solution import LOSS_DIGITS, Solution

if TYPE_CHECKING:
    from dnrlang.problem.time_series import TimeSeriesResult

# Up to this many steps times nodes, a plan's power flows are too quick to be worth sharing.
SHORT_PLAN = 50_000
# Loads that draw less than this share of what they drew at the start have collapsed.
_LEAST_SHARE_OF_LOAD = 0.95


class Evaluator:
    """With a user's own oracle it tells only what a `Flow` holds, and solves nothing unasked."""

    def __init__(self, problem: Problem, service: PowerFlowService | None = None) -> None:
        self.problem = problem
        self.service = service or power_flow_for(problem.graph.network)
        self.time_series: dict[Configuration, TimeSeriesResult] = {}  # see `run_time_series`
        self._batches: FeederBatchSolver | None = None

    @cached_property
    def intact(self) -> "Evaluator":
        """The evaluator for the network before any outage."""
        problem = self.problem.intact
        return self if problem is self.problem else Evaluator(problem, self.service)

    def solve(self, configuration: Configuration) -> Solution:
        flow = self.flow(configuration)
        if flow.converged and self._has_collapsed(configuration):
            flow = NO_SOLUTION
        return self.judge(configuration, flow)

    def flow(self, configuration: Configuration) -> Flow:
        return self._over_levels([detail.flow for detail in self._solved(configuration)])

    def judge(
        self, configuration: Configuration, flow: Flow, known: Mapping[str, float] = {}
    ) -> Solution:
        """Return the solution that has this flow. The `known` measures are not worked out again."""
        problem, objective = self.problem, self.problem.objective
        # An engine converges with load cut off, and the loss then looks good.
        if not flow.converged or flow.min_voltage_pu < DEAD_PU:
            return Solution(
                configuration, NO_SOLUTION if flow.min_voltage_pu < DEAD_PU else DIVERGED
            )
        if self.service.is_own_oracle and (missing := problem.limits.missing_from(flow)):
            raise DnrError(f"`limits` needs an oracle whose `Flow` has {', '.join(missing)}")
        candidate, measures = Candidate(configuration, flow, self), dict(known)
        if objective is not LOSS and objective.key not in measures:
            measures[objective.key] = objective.value(candidate)
        off_kw = 0 if problem.isolated is None else sum(problem.unserved_kw(configuration).values())
        return Solution(
            configuration,
            flow,
            objective.signed(measures.get(objective.key, flow.loss_kw)),
            problem.limits.violation_pu(flow),
            round(off_kw, LOSS_DIGITS),
            measures,
        )

    def prefetch(self, start: Configuration, pairs: list[Pair]) -> None:
        """Hear of the steps that will be asked about, so that they can share power flows."""
        graph, solver = self.problem.graph, self.service.solver
        if len(pairs) * graph.node_count <= SHORT_PLAN or not isinstance(solver, Separable):
            return
        if self._batches is None or self._batches.start != start:
            if not has_separate_feeders(tree := self.problem.tree(start)):
                return
            self._batches = FeederBatchSolver(tree, start, solver, self._solved)
        if self._batches.pairs != pairs:
            self._batches.follow(pairs)

    def prefetched(self, configuration: Configuration) -> Flow | None:
        details = self._batches and self._batches.details(configuration)
        return self._over_levels([detail.flow for detail in details]) if details else None

    def details(self, configuration: Configuration) -> list[Detail]:
        """Return one for each load level."""
        if self.service.is_own_oracle:
            return []
        details = self._batches and self._batches.details(configuration)
        return details or self._solved(configuration)

    def _solved(self, configuration: Configuration) -> list[Detail]:
        problem, open_ids = self.problem, self.problem.graph.open_ids(configuration)
        details = [self.service.solve(open_ids, level.loading) for level in problem.levels]
        if problem.isolated is None:
            return details
        return [d._replace(flow=problem.of_supplied(d.flow, configuration)) for d in details]

    def _over_levels(self, flows: Sequence[Flow]) -> Flow:
        """The loss is the mean over time; the arrays lie side by side."""
        if not all(flow.converged for flow in flows):
            return NO_SOLUTION if any(flow.min_voltage_pu < DEAD_PU for flow in flows) else DIVERGED

        def joined(arrays: list[np.ndarray | None], stored_as: type) -> np.ndarray | None:
            present = [array for array in arrays if array is not None]
            return np.hstack(present).astype(stored_as) if len(present) == len(flows) else None

        return Flow(
            sum(flow.loss_kw * x.share_of_time for flow, x in zip(flows, self.problem.levels)),
            min(flow.min_voltage_pu for flow in flows),
            max(flow.max_voltage_pu for flow in flows),
            max(flow.max_loading_percent for flow in flows),
            joined([flow.voltages_pu for flow in flows], np.float32),
            joined([flow.currents_kva for flow in flows], np.complex64),
        )

    def _has_collapsed(self, configuration: Configuration) -> bool:
        """Loads that depend on the voltage draw less as it sags, which can pass for a saving."""
        problem = self.problem
        if problem.limits.min_voltage_pu > -np.inf or problem.graph.network.model.has_fixed_loads:
            return False
        before_kw, now_kw = self._loads_at_start_kw, self.loads_kw(configuration)
        if before_kw is None or now_kw is None:
            return False
        live = slice(None) if problem.isolated is None else problem.tree(configuration).live_buses
        before_kw, now_kw = (np.maximum(x[:, live], 0).sum(axis=1) for x in (before_kw, now_kw))
        return bool((now_kw < _LEAST_SHARE_OF_LOAD * before_kw).any())

    @cached_property
    def _loads_at_start_kw(self) -> np.ndarray | None:
        return self.intact.loads_kw(self.intact.problem.start)

    def loads_kw(self, configuration: Configuration) -> np.ndarray | None:
        """Return the load served, as levels × buses."""
        return _stacked([detail.loads_kw for detail in self.details(configuration)])

    def load_kw(self, configuration: Configuration) -> float | None:
        """Return the load served, as its mean over time."""
        if (loads_kw := self.loads_kw(configuration)) is None:
            return None
        return float(loads_kw.sum(axis=1) @ [level.share_of_time for level in self.problem.levels])

    def loadings_percent(self, configuration: Configuration) -> np.ndarray | None:
        """Return each branch's highest loading."""
        by_level = _stacked([detail.loadings_percent for detail in self.details(configuration)])
        return None if by_level is None else by_level.max(axis=0)

    def failure(self, configuration: Configuration) -> str:
        return next((d.failure for d in self.details(configuration) if d.failure), "")

    def remarks(self, configuration: Configuration) -> list[str]:
        details = self.details(configuration)
        return list(dict.fromkeys(remark for detail in details for remark in detail.remarks))

    def breaches(self, configuration: Configuration, flow: Flow) -> list[Breach]:
        """Return every breach of the limits, the worst first."""
        limits, network = self.problem.limits, self.problem.graph.network
        if not limits.violation_pu(flow):
            return []
        arrays = [detail.flow.voltages_pu for detail in self.details(configuration)]
        known = [array for array in arrays or [flow.voltages_pu] if array is not None]
        buses: list[str | None] = [None]
        low_pu, high_pu = [flow.min_voltage_pu], [flow.max_voltage_pu]
        if known:
            shown = [
                bus
                for bus in sorted(self.problem.graph.node_of_bus)
                if not network.buses[bus].is_internal
            ]
            buses, voltages_pu = [network.buses[bus].name for bus in shown], np.hstack(known)[shown]
            low_pu = np.fmin.reduce(voltages_pu, axis=1).tolist()
            high_pu = np.fmax.reduce(voltages_pu, axis=1).tolist()
        loadings: Iterable[tuple[str | None, float]] = [(None, flow.max_loading_percent)]
        if (by_branch := self.loadings_percent(configuration)) is not None:
            loadings = zip((branch.id for branch in network.branches), by_branch.tolist())
        found = [
            *_beyond("voltage", zip(buses, low_pu), limits.min_voltage_pu, -1),
            *_beyond("voltage", zip(buses, high_pu), limits.max_voltage_pu, 1),
            *_beyond("loading", loadings, limits.loading_percent, PU_PER_LOADING_PERCENT),
        ]
        return [breach for _, breach in sorted(found, key=lambda pair: -pair[0])]


def _beyond(
    limit: Literal["voltage", "loading"],
    figures: Iterable[tuple[str | None, float]],
    bound: float,
    pu_per_unit: float,
) -> Iterator[tuple[float, Breach]]:
    for where, value in figures:
        # Rounded as `OperatingLimits.violation_pu` is.
        if (excess_pu := (value - bound) * pu_per_unit) >= 5e-8:
            yield excess_pu, Breach(limit=limit, where=where, value=value, bound=bound)


def _stacked(arrays: Sequence[np.ndarray | None]) -> np.ndarray | None:
    present = [array for array in arrays if array is not None]
    return np.array(present) if present and len(present) == len(arrays) else None
