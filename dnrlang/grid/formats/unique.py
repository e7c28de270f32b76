"""Compiles OpenDSS commands whose elements are known to have names of their own."""

from collections.abc import Iterable, Iterator

# The engine's search for an earlier element of each name takes quadratic time.
TRUST_NAMES = "set allowduplicates=yes"
CHECK_NAMES = "set allowduplicates=no"


def unchecked(commands: Iterable[str]) -> Iterator[str]:
    for command in commands:
        yield command
        if command.startswith("new circuit."):
            yield TRUST_NAMES
    yield CHECK_NAMES
