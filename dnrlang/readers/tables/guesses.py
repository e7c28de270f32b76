"""What a column's figures suggest that it is. A guess only ever goes into a message."""

from dnrlang.readers.tables.meanings import MEANINGS, Kind, Meaning, usual_unit
from dnrlang.tabular.figures import (
    clean_name,
    is_blank,
    is_figure,
    rough_number,
    two_names,
)
from dnrlang.tabular.headings import UNITS, words
from dnrlang.tabular.table import Table

_SAMPLE_ROWS = 2000


def sample(table: Table, column: int) -> list[str]:
    rows = (row for row in table.rows[:_SAMPLE_ROWS] if sum(map(bool, row.cells)) > 1)
    cells = (row.cell(column) for row in rows if not row.cells[0].lower().startswith("total"))
    return [clean_name(cell) for cell in cells if not is_blank(cell)]


def holds_names(table: Table, column: int) -> bool:
    cells = sample(table, column)
    is_name = (cell.isdigit() or rough_number(cell) is None for cell in cells)
    return bool(cells) and all(is_name)


def holds_figures(table: Table, column: int) -> bool:
    return 2 * len(_figures(table, column)) > len(sample(table, column))


def holds_pairs(table: Table, column: int) -> bool:
    """Both ends of each branch, as in `1-2`: a bus in which one ends starts another."""
    pairs = [pair for cell in sample(table, column) if all(pair := two_names(cell))]
    tails, heads = ({pair[end] for pair in pairs} for end in (0, 1))
    return 2 * len(pairs) > len(sample(table, column)) and 2 * len(tails & heads) >= len(tails)


def is_mostly_figures(table: Table) -> bool:
    cells = [cell for row in table.rows[:_SAMPLE_ROWS] for cell in row.cells if cell]
    return 5 * sum(map(is_figure, cells)) >= len(cells)


def headed_unit(table: Table, column: int, quantity: str) -> Meaning | None:
    """Return the quantity in the unit of a heading whose words are not known, if it can have it."""
    heading = table.headings[column]
    name = "percent" if "%" in heading.text else heading.unit.name if heading.unit else ""
    if name == "ohm" and ("/" in heading.label or "per" in words(heading.label)):
        return None  # per some length
    return MEANINGS.get(f"{quantity}_{name}")


def is_unique(table: Table, column: int) -> bool:
    cells = sample(table, column)
    return len(set(cells)) == len(cells)


def holds_ids(table: Table, column: int) -> bool:
    """Unique, and followed by the two ends, which have buses in common."""
    tails, heads = (set(sample(table, column + step)) for step in (1, 2))
    return is_unique(table, column) and 2 * len(tails & heads) >= len(tails) - 1


def holds_states(table: Table, column: int) -> bool:
    return set(sample(table, column)) == {"0", "1"}


def kind_by_shape(table: Table) -> Kind | None:
    columns = table.columns
    if len(columns) < 2 or not holds_names(table, columns[0]):
        return None
    if len(columns) >= 4 and holds_names(table, columns[1]):
        first, second = (set(sample(table, column)) for column in columns[:2])
        if 2 * len(first & second) >= len(second) > len(table.rows[:_SAMPLE_ROWS]) / 3:
            return "branches"
        if len(columns) >= 5 and holds_names(table, columns[2]):
            third = set(sample(table, columns[2]))
            if 2 * len(second & third) >= len(second) > len(table.rows[:_SAMPLE_ROWS]) / 3:
                return "branches"
    return "buses" if is_unique(table, columns[0]) and len(columns) <= 15 else None


def guess_unit(table: Table, column: int, quantity: str, has_length: bool) -> Meaning:
    if headed := headed_unit(table, column, quantity):
        return headed
    largest = max(map(abs, _figures(table, column)), default=0)
    unit = usual_unit(quantity)
    assert unit is not None
    if quantity in ("r", "x"):
        unit = UNITS["ohm_per_km" if has_length else "pu" if 0 < largest < 0.02 else "ohm"]
    elif quantity == "length":
        unit = UNITS["m" if largest > 50 else "km"]
    elif quantity == "rating":
        unit = UNITS["mva" if largest < 30 else "a"]
    elif quantity in ("p", "q", "s", "cap", "gen_p", "gen_q"):
        prefix = "m" if largest < 5 else "" if largest > 20_000 else "k"
        unit = UNITS[prefix + unit.name[1:]]
    return Meaning(quantity, unit)


def has_load(table: Table, column: int) -> bool:
    """A constant column, or one of bus types, is hardly a load."""
    figures = set(_figures(table, column))
    return len(figures) > 1 and not figures <= {0, 1, 2, 3}


def _figures(table: Table, column: int) -> list[float]:
    return [n for cell in sample(table, column) if (n := rough_number(cell)) is not None]
