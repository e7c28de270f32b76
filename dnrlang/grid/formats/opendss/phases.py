"""What an unbalanced network's conductors add to its graph of buses."""

from networkx.utils import UnionFind

from dnrlang.grid.formats.opendss.model import DssModel, live_nodes
from dnrlang.grid.network import Network
from dnrlang.grid.topology import Graph, Tree


def with_required_nodes(network: Network) -> Network:
    """Require supply at each node that has it as given, and at each load that can have it."""
    model = network.model
    assert isinstance(model, DssModel)
    as_given = live_nodes(model, frozenset(b.id for b in network.branches if b.is_open))
    required = as_given | (set(model.required_nodes) & live_nodes(model, frozenset()))
    model = model.model_copy(update={"required_nodes": tuple(sorted(required))})
    return network.model_copy(update={"model": model})


def with_split_phases(network: Network) -> Network:
    """Fix the branches of each loop of buses that is no loop of conductors.

    A bank of single-phase units, each with buses of its own, makes such a loop.
    """
    graph = Graph(network)
    tree = Tree(graph, graph.as_given)
    model = network.model
    assert isinstance(model, DssModel)
    joined = UnionFind()
    joined.union(*model.source_nodes)

    def pairs(link: int) -> list[tuple[int, int]]:
        couplings = (c for name in graph.ids([link]) for c in model.elements[name].couplings)
        return [pair for sides in couplings if len(sides) > 1 for pair in zip(sides[0], sides[1])]

    for link in tree.parent_link if tree.loop_closers else ():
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
