"""Plain-text layout."""

from collections.abc import Iterable, Sequence

from dnrlang.diagnostics.messages import printable


def table(rows: Iterable[Sequence[object]], indent: str = "  ") -> list[str]:
    cells = [[printable("-" if cell is None else str(cell)) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells)]
    return [(indent + "  ".join(map(str.ljust, row, widths))).rstrip() for row in cells]


def figure(value: float | None, digits: int = 2) -> str:
    return "-" if value is None else f"{value:.{digits}f}"


def counted(count: int, noun: str) -> str:
    return f"1 {noun}" if count == 1 else f"{count:,} {noun}s"
