"""Which loads or generators a profile's column stands for."""

import re
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

from dnrlang.diagnostics import did_you_mean
from dnrlang.grid.flow import Injection
from dnrlang.grid.formats.tables.figures import clean_name
from dnrlang.grid.formats.tables.headings import Heading, Unit, words
from dnrlang.grid.network import Network

_LOADS = {"load", "loads", "demand", "consumption", "p", "q", "pl", "ql", "pd", "qd"}
_GENERATION = {"gen", "generation", "generator", "generators", "sgen", "pv", "solar", "wind", "dg"}
_ANY = {"all", "total", "factor", "scale", "scaling", "mult", "multiplier", "profile", "value"}
_ANY |= {"level", "pu", "power", "shape", "system", "feeder"}
_PLACES = {"bus", "node"}
_PREFIXES = sorted(_LOADS | _GENERATION | _PLACES, key=len, reverse=True)
_PREFIX = re.compile(rf"({'|'.join(_PREFIXES)})(?:[ _.:-]+|(?=[0-9]))")
_SUFFIX = re.compile(rf"[ _.:-]+({'|'.join(sorted(_LOADS | _GENERATION))})$")


class Target(NamedTuple):
    injections: tuple[Injection, ...]
    unit: Unit | None
    rank: int  # a load's own column beats its bus's, and that the one for all

    @property
    def is_reactive(self) -> bool:
        return self.unit is not None and self.unit.base == "kvar"


class AmbiguousError(Exception):
    pass


class Targets:
    def __init__(self, network: Network, injections: Sequence[Injection]) -> None:
        self._network = network
        self._injections = injections
        self._named: dict[str, list[Injection]] = defaultdict(list)
        self._at_bus: dict[str, list[Injection]] = {bus.name.lower(): [] for bus in network.buses}
        for injection in injections:
            self._at_bus[network.buses[injection.bus].name.lower()].append(injection)
            for name in injection.names:
                self._named[name].append(injection)

    def is_name(self, text: str) -> bool:
        name = clean_name(text).lower()
        return name in self._named or any(each.kva for each in self._at_bus.get(name, ()))

    def of(self, heading: Heading) -> Target | None:
        """Raises `AmbiguousError` where a name is that of a bus, and of a load elsewhere."""
        # The whole text comes first: `Mill A` is no mill in amperes.
        if found := self._by_name(clean_name(heading.text).lower(), None):
            return found
        if found := self._by_name(clean_name(heading.label).lower(), heading.unit):
            return found
        said = set(words(heading.label))
        if said <= _ANY | _LOADS or said <= _ANY | _GENERATION:
            return self.all(heading.unit, generators=bool(said & _GENERATION))
        return None

    def all(self, unit: Unit | None, *, generators: bool) -> Target:
        own = (each for each in self._injections if each.is_generator == generators)
        return Target(tuple(each for each in own if each.kva and not each.is_exempt), unit, 0)

    def suggestion(self, heading: Heading) -> str:
        return did_you_mean(heading.label, [*self._named, *self._at_bus])

    def _by_name(self, name: str, unit: Unit | None) -> Target | None:
        said: set[str] = set()
        while name not in self._named and name not in self._at_bus:
            if match := _PREFIX.match(name):
                name = name[match.end() :]
            elif match := _SUFFIX.search(name):
                name = name[: match.start()]
            else:
                return None
            said.add(match[1])
        generators = bool(said & _GENERATION)
        named = [] if said & _PLACES else self._named.get(name, [])
        if said & (_LOADS | _GENERATION):
            named = [each for each in named if each.is_generator == generators]
        at_bus = [each for each in self._at_bus.get(name, ()) if each.is_generator == generators]
        # A bus that has generation alone can mean nothing else.
        if not said & _LOADS and not any(each.kva for each in at_bus) and not generators:
            at_bus = [each for each in self._at_bus.get(name, ()) if each.kva] or at_bus
        if not said and named and any(each.kva for each in at_bus) and set(named) != set(at_bus):
            raise AmbiguousError(name)
        if not named and name not in self._at_bus:
            return None
        return Target(tuple(named or at_bus), unit, 2 if named else 1)
