"""Brings a profile's table into its usual form: one header, and a row for each time step."""

import re
from collections.abc import Iterable, Sequence
from itertools import islice, pairwise, zip_longest

from dnrlang.diagnostics import Code, fault
from dnrlang.readers.profiles import clock
from dnrlang.readers.profiles.columns import Targets, parse_heading
from dnrlang.readers.profiles.stamps import is_stamp
from dnrlang.tabular.figures import Percentage, Stored
from dnrlang.tabular.headings import UNIT_BY_LETTERS, letters, words
from dnrlang.tabular.sheets import Row
from dnrlang.tabular.table import Table

MAX_ROWS = 1_000_000
_SUMMARIES = {"total", "sum", "mean", "average", "max", "min", "maximum", "minimum", "peak"}
_BUS = re.compile(r"(bus|node|节点)(no|number|id|name)?")
_NUMBERED_STEP = re.compile(r"(?:t|h|he|hr|hour)?[ =_]?([0-9]+)", re.I)
_UNIT_OF_ALL = re.compile(r"(?:[(\[]|\bin |\bunits?:? )([km](?:wh?|va)|%)(?!\w)", re.I)
_OF_FACTORS = re.compile(r"factor|multipl|normali|p\.?u\b|per unit|relative", re.I)
_DECIMAL_COMMA = re.compile(r"-?[0-9]+(,[0-9]+)?")


def is_bus_heading(text: str) -> bool:
    return bool(_BUS.fullmatch(letters(text)))


def are_units(cells: Iterable[str]) -> bool:
    found = [cell for cell in cells if letters(cell)]
    units = [x for x in found if letters(x) in UNIT_BY_LETTERS or _is_bare_energy(x)]
    return bool(units) and all(x in units or clock.is_time_heading(x) for x in found)


def arranged(table: Table, targets: Targets) -> tuple[Table, list[str]]:
    """Return the table, and remarks on what was done to it."""
    arranger = _Arranger(table, targets)
    return arranger.arrange(), arranger.remarks


class _Arranger:
    def __init__(self, table: Table, targets: Targets) -> None:
        self._table = table
        self._targets = targets
        self.remarks: list[str] = []

    def arrange(self) -> Table:
        self._join_decimal_commas()
        self._join_second_header()
        self._drop_last_rows()
        for row in self._table.rows:
            self._table.check_width(row)
        for form in self._one_row, self._by_bus, self._long, self._by_day:
            if form():
                break
        self._take_unit_of_title()
        return self._table

    def _rebuild(self, headings: Sequence[str] | None, rows: list[Row]) -> None:
        table = self._table
        header = None if headings is None else (table.header or rows[0])._replace(cells=headings)
        self._table = Table(table.sheet, header, rows, table.titles)

    def _gather(self, headings: list[str], rows: Iterable[tuple[Row, list[str]]], how: str) -> bool:
        steps = [
            Row(row.line, cells, is_gathered=True) for row, cells in islice(rows, MAX_ROWS + 1)
        ]
        if len(steps) > MAX_ROWS:
            message = f"a profile may have {MAX_ROWS:,} steps"
            raise fault(Code.FILE_TOO_LARGE, self._table.span, message)
        self._rebuild(headings, steps)
        assert self._table.header
        self._table.header = self._table.header._replace(is_gathered=True)
        self.remarks.append(how)
        return True

    def _figure(self, row: Row, column: int) -> str:
        """A bad cell must be named where it stands, before it is moved."""
        kind = Percentage if isinstance(row.cell(column), Percentage) else Stored
        return kind.of(self._table.number(row, column))

    def _join_decimal_commas(self) -> None:
        """A single column has no delimiter, so its commas are decimal marks."""
        table = self._table
        if table.sheet.delimiter != "," or len(table.columns) != 2:
            return
        texts = [",".join(row.cells) for row in table.rows]
        if not all(map(_DECIMAL_COMMA.fullmatch, texts)):
            return
        if table.header is None and all(a < b for a, b in pairwise(map(int, table.cells(0)))):
            return  # the first column counts
        if table.header is None or len(table.header.cells) == 1:
            rows = [Row(row.line, [x.replace(",", ".")]) for row, x in zip(table.rows, texts)]
            self._rebuild(table.header.cells if table.header else None, rows)

    def _join_second_header(self) -> None:
        """It has the units, or the buses under one merged heading."""
        table = self._table
        if table.header is None or len(table.rows) < 2:
            return
        upper, lower = list(table.header.cells), table.rows[0].cells
        first = table.columns.start
        corner = table.rows[0].cell(first)
        if sum(map(bool, upper)) == 1 and (clock.is_time_heading(corner) or is_bus_heading(corner)):
            titles = [*table.titles, table.header]  # a title, though it reads like a heading
            self._table = Table(table.sheet, table.rows[0], table.rows[1:], titles)
            return
        has_no_time = clock.is_time_heading(table.headings[first].text) and not corner
        if has_no_time and all(map(self._targets.is_place, filter(None, lower))):
            upper = [heading.text for heading in table.headings]
            for k in range(1, len(upper)):
                upper[k] = upper[k] or upper[k - 1]
        elif not are_units(lower):
            return
        pairs = zip_longest(upper, lower, fillvalue="")
        self._rebuild([" ".join(filter(None, pair)) for pair in pairs], table.rows[1:])

    def _drop_last_rows(self) -> None:
        table = self._table
        # Where the rows have names, `Peak` is one of them.
        opening = table.rows[0].cell(table.columns.start)
        has_names = opening[:1].isalpha() and not is_stamp(opening)
        while len(table.rows) > 1 and (first := table.rows[-1].cell(table.columns.start)):
            summaries = {"total", "sum"} if has_names else _SUMMARIES
            is_alone = sum(map(bool, table.rows[-1].cells)) == 1
            is_footnote = is_alone and " " in first and first[0].isalpha() and not is_stamp(first)
            if summaries.isdisjoint(words(first)) and not is_footnote:
                break
            self.remarks.append(f"the row `{first}` is left out")
            table.rows.pop()

    def _one_row(self) -> bool:
        table, row = self._table, self._table.rows[0]
        if table.header or len(table.rows) > 1 or len(table.columns) < 4:
            return False
        table.learn_decimal_mark(table.columns)
        steps = [(row, [self._figure(row, column)]) for column in table.columns]
        return self._gather(["load"], steps, "each cell of the row is a step")

    def _by_bus(self) -> bool:
        """A row for each bus, and a column for each step."""
        table, first = self._table, self._table.columns.start
        if table.header is None or not is_bus_heading(table.headings[first].text):
            return False
        headings = {k: parse_heading(table.headings[k].text) for k in table.columns[1:]}
        steps = {k: x for k, x in headings.items() if _is_step(x.label)}
        if len(steps) < 2 or not all(
            _is_summary(headings[k].text) for k in headings.keys() - steps
        ):
            return False
        if len(units := {heading.unit for heading in steps.values()}) > 1:
            return False
        unit = "".join(f" ({each.name})" for each in units if each)
        table.learn_decimal_mark(steps)
        rows = [
            (table.header, [_step(heading.label), *(self._figure(row, k) for row in table.rows)])
            for k, heading in steps.items()
        ]
        buses = [f"bus {name}{unit}" for name in table.cells(first)]
        is_hourly = all(heading.label.lower().startswith("h") for heading in steps.values())
        return self._gather(
            ["hour" if is_hourly else "time", *buses], rows, "each column is a step"
        )

    def _long(self) -> bool:
        """A row for each bus at each step, as a database gives it."""
        table = self._table
        places = [k for k in table.columns if is_bus_heading(table.headings[k].text)]
        times = clock.time_columns(table, self._targets.is_name) if places else []
        if len(places) != 1 or not times:
            return False
        values = [k for k in table.columns if k not in (*places, *times)]
        table.learn_decimal_mark(values)
        buses = list(dict.fromkeys(table.cells(places[0])))
        # Where the clocks go back, a bus has two rows at one time.
        steps: dict[tuple[tuple[str, ...], int], dict[str, Row]] = {}
        for row in table.rows:
            when, bus, turn = tuple(map(row.cell, times)), row.cell(places[0]), 0
            while bus in steps.setdefault((when, turn), {}):
                turn += 1
            steps[when, turn][bus] = row
        rows = []
        for (when, _), by_bus in steps.items():
            first = next(iter(by_bus.values()))
            if missing := [bus for bus in buses if bus not in by_bus]:
                raise table.cell_fault(first, times[0], f"has no row for bus {missing[0]} then")
            figures = (self._figure(by_bus[bus], k) for bus in buses for k in values)
            rows.append((first, [*when, *figures]))
        headings = [table.headings[k].text for k in times]
        headings += [f"{table.headings[k].text} bus {bus}" for bus in buses for k in values]
        return self._gather(headings, rows, "the rows of one time are one step")

    def _by_day(self) -> bool:
        """A row for each day, and a column for each time of day."""
        table, first = self._table, self._table.columns.start
        if letters(table.headings[first].text) not in ("day", "date"):
            return False
        columns = [k for k in table.columns[1:] if not _is_summary(table.headings[k].text)]
        texts = [table.headings[k].text for k in columns]
        if len(texts) not in (24, 48, 96) or not all(map(_is_step, texts)):
            return False
        if not all(map(is_stamp, texts)):
            counts = (list(map(str, range(k, k + len(texts)))) for k in (0, 1))
            if list(map(_step, texts)) not in counts or self._targets.are_all_loads(texts):
                return False
        if len(set(table.cells(first))) < len(table.rows) or any(
            ":" in cell.removesuffix(" 00:00:00") for cell in table.cells(first)
        ):
            return False
        table.learn_decimal_mark(columns)
        length_h = Stored.of(24 / len(columns))
        rows = ((row, [length_h, self._figure(row, k)]) for row in table.rows for k in columns)
        how = "each row is a day, and its columns are times (for buses, head them `bus 1`, ...)"
        return self._gather(["duration (h)", "load"], rows, how)

    def _take_unit_of_title(self) -> None:
        table = self._table
        title = " ".join(cell for row in table.titles for cell in row.cells)
        units = set(_UNIT_OF_ALL.findall(title))
        if table.header is None or len(units) != 1 or _OF_FACTORS.search(title):
            return
        times = clock.time_columns(table, self._targets.is_name)
        values = [k for k in table.columns if k not in times and table.headings[k].text]
        if not any(parse_heading(table.headings[k].text).unit for k in values):
            unit = units.pop()
            texts = [
                f"{x.text} ({unit})" if k in values else x.text
                for k, x in enumerate(table.headings)
            ]
            self._rebuild(texts, table.rows)
            self.remarks.append(f"the cells are in {unit}, as the title says")


def _is_bare_energy(text: str) -> bool:
    return letters(text) in ("kwh", "mwh", "kvarh", "mvarh")


def _is_summary(text: str) -> bool:
    return not text or not _SUMMARIES.isdisjoint(words(text))


def _is_step(text: str) -> bool:
    return is_stamp(text) or bool(_NUMBERED_STEP.fullmatch(text))


def _step(text: str) -> str:
    numbered = _NUMBERED_STEP.fullmatch(text)
    return str(int(numbered[1])) if numbered else text
