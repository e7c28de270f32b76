"""The estimate after an outage, in which each bus draws what it last drew with a supply."""

from contextlib import suppress
from functools import lru_cache

import numpy as np

from dnrlang.estimate.one_pass import ConstantCurrentModel, anchored_model, model_of, with_limits
from dnrlang.network.branch_flow import NotCoveredError
from dnrlang.network.links import LinkArrays
from dnrlang.powerflow.kinds import branch_flow_data
from dnrlang.problem.evaluator import Evaluator
from dnrlang.problem.limits import Envelope
from dnrlang.problem.problem import Problem
from dnrlang.problem.solution import Solution

_TELLING_PERCENT = 50  # a lighter loading may be mostly charging current


class OutageEstimate:
    def __init__(self, evaluator: Evaluator, links: LinkArrays) -> None:
        self._evaluator, self._links = evaluator, links
        self._drawn_kva, self._no_load_pu = map(links.by_node, _by_bus(evaluator.intact))
        # By branch, its loading over that which its current and rating would give.
        self._factors = np.ones(len(evaluator.problem.graph.network.branches))

    def within(self, limits: Envelope) -> ConstantCurrentModel:
        model = model_of(self._evaluator.problem, self._links, self._drawn_kva.copy())
        limits = limits._replace(loading_percent=limits.loading_percent / self._factors)
        return with_limits(model, self._links, self._no_load_pu, limits)

    def learn(self, solution: Solution) -> bool:
        """Make it exact at this solution. Tell whether there was anything to learn."""
        problem, flow, state = self._evaluator.problem, solution.flow, solution.configuration
        if flow.currents_kva is None or flow.voltages_pu is None:
            return False
        model, on = anchored_model(problem, self._links, flow), problem.tree(state).order
        self._drawn_kva[on] = model.drawn_kva[on]
        self._no_load_pu[on] = (self._links.by_node(flow.voltages_pu) + model.drops_pu(state))[on]
        if (percent := self._evaluator.loadings_percent(state)) is not None:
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


def at_best(problem: Problem, links: LinkArrays, limits: Envelope) -> ConstantCurrentModel:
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
