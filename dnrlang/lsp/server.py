"""`dnrc lsp`: diagnostics as you type, completion, hover, go to a used file, and formatting."""

import re
from pathlib import Path

from lsprotocol import types
from pygls.lsp.server import LanguageServer
from pygls.workspace import TextDocument

from dnrlang import __version__
from dnrlang.diagnostics import Diagnostic, InputError, Source, Span
from dnrlang.diagnostics.files import absolute, normalise
from dnrlang.ir.layers import used_path
from dnrlang.ir.reference import topics
from dnrlang.ir.spec import Spec
from dnrlang.lsp.context import completions, context_at, topic_of
from dnrlang.network.network import Network
from dnrlang.plan.compiler import analyse
from dnrlang.plan.loading import load_network
from dnrlang.schema.blocks import Case, File
from dnrlang.syntax import nodes
from dnrlang.syntax.formatter import format_source
from dnrlang.syntax.parser import parse

_SEVERITIES = {
    "error": types.DiagnosticSeverity.Error,
    "warning": types.DiagnosticSeverity.Warning,
    "note": types.DiagnosticSeverity.Information,
}

_server = LanguageServer("dnrc", __version__)
# A large feeder takes seconds to read, so it is read again only when a spec is opened or saved.
_feeders: dict[File, Network] = {}


def serve() -> None:
    _server.start_io()


class _Buffer:
    """An open spec, with the editor's positions mapped to offsets and back."""

    def __init__(self, uri: str) -> None:
        self.document: TextDocument = _server.workspace.get_text_document(uri)
        self.path = absolute(Path(self.document.path))
        self.source = Source(self.path.name, normalise(self.document.source))

    def offset(self, position: types.Position) -> int:
        lines = self.source.lines
        place = self.document.position_codec.position_from_client_units(lines, position)
        return self.source.line_starts[min(place.line, len(lines) - 1)] + place.character

    def range(self, span: Span) -> types.Range:
        ends = (self.source.position(offset) for offset in (span.start, span.end))
        start, end = (types.Position(line - 1, column - 1) for line, column in ends)
        return self.document.position_codec.range_to_client_units(
            self.source.lines, types.Range(start, end)
        )

    def references(self) -> list[nodes.Use | nodes.Assignment]:
        body = list(parse(self.source)[0].body)
        for node in body:  # it grows by the statements of each block, since an arm may `use`
            body += node.body if isinstance(node, nodes.Block) else ()
        uses = [node for node in body if isinstance(node, nodes.Use)]
        return [
            *uses,
            *(n for n in body if isinstance(n, nodes.Assignment) and n.key.value == "network"),
        ]

    def shown(self, diagnostic: Diagnostic) -> types.Diagnostic:
        span, message = diagnostic.span, diagnostic.message
        if span.source is not self.source:  # mark the line that brings in the other file
            message, named = f"{span}: {message}", self.references()
            place = 0 if span.source.name.endswith(".dnr") else -1
            span = named[place].span if named else self.source.top
        return types.Diagnostic(
            self.range(span),
            message + (f"\nhelp: {diagnostic.help}" if diagnostic.help else ""),
            _SEVERITIES[diagnostic.severity],
            diagnostic.code.id,
            source="dnrc",
        )


def _load_once(source: Case | File, named_at: Span) -> tuple[Network, list[Diagnostic]]:
    if isinstance(source, Case):
        return load_network(source, named_at)
    if source not in _feeders:
        _feeders[source] = load_network(source, named_at)[0]
    return _feeders[source], []


@_server.feature(types.TEXT_DOCUMENT_DID_CHANGE)
def _check(params: types.DidChangeTextDocumentParams) -> None:
    _publish(params.text_document.uri)


@_server.feature(types.TEXT_DOCUMENT_DID_OPEN)
def _check_afresh(params: types.DidOpenTextDocumentParams) -> None:
    _feeders.clear()
    _publish(params.text_document.uri)


@_server.feature(types.TEXT_DOCUMENT_DID_SAVE)
def _check_all(_: types.DidSaveTextDocumentParams) -> None:
    """Any open spec may `use` the one that was saved."""
    _feeders.clear()
    for document in list(_server.workspace.text_documents.values()):
        _publish(document.uri)


@_server.feature(types.TEXT_DOCUMENT_DID_CLOSE)
def _clear(params: types.DidCloseTextDocumentParams) -> None:
    _server.text_document_publish_diagnostics(
        types.PublishDiagnosticsParams(params.text_document.uri, [])
    )


def _publish(uri: str) -> None:
    buffer = _Buffer(uri)
    try:
        found = analyse(Spec(buffer.source, buffer.path), _load_once).diagnostics
    except InputError as error:
        found = error.diagnostics
    shown = [buffer.shown(diagnostic) for diagnostic in found]
    _server.text_document_publish_diagnostics(
        types.PublishDiagnosticsParams(uri, shown, buffer.document.version)
    )


@_server.feature(
    types.TEXT_DOCUMENT_COMPLETION, types.CompletionOptions(trigger_characters=list('"({.'))
)
def _complete(params: types.CompletionParams) -> list[types.CompletionItem]:
    buffer, known = _Buffer(params.text_document.uri), topics()
    before = buffer.source.text[: buffer.offset(params.position)]
    context = context_at(before)
    if not context.key and (dotted := re.search(r"([a-z_][\w.]*\.)\w*$", before)):
        context = context._replace(block=context.block + dotted[1])
    return [
        types.CompletionItem(
            label, documentation=_markdown(known[topic]) if topic in known else None
        )
        for label, topic in dict(completions(context, buffer.path.parent)).items()
    ]


@_server.feature(types.TEXT_DOCUMENT_HOVER)
def _hover(params: types.HoverParams) -> types.Hover | None:
    buffer, known = _Buffer(params.text_document.uri), topics()
    text, offset = buffer.source.text, buffer.offset(params.position)
    for word in re.finditer(r"[A-Za-z_][\w.]*", text):
        if word.start() <= offset <= word.end():
            context = context_at(text[: word.start()])
            names = [name for name in topic_of(word[0], context) if name in known]
            if names and not context.in_comment:
                return types.Hover(
                    _markdown(known[names[0]]), buffer.range(Span(buffer.source, *word.span()))
                )
    return None


@_server.feature(types.TEXT_DOCUMENT_DEFINITION)
def _go_to_used_file(params: types.DefinitionParams) -> types.Location | None:
    buffer = _Buffer(params.text_document.uri)
    offset, top = buffer.offset(params.position), types.Position(0, 0)
    for node in buffer.references():
        if isinstance(node, nodes.Use) and node.span.start <= offset <= node.span.end:
            path = used_path(node.path.value, buffer.path.parent)
            return types.Location(path.as_uri(), types.Range(top, top)) if path.is_file() else None
    return None


@_server.feature(types.TEXT_DOCUMENT_FORMATTING)
def _format(params: types.DocumentFormattingParams) -> list[types.TextEdit]:
    buffer = _Buffer(params.text_document.uri)
    source = buffer.source
    try:
        text = format_source(source)
    except InputError:
        return []
    return (
        [types.TextEdit(buffer.range(Span(source, 0, len(source.text))), text)]
        if text != source.text
        else []
    )


def _markdown(text: str) -> types.MarkupContent:
    return types.MarkupContent(types.MarkupKind.Markdown, text)
