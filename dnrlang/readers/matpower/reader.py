"""A MATPOWER case file. A branch's id is its row, counted from 1, and a switch's `switch.ROW`."""

import math
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from dnrlang.diagnostics import Code, Diagnostic, InputError, Source, Span, fault, listing
from dnrlang.diagnostics.files import display_name, read_source
from dnrlang.network.models.balanced import BalancedModel, BusPower
from dnrlang.network.network import Bus, Kind, Network
from dnrlang.readers.arguments import Arguments
from dnrlang.readers.builder import MAX_NETWORK_BYTES, NetworkBuilder
from dnrlang.readers.matpower.extensions import branch_columns, column_names, unused_notes
from dnrlang.readers.matpower.matlab import CaseScript, Variable, evaluate
from dnrlang.readers.matpower.matrices import load_mat, matrix_sheets
from dnrlang.tabular.sheets import with_cells


def _numbered(names: str, first: int = 1) -> dict[str, int]:
    return {name: number for number, name in enumerate(names.split(), first)}


# What MATPOWER's idx_* functions return, in the order in which they return it.
BUS = _numbered("BUS_I BUS_TYPE PD QD GS BS BUS_AREA VM VA BASE_KV ZONE VMAX VMIN")
BRANCH = _numbered("F_BUS T_BUS BR_R BR_X BR_B RATE_A RATE_B RATE_C TAP SHIFT BR_STATUS")
_GEN = _numbered("GEN_BUS PG QG QMAX QMIN VG MBASE GEN_STATUS PMAX PMIN")
SWITCH = _numbered("f_bus t_bus psw qsw state thermal_rating status")  # PowerModels' own
BUS_TYPES = _numbered("PQ PV REF NONE")
_INDEX_FUNCTIONS = {
    "idx_bus": BUS_TYPES | BUS | _numbered("LAM_P LAM_Q MU_VMAX MU_VMIN", 14),
    "idx_brch": BRANCH
    | _numbered("PF QF PT QT MU_SF MU_ST", 14)
    | _numbered("ANGMIN ANGMAX", 12)
    | _numbered("MU_ANGMIN MU_ANGMAX", 20),
    "idx_gen": _GEN
    | _numbered("MU_PMAX MU_PMIN MU_QMAX MU_QMIN", 22)
    | _numbered("PC1 PC2 QC1MIN QC1MAX QC2MIN QC2MAX RAMP_AGC RAMP_10 RAMP_30 RAMP_Q APF", 11),
    "idx_cost": _numbered("PW_LINEAR POLYNOMIAL") | _numbered("MODEL STARTUP SHUTDOWN NCOST COST"),
}
_UNSUPPORTED_FIELDS = ("dcline", "bus3p", "line3p", "load3p", "xfmr3p", "gen3p")
_FIELDS = ("baseMVA", "bus", "gen", "branch", "switch", *_UNSUPPORTED_FIELDS)
# Nearly every case has these limits, or wider ones, for want of any of its own.
_USUAL_VMIN_PU, _USUAL_VMAX_PU = 0.9, 1.1
# The data is in per unit, so any voltage serves to turn it into ohms.
_BASE_KV = 10.0
# A hundredth of an ohm at that voltage.
_COUPLER_PER_KVA = 1e-7


def read_matpower(
    path: Path, named_at: Span, arguments: Arguments
) -> tuple[Network, list[Diagnostic]]:
    """A file that holds plain matrices and no case is read as tables."""
    source, found = load(path, named_at)
    if not is_case(found) and (sheets := matrix_sheets(source.name, found.variables)):
        from dnrlang.readers.tables.reader import read_table_network

        message = f"only the matrices are read, not the code on line {_lines(found.skipped)}"
        network, notes = read_table_network(path, named_at, arguments, sheets)
    else:
        arguments.refuse(named_at, "a MATPOWER case")
        message = f"skipped, as it cannot change the network's data: line {_lines(found.skipped)}"
        try:
            network, notes = _Reader(source, found.fields).read()
        except InputError as error:
            raise InputError(with_cells(error.diagnostics)) from None
        notes = with_cells(notes)
    if found.skipped:
        notes.append(Diagnostic(Code.LEFT_OUT, found.skipped[0], message))
    return network, notes


def load(path: Path, named_at: Span) -> tuple[Source, CaseScript]:
    if path.suffix.lower() == ".mat":
        return Source(display_name(path)), load_mat(path, named_at, MAX_NETWORK_BYTES)
    source = read_source(path, max_bytes=MAX_NETWORK_BYTES, named_at=named_at)
    return source, evaluate(source, _INDEX_FUNCTIONS, (*_FIELDS, *column_names(source)))


def is_case(script: CaseScript) -> bool:
    return "baseMVA" in script.fields or {"bus", "gen", "branch"} <= script.fields.keys()


def _lines(spans: Sequence[Span]) -> str:
    return listing(dict.fromkeys(span.line for span in spans))


class _Reader:
    def __init__(self, source: Source, case: dict[str, Variable]) -> None:
        self.source = source
        self.case = case
        self.builder = NetworkBuilder(source.top)
        self.powers: dict[str, BusPower] = {}
        self.types: dict[str, float] = {}
        self.references: dict[str, Span] = {}
        self.has_running_generator: dict[str, bool] = {}  # of the buses that have any
        self.taps: dict[str, float] = {}
        self.charging_kvar: dict[str, float] = {}
        self.column_names = column_names(source)
        self.used = {*_FIELDS, "version"}

    def read(self) -> tuple[Network, list[Diagnostic]]:
        for name in _UNSUPPORTED_FIELDS:
            if name in self.case and np.size(self.case[name].value):
                self.builder.report(
                    Code.UNSUPPORTED, self.case[name].span, f"`{name}` is not supported"
                )
        base_mva = self._matrix("baseMVA", 1)
        if base_mva.size != 1 or not 0 < base_mva.item() < math.inf:
            raise fault(
                Code.IMPOSSIBLE_VALUE, self.case["baseMVA"].span, "`baseMVA` must be above 0"
            )
        self._read_buses()
        self._read_generators()
        self._choose_sources()
        self._read_branches(base_mva.item() * 1e3)
        self._note_limits()
        network, notes = self.builder.build(
            lambda names: BalancedModel.model_construct(
                base_kv=_BASE_KV,
                powers=tuple(self.powers[name] for name in names),
                taps=self.taps,
                charging_kvar=self.charging_kvar,
            )
        )
        return network, [*notes, *unused_notes(self.case, self.used, self.column_names)]

    def _read_buses(self) -> None:
        wanted = ("BUS_I", "BUS_TYPE", "PD", "QD", "GS", "BS", "VM", "VA")
        # Only amperes need the nominal voltage, and many cases have none.
        column = self._matrix("bus", BUS["VA"])[:, BUS["BASE_KV"] - 1 :][:, :1]
        nominal_kv = iter(np.nan_to_num(column, posinf=0).clip(0).ravel().tolist())
        for span, (number, kind, pd, qd, gs, bs, vm, va) in self._rows("bus", BUS, wanted):
            kv = next(nominal_kv, 0.0)
            name = _name(number)
            self.types[name] = kind
            if kind not in BUS_TYPES.values():
                self.builder.report(
                    Code.IMPOSSIBLE_VALUE, span, f"bus {name} has the type {kind:g}"
                )
            if kind == BUS_TYPES["NONE"]:
                load = f", with {1e3 * pd:,.6g} kW of load" * bool(pd)
                message = f"bus {name} is marked isolated: left out{load}"
                self.builder.report(Code.LEFT_OUT, span, message)
                continue
            self.builder.add_bus(Bus(name, bool(pd or qd), kv=kv), span)
            power = BusPower(1e3 * pd, 1e3 * qd, shunt_kw=1e3 * gs, shunt_kvar=-1e3 * bs)
            if kind == BUS_TYPES["REF"]:
                self.references[name] = span
                power = power._replace(held_pu=vm or 1.0, angle_deg=va)
            self.powers[name] = power

    def _read_generators(self) -> None:
        wanted = ("GEN_BUS", "PG", "QG", "VG", "GEN_STATUS")
        for span, (number, pg, qg, vg, status) in self._rows("gen", _GEN, wanted):
            name = _name(number)
            self.has_running_generator[name] = status > 0 or self.has_running_generator.get(
                name, False
            )
            if (
                status <= 0
                or self._is_isolated(name)
                or not self.builder.knows(name, span, "a generator")
            ):
                continue
            power = self.powers[name]
            if self.types[name] == BUS_TYPES["PQ"]:
                power = power._replace(generation_kvar=power.generation_kvar + 1e3 * qg)
            elif vg > 0:
                power = power._replace(held_pu=vg)
            else:
                self.builder.report(
                    Code.IMPOSSIBLE_VALUE, span, "the generator's `VG` must be above 0"
                )
            if self.types[name] != BUS_TYPES["REF"]:
                power = power._replace(generation_kw=power.generation_kw + 1e3 * pg)
            self.powers[name] = power

    def _choose_sources(self) -> None:
        """As in MATPOWER, a reference bus is a source only while a generator runs there."""
        running = self.has_running_generator
        sources = [name for name in self.references if running.get(name)]
        # A case that lists no generator at its reference buses still means them to supply it.
        sources = sources or [name for name in self.references if name not in running]
        for name, span in self.references.items():
            if name in sources:
                self.builder.add_source(name, span)
                continue
            self.powers[name] = self.powers[name]._replace(held_pu=0.0, angle_deg=0.0)
            message = f"reference bus {name} has no generator in service, so it is no source"
            code = Code.LEFT_OUT if sources else Code.MALFORMED_NETWORK
            self.builder.report(code, span, message, "`GEN_STATUS` 1 puts a generator in service")
        angles_deg = {name: self.powers[name].angle_deg for name in sources}
        # Like `SHIFT`, which may make up for it, a lag is in no power flow.
        for name, lag_deg in self.builder.set_source_angles(angles_deg).items():
            self.powers[name] = self.powers[name]._replace(angle_deg=angles_deg[name] + lag_deg)

    def _read_branches(self, base_kva: float) -> None:
        wanted = ("F_BUS", "T_BUS", "BR_R", "BR_X", "BR_B", "RATE_A", "TAP", "SHIFT", "BR_STATUS")
        rows, shifted = list(self._rows("branch", BRANCH, wanted)), {}
        added = branch_columns(self.case, self.column_names, len(rows))
        # No power flow needs these, so an odd figure there is no error.
        ratings = self.case["branch"].value[:, BRANCH["RATE_B"] - 1 : BRANCH["RATE_C"]]
        later_mva = np.nan_to_num(ratings, posinf=0).clip(0).tolist()
        has_flags = any(added.get("is_switch", ()))
        self._read_switches([values[:2] for _, values in rows], has_flags)
        for row, (span, values) in enumerate(rows, 1):
            tail, head, r, x, b, rating_mva, tap, shift, status = values
            own = {name: column[row - 1] for name, column in added.items()}
            is_open = status == 0 or own.get("z_branch_start") == 0
            kind: Kind = "out_of_service" if is_open and has_flags else "line"
            if 0 < own.get("c_rating_a", 0) < (rating_mva or math.inf):
                rating_mva = own["c_rating_a"]  # a current, as MVA at 1 pu
            short_term_mva, emergency_mva = later_mva[row - 1]
            ends = _name(tail), _name(head)
            if any(map(self._is_isolated, ends)):
                continue
            z_per_kva = complex(r, x) / base_kva
            is_coupler = abs(z_per_kva) < _COUPLER_PER_KVA
            self.builder.add_branch(
                str(row),
                ends,
                z_per_kva,
                span,
                is_open=is_open,
                kind="switch" if own.get("is_switch") else kind,
                rating_kva=1e3 * rating_mva,
                device="transformer" if tap or shift else "coupler" if is_coupler else "line",
                shift_deg=shift + 0.0,
                emergency_kva=1e3 * (emergency_mva or short_term_mva),
            )
            if tap < 0:
                self.builder.report(
                    Code.IMPOSSIBLE_VALUE, span, f"branch {row} has a negative ratio"
                )
            if tap not in (0, 1):
                self.taps[str(row)] = tap
            if b:
                self.charging_kvar[str(row)] = b * base_kva
            if shift:
                shifted[row] = span
        if shifted:
            message = f"the phase shift of branch {listing(shifted)} is in no power flow"
            help = (
                "it changes no radial result, and a switching across it opens first; but the "
                "figures of a loop that stays closed through it would be wrong"
            )
            self.builder.report(Code.LEFT_OUT, next(iter(shifted.values())), message, help)

    def _read_switches(self, branch_ends: list[list[float]], has_flags: bool) -> None:
        if "switch" not in self.case or np.shape(self.case["switch"].value)[1:] != (len(SWITCH),):
            self.used.remove("switch")  # it is someone's own table, and not PowerModels'
            return
        wanted = ("f_bus", "t_bus", "state", "thermal_rating", "status")
        rows = list(self._rows("switch", SWITCH, wanted))
        closed = [values[:2] for _, values in rows if values[2] and values[4]]
        others = [values[:2] for _, values in rows if not values[2] and values[4]] + branch_ends
        is_whole_list = has_flags or self._any_on_a_loop(closed, others)
        if not is_whole_list:
            message = "no closed switch lies on a loop, so every branch counts as switchable"
            help = "a list in `switchable` names those that can be operated"
            self.builder.report(Code.TABLE_COMPLETED, self.case["switch"].span, message, help)
        for row, (span, (tail, head, state, rating_mva, status)) in enumerate(rows, 1):
            ends = _name(tail), _name(head)
            if not any(map(self._is_isolated, ends)):
                self.builder.add_branch(
                    f"switch.{row}",
                    ends,
                    0j,
                    span,
                    is_open=not (state and status),
                    kind=("switch" if is_whole_list else "line") if status else "out_of_service",
                    rating_kva=1e3 * rating_mva,
                    device="coupler",
                    length_km=0.0,
                )

    def _any_on_a_loop(self, chosen: list[list[float]], others: list[list[float]]) -> bool:
        import networkx as nx

        supplies = [(math.inf, float(name)) for name in self.references]
        graph = nx.MultiGraph(map(tuple, [*chosen, *others, *supplies]))
        bridges = set(map(frozenset, nx.bridges(graph)))
        return not bridges.issuperset(map(frozenset, chosen))

    def _note_limits(self) -> None:
        bus = self.case["bus"].value
        if bus.shape[1] >= BUS["VMIN"]:
            of_loads = bus[bus[:, BUS["BUS_TYPE"] - 1] == BUS_TYPES["PQ"]]
            low, high = (of_loads[:, BUS[name] - 1].tolist() for name in ("VMIN", "VMAX"))
            limits = {
                "VMIN": [pu for pu in low if pu > _USUAL_VMIN_PU],
                "VMAX": [pu for pu in high if 0 < pu < _USUAL_VMAX_PU],
            }
            self.builder.note_limits(self.case["bus"].span, limits)

    def _is_isolated(self, bus: str) -> bool:
        return self.types.get(bus) == BUS_TYPES["NONE"]

    def _matrix(self, field: str, width: int) -> np.ndarray:
        if field not in self.case:
            message = f"this is no MATPOWER case: it never sets `mpc.{field}`"
            help = "a file of plain matrices is read as tables, but only if they hold real numbers"
            raise fault(Code.MALFORMED_NETWORK, self.source.top, message, help * (not self.case))
        value, span, _ = self.case[field]
        if not isinstance(value, np.ndarray) or (value.size and value.shape[1] < width):
            message = f"`{field}` must be a matrix of at least {width} columns"
            raise fault(Code.MALFORMED_NETWORK, span, message)
        return value

    def _rows(
        self, field: str, columns: dict[str, int], wanted: Sequence[str]
    ) -> Iterator[tuple[Span, list[float]]]:
        matrix = self._matrix(field, max(columns[name] for name in wanted))
        _, whole, starts = self.case[field]
        for index, row in enumerate(matrix.tolist() if matrix.size else ()):
            span = whole
            if len(starts) == len(matrix):
                span = whole.source.at_line(whole.source.position(starts[index])[0])
            values = [row[columns[name] - 1] for name in wanted]
            for place, name in enumerate(wanted):
                if not math.isfinite(values[place]):
                    if name not in ("RATE_A", "thermal_rating") or math.isnan(values[place]):
                        message = f"`{name}` is {values[place]} in row {index + 1} of `{field}`"
                        self.builder.report(
                            Code.IMPOSSIBLE_VALUE, span, message.replace("nan", "NaN")
                        )
                    values[place] = 0.0
            yield span, values


def _name(number: float) -> str:
    return str(number).removesuffix(".0")
