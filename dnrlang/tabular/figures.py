"""Numbers and names, as spreadsheets really write them."""

import math
import re
import unicodedata
from typing import Self

_GROUPING = re.compile(r"(?<=[0-9])[ '’](?=[0-9]{3}(?![0-9]))")
# One mark before three digits: a decimal mark to some, a thousands mark to others.
_AMBIGUOUS = re.compile(r"[-+]?[1-9][0-9]{0,2}[.,][0-9]{3}")
_GROUPED = {
    mark: re.compile(rf"[-+]?[1-9][0-9]{{0,2}}(\{other}[0-9]{{3}})+(\{mark}[0-9]*)?")
    for mark, other in (".,", ",.")
}
_PLAIN = re.compile(r"[-+]?([0-9]+([.,][0-9]*)?|[.,][0-9]+)([eE][-+]?[0-9]+)?")
# Nearly every cell is one of these, which need no second look.
_SIMPLE_FIGURE = re.compile(r"-?[0-9]{1,30}(?:\.[0-9]{1,30})?")
_SIMPLE_NAME = re.compile(r"[0-9A-Za-z_-]*")
_BETWEEN_NAMES = re.compile(r" (?:to|-) | ?(?:--?>|[→–—]) ?"), re.compile(r" ?[-,] ?")


class Stored(str):
    """A cell that its file holds as a number, so that its `.` is surely a decimal mark."""

    __slots__ = ()

    @classmethod
    def of(cls, number: float) -> Self:
        return cls(repr(number).removesuffix(".0"))


class Percentage(Stored):
    """A number that its workbook shows as a percentage: 0.65 for 65%."""

    __slots__ = ()


def tidy(cell: str) -> str:
    return " ".join(cell.replace("\u200b", "").split())


def is_blank(cell: str) -> bool:
    """Printed tables put a dash where there is nothing."""
    return not cell.strip("-–—")


def is_figure(cell: str) -> bool:
    if cell[:1].isalpha():
        return False
    if _SIMPLE_FIGURE.fullmatch(cell):
        return True
    return to_number(cell, "." if is_ambiguous(cell) else decimal_mark(cell)) is not None


def is_simple(cell: str) -> bool:
    """Tell whether `float` reads it as any table would."""
    return bool(_SIMPLE_FIGURE.fullmatch(cell)) and cell[-4:-3] != "."


def is_ambiguous(cell: str) -> bool:
    return not isinstance(cell, Stored) and bool(_AMBIGUOUS.fullmatch(_bare(cell)))


def decimal_mark(cell: str) -> str:
    """Return the decimal mark that a figure proves its table to use, if it proves any."""
    if isinstance(cell, Stored):
        return ""
    if is_simple(cell):
        return "." if "." in cell else ""
    if _AMBIGUOUS.fullmatch(text := _bare(cell)):
        return ""
    for mark, pattern in _GROUPED.items():
        if pattern.fullmatch(text):
            return mark
    return next((mark for mark in ".," if mark in text and _PLAIN.fullmatch(text)), "")


def to_number(cell: str, mark: str) -> float | None:
    """Return the finite number in a cell whose decimal mark is `mark`, if it holds one."""
    if mark != "," and _SIMPLE_FIGURE.fullmatch(cell):
        return float(cell) + 0
    text = _bare(cell)
    if mark and _GROUPED[mark].fullmatch(text):
        text = text.replace("," if mark == "." else ".", "")
    if _PLAIN.fullmatch(text) and math.isfinite(value := float(text.replace(",", "."))):
        return value + 0  # never -0.0
    return None


def as_shown(cell: str) -> str:
    """For a column in percent, where a cell that shows 65% means 65."""
    return Stored.of(float(f"{100 * float(cell):.15g}")) if isinstance(cell, Percentage) else cell


def rough_number(cell: str) -> float | None:
    """For judging what a column holds. A result never depends on it."""
    return to_number(cell, decimal_mark(cell))


def clean_name(text: str) -> str:
    """Undo what a spreadsheet does to a name: `7.0`, `7.00E+00` and `="7"` are 7."""
    if _SIMPLE_NAME.fullmatch(text):
        return str(text)
    text = unicodedata.normalize("NFC", text.strip())
    if re.fullmatch(r"[0-9][.,][0-9]+[eE]\+0?[0-9]", text):
        return f"{float(text.replace(',', '.')):.15g}"
    match = re.fullmatch(r'([0-9]+)[.,]0{1,2}|="(.*)"', text)
    return (match[1] or match[2] or "") if match else text


def two_names(text: str) -> tuple[str, str]:
    """Part `1-2` or `Mill to Farm`. Both are empty unless there is just one way to do so."""
    for mark in _BETWEEN_NAMES:
        if len(names := mark.split(text.strip("()[] "))) > 1:
            return (clean_name(names[0]), clean_name(names[1])) if len(names) == 2 else ("", "")
    return "", ""


def _bare(cell: str) -> str:
    if _SIMPLE_FIGURE.fullmatch(cell):
        return cell
    text = _GROUPING.sub("", cell.replace("−", "-").removeprefix("'"))
    return f"-{text[1:-1]}" if text.startswith("(") and text.endswith(")") else text
