import os
import subprocess
import sys
import threading
from pathlib import Path

import pytest
from helpers import (
    compiled,
    free_port,
    is_listening,
    journal_paths,
    records,
    use,
    wait_until,
    without_ids,
)

import dnrlang
from dnrlang.runtime.executors import cluster


@pytest.fixture
def dask(monkeypatch):
    """Starts a scheduler with no workers, and gives a way to add one."""
    monkeypatch.setenv("DASK_DISTRIBUTED__SCHEDULER__HTTP__ROUTES", "[]")
    monkeypatch.setenv("DASK_DISTRIBUTED__WORKER__HTTP__ROUTES", "[]")
    port, processes = free_port(), []
    local = "--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"

    def start(*arguments):
        processes.append(subprocess.Popen([sys.executable, "-m", "dask", *arguments, *local]))
        return processes[-1]

    start("scheduler", "--port", str(port))
    address = f"tcp://127.0.0.1:{port}"
    try:
        wait_until(lambda: is_listening(port))
        yield address, lambda: start("worker", address, "--nthreads", "1", "--no-nanny")
    finally:
        for process in processes:
            process.kill()
            process.wait()


@pytest.mark.slow
def test_the_wait_for_a_worker_is_told_and_a_dead_ones_trial_goes_on(dnrc, spec, dask, monkeypatch):
    (address, add_worker), calls = dask, Path("calls").resolve()
    lines = use("civanlar14"), "budget { initial = 4, batch = 2, circuits = 8, shots = 20 }"
    with monkeypatch.context() as patch:
        patch.setattr(cluster, "_WORKER_TIMEOUT_S", 0)
        outcome = dnrc("run", spec(*lines), "--scheduler", address, "--store", "unserved")
    assert outcome.status == 3
    assert f"dask worker {address}" in outcome.err

    def sampler(circuit, shots, seed):
        """Like a machine, it never gives the same shots twice."""
        with calls.open("a") as file:
            file.write("x")
        if calls.read_text() == "x" * 6:
            os._exit(1)
        return {int.from_bytes(os.urandom(4)) % 2**circuit.qubits: 1 for _ in range(shots)}

    first = add_worker()
    replacing = threading.Thread(target=lambda: first.wait() == 1 and add_worker(), daemon=True)
    replacing.start()
    with pytest.warns(UserWarning, match="no workers|lost its worker") as told:
        result = dnrlang.run(compiled(*lines), scheduler=address, mlflow=False, sampler=sampler)
    assert any("goes on from its journal" in str(warning.message) for warning in told)
    (run,), (path,) = result.runs, journal_paths()
    assert (run.status, run.circuits, len(calls.read_text())) == ("finished", 8, 9)
    assert [circuit["round"] for circuit in records(path, "circuit")] == list(range(8))
    assert [solve["solves"] for solve in records(path, "solve")] == list(range(1, run.solves + 1))
    assert dnrc("runs").err == ""

    @dnrlang.plugin("measure")
    def highest(network, open_switches, flow):
        return max(map(int, open_switches))

    plan = compiled(*lines, 'arms { a { minimize = plugin("highest") }, b { search = random } }')
    there, here = (dnrlang.run(plan, scheduler=x, mlflow=False).to_json() for x in (address, None))
    assert without_ids(there["runs"]) == without_ids(here["runs"])
    monkeypatch.setattr(dnrlang, "__version__", "9.9")
    outcome = dnrc("run", spec(*lines), "--scheduler", address)
    assert (outcome.status, "Install the same version" in outcome.err) == (2, True)
