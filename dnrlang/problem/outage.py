"""What goes out with a failed branch, and which switches part that from the rest."""

from collections import defaultdict
from collections.abc import Iterable, Set
from typing import NamedTuple

from dnrlang.network.model import Record
from dnrlang.network.network import Network


class Outage(Record):
    """All but the last two are ids of branches."""

    section: tuple[str, ...]
    isolating: tuple[str, ...]
    tripping: tuple[str, ...]  # those of them that are no switches, but end at a source
    held_open: tuple[str, ...]  # the isolating switches, and the ties that cannot help
    origin: tuple[str, ...]  # the other ones that are open just after isolation
    open_before: tuple[str, ...]
    lost_sources: tuple[str, ...] = ()  # the buses of the sources that are in the section
    faulted_buses: tuple[int, ...] | None = None  # those of the section; None in older stores


class Isolation(NamedTuple):
    """All but the last are branches."""

    section: frozenset[int]  # those that failed, and the closed ones that no switch parts from them
    isolating: frozenset[int]  # closed until now
    bordering: frozenset[int]  # open already, and never to close on the section
    buses: frozenset[int]  # of the section


class Sections:
    """The network in one state, cut at the branches that can be operated."""

    def __init__(self, network: Network, open_ids: Set[str], operable: Set[int]) -> None:
        self._network = network
        self._operable = operable
        self._open = {i for i, branch in enumerate(network.branches) if branch.id in open_ids}
        self._index = {branch.id: index for index, branch in enumerate(network.branches)}
        self._at_bus = defaultdict(list)
        for index, branch in enumerate(network.branches):
            self._at_bus[branch.from_bus].append(index)
            self._at_bus[branch.to_bus].append(index)

    def isolate(self, failed: Iterable[int]) -> Isolation:
        section, dead = set[int](), set[int]()
        for index in failed:
            names, switched = self._network.model.element_of(self._network.branches[index].id)
            for member in map(self._index.__getitem__, names):
                section.add(member)
                dead.update(self._unswitched_ends(member, switched))
        waiting, boundary = (
            sorted(dead),
            {k for k in section if k in self._operable or k in self._open},
        )
        for bus in waiting:
            for index in self._at_bus[bus]:
                if index in self._operable or index in self._open:
                    boundary.add(index)
                    continue
                section.add(index)
                if bus in self._network.sources:  # its own breaker trips, whatever the file shows
                    boundary.add(index)
                waiting += (fresh := set(self._network.branches[index][1:3]) - dead)
                dead |= fresh
        opening = boundary - self._open
        return Isolation(*map(frozenset, (section, opening, boundary & self._open, dead)))

    def each(self, branches: Iterable[int]) -> list[frozenset[int]]:
        """Return the sections of these branches. A mere switch is none."""
        found: dict[frozenset[int], None] = {}
        seen = set(self._open)
        for index in branches:
            is_switch = self._network.branches[index].device == "coupler"
            if index not in seen and not (is_switch and index in self._operable):
                found[section := self.isolate([index]).section] = None
                seen |= section
        return list(found)

    def _unswitched_ends(self, index: int, switched: list[str] | None) -> list[int]:
        ends = list(self._network.branches[index][1:3])
        if index not in self._operable and index not in self._open:
            return ends
        if switched is None:
            return []
        return [bus for bus in ends if self._network.buses[bus].name not in switched]
