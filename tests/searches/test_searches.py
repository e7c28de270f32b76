import json
import statistics
from pathlib import Path

import numpy as np
import plain
import pytest
from helpers import (
    CASES,
    SPECS,
    case_tables,
    compiled,
    engine_after,
    file,
    journal_paths,
    problem_of,
    random_network,
    records,
    use,
    without_ids,
    write_network,
)

import dnrlang
from dnrlang.estimate.estimators import Estimator
from dnrlang.network.links import LinkArrays
from dnrlang.powerflow.kinds import solver_for
from dnrlang.problem.evaluator import Evaluator
from dnrlang.problem.solutions import SolutionCache

QUICK_GUIDED = 'use "std/guided"\nguide { sweeps = 6, patience = 2 }'
STRONG = ["search = anneal\nanneal.sweeps = 500", "search = exhaustive", QUICK_GUIDED]


def brute_force(tables, **options):
    buses, branches, sources = tables
    choices = plain.radial_sets(branches, sources)
    return {opened: plain.sweep(buses, branches, sources, opened, **options) for opened in choices}


def open_set(run):
    return frozenset(map(int, run["open"]))


@pytest.mark.parametrize("name", sorted(path.parent.name for path in CASES.glob("*/meta.json")))
def test_each_case_has_its_published_losses(dnrc, spec, name):
    for check in json.loads((CASES / name / "meta.json").read_text())["checks"]:
        opened = ",".join(map(str, check["open"]))
        flow = dnrc("eval", spec(f'network = case("{name}")'), "--open", opened, "--json").json
        assert flow["radial"]
        assert flow["loss_kw"] == pytest.approx(check["computed_kw"], abs=0.001)
        if check["paper_kw"]:  # the paper's 415-bus data differs slightly from the public copy
            slack = 0.2 if name == "ramirez415" else 0.01
            assert flow["loss_kw"] == pytest.approx(check["paper_kw"], abs=slack)


def test_a_power_flow_does_not_depend_on_the_one_before():
    (network,) = compiled('network = case("ieee33")').networks.values()
    oracle, best = solver_for(network), frozenset(["7", "9", "14", "32", "37"])
    first = oracle.detail(best, 1.0).flow.loss_kw
    assert not oracle.detail(frozenset(["33", "34", "35", "36", "37"]), 9.0).flow.converged
    assert oracle.detail(best, 1.0).flow.loss_kw == first == oracle.detail(best, 1.0).flow.loss_kw


def test_the_headline_run(dnrc):
    outcome = dnrc("run", SPECS / "ieee69_reduced.dnr", "--no-mlflow")
    assert outcome.status == 0
    assert "224.95 kW -> 99.60 kW" in outcome.out
    assert all(f"close {tie} " in outcome.out for tie in (71, 72, 73))
    assert "0.9428 pu" in outcome.out


def test_the_same_seed_gives_the_same_result_and_another_another(dnrc):
    command = "run", SPECS / "civanlar14.dnr", "--seeds", "1..25", "--json", "--no-mlflow"
    first, second = (without_ids(dnrc(*command).json["runs"]) for _ in range(2))
    assert first == second
    assert len({str(run["improvements"]) for run in first}) > 15
    assert statistics.median(run["loss_kw"] for run in first) == pytest.approx(466.13, abs=0.01)
    assert {run["stop_reason"] for run in first} == {"label_cap", "pool_exhausted"}


def test_algorithm_2_spends_its_budget_as_the_paper_says(search):
    run = search(use("ieee33"))
    solves = records(journal_paths()[0], "solve")
    usable = [solve for solve in solves if solve["loss_kw"] is not None]
    assert (len(usable), run["circuits"], run["solves"]) == (250, 10, len(solves))
    assert len({tuple(solve["open"]) for solve in solves}) == len(solves) > 250
    _, branches, sources = case_tables("ieee33")
    first_loop = plain.opening_list(branches, sources, range(33, 38), 33)
    assert [int(solve["open"][0]) for solve in solves[: 1 + len(first_loop)]] == [33, *first_loop]
    assert usable[run["best_at"] - 1]["open"] == run["open"]


def test_a_short_initial_reserve_adds_no_circuit(search):
    run = search(use("ieee33_reduced"), f"budget.shots = {[*range(1000, 1010)]}")
    assert (run["circuits"], run["stop_reason"], run["shots"]) == (10, "rounds_done", 10_045)


def test_a_network_that_never_converges_says_what_to_look_at(dnrc, spec):
    buses, branches, sources = random_network(1)
    network = write_network("net", [(bus, 1e3 * p, q) for bus, p, q in buses], branches, sources)
    for search in ("qite", "anneal"):
        outcome = dnrc("run", spec(network, f"search = {search}"), "--no-mlflow")
        assert outcome.status == 2
        assert "initialization_failed" in outcome.err
        assert "wrong unit" in outcome.err


def test_windows_follow_the_queue_and_solve_nothing_twice(search):
    run = search(use("das70"))
    (path,) = journal_paths()
    circuits = [circuit for circuit in records(path, "circuit") if circuit["round"] == 0]
    queue = [str(tie) for tie in range(69, 80)]
    for this, following in zip(circuits, circuits[1:], strict=False):  # noqa: RUF007
        assert this["ties"] == queue[:4]
        advancing, opened = queue[:2], following["base"]
        queue = [tie for tie in queue[2:] + advancing if tie in opened]
        queue += [switch for switch in opened if switch not in this["base"]]
    assert (len(circuits), run["stop_reason"]) == (5, "windows_done")
    assert len({tuple(solve["open"]) for solve in records(path, "solve")}) == run["solves"] < 800
    assert run["loss_kw"] < 203.86 * 1.005


def test_a_window_drops_ties_to_fit_and_reports_one_that_cannot(search):
    lines = use("ieee69"), "budget { initial = 5, circuits = 1, batch = 5 }"
    search(*lines, "window { count = 3, ties = 5, max_qubits = 10 }")
    assert all(0 < window["qubits"] <= 10 for window in records(journal_paths()[0], "window"))
    run = search(*lines, "stages = [70, 73, 69, 71, 72]", "window { ties = 1, max_qubits = 4 }")
    assert run["stop_reason"] == "window_selection_failed"


def test_windows_report_a_default_that_does_not_converge(search):
    buses = [(1, 0, 0), (2, 3000, 0), (3, 3000, 0)]
    network = write_network(
        "net", buses, [(1, 1, 2, 1, 1, 0), (2, 2, 3, 90, 90, 0), (3, 1, 3, 1, 1, 1)]
    )
    run = search(network, "window { ties = 1 }")
    assert (run["stop_reason"], run["default_loss_kw"]) == ("default_evaluation_failed", None)
    assert run["open"] == search(network, "search = anneal")["open"] == ["2"]


@pytest.mark.parametrize("method", STRONG)
@pytest.mark.parametrize("seed", [1, 2])
def test_the_strong_searches_find_the_brute_force_optimum(search, method, seed):
    tables = random_network(seed, buses=16, sources=seed)
    landscape = brute_force(tables)
    run = search(write_network("net", *tables), method)
    assert run["loss_kw"] == pytest.approx(min(flow[0] for flow in landscape.values()), abs=1e-3)
    assert run["proven"] == ("exhaustive" in method)
    assert run["solves"] == len(landscape) if run["proven"] else run["solves"] < 10


@pytest.mark.parametrize(
    ("name", "method", "best_kw", "most_solves"),
    [
        ("zhang119", "search = anneal", 854.04, 10),
        ("mantovani136", "search = anneal", 280.20, 10),
        ("ieee69", QUICK_GUIDED, 99.61, 12),
        ("das70", QUICK_GUIDED, 201.42, 40),
        ("ieee33", "search = distop", 140.29, 4),
    ],
)
def test_the_best_known_loss_takes_few_power_flows(search, name, method, best_kw, most_solves):
    run = search(f'network = case("{name}")', method)
    assert run["loss_kw"] <= best_kw
    assert run["solves"] <= most_solves < run["estimates"]


def test_descent_ends_where_no_single_exchange_helps(search):
    buses, branches, sources = case_tables("das70")
    run = search('network = case("das70")', "search = descent")
    for tie in (opened := open_set(run)):
        for other in plain.opening_list(branches, sources, opened, tie):
            loss_kw = plain.sweep(buses, branches, sources, opened - {tie} | {other}, base_kv=11)[0]
            assert loss_kw > run["loss_kw"] - 1e-3


def test_searches_run_in_turn_and_each_improvement_names_its_own(search):
    run = search(
        'network = case("tpc84")', "search = [random, distop, descent]", "budget.labels = 20"
    )
    assert list(dict.fromkeys(run["improved_by"])) == ["random", "distop", "descent"]
    improved = [solve for solve in records(journal_paths()[0], "solve") if solve["improved"]]
    assert [solve["search"] for solve in improved] == run["improved_by"]


def test_random_search_reaches_every_configuration(search):
    run = search('network = case("civanlar14")', "search = random")
    assert (run["solves"], run["stop_reason"]) == (190, "pool_exhausted")


def test_guided_candidates_come_from_the_shots_alone():
    plan = compiled('network = case("ieee33")', QUICK_GUIDED)
    stuck = dnrlang.run(plan, mlflow=False, sampler=lambda c, shots, _: {c.reference: shots}).best
    assert (stuck.solves, stuck.loss_kw) == (1, stuck.default_loss_kw)


def test_the_estimate_is_exact_at_its_anchor_and_close_near_it():
    problem = problem_of('network = case("ieee33")')
    graph, labels = problem.graph, SolutionCache(Evaluator(problem))
    estimator = Estimator(
        labels.evaluator,
        LinkArrays(graph),
        labels.get(graph.links_of(["7", "9", "14", "32", "37"])),
    )
    assert estimator.anchor_kw == pytest.approx(139.5513, abs=1e-3)
    near = graph.links_of(["7", "9", "14", "28", "32"])
    assert estimator.score_kw(near) == pytest.approx(139.978, rel=0.01)


@pytest.mark.parametrize(
    "method", ["search = anneal", "search = descent", QUICK_GUIDED, use("ieee69")]
)
def test_a_voltage_limit_gives_the_best_within_it(search, method):
    run = search(method, 'network = case("ieee33")', "limits { voltage = 0.94 pu .. 1.05 pu }")
    # Of all 50,751 configurations, `exhaustive` finds this the best within the limit.
    assert open_set(run) == {7, 9, 14, 28, 32}
    loss_kw, lowest_pu, _ = plain.sweep(*case_tables("ieee33"), open_set(run))
    assert (run["loss_kw"], run["min_voltage_pu"]) == pytest.approx((loss_kw, lowest_pu), abs=1e-4)


@pytest.mark.parametrize("method", [*STRONG, 'use "std/paper"'])
def test_loading_and_operations_limits_equal_brute_force(search, method):
    buses, branches, sources = tables = random_network(5, buses=16)
    landscape = brute_force(tables)
    free = min(landscape, key=lambda opened: landscape[opened][0])
    start = {branch[0] for branch in branches if branch[5]}
    tie = max(start - free, key=landscape[free][2].get)
    rating_a = 0.8 * landscape[free][2][tie]
    rated = [(*branch, rating_a if branch[0] == tie else "") for branch in branches]
    network = write_network("net", buses, rated, sources, extra_columns=["rating_a"])
    for limit, allowed in (
        ("loading = 100%", lambda opened: landscape[opened][2].get(tie, 0) <= rating_a),
        ("operations = 3", lambda opened: len(opened ^ start) <= 3),
    ):
        assert not allowed(free)
        best_kw = min(landscape[opened][0] for opened in filter(allowed, landscape))
        run = search(method, network, f"limits {{ {limit} }}")
        assert run["loss_kw"] == pytest.approx(best_kw, abs=1e-3)


def test_limits_out_of_reach_exit_1_with_the_nearest(dnrc, spec):
    path = spec(
        'network = case("civanlar14")', "search = exhaustive", "limits.voltage = 99% .. 105%"
    )
    outcome = dnrc("run", path, "--json", "--no-mlflow")
    highest_pu = max(
        flow[1] for flow in brute_force(case_tables("civanlar14"), base_kv=23).values()
    )
    assert outcome.status == 1
    assert outcome.json["runs"][0]["min_voltage_pu"] == pytest.approx(highest_pu, abs=1e-6)
    assert "below 0.99 pu" in outcome.err


@pytest.mark.parametrize("method", STRONG)
def test_load_levels_minimise_the_energy_lost(search, method):
    tables = random_network(3)
    light, heavy = (brute_force(tables, scale=scale) for scale in (0.6, 2.0))
    best = min(light, key=lambda opened: 5000 * light[opened][0] + 100 * heavy[opened][0])
    run = search(
        write_network("net", *tables), method, "loads = [level(60%, 5000 h), level(200%, 100 h)]"
    )
    assert run["energy_kwh"] == pytest.approx(
        5000 * light[best][0] + 100 * heavy[best][0], rel=1e-6
    )
    assert run["min_voltage_pu"] == pytest.approx(heavy[best][1], abs=1e-6)
    assert run["solves"] == 2 * len(records(journal_paths()[0], "solve"))


def test_each_step_of_the_switching_plan_is_radial_and_has_its_own_figures(search):
    buses, branches, sources = case_tables("tpc84")
    run = search('network = case("tpc84")', "search = descent")
    opened = set(range(84, 97))
    for step in run["switching_plan"]:
        opened = opened - {int(step["close"])} | {int(step["open"])}
        assert plain.is_radial(branches, sources, opened)
        expected = plain.sweep(buses, branches, sources, opened, base_kv=11.4)[:2]
        assert (step["loss_kw"], step["min_voltage_pu"]) == pytest.approx(expected, abs=1e-3)
    assert opened == open_set(run)
    assert run["operations"] == 2 * len(run["switching_plan"])


def test_switchable_and_open_set_the_scope_and_the_start(search):
    lines = "open = [7, 34..37]", "switchable = [7, 9..11, 33, 35]", "search = exhaustive"
    run = search('network = case("ieee33")', *lines)
    assert run["default_loss_kw"] == pytest.approx(
        plain.sweep(*case_tables("ieee33"), {7, 34, 35, 36, 37})[0]
    )
    assert {34, 36, 37} < open_set(run) < {7, 9, 10, 11, 33, 34, 35, 36, 37}


def test_a_spec_with_only_a_network_is_guided_once_that_is_large():
    modes = [
        compiled(f'network = case("{n}")').points[0].stages[0].mode
        for n in ("ieee69", "ramirez415")
    ]
    assert modes == ["register", "guided"]


def test_the_python_api_takes_an_oracle_and_a_sampler_of_ones_own():
    tables, seen = case_tables("civanlar14"), []

    def oracle(open_switches, load_scale):
        return plain.sweep(*tables, set(map(int, open_switches)), 23, load_scale)[0]

    def sampler(circuit, shots, seed):
        seen.append(circuit.qubits)
        return dict.fromkeys(np.random.default_rng(seed).integers(2048, size=shots), 1)

    plan = compiled(
        use("civanlar14"), "budget { batch = 30, shots = 500, circuits = 6 }", 'name = "<b>"'
    )
    result = dnrlang.run(plan, mlflow=False, oracle=oracle, sampler=sampler)
    assert (result.best.open, seen) == (["7", "8", "16"], [11] * 6)
    assert result.table()[0]["loss_kw"] == pytest.approx(466.13, abs=0.01)
    assert "<b>" not in result._repr_html_()
    assert result.best.fingerprint != plan.trials[0].fingerprint
    assert dnrlang.resume(result.id, mlflow=False).runs == result.runs
    assert all(getattr(dnrlang, name) for name in dnrlang.__all__)


def test_a_spec_with_only_a_network_anneals_where_there_are_many_ties():
    plan = compiled(write_network("net", *random_network(1, buses=200, ties=70)))
    assert [stage.name for stage in plan.points[0].stages] == ["anneal"]


@pytest.mark.parametrize("method", [STRONG[0], "search = descent", QUICK_GUIDED])
def test_power_flows_take_over_where_generators_hold_the_voltage(dnrc, search, method):
    buses, branches, sources = random_network(4, buses=18)
    held = {sources[0]: 1.0, buses[-1][0]: 0.99, buses[-4][0]: 0.995}
    kinds = dict.fromkeys(held, 2) | {sources[0]: 3}
    tables = {
        "bus": [
            f"{n} {kinds.get(n, 1)} {p / 1e3} {q / 1e3} 0 0 1 1 0 12.66 1 1.1 0.9"
            for n, p, q in buses
        ],
        "gen": [f"{n} 0.4 0 9 -9 {pu} 10 1 9 0" for n, pu in held.items()],
        "branch": [
            f"{a} {b} {r / 16} {x / 16} 0 0 0 0 0 0 {1 - tie}" for _, a, b, r, x, tie in branches
        ],
    }
    body = "".join(f"mpc.{name} = [{';'.join(rows)}];\n" for name, rows in tables.items())
    Path("held.m").write_text(f"function mpc = held\nmpc.baseMVA = 10;\n{body}")
    proven, run = (search(file("held.m"), line) for line in ("search = exhaustive", method))
    assert run["loss_kw"] == pytest.approx(proven["loss_kw"])
    assert run["solves"] < proven["solves"]
    dnrc("export", "last", "--dss", "plan.dss")
    engine = engine_after(f'redirect "{Path("plan.dss").resolve()}"')
    assert engine.Circuit.Losses()[0] / 1e3 == pytest.approx(run["loss_kw"], rel=1e-5)


def test_few_operations_go_to_the_greatest_gain_and_none_runs_no_circuit(search):
    buses, branches, sources = case_tables("ieee33")
    start, lines = set(range(33, 38)), ('network = case("ieee33")', "limits.operations = 2")
    best_kw = min(
        plain.sweep(buses, branches, sources, start - {tie} | {other})[0] or np.inf
        for tie in start
        for other in plain.opening_list(branches, sources, start, tie)
    )
    assert search(*lines, "search = descent")["loss_kw"] == pytest.approx(best_kw, abs=1e-3)
    assert search(*lines, "search = distop")["loss_kw"] < 1.01 * best_kw
    run = search(lines[0], "limits.operations = 1")
    assert (run["solves"], run["circuits"], run["proven"]) == (1, 0, True)


@pytest.mark.slow
def test_misuse_of_the_python_api_says_what_is_wrong():
    plan = compiled(use("civanlar14"), "limits.voltage = 0.9 pu .. 1.1 pu")
    assert dnrlang.load("planned.dnr", "seeds = 7").seeds == (7,)
    with pytest.raises(TypeError, match="takes a plan"):
        dnrlang.run(dnrlang.load("planned.dnr"))
    with pytest.raises(dnrlang.DnrError, match="top level"):
        dnrlang.run(plan, jobs=2, oracle=lambda *_: 1.0)
    assert "min_voltage_pu" in dnrlang.run(plan, mlflow=False, oracle=lambda *_: 1.0).best.error
    failed = dnrlang.run(plan, mlflow=False, sampler=lambda *_: {0: 0.5, 1: 0.5}).best
    assert ("whole counts" in failed.error, failed.solves) == (True, 1)
