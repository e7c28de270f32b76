"""One solve without load or loops, which shows each bus's voltage level and each tie's phasing."""

import math
from collections import defaultdict, deque
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from dnrlang.powerflow.engine import quoted
from dnrlang.powerflow.opendss.survey import TRANSFORMERS, CircuitElement

_ROOT_3 = math.sqrt(3)
_TURN = np.exp(2j * np.pi / 3 * np.arange(3))
# A node with less than this share of its neighbours' voltage is a neutral, or a dead phase.
_LEAST_SHARE = 0.2
_LEAST_VOLTS = 1e-3


def own_bases_kv(engine: Any) -> dict[str, float]:
    bases, circuit, bus = {}, engine.Circuit, engine.Bus
    for index, name in enumerate(circuit.AllBusNames()):
        circuit.SetActiveBusi(index)
        if base_kv := bus.kVBase():
            bases[name] = base_kv
    return bases


class NoLoad:
    """Takes an engine with every line closed, and leaves it radial."""

    def __init__(
        self,
        engine: Any,
        parts: Sequence[CircuitElement],
        places: dict[str, int],
        sources: Sequence[int],
        own_bases: dict[str, float],
    ) -> None:
        self._loop_closers = _loop_closers(parts, sources, len(places))
        opened = [
            f"{quoted(part.name)} {terminal} {k + 1}"
            for part, conductors in self._loop_closers
            for k in conductors
            for terminal in (1, 2)
        ]
        for conductor in opened:
            engine.Text.Command(f"open {conductor}")
        self.closing = [f"close {conductor}" for conductor in opened]
        levels = {round(base_kv * _ROOT_3, 6) for base_kv in own_bases.values()}
        levels.update(_rated_voltages_kv(engine, parts))
        levels_kv = np.array(sorted(level for level in levels if level > 0) or [_ROOT_3])
        engine.Text.Commands([f"set voltagebases={levels_kv.tolist()}", "calcvoltagebases"])
        volts = np.nan_to_num(engine.Circuit.AllBusVolts(), posinf=0, neginf=0).view(complex)
        by_name = dict(zip(engine.Circuit.AllNodeNames(), volts.tolist()))
        self._volts = np.array([by_name[name] for name in places], dtype=complex)
        buses = {name: index for index, name in enumerate(engine.Circuit.AllBusNames())}
        bus_of_node = np.array([buses[name[:-2]] for name in places], dtype=int)
        sizes, highest = np.abs(self._volts), np.zeros(len(buses))
        np.maximum.at(highest, bus_of_node, sizes)
        self.has_voltage = sizes > np.maximum(_LEAST_SHARE * highest[bus_of_node], _LEAST_VOLTS)
        # As in the engine, a bus's first node tells its level; but not if that is a neutral.
        telling = np.flatnonzero(self.has_voltage)
        live_buses, first = np.unique(bus_of_node[telling], return_index=True)
        found_kv = np.full(len(buses), levels_kv[-1])
        found_kv[live_buses] = sizes[telling[first]] * _ROOT_3 / 1e3
        nearest = levels_kv[np.abs(1 - found_kv[:, None] / levels_kv).argmin(axis=1)]
        self.bases_kv: dict[str, float] = dict(zip(buses, (nearest / _ROOT_3).tolist()))
        # The model's own bases stand, unless its list of them lacks a bus's voltage level.
        for bus, base_kv in own_bases.items():
            if bus in buses and 0.5 < base_kv / self.bases_kv[bus] < 2:
                self.bases_kv[bus] = base_kv

    def phasing(self) -> tuple[dict[str, float], set[str]]:
        """Return the shift of each line that closes a loop, and those that swap phases.

        With 0 on all other branches, a line must make up for the angle between its two ends.
        """
        shifts, swapping, banks = {}, set(), defaultdict(list)
        for part, conductors in self._loop_closers:
            ends = [
                (a, b)
                for a, b in ((part.nodes[0][k], part.nodes[1][k]) for k in conductors)
                if a is not None and b is not None and self.has_voltage[a] and self.has_voltage[b]
            ]
            if not ends:
                continue
            shifts[part.name], swaps = self._compare(ends)
            if swaps:
                swapping.add(part.name)
            if len(ends) < 3 and part.is_open:
                forward = part.buses[0] < part.buses[1]
                ends = ends if forward else [(b, a) for a, b in ends]
                banks[frozenset(part.buses)].append((part.name, ends))
        # Single-phase ties between the same two buses close together.
        for bank in banks.values():
            ends = [pair for _, pairs in bank for pair in pairs]
            if len({n for pair in ends for n in pair}) == 2 * len(ends) and self._compare(ends)[1]:
                swapping.update(name for name, _ in bank)
        return shifts, swapping

    def _compare(self, ends: list[tuple[int, int]]) -> tuple[float, bool]:
        near, far = self._volts[np.array(ends).T]
        if len(ends) == 3:
            # Sequence parts do not depend on where an unearthed system floats.
            near, far = (np.array([v @ _TURN, v @ _TURN.conj()]) for v in (near, far))
            main = np.abs(near).argmax()
            if abs(far[main]) < abs(far[1 - main]) / 2:
                return 0.0, True
            return _rounded_deg(far[main] * near[main].conjugate()), False
        turns = far * near.conj()
        if len(ends) == 2 and abs(np.angle(turns[0] / turns[1], deg=True)) > 75:
            return 0.0, True
        return _rounded_deg(turns.sum()), False


def _rounded_deg(turn: complex) -> float:
    steps = round(math.degrees(math.atan2(turn.imag, turn.real)) / 30)
    return 30.0 * (6 if steps == -6 else steps)


def _rated_voltages_kv(engine: Any, parts: Sequence[CircuitElement]) -> Iterator[float]:
    for _ in engine.Vsources:
        yield engine.Vsources.BasekV() * (_ROOT_3 if engine.Vsources.Phases() == 1 else 1)
    for part in parts:
        for nodes, kv in zip(part.nodes, part.rated_kv):
            yield kv * (_ROOT_3 if part.phases == 1 and None in nodes else 1)


def _loop_closers(
    parts: Sequence[CircuitElement], sources: Sequence[int], node_count: int
) -> list[tuple[CircuitElement, list[int]]]:
    """Spread the supply from the sources; return the lines' conductors that it has no use for.

    Transformers come first, so that only lines close loops, and the ties come last.
    """
    touching: list[list[int]] = [[] for _ in range(node_count)]
    ranks = [_rank(part) for part in parts]
    for index, part in enumerate(parts):
        if part.kind == "line" or not part.is_open:
            for side in part.nodes:
                for node in side:
                    if node is not None:
                        touching[node].append(index)
    queues: list[deque[int]] = [deque() for _ in range(max(ranks, default=0) + 1)]
    live, queued = [False] * node_count, [False] * len(parts)
    used: list[set[int]] = [set() for _ in parts]

    def reach(node: int, through: int) -> None:
        live[node] = True
        for index in touching[node]:
            if index != through and not queued[index]:
                queued[index] = True
                queues[ranks[index]].append(index)

    for node in sources:
        reach(node, -1)
    while queue := next(filter(None, queues), None):
        index = queue.popleft()
        part, queued[index] = parts[index], False
        if part.kind in TRANSFORMERS:
            (sides,) = part.couplings()
            if any(all(live[node] for node in side) for side in sides):
                for node in [node for side in sides for node in side if not live[node]]:
                    reach(node, index)
            continue
        for k in part.live_conductors:
            a, b = part.nodes[0][k], part.nodes[1][k]
            if a is not None and b is not None and live[a] != live[b]:
                used[index].add(k)
                reach(b if live[a] else a, index)
    closers = []
    for part, needed in zip(parts, used):
        if part.kind == "line" and len(needed) < len(part.nodes[0]):
            spare = [
                k
                for k, (a, b) in enumerate(zip(*part.nodes))
                if k not in needed
                and a is not None
                and b is not None
                and (k in part.open_phases or (live[a] and live[b]))
            ]
            closers += [(part, spare)] if spare else []
    return closers


def _rank(part: CircuitElement) -> int:
    if part.kind != "line":
        return 0
    is_crossed = part.numbers[0] != part.numbers[1]
    if not part.is_open:
        return 1 + (part.is_switch or is_crossed)
    return 3 + 2 * is_crossed + (part.phases < 3)
