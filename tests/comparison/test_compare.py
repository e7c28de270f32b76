import csv
import math
from pathlib import Path

import numpy as np
import pytest
from helpers import compiled, records, use
from scipy import stats

import dnrlang

OPTIMUM_KW = 466.1267  # of civanlar14, by brute force


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    folder = tmp_path_factory.mktemp("ablation")
    lines = use("civanlar14"), 'use "std/controls"', "seeds = 1..12", "budget.circuits = 11"
    (folder / "a.dnr").write_text("\n".join([*lines, "arms.annealing.search = descent"]))
    dnrlang.run(dnrlang.compile(dnrlang.load(folder / "a.dnr")), store=folder, mlflow=False)
    return folder


def labels_until(store, run, is_good):
    """Count in the journal, which `compare` does not read."""
    solves = records(Path(store, "runs", run["id"], "journal.jsonl"), "solve")
    usable = [solve for solve in solves if solve["loss_kw"] is not None]
    return next((n for n, solve in enumerate(usable, 1) if is_good(solve)), math.inf)


def null(value):
    return None if math.isinf(value) else value


@pytest.mark.parametrize(
    ("goal", "goal_kw"), [((), OPTIMUM_KW + 0.005), (("--goal", "0.48 MW"), 480)]
)
def test_medians_intervals_and_tests_equal_those_worked_out_from_the_journals(
    dnrc, store, goal, goal_kw
):
    labels = {}
    for run in dnrc("runs", "--json", "--store", store).json:
        count = labels_until(store, run, lambda solve: solve["loss_kw"] <= goal_kw)
        labels.setdefault(run["params"]["arm"], []).append(count)
    found = dnrc("compare", "--store", store, "--json", "--against", "warm_start", *goal).json
    assert (found["goal"], found["against"]) == (pytest.approx(goal_kw, abs=1e-3), "warm_start")
    control = labels["warm_start"]
    p = {
        arm: stats.mannwhitneyu(x, control).pvalue for arm, x in labels.items() if x is not control
    }
    ordered = sorted(p.values())
    holm = np.minimum(1, np.maximum.accumulate(np.multiply(ordered, [4, 3, 2, 1])))
    assert math.inf in labels["random"]
    for row in found["rows"]:
        own = sorted(labels[row["arm"]])
        assert (row["trials"], row["reached"]) == (12, np.isfinite(own).sum())
        assert row["median"] == null(np.median(own))
        assert row["interval"] == [null(own[2]), null(own[9])]  # from a table of the sign test
        assert row["p_value"] == pytest.approx(p.get(row["arm"]))
        if row["arm"] in p:
            assert row["p_adjusted"] == pytest.approx(holm[ordered.index(p[row["arm"]])])


def test_the_summary_and_the_files_hold_the_same_table(dnrc, store):
    files = "--csv", "t.csv", "--latex", "t.tex", "--figure", "t.svg"
    shown = dnrc("compare", "--store", store, *files)
    assert shown.out in dnrc("resume", "--store", store, "--no-mlflow").out
    rows = {row["arm"]: row for row in csv.DictReader(Path("t.csv").read_text().splitlines())}
    assert (rows["random"]["median"], rows["annealing"]["median"]) == ("inf", "2.0")
    assert "warm\\_start & " in Path("t.tex").read_text()
    assert all(f">{text}<" in Path("t.svg").read_text() for text in (*rows, "never"))
    for bad in (
        ("--against", "warm"),
        ("--metric", "open"),
        ("--goal", "4 h"),
        ("--figure", "a.bmp"),
    ):
        assert dnrc("compare", "--store", store, *bad).status == 2


def test_a_row_meets_the_control_at_its_own_point_and_few_seeds_are_warned_of(dnrc, spec):
    arms = "arms { a { search = random }, b { search = descent } }"
    path = spec(use("civanlar14"), "sweep { budget.labels = [1, 9] }", arms, "seeds = 1..3")
    assert "too few" in dnrc("run", path, "--no-mlflow").out
    assert "warning: 3 seeds are too few" in dnrc("compare").err
    rows = dnrc("compare", "--json", "--metric", "solves").json["rows"]
    apart = stats.mannwhitneyu(rows[1]["values"], rows[3]["values"]).pvalue
    assert [row["p_value"] for row in rows] == [None, None, 1, apart]
    rows = dnrc("compare", "--json", "--against", "budget.labels = 9").json["rows"]
    assert [row["is_control"] for row in rows] == [False, True, False, True]


def test_the_goal_follows_the_objective_and_no_breach_reaches_it(dnrc, spec):
    lines = 'network = case("civanlar14")', "search = random", "budget.labels = 60", "seeds = 1..4"
    for line, goal, is_good in (
        ("maximize = min_voltage", "0.97 pu", lambda x: x["min_voltage_pu"] >= 0.97),
        ("limits.voltage = 0.97 pu .. 1 pu", "900 kW", lambda x: x["min_voltage_pu"] >= 0.97),
    ):
        runs = dnrc("run", spec(*lines, line), "--json", "--no-mlflow").json["runs"]
        (row,) = dnrc("compare", "--json", "--goal", goal).json["rows"]
        assert row["values"] == [null(labels_until(".dnrc", run, is_good)) for run in runs]
        assert 1 not in row["values"]


def test_runs_with_own_samplers_are_never_pooled_or_called_the_same(dnrc):
    plan = compiled(use("civanlar14"), "budget.circuits = 2")
    samplers = None, None, lambda c, shots, _: {1: shots}, lambda c, shots, _: {2: shots}
    ids = [dnrlang.run(plan, sampler=each, mlflow=False).id for each in samplers]
    rows = dnrc("compare", *ids, "--json", "--against", ids[2]).json["rows"]
    assert [(row["trials"], row["is_control"]) for row in rows] == [
        (1, False),
        (1, True),
        (1, False),
    ]
    assert len({row["label"] for row in rows}) == 3
    assert list(dnrc("diff", *ids[2:], "--json").json["settings"]) == ["backend"]
