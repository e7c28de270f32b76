"""Finds the power flows of an older journal that were edited, or that this release corrects."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

from dnrlang.diagnostics import DnrError
from dnrlang.problem.evaluator import Evaluator
from dnrlang.problem.solution import Rank
from dnrlang.store.checksums import Json
from dnrlang.store.records import CheckRecord, SolveRecord, flow_of, of_type

if TYPE_CHECKING:
    from dnrlang.store.folder import Store, StoredRun

_COMPARED = ("loss_kw", "min_voltage_pu", "max_voltage_pu")


def refuted_flows(store: Store, run: StoredRun, records: list[Json]) -> list[CheckRecord]:
    """Solve again the flows that decide the answer; if one is wrong, all of them."""
    solves, point = of_type(records, SolveRecord), run.trial.point
    if not solves or "oracle" in run.batch.own_parts:
        return []
    try:
        evaluator = Evaluator(point.problem(store.network(point.network_digest)))
    except (DnrError, ImportError):  # nothing to solve it with
        return []
    links_of = evaluator.problem.graph.links_of
    # Earlier releases measured the loading in fewer places, which matters only to a limit.
    is_rated = evaluator.problem.limits.loading_percent < math.inf
    compared = (*_COMPARED, "max_loading_percent") if is_rated else _COMPARED

    def rank(record: CheckRecord) -> Rank | None:
        """Return None for a record that makes no sense."""
        try:
            solution = evaluator.judge(links_of(record["open"]), flow_of(record))
        except (LookupError, TypeError, ValueError):
            return None
        return solution.rank if solution.is_usable else Rank(True, *[math.inf] * 4)

    def holds(record: CheckRecord) -> bool:
        if rank(record) is None:
            return False
        then, now = flow_of(record), evaluator.solve(links_of(record["open"])).flow
        if not (then.converged and now.converged):
            return then.converged == now.converged
        pairs = ((getattr(then, name), getattr(now, name)) for name in compared)
        return all(
            math.isnan(a) or math.isclose(a, b, rel_tol=1e-6, abs_tol=1e-5) for a, b in pairs
        )

    checks, last_best = of_type(records, CheckRecord), [s for s in solves if s["improved"]][-1:]
    deciding = solves[0], *last_best, min(solves, key=lambda solve: rank(solve) or ()), *checks
    return [] if all(map(holds, deciding)) else [r for r in [*solves, *checks] if not holds(r)]
