"""A stored result as it is handed on: brought up to date, or at a point of its trade-off."""

from functools import partial

from dnrlang.diagnostics import DnrError
from dnrlang.grid.formats import oracle_for
from dnrlang.grid.network import Network
from dnrlang.grid.topology import Graph
from dnrlang.plan.model import hours_of
from dnrlang.problem.solutions import Labels, solve_levels
from dnrlang.results.run import RunResult
from dnrlang.results.steps import preparation
from dnrlang.store.folder import Store, StoredRun


def at_point(store: Store, run: StoredRun, result: RunResult, number: int) -> RunResult:
    """Return the result as if the front's point of this number, from 1, were its answer."""
    if not result.front:
        raise DnrError(f"run {run.id} has no trade-off: add `tradeoff = operations` to its spec")
    if not 1 <= number <= len(result.front):
        raise DnrError(f"the trade-off of run {run.id} has the points 1 to {len(result.front)}")
    if "oracle" in run.batch.own_parts:
        raise DnrError(f"run {run.id} had an oracle of your own, which a point's plan would need")
    return _answered(store, run, result, result.front[number - 1].open)


def current(store: Store, run: StoredRun) -> RunResult:
    """Return a run's result, with what an older release's lacks for it to be acted on."""
    result = store.result(run)
    if not _is_of_format_1(result):
        return result
    if run.id in run.batch.reused:
        return _answered(store, run, result, result.open)
    point = run.trial.point
    graph = Graph(store.network(point.network_digest))
    moves, _ = preparation(graph, graph.as_given, graph.links_of(point.start), "start")
    return result.model_copy(update={"preparation": moves})


def is_outdated(network: Network, run: StoredRun, result: RunResult) -> bool:
    """Tell whether this release would tell an operator anything else of the same answer."""
    if not _is_of_format_1(result):
        return False

    def told(each: RunResult) -> object:
        steps = [(step.close, step.open, step.order) for step in each.switching_plan]
        return steps, each.preparation, each.violations, each.warnings

    return told(_answered_on(network, run, result, result.open)) != told(result)


def _is_of_format_1(result: RunResult) -> bool:
    return result.status == "finished" and result.unserved_kw is None


def _answered(store: Store, run: StoredRun, result: RunResult, opened: list[str]) -> RunResult:
    return _answered_on(store.network(run.trial.point.network_digest), run, result, opened)


def _answered_on(
    network: Network, run: StoredRun, result: RunResult, opened: list[str]
) -> RunResult:
    from dnrlang.results.assessment import answer  # loads Numba

    point = run.trial.point
    problem, oracle = point.problem(network), oracle_for(network)
    checks = Labels(problem, partial(solve_levels, problem, oracle))
    graph = problem.graph
    if (label := checks.get(graph.links_of(x for x in opened if x not in graph.out))) is None:
        raise DnrError(f"the answer of run {run.id} no longer has a solution")
    fields = answer(checks, oracle, label, point.outage, hours_of(point.settings, network))
    return result.model_copy(update=fields)
