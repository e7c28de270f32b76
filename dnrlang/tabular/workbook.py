"""A workbook's sheets. Only the values saved in it are read: no macro, link or formula is run."""

import json
import subprocess
import sys
import zipfile
from functools import lru_cache
from pathlib import Path
from typing import Any

from dnrlang.diagnostics import Code, InputError, Source, Span, fault, listing
from dnrlang.diagnostics.files import display_name, read_bytes
from dnrlang.tabular.figures import Percentage, Stored, tidy
from dnrlang.tabular.sheets import Sheet, column_letters, grid_sheet

WORKBOOK_SUFFIXES = (".xlsx", ".xlsm", ".xls", ".ods")
_MAX_CELLS = 10_000_000
_MAX_SECONDS = 60
_UNPACKER = Path(__file__).with_name("unpacker.py")


def is_workbook(path: Path) -> bool:
    """Go by the content too: utilities' systems save plain text as `.xls`."""
    try:
        with path.open("rb") as file:
            start = file.read(4)
    except OSError:
        return False
    return path.suffix.lower() in WORKBOOK_SUFFIXES and start in (
        b"PK\x03\x04",
        b"\xd0\xcf\x11\xe0",
    )


def workbook_sheets(path: Path, named_at: Span, max_bytes: int) -> list[Sheet]:
    answer, name = _contents(path, named_at, max_bytes), display_name(path)
    sheets = (
        grid_sheet(name, "sheet", title, [list(map(_cell, row)) for row in rows])
        for title, rows in answer["sheets"].items()
    )
    return [x._replace(hidden=_hidden_part(x, answer["hidden"][x.name])) for x in sheets]


def workbook_outline(path: Path, max_bytes: int) -> str:
    """Return a line for each sheet, with its name and its first row, if it can be read."""
    try:
        sheets = _contents(path, Source("").top, max_bytes)["sheets"].items()
    except InputError:
        return ""
    firsts = ((title, rows[0][:100] if rows else ()) for title, rows in sheets)
    return "\n".join(f"sheet {title}: {','.join(map(_cell, row))}" for title, row in firsts)


def _hidden_part(sheet: Sheet, hidden: dict[str, list[int]]) -> str:
    rows, columns = set(hidden.get("row", ())), set(hidden.get("column", ()))
    lines = [row.line for row in sheet.rows if row.line - 1 in rows]
    filled = {k for row in sheet.rows if columns for k, cell in enumerate(row.cells) if cell}
    letters = [column_letters(k) for k in sorted(columns & filled)]
    parts = [f"{what} {listing(x)}" for what, x in (("row", lines), ("column", letters)) if x]
    return "the whole sheet" if "sheet" in hidden else "; ".join(parts)


def _contents(path: Path, named_at: Span, max_bytes: int) -> Any:
    name = display_name(path)
    data = read_bytes(path, max_bytes=max_bytes, named_at=named_at)
    if (size := _unpacked_bytes(path)) > max_bytes:
        message = f"{name} unpacks to {size:,} bytes; the limit is {max_bytes:,}"
        raise fault(Code.FILE_TOO_LARGE, named_at, message)
    if (output := _unpacked(data)) is None:
        message = f"{name} is too large to unpack; the limit is {_MAX_CELLS:,} cells"
        help = "a stray cell far from the table counts all the cells before it: delete it"
        raise fault(Code.FILE_TOO_LARGE, named_at, message, help)
    answer = json.loads(output)
    if "error" in answer:
        message = f"{name} cannot be read as a workbook: {answer['error']}"
        help = "open it in a spreadsheet program, and save it as .xlsx with no password"
        raise fault(Code.MALFORMED_NETWORK, named_at, message, help)
    return answer


@lru_cache(maxsize=1)  # a workbook is looked into for its format, and then read
def _unpacked(data: bytes) -> bytes | None:
    # In a process of its own, whose memory is bounded: a small file can ask for gigabytes.
    command = [sys.executable, "-P", str(_UNPACKER), str(_MAX_CELLS)]
    try:
        done = subprocess.run(command, input=data, capture_output=True, timeout=_MAX_SECONDS)
    except subprocess.TimeoutExpired:
        return None
    return None if done.returncode else done.stdout


def _unpacked_bytes(path: Path) -> int:
    try:
        with zipfile.ZipFile(path) as archive:
            return sum(member.file_size for member in archive.infolist())
    except (zipfile.BadZipFile, NotImplementedError, ValueError, OSError):
        return 0  # an .xls is not packed, and the unpacker reports a damaged file


def _cell(value: str | float | list[float]) -> str:
    if isinstance(value, list):
        return Percentage.of(value[0])
    return tidy(value) if isinstance(value, str) else Stored.of(value)
