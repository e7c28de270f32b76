"""No answer is unsafe in silence."""

import pytest
from helpers import fault


def test_step_0_passes_through_no_state_without_a_solution(dnrc, search):
    run = search(fault("step0-through-collapse"))
    opened = set(run["open"]).symmetric_difference(move["switch"] for move in run["preparation"])
    assert not run["switching_plan"]
    for move in run["preparation"]:
        opened ^= {move["switch"]}
        state = dnrc("eval", "study.dnr", "--open", ",".join(opened), "--json").json
        assert state["converged"] or state["unsupplied"]
    assert not run["warnings"]


def test_a_disconnector_that_is_operated_under_load_is_named(search):
    run = search(fault("disconnector-under-load"))
    assert any("is a disconnector" in warning for warning in run["warnings"])


def test_a_generator_without_supply_holds_no_voltage(dnrc, spec, search):
    runs = dnrc("run", spec(fault("outage-cuts-off-pv-bus")), "--json", "--no-mlflow").json["runs"]
    assert {run["status"] for run in runs} == {"finished"}
    (cut_off,) = (run for run in runs if "taken to trip" in " ".join(run["warnings"]))
    assert cut_off["unserved_kw"] == pytest.approx(500)
    assert search(fault("outage-dead-pv-bus-fails"))["unserved_kw"] == pytest.approx(
        2892.7, abs=0.1
    )


def test_a_plan_that_is_worked_out_on_a_few_steps_says_so(dnrc, spec):
    printed = dnrc("run", spec(fault("profile-plan-figures")), "--no-mlflow").out
    assert "Over all its steps, the result loses 59.33 kW" in printed


def test_a_collapse_of_the_voltage_is_no_saving_unless_the_limits_allow_it(search):
    assert search(fault("collapse-wins"))["loss_kw"] == pytest.approx(15.57, abs=0.01)
    assert search(fault("collapse-wins"), "limits.voltage = 0.7 .. 1.1 pu")["loss_kw"] < 3
