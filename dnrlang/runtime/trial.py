"""One trial, from its journal to its result."""

import os
import pickle
import traceback
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import cloudpickle
from threadpoolctl import threadpool_limits

from dnrlang.backends.backend import CircuitRunner, TrialAccess
from dnrlang.diagnostics import DnrError
from dnrlang.diagnostics.messages import INTERNAL_ERROR_STATUS, WaitingError
from dnrlang.network.network import Network
from dnrlang.plan.model import Point, Trial
from dnrlang.powerflow.service import Oracle, OwnOracle, PowerFlowService
from dnrlang.problem.evaluator import Evaluator
from dnrlang.quantum.circuit import Sampler
from dnrlang.quantum.counts import CountDoubts, checked_counts
from dnrlang.quantum.round import Round
from dnrlang.results.parts import Part, SearchStats, Usage, Warnings
from dnrlang.results.run import RunResult
from dnrlang.runtime.clock import Clock
from dnrlang.runtime.outcome import outcome
from dnrlang.runtime.recorder import Recorder, ReplayDivergedError
from dnrlang.schema import plugin_registry
from dnrlang.schema.plugins import Plugin
from dnrlang.searches.context import SearchContext
from dnrlang.store.folder import Store, StoredRun
from dnrlang.store.header import header_of
from dnrlang.store.journal import Journal
from dnrlang.store.records import FORMAT, CircuitRecord, HeaderRecord
from dnrlang.store.spending import Ledger, committed_usd, restore_lost_jobs
from dnrlang.studies.table import studies_of


class Task(NamedTuple):
    """All that a worker needs. Only a run on a remote machine reads the store."""

    run: StoredRun
    network: Network
    store: Store
    threads: int = 1
    sampler: Sampler | None = None
    oracle: Oracle | None = None
    resumed: bool = False  # jobs may then exist, even if the journal is gone
    recorded: list[CircuitRecord] | None = None  # whose shots stand in for the backend
    plugins: bytes = b""  # for a worker, the pickled code of those that are not installed

    def for_worker(self) -> "Task":
        """A worker gets each network once, by another way."""
        plugins = needed_plugins(
            self.run, has_shots=bool(self.sampler) or self.recorded is not None
        )
        own = [x for plugin in plugins if not (x := plugin.definition()).package_version]
        try:
            code = cloudpickle.dumps(own) if own else b""
        except (pickle.PicklingError, TypeError) as error:
            raise DnrError(
                f"the plug-in `{own[0].name}` cannot be sent to a worker: {error}"
            ) from None
        return self._replace(network=Network.model_construct(), plugins=code)


def run_trial(task: Task, journal: Journal, clock: Clock) -> RunResult:
    """Run or resume a trial. A failure is a result too, so that it loses no other trial."""
    run, point, recorder = task.run, task.run.trial.point, None
    if not journal.earlier:
        journal.add(HeaderRecord, header_of(run))
    if task.sampler is None:
        restore_lost_jobs(run, journal)
    doubts = CountDoubts()
    try:
        for definition in pickle.loads(task.plugins) if task.plugins else ():
            plugin_registry.add(definition)
        point, evaluator = posed(task)
        runner = clock.paused()(lambda: _circuit_runner(task, journal))
        backend = point.settings.backend
        is_outside = task.sampler or not (backend.is_repeatable or backend.has_jobs)
        recorder = Recorder(evaluator, journal, runner, doubts.add if is_outside else None)
        result = run.result("finished", *_search(recorder, run.trial._replace(point=point), clock))
    except WaitingError as error:
        result = run.failure(error, error.exit_status, "waiting")
    except DnrError as error:
        result = run.failure(error, error.exit_status)
    except Exception as error:
        if os.environ.get("DNRC_DEBUG"):
            raise
        place = traceback.extract_tb(error.__traceback__)[-1]
        message = f"unexpected {type(error).__name__} in {place.name}, line {place.lineno}: {error}"
        result = run.failure(message, INTERNAL_ERROR_STATUS)
    if recorder and result.status != "finished":
        result = RunResult.of(result, SearchStats(solves=recorder.solutions.solves))
    is_remote = point.settings.backend.is_remote
    usage = Usage(
        circuits=recorder.circuits if recorder else 0,
        shots=recorder.shots if recorder else 0,
        cost_usd=round(committed_usd(task.store, (run.id,)), 2) if is_remote else 0.0,
        seconds=round(clock.seconds, 3),
    )
    result = RunResult.of(result, usage, Warnings(warnings=result.warnings + doubts.warnings))
    journal.append({"type": "result", "format": FORMAT, **result.model_dump(mode="json")})
    return result


def posed(task: Task) -> tuple[Point, Evaluator]:
    service = PowerFlowService(OwnOracle(task.oracle)) if task.oracle else None
    point = task.run.trial.point.worked_out(task.network)
    return point, Evaluator(point.problem(task.network), service)


def search(recorder: Recorder, trial: Trial) -> SearchContext:
    point, seed = trial
    ties = tuple(map(recorder.solutions.problem.graph.link_of, point.ties))
    context = SearchContext(recorder.solutions, recorder, recorder, seed, ties)
    nested: Callable[[], None] = lambda: None  # noqa: E731
    for study in studies_of(point.settings):
        nested = partial(study.search, point, context, nested)
    nested()
    recorder.check_all_replayed()
    return context


def needed_plugins(run: StoredRun, *, has_shots: bool) -> list[Plugin]:
    """Where the shots come by another way, a backend's code is not needed."""
    plugins = run.trial.point.settings.plugins
    return [each for each in plugins if not (has_shots and each.role == "backend")]


def _search(recorder: Recorder, trial: Trial, clock: Clock) -> list[Part]:
    if os.environ.get("OPENBLAS_NUM_THREADS") != "1":
        # Loads SciPy's BLAS, which some kernels use, so that the limit below reaches it too.
        import scipy.linalg  # noqa: F401

    # With more threads, the last digits of a sum would depend on the machine's cores.
    with threadpool_limits(1, user_api="blas"), clock.running():
        try:
            context = search(recorder, trial)
        except ReplayDivergedError:
            recorder.take_all_solutions()
            context = search(recorder, trial)
        return outcome(context, recorder, trial.point)


def _circuit_runner(task: Task, journal: Journal) -> CircuitRunner:
    if task.recorded is not None:
        return partial(_recorded_counts, task.recorded)
    if (own := task.sampler) is not None:
        return lambda _, round: checked_counts(
            own(round.circuit, round.shots, round.seed), round.circuit.qubits, "a sampler"
        )
    run, backend = task.run, task.run.trial.point.settings.backend
    book = partial(Ledger, task.store, run, journal, backend.spending_limit_usd)
    began_s, is_resumed = run.batch.started_ns / 1e9, task.resumed or bool(journal.earlier)
    return backend.open(TrialAccess(run.id, task.threads, began_s, is_resumed, book))


def _recorded_counts(records: list[CircuitRecord], index: int, round: Round) -> dict[int, int]:
    if index >= len(records):
        raise DnrError("it asks for more circuits than were recorded")
    counts = dict(zip(records[index]["codes"], records[index]["counts"]))
    return checked_counts(counts, round.circuit.qubits, "the bundle")
