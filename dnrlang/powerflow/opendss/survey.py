"""The elements of a compiled circuit, each asked for its data once."""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from dnrlang.network.models.opendss import Coupling
from dnrlang.powerflow.engine import ask, each_element, quoted

TRANSFORMERS = ("transformer", "autotrans")
BRANCH_CLASSES = ("line", *TRANSFORMERS, "reactor", "capacitor", "gicline")
# A generator that is switched out as given stays so; these must be supplied.
CONSUMERS = ("load", "indmach012")
GENERATION = ("isource", "generator", "pvsystem", "storage")
_SHUNT_CLASSES = (*CONSUMERS, "vsource", *GENERATION)
# Elements of any other class can carry something over from one solve to the next.
WITHOUT_MEMORY = {*BRANCH_CLASSES, "vsource", "load", "swtcontrol", "monitor", "energymeter"}
_SERIES_ONLY = 1


@dataclass(slots=True)
class CircuitElement:
    """An element that may join two buses."""

    name: str  # with its class, as the engine writes it
    kind: str
    phases: int
    open_phases: frozenset[int]
    opening: tuple[str, ...]  # the commands that open it as it is given
    is_switch: bool = False
    buses: Sequence[str] = ()
    numbers: Sequence[Sequence[int]] = ()  # of its nodes, by terminal
    # The same as places in the list of phase nodes; None stands for earth or a neutral.
    nodes: Sequence[Sequence[int | None]] = ()
    live_conductors: Sequence[int] = ()  # those of its phases that conduct when it is closed
    normal_a: float = 0.0
    emergency_a: float = 0.0
    length: float = 1.0  # of a line, in its own unit
    z_ohm: complex = 0j  # of a line, positive sequence
    z_per_kva: complex = 0j  # of a transformer
    rated_kv: Sequence[float] = ()  # by winding
    is_delta: Sequence[bool] = ()

    @property
    def is_open(self) -> bool:
        return len(self.open_phases) == self.phases

    def couplings(self) -> tuple[Coupling, ...]:
        if self.kind in TRANSFORMERS:
            sides = (tuple(node for node in side if node is not None) for side in self.nodes)
            return (tuple(filter(None, sides)),)
        near, far = self.nodes
        ends = [(near[k], far[k]) for k in self.live_conductors]
        return tuple([((a,), (b,)) for a, b in ends if a is not None and b is not None])


class Shunt(NamedTuple):
    name: str
    kind: str
    bus: str
    numbers: list[int]
    is_connected: bool
    is_partly_open: bool = False  # or wholly
    load_kw: float = 0.0  # at the model's own `LoadMult` and `Year`
    is_exempt: bool = False
    phase_numbers: Sequence[int] = ()  # of the nodes that a load needs to be live
    is_one_phase: bool = False
    customers: int = 1


def parts_as_given(engine: Any) -> list[CircuitElement]:
    """List the lines, and the other series elements that are enabled, with their states."""
    element, parts = engine.CktElement, []
    for kind in BRANCH_CLASSES:
        for name in each_element(engine, kind, disabled_too=kind == "line"):
            phases, opening = element.NumPhases(), []
            opened: set[int] = set()
            for terminal in range(1, element.NumTerminals() + 1 if kind != "line" else 3):
                if element.IsOpen(terminal, 0):
                    for k in range(element.NumConductors()):
                        if element.IsOpen(terminal, k + 1):
                            opened |= {k} if k < phases else set()
                            opening.append(f"open {quoted(name)} term={terminal} cond={k + 1}")
            if kind == "line" and not element.Enabled():
                opened = set(range(phases))
                opening.append(f"disable {quoted(name)}")
            is_switch = kind == "line" and engine.Lines.IsSwitch()
            parts.append(
                CircuitElement(name, kind, phases, frozenset(opened), tuple(opening), is_switch)
            )
    return parts


def measure(engine: Any, parts: Sequence[CircuitElement]) -> dict[str, int]:
    """Close every line, fill in the parts, and return the place of each phase node by its name."""
    for part in parts:
        if part.kind == "line" and part.opening:
            name = quoted(part.name)
            engine.Text.Commands([f"enable {name}", f"close {name} 1", f"close {name} 2"])
    engine.Text.Command("makebuslist")
    engine.Solution.BuildYMatrix(_SERIES_ONLY, True)
    names = (name for name in engine.Circuit.AllNodeNames() if name.endswith((".1", ".2", ".3")))
    places = {name: place for place, name in enumerate(names)}
    element, by_name = engine.CktElement, {part.name: part for part in parts}
    admittances = defaultdict(list)
    for kind in BRANCH_CLASSES:
        for name in each_element(engine, kind):
            part = by_name[name]
            part.buses = [bus.partition(".")[0].lower() for bus in element.BusNames()]
            part.numbers = element.NodeOrder().reshape(len(part.buses), -1).tolist()
            part.nodes = [
                [places.get(f"{bus}.{number}") for number in row]
                for bus, row in zip(part.buses, part.numbers)
            ]
            broken = part.open_phases if part.open_phases and not part.is_open else ()
            part.live_conductors = [
                k for k, node in enumerate(part.nodes[0]) if node is not None and k not in broken
            ]
            if _is_rated(engine, kind):
                part.normal_a, part.emergency_a = element.NormalAmps(), element.EmergAmps()
            if kind == "line":
                part.length = engine.Lines.Length()
                admittances[len(part.numbers[0])].append((part, element.YPrim()))
    for size, found in admittances.items():
        stack = np.array([matrix for _, matrix in found]).view(complex)
        series = -stack.reshape(-1, 2 * size, 2 * size)[:, :size, size:]
        for (part, _), z_ohm in zip(found, _positive_sequence_ohm(series).tolist()):
            part.z_ohm = z_ohm
    for part in parts:
        if part.kind in TRANSFORMERS:
            _measure_windings(engine, part)
    return places


def _is_rated(engine: Any, kind: str) -> bool:
    """The engine rates a reactor or capacitor by its kvar, which is a default if it has ohms."""
    if kind not in ("reactor", "capacitor"):
        return kind != "gicline"
    given = engine.Element.ToJSON()
    return '"NormAmps":' in given or '"kvar":' in given


def _positive_sequence_ohm(series: np.ndarray) -> np.ndarray:
    size = series.shape[1]
    z_ohm = np.linalg.pinv(np.nan_to_num(series, posinf=0, neginf=0))
    own = z_ohm.trace(axis1=1, axis2=2)
    mutual = (z_ohm.sum(axis=(1, 2)) - own) / 6 if size == 3 else 0
    return np.asarray(own / size - mutual)


def _measure_windings(engine: Any, part: CircuitElement) -> None:
    part.rated_kv = [float(kv) for kv in ask_list(engine, part.name, "kvs")]
    if part.kind == "transformer":
        part.is_delta = [word.lower() == "delta" for word in ask_list(engine, part.name, "conns")]
        unit = engine.Transformers
        unit.Name(part.name.partition(".")[2])
        unit.Wdg(1)
        if kva := unit.kVA():
            part.z_per_kva = complex(2 * unit.R(), unit.Xhl()) / 100 / (kva / part.phases)


def ask_list(engine: Any, name: str, key: str) -> list[str]:
    """Ask in text: the engine's own interface leaves out autotransformers and growth shapes."""
    return re.findall(r"[^\s,\[\]]+", ask(engine, name, key))


def growth_factors(engine: Any) -> dict[str, float]:
    """Return how far loads have grown in the model's `Year`, by growth shape; "" is for none."""
    if not (year := engine.Solution.Year()):
        return {}
    rates = {"": (np.ones(1), np.array([1 + engine.Solution.PctGrowth() / 100]))}
    engine.Circuit.SetActiveClass("growthshape")
    for name in engine.ActiveClass.AllNames() if engine.ActiveClass.Count() else ():
        years, factors = (ask_list(engine, f"growthshape.{name}", k) for k in ("year", "mult"))
        rates[name.lower()] = np.array(years, dtype=float), np.array(factors, dtype=float)
    # Each factor holds from its own year until the next one that is listed.
    with np.errstate(all="ignore"):
        return {
            name: float(np.prod(factors ** np.diff(years.clip(max=year), append=year)))
            for name, (years, factors) in rates.items()
            if len(years) == len(factors)
        }


def shunts(engine: Any) -> Iterator[Shunt]:
    element, loads = engine.CktElement, engine.Loads
    engine.Text.Command("get cktmodel")
    # A positive-sequence model holds one phase of three.
    factor = 3 if engine.Text.Result().lower().startswith("p") else 1
    own_scale, growth = engine.Solution.LoadMult(), growth_factors(engine)
    for kind in _SHUNT_CLASSES:
        for name in each_element(engine, kind):
            buses, numbers = element.BusNames(), element.NodeOrder().tolist()
            bus, numbers = buses[0].partition(".")[0].lower(), numbers[: len(numbers) // len(buses)]
            is_open = element.IsOpen(1, 0)
            if kind != "load":
                conductors = range(1, element.NumPhases() + 1)
                is_connected = not is_open or not all(element.IsOpen(1, k) for k in conductors)
                yield Shunt(name, kind, bus, numbers, is_connected, is_open)
                continue
            phases, is_exempt = loads.Phases(), loads.Status() != 0
            needed = numbers if numbers[-1] and loads.IsDelta() else numbers[:phases]
            load_kw = loads.kW() * factor * (1 if is_exempt else own_scale)
            load_kw *= growth.get(loads.Growth().lower(), 1.0)
            if is_open:
                closed = [n for k, n in enumerate(needed, 1) if not element.IsOpen(1, k)]
                load_kw *= len(closed) / len(needed)
                numbers = needed = closed
            yield Shunt(
                name,
                kind,
                bus,
                numbers,
                bool(needed),
                is_open,
                load_kw,
                is_exempt,
                needed,
                phases == 1,
                max(loads.NumCust(), 0),
            )
