"""An OpenDSS model as safe commands, with the conductors behind each branch."""

from collections import defaultdict
from typing import ClassVar, Literal, NamedTuple

from dnrlang.grid.model import Model

# The nodes on each side of a conductor or a winding: one side wholly live makes all sides live.
Coupling = tuple[tuple[int, ...], ...]


class DssElement(NamedTuple):
    name: str  # with its class
    terminal: int = 1  # where it is opened
    couplings: tuple[Coupling, ...] = ()
    # For each phase: its number from 0, its conductor's place in the element, and its node.
    conductors: tuple[tuple[int, int, int], ...] = ()


class DssModel(Model):
    phase_count: ClassVar[int] = 3

    kind: Literal["opendss"] = "opendss"
    commands: tuple[str, ...]
    handover: tuple[str, ...]  # takes the switches from their SwtControls, as they stand
    control_reset: tuple[str, ...]  # puts what controls move back as the script sets it
    has_memory: bool  # whether a solve can change the next one
    elements: dict[str, DssElement]  # by branch id
    nodes: tuple[tuple[str, int, float], ...]  # name, bus, and base in kV to neutral
    source_nodes: tuple[int, ...]
    required_nodes: tuple[int, ...]
    # Where no winding is earthed, a node's voltage is taken to this other node of its bus.
    delta_pairs: tuple[tuple[int, int], ...]

    def unsupplied_phases(self, open_ids: frozenset[str]) -> list[str]:
        live = live_nodes(self, open_ids)
        return [self.nodes[node][0] for node in self.required_nodes if node not in live]


def live_nodes(model: DssModel, open_ids: frozenset[str]) -> set[int]:
    touching = defaultdict(list)
    for branch_id, element in model.elements.items():
        for coupling in () if branch_id in open_ids else element.couplings:
            for side in coupling:
                for node in side:
                    touching[node].append((side, coupling))
    live, waiting = set(model.source_nodes), list(model.source_nodes)
    while waiting:
        for side, coupling in touching[waiting.pop()]:
            if live.issuperset(side):
                reached = {node for other in coupling for node in other} - live
                live |= reached
                waiting += reached
    return live
