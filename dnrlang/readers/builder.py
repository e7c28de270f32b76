"""Collects buses and branches from any reader, with the checks that all formats share."""

import math
from collections.abc import Callable, Collection, Mapping
from typing import Any

from dnrlang.diagnostics import Code, Diagnostic, InputError, Span, listing, raise_on_errors
from dnrlang.network.network import AnyModel, Branch, Bus, Network, natural_key
from dnrlang.network.topology import Graph

MAX_NETWORK_BYTES = 64_000_000
_MAX_FAULTS = 50
# Sources further apart than half of this differ by a vector group, not by the flow between them.
_CLOCK_HOUR_DEG = 30


class NetworkBuilder:
    """Bus names and branch ids are matched without regard to letter case."""

    def __init__(self, file: Span, *, refuses_islands: bool = False) -> None:
        self.file = file
        self._refuses_islands = refuses_islands
        self.diagnostics: list[Diagnostic] = []
        self._buses: dict[str, tuple[Bus, Span]] = {}
        self._branches: dict[str, tuple[Branch, str, str, Span]] = {}
        self._sources: set[str] = set()
        self._source_lags_deg: dict[str, int] = {}
        self._faults = 0
        self._oddities: dict[str, Span] = {}

    def report(self, code: Code, span: Span, message: str, help: str = "") -> None:
        self.diagnostics.append(Diagnostic(code, span, message, help))
        self._faults += code.severity == "error"
        if self._faults >= _MAX_FAULTS:
            raise InputError(self.diagnostics)

    def add_oddity(self, span: Span, what: str) -> None:
        """Record something odd but solvable, as a phrase. They all share one note."""
        self._oddities.setdefault(what, span)

    def note_limits(self, span: Span, limits: Mapping[str, Collection[float]]) -> None:
        """Name the limits that the file sets for itself. Only those of a spec are held."""
        shown = [
            f"`{name}` " + " to ".join(f"{value:g}" for value in sorted({min(values), max(values)}))
            for name, values in limits.items()
            if values
        ]
        if shown:
            message = f"the file's own limits are not applied: {', '.join(shown)}"
            help = "to hold limits, say `limits { voltage = 0.95 pu .. 1.05 pu, loading = 100% }`"
            self.report(Code.LEFT_OUT, span, message, help)

    def add_bus(self, bus: Bus, span: Span) -> None:
        if earlier := self._buses.get(bus.name.lower()):
            help = f"it is first listed on line {earlier[1].line}"
            self.report(Code.DUPLICATE_ID, span, f"bus {bus.name} is listed twice", help)
        else:
            self._buses[bus.name.lower()] = bus, span

    def knows(self, bus: str, span: Span, user: str) -> bool:
        """Tell whether the bus exists; if not, report that `user` names it."""
        if bus.lower() not in self._buses:
            self.report(Code.UNKNOWN_BUS, span, f"{user} names bus {bus}, which does not exist")
        return bus.lower() in self._buses

    def add_source(self, bus: str, span: Span) -> None:
        if self.knows(bus, span, "a source"):
            self._sources.add(bus.lower())

    def set_source_angles(self, angles_deg: Mapping[str, float]) -> Mapping[str, int]:
        """Return each source's lag behind the first, which the branches added at it will carry.

        All sources are one node, so that is where a loop finds their difference.
        """
        first_deg = next(iter(angles_deg.values()), 0.0)
        self._source_lags_deg = {
            bus: _CLOCK_HOUR_DEG * round((first_deg - angle_deg) / _CLOCK_HOUR_DEG)
            for bus, angle_deg in angles_deg.items()
        }
        return self._source_lags_deg

    def add_branch(
        self, branch_id: str, ends: tuple[str, str], z_per_kva: complex, span: Span, **fields: Any
    ) -> None:
        name, tail, head = f"branch {branch_id}", ends[0].lower(), ends[1].lower()
        if earlier := self._branches.get(branch_id.lower()):
            help = f"it is first listed on line {earlier[3].line}"
            self.report(Code.DUPLICATE_ID, span, f"{name} is listed twice", help)
        if not (math.isfinite(z_per_kva.real) and math.isfinite(z_per_kva.imag)):
            self.report(Code.IMPOSSIBLE_VALUE, span, f"the impedance of {name} is NaN or infinite")
        elif z_per_kva.real < 0:
            self.report(Code.IMPOSSIBLE_VALUE, span, f"{name} has a negative resistance")
        if tail == head:
            self.report(Code.IMPOSSIBLE_VALUE, span, f"{name} joins bus {ends[0]} to itself")
        if tail in self._buses and head in self._buses:
            branch = Branch(branch_id, 0, 0, z_per_kva.real, z_per_kva.imag, **fields)
            lags_deg = self._source_lags_deg
            if lag_deg := lags_deg.get(ends[0], 0) - lags_deg.get(ends[1], 0):
                branch = branch._replace(shift_deg=branch.shift_deg + lag_deg)
            self._branches.setdefault(branch_id.lower(), (branch, tail, head, span))
        else:
            for end in ends:
                self.knows(end, span, name)

    def build(
        self, make_model: Callable[[list[str]], AnyModel]
    ) -> tuple[Network, list[Diagnostic]]:
        """`make_model` gets the buses' lower-case names, in their final order."""
        raise_on_errors(self.diagnostics)
        if not self._sources or not self._branches:
            missing = "branch" if self._sources else "source"
            self.report(Code.MALFORMED_NETWORK, self.file, f"the network has no {missing}")
            raise InputError(self.diagnostics)
        names = sorted(self._buses, key=natural_key)
        index = {name: place for place, name in enumerate(names)}
        branches = (self._branches[name] for name in sorted(self._branches, key=natural_key))
        model = make_model(names)
        network = Network.model_construct(
            buses=tuple(
                _with(self._buses[name][0], model.bus_fields(place))
                for name, place in index.items()
            ),
            branches=tuple(Branch(b.id, index[f], index[t], *b[3:]) for b, f, t, _ in branches),
            sources=tuple(sorted(index[name] for name in self._sources)),
            model=model,
        )
        if self._refuses_islands:
            self._check_islands(network, names)
        if self._oddities:
            message = f"odd, but solved as written: {'; '.join(self._oddities)}"
            self.report(Code.ODD_BUT_SOLVED, next(iter(self._oddities.values())), message)
        raise_on_errors(self.diagnostics)
        return network, self.diagnostics

    def _check_islands(self, network: Network, names: list[str]) -> None:
        """In a table, a bus that no branch joins to the rest is a slip."""
        graph = Graph(network)
        if len(graph.node_of_bus) == len(names):
            return
        loaded = tuple(Bus(name, True) for name in names)
        reached = Graph(network.model_copy(update={"buses": loaded})).node_of_bus
        if islands := [bus for bus in range(len(names)) if bus not in reached]:
            shown = listing(network.buses[bus].name for bus in islands)
            message = f"island: no path leads from a source to bus {shown}"
            self.report(Code.ISLAND, self._buses[names[islands[0]]][1], message)


def _with(bus: Bus, fields: dict[str, Any]) -> Bus:
    return bus._replace(**fields) if fields else bus
