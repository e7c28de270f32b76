"""What a statement that is not evaluated could change.

A function gets copies of its arguments, so a call changes only what it is assigned to. The
exceptions are scripts, which are called by their bare name, and the functions listed here.
"""

from collections.abc import Collection, Iterator
from typing import NamedTuple

from dnrlang.readers.matpower.tokens import ENDS, Token, tokens

_CHANGE_ANYTHING = {
    *("eval", "evalc", "evalin", "assignin", "feval", "builtin", "str2func", "run", "source"),
    *("load", "uiimport", "keyboard", "input", "global", "return", "exit", "quit"),
}
_CLEARING = ("clear", "clearvars")
_COMMANDS = {
    *("figure", "hold", "grid", "box", "axis", "legend", "colorbar", "shading", "close", "clf"),
    *("cla", "drawnow", "tic", "toc", "pause", "beep", "more", "echo", "diary", "save", "print"),
    *("who", "whos", "clc", "format", "warning", "disp", "addpath", "break", "continue"),
}
_OPENERS = {"if", "for", "parfor", "while", "switch", "try"}
_CLOSERS = {"end", "endif", "endfor", "endwhile", "endswitch", "end_try_catch", "endfunction"}
_DIVIDERS = {"else", "elseif", "case", "otherwise", "catch"}


class Reach(NamedTuple):
    names: set[str]  # the variables and fields that it may set
    end: int  # its offset


def reach_of(text: str, start: int, variables: Collection[str]) -> Reach | None:
    """Look at one statement, or a whole `if` or loop. None means that it could change anything."""
    names: set[str] = set()
    depth = 0
    statements = _statements(text, start)
    for statement, end in statements:
        first = statement[0].text
        if first == "function":
            return None if depth or _is_nested(text) else Reach(set(), len(text))
        depth += (first in _OPENERS) - (first in _CLOSERS)
        changed = _changed(statement, {*variables, *names} if depth else variables)
        if changed is None:
            return None
        names |= changed
        if depth <= 0:
            return Reach(names, end)
    return None


def _statements(text: str, start: int) -> Iterator[tuple[list[Token], int]]:
    statement: list[Token] = []
    depth = 0
    for token in tokens(text, start):
        is_keyword = token.text in _OPENERS or token.text in _CLOSERS or token.text in _DIVIDERS
        if statement and depth <= 0 and (token.text in ENDS or is_keyword):
            yield statement, token.start
            statement = []
        if token.kind == "end":
            return
        if depth > 0 or token.text not in ENDS:
            statement.append(token)
        depth += (token.text in ("(", "[", "{")) - (token.text in (")", "]", "}"))


def _changed(statement: list[Token], variables: Collection[str]) -> set[str] | None:
    texts = [token.text for token in statement]
    outer = list(_outside_parentheses(statement))
    first = texts[0]
    # `x = load(...)` sets only x, and these are also common names for variables.
    is_assignment = any(token.text == "=" for token in outer)
    harmless = {"load", "input", "source", "run"} if is_assignment else set()
    if (_CHANGE_ANYTHING - harmless).intersection(texts):
        return None
    if first in _OPENERS or first in _CLOSERS or first in _DIVIDERS:
        # A condition may run straight into a statement, so any name before `=` may be set.
        last = max((k for k, text in enumerate(texts) if text == "="), default=0)
        if first in ("else", "try", "otherwise") and len(statement) > 1:
            return _changed(statement[1:], variables)
        return {token.text for token in statement[1:last] if token.kind == "name"}
    if is_assignment:
        last = max(k for k, token in enumerate(outer) if token.text == "=")
        return {token.text for token in outer[:last] if token.kind == "name"} or None
    if first in _CLEARING:
        cleared = {token.text for token in statement[1:]}
        is_plain = all(token.kind == "name" for token in statement) and "all" not in cleared
        return cleared if cleared and is_plain else set(variables)
    if statement[0].kind != "name" or texts[-1] in ("+", "-"):  # Octave's `x++`
        return None
    is_variable = any(name.partition(".")[0] == first.partition(".")[0] for name in variables)
    has_arguments = len(texts) > 3 and texts[1] == "("
    return {"ans"} if first in _COMMANDS or is_variable or has_arguments else None


def _outside_parentheses(statement: list[Token]) -> Iterator[Token]:
    depth = 0
    for token in statement:
        depth += (token.text in ("(", "{")) - (token.text in (")", "}"))
        if not depth:
            yield token


def _is_nested(text: str) -> bool:
    """A function within another shares its variables; one that follows it does not."""
    depth, is_nested = 0, False
    for statement, _ in _statements(text, 0):
        first = statement[0].text
        is_nested |= first == "function" and depth > 0
        depth += (first in _OPENERS or first == "function") - (first in _CLOSERS)
    return is_nested and depth == 0  # else no function has an `end`, and none can be nested
