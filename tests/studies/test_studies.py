"""Outages and trade-offs, against brute force and the networks' own programs."""

from itertools import combinations
from pathlib import Path

import networkx as nx
import pandapower as pp
import plain
import pytest
from helpers import (
    FEEDERS,
    case_tables,
    engine_after,
    file,
    random_network,
    write_network,
)
from small_feeders import demo, loss_kw, ring, saved

import dnrlang

CASE = 'network = case("ieee33")'
QUICK = "search = anneal", "anneal.sweeps = 300"


@pytest.fixture(scope="module")
def ieee33():
    """Every radial configuration's loss and lowest voltage."""
    return plain.landscape(*case_tables("ieee33"))


def served(tables, opened):
    """Return the load left off and the plain sweep of the rest, or None if that has a loop."""
    buses, branches, sources = tables
    graph = plain.closed_graph(branches, sources, opened)
    live = graph.subgraph(nx.node_connected_component(graph, "root"))
    if not nx.is_tree(live):
        return None
    on = [bus for bus in buses if bus[0] in live]
    flow = plain.sweep(on, [b for b in branches if b[1] in live and b[2] in live], sources, opened)
    return sum(bus[1] for bus in buses) - sum(bus[1] for bus in on), *flow[:2]


def replayed(run, opened):
    """Follow the plan, and check that no switch moves twice."""
    moves = [(move["action"], move["switch"]) for move in run["preparation"]]
    moves += ((verb, step[verb]) for step in run["switching_plan"] for verb in ("close", "open"))
    assert len({name for _, name in moves}) == len(moves)
    for verb, name in moves:
        assert (name in opened) == (verb == "close")
        opened = opened ^ {name}
    return opened


def test_each_outage_of_ieee33_has_the_brute_force_answer(dnrc, spec, ieee33):
    outcome = dnrc("run", spec(CASE, *QUICK, "sweep { outage = each }"), "--json", "--no-mlflow")
    runs = outcome.json["runs"]
    assert [run["params"]["outage"] for run in runs] == [f"[{k}]" for k in range(1, 33)]
    assert (outcome.status, runs[0]["unserved_kw"], runs[0]["loss_kw"]) == (
        0,
        3715,
        pytest.approx(0, abs=1e-6),
    )
    for line, run in enumerate(runs[1:], 2):
        best_kw = min(flow[0] for opened, flow in ieee33.items() if line in opened)
        assert (run["loss_kw"], run["unserved_kw"]) == pytest.approx((best_kw, 0), abs=1e-3)
        assert run["default_loss_kw"] == pytest.approx(202.68, abs=0.01)
        assert [move["reason"] for move in run["preparation"]] == ["isolate", "restore"]
        assert replayed(run, set(map(str, range(33, 38)))) == set(run["open"])
        assert run["operations"] == 1 + 2 * len(run["switching_plan"])
    table = dnrc("resume", "--no-mlflow").out
    assert "Best trial" not in table
    assert table.index("outage=[1] ") < table.index("outage=[2] ") < table.index("all 32 ")


def test_the_plan_reaches_the_start_also_where_the_outage_leaves_no_supply(search):
    tables = random_network(24, buses=12, ties=2, sources=2)
    run = search(write_network("net", *tables), *QUICK, "open = [5, 12]", "outage = [3]")
    assert run["unserved_kw"] > 0
    assert replayed(run, {"11", "12"}) == set(run["open"]) == {"3", "5", "12"}


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("limit", ["voltage", "operations"])
def test_as_little_is_left_off_as_brute_force_leaves(search, seed, limit):
    tables = _, branches, _ = random_network(seed, buses=10, ties=2)
    ties, failed = {b[0] for b in branches if b[5]}, 2
    others = [b[0] for b in branches if b[0] != failed]
    choices = ({failed, *more} for n in range(len(others) + 1) for more in combinations(others, n))
    flows = [(o, flow) for o in choices if (flow := served(tables, o))]
    if limit == "voltage":
        floor_pu = round((1 + 2 * min(flows, key=lambda x: (x[1][0], -x[1][2]))[1][2]) / 3, 4)
        floor_pu = min(floor_pu, round(served(tables, ties)[2] - 1e-4, 4))  # the start keeps it
        allowed = [flow for _, flow in flows if flow[2] >= floor_pu]
    else:
        allowed = [flow for opened, flow in flows if opened == ties | {failed}]
    bound = f"voltage = {floor_pu} .. 1.1 pu" if limit == "voltage" else "operations = 0"
    run = search(write_network("net", *tables), *QUICK, "outage = [2]", f"limits.{bound}")
    assert (run["unserved_kw"], run["loss_kw"]) == pytest.approx(min(allowed)[:2], abs=1e-3)
    assert sum(each["load_kw"] for each in run["unserved"]) == run["unserved_kw"]
    assert replayed(run, set(map(str, ties))) == set(run["open"])
    assert run["binding"].startswith((limit, "no way")) or not run["unserved_kw"]


def test_the_dead_part_is_switched_first_where_a_plain_restoration_breaks_a_limit(search):
    run = search(CASE, "search = anneal", "outage = [2]", "limits.voltage = 0.9 pu .. 1.05 pu")
    opened = {33, 34, 35, 36, 37}
    for move in run["preparation"]:
        opened ^= {int(move["switch"])}
        assert served(case_tables("ieee33"), opened)[2] >= 0.9
    assert replayed(run, {"33", "34", "35", "36", "37"}) == set(run["open"])
    assert not run["warnings"]


def test_load_is_left_off_where_restoring_all_does_not_converge(search):
    buses = [(1, 0, 0), (2, 3000, 0), (3, 3000, 0), (4, 100, 0)]
    branches = [(1, 1, 2, 1, 0, 0), (2, 2, 3, 1, 0, 0), (3, 3, 4, 1, 0, 0), (4, 1, 4, 8, 0, 1)]
    run = search(write_network("net", buses, branches), "outage = [1]", *QUICK)
    assert (run["unserved"], run["open"]) == ([{"bus": "2", "load_kw": 3000}], ["1", "2"])
    assert [move["switch"] for move in run["preparation"]] == ["1", "2", "4"]


@pytest.mark.parametrize("method", ["", 'use "std/guided"', "search = exhaustive"])
def test_an_outage_in_opendss_is_isolated_at_its_switches_and_replays(dnrc, search, method):
    run = search(file(FEEDERS / "town.dss"), 'outage = ["north1"]', "guide.sweeps = 1", method)
    assert run["outage"][:1] == ["north1"]
    dnrc("export", "last", "--dss", "plan.dss")
    paths = FEEDERS / "town.dss", Path("plan.dss").resolve()
    engine = engine_after(*(f'redirect "{path}"' for path in paths))
    assert engine.Circuit.Losses()[0] / 1e3 == pytest.approx(run["loss_kw"], abs=1e-3)


def test_a_section_goes_out_whole_and_the_rest_is_restored(dnrc, search):
    head = "Edit Line.a1 bus1=h", "New Line.head bus1=s bus2=h switch=yes"
    run = search(demo(*head), 'outage = ["a2"]', *QUICK)
    moves = [tuple(move.values()) for move in run["preparation"]]
    assert moves == [
        ("open", "head", "isolate"),
        ("open", "sa", "isolate"),
        ("close", "tie", "restore"),
    ]
    assert (run["outage"], run["unserved_kw"]) == (["a1", "a2"], pytest.approx(1100))
    dnrc("export", "last", "--dss", "plan.dss")
    engine = engine_after(*(f'redirect "{Path(x).resolve()}"' for x in ("m.dss", "plan.dss")))
    assert engine.Circuit.Losses()[0] / 1e3 == pytest.approx(run["loss_kw"], rel=1e-5)
    plan = dnrc("plan", "study.dnr", "--set", "sweep.outage = each", "--json").json
    assert [point["params"]["outage"] for point in plan["points"]] == ['["a1", "a2"]', '["b1"]']


@pytest.mark.parametrize("both_ends", [True, False])
def test_an_outage_in_pandapower_leaves_the_line_dead_and_replays(search, both_ends):
    net = ring()
    for line in net.line.itertuples() if both_ends else ():
        pp.create_switch(net, line.to_bus, line.Index, "l")
    run = search(saved(net), 'outage = ["line.1"]', *QUICK)
    assert run["loss_kw"] == pytest.approx(loss_kw(net, list(map(int, run["open"]))))
    assert not net.res_line.i_ka[1] > 0
    assert run["unserved_kw"] == pytest.approx(5000 - 1e3 * net.res_load.p_mw.sum())
    assert run["unserved_kw"] == (0 if both_ends else 1000)


def test_one_of_two_parallel_transformers_can_fail(search):
    net = ring(station=True)
    pp.create_switch(net, 0, 0, "t")
    run = search(saved(net), 'outage = ["trafo.0"]', *QUICK)
    assert run["unserved_kw"] == 0
    assert run["loss_kw"] == pytest.approx(loss_kw(net, list(map(int, run["open"]))))


def test_a_network_without_a_tie_has_outages_too(search):
    network = write_network("net", *random_network(1, buses=6, ties=0))
    run = search(network, "outage = [5]")
    assert (run["open"], run["operations"], run["unserved_kw"] > 0) == (["5"], 0, True)


@pytest.mark.parametrize("axis", ["operations", "voltage"])
def test_the_fronts_of_ieee33_are_those_of_brute_force(search, ieee33, axis):
    run = search(CASE, *QUICK, f"tradeoff = {axis}")
    expected, ties = [], set(range(33, 38))
    costs = (
        (len(o ^ ties) if axis == "operations" else -round(f[1], 6), f[0])
        for o, f in ieee33.items()
    )
    for _, loss in sorted(costs):
        expected += [loss] * bool(loss < min(expected, default=1e9) - 1e-4)
    assert [point["loss_kw"] for point in run["front"]] == pytest.approx(expected, abs=1e-3)
    assert run["front"][-1]["open"] == run["open"]
    assert run["solves"] < 100  # of 50,751


def test_a_front_is_found_where_the_search_itself_kept_no_limit(search, ieee33):
    weak = "search = random", "budget.labels = 2", "limits.voltage = 0.94 .. 1.05 pu"
    run = search(CASE, *weak, "tradeoff = voltage")
    best_kw = min(loss for loss, lowest_pu in ieee33.values() if lowest_pu >= 0.94)
    assert run["front"][-1]["loss_kw"] == run["loss_kw"] == pytest.approx(best_kw, abs=1e-3)


def test_a_point_of_the_front_is_handed_on(dnrc, search):
    front = search(CASE, *QUICK, "tradeoff = operations")["front"]
    assert "Trade-off" in dnrc("resume", "--no-mlflow").out
    assert dnrc("export", "last", "--point", 3, "--dss", "p.dss", "--csv", "p.csv").status == 0
    engine = engine_after(f'redirect "{Path("p.dss").resolve()}"')
    assert engine.Circuit.Losses()[0] / 1e3 == pytest.approx(front[2]["loss_kw"])
    assert len(Path("p.csv").read_text().splitlines()) == 1 + 2
    assert dnrc("export", "last", "--point", 9, "--csv", "p.csv").status == 2


def test_eval_checks_a_configuration_against_loads_limits_and_an_outage(dnrc, spec):
    loads = "loads = [level(50%, 10 h), level(120%, 30 h)]"
    path = spec(
        CASE, loads, "outage = [17]", "limits { voltage = 0.91 .. 1.05 pu, operations = 0 }"
    )
    outcome = dnrc("eval", path, "--json", "--check")
    buses, branches, sources = case_tables("ieee33")
    rest = [bus for bus in buses if bus[0] != 18], [b for b in branches if 18 not in b[1:3]]
    full, low, high = (plain.sweep(*rest, sources, range(33, 38), scale=x) for x in (1, 0.5, 1.2))
    found = outcome.json
    assert (found["loss_kw"], found["min_voltage_pu"]) == pytest.approx(full[:2], rel=1e-5)
    assert found["energy_kwh"] == pytest.approx(10 * low[0] + 30 * high[0], rel=1e-5)
    assert (outcome.status, found["unserved_kw"], found["load_kw"]) == (1, 90, 3625)
    assert found["breaches"][0]["value"] == pytest.approx(high[1], rel=1e-5)
    restored = dnrc("eval", path, "--open", "7,9,14,17,37", "--json").json
    assert (restored["unserved_kw"], restored["breaches"][-1]["limit"]) == (0, "operations")


def test_a_sweep_of_methods_says_how_often_each_reaches_the_best(dnrc, spec):
    path = spec(CASE, "seeds = 1..2", "sweep.search = [descent, random]", "budget.labels = 20")
    text = dnrc("run", path, "--no-mlflow").out
    assert ("2 of 2 (100%)" in text, "0 of 2 (0%)" in text, "Best trial" in text) == (True,) * 3
    result = dnrlang.resume(mlflow=False)
    assert result.best.params == {"search": "descent"}
