"""`meta.json`, which may give the voltage and the sources of the tables beside it."""

import math
import os
import re
from pathlib import Path
from typing import Any

from dnrlang.diagnostics import Code, Diagnostic, Source, Span, fault, listing
from dnrlang.diagnostics.files import locate, read_source
from dnrlang.readers.json_text import parse_json
from dnrlang.readers.tables.meanings import looks_electrical
from dnrlang.tabular.figures import clean_name, tidy
from dnrlang.tabular.headings import words

_EXAMPLE = 'for example {"base_kv": 12.66, "sources": ["1"]}'
_DESCRIPTIVE = ("name", "publication", "read_from", "notes", "checks", "caveat")
_VOLTAGE = re.compile(r"[vu]|kv|vm|voltage|vbase|vslack|vsource|sources?|ties?")


class Meta:
    """A key is checked only when it is asked for, since the spec may stand in for it."""

    def __init__(self, folder: Path, named_at: Span, max_bytes: int) -> None:
        path = locate(folder, "meta.json")
        self.source = Source("meta.json", "{}")
        if os.path.exists(path):
            self.source = read_source(path, max_bytes=max_bytes, named_at=named_at)
        document = parse_json(self.source)
        if not isinstance(document, dict):
            raise fault(Code.MALFORMED_NETWORK, self.source.top, "this must be an object", _EXAMPLE)
        self.values: dict[str, Any] = {
            key.strip().lower(): value for key, value in document.items()
        }
        self._used = {"base_kv", "sources", *_DESCRIPTIVE}

    def span(self, key: str) -> Span:
        return self.source.at_text(f'"{key}"')

    def base_kv(self) -> float | None:
        return self._figure("base_kv", "the line-to-line voltage in kV", 0.01, 2000)

    def base_kva(self) -> float | None:
        base_mva = self._figure("base_mva", "the base power in MVA", 0.001, 1_000_000)
        return base_mva and 1e3 * base_mva

    def held_pu(self) -> float | None:
        return self._figure("sources_held_pu", "the sources' voltage in per unit", 0.5, 2)

    def sources(self) -> list[str]:
        if "sources" not in self.values:
            return []
        sources = self.values["sources"]
        if isinstance(sources, str | int | float):
            sources = [sources]
        if not isinstance(sources, list) or not sources:
            message = "`sources` must list the buses that feed the network"
            raise fault(Code.MALFORMED_NETWORK, self.span("sources"), message, _EXAMPLE)
        return [clean_name(tidy(str(name))) for name in sources]

    def unused(self, source_pu: float) -> list[Diagnostic]:
        keys = [key for key in self.values if key not in self._used]
        if not keys:
            return []
        if electrical := [key for key in keys if self._could_matter(key, source_pu)]:
            code, first = Code.ELECTRICAL_DATA_UNUSED, electrical[0]
            help = "say it in the spec: `file(..., source_voltage = 1.05 pu)`, `open` or `limits`"
        else:
            code, first, help = Code.TABLE_UNDERSTOOD, keys[0], ""
        message = f"not used: {listing(f'`{key}`' for key in dict.fromkeys([*electrical, *keys]))}"
        return [Diagnostic(code, self.span(first), message, help)]

    def _could_matter(self, key: str, source_pu: float) -> bool:
        value = self.values[key]
        is_prose = isinstance(value, str) and not re.match(r"\s*[-+.]?[0-9]", value)
        if (
            key == "base_mva"
            or is_prose
            or not value
            or value in (source_pu, self.values.get("base_kv"))
        ):
            return False
        return looks_electrical(key) or any(map(_VOLTAGE.fullmatch, words(key)))

    def _figure(self, key: str, meaning: str, low: float, high: float) -> float | None:
        self._used.add(key)
        if key not in self.values:
            return None
        try:
            value = float(str(self.values[key]).replace(",", "."))
        except ValueError:
            value = math.nan
        if not low <= value <= high:
            message = f"`{key}` must be {meaning}, from {low} to {high}"
            raise fault(Code.IMPOSSIBLE_VALUE, self.span(key), message, _EXAMPLE)
        return value
