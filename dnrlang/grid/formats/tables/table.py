"""A CSV table as spreadsheets really save it."""

import csv
import math
import re
import unicodedata
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

from dnrlang.diagnostics import Code, Source, Span, fault

_DELIMITERS = ",;\t|"
_MAX_LINES_ABOVE_HEADER = 50
_GROUPING = re.compile(r"(?<=[0-9])[ '’](?=[0-9]{3}(?![0-9]))")
# One mark before three digits: a decimal mark to some, a thousands mark to others.
_AMBIGUOUS = re.compile(r"[-+]?[1-9][0-9]{0,2}[.,][0-9]{3}")
_GROUPED = {
    mark: re.compile(rf"[-+]?[1-9][0-9]{{0,2}}(\{other}[0-9]{{3}})+(\{mark}[0-9]*)?")
    for mark, other in (".,", ",.")
}
_PLAIN = re.compile(r"[-+]?([0-9]+[.,]?[0-9]*|[.,][0-9]+)([eE][-+]?[0-9]+)?")
_YES = {"1", "true", "t", "yes", "y", "x", "wahr", "ja", "vrai", "oui", "verdadero", "sim", "open"}
_NO = {"", "0", "false", "f", "no", "n", "falsch", "nein", "faux", "non", "falso", "closed"}


class Row(NamedTuple):
    span: Span
    cells: dict[str, str]


class Table:
    """`columns` gives each column's name with the other headings that it may have."""

    def __init__(
        self,
        source: Source,
        columns: Mapping[str, Sequence[str]],
        required: Sequence[str],
        numeric: Sequence[str],
    ) -> None:
        self.source = source
        self._names = {
            _heading(other): name for name, others in columns.items() for other in (name, *others)
        }
        self._header_line, self._delimiter = self._find_header(required)
        self.rows = list(self._read_rows())
        if not self.rows:
            span = source.at_line(self._header_line + 1)
            raise fault(Code.MALFORMED_NETWORK, span, "the table has no rows below its header")
        figures = (_figure(row.cells.get(name, "")) for row in self.rows for name in numeric)
        self._decimal_marks = {_decimal_mark(figure) for figure in figures} - {""}

    def name(self, row: Row, column: str) -> str:
        if not (text := row.cells.get(column, "")):
            raise fault(Code.MALFORMED_NETWORK, row.span, f"this row has no `{column}`")
        return clean_name(text)

    def number(self, row: Row, column: str, blank: float | None = None) -> float:
        written = row.cells.get(column, "")
        if not written and blank is not None:
            return blank
        text = _figure(written)
        mark = (
            self._resolve(text, row, column) if _AMBIGUOUS.fullmatch(text) else _decimal_mark(text)
        )
        if mark and _GROUPED[mark].fullmatch(text):
            text = text.replace("," if mark == "." else ".", "")
        if not _PLAIN.fullmatch(text) or not math.isfinite(value := float(text.replace(",", "."))):
            message = f"`{column}` must be a finite number, not `{written}`"
            raise fault(
                Code.IMPOSSIBLE_VALUE, row.span, message if written else f"`{column}` is empty"
            )
        return value + 0

    def flag(self, row: Row, column: str) -> bool:
        text = clean_name(row.cells.get(column, "")).lower()
        if text not in _YES and text not in _NO:
            message = f"`{column}` must be 1 or 0 (or yes or no), not `{text}`"
            raise fault(Code.IMPOSSIBLE_VALUE, row.span, message)
        return text in _YES

    def _resolve(self, text: str, row: Row, column: str) -> str:
        """Settle `1,234` and `1.234` by the table's other figures, or else by its delimiter."""
        if len(self._decimal_marks) == 1:
            return next(iter(self._decimal_marks))
        usual = "," if self._delimiter == ";" else "."
        if usual in text and not self._decimal_marks:
            return usual
        message = f"`{column}` is `{text}`: is `{text[-4]}` a decimal mark or a thousands mark?"
        help = "save the table with one kind of decimal mark and no thousands marks"
        raise fault(Code.MALFORMED_NETWORK, row.span, message, help)

    def _find_header(self, required: Sequence[str]) -> tuple[int, str]:
        nearest, fewest = 0, list(required)
        for number, line in enumerate(self.source.lines[:_MAX_LINES_ABOVE_HEADER]):
            for delimiter in _DELIMITERS:
                header = [
                    self._names.get(_heading(cell), "") for cell in line[:10_000].split(delimiter)
                ]
                missing = [name for name in required if name not in header]
                if len(missing) < len(fewest):
                    nearest, fewest = number, missing
                if twice := not missing and [n for n in header if n and header.count(n) > 1]:
                    span = self.source.at_line(number + 1)
                    raise fault(Code.MALFORMED_NETWORK, span, f"two columns are named `{twice[0]}`")
                if not missing:
                    return number, delimiter
        message = f"the header has no column {', '.join(f'`{name}`' for name in fewest)}"
        help = f"the table needs the columns {', '.join(required)}"
        raise fault(Code.MALFORMED_NETWORK, self.source.at_line(nearest + 1), message, help)

    def _read_rows(self) -> Iterator[Row]:
        lines = (f"{line}\n" for line in self.source.lines[self._header_line :])
        reader = csv.reader(lines, delimiter=self._delimiter, skipinitialspace=True, strict=False)
        try:
            headings = next(reader)
            header = [self._names.get(_heading(cell), "") for cell in headings]
            for cells in reader:
                span = self.source.at_line(self._header_line + reader.line_num)
                values = [" ".join(cell.replace("\u200b", "").split()) for cell in cells]
                is_remark = span.text.lstrip().startswith("#") and not any(values[1:])
                if not any(values) or is_remark or cells == headings:
                    continue
                if any(values[len(header) :]):
                    message = f"this row has {len(values)} cells, and the header {len(header)}"
                    help = "a decimal comma in a comma-separated file needs quotes"
                    raise fault(Code.MALFORMED_NETWORK, span, message, help)
                yield Row(span, dict(zip(header, values)))
        except csv.Error as error:
            span = self.source.at_line(self._header_line + reader.line_num)
            raise fault(Code.MALFORMED_NETWORK, span, f"this is not CSV: {error}") from None


def clean_name(text: str) -> str:
    """Undo what a spreadsheet does to a name: `7.0`, `7.00E+00` and `="7"` are 7."""
    text = unicodedata.normalize("NFC", text.strip())
    if re.fullmatch(r"[0-9][.,][0-9]+[eE]\+0?[0-9]", text):
        return f"{float(text.replace(',', '.')):.15g}"
    match = re.fullmatch(r'([0-9]+)[.,]0{1,2}|="(.*)"', text)
    return (match[1] or match[2]) if match else text


def _heading(text: str) -> str:
    return re.sub(r"[\W_]", "", text.lower().replace("ω", "ohm"))


def _figure(text: str) -> str:
    text = _GROUPING.sub("", text.replace("−", "-").removeprefix("'"))
    return f"-{text[1:-1]}" if text.startswith("(") and text.endswith(")") else text


def _decimal_mark(text: str) -> str:
    """Return the decimal mark that a figure proves its table to use, if it proves any."""
    if _AMBIGUOUS.fullmatch(text):
        return ""
    for mark, pattern in _GROUPED.items():
        if pattern.fullmatch(text):
            return mark
    return next((mark for mark in ".," if mark in text and _PLAIN.fullmatch(text)), "")
