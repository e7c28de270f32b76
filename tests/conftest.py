import gc
import json
import os
import socket
from pathlib import Path
from typing import NamedTuple

import pytest
from hypothesis import HealthCheck, settings
from ionq_stand_in import serving
from threadpoolctl import threadpool_limits

from dnrlang.cli import execute
from dnrlang.powerflow.service import release_power_flow
from dnrlang.problem.evaluator import Evaluator
from dnrlang.schema import plugin_registry

settings.register_profile(
    "quick", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("quick")
# As the command has it, since the tests run it in this process.
gc.set_threshold(200_000)


@pytest.fixture(autouse=True, scope="session")
def one_blas_thread():
    """Each worker has one core, on which further threads would only spin."""
    with threadpool_limits(1, user_api="blas"):
        yield


@pytest.fixture(autouse=True)
def isolated(tmp_path, monkeypatch):
    """Each test has a folder of its own, no key, and no way out of this machine."""
    monkeypatch.chdir(tmp_path)
    release_power_flow()
    monkeypatch.setattr(plugin_registry, "_DEFINED", {})
    for name in [
        n for n in os.environ if "IONQ" in n or n.startswith(("DNRC_", "MLFLOW_TRACKING"))
    ]:
        monkeypatch.delenv(name)
    monkeypatch.setenv("QISKIT_IONQ_API_URL", "http://127.0.0.1:9/v0.4")
    monkeypatch.setenv("DNRC_DEBUG", "1")
    connect = socket.socket.connect

    def loopback_only(self, address):
        assert isinstance(address, str) or address[0] in ("127.0.0.1", "::1", "localhost"), address
        return connect(self, address)

    monkeypatch.setattr(socket.socket, "connect", loopback_only)


class Outcome(NamedTuple):
    status: int
    out: str
    err: str

    @property
    def json(self):
        assert self.out, self.err
        return json.loads(self.out)


@pytest.fixture
def dnrc(capsys):
    """Runs a command line in this process."""

    def run(*arguments):
        capsys.readouterr()
        status = execute([str(argument) for argument in arguments])
        return Outcome(status, *capsys.readouterr())

    return run


@pytest.fixture
def spec():
    def write(*lines, name="study.dnr"):
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_text("".join(f"{line}\n" for line in lines), encoding="utf-8")
        return name

    return write


@pytest.fixture
def search(dnrc, spec):
    """Runs a spec of the given lines, and returns its first run."""

    def run(*lines):
        outcome = dnrc("run", spec(*lines), "--json", "--no-mlflow")
        assert outcome.status == 0, outcome.err
        return outcome.json["runs"][0]

    return run


@pytest.fixture
def page():
    import shutil

    from playwright.sync_api import sync_playwright

    names = "chromium", "chromium-browser", "google-chrome"
    program = next(filter(None, map(shutil.which, names)), None)
    if program is None:
        pytest.skip("Chromium is not installed")
    with sync_playwright() as playwright:
        offline = "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"
        browser = playwright.chromium.launch(executable_path=program, args=[offline])
        yield browser.new_page(viewport={"width": 1500, "height": 1000})
        browser.close()


@pytest.fixture
def server(monkeypatch):
    with serving(monkeypatch) as stand_in:
        yield stand_in


@pytest.fixture
def solved(monkeypatch):
    """The open branches of each power flow that a search or an order of steps asks for."""
    solve, calls = Evaluator.solve, []

    def watched(self, configuration):
        calls.append(self.problem.graph.open_ids(configuration))
        return solve(self, configuration)

    monkeypatch.setattr(Evaluator, "solve", watched)
    return calls
