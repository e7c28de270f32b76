"""Resuming where the search, or the reading of a network, is no longer what it was."""

import json
import os
import shutil
from pathlib import Path

import pytest
from helpers import ROOT, journal_paths, records
from ionq_stand_in import serving

from dnrlang.network.radial import all_radial
from dnrlang.searches import random
from dnrlang.searches.qite import register

STORES = ROOT / "tests/stores"


def copied(store):
    shutil.copytree(STORES / store, ".dnrc")
    for batch in Path(".dnrc/batches").iterdir():
        folder = json.loads(batch.read_text())["plan"]["spec_path"].rpartition("/")[0]
        batch.write_text(batch.read_text().replace(folder, Path.cwd().as_posix()))
    return journal_paths()[0]


def interrupted(store):
    """Copy a finished store and its network, and keep the journal up to its second power flow."""
    path = copied(store)
    for file in filter(Path.is_file, Path(".dnrc").iterdir()):
        shutil.copy(file, ".")
    path.write_bytes(b"".join(path.read_bytes().splitlines(keepends=True)[:3]))
    return int(next(Path(".dnrc/batches").iterdir()).name.partition("-")[0])


def resumed(dnrc):
    outcome = dnrc("resume", "--json", "--no-mlflow", "--yes")
    assert outcome.status == 0, outcome.err
    return outcome.json["runs"][0]


def test_a_changed_search_goes_on_from_all_the_labels(dnrc, monkeypatch):
    path = copied("interrupted/random")
    kept = records(path, "solve")

    def other_search(_, session):
        problem = session.problem
        for configuration in all_radial(problem.graph, problem.start, problem.movable):
            if not session.out_of_labels:
                session.solutions.get(configuration)
        return random.Outcome(random.StopReason.LABEL_CAP)

    monkeypatch.setattr(random.Random, "run", other_search)
    run, solves = resumed(dnrc), records(path, "solve")
    assert "no longer follows its journal" in run["warnings"][0]
    assert solves[: len(kept)] == kept
    assert len({tuple(solve["open"]) for solve in solves}) == len(solves) == run["solves"]
    assert run["loss_kw"] == min(solve["loss_kw"] for solve in solves if solve["loss_kw"])


def test_a_changed_search_buys_no_circuit_and_takes_no_other_circuits_shots(dnrc, monkeypatch):
    path = copied("interrupted/ionq-pending")
    kept, acquire = records(path, "circuit"), register.acquire

    def renumbered(session, parts, base, old):
        session.sampler.begin_window(old)
        return acquire(session, parts, base, old)

    monkeypatch.setattr(register, "acquire", renumbered)
    with serving(monkeypatch) as server:
        run = resumed(dnrc)
    assert (server.jobs, records(path, "circuit"), run["circuits"]) == ({}, kept, len(kept))
    assert (run["stop_reason"], run["solves"] >= len(records(path, "solve"))) == (
        "no_more_circuits",
        True,
    )


def test_a_run_that_knew_of_no_lock_ends_without_opening_the_switch(dnrc):
    path = copied("locked-switch")
    shutil.copy(".dnrc/m.dss", ".")
    assert ["sa"] in [solve["open"] for solve in records(path, "solve")]
    run = resumed(dnrc)
    assert (run["open"], run["loss_kw"]) == (["tie"], pytest.approx(58.70, abs=0.01))


def test_a_run_that_is_left_with_no_tie_ends_at_its_start(dnrc):
    interrupted("reversed-tie")
    run = resumed(dnrc)
    assert (run["operations"], run["loss_kw"]) == (0, pytest.approx(58.70, abs=0.01))


def test_an_older_result_that_operates_what_must_stay_is_kept_with_a_warning(dnrc):
    copied("reversed-tie")
    shutil.copy(".dnrc/m.dss", ".")
    for command in ("resume", "--no-mlflow"), ("export", "last", "--csv", "plan.csv"):
        assert "operates tie, which must stay as given" in dnrc(*command).err
    assert resumed(dnrc)["loss_kw"] == pytest.approx(18.65, abs=0.01)


@pytest.mark.parametrize(
    ("load", "later_s", "goes_on"),
    [("500,300", 9, True), ("600,300", -9, True), ("600,300", 9, False), ("500,0", 9, False)],
)
def test_tables_that_now_read_otherwise_resume_unless_they_were_edited(
    dnrc, load, later_s, goes_on
):
    began_s = interrupted("more-columns") / 1e9
    Path("buses.csv").write_text(Path("buses.csv").read_text().replace("500,300", load))
    for name in ("buses.csv", "branches.csv", "meta.json"):
        os.utime(name, (began_s + later_s,) * 2)
    Path("result.json").write_text("{}")
    os.utime("result.json", (began_s + 9,) * 2)
    outcome = dnrc("resume", "--no-mlflow")
    assert ("-> 127.81 kW" in outcome.out, outcome.status) == (goes_on, 0 if goes_on else 2)
    assert ("older reading" if goes_on else "has changed") in outcome.err


def test_an_older_run_on_a_model_that_has_changed_is_refused(dnrc):
    copied("locked-switch")
    Path("m.dss").write_text(Path(".dnrc/m.dss").read_text().replace("kw=900", "kw=950"))
    assert "has changed" in dnrc("resume").err


def test_an_older_result_is_reused_only_if_it_would_be_told_the_same(dnrc, spec):
    copied("two-starts")
    plain, other = (run["id"] for run in dnrc("runs", "--json").json)
    dnrc("export", other, "--csv", "plan.csv")
    assert Path("plan.csv").read_text().splitlines()[1].startswith("0,14,")
    lines = 'network = case("civanlar14")', "search = descent"
    path = spec(*lines, "sweep.open = [as_given, [8, 15, 16]]")
    first, second = dnrc("run", path, "--skip-done", "--json", "--no-mlflow").json["runs"]
    assert (first["id"], first["load_kw"]) == (plain, 28700)
    assert first["switching_plan"][0]["loop_current_a"] > 0
    assert (second["id"] != other, len(second["preparation"])) == (True, 2)
