"""The estimate after an outage, in which each bus draws what it last drew with a supply."""

from contextlib import suppress
from functools import lru_cache

import numpy as np

from dnrlang.estimate.one_pass import ConstantCurrentModel, anchored_model, model_of, with_limits
from dnrlang.estimate.reduction import Reduction
from dnrlang.network.branch_flow import NotCoveredError
from dnrlang.network.links import LinkArrays
from dnrlang.powerflow.kinds import branch_flow_data
from dnrlang.problem.evaluator import Evaluator
from dnrlang.problem.limits import Envelope
from dnrlang.problem.problem import Problem
from dnrlang.problem.solution import Solution

_TELLING_PERCENT = 50  # a lighter loading may be mostly charging current


class OutageEstimate:
    """Its models are on the reduced network."""

    def __init__(self, evaluator: Evaluator) -> None:
        self._evaluator, problem = evaluator, evaluator.problem
        self._links = links = LinkArrays(problem.graph)
        self.reduction = Reduction(problem)
        self.load_kw = self.reduction.summed(links.by_node(problem.mean_loads_kw.clip(0)))
        self._drawn_kva, self._no_load_pu = map(links.by_node, _by_bus(evaluator.intact))
        # By branch, its loading over that which its current and rating would give.
        self._factors = np.ones(len(problem.graph.network.branches))
        self._found: list[Envelope] = []

    def within(self, limits: Envelope) -> ConstantCurrentModel:
        model = model_of(self._evaluator.problem, self._links, self._drawn_kva)
        limits = self._with_spur_ratings(limits)
        limits = limits._replace(loading_percent=limits.loading_percent / self._factors)
        return self.reduction.model(with_limits(model, self._links, self._no_load_pu, limits))

    def _with_spur_ratings(self, limits: Envelope) -> Envelope:
        """A spur's loading changes with its voltage alone, so an overload there bounds that."""
        graph, intact = self._evaluator.problem.graph, self._evaluator.intact
        if not self._found or (start := intact.found(intact.problem.start)) is None:
            return limits
        low_pu, high_pu = limits.low_pu.copy(), limits.high_pu.copy()
        percent, before = limits.loading_percent, start.loading_percent
        kept = (b for k in self.reduction.region.links.tolist() for b in graph.links[k].branches)
        is_on_spur = ~np.isin(np.arange(len(percent)), list(kept))
        for found in self._found:
            now = found.loading_percent
            over = np.flatnonzero(is_on_spur & (now > percent) & (before < percent))
            buses = graph.arrays.branch_ends[over, 0]
            share = (percent - before)[over] / (now - before)[over]
            rise_pu = share * (found.high_pu - start.high_pu)[buses]
            fall_pu = share * (found.low_pu - start.low_pu)[buses]
            np.fmin.at(
                high_pu, buses, np.where(rise_pu > 0, start.high_pu[buses] + rise_pu, np.nan)
            )
            np.fmax.at(low_pu, buses, np.where(rise_pu > 0, np.nan, start.low_pu[buses] + fall_pu))
        return Envelope(low_pu, high_pu, percent)

    def at_best(self, limits: Envelope) -> ConstantCurrentModel:
        return self.reduction.model(_at_best(self._evaluator.problem, self._links, limits))

    def learn(self, solution: Solution) -> bool:
        """Make it exact at this solution. Tell whether there was anything to learn."""
        problem, flow, state = self._evaluator.problem, solution.flow, solution.configuration
        if flow.currents_kva is None or flow.voltages_pu is None:
            return False
        model, on = anchored_model(problem, self._links, flow), problem.tree(state).order
        self._drawn_kva[on] = model.drawn_kva[on]
        self._no_load_pu[on] = (self._links.by_node(flow.voltages_pu) + model.drops_pu(state))[on]
        if found := self._evaluator.found(state):
            self._found.append(found)
            percent = found.loading_percent
            sizes_kva = np.abs(flow.currents_kva).max(axis=1)
            is_known = (
                (percent > _TELLING_PERCENT)
                & (sizes_kva > 0)
                & (problem.graph.arrays.rating_kva > 0)
            )
            self._factors[is_known] = (percent * problem.graph.arrays.rating_kva)[is_known] / (
                100 * sizes_kva[is_known]
            )
        return True


@lru_cache(maxsize=1)
def _by_bus(intact: Evaluator) -> tuple[np.ndarray, np.ndarray]:
    problem, graph, flow = intact.problem, intact.problem.graph, intact.flow(intact.problem.start)
    phases = graph.network.phase_count
    if flow.currents_kva is None or flow.voltages_pu is None:  # then the loads as given must do
        scales = np.repeat([level.scale / phases for level in problem.levels], phases)
        given_kva = np.outer(graph.arrays.load_kw, scales + 0j)
        return given_kva, np.ones(given_kva.shape)
    model, (buses, nodes) = anchored_model(problem, LinkArrays(graph), flow), graph.buses_and_nodes
    drawn_kva, no_load_pu = (
        np.zeros(flow.voltages_pu.shape, complex),
        flow.voltages_pu.astype(float),
    )
    drawn_kva[buses] = model.drawn_kva[nodes]
    no_load_pu[buses] += model.drops_pu(problem.start)[nodes]
    return drawn_kva, no_load_pu


def _at_best(problem: Problem, links: LinkArrays, limits: Envelope) -> ConstantCurrentModel:
    """Return a model whose currents and drops are never above the true ones.

    With nothing but loads behind one voltage, that holds if each draws as at that voltage, and more
    load can only make things worse. Of any other network, the model has no currents and no limits.
    """
    network, channels = problem.graph.network, len(problem.levels) * links.carries.shape[1]
    drawn_kva, source_pu = np.zeros((len(network.buses), channels), complex), 0.0
    if network.model.has_loads_alone(network.sources) and not network.profile:
        with suppress(NotCoveredError):
            for bus, own in branch_flow_data(problem.graph).buses.items():
                drawn_kva[bus] = [x.scale * own.load_kva + own.steady_kva for x in problem.levels]
                source_pu = max(source_pu, own.held_pu)
    parts = (part for each in (drawn_kva, links.z_per_kva) for part in (each.real, each.imag))
    if not source_pu or any((part < 0).any() for part in parts):
        return model_of(problem, links, 0 * links.by_node(drawn_kva))
    model = model_of(problem, links, links.by_node(drawn_kva.conj() / source_pu))
    no_ceiling = limits._replace(high_pu=np.full(len(network.buses), np.inf))
    return with_limits(model, links, np.full(model.drawn_kva.shape, source_pu), no_ceiling)
