"""Runs trials on Dask. Workers share no disk with the client, so they send their journals to it."""

import json
import time
from collections.abc import Iterator, Sequence
from typing import Any

from dnrlang.diagnostics import DnrError, ServiceError
from dnrlang.runtime.journal import Journal, Record, open_journal, read_journal
from dnrlang.runtime.results import RunResult
from dnrlang.runtime.trial import Task, run_trial

_CONNECT_TIMEOUT_S = 10
_WORKER_TIMEOUT_S = 120
_SEND_EVERY_S = 1.0
_POLL_S = 0.1


def run_on_cluster(tasks: Sequence[Task], address: str) -> Iterator[RunResult]:
    """Yield results as they come."""
    try:
        import distributed
    except ImportError:
        raise DnrError(
            '`--scheduler` needs Dask: pip install ".[dask]" in a clone of dnrlang'
        ) from None
    try:
        with distributed.Client(
            address, timeout=_CONNECT_TIMEOUT_S, set_as_default=False
        ) as client:
            client.wait_for_workers(1, timeout=_WORKER_TIMEOUT_S)
            yield from _collect(client, distributed.Queue(client=client), tasks)
    except (OSError, ValueError, RuntimeError) as error:
        raise ServiceError(
            f"the Dask scheduler at {address} failed: {error or 'it has no workers'}"
        ) from None


def _collect(client: Any, queue: Any, tasks: Sequence[Task]) -> Iterator[RunResult]:
    by_id = {task.run.id: task for task in tasks}
    futures = {}
    for run_id, task in by_id.items():
        earlier = read_journal(task.store.journal_path(run_id))
        futures[run_id] = client.submit(_work, _Parcel(task, earlier), queue.name, pure=False)
    while futures:
        time.sleep(_POLL_S)
        if client.status != "running":
            raise OSError("the connection was lost")
        for run_id, first, lines in queue.get(batch=True):
            _store_lines(by_id[run_id], first, lines)
        for run_id in [run_id for run_id, future in futures.items() if future.done()]:
            task = by_id[run_id]
            try:
                _store_lines(task, *futures.pop(run_id).result())
                yield task.store.result(task.run)
            except Exception as error:
                message = f"its Dask worker failed: {type(error).__name__}: {error}"
                yield task.run.result(
                    status="failed", error=message, error_status=ServiceError.exit_status
                )


class _Parcel:
    """Keeps Dask from looking for tasks of its own inside tuples and lists."""

    def __init__(self, task: Task, earlier: list[Record]) -> None:
        self.task = task
        self.earlier = earlier


def _store_lines(task: Task, first: int, lines: Sequence[str]) -> None:
    """`first` is the first line's place in the journal, so lines that come twice do no harm."""
    with open_journal(task.store.journal_path(task.run.id)) as journal:
        if first <= len(journal.earlier):
            for line in lines[len(journal.earlier) - first :]:
                journal.append(json.loads(line))


def _work(parcel: _Parcel, queue_name: str) -> tuple[int, list[str]]:
    import distributed

    queue = distributed.Queue(queue_name)
    first = len(parcel.earlier)
    lines: list[str] = []
    sent, sent_at = 0, time.monotonic()

    def send(line: str, _: bool) -> None:
        nonlocal sent, sent_at
        lines.append(line)
        if time.monotonic() - sent_at > _SEND_EVERY_S:
            queue.put([parcel.task.run.id, first + sent, lines[sent:]])
            sent, sent_at = len(lines), time.monotonic()

    run_trial(parcel.task, Journal(parcel.earlier, send))
    return first, lines
