"""Switching plans, checked against plain OpenDSS, plain pandapower and brute force."""

import csv
from itertools import permutations
from pathlib import Path

import numpy as np
import pytest
from helpers import file, problem_of, random_network, write_network
from small_feeders import demo, loss_kw, plain, ring, saved

import dnrlang
from dnrlang.network.topology import Tree, exchanged
from dnrlang.powerflow.kinds import solver_for
from dnrlang.tabular.text import csv_bytes

LOCK = "New SwtControl.d switchedobj=Line.sa switchedterm=1 state=closed lock=yes"
REGULATED = """\
New Transformer.rg buses=[a1 a1r] kvs=[11 11] kvas=[5000 5000] xhl=0.01 %loadloss=0.0001
New RegControl.rg transformer=rg winding=2 vreg=123 band=2 ptratio=52.9
Edit Line.a2 bus1=a1r length=0.5
Edit Line.a1 bus2=a0 length=12
New Line.head bus1=a0 bus2=a1 switch=yes
"""


def test_what_takes_the_file_to_the_start_is_step_0_everywhere(dnrc, spec):
    loop = (
        "New Line.c1 bus1=a1 bus2=c1 linecode=oh length=1",
        "New Line.c2 bus1=c1 bus2=c2 switch=yes",
        "New Line.c3 bus1=c2 bus2=a1 linecode=oh length=2",
        "New Load.c bus1=c1 kv=11 kw=100",
    )
    path = spec(demo(*loop), 'open = ["c2", "tie"]', "search = exhaustive")
    assert "open c2" in dnrc("run", path, "--no-mlflow").out
    (run,) = dnrc("runs", "--json").json
    assert run["preparation"] == [{"action": "open", "switch": "c2", "reason": "start"}]
    dnrc("export", "last", "--csv", "plan.csv", "--dss", "plan.dss")
    rows = [row[:3] for row in csv.reader(Path("plan.csv").read_text().splitlines())]
    assert rows[1:] == [["0", "", "c2"], ["1", "tie", "sa"]]
    replayed = plain(f'redirect "{Path("plan.dss").resolve()}"')
    assert replayed.Circuit.Losses()[0] / 1e3 == pytest.approx(run["loss_kw"], rel=1e-5)
    dnrc("report", "--no-rank")
    assert "to reach the start" in Path("report.html").read_text()


def test_step_0_to_another_tree_keeps_the_supply_and_closes_one_loop_at_a_time(search):
    lines = 'network = case("ieee33")', "open = [7, 9, 14, 28, 32]"
    run, graph = search(*lines, "search = descent"), problem_of(*lines).graph
    opened = set(graph.as_given)
    for move in run["preparation"]:
        opened ^= {graph.link_of(move["switch"])}
        tree = Tree(graph, opened)
        assert (tree.unreached, len(tree.loop_closers)) == ([], move["action"] == "close")
    assert graph.ids(sorted(opened)) == ["7", "9", "14", "28", "32"]


@pytest.mark.parametrize("more", ["", "switchable = all", 'stages = ["tie"]', 'use "std/guided"'])
def test_a_locked_switch_stays(search, more):
    run = search(demo(LOCK), more)
    assert "sa" not in run["open"]
    if "all" not in more:
        assert run["loss_kw"] == pytest.approx(58.70, abs=0.01)
        assert "switch sa is locked" in run["warnings"][0]


def test_a_list_unlocks_a_switch(search):
    run = search(demo(LOCK), 'switchable = ["sa", "tie"]', "search = anneal")
    assert (run["open"], run["loss_kw"]) == (["sa"], pytest.approx(18.65, abs=0.01))


@pytest.mark.parametrize("more", ["", 'switchable = ["sa", "tie"]', 'open = ["sa"]'])
def test_a_tie_that_reverses_the_rotation_is_never_closed(dnrc, spec, more):
    path = spec(demo("Edit Line.tie bus2=a3.1.3.2"), more)
    outcome = dnrc("run", path, "--json", "--no-mlflow")
    (run,) = outcome.json["runs"]
    assert (outcome.status, run["open"], run["preparation"]) == (0, ["tie"], [])
    assert run["loss_kw"] == pytest.approx(58.70, abs=0.01)
    assert "warning[DNR351]: tie tie" in outcome.err


def test_the_loop_of_a_step_has_the_engines_current_and_its_rating_is_checked(search):
    run = search(demo("Edit Line.b1 normamps=60"), "search = exhaustive")
    (step,), engine = run["switching_plan"], plain("close line.tie 1")
    engine.Circuit.SetActiveElement("line.tie")
    amperes = max(engine.CktElement.CurrentsMagAng()[::2])
    assert step["loop_current_a"] == pytest.approx(amperes, rel=1e-4)
    assert (step["order"], step["interrupts_kw"]) == ("close_first", 0)
    assert (step["loop_within_rating"], step["within_limits"]) == (False, True)
    assert step["gain_kw"] == pytest.approx(run["default_loss_kw"] - run["loss_kw"])
    assert "branch b1 carries" in run["warnings"][0]


def test_a_tie_across_rolled_phases_opens_first_also_in_the_export(dnrc, search):
    (step,) = search(demo("Edit Line.tie bus2=a3.2.3.1"), "search = exhaustive")["switching_plan"]
    assert (step["order"], step["loop_current_a"]) == ("open_first", None)
    assert step["interrupts_kw"] == pytest.approx(900, rel=1e-3)
    dnrc("export", "last", "--dss", "plan.dss")
    text = Path("plan.dss").read_text()
    assert text.index("open sa") < text.index("close tie")


def test_a_tie_between_transformers_of_two_vector_groups_opens_first(search):
    run = search(saved(ring(station=True, shift_degree=150)), "search = exhaustive")
    (step,) = run["switching_plan"]
    assert (step["open"], step["order"]) == ("2", "open_first")
    assert step["interrupts_kw"] == pytest.approx(3500)


def test_a_regulator_fed_from_behind_is_named_with_the_load_that_it_costs(search):
    run = search(demo(REGULATED), 'switchable = ["head", "tie"]', "search = anneal")
    # From plain OpenDSS: 57 kW less than the loads ask for.
    assert (run["default_load_kw"], run["load_kw"]) == pytest.approx((2229.47, 2242.97), abs=0.01)
    text = " ".join(run["warnings"])
    assert "transformer.rg ends up fed from behind" in text
    assert "step 1 bypasses regulator transformer.rg" in text


def test_a_gain_that_comes_from_serving_less_is_called_so(search):
    far = "Edit Line.b1 r1=0.01 x1=12", "Edit Load.a3 model=2 pf=0.7", "Edit Load.b1 model=2"
    run = search(demo(*far), "search = exhaustive", "limits.voltage = 0.5 .. 1.1 pu")
    assert run["load_kw"] < run["default_load_kw"]
    assert "load served falls" in run["warnings"][-1]


def test_a_failure_names_the_fuse(dnrc, spec):
    path = spec(demo("New Fuse.f monitoredobj=Line.a2 monitoredterm=1"), "search = anneal")
    error = dnrc("run", path, "--json", "--no-mlflow").json["runs"][0]["error"]
    assert "fuse" in error.lower()
    assert "not converge" not in error


def test_load_that_no_switch_reaches_is_left_out_and_totalled(dnrc, spec):
    island = "New Line.x bus1=x1 bus2=x2 linecode=oh", "New Load.x bus1=x2 kv=11 kw=5"
    outcome = dnrc("run", spec(demo(*island), "search = anneal"), "--json", "--no-mlflow")
    (run,) = outcome.json["runs"]
    assert (run["default_loss_kw"], run["unserved_kw"]) == pytest.approx((58.6963, 5), abs=0.01)
    assert "5 kW of load" in outcome.err


def test_parallel_transformers_stay_parallel(search):
    net = ring(station=True)
    run = search(saved(net), "search = exhaustive")
    assert (run["preparation"], run["solves"]) == ([], 5)
    assert run["default_loss_kw"] == pytest.approx(loss_kw(net, [4]))
    assert run["loss_kw"] == pytest.approx(min(loss_kw(net, [k]) for k in range(5)))
    (step,) = run["switching_plan"]
    loss_kw(net, [])
    assert step["loop_current_a"] == pytest.approx(1e3 * net.res_line.i_ka[4], rel=0.02)


@pytest.mark.parametrize("lists", ["open = [4, 5]", "open = [4, 7]", "stages = [7, 4]"])
def test_lists_that_break_the_loop_of_parallel_transformers_are_still_taken(search, lists):
    net = ring(station=True)
    run = search(saved(net), lists, "search = descent")
    opened = [4, *(int(move["switch"]) for move in run["preparation"])]
    assert run["default_loss_kw"] == pytest.approx(loss_kw(net, opened))
    assert len(opened) == 1 + lists.startswith("open")


@pytest.mark.parametrize("more", ["switchable = all", "open = [4]", "stages = [4]"])
def test_a_line_out_of_service_is_no_tie(search, more):
    net = ring()
    net.line.loc[1, "in_service"] = False
    run = search(saved(net), more)
    assert run["preparation"] == [{"action": "close", "switch": "4", "reason": "start"}]
    assert (run["switching_plan"], run["loss_kw"]) == ([], pytest.approx(loss_kw(net, [])))


def test_a_result_outside_the_limits_names_the_places_and_is_never_called_optimal(dnrc, spec):
    path = spec(demo(), "search = exhaustive", "limits { voltage = 0.99 .. 1.05 pu, loading = 5% }")
    outcome = dnrc("run", path, "--no-mlflow")
    assert (outcome.status, "optim" in outcome.out + outcome.err) == (1, False)
    (run,) = dnrc("runs", "--json").json
    engine = plain("close line.tie 1", "open line.sa 1") if run["to_open"] else plain()
    low = {n[:-2] for n, pu in zip(*_voltages(engine)) if pu < 0.99}
    assert {b["where"] for b in run["breaches"] if b["limit"] == "voltage"} == low
    assert run["breaches"][0]["value"] == pytest.approx(run["max_loading_percent"])
    assert run["infeasible"]
    assert all("at bus" in text or "in branch" in text for text in run["violations"])


def _voltages(engine):
    return engine.Circuit.AllNodeNames(), engine.Circuit.AllBusMagPu()


def test_a_tiny_gain_is_called_so(search):
    run = search('network = case("ieee33")', "open = [7, 9, 14, 28, 32]", "search = anneal")
    assert "too small to be worth a switching" in run["warnings"][0]


def least_rise_kw(problem, final):
    """Try every order and pairing."""
    oracle, known = solver_for(problem.graph.network), {}

    def rise_kw(closing, opening):
        path = [problem.start]
        for pair in zip(closing, opening):
            if pair[1] not in Tree(problem.graph, path[-1]).path(pair[0]):
                return np.inf
            path.append(exchanged(path[-1], *pair))
        for here in set(path) - set(known):
            known[here] = oracle.detail(problem.graph.open_ids(here), 1.0).flow.loss_kw
        return np.diff([known[here] for here in path]).clip(0).sum()

    closing, opening = set(problem.start) - set(final), set(final) - set(problem.start)
    return min(rise_kw(c, o) for c in permutations(closing) for o in permutations(opening))


@pytest.mark.parametrize("seed", range(12))
def test_the_loss_rises_on_the_way_only_if_every_order_has_it_rise(search, seed):
    lines = write_network("net", *random_network(seed, buses=16, ties=4)), "search = anneal"
    run, problem = search(*lines, "anneal.sweeps = 50"), problem_of(*lines)
    rise_kw = sum(max(0, -step["gain_kw"]) for step in run["switching_plan"])
    least_kw = least_rise_kw(problem, problem.graph.links_of(run["open"]))
    assert rise_kw == pytest.approx(least_kw, abs=1e-3)


def test_an_order_without_a_rise_is_found_where_the_greatest_gain_first_has_one(search):
    run = search('network = case("zhang119")', "search = anneal", "anneal.sweeps = 1000")
    assert len(run["switching_plan"]) > 10
    assert min(step["gain_kw"] for step in run["switching_plan"]) > 0


def test_a_users_oracle_gets_no_loop(spec):
    seen = []

    def oracle(opened, scale):
        seen.append(len(opened))
        return 400.0 + sum(map(int, opened))

    plan = dnrlang.compile(dnrlang.load(spec('network = case("civanlar14")', "search = random")))
    run = dnrlang.run(plan, oracle=oracle, mlflow=False).best
    assert (set(seen), run.load_kw) == ({3}, None)
    assert {step.loop_current_a for step in run.switching_plan} == {None}


def test_a_matpower_shift_opens_first_and_amperes_follow_the_nominal_voltage(search):
    def plan(shift):
        Path("ring.m").write_text(
            "mpc.baseMVA = 10;\nmpc.gen = [1 0 0 9 -9 1 10 1];\n"
            "mpc.bus = [1 3 0 0 0 0 1 1 0 20; 2 1 1 0 0 0 1 1 0 20; 3 1 2 0 0 0 1 1 0 20];\n"
            "mpc.branch = [1 2 .01 0 0 0 0 0 0 0 1; 2 3 .01 0 0 0 0 0 0 0 1;"
            f" 1 3 .01 0 0 0 0 0 0 {shift} 0];\n"
        )
        return search(file("ring.m"), "search = exhaustive")["switching_plan"][0]

    assert (plan(30)["order"], plan(30)["interrupts_kw"]) == ("open_first", 2000)
    # Two thirds of bus 3's load, and a third of bus 2's, take the tie.
    assert plan(0)["loop_current_a"] == pytest.approx(5000 / 3 / (3**0.5 * 20), rel=0.005)


def test_matpower_sources_a_vector_group_apart_open_first_unless_a_shift_makes_up_for_it(search):
    def step(angle, shift):
        Path("two.m").write_text(
            "mpc.baseMVA = 10;\nmpc.gen = [1 0 0 9 -9 1 10 1; 4 0 0 9 -9 1 10 1];\n"
            "mpc.bus = [1 3 0 0 0 0 1 1 0 20; 2 1 1 0 0 0 1 1 0 20; 3 1 2 0 0 0 1 1 0 20;"
            f" 4 3 0 0 0 0 1 1 {angle} 20];\n"
            f"mpc.branch = [1 2 .01 0 0 0 0 0 0 {shift} 1; 2 3 .01 0 0 0 0 0 0 0 1;"
            " 4 3 .01 0 0 0 0 0 0 0 0];\n"
        )
        return search(file("two.m"), "search = exhaustive")["switching_plan"][0]

    assert (step(-30, 0)["order"], step(30, 30)["order"]) == ("open_first", "open_first")
    assert step(-30, 30)["loop_current_a"] == pytest.approx(5000 / 3 / (3**0.5 * 20), rel=0.005)


@pytest.mark.parametrize("tie", ["1", "3"])
def test_stages_choose_the_start_of_a_network_that_is_meshed_as_given(search, tie):
    branches = [(k, k, k % 3 + 1, 1, 1, 0) for k in (1, 2, 3)]
    network = write_network("net", [(bus, 100, 0) for bus in (1, 2, 3)], branches)
    run = search(network, "search = exhaustive", f"stages = [{tie}]")
    assert run["preparation"] == [{"action": "open", "switch": tie, "reason": "start"}]


def test_a_name_with_control_characters_stays_one_cell():
    assert csv_bytes([["a\x1b[2J\r=1", "\t=1"]]) == b"a [2J =1,' =1\r\n"


def test_only_the_shown_trials_warnings_stand_under_its_plan(dnrc, spec):
    path = spec(
        demo(REGULATED),
        'switchable = ["head", "sa", "tie"]',
        "search = exhaustive",
        'sweep.fixed = [[], ["head"], ["sa"]]',
    )
    outcome = dnrc("run", path, "--no-mlflow")
    best = min(dnrc("runs", "--json").json, key=lambda run: round(run["loss_kw"], 4))
    shown = [line[9:] for line in outcome.err.splitlines() if line.startswith("warning: ")]
    assert shown[: len(best["warnings"])] == best["warnings"]
    assert all("further warnings" in line for line in shown[len(best["warnings"]) :])
