"""The rows of a table whose columns are understood, as branches and as loads."""

import math
import re
from collections.abc import Iterable, Iterator
from functools import cached_property
from typing import NamedTuple

from dnrlang.diagnostics import Code, Span, fault
from dnrlang.network.models.balanced import BusPower
from dnrlang.readers.tables import guesses
from dnrlang.readers.tables.captions import is_about_ties
from dnrlang.readers.tables.descriptions import Descriptions
from dnrlang.readers.tables.layout import Layout
from dnrlang.readers.tables.meanings import ENDS, POWERS, STATES
from dnrlang.readers.tables.states import StateColumn, is_switch, names_states, names_tie
from dnrlang.tabular.figures import (
    as_shown,
    clean_name,
    is_blank,
    is_figure,
    rough_number,
    two_names,
)
from dnrlang.tabular.headings import letters
from dnrlang.tabular.sheets import Row

_TOTAL = re.compile(
    r"(grand|sub)?(totals?|sum|summe|gesamt|suma|soma|totale|合计|总计|σ)(loads?|demand|k?w|[0-9]*)"
    r"|max(imum)?|min(imum)?|average|mean"
)
_WORDY_TOTAL = re.compile(r"(grand |sub ?-?)?totals? ", re.I)
_NAME_OF_LOAD = re.compile(r"(load|customer|consumer|transformer)(id|no|number|name)?")
_LAGGING = re.compile(r"(?i) ?\(?lag(ging|\.)?\)?$")


class Bases(NamedTuple):
    kv: float
    kva: float  # 0 where nothing is in per unit

    @property
    def kva_per_unit(self) -> dict[str, float]:
        """By the base unit of a rating."""
        return {"a": math.sqrt(3) * self.kv, "kva": 1.0, "pu": self.kva}


class Rows:
    def __init__(self, layout: Layout, holds_ties: bool = False) -> None:
        self.layout = layout
        self.table = layout.table
        # The lines of totals, of remarks, and of titles that hold figures.
        self.passed_over = {row.line for row in self.table.titles if any(map(is_figure, row.cells))}
        self.branches: list[Row] = []
        self.ties: set[tuple[int, int]] = set()  # the keys of the rows that words call ties
        self.yes_is_open = "closed" not in layout.used
        self.table.learn_decimal_mark(
            place
            for place, meaning in layout.used.values()
            if meaning.unit or meaning.quantity == "pf"
        )
        if layout.kind == "branches":
            self._sort_branch_rows(holds_ties)
        place = next((layout.place(name) for name in STATES if name in layout.used), None)
        if place is None and (switch := layout.place("switch")) is not None:
            place = switch if names_states(filter(None, self.table.cells(switch))) else None
        self.states = None
        if place is not None:
            self.states = StateColumn(self.table, place, self.branches, "status" in layout.used)
        elif self.branches:
            self._find_marked_ties()

    @cached_property
    def descriptions(self) -> Descriptions:
        return Descriptions(self.layout)

    @property
    def names_its_loads(self) -> bool:
        """Then a bus may have several."""
        return any(
            _NAME_OF_LOAD.fullmatch(letters(heading.text))
            and guesses.holds_names(self.table, place)
            for place, heading in enumerate(self.table.headings)
            if place in self.layout.unknown_places() and heading.unit is None
        )

    def span(self, row: Row, quantity: str = "") -> Span:
        return self.table.sheet.span(row, self.layout.place(quantity))

    def text(self, row: Row, quantity: str) -> str:
        cell = row.cell(self.layout.place(quantity))
        if quantity in ENDS and "from_to" in self.layout.used:
            return two_names(cell)[ENDS.index(quantity)]
        if quantity == "id" and row.key in self.ties:
            cell = cell.rstrip("* ")
        return clean_name(cell) if cell else ""

    def name(self, row: Row, quantity: str) -> str:
        if not (name := self.text(row, quantity)):
            title = self.table.title(self.layout.place(quantity) or 0)
            message = f"this row has no {title}"
            if cell := row.cell(self.layout.place(quantity)):
                message = f"{title} must name two buses, as `1-2` does, not `{cell}`"
            raise fault(Code.MALFORMED_NETWORK, self.span(row, quantity), message)
        return name

    def ends(self, row: Row) -> tuple[str, str]:
        return self.text(row, "from_bus"), self.text(row, "to_bus")

    def check_cells(self, row: Row) -> None:
        self.table.check_width(row)
        if self.table.sheet.delimiter == " ":
            beyond = [name for name, c in self.layout.used.items() if c.place >= len(row.cells)]
            is_short = len(row.cells) < self.table.columns.stop
            if is_short and not (
                beyond and set(beyond) <= {*POWERS, "pf"} and "q" not in beyond[:1]
            ):
                message = (
                    f"this row has {len(row.cells)} cells, and others {self.table.columns.stop}"
                )
                help = "where blanks part the cells, write 0 or - in an empty one"
                raise fault(Code.MALFORMED_NETWORK, self.span(row), message, help)

    def is_open(self, row: Row) -> bool:
        return self.states.is_open(row, self.yes_is_open) if self.states else row.key in self.ties

    def is_switch(self, row: Row) -> bool:
        place = self.layout.place("switch")
        return place is not None and is_switch(self.table, row, place)

    def z_per_kva(self, row: Row, bases: Bases) -> complex:
        ohms = []
        for quantity in "rx":
            value, base = self._value(row, quantity), self.layout.base_unit(quantity)
            if base == "ohm_per_km":
                value = float(f"{value * self._positive(row, 'length'):.15g}")
            ohms.append(value * bases.kv**2 * 1e3 / bases.kva if base == "pu" else value)
        return complex(*ohms) / (bases.kv**2 * 1e3)

    def rating_kva(self, row: Row, bases: Bases) -> float:
        if "rating" not in self.layout.used or letters(self.text(row, "rating")) in ("na", "inf"):
            return 0.0
        factor = bases.kva_per_unit[self.layout.base_unit("rating")]
        return factor * self._positive(row, "rating", blank=0.0)

    def bus_rows(self, known: set[str]) -> Iterator[tuple[Row, str]]:
        """Give each row that is about a bus, with its column. `known` buses have a branch."""
        if "bus" not in self.layout.used:
            if not self.layout.used.keys().isdisjoint(POWERS):
                loaded = (row for row in self.branches if not self._is_tie_without_load(row))
                yield from ((row, "to_bus") for row in loaded if self.text(row, "to_bus"))
            return
        rows = self.table.rows
        for place, row in enumerate(rows):
            name = self.text(row, "bus")
            if name.lower() not in known:
                if self.layout.kind == "branches" and not name and not self._has_power(row):
                    continue
                is_legend = not place and not name and not self._has_figure(row, POWERS)
                is_total = self._is_total(place, map(self.layout.place, "pqs"))
                if is_legend or is_total or _is_remark(row) or self._numbers_columns(place):
                    self.passed_over.add(row.line)
                    continue
            yield row, "bus"

    def power(self, row: Row, bases: Bases) -> BusPower:
        used = self.layout.used
        p_kw, q_kvar, s_kva, cap_kvar, gen_kw, gen_kvar = (
            self._value(row, name, 0.0) * (bases.kva if self.layout.base_unit(name) == "pu" else 1)
            if name in used
            else 0.0
            for name in POWERS
        )
        if (p_kw or s_kva) and (factor := self._power_factor(row)):
            s_kva = s_kva if "p" not in used else p_kw / factor
            p_kw, q_kvar = p_kw or s_kva * factor, s_kva * math.sqrt(1 - factor**2)
        return BusPower(p_kw, q_kvar, gen_kw, cap_kvar + gen_kvar)

    def position(self, row: Row) -> tuple[float, float] | None:
        """Coordinates only serve the drawing, so they are never an error."""
        if "east" not in self.layout.used:
            return None
        try:
            x, y = (
                float(row.cell(self.layout.place(n)).replace(",", ".")) for n in ("east", "north")
            )
        except ValueError:
            return None
        return (x, y) if math.isfinite(x + y) else None

    def voltages_kv(self) -> set[float]:
        if (column := self.layout.used.get("voltage")) is None or column.meaning.unit is None:
            return set()
        figures = map(rough_number, set(self.table.cells(column.place)))
        return {column.meaning.unit.convert(figure) for figure in figures if figure}

    def _sort_branch_rows(self, holds_ties: bool) -> None:
        rows = self.table.rows
        is_tie = holds_ties
        for place, row in enumerate(rows):
            if self._numbers_columns(place):
                self.passed_over.add(row.line)
                continue
            if all(self.ends(row)) and is_figure(row.cell(self.layout.place("r"))):
                pass
            elif (is_caption := _is_remark(row) or self._is_caption(row)) or (
                self._is_above_branches(row)
                or self._is_total(place, () if any(self.ends(row)) else self.table.columns)
            ):
                self.passed_over.add(row.line)
                is_tie = is_about_ties(" ".join(row.cells)) if is_caption else is_tie
                continue
            elif "bus" in self.layout.used and not any(
                self.text(row, n) for n in ("from_bus", "to_bus", "r", "x")
            ):
                continue  # the table of buses beside it is the longer
            self.branches.append(row)
            self.ties |= {row.key} if is_tie else set()

    def _find_marked_ties(self) -> None:
        """A remark or a name may call a branch a tie, or a star that a footnote explains."""
        places = [*self.layout.unknown_places(), self.layout.place("id")]
        notes = (" ".join(row.cells).strip() for row in self.table.rows if _is_remark(row))
        stars = {len(note) - len(note.lstrip("*")) for note in notes if is_about_ties(note)} - {0}
        for row in self.branches:
            name = row.cell(places[-1])
            is_starred = len(name) - len(name.rstrip("*")) in stars
            if is_starred or any(names_tie(row.cell(place)) for place in places):
                self.ties.add(row.key)

    def _is_caption(self, row: Row) -> bool:
        """Words such as `Laterals` or `Base kV | 12.66`, with nothing of a branch or a load."""
        filled = [cell for cell in row.cells if cell]
        is_label = len(filled) == 1 or (" " in filled[0] and not filled[0][-1].isdigit())
        return (
            is_label
            and filled[0][0].isalpha()
            and not all(self.ends(row))
            and not self._has_figure(row, ("r", "x", *POWERS))
            and not self.text(row, "bus")
        )

    def _is_above_branches(self, row: Row) -> bool:
        """A legend below the header, or a row for the source, which no branch feeds."""
        if self.branches or any(rough_number(self.text(row, name)) for name in POWERS):
            return False
        tail, head = map(is_blank, self.ends(row))
        has_impedance = any(rough_number(self.text(row, name)) for name in "rx")
        if tail and head and not self._has_figure(row, "x"):
            return True
        is_legend = not any(character.isdigit() for character in "".join(row.cells))
        return not has_impedance and (tail or (is_legend and bool(self.text(row, "r"))))

    def _numbers_columns(self, place: int) -> bool:
        """Printed tables have a first row of `(1) (2) (3)`."""
        cells = [] if place else list(filter(None, self.table.rows[0].cells))
        return len(cells) > 2 and cells == [f"({k})" for k in range(1, len(cells) + 1)]

    def _is_tie_without_load(self, row: Row) -> bool:
        cells = [self.text(row, name) for name in POWERS if name in self.layout.used]
        return all(letters(cell) in ("na", "nan") for cell in cells) and self.is_open(row)

    def _has_figure(self, row: Row, quantities: Iterable[str]) -> bool:
        return any(is_figure(row.cell(self.layout.place(name))) for name in quantities)

    def _is_total(self, place: int, sums: Iterable[int | None]) -> bool:
        """It says so, or it is a last row that in the columns `sums` adds up those above it."""
        rows = self.table.rows
        cells = list(filter(None, rows[place].cells))
        if _WORDY_TOTAL.match(cells[0]) or any(_TOTAL.fullmatch(letters(cell)) for cell in cells):
            return True
        if place < max(3, len(rows) - 5):
            return False
        figures = {k: rough_number(cell) for k in sums if not is_blank(cell := rows[place].cell(k))}
        return any(figures.values()) and all(
            figure is not None
            and math.isclose(
                figure, sum(rough_number(row.cell(k)) or 0 for row in rows[:place]), rel_tol=1e-4
            )
            for k, figure in figures.items()
        )

    def _has_power(self, row: Row) -> bool:
        return any(not is_blank(self.text(row, name)) for name in POWERS)

    def _value(self, row: Row, quantity: str, blank: float | None = None) -> float:
        place, meaning = self.layout.used[quantity]
        if meaning.unit and meaning.unit.name == "percent":
            row = row._replace(cells=list(map(as_shown, row.cells)))
        value = self.table.number(row, place, blank)
        return meaning.unit.convert(value) if meaning.unit else value

    def _positive(self, row: Row, quantity: str, blank: float | None = None) -> float:
        if (value := self._value(row, quantity, blank)) < 0:
            raise self.table.cell_fault(row, self.layout.used[quantity].place, "is negative")
        return value

    def _power_factor(self, row: Row) -> float | None:
        used = self.layout.used
        if given := used["p" if "p" in used else "s"].meaning.power_factor:
            return given
        if "pf" not in used:
            return None
        row = row._replace(cells=[_LAGGING.sub("", c) if "ag" in c else c for c in row.cells])
        if not 0 < (factor := self._value(row, "pf")) <= 1:
            help = "head a column of percentages `pf (%)`, and give a leading load in kvar"
            raise self.table.cell_fault(
                row, used["pf"].place, "must be above 0, and at most 1", help
            )
        return factor


def _is_remark(row: Row) -> bool:
    """A caption or a footnote: words, with no figures beside them."""
    filled = [cell for cell in row.cells if cell]
    if any(map(is_figure, filled)):
        return False
    is_footnote = filled[0].startswith(("*", "Note"))
    return is_footnote or (len(filled) == 1 and " " in filled[0]) or is_about_ties(" ".join(filled))
