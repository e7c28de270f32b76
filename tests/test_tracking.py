import os
import shutil
import signal
import subprocess
from pathlib import Path

import pytest
from helpers import (
    CASES,
    DnrcProcess,
    file,
    free_port,
    is_listening,
    journal_paths,
    use,
    wait_until,
)

from dnrlang.runtime.mlflow_database import sqlite_uri
from dnrlang.runtime.tracking import ENVIRONMENT


def mlflow_client(store=".dnrc"):
    os.environ.update(ENVIRONMENT)
    import mlflow

    return mlflow.MlflowClient(sqlite_uri(Path(store, "mlflow.db").resolve()))


def logged(client, name="study"):
    return client.search_runs([client.get_experiment_by_name(name).experiment_id])


def test_a_run_is_logged_with_its_settings_curves_files_and_commit(dnrc, spec):
    git = ["git", "-c", "user.name=t", "-c", "user.email=t@example.org"]
    subprocess.run([*git, "init", "-q"], check=True)
    subprocess.run([*git, "commit", "-q", "--allow-empty", "-m", "start"], check=True)
    store = "odd store #1 100%"
    (run,) = dnrc("run", spec(use("civanlar14")), "--json", "--store", store).json["runs"]
    client = mlflow_client(store)
    (entry,) = logged(client)
    assert (
        entry.data.params.items() >= {"budget.shots": "10", "qite.step": "4", "seed": "1"}.items()
    )
    assert entry.data.tags["dnr.fingerprint"] == run["fingerprint"]
    commit = subprocess.check_output(["git", "rev-parse", "HEAD"], text=True).strip()
    assert entry.data.tags["mlflow.source.git.commit"] == commit
    curve = {m.step: m.value for m in client.get_metric_history(entry.info.run_id, "best_loss_kw")}
    assert sorted(curve) == list(range(1, run["solves"] + 1))
    assert all(curve[solves] == loss_kw for solves, loss_kw in run["improvements"])
    for name in ("warm_angle_rad", "fit_error", "qite_residual", "pool_size"):
        assert len(client.get_metric_history(entry.info.run_id, name)) == run["circuits"]
    files = {artifact.path for artifact in client.list_artifacts(entry.info.run_id)}
    assert files == {"spec.dnr", "plan.json", "result.json"}
    assert {path.name for path in Path().iterdir()} == {".git", store, "study.dnr"}

    client.delete_experiment(entry.info.experiment_id)
    assert "warning" not in dnrc("run", "study.dnr", "--store", store).err
    assert len(logged(client, "study (2)")) == 1


def test_failed_tracking_loses_nothing_and_shows_no_secret(dnrc, spec, monkeypatch):
    monkeypatch.setenv("MLFLOW_TRACKING_URI", f"http://me:hunter2@127.0.0.1:{free_port()}")
    monkeypatch.setenv("MLFLOW_HTTP_REQUEST_MAX_RETRIES", "0")
    outcome = dnrc("run", spec(use("civanlar14"), "seeds = 1..2"))
    assert outcome.status == 0
    assert "MLflow tracking failed" in outcome.err
    assert "hunter2" not in outcome.out + outcome.err
    monkeypatch.delenv("MLFLOW_TRACKING_URI")
    for _ in range(2):
        assert dnrc("resume", "last").status == 0
        assert len(logged(mlflow_client())) == 3


def test_two_commands_share_a_new_store_and_the_ui_overlays_their_curves(spec, request):
    sweep = spec(use("civanlar14"), "seeds = 1..3", "sweep { qite.step = [0, 4] }")
    processes = [DnrcProcess("run", sweep), DnrcProcess("run", sweep, "--set", "qite.step = 2")]
    for process in processes:
        err = process.output()
        assert (process.returncode, "warning" in err) == (0, False), err
    entries = logged(mlflow_client())
    parent = next(entry for entry in entries if entry.data.params.get("trials") == "6")
    children = [e for e in entries if e.data.tags.get("mlflow.parentRunId") == parent.info.run_id]
    assert (len(entries), len(children), len(journal_paths())) == (11, 6, 9)
    losses = sorted(
        e.data.metrics["loss_kw"] for e in children if e.data.params["qite.step"] == "0"
    )
    assert parent.data.metrics["qite.step_0/median_loss_kw"] == pytest.approx(losses[1])

    page, port = request.getfixturevalue("page"), free_port()
    server = DnrcProcess("ui", "--port", port)
    try:
        wait_until(lambda: is_listening(port))
        page.set_default_timeout(60_000)
        runs = f"experiments/{parent.info.experiment_id}/runs?compareRunsMode=CHART"
        page.goto(f"http://127.0.0.1:{port}/#/{runs}")
        page.get_by_text("11 matching runs").wait_for()
        page.locator(".ag-row button").last.click()  # expands a parent
        page.get_by_role("gridcell").get_by_text("seed=3").first.wait_for()
        page.get_by_placeholder("Search metric charts").fill("^best_loss_kw")
        page.wait_for_function(
            "[...document.querySelectorAll('.scatterlayer')].some(e => e.childElementCount >= 3)"
        )
    finally:
        os.killpg(server.pid, signal.SIGKILL)
        printed = server.output()
    assert "Traceback" not in printed


def test_a_moved_project_resumes_and_keeps_its_artifacts(dnrc, spec, monkeypatch):
    shutil.copytree(CASES / "civanlar14", "old/feeder")
    monkeypatch.chdir("old")
    spec(use("civanlar14"), file("feeder"))
    whole = dnrc("run", "study.dnr", "--json").json["runs"]
    (path,) = journal_paths()
    path.write_bytes(path.read_bytes()[:-2000])
    monkeypatch.chdir("..")
    monkeypatch.chdir(Path("old").rename("new"))
    assert dnrc("resume", "last", "--json").json["runs"] == whole
    dnrc("run", "study.dnr", "--seeds", "2")
    dnrc("run", "study.dnr", "--skip-done", "--set", 'name = "other"')
    client = mlflow_client()
    entries = [*logged(client), *logged(client, "other")]
    assert [len(client.list_artifacts(entry.info.run_id)) for entry in entries] == [3, 3, 3]
    assert not Path("../old").exists()
