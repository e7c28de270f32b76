import json
import sys
from pathlib import Path

import pandapower as pp
import pytest
from small_feeders import CABLE, empty_network, saved


def two_grids(*, switches):
    net = empty_network()
    ring = [pp.create_bus(net, 20, index=index) for index in (3, 10, 11, 25, 40, 41)]
    for end in (ring[0], ring[-1]):
        pp.create_ext_grid(net, high := pp.create_bus(net, 110))
        pp.create_transformer(net, high, end, "25 MVA 110/20 kV", tap_pos=-1)
    for index, (a, b) in enumerate(zip(ring, ring[1:])):  # noqa: RUF007
        pp.create_line(
            net, a, b, 2 + index, CABLE, index=2 * index, in_service=switches or index != 4
        )
        for bus in (a, b)[: 1 + index % 2] if switches else ():
            pp.create_switch(net, bus, 2 * index, "l", closed=index != 4)
        pp.create_load(net, b, 1 + index / 2, 0.3, scaling=0.6)
    if switches:
        pp.create_switch(net, ring[2], yard := pp.create_bus(net, 20), "b")
        pp.create_load(net, yard, 0.8)
    pp.create_sgen(net, ring[1], 0.4, scaling=0.5)
    return net


def loss_kw(net):
    pp.runpp(net, numba=False)
    return 1e3 * (net.res_line.pl_mw.sum() + net.res_trafo.pl_mw.sum())


@pytest.mark.parametrize("switches", [True, False])
def test_the_search_finds_what_trying_each_opening_in_pandapower_finds(search, switches):
    net = two_grids(switches=switches)
    run = search(saved(net), "search = descent")
    assert run["default_loss_kw"] == pytest.approx(loss_kw(net))
    table, column = (net.switch, "closed") if switches else (net.line, "in_service")
    losses = {}
    for index in table.index[:7]:
        table[column] = table.index != index
        losses[str(index)] = loss_kw(net)
    assert run["loss_kw"] == pytest.approx(min(losses.values()))
    assert run["open"] == [min(losses, key=losses.get)]


def test_a_line_open_at_both_ends_is_one_tie(search):
    net = two_grids(switches=True)
    pp.create_switch(net, 41, 8, "l", closed=False)
    run = search(saved(net), "search = descent")
    assert (run["to_close"], run["operations"]) == (["6", "8"], 3)


def test_what_is_not_supported_or_not_sound_is_named(dnrc, spec):
    net = two_grids(switches=True)
    poles = [pp.create_bus_dc(net, 20) for _ in range(2)]
    pp.create_vsc_stacked(net, 3, *poles, 0.1, 5, 0.1)
    assert "vsc_stacked 0 is not supported" in dnrc("lint", spec(saved(net))).err
    net = two_grids(switches=True)
    net.line.loc[2, "length_km"] = float("nan")
    net.load.loc[0, "bus"] = 99
    assert {found["code"] for found in dnrc("lint", spec(saved(net)), "--json").json} == {
        "DNR304",
        "DNR305",
    }


def test_a_file_imports_no_module(dnrc, spec):
    path = spec(saved(two_grids(switches=True)))
    document = json.loads(Path("net.json").read_text())
    document["_object"]["extra"] = {"_module": "this", "_class": "s", "_object": ""}
    Path("net.json").write_text(json.dumps(document))
    assert "holds Python objects" in dnrc("eval", path).err
    assert "this" not in sys.modules


@pytest.mark.parametrize("also", ["a second switch", "out of service"])
def test_a_tie_that_is_open_twice_over_is_closed_whole(search, also):
    net = two_grids(switches=True)
    net.line.loc[0, "name"] = "cable_module_1"
    net.switch.loc[7, "z_ohm"] = 2.0
    plain = search(saved(net), "search = exhaustive")
    pp.runpp(net, numba=False)
    balance_mw = net.res_ext_grid.p_mw.sum() + net.res_sgen.p_mw.sum() - net.res_load.p_mw.sum()
    assert plain["default_loss_kw"] == pytest.approx(1e3 * balance_mw, rel=1e-5)
    lines = ["search = exhaustive"]
    if also == "out of service":
        net.line.loc[8, "in_service"] = False
        lines.append(f"switchable = {json.dumps([*'012345', 'line.8'])}")
    else:
        pp.create_switch(net, 40, 8, "l", closed=False)
    assert search(saved(net), *lines)["loss_kw"] == pytest.approx(plain["loss_kw"])


def test_the_plan_closes_each_switch_that_holds_a_tie_open(search):
    net = two_grids(switches=True)
    second = pp.create_switch(net, 40, 8, "l", closed=False)
    run = search(saved(net), "search = descent")
    assert run["to_close"] == ["6", str(second)]
    for step in run["switching_plan"]:
        for column, closed in ("close", True), ("open", False):
            net.switch.loc[list(map(int, step[column].split("+"))), "closed"] = closed
    assert loss_kw(net) == pytest.approx(run["loss_kw"])


def test_a_double_cable_is_no_loop_and_a_spare_generator_is_no_load(search):
    net = two_grids(switches=True)
    twin = pp.create_line(net, 10, 11, 3, CABLE)
    for bus in (10, 11):
        pp.create_switch(net, bus, twin, "l")
    pp.create_switch(net, 3, spare := pp.create_bus(net, 20), "b", closed=False)
    pp.create_sgen(net, spare, 5)
    run = search(saved(net), "search = descent")
    assert (run["default_loss_kw"], run["warnings"]) == (pytest.approx(loss_kw(net)), [])


def test_motors_follow_the_load_level_and_a_switch_has_its_own_rating(search):
    net = two_grids(switches=True)
    pp.create_motor(net, 25, 0.7, 0.9)
    net.switch.loc[0, "in_ka"] = 0.02
    lines = "loads = [level(50%, 1 h)]", "limits.operations = 0"
    run = search(saved(net), *lines)
    net.load["scaling"] /= 2
    net.motor["scaling"] /= 2
    assert run["loss_kw"] == pytest.approx(loss_kw(net))
    assert run["max_loading_percent"] == pytest.approx(net.res_switch.loading_percent[0])
