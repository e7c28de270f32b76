"""A run as the terminal shows it: the question before spending, progress, Ctrl-C and the ending."""

import multiprocessing
import os
import shlex
import signal
import sys
from collections.abc import Callable

import click

from dnrlang.cli.common import print_json, tell
from dnrlang.cli.progress import status
from dnrlang.diagnostics import DnrError, ServiceError, listing
from dnrlang.diagnostics.activity import Activity
from dnrlang.diagnostics.messages import printable
from dnrlang.diagnostics.wording import counted
from dnrlang.report.summary import summary_text, warning_lines
from dnrlang.report.text import printable_bound_kw
from dnrlang.results.run import Result, RunResult
from dnrlang.runtime.batch import Execution, Watcher
from dnrlang.store.checksums import Json
from dnrlang.store.folder import Batch, Store, StoredRun
from dnrlang.store.spending import open_attempts
from dnrlang.tracking.tracker import elsewhere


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
    kept, store_flag = Store(store), f" --store {shlex.quote(store)}" if store else ""
    # Ctrl-C leaves the workers' semaphores to their tracker, which would warn as it frees them.
    os.environ.setdefault("PYTHONWARNINGS", "ignore::UserWarning:multiprocessing.resource_tracker")
    with status.working("reading the store") as activity:
        watcher = TerminalWatcher(kept, store_flag, activity, may_spend=yes)
        previous = signal.signal(signal.SIGINT, lambda *_: watcher.interrupt())
        try:
            result = work(Execution(kept, watcher, jobs, scheduler, not no_mlflow))
        except ServiceError as error:
            raise ServiceError(f"{error}\n{watcher.how_to_go_on()}") from None
        finally:
            signal.signal(signal.SIGINT, previous)
    if as_json:
        print_json(result.to_json())
    elif text := summary_text(result):
        click.echo(f"{text}\n")
        if not no_mlflow and not result.warnings:
            click.echo(f"MLflow: {elsewhere() or 'dnrc ui' + watcher.store_flag}")
        if result.comparison and len(result.comparison.rows) > 1:
            click.echo(
                f"Compare: dnrc compare {result.id} --figure compare.pdf{watcher.store_flag}"
            )
        click.echo(f"Report: dnrc report {result.id}{watcher.store_flag}")
    for warning in [*warning_lines(result), *result.warnings]:
        tell(f"warning: {printable(warning)}")
    for run in result.runs:
        if run.violations:
            tell(
                f"error: run {run.id} found nothing within the limits: {'; '.join(run.violations)}"
            )
        if run.status == "waiting":
            tell(f"Run {run.id} is waiting: {run.error}")
        elif run.error:
            tell(f"error: run {run.id} (seed {run.seed}) failed: {run.error}")
    for expectation in result.failed_expectations:
        tell(f"error: {expectation}")
    if any(run.error_status > DnrError.exit_status for run in result.runs):
        tell(watcher.how_to_go_on())
    return result.exit_status


class TerminalWatcher(Watcher):
    def __init__(
        self, store: Store, store_flag: str, activity: Activity, *, may_spend: bool
    ) -> None:
        super().__init__(may_spend=may_spend)
        self.store = store
        self.store_flag = store_flag
        self._activity = activity
        self._batch: Batch | None = None
        self._waiting: list[StoredRun] = []
        self._best = self._bound = ""

    def confirm_spending(self, price_usd: float) -> None:
        tell(f"This runs on a QPU, and may cost up to USD {price_usd:,.2f}.")
        if self.may_spend:
            return
        if not (sys.stdin and sys.stdin.isatty()):
            raise DnrError("there is no terminal to ask on: pass `--yes` to spend this")
        with status.hidden():
            if not click.confirm("Submit?", default=False, err=True):
                raise DnrError("nothing was submitted")

    def warn(self, message: str) -> None:
        tell(f"warning: {message}")

    def note(self, message: str) -> None:
        tell(f"note: {message}")

    def already_finished(self, run_ids: list[str], *, reused: bool) -> None:
        action = "reusing that" if reused else "running again, where `--skip-done` would reuse that"
        tell(f"note: {len(run_ids)} trial(s) already finished ({listing(run_ids, 3)}); {action}")

    def started(self, batch: Batch, waiting: list[StoredRun]) -> None:
        self._batch, self._waiting = batch, waiting
        self._activity.text = "searching"
        if len(waiting) > 1:
            self._activity.total = len(waiting)
            self._activity.detail = f"0 of {len(waiting):,} trials"

    def recorded(self, record: Json) -> None:
        activity, kind = self._activity, record["type"]
        if (
            kind == "job"
            and record["state"] == "accepted"
            and record["job_id"]
            and record["billed_usd"] is None
        ):
            tell(f"IonQ job {record['job_id']} is submitted, as {record['name']}")
        if kind == "bound" and record["lower_bound_kw"] is not None:
            gap = "" if record["gap_percent"] is None else f", gap {record['gap_percent']:.3g}%"
            self._bound = f"lower bound {printable_bound_kw(record['lower_bound_kw']):.2f} kW{gap}"
        if len(self._waiting) > 1:
            return
        if kind == "solve":
            if record["improved"]:
                settings = self._waiting[0].trial.point.settings
                value = (record | record.get("measures", {}))[settings.objective.key]
                self._best = f", best {settings.objective.text(value, settings.prices.currency)}"
            activity.text = record["search"]
            activity.detail = counted(record["solves"], "power flow") + self._best
            activity.done, activity.total = record["solves"], self._waiting[0].trial.point.solves
        elif kind == "bound" and self._bound:
            activity.text, activity.detail, activity.total = "prove", self._bound + self._best, None
        elif kind == "job" and record["state"] == "accepted" and record["job_id"]:
            activity.text, activity.detail = "waiting for IonQ", f"job {record['job_id']}"

    def finished(self, result: RunResult) -> None:
        if len(self._waiting) > 1:
            self._activity.done += 1
            self._activity.detail = f"{self._activity.done:,} of {len(self._waiting):,} trials"
        else:
            self._activity.total = None

    def how_to_go_on(self) -> str:
        if self._batch is None:
            return "Nothing was started."
        target = f"{self._batch.id}{self.store_flag}"
        kept = f", nor the {self._bound}" if self._bound else ""
        text = f"Nothing is lost{kept}. To go on: dnrc resume {target}"
        remote = (r.id for r in self._waiting if r.trial.point.settings.backend.has_jobs)
        if attempts := list(open_attempts(self.store, remote)):
            jobs = listing(attempt.job_id or attempt.name for attempt in attempts)
            text += f"\nIonQ job {jobs} may still be running. To cancel: dnrc cancel {target}"
        return text

    def interrupt(self) -> None:
        """Leave at once. The journal is whole at any moment, and compiled code loses exceptions."""
        for worker in multiprocessing.active_children():
            worker.kill()
        show_cursor = "\x1b[?25h" if status.is_drawn else ""
        os.write(2, f"{show_cursor}\nInterrupted. {self.how_to_go_on()}\n".encode())
        os._exit(128 + signal.SIGINT)
