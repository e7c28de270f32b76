"""The record of a run: one JSON object a line, each written before the work goes on.

Each line ends in a checksum (its `seal`), so a damaged journal still gives its sound records.
"""

import codecs
import json
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from itertools import count
from pathlib import Path
from typing import NamedTuple

from filelock import FileLock, Timeout

from dnrlang.diagnostics import DnrError, listing
from dnrlang.diagnostics.files import write_whole
from dnrlang.store.checksums import Json, Place, are_untouched, verify_checksum, with_checksum
from dnrlang.store.compat import unsealed
from dnrlang.store.records import FORMAT, AnyRecord, SolveRecord, of_type, type_name

# Long enough for the workers of a killed command to notice and let go.
_LOCK_WAIT_S = 5
# These say what they are about. Any other means something only while none before it is missing.
_SELF_CONTAINED = ("header", "solve", "check", "job", "bound", "result")


class Journal:
    """`earlier` holds what was on record when it was opened; `sink` gets each new record."""

    def __init__(self, earlier: list[Json], sink: Callable[[Json, bool], None]) -> None:
        self.earlier = earlier
        self.on_record: Callable[[Json], None] | None = None
        self._sink = sink

    def add(self, kind: type[AnyRecord], record: AnyRecord, *, durable: bool = False) -> None:
        """A `durable` record also survives a power cut, not just a killed process."""
        self.append({"type": type_name(kind), **record}, durable=durable)

    def append(self, record: Json, *, durable: bool = False) -> None:
        self._sink(record, durable)
        if self.on_record:
            self.on_record(record)

    def of_type(self, kind: type[AnyRecord]) -> list[AnyRecord]:
        return of_type(self.earlier, kind)


class JournalContents(NamedTuple):
    records: list[Json]  # the sound ones
    damage: str = ""  # names the file and its faults, if it has any
    unsealed: int = 0  # so many of the first records have no seal


@contextmanager
def locked(path: Path) -> Iterator[None]:
    """Take a journal for this process alone."""
    path.parent.mkdir(parents=True, exist_ok=True)
    try:
        lock = FileLock(path.with_name("lock")).acquire(timeout=_LOCK_WAIT_S)
    except Timeout:
        raise DnrError(f"run {path.parent.name} is being run by another process") from None
    with lock:
        yield


@contextmanager
def open_journal(path: Path) -> Iterator[Journal]:
    """Take a sound journal to add to, cutting off a torn last line."""
    with locked(path), path.open("a+b") as file:
        file.seek(0)
        data = _without_torn_end(file.read())
        records, damage, _ = _Reader(path).read(data)
        if damage:
            raise DnrError(damage)
        file.truncate(len(data))
        if data and not data.endswith(b"\n"):
            file.write(b"\n")
        position = Place()
        for record in records:
            position = _after(position, record)

        def write(record: Json, durable: bool) -> None:
            nonlocal position
            file.write(with_checksum(record, path.parent.name, position))
            file.flush()
            position = _after(position, record)
            if durable:
                os.fsync(file.fileno())

        yield Journal(records, write)


def rewrite(path: Path, records: list[Json]) -> Path:
    """Make these records a `locked` journal's own. Return where its old text is kept."""
    names = (path.with_name(f"damaged-{number}.jsonl") for number in count(1))
    write_whole(kept := next(name for name in names if not name.exists()), path.read_bytes())
    lines, position = [], Place()
    for record in records:
        lines.append(with_checksum(record, path.parent.name, position))
        position = _after(position, record)
    write_whole(path, b"".join(lines))
    return kept


def was_rewritten(path: Path) -> bool:
    return path.with_name("damaged-1.jsonl").exists()


def examine(path: Path) -> JournalContents:
    """Raises `DnrError` if the file cannot be read at all, or is of a later format."""
    return _Reader(path).read(_without_torn_end(_bytes_of(path)))


def examine_end(path: Path) -> JournalContents:
    """As `examine`, but with the last record alone: listing a store must not parse it all."""
    lines = _bytes_of(path).splitlines()
    if lines and are_untouched(lines, path.parent.name):
        check_format(json.loads(lines[0]), path)
        return JournalContents([json.loads(lines[-1])])
    records, damage, unsealed_count = examine(path)
    return JournalContents(records[-1:], damage, int(0 < unsealed_count == len(records)))


def read_journal(path: Path) -> list[Json]:
    """Return the sound records. `Store.result` tells of any others."""
    return examine(path).records


def first_record(path: Path) -> Json | None:
    try:
        with path.open("rb") as file:
            return _record(file.readline())
    except OSError:
        return None


def last_record(path: Path) -> Json | None:
    """Return what the end of the file claims, unchecked."""
    if not path.is_file():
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


def check_format(document: Json, path: Path) -> None:
    if isinstance(found := document.get("format"), int) and found > FORMAT:
        raise DnrError(
            f"{path} has format version {found}, and this release reads {FORMAT}: upgrade dnrlang"
        )


class _Reader:
    def __init__(self, path: Path) -> None:
        self._path = path
        self._run_id = path.parent.name
        self._found: dict[int, tuple[Place, Json]] = {}
        self._unsealed: list[Json] = []
        self._has_seals = False
        self._is_out_of_turn = False
        self._bad_lines: list[int] = []

    def read(self, data: bytes) -> JournalContents:
        for number, line in enumerate(data.removeprefix(codecs.BOM_UTF8).splitlines(), 1):
            if line.strip() and not self._take(line):
                self._bad_lines.append(number)
                self._is_out_of_turn |= number > 1 and not unsealed.was_a_flow(line)
        records, position = list(self._unsealed), Place()
        for record in records:
            position = _after(position, record)
        turn = position.turn
        for _, (stated, record) in sorted(self._found.items()):
            if record["type"] in _SELF_CONTAINED or stated.turn == turn:
                records.append(record)
                turn += record["type"] not in _SELF_CONTAINED
        faults = list(self._faults(records))
        solves, last = of_type(records, SolveRecord), records[-1] if records else {}
        is_unsealed_ending = not self._found and last.get("status") == "finished"
        if is_unsealed_ending and not unsealed.follows_from(last, solves):
            faults.append("its result does not agree with its power flows")
            records.pop()
        damage = f"{self._path} is damaged: {'; '.join(faults)}" if faults else ""
        return JournalContents(records, damage, min(len(self._unsealed), len(records)))

    def _take(self, line: bytes) -> bool:
        """Keep the line's record, if it is sound."""
        if (record := _record(line)) is None:
            return False
        if record["type"] == "header":
            check_format(record, self._path)
        self._has_seals |= "seal" in record
        if self._has_seals:
            position = verify_checksum(record, self._run_id)
            if position is None or position.place in self._found:
                return False
            self._found[position.place] = position, record
        elif not unsealed.is_well_formed(record, self._run_id):
            return False
        elif record["type"] in _SELF_CONTAINED or not self._is_out_of_turn:
            self._unsealed.append(record)
        return True

    def _faults(self, records: list[Json]) -> Iterator[str]:
        places, first = list(self._found), len(self._unsealed)
        if self._bad_lines:
            yield f"line {listing(self._bad_lines, 5)} is not as it was written"
        elif (
            places != list(range(first, first + len(places)))
            or not unsealed.are_consecutive(of_type(self._unsealed, SolveRecord))
            or (records and records[0]["type"] != "header")
        ):
            yield "records are missing or out of order"


def _after(position: Place, record: Json) -> Place:
    return Place(position.place + 1, position.turn + (record["type"] not in _SELF_CONTAINED))


def _bytes_of(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except FileNotFoundError:
        return b""
    except OSError as error:
        raise DnrError(f"cannot read {path}: {error.strerror}") from None


def _without_torn_end(data: bytes) -> bytes:
    """A killed process may leave half a line, which is no damage."""
    start = max(data.rfind(b"\n"), data.rfind(b"\r")) + 1
    return data if _record(data[start:]) else data[:start]


def _record(line: bytes) -> Json | None:
    try:
        record = json.loads(line)
    except (ValueError, RecursionError):
        return None
    is_record = isinstance(record, dict) and isinstance(record.get("type"), str)
    return record if is_record and isinstance(record.get("fingerprint", ""), str) else None
