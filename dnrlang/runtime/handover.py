"""A stored result as it is handed on: the run's own, or a point of its trade-off."""

from functools import partial

from dnrlang.diagnostics import DnrError
from dnrlang.grid.formats import oracle_for
from dnrlang.method.labels import Labels, solve_levels
from dnrlang.operations.answer import answer
from dnrlang.plan.model import hours_of
from dnrlang.runtime.results import RunResult
from dnrlang.runtime.store.folder import Store, StoredRun


def at_point(store: Store, run: StoredRun, result: RunResult, number: int) -> RunResult:
    """Return the result as if the front's point of this number, from 1, were its answer."""
    if not result.front:
        raise DnrError(f"run {run.id} has no trade-off: add `tradeoff = operations` to its spec")
    if not 1 <= number <= len(result.front):
        raise DnrError(f"the trade-off of run {run.id} has the points 1 to {len(result.front)}")
    if "oracle" in run.batch.own_parts:
        raise DnrError(f"run {run.id} had an oracle of your own, which a point's plan would need")
    point = run.trial.point
    problem = point.problem(store.network(point.network_digest))
    graph, oracle = problem.graph, oracle_for(problem.graph.network)
    checks = Labels(problem, partial(solve_levels, problem, oracle))
    opened = graph.links_of(x for x in result.front[number - 1].open if x not in graph.out)
    if (label := checks.get(opened)) is None:
        raise DnrError(f"point {number} of run {run.id} no longer has a solution")
    fields = answer(checks, oracle, label, point.outage, hours_of(point.settings))
    return result.model_copy(update=fields)
