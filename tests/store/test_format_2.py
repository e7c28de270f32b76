"""Stores that release 352a2b1 wrote open, and finish as that release finished them."""

import json
import lzma
import os
import shutil
import time
from collections import Counter
from pathlib import Path

import pytest
from helpers import ROOT, journal_paths, records
from ionq_stand_in import serving

from dnrlang.network.models.balanced import BalancedModel
from dnrlang.store.checksums import Place, with_checksum
from dnrlang.store.folder import Store

STORES = ROOT / "tests/stores/format-2"
KINDS_OF_NETWORK = ["qite", "tables", "matpower", "opendss", "pandapower", "profile"]
UNCHANGED = [*KINDS_OF_NETWORK, "windows", "hardware", "outage", "each-outage", "tradeoff", "proof"]


def opened(name):
    """Copy a project here, point its store at the copy, and return what the release printed."""
    shutil.copytree(STORES / name, ".", dirs_exist_ok=True, copy_function=shutil.copyfile)
    Path("store").rename(".dnrc")
    for path in Path(".dnrc/batches").iterdir():
        batch = json.loads(path.read_text().replace(f"/tmp/study/{name}", Path.cwd().as_posix()))
        del batch["seal"]
        path.write_bytes(with_checksum(batch, path.stem, Place()))
    return json.loads(Path("printed.json").read_text())


@pytest.mark.parametrize("name", ["qite", "outage"])
def test_an_older_run_is_compared_by_its_journal_and_reproduced(dnrc, name):
    opened(name)
    run = dnrc("runs", "--json", "--status", "finished").json[0]
    assert dnrc("compare", run["id"], "--json").json["rows"][0]["median"] == run["best_at"]
    dnrc("export", run["id"], "--bundle", "run.zip")
    assert name == "outage" or dnrc("reproduce", "run.zip").status == 0


def assert_holds(now, then, where=""):
    """Fields may be added, but none is removed or changed."""
    if isinstance(then, dict):
        for key in then.keys() - {"id", "diagnostics", "warnings", "network", "loads"}:
            assert_holds(now[key], then[key], f"{where}.{key}")
    elif isinstance(then, list):
        assert len(now) == len(then), where
        for pair in zip(now, then):
            assert_holds(*pair, where)
    else:
        # A rating now holds at both terminals, which adds a little to a cable's loading.
        share = 1e-3 if "loading" in where else 1e-6
        assert now == (pytest.approx(then, share, 1e-6) if type(then) is float else then), where


@pytest.mark.parametrize("name", KINDS_OF_NETWORK)
def test_each_kind_of_network_keeps_its_digest_its_fingerprint_and_its_json(dnrc, name):
    printed = opened(name)
    (stored,) = Path(".dnrc/networks").iterdir()
    assert Store().network(stored.stem).digest == stored.stem
    assert_holds(dnrc("plan", "s.dnr", "--json").json, printed["plan"])
    assert_holds(dnrc("eval", "s.dnr", "--json").json, printed["eval"])
    if name != "matpower":  # `anneal` may take another path to its answer
        runs = dnrc("run", "s.dnr", "--json", "--no-mlflow").json["runs"]
        assert_holds(runs, printed["finished"])


def test_a_later_field_counts_only_where_it_is_not_its_default():
    opened("tables")
    (stored,) = Path(".dnrc/networks").iterdir()
    network = Store().network(stored.stem)
    fields = {"__annotations__": {"hertz": float}, "hertz": 50.0}
    later = type("BalancedModel", (BalancedModel,), fields)
    models = (later(**dict(network.model), hertz=hertz) for hertz in (50, 60))
    assert [network.replaced(model=m).digest == stored.stem for m in models] == [True, False]


@pytest.mark.parametrize("name", UNCHANGED)
def test_a_finished_run_is_reused_and_an_interrupted_one_finishes(dnrc, name):
    printed = opened(name)
    before = {path: path.read_bytes() for path in journal_paths()}
    resumed = dnrc("resume", "last", "--json", "--no-mlflow")
    assert (resumed.status, "older" in resumed.err) == (0, False), resumed.err
    assert all(path.read_bytes().startswith(data) for path, data in before.items())
    for now, then in zip(resumed.json["runs"], printed["resumed"], strict=True):
        assert now["fingerprint"] == then["fingerprint"]
        assert now["loss_kw"] == pytest.approx(then["loss_kw"], abs=1e-6)
    reused = dnrc("run", "s.dnr", "--skip-done", "--json", "--no-mlflow").json["runs"]
    assert [run["id"] for run in reused] == [run["id"] for run in printed["finished"]]
    assert_holds(reused, printed["finished"])


@pytest.mark.parametrize("name", ["ionq-pending", "ionq-in-doubt"])
def test_a_job_in_flight_is_not_bought_again(dnrc, monkeypatch, name):
    (then,) = opened(name)["resumed"]
    bought = json.loads(Path("jobs.json").read_text())
    assert [job["status"] for job in bought] == ["completed", "completed", "ready"]
    with serving(monkeypatch) as server:
        server.jobs = {job["id"]: job | {"status": "completed"} for job in bought}
        (run,) = dnrc("resume", "last", "--json", "--no-mlflow", "--yes").json["runs"]
    assert (len(server.jobs), run["cost_usd"]) == (4, then["cost_usd"])
    circuits = records(Path(".dnrc/runs", run["id"], "journal.jsonl"), "circuit")
    assert [dict(zip(c["codes"], c["counts"])) for c in circuits[:3]] == [
        Counter(job["measured"]) for job in bought
    ]


def test_its_mlflow_database_keeps_its_run_and_takes_another(dnrc):
    import mlflow

    printed = opened("qite")
    database = Path(".dnrc/mlflow.db").resolve()
    database.write_bytes(lzma.decompress(Path(".dnrc/mlflow.db.xz").read_bytes()))
    assert dnrc("resume", "--json").json["warnings"] == []
    client = mlflow.MlflowClient(f"sqlite:///{database}")
    logged = client.search_runs([client.get_experiment_by_name("s").experiment_id])
    ids = {run["id"] for run in printed["finished"] + printed["resumed"]}
    assert {run.data.tags["dnr.id"] for run in logged} == ids


CORRECTED = {
    "matpower-switch-flags": "older reading",
    "winter-hole": "older reading",
    "matpower-rating-series-current": "breaks a limit",
    "collapse-wins": "no usable power flow",
    "profile-false-infeasible": "only some steps",
    "load-growth": "run it afresh",
    "outage-sheds-too-much-plain": "more load off than the 1,822.8 kW",
}


@pytest.mark.parametrize("name", CORRECTED)
def test_a_result_that_has_been_corrected_is_warned_of_and_run_afresh(dnrc, name):
    (old,) = opened(name)["finished"]
    for command in ("export", old["id"], "--csv", "plan.csv"), ("report", old["id"], "--no-rank"):
        outcome = dnrc(*command)
        assert (outcome.status, CORRECTED[name] in outcome.err) == (0, True), outcome.err
    (resumed,) = dnrc("resume", "last", "--json", "--no-mlflow").json["runs"]
    (fresh,) = dnrc("run", "s.dnr", "--skip-done", "--json", "--no-mlflow").json["runs"]
    assert (resumed["status"], fresh["id"] != old["id"]) == ("finished", True)
    is_read_alike = resumed["loss_kw"] == pytest.approx(fresh["loss_kw"])
    assert is_read_alike or "older reading" in dnrc("export", resumed["id"], "--csv", "p").err


def test_a_paid_result_is_kept_with_a_warning_though_its_file_reads_otherwise(dnrc, monkeypatch):
    (old,) = opened("paid-switch-flags")["finished"]
    with serving(monkeypatch) as server:
        outcome = dnrc("run", "s.dnr", "--skip-done", "--json", "--no-mlflow", "--yes")
    assert (outcome.json["runs"][0]["id"], server.jobs) == (old["id"], {})
    assert "older reading" in outcome.err
    assert "older reading" in dnrc("export", "last", "--csv", "plan.csv").err


def test_a_file_that_has_been_edited_since_is_still_refused(dnrc):
    opened("tables")
    Path("ring.csv").write_text(Path("ring.csv").read_text().replace("1500", "1600"))
    os.utime("ring.csv", (time.time() + 1e8,) * 2)
    assert "has changed" in dnrc("resume").err
