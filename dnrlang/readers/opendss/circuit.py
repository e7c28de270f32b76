"""A user's model, compiled in an engine and brought to the state in which its script leaves it."""

from pathlib import Path
from typing import NamedTuple

from dnrlang.diagnostics import Code, Span, fault
from dnrlang.powerflow.engine import (
    SOLVER_SETTINGS,
    each_element,
    quoted,
    reset,
    solve_cold,
)
from dnrlang.powerflow.opendss.controls import PROTECTION, disabling
from dnrlang.powerflow.opendss.engine_cache import Lease
from dnrlang.readers.opendss.script.filter import Script
from dnrlang.readers.opendss.script.replay import replay
from dnrlang.readers.opendss.script.transcript import Role

_UNSUPPORTED = ("upfc", "vsconverter")


class SwitchControl(NamedTuple):
    terminal: int
    is_locked: bool


class CompiledCircuit:
    def __init__(self, path: Path, named_at: Span) -> None:
        self.lease = Lease()
        self.engine = self.lease.engine
        self.script = script = Script(self.engine, path, named_at)
        if "vsource.source" not in script.definitions:
            help = "give the master file, which has `New Circuit`"
            raise fault(Code.MALFORMED_NETWORK, script.top, "this file defines no circuit", help)
        self.commands = replay(self.engine, script.transcript)
        for kind in _UNSUPPORTED:
            for name in each_element(self.engine, kind):
                raise fault(Code.UNSUPPORTED, self.span(name), f"`{name}` is not supported")
        self.engine.Text.Command("makebuslist")

    def span(self, name: str) -> Span:
        return self.script.definitions.get(name.lower(), ("", self.script.top))[1]

    def written(self, name: str) -> str:
        """Return an element's own name, in the letter case of its definition."""
        return self.script.definitions.get(name.lower(), (name.lower().partition(".")[2],))[0]

    def settle_switch_controls(self) -> tuple[dict[str, SwitchControl], tuple[str, ...]]:
        """Return the SwtControl of each element that has one, and the handover.

        A SwtControl may act only during a solve, and would undo what the search sets.
        """
        engine, control = self.engine, self.engine.SwtControls
        targets, is_pending = {}, False
        controls: dict[str, SwitchControl] = {}
        for name in each_element(engine, "swtcontrol"):
            element, terminal = targets[name] = (
                control.SwitchedObj().lower(),
                control.SwitchedTerm(),
            )
            is_locked = control.IsLocked() or (element in controls and controls[element].is_locked)
            controls[element] = SwitchControl(terminal, is_locked)
            is_pending = is_pending or control.Action() != control.State()
        if is_pending:
            engine.Text.Commands([*disabling(engine, PROTECTION), SOLVER_SETTINGS])
            solve_cold(engine)
        handover = []
        for name, (element, terminal) in targets.items():
            engine.Circuit.SetActiveElement(element)
            verb = "open" if engine.CktElement.IsOpen(terminal, 0) else "close"
            handover += [f"disable {quoted(name)}", f"{verb} {quoted(element)} term={terminal}"]
        if is_pending:
            reset(engine)
            engine.Text.Commands([c.text for c in self.commands if c.role is not Role.SHAPE])
        engine.Text.Commands([*handover, "makebuslist"])
        return controls, tuple(handover)
