"""A measure: the PV that the weakest bus can host before its voltage passes a limit."""

import networkx as nx
import numpy as np

import dnrlang


@dnrlang.plugin("measure", unit="kW")
def hosting_capacity(
    network, open_switches: frozenset[str], flow: dnrlang.Flow, *, max_voltage_pu: float = 1.05
) -> float:
    """To first order, P kW at a bus raises it by P times the resistance of its path."""
    closed = nx.Graph()
    closed.add_nodes_from(network.sources)
    for branch in network.branches:
        if branch.id not in open_switches:
            closed.add_edge(branch.from_bus, branch.to_bus, weight=abs(branch.r_per_kva))
    rises_pu_per_kw = nx.multi_source_dijkstra_path_length(closed, set(network.sources))
    return network.phase_count * min(
        (max_voltage_pu - float(np.nanmax(flow.voltages_pu[bus]))) / rise
        for bus, rise in rises_pu_per_kw.items()
        if rise > 0 and network.buses[bus].load_kw > 0
    )
