import signal
import socket
import warnings
from collections import Counter
from datetime import timedelta
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from helpers import SPECS, DnrcProcess, compiled, journal_paths, records, use, wait_until
from ionq_stand_in import KEY, probabilities
from qiskit import qasm2
from qiskit.quantum_info import Statevector

import dnrlang
from dnrlang.backends.ionq.results import download_counts
from dnrlang.backends.local.exact import ExactSimulator
from dnrlang.backends.local.rotations import Rotations
from dnrlang.store.records import circuit_of

QPU = 'backend = ionq("forte-1", max_cost = 5000 USD)'
SHORT = use("civanlar14"), "budget { initial = 10, batch = 5, circuits = 4, shots = 100 }"
OPTIONS = "--json", "--no-mlflow", "--yes"


def assert_paid_once(server, outcome):
    assert outcome.status == 0, outcome.err
    (run,) = outcome.json["runs"]
    live, circuits = server.live_jobs(), records(journal_paths()[0], "circuit")
    assert len(live) == run["circuits"] == 4
    for job, circuit in zip(live, circuits):
        assert dict(zip(circuit["codes"], circuit["counts"])) == Counter(job["measured"])
    assert run["cost_usd"] == pytest.approx(4 * 25.7899, abs=0.01)


def test_case_1_runs_to_its_optimum_over_the_wire_and_keeps_the_key_to_itself(dnrc, server):
    outcome = dnrc("run", SPECS / "ionq/civanlar14.dnr", "--json", "--yes")
    assert outcome.json["runs"][0]["loss_kw"] == pytest.approx(466.13, abs=0.01)
    body = server.live_jobs()[-1]["body"]
    assert (body["backend"], body["shots"]) == ("qpu.forte-1", 10)
    assert body["settings"] == {"error_mitigation": {"debiasing": False}}
    assert Counter(gate["gate"] for gate in body["input"]["circuit"]) == {
        "zz": 110,
        "rx": 220,
        "ry": 11,
    }
    stored = b"".join(path.read_bytes() for path in Path(".dnrc").rglob("*") if path.is_file())
    assert KEY not in outcome.out + outcome.err + stored.decode("latin-1")


def test_at_large_angles_the_wire_and_the_qasm_give_the_local_distribution(dnrc, spec, server):
    backend = 'backend = ionq("forte-enterprise-1", simulate = true, debias = true)'
    dnrc("run", spec(*SHORT, backend, "qite { step = 300, prune = 0.12 }"), "--no-mlflow")
    assert dnrc("export", "last", "--qasm", "qasm").status == 0
    circuits = map(circuit_of, records(journal_paths()[0], "circuit"))
    for job, circuit, path in zip(
        server.live_jobs(), circuits, sorted(Path("qasm").iterdir()), strict=True
    ):
        angles = np.abs(circuit.angles_rad)
        assert angles.max() > 0.2
        assert angles[angles > 0].min() >= 0.12
        assert len(job["body"]["input"]["circuit"]) == 11 + 6 * np.count_nonzero(angles) < 341
        local = ExactSimulator().probabilities(Rotations.of(circuit))
        assert abs(probabilities(job["body"]["input"]) - local).sum() < 1e-5
        exported = qasm2.load(path).remove_final_measurements(inplace=False)
        assert abs(Statevector(exported).probabilities() - local).sum() < 1e-5
    assert (job["body"]["backend"], job["body"]["noise"]["model"]) == (
        "simulator",
        "forte-enterprise-1",
    )
    assert job["body"]["noise"]["seed"] > 0


@pytest.mark.parametrize(
    "form",
    ["url", "probabilities", "ionq.result.histogram.json.v1", "ionq.result.histogram.json.v2"],
)
def test_each_result_format_gives_the_measured_shots(dnrc, spec, server, form):
    server.result_form = form
    assert_paid_once(server, dnrc("run", spec(*SHORT, QPU), *OPTIONS))


@pytest.mark.parametrize(
    "fault", [(False, 429), (True, 429), (True, 500), (True, 504), (True, "drop")]
)
def test_a_doubtful_post_is_looked_up_and_the_run_completes(dnrc, spec, server, fault):
    server.post_faults = [(True, 201), (True, 201), fault]
    server.get_faults = [503, 429]
    assert_paid_once(server, dnrc("run", spec(*SHORT, QPU), *OPTIONS))


@pytest.mark.parametrize(
    ("trouble", "cause"),
    [
        ({"post_faults": [(False, 500)]}, "500"),
        ({"post_faults": [(False, "drop")]}, "connection"),
        ({"post_faults": [(False, 429)] * 9}, "429"),
        ({"post_faults": [(True, 504)], "get_faults": [502] * 9}, "502"),
        ({"endings": ["completed", "failed"]}, "ion lost"),
        ({"endings": ["canceled"]}, "canceled"),
        ({"endings": ["warming"]}, "unknown status"),
        ({"endings": ["ready"]}, "timeout"),
        ({"malformed": b"<html>"}, "malformed"),
        ({"malformed": {"99999": 1}}, "malformed"),
        ({"malformed": ["1", "2"]}, "malformed"),
    ],
)
def test_trouble_exits_3_with_its_cause_and_resumes(dnrc, spec, server, trouble, cause):
    vars(server).update(trouble)
    outcome = dnrc("run", spec(*SHORT, QPU, "backend.timeout = 0.5 s"), *OPTIONS)
    assert outcome.status == 3
    assert cause in outcome.err
    assert "dnrc resume" in outcome.err
    server.post_faults, server.get_faults, server.malformed = [], [], None
    for job in server.live_jobs():
        job["status"] = "completed"
    assert_paid_once(server, dnrc("resume", "last", *OPTIONS))


@pytest.mark.parametrize("key", ["wrong-key-77", "two\nlines-77", ""])
def test_a_bad_key_exits_3_without_showing_it(dnrc, spec, server, monkeypatch, key):
    monkeypatch.setenv("IONQ_API_KEY", key)
    outcome = dnrc("run", spec(*SHORT, QPU), *OPTIONS)
    assert outcome.status == 3
    assert "IONQ_API_KEY" in outcome.err
    assert "-77" not in outcome.out + outcome.err + journal_paths()[0].read_text()
    assert (outcome.json["runs"][0]["cost_usd"], "running" in outcome.err) == (0, False)
    monkeypatch.setenv("IONQ_API_KEY", KEY)
    assert_paid_once(server, dnrc("resume", "last", *OPTIONS))


@pytest.mark.parametrize(("answer", "spent_usd"), [(400, 25.79), (500, 51.58)])
def test_resume_quotes_each_job_that_it_may_yet_buy(dnrc, spec, server, answer, spent_usd):
    server.post_faults = [(True, 201), (False, answer)]
    assert dnrc("run", spec(*SHORT, QPU), *OPTIONS).json["runs"][0]["cost_usd"] == spent_usd
    resumed = dnrc("resume", "last", *OPTIONS)
    assert "USD 77.37" in resumed.err
    assert_paid_once(server, resumed)


@pytest.mark.slow
@pytest.mark.parametrize("accepted", [False, True])
def test_kill_9_before_or_after_the_post_is_accepted(dnrc, spec, server, accepted):
    server.post_faults = [(True, 201), (accepted, lambda: process.kill())]
    process = DnrcProcess("run", spec(*SHORT, QPU), *OPTIONS)
    process.wait(timeout=120)
    assert process.returncode == -signal.SIGKILL
    assert_paid_once(server, dnrc("resume", "last", *OPTIONS))


def test_a_journal_that_lost_its_end_buys_nothing_again(dnrc, spec, server):
    dnrc("run", spec(*SHORT, QPU), *OPTIONS)
    (path,) = journal_paths()
    path.write_text("".join(path.read_text().splitlines(keepends=True)[:5]))
    assert_paid_once(server, dnrc("resume", "last", *OPTIONS))


@pytest.mark.parametrize("newest_first", [True, False])
@pytest.mark.parametrize("accepted", [True, False])
def test_the_look_for_a_job_in_doubt_stops_at_older_jobs(
    dnrc, spec, server, newest_first, accepted
):
    """It misses none, though our clock is a day fast and others have submitted since."""
    server.lists_newest_first, server.clock_lag = newest_first, timedelta(days=1)

    def others(ages):
        times = (server.now() - age for age in ages)
        return [{"id": "x", "name": "other", "submitted_at": t.isoformat()} for t in times]

    server.history = others(timedelta(days=days) for days in range(40, 0, -1))
    server.post_faults, server.get_faults = [(accepted, 504)], [502] * 9
    assert dnrc("run", spec(*SHORT, QPU), *OPTIONS).status == 3
    listed, later = server.listed, others(timedelta(seconds=-k) for k in range(5, 0, -1))
    server.listed = lambda: later + listed() if newest_first else listed() + later[::-1]
    server.get_faults, server.requests = [], []
    assert_paid_once(server, dnrc("resume", "last", *OPTIONS))
    pages = [path for _, path in server.requests if "limit=" in path]
    assert (len(pages) <= 12) == newest_first


def test_lint_warns_of_what_ionq_would_not_do(dnrc, spec):
    def codes(arguments, shots):
        backend = f'backend = ionq("forte-1", max_cost = 1e6 USD, {arguments})'
        path = spec(SHORT[0], backend, f"budget {{ circuits = 4, shots = {shots} }}")
        return [found["code"] for found in dnrc("lint", path, "--json").json]

    assert codes("debias = true", [500, 500, 499, 500]) == ["DNR460"]
    assert codes("debias = false", 10_001) == ["DNR461"]
    assert codes("debias = true", [500, 10_000] * 2) == codes("simulate = true", 10_001) == []


@pytest.mark.slow
def test_ctrl_c_leaves_the_job_running_and_says_how_to_go_on(dnrc, spec, server):
    server.endings = ["ready"]
    process = DnrcProcess("run", spec(*SHORT, QPU), *OPTIONS)
    wait_until(lambda: len(server.requests) > 1)
    process.send_signal(signal.SIGINT)
    err = process.output()
    (job,) = server.live_jobs()
    assert (process.returncode, job["status"]) == (130, "ready")
    assert all(word in err for word in (job["id"], "dnrc resume", "dnrc cancel"))
    assert job["id"] in dnrc("cancel", "last").out
    assert not server.live_jobs()
    assert_paid_once(server, dnrc("resume", "last", *OPTIONS))


@pytest.mark.slow
def test_nothing_is_spent_unasked(dnrc, spec, server, monkeypatch):
    path = spec(*SHORT, QPU)
    outcome = dnrc("run", path)
    assert outcome.status == 2
    assert "USD 103.16" in outcome.err
    assert "--yes" in outcome.err
    assert dnrc("run", path, "--yes", "--set", "backend.max_cost = 100 USD").status == 2
    assert dnrc("run", path, "--yes", "--scheduler", "tcp://127.0.0.1:9").status == 2
    with pytest.raises(dnrlang.DnrError, match="yes=True"):
        dnrlang.run(compiled(*SHORT, QPU))
    assert not server.requests


@pytest.mark.slow
def test_max_cost_holds_across_parallel_trials_and_resumes(server):
    plan = compiled(*SHORT, QPU, "seeds = 1..2")
    # As if the plan had been too hopeful: lint would refuse this limit.
    (point,) = plan.points
    backend = point.settings.backend.model_copy(update={"max_cost_usd": 140.0})
    point = point.model_copy(
        update={"settings": point.settings.model_copy(update={"backend": backend})}
    )
    result = dnrlang.run(
        plan.model_copy(update={"points": (point,)}), jobs=2, yes=True, mlflow=False
    )
    assert any("max_cost" in run.error for run in result.runs)
    assert dnrlang.resume(yes=True, mlflow=False).exit_status == 2
    assert len(server.live_jobs()) == 5
    # A journal that has lost its `job` records frees no money for itself or for another.
    for path in journal_paths():
        lines = path.read_text().splitlines(keepends=True)
        path.write_text("".join(line for line in lines if '"type":"job"' not in line))
        with warnings.catch_warnings(action="ignore"):
            assert dnrlang.resume(yes=True, mlflow=False).exit_status == 2
        assert len(server.live_jobs()) == 5


def test_the_price_follows_the_tariff_and_needs_no_connection(dnrc, spec, monkeypatch):
    monkeypatch.setattr(socket, "socket", None)
    path = spec(use("ieee69"), 'backend = ionq("forte-1", max_cost = 99000 USD)', "seeds = 1..2")
    plan = dnrc("plan", path, "--json").json
    assert (plan["two_qubit_gates"], plan["one_qubit_gates"]) == (650, 1326)
    assert plan["cost_usd"] == pytest.approx(2 * 10 * 2000 * (0.0001645 * 1326 + 0.001121 * 650))
    assert plan["fidelity"] == pytest.approx(0.0373, abs=1e-3)
    assert "2026-12-21" in dnrc("plan", path).out
    own = "backend.tariff = tariff(per_job = 0.30 USD, per_shot = 0.08 USD)"
    assert dnrc("plan", path, "--json", "--set", own).json["cost_usd"] == pytest.approx(20 * 160.30)
    assert (dnrc("lint", path).status, dnrc("lint", path, "--strict").status) == (0, 1)
    assert dnrc("lint", SPECS).status == 0


def test_with_windows_the_price_is_an_upper_bound(dnrc, spec, server):
    path = spec(
        use("tpc84"), QPU, "window { count = 4, ties = 2, max_qubits = 11 }", "budget.shots = 400"
    )
    assert "upper bound" in dnrc("plan", path).out
    spent_usd = dnrc("run", path, *OPTIONS).json["runs"][0]["cost_usd"]
    assert 0 < spent_usd < dnrc("plan", path, "--json").json["cost_usd"]


def test_skip_done_pays_only_for_what_is_new(dnrc, spec, server):
    server.malformed = b"<html>"
    assert dnrc("run", spec(*SHORT, QPU), *OPTIONS).status == 3
    refused = dnrc("run", "study.dnr", *OPTIONS, "--skip-done")
    assert (refused.status, len(server.jobs)) == (2, 1)
    assert "dnrc resume" in refused.err
    server.malformed = None
    assert_paid_once(server, dnrc("resume", "last", *OPTIONS))
    wider = "--seeds", "1..2", "--set", "backend.max_cost = 9000 USD, backend.error_2q = 0.01"
    assert dnrc("run", "study.dnr", *OPTIONS, "--skip-done", *wider).status == 0
    assert len(server.jobs) == 8


def test_what_ionq_bills_is_recorded_and_counts_against_max_cost(dnrc, spec, server):
    server.cost = {"value": 45, "unit": "usd"}
    outcome = dnrc("run", spec(*SHORT, QPU, "backend.max_cost = 120 USD"), *OPTIONS)
    (run,) = outcome.json["runs"]
    assert (len(server.jobs), run["cost_usd"], run["status"]) == (2, 90, "failed")
    assert "USD 45.00 and USD 90.00 is spent" in run["error"]


def test_in_a_v2_result_qubit_0_comes_first_whatever_the_warm_start():
    payload = {"histogram": {"registers": {"output_all": {"100": 10}}}}
    api = SimpleNamespace(get=lambda _: payload)
    results = {"ionq.result.histogram.json.v2": {"id": "a"}}
    assert download_counts(api, "job", results, dnrlang.Circuit(3, 0b100, 0.1, ()), 10) == {1: 10}
