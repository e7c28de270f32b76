"""A pandapower network, solved by pandapower: its transformer and load models are its own."""

import logging
import warnings
from typing import Any

import numpy as np
import pandapower
from scipy.sparse import csc_array
from scipy.sparse.linalg import lsqr

from dnrlang.grid.flow import DIVERGED, Flow
from dnrlang.grid.formats.pandapower.model import PandapowerModel
from dnrlang.grid.network import Network

# For each table, the side whose power is the current from `from_bus` to `to_bus`.
_SIDES = {"line": "from", "impedance": "from", "trafo": "hv", "trafo3w": "hv"}
_SCALED = ("load", "asymmetric_load", "motor")


def load_document(document: str) -> Any:
    logging.getLogger("pandapower").setLevel(logging.ERROR)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return pandapower.from_json_string(document, convert=True)


def run_power_flow(net: Any) -> bool:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            # pandapower's kernels are not cached: compiling them takes longer than most searches.
            pandapower.runpp(net, tolerance_mva=1e-8, max_iteration=30, numba=False)
    except pandapower.LoadflowNotConverged:
        return False
    return True


class PandapowerOracle:
    def __init__(self, network: Network, model: PandapowerModel) -> None:
        self._network = network
        self._model = model
        self._net = load_document(model.document)
        self._open = frozenset(branch.id for branch in network.branches if branch.is_open)
        self._own_scaling = {table: self._net[table].scaling.copy() for table in _SCALED}
        # The other buses stand for the inside of an element, and have no voltage of their own.
        self._real = [index for index, bus in enumerate(network.buses) if bus.name.isdigit()]
        self._rows = [int(network.buses[index].name) for index in self._real]

    def __call__(self, open_ids: frozenset[str], load_scale: float) -> Flow:
        net = self._net
        for branch_id in open_ids ^ self._open:
            for table, row in self._model.operated[branch_id]:
                column = "closed" if table == "switch" else "in_service"
                net[table].at[row, column] = branch_id not in open_ids
        self._open = open_ids
        for table, scaling in self._own_scaling.items():
            net[table]["scaling"] = scaling * load_scale
        if not run_power_flow(net):
            return DIVERGED
        voltages = np.full((len(self._network.buses), 1), np.nan)
        voltages[self._real, 0] = net.res_bus.vm_pu[self._rows]
        for index, bus in enumerate(self._network.buses):
            if bus.loaded and np.isnan(voltages[index, 0]):
                voltages[index, 0] = 0
        results = [net[f"res_{table}"] for table in _SIDES]
        loadings = [
            t.loading_percent.max() for t in (*results, net.res_switch) if "loading_percent" in t
        ]
        couplers = net.res_switch[net.switch.et == "b"].filter(["p_from_mw", "p_to_mw"])
        loss_mw = sum(table.pl_mw.sum() for table in results) + couplers.sum().sum()
        return Flow(
            loss_kw=1e3 * float(loss_mw),
            min_voltage_pu=float(np.nanmin(voltages)),
            max_voltage_pu=float(np.nanmax(voltages)),
            max_loading_percent=float(np.nanmax([0, *loadings])),
            voltages_pu=voltages,
            currents_kva=self._currents_kva(open_ids),
        )

    def _currents_kva(self, open_ids: frozenset[str]) -> np.ndarray:
        net = self._net
        carried: dict[tuple[str, int], complex] = {}
        for table, side in _SIDES.items():
            results = net[f"res_{table}"]
            power_kva = 1e3 * (results[f"p_{side}_mw"] - 1j * results[f"q_{side}_mvar"]).to_numpy()
            voltage_pu = net.res_bus.vm_pu[net[table][f"{side}_bus"]].to_numpy(dtype=float)
            with np.errstate(invalid="ignore"):
                currents = np.nan_to_num(power_kva.astype(complex) / voltage_pu)
            carried |= {(table, row): value for row, value in zip(results.index, currents)}
        carriers = self._model.carriers
        by_branch = [
            0j if branch.id in open_ids else carried.get(carriers.get(branch.id, ("", 0)), np.nan)
            for branch in self._network.branches
        ]
        return self._completed(np.array(by_branch, dtype=complex))[:, None]

    def _completed(self, currents: np.ndarray) -> np.ndarray:
        """Fill in, by Kirchhoff's law, the currents that pandapower leaves out: in bus couplers."""
        unknown = np.isnan(currents)
        if unknown.any():
            network, results = self._network, self._net.res_bus.loc[self._rows]
            drawn = np.zeros(len(network.buses), dtype=complex)
            drawn[self._real] = 1e3 * (results.p_mw - 1j * results.q_mvar) / results.vm_pu
            ends = [bus for branch in network.branches for bus in (branch.from_bus, branch.to_bus)]
            columns = np.repeat(np.arange(len(currents)), 2)
            signs = np.tile([-1.0, 1.0], len(currents))
            inflow = csc_array((signs, (ends, columns)), shape=(len(drawn), len(currents)))
            missing = np.nan_to_num(drawn) - inflow @ np.nan_to_num(currents)
            currents[unknown] = lsqr(inflow[:, unknown], missing)[0]
        return currents


def solver(network: Network) -> PandapowerOracle:
    assert isinstance(network.model, PandapowerModel)
    return PandapowerOracle(network, network.model)
