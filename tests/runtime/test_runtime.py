import json
import os
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest
from helpers import (
    CASES,
    ROOT,
    DnrcProcess,
    compiled,
    file,
    free_port,
    is_listening,
    journal_paths,
    records,
    use,
    wait_until,
    without_ids,
)

import dnrlang
from dnrlang.cli import store_commands
from dnrlang.powerflow import service

SWEEP = (
    use("tpc84"),
    "budget { initial = 10, batch = 10, circuits = 2, shots = 200 }",
    "seeds = 1..3",
    "sweep { qite.step = [0, 4] }",
)
OPTIONS = "--json", "--no-mlflow"


@pytest.fixture
def serial(dnrc, spec):
    return without_ids(dnrc("run", spec(*SWEEP), *OPTIONS, "--store", "serial").json["runs"])


def test_a_sweep_runs_the_trials_that_the_plan_lists(dnrc, serial):
    listed = dnrc("plan", "study.dnr", "--json").json["trials"]
    assert listed == [
        {key: run[key] for key in ("seed", "params", "fingerprint")} for run in serial
    ]
    assert [(run["params"]["qite.step"], run["seed"]) for run in serial] == [
        (step, seed) for step in (0, 4) for seed in (1, 2, 3)
    ]
    assert [run["status"] for run in dnrc("runs", "--json", "--store", "serial").json] == [
        "finished"
    ] * 6


@pytest.mark.slow
def test_two_processes_give_the_serial_result(dnrc, serial):
    outcome = dnrc("run", "study.dnr", *OPTIONS, "--jobs", 2)
    assert without_ids(outcome.json["runs"]) == serial
    assert "starting 2 processes" in outcome.err


@pytest.mark.slow
def test_dask_workers_need_no_disk_of_the_clients(dnrc, serial, tmp_path_factory, monkeypatch):
    monkeypatch.setenv("DASK_DISTRIBUTED__SCHEDULER__HTTP__ROUTES", "[]")
    monkeypatch.setenv("DASK_DISTRIBUTED__WORKER__HTTP__ROUTES", "[]")
    port, away = free_port(), tmp_path_factory.mktemp("worker")
    address, local = f"tcp://127.0.0.1:{port}", ["--host", "127.0.0.1", "--no-dashboard"]
    local += ["--dashboard-address", "127.0.0.1:0"]
    commands = (
        ["scheduler", "--port", str(port)],
        ["worker", address, "--nthreads", "2", "--no-nanny"],
    )
    dask = [
        subprocess.Popen([sys.executable, "-m", "dask", *c, *local], cwd=away) for c in commands
    ]
    try:
        shutil.copytree(CASES / "tpc84", "feeder")
        plan = compiled(*SWEEP, file("feeder"))
        shutil.rmtree("feeder")
        wait_until(lambda: is_listening(port))
        result = dnrlang.run(plan, scheduler=address, mlflow=False)
    finally:
        for process in dask:
            process.kill()
            process.wait()
    assert without_ids(result.to_json()["runs"]) == serial
    assert sorted(len(records(p, "solve")) for p in journal_paths()) == sorted(
        r["solves"] for r in serial
    )
    assert not list(away.rglob("*.jsonl"))


@pytest.mark.parametrize(
    "method",
    [
        "search = qite",
        "search = [qite, anneal], anneal.sweeps = 50",
        'use "std/guided", guide { sweeps = 2, patience = 1 }, '
        "loads = [level(50%, 1 h), level(100%, 2 h)]",
    ],
)
def test_a_journal_cut_anywhere_resumes_to_the_same_end_with_no_solve_repeated(
    dnrc, spec, solved, method
):
    whole = dnrc("run", spec(*SWEEP[:2], name="base.dnr"), *OPTIONS, "--set", method).json["runs"]
    (path,) = journal_paths()
    data = path.read_bytes()
    for length in (
        0,
        30,
        data.index(b"\n"),
        *range(len(data) // 5, len(data) - 9, len(data) // 5),
        len(data) - 9,
    ):
        path.write_bytes(data[:length])
        recorded = {frozenset(record["open"]) for record in records(path, "solve")}
        solved.clear()
        assert dnrc("resume", whole[0]["id"][:6], *OPTIONS).json["runs"] == whole
        assert not recorded & set(solved)
        assert path.read_bytes().splitlines()[:-1] == data.splitlines()[:-1]


@pytest.mark.slow
@pytest.mark.parametrize(("stop", "status"), [(signal.SIGKILL, -9), (signal.SIGINT, 130)])
def test_a_stopped_sweep_resumes_to_the_serial_result(dnrc, serial, stop, status):
    process = DnrcProcess("run", "study.dnr", *OPTIONS, "--jobs", 2)
    wait_until(lambda: any(records(path, "solve") for path in journal_paths()))
    # Ctrl-C reaches the whole group; a kill leaves the workers to notice by themselves.
    (os.killpg if stop == signal.SIGINT else os.kill)(process.pid, stop)
    err = process.output()
    assert process.returncode == status
    assert "Traceback" not in err
    assert "unfinished" in dnrc("runs").out
    assert without_ids(dnrc("resume", "last", *OPTIONS).json["runs"]) == serial


def test_resume_refuses_a_changed_network_and_a_later_format(dnrc, spec):
    shutil.copytree(CASES / "civanlar14", "feeder")
    dnrc("run", spec(use("civanlar14"), file("feeder")), *OPTIONS)
    (path,) = journal_paths()
    path.write_bytes(path.read_bytes()[:-2000])
    table = Path("feeder/buses.csv")
    table.write_text(table.read_text().replace("2100", "2101"))
    outcome = dnrc("resume", "last")
    assert outcome.status == 2
    assert "has changed" in outcome.err
    path.write_text(path.read_text().replace('"format":3', '"format":9'))
    assert "format version 9" in dnrc("resume", "last").err
    assert dnrc("resume", "nothing").status == 2


def test_one_failed_trial_loses_no_other(monkeypatch):
    monkeypatch.delenv("DNRC_DEBUG")

    def sampler(circuit, shots, seed):
        return {abs(1 // (shots - 7)): shots}

    plan = compiled(use("civanlar14"), "sweep { budget.shots = [6, 7, 8] }", "budget.batch = 2")
    result = dnrlang.run(plan, mlflow=False, sampler=sampler)
    assert [run.status for run in result.runs] == ["finished", "failed", "finished"]
    assert "ZeroDivisionError" in result.runs[1].error


def test_skip_done_runs_only_what_is_new(dnrc, spec):
    path = spec(use("civanlar14"), "seeds = 1..2")
    first = dnrc("run", path, *OPTIONS).json["runs"]
    wider = dnrc("run", path, *OPTIONS, "--skip-done", "--set", "sweep.qite.step = [0, 4]").json[
        "runs"
    ]
    assert [run["id"] for run in wider[2:]] == [run["id"] for run in first]
    assert [run["params"]["qite.step"] for run in wider] == [0, 0, 4, 4]
    assert len(journal_paths()) == 4
    assert dnrc("resume", "last", *OPTIONS).json["runs"] == wider
    assert "already finished" in dnrc("run", path, *OPTIONS).err


def test_runs_are_filtered_and_limited(dnrc, spec, monkeypatch):
    path = spec(use("civanlar14"), "search = distop", "seeds = 1..3")
    first = dnrc("run", path, *OPTIONS, "--set", 'name = "North [1]"').json["runs"]
    dnrc("run", path, *OPTIONS)
    Path(".dnrc/runs", first[1]["id"], "journal.jsonl").unlink()
    monkeypatch.setattr(store_commands, "_RUNS_SHOWN", 4)

    def listed(*options):
        return [(run["name"][0], run["seed"]) for run in dnrc("runs", "--json", *options).json]

    assert len(listed()) == len(listed("--limit", 0)) == 6
    assert listed("--limit", 2) == [("s", 1), ("s", 2)]
    assert listed("--name", "north*") == listed("--name", "North [1]") == listed()[3:]
    assert listed("--status", "unfinished", "--status", "failed", "--limit", 1) == [("N", 2)]
    assert listed("--name", "study", "--status", "failed") == []
    shown = dnrc("runs")
    assert (len(shown.out.splitlines()), "--limit 0" in shown.err) == (5, True)
    assert dnrc("runs", "--limit", -1).status == dnrc("runs", "--status", "odd").status == 2


def test_seconds_add_up_over_sittings_and_leave_out_start_up(monkeypatch):
    import numba

    now, calls, make_oracle = [0.0], [], service.solver_for
    monkeypatch.setattr(time, "perf_counter", lambda: now[0])

    def spend(seconds):
        now[0] += seconds

    def sampler(circuit, shots, seed):
        calls.append(spend(10))
        with numba.core.compiler_lock.global_compiler_lock:  # as when a kernel is compiled
            spend(500)
        if len(calls) == 3:
            raise KeyboardInterrupt
        return {seed % 2**circuit.qubits: shots}

    monkeypatch.setattr(service, "solver_for", lambda network: spend(500) or make_oracle(network))
    with pytest.raises(KeyboardInterrupt):
        dnrlang.run(compiled(use("civanlar14")), mlflow=False, sampler=sampler)
    spend(9000)
    (run,) = dnrlang.resume(mlflow=False, sampler=sampler).runs
    assert run.seconds == 10 * len(calls) > 30


def test_a_fingerprint_follows_meaning_alone():
    def fingerprint(*lines):
        return compiled(*lines).trials[0].fingerprint

    case = 'network = case("ieee33")'
    same = fingerprint(case, "fixed = [1..3]")
    shutil.copytree(CASES / "ieee33", "copy")
    assert same == fingerprint(file("copy"), 'fixed = [3, "2", 1]  # remark', 'name = "other"')
    assert same == fingerprint(
        'use "std/paper"', case, "fixed = 1..3", "seeds = 1..9", "expect { solves < 9 }"
    )
    undone = "limits.operations = none", "window = none", "backend.noise = none"
    Path("base.dnr").write_text('limits.operations = 2, window.ties = 2, backend.noise = "forte-1"')
    assert same == fingerprint('use "./base.dnr"', case, "fixed = 1..3", *undone)
    changes = "seeds = 2", "qite.step = 5", "window {}", "backend = aer()", "limits.operations = 4"
    assert len({same, *(fingerprint(case, "fixed = [1..3]", line) for line in changes)}) == 6


def test_expect_holds_the_median(dnrc, spec):
    path = spec(
        use("civanlar14"), "seeds = 1..9", "expect { loss <= 0.4662 MW, default_loss < 500 kW }"
    )
    outcome = dnrc("run", path, "--no-mlflow")
    assert outcome.status == 1
    assert (
        outcome.err
        == "error: study.dnr:3:29: expected default_loss < 500 kW, but it is 511.43562\n"
    )


def test_a_store_of_format_1_opens_whole(dnrc):
    shutil.copytree(ROOT / "tests/stores/format-1", ".dnrc")
    unfinished, finished = sorted(
        dnrc("runs", "--json").json, key=lambda run: run["status"], reverse=True
    )
    assert (unfinished["status"], finished["open"]) == ("unfinished", ["7", "8", "16"])
    runs = dnrc("resume", "last", *OPTIONS).json["runs"]
    assert [round(run["loss_kw"], 2) for run in runs] == [466.13, 466.13]
    assert dnrc("report", "last").status == dnrc("export", "last", "--qasm", "qasm").status == 0
    assert all(
        json.loads(path.read_text().partition("\n")[0])["format"] == 1 for path in journal_paths()
    )
