"""What a careful engineer would say of a result, beyond its figures."""

from collections.abc import Iterable, Iterator, Mapping, Sequence

from dnrlang.diagnostics import listing
from dnrlang.measures.table import MEASURES
from dnrlang.network.network import Network
from dnrlang.network.topology import Configuration, Graph, Tree
from dnrlang.problem.evaluator import measure_breaches
from dnrlang.problem.limits import named
from dnrlang.problem.problem import Problem
from dnrlang.problem.solution import Solution
from dnrlang.problem.solutions import SolutionCache
from dnrlang.problem.time_series import TimeSeriesResult
from dnrlang.switching.loops import bypassed, fed_from_behind
from dnrlang.switching.order import Exchange

# A gain below this share of the loss is within what a model's loads are good to.
_LEAST_WORTHWHILE_GAIN = 0.01
_NOTABLE_SHARE_OF_GAIN = 0.5


def on_regulators(graph: Graph, start: Configuration, result: Solution) -> Iterator[str]:
    if not any(branch.regulates for branch in graph.network.branches):
        return
    tree = graph.tree(result.configuration)
    if names := fed_from_behind(tree):
        is_new = not set(names).issubset(fed_from_behind(graph.tree(start)))
        yield (
            f"regulator {listing(names)} ends up fed from behind{'' if is_new else ', as before'}: "
            "unless it is set up for reverse flow, it runs to the end of its taps"
        )
    if names := bypassed(tree):
        yield f"regulator {listing(names)} ends up bypassed by a closed loop"


def on_disconnectors(network: Network, operated: Iterable[str]) -> Iterator[str]:
    found = {name: network.find_branch(name) for name in operated}
    if names := network.labels(
        x for x, k in found.items() if k is not None and network.branches[k].is_disconnector
    ):
        yield (
            f"switch {names} is a disconnector, which cannot make or break load current: operate "
            "it only while a breaker or a load switch in series with it is open"
        )


def on_gain(
    default: Solution, result: Solution, load_before_kw: float | None, load_after_kw: float | None
) -> Iterator[str]:
    gain_kw = default.flow.loss_kw - result.flow.loss_kw
    if gain_kw <= 0:
        return
    if gain_kw < _LEAST_WORTHWHILE_GAIN * default.flow.loss_kw and not default.violation_pu:
        yield (
            f"the whole gain is {gain_kw:.3g} kW, {gain_kw / default.flow.loss_kw:.2%} of the "
            "loss: too small to be worth a switching"
        )
    if load_before_kw is None or load_after_kw is None:
        return
    if load_before_kw - load_after_kw > _NOTABLE_SHARE_OF_GAIN * gain_kw:
        yield (
            f"the load served falls from {load_before_kw:,.1f} kW to {load_after_kw:,.1f} kW: "
            "a lower voltage can pass for a lower loss"
        )


def on_side_effects(
    problem: Problem, before: Mapping[str, float], after: Mapping[str, float]
) -> Iterator[str]:
    """Name what gets clearly worse, of the measures that the spec leaves to chance."""
    watched = {problem.objective, *(measure for measure, _ in problem.limits.measures)}
    for measure in MEASURES.values():
        was, now = before.get(measure.key), after.get(measure.key)
        if was is None or now is None or measure in watched or measure.notable_share is None:
            continue
        if (
            measure.signed(now - was) > measure.notable_share * abs(was)
            and now > measure.harmless_up_to
        ):
            texts = (measure.text(value, problem.prices.currency) for value in (was, now))
            yield (
                f"the {measure.title} gets worse, from {' to '.join(texts)}: "
                f"`limits.{measure.name}` can hold it"
            )


def on_time_series(before: TimeSeriesResult, after: TimeSeriesResult) -> Iterator[str]:
    """Say where all the steps of a profile belie the few that the search saw."""
    for state, whole in ("the start", before), ("the result", after):
        if whole.failure:
            yield f"for {state}, {whole.failure}, so its loss is that of a few steps"


def on_order(exchanges: Sequence[Exchange] | None, result: Solution) -> Iterator[str]:
    if exchanges is None:
        yield "no order of switching was found in which every step converges and supplies all load"
        return
    numbered = list(enumerate(exchanges, 1))
    if better := [number for number, step in numbered if step.after.rank < result.rank]:
        yield f"step {better[-1]} of the switching plan beats the result: stop there, or search on"


def on_idle_steps(
    checks: SolutionCache, exchanges: Sequence[Exchange], result: Solution
) -> Iterator[str]:
    """Name the steps without which the result is just as good, such as moves between busbars."""
    state, idle = set(result.configuration), []
    for number, (closing, opening, before, after) in enumerate(exchanges, 1):
        is_idle = before is not None and before.rank == after.rank
        if is_idle and Tree(checks.problem.graph, state ^ {closing, opening}).is_radial:
            state ^= {closing, opening}
            idle.append(number)
    if idle and (solution := checks.get(tuple(sorted(state)))) and solution.rank <= result.rank:
        yield f"nothing is gained by step {listing(idle)}, which can be left out"


def on_steps_after_restoring(exchanges: Sequence[Exchange], result: Solution) -> Iterator[str]:
    if not exchanges or (restored := exchanges[0].before) is None or restored.violation_pu:
        return
    gain_kw = restored.flow.loss_kw - result.flow.loss_kw
    if 0 < gain_kw < _LEAST_WORTHWHILE_GAIN * restored.flow.loss_kw:
        yield (
            f"the steps after step 0 gain {gain_kw:.3g} kW, {gain_kw / restored.flow.loss_kw:.2%} "
            "of the loss: too small to be worth a switching"
        )


def binding_limit(solutions: SolutionCache, result: Solution) -> str:
    """Say what stands in the way of the next better thing that the search solved."""
    problem, evaluator = solutions.problem, solutions.evaluator
    bar = result.rank.without_limits()
    better = (x for x in solutions if x.rank.without_limits() < bar)
    broken = (x for x in better if x.is_infeasible or x.violation_pu > result.violation_pu)
    if not result.is_infeasible and (
        nearest := min(broken, key=lambda x: x.violation_pu, default=None)
    ):
        standing = {each.where for each in evaluator.breaches(result.configuration, result.flow)}
        breaches = evaluator.breaches(nearest.configuration, nearest.flow)
        breaches.sort(key=lambda each: each.where in standing)
        values = {"loss_kw": nearest.flow.loss_kw, **nearest.measures}
        for breach in breaches + measure_breaches(problem, values):
            where = named(problem.graph.network.display_names, breach).where
            return f"{breach.limit} at {where}" if where else breach.limit
    is_shedding = sum(problem.unserved_kw(result.configuration).values()) > problem.beyond_reach_kw
    if problem.operations(result.configuration) + 2 > problem.limits.operations:
        return "operations"
    if is_shedding and (dead := problem.graph.unsupplied_phases(problem.start)):
        return f"no way to a supply for phase {listing(dead, most=3)}"
    if is_shedding:
        # Protection that trips is not the same as a power flow that fails.
        trips = (d.failure for d in evaluator.details(problem.start) if d.flow.converged)
        cause = next(filter(None, trips), "")
        return f"with all load, {cause}" if cause else "no solution with more load"
    return "no way to a supply" if problem.isolated is not None and result.unserved_kw else ""
