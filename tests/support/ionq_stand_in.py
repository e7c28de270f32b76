"""A loopback stand-in for IonQ's v0.4 API. It simulates the gates that it receives."""

import json
import threading
import uuid
from collections import Counter
from contextlib import contextmanager
from datetime import UTC, datetime, timedelta
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qs, urlsplit

import numpy as np

KEY = "stand-in-key-5d1c"
_PAULIS = {"rx": np.array([[0, 1], [1, 0]]), "ry": np.array([[0, -1j], [1j, 0]])}


def probabilities(program):
    """Qubit 0 is the least significant bit of a state's number."""
    codes = np.arange(1 << program["qubits"])
    state = (codes == 0).astype(complex)
    for gate in program["circuit"]:
        half, (first, *others) = gate["rotation"] / 2, gate["targets"]
        if gate["gate"] == "zz":
            state *= np.exp([-1j * half, 1j * half])[(codes >> first ^ codes >> others[0]) & 1]
        else:
            matrix = np.cos(half) * np.eye(2) - 1j * np.sin(half) * _PAULIS[gate["gate"]]
            bit = codes >> first & 1
            state = matrix[0, 0] * state + matrix[[0, 1], [1, 0]][bit] * state[codes ^ 1 << first]
    return abs(state) ** 2


class StandIn(ThreadingHTTPServer):
    """Faults are queued by setting the attributes below."""

    def __init__(self):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.url = f"http://127.0.0.1:{self.server_port}/v0.4"
        self.jobs = {}
        self.requests = []
        self.result_form = "url"
        # One for each coming POST: whether it is accepted, and a status, "drop" or a callable.
        self.post_faults = []
        self.get_faults = []
        self.endings = []
        self.malformed = None
        self.cost = None  # of each job, as in {"value": 30, "unit": "usd"}; None answers 404
        # Other people's jobs, oldest first. The API does not say in which order it lists jobs.
        self.history = []
        self.lists_newest_first = False
        self.clock_lag = timedelta()
        threading.Thread(target=self.serve_forever, args=(0.01,), daemon=True).start()

    def live_jobs(self):
        return [job for job in self.jobs.values() if job["status"] not in ("failed", "canceled")]

    def now(self):
        return datetime.now(UTC) - self.clock_lag

    def listed(self):
        jobs = [*self.history, *map(self.describe, self.jobs.values())]
        return jobs[::-1] if self.lists_newest_first else jobs

    def accept(self, body):
        chances = probabilities(body["input"])
        generator = np.random.default_rng(len(self.live_jobs()))
        shots = generator.choice(len(chances), body["shots"], p=chances / chances.sum()).tolist()
        job = {
            "id": str(uuid.uuid4()),
            "status": self.endings.pop(0) if self.endings else "completed",
            "submitted_at": self.now().isoformat().replace("+00:00", "Z"),
        }
        self.jobs[job["id"]] = job | {"body": body, "measured": shots}
        return job["id"]

    def payloads(self, job):
        shots, qubits = job["measured"], job["body"]["input"]["qubits"]
        counts = Counter(map(str, shots))
        bits = Counter(f"{shot:0{qubits}b}"[::-1] for shot in shots)
        every = {
            "shots": list(map(str, shots)),
            "probabilities": {key: count / len(shots) for key, count in counts.items()},
            "ionq.result.histogram.json.v1": counts,
            "ionq.result.histogram.json.v2": {"histogram": {"registers": {"output_all": bits}}},
        }
        names = ("shots", "probabilities") if self.result_form == "url" else (self.result_form,)
        return {name: every[name] for name in names}

    def describe(self, job):
        results = {
            name: {"id": name, "format": name}
            if name.startswith("ionq.")
            else {"url": f"/v0.4/jobs/{job['id']}/results/{name}"}
            for name in self.payloads(job)
        }
        failure = (
            {"code": "SystemCancel", "message": "ion lost"} if job["status"] == "failed" else None
        )
        echoed = {key: job["body"][key] for key in ("name", "backend", "shots", "metadata")}
        return {
            "id": job["id"],
            "status": job["status"],
            "submitted_at": job.get("submitted_at"),
            "failure": failure,
            "results": results,
        } | echoed


@contextmanager
def serving(monkeypatch):
    """Point dnrlang at a stand-in, with its pauses cut short."""
    from dnrlang.backends.ionq import api
    from dnrlang.backends.remote import jobs

    with StandIn() as stand_in:
        monkeypatch.setenv("QISKIT_IONQ_API_URL", stand_in.url)
        monkeypatch.setenv("IONQ_API_KEY", KEY)
        monkeypatch.setattr(api, "_RETRY_PAUSES_S", (0, 0, 0))
        monkeypatch.setattr(jobs, "_LOOKUP_PAUSES_S", (0, 0))
        monkeypatch.setattr(jobs, "_FIRST_POLL_PAUSE_S", 0.001)
        try:
            yield stand_in
        finally:
            stand_in.shutdown()


class _Handler(BaseHTTPRequestHandler):
    def log_message(self, *_):
        pass

    def date_time_string(self, timestamp=None):
        return super().date_time_string(self.server.now().timestamp())

    def reply(self, status, document):
        data = document if isinstance(document, bytes) else json.dumps(document).encode()
        self.send_response(status)
        self.send_header("Content-Length", str(len(data)))
        self.end_headers()
        self.wfile.write(data)

    def fail(self, status, message="trouble"):
        self.reply(status, {"statusCode": status, "error": "Error", "message": message})

    def route(self):
        server, url = self.server, urlsplit(self.path)
        server.requests.append((self.command, self.path))
        body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        parts = url.path.removeprefix("/v0.4/jobs").split("/")[1:]
        if self.headers["Authorization"] != f"apiKey {KEY}":
            self.fail(401, f"unknown credentials: {self.headers['Authorization']}")
        elif self.command == "POST":
            self.post(json.loads(body))
        elif self.command == "PUT":
            server.jobs[parts[0]]["status"] = "canceled"
            self.reply(200, {"id": parts[0], "status": "canceled"})
        elif server.get_faults:
            self.fail(server.get_faults.pop(0))
        elif not parts:  # pages of two, so that paging is needed
            start, jobs = int(parse_qs(url.query).get("next", [0])[0]), server.listed()
            following = str(start + 2) if start + 2 < len(jobs) else None
            self.reply(200, {"jobs": jobs[start:][:2], "next": following})
        elif len(parts) == 1:
            self.reply(200, server.describe(server.jobs[parts[0]]))
        elif parts[1] == "cost":
            self.reply(200 if server.cost else 404, {"dry_run": False, "cost": server.cost})
        else:
            self.reply(200, server.malformed or server.payloads(server.jobs[parts[0]])[parts[2]])

    def post(self, body):
        server = self.server
        accepted, answer = server.post_faults.pop(0) if server.post_faults else (True, 201)
        job_id = server.accept(body) if accepted else None
        if answer == 201:
            self.reply(201, {"id": job_id, "status": "submitted"})
        elif isinstance(answer, int):
            self.fail(answer)
        elif callable(answer):
            answer()

    do_GET = do_POST = do_PUT = route
