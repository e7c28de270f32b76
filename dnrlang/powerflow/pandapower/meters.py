"""Reads each branch's current and loading from pandapower's results."""

import math
from collections import defaultdict
from typing import Any

import numpy as np
from scipy.sparse import csc_array
from scipy.sparse.linalg import lsqr

from dnrlang.network.models.pandapower import tables
from dnrlang.network.models.pandapower.model import PandapowerModel, winding_of
from dnrlang.network.network import Branch, Network


class Meters:
    """A terminal is one end of an element or of a switch; currents flow into it from its bus.

    Each current's angle is taken from its own bus's voltage, which hides the vector groups.
    """

    def __init__(self, network: Network, model: PandapowerModel, net: Any) -> None:
        self._net = net
        self._tables = {name: sides for name, sides in tables.SIDES.items() if len(net[name])}
        self._terminals: dict[tuple[str, int, int], int] = {}
        self._names: list[str] = []  # of each terminal's bus
        for name, sides in self._tables.items():
            for end, side in enumerate(sides):
                self._add_terminals(name, end, net[name][f"{side}_bus"])
        self._add_terminals("switch", 0, net.switch.bus)
        self._add_terminals("switch", 1, net.switch.element.where(net.switch.et == "b"))
        places = {str(bus): place for place, bus in enumerate(net.bus.index)}
        # A terminal at no bus gets a spare place after the last.
        self._buses = np.array([places.get(name, len(places)) for name in self._names], dtype=int)
        count = len(net.switch)
        self._near, self._far = (len(self._names) - n * count + np.arange(count) for n in (2, 1))
        self._is_fused = ((net.switch.et == "b") & ~(net.switch.z_ohm > 0)).to_numpy()
        kv = np.append(net.bus.vn_kv.to_numpy(dtype=float), np.nan)[self._buses[self._near]]
        in_ka = net.switch.reindex(columns=["in_ka"]).in_ka.to_numpy(dtype=float)
        self._ratings_kva = math.sqrt(3) * kv * 1e3 * np.where(in_ka > 0, in_ka, np.nan)

        self._switches = {int(switch.Index): switch for switch in net.switch.itertuples()}
        self._of_switch = np.array(list(map(self._terminal_of, self._switches.values())), dtype=int)
        readings = [self._reading(network, model, branch) for branch in network.branches]
        self._of_branch = np.array([terminal for terminal, _ in readings], dtype=int)
        self._signs = np.array([sign for _, sign in readings])
        self._watched = self._watched_terminals()

    def read(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the current in kVA and the loading in percent at each terminal."""
        net = self._net
        powers = [
            _conjugate_kva(net[f"res_{name}"], f"_{side}")
            for name, sides in self._tables.items()
            for side in sides
        ]
        powers += [_conjugate_kva(net.res_switch, side) for side in ("_from", "_to")]
        voltages_pu = np.append(net.res_bus.vm_pu.to_numpy(dtype=float), np.nan)
        with np.errstate(invalid="ignore", divide="ignore"):
            currents = _finite(np.concatenate(powers) / voltages_pu[self._buses])
            drawn = _finite(_drawn_kva(net) / voltages_pu)
        self._fill_couplers(currents, drawn)
        own = 100 * np.abs(currents[self._of_switch]) / self._ratings_kva
        loadings = [
            _loading(net[f"res_{name}"]) for name, sides in self._tables.items() for _ in sides
        ]
        loadings += [np.fmax(own, _loading(net.res_switch)), np.zeros(len(own))]
        return currents, _finite(np.concatenate(loadings))

    def currents_by_branch(self, currents: np.ndarray) -> np.ndarray:
        by_branch: np.ndarray = currents[self._of_branch] * self._signs
        return by_branch

    def loadings_by_branch(self, loadings: np.ndarray) -> np.ndarray:
        return np.array([loadings[terminals].max() for terminals in self._watched])

    def _add_terminals(self, table: str, end: int, buses: Any) -> None:
        for row, bus in buses.items():
            self._terminals[table, row, end] = len(self._names)
            self._names.append(str(int(bus)) if math.isfinite(bus) else "")

    def _terminal_of(self, switch: Any) -> int:
        """Return the terminal whose current passes through this switch."""
        table = tables.SWITCHED.get(switch.et, "")
        if (table, switch.element, 0) not in self._terminals:
            return self._terminals["switch", switch.Index, 0]
        own = [self._terminals[table, switch.element, e] for e in range(len(tables.SIDES[table]))]
        buses = [int(self._names[terminal] or -1) for terminal in own]
        return own[tables.end_of_switch(table, buses, switch.bus)]

    def _reading(
        self, network: Network, model: PandapowerModel, branch: Branch
    ) -> tuple[int, float]:
        """Return the branch's terminal, and the factor that gives its current from `from_bus`."""
        operated = model.operated.get(branch.id, ())
        if ("switch", branch.id) in ((table, str(row)) for table, row in operated):
            switch = self._switches[int(branch.id)]
            terminal = self._terminal_of(switch)
            if switch.et != "b" and branch.id not in model.carriers:
                # Both switches of the element stand side by side in one link, whose currents add.
                return terminal, 0.0
        elif branch.id in model.carriers:
            terminal = self._terminals[(*model.carriers[branch.id], 0)]
        else:
            row, end = winding_of(branch.id)
            terminal = self._terminals["trafo3w", row, end]
        return terminal, 1.0 if self._names[terminal] == network.buses[branch.from_bus].name else -1

    def _watched_terminals(self) -> list[list[int]]:
        """A branch answers for its element, and for each switch at its own or an unread end."""
        read = set(self._of_branch.tolist())
        element_of = {terminal: key[:2] for key, terminal in self._terminals.items()}
        at_terminal, elsewhere = defaultdict(list), defaultdict(list)
        for own, terminal in zip(self._near.tolist(), self._of_switch.tolist()):
            if terminal in read:
                at_terminal[terminal].append(own)
            else:
                elsewhere[element_of[terminal]].append(own)
        return [
            [terminal, *at_terminal[terminal], *elsewhere[element_of[terminal]]]
            for terminal in self._of_branch.tolist()
        ]

    def _fill_couplers(self, currents: np.ndarray, drawn: np.ndarray) -> None:
        """pandapower merges the buses of an ideal coupler, so Kirchhoff's law gives its current.

        In a loop of such couplers, the least-squares answer is that of equal small impedances.
        """
        is_live = np.append(self._net.res_bus.vm_pu.to_numpy(dtype=float) > 0, False)[self._buses]
        closed = self._is_fused & self._net.switch.closed.to_numpy(dtype=bool)
        closed &= is_live[self._near] & is_live[self._far]
        if not closed.any():
            return
        np.add.at(drawn, self._buses, currents)
        near, far = self._near[closed], self._far[closed]
        buses, rows = np.unique(self._buses[np.concatenate([near, far])], return_inverse=True)
        signs, columns = np.repeat([-1.0, 1.0], len(near)), np.tile(np.arange(len(near)), 2)
        inflow = csc_array((signs, (rows, columns)))
        through = lsqr(inflow, drawn[buses], atol=1e-10, btol=1e-10, iter_lim=10 * len(buses))[0]
        currents[near], currents[far] = through, -through


def _drawn_kva(net: Any) -> np.ndarray:
    """By bus, with the spare place. pandapower's own total leaves out the DC lines."""
    drawn = np.append(_conjugate_kva(net.res_bus, ""), 0)
    for side in ("from", "to") if len(net.dcline) else ():
        buses = net.bus.index.get_indexer(net.dcline[f"{side}_bus"])
        np.add.at(drawn, buses, _finite(_conjugate_kva(net.res_dcline, f"_{side}")))
    return drawn


def _conjugate_kva(results: Any, side: str) -> np.ndarray:
    p_mw, q_mvar = (results[n].to_numpy(dtype=float) for n in (f"p{side}_mw", f"q{side}_mvar"))
    power: np.ndarray = 1e3 * (p_mw - 1j * q_mvar)
    return power


def _loading(results: Any) -> np.ndarray:
    if "loading_percent" not in results:
        return np.zeros(len(results))
    return _finite(results.loading_percent.to_numpy(dtype=float))


def _finite(values: np.ndarray) -> np.ndarray:
    """A dead bus gives NaN, and a rating of zero an infinite loading."""
    return np.where(np.isfinite(values), values, 0)
