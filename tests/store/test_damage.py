"""A damaged store names what is wrong, loses nothing else, and never gives an edited answer."""

import json
import random
import shutil
from pathlib import Path

import pytest
from helpers import ROOT, journal_paths, records, use, without_ids
from ionq_stand_in import serving

SHORT = use("civanlar14"), "budget { initial = 10, batch = 5, circuits = 4, shots = 100 }"
OPTIONS = "--json", "--no-mlflow", "--yes"
STORES = ROOT / "tests/stores"


def lines_of(path):
    return path.read_bytes().splitlines(keepends=True)


def places(lines, kind):
    return [k for k, line in enumerate(lines) if line.startswith(b'{"type":"%s"' % kind.encode())]


def edited(line, **fields):
    return json.dumps(json.loads(line) | fields, separators=(",", ":")).encode() + b"\n"


def spoil(lines, how, kind, which=1):
    found = places(lines, kind)
    k = found[min(which, len(found) - 1)]
    if how == "swap":
        return [*lines[:k], lines[k + 1], lines[k], *lines[k + 2 :]]
    replacement = {
        "edit": edited(lines[k], loss_kw=1.0),
        "garble": lines[k][:30] + b"\xff\x00" + lines[k][35:],
        "remove": b"",
        "repeat": lines[k] * 2,
        "nest": b"[" * 100_000 + b"\n",
        "hollow": b'{"type":"%s"}\n' % kind.encode(),
    }[how]
    return [*lines[:k], replacement, *lines[k + 1 :]]


@pytest.mark.parametrize("how", ["edit", "garble", "remove", "repeat", "swap", "nest", "hollow"])
def test_damage_is_named_and_costs_only_the_damaged_record(dnrc, spec, solved, how):
    whole = dnrc("run", spec(*SHORT, "seeds = 1..2"), *OPTIONS).json["runs"]
    path = Path(".dnrc/runs", whole[0]["id"], "journal.jsonl")
    lines, circuits = lines_of(path)[:-1], records(path, "circuit")
    for kind in ("header", "solve", "circuit", "pool"):
        path.write_bytes(damaged := b"".join(spoil(lines, how, kind)))
        listed = dnrc("runs", "--json")
        assert [run["status"] for run in listed.json] == ["failed", "finished"]
        assert f"{path} is damaged" in listed.err
        solved.clear()
        resumed = dnrc("resume", "last", *OPTIONS)
        assert (resumed.status, resumed.json["runs"]) == (0, whole)
        assert f"{path} is damaged" in resumed.err
        assert len(solved) == (kind == "solve" and how not in ("repeat", "swap"))
        assert [c["codes"] for c in records(path, "circuit")] == [c["codes"] for c in circuits]
        assert damaged in [kept.read_bytes() for kept in path.parent.glob("damaged-*")]
        assert dnrc("runs").err == ""


def test_no_changed_byte_changes_the_answer(dnrc, spec):
    whole = dnrc("run", spec(*SHORT), *OPTIONS).json["runs"]
    (path,) = journal_paths()
    data, generator = path.read_bytes(), random.Random(1)
    for place in generator.sample(range(40, len(data)), 25):
        path.write_bytes(data[:place] + bytes([data[place] ^ 1]) + data[place + 1 :])
        (run,) = dnrc("resume", "last", *OPTIONS).json["runs"]
        assert run | {"warnings": []} == whole[0]


def test_the_other_trials_are_reported_and_a_sound_result_stands(dnrc, spec):
    ids = [run["id"] for run in dnrc("run", spec(*SHORT, "seeds = 1..4"), *OPTIONS).json["runs"]]
    paths = [Path(".dnrc/runs", run_id, "journal.jsonl") for run_id in ids]
    paths[0].write_bytes(b"".join(spoil(lines_of(paths[0]), "edit", "result")))
    paths[1].write_bytes(b"".join(spoil(lines_of(paths[1]), "garble", "solve")))
    later = paths[2].read_bytes().replace(b'"format":3', b'"format":7')
    paths[2].write_bytes(later)
    listed = dnrc("runs", "--json").json
    assert [run["status"] for run in listed] == ["failed", "finished", "failed", "finished"]
    for command in (("report", "last", "--no-rank"), ("export", "last", "--csv", "plan.csv")):
        outcome = dnrc(*command)
        assert outcome.status == 0
        assert [run_id in outcome.err for run_id in ids[:3]] == [True] * 3
    resumed = dnrc("resume", "last", *OPTIONS)
    assert [run["status"] == "finished" for run in resumed.json["runs"]] == [1, 1, 0, 1]
    assert (resumed.status, paths[2].read_bytes()) == (2, later)
    assert resumed.json["runs"][0]["loss_kw"] > 466


def test_skip_done_reuses_no_edited_result(dnrc, spec):
    whole = dnrc("run", spec(*SHORT), *OPTIONS).json["runs"]
    (path,) = journal_paths()
    path.write_bytes(b"".join(spoil(lines_of(path), "edit", "result")))
    again = dnrc("run", "study.dnr", *OPTIONS, "--skip-done").json["runs"]
    assert without_ids(again) == without_ids(whole)


def test_a_store_as_an_editor_or_git_saves_it_is_sound(dnrc, spec):
    whole = dnrc("run", spec(*SHORT), *OPTIONS).json["runs"]
    (path,), (batch,) = journal_paths(), Path(".dnrc/batches").glob("*.json")
    batch.write_text(json.dumps(json.loads(batch.read_text()), indent=2), encoding="utf-8-sig")
    spaced = [json.dumps(json.loads(line)) for line in lines_of(path)[:20]]
    path.write_bytes("\r\n".join([*spaced, "", ""]).encode("utf-8-sig"))
    resumed = dnrc("resume", "last", *OPTIONS)
    assert (resumed.json["runs"], resumed.err, dnrc("runs").err) == (whole, "", "")


@pytest.mark.parametrize("change", [lambda text: text[:99], lambda text: text.replace("100", "99")])
def test_a_damaged_batch_is_pieced_together_from_its_journals(dnrc, spec, change):
    dnrc("run", spec(*SHORT, name="other.dnr"), *OPTIONS)
    whole = dnrc("run", spec(*SHORT, "seeds = 1..2", "sweep { qite.step = [0, 4] }"), *OPTIONS).json
    (batch,) = Path(".dnrc/batches").glob(f"*{whole['id']}.json")
    batch.write_text(change(batch.read_text()))
    path = Path(".dnrc/runs", whole["runs"][1]["id"], "journal.jsonl")
    path.write_bytes(path.read_bytes()[:-3000])
    listed = dnrc("runs", "--json")
    assert (len(listed.json), f"{batch} is damaged" in listed.err) == (5, True)
    assert dnrc("resume", "last", *OPTIONS).json["runs"] == whole["runs"]
    shutil.rmtree(".dnrc/runs")
    assert "is damaged" in dnrc("resume", "last").err  # and not the command before it


@pytest.mark.parametrize("which", [0, 3, 10, -1])
@pytest.mark.parametrize("how", ["edit", "garble", "remove", "hollow"])
def test_a_journal_without_seals_is_checked_by_solving_again(dnrc, how, which):
    shutil.copytree(STORES / "interrupted/random", ".dnrc")
    (path,) = journal_paths()
    kept = {tuple(solve["open"]): solve["loss_kw"] for solve in records(path, "solve")}
    path.write_bytes(b"".join(spoil(lines_of(path), how, "solve", which)))
    resumed = dnrc("resume", "last", *OPTIONS)
    assert (str(path) in resumed.err) == ((how, which) != ("remove", -1))
    assert resumed.json["runs"][0]["loss_kw"] > 466
    now = {tuple(solve["open"]): solve["loss_kw"] for solve in records(path, "solve")}
    same = [opened for opened in kept if now.get(opened) == pytest.approx(kept[opened])]
    assert len(same) >= len(kept) - 1


@pytest.mark.parametrize("everywhere", [False, True])
def test_an_edited_answer_without_seals_is_caught(dnrc, everywhere):
    shutil.copytree(STORES / "format-1", ".dnrc")
    (path,) = (path for path in journal_paths() if records(path, "result"))
    loss = repr(records(path, "result")[0]["loss_kw"]).encode()
    *earlier, last = lines_of(path)
    earlier = b"".join(earlier).replace(loss, b"400.0" if everywhere else loss)
    path.write_bytes(earlier + last.replace(loss, b"400.0"))
    assert everywhere or "400.0" not in dnrc("runs").out
    assert str(path) in dnrc("export", path.parent.name, "--csv", "plan.csv").err
    (run,) = dnrc("resume", path.parent.name, *OPTIONS).json["runs"]
    assert round(run["loss_kw"], 2) == 466.13


def test_an_older_measure_of_the_loading_is_no_damage_where_no_limit_rests_on_it(dnrc):
    shutil.copytree(STORES / "format-1", ".dnrc")
    (path,) = (path for path in journal_paths() if records(path, "result"))
    header, start, *rest = lines_of(path)
    path.write_bytes(kept := b"".join([header, edited(start, max_loading_percent=7.0), *rest]))
    assert dnrc("resume", path.parent.name, *OPTIONS).err == ""
    assert path.read_bytes() == kept


@pytest.mark.parametrize(
    "lost",
    [
        lambda lines: places(lines, "job")[-1:],
        lambda lines: places(lines, "job")[2:4],
        lambda lines: places(lines, "job"),
        lambda lines: places(lines, "job") + places(lines, "circuit")[1:2],
        lambda lines: range(len(lines)),
    ],
)
@pytest.mark.parametrize("stand_in_line", [b"", b"?\n"])
def test_lost_job_records_buy_nothing_again_and_still_count(
    dnrc, spec, monkeypatch, lost, stand_in_line
):
    with serving(monkeypatch) as server:
        server.endings = ["completed", "failed", "completed", "warming"]
        dnrc("run", spec(*SHORT, 'backend = ionq("forte-1", max_cost = 104 USD)'), *OPTIONS)
        assert dnrc("resume", "last", *OPTIONS).status == 3
        server.live_jobs()[-1]["status"] = "completed"
        (path,) = journal_paths()
        gone = lost(lines := lines_of(path))
        path.write_bytes(b"".join(stand_in_line if k in gone else x for k, x in enumerate(lines)))
        (run,) = dnrc("resume", "last", *OPTIONS).json["runs"]
    assert (run["status"], run["cost_usd"]) == ("finished", 103.16)
    assert (len(server.live_jobs()), len(server.jobs)) == (4, 5)


@pytest.mark.parametrize(
    "fields", [{"state": "void"}, {"state": "refused"}, {"name": "other"}, {"circuit": 3}]
)
def test_an_edited_job_without_a_seal_is_not_bought_again(dnrc, monkeypatch, fields):
    shutil.copytree(STORES / "interrupted/ionq-pending", ".dnrc")
    (path,) = journal_paths()
    *earlier, last = lines_of(path)
    path.write_bytes(b"".join([*earlier, edited(last, **fields)]))
    with serving(monkeypatch) as server:
        bought = json.loads(Path(".dnrc/jobs.json").read_text())
        server.jobs = {job["id"]: job | {"status": "completed"} for job in bought}
        (run,) = dnrc("resume", "last", *OPTIONS).json["runs"]
    assert run["status"] == "finished"
    assert len(server.jobs) == run["circuits"]
