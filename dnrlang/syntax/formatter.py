"""The canonical layout.

One statement a line, with single blank lines kept. A block, list or call stays on one line if it
fits and holds no comment; otherwise it has one item a line, as `arms` always has. Nothing is
aligned, so changing one line never changes its neighbours in a diff.
"""

from collections import deque
from collections.abc import Sequence

from dnrlang.diagnostics import Source, Span, raise_on_errors
from dnrlang.syntax import nodes
from dnrlang.syntax.parser import parse

LINE_WIDTH = 88
_INDENT = "  "


def format_source(source: Source) -> str:
    """Return the canonical text, after checking that it says the same.

    Raises:
        InputError: The source has a syntax error.
    """
    document, faults = parse(source)
    raise_on_errors(faults)
    lines = _Layout(document).sequence(document.body, len(source.text), "", "")
    text = "".join(f"{line}\n" for line in lines)
    reread, faults = parse(Source(source.name, text))
    if faults or _content(reread) != _content(document):
        raise AssertionError(f"formatting would change the meaning of {source.name}")
    return text


def one_line(node: nodes.Node) -> str:
    match node:
        case nodes.Number(_, digits, unit):
            return digits + (unit if unit in ("", "%") else f" {unit}")
        case nodes.Range(_, low, high):
            dots = " .. " if low.unit or high.unit else ".."
            return one_line(low) + dots + one_line(high)
        case nodes.String(span) | nodes.Name(span):
            return span.text
        case nodes.Version(_, number):
            return f"dnr {one_line(number)}"
        case nodes.Use(_, path):
            return f"use {one_line(path)}"
        case nodes.Assignment() | nodes.Check():
            return _lead(node) + one_line(node.value)
        case nodes.Block(_, key, body) if body:
            return f"{key.value} {{ {', '.join(map(one_line, body))} }}"
    opening, items, closing = _brackets(node)
    return opening + ", ".join(map(one_line, items)) + closing


def _lead(node: nodes.Assignment | nodes.Check) -> str:
    return f"{node.key.value} {node.operator if isinstance(node, nodes.Check) else '='} "


def _brackets(node: nodes.Block | nodes.List | nodes.Call) -> tuple[str, Sequence[nodes.Node], str]:
    if isinstance(node, nodes.Block):
        return f"{node.key.value} {{", node.body, "}"
    if isinstance(node, nodes.List):
        return "[", node.items, "]"
    return f"{node.function.value}(", node.arguments, ")"


def _content(tree: object) -> object:
    """Return a tree with its places taken out, and its comments reduced to their text."""
    if isinstance(tree, nodes.Document):
        return _content(tree.body), [comment.text.rstrip() for comment in tree.comments]
    if isinstance(tree, tuple):
        return type(tree), [_content(part) for part in tree if not isinstance(part, Span)]
    return tree


class _Layout:
    def __init__(self, document: nodes.Document) -> None:
        self.text = document.source.text
        self.comments = deque(document.comments)

    def sequence(self, items: Sequence[nodes.Node], end: int, indent: str, comma: str) -> list[str]:
        """Lay out items one below another, with the comments that come before offset `end`."""
        lines: list[str] = []
        done = 0

        def add(span: Span, new_lines: list[str]) -> None:
            nonlocal done
            if lines and not comma and self.text.count("\n", done, span.start) > 1:
                lines.append("")
            lines.extend(new_lines)
            done = max(done, span.end)

        def add_comments(before: int) -> None:
            while self._comment_before(before):
                comment = self.comments.popleft()
                add(comment, [indent + comment.text.rstrip()])

        for item, limit in zip(items, [*(item.span.start for item in items[1:]), end]):
            add_comments(item.span.start)
            add(item.span, self._node(item, indent, "", comma))
            lines[-1] += self._comment_on_line_of(item.span.end, limit)
        add_comments(end)
        return lines

    def _node(self, node: nodes.Node, indent: str, lead: str, comma: str) -> list[str]:
        if isinstance(node, nodes.Assignment | nodes.Check):
            return self._node(node.value, indent, _lead(node), comma)
        line = indent + lead + one_line(node) + comma
        if not isinstance(node, nodes.Block | nodes.List | nodes.Call):
            return [line]
        opening, items, closing = _brackets(node)
        commented = self._comment_before(node.span.end)
        fits = len(line) <= LINE_WIDTH and opening != "arms {"
        if not commented and (fits or not items):
            return [line]
        first = items[0].span.start if items else node.span.end
        head = indent + lead + opening + self._comment_on_line_of(node.span.start, first)
        separator = "" if isinstance(node, nodes.Block) else ","
        body = self.sequence(items, node.span.end, indent + _INDENT, separator)
        if not commented and all(isinstance(i, nodes.Number | nodes.Range) for i in items):
            body = _filled(body)
        return [head, *body, indent + closing + comma]

    def _comment_before(self, offset: int) -> bool:
        return bool(self.comments) and self.comments[0].start < offset

    def _comment_on_line_of(self, offset: int, limit: int) -> str:
        if self._comment_before(limit) and "\n" not in self.text[offset : self.comments[0].start]:
            return "  " + self.comments.popleft().text.rstrip()
        return ""


def _filled(lines: list[str]) -> list[str]:
    """Run short lines together: a hundred switch numbers should not take a hundred lines."""
    filled = lines[:1]
    for line in lines[1:]:
        if len(joined := f"{filled[-1]} {line.lstrip()}") <= LINE_WIDTH:
            filled[-1] = joined
        else:
            filled.append(line)
    return filled
