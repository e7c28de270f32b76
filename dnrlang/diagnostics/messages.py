"""Diagnostics as data, and the errors that dnrlang raises on purpose."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

from dnrlang.diagnostics.codes import Code, Severity
from dnrlang.diagnostics.source import Span

INTERNAL_ERROR_STATUS = 70

_EXCERPT_WIDTH = 100
_MESSAGE_WIDTH = 600


class Diagnostic(NamedTuple):
    """One finding. `str()` gives it as a compiler prints it, `to_json()` as `lint --json` does."""

    code: Code
    span: Span
    message: str
    help: str = ""

    @property
    def severity(self) -> Severity:
        return self.code.severity

    def to_json(self) -> dict[str, str | int]:
        return {
            "code": self.code.id,
            "severity": self.severity,
            "file": self.span.source.name,
            "line": self.span.line,
            "column": self.span.column,
            "message": _clipped(self.message),
            "help": _clipped(self.help),
        }

    def to_github(self) -> str:
        """Return the workflow command with which GitHub Actions marks the line."""
        fields = {key: str(value).replace("%", "%25") for key, value in self.to_json().items()}
        file = printable(fields["file"]).replace(":", "%3A").replace(",", "%2C")
        place = f"file={file},line={fields['line']},col={fields['column']},title={self.code.id}"
        help = f"%0Ahelp: {fields['help']}" if self.help else ""
        return f"::{self.severity.replace('note', 'notice')} {place}::{fields['message']}{help}"

    def __str__(self) -> str:
        span = self.span
        margin = " " * len(str(span.line))
        lines = [f"{self.severity}[{self.code.id}]: {_clipped(self.message)}"]
        lines.append(f"{margin}--> {_clipped(str(span))}")
        if span.end > span.start or span.start:
            skipped = max(0, span.column - _EXCERPT_WIDTH + 20)
            excerpt = span.source.lines[span.line - 1][skipped : skipped + _EXCERPT_WIDTH]
            indent = span.column - 1 - skipped
            marks = "^" * max(1, min(span.end - span.start, len(excerpt) - indent))
            lines.append(f"{margin} |")
            lines.append(f"{span.line} | {printable(excerpt)}".rstrip())
            lines.append(f"{margin} | {' ' * indent}{marks}")
        if self.help:
            lines.append(f"{margin} = help: {_clipped(self.help)}")
        return "\n".join(lines)


class DnrError(Exception):
    """A failure whose message is meant for the user."""

    exit_status = 2


class InputError(DnrError):
    """A spec or a network is at fault. `diagnostics` holds all that was found."""

    def __init__(self, diagnostics: Iterable[Diagnostic]) -> None:
        self.diagnostics = in_order(diagnostics)
        super().__init__(self.diagnostics)

    def __str__(self) -> str:
        return "\n\n".join(map(str, self.diagnostics))


class ServiceError(DnrError):
    """An outside service failed. The run can be resumed."""

    exit_status = 3


class WaitingError(DnrError):
    """The run goes on once the user has done what the message says."""

    exit_status = 4


def fault(code: Code, span: Span, message: str, help: str = "") -> InputError:
    return InputError([Diagnostic(code, span, message, help)])


def raise_on_errors(diagnostics: Sequence[Diagnostic]) -> None:
    if any(diagnostic.severity == "error" for diagnostic in diagnostics):
        raise InputError(diagnostics)


def in_order(diagnostics: Iterable[Diagnostic]) -> tuple[Diagnostic, ...]:
    """Sort by place, dropping the repeats that the points of a sweep give."""
    unique = {(d.span.source.name, d.span.start, d.code.id, d.message): d for d in diagnostics}
    return tuple(unique[key] for key in sorted(unique))


def did_you_mean(word: str, choices: Iterable[str]) -> str:
    """Return a suggestion for a misspelt word, or nothing."""
    from difflib import get_close_matches

    by_lower_case = {choice.lower(): choice for choice in choices}
    close = get_close_matches(word[:100].lower(), by_lower_case, n=1)
    return f"did you mean `{by_lower_case[close[0]]}`?" if close else ""


def listing(names: Iterable[object], most: int = 12) -> str:
    words = [str(name) for name in names]
    rest = f" and {len(words) - most} more" if len(words) > most else ""
    return ", ".join(words[:most]) + rest


def printable(text: str) -> str:
    """Blank out what would move a terminal's cursor or break a line."""
    return "".join(character if character.isprintable() else " " for character in text)


def _clipped(text: str) -> str:
    return printable(text[:_MESSAGE_WIDTH]) + ("..." if len(text) > _MESSAGE_WIDTH else "")
