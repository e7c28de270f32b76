"""A stored result as it is handed on at one point of its trade-off."""

from dnrlang.diagnostics import DnrError
from dnrlang.results.parts import Warnings
from dnrlang.results.run import RunResult
from dnrlang.store.folder import Store, StoredRun
from dnrlang.studies.table import reassess


def at_point(store: Store, run: StoredRun, result: RunResult, number: int) -> RunResult:
    """Return the result as if the front's point of this number, from 1, were its answer."""
    if not result.front:
        raise DnrError(f"run {run.id} has no trade-off: add `tradeoff = operations` to its spec")
    if not 1 <= number <= len(result.front):
        raise DnrError(f"the trade-off of run {run.id} has the points 1 to {len(result.front)}")
    if "oracle" in run.batch.own_parts:
        raise DnrError(f"run {run.id} had an oracle of your own, which a point's plan would need")
    point = run.trial.point
    network = store.network(point.network_digest)
    if (fresh := reassess(point, network, result.front[number - 1].open)) is None:
        raise DnrError(f"point {number} of run {run.id} no longer has a solution")
    return RunResult.of(result, fresh.assessment, Warnings(warnings=fresh.cautions + fresh.advice))
