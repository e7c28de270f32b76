import numpy as np
import pytest
from helpers import compiled, use

import dnrlang

CASE = 'network = case("civanlar14")'
CONTROLS = 'use "std/controls"'
QPU = 'backend = ionq("forte-1", max_cost = 1e6 USD)'


def points(*lines, overrides=()):
    compiled(CASE, *lines)
    return dnrlang.compile(dnrlang.load("planned.dnr", overrides)).points


def codes(dnrc, spec, *lines):
    return [found["code"][3:] for found in dnrc("lint", spec(*lines), "--json").json]


def test_an_arm_is_a_layer_over_the_spec_and_its_name_is_in_no_fingerprint():
    arms = 'arms { a {}, b { use "std/hardware", qite.gates = 3 }, c { qite.step = 0 } }'
    planned = points("sweep { qite.step = [1, 2] }", arms)
    assert [point.params for point in planned] == [
        *({"arm": "a", "qite.step": step} for step in (1, 2)),
        *({"arm": name} for name in "bc"),
    ]
    alone = "qite.step = 1", "qite.step = 2", 'use "std/hardware", qite.gates = 3', "qite.step = 0"
    assert [x.fingerprint(1) for x in planned] == [points(x)[0].fingerprint(1) for x in alone]


def test_later_layers_add_change_and_drop_arms_and_set_lies_below_them():
    overrides = "qite.step = 7", "arms.ideal.qite.step = 9", "arms.annealing = none"
    planned = points(CONTROLS, "arms { random = none, own {} }", overrides=overrides)
    steps = {point.params["arm"]: point.settings.qite.step for point in planned}
    assert steps == {"circuit": 7, "warm_start": 0, "ideal": 9, "own": 7}
    assert [point.params for point in points(CONTROLS, "arms = none")] == [{}]


@pytest.mark.parametrize(
    ("text", "code"),
    [
        ("arms { a { seeds = 1..2 } }", "212"),
        ("arms { a { arms { b {} } } }", "212"),
        (f"arms {{ a {{ {CONTROLS} }} }}", "212"),
        ("arms { a {}, a {} }", "202"),
        ("arms { a = 3 }", "203"),
        (f"{CONTROLS}, arms.randon = none", "206"),
        ("arms { a { qite.stp = 1 } }", "201"),
        ("arms { a {} }, compare.against = b", "206"),
        ("compare.metric = labels", "206"),
        ("compare.goal = 3 pu", "204"),
        ("sweep { qite.ridge = logspace(0, 1, 3) }", "207"),
        ("sweep { qite.ridge = linspace(0, 1, 1e9) }", "205"),
        ("sweep { budget.batch = linspace(1, 2, 3) }", "203"),
        ("sweep { qite.prune = linspace(1 deg, 1 rad, 3) }", "204"),
        ("sweep { search = linspace(1, 2, 3) }", "203"),
        ("arms { a { expect { qubits == 3 } }, b {} , c { qite.step = 1 } }", "454"),
    ],
)
def test_lint_finds_the_faults_of_an_experiment(dnrc, spec, text, code):
    assert set(codes(dnrc, spec, CASE, text)) - {"484"} == {code}


def test_a_series_has_both_ends_and_its_unit():
    sweep = "sweep { qite.ridge = logspace(0.001, 1, 4), qite.prune = linspace(0, 2 deg, 3) }"
    qites = [point.settings.qite for point in points(sweep)]
    assert [qite.ridge for qite in qites[::3]] == [0.001, 0.01, 0.1, 1]
    assert [qite.prune_rad for qite in qites[:3]] == pytest.approx(np.radians([0, 1, 2]))


def test_only_the_circuit_of_the_controls_is_paid_for(dnrc, spec):
    alone = dnrc("plan", spec(use("civanlar14"), QPU), "--json").json["cost_usd"]
    path = spec(use("civanlar14"), QPU, CONTROLS, "expect { qubits == 11 }")
    plan = dnrc("plan", path, "--json").json
    assert plan["diagnostics"] == []
    assert [arm["cost_usd"] for arm in plan["arms"]] == [alone, 0, 0, 0, 0]


@pytest.mark.parametrize(
    ("text", "code"),
    [
        ("search = [anneal, prove, qite]", "456"),
        ("sweep { qite.ansatz = [paper, lean], qite.gates = [0, 8] }", "455"),
        ("arms { a { qite.step = 0 }, b { qite { step = 0, ridge = 3 } } }", "455"),
        ("schedule = linear(0.42 deg, 0.25 deg)", "457"),
        ("qite { ansatz = lean, reach = 0.2 deg }", "457"),
        ("qite.prune = 5", "457"),
    ],
)
def test_lint_guards_the_money(dnrc, spec, text, code):
    assert code in codes(dnrc, spec, use("civanlar14"), QPU, text)
    assert dnrc("lint", "--strict", "study.dnr").status == 1


def test_no_circuit_runs_once_the_limits_are_proven_impossible(dnrc, spec):
    lines = use("civanlar14"), "search = [exhaustive, qite]", "limits.voltage = 0.99 pu .. 1 pu"
    (run,) = dnrc("run", spec(*lines), "--json", "--no-mlflow").json["runs"]
    assert (run["infeasible"], run["circuits"]) == (True, 0)


def test_each_arm_has_its_own_expectations_and_is_reused_under_any_name(dnrc, spec):
    arms = (
        "arms { a {}, b { budget.labels = 1, expect { loss > 500 kW } }, c { budget.labels = 2 } }"
    )
    path = spec(CASE, "search = random", "budget.labels = 190", "expect { loss < 467 kW }", arms)
    first = dnrc("run", path, "--json", "--no-mlflow").json
    assert [text.rpartition(" at ")[2] for text in first["failed_expectations"]] == ["c"]
    again = "--set", "arms.d.budget.labels = 2", "--skip-done", "--json", "--no-mlflow"
    assert dnrc("run", path, *again).json["runs"][3]["id"] == first["runs"][2]["id"]
    assert [row["arm"] for row in dnrc("compare", "--json").json["rows"]] == list("abcd")


def test_diff_tells_a_change_of_one_arm_from_one_of_all(dnrc, spec):
    other = spec(CASE, CONTROLS, "budget.batch = 9", "arms.ideal.qite.step = 2", name="b.dnr")
    found = dnrc("diff", spec(CASE, CONTROLS), other, "--json").json["settings"]
    assert found == {"budget.batch": ["44", "9"], "arms.ideal.qite.step": ["4", "2"]}
    fewer = spec(CASE, CONTROLS, "arms.ideal = none", name="c.dnr")
    found = dnrc("diff", spec(CASE, CONTROLS), fewer, "--json").json["settings"]
    assert found["arms.ideal.qite.ansatz"] == ["ideal", "(no such arm)"]


def test_an_arm_with_a_faulty_value_is_not_called_the_same_as_another(dnrc, spec):
    found = dnrc("lint", spec(CASE, "arms { a {}, b { qite.ridge = -1 } }"), "--json").json
    assert [each["code"] for each in found] == ["DNR205"]
