"""A profile from a table: a row for each time step."""

from collections.abc import Iterator, Sequence
from itertools import pairwise
from pathlib import Path

import numpy as np

from dnrlang.diagnostics import Code, Diagnostic, InputError, Span, fault, listing
from dnrlang.diagnostics.activity import doing
from dnrlang.network.network import Network
from dnrlang.network.profile import Profile
from dnrlang.powerflow.flow import Injection
from dnrlang.powerflow.kinds import solver_for
from dnrlang.readers.builder import MAX_NETWORK_BYTES
from dnrlang.readers.profiles import clock
from dnrlang.readers.profiles.arrangement import MAX_ROWS, are_units, arranged, is_bus_heading
from dnrlang.readers.profiles.assembly import Series, profile_of
from dnrlang.readers.profiles.columns import (
    AmbiguousError,
    Target,
    Targets,
    is_bystander,
    is_energy,
    is_storage,
    parse_heading,
)
from dnrlang.tabular import figures
from dnrlang.tabular.headings import UNITS, words
from dnrlang.tabular.sheets import Row, Sheet, hidden_notes, with_cells
from dnrlang.tabular.table import Table, read_sheets, tables_in

# Factors are near 1; a column that passes this has lost its unit.
_LARGEST_FACTOR = 20
_LEAST_PERCENT = 2


def read_profile(path: Path, named_at: Span, network: Network) -> tuple[Profile, list[Diagnostic]]:
    injections = solver_for(network).injections()
    targets = Targets(network, injections)

    def is_header(cells: Sequence[str]) -> bool:
        filled = [cell for cell in cells if cell]
        if all(map(figures.is_figure, filled)):  # bus numbers, or else a row of figures
            return len(set(filled)) == len(filled) > 2 and all(map(targets.is_name, filled))
        if are_units(filled) and not (len(filled[0]) > 3 and clock.is_time_heading(filled[0])):
            return False  # a header's second row
        return any(
            clock.is_time_heading(cell) or is_bus_heading(cell) or _is_known(targets, cell)
            for cell in filled
        )

    try:
        sheets = read_sheets(
            path, named_at, is_header, max_bytes=MAX_NETWORK_BYTES, max_rows=MAX_ROWS
        )
        tables = [x for sheet in sheets for x in tables_in(sheet, is_header) or _one_column(sheet)]
        table = _only_table(tables, named_at, targets)
        others = [each.name for each in tables if each is not table and each.rows]
        table, remarks = arranged(table, targets)
        remarks += [f"not read: {listing(others)}"] * bool(others)
        with doing(f"reading {path.name}"):
            profile, notes = _Reader(table, targets, injections, network, remarks).read()
    except InputError as error:
        raise InputError(with_cells(error.diagnostics)) from None
    return profile, with_cells([*notes, *hidden_notes([table.sheet])])


def _is_known(targets: Targets, cell: str) -> bool:
    try:
        return not figures.is_figure(cell) and targets.of(parse_heading(cell)) is not None
    except AmbiguousError:
        return True


def _one_column(sheet: Sheet) -> list[Table]:
    """A bare list of factors, under any heading or none."""
    rows = [row for row in sheet.rows if any(row.cells)]
    first = next((k for k, row in enumerate(rows) if any(map(figures.is_figure, row.cells))), None)
    return [] if first is None else [Table(sheet, rows[first - 1] if first else None, rows[first:])]


def _only_table(tables: list[Table], named_at: Span, targets: Targets) -> Table:
    tables = [table for table in tables if table.rows]
    tables = [table for table in tables if table.header] or tables
    if len(tables) > 1:  # a workbook may also hold the network, or a page about itself
        timed = [x for x in tables if len(x.rows) > 1 and _tells_time(x, targets)]
        tables = timed or tables
    if len(tables) > 1:
        message = f"a profile is one table, and this file has {listing(t.name for t in tables)}"
        raise fault(Code.TABLE_DOES_NOT_SAY, tables[1].span, message, "keep just one of them")
    if not tables:
        raise fault(Code.MALFORMED_NETWORK, named_at, "this profile has no row of figures")
    return tables[0]


def _without_percent(row: Row, column: int) -> Row:
    cells = list(row.cells)
    cells[column] = cells[column].rstrip("% ")
    return row._replace(cells=cells)


def _empty_lines(table: Table) -> list[int]:
    """In a single column, a missing figure leaves no trace but this."""
    lines = [a.line + 1 for a, b in pairwise(table.rows) if b.line > a.line + 1]
    return lines if 2 * len(lines) < len(table.rows) - 1 else []


def _tells_time(table: Table, targets: Targets) -> bool:
    columns = clock.time_columns(table, targets.is_name)
    return any(
        words(table.headings[k].text) not in (["no"], ["length"], ["index"]) for k in columns
    )


class _Reader:
    def __init__(
        self,
        table: Table,
        targets: Targets,
        injections: list[Injection],
        network: Network,
        remarks: list[str],
    ) -> None:
        self._table, self._targets = table, targets
        self._injections, self._network = injections, network
        self._remarks = remarks
        self._headings = [parse_heading(heading.text) for heading in table.headings]

    def read(self) -> tuple[Profile, list[Diagnostic]]:
        table = self._table
        times = clock.time_columns(table, self._targets.is_name)
        timing = clock.TimeAxis(table, times)
        lengths_h = timing.lengths_h()
        self._remarks += timing.remarks
        if not times and (lines := _empty_lines(table)):
            self._remarks.append(f"row {listing(lines, 4)} is empty, and is no step")
        columns = [
            k
            for k in table.columns
            if k not in times and (table.headings[k].text or any(table.cells(k)))
        ]
        if unused := [k for k in columns if self._is_no_load(k, len(columns) == 1)]:
            self._remarks.append(f"not used: {listing(map(table.title, unused))}")
            columns = [k for k in columns if k not in unused]
        if not columns:
            raise fault(Code.MALFORMED_NETWORK, table.span, "this profile has no column of loads")
        values = self._figures(columns)
        if (total := self._total(columns, values)) is not None:
            self._remarks.append(
                f"{table.title(columns.pop(total))} is the others' sum, and not used"
            )
            values = np.delete(values, total, axis=0)
        targets = [self._target(column, len(columns) == 1) for column in columns]
        for target, cells in zip(targets, values):
            if target.unit and is_energy(target.unit):
                cells /= lengths_h
        if factors := [cells for target, cells in zip(targets, values) if target.unit is None]:
            self._remarks.append(f"factors run from {np.min(factors):.3g} to {np.max(factors):.3g}")
        active = dict(self._series(columns, targets, values, reactive=False))
        reactive = dict(self._series(columns, targets, values, reactive=True))
        covered = {*active, *reactive}
        if still := [each for each in self._injections if each.kva and each not in covered]:
            buses = listing(dict.fromkeys(self._network.buses[each.bus].name for each in still))
            self._remarks.append(f"what has no column stays as given, at bus {buses}")
        is_one_factor = [t.rank for t in targets] == [0] and not (
            reactive or any(each.is_generator for each in active)
        )
        profile = profile_of(
            self._network,
            self._injections,
            lengths_h,
            active,
            reactive,
            is_one_factor=is_one_factor,
        )
        said = [f"{len(lengths_h):,} steps over {lengths_h.sum():,.6g} h", *self._remarks]
        return profile, [Diagnostic(Code.TABLE_UNDERSTOOD, table.span, "; ".join(said))]

    def _is_no_load(self, column: int, is_alone: bool) -> bool:
        """Labels such as weekdays, the weather or a price; but never what names a bus or a load."""
        heading = self._headings[column]
        try:
            if (target := self._targets.of(heading)) and target.rank:
                return False
        except AmbiguousError:
            return False
        is_label = (x[:1].isalpha() and x.lower() != "nan" for x in self._table.cells(column) if x)
        is_named = not heading.unit and not any(map(str.isdigit, heading.text))
        has_labels = is_named and not is_alone and any(self._table.cells(column)) and all(is_label)
        return has_labels or is_bystander(heading)

    def _total(self, columns: list[int], values: np.ndarray) -> int | None:
        for place, column in enumerate(columns if len(columns) > 2 else ()):
            is_called_so = not {"total", "sum"}.isdisjoint(words(self._headings[column].label))
            if is_called_so and np.allclose(2 * values[place], values.sum(axis=0), rtol=1e-3):
                return place
        return None

    def _target(self, column: int, is_alone: bool) -> Target:
        table, heading = self._table, self._headings[column]
        span = table.sheet.span(table.header or table.rows[0], column)
        try:
            target = self._targets.of(heading) if heading.text else None
        except AmbiguousError as name:
            message = f"{table.title(column)} names both a bus and something at another bus"
            raise fault(
                Code.TABLE_DOES_NOT_SAY, span, message, f"head it `bus {name}` or `load {name}`"
            ) from None
        if target is None and is_alone and not any(map(str.isdigit, heading.label)):
            target = self._targets.all(heading.unit, generators=False)
        if target is None:
            message = f"{table.title(column)} names no bus, load or generator of the network"
            usual = (
                "head it with one of their names, `load` for all loads, or `generation`; a class "
                "of load needs a column for each of its buses"
            )
            raise fault(Code.UNKNOWN_BUS, span, message, self._targets.suggestion(heading) or usual)
        if target.unit and target.unit.base not in ("kw", "kvar", "kva", "pu"):
            message = f"{table.title(column)} must hold factors, or a power such as kW"
            raise fault(Code.WRONG_UNIT, span, message)
        if target.says_reactive and target.unit and target.unit.base == "kw":  # a common slip
            target = target._replace(unit=target.unit._replace(base="kvar"))
        if target.rank == 0:
            what = "generation" if any(x.is_generator for x in target.injections) else "loads"
            self._remarks.append(f"{table.title(column)} is for all {what}")
        return target

    def _figures(self, columns: list[int]) -> np.ndarray:
        table = self._table
        if (values := self._plain_figures(columns)) is not None:
            return values
        cells = [list(table.cells(column)) for column in columns]
        for column, written in zip(columns, cells):
            if self._headings[column].unit == UNITS["percent"]:
                written[:] = map(figures.as_shown, written)
        for column, written in zip(columns, cells):
            heading = self._headings[column]
            is_factor = heading.unit is None or heading.unit.base == "pu"
            if is_factor and all(cell.endswith("%") for cell in written):
                self._headings[column] = heading._replace(unit=UNITS["percent"])
                table.rows = [_without_percent(row, column) for row in table.rows]
        table.learn_decimal_mark(columns)
        return np.array(
            [
                [
                    float(cell) if isinstance(cell, figures.Stored) else table.number(row, column)
                    for row, cell in zip(table.rows, written)
                ]
                for column, written in zip(columns, cells)
            ]
        )

    def _plain_figures(self, columns: list[int]) -> np.ndarray | None:
        """Plain decimal points, as most profiles have, need no look at each of so many cells."""
        table = self._table
        has_percent = any(self._headings[k].unit == UNITS["percent"] for k in columns)
        if table.sheet.delimiter == ";" or (has_percent and not table.sheet.delimiter):
            return None
        values = np.empty((len(columns), len(table.rows)))
        with doing("reading the profile's figures") as activity:
            activity.total = len(table.rows)
            for activity.done, row in enumerate(table.rows):
                try:
                    cells = [row.cells[column] for column in columns]
                    values[:, activity.done] = list(map(float, cells))
                except (IndexError, ValueError):
                    return None
                if "_" in "".join(cells):
                    return None
        return values if np.isfinite(values).all() else None

    def _series(
        self, columns: list[int], targets: list[Target], values: np.ndarray, *, reactive: bool
    ) -> Iterator[tuple[Injection, Series]]:
        """Yield what each injection follows; a later one overrules an earlier."""
        given: dict[tuple[Injection, int], int] = {}
        for column, target, cells in sorted(zip(columns, targets, values), key=lambda x: x[1].rank):
            if target.is_reactive != reactive:
                continue
            for injection, series in self._scaled(column, target, cells):
                if (other := given.setdefault((injection, target.rank), column)) != column:
                    titles = f"{self._table.title(other)} and {self._table.title(column)}"
                    help = "name in each the bus, load or generator that it is for"
                    raise fault(
                        Code.TABLE_DOES_NOT_SAY, self._table.span, f"{titles} say the same", help
                    )
                yield injection, series

    def _scaled(
        self, column: int, target: Target, cells: np.ndarray
    ) -> Iterator[tuple[Injection, Series]]:
        table, unit, members = self._table, target.unit, target.injections
        cells = cells * (unit.factor if unit else 1)
        given_kva = sum(each.kva for each in members)
        whole = {"kw": given_kva.real, "kvar": given_kva.imag, "kva": abs(given_kva), "pu": 1.0}
        is_power = unit is not None and unit.base != "pu"
        if unit and unit.name == "percent" and 0 < np.abs(cells).max() <= _LEAST_PERCENT / 100:
            message = f"{table.title(column)} stays below {_LEAST_PERCENT}%: are these fractions?"
            help = "a spreadsheet keeps 65% as 0.65; if so, take the `%` out of the heading"
            raise fault(Code.TABLE_DOES_NOT_SAY, table.span, message, help)
        if not is_power and (largest := float(np.abs(cells).max())) > _LARGEST_FACTOR:
            message = f"{table.title(column)} reaches {largest:g}, which is no factor on a load"
            help = "put its unit in the heading, as in `(kW)` or `(%)`"
            raise fault(Code.TABLE_DOES_NOT_SAY, table.span, message, help)
        if (size := whole[unit.base if unit else "pu"]) and given_kva:
            yield from ((each, Series(cells / size, each.kva)) for each in members)
        elif is_power and members:  # nothing to scale, so the column is the power itself
            share = (1j if target.is_reactive else 1 + 0j) / len(members)
            yield from ((each, Series(cells, share)) for each in members)
        elif cells.any() and (
            is_power or target.rank == 0 or any(x.is_generator or is_storage(x) for x in members)
        ):
            message = f"the network has nothing that {table.title(column)} could scale"
            raise fault(
                Code.UNKNOWN_BUS, table.span, message, "remove the column, or give it in kW"
            )
