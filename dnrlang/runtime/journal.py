"""The record of a run: one JSON object a line, each written before the work goes on."""

import json
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from dnrlang.diagnostics import DnrError

FORMAT = 1
# Long enough for the workers of a killed command to notice and let go.
_LOCK_WAIT_S = 5

Record = dict[str, Any]


class Journal:
    """`earlier` holds what was on record when it was opened; `sink` gets each new line."""

    def __init__(self, earlier: list[Record], sink: Callable[[str, bool], None]) -> None:
        self.earlier = earlier
        self.on_record: Callable[[Record], None] | None = None
        self._sink = sink

    def append(self, record: Record, *, durable: bool = False) -> None:
        """A `durable` record also survives a power cut, not just a killed process."""
        self._sink(json.dumps(record, separators=(",", ":"), allow_nan=False) + "\n", durable)
        if self.on_record:
            self.on_record(record)

    def of_type(self, kind: str) -> list[Record]:
        return of_type(self.earlier, kind)


def of_type(records: list[Record], kind: str) -> list[Record]:
    return [record for record in records if record["type"] == kind]


@contextmanager
def open_journal(path: Path) -> Iterator[Journal]:
    """Take the journal for this process alone, cutting off a torn last line."""
    path.parent.mkdir(parents=True, exist_ok=True)
    try:
        lock = FileLock(path.with_name("lock")).acquire(timeout=_LOCK_WAIT_S)
    except Timeout:
        raise DnrError(f"run {path.parent.name} is being run by another process") from None
    with lock, path.open("a+b") as file:
        file.seek(0)
        records, length = _parse(data := file.read(), path)
        file.truncate(length)

        def write(line: str, durable: bool) -> None:
            file.write(line.encode())
            file.flush()
            if durable:
                os.fsync(file.fileno())

        if length and not data[:length].endswith(b"\n"):
            write("\n", False)
        yield Journal(records, write)


def read_journal(path: Path) -> list[Record]:
    return _parse(path.read_bytes(), path)[0] if path.exists() else []


def first_record(path: Path) -> Record | None:
    with path.open("rb") as file:
        return _record(file.readline())


def last_record(path: Path) -> Record | None:
    """Read only the end of the file: listing a store must not parse every journal."""
    if not path.exists():
        return None
    size, reach = path.stat().st_size, 1 << 14
    with path.open("rb") as file:
        while True:
            file.seek(max(0, size - reach))
            lines = file.read().splitlines()[0 if reach >= size else 1 :]
            record = next(filter(None, map(_record, lines[:-3:-1])), None)
            if record or reach >= size:
                return record
            reach *= 8


def check_format(document: Record, path: Path) -> None:
    if document.get("format") != FORMAT:
        found = document.get("format")
        raise DnrError(
            f"{path} has format version {found}, and this release reads {FORMAT}: upgrade dnrlang"
        )


def _parse(data: bytes, path: Path) -> tuple[list[Record], int]:
    records, length = [], 0
    lines = data.splitlines(keepends=True)
    for number, line in enumerate(lines, 1):
        if (record := _record(line)) is None:
            if number == len(lines):
                break
            raise DnrError(f"{path}:{number}: this line of the journal is damaged")
        if number == 1:
            check_format(record, path)
        records.append(record)
        length += len(line)
    return records, length


def _record(line: bytes) -> Record | None:
    try:
        record = json.loads(line)
    except ValueError:
        return None
    return record if isinstance(record, dict) and "type" in record else None
