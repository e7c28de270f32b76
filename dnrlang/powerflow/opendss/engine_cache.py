"""Hands the engine in which a large model was read to its first solver, to save a compile."""

from collections.abc import Iterable, Mapping
from typing import Any

from dnrlang.network.models.opendss import DssModel
from dnrlang.powerflow.engine import borrow_engine, quoted
from dnrlang.powerflow.opendss.no_load import own_bases_kv
from dnrlang.powerflow.opendss.survey import CircuitElement

# A model with fewer commands compiles in no time.
LEAST_COMMANDS = 2000


class Lease:
    """An engine, for as long as this object lives."""

    def __init__(self) -> None:
        self.engine = borrow_engine(self)


# The last model that was read, if no solver has taken it yet.
_waiting: dict[int, tuple[DssModel, Lease]] = {}


def put(
    lease: Lease,
    model: DssModel,
    parts: Iterable[CircuitElement],
    closing: Iterable[str],
    bases_kv: Mapping[str, float],
) -> None:
    """Undo what reading did to the switches and the voltage bases, and keep the engine."""
    _waiting.clear()
    opening = [text for part in parts for text in part.opening]
    # Enabling a line has numbered the nodes anew.
    is_renumbered = any(text.startswith("disable") for text in opening)
    if model.has_memory or is_renumbered or len(model.commands) < LEAST_COMMANDS:
        return
    if commands := [*closing, *opening]:
        lease.engine.Text.Commands(commands)
    if _restore_bases(lease.engine, bases_kv):
        _waiting[id(model.commands)] = model, lease


def pop(model: DssModel) -> Lease | None:
    """Return an engine as the model's commands leave one, if there is such."""
    return _waiting.pop(id(model.commands), (None, None))[1]


def _restore_bases(engine: Any, bases_kv: Mapping[str, float]) -> bool:
    moved = [bus for bus, kv in own_bases_kv(engine).items() if kv != bases_kv.get(bus)]
    for bus in moved:
        engine.Text.Command(f"setkvbase bus={quoted(bus)} kvln={bases_kv.get(bus, 0.0)!r}")
        engine.Circuit.SetActiveBus(bus)
        if engine.Bus.kVBase() != bases_kv.get(bus, 0.0):
            return False
    return True
