"""A balanced model as pi sections: the same circuit as its solver solves."""

import math

from dnrlang.network.branch_flow import BranchFlowData, BusData, PiSection, assemble
from dnrlang.network.models.balanced import BalancedModel
from dnrlang.network.topology import Graph


def branch_flow_data(graph: Graph, model: BalancedModel) -> BranchFlowData:
    """Raises `NotCoveredError` with the reason."""
    buses = {
        bus: BusData(
            load_kva=complex(power.load_kw, power.load_kvar),
            steady_kva=-complex(power.generation_kw, power.generation_kvar),
            shunt_kva=complex(power.shunt_kw, power.shunt_kvar),
            held_pu=power.held_pu,
        )
        for bus, power in enumerate(model.powers)
    }
    sections = {}
    for index, branch in enumerate(graph.network.branches):
        tap = model.taps.get(branch.id, 1.0)
        half_kva = -0.5j * model.charging_kvar.get(branch.id, 0.0)
        sections[index] = PiSection(
            branch.from_bus,
            branch.to_bus,
            complex(branch.r_per_kva, branch.x_per_kva),
            ratio=tap,
            closed_shunts_kva=(half_kva / tap**2, half_kva),
            rating_kva=branch.rating_kva if branch.rating_kva > 0 else math.inf,
            rating_slack_kva=abs(half_kva),
        )
    return assemble(graph, buses, sections)
