"""The branch flow equations of all configurations at once, less the cones, as rows for SCIP.

Each arc has a binary y, and at each load level its own flow P, Q, squared current and copy of the
squared sending voltage, all 0 when y is 0. Wherever it can be said which arc feeds which, flows and
voltages are balanced between just those, so a fractional y cannot borrow from the other direction.
"""

import math
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np
from pyscipopt import Model, quicksum

from dnrlang.bound.arcs import Arcs
from dnrlang.bound.ranges import Ranges, derive_ranges, parts
from dnrlang.network.topology import Configuration, Tree
from dnrlang.problem.problem import LoadLevel, Problem

# A coefficient above this would cost more in accuracy than its row is worth.
_LARGEST = 1e6
# The objective's size for typical flows.
_OBJECTIVE = 100.0
# Each cone starts with tangents at these flows. Without them the first LPs stray far, and slowly.
_FIRST_FLOWS = (0.15, 0.6)


class Cone(NamedTuple):
    """The variables of P² + Q² <= current · voltage."""

    active: Any
    reactive: Any
    current: Any
    voltage: Any
    weight: float  # what a unit of current means, on the objective's scale


class Relaxation:
    """Holds every configuration that keeps the limits and loses no more than `ceiling_kw`."""

    def __init__(
        self, problem: Problem, arcs: Arcs, ceiling_kw: float, check_time: Callable[[], None]
    ) -> None:
        """A large model is slow to build, so `check_time` is called often, and may raise."""
        self.problem, self.arcs, self.ceiling_kw = problem, arcs, ceiling_kw
        self.check_time = check_time
        self.model = Model()
        self.model.hideOutput()
        self.in_use = [self.model.addVar(vtype="B", lb=int(forced)) for forced in arcs.is_forced]
        self.cones: list[Cone] = []
        self.assumes_cap = False
        typical_loss = np.abs(arcs.z).sum() + arcs.idle.real.sum() or 1.0
        typical_kw = min(arcs.base_kva * typical_loss, ceiling_kw or math.inf)
        self.kw_per_unit = float(typical_kw) / _OBJECTIVE
        self._losses: list[Any] = []
        self._add_tree()
        for level in problem.levels:
            self._add_level(level)
        self.model.setObjective(quicksum(self._losses))

    def _add_level(self, level: LoadLevel) -> None:
        arcs, share = self.arcs, level.share_of_time
        most_loss = self.ceiling_kw / arcs.base_kva / share if share else math.inf
        ranges = derive_ranges(arcs, self.problem.limits, level.scale, most_loss, self.check_time)
        rows = _Level(self, ranges, level.scale, share * arcs.base_kva / self.kw_per_unit)
        self.assumes_cap |= ranges.assumes_cap
        self.cones += rows.cones
        self._losses += rows.losses

    def closed(self, links: Iterable[int]) -> Any:
        """Return the expression that counts how many of these links are closed."""
        return quicksum(self.in_use[arc] for link in links for arc in self.arcs.of_link[link])

    def excluding(self, configuration: Configuration) -> Any:
        """Return a row that these open links break, and no other radial configuration."""
        cut_off = set(Tree(self.problem.graph, configuration).unreached)
        if not cut_off:
            return self.closed(configuration) >= 1
        inside = np.isin(self.arcs.node, list(cut_off))
        entering = np.flatnonzero(inside[self.arcs.head] & ~inside[self.arcs.tail])
        return quicksum(self.in_use[arc] for arc in entering) >= 1

    def _add_tree(self) -> None:
        problem, arcs, add = self.problem, self.arcs, self.model.addCons
        for bus in np.flatnonzero(~arcs.is_source):
            add(quicksum(self.in_use[arc] for arc in arcs.into[bus]) == 1)
        moved, open_at_start = [], set(problem.start)
        for link, own in enumerate(arcs.of_link):
            closed = self.closed([link])
            if link in problem.movable:
                size = len(problem.graph.links[link].branches)
                moved.append(size * (closed if link in open_at_start else 1 - closed))
                if len(own) > 1:
                    add(closed <= 1)
            elif own:
                add(closed == 1)
        if problem.limits.operations < math.inf:
            add(quicksum(moved) <= problem.limits.operations)


class _Level:
    """The variables and rows of one load level."""

    def __init__(self, whole: Relaxation, ranges: Ranges, scale: float, weight: float) -> None:
        self.model, self.y, self.ranges, self.weight = whole.model, whole.in_use, ranges, weight
        self.arcs = arcs = whole.arcs
        self.cones: list[Cone] = []
        self.losses: list[Any] = []
        # By arc: the squared voltages of its two buses, and the power that leaves its tail and
        # that is left when its head has drawn its own.
        self.at_tail: list[Any] = []
        self.at_head: list[Any] = []
        self.sent: list[list[Any]] = []
        self.surplus: list[list[Any]] = []
        # Without these a low voltage gains nothing, so the rows that keep it up are left out.
        self.gains_by_sagging = bool(
            np.any([arcs.tail_shunt, arcs.head_shunt])
            or arcs.shunt.any()
            or arcs.holds_voltage.any()
            or np.sqrt(ranges.most_voltage.max()) >= whole.problem.limits.max_voltage_pu
        )
        draw = scale * arcs.load + arcs.steady
        total = complex(draw.sum())
        way = total / abs(total) if total else 1
        self.first_slopes = [(round(m * way.real, 3), round(m * way.imag, 3)) for m in _FIRST_FLOWS]
        for arc in range(len(arcs)):
            whole.check_time()
            self._add_arc(arc, complex(draw[arcs.head[arc]]))
        for bus in range(len(arcs.buses)):
            whole.check_time()
            if arcs.is_source[bus]:
                self._add_source(bus)
            else:
                self._add_voltages(bus)
                for part in range(1 if arcs.holds_voltage[bus] else 2):
                    self._add_balance(bus, part)

    def _add_arc(self, arc: int, draw: complex) -> None:
        arcs, ranges, y = self.arcs, self.ranges, self.y[arc]
        tail, head, z, gain = arcs.tail[arc], arcs.head[arc], complex(arcs.z[arc]), arcs.gain[arc]
        least, most = ranges.least_flow[:, arc], ranges.most_flow[:, arc]
        p, q = (self._switched(y, least[part], most[part]) for part in range(2))
        current = self._switched(y, 0, ranges.most_current[arc])
        most_sending = max(
            (ranges.most_arriving_voltage[other] for other in arcs.feeders(arc)),
            default=ranges.most_voltage[tail],
        )
        if arcs.is_source[tail]:
            at_tail = float(arcs.held_pu[tail] ** 2) * y
            voltage = self.model.addVar()
            self.model.addCons(voltage == float(gain) * at_tail)
        else:
            voltage = self._switched(y, gain * ranges.least_voltage[tail], gain * most_sending)
            at_tail = float(1 / gain) * voltage
        at_head = voltage - 2 * (z.real * p + z.imag * q) + abs(z) ** 2 * current
        self._within(at_head, y, ranges.least_voltage[head], ranges.most_arriving_voltage[arc])
        tail_shunt, head_shunt = complex(arcs.tail_shunt[arc]), complex(arcs.head_shunt[arc])
        own = parts(np.array([z, draw, head_shunt + arcs.shunt[head], tail_shunt])).tolist()
        self.sent.append([])
        self.surplus.append([])
        for flow, (series, drawn, by_head, by_tail) in zip((p, q), own):
            self.sent[arc].append(flow + by_tail * at_tail)
            self.surplus[arc].append(flow - series * current - drawn * y - by_head * at_head)
        self.at_tail.append(at_tail)
        self.at_head.append(at_head)
        leaking = float(head_shunt.real + arcs.idle[head].real)
        loss = z.real * current + tail_shunt.real * at_tail + leaking * at_head
        self.losses.append(self.weight * loss)
        self.cones.append(Cone(p, q, current, voltage, self.weight * abs(z)))
        for a, b in self.first_slopes if z else ():
            tangent = 2 * (a * p + b * q) - (a * a + b * b) * voltage
            self.model.addCons(current >= tangent, removable=True)

    def _add_source(self, bus: int) -> None:
        voltage = float(self.arcs.held_pu[bus] ** 2)
        self.losses.append(self.weight * float(self.arcs.idle[bus].real) * voltage)
        if self.ranges.least_voltage[bus] > self.ranges.most_voltage[bus] + 1e-9:
            self.model.addCons(self.model.addVar(ub=0) >= 1)  # it breaks a limit itself

    def _add_voltages(self, bus: int) -> None:
        """An arc in use sends at the voltage that its feeder delivers."""
        low, high = float(self.ranges.least_voltage[bus]), float(self.ranges.most_voltage[bus])
        for arc in self.arcs.out_of[bus]:
            feeders = self.arcs.feeders(arc)
            rest = quicksum(self.at_head[other] for other in feeders) - self.at_tail[arc]
            if self.arcs.is_forced[arc]:
                self.model.addCons(rest == 0)
                continue
            idle = quicksum(self.y[other] for other in feeders) - self.y[arc]
            self.model.addCons(rest >= low * idle)
            if self.gains_by_sagging:
                self.model.addCons(rest <= high * idle)

    def _add_balance(self, bus: int, part: int) -> None:
        arcs, add = self.arcs, self.model.addCons
        into, out_of = arcs.into[bus], arcs.out_of[bus]

        def left(feeding: list[int], fed: list[int]) -> Any:
            surplus = quicksum(self.surplus[arc][part] for arc in feeding)
            return surplus - quicksum(self.sent[arc][part] for arc in fed)

        onward = {a: [b for b in out_of if arcs.link[b] != arcs.link[a]] for a in into}
        if sum(map(len, onward.values())) == len(out_of):  # no two feeders share an arc
            for arc in into:
                add(left([arc], onward[arc]) == 0)
            return
        add(left(into, out_of) == 0)
        # Each feeder carries at least its share of what the arcs not named in its row must.
        groups: set[tuple[tuple[int, ...], tuple[int, ...]]]
        groups = {((arc,), ()) for arc in into if len(into) > 2}
        groups |= {(tuple(arcs.feeders(b)), (b,)) for b in out_of if not arcs.is_forced[b]}
        groups |= {((arc,), ()) for arc in into if not any(arc in g[0] for g in groups)}
        least = self.ranges.least_sent[part]
        for feeding, fed in sorted(groups):
            others = sorted({b for arc in feeding for b in onward[arc]}.difference(fed))
            rest = sum(least[b] if arcs.is_forced[b] else min(least[b], 0) for b in others)
            if abs(rest) < _LARGEST:
                share = quicksum(self.y[arc] for arc in feeding)
                add(left(list(feeding), list(fed)) >= float(rest) * share)

    def _switched(self, y: Any, least: float, most: float) -> Any:
        """Return a variable that is 0 with `y`, and otherwise between the two figures."""
        variable = self.model.addVar(
            lb=min(least, 0) if least > -_LARGEST else None,
            ub=max(most, 0) if most < _LARGEST else None,
        )
        self._within(variable, y, least, most)
        return variable

    def _within(self, expression: Any, y: Any, least: float, most: float) -> None:
        # Few of these rows ever bind, so they enter the LP only when they are broken.
        if abs(least) < _LARGEST:
            self.model.addCons(expression >= float(least) * y, initial=False)
        if abs(most) < _LARGEST:
            self.model.addCons(expression <= float(most) * y, initial=False)
