"""A table in a text file, whatever parts its cells."""

import csv
import io
import os
import re
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path

from dnrlang.diagnostics import Code, Source, fault
from dnrlang.diagnostics.activity import doing
from dnrlang.diagnostics.messages import printable
from dnrlang.tabular.figures import is_figure, tidy
from dnrlang.tabular.sheets import Row, Sheet

_DELIMITERS = ",;\t| "
_SAMPLE_LINES = 80
_SAMPLE_WIDTH = 10_000
_RULE = re.compile(r"[-=_+|:\s]*")
_BARE = re.compile(r"[!-~]*")
# A unit in brackets belongs to the word before it.
_BLANKS = re.compile(r"[\s|;]+(?![\s|;]|[(\[][^0-9])")
_WIDE_BLANKS = re.compile(r"\s*[\t|]\s*|\s{2,}")

IsHeader = Callable[[Sequence[str]], bool]


def text_sheet(name: str, source: Source, is_header: IsHeader) -> Sheet:
    """The delimiter is the one that gives a header over rows of figures, or the most figures."""
    sample = [line[:_SAMPLE_WIDTH] for line in source.lines[:_SAMPLE_LINES]]

    def merit(delimiter: str) -> tuple[bool, bool, int]:
        rows = [row.cells for row in _rows(source, sample, delimiter) if len(row.cells) > 1]
        counts = [sum(map(is_figure, cells)) for cells in rows]
        if delimiter == " ":  # it would close up the empty cells between tabs
            is_headed = any(counts) and any(map(is_header, rows))
            return is_headed, False, sum(counts)
        # Where blanks are mixed with tabs, a cell holds several figures.
        is_whole = not any(map(_holds_figures, (cell for cells in rows for cell in cells)))
        is_headed = any(counts) and (is_whole or delimiter != "\t") and any(map(is_header, rows))
        return is_headed, is_headed, sum(counts)

    delimiter = max(_DELIMITERS, key=merit)
    sheet = Sheet(name, source, [], delimiter)
    with doing(f"reading {name}") as activity:
        activity.total = len(source.lines)
        for row in _rows(source, source.lines, delimiter):
            sheet.rows.append(row)
            activity.done = row.line
    return sheet


def is_bare_matrix(path: Path) -> bool:
    """Tell whether an `.m` file is rows of figures for MATLAB's `load`, and no program."""
    if path.suffix.lower() != ".m" or not os.path.isfile(path):
        return False
    try:
        with path.open("rb") as file:
            start = file.read(100_000).replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xfe\xff")
    except OSError:
        return False
    lines = (line.strip() for line in start.splitlines())
    first = next((line for line in lines if line and not line.startswith((b"%", b"#"))), b"")
    return bool(re.match(rb"[-+.]?[0-9]", first)) and not re.search(rb"(?m)^[^%#\n]*=", start)


def csv_bytes(rows: Iterable[Sequence[object]]) -> bytes:
    text = io.StringIO()
    csv.writer(text).writerows([as_text(c) if isinstance(c, str) else c for c in r] for r in rows)
    # Excel needs the mark to read anything beyond ASCII.
    return text.getvalue().encode("utf-8" if text.getvalue().isascii() else "utf-8-sig")


def as_text(name: str) -> str:
    """A name that a spreadsheet would take for a formula gets an apostrophe before it."""
    name = printable(name)
    return f"'{name}" if name.lstrip().startswith(tuple("=+-@")) else name


def _holds_figures(cell: str) -> bool:
    return " " in cell and not is_figure(cell) and all(map(is_figure, cell.split()))


def _rows(source: Source, lines: Sequence[str], delimiter: str) -> Iterator[Row]:
    rows = _blank_parted(lines) if delimiter == " " else _delimited(source, lines, delimiter)
    return (row for row in rows if any(row.cells) and not _RULE.fullmatch(lines[row.line - 1]))


def _delimited(source: Source, lines: Sequence[str], delimiter: str) -> Iterator[Row]:
    is_matlab = source.name.lower().endswith(".m")
    ended = (f"{line}\n" for line in lines)
    reader = csv.reader(ended, delimiter=delimiter, skipinitialspace=True, strict=False)
    try:
        for written in reader:
            # A large table is nearly all bare figures, and the same ones again and again.
            is_bare = _BARE.fullmatch("".join(written))
            cells = list(map(sys.intern if is_bare else tidy, written))
            first = cells[0] if cells else ""
            is_remark = first.startswith("#") and not any(cells[1:])
            if not is_remark and not (is_matlab and first.startswith("%")):
                yield Row(reader.line_num, cells)
    except csv.Error as error:
        if lines is source.lines:
            span = source.at_line(reader.line_num)
            raise fault(Code.MALFORMED_NETWORK, span, f"this is not CSV: {error}") from None


def _blank_parted(lines: Sequence[str]) -> Iterator[Row]:
    """As MATLAB loads it: `%` starts a remark, though the header may be written as one."""
    has_figures = False
    for number, line in enumerate(lines, 1):
        text = line.strip(" \t\xa0|;")
        if text.startswith(("%", "#")):
            text = text.lstrip("%# \t")
            if has_figures or is_figure(_BLANKS.split(text)[0]):
                continue
        elif any(map(is_figure, _BLANKS.split(text))):
            text = re.split(r"(?<![0-9(\[])%", text)[0].rstrip(" \t;")
        cells = _BLANKS.split(text)
        figures = sum(map(is_figure, cells))
        has_figures |= figures > 1
        if not figures and len(wide := _WIDE_BLANKS.split(text)) > 2:
            cells = wide
        yield Row(number, [tidy(cell) for cell in cells])
