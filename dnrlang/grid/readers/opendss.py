"""An OpenDSS model: compiled by the engine, then asked for its buses, branches and switches."""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from networkx.utils import UnionFind

from dnrlang.diagnostics import Code, Diagnostic, Span, fault
from dnrlang.grid.network import Bus, Coupling, DssElement, DssModel, Network
from dnrlang.grid.oracles.engine import EngineError, borrow_engine, quoted, reset, solve_cold
from dnrlang.grid.readers.builder import NetworkBuilder
from dnrlang.grid.readers.dss_script import Script
from dnrlang.grid.readers.dss_syntax import vocabulary_of
from dnrlang.grid.topology import Graph, Tree, live_nodes

_BRANCH_CLASSES = ("line", "transformer", "autotrans", "reactor", "capacitor")
_CONSUMERS = ("load", "generator", "pvsystem", "storage", "indmach012", "isource")
_UNSUPPORTED = ("upfc", "vsconverter", "gicline", "gictransformer")
# Elements of any other class can carry something over from one solve to the next.
_WITHOUT_MEMORY = {*_BRANCH_CLASSES, "vsource", "load", "swtcontrol", "monitor", "energymeter"}


def read_opendss(path: Path, named_at: Span) -> tuple[Network, list[Diagnostic]]:
    reader = _Reader(path, named_at)
    try:
        return reader.read()
    except EngineError as error:
        raise _rejection(error, reader.script.top) from None


def _rejection(error: Exception, span: Span) -> Exception:
    cause = " ".join(str(error).split("\n[file")[0].split())
    return fault(Code.REJECTED_BY_OPENDSS, span, f"OpenDSS rejects this: {cause}")


class _Reader:
    def __init__(self, path: Path, named_at: Span) -> None:
        self.engine = borrow_engine(self)
        self.script = Script(vocabulary_of(self.engine), path, named_at)
        self.builder = NetworkBuilder(self.script.top)
        self.builder.diagnostics += self.script.notes()
        self.commands = [command.text for command in self.script.commands]
        self.nodes: dict[str, int] = {}
        self.bases_kv: dict[str, float] = {}
        self.elements: dict[str, DssElement] = {}

    def read(self) -> tuple[Network, list[Diagnostic]]:
        self._compile()
        control_reset = tuple(self._control_reset())
        controlled, handover = self._settle_switch_controls()
        states = {
            name: self._open_conductors(name) for name in self._names(_BRANCH_CLASSES, all=True)
        }
        classes = {name.partition(".")[0].lower() for name in self.engine.Circuit.AllElementNames()}
        self._energise_everything(states)
        loaded = self._terminal_nodes(_CONSUMERS)
        self._add_buses(loaded)
        sources = self._terminal_nodes(("vsource",))
        for node, span in sources.items():
            self.builder.add_source(node.rpartition(".")[0], span)
        for name, state in states.items():
            self._add_branch(name, state, controlled)

        def model(buses: list[str]) -> DssModel:
            index = {name: place for place, name in enumerate(buses)}
            buses_of_nodes = ((node, node.rpartition(".")[0]) for node in self.nodes)
            return DssModel.model_construct(
                commands=tuple(self.commands),
                handover=handover,
                control_reset=control_reset,
                has_memory=not classes <= _WITHOUT_MEMORY,
                elements=self.elements,
                nodes=tuple((node, index[bus], self.bases_kv[bus]) for node, bus in buses_of_nodes),
                source_nodes=tuple(self.nodes[node] for node in sources),
                required_nodes=tuple(self.nodes[node] for node in loaded),
            )

        network, notes = self.builder.build(model)
        return _with_split_phases(_with_required_nodes(network)), notes

    def _compile(self) -> None:
        if "vsource.source" not in self.script.definitions:
            help = "give the master file, which has `New Circuit`"
            raise fault(
                Code.MALFORMED_NETWORK, self.script.top, "this file defines no circuit", help
            )
        for text, span in self.script.commands:
            try:
                self.engine.Text.Command(text)
            except EngineError as error:
                raise _rejection(error, span) from None
        self.engine.Text.Command("makebuslist")
        for name in self._names(_UNSUPPORTED):
            raise fault(Code.UNSUPPORTED, self._span(name), f"`{name}` is not supported")

    def _names(self, classes: tuple[str, ...], *, all: bool = False) -> Iterator[str]:
        """Make each element of these classes the active one; `all` includes disabled ones."""
        for name in self.engine.Circuit.AllElementNames():
            if name.partition(".")[0].lower() in classes:
                self.engine.Circuit.SetActiveElement(name)
                if all or self.engine.CktElement.Enabled():
                    yield name

    def _span(self, name: str) -> Span:
        return self.script.definitions.get(name.lower(), ("", self.script.top))[1]

    def _control_reset(self) -> Iterator[str]:
        engine = self.engine
        for _ in engine.RegControls:
            engine.Transformers.Name(name := engine.RegControls.Transformer())
            engine.Transformers.Wdg(winding := engine.RegControls.TapWinding())
            tap = engine.Transformers.Tap()
            yield f"edit {quoted(f'transformer.{name}')} wdg={winding} tap={tap}"
        for _ in engine.CapControls:
            engine.Capacitors.Name(name := engine.CapControls.Capacitor())
            states = " ".join(map(str, engine.Capacitors.States()))
            yield f"edit {quoted(f'capacitor.{name}')} states=[{states}]"
            if "1" in states:
                yield f"close {quoted(f'capacitor.{name}')} term=1"

    def _settle_switch_controls(self) -> tuple[dict[str, int], tuple[str, ...]]:
        """Return the terminal that a SwtControl operates on each line, and the handover.

        A SwtControl may act only during a solve, and would undo what the search sets.
        """
        engine = self.engine
        controls = {}
        for name in self._names(("swtcontrol",)):
            engine.SwtControls.Name(name.partition(".")[2])
            controls[name] = (
                engine.SwtControls.SwitchedObj().lower(),
                engine.SwtControls.SwitchedTerm(),
            )
        if not controls:
            return {}, ()
        protection = [
            f"disable {quoted(name)}" for name in self._names(("fuse", "relay", "recloser"))
        ]
        engine.Text.Commands(protection)
        solve_cold(engine)
        handover = []
        for name, (element, terminal) in controls.items():
            engine.Circuit.SetActiveElement(element)
            verb = "open" if engine.CktElement.IsOpen(terminal, 0) else "close"
            handover += [f"disable {quoted(name)}", f"{verb} {quoted(element)} term={terminal}"]
        reset(engine)
        engine.Text.Commands([*self.commands, *handover, "makebuslist"])
        return dict(controls.values()), tuple(handover)

    def _open_conductors(self, name: str) -> set[int]:
        element = self.engine.CktElement
        phases = range(element.NumPhases())
        if not element.Enabled():
            return set(phases)
        terminals = [t for t in range(1, element.NumTerminals() + 1) if element.IsOpen(t, 0)]
        return {phase for phase in phases for t in terminals if element.IsOpen(t, phase + 1)}

    def _energise_everything(self, states: dict[str, set[int]]) -> None:
        """Close every line, so that each bus exists and has a voltage base."""
        engine = self.engine
        own_bases = self._bases()
        for name in (name for name, state in states.items() if state and name.startswith("Line.")):
            engine.Text.Commands(
                [f"enable {quoted(name)}", *(f"close {quoted(name)} {t}" for t in (1, 2))]
            )
        levels = {round(base_kv * math.sqrt(3), 6) for base_kv in own_bases.values()}
        if not levels:
            levels = set(self._rated_voltages_kv())
        engine.Text.Commands([f"set voltagebases={sorted(levels)}", "calcvoltagebases"])
        self.bases_kv = dict.fromkeys(engine.Circuit.AllBusNames(), 1.0) | self._bases() | own_bases
        phases = (
            n for n in engine.Circuit.AllNodeNames() if n.rpartition(".")[2] in ("1", "2", "3")
        )
        self.nodes = {name: index for index, name in enumerate(phases)}

    def _bases(self) -> dict[str, float]:
        bases = {}
        for index, name in enumerate(self.engine.Circuit.AllBusNames()):
            self.engine.Circuit.SetActiveBusi(index)
            if base_kv := self.engine.Bus.kVBase():
                bases[name] = base_kv
        return bases

    def _rated_voltages_kv(self) -> Iterator[float]:
        engine = self.engine
        for _ in engine.Vsources:
            yield engine.Vsources.BasekV() * (math.sqrt(3) if engine.Vsources.Phases() == 1 else 1)
        for _ in engine.Transformers:
            single = engine.CktElement.NumPhases() == 1
            for winding, nodes in enumerate(self._conductors(), 1):
                engine.Transformers.Wdg(winding)
                to_neutral = single and None in nodes
                yield engine.Transformers.kV() * (math.sqrt(3) if to_neutral else 1)

    def _conductors(self) -> list[list[str | None]]:
        """Return the active element's nodes by terminal; None stands for earth or a neutral."""
        element = self.engine.CktElement
        order = element.NodeOrder().reshape(element.NumTerminals(), -1).tolist()
        buses = (bus.partition(".")[0].lower() for bus in element.BusNames())
        return [
            [f"{bus}.{n}" if 1 <= n <= 3 else None for n in row] for bus, row in zip(buses, order)
        ]

    def _terminal_nodes(self, classes: tuple[str, ...]) -> dict[str, Span]:
        return {
            node: self._span(name)
            for name in self._names(classes)
            for node in self._conductors()[0]
            if node
        }

    def _add_buses(self, loaded: dict[str, Span]) -> None:
        spans = {node.rpartition(".")[0]: span for node, span in loaded.items()}
        for bus in self.bases_kv:
            position = self.script.positions.get(bus)
            self.builder.add_bus(Bus(bus, bus in spans, position), spans.get(bus, self.script.top))

    def _add_branch(self, name: str, open_phases: set[int], controlled: dict[str, int]) -> None:
        engine, element = self.engine, self.engine.CktElement
        engine.Circuit.SetActiveElement(name)
        buses = [bus.partition(".")[0].lower() for bus in element.BusNames()]
        others = list(dict.fromkeys(bus for bus in buses if bus != buses[0]))
        if not others or not element.Enabled():
            return
        kind, _, own_name = name.lower().partition(".")
        own_name = self.script.definitions.get(name.lower(), (own_name,))[0]
        is_open = len(open_phases) == element.NumPhases()
        terminals = self._conductors()
        live = [
            (k, node)
            for k, node in enumerate(terminals[0])
            if node and (is_open or k not in open_phases)
        ]
        conductors = tuple((int(node[-1]) - 1, k, self.nodes[node]) for k, node in live)
        couplings = self._couplings(kind, terminals, [k for k, _ in live])
        base_kv = self.bases_kv[buses[0]]
        role = "fixed"
        if kind == "line" and (is_open or not open_phases):
            engine.Lines.Name(own_name)
            role = "switch" if engine.Lines.IsSwitch() or name.lower() in controlled else "line"
        for place, bus in enumerate(others):
            branch_id = (
                own_name if kind == "line" else f"{kind}.{own_name}" + f".{place + 2}" * (place > 0)
            )
            terminal = controlled.get(name.lower(), 1)
            self.elements[branch_id] = DssElement(
                name, terminal, couplings, () if place else conductors
            )
            self.builder.add_branch(
                branch_id,
                (buses[0], bus),
                self._impedance_per_kva(kind, own_name, base_kv),
                self._span(name),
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
        sides = ([tuple(self.nodes[n] for n in side if n) for side in group] for group in groups)
        return tuple(tuple(filter(None, group)) for group in sides)

    def _impedance_per_kva(self, kind: str, name: str, base_kv: float) -> complex:
        """Return the positive-sequence impedance. Only the loss estimate uses it."""
        engine = self.engine
        phases = engine.CktElement.NumPhases()
        if kind == "transformer":
            engine.Transformers.Name(name)
            engine.Transformers.Wdg(1)
            percent = complex(2 * engine.Transformers.R(), engine.Transformers.Xhl())
            return complex(percent / 100 / (engine.Transformers.kVA() / phases))
        if kind != "line":
            return 0j
        size = engine.CktElement.NumConductors()
        series = -engine.CktElement.YPrim().view(complex).reshape(2 * size, -1)[:size, size:]
        z_ohm = np.linalg.pinv(np.nan_to_num(series))
        mutual = (z_ohm.sum() - z_ohm.trace()) / 6 if size == 3 else 0
        z = complex(z_ohm.trace() / size - mutual) / (base_kv**2 * 1e3)
        return complex(round(z.real, 18) + 0, round(z.imag, 18))


def _with_required_nodes(network: Network) -> Network:
    """Require supply at each node that has it as given, and at each load that can have it."""
    model = network.model
    assert isinstance(model, DssModel)
    as_given = live_nodes(model, frozenset(b.id for b in network.branches if b.is_open))
    required = as_given | (set(model.required_nodes) & live_nodes(model, frozenset()))
    model = model.model_copy(update={"required_nodes": tuple(sorted(required))})
    return network.model_copy(update={"model": model})


def _with_split_phases(network: Network) -> Network:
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
    return network.model_copy(update={"branches": tuple(branches)})
