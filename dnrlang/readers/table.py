"""Readers of network files. Each gives a checked `Network` and notes, or located errors."""

import os
from collections.abc import Mapping
from glob import glob
from pathlib import Path
from pkgutil import resolve_name
from typing import Any, NamedTuple

from dnrlang import shipped
from dnrlang.diagnostics import Code, Diagnostic, InputError, Span, did_you_mean, fault
from dnrlang.diagnostics.files import absolute, display_name
from dnrlang.network.network import Network
from dnrlang.readers.arguments import Arguments
from dnrlang.readers.cases import case_info, case_names
from dnrlang.readers.signatures import signature_of
from dnrlang.tabular.table import TEXT_SUFFIXES
from dnrlang.tabular.text import is_bare_matrix
from dnrlang.tabular.workbook import WORKBOOK_SUFFIXES


class Reader(NamedTuple):
    """Its function takes the path, the place that names it and, if it takes them, the arguments."""

    noun: str
    suffixes: tuple[str, ...]
    reader: str  # `module:function` below this package, which is imported only when it is needed
    takes_arguments: bool = False


_TABLES = Reader(
    "a table", (*TEXT_SUFFIXES, *WORKBOOK_SUFFIXES), "tables.reader:read_table_network", True
)
READERS = (
    Reader("an OpenDSS model", (".dss",), "opendss.reader:read_opendss"),
    Reader("a MATPOWER case", (".m", ".mat"), "matpower.reader:read_matpower", True),
    Reader("a pandapower network", (".json",), "pandapower.reader:read_pandapower"),
    _TABLES,
)


def read_network(
    path: Path, named_at: Span, arguments: Mapping[str, Any] | None = None
) -> tuple[Network, list[Diagnostic]]:
    """`arguments` are those of `file()` beside the path, by attribute."""
    given = Arguments(**arguments or {})
    if not os.path.exists(path):
        siblings = glob("*", root_dir=path.parent)
        message = f"cannot read {display_name(path)}: there is no such file or folder"
        help = did_you_mean(path.name, siblings) or "a path is relative to the spec that names it"
        raise fault(Code.UNREADABLE_FILE, named_at, message, help)
    if path.name.lower() == "meta.json":
        path = path.parent
    found = _format_of(path, named_at, any(given))
    if not found.takes_arguments:
        given.refuse(named_at, found.noun)
    read = resolve_name(f"{__package__}.{found.reader}")
    network, notes = read(path, named_at, *[given] * found.takes_arguments)
    network.files[:] = dict.fromkeys([*[absolute(path)] * path.is_file(), *network.files])
    return network, notes


def _format_of(path: Path, named_at: Span, has_arguments: bool) -> Reader:
    """The content counts before the ending, unless the spec says how to read it as a table."""
    suffix = path.suffix.lower()
    if path.is_dir() or is_bare_matrix(path) or (has_arguments and suffix in _TABLES.suffixes):
        return _TABLES
    if suffix != ".dss" and (signature := signature_of(path)):
        if not signature.read_as:
            raise InputError([signature.refusal(path, named_at)])
        suffix = signature.read_as
    if found := next((each for each in READERS if suffix in each.suffixes), None):
        return found
    known = ", ".join(f"{each.noun} ({' '.join(each.suffixes)})" for each in READERS)
    message, help = f"cannot tell the format of {path.name}", f"give {known}, or a folder of tables"
    raise fault(Code.UNSUPPORTED, named_at, message, help)


def read_case(name: str, named_at: Span) -> tuple[Network, list[Diagnostic]]:
    if name not in case_names():
        help = did_you_mean(name, case_names()) or f"the cases are {', '.join(case_names())}"
        raise fault(Code.UNKNOWN_CASE, named_at, f"unknown case `{name}`", help)
    network, notes = read_network(shipped.CASES / name, named_at)
    if caveat := case_info(name).caveat:
        notes.append(Diagnostic(Code.CASE_CAVEAT, named_at, f"{name}: {caveat}"))
    return network, notes
