"""A pandapower network saved with `to_json` or `to_excel`, by any version."""

from collections import defaultdict
from collections.abc import Mapping
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from dnrlang.diagnostics import Code, Diagnostic, InputError, Source, Span, fault, raise_on_errors
from dnrlang.diagnostics.files import display_name, read_source
from dnrlang.network.models.pandapower.document import SavedNetwork, from_flat_layout
from dnrlang.network.models.pandapower.model import PandapowerModel
from dnrlang.network.models.pandapower.tables import ELEMENTS
from dnrlang.network.network import Network
from dnrlang.readers.builder import MAX_NETWORK_BYTES, NetworkBuilder
from dnrlang.readers.json_text import parse_json
from dnrlang.readers.pandapower.workbook import entries_of, std_types_of
from dnrlang.tabular.sheets import hidden_notes, with_cells
from dnrlang.tabular.workbook import is_workbook, workbook_sheets


def read_pandapower(path: Path, named_at: Span) -> tuple[Network, list[Diagnostic]]:
    if not is_workbook(path):
        source = read_source(path, max_bytes=MAX_NETWORK_BYTES, named_at=named_at)
        return _read(_content(source), source.top, _Spans(source), named_at)
    sheets = workbook_sheets(path, named_at, MAX_NETWORK_BYTES)
    top = Source(display_name(path)).top
    spans = defaultdict(lambda: top, {sheet.name: sheet.source.top for sheet in sheets})
    try:
        network, notes = _read(entries_of(sheets), top, spans, named_at)
    except InputError as error:
        raise InputError(with_cells(error.diagnostics)) from None
    return network, with_cells([*notes, *hidden_notes(x for x in sheets if x.name in ELEMENTS)])


def saved_entries(path: Path, named_at: Span) -> dict[str, Any]:
    """Return all that the file holds, as data."""
    if not is_workbook(path):
        return _content(read_source(path, max_bytes=MAX_NETWORK_BYTES, named_at=named_at))
    sheets = workbook_sheets(path, named_at, MAX_NETWORK_BYTES)
    return entries_of(sheets) | {"std_types": std_types_of(sheets)}


def _read(
    content: dict[str, Any], top: Span, spans: Mapping[str, Span], named_at: Span
) -> tuple[Network, list[Diagnostic]]:
    builder = NetworkBuilder(top)
    document = _plain_document(content, builder, spans)
    if find_spec("pandapower") is None:
        help = 'install the extra: pip install ".[pandapower]" in a clone of dnrlang'
        raise fault(Code.UNSUPPORTED, named_at, "reading this file needs pandapower", help)
    from dnrlang.powerflow.pandapower.engine import DATA_ERRORS, load_document
    from dnrlang.readers.pandapower.branches import BranchReader
    from dnrlang.readers.pandapower.buses import read_buses, source_angles_deg
    from dnrlang.readers.pandapower.checks import own_limits

    try:
        net = load_document(document)
        if not source_angles_deg(net):
            help = "it needs an `ext_grid`, or a `gen` with `slack`, at a bus that is in service"
            raise fault(
                Code.MALFORMED_NETWORK, spans["ext_grid"], "the network has no source", help
            )
        _solve_as_given(net, builder, spans)
        read_buses(net, builder, spans)
        branches = BranchReader(net, builder, spans)
        builder.note_limits(top, own_limits(net))
    except DATA_ERRORS as error:
        message = f"pandapower cannot use this network: {type(error).__name__}: {error}"
        raise fault(Code.MALFORMED_NETWORK, top, message) from None
    model = PandapowerModel.model_construct(
        document=document, carriers=branches.carriers, operated=branches.operated
    )
    return builder.build(lambda _: model)


class _Spans(dict[str, Span]):
    """Where each entry of the file begins."""

    def __init__(self, source: Source) -> None:
        self._source = source

    def __missing__(self, name: str) -> Span:
        return self.setdefault(name, self._source.at_text(f'"{name}":'))


def _plain_document(
    content: dict[str, Any], builder: NetworkBuilder, spans: Mapping[str, Span]
) -> str:
    try:
        document = SavedNetwork(content)
        text = document.text
    except RecursionError:
        raise fault(
            Code.MALFORMED_NETWORK, builder.file, "this JSON is nested too deeply"
        ) from None
    for code, entry, message, help in document.findings:
        if code is Code.ODD_BUT_SOLVED:
            builder.add_oddity(spans[entry], message)
        else:
            builder.report(code, spans[entry], message, help)
    raise_on_errors(builder.diagnostics)
    return text


def _content(source: Source) -> dict[str, Any]:
    saved = parse_json(source)
    if isinstance(saved, dict) and saved.get("_class") == "pandapowerNet":
        content = saved.get("_object")
        if isinstance(content, str):
            content = parse_json(Source(source.name, content))
        if isinstance(content, dict):
            return content
    elif isinstance(saved, dict) and isinstance(saved.get("bus"), dict):
        return from_flat_layout(saved)
    help = "save it with `pandapower.to_json`"
    raise fault(Code.MALFORMED_NETWORK, source.top, "this is no pandapower network", help)


def _solve_as_given(net: Any, builder: NetworkBuilder, spans: Mapping[str, Span]) -> None:
    """Let pandapower judge the data: a slip is an error only if it stands in the way."""
    from dnrlang.powerflow.pandapower.engine import DATA_ERRORS, run_power_flow
    from dnrlang.readers.pandapower.checks import slips

    found = slips(net)
    try:
        is_solved = not any(slip.is_fatal for slip in found) and run_power_flow(net)
    except DATA_ERRORS:
        if not any(slip.is_suspect for slip in found):
            raise
        is_solved = False
    for slip in found:
        if is_solved or not slip.is_suspect:
            builder.add_oddity(spans[slip.table], slip.message)
        else:
            builder.report(slip.code, spans[slip.table], slip.message)
    raise_on_errors(builder.diagnostics)
