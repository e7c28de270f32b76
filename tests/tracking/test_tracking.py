import http.client
import os
import re
import shutil
import signal
import sqlite3
import subprocess
import sys
from contextlib import closing
from pathlib import Path
from types import SimpleNamespace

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

from dnrlang.cli import mlflow_ui
from dnrlang.internals.mlflow_database import ENVIRONMENT, sqlite_uri
from dnrlang.tracking import tracker as tracking


def mlflow_client(store=".dnrc"):
    os.environ.update(ENVIRONMENT)
    import mlflow

    return mlflow.MlflowClient(sqlite_uri(Path(store, "mlflow.db").resolve()))


def logged(client, name="study"):
    return client.search_runs([client.get_experiment_by_name(name).experiment_id])


def name_for_loopback():
    """Return a name that MLflow does not know by itself, if the hosts file has one."""
    hosts = Path("/etc/hosts").read_text() if Path("/etc/hosts").exists() else ""
    names = " ".join(re.findall(r"^127\.0\.0\.1\s+([^#\n]+)", hosts, re.M)).lower().split()
    return next((name for name in names if name != "localhost"), "localhost")


def search_status(name, port):
    """Ask the server on loopback as its page would, had it been opened under this name."""
    place = f"{name}:{port}"
    headers = {"Host": place, "Origin": f"http://{place}", "Content-Type": "application/json"}
    with closing(http.client.HTTPConnection("127.0.0.1", port)) as connection:
        path = "/ajax-api/2.0/mlflow/experiments/search"
        connection.request("POST", path, '{"max_results": 1}', headers)
        return connection.getresponse().status


def query(database, text):
    with closing(sqlite3.connect(database)) as connection, connection:
        return connection.execute(text).fetchall()


def earlier_database(path):
    """Make it by MLflow's own migrations, up to the last that its release 3.1 had."""
    os.environ.update(ENVIRONMENT)
    from alembic import command
    from mlflow.store.db import utils
    from sqlalchemy import create_engine

    Path(path).parent.mkdir(exist_ok=True)
    engine = create_engine(uri := sqlite_uri(Path(path).resolve()))
    utils.InitialBase.metadata.create_all(engine)
    config = utils._get_alembic_config(uri)
    with engine.begin() as config.attributes["connection"]:
        command.upgrade(config, "bda7b8c39065")
    engine.dispose()
    columns = "experiment_id, name, lifecycle_stage"
    query(path, f"INSERT INTO experiments ({columns}) VALUES (7, 'kept', 'active')")
    return uri


@pytest.mark.slow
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
    assert entry.data.tags["mlflow.source.git.dirty"] == "true"  # the spec is in no commit
    curve = {m.step: m.value for m in client.get_metric_history(entry.info.run_id, "best_loss_kw")}
    assert sorted(curve) == list(range(1, run["solves"] + 1))
    assert all(curve[solves] == loss_kw for solves, loss_kw in run["improvements"])
    for name in ("warm_angle_rad", "fit_error", "qite_residual", "pool_size"):
        assert len(client.get_metric_history(entry.info.run_id, name)) == run["circuits"]
    files = {artifact.path for artifact in client.list_artifacts(entry.info.run_id)}
    assert files == {"spec.dnr", "spec.dnr.txt", "plan.json", "result.json"}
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


@pytest.mark.slow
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
    server = DnrcProcess("ui", "--port", port, "--host", host := name_for_loopback())
    try:
        wait_until(lambda: is_listening(port))
        page.set_default_timeout(60_000)
        address = re.search(r"http://\S+", Path(server._log).read_text())[0]
        assert address.startswith(f"http://{host}:{port}/")
        # The browser is kept from looking names up, so the name is tried without it.
        address = address.replace(host, "127.0.0.1", 1)
        page.goto(address.removesuffix("/runs"))  # as the list of experiments links to it
        page.get_by_text("11 matching runs").wait_for()
        page.get_by_role("gridcell").get_by_text("466.1").first.wait_for()
        assert [search_status(name, port) for name in (host, "other.example")] == [200, 403]
        page.goto("about:blank")
        page.goto(f"{address}?compareRunsMode=CHART")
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
    assert [len(client.list_artifacts(entry.info.run_id)) for entry in entries] == [4, 4, 4]
    assert not Path("../old").exists()


@pytest.mark.slow
def test_two_resumes_at_once_log_each_run_once_with_its_working_time(dnrc, spec):
    dnrc("run", spec(use("civanlar14"), "seeds = 1..6"), "--no-mlflow")
    journal_paths()[0].write_bytes(journal_paths()[0].read_bytes()[:-2000])
    for process in [DnrcProcess("resume", "last") for _ in range(2)]:
        assert "Traceback" not in process.output()
    entries = logged(mlflow_client())
    assert [entry.info.status for entry in entries] == ["FINISHED"] * 7
    listed = {run["id"]: run for run in dnrc("runs", "--json").json}
    for entry in entries:
        own = listed.get(entry.data.tags["dnr.id"])
        seconds = sum(run["seconds"] for run in ([own] if own else listed.values()))
        assert entry.info.end_time - entry.info.start_time == round(1000 * seconds)


def test_our_own_database_is_upgraded_and_anothers_is_left_alone(dnrc, spec, monkeypatch):
    uri, before = earlier_database("theirs.db"), Path("theirs.db").read_bytes()
    monkeypatch.setenv("MLFLOW_TRACKING_URI", uri)
    run, ui = dnrc("run", spec(use("civanlar14"))), dnrc("ui", "--port", free_port())
    assert (run.status, ui.status, Path("theirs.db").read_bytes()) == (0, 2, before)
    assert all(f"mlflow db upgrade {uri}" in outcome.err for outcome in (run, ui))

    monkeypatch.delenv("MLFLOW_TRACKING_URI")
    shutil.copy("theirs.db", ".dnrc/mlflow.db")
    outcome = dnrc("resume", "last")
    assert re.fullmatch(r"note: upgraded .* mlflow-backup-1.db\n", outcome.err)
    assert query(".dnrc/mlflow-backup-1.db", "SELECT * FROM alembic_version") == [("bda7b8c39065",)]
    assert (len(logged(mlflow_client())), logged(mlflow_client(), "kept")) == (1, [])

    query(".dnrc/mlflow.db", "UPDATE alembic_version SET version_num = 'yet to come'")
    assert "--upgrade mlflow" in dnrc("resume", "last").err
    assert "--upgrade mlflow" in dnrc("ui", "--port", free_port()).err
    Path(".dnrc/mlflow.db").write_text("no database" * 99)
    assert "move it away" in dnrc("ui", "--port", free_port()).err


def test_artifacts_go_to_the_store_or_are_announced(dnrc, spec, monkeypatch):
    path = spec(use("civanlar14"), 'name = "Default"')  # an experiment that MLflow makes itself
    assert dnrc("run", path).err == ""
    assert not Path("mlruns").exists()
    shutil.copy(".dnrc/mlflow.db", "theirs.db")
    elsewhere = Path("there").resolve().as_uri()
    query("theirs.db", f"UPDATE experiments SET artifact_location = '{elsewhere}'")
    monkeypatch.setenv("MLFLOW_TRACKING_URI", sqlite_uri(Path("theirs.db").resolve()))
    assert f"artifacts go to {elsewhere}" in dnrc("run", path).err

    # A PostgreSQL address, which the same SQLite file stands in for.
    monkeypatch.setattr(tracking, "ready_uri", lambda *_: sqlite_uri(Path("theirs.db").resolve()))
    monkeypatch.setenv("MLFLOW_TRACKING_URI", "postgresql+psycopg://me:hunter2@127.0.0.1/runs")
    outcome = dnrc("run", path, "--set", 'name = "new"')
    assert f"artifacts go to {Path('.dnrc/artifacts').resolve().as_uri()}" in outcome.err
    assert "hunter2" not in outcome.out + outcome.err
    assert not Path("mlruns").exists()


def test_on_windows_the_ui_is_waited_for_with_its_arguments_whole(monkeypatch):
    command = [sys.executable, "-c", "import sys; sys.exit(len(sys.argv[1]))", "two words"]
    monkeypatch.setattr(mlflow_ui, "sys", SimpleNamespace(platform="win32"))
    assert mlflow_ui._hand_over(command, dict(os.environ)) == 9


@pytest.mark.parametrize(("line", "experiment"), [("", "/Team/dnr"), ('name = "own"', "own")])
def test_the_environment_names_the_experiment_of_a_spec_without_a_name(
    dnrc, spec, monkeypatch, line, experiment
):
    import mlflow

    monkeypatch.setenv("MLFLOW_EXPERIMENT_NAME", "/Team/dnr")
    dnrc("run", spec('network = case("civanlar14")', "search = descent", line))
    client = mlflow.MlflowClient(f"sqlite:///{Path('.dnrc/mlflow.db').resolve()}")
    assert {each.name for each in client.search_experiments()} == {"Default", experiment}


def test_logged_specs_run_by_themselves_and_the_parent_has_the_comparison(dnrc, spec):
    spec(use("civanlar14"), "budget.circuits = 4", name="lib/base.dnr")
    arms = "arms { circuit {}, near { minimize = loss, window {}, qite.step = 0 } }"
    path = spec('use "lib/base.dnr"', arms, "seeds = 1..2")
    runs = dnrc("run", path, "--set", "qite.ridge = 0.5", "--json").json["runs"]
    shutil.rmtree("lib")
    client, row = mlflow_client(), dnrc("compare", "--json").json["rows"][1]
    entries = {entry.info.run_name: entry for entry in logged(client)}

    def fingerprints(name):
        logged_spec = client.download_artifacts(entries[name].info.run_id, "spec.dnr", ".")
        return [
            trial["fingerprint"] for trial in dnrc("plan", logged_spec, "--json").json["trials"]
        ]

    assert fingerprints("near qite.ridge=0.5 seed=2") == [runs[3]["fingerprint"]]
    assert fingerprints("qite.ridge=0.5 study") == [run["fingerprint"] for run in runs]
    metrics = entries["qite.ridge=0.5 study"].data.metrics
    assert (metrics["near/reached"], metrics["near/p_value"]) == (row["reached"], row["p_value"])
    assert "median_loss_kw" not in metrics
