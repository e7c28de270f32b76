"""Reads a network from tables, and asks in one message for all that they do not say."""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

from dnrlang.diagnostics import Code, Diagnostic, InputError, Span, fault, listing
from dnrlang.diagnostics.files import absolute
from dnrlang.network.network import Network
from dnrlang.readers.arguments import CHECK_THE_GUESS, Advice, Arguments, list_text
from dnrlang.readers.builder import MAX_NETWORK_BYTES
from dnrlang.readers.signatures import first_refusal
from dnrlang.readers.tables import notes
from dnrlang.readers.tables.assembly import Assembly, Supply
from dnrlang.readers.tables.captions import holds_ties
from dnrlang.readers.tables.discovery import Finder, files_near
from dnrlang.readers.tables.meanings import Meaning, is_header
from dnrlang.readers.tables.meta import Meta
from dnrlang.readers.tables.rows import Bases, Rows
from dnrlang.readers.tables.sections import sections_of
from dnrlang.readers.tables.states import StateColumn, is_source
from dnrlang.tabular.figures import clean_name, rough_number
from dnrlang.tabular.sheets import Sheet, hidden_notes, with_cells
from dnrlang.tabular.table import Table, read_tables, tables_in


def read_table_network(
    path: Path, named_at: Span, arguments: Arguments, matrices: Sequence[Sheet] = ()
) -> tuple[Network, list[Diagnostic]]:
    """`path` is a file or a folder. `matrices` stand for a file that another format has read."""
    reader = None
    try:
        own = [table for sheet in matrices for table in tables_in(sheet, is_header)]
        if not matrices and not path.is_dir():
            own = read_tables(path, named_at, is_header, max_bytes=MAX_NETWORK_BYTES)
        if not own and not path.is_dir():
            help = "it needs rows of figures, under headings such as `From`, `To` and `R (ohm)`"
            raise fault(Code.MALFORMED_NETWORK, named_at, f"{path.name} holds no table", help)
        reader = _Reader(path, own, named_at, arguments)
        network, found = reader.read()
    except InputError as error:
        # Advice on the columns of another program's format would lead to a wrong network.
        has_no_table = error.diagnostics[0].code is Code.MALFORMED_NETWORK
        files = reader.files if reader else files_near(path) if has_no_table else [path]
        refusal = first_refusal(files, named_at)
        raise InputError([refusal] if refusal else with_cells(error.diagnostics)) from None
    if any(arguments) and (refusal := first_refusal(reader.files, named_at)):
        message = f"{refusal.message}; as tables, it may lose some of its data"
        found.append(refusal._replace(code=Code.ELECTRICAL_DATA_UNUSED, message=message))
    return network, with_cells(found)


class _Reader:
    def __init__(self, path: Path, own: list[Table], named_at: Span, arguments: Arguments) -> None:
        self.named_at = named_at
        self.arguments = arguments
        self.finder = Finder(path, own, named_at, MAX_NETWORK_BYTES // 2)
        self.finder.find(sections_of(arguments.columns, named_at))
        self.sheets = [layout.table.sheet for layout in self.finder.layouts]
        self.files = list(dict.fromkeys(Path(sheet.source.name) for sheet in self.sheets))
        self.meta = Meta(self.finder.folder, named_at, MAX_NETWORK_BYTES // 2)
        self.found: list[Diagnostic] = []
        self.likelier_source = ""
        is_one_of_several = len(self.finder.of_kind("branches")) > 1
        self.tables = [
            Rows(layout, is_one_of_several and holds_ties(layout.table))
            for layout in self.finder.layouts
        ]
        self.branches = [(rows, row) for rows in self.tables for row in rows.branches]

    def read(self) -> tuple[Network, list[Diagnostic]]:
        supply = self._supply()
        for rows in self.tables:
            self._settle_status(rows, supply.sources)
        self._check_loads()
        bases = self._bases()
        network, found = Assembly(self.tables, bases, supply).build()
        paths = [*self.files, *[Path(self.meta.source.name)] * bool(self.meta.values)]
        network.files.extend(map(absolute, paths))
        return network, [*self._notes(supply), *found]

    def _notes(self, supply: Supply) -> list[Diagnostic]:
        columns = [note for rows in self.tables for note in notes.column_notes(self.finder, rows)]
        unread = notes.unread_notes(self.finder)
        hidden = hidden_notes(self.sheets)
        return [*columns, *unread, *hidden, *self.meta.unused(supply.held_pu), *self.found]

    def _note(self, message: str, help: str = "", span: Span | None = None) -> None:
        self.found.append(Diagnostic(Code.TABLE_COMPLETED, span or self.named_at, message, help))

    def _note_override(self, key: str, argument: str) -> None:
        if key in self.meta.values:
            message = f"`{key}` is not used: the spec's `{argument}` stands in its place"
            self.found.append(Diagnostic(Code.TABLE_UNDERSTOOD, self.meta.span(key), message))

    def _note_taken(self, key: str) -> None:
        """Beside a file of another name, `meta.json` could be that of another network."""
        if self.finder.own and self.finder.path.name.lower() not in ("branches.csv", "buses.csv"):
            message = f"`{key}` is taken from here for {self.finder.path.name}"
            self.found.append(Diagnostic(Code.TABLE_UNDERSTOOD, self.meta.span(key), message))

    def _supply(self) -> Supply:
        held_pu = self.arguments.source_voltage_pu or self.meta.held_pu() or 1.0
        is_marked = any(layout.is_given("source") for layout in self.finder.layouts)
        if self.arguments.sources or (not is_marked and "sources" in self.meta.values):
            for layout in self.finder.layouts:
                layout.set_aside("source")
        if self.arguments.sources:
            self._note_override("sources", "sources")
            return Supply(list(map(clean_name, self.arguments.sources)), held_pu, self.named_at)
        if is_marked:
            self._note_override("sources", "columns")
        elif sources := self.meta.sources():
            self._note_taken("sources")
            return Supply(sources, held_pu, self.meta.span("sources"))
        sources = [
            rows.text(row, "bus")
            for rows in self.tables
            if "source" in rows.layout.used
            for row in rows.table.rows
            if is_source(rows.text(row, "source"))
        ]
        ends = [rows.ends(row) for rows, row in self.branches]
        if not sources and ends and ends[0][0]:
            sources = [ends[0][0]]
            if (root := _only_root(ends)) not in ("", sources[0].lower()):
                self.likelier_source = next(tail for tail, _ in ends if tail.lower() == root)
            message = f"the source is taken to be bus {sources[0]}, where the first branch starts"
            receiving = {head.lower() for _, head in ends} | {sources[0].lower(), ""}
            if others := dict.fromkeys(tail for tail, _ in ends if tail.lower() not in receiving):
                message += f"; no branch ends at bus {listing(others)} either"
            help = Advice.to_add({"sources": list_text(sources)}, "to say so, or to name others, ")
            self._note(message, help)
        return Supply(sources, held_pu, self.named_at)

    def _settle_status(self, rows: Rows, sources: list[str]) -> None:
        """Does 1 mean closed or open? It is settled if only one reading supplies the network."""
        if rows.states is None or "status" not in rows.layout.used:
            return
        rows.yes_is_open = False
        if rows.states.own_words:
            self._check_own_words(rows, rows.states, sources)
        if rows.states.is_in_words or rows.states.own_words:
            return
        title, supplying, errors = rows.table.title(rows.states.column), [], []
        for rows.yes_is_open in (False, True):
            try:
                supplying += [rows.yes_is_open] * self._supplies(rows, sources)
            except InputError as error:
                errors.append(error)
        if len(errors) == 2 and not rows.layout.doubts:
            raise errors[0]
        rows.yes_is_open = supplying == [True]
        if not sources and rows.layout.doubts:  # its ends are not known yet
            return
        if len(supplying) == 1:
            state = "open" if rows.yes_is_open else "closed"
            message = f"in {title}, 1 is taken as {state}: only then is every bus supplied"
            self._note(message, span=rows.table.span)
            return
        outcome = "both readings supply" if supplying else "neither reading supplies"
        question = (
            f"{title} could be `closed` or `normally_open`, as {outcome} every bus "
            f"from bus {listing(sources, 4)}"
        )
        rows.layout.doubts.append(question)
        rows.layout.assume(rows.states.column, Meaning("closed"))

    def _check_own_words(self, rows: Rows, states: StateColumn, sources: list[str]) -> None:
        """Only a radial network shows that the rarer word means open, and is no slip of the pen."""
        closed, opened = states.own_words
        buses = {end.lower() for each, row in self.branches for end in each.ends(row)}
        count = sum(not rows.is_open(row) for row in rows.branches)
        if count == len(buses) - len(sources) and self._supplies(rows, sources):
            message = (
                f"in {rows.table.title(states.column)}, `{closed}` is taken as closed and "
                f"`{opened}` as open: so every bus is supplied, with no loop"
            )
            self._note(message, span=rows.table.span)
        else:
            states.own_words = []

    def _supplies(self, tried: Rows, sources: list[str]) -> bool:
        neighbours: dict[str, list[str]] = defaultdict(list)
        for rows, row in self.branches:
            tail, head = (end.lower() for end in rows.ends(row))
            is_settled = rows is tried or "status" not in rows.layout.used
            if tail and head:
                is_closed = not (is_settled and rows.is_open(row))
                neighbours[tail] += [head] * is_closed
                neighbours[head] += [tail] * is_closed
        waiting = [name.lower() for name in sources]
        while waiting:
            waiting += neighbours.pop(waiting.pop(), ())
        return not neighbours

    def _bases(self) -> Bases:
        """Raises the one error that lists all that is left open."""
        layouts = self.finder.layouts
        voltage_kv = self._voltage_kv()
        units = [
            column.meaning.unit
            for layout in layouts
            for name, column in layout.used.items()
            if name != "pf"
        ]
        is_per_unit = any(unit and unit.base == "pu" for unit in units)
        base_kva = self.arguments.base_kva
        if is_per_unit and base_kva:
            self._note_override("base_mva", "base")
        elif is_per_unit:
            base_kva = self.meta.base_kva()
        questions, add = [], {}
        for layout in layouts:
            questions += [f"{layout.table.name}: {', and '.join(layout.doubts)}"] * bool(
                layout.doubts
            )
        if self.likelier_source:
            questions.append(
                f"the source is not given: all branches lead away from bus {self.likelier_source}, "
                "but the first starts elsewhere"
            )
            add["sources"] = list_text([self.likelier_source])
        if voltage_kv is None:
            questions.append("the voltage, line to line, is not given")
            add["voltage"] = f"{self._stated('kv') or 11:g} kV"
        if is_per_unit and not base_kva:
            questions.append("the base power of the figures in per unit is not given")
            add["base"] = f"{self._stated('mva') or 10:g} MVA"
        if doubted := [layout for layout in layouts if layout.doubts]:
            add["columns"] = list_text(notes.columns_argument(self.finder))
        if questions:
            span = doubted[0].table.span if doubted else self.named_at
            instead = ", in place of the `columns` there" * bool(doubted and self.arguments.columns)
            advice = Advice.to_add(add, after=f"{instead}. {CHECK_THE_GUESS}")
            raise fault(Code.TABLE_DOES_NOT_SAY, span, "; ".join(questions), advice)
        if base_kva and not is_per_unit:
            message = "`base` is for tables in per unit, and no column here is"
            help = 'leave it out, or say which columns are in `columns`, as in "r_pu"'
            raise fault(Code.WRONG_ARGUMENTS, self.named_at, message, help)
        assert voltage_kv is not None
        return Bases(voltage_kv, base_kva or 0.0)

    def _voltage_kv(self) -> float | None:
        if voltage_kv := self.arguments.voltage_kv:
            self._note_override("base_kv", "voltage")
        elif voltage_kv := self.meta.base_kv():
            self._note_taken("base_kv")
        for rows in self.tables:
            levels = rows.voltages_kv()
            if voltage_kv is None and len(levels) == 1 and 0.001 <= min(levels) <= 2000:
                voltage_kv = min(levels)
            if voltage_kv and levels - {voltage_kv}:
                title = rows.table.title(rows.layout.used["voltage"].place)
                shown = listing(f"{level:g}" for level in sorted(levels))
                message = f"{title} has {shown} kV, but all is taken to be at {voltage_kv:g} kV"
                help = "tables have one voltage level: refer the others to it, or use per unit"
                self.found.append(
                    Diagnostic(Code.ELECTRICAL_DATA_UNUSED, rows.table.span, message, help)
                )
        return voltage_kv

    def _stated(self, unit: str) -> float | None:
        """Return a figure from a title, such as `12.66 kV`, to suggest."""
        tables = [rows.table for rows in self.tables]
        titles = (" ".join(row.cells) for t in tables for row in (*t.titles, t.header) if row)
        return next(_figures_before(unit, titles), None)

    def _check_loads(self) -> None:
        layouts = self.finder.layouts
        if any(layout.has_loads or layout.doubts for layout in layouts) or self.arguments.columns:
            return
        help = (
            "put a table with `bus`, `P (kW)` and `Q (kvar)` in the same workbook or folder, "
            "or put those of each receiving bus beside its branch; for other headings, name "
            'the table and its columns in `columns`, as in ["Sheet2:", "bus", "p_kw", "q_kvar"]'
        )
        error = fault(Code.MALFORMED_NETWORK, self.named_at, "no table gives the loads", help)
        raise InputError([*error.diagnostics, *notes.unread_notes(self.finder)])


def _only_root(ends: list[tuple[str, str]]) -> str:
    """Return the bus in which no branch ends, if branches lead from it to all the others."""
    below: dict[str, list[str]] = defaultdict(list)
    for tail, head in filter(all, ends):
        below[tail.lower()].append(head.lower())
    roots = list(below.keys() - {head.lower() for _, head in ends})
    waiting = roots[:1]
    while waiting:
        waiting += below.pop(waiting.pop(), ())
    return roots[0] if roots and not below else ""


def _figures_before(unit: str, texts: Iterable[str]) -> Iterator[float]:
    for text in texts:
        for match in re.finditer(rf"([0-9]{{1,3}}(?:[.,][0-9]+)?) ?{unit}\b", text[:500].lower()):
            if figure := rough_number(match[1]):
                yield figure
