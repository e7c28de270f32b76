"""Rows of cells, each of which knows its place in the file."""

from collections.abc import Iterable, Sequence
from functools import cached_property
from itertools import accumulate
from typing import NamedTuple

from dnrlang.diagnostics import Code, Diagnostic, Source, Span

_BETWEEN_CELLS = " | "


class Row(NamedTuple):
    line: int
    cells: Sequence[str]
    indent: int = 0  # the cells to its left, where a table is printed in halves side by side
    is_gathered: bool = False  # from several rows, so that a cell's place is not known

    @property
    def key(self) -> tuple[int, int]:
        return self.line, self.indent

    def cell(self, column: int | None) -> str:
        return self.cells[column] if column is not None and column < len(self.cells) else ""


class Sheet(NamedTuple):
    """A text file, a sheet of a workbook, or a matrix. `rows` leaves out the empty ones."""

    name: str
    source: Source
    rows: list[Row]
    delimiter: str = ""  # in a text file; " " where any run of blanks parts two cells
    hidden: str = ""  # what a spreadsheet program would not show of it

    def span(self, row: Row, column: int | None = None) -> Span:
        whole = self.source.at_line(row.line)
        if column is None or row.is_gathered or not isinstance(self.source, _Grid):
            return whole
        starts = self.source.cell_starts(row.line)
        start = whole.start + starts[row.indent + min(column, len(row.cells))]
        return Span(self.source, start, start + len(row.cell(column)))


class _Grid(Source):
    """A sheet set out as text, a line for each row, so that messages can show it."""

    def __init__(self, file: str, sheet: str, rows: Sequence[Sequence[str]]) -> None:
        self.name = file
        self.sheet = sheet
        self.rows = rows

    @cached_property
    def text(self) -> str:  # type: ignore[override]
        return "\n".join(map(_BETWEEN_CELLS.join, self.rows))

    def cell_starts(self, line: int) -> list[int]:
        return [0, *accumulate(len(cell) + len(_BETWEEN_CELLS) for cell in self.rows[line - 1])]

    def place(self, span: Span) -> str:
        if not span.end or not self.rows[span.line - 1]:
            return self.sheet
        starts = self.cell_starts(span.line)
        first = sum(start < span.column for start in starts) - 1
        last = sum(start < span.column + span.end - span.start for start in starts) - 1
        cells = [f"{column_letters(column)}{span.line}" for column in (first, last)]
        return f"{self.sheet}, " + (
            f"cells {':'.join(cells)}" if last > first else f"cell {cells[0]}"
        )


def grid_sheet(file: str, kind: str, name: str, rows: Sequence[Sequence[str]]) -> Sheet:
    """`kind` is what the file calls such a thing: a sheet, or a matrix."""
    filled = [Row(line, cells) for line, cells in enumerate(rows, 1) if any(cells)]
    return Sheet(name, _Grid(file, f"{kind} `{name}`", rows), filled)


def hidden_notes(sheets: Iterable[Sheet]) -> list[Diagnostic]:
    help = "delete what must not count"
    return [
        Diagnostic(
            Code.TABLE_UNDERSTOOD, sheet.source.top, f"hidden, but read: {sheet.hidden}", help
        )
        for sheet in sheets
        if sheet.hidden
    ]


def with_cells(diagnostics: Iterable[Diagnostic]) -> list[Diagnostic]:
    """Make each message about a workbook name its sheet and cell."""
    return [
        found._replace(message=f"{found.span.source.place(found.span)}: {found.message}")
        if isinstance(found.span.source, _Grid)
        else found
        for found in diagnostics
    ]


def column_letters(column: int) -> str:
    """Column 0 is A."""
    above, last = divmod(column, 26)
    return (column_letters(above - 1) if above else "") + chr(ord("A") + last)
