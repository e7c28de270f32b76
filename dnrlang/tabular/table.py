"""A table: headings over rows, found in a sheet among titles and remarks."""

import re
import sys
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from itertools import islice, pairwise, zip_longest
from pathlib import Path

from dnrlang.diagnostics import Code, InputError, Span, fault
from dnrlang.diagnostics.files import read_source
from dnrlang.tabular import figures
from dnrlang.tabular.headings import UNIT_BY_LETTERS, Heading, letters
from dnrlang.tabular.sheets import Row, Sheet
from dnrlang.tabular.text import IsHeader, text_sheet
from dnrlang.tabular.workbook import is_workbook, workbook_sheets

TEXT_SUFFIXES = (".csv", ".tsv", ".txt", ".dat")
_MAX_ROWS_ABOVE_HEADER = 50
_MAX_HEADER_ROWS = 3
# Neighbours that one merged heading stands over.
_PAIR = re.compile(
    r"p\w* q\w*|r\w* x\w*|res\w* react\w*|[km]w [km]vars?|from\w* to\w*|(active|real)\w* react\w*"
)


class Table:
    """Columns count from 0. Where there is no `header`, every heading is empty."""

    def __init__(
        self, sheet: Sheet, header: Row | None, rows: list[Row], titles: Sequence[Row] = ()
    ) -> None:
        self.sheet = sheet
        self.name = sheet.name
        self.header = header
        self.rows = rows
        self.titles = titles
        self.span = sheet.span(header or rows[0])
        texts = header.cells if header else ()
        width = max(len(texts), *(len(row.cells) for row in rows), 0)
        self.headings = [
            Heading.parse(text) for text, _ in zip_longest(texts, range(width), fillvalue="")
        ]
        lines = (texts, *(row.cells for row in rows))
        filled = {k for cells in lines for k in _first_and_last(cells)}
        self.columns = range(min(filled), max(filled) + 1)  # less the empty margins
        self._decimal_marks: set[str] = set()

    def cells(self, column: int) -> Iterable[str]:
        return (row.cell(column) for row in self.rows)

    def title(self, column: int) -> str:
        """Name a column for a message."""
        text = self.headings[column].text
        return f"`{text}`" if text else f"column {column - self.columns.start + 1}"

    def learn_decimal_mark(self, columns: Iterable[int]) -> None:
        """Call this with the columns that hold figures, before `number`."""
        cells = {
            cell for k in columns for cell in self.cells(k) if not isinstance(cell, figures.Stored)
        }
        self._decimal_marks = set(map(figures.decimal_mark, cells)) - {""}

    def check_width(self, row: Row) -> None:
        if self.header and self.sheet.delimiter and any(row.cells[len(self.header.cells) :]):
            message = (
                f"this row has {len(row.cells)} cells, and the header {len(self.header.cells)}"
            )
            help = "a decimal comma in a comma-separated file needs quotes"
            raise fault(Code.MALFORMED_NETWORK, self.sheet.span(row), message, help)

    def number(self, row: Row, column: int, blank: float | None = None) -> float:
        """Return a cell's figure as written, without its unit. Only `blank` lets it be empty."""
        cell = row.cell(column)
        if figures.is_simple(cell):
            return float(cell) + 0
        if blank is not None and figures.is_blank(cell):
            return blank
        is_ambiguous = figures.is_ambiguous(cell)
        mark = self._settle_mark(row, column) if is_ambiguous else figures.decimal_mark(cell)
        if (value := figures.to_number(cell, mark)) is None:
            problem = f"must be a finite number, not `{cell}`" if cell else "is empty"
            raise self.cell_fault(row, column, problem)
        return value

    def cell_fault(self, row: Row, column: int, problem: str, help: str = "") -> InputError:
        message = f"{self.title(column)} {problem}"
        return fault(Code.IMPOSSIBLE_VALUE, self.sheet.span(row, column), message, help)

    def _settle_mark(self, row: Row, column: int) -> str:
        """Settle `1,234` and `1.234` by the table's other figures, or else by its delimiter."""
        if len(self._decimal_marks) == 1:
            return next(iter(self._decimal_marks))
        cell, usual = row.cell(column), "," if self.sheet.delimiter == ";" else "."
        if usual in cell and not self._decimal_marks:
            return usual
        mark = "," if "," in cell else "."
        message = (
            f"{self.title(column)} is `{cell}`: is `{mark}` a decimal mark or a thousands mark?"
        )
        help = "save the table with one kind of decimal mark and no thousands marks"
        raise fault(Code.MALFORMED_NETWORK, self.sheet.span(row, column), message, help)


def _first_and_last(cells: Sequence[str]) -> Iterator[int]:
    for places in range(len(cells)), reversed(range(len(cells))):
        yield from islice((k for k in places if cells[k]), 1)


def read_tables(path: Path, named_at: Span, is_header: IsHeader, *, max_bytes: int) -> list[Table]:
    """Return the tables of a text file or a workbook. `is_header` knows the caller's headings."""
    sheets = read_sheets(path, named_at, is_header, max_bytes=max_bytes)
    return [table for sheet in sheets for table in tables_in(sheet, is_header)]


def read_sheets(
    path: Path, named_at: Span, is_header: IsHeader, *, max_bytes: int, max_rows: int = sys.maxsize
) -> list[Sheet]:
    """`max_rows` also bounds the cells of a row, since a table may lie on its side."""

    def check(count: int) -> None:
        if count > max_rows + _MAX_ROWS_ABOVE_HEADER:
            message = f"{path.name} has {count:,} rows or columns; the limit is {max_rows:,}"
            help = "take the means over longer steps, or a shorter stretch of time"
            raise fault(Code.FILE_TOO_LARGE, named_at, message, help)

    if path.is_file() and is_workbook(path):
        sheets = workbook_sheets(path, named_at, max_bytes)
    else:
        source = read_source(path, max_bytes=max_bytes, named_at=named_at)
        check(source.text.count("\n") - source.text.count("\n\n"))  # before any row is made
        sheets = [text_sheet(path.name, source, is_header)]
    for sheet in sheets:
        check(max([len(sheet.rows), *(len(row.cells) for row in sheet.rows[:100])]))
    return sheets


def tables_in(sheet: Sheet, is_header: IsHeader) -> list[Table]:
    """Each new header starts a table. With none that is known, the figures show where it starts."""
    rows = [row for row in sheet.rows if not all(map(figures.is_blank, row.cells))]
    headers: list[tuple[int, Row]] = []  # each with its place among the rows
    is_header_part = set()
    for place, row in enumerate(rows):
        may_hold_figures = not headers and place < _MAX_ROWS_ABOVE_HEADER  # such as years or buses
        if place in is_header_part or not (may_hold_figures or _is_wordy(row)):
            continue
        header, height = row, 1
        for lower in rows[place + 1 : place + _MAX_HEADER_ROWS]:
            if not _continues(header, lower, is_header):
                break
            header, height = _joined(header, lower), height + 1
        if is_header(header.cells):
            is_header_part |= set(range(place, place + height))
            caption = letters("".join(rows[place - 1].cells)) * _is_captioned(rows, place)
            if (
                not headers
                or _trimmed(header) != _trimmed(headers[-1][1])
                or (caption and not caption.endswith(("continued", "cont", "contd")))
            ):
                headers.append((place, header))
    tables = _unknown_table(sheet, rows[: headers[0][0]] if headers else rows, bool(headers))
    ends = [place - _is_captioned(rows, place) for place, _ in headers[1:]]
    for (place, header), end in zip(headers, [*ends, len(rows)]):
        body = [rows[k] for k in range(place, end) if k not in is_header_part]
        titles = rows[place - _is_captioned(rows, place) : place] if tables else rows[:place]
        tables.append(Table(sheet, *_unfolded(header, body, is_header), titles))
    tables = [table for table in tables if table.rows] or tables[:1]
    for number, table in enumerate(tables[1:], 2):
        table.name = f"{sheet.name} ({number})"
    return tables


def _unfolded(header: Row, rows: list[Row], is_header: IsHeader) -> tuple[Row, list[Row]]:
    """To fit a page, a table may be printed in parts side by side, each under the same header."""
    cells = list(header.cells)
    first = next(filter(None, cells))
    starts = [k for k, cell in enumerate(cells) if cell == first]
    parts = list(zip(starts, [*starts[1:], sys.maxsize]))
    if len(parts) < 2 or len({_trimmed(Row(0, cells[a:b])) for a, b in parts}) > 1:
        return header, rows
    names = {tuple(row.cell(start) for row in rows) for start in starts}
    if len(names) < len(parts) or starts[1] - starts[0] < 2 or not is_header(cells[: starts[1]]):
        return header, rows  # the same rows again are another case, and no sequel
    parts[0] = 0, starts[1]
    margin = [""] * starts[0]
    pieces = (
        Row(row.line, [*margin, *row.cells[a:b]], a - starts[0])
        if a
        else Row(row.line, row.cells[:b])
        for a, b in parts
        for row in rows
    )
    filled = [piece for piece in pieces if not all(map(figures.is_blank, piece.cells))]
    return Row(header.line, cells[: starts[1]]), filled


def _unknown_table(sheet: Sheet, rows: list[Row], is_above_another: bool) -> list[Table]:
    sizes = [sum(map(bool, row.cells)) for row in rows]
    with_figures = [k for k, row in enumerate(rows) if sizes[k] > 1 and _is_mostly_figures(row)]
    if not with_figures or is_above_another:
        return []
    usual = Counter(sizes[k] for k in with_figures).most_common(1)[0][0]
    first = next(k for k in with_figures if sizes[k] >= min(3, usual))
    while first and sizes[first - 1] == usual and not _is_wordy(rows[first - 1]):
        first -= 1
    above = rows[first - 1] if first else None
    # Where blanks part the cells, a heading of two words would shift all those after it.
    widths = range(usual, usual + 1 if sheet.delimiter == " " else sys.maxsize)
    if above and _is_wordy(above) and len(above.cells) in widths:
        return [Table(sheet, above, rows[first:], rows[: first - 1])]
    return [Table(sheet, None, rows[first:], rows[:first])]


def _is_mostly_figures(row: Row) -> bool:
    count = sum(map(figures.is_figure, row.cells[:20]))
    return count > 1 or (count == 1 and sum(map(bool, row.cells)) == 2)


def _is_wordy(row: Row) -> bool:
    return not any(map(figures.is_figure, row.cells)) and sum(map(bool, row.cells)) > 1


def _is_captioned(rows: list[Row], place: int) -> bool:
    filled = [cell for cell in rows[place - 1].cells if cell] if place else []
    return len(filled) == 1 and not any(character.isdigit() for character in filled[0][-1])


def _continues(upper: Row, lower: Row, is_header: IsHeader) -> bool:
    """Tell whether a header has a second row: its units, or the parts of merged headings."""
    if not (_is_wordy(upper) and _is_wordy(lower) and is_header(_joined(upper, lower).cells)):
        return False
    if is_header(upper.cells):
        units = [letters(cell) in UNIT_BY_LETTERS for cell in lower.cells]
        is_below_gap = any(b and not a for a, b in zip_longest(upper.cells, lower.cells))
        has_parts = any(Heading.parse(cell).unit for cell in lower.cells) or any(_pairs(lower))
        return sum(units) > 1 or (is_below_gap and has_parts)
    has_twins = len({lower.cells[k] for k in _pairs(lower)}) < len(_pairs(lower))
    if has_twins and lower.cells.count(next(filter(None, lower.cells))) == 1:
        return True  # only the upper row tells `MW` of load from `MW` of generation
    return not (is_header(lower.cells) and all(lower.cells[: len(upper.cells)]))


def _joined(upper: Row, lower: Row) -> Row:
    above = [upper.cell(k) for k in range(max(len(upper.cells), len(lower.cells)))]
    for k in _pairs(lower):
        above[k] = above[k] or above[k - 1]
    pairs = zip_longest(above, lower.cells, fillvalue="")
    return Row(upper.line, [" ".join(filter(None, pair)) for pair in pairs])


def _pairs(row: Row) -> list[int]:
    """Return the place of the second of each pair."""
    neighbours = map(" ".join, pairwise(letters(cell[:40]) for cell in row.cells))
    return [k for k, text in enumerate(neighbours, 1) if _PAIR.fullmatch(text)]


def _trimmed(row: Row) -> str:
    return "\t".join(row.cells).rstrip("\t")
