"""Runs trials on Dask. Workers share no disk with the client, so they send their journals to it.

When a worker dies, Dask calls its task again with the old arguments. That call does nothing but
say so, and the client then sends the trial out anew, with the journal as it now stands.
"""

import json
import pickle
import time
import uuid
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from typing import Any

from dnrlang.diagnostics import DnrError, ServiceError
from dnrlang.network.network import Network
from dnrlang.results.run import RunResult
from dnrlang.runtime.clock import Clock, save_seconds, saved_seconds
from dnrlang.runtime.trial import Task, run_trial
from dnrlang.store.checksums import Json
from dnrlang.store.journal import Journal, open_journal, read_journal

_CONNECT_TIMEOUT_S = 10
_WORKER_TIMEOUT_S = 120
_SEND_EVERY_S = 0.25
_POLL_S = 0.1
_COUNT_WORKERS_EVERY_S = 1.0
_MOST_DEATHS_IN_ONE_PLACE = 3

Tell = Callable[[str], None]


def run_on_cluster(
    tasks: Sequence[Task], address: str, note: Tell, warn: Tell
) -> Iterator[RunResult]:
    """Yield results as they come."""
    try:
        import distributed
    except ImportError:
        raise DnrError(
            '`--scheduler` needs Dask: pip install ".[dask]" in a clone of dnrlang'
        ) from None
    note(f"sending {len(tasks)} trial(s) to {address}; new workers first compile kernels")
    try:
        with distributed.Client(
            address, timeout=_CONNECT_TIMEOUT_S, set_as_default=False
        ) as client:
            queue = distributed.Queue(client=client)
            yield from _collect(client, queue, tasks, _WorkerWatch(client, address, warn), warn)
    except (OSError, ValueError, RuntimeError) as error:
        raise ServiceError(f"the Dask scheduler at {address} failed: {error}") from None


class _WorkerWatch:
    def __init__(self, client: Any, address: str, warn: Tell) -> None:
        self._client = client
        self._address = address
        self._warn = warn
        self._next_count = 0.0
        self._deadline: float | None = None
        self._compared: set[str] = set()

    def check(self) -> None:
        if self._client.status != "running":
            raise OSError("the connection was lost")
        if (now := time.monotonic()) < self._next_count:
            return
        self._next_count = now + _COUNT_WORKERS_EVERY_S
        if workers := self._client.nthreads():
            self._deadline = None
            self._compare_versions([each for each in workers if each not in self._compared])
        elif self._deadline is None:
            self._deadline = now + _WORKER_TIMEOUT_S
            self._warn(
                f"the Dask scheduler has no workers; waiting up to {_WORKER_TIMEOUT_S} s for one. "
                f"To start one: dask worker {self._address}"
            )
        elif now > self._deadline:
            raise OSError(f"it has had no workers for {_WORKER_TIMEOUT_S} s")

    def _compare_versions(self, workers: list[str]) -> None:
        """Dask compares only its own packages, and another dnrlang may give other results."""

        def version() -> str:  # local, so that Dask sends its code and not its name
            import pathlib
            import zlib

            import dnrlang

            paths = sorted(pathlib.Path(dnrlang.__file__).parent.rglob("*.py"))
            source = "".join(path.read_text(encoding="utf-8") for path in paths)
            return f"dnrlang {dnrlang.__version__} (source {zlib.crc32(source.encode()):08x})"

        self._compared.update(workers)
        found = self._client.run(version, workers=workers, on_error="return") if workers else {}
        for worker, theirs in found.items():
            if not isinstance(theirs, OSError) and theirs != (own := version()):
                raise DnrError(
                    f"this is {own}, but the Dask worker {worker} answers: {theirs}. "
                    "Install the same version there, and resume"
                )


class _Parcel:
    """What a worker is sent. A class keeps Dask from looking for tasks of its own inside it."""

    def __init__(self, task: Task) -> None:
        path = task.store.journal_path(task.run.id)
        self.name = f"dnr-{task.run.id}-{uuid.uuid4().hex}"
        self.task = task.for_worker()
        self.earlier = read_journal(path)
        self.earlier_s = saved_seconds(path)


class _Attempt:
    """The client's side of one parcel. It holds the journal from the first records on."""

    def __init__(self, task: Task, network: Any, client: Any, queue: Any, deaths: int) -> None:
        parcel = _Parcel(task)
        self.task, self.name, self.deaths = task, parcel.name, deaths
        self.future = client.submit(_work, parcel, network, queue.name, pure=False)
        self.error: Exception | None = None
        self.held = ExitStack()
        self._sent = len(parcel.earlier)
        self._journal: Journal | None = None

    def store(self, lines: Sequence[str], seconds: float) -> None:
        if self.error:
            return
        path = self.task.store.journal_path(self.task.run.id)
        try:
            if self._journal is None:
                self._journal = self.held.enter_context(open_journal(path))
                if len(self._journal.earlier) != self._sent:
                    raise DnrError(f"run {self.task.run.id} is being run by another process")
            for line in lines:
                self._journal.append(json.loads(line))
        except (DnrError, OSError) as error:
            self.error = error
            return
        self.deaths = 0
        save_seconds(path, seconds)

    def outcome(self) -> RunResult | None:
        """Return None if its worker died, and it is worth sending out again."""
        self.held.close()
        run, status = self.task.run, ServiceError.exit_status
        if (result := self.task.store.result(run)).status == "finished":
            return result
        if self.error:
            return self.task.run.failure(str(self.error), DnrError.exit_status)
        try:
            if self.future.result():
                return result
        except Exception as error:
            cause = f"{type(error).__name__}: {error}"
            return self.task.run.failure(f"its Dask worker failed: {cause}", status)
        self.deaths += 1
        if self.deaths < _MOST_DEATHS_IN_ONE_PLACE:
            return None
        return self.task.run.failure(
            f"its Dask worker died {self.deaths} times in one place", status
        )


def _collect(
    client: Any, queue: Any, tasks: Sequence[Task], workers: _WorkerWatch, warn: Tell
) -> Iterator[RunResult]:
    attempts: dict[str, _Attempt] = {}
    # Each worker fetches a network once. Unlike scattered data, a task outlives its worker.
    networks: dict[int, Any] = {}

    def send(task: Task, deaths: int = 0) -> Iterator[RunResult]:
        try:
            attempt = _Attempt(task, networks[id(task.network)], client, queue, deaths)
            attempts[attempt.name] = attempt
        except DnrError as error:
            yield task.run.failure(str(error), error.exit_status)

    try:
        workers.check()
        for key, network in {id(task.network): task.network for task in tasks}.items():
            networks[key] = client.submit(pickle.loads, pickle.dumps(network), pure=False)
        for task in tasks:
            yield from send(task)
        while attempts:
            workers.check()
            time.sleep(_POLL_S)
            # In this order, an attempt that has ended has no records left in the queue.
            ended = [attempt for attempt in attempts.values() if attempt.future.done()]
            for name, lines, seconds in queue.get(batch=True):
                if name in attempts:  # else from a worker that was given up for dead
                    attempts[name].store(lines, seconds)
            for attempt in ended:
                if result := attempts.pop(attempt.name).outcome():
                    yield result
                else:
                    warn(f"run {attempt.task.run.id} lost its worker, and goes on from its journal")
                    yield from send(attempt.task, attempt.deaths)
    finally:
        for attempt in attempts.values():
            attempt.held.close()


def _work(parcel: _Parcel, network: Network, queue_name: str) -> bool:
    """Return False, having done nothing, if this parcel was begun before."""
    import distributed

    queue, begun = distributed.Queue(queue_name), distributed.Event(parcel.name)
    if begun.is_set():
        return False
    begun.set()
    clock = Clock(parcel.earlier_s)
    lines: list[str] = []
    sent_at = time.monotonic()
    # What is dear, or a user's own to compute, is on its way before the work goes on.
    urgent = ("circuit", "result", *(("solve", "check") if parcel.task.oracle else ()))

    def send(record: Json, _: bool) -> None:
        nonlocal sent_at
        lines.append(json.dumps(record, allow_nan=False))
        if record["type"] in urgent or time.monotonic() - sent_at > _SEND_EVERY_S:
            queue.put([parcel.name, lines.copy(), clock.seconds])
            lines.clear()
            sent_at = time.monotonic()

    run_trial(parcel.task._replace(network=network), Journal(parcel.earlier, send), clock)
    return True
