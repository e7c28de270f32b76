"""The life of a job, arranged so that no circuit is ever paid for twice.

The API has no idempotency key. So each attempt has a unique name, which is on disk before the
POST; after any doubt, the job is looked up by that name before anything is sent again.
"""

import time
from typing import Any

from dnrlang.backends.ionq.api import IonqApi, ReplyError
from dnrlang.backends.ionq.results import download_counts
from dnrlang.backends.machines import price_usd
from dnrlang.backends.remote.attempt import Attempt, JobBook, job_name
from dnrlang.diagnostics import ServiceError
from dnrlang.ir.settings import Ionq
from dnrlang.quantum.circuit import Circuit

# A new job may take a moment to be listed.
_LOOKUP_PAUSES_S = (0, 0.5, 1, 2, 4, 8)
_LOOKUPS_WHEN_RATE_LIMITED = 4
_MAX_POSTS_WHEN_RATE_LIMITED = 3
_FIRST_POLL_PAUSE_S, _LONGEST_POLL_PAUSE_S = 0.2, 60
_MAX_UNKNOWN_STATUSES = 8
_UNDER_WAY = ("submitted", "ready", "started")


class IonqJobs:
    def __init__(
        self, settings: Ionq, book: JobBook, run_id: str, began_s: float, *, resumed: bool
    ) -> None:
        self._settings = settings
        self._book = book
        self._run_id = run_id
        self._began_s = began_s
        # A journal that was damaged, or restored from a copy, may not know of the latest jobs.
        self._may_be_behind = resumed

    def run(self, index: int, circuit: Circuit, shots: int, seed: int) -> dict[int, int]:
        """Return the counts of the run's circuit number `index`, from its one live job."""
        api = IonqApi()
        has_seen_void = False
        while True:
            last = max(self._book.attempts(index), key=lambda a: a.number, default=None)
            # That an earlier sitting's job failed is taken from IonQ, not from the journal.
            is_void = last is not None and last.state == "void"
            is_in_doubt = last is not None and (
                last.may_be_charged or (is_void and not has_seen_void and _is_alive(api, last))
            )
            if last and is_in_doubt:
                attempt = last._replace(intended_at_s=last.intended_at_s or self._began_s)
                job_id = attempt.job_id or _look_for(api, attempt)
            else:
                name = job_name(self._run_id, index, last.number + is_void if last else 1)
                price = price_usd(self._settings, circuit.gate_counts(), shots)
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
            if job["status"] == "completed":
                if not self._settings.simulate and (cost_usd := api.cost_usd(job_id)) is not None:
                    self._book.write(attempt._replace(billed_usd=cost_usd))
                return download_counts(api, job_id, job.get("results"), circuit, shots)
            self._book.write(attempt._replace(state="void"))
            has_seen_void = True
            if is_new:
                cause = f": {api.safe(job['failure'])}" if job.get("failure") else ""
                ending = "failed" if job["status"] == "failed" else "was canceled"
                raise ServiceError(f"IonQ job {job_id} {ending}{cause}. Resuming submits it anew")

    def _submit(
        self, api: IonqApi, attempt: Attempt, circuit: Circuit, shots: int, seed: int
    ) -> str:
        """Raises `ReplyError` only if the first POST is refused, which surely makes no job."""
        for earlier_posts in range(_MAX_POSTS_WHEN_RATE_LIMITED):
            try:
                return api.submit(self._settings, circuit, shots, seed, attempt.name)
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
            f"{cause}. IonQ lists no job named {attempt.name}; "
            "resuming looks again before it submits"
        )

    def _wait(self, api: IonqApi, job_id: str) -> dict[str, Any]:
        deadline = time.monotonic() + self._settings.timeout_s
        pause_s, unknown = _FIRST_POLL_PAUSE_S, 0
        while (job := api.job(job_id))["status"] not in ("completed", "failed", "canceled"):
            unknown = 0 if job["status"] in _UNDER_WAY else unknown + 1
            left_s = deadline - time.monotonic()
            if unknown >= _MAX_UNKNOWN_STATUSES or left_s <= 0:
                why = "an unknown status" if unknown else "and the timeout has passed"
                status = api.safe(job["status"])
                raise ServiceError(f"IonQ job {job_id} is `{status}`, {why}. It is left running")
            time.sleep(min(pause_s, left_s))
            pause_s = min(1.5 * pause_s, _LONGEST_POLL_PAUSE_S)
        return job


def cancel(attempt: Attempt, began_s: float) -> str | None:
    """Ask IonQ to cancel an attempt's job, and return the job's id if there is one."""
    api = IonqApi()
    attempt = attempt._replace(intended_at_s=attempt.intended_at_s or began_s)
    if job_id := attempt.job_id or _look_for(api, attempt):
        api.cancel(job_id)
    return job_id


def _is_alive(api: IonqApi, attempt: Attempt) -> bool:
    try:
        return api.job(attempt.job_id)["status"] not in ("failed", "canceled")
    except ReplyError as error:
        if error.status != 404:  # a failed job may well have been deleted
            raise
        return False


def _look_for(api: IonqApi, attempt: Attempt, most_lookups: int | None = None) -> str | None:
    for pause_s in _LOOKUP_PAUSES_S[:most_lookups]:
        time.sleep(pause_s)
        if job_id := api.find(attempt.name, attempt.intended_at_s):
            return job_id
    return None
