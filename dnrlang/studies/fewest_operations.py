"""The restoration that serves the most load by the fewest operations, by branch and bound.

From the isolated state, dead parts are picked up. A state that breaks a limit is relieved by
opening a link near the breach, and what that leaves dead is picked up in turn. States come in the
order of their operations, and the estimate rules out most of them without a power flow.
"""

import heapq
import math
from collections.abc import Iterator
from itertools import count, islice

import numpy as np

from dnrlang.estimate.branching import ALONE, AT_BORDER, OPEN, SETTLED, Grid, Outlook, children_of
from dnrlang.estimate.one_pass import ConstantCurrentModel, adjacency_of, model_of, with_limits
from dnrlang.estimate.outage import as_before, at_best
from dnrlang.measures.loss import OPERATIONS
from dnrlang.network.links import LinkArrays
from dnrlang.network.topology import ROOT, Configuration
from dnrlang.problem.limits import Envelope
from dnrlang.problem.solution import LOSS_DIGITS, Solution
from dnrlang.searches.context import SearchContext

# A state estimated this far outside the limits may still keep them. Regulators make up for more.
_DOUBT_PU, _DOUBT_WITH_REGULATORS_PU = 0.01, 0.1
_COLLAPSE_PU = 0.45  # stands in for a limit, where there is none
# One pass looks at so many states, or fewer if their nodes add up to the second figure.
_MOST_STATES, _MOST_NODES = 150_000, 2e7
# It solves this many, divided by the nodes to the power of 1.5, but at least the second figure.
_SOLVES, _LEAST_SOLVES = 400_000, 12
# Of those that differ in their loss alone, it solves this many divided by the nodes, and the best.
_EQUALS = 500
_SAME_KW = 2 * 10**-LOSS_DIGITS


class FewestOperations:
    """`limits` are those that a restoration must keep."""

    def __init__(self, context: SearchContext, limits: Envelope) -> None:
        self._context, self._solutions, self._limits = context, context.solutions, limits
        self._problem, graph = context.problem, context.problem.graph
        self._links = LinkArrays(graph)
        self._is_strict = limits is not context.solutions.evaluator.tolerant_limits
        self._load_kw = self._links.by_node(self._problem.mean_loads_kw.clip(0))
        self._beyond_reach_kw = sum(self._problem.unserved_kw(self._problem.start).values())
        self._most_solves = max(
            _LEAST_SOLVES, int(_SOLVES / (graph.node_count * len(self._problem.levels)) ** 1.5)
        )
        self._doubt_pu = 0.0
        self._is_cut_short = False

    def search(self, *, may_shed: bool) -> None:
        evaluator, network = self._solutions.evaluator, self._problem.graph.network
        model, no_load_pu = as_before(evaluator, self._links)
        floored = self._limits._replace(low_pu=np.maximum(self._limits.low_pu, _COLLAPSE_PU))
        has_regulators = any(branch.regulates for branch in network.branches)
        self._doubt_pu = _DOUBT_WITH_REGULATORS_PU if has_regulators else _DOUBT_PU
        model = with_limits(model, self._links, no_load_pu, floored)
        equals = 1 + _EQUALS // self._problem.graph.node_count
        for state, outlook in islice(self._candidates(model, may_shed, equals), self._most_solves):
            if not self._keeps(self._solutions.get(state)) and outlook.excess_pu > 0:
                self._doubt_pu = min(self._doubt_pu, outlook.excess_pu)

    def prove(self) -> bool:
        """Solve all that may be better and that no safe bound rules out, if that is affordable."""
        problem, self._doubt_pu = self._problem, 1e-6
        model = at_best(problem, self._links, self._limits)
        if model is None:  # then nothing is ruled out, and nothing is known of a breach's cause
            channels = len(problem.levels) * problem.graph.network.phase_count
            model = model_of(
                problem, self._links, np.zeros((problem.graph.node_count, channels), complex)
            )
        rivals = list(islice(self._candidates(model, True, 0), self._most_solves + 1))
        if self._is_cut_short or len(rivals) > self._most_solves:
            return False
        for state, outlook in sorted(rivals, key=lambda rival: rival[1]):
            if self._compared(outlook, self._bar()) < 0:
                self._solutions.get(state)
        return True

    def _candidates(
        self, model: ConstantCurrentModel, may_shed: bool, equals: int
    ) -> Iterator[tuple[Configuration, Outlook]]:
        """Yield the unsolved states that may beat the best. With `equals`, also a few as good."""
        problem, solutions, numbers = self._problem, self._solutions, count()
        grid = Grid(model, adjacency_of(model), self._load_kw)
        state, may_open = (
            np.full(len(model.tail), SETTLED, np.uint8),
            np.zeros(len(model.tail), bool),
        )
        state[list(problem.movable)] = 0
        state[list(problem.origin)] |= OPEN
        may_open[list(problem.movable if may_shed else problem.looped)] = True
        left = min(_MOST_STATES, _MOST_NODES // model.drawn_kva.size)
        waiting: list[tuple[tuple[float, ...], int, Outlook, np.ndarray]] = []
        bar, equals_left = self._bar(may_shed), equals
        around: int | None = ALONE
        while True:
            children = []
            if around is not None and left > 0:
                states, rows = children_of(grid, state, around, may_open)
                children = list(zip(states, map(Outlook._make, rows.tolist())))
            left -= len(children)
            self._context.estimates += len(children)
            self._is_cut_short = left <= 0
            for child, each in children:
                if self._compared(each, bar) < bool(equals_left):
                    order = (
                        each.least_operations,
                        round(each.least_off_kw, 6),
                        -each.border,
                        each.excess_pu,
                        each.loss_kw,
                    )
                    heapq.heappush(waiting, (order, next(numbers), each, child))
            if not waiting:
                return
            *_, outlook, state = heapq.heappop(waiting)
            if (standing := self._compared(outlook, bar)) >= bool(equals_left):
                around = None
            elif outlook.excess_pu >= self._doubt_pu:
                around = int(outlook.culprit)
            elif outlook.border:
                around = AT_BORDER
            else:
                configuration = tuple(np.flatnonzero(state & OPEN).tolist())
                if configuration not in solutions and problem.allows(configuration):
                    equals_left -= standing == 0
                    yield configuration, outlook
                    bar = self._bar(may_shed)
                found = solutions.get(configuration) if configuration in solutions else None
                around = None if self._keeps(found) else self._culprit(found) if equals else ROOT

    def _keeps(self, solution: Solution | None) -> bool:
        return solution is not None and not (
            solution.violation_pu if self._is_strict else solution.is_infeasible
        )

    def _bar(self, may_shed: bool = True) -> tuple[float, float]:
        """Return the reachable load that the best leaves off, and the operations to beat."""
        best = self._solutions.best
        if best is None or best.is_infeasible:
            return math.inf if may_shed else 0.0, math.inf
        off_kw = best.unserved_kw - self._beyond_reach_kw
        if not self._keeps(best) or (off_kw > _SAME_KW and not may_shed):
            return off_kw * may_shed, math.inf
        return off_kw, self._problem.operations(
            best.configuration
        ) if self._problem.objective is OPERATIONS else -1

    def _compared(self, outlook: Outlook, bar: tuple[float, float]) -> int:
        """Return -1 if the state or a descendant may be better, 0 if as good, and else 1."""
        if (
            outlook.operations > self._problem.limits.operations
            or outlook.least_off_kw > bar[0] + _SAME_KW
        ):
            return 1
        if outlook.least_off_kw < bar[0] - _SAME_KW:
            return -1
        return (outlook.least_operations > bar[1]) - (outlook.least_operations < bar[1])

    def _culprit(self, solution: Solution | None) -> int:
        """Return the node that the worst breach lies at or below."""
        graph, evaluator = self._problem.graph, self._solutions.evaluator
        if solution is None or (found := evaluator.found(solution.configuration)) is None:
            return ROOT
        low_pu, high_pu, overloads_pu = (
            np.nan_to_num(x, nan=-1) for x in self._limits.excesses_pu(found)
        )
        tree, voltages_pu = self._problem.tree(solution.configuration), np.maximum(low_pu, high_pu)
        if voltages_pu.max() > overloads_pu.max():
            return [ROOT, *tree.to_root(graph.node_of_bus[int(voltages_pu.argmax())])][-1]
        ends = (
            graph.node_of_bus.get(bus, ROOT)
            for bus in graph.network.branches[overloads_pu.argmax()][1:3]
        )
        return max(ends, key=tree.depth.__getitem__)
