"""Which tables make up the network: those of the file that is named, then those of its folder."""

import os
import re
from collections.abc import Callable, Sequence
from difflib import SequenceMatcher
from functools import cached_property
from pathlib import Path

from dnrlang.diagnostics import Code, InputError, Span, did_you_mean, fault, listing
from dnrlang.diagnostics.files import display_name, locate
from dnrlang.readers.tables import guesses
from dnrlang.readers.tables.ambiguities import find_doubts
from dnrlang.readers.tables.captions import holds_loads, holds_ties, supplied_by
from dnrlang.readers.tables.layout import Layout
from dnrlang.readers.tables.meanings import POWERS, Kind, is_header, kind_of
from dnrlang.readers.tables.sections import SKIP, ColumnList
from dnrlang.tabular.table import TEXT_SUFFIXES, Table, read_tables
from dnrlang.tabular.text import is_bare_matrix
from dnrlang.tabular.workbook import WORKBOOK_SUFFIXES

_USUAL_FILES = {"branches": "branches.csv", "buses": "buses.csv"}
_LIST = {"bus", "source"}
_MAX_CELLS = 20_000_000
# How much of a folder is searched for a table; one that is named has no such limit.
_MAX_FILES = 40
_MAX_SEARCHED_BYTES = 4_000_000


class Finder:
    """`own` holds the tables of the named file; it is empty where a folder is named."""

    def __init__(self, path: Path, own: list[Table], named_at: Span, max_bytes: int) -> None:
        self.path = path
        self.folder = path if path.is_dir() else path.parent
        self.own = own
        self.named_at = named_at
        self.max_bytes = max_bytes
        self.layouts: list[Layout] = []
        self.skipped: list[Table] = []  # on the spec's word
        self.needs_label: set[Layout] = set()
        self._looked_into: list[Layout] = []
        self._files: dict[str, list[Table]] = {}
        self._unreadable: dict[str, InputError] = {}

    def find(self, sections: Sequence[ColumnList]) -> None:
        for section in sections:
            if section.label:
                self._take_labelled(section)
        first = next((section for section in sections if not section.label), ColumnList("", []))
        is_of_buses = first.kind == "buses"
        if first.meanings and self.of_kind(first.kind or "branches"):
            self._take_beside_labelled(first)
        elif not self.of_kind("branches"):
            self._find_branches(ColumnList("", []) if is_of_buses else first)
        self._find_loads(first if is_of_buses else ColumnList("", []))
        self._find_sources()
        buses = [layout.used.keys() & {"p", "q"} for layout in self.of_kind("buses")]
        for layout in self.layouts:
            if layout not in self._looked_into:
                find_doubts(layout, is_half={"p"} in buses and {"q"} in buses)
        if self.own and not any(layout.table in self.own for layout in self.layouts):
            raise self._no_table("of branches or loads", self.own[0].span)

    def of_kind(self, kind: Kind) -> list[Layout]:
        return [layout for layout in self.layouts if layout.kind == kind]

    def unread(self) -> tuple[list[Table], list[str]]:
        """Return the tables that were looked at and not taken, and the files that were not."""
        seen = self.own or [table for tables in self._files.values() for table in tables]
        files = [name for name in self._file_names if not self._files.get(name)]
        files = [name for name in files if not name.lower().endswith((".txt", ".dat", ".m"))]
        if self.own and self.path.name.lower() not in _USUAL_FILES.values():
            files = [name for name in files if name.lower() == "buses.csv"]
        return self._free(seen), files

    def _take(self, table: Table, kind: Kind, section: ColumnList | None = None) -> Layout:
        meanings = section.meanings if section else []
        if len(meanings) > len(table.columns):
            sizes = f"{len(meanings)} entries for the {len(table.columns)} columns"
            message = f"`columns` has {sizes} of {table.name}"
            help = '"NAME:" starts the columns of another table'
            raise fault(Code.WRONG_ARGUMENTS, self.named_at, message, help)
        if len(table.rows) * len(table.columns) > _MAX_CELLS:
            raise fault(Code.FILE_TOO_LARGE, table.span, f"a table may have {_MAX_CELLS:,} cells")
        if not table.rows:
            raise fault(
                Code.MALFORMED_NETWORK, table.span, "the table has no rows below its header"
            )
        self.layouts.append(Layout(table, kind, meanings))
        return self.layouts[-1]

    def _take_labelled(self, section: ColumnList) -> None:
        label = section.label.lower()
        tables = self.own
        for name in self._file_names:
            if re.fullmatch(rf"{re.escape(name.lower())}(/.*| \([0-9]+\))?", label):
                tables = [*tables, *self._read(name)]
        table = next((table for table in tables if table.name.lower() == label), None)
        if table is None:
            names = [*(table.name for table in tables), *self._file_names]
            help = did_you_mean(label, names) or f"there are {listing(names)}"
            raise fault(
                Code.UNKNOWN_NAME, self.named_at, f"there is no table `{section.label}`", help
            )
        if not self._free([table]):
            raise fault(Code.WRONG_ARGUMENTS, self.named_at, f"`columns` names {table.name} twice")
        if section.meanings == [SKIP]:
            self.skipped.append(table)
            return
        kind = section.kind or _kind(table) or guesses.kind_by_shape(table) or "buses"
        self.needs_label.add(self._take(table, kind, section))

    def _take_beside_labelled(self, section: ColumnList) -> None:
        free = self._free(self.own)
        if len(free) != 1:
            message = "it is not clear which table the first entries of `columns` are for"
            raise fault(Code.WRONG_ARGUMENTS, self.named_at, message, 'put "NAME:" before them')
        self._take(free[0], section.kind or "branches", section)
        self.layouts.insert(0, self.layouts.pop())

    def _find_branches(self, section: ColumnList) -> None:
        own = self._free(self.own)
        if len(own) == 1 and section.kind and not _kind(own[0]):
            found = own
        else:
            found = self._candidates("branches", lambda _: True)
        if not found:
            raise self._no_table("of branches", self.own[0].span if self.own else self.named_at)
        ties = [t for t in found if holds_ties(t)] if len(found) > 1 else []
        lines = [table for table in found if table not in ties]
        if len(lines) != 1 or not all(map(_kind, ties)):
            lines, ties = found, []
        layout = self._take(lines[0], "branches", section)
        if len(lines) > 1:
            self._doubt_choice(layout, lines, "branches")
        for table in ties:
            self.needs_label |= {layout, self._take(table, "branches")}

    def _find_loads(self, section: ColumnList) -> None:
        branches = self.of_kind("branches")
        for layout in branches:
            if layout.place("from_bus") is None:
                self._looked_into.append(layout)
                find_doubts(layout)  # for the guess at whether it holds loads
        beside = [layout for layout in branches if layout.has_loads]
        is_given = any(layout.is_given("p") or layout.is_given("s") for layout in beside)
        if not any(layout.has_loads for layout in self.of_kind("buses")):
            if is_given or any(not layout.used for layout in self.of_kind("buses")):
                return
            is_usual = branches[0].table.name.lower() == "branches.csv"
            stays_in_file = bool(beside and self.own and not is_usual)
            found = self._candidates("buses", _may_hold_loads, stays_in_file, not beside)
            if not found:
                return
            found = _likeliest(found, branches[0].table)
            layout = self._take(found[0], "buses", section)
            if not _kind(found[0]):
                self.needs_label.add(layout)
            if len(found) > 1:
                self._doubt_choice(layout, found, "loads")
            if beside and not (is_usual and layout.table.name.lower() == "buses.csv"):
                self.needs_label.add(layout)
                layout.doubts.append(f"it holds loads, and so does {beside[0].table.name}")
        elif is_given:
            message = "`columns` gives loads both beside the branches and in a table of their own"
            raise fault(Code.WRONG_ARGUMENTS, self.named_at, message, 'skip one lot with "-"')
        for layout in beside:
            layout.set_aside("p", "q", "s", "pf", "bus")

    def _find_sources(self) -> None:
        """A list of the buses may mark the sources, though the loads are in another table."""
        if any("source" in layout.used for layout in self.layouts):
            return
        lists = [Layout(table, "buses") for table in self._free(self.own)]
        lists = [each for each in lists if each.used.keys() & {"bus", "source", *POWERS} == _LIST]
        if len(lists) == 1:
            self._take(lists[0].table, "buses")

    def _candidates(
        self,
        kind: Kind,
        fits: Callable[[Table], bool],
        stays_in_file: bool = False,
        by_shape: bool = True,
    ) -> list[Table]:
        """The named file comes first, then the usual file name, then any other file."""

        def among(tables: list[Table], by_heading: bool) -> list[Table]:
            free = self._free(tables)
            if by_heading:
                return [table for table in free if _kind(table) == kind and fits(table)]
            unknown = [t for t in free if not _kind(t) and by_shape and not supplied_by(t)]
            return [table for table in unknown if guesses.kind_by_shape(table) == kind]

        if (found := among(self.own, True) or among(self.own, False)) or stays_in_file:
            return found
        usual = locate(self.folder, _USUAL_FILES[kind])
        if os.path.exists(usual) and usual != self.path:
            name = next(
                (n for n in self._file_names if n.lower() == _USUAL_FILES[kind]), _USUAL_FILES[kind]
            )
            tables = self._free(self._read(name))
            if found := among(tables, True) or [t for t in tables if not _kind(t) and by_shape]:
                return found
        others = [table for name in self._file_names[:_MAX_FILES] for table in self._try(name)]
        others = [table for table in others if guesses.is_mostly_figures(table)]  # and no prose
        return among(others, True) or among(others, False)

    def _doubt_choice(self, layout: Layout, tables: list[Table], what: str) -> None:
        self.needs_label.add(layout)
        others = listing((table.name for table in tables[1:]), 4)
        layout.doubts.append(f"the {what} could also be those of {others}")

    def _free(self, tables: list[Table]) -> list[Table]:
        taken = [*(layout.table for layout in self.layouts), *self.skipped]
        return [table for table in tables if table not in taken]

    @cached_property
    def _file_names(self) -> list[str]:
        try:
            paths = sorted(self.folder.iterdir())
        except OSError:
            return []
        return [
            path.name
            for path in paths
            if path != self.path
            and not path.name.startswith((".", "~$"))
            and (
                path.suffix.lower() in (*TEXT_SUFFIXES, *WORKBOOK_SUFFIXES) or is_bare_matrix(path)
            )
        ]

    def _read(self, name: str) -> list[Table]:
        if name not in self._files:
            tables = read_tables(
                self.folder / name, self.named_at, is_header, max_bytes=self.max_bytes
            )
            for table in tables:
                table.name = table.name if table.sheet.delimiter else f"{name}/{table.name}"
            self._files[name] = tables
        return self._files[name]

    def _try(self, name: str) -> list[Table]:
        """A folder holds many files that have nothing to do with the network."""
        if name in self._unreadable or not os.path.isfile(path := self.folder / name):
            return []
        try:
            return self._read(name) if path.stat().st_size <= _MAX_SEARCHED_BYTES else []
        except InputError as error:
            self._unreadable[name] = error
            return []

    def _no_table(self, what: str, span: Span) -> InputError:
        message = f"{display_name(self.path)} holds no table {what}"
        if self._unreadable:
            message += f", and {listing(self._unreadable, 4)} cannot be read"
        help = (
            "a table of branches has headings such as `From`, `To`, `R (ohm)` and `X (ohm)`; for "
            'others, add to `file(...)`: `columns = ["from_bus", "to_bus", "r_ohm", "x_ohm"]`'
        )
        return fault(Code.MALFORMED_NETWORK, span, message, help)


def files_near(path: Path) -> list[Path]:
    """Return a folder's files; or a file, and those beside it that have the same ending."""
    if path.is_dir():
        return sorted(path.glob("*"))[:_MAX_FILES]
    # A workbook is whole, and slow to look into.
    beside = () if path.suffix.lower() in WORKBOOK_SUFFIXES else path.parent.glob("*")
    return [path, *sorted(each for each in beside if each.suffix == path.suffix)[:_MAX_FILES]]


def _kind(table: Table) -> Kind | None:
    return kind_of(table.header.cells) if table.header else None


def _may_hold_loads(table: Table) -> bool:
    return bool(Layout(table, "buses").used.keys() & {"p", "q", "s"})


def _likeliest(tables: list[Table], branches: Table) -> list[Table]:
    def likeness(table: Table) -> tuple[bool, bool, float]:
        is_near = abs(len(table.rows) - len(branches.rows)) <= len(branches.rows) / 4 + 1
        in_name = SequenceMatcher(None, table.name, branches.name).ratio()
        return is_near, holds_loads(table), in_name

    return sorted(tables, key=likeness, reverse=True)
