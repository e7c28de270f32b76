"""Tells a format by a file's content, so that none is guessed at as a table."""

import re
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

from dnrlang.diagnostics import Code, Diagnostic, Span
from dnrlang.readers.builder import MAX_NETWORK_BYTES
from dnrlang.tabular.workbook import is_workbook, workbook_outline

_HEAD_BYTES = 200_000
_COMPARE = "; then compare the load and loss from `dnrc eval` with the original's"
_DITTO = (
    "convert it to an OpenDSS model, as `ditto-cli convert --from {} --to opendss` does (package "
    "ditto.py), whose output often needs mending" + _COMPARE
)
_IN_PANDAPOWER = "with pandapower's `{}`, and save it with `pandapower.to_json`" + _COMPARE


class Signature(NamedTuple):
    noun: str
    pattern: str  # for the start of the file, or for a workbook's outline
    conversion: str = ""  # or else:
    read_as: str = ""  # the usual ending of a format that is read

    def refusal(self, path: Path, named_at: Span) -> Diagnostic:
        if self.read_as:
            help = "name its main file in `file(...)`, with no other argument"
            message = f"{path.name} belongs to {self.noun}, and is no table"
            return Diagnostic(Code.UNSUPPORTED, named_at, message, help)
        message = f"{path.name} is {self.noun}, a format that is not read"
        return Diagnostic(Code.UNSUPPORTED, named_at, message, self.conversion)


def _column(names: str) -> str:
    """Return a pattern for the start of a header that has one of these headings."""
    return rf'(?=(.*[,;\t])?[ "]*({names})[ "]*([,;\t]|$))'


# The first that fits counts: a converted file may still name the format that it came from.
_SIGNATURES = (
    Signature(
        "a Python pickle",
        r"\A(\x80[\x02-\x05]|(\(dp\d|ccopy_reg|cpandapower\S*)\n)",
        "loading one can run any code. If you trust it and it is pandapower's, convert it with "
        '`pandapower.to_json(pandapower.from_pickle(FILE), "net.json")`',
    ),
    Signature(
        "a pandapower network",
        r'\A\s*\{(?s:.{0,200})"pandapowerNet"'
        r"|^sheet dtypes: |\A(?=(?s:.*)^sheet parameters: ,)(?s:.*)^sheet bus: ,.*\bvn_kv\b",
        read_as=".json",
    ),
    Signature("a MATPOWER case", r"^[ \t]*mpc\.baseMVA[ \t]*=", read_as=".m"),
    Signature(
        "PyPSA data",
        r"(?i)\A(\x89HDF|CDF)(?s:.*)pypsa_version|(\A(.*\n){0,9}|^sheet \w+: )(?![%!/])"
        rf"({_column('pypsa_version|p_set')}|{_column('bus0')}{_column('[rx]|[sp]_nom|type')})",
        'convert it with the script under "Other formats" in docs/pandapower.md, which writes the '
        "network for pandapower, and give that .json file",
    ),
    Signature(
        "power-grid-model data",
        r'\A\s*[{\[\x80-\x8f](?s:.*?)("u_rated"\s*:|\xa7u_rated)',
        "give the pandapower network that it came from, or else write `line` (`r1` and `x1` are "
        "ohms) and `sym_load` (W and var) as tables, which have no transformers" + _COMPARE,
    ),
    Signature(
        "a CIM model",
        r"""\A\s*<(?s:.*?)xmlns:\w+=["']http://(iec\.ch/TC57/|cim\.ucaiug\.io)"""
        r"|\APK(?s:.*?)_(EQ|TP|SSH)[\w.-]{0,40}\.xml",
        "convert a distribution model to OpenDSS with CIMHub; or read CGMES files "
        + _IN_PANDAPOWER.format("converter.cim.from_cim.from_cim"),
    ),
    Signature(
        "a PowerFactory export (DGS)",
        r'\A.*\bF?ID\(a:\d+\)|^\$\$\w+;F?ID\(|^sheet ElmTerm:|"ElmTerm"\s*:|<ElmTerm\b',
        "read the project from PowerFactory "
        + _IN_PANDAPOWER.format("converter.powerfactory.from_pfd"),
    ),
    Signature(
        "a PSS/E case",
        r"\A(@!.*\n)?[ \t]*[01] *, *[\d.]+ *, *(29|3\d) *, *\d *, *\d *, *[56]0(\.0*)? *(/|$)"
        r'|^[ \t]*0 */ *(?i:end of bus data)|"caseid"\s*:\s*\{',
        "save it as RAW of version 33, and convert that with MATPOWER's "
        "`psse2mpc('case.raw', 'case.m')`" + _COMPARE,
    ),
    Signature(
        "a CYME export",
        r"^(CYM(E|DIST)_VERSION|FORMAT_(NODE|SECTION|LOADS))=|<Cyme\b",
        _DITTO.format("cyme"),
    ),
    Signature(
        "a GridLAB-D model",
        r"^[ \t]*(object[ \t]+[\w.:]+\s*\{|module[ \t]+(powerflow|tape)\s*[;{])",
        _DITTO.format("gridlabd"),
    ),
    Signature(
        "an OpenDSS model",
        r"""(?i)^[ \t]*((new|edit)[ \t]+(object[ \t]*=[ \t]*)?["']?(circuit\.|[a-z]+\..{1,200}=)"""
        r"""|(redirect|compile)[ \t]+(["'(\[]|\S+\.\w+[ \t]*(!|//|$)))""",
        read_as=".dss",
    ),
)


def signature_of(path: Path) -> Signature | None:
    head = _head(path)
    return next((x for x in _SIGNATURES if re.search(x.pattern, head, re.MULTILINE)), None)


def first_refusal(paths: Iterable[Path], named_at: Span) -> Diagnostic | None:
    """Name the first of these files that is no table, but in some program's own format."""
    found = ((path, signature_of(path)) for path in paths)
    return next((each.refusal(path, named_at) for path, each in found if each), None)


def _head(path: Path) -> str:
    try:
        if not path.is_file():
            return ""
        if is_workbook(path):
            return workbook_outline(path, MAX_NETWORK_BYTES)
        with path.open("rb") as file:
            start = file.read(_HEAD_BYTES)
    except OSError:
        return ""
    # Without its zeros and its byte-order mark, UTF-16 reads as plain bytes do.
    text = start.replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xfe\xff").decode("latin-1")
    return text.replace("\r\n", "\n").replace("\r", "\n")
