"""A measure: the PV that the weakest bus can host before its voltage passes a limit."""

import networkx as nx
import numpy as np

import dnrlang


@dnrlang.plugin("measure", unit="kW")
def hosting_capacity(
    network,
    open_switches: frozenset[str],
    flow: dnrlang.Flow,
    *,
    max_voltage_pu: float = 1.05,
    light_load: float = 0.2,
) -> float:
    """To first order, P kW at a bus raises it by P times the resistance of its path."""
    closed = nx.Graph()
    closed.add_nodes_from(network.sources)
    for branch in network.branches:
        if branch.id not in open_switches:
            closed.add_edge(branch.from_bus, branch.to_bus, weight=abs(branch.r_per_kva))
    rises_pu_per_kw = nx.multi_source_dijkstra_path_length(closed, set(network.sources))
    # PV is hardest to host at light load, when the voltages sag only by that share.
    highest_pu = np.fmax.reduce(flow.voltages_pu, axis=1)
    source_pu = highest_pu[network.sources[0]]
    room_pu = max_voltage_pu - source_pu + light_load * (source_pu - highest_pu)
    return network.phase_count * min(
        room_pu[bus] / rise
        for bus, rise in rises_pu_per_kw.items()
        if rise > 0 and network.buses[bus].load_kw > 0
    )
