"""Text to syntax tree. A faulty statement is reported and dropped, so that the rest is checked."""

import os
import re
import sys
from functools import cache
from pathlib import Path
from typing import Any

from lark import Lark, Token, Tree, UnexpectedToken

from dnrlang.diagnostics import Code, Diagnostic, Source, Span, fault
from dnrlang.syntax import nodes

MAX_SPEC_BYTES = 256_000
MAX_NESTING = 16
GRAMMAR = Path(__file__).with_name("grammar.lark")

_MAX_FAULTS = 20
# Each fault costs one more parse, so a long file is given fewer of them.
_MAX_TOKENS_REPARSED = 200_000
_OPENING = {"OPEN_BRACKET", "OPEN_PARENTHESIS"}
_CLOSING = {"CLOSE_BRACKET", "CLOSE_PARENTHESIS"}
_STATEMENT_START = re.compile(r"\s*(\}|use\b|[A-Za-z_][\w.]*\s*(=|\{))")
_EXPECTED = {
    "_EQUALS": "`=`",
    "OPEN_BRACE": "`{`",
    "NUMBER": "a value",
    "_COMMA": "`,`",
    "CLOSE_BRACKET": "`]`",
    "CLOSE_PARENTHESIS": "`)`",
}


@cache
def _lark() -> Lark:
    # Building the tables takes longer than linting. Lark checks its cache against the grammar,
    # but would keep it among the temporary files, where others can write.
    tables = GRAMMAR.parent / "__pycache__" / f"grammar.{sys.implementation.cache_tag}.tables"
    cached = str(tables) if tables.is_file() or os.access(tables.parent, os.W_OK) else False
    return Lark(GRAMMAR.read_text(encoding="utf-8"), parser="lalr", lexer="basic", cache=cached)


def parse(source: Source) -> tuple[nodes.Document, list[Diagnostic]]:
    """Return the statements that could be read, and a diagnostic for each of the others.

    Raises:
        InputError: The text is too long, or nested too deeply, to be read at all.
    """
    if len(source.text) > MAX_SPEC_BYTES:
        raise fault(Code.FILE_TOO_LARGE, source.top, f"a spec may have {MAX_SPEC_BYTES:,} bytes")
    everything = list(_lark().lex(source.text, dont_ignore=True))
    comments = tuple(_span(source, token) for token in everything if token.type == "COMMENT")
    tokens = [token for token in everything if token.type not in ("COMMENT", "SPACE")]
    faults: list[Diagnostic] = []
    for _ in range(min(_MAX_FAULTS, 1 + _MAX_TOKENS_REPARSED // (len(tokens) + 1))):
        attempt = _Attempt(source, tokens)
        if tree := attempt.parse():
            return nodes.Document(source, _build(source, tree), comments), faults
        diagnostic, tokens = attempt.recover()
        faults.append(diagnostic)
    return nodes.Document(source, (), comments), faults


class _Attempt:
    """One pass over the tokens, which remembers enough to drop the statement that stops it."""

    def __init__(self, source: Source, tokens: list[Token]) -> None:
        self.source = source
        self.tokens = tokens
        self.brackets: list[Token] = []
        self.braces: list[Token] = []
        self.statement_start = 0
        self.position = 0
        self.expected: set[str] = set()

    def parse(self) -> Tree[Token] | None:
        parser = _lark().parse_interactive()
        try:
            for self.position, token in enumerate(self.tokens):  # noqa: B020
                if token.type != "_NEWLINE" or not self.brackets:
                    parser.feed_token(token)
                    self._follow(token)
            self.position = len(self.tokens)
            tree: Tree[Token] = parser.feed_eof()
        except UnexpectedToken:
            self.expected = set(parser.choices())
            return None
        return tree

    def _follow(self, token: Token) -> None:
        if token.type in _OPENING:
            self.brackets.append(token)
        elif token.type in _CLOSING:
            self.brackets.pop()
        elif token.type == "OPEN_BRACE":
            self.braces.append(token)
        elif token.type == "CLOSE_BRACE":
            self.braces.pop()
        if len(self.brackets) + len(self.braces) > MAX_NESTING:
            message = f"brackets are nested more than {MAX_NESTING} deep"
            raise fault(Code.NESTED_TOO_DEEPLY, _span(self.source, token), message)
        if not self.brackets and token.type in ("_NEWLINE", "_COMMA", "OPEN_BRACE", "CLOSE_BRACE"):
            self.statement_start = self.position + 1

    def recover(self) -> tuple[Diagnostic, list[Token]]:
        """Describe the fault, and return the tokens with it cut out."""
        tokens, kept = self.tokens, self.tokens[: self.statement_start]
        if self.position == len(tokens):
            if self.brackets:
                return self._never_closed(self.brackets[-1]), kept
            if self.statement_start < len(tokens) and "$END" not in self.expected:
                end = _span(self.source, tokens[-1]).end
                return self._unexpected(Span(self.source, end, end), "the end of the file"), kept
            brace = self.braces[-1]
            return self._never_closed(brace), [*tokens, brace.update("CLOSE_BRACE", "}")]
        token = tokens[self.position]
        span = _span(self.source, token)
        if (
            self.brackets
            and self.brackets[-1].line != span.line
            and _STATEMENT_START.match(self.source.lines[span.line - 1])
        ):
            rest = [later for later in tokens if (later.line or 0) >= span.line]
            return self._never_closed(self.brackets[-1]), kept + rest
        found = "the end of the line" if token.type == "_NEWLINE" else f"`{token}`"
        if token.type == "STRAY" and not token.isprintable():
            found = f"the character U+{ord(token):04X}"
        return self._unexpected(span, found), kept + tokens[self._statement_end() :]

    def _statement_end(self) -> int:
        brackets, braces = len(self.brackets), 0
        for position in range(self.position, len(self.tokens)):
            token = self.tokens[position]
            brackets += (token.type in _OPENING) - (token.type in _CLOSING)
            braces += (token.type == "OPEN_BRACE") - (token.type == "CLOSE_BRACE")
            if braces < 0 and self.braces:
                return position
            if token.type == "_COMMA" and brackets <= 0 and braces <= 0:
                rest = self.source.text[(token.end_pos or 0) :][:200]
                if _STATEMENT_START.match(rest):
                    return position
            if token.type == "_NEWLINE" and braces <= 0:
                following = self.source.lines[token.line or 0]
                if brackets <= 0 or _STATEMENT_START.match(following):
                    return position
        return len(self.tokens)

    def _never_closed(self, bracket: Token) -> Diagnostic:
        closing = {"(": ")", "[": "]", "{": "}"}[str(bracket)]
        span = _span(self.source, bracket)
        return Diagnostic(
            Code.SYNTAX, span, f"this `{bracket}` is never closed", f"add `{closing}`"
        )

    def _unexpected(self, span: Span, found: str) -> Diagnostic:
        if span.text == '"':
            return Diagnostic(Code.SYNTAX, span, "this string is never closed", 'end it with `"`')
        if self.position == self.statement_start:
            wanted = "a statement"
        elif self.tokens[self.position - 1].type == "USE":
            wanted = "a path in double quotes"
        elif "_NEWLINE" in self.expected and not self.brackets:
            wanted = "a new line or `,`"
            if self.position == self.statement_start + 1:
                wanted = "`=` or `{`"
        else:
            names = self.expected - ({"_EQUALS", "OPEN_BRACE"} if self.brackets else set())
            if self.brackets:
                names -= {"CLOSE_PARENTHESIS" if self.brackets[-1] == "[" else "CLOSE_BRACKET"}
            wanted = " or ".join(word for name, word in _EXPECTED.items() if name in names)
        hints = {
            **dict.fromkeys("'‘’“”", 'strings take straight double quotes: "text"'),
            **dict.fromkeys(":", "a setting is written `key = value`"),
            **dict.fromkeys(";", "statements end with a new line or a comma"),
            **dict.fromkeys("/", "comments start with `#`, and paths go in double quotes"),
        }
        message = f"expected {wanted}, found {found}"
        return Diagnostic(Code.SYNTAX, span, message, hints.get(span.text, ""))


def _span(source: Source, token: Token) -> Span:
    return Span(source, token.start_pos or 0, token.end_pos or 0)


def _build(source: Source, tree: Tree[Token]) -> Any:
    parts: list[Any] = [c if isinstance(c, Token) else _build(source, c) for c in tree.children]
    if tree.data == "start":
        return parts[0]
    if tree.data == "body":
        return tuple(parts)
    first, last = (
        _span(source, p) if isinstance(p, Token) else p.span for p in (parts[0], parts[-1])
    )
    span = first.to(last)
    match tree.data:
        case "number":
            return nodes.Number(span, str(parts[0]), "".join(parts[1:]))
        case "string":
            # Any other backslash stays, so that a Windows path reads as it is written.
            return nodes.String(span, re.sub(r'\\(["\\])', r"\1", parts[0][1:-1]))
        case "name":
            return nodes.Name(span, str(parts[0]))
        case "range":
            return nodes.Range(span, *parts)
        case "list":
            return nodes.List(span, tuple(parts[1:-1]))
        case "call":
            return nodes.Call(span, parts[0], tuple(parts[2:-1]))
        case "assignment":
            return nodes.Assignment(span, *parts)
        case "check":
            return nodes.Check(span, parts[0], str(parts[1]), parts[2])
        case "block":
            return nodes.Block(span, parts[0], parts[2])
        case "version":
            return nodes.Version(span, parts[1])
    return nodes.Use(span, parts[1])
