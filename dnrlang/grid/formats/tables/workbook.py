"""A workbook's sheets. Only the values saved in it are read: no macro, link or formula is run."""

import json
import subprocess
import sys
import zipfile
from pathlib import Path

from dnrlang.diagnostics import Code, Span, fault
from dnrlang.diagnostics.files import display_name, read_bytes
from dnrlang.grid.formats.tables.figures import Stored, tidy
from dnrlang.grid.formats.tables.sheets import Sheet, grid_sheet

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
    name = display_name(path)
    data = read_bytes(path, max_bytes=max_bytes, named_at=named_at)
    if (size := _unpacked_bytes(path)) > max_bytes:
        message = f"{name} unpacks to {size:,} bytes; the limit is {max_bytes:,}"
        raise fault(Code.FILE_TOO_LARGE, named_at, message)
    # In a process of its own, whose memory is bounded: a small file can ask for gigabytes.
    command = [sys.executable, "-P", str(_UNPACKER), str(_MAX_CELLS)]
    try:
        done = subprocess.run(command, input=data, capture_output=True, timeout=_MAX_SECONDS)
    except subprocess.TimeoutExpired:
        done = None
    if done is None or done.returncode:
        message = f"{name} is too large to unpack; the limit is {_MAX_CELLS:,} cells"
        help = "a stray cell far from the table counts all the cells before it: delete it"
        raise fault(Code.FILE_TOO_LARGE, named_at, message, help)
    answer = json.loads(done.stdout)
    if "error" in answer:
        message = f"{name} cannot be read as a workbook: {answer['error']}"
        help = "open it in a spreadsheet program, and save it as .xlsx with no password"
        raise fault(Code.MALFORMED_NETWORK, named_at, message, help)
    return [
        grid_sheet(name, "sheet", title, [list(map(_cell, row)) for row in rows])
        for title, rows in answer["sheets"].items()
    ]


def _unpacked_bytes(path: Path) -> int:
    try:
        with zipfile.ZipFile(path) as archive:
            return sum(member.file_size for member in archive.infolist())
    except (zipfile.BadZipFile, NotImplementedError, ValueError, OSError):
        return 0  # an .xls is not packed, and the unpacker reports a damaged file


def _cell(value: str | float) -> str:
    return tidy(value) if isinstance(value, str) else Stored.of(value)
