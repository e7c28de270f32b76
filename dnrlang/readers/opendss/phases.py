"""What an unbalanced network's conductors add to its graph of buses."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from itertools import pairwise
from typing import get_args

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from dnrlang.network.models.opendss import DssModel
from dnrlang.network.network import Kind, Network
from dnrlang.network.topology import Graph, Tree
from dnrlang.powerflow.opendss.survey import CircuitElement, Shunt


def with_required_nodes(network: Network, has_voltage: np.ndarray) -> Network:
    """Require supply at each node that has it as given, and at each load that can have it."""
    model = network.model
    assert isinstance(model, DssModel)

    def live(*open_kinds: str) -> np.ndarray:
        ids = (b.id for b in network.branches if b.is_open and b.kind in open_kinds)
        return np.asarray(model.live_nodes(frozenset(ids)) & has_voltage)

    loaded = np.zeros(len(model.nodes), dtype=bool)
    loaded[list(model.required_nodes)] = True
    required = live(*get_args(Kind)) | (loaded & live("fixed", "reversed", "locked"))
    optional = loaded & live("fixed", "reversed") & ~required
    fields = {"required_nodes": required, "optional_nodes": optional}
    update = {name: tuple(np.flatnonzero(mask).tolist()) for name, mask in fields.items()}
    return network.model_copy(update={"model": model.model_copy(update=update)})


def delta_pairs(
    parts: Sequence[CircuitElement], earthed_buses: Iterable[str], places: dict[str, int]
) -> Iterator[tuple[int, int]]:
    """Pair the nodes of each bus in a zone where no winding is earthed."""
    buses = {name[:-2]: None for name in places}
    index = {
        bus: place for place, bus in enumerate(buses | {b: None for p in parts for b in p.buses})
    }
    joined = (part.buses for part in parts if part.kind != "transformer")
    ends = [(index[own[0]], index[bus]) for own in joined for bus in own[1:]]
    zones = dict(zip(index, _parts(ends, len(index))[1].tolist()))
    earthed_zones = {zones.get(bus) for bus in earthed_buses}
    for bus in buses:
        if zones[bus] not in earthed_zones:
            own = [places[name] for name in (f"{bus}.{k}" for k in (1, 2, 3)) if name in places]
            yield from zip(own, own[1:] + own[:1]) if len(own) > 1 else ()


def loose_ends(
    parts: Sequence[CircuitElement], shunts: Sequence[Shunt]
) -> Iterator[tuple[CircuitElement, str]]:
    """Find closed lines that stand for open switches, as they end where nothing else does."""
    users = defaultdict(list)
    for part in parts:
        for bus, numbers in zip(part.buses, part.numbers):
            users[bus].append(numbers)
    for shunt in shunts:
        users[shunt.bus].append(shunt.numbers)
    for part in (part for part in parts if part.kind == "line" and not part.is_open):
        for bus, numbers in zip(part.buses, part.numbers):
            if len(users[bus]) == 1:
                if part.is_switch or "open" in bus or part.name.lower().startswith("line.sw"):
                    yield part, f"bus {bus}, which nothing else uses"
            elif min(numbers) > 3 and sum(not {*numbers}.isdisjoint(n) for n in users[bus]) == 1:
                yield part, f"nodes that nothing else uses ({'.'.join(map(str, [bus, *numbers]))})"


def with_split_phases(network: Network) -> Network:
    """Fix the branches of each loop of buses that is no loop of conductors.

    A bank of single-phase units, each with buses of its own, makes such a loop.
    """
    if not _has_loop(network):
        return network
    graph = Graph(network)
    tree = Tree(graph, graph.as_given)
    if not tree.loop_closers:
        return network
    from networkx.utils import UnionFind

    model = network.model
    assert isinstance(model, DssModel)
    joined = UnionFind()
    joined.union(*model.source_nodes)

    def pairs(link: int) -> list[tuple[int, int]]:
        couplings = (c for name in graph.ids([link]) for c in model.elements[name].couplings)
        return [pair for sides in couplings if len(sides) > 1 for pair in zip(sides[0], sides[1])]

    for link in tree.parent_link:
        for pair in pairs(link) if link >= 0 else ():
            joined.union(*pair)
    kinds: dict[int, str] = {}
    for link in sorted(tree.loop_closers):
        if all(joined[a] != joined[b] for a, b in pairs(link)):
            for pair in pairs(link):
                joined.union(*pair)
            kinds = {b: "fixed" for on in tree.path(link) for b in graph.links[on].branches} | kinds
            kinds |= dict.fromkeys(graph.links[link].branches, "split")
    branches = (b._replace(kind=kinds.get(i, b.kind)) for i, b in enumerate(network.branches))  # type: ignore[arg-type]
    return network.with_branches(branches)


def _has_loop(network: Network) -> bool:
    """Tell whether closed branches join two buses in two ways, without making a graph of it."""
    ends = {tuple(sorted(b[1:3])) for b in network.branches if not b.is_open}
    joined = [*ends, *pairwise(network.sources)]
    return len(joined) > len(network.buses) - _parts(joined, len(network.buses))[0]


def _parts(ends: Sequence[tuple[int, ...]], count: int) -> tuple[int, np.ndarray]:
    """Return how many connected parts there are, and the part of each bus."""
    rows, columns = np.array(ends, dtype=int).reshape(-1, 2).T
    wires = coo_array((np.ones(len(ends)), (rows, columns)), shape=(count, count))
    found, part_of_bus = connected_components(wires, directed=False)
    return int(found), part_of_bus
