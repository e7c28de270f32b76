"""A user's OpenDSS model, solved as it is written."""

import numpy as np

from dnrlang.grid.engine import SOLVER_SETTINGS, borrow_engine, quoted, reset, solve_cold
from dnrlang.grid.flow import DIVERGED, Flow
from dnrlang.grid.formats.opendss.model import DssElement, DssModel, live_nodes
from dnrlang.grid.network import Network

# Transformers turn phases by multiples of this, which the currents are given without.
_VECTOR_GROUP_RAD = np.pi / 6


def operate(element: DssElement, *, opening: bool) -> list[str]:
    name = quoted(element.name)
    if opening:
        return [f"open {name} term={element.terminal}"]
    # Being enabled, and each terminal, are separate states.
    return [f"enable {name}", f"close {name} term=1", f"close {name} term=2"]


class UnbalancedOracle:
    def __init__(self, network: Network, model: DssModel) -> None:
        self._model = model
        self._branch_ids = [branch.id for branch in network.branches]
        self._as_given = frozenset(branch.id for branch in network.branches if branch.is_open)
        self._bus_count = len(network.buses)
        self._percent_per_kva = np.array(
            [[100 / (b.rating_kva or np.inf)] for b in network.branches]
        )
        self._node_of_name = {name: node for node, (name, _, _) in enumerate(model.nodes)}
        self._bases_kv = np.array([base_kv for _, _, base_kv in model.nodes])
        self._engine = borrow_engine(self)
        self._open: frozenset[str] | None = None
        self._own_load_scale = 1.0

    def __call__(self, open_ids: frozenset[str], load_scale: float) -> Flow:
        self._prepare(open_ids)
        engine = self._engine
        engine.Solution.LoadMult(self._own_load_scale * load_scale)
        if not solve_cold(engine):
            self._open = None
            return DIVERGED
        voltages = np.zeros(len(self._bases_kv), dtype=complex)
        for name, volts in zip(
            engine.Circuit.AllNodeNames(), engine.Circuit.AllBusVolts().view(complex)
        ):
            if name in self._node_of_name:
                voltages[self._node_of_name[name]] = volts
        magnitudes = np.abs(voltages) / (self._bases_kv * 1e3)
        for node, other in self._model.delta_pairs:
            between_kv = abs(voltages[node] - voltages[other]) / 1e3
            magnitudes[node] = between_kv / (self._bases_kv[node] * np.sqrt(3))
        by_bus = np.full((self._bus_count, 3), np.nan)
        live = live_nodes(self._model, open_ids)
        for node in self._model.required_nodes:
            name, bus, _ = self._model.nodes[node]
            by_bus[bus, int(name[-1]) - 1] = magnitudes[node] if node in live else 0
        currents = self._currents_kva(voltages, open_ids)
        return Flow(
            loss_kw=float(engine.Circuit.Losses()[0]) / 1e3,
            min_voltage_pu=float(np.nanmin(by_bus)),
            max_voltage_pu=float(np.nanmax(by_bus)),
            max_loading_percent=float((np.abs(currents) * self._percent_per_kva).max(initial=0)),
            voltages_pu=by_bus,
            currents_kva=currents,
        )

    def _prepare(self, open_ids: frozenset[str]) -> None:
        model, engine = self._model, self._engine
        # Controls remember the last solve. And only the script knows how it left each tie open.
        if self._open is None or model.has_memory or (open_ids - self._open) & self._as_given:
            reset(engine)
            engine.Text.Commands([*model.commands, *model.handover, SOLVER_SETTINGS])
            self._own_load_scale = engine.Solution.LoadMult()
            self._open = self._as_given
        for branch_id in sorted(open_ids ^ self._open):
            engine.Text.Commands(operate(model.elements[branch_id], opening=branch_id in open_ids))
        self._open = open_ids

    def _currents_kva(self, voltages: np.ndarray, open_ids: frozenset[str]) -> np.ndarray:
        elements = self._engine.PDElements
        sizes = elements.AllNumConductors() * elements.AllNumTerminals()
        starts = dict(zip(map(str.lower, elements.AllNames()), (np.cumsum(sizes) - sizes).tolist()))
        amperes = elements.AllCurrents().view(complex)
        turns = np.round(np.angle(voltages) / _VECTOR_GROUP_RAD) * _VECTOR_GROUP_RAD
        kva_per_ampere = self._bases_kv * np.exp(-1j * turns)
        currents = np.zeros((len(self._branch_ids), 3), dtype=complex)
        for index, branch_id in enumerate(self._branch_ids):
            element = self._model.elements[branch_id]
            if branch_id not in open_ids:
                start = starts[element.name.lower()]
                for phase, conductor, node in element.conductors:
                    currents[index, phase] = amperes[start + conductor] * kva_per_ampere[node]
        return currents


def solver(network: Network) -> UnbalancedOracle:
    assert isinstance(network.model, DssModel)
    return UnbalancedOracle(network, network.model)
