"""Values that a script reads from other files, as text to write in their place."""

import math
import re
from pathlib import Path

import numpy as np

from dnrlang.diagnostics import Code, Span, fault
from dnrlang.powerflow.engine import quoted
from dnrlang.readers.opendss.script.files import ModelFiles
from dnrlang.readers.opendss.script.syntax import Parameter, parameters

_BINARY = {"sngfile": ("<f4", "{:.9g}"), "dblfile": ("<f8", "{!r}")}
_NOT_A_LONE_WORD = re.compile(r"""[ \t,=!/"'(\[{]""")


def names_a_file(value: str) -> bool:
    """Tell whether an array is such as `(file=a.csv column=2)`."""
    return "=" in value and bool(_form(parameters(value)))


def file_name(value: str) -> str:
    return parameters(value)[0].value


def array(files: ModelFiles, value: str, span: Span, count: int | None = None) -> list[str]:
    """Return the words of an array that `names_a_file`."""
    given = parameters(value)
    form, path = _form(given), _found(files, given[0].value, span)
    if form in _BINARY:
        return _binary(files, path, form, span, 1, count)[0]
    column, has_header = 1, False
    for option in given[1:]:
        if "column".startswith(option.name.lower()) and option.value.isdecimal():
            column = max(int(option.value[:9]), 1)
        elif "header".startswith(option.name.lower()):
            has_header = option.value.lower().startswith(("y", "t"))
    rows = _rows(files, path, span, None if count is None else count + has_header)[has_header:]
    return [row[column - 1] if len(row) >= column else "" for row in rows]


def table(
    files: ModelFiles, form: str, written: str, span: Span, width: int, count: int | None
) -> list[list[str]]:
    """Return the first columns of a `csvfile`, `sngfile` or `dblfile`."""
    path = _found(files, written, span)
    if form in _BINARY:
        return _binary(files, path, form, span, width, count)
    rows = _rows(files, path, span, count)
    return [[row[k] if len(row) > k else "" for row in rows] for k in range(width)]


def numbers(words: list[str], span: Span) -> str:
    """Write an array of numbers. As in the engine, an empty cell is 0."""
    words = [word or "0" for word in words]
    for row, word in enumerate(words, 1):
        try:
            is_number = math.isfinite(float(word))
        except ValueError:
            is_number = False
        if not is_number:
            message = f"value {row} of the file that this line reads is no number"
            raise fault(Code.IMPOSSIBLE_VALUE, span, message)
    if not words:
        raise fault(Code.MALFORMED_NETWORK, span, "the file that this line reads has no values")
    return f"[{' '.join(words)}]"


def names(words: list[str], span: Span) -> str:
    if any("]" in word or "=" in word for word in words):
        message = "a name in the file that this line reads has a `]` or a `=`"
        raise fault(Code.MALFORMED_NETWORK, span, message)
    return f"[{' '.join(quoted(word) for word in words if word)}]"


def _form(given: list[Parameter]) -> str:
    name = given[0].name.lower() if given else ""
    if name == "file":
        return name
    # The engine compares as many letters as the shorter word has.
    return next((form for form in _BINARY if name and form.startswith(name[: len(form)])), "")


def _found(files: ModelFiles, written: str, span: Span) -> Path:
    if path := files.find(written):
        return path
    help = f"a path is relative to the file that names it: {files.folder}"
    raise fault(Code.UNREADABLE_FILE, span, f"cannot find `{written}`", help)


def _rows(files: ModelFiles, path: Path, span: Span, count: int | None) -> list[list[str]]:
    text = files.text(path, span, "data files").text.rstrip()
    lines = text.split("\n")[:count] if text else []
    if not _NOT_A_LONE_WORD.search(text):
        return [[line] for line in lines]
    return [[parameter.value for parameter in parameters(line)] for line in lines]


def _binary(
    files: ModelFiles, path: Path, form: str, span: Span, width: int, count: int | None
) -> list[list[str]]:
    data, (kind, pattern) = files.binary(path, span), _BINARY[form]
    rows = len(data) // (width * np.dtype(kind).itemsize)
    values = np.frombuffer(data, kind, rows * width).reshape(rows, width)[:count]
    return [list(map(pattern.format, column)) for column in values.T.tolist()]
