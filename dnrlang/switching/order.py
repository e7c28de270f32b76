"""The order in which to operate the switches: in pairs, radial after each, and never worse."""

import heapq
import math
from collections.abc import Iterator, Sequence
from itertools import accumulate
from typing import NamedTuple

from dnrlang.network.topology import Configuration, exchanged
from dnrlang.problem.solution import LOSS_DIGITS, Solution
from dnrlang.problem.solutions import SolutionCache
from dnrlang.switching.routes import CoupledLoops, Deterioration, Route, coupled_loops
from dnrlang.switching.scorers import StepScorer, by_estimate, by_power_flows, null_scorer

# Budget of extra power flows for trying other orders: 200, or 30,000 divided by the number of
# buses if that is smaller, since large networks solve slowly.
_SPARE_SOLVES, _SPARE_SOLVED_BUSES = 200, 30_000
# The beam's width, times the square of a group's steps.
_BEAM_WORK = 10_000
# In a group of up to this many steps, power flows judge every order that is needed.
_FEW_STEPS = 3
# Up to this many buses, all the states of such a plan (18 at most) are simply solved.
_FEW_BUSES = 300
_DOUBTED_SHARE, _DOUBTED_PU = 1e-4, 1e-4


class Exchange(NamedTuple):
    closing: int
    opening: int
    before: Solution | None  # None at a start that has no solution
    after: Solution

    @property
    def deterioration(self) -> Deterioration:
        if self.before is None:
            return Deterioration(self.after.violation_pu)
        before, after = self.before.rank, self.after.rank
        rises = after.violation_pu - before.violation_pu, after.value - before.value
        return Deterioration(*(max(0.0, round(rise, 7)) for rise in rises))


def order_switching(
    checks: SolutionCache, start: Configuration, final: Solution
) -> list[Exchange] | None:
    """Order the exchanges from `start` to `final`: the least deterioration, great gains first.

    The estimate proposes an order and `checks` solves it, in turn, until they agree. Returns None
    if no order is found in which each step converges and supplies every phase.
    """
    if start == final.configuration:
        return []
    problem = checks.problem
    steps = len(set(final.configuration).difference(start))
    parts = coupled_loops(problem.graph, start, final.configuration, _scorer(checks, final, steps))
    spare = min(_SPARE_SOLVES, _SPARE_SOLVED_BUSES // problem.graph.node_count)
    doubt = Deterioration(_DOUBTED_PU, _DOUBTED_SHARE * abs(final.value) + 10**-LOSS_DIGITS)
    routes = {part: _route(part, doubt) for part in parts}
    best: list[Exchange] | None = None
    while all(routes.values()):
        exchanges, surprised = _solved(checks, start, list(_merged(routes)))
        if len(exchanges) == steps and (
            best is None or _deterioration(exchanges) < _deterioration(best)
        ):
            best = exchanges
        allowed = steps + spare if best else 4 * steps + _SPARE_SOLVES
        if not surprised or checks.solves >= allowed * len(problem.levels):
            break
        routes |= {part: _route(part, doubt) for part in surprised}
    return best


def _scorer(checks: SolutionCache, final: Solution, steps: int) -> StepScorer:
    """The estimate has kernels to compile, which a short plan on a small network is not worth."""
    problem = checks.problem
    if (
        steps == 1
        or final.flow.currents_kva is None
        or final.flow.voltages_pu is None
        or not problem.has_estimate
    ):
        return null_scorer
    if steps <= _FEW_STEPS and problem.graph.node_count * len(problem.levels) <= _FEW_BUSES:
        return by_power_flows(checks)
    is_covered = problem.is_plain or problem.tree(final.configuration).is_radial
    return by_estimate(checks, final) if is_covered else null_scorer


def _route(group: CoupledLoops, doubt: Deterioration) -> Route | None:
    if (steps := len(group.loops)) <= _FEW_STEPS:
        return group.route(_BEAM_WORK, Deterioration(math.inf, math.inf))
    greedy = group.route(1, doubt)
    if greedy and not any(greedy.deterioration):
        return greedy
    return group.route(max(4, _BEAM_WORK // steps**2), doubt) or greedy


def _merged(routes: dict[CoupledLoops, Route | None]) -> Iterator[tuple[CoupledLoops, int, int]]:
    """Interleave the groups' routes, taking next the run of steps that gains most per step."""

    def ranked(group: CoupledLoops, route: Route) -> Iterator[tuple[float, CoupledLoops, int, int]]:
        done = 0
        while done < len(route.pairs):
            ahead = route.gains_kw[done:]
            rates = [total / count for count, total in enumerate(accumulate(ahead), 1)]
            rate_kw = max(rates)
            for pair in route.pairs[done : (done := done + 1 + rates.index(rate_kw))]:
                yield -rate_kw, group, *pair

    queues = (ranked(group, route) for group, route in routes.items() if route)
    return (step[1:] for step in heapq.merge(*queues, key=lambda step: step[0]))


def _solved(
    checks: SolutionCache,
    here: Configuration,
    steps: Sequence[tuple[CoupledLoops, int, int]],
) -> tuple[list[Exchange], list[CoupledLoops]]:
    """Solve the steps up to the first that fails. Also return the groups that did worse."""
    before, pending = checks.get(here), {group: group.all_pending for group, _, _ in steps}
    goal = tuple(sorted(set(here).symmetric_difference(k for step in steps for k in step[1:])))
    checks.evaluator.prefetch(here, [step[1:] for step in steps])
    exchanges: list[Exchange] = []
    surprised: list[CoupledLoops] = []
    for group, closing, opening in steps:
        here = exchanged(here, closing, opening)
        step = (
            pending[group],
            pending[group] ^ group.bits[closing] ^ group.bits[opening],
        )
        pending[group] = step[1]
        # The last step shows the very figures of the result.
        flow = None if here in checks or here == goal else checks.evaluator.prefetched(here)
        if (after := checks.get(here, flow and flow.without_arrays())) is None:
            group.solved[step] = None
            return exchanges, [*surprised, group]
        exchanges.append(Exchange(closing, opening, before, before := after))
        if step not in group.solved:
            group.solved[step] = exchanges[-1].deterioration
            surprised += [group] * any(exchanges[-1].deterioration)
    return exchanges, list(dict.fromkeys(surprised))


def _deterioration(exchanges: Sequence[Exchange]) -> Deterioration:
    return Deterioration(*map(sum, zip(*(exchange.deterioration for exchange in exchanges))))
