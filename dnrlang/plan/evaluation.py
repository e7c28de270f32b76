"""`dnrc eval`: one power flow, of any configuration."""

from typing import NamedTuple

from dnrlang.diagnostics import Diagnostic, raise_on_errors
from dnrlang.grid.flow import DEAD_PU, Flow
from dnrlang.grid.formats import oracle_for
from dnrlang.grid.network import Network
from dnrlang.grid.topology import Graph, Tree
from dnrlang.ir.spec import Spec
from dnrlang.plan.switches import SwitchResolver, load_network


class Evaluation(NamedTuple):
    flow: Flow
    open: list[str]
    loops: int
    unsupplied: list[str]
    notes: list[Diagnostic]

    @property
    def is_radial(self) -> bool:
        return not self.loops and not self.unsupplied


def evaluate(spec: Spec) -> Evaluation:
    """Solve at full load, with the spec's `open` or else as the file has it."""
    source = spec.points[0]
    network, notes = load_network(source.settings.network, source.where("network"))
    graph = Graph(network)
    configuration = graph.as_given
    if source.settings.open != "as_given":
        resolver = SwitchResolver(graph, source)
        configuration = tuple(sorted(set(resolver.links("open"))))
        raise_on_errors(resolver.found)
    tree = Tree(graph, configuration)
    open_ids = graph.open_ids(configuration)
    flow = oracle_for(network)(open_ids, 1.0)
    return Evaluation(
        flow,
        [branch.id for branch in network.branches if branch.id in open_ids],
        len(tree.loop_closers),
        graph.bus_names(tree.unreached)
        or graph.unsupplied_phases(configuration)
        or _tripped(network, flow),
        notes,
    )


def _tripped(network: Network, flow: Flow) -> list[str]:
    """Name the buses that a fuse or a relay cut off during the solve."""
    voltages_pu = () if flow.voltages_pu is None else flow.voltages_pu
    return [bus.name for bus, phases in zip(network.buses, voltages_pu) if any(phases < DEAD_PU)]
