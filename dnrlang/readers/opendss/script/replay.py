"""Runs a transcript in the engine, and writes what the script's own solves leave behind as data.

A solve moves taps, capacitors and stored energy, and where they settle next depends on where they
stand. So those solves are run once, here, and as a rule the stored model needs none.
"""

from collections.abc import Sequence
from typing import Any

from dnrlang.diagnostics import Code, Span, fault
from dnrlang.powerflow.engine import CHECK_NAMES, TRUST_NAMES, EngineError, reset
from dnrlang.powerflow.opendss import controls
from dnrlang.readers.opendss.script.transcript import Command, Role, Transcript

_KNOWN_STATE = {*controls.STEPPING, "storage", "swtcontrol"}
# No command sets what these remember, or which way a regulator faces. So their solves stay in the
# model if they are short.
_HIDDEN_STATE = {*controls.DISPATCHING, "fault"}
_SOLVES = Role.SOLVE, Role.TIMED_SOLVE, Role.DYNAMIC_SOLVE
_STUDIES = Role.STUDY, *_SOLVES
_ITERATIONS = "set maxiterations=100 maxcontroliter=100"
# Some 20 s and 2 s of solving. A step costs at least as much as `_LEAST_NODES` do.
_MAX_NODE_STEPS = 5_000_000
_MAX_REPEATED_NODE_STEPS = 500_000
_LEAST_NODES = 50
# A store's energy depends on every step before, and a tap mostly on the last few.
_MAX_NODE_STEPS_WITH_STORAGE = 25_000_000


def rejection(error: Exception, span: Span) -> Exception:
    cause = " ".join(str(error).split("\n[file")[0].split())
    return fault(Code.REJECTED_BY_OPENDSS, span, f"OpenDSS rejects this: {cause}")


def replay(engine: Any, transcript: Transcript) -> list[Command]:
    """Compile in an empty engine, and return the commands that do so again."""
    commands = transcript.commands
    kinds = {c.text[4:24].strip('"').partition(".")[0] for c in commands if c.text[:4] == "new "}
    is_hidden = not kinds.isdisjoint(_HIDDEN_STATE) or (
        "regcontrol" in kinds and any(" reversible=" in command.text for command in commands)
    )
    if not is_hidden:
        commands = [command for command in commands if command.role is not Role.DYNAMIC_SOLVE]
    end = _end_of_solves_that_count(commands) if is_hidden or kinds & _KNOWN_STATE else 0
    rest = [command for command in commands[end:] if command.role not in _STUDIES]
    start: list[Command] = []
    if end:
        most = _MAX_NODE_STEPS_WITH_STORAGE if "storage" in kinds else _MAX_NODE_STEPS
        rehearsal = _Rehearsal(engine, transcript, commands[:end], most)
        if is_hidden and rehearsal.node_steps <= _MAX_REPEATED_NODE_STEPS:
            start = rehearsal.as_run
            rest = [command for command in commands[end:] if command.role not in _SOLVES]
        else:
            start, span = rehearsal.as_data, commands[end - 1].span
            if is_hidden:
                what = "solves too long to keep all that the controllers remember of them"
                transcript.odd(what, f"line {span.line}", span)
        reset(engine)
    kept = [c for c in [*start, *rest] if c.role is Role.SHAPE or _run(engine, c)]
    if engine.Basic.NumCircuits():
        engine.Text.Command(CHECK_NAMES)
    return kept


def _end_of_solves_that_count(commands: Sequence[Command]) -> int:
    """A last snapshot of the finished circuit does not count: it is the one that we solve."""
    is_changed = False
    for place in reversed(range(len(commands))):
        role = commands[place].role
        if role in _SOLVES and (is_changed or role is not Role.SOLVE):
            return place + 1
        is_changed = is_changed or role is Role.DATA
    return 0


class _Rehearsal:
    def __init__(
        self, engine: Any, transcript: Transcript, commands: Sequence[Command], most_node_steps: int
    ) -> None:
        self.as_run: list[Command] = []
        self.as_data: list[Command] = []  # with each solve's outcome in its place
        self.node_steps = 0
        self._engine, self._transcript = engine, transcript
        self._most_node_steps = most_node_steps
        for command in commands:
            if command.role in _SOLVES:
                self._solve(command)
            elif _run(engine, command):
                is_shape = command.role is Role.SHAPE
                self.as_run.append(command._replace(role=Role.OPTIONAL) if is_shape else command)
                self.as_data += [command] * (command.role is not Role.STUDY)
                if command.text.startswith("new circuit."):
                    self.as_run.append(Command(_ITERATIONS, command.span))
                    engine.Text.Command(_ITERATIONS)

    def _solve(self, command: Command) -> None:
        engine, span = self._engine, command.span
        if not _run(engine, command._replace(text="makebuslist")):
            return
        steps = engine.Solution.Number() if command.role is not Role.SOLVE else 1
        node_steps = max(steps, 1) * max(engine.Circuit.NumNodes(), _LEAST_NODES)
        if self.node_steps + node_steps > self._most_node_steps:
            what = "solves too long to repeat, so controls start from where they stood before"
            self._transcript.odd(what, f"line {span.line}", span)
            return
        self.node_steps += node_steps
        before = _state(engine)
        has_run = _run(engine, command)  # controls that hunt stay where they were stopped
        state = _state(engine)
        moves = [Command(text, span) for k in state if state[k] != before[k] for text in state[k]]
        self.as_data += moves
        self.as_run += [command] if has_run else moves


def _state(engine: Any) -> controls.State:
    parts = controls.steps, controls.charges, controls.set_points, controls.switch_positions
    return {name: commands for part in parts for name, commands in part(engine).items()}


def _run(engine: Any, command: Command) -> bool:
    try:
        engine.Text.Command(command.text)
    except EngineError as error:
        if command.role in (Role.DATA, Role.PASSIVE):
            raise rejection(error, command.span) from None
        return False
    if command.text.startswith("new circuit."):
        engine.Text.Command(TRUST_NAMES)  # `Script` has checked them
    return True
