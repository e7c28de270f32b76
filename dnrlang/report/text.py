"""Plain-text layout."""

import math
from collections.abc import Iterable, Mapping, Sequence

from dnrlang.diagnostics.messages import listing, printable
from dnrlang.diagnostics.wording import counted
from dnrlang.problem.limits import Breach, named, worst_of_each_kind


def table(rows: Iterable[Sequence[object]], indent: str = "  ") -> list[str]:
    cells = [[printable("-" if cell is None else str(cell)) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells)]
    return [(indent + "  ".join(map(str.ljust, row, widths))).rstrip() for row in cells]


def breach_rows(breaches: Sequence[Breach], names: Mapping[str, str] = {}) -> list[str]:
    """Spell out the worst of each kind, and name the other places."""
    breaches = [named(names, breach) for breach in breaches]
    worst = worst_of_each_kind(breaches)
    others = [breach.where for breach in breaches if breach not in worst]
    more = [f"and at {counted(len(others), 'more place')}: {listing(others)}"] if others else []
    return [*map(str, worst), *more]


def printable_bound_kw(bound_kw: float) -> float:
    """Round a lower bound down to two decimals, so that the printed bound holds too."""
    return math.floor(100 * bound_kw) / 100
