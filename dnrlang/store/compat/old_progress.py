"""Results of formats 1 and 2 do not tell the labels and circuits at each improvement."""

from __future__ import annotations

from typing import TYPE_CHECKING

from dnrlang.problem.evaluator import Evaluator
from dnrlang.results.comparison import count_outside
from dnrlang.results.run import RunResult
from dnrlang.store.records import flow_of

if TYPE_CHECKING:
    from dnrlang.store.folder import Store, StoredRun


def with_progress(store: Store, run: StoredRun, result: RunResult) -> RunResult:
    if len(result.improved_at) == len(result.improvements):
        return result
    circuits, solves = 0, {}
    for record in store.records(run):
        circuits += record["type"] == "circuit"
        if record["type"] == "solve":
            solves[record["solves"]] = record, circuits
    usable = [number for number, (record, _) in solves.items() if record["loss_kw"] is not None]
    # A damaged journal may lack a record, and then the nearest one before it stands in.
    numbers = [max((n for n in solves if n <= at), default=0) for at, _ in result.improvements]
    progress = [(sum(n <= at for n in usable), solves[at][1] if at else 0) for at in numbers]
    point, outside = run.trial.point, 0
    if point.settings.limits.model_dump(exclude_defaults=True) or point.outage:
        evaluator = Evaluator(point.problem(store.network(point.network_digest)))
        records, links_of = (
            (solves[at][0] for at in numbers if at),
            evaluator.problem.graph.links_of,
        )
        outside = count_outside([evaluator.judge(links_of(r["open"]), flow_of(r)) for r in records])
    return result.model_copy(update={"improved_at": progress, "improvements_outside": outside})
