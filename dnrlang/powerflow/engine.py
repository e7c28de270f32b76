"""OpenDSS contexts: locked down, reused, and solved from a cold start."""

import re
import weakref
from collections.abc import Iterable, Iterator
from typing import Any

import opendssdirect
from opendssdirect.OpenDSSDirect import OpenDSSDirect

EngineError = opendssdirect.DSSException

# The defaults (1e-4, 15 and 10) are not good to 0.01 kW, and give up on stressed feeders.
SOLVER_SETTINGS = "set tolerance=1e-8 maxiterations=100 maxcontroliter=100"
# The engine's search for an earlier element of each name takes quadratic time.
TRUST_NAMES = "set allowduplicates=yes"
CHECK_NAMES = "set allowduplicates=no"
# A load's admittance is worked out once. It must not depend on which load level comes first.
FIX_ADMITTANCES = "buildy"
_TOO_MANY_CONTROL_ITERATIONS = 485
_NEEDS_QUOTES = re.compile(r"""[ \t,=!/"'\[({]""")
# These keep an active element of their own.
_INTERFACES = {
    name.lower()[:-1]: name
    for name in ("Lines", "Loads", "RegControls", "CapControls", "SwtControls")
}

# A context never frees all its memory, so those that are done with wait here.
_idle: list[Any] = []


def borrow_engine(owner: object) -> Any:
    """Return an empty context, which is `owner`'s for as long as `owner` lives."""
    basic = opendssdirect.dss.Basic
    # These switches hold for the whole process. Without the first, a new context would move
    # the working directory.
    basic.AllowChangeDir(False)
    basic.AllowDOScmd(False)
    basic.AllowEditor(False)
    try:
        engine = _idle.pop()
    except IndexError:
        engine = OpenDSSDirect(prefer_lists=False).NewContext()
    reset(engine)
    weakref.finalize(owner, _idle.append, engine)
    return engine


def reset(engine: Any) -> None:
    # `clear` keeps these options, which only a circuit takes. Clearing one is slow, so do it once.
    if not engine.Basic.NumCircuits():
        engine.Text.Commands(["clear", "new circuit.blank"])
    engine.Text.Commands(
        ["set defaultbasefrequency=60 earthmodel=deri eventlogdefault=no", "clear"]
    )


def solve_cold(engine: Any) -> bool:
    """Solve from the no-load voltages, not from the last solution; tell if it converged."""
    return cold_failure(engine) is None


def cold_failure(engine: Any) -> str | None:
    """Like `solve_cold`, but return why it failed, or None."""
    engine.YMatrix.SystemYChanged(True)
    engine.YMatrix.SolutionInitialized(False)
    try:
        engine.Solution.Solve()
    except EngineError as error:
        engine.Text.Command("get mode")  # any command clears the abort flag
        if error.args[0] == _TOO_MANY_CONTROL_ITERATIONS:
            rounds = engine.Solution.MaxControlIterations()
            return f"the controls hunt: they still move after {rounds} rounds"
        return f"OpenDSS gives up: {' '.join(str(error).split())}"
    if engine.Solution.Converged():
        return None
    return f"the power flow does not converge in {engine.Solution.MaxIterations()} iterations"


def each_element(engine: Any, kind: str, *, disabled_too: bool = False) -> Iterator[str]:
    """Make each element of a class the active one, and yield its name with its class."""
    engine.Circuit.SetActiveClass(kind)
    members, element = engine.ActiveClass, engine.CktElement
    prefix, names = members.ActiveClassName(), members.AllNames()
    own = getattr(engine, _INTERFACES[kind]) if kind in _INTERFACES else None
    for number, name in enumerate(names if members.First() else (), 1):
        if own is not None:
            own.Idx(number)
        elif number > 1:
            members.Next()
        if disabled_too or element.Enabled():
            yield f"{prefix}.{name}"


def ask(engine: Any, name: str, key: str) -> str:
    """Return a property of an element as text."""
    engine.Text.Command(f"? {quoted(f'{name}.{key}')}")
    return str(engine.Text.Result())


def quoted(text: str) -> str:
    """Make text one token of an OpenDSS command."""
    if text and not _NEEDS_QUOTES.search(text):
        return text
    marks = next((pair for pair in ('""', "''", "[]", "{}") if pair[1] not in text), "()")
    return marks[0] + text + marks[1]


def unchecked(commands: Iterable[str]) -> Iterator[str]:
    """Yield commands whose elements are known to have names of their own."""
    for command in commands:
        yield command
        if command.startswith("new circuit."):
            yield TRUST_NAMES
    yield CHECK_NAMES
