"""A run as the terminal shows it: the question before spending, progress, Ctrl-C and the ending."""

import multiprocessing
import os
import shlex
import signal
import sys
import time
from collections.abc import Callable

import click
from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

from dnrlang.cli.common import print_json, tell
from dnrlang.diagnostics import DnrError, ServiceError, listing
from dnrlang.diagnostics.messages import printable
from dnrlang.report.summary import summary_text, warning_lines
from dnrlang.runtime.batch import Execution, Watcher
from dnrlang.runtime.results import Result, RunResult
from dnrlang.runtime.store.folder import Batch, Store, StoredRun
from dnrlang.runtime.store.journal import Record
from dnrlang.runtime.store.spending import open_attempts
from dnrlang.runtime.tracking.tracker import elsewhere

# How often progress is told where there is no terminal to draw it on.
_LINE_EVERY_S = 10


def execute_watched(
    work: Callable[[Execution], Result],
    *,
    jobs: int,
    scheduler: str | None,
    no_mlflow: bool,
    yes: bool,
    as_json: bool,
    store: str | None,
) -> int:
    watcher = TerminalWatcher(
        Store(store), f" --store {shlex.quote(store)}" if store else "", may_spend=yes
    )
    # Ctrl-C leaves the workers' semaphores to their tracker, which would warn as it frees them.
    os.environ.setdefault("PYTHONWARNINGS", "ignore::UserWarning:multiprocessing.resource_tracker")
    previous = signal.signal(signal.SIGINT, lambda *_: watcher.interrupt())
    try:
        result = work(Execution(watcher.store, watcher, jobs, scheduler, not no_mlflow))
    except ServiceError as error:
        raise ServiceError(f"{error}\n{watcher.how_to_go_on()}") from None
    finally:
        signal.signal(signal.SIGINT, previous)
        if watcher.progress.live.is_started:
            watcher.progress.stop()
    if as_json:
        print_json(result.to_json())
    elif text := summary_text(result):
        click.echo(f"{text}\n")
        if not no_mlflow and not result.warnings:
            click.echo(f"MLflow: {elsewhere() or 'dnrc ui' + watcher.store_flag}")
        click.echo(f"Report: dnrc report {result.id}{watcher.store_flag}")
    for warning in [*warning_lines(result), *result.warnings]:
        tell(f"warning: {printable(warning)}")
    for run in result.runs:
        if run.violations:
            tell(
                f"error: run {run.id} found nothing within the limits: {'; '.join(run.violations)}"
            )
        if run.error:
            tell(f"error: run {run.id} (seed {run.seed}) failed: {run.error}")
    for expectation in result.failed_expectations:
        tell(f"error: {expectation}")
    if any(run.error_status > DnrError.exit_status for run in result.runs):
        tell(watcher.how_to_go_on())
    return result.exit_status


class TerminalWatcher(Watcher):
    def __init__(self, store: Store, store_flag: str, *, may_spend: bool) -> None:
        super().__init__(may_spend=may_spend)
        self.store = store
        self.store_flag = store_flag
        columns = TextColumn("{task.description}", markup=False), BarColumn(), TimeElapsedColumn()
        self.progress = Progress(
            *columns, console=Console(stderr=True), transient=True, redirect_stdout=False
        )
        self._bar = self.progress.add_task(
            "compiling kernels, if this is the first run", total=None
        )
        self._batch: Batch | None = None
        self._waiting: list[StoredRun] = []
        self._done = 0
        self._best = self._bound = ""
        self._next_line_s = time.monotonic() + 2

    def confirm_spending(self, price_usd: float) -> None:
        tell(f"This runs on an IonQ QPU, and may cost up to USD {price_usd:,.2f}.")
        if self.may_spend:
            return
        if not (sys.stdin and sys.stdin.isatty()):
            raise DnrError("there is no terminal to ask on: pass `--yes` to spend this")
        if not click.confirm("Submit?", default=False, err=True):
            raise DnrError("nothing was submitted")

    def warn(self, message: str) -> None:
        self.progress.console.out(f"warning: {message}", highlight=False)

    def note(self, message: str) -> None:
        self.progress.console.out(f"note: {message}", highlight=False)

    def already_finished(self, run_ids: list[str], *, reused: bool) -> None:
        action = "reusing that" if reused else "running again, where `--skip-done` would reuse that"
        tell(f"note: {len(run_ids)} trial(s) already finished ({listing(run_ids, 3)}); {action}")

    def started(self, batch: Batch, waiting: list[StoredRun]) -> None:
        self._batch, self._waiting = batch, waiting
        if waiting and sys.stderr.isatty():
            self.progress.start()
        if len(waiting) > 1:
            self.progress.update(
                self._bar, total=len(waiting), description=f"0 of {len(waiting)} trials"
            )

    def recorded(self, record: Record) -> None:
        if record["type"] == "job" and record["state"] == "accepted":
            notice = f"IonQ job {record['job_id']} is submitted, as {record['name']}"
            self.progress.console.out(notice, highlight=False)
        if record["type"] == "solve" and len(self._waiting) == 1:
            self._best = f", best {record['loss_kw']:.2f} kW" if record["improved"] else self._best
            description = f"{record['search']}: {record['solves']:,} power flows{self._best}"
            total = self._waiting[0].trial.point.solves
            self.progress.update(
                self._bar, total=total, completed=record["solves"], description=description
            )
        if record["type"] == "bound" and record["lower_bound_kw"] is not None:
            gap = "" if record["gap_percent"] is None else f", gap {record['gap_percent']:.3g}%"
            self._bound = f"lower bound {record['lower_bound_kw']:.2f} kW{gap}"
            if len(self._waiting) == 1:
                self.progress.update(self._bar, description=f"prove: {self._bound}{self._best}")
            if not self.progress.live.is_started and time.monotonic() > self._next_line_s:
                self._next_line_s = time.monotonic() + _LINE_EVERY_S
                self.note(f"prove: {self._bound}")

    def finished(self, result: RunResult) -> None:
        self._done += 1
        count = len(self._waiting)
        self.progress.update(
            self._bar,
            total=count,
            completed=self._done,
            description=f"{self._done} of {count} trials",
        )

    def how_to_go_on(self) -> str:
        if self._batch is None:
            return "Nothing was started."
        target = f"{self._batch.id}{self.store_flag}"
        kept = f", nor the {self._bound}" if self._bound else ""
        text = f"Nothing is lost{kept}. To go on: dnrc resume {target}"
        remote = (r.id for r in self._waiting if r.trial.point.settings.backend.kind == "ionq")
        if attempts := list(open_attempts(self.store, remote)):
            jobs = listing(attempt.job_id or attempt.name for attempt in attempts)
            text += f"\nIonQ job {jobs} may still be running. To cancel: dnrc cancel {target}"
        return text

    def interrupt(self) -> None:
        """Leave at once. The journal is whole at any moment, and compiled code loses exceptions."""
        for worker in multiprocessing.active_children():
            worker.kill()
        show_cursor = "\x1b[?25h" if self.progress.live.is_started else ""
        os.write(2, f"{show_cursor}\nInterrupted. {self.how_to_go_on()}\n".encode())
        os._exit(128 + signal.SIGINT)
