"""A lower bound on the loss of one configuration, for when its power flow does not converge.

Too small a current gives too high a voltage, and that again gives too small a current. So each
sweep of the branch flow equations, started from no current, stays on the safe side of any solution.
"""

import math

from dnrlang.network.branch_flow import BranchFlowData, PiSection
from dnrlang.network.topology import Configuration, Tree
from dnrlang.powerflow.flow import DEAD_PU
from dnrlang.problem.problem import Problem

ASSUMED_CAP_PU = 2.0
_MAX_SWEEPS = 300
_ANY_KVAR = 1e15  # what a generator that holds its voltage may supply


def loses_more(
    problem: Problem, data: BranchFlowData, configuration: Configuration, loss_kw: float
) -> bool:
    """Tell whether any solution that it has is sure to lose more, or to break a limit."""
    tree, sections = Tree(problem.graph, configuration), []
    for node in tree.order[1:]:
        section = data.sections[tree.parent_link[node]]
        is_reversed = problem.graph.node_of_bus[section.to_bus] != node
        sections.append(section.reversed() if is_reversed else section)
    if any(section.z_per_kva.imag < 0 for section in sections):  # more current, higher voltage
        return False
    for level in problem.levels:
        if level.moment is None:
            enough_kw = loss_kw / level.share_of_time if level.share_of_time else math.inf
            least_kw = _least_loss_kw(problem, data, sections, level.scale, enough_kw)
            if least_kw == math.inf or (loss_kw := loss_kw - level.share_of_time * least_kw) < 0:
                return True
    return False


def _least_loss_kw(
    problem: Problem,
    data: BranchFlowData,
    sections: list[PiSection],
    scale: float,
    enough_kw: float,
) -> float:
    """Voltages are squared. `sections` lead away from the sources, each after its feeder."""
    buses, floor_pu, loss_kw = data.buses, max(problem.limits.min_voltage_pu, DEAD_PU), 0.0
    cap_pu = min(problem.limits.max_voltage_pu, ASSUMED_CAP_PU)
    voltage = {
        bus: (own.held_pu or (cap_pu if own.is_watched else ASSUMED_CAP_PU)) ** 2
        for bus, own in buses.items()
    }

    def supplied_kva(shunt_kva: complex, bus: int) -> complex:
        return complex(min(shunt_kva.real, 0), min(shunt_kva.imag, 0)) * voltage[bus]

    for _ in range(_MAX_SWEEPS):
        drawn_kva = {
            bus: scale * own.load_kva
            + own.steady_kva
            - _ANY_KVAR * 1j * bool(own.held_pu)
            + supplied_kva(own.shunt_kva + own.idle_kva, bus)
            for bus, own in buses.items()
        }
        drops, earlier_kw, loss_kw = {}, loss_kw, 0.0
        for tail, head, z, _, closed, opened, rating_kva, slack_kva in reversed(sections):
            flow = drawn_kva[head] + supplied_kva(closed[1] - opened[1], head)
            current = (max(flow.real, 0) ** 2 + max(flow.imag, 0) ** 2) / voltage[head]
            if current**0.5 > rating_kva * problem.limits.loading_percent / 100 + 2 * slack_kva:
                return math.inf
            drops[head] = 2 * (z.conjugate() * flow).real + abs(z) ** 2 * current
            drawn_kva[tail] += flow + z * current + supplied_kva(closed[0] - opened[0], tail)
            loss_kw += z.real * current
        for tail, head, _, ratio, *_ in sections:
            voltage[head] = min(voltage[head], voltage[tail] / abs(ratio) ** 2 - drops[head])
            if voltage[head] < (floor_pu if buses[head].is_watched else DEAD_PU) ** 2:
                return math.inf
        if loss_kw > enough_kw or (loss_kw and math.isclose(loss_kw, earlier_kw)):
            break
    return loss_kw
