"""The one place that finds a user's file and turns it into text, or replaces it."""

import codecs
import os
import re
from contextlib import suppress
from pathlib import Path

from dnrlang.diagnostics.codes import Code
from dnrlang.diagnostics.messages import fault
from dnrlang.diagnostics.source import Source, Span

# UTF-32 first: its little-endian mark starts with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CONTROL_CHARACTER = re.compile(r"[\x00-\x08\x0e-\x19]")
_STRAY_CHARACTER = re.compile(r"[\x00-\x08\x0e-\x1b\x7f\ufeff]")


def read_source(path: Path, *, max_bytes: int, named_at: Span | None = None) -> Source:
    """Read a text file however it was saved, with `\\n` for its line ends.

    Faults are reported at `named_at`, the place that asked for the file, if there is one.
    """
    name = display_name(path)
    where = named_at or Source(name).top
    data = read_bytes(path, max_bytes=max_bytes, named_at=where)
    text = _decode(data)
    if text is None or _CONTROL_CHARACTER.search(text):
        raise fault(Code.NOT_TEXT, where, f"{name} is not a text file", "save it as UTF-8 text")
    return Source(name, normalise(text))


def read_untidy_source(path: Path, *, max_bytes: int, named_at: Span) -> tuple[Source, Span | None]:
    """Like `read_source`, but drop stray control bytes, and return the line of the first."""
    name = display_name(path)
    data = read_bytes(path, max_bytes=max_bytes, named_at=named_at)
    text = normalise(_decode(data) or "\x01" * len(data))
    clean, count = _STRAY_CHARACTER.subn("", text)
    # Programs pad files with zeros, but other control bytes in such numbers are no accident.
    if count - text.count("\0") > len(text) / 20 + 4:
        raise fault(Code.NOT_TEXT, named_at, f"{name} is not a text file", "save it as UTF-8 text")
    source, first = Source(name, clean), _STRAY_CHARACTER.search(text)
    return source, source.at_line(text.count("\n", 0, first.start()) + 1) if first else None


def read_bytes(path: Path, *, max_bytes: int, named_at: Span) -> bytes:
    name = display_name(path)
    try:
        if not path.is_file():
            cause = "it is not a file" if path.exists() else "there is no such file"
            raise fault(Code.UNREADABLE_FILE, named_at, f"cannot read {name}: {cause}")
        if (size := path.stat().st_size) > max_bytes:
            message = f"{name} has {size:,} bytes; the limit is {max_bytes:,}"
            raise fault(Code.FILE_TOO_LARGE, named_at, message)
        with path.open("rb") as file:
            return file.read(max_bytes)
    except OSError as error:
        message = f"cannot read {name}: {error.strerror}"
        raise fault(Code.UNREADABLE_FILE, named_at, message) from None


def write_whole(path: Path, data: bytes) -> None:
    """Write so that the file is either as it was or complete, whatever happens."""
    if path.exists() and not path.is_file():  # a pipe or a device cannot be replaced
        path.write_bytes(data)
        return
    target = absolute(path)
    draft = target.with_name(f".{os.urandom(8).hex()}.part")
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        with draft.open("wb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        if target.exists():
            draft.chmod(target.stat().st_mode)
        draft.replace(target)
    except OSError as error:
        raise OSError(
            error.errno, f"{error.strerror}, so it is left as it was", str(path)
        ) from None
    finally:
        with suppress(OSError):
            draft.unlink()


def normalise(text: str) -> str:
    return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")


def locate(folder: Path, written: str) -> Path:
    """Find a path that may have been written on Windows: backslashes, any letter case."""
    path = folder
    try:
        if (folder / written).exists():
            return absolute(folder / written)
        for part in Path(written.replace("\\", "/")).parts:
            if path.is_dir() and not (path / part).exists():
                alike = (entry.name for entry in sorted(path.iterdir()))
                part = next((name for name in alike if name.lower() == part.lower()), part)
            path /= part
    except OSError:
        return absolute(folder / written)
    return absolute(path)


def absolute(path: Path) -> Path:
    return Path(os.path.realpath(str(path).replace("\0", "")))


def display_name(path: Path) -> str:
    """Return the path as the user would type it: relative, if it lies below this folder."""
    here = Path.cwd()
    return str(path.relative_to(here) if path.is_relative_to(here) else path)


def _decode(data: bytes) -> str | None:
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    if encoding is None and (head := data[:400].rstrip(b"\0")):
        # Text in UTF-16 has its zeros in every other place; padding has them in all.
        surplus = head[0::2].count(0) - head[1::2].count(0)
        if abs(surplus) > len(head) // 4:
            encoding = "utf-16-be" if surplus > 0 else "utf-16-le"
    try:
        return data.decode(encoding or "utf-8")
    except UnicodeDecodeError:
        if encoding:
            return None
    data = data.removeprefix(codecs.BOM_UTF8)
    try:
        return data.decode("cp1252")
    except UnicodeDecodeError:
        return data.decode("latin-1")
