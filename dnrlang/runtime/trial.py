"""One trial, from its journal to its result."""

import math
import os
import traceback
from typing import NamedTuple

from threadpoolctl import threadpool_limits

from dnrlang.backends.samplers import checked_counts, simulator
from dnrlang.diagnostics import DnrError
from dnrlang.diagnostics.activity import doing
from dnrlang.diagnostics.messages import INTERNAL_ERROR_STATUS
from dnrlang.grid.flow import NO_SOLUTION, Flow, Oracle
from dnrlang.grid.formats import oracle_for
from dnrlang.grid.network import Network
from dnrlang.ir.settings import Ionq
from dnrlang.plan.model import Trial
from dnrlang.quantum.circuit import Sampler
from dnrlang.results.run import RunResult
from dnrlang.runtime.clock import Clock
from dnrlang.runtime.outcome import outcome
from dnrlang.runtime.recorder import CircuitRunner, OffTrackError, Recorder
from dnrlang.runtime.stages import run_stages, run_studies
from dnrlang.searches.context import Session, StopReason
from dnrlang.store.folder import Store, StoredRun
from dnrlang.store.header import header_of
from dnrlang.store.journal import Journal
from dnrlang.store.spending import Ledger, committed_usd, restore_lost_jobs


class Task(NamedTuple):
    """All that a worker needs. Only an IonQ run reads the store."""

    run: StoredRun
    network: Network
    store: Store
    threads: int = 1
    sampler: Sampler | None = None
    oracle: Oracle | None = None
    resumed: bool = False  # jobs may then exist, even if the journal is gone


def run_trial(task: Task, journal: Journal, clock: Clock) -> RunResult:
    """Run or resume a trial. A failure is a result too, so that it loses no other trial."""
    run, point = task.run, task.run.trial.point
    if not journal.earlier:
        journal.append(header_of(run))
    if task.sampler is None:
        restore_lost_jobs(run, journal)
    recorder = Recorder(
        point.problem(task.network),
        journal,
        clock.paused()(lambda: _oracle(task)),
        clock.paused()(lambda: _circuit_runner(task, journal)),
    )
    try:
        fields = {"status": "finished", **_search(recorder, run.trial, clock)}
    except DnrError as error:
        fields = {"status": "failed", "error": str(error), "error_status": error.exit_status}
    except Exception as error:
        if os.environ.get("DNRC_DEBUG"):
            raise
        place = traceback.extract_tb(error.__traceback__)[-1]
        message = f"unexpected {type(error).__name__} in {place.name}, line {place.lineno}: {error}"
        fields = {"status": "failed", "error": message, "error_status": INTERNAL_ERROR_STATUS}
    counts = {"circuits": recorder.circuits, "shots": recorder.shots}
    fields = {"solves": recorder.labels.solves, **counts, **fields}
    if isinstance(point.settings.backend, Ionq):
        fields["cost_usd"] = round(committed_usd(task.store, (run.id,)), 2)
    result = run.result(**fields, seconds=round(clock.seconds, 3))
    journal.append({"type": "result", **result.model_dump(mode="json")})
    return result


def _search(recorder: Recorder, trial: Trial, clock: Clock) -> dict[str, object]:
    point, seed = trial
    if os.environ.get("OPENBLAS_NUM_THREADS") != "1":
        # Loads SciPy's BLAS, which some kernels use, so that the limit below reaches it too.
        import scipy.linalg  # noqa: F401

    def search() -> tuple[Session, list[StopReason]]:
        problem = recorder.labels.problem
        ties = tuple(map(problem.graph.link_of, point.ties))
        session = Session(problem, recorder.labels, recorder, seed, ties)
        reasons = run_stages(session, point)
        if shedding := run_studies(session, point, recorder.oracle):
            reasons = [shedding]
        recorder.check_all_replayed()
        return session, reasons

    # With more threads, the last digits of a sum would depend on the machine's cores.
    with threadpool_limits(1, user_api="blas"), clock.running():
        try:
            session, reasons = search()
        except OffTrackError:
            recorder.take_all_labels()
            session, reasons = search()
        if session.problem.graph.network.profile:
            from dnrlang.studies.time_series import add_breaching_steps

            is_exhaustive = any(stage.solves_everything for stage in point.stages)
            session = add_breaching_steps(
                session, recorder.oracle, point.outage, is_exhaustive=is_exhaustive
            )
        return outcome(session, recorder, point, reasons)


@doing("building the power flow model")
def _oracle(task: Task) -> Oracle:
    if (own := task.oracle) is None:
        return oracle_for(task.network)
    limits = task.run.trial.point.settings.limits
    needed = ["min_voltage_pu", "max_voltage_pu"] if limits.voltage_pu else []
    if limits.loading_percent is not None:
        needed.append("max_loading_percent")

    def solve(open_ids: frozenset[str], load_scale: float) -> Flow:
        answer: Flow | float = own(open_ids, load_scale)
        flow = answer if isinstance(answer, Flow) else Flow(float(answer))
        if flow.converged and any(math.isnan(getattr(flow, name)) for name in needed):
            raise DnrError(f"`limits` needs an oracle whose `Flow` has {', '.join(needed)}")
        return flow if flow.converged else NO_SOLUTION

    return solve


def _circuit_runner(task: Task, journal: Journal) -> CircuitRunner:
    backend = task.run.trial.point.settings.backend
    if task.sampler is not None:
        own = task.sampler
        return lambda _, round: checked_counts(
            own(round.circuit, round.shots, round.seed), round.circuit
        )
    if isinstance(backend, Ionq):
        from dnrlang.backends.remote.jobs import IonqJobs

        ledger = Ledger(task.store, task.run, journal, backend.max_cost_usd)
        began_s, resumed = task.run.batch.started_ns / 1e9, task.resumed or bool(journal.earlier)
        jobs = IonqJobs(backend, ledger, task.run.id, began_s, resumed=resumed)
        return lambda index, round: jobs.run(index, round.circuit, round.shots, round.seed)
    sampler = simulator(backend, task.threads)
    return lambda _, round: sampler(round.circuit, round.shots, round.seed)
