"""The files of one model: where they are found, and how much of them is read."""

import os
from collections.abc import Iterator
from pathlib import Path

from dnrlang.diagnostics import Code, Source, Span, fault
from dnrlang.diagnostics.files import locate, read_bytes, read_untidy_source
from dnrlang.readers.builder import MAX_NETWORK_BYTES
from dnrlang.readers.opendss.script.syntax import parameters
from dnrlang.readers.opendss.script.transcript import Transcript

_MAX_NESTING = 32
_MAX_FILES = 10_000


class ModelFiles:
    def __init__(self, transcript: Transcript) -> None:
        self.folder = Path()  # the engine's working folder
        self.chain: list[Path] = []  # the scripts that are being read
        self.unwritten: dict[Path, Source] = {}  # scripts that the model would have written
        self.read: list[Path] = []
        self._transcript = transcript
        self._files_left = _MAX_FILES
        # Shapes have an allowance of their own, so that they never crowd out the circuit.
        self._bytes_left = {"scripts": MAX_NETWORK_BYTES, "data files": MAX_NETWORK_BYTES}

    def find(self, written: str, *endings: str) -> Path | None:
        for folder in self.folder, self.chain[-1].parent:
            for ending in ("", *endings):
                path = locate(folder, written + ending)
                if path in self.unwritten or os.path.isfile(path):
                    return path
        return None

    def change_folder(self, written: str) -> None:
        self.folder = locate(self.folder, written)

    def script(self, verb: str, written: str, span: Span) -> Path:
        path, verb = self.find(written, ".dss"), f"`{verb.capitalize()}`"
        if path is None:
            help = f"a path is relative to the file that names it: {self.folder}"
            raise fault(Code.BAD_REDIRECT, span, f"{verb} cannot find `{written}`", help)
        if path in self.chain:
            circle = " -> ".join(
                link.name for link in [*self.chain[self.chain.index(path) :], path]
            )
            raise fault(Code.BAD_REDIRECT, span, f"circular {verb}: {circle}")
        if len(self.chain) >= _MAX_NESTING:
            raise fault(Code.BAD_REDIRECT, span, f"files are nested more than {_MAX_NESTING} deep")
        return path

    def text(self, path: Path, named_at: Span, allowance: str = "scripts") -> Source:
        self._files_left -= allowance == "scripts"
        if self._files_left < 0:
            message = f"the model reads more than {_MAX_FILES:,} files"
            raise fault(Code.FILE_TOO_LARGE, named_at, message)
        self.charge(0, named_at, allowance)
        source = self.unwritten.get(path)
        if source is None:
            source, stray = read_untidy_source(path, max_bytes=MAX_NETWORK_BYTES, named_at=named_at)
            self.read.append(path)
            if stray:
                self._transcript.odd("stray bytes", f"{path.name}:{stray.line}", stray)
        self.charge(len(source.text), named_at, allowance)
        return source

    def binary(self, path: Path, named_at: Span) -> bytes:
        self.charge(0, named_at, "data files")
        data = read_bytes(path, max_bytes=MAX_NETWORK_BYTES, named_at=named_at)
        self.read.append(path)
        self.charge(len(data), named_at, "data files")
        return data

    def charge(self, size: int, span: Span, allowance: str = "scripts") -> None:
        self._bytes_left[allowance] -= size
        if self._bytes_left[allowance] < 0:
            message = f"the model's {allowance} have more than {MAX_NETWORK_BYTES:,} bytes in all"
            raise fault(Code.FILE_TOO_LARGE, span, message)

    def coordinates(self, path: Path, span: Span) -> Iterator[tuple[str, float, float]]:
        for line in self.text(path, span).lines:
            try:
                bus, first, second = (parameter.value for parameter in parameters(line)[:3])
                x, y = float(first), float(second)
            except ValueError:
                continue
            if abs(x) < 1e15 and abs(y) < 1e15:
                yield bus.lower(), x, y
