"""A network as read from its file, in a form that can be stored and sent to a worker.

All voltage levels share one scale. A current is given as the kVA that it carries at nominal
voltage, and an impedance in per unit of 1 kVA. So `r_per_kva * abs(current_kva) ** 2` is a loss
in kW, and `r_per_kva * current_kva` a voltage drop in per unit. An unbalanced network has three
phases, each with its own share; a balanced one has a single phase that carries the total.
"""

import re
from functools import cached_property
from typing import Literal, NamedTuple

from pydantic import BaseModel, ConfigDict

# The nodes on each side of a conductor or a winding: one side wholly live makes all sides live.
Coupling = tuple[tuple[int, ...], ...]


class Record(BaseModel):
    """Immutable data that the store keeps as JSON."""

    model_config = ConfigDict(frozen=True, defer_build=True)


class Bus(NamedTuple):
    name: str
    loaded: bool = False
    position: tuple[float, float] | None = None


class Branch(NamedTuple):
    id: str
    from_bus: int
    to_bus: int
    r_per_kva: float
    x_per_kva: float
    is_open: bool = False
    # A "switch" is declared by the file. A "fixed" branch is never operated. A "split" one is
    # fixed too, and closes a loop of buses on other phases than the rest, which is no loop.
    kind: Literal["switch", "line", "fixed", "split"] = "line"
    rating_kva: float = 0.0  # per phase; 0 if unknown
    phase_mask: int = 0b111
    gang: str = ""  # open parallel branches of one gang close together


class BusPower(NamedTuple):
    load_kw: float = 0.0
    load_kvar: float = 0.0
    # Constant power that does not follow the load level.
    generation_kw: float = 0.0
    generation_kvar: float = 0.0
    # Constant impedance, as drawn at 1 pu.
    shunt_kw: float = 0.0
    shunt_kvar: float = 0.0
    held_pu: float = 0.0  # above 0 at a source, or where a generator holds the voltage
    angle_deg: float = 0.0


class BalancedModel(Record):
    kind: Literal["balanced"] = "balanced"
    base_kv: float
    powers: tuple[BusPower, ...]
    # By branch id, where they are not 1 and 0.
    taps: dict[str, float] = {}
    charging_kvar: dict[str, float] = {}


class DssElement(NamedTuple):
    name: str  # with its class
    terminal: int = 1  # where it is opened
    couplings: tuple[Coupling, ...] = ()
    # For each phase: its number from 0, its conductor's place in the element, and its node.
    conductors: tuple[tuple[int, int, int], ...] = ()


class DssModel(Record):
    kind: Literal["opendss"] = "opendss"
    commands: tuple[str, ...]
    handover: tuple[str, ...]  # takes the switches from their SwtControls, as they stand
    control_reset: tuple[str, ...]  # puts what controls move back as the script sets it
    has_memory: bool  # whether a solve can change the next one
    elements: dict[str, DssElement]  # by branch id
    nodes: tuple[tuple[str, int, float], ...]  # name, bus, and base in kV to neutral
    source_nodes: tuple[int, ...]
    required_nodes: tuple[int, ...]
    # Where no winding is earthed, a node's voltage is taken to this other node of its bus.
    delta_pairs: tuple[tuple[int, int], ...]


class PandapowerModel(Record):
    kind: Literal["pandapower"] = "pandapower"
    document: str
    # By branch id: the table and row that the current is read from, and those that are operated.
    carriers: dict[str, tuple[str, int]]
    operated: dict[str, tuple[tuple[str, int], ...]]


class Network(Record):
    """Buses and branches are in the natural order of their names, whatever the file's order."""

    buses: tuple[Bus, ...]
    branches: tuple[Branch, ...]
    sources: tuple[int, ...]
    model: BalancedModel | DssModel | PandapowerModel

    @property
    def phase_count(self) -> int:
        return 3 if isinstance(self.model, DssModel) else 1

    @property
    def is_passive(self) -> bool:
        """Whether it is surely balanced, with nothing but the sources to set its voltages."""
        model = self.model
        if not isinstance(model, BalancedModel):
            return False
        held = {bus for bus, power in enumerate(model.powers) if power.held_pu}
        return not model.taps and held.issubset(self.sources)

    @cached_property
    def digest(self) -> str:
        """A hash of the data, which no comment, encoding or drawing position changes."""
        import hashlib

        buses = [bus.name for bus in self.buses]
        data = (buses, list(map(tuple, self.branches)), self.sources, _plain(dict(self.model)))
        return hashlib.sha256(ascii(data).encode()).hexdigest()


def natural_key(name: str) -> tuple[list[str | int], str]:
    """Sort `bus2` before `bus10`."""
    parts = re.split(r"([0-9]{1,30})", name.lower())
    return [int(part) if place % 2 else part for place, part in enumerate(parts)], name


def _plain(value: object) -> object:
    if isinstance(value, dict):
        return sorted((key, _plain(inner)) for key, inner in value.items())
    return [_plain(inner) for inner in value] if isinstance(value, tuple) else value
