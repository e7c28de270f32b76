"""Makes a damaged journal fit to go on from, with all that is sound in it."""

import math
from collections.abc import Callable
from contextlib import suppress

from dnrlang.diagnostics import DnrError
from dnrlang.grid.flow import DEAD_PU
from dnrlang.grid.formats import oracle_for
from dnrlang.problem.solutions import solve_levels
from dnrlang.store.checksums import Record
from dnrlang.store.folder import Store, StoredRun
from dnrlang.store.header import header_of
from dnrlang.store.journal import (
    Reading,
    examine,
    examine_end,
    locked,
    of_type,
    rewrite,
)
from dnrlang.store.records import flow_of

_COMPARED = ("loss_kw", "min_voltage_pu", "max_voltage_pu")


def mend(store: Store, run: StoredRun, warn: Callable[[str], None]) -> None:
    """Set aside what is damaged. A finished run whose answer holds is left as it is."""
    path = store.journal_path(run.id)
    try:
        if not _is_in_doubt(store, run):
            return
        with locked(path):
            reading = examine(path)
            wrong = _refuted(store, run, reading)
            is_finished = store.result(run).status == "finished"
            if not wrong and (is_finished or not reading.damage):
                return
            dropped = set(map(id, wrong))
            header = of_type(reading.records, "header")[:1] or [header_of(run)]
            sound = [
                record
                for record in reading.records
                if id(record) not in dropped and record["type"] not in ("header", "result")
            ]
            kept = rewrite(path, header + sound)
    except (DnrError, OSError) as error:  # its trial fails with this, and no other
        warn(f"run {run.id}: {error}")
        return
    warn(
        f"run {run.id}: {_told(store, run, wrong) or reading.damage}. It goes on from its "
        f"{len(of_type(sound, 'solve')):,} sound power flows; the old journal is {kept.name}"
    )


def doubt_about(store: Store, run: StoredRun) -> str:
    """Say so if a run's answer does not hold when it is solved again. Nothing is changed."""
    with suppress(DnrError):
        if _is_in_doubt(store, run):
            wrong = _refuted(store, run, examine(store.journal_path(run.id)))
            advice = f". Its answer may be wrong; `dnrc resume {run.id}` solves them again"
            return _told(store, run, wrong) + advice if wrong else ""
    return ""


def _is_in_doubt(store: Store, run: StoredRun) -> bool:
    end = examine_end(store.journal_path(run.id))
    return bool(end.damage or end.unsealed)


def _told(store: Store, run: StoredRun, wrong: list[Record]) -> str:
    cause = f"{len(wrong)} of its power flows no longer come out as recorded"
    doubt = "was edited, or has figures that this release corrects"
    return f"{store.journal_path(run.id)} {doubt}: {cause}" if wrong else ""


def _refuted(store: Store, run: StoredRun, reading: Reading) -> list[Record]:
    """Solve again the unsealed flows that decide the answer; if one is wrong, all of them."""
    records = reading.records[: reading.unsealed]
    solves, point = of_type(records, "solve"), run.trial.point
    if not solves or "oracle" in run.batch.own_parts:
        return []
    try:
        network = store.network(point.network_digest)
        problem, oracle = point.problem(network), oracle_for(network)
    except (DnrError, ImportError):  # nothing to solve it with
        return []

    # Earlier releases measured the loading of fewer elements, which matters only to a limit.
    is_rated = problem.bounds.loading_percent < math.inf
    compared = (*_COMPARED, "max_loading_percent") if is_rated else _COMPARED

    def merit(record: Record) -> tuple[float, float]:
        try:
            flow = flow_of(record)
            problem.graph.links_of(record["open"])
        except (LookupError, TypeError, ValueError):
            return -math.inf, 0.0
        return (
            (problem.bounds.violation_pu(flow), flow.loss_kw) if flow.converged else (math.inf, 0)
        )

    def holds(record: Record) -> bool:
        if merit(record)[0] < 0:
            return False
        flow = solve_levels(problem, oracle, problem.graph.links_of(record["open"]))
        if not flow.converged or flow.min_voltage_pu < DEAD_PU:
            return record["loss_kw"] is None
        return record["loss_kw"] is not None and all(
            math.isclose(record[name], getattr(flow, name), rel_tol=1e-6, abs_tol=1e-5)
            for name in compared
            if record[name] is not None
        )

    checks, best = of_type(records, "check"), [s for s in solves if s["improved"]][-1:]
    deciding = {id(r): r for r in (solves[0], *best, min(solves, key=merit), *checks)}
    if all(map(holds, deciding.values())):
        return []
    return [record for record in solves + checks if not holds(record)]
