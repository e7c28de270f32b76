"""IonQ's REST API. qiskit-ionq writes the job and the headers; the retrying is ours.

The stock client repeats a POST up to five times, which can buy a job five times, and repeats a
GET without end.
"""

from __future__ import annotations

import math
import os
import re
import time
import warnings
from contextlib import suppress
from datetime import UTC, datetime
from email.utils import parsedate_to_datetime
from functools import partial
from itertools import pairwise
from typing import TYPE_CHECKING, Any
from urllib.parse import quote

import requests
from qiskit_ionq import ErrorMitigation
from qiskit_ionq.exceptions import IonQTranspileLevelWarning
from qiskit_ionq.helpers import qiskit_to_ionq
from qiskit_ionq.ionq_backend import IonQBackend
from qiskit_ionq.ionq_client import IonQClient

from dnrlang.backends.ionq.results import download_counts
from dnrlang.backends.remote.jobs import JobState, ReplyError
from dnrlang.diagnostics import ServiceError
from dnrlang.diagnostics.messages import printable
from dnrlang.quantum.circuit import Circuit

if TYPE_CHECKING:
    from dnrlang.backends.ionq.backend import Ionq

_KEY_VARIABLES = ("QISKIT_IONQ_API_TOKEN", "IONQ_API_KEY", "IONQ_API_TOKEN")
_URL_VARIABLES = ("QISKIT_IONQ_API_URL", "IONQ_API_URL")
_DEFAULT_URL = "https://api.ionq.co/v0.4"
_REQUEST_TIMEOUT_S = 30
_RETRY_PAUSES_S = (0.5, 1, 2, 4, 8)
_MAX_PAGES = 1000
# For a clock that has been set since the attempt, or a run resumed on another machine.
_CLOCK_MARGIN_S = 3600

# Each backend advises on transpiling, which is never done here.
warnings.filterwarnings("ignore", category=IonQTranspileLevelWarning)


class IonqApi:
    vendor = "IonQ"

    def __init__(self, settings: Ionq) -> None:
        self._settings = settings
        # Only the real environment: the client would let any `.env` file above it outrank that.
        self._key = _from_environment(_KEY_VARIABLES)
        if not re.fullmatch(r"[!-~]+", self._key):
            problem = "has characters that no key has" if self._key else "is not set"
            raise ServiceError(f"the IonQ API key {problem}: set IONQ_API_KEY")
        self._client = IonQClient(self._key, _from_environment(_URL_VARIABLES) or _DEFAULT_URL)
        self._clock_lead_s = 0.0  # of this machine over IonQ

    def submit(self, circuit: Circuit, shots: int, seed: int, name: str) -> str:
        """POST the job, once, and return its id."""
        settings = self._settings
        # Built directly, because the provider's backends go online to count their qubits.
        backend = IonQBackend(
            provider=None,
            name="ionq_simulator" if settings.simulate else f"ionq_qpu.{settings.target}",
            description=settings.target,
            gateset="qis",
            num_qubits=max(2, circuit.qubits),
            simulator=settings.simulate,
            noise_model=settings.target,
            sampler_seed=seed % (2**31 - 1) + 1,
        )
        # Left unsaid, debiasing would be on from 500 shots.
        mitigation = ErrorMitigation.DEBIASING if settings.debias else ErrorMitigation.NO_DEBIASING
        options = {"shots": shots, "name": name, "error_mitigation": mitigation}
        job = self._request(
            "POST", "jobs", data=qiskit_to_ionq(circuit.to_qiskit(), backend, options)
        )
        return self._field(job, "id", str)  # type: ignore[no-any-return]

    def state(self, job_id: str) -> JobState:
        job = self.get(job_path(job_id))
        status, failure = self._field(job, "status", str), job.get("failure")
        return JobState(
            self.safe(status),
            is_waiting=status in ("submitted", "ready", "started"),
            failure=self.safe(failure) if failure else "",
            download=partial(download_counts, self, job_path(job_id), job.get("results")),
        )

    def find(self, name: str, since_s: float) -> str | None:
        """Return the id of the job with this name, which is no older than `since_s`.

        The API can filter by neither, and promises no order. So the search ends at older jobs
        only where the list is seen to run from new to old.
        """
        page: dict[str, Any] = {"limit": 100}
        times_s: list[float] = []
        for _ in range(_MAX_PAGES):
            listing = self.get("jobs", page)
            for job in self._field(listing, "jobs", list):
                if isinstance(job, dict) and job.get("name") == name:
                    return self._field(job, "id", str)  # type: ignore[no-any-return]
                times_s.append(_submitted_s(job))
            oldest_s = since_s - max(0, self._clock_lead_s) - _CLOCK_MARGIN_S
            if not listing.get("next") or (_is_falling(times_s) and times_s[-1] < oldest_s):
                return None
            page["next"] = listing["next"]
        raise ReplyError("IonQ's list of jobs does not end")

    def cost_usd(self, job_id: str) -> float | None:
        """Return what IonQ charged for a job, if it says so in dollars."""
        with suppress(ReplyError, AttributeError, LookupError, TypeError, ValueError):
            cost = self._request("GET", f"{job_path(job_id)}/cost")["cost"]
            if cost["unit"].lower() == "usd" and 0 <= (value := float(cost["value"])) < math.inf:
                return value
        return None

    def cancel(self, job_id: str) -> None:
        self._request("PUT", f"{job_path(job_id)}/status/cancel")

    def get(self, path: str, parameters: dict[str, Any] | None = None) -> Any:
        for pause_s in _RETRY_PAUSES_S:
            try:
                return self._request("GET", path, params=parameters)
            except ReplyError as error:
                if error.is_refusal or error.status == 200:
                    raise
                time.sleep(max(pause_s, error.retry_after_s))
        return self._request("GET", path, params=parameters)

    def safe(self, text: object) -> str:
        """Make a server's or a library's words fit to print and to store."""
        return printable(re.sub(r"//[^/\s]*@", "//", str(text).replace(self._key, "<key>"))[:300])

    def _request(self, method: str, path: str, **arguments: Any) -> Any:
        try:
            reply = requests.request(
                method,
                self._client.make_path(path),
                headers=self._client.api_headers,
                timeout=_REQUEST_TIMEOUT_S,
                allow_redirects=False,  # a redirected POST would be sent again
                **arguments,
            )
        except requests.RequestException as error:
            raise ReplyError(f"the connection to IonQ failed: {self.safe(error)}") from None
        with suppress(ValueError):
            their_time = parsedate_to_datetime(reply.headers.get("Date", ""))
            self._clock_lead_s = time.time() - their_time.timestamp()
        status = reply.status_code
        if status >= 300:
            hint = " (check the API key in IONQ_API_KEY)" if status in (401, 403) else ""
            message = f"IonQ answered {status} to {method} /{path}{hint}: {self.safe(reply.text)}"
            pause = reply.headers.get("Retry-After", "")
            raise ReplyError(message, status, min(60, int(pause)) if pause.isdecimal() else 0)
        try:
            return reply.json()
        except (ValueError, RecursionError):
            raise ReplyError(f"IonQ's reply to {method} /{path} is malformed", status) from None

    def _field(self, reply: Any, name: str, kind: type) -> Any:
        if not isinstance(reply, dict) or not isinstance(reply.get(name), kind):
            raise ReplyError(f"IonQ's reply is malformed, having no `{name}`: {self.safe(reply)}")
        return reply[name]


def job_path(job_id: str) -> str:
    return f"jobs/{quote(job_id, safe='')}"


def _submitted_s(job: Any) -> float:
    try:
        moment = datetime.fromisoformat(job["submitted_at"])
    except (KeyError, TypeError, ValueError):
        return math.nan
    return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()


def _is_falling(times_s: list[float]) -> bool:
    never_rises = all(before >= after for before, after in pairwise(times_s))
    return len(times_s) > 1 and never_rises and times_s[0] > times_s[-1]


def _from_environment(names: tuple[str, ...]) -> str:
    return next(filter(None, (os.environ.get(name, "").strip() for name in names)), "")
