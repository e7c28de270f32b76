"""Runs that release e9cd5d1 began must finish under this one."""

import json
import shutil
from collections import Counter
from pathlib import Path

import pytest
from helpers import FEEDERS, ROOT, journal_paths, records
from ionq_stand_in import serving

STORES = ROOT / "tests/stores/interrupted"
ON_IONQ = ("ionq-pending", "ionq-in-doubt")
LOCAL = sorted({path.name for path in STORES.iterdir()} - set(ON_IONQ))


@pytest.fixture
def resumed(dnrc):
    """Resumes a copy of a store, and checks that no power flow is lost or solved again."""

    def resume(name):
        shutil.copytree(STORES / name, ".dnrc")
        (batch,), (path,) = Path(".dnrc/batches").iterdir(), journal_paths()
        batch.write_text(batch.read_text().replace(f"/tmp/study/{name}", Path.cwd().as_posix()))
        assert [run["status"] for run in dnrc("runs", "--json").json] == ["unfinished"]
        before, kept = path.read_bytes(), records(path, "solve")
        outcome = dnrc("resume", "last", "--json", "--no-mlflow", "--yes")
        assert outcome.status == 0, outcome.err
        (run,) = outcome.json["runs"]
        ending = json.loads((STORES / name / "ending.json").read_text())
        assert (run["status"], run["fingerprint"]) == ("finished", ending["fingerprint"])
        assert path.read_bytes().startswith(before)
        solves = records(path, "solve")
        assert len({tuple(record["open"]) for record in solves}) == len(solves)
        assert run["solves"] >= len(kept) > 0
        assert run["loss_kw"] <= min(r["loss_kw"] for r in kept if r["improved"]) + 1e-4
        return run, ending

    return resume


@pytest.mark.parametrize("name", LOCAL)
def test_each_search_finishes_and_keeps_its_power_flows(resumed, name):
    run, ending = resumed(name)
    if run["proven"]:
        assert run["loss_kw"] == pytest.approx(ending["loss_kw"], abs=1e-3)


@pytest.mark.parametrize("name", ["opendss", "pandapower"])
def test_a_model_that_is_still_there_counts_as_unchanged(resumed, name):
    shutil.copytree(FEEDERS, ".", dirs_exist_ok=True)
    shutil.copy(STORES / "pandapower/net.json", ".")
    run, ending = resumed(name)
    assert run["loss_kw"] == pytest.approx(ending["loss_kw"], abs=1e-3)


@pytest.mark.parametrize("name", ON_IONQ)
def test_no_circuit_is_bought_again(resumed, monkeypatch, name):
    bought = json.loads((STORES / name / "jobs.json").read_text())
    assert [job["status"] for job in bought] == ["completed", "completed", "ready"]
    with serving(monkeypatch) as server:
        server.jobs = {job["id"]: job | {"status": "completed"} for job in bought}
        run, _ = resumed(name)
    names = [job["body"]["name"] for job in server.jobs.values()]
    assert len(set(names)) == len(names) <= 4
    assert run["cost_usd"] == pytest.approx(len(names) * 25.7899, abs=0.01)
    circuits = records(journal_paths()[0], "circuit")
    assert [dict(zip(c["codes"], c["counts"])) for c in circuits[:3]] == [
        Counter(job["measured"]) for job in bought
    ]
