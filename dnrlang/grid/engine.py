"""OpenDSS contexts: locked down, reused, and solved from a cold start."""

import weakref
from typing import Any

import opendssdirect
from opendssdirect.OpenDSSDirect import OpenDSSDirect

EngineError = opendssdirect.DSSException

# The defaults (1e-4, 15 and 10) are not good to 0.01 kW, and give up on stressed feeders.
SOLVER_SETTINGS = "set tolerance=1e-8 maxiterations=100 maxcontroliter=100"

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
    engine.Text.Command("clear")
    # `clear` keeps these.
    engine.Text.Commands(
        ["new circuit.blank", "set defaultbasefrequency=60 earthmodel=deri", "clear"]
    )


def solve_cold(engine: Any) -> bool:
    """Solve from the no-load voltages, not from the last solution; tell if it converged."""
    engine.YMatrix.SystemYChanged(True)
    engine.YMatrix.SolutionInitialized(False)
    try:
        engine.Solution.Solve()
    except EngineError:  # controls that hunt, or a singular matrix
        engine.Text.Command("set maxcontroliter=100")  # any command clears the abort flag
        return False
    return bool(engine.Solution.Converged())


def quoted(text: str) -> str:
    """Make text one token of an OpenDSS command."""
    if text and not any(character in text for character in " \t,=!/\"'[({"):
        return text
    marks = next((pair for pair in ('""', "''", "[]", "{}") if pair[1] not in text), "()")
    return marks[0] + text + marks[1]
