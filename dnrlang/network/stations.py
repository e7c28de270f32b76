"""Which links are a station's own equipment, rather than its feeders."""

import math
from collections.abc import Collection, Iterator

from dnrlang.network.topology import ROOT, Graph

# A line between two transformers' busbars is a coupler, up to this share of their impedance.
_BUS_TIE_SHARE = 0.1


def station_links(graph: Graph, closed: Collection[int]) -> set[int]:
    """Return the transformers and couplers, and the lines that serve as their leads or bus ties."""
    network = graph.network
    buses = {node: network.buses[bus] for bus, node in graph.node_of_bus.items()}
    devices = {k: {network.branches[b].device for b in graph.links[k].branches} for k in closed}
    station = {link for link in closed if "line" not in devices[link]}
    couplers = {link for link in closed if devices[link] == {"coupler"}}

    def lead(link: int, node: int) -> Iterator[tuple[int, int]]:
        """Go on from a link's end while there is nothing on the way: no load, branch or tie."""
        while node != ROOT and len(graph.neighbours[node]) == 2 and not buses[node].loaded:
            node, link = next(way for way in graph.neighbours[node] if way[1] != link)
            if link not in devices or "transformer" in devices[link]:
                return
            yield link, node

    # By busbar, the impedance of a transformer that feeds it.
    feeding: dict[int, float] = {}
    for unit in (link for link in closed if "transformer" in devices[link]):
        ends = graph.links[unit][1:]
        for end in ends:
            leads = dict(lead(unit, end))
            station.update(leads)
            is_secondary = buses[end].kv <= min(buses[node].kv for node in ends)
            busbars = [[end, *leads.values()][-1]] if is_secondary else []
            for node in (node for node in busbars if node not in feeding):
                feeding[node] = _z_per_kva(graph, unit)
                busbars += (other for other, link in graph.neighbours[node] if link in couplers)
    for link in closed:
        least = min(feeding.get(end, 0.0) for end in graph.links[link][1:])
        if least and _z_per_kva(graph, link) < _BUS_TIE_SHARE * least:
            station.add(link)
    return station


def _z_per_kva(graph: Graph, link: int) -> float:
    members = (graph.network.branches[b] for b in graph.links[link].branches)
    return max(math.hypot(branch.r_per_kva, branch.x_per_kva) for branch in members)
