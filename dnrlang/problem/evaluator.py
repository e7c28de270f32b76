"""Solves a configuration at every load level, and tells what it serves and breaks."""

from collections.abc import Mapping, Sequence
from dataclasses import astuple, replace
from functools import cached_property, lru_cache
from typing import TYPE_CHECKING

import numpy as np

from dnrlang.diagnostics import DnrError
from dnrlang.measures.loss import LOSS
from dnrlang.measures.measure import Candidate
from dnrlang.network.topology import Configuration
from dnrlang.powerflow.flow import DEAD_PU, DIVERGED, NO_SOLUTION, Detail, Flow
from dnrlang.powerflow.service import PowerFlowService, power_flow_for
from dnrlang.problem.feeder_batches import FeederBatchSolver, Pair, Separable, has_separate_feeders
from dnrlang.problem.limits import (
    Breach,
    Envelope,
    OperatingLimits,
    is_breach,
    pu_per_unit,
    summed_excess_pu,
)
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
        return self if problem is self.problem else _intact_evaluator(problem, self.service)

    @cached_property
    def strict_limits(self) -> Envelope:
        return (
            self.problem.limits.by_place(self.problem.graph)
            if self.intact is self
            else self.intact.strict_limits
        )

    @cached_property
    def tolerant_limits(self) -> Envelope:
        """With room for the breaches of the start, before any outage."""
        if self.intact is not self:
            return self.intact.tolerant_limits
        start = self.found(self.problem.start)
        limits = self.strict_limits
        return limits.tolerating(start) if start and limits.violation_pu(start) else limits

    @cached_property
    def shedding_limits(self) -> Envelope:
        """Those that load is shed for.

        In a network that breaks its limits as given, isolation alone moves those breaches about.
        Only what the restoration then makes clearly worse counts.
        """
        limits = self.tolerant_limits
        isolated = limits is not self.strict_limits and self.found(self.problem.origin)
        return limits.tolerating(isolated) if isolated else limits

    @property
    def held_limits(self) -> Envelope:
        """Those that a result must keep to."""
        return (
            self.tolerant_limits if self.problem.limits.tolerates_existing else self.strict_limits
        )

    @property
    def relaxed_problem(self) -> Problem:
        """The problem with uniform limits, so wide that all that keeps the real ones keeps them."""
        problem, graph, limits = self.problem, self.problem.graph, self.problem.limits
        if limits.is_uniform:
            return problem
        low_pu, high_pu = (each[graph.is_counted_bus] for each in self.held_limits[:2])
        percent = self.held_limits.loading_percent.max()
        wide = OperatingLimits(
            float(low_pu.min()), float(high_pu.max()), float(percent), limits.operations
        )
        return replace(problem, limits=wide)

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
        for measure in problem.measures:
            if measure.key not in measures:
                measures[measure.key] = float(measure.value(candidate))
        values = {LOSS.key: flow.loss_kw} | measures
        missed_pu = summed_excess_pu(
            *(
                measure.signed(values[measure.key] - bound) * pu_per_unit(measure, bound)
                for measure, bound in problem.limits.measures
            )
        )
        violation_pu = new_pu = problem.limits.violation_pu(flow)
        is_uniform = problem.limits.is_uniform and problem.outage is None
        if violation_pu and not is_uniform and not self.service.is_own_oracle:
            if "violation_pu" not in measures and (found := self.found(configuration)):
                new = self.shedding_limits if problem.outage else self.held_limits
                measures["violation_pu"] = self.held_limits.violation_pu(found)
                measures["new_violation_pu"] = new.violation_pu(found)
            violation_pu, new_pu = measures["violation_pu"], measures["new_violation_pu"]
        off_kw = 0 if problem.isolated is None else sum(problem.unserved_kw(configuration).values())
        return Solution(
            configuration,
            flow,
            objective.signed(values[objective.key]),
            violation_pu + missed_pu,
            round(off_kw, LOSS_DIGITS),
            measures,
            # Shedding load is no way to keep the limit of a measure, such as the loss.
            new_pu + (0 if problem.outage else missed_pu) > 0,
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
        live = slice(None) if problem.isolated is None else problem.is_live(configuration)
        before_kw, now_kw = (np.maximum(x[:, live], 0).sum(axis=1) for x in (before_kw, now_kw))
        return bool((now_kw < _LEAST_SHARE_OF_LOAD * before_kw).any())

    @cached_property
    def _loads_at_start_kw(self) -> np.ndarray | None:
        return self.intact.loads_kw(self.intact.problem.start)

    def loads_kw(self, configuration: Configuration) -> np.ndarray | None:
        """Return the load served, as levels × buses."""
        return _stacked([detail.loads_kw for detail in self.details(configuration)])

    def loadings_percent(self, configuration: Configuration) -> np.ndarray | None:
        """Return each branch's highest loading."""
        by_level = _stacked([detail.loadings_percent for detail in self.details(configuration)])
        return None if by_level is None else by_level.max(axis=0)

    def failure(self, configuration: Configuration) -> str:
        return next((d.failure for d in self.details(configuration) if d.failure), "")

    def remarks(self, configuration: Configuration) -> list[str]:
        details = self.details(configuration)
        return list(dict.fromkeys(remark for detail in details for remark in detail.remarks))

    def found(self, configuration: Configuration) -> Envelope | None:
        """Return each place's extremes over all load levels, if it has a solution."""
        voltages_pu = _stacked([detail.flow.voltages_pu for detail in self.details(configuration)])
        if (
            voltages_pu is None
            or (loadings_percent := self.loadings_percent(configuration)) is None
        ):
            return None
        return Envelope.of(np.hstack(list(voltages_pu)), loadings_percent)

    def breaches(
        self,
        configuration: Configuration,
        flow: Flow,
        found: Envelope | None = None,
        *,
        tolerated: bool = False,
    ) -> list[Breach]:
        """Return each breach of the limits on voltage and loading, the worst first."""
        limits, network = self.problem.limits, self.problem.graph.network
        if not limits.violation_pu(flow) or (tolerated and not limits.tolerates_existing):
            return []
        names: list[Sequence[str | None]] = [[bus.name for bus in network.buses]] * 2
        names.append(list(self.problem.graph.arrays.branch_index))
        strict, held, found = (
            self.strict_limits,
            self.held_limits,
            found or self.found(configuration),
        )
        if found is None:  # a user's own oracle tells the extremes, and at most the voltages
            uniform = Envelope(*np.array(limits[:3])[:, None])
            found = Envelope(*np.array(astuple(flow.without_arrays())[1:4])[:, None])
            if flow.voltages_pu is None:
                names[:2], strict = [[None]] * 2, uniform
            else:
                found = Envelope.of(flow.voltages_pu, found.loading_percent)
            names[2] = [None]
            strict = held = strict._replace(loading_percent=uniform.loading_percent)
        ranked = []
        for kind, (excess_pu, held_pu) in enumerate(
            zip(*(x.excesses_pu(found) for x in (strict, held)))
        ):
            for place in np.flatnonzero(is_breach(excess_pu) & (is_breach(held_pu) != tolerated)):
                value, bound = float(found[kind][place]), float(strict[kind][place])
                if kind == 2 and bound:  # a share of the rating that the limit refers to
                    value, bound = value * (limits.loading_percent / bound), limits.loading_percent
                limit = "loading" if kind == 2 else "voltage"
                breach = Breach(
                    limit=limit, where=names[kind][int(place)], value=value, bound=bound
                )
                ranked.append((-excess_pu[place], breach))
        return [breach for _, breach in sorted(ranked, key=lambda pair: pair[0])]


_intact_evaluator = lru_cache(maxsize=1)(Evaluator)


def measure_breaches(problem: Problem, values: Mapping[str, float]) -> list[Breach]:
    """`values` are by key."""
    return [
        Breach(limit=measure.name, where=None, value=values[measure.key], bound=bound)
        for measure, bound in problem.limits.measures
        if measure.key in values
        and summed_excess_pu(
            measure.signed(values[measure.key] - bound) * pu_per_unit(measure, bound)
        )
    ]


def _stacked(arrays: Sequence[np.ndarray | None]) -> np.ndarray | None:
    present = [array for array in arrays if array is not None]
    return np.array(present) if present and len(present) == len(arrays) else None
