"""The writer of each format. Its module is imported only when it is needed."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from pkgutil import resolve_name
from typing import Any, NamedTuple

from dnrlang.diagnostics import DnrError, InputError, Source
from dnrlang.diagnostics.files import absolute, display_name
from dnrlang.network.network import Network
from dnrlang.powerflow.flow import Operation
from dnrlang.readers.table import read_network

_NOWHERE = Source("network").top


class Writer(NamedTuple):
    """Its function takes what `changed_model` does."""

    function: str  # `module:name`, below this package
    needs_source: bool = True  # for all that the file has beyond the stored network


WRITERS = {
    "opendss": Writer("opendss:write_script"),
    "pandapower": Writer("pandapower:write_json"),
    "matpower": Writer("matpower:write_case"),
    "tables": Writer("tables:write_folder", needs_source=False),
}


def changed_model(
    network: Network, operations: Sequence[Operation], source: Path | None, target: Path
) -> dict[Path, bytes]:
    """Return the files of the operated network, at its own load. Nothing is written."""
    writer = WRITERS[_format_of(network, source)]
    if writer.needs_source:
        _check_unchanged(network, source)
    write = resolve_name(f"{__package__}.{writer.function}")
    return dict(write(network, operations, source, target))


def input_files(source: Path, arguments: Mapping[str, Any] | None = None) -> list[Path]:
    """Return the files that a network is read from. `arguments` are those of `file()`.

    If it no longer reads, these are the files that it may have been read from.
    """
    try:
        return read_network(source, _NOWHERE, arguments)[0].files
    except InputError:
        folder = source if source.is_dir() else source.parent
        return [absolute(path) for path in sorted(folder.glob("*")) if path.is_file()]


def _format_of(network: Network, source: Path | None) -> str:
    if network.model.kind != "balanced":
        return network.model.kind
    from dnrlang.writers.matpower import is_case

    return "matpower" if is_case(network, source) else "tables"


def _check_unchanged(network: Network, source: Path | None) -> None:
    name = display_name(source) if source else "the network's file"
    try:
        if source is None or not os.path.exists(source):
            problem = "is gone"
        elif _data_digest(read_network(source, _NOWHERE)[0]) != _data_digest(network):
            problem = "has changed since the run"
        else:
            return
    except InputError as error:
        cause = next(found for found in error.diagnostics if found.severity == "error")
        problem = f"no longer reads ({cause.message})"
    raise DnrError(f"cannot write the changed model: {name} {problem}. Restore it, or run afresh")


def _data_digest(network: Network) -> str:
    """Leave out what a spec adds to a network."""
    unmarked = tuple(branch._replace(kind="line") for branch in network.branches)
    return network.replaced(branches=unmarked, profile=None, decisive_fields=()).digest
