"""What pandapower solves is read, to the same loss. Expected values are plain pandapower's."""

import json
import math
import sys
from pathlib import Path

import numpy as np
import pandapower as pp
import pytest
from helpers import file
from pandapower.control.util.characteristic import SplineCharacteristic
from small_feeders import empty_network

from dnrlang.diagnostics import InputError, Source
from dnrlang.powerflow.kinds import solver_for
from dnrlang.readers.table import read_network
from dnrlang.store.compat.old_networks import is_same_document

pytestmark = pytest.mark.filterwarnings("ignore")


def line(net, a, b, km=2, **more):
    return pp.create_line_from_parameters(net, a, b, km, 0.3, 0.3, 0, 0.4, **more)


def ring(*, switches=(0, 1, 2, 3, 4), station=False):
    """Five lines, of which the last is open; the source is at bus 0 or behind a transformer."""
    net = empty_network()
    pp.create_buses(net, 5, 20)
    for a in range(5):
        line(net, a, (a + 1) % 5, in_service=bool(switches) or a != 4)
    for a in switches:
        pp.create_switch(net, a, a, "l", closed=a != 4)
    pp.create_loads(net, [1, 2, 3, 4], [0.5, 1, 1.5, 2], [0.1, 0.2, 0.3, 0.4])
    pp.create_ext_grid(net, pp.create_bus(net, 110) if station else 0)
    if station:
        transformer(net, 0)
    return net


def transformer(net, low):
    return pp.create_transformer(net, 5, low, "25 MVA 110/20 kV")


def saved(net, edit=None):
    document = json.loads(pp.to_json(net))
    if edit:
        edit(document["_object"])
    Path("net.json").write_text(json.dumps(document))
    return file("net.json")


def read(net=None, edit=None):
    if net is not None:
        saved(net, edit)
    network, notes = read_network(Path("net.json"), Source("test").top)
    return network, " ".join(note.message for note in notes)


def solved(network, opened=None):
    as_given = (branch.id for branch in network.branches if branch.is_open)
    return solver_for(network).detail(frozenset(as_given if opened is None else opened), 1.0)


def balance_kw(net):
    """What goes in and is not drawn: a loss that needs no list of the lossy tables."""
    pp.runpp(net, numba=False)
    drawn = net.res_load.p_mw.sum() + net.res_load_dc.p_dc_mw.sum()
    return 1e3 * (net.res_ext_grid.p_mw.sum() - drawn)


def by_id(network, values):
    return dict(zip((branch.id for branch in network.branches), values))


def amperes(network, detail):
    kv = np.array([network.buses[branch.from_bus].kv for branch in network.branches])
    return by_id(network, np.abs(detail.flow.currents_kva[:, 0]) / (math.sqrt(3) * kv))


def test_parallel_transformers_stay_in_parallel(search):
    net = ring(station=True)
    transformer(net, second := pp.create_bus(net, 20))
    pp.create_switches(net, [5, 5, 0], [0, 1, second], ["t", "t", "b"])
    run = search(saved(net), "search = exhaustive")
    assert (run["to_close"], run["to_open"], run["preparation"]) == (["4"], ["2"], [])
    assert run["default_loss_kw"] == pytest.approx(balance_kw(net), abs=1e-3)
    net.switch["closed"] = net.switch.index != 2
    assert run["loss_kw"] == pytest.approx(balance_kw(net), abs=1e-3)


def test_a_line_out_of_service_is_no_tie_where_switches_mark_the_ties(search):
    net = ring()
    net.line.loc[1, "in_service"] = False
    run = search(saved(net), "search = exhaustive")
    assert (run["to_close"], run["to_open"]) in ((["4"], []), ([], []))
    assert [(step["action"], step["switch"]) for step in run["preparation"]] == [("close", "4")]
    net.switch["closed"] = True
    assert run["loss_kw"] == pytest.approx(balance_kw(net), abs=1e-3)
    assert {branch.kind for branch in read(net)[0].branches if branch.is_open} == {"line"}


def test_a_couplers_rating_counts_for_the_loading(dnrc, spec):
    net = ring()
    net.line.loc[4, "to_bus"] = yard = pp.create_bus(net, 20)
    coupler = pp.create_switch(net, 0, yard, "b", in_ka=0.01)
    network, _ = read(net)
    net.switch["closed"] = net.switch.index != 2
    pp.runpp(net, numba=False)
    detail = solved(network, ["2"])
    percent = 100 * net.res_line.i_to_ka[4] / 0.01
    assert by_id(network, detail.loadings_percent)[str(coupler)] == pytest.approx(percent)
    assert detail.flow.max_loading_percent == pytest.approx(percent)
    path = spec(file("net.json"), "search = exhaustive", "limits.loading = 100%")
    assert dnrc("run", path, "--json", "--no-mlflow").json["runs"][0]["open"] == ["4"]


def test_a_lines_name_never_means_the_switch_of_that_number(dnrc, spec):
    net = ring(switches=(4, 3, 2, 1, 0))
    second = pp.create_switch(net, 3, 2, "l")
    path = spec(saved(net))
    loss_kw = dnrc("eval", path, "--open", "line.3", "--json").json["loss_kw"]
    net.switch["closed"] = net.switch.index != second
    network, _ = read(net)
    assert network.branches[network.find_branch("Line.2")].id == str(second)
    assert network.find_branch(f"line.{second}") is None
    net.switch["closed"] = net.switch.element != 3
    assert loss_kw == pytest.approx(balance_kw(net), abs=1e-3)


@pytest.mark.parametrize("no, yes", [(0, 1), (0.0, 1.0), ("False", "TRUE")])
def test_booleans_may_be_numbers_or_words(no, yes):
    net = ring(switches=())
    clean, _ = read(net)
    net.line["in_service"] = [yes, yes, yes, yes, no]
    network, notes = read(net)
    assert (network.digest, "line.in_service" in notes) == (clean.digest, True)
    net.line["in_service"] = [yes, yes, "maybe", yes, no]
    with pytest.raises(InputError, match="line 2 is `maybe`"):
        read(net)


def test_a_network_with_zeros_and_ones_is_searched(search):
    net = ring(switches=())
    net.line["in_service"] = [1, 1, 1, 1, 0]
    run = search(saved(net), "search = exhaustive")
    net.line["in_service"] = net.line.index != 2
    assert (run["open"], run["loss_kw"]) == (["2"], pytest.approx(balance_kw(net), abs=1e-3))


def test_saved_options_change_the_model_but_not_the_tolerance():
    net = ring(station=True)
    net.load["const_z_p_percent"] = 100.0
    pp.set_user_pf_options(net, voltage_depend_loads=False, calculate_voltage_angles=False)
    exact_kw = balance_kw(net)
    pp.set_user_pf_options(net, tolerance_mva=0.5, max_iteration=1, init="results")
    network, notes = read(net)
    assert solved(network).flow.loss_kw == pytest.approx(exact_kw, abs=1e-3)
    assert "tolerance_mva" in notes
    assert max(branch.shift_deg for branch in network.branches) == 150


def test_a_saved_start_is_used_where_ours_fails():
    net = ring()
    net.line["x_ohm_per_km"] = 0.0
    pp.set_user_pf_options(net, init="flat")
    assert solved(read(net)[0]).flow.loss_kw == pytest.approx(balance_kw(net), abs=1e-3)


def untidy(net):
    net.line.loc[0, "r_ohm_per_km"] = -0.01
    line(net, 2, 2)
    pp.create_switch(net, 3, 3, "b")
    line(net, 1, 3, km=math.nan, in_service=False)
    line(net, 2, pp.create_bus(net, 20, in_service=False))
    island = pp.create_buses(net, 2, 20)
    line(net, *island)
    pp.create_load(net, island[1], 0.3)
    net.load["remote_bus"] = math.nan
    net.bus["owners"] = [{"north"}] * len(net.bus)


def tap_table(net):
    net.trafo.loc[0, ["tap_pos", "id_characteristic_table", "vk_percent"]] = 1, 0, math.nan
    net.trafo["tap_dependency_table"] = True
    row = {"id_characteristic": 0, "step": 1, "voltage_ratio": 1.02, "angle_deg": 0}
    figures = {"vk_percent": 14, "vkr_percent": 0.9}
    net["trafo_characteristic_table"] = type(net.bus)([row | figures])


def tap_spline(net):
    spline = SplineCharacteristic(net, [-9, 0, 9], [0.2, 0.5, 1.5])
    net.trafo = net.trafo.drop(columns="tap_dependency_table").assign(
        tap_pos=3, tap_dependent_impedance=True, vkr_percent_characteristic=float(spline.index)
    )


def dead_winding(net):
    low, unused = pp.create_bus(net, 20), pp.create_bus(net, 10, in_service=False)
    pp.create_transformer3w(net, 5, low, unused, "63/25/38 MVA 110/20/10 kV")
    pp.create_load(net, low, 4)


def dc_line(net):
    pp.create_dcline(net, 1, 4, 1, 2, 0.01, 0.99, 0.99)


def facts(net):
    net.trafo["shift_degree"] = 0.0
    pp.create_svc(net, 2, 1, -10, 1, 144, controllable=False)
    pp.create_ssc(net, 4, 0.5, 5, 0.98)
    pp.create_tcsc(net, 1, far := pp.create_bus(net, 20), 1, -10, -1, 160, controllable=False)
    pp.create_load(net, far, 0.2)


def dc_grid(net):
    net.trafo["shift_degree"] = 0.0
    a, b = (pp.create_bus_dc(net, 20) for _ in range(2))
    pp.create_line_dc_from_parameters(net, a, b, 5, 0.2, 1)
    modes = {"control_mode_ac": "q_mvar", "control_value_ac": 0}
    pp.create_vsc(net, 1, a, 0.5, 4, 0.3, control_mode_dc="vm_pu", control_value_dc=1, **modes)
    pp.create_vsc(net, 4, b, 0.5, 4, 0.3, control_mode_dc="p_mw", control_value_dc=1, **modes)


@pytest.mark.parametrize(
    "change", [untidy, tap_table, tap_spline, dead_winding, dc_line, facts, dc_grid]
)
def test_what_pandapower_solves_has_the_same_loss(change):
    change(net := ring(station=True))
    network, notes = read(net)
    detail = solved(network)
    assert detail.flow.loss_kw == pytest.approx(balance_kw(net), abs=1e-3)
    assert detail.flow.min_voltage_pu == pytest.approx(net.res_bus.vm_pu.min())
    assert detail.loads_kw.sum() == pytest.approx(1e3 * net.res_load.p_mw.sum())
    assert notes.count("odd, but") == (change in (untidy, tap_table))


def test_a_characteristic_of_an_unknown_class_is_never_imported():
    def rename(entries):
        text = entries["characteristic"]["_object"].replace("SplineCharacteristic", "s")
        entries["characteristic"]["_object"] = text.replace(SplineCharacteristic.__module__, "this")

    tap_spline(net := ring(station=True))
    with pytest.raises(InputError):
        read(net, rename)
    assert "this" not in sys.modules


def test_the_layout_of_the_first_versions_is_read():
    net = ring(switches=())
    load = net.load[["name", "bus", "scaling", "in_service", "type"]].assign(
        p_kw=1e3 * net.load.p_mw, q_kvar=1e3 * net.load.q_mvar
    )
    frames = {"bus": net.bus, "line": net.line, "ext_grid": net.ext_grid, "load": load}
    frames |= dict.fromkeys(("sgen", "gen"), load.assign(vm_pu=1.0)[:0])
    old = {name: json.loads(frame.to_json()) for name, frame in frames.items()}
    Path("net.json").write_text(json.dumps(old | {"parameters": {"parameter": {"version": 1.4}}}))
    assert solved(read()[0]).flow.loss_kw == pytest.approx(balance_kw(net), abs=1e-3)


def test_each_switch_of_a_loop_has_its_own_current():
    net = ring(station=True)
    net.line["c_nf_per_km"] = 300.0
    net.line.loc[4, "to_bus"] = second = pp.create_bus(net, 20)
    transformer(net, second)
    net.trafo.loc[1, "tap_pos"] = 2
    pp.create_load(net, second, 1, 0.5)
    pp.create_switches(net, [2, 5, 0, second], [1, 0, 0, 1], ["l", "t", "t", "t"])
    pp.create_switches(net, [0, second], [second, 0], "b")
    network, _ = read(net)
    assert (network.bus_count, sum(bus.load_kw for bus in network.buses)) == (7, 6000)
    found = amperes(network, solved(network, []))
    # With an impedance, pandapower works out a coupler's current itself.
    net.switch["closed"], net.switch["z_ohm"] = True, 1e-4
    pp.runpp(net, numba=False, tolerance_mva=1e-6)
    for switch in net.switch.itertuples():
        expected_ka = net.res_switch.i_ka[switch.Index]
        if switch.et == "l":
            side = "from" if net.line.from_bus[switch.element] == switch.bus else "to"
            expected_ka = net.res_line[f"i_{side}_ka"][switch.element]
        assert found[str(switch.Index)] == pytest.approx(1e3 * expected_ka, rel=1e-3)


def test_a_coupler_carries_what_a_dc_line_behind_it_takes():
    net = ring()
    coupler = pp.create_switch(net, 1, yard := pp.create_bus(net, 20), "b")
    pp.create_dcline(net, yard, 4, 1, 2, 0.01, 0.99, 0.99)
    network, _ = read(net)
    pp.runpp(net, numba=False)
    taken = net.res_dcline.loc[0]
    expected_a = 1e3 * math.hypot(taken.p_from_mw, taken.q_from_mvar) / (math.sqrt(3) * 20 * 0.99)
    assert amperes(network, solved(network))[str(coupler)] == pytest.approx(expected_a)


def test_cutting_off_load_shows_in_the_load_served_and_the_voltage():
    detail = solved(read(ring())[0], ["2", "4"])
    assert detail.loads_kw == pytest.approx([0, 500, 1000, 0, 0])
    assert detail.flow.min_voltage_pu == 0


def test_a_configuration_that_pandapower_refuses_names_the_cause():
    net = ring()
    pp.create_ext_grid(net, other := pp.create_bus(net, 20), vm_pu=1.03)
    pp.create_switch(net, 0, other, "b", closed=False)
    detail = solved(read(net)[0], ["4"])
    assert (detail.flow.converged, "setpoints" in detail.failure) == (False, True)


def test_shifts_add_up_to_the_angle_of_each_unloaded_bus():
    net = ring(station=True)
    net.load["p_mw"] = net.load["q_mvar"] = 0.0
    columns = ["tap_changer_type", "tap_step_percent", "tap_step_degree", "tap_pos"]
    net.trafo.loc[0, columns] = "Ideal", 0, 5, 2
    pp.create_switch(net, 0, 0, "t")
    middle, low, far = (pp.create_bus(net, kv) for kv in (20, 10, 20))
    pp.create_transformer3w(net, 5, middle, low, "63/25/38 MVA 110/20/10 kV")
    net.trafo3w["shift_mv_degree"], net.trafo3w["shift_lv_degree"] = 30.0, 150.0
    pp.create_ext_grid(net, far, va_degree=-32)
    tie = str(pp.create_switch(net, middle, far, "b", closed=False))
    network, _ = read(net)
    pp.runpp(net, numba=False)
    lags = {5: 0.0}
    for branch in (b for _ in network.buses for b in network.branches if not b.is_open):
        if branch.from_bus in lags:
            lags[branch.to_bus] = lags[branch.from_bus] + branch.shift_deg
        elif branch.to_bus in lags:
            lags[branch.from_bus] = lags[branch.to_bus] - branch.shift_deg
    assert [lags[bus] for bus in range(far)] == pytest.approx(-net.res_bus.va_degree[:far], abs=0.5)
    coupler = by_id(network, network.branches)[tie]
    assert (coupler.device, lags[middle] + coupler.shift_deg) == ("coupler", 0)


def test_a_stored_network_is_known_by_its_data():
    net = ring()
    pp.set_user_pf_options(net, tolerance_mva=0.5)
    model = read(net)[0].model
    stored = model.model_copy(update={"document": pp.to_json(net)})
    assert (stored.document != model.document, is_same_document(model, stored)) == (True, True)
    dc_line(net)
    assert not is_same_document(read(net)[0].model, stored)
    net.dcline["in_service"], net.load["scaling"] = False, 0.9
    assert not is_same_document(read(net)[0].model, stored)
