"""Runs or resumes all the trials of one command."""

import os
import pickle
import warnings
from collections.abc import Iterator
from os import PathLike
from typing import NamedTuple

from dnrlang.comparison.table import shown_comparison
from dnrlang.diagnostics import DnrError, listing
from dnrlang.network.network import Network
from dnrlang.plan.model import Plan, Point
from dnrlang.powerflow.service import Oracle, release_power_flow
from dnrlang.quantum.circuit import Sampler
from dnrlang.results.run import Result, RunResult
from dnrlang.runtime.executors.local import run_here, run_in_processes
from dnrlang.runtime.expectations import failed_expectations
from dnrlang.runtime.network_check import reload_network
from dnrlang.runtime.trial import Task, needed_plugins
from dnrlang.store.checksums import Json
from dnrlang.store.compat.old_networks import guarded
from dnrlang.store.compat.old_results import (
    objection,
    objections,
    paid_on_older_readings,
    upgraded_result,
)
from dnrlang.store.folder import Batch, Store, StoredRun
from dnrlang.store.repair import repair_journal
from dnrlang.store.spending import accepted_usd, committed_usd
from dnrlang.tracking.tracker import Tracker


class Watcher:
    """Hears how a command is going. This one keeps quiet, and spends only if told to."""

    def __init__(self, *, may_spend: bool = False) -> None:
        self.may_spend = may_spend

    def confirm_spending(self, price_usd: float) -> None:
        """Raise `DnrError` unless up to this much more may be spent on a QPU."""
        if not self.may_spend:
            raise DnrError(f"this runs on a QPU and may cost USD {price_usd:,.2f}: pass `yes=True`")

    def warn(self, message: str) -> None:
        warnings.warn(message, stacklevel=4)

    def note(self, message: str) -> None:
        """Hear what is being waited for, or where something is put."""

    def already_finished(self, run_ids: list[str], *, reused: bool) -> None: ...

    def started(self, batch: Batch, waiting: list[StoredRun]) -> None: ...

    def recorded(self, record: Json) -> None:
        """Only trials that run in this process are heard."""

    def finished(self, result: RunResult) -> None: ...


class Execution(NamedTuple):
    """How to run. None of it but a user's own sampler or oracle changes a result."""

    store: Store
    watcher: Watcher
    jobs: int = 1
    scheduler: str | None = None
    mlflow: bool = True
    sampler: Sampler | None = None
    oracle: Oracle | None = None

    @property
    def own_parts(self) -> tuple[str, ...]:
        return tuple(name for name in ("sampler", "oracle") if getattr(self, name) is not None)


def run(
    plan: Plan,
    *,
    store: str | PathLike[str] | None = None,
    jobs: int = 1,
    scheduler: str | None = None,
    mlflow: bool = True,
    skip_done: bool = False,
    yes: bool = False,
    sampler: Sampler | None = None,
    oracle: Oracle | None = None,
) -> Result:
    """Run every trial of a plan. The options are those of `dnrc run`.

    `sampler(circuit, shots, seed)` replaces the backend, and returns counts by code.
    `oracle(open_switches, load_scale)` replaces the power flow, and returns a `Flow` or a loss in
    kW. A trial that fails raises nothing: its result has the status "failed", and the error.

    Raises:
        DnrError: The plan would spend money and `yes` is not set, or the store is unusable.
    """
    if not isinstance(plan, Plan):
        raise TypeError("`run` takes a plan: dnrlang.run(dnrlang.compile(dnrlang.load(path)))")
    execution = Execution(
        Store(store), Watcher(may_spend=yes), jobs, scheduler, mlflow, sampler, oracle
    )
    return start(plan, execution, skip_done=skip_done)


def resume(
    run_id: str = "last",
    *,
    store: str | PathLike[str] | None = None,
    jobs: int = 1,
    scheduler: str | None = None,
    mlflow: bool = True,
    yes: bool = False,
    sampler: Sampler | None = None,
    oracle: Oracle | None = None,
) -> Result:
    """Finish a run or a whole command, or just return its result if it has finished.

    Raises:
        DnrError: There is no such run, or its network has changed.
    """
    return resume_batch(
        run_id,
        Execution(Store(store), Watcher(may_spend=yes), jobs, scheduler, mlflow, sampler, oracle),
    )


def start(plan: Plan, execution: Execution, *, skip_done: bool) -> Result:
    store = execution.store
    _check_sendable(execution)
    if execution.oracle and any(s.needs_relaxation for point in plan.points for s in point.stages):
        raise DnrError(
            "`prove` cannot bound the loss of your own oracle, whose model it cannot see"
        )
    if execution.oracle and any(point.settings.needs_details for point in plan.points):
        raise DnrError(
            "your own oracle tells the loss and the extremes alone, and this spec's objective or "
            "limits need each bus and branch"
        )
    profiles = (network.profile for network in plan.networks.values())
    if execution.oracle and not all(each is None or each.is_one_factor for each in profiles):
        raise DnrError("your own oracle takes one factor on all loads, and this profile has more")
    finished, begun = _earlier_runs(plan, execution, skip_done=skip_done)
    if paid := [run_id for run_id in begun.values() if committed_usd(store, (run_id,))]:
        message = f"run {listing(paid)} began the same trial on the QPU: `dnrc resume` finishes it"
        if skip_done:
            raise DnrError(f"{message}. Running afresh would pay for its circuits again")
        execution.watcher.warn(f"{message}, while this command pays for its circuits again")
    if finished:
        execution.watcher.already_finished(list(finished.values()), reused=skip_done)
    reusable = finished if skip_done else {}
    _authorise([t.point for t in plan.trials if t.fingerprint not in reusable], 0.0, execution)
    batch = store.add_batch(plan, reusable, execution.own_parts)
    for warning in objections(
        store, (r for r in batch.runs if r.id in batch.reused and plan.cost_usd)
    ):
        execution.watcher.warn(warning)
    return _execute(batch.runs, plan.networks, execution, resumed=False)


def _earlier_runs(
    plan: Plan, execution: Execution, *, skip_done: bool
) -> tuple[dict[str, str], dict[str, str]]:
    """Map the plan's fingerprints to the runs that finished them, and that only began."""
    if execution.own_parts:
        return {}, {}
    store, unstored = execution.store, Batch.model_construct(id="", started_ns=0, plan=plan)
    (finished, begun), paid = store.earlier(plan), paid_on_older_readings(store, plan)
    for trial in plan.trials if skip_done or paid else ():
        if run_id := finished.pop(trial.fingerprint, None) or paid.get(trial.fingerprint):
            run = StoredRun(run_id, trial, unstored)
            if skip_done:
                repair_journal(store, run, execution.watcher.warn)
            result, network = store.result(run), plan.networks[trial.point.network_digest]
            if result.status != "finished":
                begun[trial.fingerprint] = run_id
            elif result.cost_usd or (
                store.description(run) in (0, trial.point.description)
                and not objection(store, run, network)
            ):
                finished[trial.fingerprint] = run_id
    return finished, begun


def resume_batch(name: str, execution: Execution) -> Result:
    store = execution.store
    _check_sendable(execution)
    runs = store.find(name)
    if damage := runs[0].batch.damage:
        execution.watcher.warn(damage)
    for stored in runs:
        repair_journal(store, stored, execution.watcher.warn)
    waiting = [stored for stored in runs if store.result(stored).status != "finished"]
    if waiting and execution.own_parts != (own := runs[0].batch.own_parts):
        raise DnrError(
            f"resume it as it was started: with {' and '.join(own) or 'no sampler or oracle'}"
        )
    for stored in waiting:
        for plugin in needed_plugins(stored, has_shots=bool(execution.sampler)):
            plugin.definition()
    points = [stored.trial.point for stored in waiting]
    firsts = {stored.trial.point.network_digest: stored for stored in waiting}
    loaded = {d: reload_network(store, run, execution.watcher.warn) for d, run in firsts.items()}
    _authorise(points, accepted_usd(store, (stored.id for stored in waiting)), execution)
    result = _execute(runs, loaded, execution, resumed=True)
    for warning in objections(store, runs):
        execution.watcher.warn(warning)
    return result


def _check_sendable(execution: Execution) -> None:
    for part in execution.own_parts if execution.jobs > 1 and not execution.scheduler else ():
        try:
            pickle.dumps(getattr(execution, part))
        except (pickle.PicklingError, AttributeError, TypeError):
            raise DnrError(f"with `jobs`, define the {part} at the top level of a module") from None


def _authorise(points: list[Point], spent_usd: float, execution: Execution) -> None:
    if execution.sampler:
        return
    remote = [p for p in points if p.settings.backend.is_remote and p.circuits]
    if remote and execution.scheduler:
        raise DnrError(
            "QPU runs cannot use `--scheduler`: their key, ledger and files stay here. Use `--jobs`"
        )
    if any(point.settings.backend.is_paid and point.circuits for point in points):
        left_usd = sum(point.cost_usd for point in points) - spent_usd
        execution.watcher.confirm_spending(max(0.0, left_usd))


def _execute(
    runs: list[StoredRun], networks: dict[str, Network], execution: Execution, *, resumed: bool
) -> Result:
    store, batch = execution.store, runs[0].batch
    by_id = {stored.id: stored for stored in runs}
    results = {
        run.id: upgraded_result(store, run) if run.id in batch.reused else store.result(run)
        for run in runs
    }
    waiting = [stored for stored in by_id.values() if results[stored.id].status != "finished"]
    execution.watcher.started(batch, waiting)
    tracker = Tracker(store, batch, execution.watcher.note) if execution.mlflow else None
    unlogged = set(by_id)
    for result in _outcomes(waiting, networks, execution, resumed):
        results[result.id] = result
        execution.watcher.finished(result)
        if tracker:
            tracker.log_run(by_id[result.id])
            unlogged.discard(result.id)
    release_power_flow()
    ordered = [results[s.id].model_copy(update={"params": s.trial.point.params}) for s in runs]
    comparison, problem = shown_comparison(store, runs, results)
    if problem:
        execution.watcher.warn(problem)
    if tracker:
        for run_id in (run_id for run_id in by_id if run_id in unlogged):
            tracker.log_run(by_id[run_id])
        tracker.log_medians()
    return Result(
        id=batch.id,
        name=batch.plan.name,
        runs=ordered,
        failed_expectations=list(failed_expectations(batch.plan, ordered)),
        warnings=[tracker.warning] if tracker and tracker.warning else [],
        comparison=comparison,
    )


def _outcomes(
    waiting: list[StoredRun], networks: dict[str, Network], execution: Execution, resumed: bool
) -> Iterator[RunResult]:
    jobs = max(1, min(execution.jobs, len(waiting)))
    cores = (
        len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    )
    threads = 1 if execution.scheduler else max(1, cores // jobs)
    tasks = [
        Task(
            guarded(stored, networks[stored.trial.point.network_digest]).alone(),
            networks[stored.trial.point.network_digest],
            execution.store,
            threads,
            execution.sampler,
            execution.oracle,
            resumed,
        )
        for stored in waiting
    ]
    watcher = execution.watcher
    if tasks and execution.scheduler:
        from dnrlang.runtime.executors.cluster import run_on_cluster

        return run_on_cluster(tasks, execution.scheduler, watcher.note, watcher.warn)
    if jobs > 1:
        watcher.note(f"starting {jobs} processes, which compile kernels if this is the first run")
        return run_in_processes(tasks, jobs)
    return (run_here(task, watcher.recorded) for task in tasks)
