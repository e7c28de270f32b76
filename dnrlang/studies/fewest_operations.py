"""The restoration that serves the most load by the fewest operations, by branch and bound.

From the isolated state, dead parts are picked up. A state that breaks a limit is relieved by
opening a link near the breach, and what that leaves dead is picked up in turn. States come in the
order of their operations, and the estimate rules out most of them without a power flow.
"""

import heapq
import math
from collections import Counter
from collections.abc import Iterator
from itertools import count, islice

import numpy as np

from dnrlang.estimate.branching import ALONE, AT_BORDER, OPEN, SETTLED, Grid, Outlook, children_of
from dnrlang.estimate.one_pass import ConstantCurrentModel, adjacency_of
from dnrlang.estimate.outage import OutageEstimate
from dnrlang.measures.loss import OPERATIONS
from dnrlang.network.topology import ROOT, Configuration
from dnrlang.problem.limits import Envelope
from dnrlang.problem.solution import LOSS_DIGITS, Solution
from dnrlang.searches.context import SearchContext

# A state estimated this far outside the limits may still keep them. Regulators make up for more.
_DOUBT_PU, _DOUBT_WITH_REGULATORS_PU = 0.003, 0.1
_COLLAPSE_PU = 0.45  # stands in for a limit, where there is none
# One pass looks at about so many states, divided by the square root of their nodes.
_STATES = 600_000
# Past the first relief, a search gives each number of operations this share, the likeliest first.
_SHARE_OF_LEVEL = 1 / 25
# It solves this many, divided by the nodes to the power of 2.5, but at least the second figure.
_SOLVES, _LEAST_SOLVES = 8e6, 12
# With so many, a proof may succeed where the search, with its sharper estimate, was cut short.
_SOLVES_OF_A_BLIND_PROOF = 500
# Of those that differ in their loss alone, it solves this many divided by the nodes, and the best.
_EQUALS = 300
# On more nodes than this, a power flow is too dear to spend on a doubt, and all effort shrinks.
LARGE_NODES = 2000
_SAME_KW = 2 * 10**-LOSS_DIGITS


class FewestOperations:
    """`limits` are those that a restoration must keep."""

    def __init__(self, context: SearchContext, estimate: OutageEstimate, limits: Envelope) -> None:
        self._context, self._solutions, self._limits = context, context.solutions, limits
        self._problem, graph = context.problem, context.problem.graph
        self._estimate, self._reduction = estimate, estimate.reduction
        self._is_strict = limits is not context.solutions.evaluator.shedding_limits
        self._effort = min(1, LARGE_NODES / graph.node_count)
        self._most_solves = max(
            round(_LEAST_SOLVES * self._effort ** (1 / 3)),
            int(_SOLVES / (graph.node_count * len(self._problem.levels)) ** 2.5),
        )
        self._doubt_pu = 0.0
        self.is_cut_short = False
        self.least_excess_pu = math.inf  # of the states that leave no more load off

    def search(self, *, may_shed: bool) -> None:
        solutions, graph = self._solutions, self._problem.graph
        floored = self._limits._replace(low_pu=np.maximum(self._limits.low_pu, _COLLAPSE_PU))
        has_regulators = any(branch.regulates for branch in graph.network.branches)
        self._doubt_pu = (
            _DOUBT_WITH_REGULATORS_PU if has_regulators else _DOUBT_PU * self._effort**2
        )
        estimate = self._estimate
        self._use(estimate.within(floored))
        for state, outlook in islice(self._candidates(may_shed, is_proof=False), self._most_solves):
            if not self._keeps(solution := solutions.get(state)):
                self.least_excess_pu = 0.0
                self._doubt_pu = min(self._doubt_pu, outlook.excess_pu or math.inf)
                if solution and estimate.learn(solutions.with_arrays(solution)):
                    self._use(estimate.within(floored))

    def prove(self) -> bool:
        """Solve all that may be better and that no safe bound rules out, if that is affordable."""
        if self.is_cut_short and self._most_solves < _SOLVES_OF_A_BLIND_PROOF:
            return False
        self._doubt_pu, self.is_cut_short = 1e-6, False
        self._use(self._estimate.at_best(self._limits))
        rivals = list(islice(self._candidates(True, is_proof=True), self._most_solves + 1))
        if self.is_cut_short or len(rivals) > self._most_solves:
            return False
        for state, outlook in sorted(rivals, key=lambda rival: rival[1]):
            if self._compared(outlook, self._bar()) < 0:
                self._solutions.get(state)
        return True

    def _use(self, model: ConstantCurrentModel) -> None:
        self._grid = Grid(model, adjacency_of(model), self._estimate.load_kw)

    def _candidates(
        self, may_shed: bool, is_proof: bool
    ) -> Iterator[tuple[Configuration, Outlook]]:
        """Yield the unsolved states that may beat the best; in a search, also a few as good."""
        problem, solutions, numbers = self._problem, self._solutions, count()
        mask = self._reduction.mask
        state = (OPEN * mask(problem.origin) + SETTLED * ~mask(problem.movable)).astype(np.uint8)
        may_open = mask(problem.movable if may_shed else problem.looped)
        most = _STATES * self._effort / math.sqrt(self._grid.model.drawn_kva.size)
        seen = set[bytes]()
        bar, equals = (
            self._bar(may_shed),
            0 if is_proof else 1 + _EQUALS // problem.graph.node_count,
        )
        waiting: list[tuple[tuple[float, ...], int, Outlook, np.ndarray, Grid]] = []
        looked_at = Counter[float]()  # by the operations of the parents

        def branch(state: np.ndarray, around: int, level: float) -> None:
            states, rows = children_of(self._grid, state, around, may_open, is_proof)
            looked_at[level] += len(states)
            self._context.estimates += len(states)
            for child, each in zip(states, map(Outlook._make, rows.tolist())):
                if self._compared(each, bar) < bool(equals):
                    # What leaves load off is solved once the states that it is made from are out.
                    delay = 1.5 * (may_shed and not each.border and each.excess_pu < self._doubt_pu)
                    order = (
                        each.least_operations + delay,
                        round(each.least_off_kw, 6),
                        -each.border,
                        each.total_excess_pu,
                        each.loss_kw,
                    )
                    heapq.heappush(waiting, (order, next(numbers), each, child, self._grid))

        branch(state, ALONE, -1)
        first = math.inf
        while waiting and looked_at.total() < most * (1 if is_proof else 2):
            *_, outlook, state, grid = heapq.heappop(waiting)
            level, standing = outlook.least_operations, self._compared(outlook, bar)
            is_ruled_out = outlook.excess_pu >= self._doubt_pu
            if standing >= bool(equals):
                continue
            if not is_proof and not outlook.border and (is_ruled_out or grid is self._grid):
                if (key := np.packbits(state & OPEN).tobytes()) in seen:
                    continue
                seen.add(key)
            if outlook.border and not (is_ruled_out and may_shed):
                around = AT_BORDER
            elif is_ruled_out:
                self.least_excess_pu = min(self.least_excess_pu, outlook.excess_pu)
                around = int(outlook.culprit)
            elif grid is not self._grid:  # the estimate has learnt since
                around = ALONE
            else:
                configuration = self._reduction.region.configuration(np.flatnonzero(state & OPEN))
                if configuration not in solutions and problem.allows(configuration):
                    equals -= standing == 0
                    yield configuration, outlook
                    bar = self._bar(may_shed)
                found = solutions.get(configuration) if configuration in solutions else None
                if self._keeps(found):
                    continue
                around = ROOT if is_proof else int(self._reduction.node_of[self._culprit(found)])
            first = min(first, level if around >= 0 else math.inf)
            if around < 0 or is_proof:
                branch(state, around, -1)
            elif looked_at[level] < most * (1 if level == first else _SHARE_OF_LEVEL):
                branch(state, around, level)
            else:
                self.is_cut_short = True
        self.is_cut_short |= bool(waiting)

    def _keeps(self, solution: Solution | None) -> bool:
        return solution is not None and not (
            solution.violation_pu if self._is_strict else solution.is_infeasible
        )

    def _bar(self, may_shed: bool = True) -> tuple[float, float]:
        """Return the reachable load that the best leaves off, and the operations to beat."""
        best = self._solutions.best
        if best is None or best.is_infeasible:
            return math.inf if may_shed else 0.0, math.inf
        off_kw = best.unserved_kw - self._problem.beyond_reach_kw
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
