import dataclasses

import pandapower as pp
import pytest
from random_grids import all_flows, context_of, optimum_kw, problem_in
from small_feeders import CABLE, empty_network

from dnrlang.bound.arcs import Arcs
from dnrlang.bound.branch_and_cut import prove
from dnrlang.bound.relaxation import Relaxation
from dnrlang.bound.solver import ScipSolver
from dnrlang.network.branch_flow import NotCoveredError
from dnrlang.powerflow.pandapower.branch_flow import branch_flow_data
from dnrlang.problem.limits import OperatingLimits
from dnrlang.problem.problem import LoadLevel


def ring():
    """Two substations, joined by lines that are switched in every way that pandapower has."""
    net = empty_network()
    net.sn_mva = 7
    buses = [pp.create_bus(net, 20) for _ in range(8)]
    for end, tap, count in (buses[0], -2, 2), (buses[-1], 1, 1):
        pp.create_ext_grid(net, high := pp.create_bus(net, 110), vm_pu=1 + tap / 100)
        for _ in range(count):
            trafo = pp.create_transformer(net, high, end, "25 MVA 110/20 kV", tap_pos=tap)
    pp.create_switch(net, buses[-1], trafo, "t")
    for near, switched in enumerate([(), (0,), (1,), (1, 0), (0, 1)]):
        line = pp.create_line(net, near, near + 1, 3 + near, CABLE)
        for end in switched:
            pp.create_switch(net, near + end, line, "l", closed=(near, end) != (3, 0))
    net.line["g_us_per_km"] = 0.5
    pp.create_switch(net, 5, 6, "b", z_ohm=0.3)
    pp.create_impedance(net, 6, 7, 0.01, 0.02, 10)
    for bus in buses[1:]:
        pp.create_load(net, bus, 0.5 + bus / 5, 0.9, scaling=0.8)
    pp.create_sgen(net, 2, 2, 0.1, scaling=0.5)
    pp.create_storage(net, 3, 0.3, 1)
    pp.create_shunt(net, 4, -0.3, 0.01, vn_kv=21, step=2, max_step=2)
    pp.create_ward(net, 5, 0.1, 0.05, 0.1, 0.05)
    # Energised, though it leads nowhere.
    stub = pp.create_line(net, 1, end := pp.create_bus(net, 20), 4, CABLE)
    pp.create_switch(net, end, stub, "l", closed=False)
    return net


def read(net):
    pp.to_json(net, "net.json")
    problem = problem_in("net.json")
    return problem, branch_flow_data(problem.graph, problem.graph.network.model)


def is_below(problem, data, configuration, cutoff_kw):
    alone = dataclasses.replace(problem, start=configuration, movable=frozenset())
    relaxation = Relaxation(alone, Arcs(alone, data), 2 * cutoff_kw, lambda: None)
    relaxation.model.setParam("separating/maxroundsroot", 0)  # no rounding to a tree
    return configuration in list(
        ScipSolver(relaxation, cutoff_kw).configurations(60, cpu_clock=True)
    )


def test_each_configuration_has_the_loss_that_pandapower_gives_it():
    net = ring()
    pp.create_line(net, 1, 6, 5, CABLE, in_service=False)
    problem, data = read(net)
    problem = dataclasses.replace(problem, levels=(LoadLevel(1.3),))
    problem = dataclasses.replace(problem, movable=problem.movable - set(range(2)))
    flows = all_flows(problem)
    assert len(flows) > 10
    for configuration, flow in flows.items():
        assert is_below(problem, data, configuration, flow.loss_kw)
        assert not is_below(problem, data, configuration, 0.9999 * flow.loss_kw)


def test_a_generator_that_holds_its_voltage_and_limits_are_honoured():
    net = ring()
    pp.create_gen(net, 3, 0.5, vm_pu=1.0)
    problem, data = read(net)
    flows = all_flows(problem)
    loadings = sorted(flow.max_loading_percent for flow in flows.values())
    for bounds in OperatingLimits(), OperatingLimits(0.9, 1.1, loadings[0] + 0.01):
        limited = dataclasses.replace(problem, limits=bounds)
        session = context_of(limited, flows.__getitem__)
        proof = prove(session.solutions, data, gap_percent=0.01, time_s=60, report=lambda _: None)
        assert proof.proven
        assert proof.lower_bound_kw <= optimum_kw(limited, flows) == proof.loss_kw


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        (lambda net: pp.create_load(net, 2, 1, const_z_p_percent=30), "load 7 depends on the"),
        (lambda net: pp.create_motor(net, 2, 0.1, 0.9), "no model of motor 0"),
        (lambda net: pp.set_user_pf_options(net, trafo_model="pi"), "option trafo_model"),
        (lambda net: net.impedance.__setitem__("rtf_pu", 0.02), "impedance 0 differs"),
        (lambda net: net.bus.at.__setitem__((10, "in_service"), False), "line 5 ends at a bus"),
    ],
)
def test_what_the_bound_has_no_model_of_is_refused_by_name(change, reason):
    net = ring()
    net.switch.loc[net.switch.index[-1], "closed"] = True
    change(net)
    with pytest.raises(NotCoveredError, match=reason):
        read(net)


def test_a_rated_coupler_is_covered_and_a_dc_line_is_not():
    net = ring()
    net.switch.loc[net.switch.et == "b", "in_ka"] = 1.0
    problem, data = read(net)
    loss_kw = all_flows(problem)[problem.start].loss_kw
    assert is_below(problem, data, problem.start, loss_kw)
    assert not is_below(problem, data, problem.start, 0.9999 * loss_kw)
    pp.create_dcline(net, 1, 6, 0.5, 0, 0, 1, 1)
    with pytest.raises(NotCoveredError, match="dcline 0"):
        read(net)
