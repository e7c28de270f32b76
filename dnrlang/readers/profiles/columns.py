"""Which loads or generators a profile's column stands for."""

import re
from collections import defaultdict
from collections.abc import Sequence
from itertools import filterfalse
from typing import NamedTuple

from dnrlang.diagnostics import did_you_mean
from dnrlang.network.network import Network
from dnrlang.powerflow.flow import Injection
from dnrlang.tabular.figures import clean_name
from dnrlang.tabular.headings import UNITS, Heading, Unit, words

_LOADS = {"load", "loads", "demand", "consumption", "pl", "ql", "pd", "qd", "负荷"}
_GENERATION = {"gen", "generation", "generator", "generators", "sgen", "pv", "solar", "wind", "dg"}
_GENERATION |= {"pg", "qg", "wt"}
_REACTIVE = {"q", "ql", "qd", "qg", "qmult", "reactive"}
_POWERS = {"p", "q", "pmult", "qmult", "active", "real", "reactive", "power", "energy"}
_ANY = {"all", "total", "factor", "scale", "scaling", "mult", "multiplier", "profile", "value"}
_ANY |= {"level", "pu", "shape", "system", "feeder", "of", "peak", *_POWERS}
_PLACES = {"bus", "node", "b", "at"}
_BYSTANDERS = {"temperature", "temp", "price", "tariff", "irradiance", "humidity", "speed"}
_PREFIXES = sorted(_LOADS | _GENERATION | _POWERS | _PLACES, key=len, reverse=True)
_PREFIX = re.compile(rf"({'|'.join(_PREFIXES)})(?:[ _.:-]+|(?=[0-9]))")
_SUFFIX = re.compile(rf"[ _.:-]+({'|'.join(sorted(_LOADS | _GENERATION | _POWERS))})$")
# An energy is over the row's length, and that gives a power.
_ENERGIES = {f"{x}h": UNITS[x]._replace(name=f"{x}h") for x in ("kw", "mw", "w", "kvar", "mvar")}
_UNIT_ANYWHERE = re.compile(
    r"(?:(?<![A-Za-z])|(?<=[a-z])(?=[KM]))(?i:[km](?:wh?|varh?|va)|wh)(?![A-Za-z])|%"
)


def parse_heading(text: str) -> Heading:
    """Beyond a table's usual forms, read `MW load`, `LoadMW`, `% of peak` and `Energy (kWh)`."""
    heading = Heading.parse(text)
    if heading.unit or not (found := _UNIT_ANYWHERE.search(text)):
        return heading._replace(label=" ".join(heading.label.split()))
    name = found[0].lower().replace("%", "percent")
    label = re.sub(r"[(\[] ?[)\]]", "", f"{text[: found.start()]} {text[found.end() :]}")
    return Heading(text, " ".join(label.split()).strip(" _/,-"), _ENERGIES.get(name) or UNITS[name])


def is_energy(unit: Unit) -> bool:
    return unit.name in _ENERGIES


def is_bystander(heading: Heading) -> bool:
    """Weather and prices often stand beside a load."""
    return not _BYSTANDERS.isdisjoint(words(heading.text))


def is_storage(injection: Injection) -> bool:
    """It is neither load nor generation, and follows only a column that names it."""
    return injection.key.startswith("storage.")


class Target(NamedTuple):
    injections: tuple[Injection, ...]
    unit: Unit | None
    rank: int  # a load's own column beats its bus's, and that the one for all
    says_reactive: bool = False

    @property
    def is_reactive(self) -> bool:
        return self.says_reactive or (self.unit is not None and self.unit.base == "kvar")


class AmbiguousError(Exception):
    pass


class Targets:
    def __init__(self, network: Network, injections: Sequence[Injection]) -> None:
        self._network = network
        self._injections = injections
        self._named: dict[str, list[Injection]] = defaultdict(list)
        self._at_bus: dict[str, list[Injection]] = {bus.name.lower(): [] for bus in network.buses}
        for injection in filterfalse(is_storage, injections):
            self._at_bus[network.buses[injection.bus].name.lower()].append(injection)
            for name in injection.names:
                self._named[name].append(injection)
        taken = {*self._named, *self._at_bus, *_ANY, *_LOADS, *_GENERATION}
        for unit in filter(is_storage, injections):
            for name in {*unit.names, "storage"} - taken:
                self._named[name].append(unit)

    def is_name(self, text: str) -> bool:
        name = clean_name(text).lower()
        return name in self._named or any(each.kva for each in self._at_bus.get(name, ()))

    def is_place(self, text: str) -> bool:
        return clean_name(text).lower() in self._at_bus or self.is_name(text)

    def are_all_loads(self, names: Sequence[str]) -> bool:
        """Tell whether these name buses, and leave out none that has a load."""
        loaded = {name for name in self._at_bus if self.is_name(name)}
        return loaded <= set(names) <= self._at_bus.keys()

    def of(self, heading: Heading) -> Target | None:
        """Raises `AmbiguousError` where a name is that of a bus, and of a load elsewhere."""
        # The whole text comes first: `Mill A` is no mill in amperes.
        if found := self._by_name(clean_name(heading.text).lower(), None):
            return found._replace(unit=heading.unit) if heading.label == heading.text else found
        if found := self._by_name(clean_name(heading.label).lower(), heading.unit):
            return found
        said = set(words(heading.label))
        if said <= _ANY | _LOADS or said <= _ANY | _GENERATION:
            found = self.all(heading.unit, generators=bool(said & _GENERATION))
            return found._replace(says_reactive=bool(said & _REACTIVE))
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
        if (
            said <= _POWERS
            and named
            and any(each.kva for each in at_bus)
            and set(named) != set(at_bus)
        ):
            raise AmbiguousError(name)
        if not named and name not in self._at_bus:
            return None
        return Target(tuple(named or at_bus), unit, 2 if named else 1, bool(said & _REACTIVE))
