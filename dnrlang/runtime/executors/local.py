"""Runs trials here, one after another, or in local processes."""

import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor, as_completed
from concurrent.futures.process import BrokenProcessPool
from contextlib import ExitStack

from numba.core import event

from dnrlang.diagnostics import DnrError
from dnrlang.diagnostics.activity import doing
from dnrlang.diagnostics.messages import INTERNAL_ERROR_STATUS
from dnrlang.network.network import Network
from dnrlang.results.run import RunResult
from dnrlang.runtime.clock import Clock, save_seconds, saved_seconds
from dnrlang.runtime.trial import Task, run_trial
from dnrlang.store.checksums import Json
from dnrlang.store.journal import open_journal

# A worker gets each network once, since its engine and its graphs are cached by the object.
_networks: dict[int, Network] = {}


class _Compiling(event.Listener):  # type: ignore[misc]
    """Says so while Numba compiles, which it does in one thread at a time."""

    def __init__(self) -> None:
        self._nested: list[ExitStack] = []

    def on_start(self, _: object) -> None:
        self._nested.append(ExitStack())
        self._nested[-1].enter_context(doing("compiling kernels, which later runs reuse"))

    def on_end(self, _: object) -> None:
        self._nested.pop().close()


event.register("numba:compile", _Compiling())


def run_here(task: Task, on_record: Callable[[Json], None] | None = None) -> RunResult:
    path = task.store.journal_path(task.run.id)
    try:
        with open_journal(path) as journal:
            # Another process may have finished it while this one waited for the lock.
            if (result := task.store.result(task.run)).status == "finished":
                return result
            clock = Clock(saved_seconds(path), lambda seconds: save_seconds(path, seconds))

            def recorded(record: Json) -> None:
                clock.save_if_older()
                if on_record:
                    on_record(record)

            journal.on_record = recorded
            return run_trial(task, journal, clock)
    except (DnrError, OSError) as error:
        return task.run.failure(error)


def run_in_processes(tasks: Sequence[Task], jobs: int) -> Iterator[RunResult]:
    """Yield results as they come."""
    waiting = {task.run.id: task for task in tasks}
    for result in _pooled(tasks, jobs):
        del waiting[result.id]
        yield result
    # A worker that dies takes its pool with it. Alone, each trial goes on from its journal.
    for task in waiting.values():
        message = "its process was killed, perhaps for lack of memory"
        died = task.run.failure(message, INTERNAL_ERROR_STATUS)
        yield from list(_pooled([task], 1)) or [died]


def _pooled(tasks: Sequence[Task], jobs: int) -> Iterator[RunResult]:
    # Forking would copy locks that other threads hold.
    context = multiprocessing.get_context("spawn")
    others = set(multiprocessing.active_children())
    networks = {id(task.network): task.network for task in tasks}
    pool = ProcessPoolExecutor(min(jobs, len(tasks)), context, _serve_parent, (networks,))
    try:
        sent = [pool.submit(_work, task.for_worker(), id(task.network)) for task in tasks]
        for future in as_completed(sent):
            if not isinstance(future.exception(), BrokenProcessPool):
                yield future.result()
    except BaseException:
        for worker in set(multiprocessing.active_children()) - others:
            worker.kill()
        raise
    finally:
        pool.shutdown(cancel_futures=True)


def _work(task: Task, network_key: int) -> RunResult:
    return run_here(task._replace(network=_networks[network_key]))


def _serve_parent(networks: dict[int, Network]) -> None:
    """Leave Ctrl-C to the parent, and stop when it does: an orphan could go on spending."""
    _networks.update(networks)
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    parent = multiprocessing.parent_process()
    assert parent is not None

    def follow() -> None:
        parent.join()
        os._exit(1)

    threading.Thread(target=follow, daemon=True).start()
