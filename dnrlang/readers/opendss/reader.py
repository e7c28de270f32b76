"""An OpenDSS model, as a network of buses, branches and switches."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterator
from pathlib import Path

from dnrlang.diagnostics import Code, Diagnostic, Span, listing
from dnrlang.network.models.opendss import Coupling, DssElement, DssModel
from dnrlang.network.network import Bus, Kind, Network
from dnrlang.powerflow.engine import EngineError, each_element, quoted
from dnrlang.powerflow.opendss import engine_cache, survey
from dnrlang.powerflow.opendss.controls import PROTECTION, regulators
from dnrlang.powerflow.opendss.no_load import NoLoad, own_bases_kv
from dnrlang.powerflow.opendss.survey import TRANSFORMERS, CircuitElement, Shunt
from dnrlang.readers.builder import NetworkBuilder
from dnrlang.readers.opendss import phases
from dnrlang.readers.opendss.circuit import CompiledCircuit
from dnrlang.readers.opendss.descriptions import Descriptions
from dnrlang.readers.opendss.script.replay import rejection
from dnrlang.readers.opendss.script.transcript import Role
from dnrlang.readers.opendss.stranded import without_stranded_load

# A coupler has at most the impedance of some 40 m of line, or of a default switch at low voltage.
_COUPLER_OHM_PER_KV2 = 2e-4
_COUPLER_OHM = 0.002, 0.02


def read_opendss(path: Path, named_at: Span) -> tuple[Network, list[Diagnostic]]:
    circuit = CompiledCircuit(path, named_at)
    try:
        return _Reader(circuit).read()
    except EngineError as error:
        raise rejection(error, circuit.script.top) from None


class _Reader:
    def __init__(self, circuit: CompiledCircuit) -> None:
        self.circuit, engine = circuit, circuit.engine
        self.builder = NetworkBuilder(circuit.script.top)
        self.elements: dict[str, DssElement] = {}
        self.controls, self.handover = circuit.settle_switch_controls()
        self.descriptions = Descriptions(circuit)
        self.regulated = {found.transformer: found.winding for found in regulators(engine)}
        self.parts = survey.parts_as_given(engine)
        self.own_bases = own_bases = own_bases_kv(engine)
        self.places = survey.measure(engine, self.parts)
        self.parts = [part for part in self.parts if len(part.buses) > 1]
        self.shunts = list(survey.shunts(engine))
        self.sources = [s for s in self.shunts if s.kind == "vsource" and s.is_connected] or [
            s for s in self.shunts if s.kind in survey.GENERATION
        ]
        self.no_load = NoLoad(engine, self.parts, self.places, self._nodes(self.sources), own_bases)
        self.has_voltage = self.no_load.has_voltage.tolist()
        self.shifts_deg, self.swapping = self.no_load.phasing()

    def read(self) -> tuple[Network, list[Diagnostic]]:
        transcript = self.circuit.script.transcript
        self.builder.diagnostics += transcript.notes()
        for command in [c for c in self.circuit.commands if c.text.startswith("set normv")][:1]:
            own = self.circuit.engine.Settings
            limits = {"NormVminpu": [own.NormVminpu()], "NormVmaxpu": [own.NormVmaxpu()]}
            self.builder.note_limits(command.span, limits)
        loads = [s for s in self.shunts if s.kind in survey.CONSUMERS and s.is_connected]
        self._add_buses(loads)
        for source in self.sources:
            self.builder.add_source(source.bus, self.circuit.span(source.name))
        for part in self.parts:
            self._add_branch(part)
        for span, what in transcript.oddities():
            self.builder.add_oddity(span, what)
        network, notes = self.builder.build(lambda buses: self._model(buses, loads))
        network = phases.with_required_nodes(network, self.no_load.has_voltage)
        count = len(network.buses)
        network = without_stranded_load(phases.with_split_phases(network), loads)
        if stranded := network.buses[count:]:
            message = (
                f"left out, being on a phase without supply: "
                f"{sum(bus.load_kw for bus in stranded):,.6g} kW of load, "
                f"at {listing(bus.name for bus in stranded)}"
            )
            notes.append(Diagnostic(Code.LEFT_OUT, self.circuit.script.top, message))
        self._leave_engine(network)
        network.files.extend(self.circuit.script.paths)
        return network, notes

    def _leave_engine(self, network: Network) -> None:
        circuit, model = self.circuit, network.model
        assert isinstance(model, DssModel)
        optional = {c for c in circuit.script.transcript.commands if c.role is Role.OPTIONAL}
        # One that the engine rejected is not in the model, but may have done half its work.
        if not optional.difference(c for c in circuit.commands if c.role is Role.OPTIONAL):
            engine_cache.put(circuit.lease, model, self.parts, self.no_load.closing, self.own_bases)

    def _model(self, buses: list[str], loads: list[Shunt]) -> DssModel:
        circuit, engine, bases_kv = self.circuit, self.circuit.engine, self.no_load.bases_kv
        index = {name: place for place, name in enumerate(buses)}
        classes = {name.partition(".")[0].lower() for name in engine.Circuit.AllElementNames()}
        is_protected = any(any(each_element(engine, kind)) for kind in PROTECTION)
        named = (part for part in self.parts if part.name.lower() not in circuit.script.namesakes)
        openings = (text for part in named for text in part.opening if is_protected)
        limits = circuit.script.limits
        # What the engine makes of an open load or generator depends on its earlier solves.
        idle = [s for s in self.shunts if not s.is_connected and s.kind != "vsource"]
        loose = sorted(phases.loose_ends(self.parts, self.shunts), key=lambda f: "open" not in f[1])
        return DssModel.model_construct(
            commands=tuple(command.text for command in circuit.commands),
            shape_commands=tuple(k for k, c in enumerate(circuit.commands) if c.role is Role.SHAPE),
            handover=(*self.handover, *(f"disable {quoted(s.name)}" for s in idle)),
            control_reset=tuple(text for text in openings if text.startswith("open")),
            has_memory=bool(classes - survey.WITHOUT_MEMORY)
            or any(s.is_partly_open for s in self.shunts),
            elements=self.elements,
            nodes=tuple((node, index[node[:-2]], bases_kv[node[:-2]]) for node in self.places),
            source_nodes=self._nodes(self.sources),
            required_nodes=self._nodes(loads),
            delta_pairs=tuple(phases.delta_pairs(self.parts, self._earthed_buses(), self.places)),
            exempt_loads=tuple(circuit.written(load.name) for load in loads if load.is_exempt),
            loose_ends=tuple(f"line {circuit.written(p.name)} ends on {end}" for p, end in loose),
            tolerance=max(limits["tolerance"], 1e-8),
            max_iterations=int(limits["maxiterations"]),
            max_control_iterations=int(limits["maxcontroliter"]),
            outline=circuit.script.transcript.outline(),
        )

    def _earthed_buses(self) -> Iterator[str]:
        """Yield the sources, and the buses where a wye winding ends on a node without voltage."""
        yield from (source.bus for source in self.sources)
        for part in self.parts:
            for bus, nodes, is_delta in zip(part.buses, part.nodes, part.is_delta):
                if not is_delta and not all(n is not None and self.has_voltage[n] for n in nodes):
                    yield bus

    def _nodes(self, shunts: list[Shunt]) -> tuple[int, ...]:
        names = dict.fromkeys(f"{shunt.bus}.{n}" for shunt in shunts for n in shunt.numbers)
        return tuple(self.places[name] for name in names if name in self.places)

    def _add_buses(self, loads: list[Shunt]) -> None:
        script, loads_kw = self.circuit.script, defaultdict[str, float](float)
        spans = {load.bus: self.circuit.span(load.name) for load in loads}
        customers: Counter[str] = Counter()
        for load in loads:
            loads_kw[load.bus] += load.load_kw
            customers[load.bus] += load.customers
        for bus, base_kv in self.no_load.bases_kv.items():
            kv = round(base_kv * math.sqrt(3), 6)
            spelling = self.descriptions.bus_spellings.get(bus, bus)
            self.builder.add_bus(
                Bus(
                    *(bus, bus in spans, script.positions.get(bus), kv, loads_kw[bus]),
                    customers=customers.get(bus),
                    display_name=spelling if spelling != bus else "",
                ),
                spans.get(bus, script.top),
            )

    def _add_branch(self, part: CircuitElement) -> None:
        near, key = part.buses[0], part.name.lower()
        others = list(dict.fromkeys(bus for bus in part.buses if bus != near))
        is_shunt = part.kind in ("capacitor", "reactor") and (
            len(set(part.nodes[1])) < len(set(part.nodes[0]))  # its star point is a bus
        )
        if not others or is_shunt:
            return
        conductors = tuple(
            [(part.numbers[0][k] - 1, k, part.nodes[0][k] or 0) for k in part.live_conductors]
        )
        base_kv = self.no_load.bases_kv[near]
        z = part.z_per_kva or part.z_ohm / (base_kv**2 * 1e3)
        # Only the loss estimate uses it, and that needs a resistance which loses power.
        z = complex(max(round(z.real, 18), 0.0) + 0, round(z.imag, 18))
        own_name = self.circuit.written(part.name)
        first_id = own_name if part.kind == "line" else f"{part.kind}.{own_name}"
        held_bus = part.buses[self.regulated[key] - 1] if key in self.regulated else None
        device = _device(part, base_kv)
        described = self.descriptions.of_branch(part, base_kv, device == "coupler")
        for place, bus in enumerate(others):
            if place and "failures_per_year" in described:
                described["failures_per_year"] = 0.0  # it is one element, and fails once
            branch_id = f"{first_id}.{place + 2}" if place else first_id
            self.elements[branch_id] = DssElement(
                part.name,
                self.controls[key].terminal if key in self.controls else 1,
                self._couplings(part),
                () if place else conductors,
                part.opening if part.is_open else (),
            )
            self.builder.add_branch(
                branch_id,
                (near, bus),
                z,
                self.circuit.span(part.name),
                is_open=part.is_open,
                kind=self._kind(part),
                rating_kva=max(part.normal_a, 0.0) * base_kv,
                phase_mask=sum({1 << phase for phase, _, _ in conductors}),
                device=device,
                shift_deg=self.shifts_deg.get(part.name, 0.0),
                regulates="to_bus" if held_bus == bus else "from_bus" if held_bus == near else "",
                **described,
            )

    def _kind(self, part: CircuitElement) -> Kind:
        if part.kind != "line" or (part.open_phases and not part.is_open):
            return "fixed"
        if part.name.lower() in self.circuit.script.namesakes:
            return "fixed"  # no command can reach it in the user's model
        if part.is_open and part.name in self.swapping:
            return "reversed"
        if control := self.controls.get(part.name.lower()):
            return "locked" if control.is_locked else "switch"
        return "switch" if part.is_switch else "line"

    def _couplings(self, part: CircuitElement) -> tuple[Coupling, ...]:
        if part.kind not in TRANSFORMERS:
            return part.couplings()
        # A winding needs no supply at a neutral, whatever its number.
        (sides,) = part.couplings()
        return (tuple(tuple(n for n in side if self.has_voltage[n]) or side for side in sides),)


def _device(part: CircuitElement, base_kv: float) -> str:
    if part.kind in TRANSFORMERS:
        return "transformer"
    least, most = _COUPLER_OHM
    limit_ohm = min(max(_COUPLER_OHM_PER_KV2 * 3 * base_kv**2, least), most)
    return "coupler" if part.kind == "line" and abs(part.z_ohm) <= limit_ohm else "line"
