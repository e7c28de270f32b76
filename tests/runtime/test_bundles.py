import json
import os
import shutil
from pathlib import Path
from zipfile import ZIP_DEFLATED, ZipFile

import pytest
from helpers import FEEDERS, file, use


def bundled(dnrc, spec, *lines):
    """Leave nothing here but the bundle."""
    assert dnrc("run", spec(*lines), "--no-mlflow", "--yes").status == 0
    assert dnrc("export", "last", "--bundle", "run.zip").status == 0
    shutil.rmtree(".dnrc")
    Path("study.dnr").unlink()


def edited(folder, old, new):
    with ZipFile("run.zip") as source, ZipFile("edited.zip", "w") as target:
        for name in source.namelist():
            text = source.read(name).decode()
            assert old in text or not name.startswith(folder)
            target.writestr(name, text.replace(old, new) if name.startswith(folder) else text)
    return "edited.zip"


def test_a_qpu_run_is_reproduced_from_its_shots_and_a_change_is_located(dnrc, spec, server):
    qpu = 'backend = ionq("forte-1", max_cost = 900 USD)'
    arms = "arms { paid {}, free { qite.ansatz = ideal, backend = local() } }"
    bundled(dnrc, spec, use("civanlar14"), "budget.circuits = 3", qpu, arms)
    jobs = len(server.live_jobs())
    assert "Reproduced: 2 trials, from the recorded shots" in dnrc("reproduce", "run.zip").out
    assert (len(server.live_jobs()), list(Path().iterdir())) == (jobs, [Path("run.zip")])
    with ZipFile("run.zip") as archive:
        assert not any(
            os.environ["IONQ_API_KEY"].encode() in archive.read(x) for x in archive.namelist()
        )

    Path(edited("runs", '"blas":"', '"blas":"other ')).replace("run.zip")
    outcome = dnrc("reproduce", edited("runs", '"loss_kw":511.', '"loss_kw":512.'))
    assert outcome.status == 1
    assert "in power flow 1, `loss_kw` was 512." in outcome.out
    assert "other " in outcome.out.partition("The two machines differ")[2]


def test_a_bundle_holds_its_model_and_its_profile_and_runs_no_command(dnrc, spec):
    shutil.copytree(FEEDERS, "feeders")
    loads = "loads = [level(50%, 1 h), level(100%, 1 h)]"
    bundled(dnrc, spec, file("feeders/town.dss"), "search = descent", loads)
    shutil.rmtree("feeders")
    assert dnrc("reproduce", "run.zip").status == 0
    for command in "export voltages written.csv", "set debugtrace=yes", "solve\nshow losses":
        changed = edited("networks", '"handover":[', f'"handover":[{json.dumps(command)},')
        outcome = dnrc("reproduce", changed)
        assert (outcome.status, "no sound bundle" in outcome.err) == (2, True)
    assert {path.suffix for path in Path().iterdir()} == {".zip"}


@pytest.mark.parametrize(
    ("name", "size", "cause"),
    [
        ("../outside.json", 2, "has no place"),
        ("plugin.py", 2, "has no place"),
        ("bundle.json", 2**25, "too large"),
        ("bundle.json", 2, "no sound bundle"),
        ("bundle.json", 10**5, "no sound bundle"),
    ],
)
def test_a_zip_that_is_no_bundle_is_refused_unopened(dnrc, name, size, cause):
    with ZipFile("bad.zip", "w", ZIP_DEFLATED) as archive:
        archive.writestr(name, "[" * size)
    outcome = dnrc("reproduce", "bad.zip")
    assert (outcome.status, cause in outcome.err) == (2, True)
