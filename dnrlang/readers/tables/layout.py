"""What each column of one table means: by the spec's `columns`, or else by its heading."""

from collections.abc import Sequence
from typing import NamedTuple

from dnrlang.readers.tables import guesses
from dnrlang.readers.tables.captions import supplied_by
from dnrlang.readers.tables.meanings import ENDS, STATES, ColumnMatch, Kind, Meaning, understand
from dnrlang.readers.tables.sections import AS_HEADED, SKIP
from dnrlang.readers.tables.states import are_states, names_sources, names_states
from dnrlang.tabular.figures import is_blank, rough_number
from dnrlang.tabular.table import Table


class Column(NamedTuple):
    place: int
    meaning: Meaning


class Layout:
    """While there are `doubts`, `used` holds guesses, which serve only to write the advice."""

    def __init__(self, table: Table, kind: Kind, entries: Sequence[Meaning] = ()) -> None:
        self.table = table
        self.kind = kind
        self.given = {k: m for k, m in zip(table.columns, entries) if m != AS_HEADED}
        self.used = {m.quantity: Column(k, m) for k, m in self.given.items() if m != SKIP}
        self.spare: dict[int, Meaning] = {}  # understood, but not needed or of no known unit
        self.rivals: dict[str, list[int]] = {}  # with as good a claim as the column that is used
        self.doubts: list[str] = []
        self._read_headings()
        self._drop_the_needless()

    @property
    def has_loads(self) -> bool:
        return "p" in self.used or "s" in self.used

    @property
    def has_states(self) -> bool:
        return not self.used.keys().isdisjoint(STATES)

    def place(self, quantity: str) -> int | None:
        if quantity in ENDS and "from_to" in self.used:
            quantity = "from_to"
        return self.used[quantity].place if quantity in self.used else None

    def base_unit(self, quantity: str) -> str:
        unit = self.used[quantity].meaning.unit if quantity in self.used else None
        return unit.base if unit else ""

    def is_given(self, quantity: str) -> bool:
        return self.place(quantity) in self.given

    def is_empty(self, place: int) -> bool:
        return all(is_blank(c) or rough_number(c) == 0 for c in set(self.table.cells(place)))

    def unknown_places(self) -> list[int]:
        known = {*self.given, *self.spare, *(column.place for column in self.used.values())}
        return [place for place in self.table.columns if place not in known]

    def set_aside(self, *quantities: str) -> None:
        for quantity in quantities:
            if quantity in self.used and not self.is_given(quantity):
                place, meaning = self.used.pop(quantity)
                self.spare[place] = meaning

    def assume(self, place: int, meaning: Meaning) -> None:
        self.used = {name: column for name, column in self.used.items() if column.place != place}
        self.used[meaning.quantity] = Column(place, meaning)

    def as_argument(self) -> list[str]:
        """Return the `columns` that say what `used` does. They hide no later warning."""
        entries = {place: SKIP for places in self.rivals.values() for place in places}
        entries |= dict.fromkeys(self.given, SKIP) | dict(self.used.values())
        places = range(self.table.columns.start, max(entries, default=-1) + 1)
        return [str(entries.get(place, AS_HEADED)) for place in places]

    def _read_headings(self) -> None:
        places = [k for k in self.table.columns if k not in self.given]
        readings = {k: reading for k in places if (reading := self._reading(k))}
        for place in sorted(readings, key=lambda k: readings[k].rank):
            meaning, rank = readings[place]
            first = self.used.setdefault(meaning.quantity, Column(place, meaning)).place
            if first != place:
                self.spare[place] = meaning
                if first in readings and readings[first].rank == rank:
                    self.rivals.setdefault(meaning.quantity, []).append(place)

    def _reading(self, place: int) -> ColumnMatch | None:
        text = self.table.headings[place].text
        if reading := understand(text, self.kind):
            return self._in_context(place, reading)
        if (reading := understand(text, "buses")) and reading.meaning.quantity == "bus":
            return reading  # a table of buses may stand beside that of the branches
        cells = guesses.sample(self.table, place)
        if self.kind == "branches" and text and names_states(cells) and len(set(cells)) > 1:
            return ColumnMatch(Meaning("status"), (9, 0))
        if "type" in text.lower():
            are_initials = set(map(str.upper, cells)) == {"S", "T"}  # sectionalizing and tie
            if self.kind == "branches" and (names_states(cells) or are_initials):
                return ColumnMatch(Meaning("status"), (9, 0))
            if self.kind == "buses" and names_sources(cells):
                return ColumnMatch(Meaning("source"), (9, 0))
        return None

    def _in_context(self, place: int, reading: ColumnMatch) -> ColumnMatch:
        """What a heading means may depend on its cells, and on what its table is called."""
        meaning, table = reading.meaning, self.table
        if meaning.quantity in ("normally_open", "switch"):  # `Tie line` may head their names
            cells = guesses.sample(table, place)
            is_first = place == table.columns.start and len(cells) > 1
            if is_first and guesses.is_unique(table, place) and not are_states(cells):
                return ColumnMatch(Meaning("id"), (1, 1))
        is_active = self.kind == "branches" and table.headings[place].text.lower() == "active"
        if is_active and are_states(guesses.sample(table, place)):
            return ColumnMatch(Meaning("closed"), reading.rank)
        if self.kind == "buses" and meaning.quantity in ("p", "q"):
            quantity = supplied_by(table).get(meaning.quantity, meaning.quantity)
            return reading._replace(meaning=meaning._replace(quantity=quantity))
        return reading

    def _drop_the_needless(self) -> None:
        used = self.used
        if self.is_given("from_to") or not used.keys() >= {*ENDS}:
            for end in ENDS * ("from_to" in used):
                used.pop(end, None)
        else:
            used.pop("from_to", None)
        states = sorted((name for name in STATES if name in used), key=self.is_given, reverse=True)
        self.set_aside(*states[1:])
        if self.is_given("s") or ("s" in used and "pf" in used and "p" not in used):
            self.set_aside("p", "q")
        elif "p" in used:
            self.set_aside("s", *["pf"] * ("q" in used))
        if not self.has_loads:
            self.set_aside("pf", *["bus"] * (self.kind == "branches"))
        for quantity in ("cap", "gen_p", "gen_q", "rating", "voltage"):
            is_bare = quantity in used and used[quantity].meaning.lacks_unit
            if is_bare and (
                quantity in ("rating", "voltage") or self.is_empty(used[quantity].place)
            ):
                self.set_aside(quantity)
        if {self.base_unit("r"), self.base_unit("x")} <= {"ohm", "pu"}:
            self.set_aside("length")
