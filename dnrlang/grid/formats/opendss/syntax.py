"""OpenDSS's way of splitting a line, and the names that it knows."""

import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import lru_cache
from typing import Any, NamedTuple

from dnrlang.grid.engine import EngineError, reset

_CLOSING = {'"': '"', "'": "'", "(": ")", "[": "]", "{": "}"}
_TOKEN = re.compile(
    r"""\s*("[^"]*"?|'[^']*'?|\([^)]*\)?|\[[^\]]*\]?|\{[^}]*\}?|(?:[^\s,=!/]|/(?!/))*)\s*([,=]?)"""
)
_VARIABLE = re.compile(r"@[^.^\s]+")


class Parameter(NamedTuple):
    name: str  # empty if it is given by position
    written: str  # with its quotes, which make the engine do arithmetic

    @property
    def value(self) -> str:
        return _unquoted(self.written)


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


def parameters(line: str, variables: Mapping[str, str]) -> list[Parameter]:
    """Split a line. As in the engine, a comment or an empty value ends it."""
    if line.lstrip().startswith("~"):
        line = line.replace("~", "~ ", 1)
    found, name, position = [], "", 0
    while (match := _TOKEN.match(line, position)) and (token := match[1]):
        position = match.end()
        if match[2] == "=" and not name:
            name = _unquoted(token)
            continue
        if variable := _VARIABLE.match(token):
            token = variables.get(variable[0].lower(), variable[0]) + token[variable.end() :]
        if closing := _CLOSING.get(token[0]):
            # Exactly one closing mark, at the end: nothing can break out of the quotes.
            token = token[0] + token[1:].partition(closing)[0] + closing
        found.append(Parameter(name, token))
        name = ""
    return found


def _unquoted(token: str) -> str:
    return token[1:].removesuffix(_CLOSING[token[0]]) if token[0] in _CLOSING else token
