"""An OpenDSS model, as a network of buses, branches and switches."""

from pathlib import Path
from typing import Any

from dnrlang.diagnostics import Diagnostic, Span
from dnrlang.grid.engine import EngineError
from dnrlang.grid.formats.opendss.circuit import BRANCH_CLASSES, CompiledCircuit, rejection
from dnrlang.grid.formats.opendss.model import Coupling, DssElement, DssModel
from dnrlang.grid.formats.opendss.phases import with_required_nodes, with_split_phases
from dnrlang.grid.network import Bus, Network
from dnrlang.grid.readers.builder import NetworkBuilder

# A generator that is switched out as given stays so; these must be supplied.
_CONSUMERS = ("load", "indmach012")
# Elements of any other class can carry something over from one solve to the next.
_WITHOUT_MEMORY = {*BRANCH_CLASSES, "vsource", "load", "swtcontrol", "monitor", "energymeter"}


def read_opendss(path: Path, named_at: Span) -> tuple[Network, list[Diagnostic]]:
    circuit = CompiledCircuit(path, named_at)
    try:
        return _Reader(circuit).read()
    except EngineError as error:
        raise rejection(error, circuit.script.top) from None


class _Reader:
    def __init__(self, circuit: CompiledCircuit) -> None:
        self.circuit = circuit
        self.builder = NetworkBuilder(circuit.script.top)
        self.builder.diagnostics += circuit.script.notes()
        self.elements: dict[str, DssElement] = {}

    def read(self) -> tuple[Network, list[Diagnostic]]:
        control_reset = tuple(self.circuit.control_reset())
        controlled, handover = self.circuit.settle_switch_controls()
        states = {
            name: self.circuit.open_conductors()
            for name in self.circuit.names(BRANCH_CLASSES, all=True)
        }
        classes = {
            name.partition(".")[0].lower() for name in self.circuit.engine.Circuit.AllElementNames()
        }
        self.circuit.energise_everything(states)
        loaded = self.circuit.terminal_nodes(_CONSUMERS)
        self._add_buses(loaded)
        sources = self.circuit.terminal_nodes(("vsource",))
        for node, span in sources.items():
            self.builder.add_source(node.rpartition(".")[0], span)
        for name, state in states.items():
            self._add_branch(name, state, controlled)

        def model(buses: list[str]) -> DssModel:
            index = {name: place for place, name in enumerate(buses)}
            buses_of_nodes = ((node, node.rpartition(".")[0]) for node in self.circuit.nodes)
            return DssModel.model_construct(
                commands=tuple(self.circuit.commands),
                handover=handover,
                control_reset=control_reset,
                has_memory=not classes <= _WITHOUT_MEMORY,
                elements=self.elements,
                nodes=tuple(
                    (node, index[bus], self.circuit.bases_kv[bus]) for node, bus in buses_of_nodes
                ),
                source_nodes=tuple(self.circuit.nodes[node] for node in sources),
                required_nodes=tuple(self.circuit.nodes[node] for node in loaded),
                delta_pairs=tuple(self.circuit.delta_pairs()),
            )

        network, notes = self.builder.build(model)
        return with_split_phases(with_required_nodes(network)), notes

    def _add_buses(self, loaded: dict[str, Span]) -> None:
        spans = {node.rpartition(".")[0]: span for node, span in loaded.items()}
        for bus in self.circuit.bases_kv:
            position = self.circuit.script.positions.get(bus)
            self.builder.add_bus(
                Bus(bus, bus in spans, position), spans.get(bus, self.circuit.script.top)
            )

    def _add_branch(self, name: str, open_phases: set[int], controlled: dict[str, int]) -> None:
        engine, element = self.circuit.engine, self.circuit.engine.CktElement
        engine.Circuit.SetActiveElement(name)
        buses = [bus.partition(".")[0].lower() for bus in element.BusNames()]
        others = list(dict.fromkeys(bus for bus in buses if bus != buses[0]))
        if not others or not element.Enabled():
            return
        kind, _, own_name = name.lower().partition(".")
        own_name = self.circuit.script.definitions.get(name.lower(), (own_name,))[0]
        is_open = len(open_phases) == element.NumPhases()
        terminals = self.circuit.conductors()
        if kind in ("capacitor", "reactor") and len(set(terminals[1])) < len(set(terminals[0])):
            return  # a shunt whose star point has a bus of its own
        live = [
            (k, node)
            for k, node in enumerate(terminals[0])
            if node and (is_open or k not in open_phases)
        ]
        conductors = tuple((int(node[-1]) - 1, k, self.circuit.nodes[node]) for k, node in live)
        couplings = self._couplings(kind, terminals, [k for k, _ in live])
        base_kv = self.circuit.bases_kv[buses[0]]
        role = "fixed"
        if kind == "line" and (is_open or not open_phases):
            engine.Lines.Name(own_name)
            role = "switch" if engine.Lines.IsSwitch() or name.lower() in controlled else "line"
        first_id = own_name if kind == "line" else f"{kind}.{own_name}"
        for place, bus in enumerate(others):
            branch_id = f"{first_id}.{place + 2}" if place else first_id
            terminal = controlled.get(name.lower(), 1)
            self.elements[branch_id] = DssElement(
                name, terminal, couplings, () if place else conductors
            )
            self.builder.add_branch(
                branch_id,
                (buses[0], bus),
                self.circuit.impedance_per_kva(kind, own_name, base_kv),
                self.circuit.span(name),
                is_open=is_open,
                kind=role,
                rating_kva=element.NormalAmps() * base_kv,
                phase_mask=sum({1 << phase for phase, _, _ in conductors}),
            )

    def _couplings(
        self, kind: str, terminals: list[list[str | None]], conductors: list[int]
    ) -> tuple[Coupling, ...]:
        groups: Any = [[[nodes[k]] for nodes in terminals] for k in conductors]
        if kind in ("transformer", "autotrans"):
            groups = [terminals]
        sides = (
            [tuple(self.circuit.nodes[n] for n in side if n) for side in group] for group in groups
        )
        return tuple(tuple(filter(None, group)) for group in sides)
