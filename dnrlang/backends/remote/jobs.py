"""The life of a job, arranged so that no circuit is ever paid for twice.

IonQ's API has no idempotency key. So each attempt has a unique name, which is on disk before the
POST; after any doubt, the job is looked up by that name before anything is sent again.
"""

from __future__ import annotations

import time
from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple, Protocol

from dnrlang.backends.remote.attempt import Attempt, job_name
from dnrlang.diagnostics import ServiceError
from dnrlang.quantum.circuit import Circuit
from dnrlang.quantum.round import Round

if TYPE_CHECKING:
    from dnrlang.backends.backend import Backend, TrialAccess

# A new job may take a moment to be listed.
_LOOKUP_PAUSES_S = (0, 0.5, 1, 2, 4, 8)
_LOOKUPS_WHEN_RATE_LIMITED = 4
_MAX_POSTS_WHEN_RATE_LIMITED = 3
_FIRST_POLL_PAUSE_S, _LONGEST_POLL_PAUSE_S = 0.2, 60
_MAX_UNKNOWN_STATUSES = 8


class ReplyError(ServiceError):
    """`status` is the HTTP status, or 0 if there was no usable reply."""

    def __init__(self, message: str, status: int = 0, retry_after_s: float = 0) -> None:
        super().__init__(message)
        self.status = status
        self.retry_after_s = retry_after_s

    @property
    def is_refusal(self) -> bool:
        """Whether the request was surely not carried out, and would be refused again."""
        return 400 <= self.status < 500 and self.status not in (408, 409, 429, 499)


class JobState(NamedTuple):
    status: str  # "completed", "failed", "canceled", or the service's own word
    is_waiting: bool  # whether it is known to be queued or running
    failure: str
    download: Callable[[Circuit, int], dict[int, int]]  # takes the circuit and its shots


class JobApi(Protocol):
    """A vendor's service. No call but `submit` may cost money, and that must never retry."""

    vendor: str

    def submit(self, circuit: Circuit, shots: int, seed: int, name: str) -> str: ...

    def find(self, name: str, since_s: float) -> str | None: ...

    def state(self, job_id: str) -> JobState: ...

    def cost_usd(self, job_id: str) -> float | None: ...

    def cancel(self, job_id: str) -> None: ...


class RemoteJobs:
    def __init__(self, backend: Backend, trial: TrialAccess, timeout_s: float) -> None:
        self._backend = backend
        self._book = trial.open_book()
        self._run_id = trial.run_id
        self._began_s = trial.began_s
        self._timeout_s = timeout_s
        # A journal that was damaged, or restored from a copy, may not know of the latest jobs.
        self._may_be_behind = trial.is_resumed

    def run(self, index: int, request: Round) -> dict[int, int]:
        """Return the counts of the run's circuit number `index`, from its one live job."""
        api, circuit, shots, seed = (
            self._backend.connect(),
            request.circuit,
            request.shots,
            request.seed,
        )
        has_seen_void = False
        while True:
            last = max(self._book.attempts(index), key=lambda a: a.number, default=None)
            # On resuming, ask the service whether a job really failed, and not the journal.
            is_void = last is not None and last.state == "void"
            is_in_doubt = last is not None and (
                last.may_be_charged or (is_void and not has_seen_void and _is_alive(api, last))
            )
            if last and is_in_doubt:
                attempt = last._replace(intended_at_s=last.intended_at_s or self._began_s)
                job_id = attempt.job_id or _look_for(api, attempt)
            else:
                name = job_name(self._run_id, index, last.number + is_void if last else 1)
                price = self._backend.price_usd(circuit.gate_counts(), shots)
                job_id = api.find(name, self._began_s) if self._may_be_behind else None
                self._may_be_behind = job_id is not None
                attempt = Attempt(index, name, price, intended_at_s=round(time.time(), 3))
                if job_id is None:
                    self._book.write(attempt)
            is_new = job_id is None
            try:
                job_id = job_id or self._submit(api, attempt, circuit, shots, seed)
            except ReplyError:
                if not is_in_doubt:
                    self._book.write(attempt._replace(state="refused"))
                raise
            if attempt.state != "accepted":
                self._book.write(attempt := attempt._replace(state="accepted", job_id=job_id))
            job = self._wait(api, job_id)
            if job.status == "completed":
                if self._backend.is_paid and (cost_usd := api.cost_usd(job_id)) is not None:
                    self._book.write(attempt._replace(billed_usd=cost_usd))
                return job.download(circuit, shots)
            self._book.write(attempt._replace(state="void"))
            has_seen_void = True
            if is_new:
                cause = f": {job.failure}" if job.failure else ""
                ending = "failed" if job.status == "failed" else "was canceled"
                raise ServiceError(
                    f"{api.vendor} job {job_id} {ending}{cause}. Resuming submits it anew"
                )

    def _submit(
        self, api: JobApi, attempt: Attempt, circuit: Circuit, shots: int, seed: int
    ) -> str:
        """Raises `ReplyError` only if the first POST is refused, which surely makes no job."""
        for earlier_posts in range(_MAX_POSTS_WHEN_RATE_LIMITED):
            try:
                return api.submit(circuit, shots, seed, attempt.name)
            except ReplyError as error:
                if error.is_refusal and not earlier_posts:
                    raise
                cause = error
            time.sleep(cause.retry_after_s)
            lookups = _LOOKUPS_WHEN_RATE_LIMITED if cause.status == 429 else None
            try:
                if job_id := _look_for(api, attempt, lookups):
                    return job_id
            except ReplyError as error:
                raise ServiceError(f"{cause}. Looking for the job failed too: {error}") from None
            if cause.status != 429:
                break
        raise ServiceError(
            f"{cause}. {api.vendor} lists no job named {attempt.name}; "
            "resuming looks again before it submits"
        )

    def _wait(self, api: JobApi, job_id: str) -> JobState:
        deadline = time.monotonic() + self._timeout_s
        pause_s, unknown = _FIRST_POLL_PAUSE_S, 0
        while (job := api.state(job_id)).status not in ("completed", "failed", "canceled"):
            unknown = 0 if job.is_waiting else unknown + 1
            left_s = deadline - time.monotonic()
            if unknown >= _MAX_UNKNOWN_STATUSES or left_s <= 0:
                why = "an unknown status" if unknown else "and the timeout has passed"
                raise ServiceError(
                    f"{api.vendor} job {job_id} is `{job.status}`, {why}. It is left running"
                )
            time.sleep(min(pause_s, left_s))
            pause_s = min(1.5 * pause_s, _LONGEST_POLL_PAUSE_S)
        return job


def cancel(api: JobApi, attempt: Attempt, began_s: float) -> str | None:
    """Ask the service to cancel an attempt's job, and return the job's id if there is one."""
    attempt = attempt._replace(intended_at_s=attempt.intended_at_s or began_s)
    if job_id := attempt.job_id or _look_for(api, attempt):
        api.cancel(job_id)
    return job_id


def _is_alive(api: JobApi, attempt: Attempt) -> bool:
    try:
        return api.state(attempt.job_id).status not in ("failed", "canceled")
    except ReplyError as error:
        if error.status != 404:  # a failed job may well have been deleted
            raise
        return False


def _look_for(api: JobApi, attempt: Attempt, most_lookups: int | None = None) -> str | None:
    for pause_s in _LOOKUP_PAUSES_S[:most_lookups]:
        time.sleep(pause_s)
        if job_id := api.find(attempt.name, attempt.intended_at_s):
            return job_id
    return None
