"""A pandapower network as pi sections, with the figures that pandapower itself works out."""

import cmath
import math
from typing import Any

import numpy as np
from pandapower.pypower import idx_brch

from dnrlang.diagnostics import listing
from dnrlang.internals.pandapower_case import branch_rows
from dnrlang.network.branch_flow import (
    BranchFlowData,
    BusData,
    NotCoveredError,
    PiSection,
    assemble,
)
from dnrlang.network.models.pandapower import tables
from dnrlang.network.models.pandapower.model import PandapowerModel
from dnrlang.network.network import Branch
from dnrlang.network.topology import Graph
from dnrlang.powerflow.pandapower.engine import load_document, run_power_flow

_ENDS = {
    "line": ("from_bus", "to_bus"),
    "impedance": ("from_bus", "to_bus"),
    "trafo": ("hv_bus", "lv_bus"),
}
_SWITCH_KINDS = {"line": "l", "trafo": "t"}
_NOT_COVERED = (
    "trafo3w",
    "xward",
    "motor",
    "asymmetric_load",
    "asymmetric_sgen",
    *sorted(tables.POWER_ELECTRONICS),
)
# These change how a power flow is found, and not what it is.
_HARMLESS_OPTIONS = {"algorithm", "init", "max_iteration", "numba", "tolerance_mva"}


def branch_flow_data(graph: Graph, model: PandapowerModel) -> BranchFlowData:
    """Raises `NotCoveredError` with the reason."""
    net = load_document(model.document)
    _check_elements(net)
    run_power_flow(net)  # converging or not, it leaves the per-unit table of branches
    network = graph.network
    index_of = {bus.name: index for index, bus in enumerate(network.buses)}
    buses = _buses(net, index_of)
    elements = _Elements(net, model)
    sections = {}
    for index, branch in enumerate(network.branches):
        if _is_coupler(net, branch, model):
            z_per_kva = complex(branch.r_per_kva, branch.x_per_kva)
            sections[index] = PiSection(branch.from_bus, branch.to_bus, z_per_kva)
        elif branch.id not in model.carriers:
            continue
        elif network.buses[branch.from_bus].is_internal:
            # The second half of an element with a switch at each end. The first has all of it.
            sections[index] = PiSection(branch.from_bus, branch.to_bus, 0j)
        else:
            is_half = network.buses[branch.to_bus].is_internal
            table, row = model.carriers[branch.id]
            # A transformer that is switched on its low side has its branch the other way round.
            if network.buses[branch.from_bus].name != str(net[table].at[row, _ENDS[table][0]]):
                branch = branch._replace(from_bus=branch.to_bus, to_bus=branch.from_bus)
            sections[index] = elements.section(branch, is_half=is_half)
    _check_all_read(net, set(model.carriers.values()), index_of)
    return assemble(graph, buses, sections)


def _check_elements(net: Any) -> None:
    if options := sorted(set(net.get("user_pf_options", ())) - _HARMLESS_OPTIONS):
        raise NotCoveredError(f"the network sets the power flow option {listing(options)}")
    for table in _NOT_COVERED:
        if rows := list(_in_service(net, table).index):
            raise NotCoveredError(f"the bound has no model of {table} {listing(rows)}")
    shares = _in_service(net, "load").filter(regex="^const_[zi]_").fillna(0)
    if rows := list(shares.index[shares.any(axis=1)]):
        raise NotCoveredError(f"load {listing(rows)} depends on the voltage")
    tabled = _in_service(net, "shunt").filter(["step_dependency_table"]).eq(True)
    if rows := list(tabled.index[tabled.any(axis=1)]):
        raise NotCoveredError(f"shunt {listing(rows)} takes its steps from a table")


def _check_all_read(net: Any, seen: set[tuple[str, int]], index_of: dict[str, int]) -> None:
    """A line to a bus that is out of service is no branch of ours, but pandapower charges it."""
    for row in _in_service(net, "line").itertuples():
        is_live = str(row.from_bus) in index_of or str(row.to_bus) in index_of
        if is_live and ("line", row.Index) not in seen and (row.c_nf_per_km or row.g_us_per_km):
            raise NotCoveredError(f"line {row.Index} ends at a bus that is out of service")
    for row in _in_service(net, "trafo").itertuples():
        if str(row.hv_bus) in index_of and row.hv_bus == row.lv_bus:
            raise NotCoveredError(f"trafo {row.Index} joins a bus to itself")


def _in_service(net: Any, table: str) -> Any:
    return net[table][net[table].in_service.astype(bool)]


def _buses(net: Any, index_of: dict[str, int]) -> dict[int, BusData]:
    load, steady, shunt = np.zeros((3, len(index_of)), complex)
    held_pu = np.zeros(len(index_of))

    def rows(table: str) -> list[tuple[int, Any]]:
        named = ((str(row.bus), row) for row in _in_service(net, table).itertuples())
        return [(index_of[name], row) for name, row in named if name in index_of]

    for table, total, sign in (("load", load, 1), ("storage", steady, 1), ("sgen", steady, -1)):
        for bus, row in rows(table):
            total[bus] += sign * 1e3 * complex(row.p_mw, row.q_mvar) * row.scaling
    for bus, row in rows("ward"):
        steady[bus] += 1e3 * complex(row.ps_mw, row.qs_mvar)
        shunt[bus] += 1e3 * complex(row.pz_mw, row.qz_mvar)
    for bus, row in rows("shunt"):
        ratio = net.bus.vn_kv[row.bus] / row.vn_kv if row.vn_kv > 0 else 1.0
        shunt[bus] += 1e3 * complex(row.p_mw, row.q_mvar) * row.step * ratio**2
    for bus, row in rows("gen"):
        steady[bus] -= 1e3 * row.p_mw * row.scaling
        held_pu[bus] = row.vm_pu
    for bus, row in rows("ext_grid"):
        held_pu[bus] = row.vm_pu
    figures = list(zip(load.tolist(), steady.tolist(), shunt.tolist(), held_pu.tolist()))
    # The other buses stand for the inside of an element.
    return {bus: BusData(*figures[bus], name.isdigit()) for name, bus in index_of.items()}


def _is_coupler(net: Any, branch: Branch, model: PandapowerModel) -> bool:
    operated = model.operated.get(branch.id, ())
    return any(table == "switch" and net.switch.et[row] == "b" for table, row in operated)


class _Elements:
    """The lines, transformers and impedances."""

    def __init__(self, net: Any, model: PandapowerModel) -> None:
        self._net, self._carriers = net, model.carriers
        self._switched = set(zip(net.switch.et, net.switch.element, net.switch.bus))
        for table, kind in _SWITCH_KINDS.items():
            for switch in net.switch[net.switch.et == kind].itertuples():
                ends = net[table].reindex([switch.element])[list(_ENDS[table])].to_numpy()
                if not switch.closed and switch.bus not in ends:
                    raise NotCoveredError(f"switch {switch.Index} is at neither end of its {table}")

    def section(self, branch: Branch, *, is_half: bool) -> PiSection:
        net, (table, index) = self._net, self._carriers[branch.id]
        row = branch_rows(net, table, net[table].index.get_loc(index))[0].tolist()
        base_kva = 1e3 * float(net.sn_mva)
        if row[idx_brch.BR_R_ASYM] or row[idx_brch.BR_X_ASYM]:
            raise NotCoveredError(f"{table} {index} differs in its two directions")
        z = complex(row[idx_brch.BR_R], row[idx_brch.BR_X]) / base_kva
        tap = row[idx_brch.TAP] or 1.0
        y_from = complex(row[idx_brch.BR_G], row[idx_brch.BR_B]) * base_kva / 2
        y_to = y_from + complex(row[idx_brch.BR_G_ASYM], row[idx_brch.BR_B_ASYM]) * base_kva / 2

        # With one end open, the other still feeds both shunts.
        element = net[table].loc[index]
        opens_from, opens_to = (
            (_SWITCH_KINDS.get(table), index, element[end]) in self._switched
            for end in _ENDS[table]
        )
        idle_from = idle_to = 0j
        if element.in_service and opens_from and (is_half or not opens_to):
            idle_to = y_to + y_from / (1 + z * y_from)
        elif element.in_service and opens_to and not opens_from:
            idle_from = y_from + y_to / (1 + z * y_to)
        return PiSection(
            branch.from_bus,
            branch.to_bus,
            z,
            cmath.rect(tap, math.radians(row[idx_brch.SHIFT])),
            (y_from.conjugate() / tap**2, y_to.conjugate()),
            (idle_from.conjugate() / tap**2, idle_to.conjugate()),
            self._rating_kva(table, element),
            abs(y_to),
        )

    def _rating_kva(self, table: str, element: Any) -> float:
        """Return the current at the far end that makes 100%. A switch's own rating is left out."""
        kv = self._net.bus.vn_kv[element[_ENDS[table][1]]]
        if table == "line":
            rating_mva = math.sqrt(3) * kv * element.max_i_ka * element.df * element.parallel
        elif table == "trafo":
            rating_mva = element.sn_mva * kv / element.vn_lv_kv * element.df * element.parallel
        else:
            return math.inf
        return 1e3 * float(rating_mva) if rating_mva > 0 else math.inf
