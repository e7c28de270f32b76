"""Puts the rows of the tables together as a network."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from operator import add
from typing import NamedTuple

from dnrlang.diagnostics import Code, Diagnostic, InputError, Span, listing, raise_on_errors
from dnrlang.network.models.balanced import BalancedModel, BusPower
from dnrlang.network.network import Bus, Network
from dnrlang.readers.builder import NetworkBuilder
from dnrlang.readers.tables.rows import Bases, Rows
from dnrlang.tabular.sheets import Row

_NO_POWER = BusPower()
_MERE_SWITCH_OHM = 0.001


class Supply(NamedTuple):
    sources: list[str]
    held_pu: float
    named_at: Span


class Assembly:
    def __init__(self, tables: Sequence[Rows], bases: Bases, supply: Supply) -> None:
        self.tables = tables
        self.bases = bases
        self.supply = supply
        self.branches = [(rows, row) for rows in tables for row in rows.branches]
        self.builder = NetworkBuilder(tables[0].table.sheet.source.top, refuses_islands=True)
        # All by lower-case name.
        self.ends: dict[str, tuple[str, Span]] = {}
        self.buses: dict[str, tuple[Bus, Span]] = {}
        self.powers: dict[str, BusPower] = {}
        self.customers: dict[str, int] = {}

    def build(self) -> tuple[Network, list[Diagnostic]]:
        builder = self.builder
        for rows, row in self.branches:
            for name in filter(None, rows.ends(row)):
                if name.lower() not in self.ends:
                    self.ends[name.lower()] = name, rows.span(row)
        for rows in self.tables:
            self._read_buses(rows)
        self._add_buses()
        for name in self.supply.sources:
            builder.add_source(name, self.supply.named_at)
        prefixes = {rows: self._prefix(rows) for rows in self.tables}
        for number, (rows, row) in enumerate(self.branches, 1):
            with self._collecting():
                self._add_branch(rows, row, number, prefixes[rows])
        raise_on_errors(builder.diagnostics)
        self._note_states()
        for key in map(str.lower, self.supply.sources):
            self.powers[key] = self.powers[key]._replace(held_pu=self.supply.held_pu)
        return builder.build(
            lambda names: BalancedModel.model_construct(
                base_kv=self.bases.kv, powers=tuple(self.powers[name] for name in names)
            )
        )

    @contextmanager
    def _collecting(self) -> Iterator[None]:
        """Keep a row's fault and go on to the next row."""
        try:
            yield
        except InputError as error:
            if len(error.diagnostics) > 1:  # the builder has seen enough
                raise
            self.builder.report(*error.diagnostics[0])

    def _read_buses(self, rows: Rows) -> None:
        """Each table adds to the others, as one of capacitors does to one of loads."""
        own: dict[str, tuple[BusPower, Span]] = {}
        customers: dict[str, int] = {}
        unjoined, may_repeat = [], rows.names_its_loads
        for row, column in rows.bus_rows(set(self.ends)):
            with self._collecting():
                name, span = rows.name(row, column), rows.span(row)
                key = name.lower()
                is_beside = rows.layout.kind == "branches"
                if is_beside and key not in self.ends and not any(rows.power(row, self.bases)):
                    unjoined.append((name, span))  # a ruled column, numbered to its end
                    continue
                # A bad figure must not make the bus unknown as well.
                self.buses.setdefault(key, (Bus(name, position=rows.position(row)), span))
                rows.check_cells(row)
                power = rows.power(row, self.bases)
                count = rows.descriptions.customers(row)
                if count is None and may_repeat and any(power[:2]):
                    count = 1
                if key not in own or (column == "to_bus" and not any(own[key][0])):
                    own[key] = power, span
                    customers |= {} if count is None else {key: count}
                elif column == "bus" and may_repeat:
                    own[key] = BusPower(*map(add, own[key][0], power)), own[key][1]
                    customers |= {} if count is None else {key: customers.get(key, 0) + count}
                elif column == "bus" or any(power):
                    self._report_repeat(
                        name, span, own[key][1], column == "to_bus" and power == own[key][0]
                    )
        for key, count in customers.items():
            self.customers[key] = self.customers.get(key, 0) + count
        for key, (power, _) in own.items():
            self.powers[key] = BusPower(*map(add, self.powers.get(key, _NO_POWER), power))
        if unjoined:
            message = (
                f"left out, having no load and no branch: bus {listing(n for n, _ in unjoined)}"
            )
            self.builder.report(Code.LEFT_OUT, unjoined[0][1], message)

    def _report_repeat(self, name: str, span: Span, first: Span, is_same_load: bool) -> None:
        if is_same_load:
            message = f"the load of bus {name} is that of line {first.line} again, and counts once"
            self.builder.report(Code.TABLE_COMPLETED, span, message)
        else:
            help = f"it is first listed on line {first.line}; give all its load in one row"
            self.builder.report(Code.DUPLICATE_ID, span, f"bus {name} is listed twice", help)

    def _add_buses(self) -> None:
        rowless = {key: end for key, end in self.ends.items() if key not in self.buses}
        self.buses |= {key: (Bus(name), span) for key, (name, span) in rowless.items()}
        for key, (bus, span) in self.buses.items():
            power = self.powers.setdefault(key, _NO_POWER)
            bus = bus._replace(
                kv=self.bases.kv, loaded=any(power), customers=self.customers.get(key)
            )
            self.builder.add_bus(bus, span)
        if not any("bus" in rows.layout.used for rows in self.tables):
            for name in self.supply.sources:  # no branch ends there, so it can have no row
                rowless.pop(name.lower(), None)
        if rowless:
            names = listing((name for name, _ in rowless.values()), 40)
            message = f"no row gives a load for bus {names}, so there is none"
            span = next(iter(rowless.values()))[1]
            self.builder.report(Code.TABLE_COMPLETED, span, message, "is a name mistyped?")

    def _prefix(self, ties: Rows) -> str:
        """A table of ties may be numbered from 1 again."""
        own = [ties.text(row, "id") for row in ties.branches if row.key in ties.ties]
        if own[:1] != ["1"] or len(own) < len(ties.branches):
            return ""
        if all(rows.text(row, "id") != "1" for rows, row in self.branches if rows is not ties):
            return ""
        message = (
            f"these ties are numbered from 1 again, so they are {listing(f'T{n}' for n in own)}"
        )
        self.builder.report(Code.TABLE_COMPLETED, ties.table.span, message)
        return "T"

    def _add_branch(self, rows: Rows, row: Row, number: int, prefix: str) -> None:
        rows.check_cells(row)
        name = prefix + rows.name(row, "id") if "id" in rows.layout.used else str(number)
        ends = rows.name(row, "from_bus"), rows.name(row, "to_bus")
        z_per_kva = rows.z_per_kva(row, self.bases)
        fields = rows.descriptions.of_branch(row, self.bases.kva_per_unit)
        is_mere_switch = abs(z_per_kva) * self.bases.kv**2 * 1e3 <= _MERE_SWITCH_OHM
        if is_mere_switch and "length" in rows.descriptions.columns:
            fields["length_km"] = fields["length_km"] or 0.0
        self.builder.add_branch(
            name,
            ends,
            z_per_kva,
            rows.span(row),
            is_open=rows.is_open(row),
            kind="switch" if rows.is_switch(row) else "line",
            rating_kva=rows.rating_kva(row, self.bases),
            **fields,
        )

    def _note_states(self) -> None:
        for rows in self.tables:
            if rows.layout.kind == "branches" and rows.states is None:
                message = "no column says which branches are open, so all are taken as closed"
                if rows.ties:
                    lines = listing(sorted({line for line, _ in rows.ties}))
                    message = (
                        f"the branches in row {lines} are called ties, so they are taken as open"
                    )
                help = "`open = [...]` in the spec gives the switches that stand open"
                self.builder.report(Code.TABLE_COMPLETED, rows.table.span, message, help)
