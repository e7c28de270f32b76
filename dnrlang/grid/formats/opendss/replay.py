"""Runs a transcript in the engine, and writes what the script's own solves leave behind as data.

A solve moves taps, capacitors and stored energy, and where they settle next depends on where they
stand. So those solves are run once, here, and the stored model needs none.
"""

from collections.abc import Sequence
from contextlib import suppress
from typing import Any

from dnrlang.diagnostics import Code, Span, fault
from dnrlang.grid.engine import EngineError, reset
from dnrlang.grid.formats.opendss import controls
from dnrlang.grid.formats.opendss.transcript import Command, Role, Transcript

_MOVING = tuple(f"new {kind}." for kind in (*controls.STEPPING, "storage", "swtcontrol"))
_STUDIES = Role.STUDY, Role.SOLVE, Role.TIMED_SOLVE
_ITERATIONS = "set maxiterations=100 maxcontroliter=100"
# Some 20 s of solving. A step costs at least as much as `_LEAST_NODES` do.
MAX_NODE_STEPS = 5_000_000
_LEAST_NODES = 50


def rejection(error: Exception, span: Span) -> Exception:
    cause = " ".join(str(error).split("\n[file")[0].split())
    return fault(Code.REJECTED_BY_OPENDSS, span, f"OpenDSS rejects this: {cause}")


def replay(engine: Any, transcript: Transcript) -> list[Command]:
    """Compile in an empty engine, and return the commands that do so again without a solve."""
    commands = transcript.commands
    if end := _end_of_solves_that_count(commands):
        commands = [*_with_outcomes(engine, commands[:end], transcript), *commands[end:]]
        reset(engine)
    data = (command for command in commands if command.role not in _STUDIES)
    return [command for command in data if command.role is Role.SHAPE or _run(engine, command)]


def _end_of_solves_that_count(commands: Sequence[Command]) -> int:
    """A last snapshot of the finished circuit does not count: it is the one that we solve."""
    is_changed = False
    for place in reversed(range(len(commands))):
        role = commands[place].role
        if role is Role.TIMED_SOLVE or (role is Role.SOLVE and is_changed):
            heads = (command.text[:20].replace('"', "") for command in commands[:place])
            return place + 1 if any(head.startswith(_MOVING) for head in heads) else 0
        is_changed = is_changed or role is Role.DATA
    return 0


def _with_outcomes(
    engine: Any, commands: Sequence[Command], transcript: Transcript
) -> list[Command]:
    found, node_steps_left = [], MAX_NODE_STEPS
    for command in commands:
        if command.role not in (Role.SOLVE, Role.TIMED_SOLVE):
            found += [command] * (_run(engine, command) or command.role is Role.SHAPE)
            if command.text.startswith("new circuit."):
                engine.Text.Command(_ITERATIONS)
            continue
        if not _run(engine, command._replace(text="makebuslist")):
            continue
        steps = engine.Solution.Number() if command.role is Role.TIMED_SOLVE else 1
        node_steps = max(steps, 1) * max(engine.Circuit.NumNodes(), _LEAST_NODES)
        if node_steps > node_steps_left:
            what = "solves too long to repeat, so controls start from where they stood before"
            transcript.odd(what, f"line {command.span.line}", command.span)
            continue
        node_steps_left -= node_steps
        before = _state(engine)
        with suppress(EngineError):  # controls that hunt stay where they were stopped
            engine.Text.Command("solve")
        for name, texts in _state(engine).items():
            found += [Command(text, command.span) for text in texts if texts != before[name]]
    return found


def _state(engine: Any) -> controls.State:
    return controls.steps(engine) | controls.charges(engine) | controls.switch_positions(engine)


def _run(engine: Any, command: Command) -> bool:
    try:
        engine.Text.Command(command.text)
    except EngineError as error:
        if command.role in (Role.DATA, Role.PASSIVE):
            raise rejection(error, command.span) from None
        return False
    return True
