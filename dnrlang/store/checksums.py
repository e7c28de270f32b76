"""Checksums that show whether what the store holds is what was written.

They catch accidents and edits. They are no signature: anyone can work one out anew.
"""

import json
import re
import zlib
from typing import Any, NamedTuple

Json = dict[str, Any]

_SEAL = re.compile(r"([0-9]{1,12})\.([0-9]{1,12})\.[0-9a-f]{8}")


class Place(NamedTuple):
    """How many records come before one: of all types, and of those that only order identifies."""

    place: int = 0
    turn: int = 0


def with_checksum(record: Json, owner: str, position: Place) -> bytes:
    """Return the record as a line of JSON. `owner` keeps it from passing in another file."""
    text = json.dumps(record, separators=(",", ":"), allow_nan=False)
    start = f'{text[:-1]},"seal":"{position.place}.{position.turn}.'.encode()
    return start + _ending(start, owner) + b"\n"


def verify_checksum(record: Json, owner: str) -> Place | None:
    """Take the seal off a record. Return its position, or None if the seal does not fit."""
    seal = record.pop("seal", None)
    if not (found := _SEAL.fullmatch(str(seal))):
        return None
    position = Place(int(found[1]), int(found[2]))
    try:
        fits = with_checksum(record, owner, position).endswith(f'"{seal}"}}\n'.encode())
    except (ValueError, RecursionError):
        return None
    return position if fits else None


def are_untouched(lines: list[bytes], owner: str) -> bool:
    """Whether these are the very bytes written, in their order. It parses nothing, for speed."""
    return all(
        line[-10:] == _ending(line[:-10], owner) and b'"seal":"%d.' % place in line[-48:]
        for place, line in enumerate(lines)
    )


def _ending(start: bytes, owner: str) -> bytes:
    return b'%08x"}' % zlib.crc32(start, zlib.crc32(owner.encode()))
