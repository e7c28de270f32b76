"""`dnrc eval`: one power flow, of any configuration."""

from typing import NamedTuple

from dnrlang.diagnostics import Diagnostic, raise_on_errors
from dnrlang.grid.flow import DEAD_PU, Flow
from dnrlang.grid.formats import oracle_for
from dnrlang.grid.topology import Graph, Tree
from dnrlang.ir.spec import Spec
from dnrlang.plan.holding import hold_notes
from dnrlang.plan.switches import SwitchResolver, load_network


class Evaluation(NamedTuple):
    flow: Flow
    open: list[str]
    loops: int
    unsupplied: list[str]
    load_kw: float | None
    failure: str
    remarks: tuple[str, ...]
    notes: list[Diagnostic]

    @property
    def is_radial(self) -> bool:
        return not self.loops and not self.unsupplied


def evaluate(spec: Spec) -> Evaluation:
    """Solve at full load, with the spec's `open` or else as the file has it."""
    source = spec.points[0]
    network, notes = load_network(source.settings.network, source.where("network"))
    resolver = SwitchResolver(network, source)
    graph = resolver.graph
    configuration = graph.as_given if source.settings.open == "as_given" else resolver.opened()
    raise_on_errors(resolver.found)
    tree = Tree(graph, configuration)
    open_ids = graph.open_ids(configuration)
    detail = oracle_for(graph.network).detail(open_ids, 1.0)
    return Evaluation(
        detail.flow,
        [branch.id for branch in network.branches if branch.id in open_ids],
        len(tree.loop_closers),
        graph.bus_names(tree.unreached)
        or graph.unsupplied_phases(configuration)
        or _tripped(graph, detail.flow),
        None if detail.loads_kw is None else float(detail.loads_kw.sum()),
        detail.failure,
        detail.remarks,
        [*notes, *hold_notes(network, resolver.holds, source)],
    )


def _tripped(graph: Graph, flow: Flow) -> list[str]:
    """Name the buses that a fuse or a relay cut off during the solve."""
    if flow.voltages_pu is None:
        return []
    dead = set((flow.voltages_pu < DEAD_PU).nonzero()[0].tolist())
    return graph.bus_names(node for bus, node in graph.node_of_bus.items() if bus in dead)
