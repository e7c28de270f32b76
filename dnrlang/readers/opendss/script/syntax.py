"""OpenDSS's way of splitting a line, and the names that it knows."""

import re
from collections.abc import Collection, Sequence
from contextlib import suppress
from functools import lru_cache
from typing import Any, NamedTuple

from dnrlang.diagnostics import Code, Span, did_you_mean, fault
from dnrlang.powerflow.engine import EngineError, quoted, reset

_CLOSING = {'"': '"', "'": "'", "(": ")", "[": "]", "{": "}"}
_WORD = (
    r"""(?:[^\s,=!/"'(\[{]|/(?!/))[^\s,=!/]*(?:/(?!/)[^\s,=!/]*)*"""
    r"""|"[^"]*(?:"|$)|'[^']*(?:'|$)|\([^)]*(?:\)|$)|\[[^\]]*(?:\]|$)|\{[^}]*(?:\}|$)"""
)
_PARAMETER = re.compile(rf"\s*(?:({_WORD})\s*=\s*)?({_WORD}|)\s*[,=]?")
# Most lines are just words and `name=word`, which `split` takes apart in half the time.
_PLAIN = r"[A-Za-z0-9_.%+-]++(?:=[A-Za-z0-9_.%+-]++)?+"
_PLAIN_LINE = re.compile(rf"\s*+{_PLAIN}(?:(?: *+, *+| ++){_PLAIN})*+\s*+")
_VARIABLE = re.compile(r"@[^.^\s]+")
_INNER_VARIABLE = re.compile(r"""(?<![^\s,|=(\[{"'])@[^.^\s,|)\]}"']+""")
_ARITHMETIC = re.compile(
    r"\s(?:[-+*/^]|sqrt?|inv|ln|log10|exp|pi|a?(?:sin|cos|tan)2?|swap|roll(?:up|dn))\s*$", re.I
)
_MAX_VARIABLE_DEPTH = 16
_MAX_EXPANSION = 1_000_000


class Parameter(NamedTuple):
    name: str  # empty if it is given by position
    written: str  # with its quotes, which make the engine do arithmetic

    @property
    def value(self) -> str:
        return _unquoted(self.written)


@lru_cache(maxsize=4096)
def _plain_parameter(word: str) -> Parameter:
    """Most words, such as `units=km`, come again and again."""
    name, _, written = word.rpartition("=")
    return Parameter(name, written)


class Vocabulary(NamedTuple):
    """In lower case and in the engine's order, which settles what an abbreviation means."""

    commands: tuple[str, ...]
    options: tuple[str, ...]
    properties: dict[str, tuple[str, ...]]


def vocabulary_of(engine: Any) -> Vocabulary:
    """Ask an empty engine for its names, and leave it empty."""
    executive = engine.Executive
    engine.Text.Command("new circuit.blank")
    properties = {}
    for kind in engine.Basic.Classes():
        with suppress(EngineError):  # a control with nothing to control is still made
            engine.Text.Command(f"new {kind}.blank")
        engine.Circuit.SetActiveClass(kind)
        engine.ActiveClass.First()
        properties[kind.lower()] = tuple(map(str.lower, engine.Element.AllPropertyNames()))
    reset(engine)
    return Vocabulary(
        tuple(executive.Command(n + 1).lower() for n in range(executive.NumCommands())),
        tuple(executive.Option(n + 1).lower() for n in range(executive.NumOptions())),
        properties,
    )


@lru_cache(maxsize=4096)
def complete(abbreviation: str, names: Sequence[str]) -> str | None:
    wanted = abbreviation.lower()
    if wanted in names:
        return wanted
    return next((name for name in names if wanted and name.startswith(wanted)), None)


def full_names(
    given: Sequence[Parameter], known: Sequence[str], what: str, span: Span
) -> list[str]:
    """Give each parameter its full name. One without a name follows the one before it."""
    names, position = [], -1
    for parameter in given:
        name = complete(parameter.name, known) if parameter.name else None
        if parameter.name and name is None:
            message = f"unknown {what} `{parameter.name}`"
            help = did_you_mean(parameter.name, known)
            raise fault(Code.REJECTED_BY_OPENDSS, span, message, help)
        position = known.index(name) if name else position + 1
        if position >= len(known):
            message = f"`{parameter.value}` follows the last {what}"
            raise fault(Code.REJECTED_BY_OPENDSS, span, message)
        names.append(known[position])
    return names


def parameters(line: str) -> list[Parameter]:
    """Split a line. As in the engine, a comment or an empty value ends it."""
    if _PLAIN_LINE.fullmatch(line):
        return list(map(_plain_parameter, line.replace(",", " ").split()))
    if line.lstrip().startswith("~"):
        line = line.replace("~", "~ ", 1)
    found = []
    for name, token in _PARAMETER.findall(line):
        if not token:
            break
        if token[0] in _CLOSING:
            token = _sealed(token)
        found.append(Parameter(name and _unquoted(name), token))
    return found


class Variables:
    """The values of `var`, put in before any check, so that the engine never sees a variable."""

    def __init__(self, classes: Collection[str]) -> None:
        self._classes = classes
        self._values: dict[str, str] = {}

    def define(self, given: Sequence[Parameter]) -> None:
        """One variable within arithmetic takes the value that another has when it is used."""
        for name, written in given:
            if name.startswith("@"):
                self._values[name.lower()] = self._whole(written)

    def expand(self, parameter: Parameter, span: Span) -> Parameter:
        token = self._whole(parameter.written)
        kind, _, name = _unquoted(token).partition(".")
        if name.startswith("@") and kind.lower() in self._classes:  # as in `Line.@name`
            token = quoted(f"{kind}.{_unquoted(self._whole(name))}")
        for _ in range(_MAX_VARIABLE_DEPTH):
            if token[0] not in _CLOSING or (inner := self._within(token, span)) == token:
                return Parameter(parameter.name, token)
            token = inner
        raise fault(Code.MALFORMED_NETWORK, span, "a variable is defined by itself")

    def _whole(self, token: str) -> str:
        if variable := _VARIABLE.match(token):
            token = self._values.get(variable[0].lower(), variable[0]) + token[variable.end() :]
        return _sealed(token) if token[0] in _CLOSING else token

    def _within(self, token: str, span: Span) -> str:
        text, room = _unquoted(token), _MAX_EXPANSION
        is_array = not _ARITHMETIC.search(text) and len(text.replace(",", " ").split()) > 1

        def value(variable: re.Match[str]) -> str:
            nonlocal room
            found = _unquoted(self._values.get(variable[0].lower(), variable[0]))
            if (room := room - len(found)) < 0:
                message = f"variables make this value longer than {_MAX_EXPANSION:,} characters"
                raise fault(Code.FILE_TOO_LARGE, span, message)
            if is_array and _ARITHMETIC.search(found):
                return f"{{{found}}}" if token[0] == "(" else f"({found})"
            return found

        return _sealed(token[0] + _INNER_VARIABLE.sub(value, text))


def _sealed(token: str) -> str:
    """Give it exactly one closing mark, at the end: nothing can break out of the quotes."""
    closing = _CLOSING[token[0]]
    return token[0] + token[1:].partition(closing)[0] + closing


def _unquoted(token: str) -> str:
    return token[1:].removesuffix(_CLOSING[token[0]]) if token[0] in _CLOSING else token
