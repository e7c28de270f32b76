"""A user's OpenDSS model, solved as it is written."""

import math
from functools import cached_property
from typing import Any

import numpy as np

from dnrlang.diagnostics import listing
from dnrlang.network.models.opendss import DssElement, DssModel
from dnrlang.network.network import Network
from dnrlang.network.profile import Loading, LoadSnapshot
from dnrlang.powerflow.engine import (
    FIX_ADMITTANCES,
    ask,
    cold_failure,
    each_element,
    quoted,
    reset,
    unchecked,
)
from dnrlang.powerflow.flow import DEAD_PU, DIVERGED, Detail, Flow, Injection
from dnrlang.powerflow.opendss import engine_cache
from dnrlang.powerflow.opendss.checkpoint import LOG_EVENTS, Checkpoint
from dnrlang.powerflow.opendss.controls import protected
from dnrlang.powerflow.opendss.injections import at_hour, injections, set_powers, storage_units
from dnrlang.powerflow.opendss.survey import CONSUMERS, GENERATION, TRANSFORMERS, ask_list

# Transformers turn phases by multiples of this, which the currents are given without.
_VECTOR_GROUP_RAD = np.pi / 6
# Tried in turn, and then the model's own. A floating neutral, for one, never settles to 1e-8.
_TOLERANCES = 1e-8, 1e-6
# Generators of this model hold their voltage, and are slow to settle.
_VOLTAGE_HOLDING = "3"
_HOLDING_ITERATIONS = 1000


def operate(element: DssElement, *, opening: bool) -> list[str]:
    name = quoted(element.name)
    if opening:
        return [f"open {name} term={element.terminal}"]
    # Being enabled, and each terminal, are separate states.
    return [f"enable {name}", f"close {name} term=1", f"close {name} term=2"]


class OpenDssSolver:
    def __init__(self, network: Network, model: DssModel) -> None:
        compiled = engine_cache.pop(model)
        self._lease = compiled or engine_cache.Lease()
        self.engine = self._lease.engine
        self.tolerance = _TOLERANCES[0]  # of the last solve
        self._network, self._model = network, model
        self._tolerances = [t for t in _TOLERANCES if t < model.tolerance] + [model.tolerance]
        self._branch_index = {branch.id: index for index, branch in enumerate(network.branches)}
        self.as_given = frozenset(branch.id for branch in network.branches if branch.is_open)
        self._percent_per_kva = np.array([100 / (b.rating_kva or np.inf) for b in network.branches])
        self._node_of_name = {name: node for node, (name, _, _) in enumerate(model.nodes)}
        self._bases_kv = np.array([base_kv for _, _, base_kv in model.nodes])
        self._cells = np.array([3 * bus + int(name[-1]) - 1 for name, bus, _ in model.nodes], int)
        self._required = np.array(model.required_nodes, dtype=int)
        self._optional = np.array(model.optional_nodes, dtype=int)
        self._delta_pairs = np.array(model.delta_pairs, dtype=int).reshape(-1, 2).T
        self._open: frozenset[str] | None = self.as_given if compiled else None
        self._own_load_scale = self.engine.Solution.LoadMult() if compiled else 1.0
        self._kind_of_loading: object = None  # None for a factor
        self._checkpoint: Checkpoint | None = None
        self._tripped: list[str] = []
        self._loss_kw = math.nan  # of the last solve
        self._islanded: tuple[frozenset[str], list[str]] | None = None
        self._node_order: tuple[frozenset[str], np.ndarray] | None = None

    def detail(self, open_ids: frozenset[str], loading: Loading) -> Detail:
        self.prepare(open_ids, loading)
        before = protected(self.engine)
        if failure := self._solve_prepared(open_ids, loading):
            return Detail(DIVERGED, failure=failure)
        flow, loadings_percent = self._results(open_ids)
        assert flow.voltages_pu is not None
        names, places, buses, shares = self._loads
        by_element_kw = self.engine.Circuit.AllElementLosses().view(complex).real
        drawn_kw = by_element_kw[places] * shares
        loads_kw = np.bincount(buses, np.nan_to_num(drawn_kw), len(self._network.buses))
        remarks = []
        if self.tolerance > _TOLERANCES[0]:
            remarks.append(
                f"the model does not converge to a tolerance of {_TOLERANCES[0]:g}, "
                f"so it was solved to {self.tolerance:g}"
            )
        if islanded := self.islanded(open_ids):
            remarks.append(
                f"taken to trip, for want of a supply: {listing(map(_spoken, islanded))}"
            )
        trips = [pair for pair, count in protected(self.engine).items() if count > before[pair]]
        if trips:
            what = listing(f"{_spoken(device)} opens {_spoken(target)}" for device, target in trips)
            supplied = self._cells[self._model.live_nodes(open_ids)]
            dead = supplied[flow.voltages_pu.ravel()[supplied] < DEAD_PU] // 3
            cut_off = [name for name, is_dead in zip(names, np.isin(buses, dead)) if is_dead]
            if dead.size:
                lost = f"the load{'s' * (len(cut_off) > 1)} {listing(cut_off)}"
                failure = f"it converges, but {what} and cuts off {lost if cut_off else 'buses'}"
            else:
                remarks.append(f"during the solve, {what}")
        losses_kw = np.append(np.nan_to_num(by_element_kw), 0)[self._element_places]
        return Detail(flow, loads_kw, loadings_percent, failure, tuple(remarks), losses_kw)

    def settings(self) -> str:
        iterations = max(self._model.max_iterations, _HOLDING_ITERATIONS * self._holds_voltages)
        return (
            f"set tolerance={self.tolerance:g} maxiterations={iterations} "
            f"maxcontroliter={self._model.max_control_iterations}"
        )

    def solve(self, open_ids: frozenset[str], loading: Loading) -> str:
        """Leave the engine solved; or else return why it is not."""
        self.prepare(open_ids, loading)
        return self._solve_prepared(open_ids, loading)

    def _solve_prepared(self, open_ids: frozenset[str], loading: Loading) -> str:
        engine, failure = self.engine, None
        for tolerance in self._tolerances:
            self.tolerance = tolerance
            if failure:
                self.prepare(open_ids, loading)
            engine.Text.Command(self.settings())
            self._load(loading)
            failure = cold_failure(engine)
            self._loss_kw = float(engine.Circuit.Losses()[0]) / 1e3
            if not math.isfinite(self._loss_kw):
                failure, self._checkpoint = failure or "the power flow has no finite solution", None
            if not failure:
                return ""
        self._open = None
        return failure or ""

    def prepare(self, open_ids: frozenset[str], loading: Loading = 1.0) -> None:
        """Bring the engine to the script's state, but for the switches."""
        model, engine = self._model, self.engine
        reopened = (open_ids - (self._open or frozenset())) & self.as_given
        kind = (loading.shapes, loading.keys) if isinstance(loading, LoadSnapshot) else None
        if (
            self._open is None
            or kind != self._kind_of_loading
            # A stored model may not say how a tie is open.
            or not all(model.elements[name].reopening for name in reopened)
            or (model.has_memory and not (self._checkpoint and self._checkpoint.restore()))
        ):
            self._compile(loading)
            self._open, self._kind_of_loading = self.as_given, kind
        for name in sorted(open_ids ^ self._open):
            element, opening = model.elements[name], name in open_ids
            as_given = list(element.reopening) if opening else []
            engine.Text.Commands(as_given or operate(element, opening=opening))
        islanded = self.islanded(open_ids)
        for name in sorted({*islanded} ^ {*self._tripped}):
            engine.Text.Command(f"{'disable' if name in islanded else 'enable'} {quoted(name)}")
        self._open, self._tripped = open_ids, islanded

    def _compile(self, loading: Loading) -> None:
        model, engine = self._model, self.engine
        has_one_factor = not isinstance(loading, LoadSnapshot)
        has_shapes = isinstance(loading, LoadSnapshot) and loading.shapes
        script = model.commands if has_shapes else unchecked(model.snapshot_commands())
        reset(engine)
        engine.Text.Commands("\n".join([LOG_EVENTS, *script, *model.handover, FIX_ADMITTANCES]))
        self._own_load_scale, self._tripped = engine.Solution.LoadMult(), []
        if model.has_memory:
            self._checkpoint = Checkpoint.of(engine, model, has_one_factor=has_one_factor)

    def islanded(self, open_ids: frozenset[str]) -> list[str]:
        """Name the generation that loses its supply here. The engine would keep it running."""
        if not self._generation:
            return []
        if self._islanded is None or self._islanded[0] != open_ids:
            live = self._model.live_nodes(open_ids)
            names = [name for name, nodes in self._generation.items() if not live[nodes].any()]
            self._islanded = open_ids, names
        return self._islanded[1]

    @cached_property
    def _generation(self) -> dict[str, list[int]]:
        """The nodes of each unit that has a supply as given."""
        element, found = self.engine.CktElement, {}
        for name in (name for kind in GENERATION for name in each_element(self.engine, kind)):
            bus = element.BusNames()[0].partition(".")[0].lower()
            numbers = element.BusNames()[0].split(".")[1:] or "123"[: element.NumPhases()]
            nodes = (self._node_of_name.get(f"{bus}.{number}") for number in numbers)
            found[name] = [node for node in nodes if node is not None]
        live = self._model.live_nodes(self.as_given) if found else np.zeros(0, bool)
        return {name: nodes for name, nodes in found.items() if live[nodes].any()}

    def injections(self) -> list[Injection]:
        self.prepare(self.as_given)
        self.engine.Solution.LoadMult(self._own_load_scale)
        return [
            x for find in (injections, storage_units) for x in find(self.engine, self.bus_index)
        ]

    @cached_property
    def bus_index(self) -> dict[str, int]:
        return {bus.name.lower(): place for place, bus in enumerate(self._network.buses)}

    def _load(self, loading: Loading) -> None:
        engine = self.engine
        if not isinstance(loading, LoadSnapshot):
            engine.Solution.LoadMult(self._own_load_scale * loading)
        elif loading.shapes:
            engine.Text.Commands(at_hour(loading.shapes, loading.hour))
        else:
            set_powers(engine, zip(loading.keys, loading.powers_kva.tolist()), self._own_load_scale)

    def _results(self, open_ids: frozenset[str]) -> tuple[Flow, np.ndarray]:
        voltages = self._voltages(open_ids)
        magnitudes = np.abs(voltages) / (self._bases_kv * 1e3)
        nodes, others = self._delta_pairs
        between_kv = np.abs(voltages[nodes] - voltages[others]) / 1e3
        magnitudes[nodes] = between_kv / (self._bases_kv[nodes] * np.sqrt(3))
        live = self._model.live_nodes(open_ids)
        watched = np.concatenate([self._required, self._optional[live[self._optional]]])
        watched_pu = np.where(live[watched], magnitudes[watched], 0)
        by_bus = np.full((len(self._network.buses), 3), np.nan)
        by_bus.flat[self._cells[watched]] = watched_pu
        currents, sizes_kva = self._currents_kva(voltages, open_ids)
        loadings_percent = sizes_kva * self._percent_per_kva
        flow = Flow(
            loss_kw=self._loss_kw,
            min_voltage_pu=float(watched_pu.min()) if watched.size else 0.0,
            max_voltage_pu=float(watched_pu.max(initial=0)),
            max_loading_percent=float(loadings_percent.max(initial=0)),
            voltages_pu=by_bus,
            currents_kva=currents,
        )
        return flow, loadings_percent

    def _voltages(self, open_ids: frozenset[str]) -> np.ndarray:
        circuit = self.engine.Circuit
        # The engine numbers its nodes anew when an element is enabled or disabled.
        enabled = (self._disabled - open_ids).union(self.islanded(open_ids))
        if self._node_order is None or self._node_order[0] != enabled:
            order = [self._node_of_name.get(name, -1) for name in circuit.AllNodeNames()]
            self._node_order = enabled, np.array(order, dtype=int)
        voltages = np.zeros(len(self._bases_kv) + 1, dtype=complex)
        voltages[self._node_order[1]] = circuit.AllBusVolts().view(complex)
        return voltages[:-1]

    def _currents_kva(
        self, voltages: np.ndarray, open_ids: frozenset[str]
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return those at the first terminal, and each branch's largest at any terminal."""
        (cells, places, nodes), (branches, far_places, kva_per_far_ampere) = self._conductors
        amperes = self.engine.PDElements.AllCurrents().view(complex)
        turns = np.round(np.angle(voltages) / _VECTOR_GROUP_RAD) * _VECTOR_GROUP_RAD
        kva_per_ampere = self._bases_kv * np.exp(-1j * turns)
        currents = np.zeros((len(self._branch_index), 3), dtype=complex)
        currents.flat[cells] = amperes[places] * kva_per_ampere[nodes]
        sizes_kva = np.abs(currents).max(axis=1)
        np.maximum.at(sizes_kva, branches, np.abs(amperes[far_places]) * kva_per_far_ampere)
        opened = [self._branch_index[name] for name in open_ids]
        currents[opened] = sizes_kva[opened] = 0
        return currents, sizes_kva

    @cached_property
    def _holds_voltages(self) -> bool:
        """Those that have tripped count too, or the first solve would decide for all others."""
        names = (name for name in self._generation if name.lower().startswith("generator."))
        return any(ask(self.engine, name, "model") == _VOLTAGE_HOLDING for name in names)

    @cached_property
    def _disabled(self) -> frozenset[str]:
        """The ties that the script disables, or may."""
        openings = ((name, self._model.elements[name].reopening) for name in self.as_given)
        return frozenset(name for name, how in openings if not how or how[-1].startswith("disable"))

    @cached_property
    def _conductors(self) -> tuple[np.ndarray, tuple[np.ndarray, ...]]:
        """Three rows for the first terminals, and three for the others.

        First: a cell of branches × phases, its place among the currents, and its node. Others: a
        branch, a place among the currents, and the kVA that an ampere there counts for.
        """
        elements = self.engine.PDElements
        counts = elements.AllNumConductors()
        sizes = counts * elements.AllNumTerminals()
        layouts = zip((np.cumsum(sizes) - sizes).tolist(), counts.tolist())
        layout_of = dict(zip(map(str.lower, elements.AllNames()), layouts))
        near, far, shares = [], [], []
        for name, element in self._model.elements.items():
            if (layout := layout_of.get(element.name.lower())) is None:
                continue
            (start, count), branch = layout, self._branch_index[name]
            ratios = _rating_ratios(self.engine, element.name)
            for phase, conductor, node in element.conductors:
                near.append((3 * branch + phase, start + conductor, node))
                for terminal, ratio in enumerate(ratios, 1):
                    far.append((branch, start + terminal * count + conductor, node))
                    shares.append(ratio)
        firsts, (branches, places, nodes) = (np.array(x, int).reshape(-1, 3).T for x in (near, far))
        return firsts, (branches, places, self._bases_kv[nodes] * shares)

    @cached_property
    def _element_places(self) -> np.ndarray:
        """By branch, its element's place among all; -1 for an element's further windings."""
        places = {name.lower(): k for k, name in enumerate(self.engine.Circuit.AllElementNames())}
        elements = map(self._model.elements.get, self._branch_index)
        return np.array([places.pop(each.name.lower(), -1) if each else -1 for each in elements])

    @cached_property
    def _loads(self) -> tuple[list[str], np.ndarray, np.ndarray, np.ndarray]:
        """The loads' names, places among all elements, buses, and shares that are connected.

        The engine gives a power for an open phase too; only a model with memory has one.
        """
        engine = self.engine
        places = {name: place for place, name in enumerate(engine.Circuit.AllElementNames())}
        element, found, shares = engine.CktElement, {}, []
        for name in (name for kind in CONSUMERS for name in each_element(engine, kind)):
            bus = element.BusNames()[0].partition(".")[0].lower()
            found[name] = places[name], self.bus_index[bus]
            is_open = self._model.has_memory and element.IsOpen(1, 0)
            phases = range(1, element.NumPhases() + 1) if is_open else ()
            shares.append(1 - sum(element.IsOpen(1, k) / len(phases) for k in phases))
        columns = np.array(list(found.values()), dtype=int).reshape(-1, 2).T
        return [name.partition(".")[2] for name in found], columns[0], columns[1], np.array(shares)


def _rating_ratios(engine: Any, name: str) -> list[float]:
    """Return the first terminal's rated current over that of each other terminal."""
    if name.partition(".")[0].lower() not in TRANSFORMERS:
        return [1.0]
    kvs, kvas = ([*map(float, ask_list(engine, name, key))] for key in ("kvs", "kvas"))
    if len(kvas) == 2:  # models often leave the second at its default, as the engine ignores it
        kvas[1] = kvas[0]
    first, *others = (kva / kv if kv else 0.0 for kv, kva in zip(kvs, kvas))
    return [first / other if other else 0.0 for other in others]


def _spoken(name: str) -> str:
    return name.lower().replace(".", " ", 1)


def make_solver(network: Network) -> OpenDssSolver:
    assert isinstance(network.model, DssModel)
    return OpenDssSolver(network, network.model)
