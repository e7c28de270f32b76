"""Limits with a scope, restorations and the N-1 table."""

import csv
from pathlib import Path

import pytest
from helpers import FEEDERS, fault, file, journal_paths, without_ids
from random_outages import random_outage

FEWEST = "minimize = operations"
N_1 = 'use "std/contingency"', 'network = case("ieee33")', "limits.voltage = 0.91 pu .. 1.05 pu"
KINDS = "faulted", "stranded", "shed"


@pytest.mark.parametrize("seed", range(12))
def test_the_most_load_is_served_by_the_fewest_operations(search, seed):
    lines, off_kw, operations = random_outage(seed)
    run = search(*lines, "search = anneal", FEWEST)
    assert (run["unserved_kw"], run["operations"]) == (pytest.approx(off_kw, abs=0.01), operations)
    assert sum(run["restoration"][f"{kind}_kw"] for kind in KINDS) == pytest.approx(off_kw)


@pytest.mark.parametrize("objective", ["loss", "operations", "feeder_peak"])
@pytest.mark.parametrize(
    ("name", "off_kw"),
    [
        ("outage-sheds-though-all-restorable", 0),
        ("outage-sheds-too-much-plain", 1822.8),
        ("outage-sheds-too-much-pv", 1677.3),
    ],
)
def test_every_objective_sheds_as_little_as_brute_force(search, name, off_kw, objective):
    run = search(fault(name), f"minimize = {objective}")
    assert run["unserved_kw"] == pytest.approx(off_kw, abs=0.05)


@pytest.mark.parametrize(("existing", "status"), [("forbid", 1), ("tolerate", 0)])
def test_no_load_is_shed_for_an_overload_that_was_there_before(dnrc, spec, existing, status):
    path = spec(fault("outage-sheds-healthy-load"), f"limits.existing = {existing}")
    outcome = dnrc("run", path, "--json", "--no-mlflow")
    assert (outcome.status, outcome.json["runs"][0]["unserved_kw"]) == (status, pytest.approx(10))


def test_a_standing_overload_is_pointed_out_or_listed_apart_or_exempt(dnrc, spec, search):
    path = spec(fault("standing-overload"))
    assert "existing = tolerate" in dnrc("run", path, "--no-mlflow").err
    free = search(fault("standing-overload"), "limits.loading = 1000%")
    run = search(fault("standing-overload"), "limits.existing = tolerate")
    [breach] = run["existing_breaches"]
    assert (run["open"], run["breaches"]) == (free["open"], [])
    assert run["default_max_loading_percent"] == pytest.approx(138.1, abs=0.1)
    run = search(fault("standing-overload"), f'limits.except = ["{breach["where"]}"]')
    assert (run["open"], run["breaches"], run["existing_breaches"]) == (free["open"], [], [])


def test_low_voltage_buses_have_a_band_of_their_own(dnrc, spec, search):
    assert dnrc("run", spec(fault("lv-hides-mv")), "--no-mlflow").status == 1
    for band in "any", "0.5 pu .. 1.1 pu":
        run = search(fault("lv-hides-mv"), f"limits.lv_voltage = {band}")
        assert run["min_voltage_pu"] < 0.95 <= run["min_mv_voltage_pu"]


def test_an_emergency_rating_lets_more_be_restored(search):
    Path("m.dss").write_text("""new circuit.c basekv=11 bus1=s
    new line.a bus1=s bus2=a r1=0.2 x1=0.3 normamps=80 emergamps=120
    new line.b like=a bus1=s bus2=b
    new line.t like=a bus1=a bus2=b enabled=no
    new load.a bus1=a kv=11 kw=1000 pf=1
    new load.b bus1=b kv=11 kw=1000 pf=1
    set voltagebases=[11]
    calcvoltagebases""")
    lines = file("m.dss"), "switchable = all", 'outage = ["b"]', "search = anneal"
    for rating, shed_kw in ("normal", 1000), ("emergency", 0):
        run = search(*lines, f"limits {{ loading = 100%, rating = {rating} }}")
        assert run["restoration"]["shed_kw"] == shed_kw


def test_one_operation_restores_where_one_is_enough(search):
    run = search(fault("outage-extra-switching"), FEWEST)
    moves = [(move["action"], move["switch"], move["reason"]) for move in run["preparation"]]
    assert moves == [("open", "17", "isolate"), ("close", "36", "restore")]
    assert (run["switching_plan"], run["proven"]) == ([], True)


def test_the_n_1_table_has_each_section_the_worst_first(dnrc, spec):
    outcome = dnrc("run", spec(*N_1), "--no-mlflow")
    assert dnrc("export", "last", "--table", "n1.csv").status == outcome.status == 0
    rows = list(csv.DictReader(Path("n1.csv").read_text(encoding="utf-8-sig").splitlines()))
    off_kw = [sum(float(row[f"{kind}_kw"]) for kind in KINDS) for row in rows]
    assert sorted(int(row["section"]) for row in rows) == list(range(1, 33))
    assert off_kw == sorted(off_kw, reverse=True)
    assert (rows[0]["stranded_kw"], rows[0]["stranded_customers"]) == ("3715.0", "32")
    assert all(row["limit"].startswith("voltage at") for row in rows if float(row["shed_kw"]))
    assert next(row["order"] for row in rows if row["section"] == "17") == "open 17, close 36"


def test_an_interrupted_n_1_study_resumes_to_the_same_results(dnrc, spec):
    path = spec(N_1[0], file(FEEDERS / "town.dss"), "limits.loading = 100%")
    whole = dnrc("run", path, "--json", "--no-mlflow").json["runs"]
    for journal in journal_paths()[::2]:
        journal.write_text("".join(journal.read_text().splitlines(keepends=True)[:-1]))
    resumed = dnrc("resume", "--json", "--no-mlflow").json["runs"]
    for run in *whole, *resumed:
        run.pop("seconds", None)
    assert without_ids(resumed) == without_ids(whole)


def test_an_order_isolates_a_fault_that_only_the_specs_start_has_closed(dnrc, spec):
    start = 'open = ["S2", "S3", "T3", "T4"]'
    path = spec(file(FEEDERS / "town.dss"), start, 'outage = ["T2"]', FEWEST, "search = anneal")
    printed = dnrc("run", path, "--no-mlflow").out
    assert [x.split()[1:3] for x in printed.splitlines() if x.startswith("  0  ")] == [
        ["open", "T2"],
        ["close", "S2"],
    ]
    outcome = dnrc("export", "last", "--csv", "plan.csv", "--model", "changed.dss")
    assert "starts from the file's state" in outcome.err
    assert dnrc("eval", spec(file("changed.dss")), "--json").json["radial"]


def test_no_load_is_shed_for_what_isolation_alone_does_to_a_network_in_breach(dnrc, spec):
    # Losing the large load raises the voltage, and with it the current in `full`.
    Path("m.dss").write_text("""new circuit.c basekv=11 bus1=s
    new line.head bus1=s bus2=a r1=2 x1=2
    new line.large bus1=a bus2=b switch=yes
    new line.full bus1=a bus2=c switch=yes normamps=5
    new line.over bus1=s bus2=d r1=0.1 x1=0.1 normamps=3
    new load.b bus1=b kv=11 kw=4000 pf=1
    new load.c bus1=c kv=11 kw=100 pf=1 model=2
    new load.d bus1=d kv=11 kw=100 pf=1
    set voltagebases=[11]
    calcvoltagebases""")
    lines = file("m.dss"), 'outage = ["large"]', "limits { loading = 100%, existing = tolerate }"
    outcome = dnrc("run", spec(*lines, "search = anneal"), "--json", "--no-mlflow")
    [run] = outcome.json["runs"]
    assert (outcome.status, run["restoration"]["shed_kw"]) == (1, 0)
    assert [[x["where"] for x in run[key]] for key in ("breaches", "existing_breaches")] == [
        ["full"],
        ["over"],
    ]
