"""A user's model, compiled in an engine, and the questions that the reader asks of it."""

import math
import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from networkx.utils import UnionFind

from dnrlang.diagnostics import Code, Span, fault
from dnrlang.grid.engine import EngineError, borrow_engine, quoted, reset, solve_cold
from dnrlang.grid.formats.opendss.script import Script
from dnrlang.grid.formats.opendss.syntax import vocabulary_of

BRANCH_CLASSES = ("line", "transformer", "autotrans", "reactor", "capacitor")
_PROTECTION = ("fuse", "relay", "recloser")
_UNSUPPORTED = ("upfc", "vsconverter", "gicline", "gictransformer")


def rejection(error: Exception, span: Span) -> Exception:
    cause = " ".join(str(error).split("\n[file")[0].split())
    return fault(Code.REJECTED_BY_OPENDSS, span, f"OpenDSS rejects this: {cause}")


class CompiledCircuit:
    def __init__(self, path: Path, named_at: Span) -> None:
        self.engine = borrow_engine(self)
        self.script = Script(vocabulary_of(self.engine), path, named_at)
        self.commands = [command.text for command in self.script.commands]
        # Both are filled in by `energise_everything`.
        self.nodes: dict[str, int] = {}
        self.bases_kv: dict[str, float] = {}
        self._compile()

    def _compile(self) -> None:
        if "vsource.source" not in self.script.definitions:
            help = "give the master file, which has `New Circuit`"
            raise fault(
                Code.MALFORMED_NETWORK, self.script.top, "this file defines no circuit", help
            )
        for text, span in [*self.script.commands, ("makebuslist", self.script.top)]:
            try:
                self.engine.Text.Command(text)
            except EngineError as error:
                raise rejection(error, span) from None
        for name in self.names(_UNSUPPORTED):
            raise fault(Code.UNSUPPORTED, self.span(name), f"`{name}` is not supported")

    def names(self, classes: tuple[str, ...], *, all: bool = False) -> Iterator[str]:
        """Make each element of these classes the active one; `all` includes disabled ones."""
        for name in self.engine.Circuit.AllElementNames():
            if name.partition(".")[0].lower() in classes:
                self.engine.Circuit.SetActiveElement(name)
                if all or self.engine.CktElement.Enabled():
                    yield name

    def span(self, name: str) -> Span:
        return self.script.definitions.get(name.lower(), ("", self.script.top))[1]

    def control_reset(self) -> Iterator[str]:
        """Put back taps and capacitors, and reopen what a reset of the protection would close."""
        engine = self.engine
        for _ in engine.RegControls:
            name, winding = engine.RegControls.Transformer(), engine.RegControls.TapWinding()
            kind = (
                "transformer" if f"transformer.{name}" in self.script.definitions else "autotrans"
            )
            tap = self._by_winding(f"{kind}.{name}", "taps")[winding - 1]
            yield f"edit {quoted(f'{kind}.{name}')} wdg={winding} tap={tap}"
        for _ in engine.CapControls:
            engine.Capacitors.Name(name := engine.CapControls.Capacitor())
            states = " ".join(map(str, engine.Capacitors.States()))
            yield f"edit {quoted(f'capacitor.{name}')} states=[{states}]"
            if "1" in states:
                yield f"close {quoted(f'capacitor.{name}')} term=1"
        for name in self.names(BRANCH_CLASSES) if any(self.names(_PROTECTION)) else ():
            element = engine.CktElement
            for terminal in range(1, element.NumTerminals() + 1):
                for phase in range(1, element.NumPhases() + 1):
                    if element.IsOpen(terminal, phase):
                        yield f"open {quoted(name)} term={terminal} cond={phase}"

    def settle_switch_controls(self) -> tuple[dict[str, int], tuple[str, ...]]:
        """Return the terminal that a SwtControl operates on each line, and the handover.

        A SwtControl may act only during a solve, and would undo what the search sets.
        """
        engine = self.engine
        controls = {}
        for name in self.names(("swtcontrol",)):
            engine.SwtControls.Name(name.partition(".")[2])
            controls[name] = (
                engine.SwtControls.SwitchedObj().lower(),
                engine.SwtControls.SwitchedTerm(),
            )
        if not controls:
            return {}, ()
        engine.Text.Commands([f"disable {quoted(name)}" for name in self.names(_PROTECTION)])
        solve_cold(engine)
        handover = []
        for name, (element, terminal) in controls.items():
            engine.Circuit.SetActiveElement(element)
            verb = "open" if engine.CktElement.IsOpen(terminal, 0) else "close"
            handover += [f"disable {quoted(name)}", f"{verb} {quoted(element)} term={terminal}"]
        reset(engine)
        engine.Text.Commands([*self.commands, *handover, "makebuslist"])
        return dict(controls.values()), tuple(handover)

    def open_conductors(self) -> set[int]:
        element = self.engine.CktElement
        phases = range(element.NumPhases())
        if not element.Enabled():
            return set(phases)
        terminals = [t for t in range(1, element.NumTerminals() + 1) if element.IsOpen(t, 0)]
        return {phase for phase in phases for t in terminals if element.IsOpen(t, phase + 1)}

    def energise_everything(self, states: dict[str, set[int]]) -> None:
        """Close every line, so that each bus exists and has a voltage base."""
        engine = self.engine
        own_bases = self._bases()
        for name in (name for name, state in states.items() if state and name.startswith("Line.")):
            engine.Text.Commands(
                [f"enable {quoted(name)}", *(f"close {quoted(name)} {t}" for t in (1, 2))]
            )
        levels = {round(base_kv * math.sqrt(3), 6) for base_kv in own_bases.values()}
        levels.update(self._rated_voltages_kv())
        engine.Text.Commands([f"set voltagebases={sorted(levels)}", "calcvoltagebases"])
        self.bases_kv = dict.fromkeys(engine.Circuit.AllBusNames(), 1.0) | self._bases()
        # The model's own bases stand, unless its list of them lacks a bus's voltage level.
        for bus, base_kv in own_bases.items():
            if 0.5 < base_kv / self.bases_kv[bus] < 2:
                self.bases_kv[bus] = base_kv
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
        for name in self.names(("transformer", "autotrans")):
            single = engine.CktElement.NumPhases() == 1
            for nodes, kv in zip(self.conductors(), self._by_winding(name, "kvs")):
                yield float(kv) * (math.sqrt(3) if single and None in nodes else 1)

    def _by_winding(self, name: str, key: str) -> list[str]:
        """Ask in text, since the engine's own interface leaves out autotransformers."""
        self.engine.Text.Command(f"? {quoted(f'{name}.{key}')}")
        return re.findall(r"[^\s,\[\]]+", self.engine.Text.Result())

    def conductors(self) -> list[list[str | None]]:
        """Return the active element's nodes by terminal; None stands for earth or a neutral."""
        element = self.engine.CktElement
        order = element.NodeOrder().reshape(element.NumTerminals(), -1).tolist()
        buses = (bus.partition(".")[0].lower() for bus in element.BusNames())
        return [
            [f"{bus}.{n}" if 1 <= n <= 3 else None for n in row] for bus, row in zip(buses, order)
        ]

    def terminal_nodes(self, classes: tuple[str, ...]) -> dict[str, Span]:
        return {
            node: self.span(name)
            for name in self.names(classes)
            for node in self.conductors()[0]
            if node and not self.engine.CktElement.IsOpen(1, 0)
        }

    def delta_pairs(self) -> Iterator[tuple[int, int]]:
        engine, zones, earthed = self.engine, UnionFind(), []
        for name in self.names((*BRANCH_CLASSES, "vsource")):
            buses = [bus.partition(".")[0].lower() for bus in engine.CktElement.BusNames()]
            if not name.startswith("Transformer."):
                zones.union(*buses)
                earthed += buses[:1] * name.startswith("Vsource.")
                continue
            engine.Transformers.Name(name.partition(".")[2])
            for winding, (bus, nodes) in enumerate(zip(buses, self.conductors()), 1):
                engine.Transformers.Wdg(winding)
                earthed += [bus] * (None in nodes and not engine.Transformers.IsDelta())
        earthed_zones = {zones[bus] for bus in earthed}
        for bus in (bus for bus in self.bases_kv if zones[bus] not in earthed_zones):
            own = [self.nodes[n] for n in (f"{bus}.{k}" for k in (1, 2, 3)) if n in self.nodes]
            yield from zip(own, own[1:] + own[:1]) if len(own) > 1 else ()

    def impedance_per_kva(self, kind: str, name: str, base_kv: float) -> complex:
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
