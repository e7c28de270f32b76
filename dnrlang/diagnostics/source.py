"""A named text, and a stretch of it."""

from bisect import bisect_right
from functools import cached_property
from itertools import accumulate
from typing import NamedTuple


class Source:
    def __init__(self, name: str, text: str = "") -> None:
        self.name = name
        self.text = text

    @cached_property
    def lines(self) -> list[str]:
        return self.text.split("\n")

    @cached_property
    def line_starts(self) -> list[int]:
        return [0, *accumulate(len(line) + 1 for line in self.lines)]

    def position(self, offset: int) -> tuple[int, int]:
        """Return the line and column of a character offset, counted from 1."""
        line = min(bisect_right(self.line_starts, offset), len(self.lines))
        return line, offset - self.line_starts[line - 1] + 1

    def at_line(self, line: int) -> "Span":
        line = max(1, min(line, len(self.lines)))
        return Span(self, self.line_starts[line - 1], self.line_starts[line] - 1)

    def at_text(self, text: str) -> "Span":
        """Return the first place that reads `text`, or else the start."""
        start = self.text.find(text)
        return Span(self, start, start + len(text)) if start >= 0 else self.top

    @property
    def top(self) -> "Span":
        return Span(self, 0, 0)


class Span(NamedTuple):
    source: Source
    start: int
    end: int

    @property
    def line(self) -> int:
        return self.source.position(self.start)[0]

    @property
    def column(self) -> int:
        return self.source.position(self.start)[1]

    @property
    def text(self) -> str:
        return self.source.text[self.start : self.end]

    def to(self, other: "Span") -> "Span":
        return Span(self.source, self.start, other.end)

    def __str__(self) -> str:
        return f"{self.source.name}:{self.line}:{self.column}"
