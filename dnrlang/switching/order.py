"""The order in which to operate the switches: in pairs, radial after each, and never worse."""

import heapq
import math
from collections.abc import Iterator, Sequence
from itertools import accumulate
from typing import NamedTuple

from dnrlang.grid.topology import Configuration, exchanged
from dnrlang.problem.evaluator import Inspector
from dnrlang.problem.solutions import LOSS_DIGITS, Label, Labels
from dnrlang.switching.routes import District, Route, Setback, districts
from dnrlang.switching.scorers import Judge, blindly, by_estimate, by_power_flows

# The power flows that may go into other orders; where they are slow, the second holds.
_SPARE_SOLVES, _SPARE_SOLVED_BUSES = 200, 30_000
# The beam's width, times the square of a district's steps.
_BEAM_WORK = 10_000
# In a district of up to this many steps, power flows judge every order that is needed.
_FEW_STEPS = 3
# Up to this many buses, all the states of such a plan (18 at most) are simply solved.
_FEW_BUSES = 300
_DOUBTED_SHARE_OF_LOSS, _DOUBTED_PU = 1e-4, 1e-4


class Exchange(NamedTuple):
    closing: int
    opening: int
    before: Label | None  # None at a start that has no solution
    after: Label

    @property
    def setback(self) -> Setback:
        if self.before is None:
            return Setback(self.after.violation_pu)
        rises = (new - old for new, old in zip(self.after.merit[2:], self.before.merit[2:]))
        return Setback(*(max(0.0, round(rise, 7)) for rise in rises))


def order_switching(
    checks: Labels, start: Configuration, final: Label, inspector: Inspector | None = None
) -> list[Exchange] | None:
    """Order the exchanges from `start` to `final`: the least setback, then great gains first.

    The estimate proposes an order and `checks` solves it, in turn, until they agree. Returns None
    if no order is found in which each step converges and supplies every phase.
    """
    if start == final.configuration:
        return []
    problem = checks.problem
    inspector = inspector or Inspector(problem, None)
    steps = len(set(final.configuration).difference(start))
    parts = districts(problem.graph, start, final.configuration, _judge(checks, final, steps))
    spare = min(_SPARE_SOLVES, _SPARE_SOLVED_BUSES // problem.graph.node_count)
    doubt = Setback(_DOUBTED_PU, _DOUBTED_SHARE_OF_LOSS * final.flow.loss_kw + 10**-LOSS_DIGITS)
    routes = {part: _route(part, doubt) for part in parts}
    best: list[Exchange] | None = None
    while all(routes.values()):
        exchanges, surprised = _solved(checks, inspector, start, list(_merged(routes)))
        if len(exchanges) == steps and (best is None or _setback(exchanges) < _setback(best)):
            best = exchanges
        allowed = steps + spare if best else 4 * steps + _SPARE_SOLVES
        if not surprised or checks.solves >= allowed * len(problem.levels):
            break
        routes |= {part: _route(part, doubt) for part in surprised}
    return best


def _judge(checks: Labels, final: Label, steps: int) -> Judge:
    """The estimate has kernels to compile, which a short plan on a small network is not worth."""
    problem = checks.problem
    if steps == 1 or final.flow.currents_kva is None or final.flow.voltages_pu is None:
        return blindly
    if steps <= _FEW_STEPS and problem.graph.node_count * len(problem.levels) <= _FEW_BUSES:
        return by_power_flows(checks)
    return by_estimate(checks, final)


def _route(district: District, doubt: Setback) -> Route | None:
    if (steps := len(district.loops)) <= _FEW_STEPS:
        return district.route(_BEAM_WORK, Setback(math.inf, math.inf))
    greedy = district.route(1, doubt)
    if greedy and not any(greedy.setback):
        return greedy
    return district.route(max(4, _BEAM_WORK // steps**2), doubt) or greedy


def _merged(routes: dict[District, Route | None]) -> Iterator[tuple[District, int, int]]:
    """Interleave the districts' routes, taking next the run of steps that gains most per step."""

    def ranked(district: District, route: Route) -> Iterator[tuple[float, District, int, int]]:
        done = 0
        while done < len(route.pairs):
            ahead = route.gains_kw[done:]
            rates = [total / count for count, total in enumerate(accumulate(ahead), 1)]
            rate_kw = max(rates)
            for pair in route.pairs[done : (done := done + 1 + rates.index(rate_kw))]:
                yield -rate_kw, district, *pair

    queues = (ranked(district, route) for district, route in routes.items() if route)
    return (step[1:] for step in heapq.merge(*queues, key=lambda step: step[0]))


def _solved(
    checks: Labels,
    inspector: Inspector,
    here: Configuration,
    steps: Sequence[tuple[District, int, int]],
) -> tuple[list[Exchange], list[District]]:
    """Solve the steps up to the first that fails; also return the districts with bad news."""
    before, pending = checks.get(here), {district: district.all_pending for district, _, _ in steps}
    goal = tuple(sorted(set(here).symmetric_difference(k for step in steps for k in step[1:])))
    inspector.foresee(here, [step[1:] for step in steps])
    exchanges: list[Exchange] = []
    surprised: list[District] = []
    for district, closing, opening in steps:
        here = exchanged(here, closing, opening)
        step = (
            pending[district],
            pending[district] ^ district.bits[closing] ^ district.bits[opening],
        )
        pending[district] = step[1]
        # The last step shows the very figures of the result.
        flow = None if here in checks or here == goal else inspector.foreseen(here)
        if (after := checks.get(here, flow and flow.without_arrays())) is None:
            district.solved[step] = None
            return exchanges, [*surprised, district]
        exchanges.append(Exchange(closing, opening, before, before := after))
        if step not in district.solved:
            district.solved[step] = exchanges[-1].setback
            surprised += [district] * any(exchanges[-1].setback)
    return exchanges, list(dict.fromkeys(surprised))


def _setback(exchanges: Sequence[Exchange]) -> Setback:
    return Setback(*map(sum, zip(*(exchange.setback for exchange in exchanges))))
