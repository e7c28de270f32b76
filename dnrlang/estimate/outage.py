"""The estimate after an outage, in which each bus draws what it drew before."""

from functools import lru_cache

import numpy as np

from dnrlang.estimate.one_pass import ConstantCurrentModel, anchored_model, model_of, with_limits
from dnrlang.network.branch_flow import NotCoveredError
from dnrlang.network.links import LinkArrays
from dnrlang.powerflow.kinds import branch_flow_data
from dnrlang.problem.evaluator import Evaluator
from dnrlang.problem.limits import Envelope
from dnrlang.problem.problem import Problem


def as_before(evaluator: Evaluator, links: LinkArrays) -> tuple[ConstantCurrentModel, np.ndarray]:
    """Return the model without limits, and each node's voltage at no load."""
    drawn_kva, no_load_pu = map(links.by_node, _by_bus(evaluator.intact))
    return model_of(evaluator.problem, links, drawn_kva), no_load_pu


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


def at_best(problem: Problem, links: LinkArrays, limits: Envelope) -> ConstantCurrentModel | None:
    """Return a model whose currents and drops are never above the true ones, if there is one.

    With nothing but loads behind one voltage, that holds if each draws as at that voltage. More
    load can then only make things worse.
    """
    network = problem.graph.network
    if not network.model.has_loads_alone(network.sources) or network.profile:
        return None
    try:
        buses = branch_flow_data(problem.graph).buses
    except NotCoveredError:
        return None
    drawn_kva, source_pu = (
        np.zeros((len(network.buses), len(problem.levels)), complex),
        buses[network.sources[0]].held_pu,
    )
    for bus, own in buses.items():
        drawn_kva[bus] = [level.scale * own.load_kva + own.steady_kva for level in problem.levels]
    if (
        min(
            x.min(initial=0)
            for each in (drawn_kva, links.z_per_kva)
            for x in (each.real, each.imag)
        )
        < 0
    ):
        return None
    model = model_of(problem, links, links.by_node(drawn_kva.conj() / source_pu))
    no_ceiling = limits._replace(high_pu=np.full(len(network.buses), np.inf))
    return with_limits(model, links, np.full(model.drawn_kva.shape, source_pu), no_ceiling)
