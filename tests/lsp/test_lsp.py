import asyncio
import json
import re
from pathlib import Path

import pytest
from helpers import DNRC, ROOT
from lsprotocol import types
from pygls.lsp.client import LanguageClient

from dnrlang.schema.types import Dimension

TEXT = 'use "std/paper"\nname="😀", budget { shotz = 5 }\n'
TEXT += 'network = case("ieee33")\nqite { step = 4 }\n'


async def converse():
    client, published = LanguageClient("test", "1"), asyncio.Queue()
    client.feature(types.TEXT_DOCUMENT_PUBLISH_DIAGNOSTICS)(lambda sent: published.put_nowait(sent))
    await client.start_io(*DNRC, "lsp")
    await client.initialize_async(types.InitializeParams(types.ClientCapabilities()))
    client.initialized(types.InitializedParams())
    uri = Path("unsaved.dnr").resolve().as_uri()
    document = types.TextDocumentIdentifier(uri)

    async def typed(text):
        change = types.TextDocumentContentChangeWholeDocument(text)
        version = types.VersionedTextDocumentIdentifier(version=2, uri=uri)
        client.text_document_did_change(types.DidChangeTextDocumentParams(version, [change]))
        return (await published.get()).diagnostics

    async def offered(text):
        await typed(text)
        end = types.Position(text.count("\n"), len(text.rpartition("\n")[2]))
        items = await client.text_document_completion_async(types.CompletionParams(document, end))
        return {item.label for item in items}

    try:
        item = types.TextDocumentItem(uri, "dnr", 1, TEXT)
        client.text_document_did_open(types.DidOpenTextDocumentParams(item))
        (found,) = (await published.get()).diagnostics
        assert (found.code, found.range.start) == ("DNR201", types.Position(1, 20))
        assert "did you mean `shots`" in found.message

        hover = await client.text_document_hover_async(
            types.HoverParams(document, types.Position(3, 8))
        )
        assert "Δτ" in hover.contents.value
        place = types.DefinitionParams(document, types.Position(0, 8))
        assert (await client.text_document_definition_async(place)).uri.endswith("stdlib/paper.dnr")
        layout = types.DocumentFormattingParams(document, types.FormattingOptions(2, True))
        (edit,) = await client.text_document_formatting_async(layout)
        assert 'name = "😀"\nbudget' in edit.new_text

        assert not await typed(TEXT.replace("shotz", "batch"))
        assert [d.code for d in await typed(TEXT.replace("shotz", "batch") + "fixed = [33]")] == [
            "DNR312"
        ]
        assert await offered("surrogate {\n  ") == {"emphasis", "ridge", "order", "scale"}
        assert await offered("backend = ") > {"local", "aer", "ionq", "external", "plugin"}
        assert await offered("backend = local(bond = 3, method = ") == {"auto", "exact", "mps"}
        assert "ieee69" in await offered('network = case("')
        assert "std/guided" in await offered('use "')
        assert {"network", "budget", "expect"} < await offered("seeds = 1\nnet")
        assert "step" in await offered("sweep { qite.")
        assert {"noise", "max_cost"} < await offered("backend.")
        assert await offered("arms { a { surrogate { ") == {"emphasis", "ridge", "order", "scale"}
        assert "ideal" in await offered("arms.a.qite.ansatz = ")
        assert "logspace" in await offered("arms { a { sweep { qite.ridge = ")
        assert {"use", "qite"} < await offered("arms { a { ") - {"seeds"}
        assert "seeds" not in await offered("sweep { ")
    finally:
        await client.shutdown_async(None)
        client.exit(None)
        await client.stop()


@pytest.mark.slow
def test_a_real_client_gets_every_feature():
    asyncio.run(asyncio.wait_for(converse(), 60))


@pytest.mark.slow
def test_the_textmate_grammar_knows_every_unit():
    grammar = json.loads((ROOT / "editors/vscode/dnr.tmLanguage.json").read_text())
    number = next(rule["match"] for rule in grammar["patterns"] if "numeric" in json.dumps(rule))
    for unit in {unit for dimension in Dimension for unit in dimension.factors} - {""}:
        assert re.fullmatch(number, f"0.5 {unit}")[2] == unit
