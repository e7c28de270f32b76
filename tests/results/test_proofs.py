"""`prove` as a search of a spec."""

import math

import pytest
from helpers import compiled, fault, journal_paths, records
from plain_studies import random_study

import dnrlang
from dnrlang.bound import branch_and_cut
from dnrlang.powerflow.balanced.solver import BalancedSolver
from dnrlang.powerflow.flow import DIVERGED, Detail

CASE = 'network = case("civanlar14")'


@pytest.mark.parametrize("searches", ["prove", "[anneal, prove]"])
def test_the_bound_is_in_the_summary_the_json_and_expect(dnrc, spec, searches):
    path = spec(CASE, f"search = {searches}", "expect { gap <= 0.01%, lower_bound >= 466 kW }")
    outcome = dnrc("run", path, "--no-mlflow")
    assert (outcome.status, "proven optimal: lower bound 466." in outcome.out) == (0, True)
    (run,) = dnrc("runs", "--json").json
    assert run["lower_bound_kw"] <= run["loss_kw"] == pytest.approx(466.1267, abs=1e-3)
    assert run["gap_percent"] == pytest.approx(100 * (1 - run["lower_bound_kw"] / run["loss_kw"]))


def test_a_resumed_run_takes_the_outcome_from_its_journal(dnrc, search, monkeypatch):
    first = search(CASE, "search = prove")
    (path,) = journal_paths()
    path.write_text("".join(path.read_text().splitlines(keepends=True)[:-1]))
    monkeypatch.setattr(branch_and_cut, "prove", None)
    assert dnrc("resume", "--json", "--no-mlflow").json["runs"] == [first]
    assert records(path, "bound")[-1]["ending"] == "proven_optimal"


def test_limits_that_nothing_keeps_are_proven_so(dnrc, spec):
    path = spec(CASE, "search = prove", "limits.voltage = 0.99 .. 1.05 pu")
    outcome = dnrc("run", path, "--json", "--no-mlflow")
    (run,) = outcome.json["runs"]
    assert (outcome.status, run["infeasible"], run["lower_bound_kw"]) == (1, True, None)


@pytest.mark.parametrize("line", ["outage = [5]", "limits.operations = 0", "limits.operations = 2"])
def test_it_agrees_with_exhaustive_in_an_outage_and_with_few_operations(search, line):
    run, best = (search(CASE, f"search = {name}", line) for name in ("prove", "exhaustive"))
    assert (run["proven"], run["loss_kw"]) == (True, pytest.approx(best["loss_kw"], rel=1e-4))
    assert run["lower_bound_kw"] <= best["loss_kw"]


def test_a_users_oracle_is_refused():
    with pytest.raises(dnrlang.DnrError, match="your own oracle"):
        dnrlang.run(compiled(CASE, "search = prove"), oracle=lambda *_: 1.0)


@pytest.mark.parametrize("searches", ["exhaustive", "anneal"])
def test_a_step_that_the_search_did_not_see_joins_it(search, searches):
    run = search(fault("profile-false-infeasible"), f"search = {searches}")
    assert (run["breaches"], run["infeasible"], run["proven"]) == ([], False, False)
    assert run["open"] == ["5", "10"]


@pytest.mark.parametrize("searches", ["prove", "exhaustive"])
def test_a_solution_that_rests_on_a_generators_support_is_found(search, searches):
    run = search(fault("infeasible-by-nonconvergence"), f"search = {searches}")
    assert (run["breaches"], run["infeasible"]) == ([], False)


def test_the_optimum_of_a_tiny_loss_is_told_from_its_neighbours(search):
    run = search(fault("proven-outside-gap"))
    assert (run["proven"], run["loss_kw"]) == (True, pytest.approx(0.010990, abs=2e-6))
    assert run["gap_percent"] <= 0.01


@pytest.mark.parametrize("searches", ["prove", "exhaustive", "anneal"])
def test_an_ideal_switch_between_two_held_voltages_has_no_solution(search, searches):
    run = search(fault("pv-tied-to-source"), f"search = {searches}")
    assert (run["default_loss_kw"], run["loss_kw"]) == (None, pytest.approx(73.196, abs=0.01))


def test_a_rating_holds_at_both_terminals(search):
    run = search(fault("matpower-rating-series-current"))
    assert (run["proven"], run["loss_kw"]) == (True, pytest.approx(72.17, abs=0.01))


def test_out_of_time_it_says_that_it_has_no_bound(search):
    run = search('network = case("ramirez415")', "search = prove", "prove.time = 0.001 s")
    assert (run["stop_reason"], run["lower_bound_kw"]) == ("time_limit", None)
    assert "before it had any bound" in run["warnings"][-1]


@pytest.mark.parametrize("searches", ["prove", "exhaustive"])
def test_a_power_flow_that_does_not_converge_proves_nothing(search, monkeypatch, searches):
    detail = BalancedSolver.detail

    def failing(self, open_ids, loading):
        return Detail(DIVERGED) if open_ids == {"7", "8", "16"} else detail(self, open_ids, loading)

    monkeypatch.setattr(BalancedSolver, "detail", failing)
    run = search(CASE, f"search = {searches}")
    assert (run["loss_kw"] > 467, run["proven"]) == (True, False)
    assert (run["lower_bound_kw"] or 0) < 466.13
    assert "nothing is proven" in run["warnings"][-1]


def test_a_configuration_that_is_sure_to_collapse_leaves_the_proof_standing(search):
    run = search('network = case("ieee33")', "fixed = [9..21, 26..32]", "search = exhaustive")
    (path,) = journal_paths()
    assert any(solve["loss_kw"] is None for solve in records(path, "solve"))
    assert run["proven"]


@pytest.mark.parametrize("seed", range(12))
def test_what_is_claimed_agrees_with_a_plain_power_flow_by_brute_force(dnrc, spec, seed):
    lines, least_kw = random_study(seed)
    for name in ["exhaustive"] + ["prove"] * ("profile" not in lines[-1]):
        path = spec(*lines, f"search = {name}")
        (run,) = dnrc("run", path, "--json", "--no-mlflow").json["runs"]
        assert bool(run["breaches"]) == (least_kw == math.inf) >= run["infeasible"]
        if run["proven"] and not run["infeasible"]:
            assert run["loss_kw"] == pytest.approx(least_kw, rel=2e-4)
        else:
            assert run["infeasible"] or "nothing is proven" in run["warnings"][-1]
