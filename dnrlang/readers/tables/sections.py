"""The spec's `columns`: meanings in order, for one table or for several."""

from collections.abc import Sequence
from typing import NamedTuple

from dnrlang.diagnostics import Code, Span, did_you_mean, fault
from dnrlang.readers.tables.meanings import MEANINGS, OF_BRANCHES, Kind, Meaning, parse_meaning

SKIP = Meaning("-")
AS_HEADED = Meaning("*")
_MARKS = {"": SKIP, "-": SKIP, "*": AS_HEADED}
_MARKS_HELP = '"-" skips a column, "*" leaves it to its heading, and "NAME:" starts another table'


class ColumnList(NamedTuple):
    """The part of `columns` that is about one table. `label` is empty if it names none."""

    label: str
    meanings: list[Meaning]

    @property
    def kind(self) -> Kind | None:
        quantities = {meaning.quantity for meaning in self.meanings}
        if not quantities.isdisjoint(OF_BRANCHES):
            return "branches"
        return "buses" if "bus" in quantities else None


def sections_of(columns: Sequence[str], named_at: Span) -> list[ColumnList]:
    sections: list[ColumnList] = []
    for item in map(str.strip, columns):
        if item.endswith(":") and len(item) > 1:
            sections.append(ColumnList(item[:-1].strip(), []))
            continue
        meaning = _MARKS.get(item) or parse_meaning(item)
        if meaning is None:
            usual = "id, from_bus, to_bus, r_ohm, x_ohm, normally_open, bus, p_kw and q_kvar"
            help = did_you_mean(item, MEANINGS) or f"the usual ones are {usual}; {_MARKS_HELP}"
            raise fault(Code.UNKNOWN_NAME, named_at, f"`{item}` is no meaning of a column", help)
        sections = sections or [ColumnList("", [])]
        earlier = sections[-1].meanings
        if item not in _MARKS and any(other.quantity == meaning.quantity for other in earlier):
            message = f"`columns` gives `{item}`, or the same in another unit, twice for one table"
            raise fault(Code.WRONG_ARGUMENTS, named_at, message, _MARKS_HELP)
        earlier.append(meaning)
    return sections
