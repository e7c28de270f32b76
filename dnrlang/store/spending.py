"""Holds a command to its `max_cost`. The journals of its runs are the ledger."""

from collections.abc import Iterable, Iterator
from typing import Any, cast

from filelock import FileLock

from dnrlang.backends.remote.attempt import Attempt, job_name
from dnrlang.diagnostics import DnrError
from dnrlang.store.checksums import Json
from dnrlang.store.folder import Store, StoredRun
from dnrlang.store.journal import Journal, examine, was_rewritten
from dnrlang.store.records import CircuitRecord, JobRecord, circuit_of, of_type


def attempts_in(records: list[Json]) -> dict[str, Attempt]:
    """Return each attempt at a remote job, by name, in its latest state."""
    return {
        job["name"]: Attempt(
            **{key: value for key, value in dict[str, Any](job).items() if key != "type"}
        )
        for job in of_type(records, JobRecord)
    }


def open_attempts(store: Store, run_ids: Iterable[str]) -> Iterator[Attempt]:
    """Yield the attempts whose job may still be queued or running."""
    for run_id in run_ids:
        records = _records(store, run_id)
        done = len(of_type(records, CircuitRecord))
        yield from (
            a for a in attempts_in(records).values() if a.circuit >= done and a.may_be_charged
        )


def committed_usd(store: Store, run_ids: Iterable[str]) -> float:
    """Return the most that these runs have spent."""
    return sum(a.cost_usd for a in _attempts_of(store, run_ids) if a.may_be_charged)


def accepted_usd(store: Store, run_ids: Iterable[str]) -> float:
    """Return the price of the jobs that IonQ is known to have, which resuming never buys."""
    return sum(a.cost_usd for a in _attempts_of(store, run_ids) if a.state == "accepted")


def _attempts_of(store: Store, run_ids: Iterable[str]) -> Iterator[Attempt]:
    for run_id in run_ids:
        yield from attempts_in(_records(store, run_id)).values()


def _records(store: Store, run_id: str) -> list[Json]:
    try:
        return examine(store.journal_path(run_id)).records
    except DnrError:
        return []


def _record(journal: Journal, attempt: Attempt) -> None:
    journal.add(JobRecord, cast(JobRecord, attempt._asdict()), durable=True)


def restore_lost_jobs(run: StoredRun, journal: Journal) -> None:
    """Put back the price of each circuit whose `job` records were lost to damage."""
    backend = run.trial.point.settings.backend
    charged = {a.circuit for a in attempts_in(journal.earlier).values() if a.may_be_charged}
    for index, record in enumerate(journal.of_type(CircuitRecord) if backend.is_paid else ()):
        if index not in charged:
            price = backend.price_usd(circuit_of(record).gate_counts(), sum(record["counts"]))
            lost = Attempt(index, job_name(run.id, index, 0), price, "accepted")
            _record(journal, lost)


def _most_spent_usd(store: Store, run_id: str, planned_usd: float) -> float:
    """A run that may have lost `job` records counts at its planned price, until it finishes."""
    path = store.journal_path(run_id)
    try:
        records, damage, _ = examine(path)
    except DnrError:
        return planned_usd
    spent_usd = sum(a.cost_usd for a in attempts_in(records).values() if a.may_be_charged)
    if records and records[-1].get("status") == "finished":
        return max(spent_usd, float(records[-1].get("cost_usd", 0)) if damage else 0)
    return max(spent_usd, planned_usd) if damage or was_rewritten(path) else spent_usd


class Ledger:
    """One run's `JobBook`."""

    def __init__(
        self, store: Store, run: StoredRun, journal: Journal, max_cost_usd: float | None
    ) -> None:
        self._store = store
        self._run_id = run.id
        self._batch = run.batch
        self._runs = {other.id: other for other in store.find(run.batch.id)}.values()
        self._journal = journal
        self._max_cost_usd = max_cost_usd or 0.0
        self._attempts = attempts_in(journal.earlier)

    def attempts(self, circuit: int) -> list[Attempt]:
        return [attempt for attempt in self._attempts.values() if attempt.circuit == circuit]

    def write(self, attempt: Attempt) -> None:
        # Parallel trials must not both take the last of the money.
        with FileLock(self._store.folder / "batches" / f"{self._batch.id}.lock"):
            if attempt.state == "intended" and attempt.price_usd:
                spent_usd, price_usd = self._spent_usd(), attempt.price_usd * self._markup
                if round(spent_usd + price_usd, 2) > self._max_cost_usd:
                    raise DnrError(
                        f"the next job costs USD {price_usd:,.2f} and USD {spent_usd:,.2f} "
                        f"is spent, which would pass `max_cost` of USD {self._max_cost_usd:,.2f}"
                    )
            _record(self._journal, attempt)
        self._attempts[attempt.name] = attempt

    @property
    def _markup(self) -> float:
        """Once a job has been billed above the tariff, the next is expected to be so too."""
        billed = _attempts_of(self._store, (run.id for run in self._runs))
        return max([1.0, *(a.cost_usd / a.price_usd for a in billed if a.price_usd)])

    def _spent_usd(self) -> float:
        # This run has found its own lost jobs again before it buys a new one.
        others = (run for run in self._runs if run.id != self._run_id)
        return committed_usd(self._store, (self._run_id,)) + sum(
            _most_spent_usd(self._store, run.id, run.trial.point.cost_usd) for run in others
        )
