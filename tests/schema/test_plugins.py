import contextlib
import sys
import zipfile
from pathlib import Path

import plain
import pytest
from helpers import ROOT, case_tables, compiled, journal_paths, use, without_ids

import dnrlang
from dnrlang.schema import plugin_registry

EXAMPLE = ROOT / "examples/plugin"
SMALL = use("civanlar14"), "budget { initial = 4, batch = 2, circuits = 3, shots = 40 }"
OWN = """
import dnrlang
from qiskit import QuantumCircuit
from qiskit.primitives import StatevectorSampler

@dnrlang.plugin("ansatz")
def tilt(hamiltonian, reference, warm_angle, *, by: float = 1.0):
    circuit = QuantumCircuit(len(reference))
    for qubit, bit in enumerate(reference):
        circuit.ry(2 * warm_angle / by + 3.14 * bit, qubit)
    return circuit

@dnrlang.plugin("search")
def draws(decoder, generator, solve):
    while True:
        solve(decoder(generator.integers(decoder.sizes)))

@dnrlang.plugin("measure", unit="pu")
def sag(network, open_switches, flow):
    return 1 - float(flow.voltages_pu.min())

@dnrlang.plugin("backend", price_usd={"per_shot": 0.5})
def dear(seed):
    return StatevectorSampler(seed=seed)
"""
ARMS = """arms {
  tilt { qite.ansatz = plugin("tilt") }
  draws { search = plugin("draws"), minimize = plugin("sag") }
}"""
PLUGIN = "--plugin", "own.py"


@pytest.fixture
def own():
    Path("own.py").write_text(OWN)


@pytest.fixture
def installed(monkeypatch):
    """The example's wheel, unpacked where Python finds it."""
    from hatchling.builders.wheel import WheelBuilder

    (wheel,) = WheelBuilder(str(EXAMPLE)).build(directory=str(Path.cwd()), versions=["standard"])
    with zipfile.ZipFile(wheel) as archive:
        archive.extractall("site")
    monkeypatch.syspath_prepend(Path("site").resolve())
    plugin_registry._entry_points.cache_clear()
    yield
    plugin_registry._entry_points.cache_clear()
    for name in [name for name in sys.modules if name.startswith("dnr_example")]:
        del sys.modules[name]


def test_the_example_works_as_installed_and_is_short_and_public(dnrc, spec, installed):
    for path in (EXAMPLE / "dnr_example").glob("*.py"):
        assert len(path.read_text().splitlines()) < 60
        assert "from dnrlang" not in path.read_text()
    outcome = dnrc("run", EXAMPLE / "example.dnr", "--seeds", "1", "--json", "--no-mlflow")
    runs = {run["params"]["arm"]: run for run in outcome.json["runs"]}
    assert (outcome.status, runs["genetic"]["solves"], runs["qaoa"]["circuits"]) == (0, 20, 5)
    planned = dnrc("plan", EXAMPLE / "example.dnr", "--json").json["points"]
    assert planned[2]["stages"][0]["plugin"]["name"] == "genetic"
    for each in dnrlang.rounds(runs["qaoa"]["id"]):
        assert each.circuit.count_ops()["rzz"] > 10
    hosting = runs["hosting"]["objective"]
    assert hosting["value"] > hosting["default_value"] > 0
    flipped = dnrc("run", spec(*SMALL, 'backend = plugin("readout", error = 1)'), "--no-mlflow")
    assert flipped.status == 0
    assert all(bits.count("1") > 4 for bits in list(dnrlang.rounds()[0].counts)[:3])


def test_a_search_and_a_measure_find_the_optimum_of_brute_force(dnrc, spec, own):
    lines = 'search = plugin("draws")', 'minimize = plugin("sag")', "budget.labels = 500"
    outcome = dnrc("run", spec(use("civanlar14"), *lines), *PLUGIN, "--no-mlflow", "--json")
    (run,), flows = outcome.json["runs"], plain.landscape(*case_tables("civanlar14"), 23)
    assert (run["solves"], run["stop_reason"]) == (190, "pool_exhausted")
    assert run["objective"]["value"] == pytest.approx(
        1 - max(pu for _, pu in flows.values()), abs=1e-6
    )


def test_a_store_opens_without_its_plugins_and_resuming_names_them(dnrc, spec, own):
    whole = dnrc("run", spec(*SMALL, ARMS), *PLUGIN, "--json", "--no-mlflow").json["runs"]
    dnrc("export", "last", "--bundle", "run.zip")
    plugin_registry._DEFINED.clear()
    for command in ["runs"], ["compare"], ["report"], ["export", "last", "--xlsx", "a.xlsx"]:
        assert dnrc(*command).status == 0
    for path in journal_paths():
        path.write_bytes(b"".join(path.read_bytes().splitlines(keepends=True)[:8]))
    for command in ["resume", "--no-mlflow"], ["reproduce", "run.zip"]:
        outcome = dnrc(*command)
        assert (outcome.status, "the plug-in `tilt` is missing" in outcome.err) == (2, True)
    Path("edited.py").write_text(OWN.replace("3.14", "3.1"))
    assert "`tilt` has version" in dnrc("resume", "--plugin", "edited.py").err
    assert dnrc("resume", *PLUGIN, "--json", "--no-mlflow").json["runs"] == whole
    assert dnrc("reproduce", "run.zip").status == 0


def test_its_name_version_and_settings_make_the_fingerprint_and_are_checked(dnrc, spec, own):
    def fingerprint(*lines):
        plan = dnrc("plan", spec(*SMALL, *lines), *PLUGIN, "--json").json
        return plan["trials"][0]["fingerprint"]

    bare, changed = (fingerprint(f'qite.ansatz = plugin("tilt"{x})') for x in ("", ", by = 2"))
    assert bare == fingerprint('qite.ansatz = plugin("tilt", by = 1)') != changed
    assert changed == fingerprint('qite.ansatz = plugin("tilt")', "sweep.qite.ansatz.by = [2, 3]")
    Path("own.py").write_text(OWN.replace("3.14", "3.1"))
    assert bare != fingerprint('qite.ansatz = plugin("tilt")')
    for call, code in ('"tilt", bye = 1', 207), ('"tilt", by = true', 203), ('"sag"', 213):
        outcome = dnrc("lint", spec(*SMALL, f"qite.ansatz = plugin({call})"), *PLUGIN)
        assert f"error[DNR{code}]" in outcome.err


def test_an_exception_fails_its_trial_alone_and_names_the_plugin(dnrc, spec, own):
    arms = 'arms { bad { qite.ansatz = plugin("tilt", by = 0) }, good {} }'
    outcome = dnrc("run", spec(*SMALL, arms), *PLUGIN, "--json", "--no-mlflow")
    bad, good = outcome.json["runs"]
    assert (outcome.status, bad["status"], good["status"]) == (2, "failed", "finished")
    assert bad["error"].startswith("the plug-in `tilt` failed: ZeroDivisionError")
    assert bad["error"].endswith("(own.py, line 10)")


def test_a_backend_declares_its_price_and_is_held_to_it(dnrc, spec, own):
    with pytest.raises(dnrlang.DnrError, match="price_usd"):
        dnrlang.plugin("backend", name="free")(lambda seed: None)
    path = spec(*SMALL, 'backend = plugin("dear")')
    assert "DNR404" in dnrc("lint", path, *PLUGIN).err
    assert "DNR403" in dnrc("lint", path, "--set", "backend.max_cost = 59 USD").err
    options = "--set", "backend.max_cost = 60 USD", "--json", "--no-mlflow"
    assert "--yes" in dnrc("run", path, *options).err
    (run,) = dnrc("run", path, *options, "--yes").json["runs"]
    assert run["cost_usd"] == 0.5 * run["shots"] == 60


@pytest.mark.slow
def test_workers_get_the_plugins_of_a_file_and_of_python(dnrc, own):
    @dnrlang.plugin("search")
    def stubborn(decoder, generator, solve):
        for _ in range(10**6):
            with contextlib.suppress(Exception):
                solve(decoder(generator.integers(decoder.sizes)))

    plugin_registry.load_file(Path("own.py"))
    failing = 'arms.bad.qite.ansatz = plugin("tilt", by = 0)'
    plan = compiled(*SMALL, ARMS, 'arms.third.search = plugin("stubborn")', failing)
    serial, parallel = (dnrlang.run(plan, jobs=n, mlflow=False).to_json()["runs"] for n in (1, 2))
    assert without_ids(serial) == without_ids(parallel)
    assert [run["solves"] for run in serial[:3]] == [10, 10, 10]
    assert parallel[3]["error"].endswith("(own.py, line 10)")
