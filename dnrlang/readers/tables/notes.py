"""Tells the user how their tables were understood, and what in them was not used."""

from collections.abc import Iterator, Sequence

from dnrlang.diagnostics import Code, Diagnostic, listing
from dnrlang.readers.arguments import Advice, list_text
from dnrlang.readers.tables import guesses
from dnrlang.readers.tables.discovery import Finder
from dnrlang.readers.tables.layout import Layout
from dnrlang.readers.tables.meanings import (
    STATES,
    is_header,
    looks_electrical,
    looks_like_factor,
    usual_unit,
)
from dnrlang.readers.tables.rows import Rows
from dnrlang.tabular.headings import letters

_USUAL_FILES = ("branches.csv", "buses.csv")


def columns_argument(finder: Finder, changed: Layout | None = None) -> list[str]:
    """Return the `columns` that say all that is in doubt, and all that the spec says already."""
    items: list[str] = []
    for layout in sorted(finder.layouts, key=lambda layout: layout.kind):
        is_listed = layout.doubts or layout.given or layout is changed
        if layout in finder.needs_label or (is_listed and (items or layout.kind == "buses")):
            items.append(f"{layout.table.name}:")
        items += layout.as_argument() if is_listed else ()
    return items + [item for table in finder.skipped for item in (f"{table.name}:", "-")]


def column_notes(finder: Finder, rows: Rows) -> Iterator[Diagnostic]:
    layout, table = rows.layout, rows.table
    meanings = dict(sorted((layout.used | rows.descriptions.columns).values()))
    unused = [k for k in table.columns if k not in meanings and any(table.cells(k))]
    is_plain = all(letters(table.headings[k].text) == letters(str(m)) for k, m in meanings.items())
    if unused or rows.passed_over or not is_plain or table.name.lower() not in _USUAL_FILES:
        parts = [", ".join(f"{table.title(k)} is {meaning}" for k, meaning in meanings.items())]
        if is_plain:
            parts = [f"read as headed: {', '.join(map(table.title, meanings))}"]
        if layout.kind == "branches" and layout.has_loads and "bus" not in layout.used:
            parts.append("each load is at its branch's receiving bus")
        if unused:
            parts.append(f"not used: {listing(map(table.title, unused))}")
        if lines := sorted(rows.passed_over):
            parts.append(f"passed over as titles, totals or remarks: row {listing(lines)}")
        yield Diagnostic(Code.TABLE_UNDERSTOOD, table.span, "; ".join(parts))
    if electrical := [place for place in unused if _could_matter(layout, place)]:
        titles = listing(map(table.title, electrical))
        help = 'if it counts, give its meaning in `columns`; "-" there says that it does not'
        for rating in [k for k in electrical if _is_bare_rating(layout, k)][:1]:
            layout.assume(rating, guesses.guess_unit(table, rating, "rating", False))
            columns = {"columns": list_text(columns_argument(finder, layout))}
            help = Advice.to_add(columns, f"{table.title(rating)} has no unit; if this is it, ")
            del layout.used["rating"]
        message = f"not used, though it looks electrical: {titles}"
        yield Diagnostic(Code.ELECTRICAL_DATA_UNUSED, table.span, message, help)
    yield from rows.descriptions.notes()


def unread_notes(finder: Finder) -> Iterator[Diagnostic]:
    tables, files = finder.unread()
    help = 'in `columns`, "NAME:" adds a table, and "NAME:", "-" says that it does not count'
    names = list(files)
    for table in tables:
        headings = [heading.text for heading in table.headings]
        if table.rows and (is_header(headings) or any(map(looks_electrical, headings))):
            message = f"the table {table.name} is not used, though it looks electrical"
            own_help = help.replace("NAME", table.name)
            yield Diagnostic(Code.ELECTRICAL_DATA_UNUSED, table.span, message, own_help)
        else:
            names.append(table.name)
    if names:
        yield Diagnostic(
            Code.TABLE_UNDERSTOOD, finder.named_at, f"not read: {listing(names)}", help
        )


def _is_bare_rating(layout: Layout, place: int) -> bool:
    spare = layout.spare.get(place)
    return spare is not None and spare.quantity == "rating" and "rating" not in layout.used


def _could_matter(layout: Layout, place: int) -> bool:
    table = layout.table
    if place in layout.given or layout.is_empty(place):
        return False
    if layout.kind == "branches" and not layout.has_states and guesses.holds_states(table, place):
        return True
    if not table.headings[place].text:
        return not table.header and guesses.holds_figures(table, place)
    if (spare := layout.spare.get(place)) is None:
        text, cells = table.headings[place].text, set(map(letters, guesses.sample(table, place)))
        if looks_like_factor(text):
            return cells != {"1"}
        return looks_electrical(text) or bool(cells & {"transformer", "open"})
    if spare.quantity in STATES:
        state = next(layout.used[name].place for name in STATES if name in layout.used)
        return not _agree(list(table.cells(place)), list(table.cells(state)))
    # What only repeats a column that is used, or belongs to one that is not needed, is harmless.
    if (twin := layout.used.get(spare.quantity)) is not None:
        is_power = usual_unit(spare.quantity) and spare.quantity not in ("r", "x", "rating")
        return bool(is_power) and spare.unit == twin.meaning.unit
    return spare.quantity in ("p", "q", "rating") or (
        spare.quantity == "s" and not layout.has_loads
    )


def _agree(first: Sequence[str], second: Sequence[str]) -> bool:
    return len(set(zip(first, second))) == len(set(first)) == len(set(second))
