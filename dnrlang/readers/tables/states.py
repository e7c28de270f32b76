"""Cells that say yes or no: is a branch open, is it a switch, is a bus a source."""

import re
from collections import Counter
from collections.abc import Iterable

from dnrlang.tabular.figures import clean_name, is_blank
from dnrlang.tabular.headings import letters
from dnrlang.tabular.sheets import Row
from dnrlang.tabular.table import Table

_YES = {"1", "true", "t", "yes", "y", "x", "wahr", "ja", "vrai", "oui", "verdadero", "sim", "si"}
_NO = {"0", "false", "f", "no", "n", "falsch", "nein", "faux", "non", "falso"}
_TIE = {"open", "normallyopen", "nop", "openpoint", "tie", "tieline", "tieswitch", "tiebranch"}
_OPEN = _TIE | {"opened", "off", "outofservice"}
_CLOSED = {"closed", "close", "normallyclosed", "on", "nc", "inservice", "line"} | {
    f"sectionali{letter}{ending}" for letter in "sz" for ending in ("ing", "er", "ingswitch")
}
_SOURCES = {"slack", "swing", "ref", "reference", "source", "substation"}


def _word(cell: str) -> str:
    name = clean_name(cell)
    if is_blank(name):
        return ""
    return name if any(character.isdigit() for character in name) else letters(name) or name


def names_states(cells: Iterable[str]) -> bool:
    found = set(map(_word, cells))
    return found <= _OPEN | _CLOSED | {"no"} and bool(found & _OPEN or found >= {"no", "nc"})


def names_tie(cell: str) -> bool:
    """Tell whether a remark or a name says just this, as `Tie line` and `tie 3` do."""
    is_short = 3 <= len(cell) <= 30 and not cell[0].isdigit()
    return is_short and (re.sub(r"[0-9]+$", "", letters(cell)) in _TIE or cell in ("N/O", "N.O."))


def are_states(cells: Iterable[str]) -> bool:
    return set(map(_word, cells)) <= {""} | _YES | _NO | _OPEN | _CLOSED


def names_sources(cells: Iterable[str]) -> bool:
    return not _SOURCES.isdisjoint(map(_word, cells))


def is_source(cell: str) -> bool:
    return _word(cell) in _SOURCES | _YES


def is_switch(table: Table, row: Row, column: int) -> bool:
    word = _word(row.cell(column))
    if word not in {""} | _YES | _NO | _OPEN | _CLOSED:
        raise table.cell_fault(row, column, f"must be 1 or 0 (or yes or no), not `{word}`")
    return word not in {"", "line"} | _NO


class StateColumn:
    """A column that tells which branches are open, in words or as yes and no."""

    def __init__(self, table: Table, column: int, rows: Iterable[Row], is_status: bool) -> None:
        self.table = table
        self.column = column
        counts = Counter(_word(row.cell(column)) for row in rows)
        found = set(counts)
        # Beside NC, NO is normally open.
        self._open = _OPEN | {"no"} if "nc" in found else _OPEN
        self._found = found - {""}
        self.is_in_words = bool(self._found) and self._found.isdisjoint((_YES | _NO) - self._open)
        # Of two words in a language or code of their own, the rarer would be the open one.
        self.own_words: list[str] = []
        if is_status and len(found) == len(self._found) == 2 and not are_states(found):
            closed, opened = sorted(found, key=counts.__getitem__, reverse=True)
            if closed not in self._open and opened not in _CLOSED:
                self.own_words = [closed, opened]

    def is_open(self, row: Row, yes_is_open: bool) -> bool:
        word = _word(row.cell(self.column))
        if self.own_words:
            return word == self.own_words[1]
        if word in self._open or word in _CLOSED:
            return word in self._open
        if word in _YES or word in _NO:
            return (word in _YES) == yes_is_open
        if word:
            problem = f"must be 1 or 0 (or yes or no, open or closed), not `{word}`"
            raise self.table.cell_fault(row, self.column, problem)
        # People mark the ties and leave the rest blank; any other blank could be either.
        if yes_is_open or not self._found or self._found <= self._open | _NO:
            return False
        raise self.table.cell_fault(row, self.column, "is empty: is this branch open or closed?")
