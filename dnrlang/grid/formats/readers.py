"""Readers of network files. Each gives a checked `Network` and notes, or located errors."""

import os
from collections.abc import Mapping
from glob import glob
from pathlib import Path
from typing import Any

from dnrlang import shipped
from dnrlang.diagnostics import Code, Diagnostic, Span, did_you_mean, fault
from dnrlang.diagnostics.files import display_name
from dnrlang.grid.cases import case_info, case_names
from dnrlang.grid.formats.arguments import Arguments
from dnrlang.grid.formats.tables.table import TEXT_SUFFIXES
from dnrlang.grid.formats.tables.text import is_bare_matrix
from dnrlang.grid.formats.tables.workbook import WORKBOOK_SUFFIXES
from dnrlang.grid.network import Network


def read_network(
    path: Path, named_at: Span, arguments: Mapping[str, Any] | None = None
) -> tuple[Network, list[Diagnostic]]:
    """`arguments` are those of `file()` beside the path, by attribute."""
    suffix, given = path.suffix.lower(), Arguments(**arguments or {})
    if not os.path.exists(path):
        siblings = glob("*", root_dir=path.parent)
        message = f"cannot read {display_name(path)}: there is no such file or folder"
        help = did_you_mean(path.name, siblings) or "a path is relative to the spec that names it"
        raise fault(Code.UNREADABLE_FILE, named_at, message, help)
    if path.name.lower() == "meta.json":
        path = path.parent
    if path.is_dir() or suffix in (*TEXT_SUFFIXES, *WORKBOOK_SUFFIXES) or is_bare_matrix(path):
        from dnrlang.grid.formats.tables.reader import read_table_network

        return read_table_network(path, named_at, given)
    if suffix == ".dss":
        from dnrlang.grid.formats.opendss.reader import read_opendss

        given.refuse(named_at, "an OpenDSS model")
        return read_opendss(path, named_at)
    if suffix in (".m", ".mat"):
        from dnrlang.grid.formats.matpower.reader import read_matpower

        return read_matpower(path, named_at, given)
    if suffix == ".json":
        from dnrlang.grid.formats.pandapower.reader import read_pandapower

        given.refuse(named_at, "a pandapower network")
        return read_pandapower(path, named_at)
    help = (
        "give an OpenDSS .dss, a MATPOWER .m or .mat, a pandapower .json, a workbook (.xlsx, .xls, "
        ".ods), a table (.csv, .tsv, .txt, .dat), or a folder of tables"
    )
    raise fault(Code.UNSUPPORTED, named_at, f"cannot tell the format of {path.name}", help)


def read_case(name: str, named_at: Span) -> tuple[Network, list[Diagnostic]]:
    if name not in case_names():
        help = did_you_mean(name, case_names()) or f"the cases are {', '.join(case_names())}"
        raise fault(Code.UNKNOWN_CASE, named_at, f"unknown case `{name}`", help)
    network, notes = read_network(shipped.CASES / name, named_at)
    if caveat := case_info(name).caveat:
        notes.append(Diagnostic(Code.CASE_CAVEAT, named_at, f"{name}: {caveat}"))
    return network, notes
