"""Holds a command to its `max_cost`. The journals of its runs are the ledger."""

from collections.abc import Iterable, Iterator

from filelock import FileLock

from dnrlang.backends.ionq.attempt import Attempt
from dnrlang.diagnostics import DnrError
from dnrlang.runtime.journal import Journal, Record, of_type, read_journal
from dnrlang.runtime.store import Store, StoredRun


def attempts_in(records: list[Record]) -> dict[str, Attempt]:
    """Return each attempt at a remote job, by name, in its latest state."""
    return {
        job["name"]: Attempt(*(job[field] for field in Attempt._fields))
        for job in of_type(records, "job")
    }


def open_attempts(store: Store, run_ids: Iterable[str]) -> Iterator[Attempt]:
    """Yield the attempts whose job may still be queued or running."""
    for run_id in run_ids:
        records = read_journal(store.journal_path(run_id))
        done = len(of_type(records, "circuit"))
        yield from (
            a for a in attempts_in(records).values() if a.circuit >= done and a.may_be_charged
        )


def committed_usd(store: Store, run_ids: Iterable[str]) -> float:
    """Return the most that these runs have spent."""
    return sum(a.price_usd for a in _attempts_of(store, run_ids) if a.may_be_charged)


def accepted_usd(store: Store, run_ids: Iterable[str]) -> float:
    """Return the price of the jobs that IonQ is known to have, which resuming never buys."""
    return sum(a.price_usd for a in _attempts_of(store, run_ids) if a.state == "accepted")


def _attempts_of(store: Store, run_ids: Iterable[str]) -> Iterator[Attempt]:
    for run_id in run_ids:
        yield from attempts_in(read_journal(store.journal_path(run_id))).values()


class Ledger:
    """One run's `JobBook`."""

    def __init__(
        self, store: Store, run: StoredRun, journal: Journal, max_cost_usd: float | None
    ) -> None:
        self._store = store
        self._batch = run.batch
        self._journal = journal
        self._max_cost_usd = max_cost_usd or 0.0
        self._attempts = attempts_in(journal.earlier)

    def attempts(self, circuit: int) -> list[Attempt]:
        return [attempt for attempt in self._attempts.values() if attempt.circuit == circuit]

    def write(self, attempt: Attempt) -> None:
        # Parallel trials must not both take the last of the money.
        with FileLock(self._store.folder / "batches" / f"{self._batch.id}.lock"):
            if attempt.state == "intended" and attempt.price_usd:
                spent_usd = committed_usd(self._store, self._batch.run_ids)
                if round(spent_usd + attempt.price_usd, 2) > self._max_cost_usd:
                    raise DnrError(
                        f"the next job costs USD {attempt.price_usd:,.2f} and USD {spent_usd:,.2f} "
                        f"is spent, which would pass `max_cost` of USD {self._max_cost_usd:,.2f}"
                    )
            self._journal.append({"type": "job", **attempt._asdict()}, durable=True)
        self._attempts[attempt.name] = attempt
