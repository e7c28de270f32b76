"""A balanced network, solved by OpenDSS as one phase that carries the three-phase totals."""

from cmath import rect
from typing import TYPE_CHECKING

import numpy as np

from dnrlang.diagnostics import listing
from dnrlang.network.models.balanced import BalancedModel
from dnrlang.network.network import Branch, Network
from dnrlang.network.profile import Loading, LoadSnapshot
from dnrlang.network.topology import Graph
from dnrlang.powerflow.engine import (
    FIX_ADMITTANCES,
    SOLVER_SETTINGS,
    borrow_engine,
    solve_cold,
    unchecked,
)
from dnrlang.powerflow.flow import DEAD_PU, DIVERGED, NO_SOLUTION, Detail, Flow, Injection

if TYPE_CHECKING:
    from dnrlang.powerflow.balanced.equations import Equations

# By default a load turns into a constant impedance outside 0.95 to 1.05 pu.
_ANY_VOLTAGE = "vminpu=0 vlowpu=0 vmaxpu=10"
# An ideal switch needs some impedance, or the admittance matrix is singular.
_LEAST_OHM_PER_KV2 = 1e-10
# No branch carries this much, unless it is an ideal switch between two different voltages.
_SHORT_CIRCUIT_KVA = 1e8


class BalancedScript:
    """The OpenDSS commands for a network. Names are generated: a user's may hold anything."""

    def __init__(self, network: Network, model: BalancedModel) -> None:
        self.model = model
        self.ohm_per_unit = model.base_kv**2 * 1e3
        self.commands: list[str] = []
        self.elements: dict[str, list[str]] = {}
        self.impedances_ohm: list[complex] = []
        self.held_buses: list[int] = []
        kv, stiff = model.base_kv, 1e-3 * _LEAST_OHM_PER_KV2 * model.base_kv**2
        for place, bus in enumerate(network.sources):
            power = model.powers[bus]
            self.commands.append(
                f"new {f'vsource.s{bus}' if place else 'circuit.dnr'} bus1=b{bus} phases=1 "
                f"basekv={kv} pu={power.held_pu} angle={power.angle_deg} "
                f"r1={stiff} x1={stiff} r0={stiff} x0={stiff}"
            )
        for index, branch in enumerate(network.branches):
            self._add_branch(index, branch)
        self.left_out = sorted(set(range(len(network.buses))) - Graph(network).node_of_bus.keys())
        for bus in self.left_out:  # an island with no path to earth has no solution
            self._add_load(f"e{bus}", bus, 1e-3, 0.0, "model=2 status=fixed")
        sources = set(network.sources)
        for bus, power in enumerate(model.powers):
            self._add_load(f"d{bus}", bus, power.load_kw, power.load_kvar, "model=1")
            fixed = "model=1 status=fixed"
            self._add_load(f"g{bus}", bus, -power.generation_kw, -power.generation_kvar, fixed)
            self._add_load(f"z{bus}", bus, power.shunt_kw, power.shunt_kvar, "model=2 status=fixed")
            if power.held_pu and bus not in sources:
                self.held_buses.append(bus)
                self._add_load(f"q{bus}", bus, 0.0, 1e-9, fixed)
        self.commands.append(SOLVER_SETTINGS)

    def _add_branch(self, index: int, branch: Branch) -> None:
        kv = self.model.base_kv
        z_ohm = complex(branch.r_per_kva, branch.x_per_kva) * self.ohm_per_unit
        if abs(z_ohm) < (least := _LEAST_OHM_PER_KV2 * kv**2):
            z_ohm = complex(z_ohm.real, least)
        self.impedances_ohm.append(z_ohm)
        tap = self.model.taps.get(branch.id, 1.0)
        ends = f"b{branch.from_bus}", f"b{branch.to_bus}"
        if tap == 1:
            names = [f"line.l{index}"]
            properties = (
                f"bus1={ends[0]} bus2={ends[1]} length=1 "
                f"rmatrix=[{z_ohm.real}] xmatrix=[{z_ohm.imag}] cmatrix=[0]"
            )
        else:
            names = [f"transformer.t{index}"]
            percent = z_ohm * 100 / kv**2
            properties = (
                f"windings=2 buses=[{ends[0]} {ends[1]}] kvs=[{kv} {kv}] kvas=[1000 1000] ppm=0 "
                f"taps=[{tap} 1] %loadloss={percent.real} xhl={percent.imag or 1e-9}"
            )
        self.commands.append(f"new {names[0]} phases=1 {properties}")
        if charging_kvar := self.model.charging_kvar.get(branch.id):
            for end, scale in zip(ends, (tap**2, 1)):
                names.append(f"reactor.c{index}{end}")
                x_ohm = -2 * scale * self.ohm_per_unit / charging_kvar
                self.commands.append(f"new {names[-1]} phases=1 bus1={end} r=0 x={x_ohm}")
        self.elements[branch.id] = names

    def _add_load(self, name: str, bus: int, p_kw: float, q_kvar: float, kind: str) -> None:
        if p_kw or q_kvar:
            self.commands.append(
                f"new load.{name} phases=1 bus1=b{bus} kv={self.model.base_kv} "
                f"kw={float(p_kw)} kvar={float(q_kvar)} {kind} {_ANY_VOLTAGE}"
            )

    def operate(self, branch_id: str, *, opening: bool) -> list[str]:
        verb = "open" if opening else "close"
        return [f"{verb} {name} {end}" for name in self.elements[branch_id] for end in (1, 2)]


class BalancedSolver:
    def __init__(self, network: Network, model: BalancedModel) -> None:
        self.script = script = BalancedScript(network, model)
        self.holding_commands: list[str] = []  # the PV buses' reactive power in the last solve
        self._network, self._model = network, model
        self._engine = borrow_engine(self)
        self._engine.Text.Commands([*unchecked(script.commands), "makebuslist", FIX_ADMITTANCES])
        self._open: frozenset[str] = frozenset()
        self._equations: tuple[frozenset[str], Equations] | None = None
        # A row of loads and one of generation, and the places in them of the last snapshot's keys.
        self._given_kva = np.array([power[:4] for power in model.powers], float).view(complex).T
        self._places: tuple[tuple[str, ...], np.ndarray] = (), np.zeros(0, int)
        self._buses = np.array([int(name[1:]) for name in self._engine.Circuit.AllBusNames()])
        branches = network.branches
        self._index = {branch.id: index for index, branch in enumerate(branches)}
        self._closed = np.ones(len(branches))
        self._from = np.array([branch.from_bus for branch in branches], dtype=int)
        self._to = np.array([branch.to_bus for branch in branches], dtype=int)
        self._taps = np.array([model.taps.get(branch.id, 1.0) for branch in branches])
        self._admittances_kva = script.ohm_per_unit / np.array(script.impedances_ohm)
        self._end_shunts_kva = 0.5j * np.array([model.charging_kvar.get(b.id, 0) for b in branches])
        self._r_per_kva = np.array([branch.r_per_kva for branch in branches])
        self._percent_per_kva = np.array([100 / (b.rating_kva or np.inf) for b in branches])

    def detail(self, open_ids: frozenset[str], loading: Loading) -> Detail:
        is_snapshot = isinstance(loading, LoadSnapshot)
        commands = [f"set loadmult={1.0 if is_snapshot else loading}"]
        for branch_id in open_ids ^ self._open:
            commands += self.script.operate(branch_id, opening=branch_id in open_ids)
            self._closed[self._index[branch_id]] = branch_id not in open_ids
        self._engine.Text.Commands(commands)
        self._open = open_ids
        loads_kva, generation_kva = self._powers_kva(loading)
        by_engine = not is_snapshot and not self.script.held_buses
        voltages = (
            self._by_engine() if by_engine else self._by_equations(loads_kva - generation_kva)
        )
        if voltages is None:
            return Detail(DIVERGED)
        sending, receiving = voltages[self._from] / self._taps, voltages[self._to]
        currents = (sending - receiving) * self._admittances_kva * self._closed
        if (sizes_kva := abs(currents)).max() > _SHORT_CIRCUIT_KVA:
            shorted = self._network.branches[sizes_kva.argmax()].id
            cause = f"branch {shorted} has no impedance, and joins two different held voltages"
            return Detail(NO_SOLUTION, failure=cause)
        if self._model.taps or self._model.charging_kvar:  # a rating holds at both terminals
            shunts = self._end_shunts_kva * self._closed
            at_from, at_to = (
                (currents + shunts * sending) / self._taps,
                currents - shunts * receiving,
            )
            sizes_kva = np.maximum(abs(at_from), abs(at_to))
        magnitudes, loadings_percent = abs(voltages), sizes_kva * self._percent_per_kva
        magnitudes[self.script.left_out] = np.nan
        losses_kw = self.losses_kw(currents[:, None])
        flow = Flow(
            loss_kw=float(self._engine.Circuit.Losses()[0] / 1e3 if by_engine else losses_kw.sum()),
            min_voltage_pu=float(np.nanmin(magnitudes)),
            max_voltage_pu=float(np.nanmax(magnitudes)),
            max_loading_percent=float(loadings_percent.max()),
            voltages_pu=magnitudes[:, None],
            currents_kva=currents[:, None],
        )
        is_live, remarks = magnitudes >= DEAD_PU, []
        if flow.min_voltage_pu < DEAD_PU and (off := generation_kva.real * ~is_live).any():
            names = listing(self._network.buses[bus].name for bus in off.nonzero()[0])
            remarks.append(f"taken to trip, for want of a supply: the generation at bus {names}")
        loads_kw = loads_kva.real * is_live
        return Detail(flow, loads_kw, loadings_percent, "", tuple(remarks), losses_kw)

    def losses_kw(self, currents_kva: np.ndarray) -> np.ndarray:
        losses_kw: np.ndarray = self._r_per_kva * np.abs(currents_kva[:, 0]) ** 2
        return losses_kw

    def injections(self) -> list[Injection]:
        """Bus 7's load is `d7`, and its generation `g7`."""
        return [
            Injection(f"{letter}{bus}", (), bus, kva, letter == "g")
            for bus, powers_kva in enumerate(self._given_kva.T.tolist())
            for letter, kva in zip("dg", powers_kva)
        ]

    def _powers_kva(self, loading: Loading) -> np.ndarray:
        powers_kva: np.ndarray = self._given_kva.copy()
        if not isinstance(loading, LoadSnapshot):
            powers_kva[0] *= loading
            return powers_kva
        if self._places[0] != loading.keys:
            places = [int(key[1:]) + (key[0] == "g") * powers_kva.shape[1] for key in loading.keys]
            self._places = loading.keys, np.array(places, int)
        powers_kva.flat[self._places[1]] = loading.powers_kva
        return powers_kva

    def _by_engine(self) -> np.ndarray | None:
        if not solve_cold(self._engine):
            return None
        voltages = np.zeros(len(self._network.buses), dtype=complex)
        voltages[self._buses] = self._engine.Circuit.AllBusVolts().view(complex)
        return voltages / (self._model.base_kv * 1e3)

    def _by_equations(self, drawn_kva: np.ndarray) -> np.ndarray | None:
        if self._equations is None or self._equations[0] != self._open:
            self._equations = self._open, self._new_equations()
        equations = self._equations[1]
        voltages = equations.solve(drawn_kva)
        if voltages is not None and self.script.held_buses:
            q_kvar = (-voltages * np.conj(equations.admittances @ voltages) - drawn_kva).imag
            self.holding_commands = [
                f"edit load.q{bus} kvar={q_kvar[bus] or 1e-9}" for bus in self.script.held_buses
            ]
        return voltages

    def _new_equations(self) -> "Equations":
        from scipy.sparse import coo_array

        from dnrlang.powerflow.balanced.equations import Equations

        powers, closed = self._model.powers, self._closed > 0
        tails, heads, taps = self._from[closed], self._to[closed], self._taps[closed]
        series, buses = self._admittances_kva[closed], np.arange(len(powers))
        own = series + self._end_shunts_kva[closed]
        shunts = [complex(power.shunt_kw, -power.shunt_kvar) for power in powers]
        values = np.concatenate([own / taps**2, own, -series / taps, -series / taps, shunts])
        rows, columns = [tails, heads, tails, heads, buses], [tails, heads, heads, tails, buses]
        admittances = coo_array((values, (np.concatenate(rows), np.concatenate(columns))))
        held_pu = np.array([rect(power.held_pu, np.radians(power.angle_deg)) for power in powers])
        return Equations(admittances, held_pu, np.array(self._network.sources))


def make_solver(network: Network) -> BalancedSolver:
    assert isinstance(network.model, BalancedModel)
    return BalancedSolver(network, network.model)
