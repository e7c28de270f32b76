"""A pandapower network, solved by pandapower: its transformer and load models are its own."""

from typing import Any

import numpy as np
import pandapower

from dnrlang.network.models.pandapower import tables
from dnrlang.network.models.pandapower.model import PandapowerModel, winding_of
from dnrlang.network.network import Network
from dnrlang.network.profile import Loading
from dnrlang.network.topology import Graph
from dnrlang.powerflow.flow import DIVERGED, Detail, Flow, Injection
from dnrlang.powerflow.pandapower.engine import (
    DATA_ERRORS,
    NOT_CONVERGED,
    load_document,
    run_power_flow,
)
from dnrlang.powerflow.pandapower.meters import Meters
from dnrlang.powerflow.pandapower.powers import ElementPowers

_LOSSY = (*tables.SIDES, "dcline", "line_dc")


class PandapowerSolver:
    def __init__(self, network: Network, model: PandapowerModel) -> None:
        self._network = network
        self._net = net = load_document(model.document)
        self._operated = {b.id: self._rows_to_operate(model, b.id) for b in network.branches}
        self._meters = Meters(network, model, net)
        self._open = frozenset(branch.id for branch in network.branches if branch.is_open)
        self._powers = ElementPowers(net)
        # The other buses stand for the inside of an element, and have no voltage of their own.
        self._index_of = {int(b.name): i for i, b in enumerate(network.buses) if b.name.isdigit()}
        self._real = list(self._index_of.values())
        self._places = net.bus.index.get_indexer(list(self._index_of))
        in_graph = Graph(network).node_of_bus
        self._needs_supply = np.array(
            [bus.loaded and index in in_graph for index, bus in enumerate(network.buses)]
        )

    def detail(self, open_ids: frozenset[str], loading: Loading) -> Detail:
        if failure := self._failure(open_ids, loading):
            return Detail(DIVERGED, failure=failure)
        flow, loadings = self._results(open_ids)
        by_branch = self._meters.loadings_by_branch(loadings)
        return Detail(flow, self._loads_kw(), by_branch, remarks=self._remarks(loading))

    def injections(self) -> list[Injection]:
        return self._powers.injections(self._index_of)

    def _rows_to_operate(self, model: PandapowerModel, name: str) -> tuple[tuple[str, int], ...]:
        if rows := model.rows_to_operate(name):
            return rows
        row, end = winding_of(name)
        bus = self._net.trafo3w.at[row, f"{tables.SIDES['trafo3w'][end]}_bus"]
        return (("switch", pandapower.create_switch(self._net, bus, row, "t3")),)

    def _failure(self, open_ids: frozenset[str], loading: Loading) -> str:
        """Solve, and return why that failed, if it did."""
        net = self._net
        for branch_id in open_ids ^ self._open:
            for table, row in self._operated[branch_id]:
                column = "closed" if table == "switch" else "in_service"
                net[table].at[row, column] = branch_id not in open_ids
        self._open = open_ids
        self._powers.set(loading)
        try:
            return "" if run_power_flow(net) else NOT_CONVERGED
        except DATA_ERRORS as error:  # such as two voltage set points, joined by a coupler
            return f"pandapower cannot solve this configuration: {error}"

    def _results(self, open_ids: frozenset[str]) -> tuple[Flow, np.ndarray]:
        voltages = np.full(len(self._network.buses), np.nan)
        voltages[self._real] = self._net.res_bus.vm_pu.to_numpy()[self._places]
        voltages[self._needs_supply & np.isnan(voltages)] = 0
        currents, loadings = self._meters.read()
        is_closed = [branch.id not in open_ids for branch in self._network.branches]
        flow = Flow(
            loss_kw=1e3 * _loss_mw(self._net),
            min_voltage_pu=float(np.nanmin(voltages)),
            max_voltage_pu=float(np.nanmax(voltages)),
            max_loading_percent=float(loadings.max()),
            voltages_pu=voltages[:, None],
            currents_kva=(self._meters.currents_by_branch(currents) * is_closed)[:, None],
        )
        return flow, loadings

    def _loads_kw(self) -> np.ndarray:
        net = self._net
        live = set(net.bus.index[net.res_bus.vm_pu.notna()])
        loads_kw = np.zeros(len(self._network.buses))
        for table in tables.CONSUMERS:
            for bus, p_mw in zip(net[table].bus, net[f"res_{table}"].p_mw.fillna(0)):
                if bus in live:
                    loads_kw[self._index_of[bus]] += 1e3 * p_mw
        return loads_kw

    def _remarks(self, loading: Loading) -> tuple[str, ...]:
        net, remarks = self._net, []
        if loading != 1 and any(net[table].in_service.any() for table in ("ward", "xward")):
            remarks.append("ward equivalents keep their own power at every load level")
        is_dead = net.res_bus.vm_pu.isna()
        remarks += [
            f"DC line {row.Index} has no supply at one end, yet pandapower keeps its power flowing"
            for row in net.dcline.itertuples()
            if row.in_service and is_dead[row.from_bus] != is_dead[row.to_bus]
        ]
        return tuple(remarks)


def _loss_mw(net: Any) -> float:
    loss_mw = sum(net[f"res_{table}"].pl_mw.sum() for table in _LOSSY if len(net[table]))
    if len(net.vsc):
        loss_mw += net.res_vsc.p_mw.sum() + net.res_vsc.p_dc_mw.sum()
    if len(net.ssc):
        loss_mw += _compensator_loss_mw(net)
    # Only a coupler with an impedance has these results.
    return float(loss_mw + (net.res_switch.p_from_mw + net.res_switch.p_to_mw).sum())


def _compensator_loss_mw(net: Any) -> float:
    """pandapower solves the resistance of an `ssc`, but does not report what it takes."""
    ssc, results = net.ssc, net.res_ssc
    outside, inside = (
        results[f"vm{at}_pu"] * np.exp(1j * np.radians(results[f"va{at}_degree"]))
        for at in ("", "_internal")
    )
    drop_kv = np.abs(outside - inside) * net.bus.vn_kv[ssc.bus].to_numpy()
    return float((ssc.r_ohm * drop_kv**2 / (ssc.r_ohm**2 + ssc.x_ohm**2))[ssc.in_service].sum())


def make_solver(network: Network) -> PandapowerSolver:
    assert isinstance(network.model, PandapowerModel)
    return PandapowerSolver(network, network.model)
