"""Stations, loops and outages as real models draw them, against each model's own program."""

from pathlib import Path

import pandapower as pp
import pytest
from small_feeders import CABLE, demo, loss_kw, plain, ring, saved

EVERY = "search = exhaustive"
STATION = """\
Edit Vsource.source bus1=h basekv=66
New Transformer.1 buses=[h x1] conns=[delta wye] kvs=[66 11] kvas=[5000 5000] xhl=7
New Transformer.2 buses=[h x2] conns=[delta wye] kvs=[66 11] kvas=[5000 5000] xhl=7
New Line.x1 bus1=x1 bus2=s linecode=oh length=0.5
New Line.x2 bus1=x2 bus2=s2 linecode=oh length=0.5
Edit Line.b1 bus1=s2
"""
BUS_TIE = "New Line.cp bus1=s bus2=s2 linecode=oh length={}\nNew SwtControl.c switchedobj=Line.cp"


def plain_kw(*commands):
    return pytest.approx(plain(*commands).Circuit.Losses()[0] / 1e3, rel=1e-5)


def moves(run):
    return [(move["action"], move["switch"]) for move in run["preparation"]]


@pytest.mark.parametrize("coupler", ["New Line.cp bus1=s bus2=s2 switch=y", BUS_TIE.format(0.1)])
def test_transformers_in_parallel_through_cables_stay_so(search, coupler):
    run = search(demo(STATION, coupler), EVERY)
    assert (moves(run), run["default_loss_kw"]) == ([], plain_kw())
    assert run["loss_kw"] == plain_kw("close line.tie 1", "open line.sa 1")


def test_a_long_line_between_two_stations_is_a_loop_to_break(search):
    assert moves(search(demo(STATION, BUS_TIE.format(5)), EVERY)) == [("open", "cp")]


def test_a_loop_on_which_the_file_has_no_switch_stays(dnrc, search, spec):
    network = demo(
        "New Line.c1 bus1=a1 bus2=c linecode=oh",
        "New Line.c2 bus1=c bus2=a2 linecode=oh",
        "New Load.c bus1=c kv=11 kw=100",
    )
    assert "a loop without a switch: a2, c1, c2" in dnrc("eval", spec(network)).err
    run = search(network, EVERY)
    assert (moves(run), run["default_loss_kw"]) == ([], plain_kw())
    assert run["loss_kw"] == plain_kw("close line.tie 1", "open line.sa 1")


def test_a_switched_line_beside_an_unswitched_one_is_isolated_by_its_own_switches(search):
    net = ring()
    pp.create_switch(net, 2, 1, "l")
    pp.create_line(net, 1, 2, 3, CABLE)
    lines = saved(net), 'outage = ["line.1"]', EVERY
    run = search(*lines, "limits.operations = 0")
    assert (moves(run), run["unserved_kw"]) == ([("open", "1"), ("open", "5")], 0)
    assert run["loss_kw"] == pytest.approx(loss_kw(net, [1, 4, 5]))
    run = search(*lines, 'switchable = ["0", "2", "4"]')
    assert (moves(run)[:2], run["unserved_kw"]) == ([("open", "0"), ("open", "2")], 1500)


def test_an_outage_at_the_source_says_that_the_source_must_trip(search):
    net = ring()
    net.switch.loc[0, "bus"] = 1
    run = search(saved(net), 'outage = ["line.0"]', EVERY)
    assert "the source at bus 0" in run["warnings"][0]


def test_a_variable_can_name_an_element(search):
    run = search(demo("var @n=a2", "Edit Line.@n length=6", "New Load.@n.x bus1=@n kv=11"), EVERY)
    assert run["default_loss_kw"] == plain_kw()


@pytest.mark.parametrize("tie", ["", "New Line.t bus1=o bus2=b1 switch=y enabled=no"])
def test_load_on_a_dead_phase_is_left_out_and_totalled(dnrc, search, tie):
    lateral = (
        "New Line.o bus1=a1.1 bus2=o.1 phases=1",
        "New Load.on bus1=o.1 phases=1 kv=6.35 kw=50",
        "New Load.off bus1=o.2 phases=1 kv=6.35 kw=70",
    )
    run = search(demo(*lateral, tie), EVERY)
    assert (run["default_loss_kw"], run["unserved"]) == (
        plain_kw(),
        [{"bus": "o.2", "load_kw": 70}],
    )
    assert "70 kW of load, at o.2" in dnrc("eval", "study.dnr").err


def test_an_open_load_stays_off_in_every_solve(search):
    run = search(demo("Open Load.a2 1"), EVERY)
    demo()  # with an open load, the engine may read memory that it never set
    engine = plain("disable load.a2", "close line.tie 1")
    engine.Circuit.SetActiveElement("line.tie")
    loop_a = pytest.approx(engine.CktElement.CurrentsMagAng()[0], rel=1e-3)
    assert (run["switching_plan"][0]["loop_current_a"], round(run["load_kw"])) == (loop_a, 1700)


def test_the_load_left_off_has_the_models_own_multiplier(search):
    lines = demo("Set loadmult=0.5"), 'outage = ["sa"]', "limits.operations = 0", EVERY
    assert search(*lines)["unserved_kw"] == 450
    Path("day.csv").write_text("a1 (kW),a3 (kW)\n100,200\n100,400\n")
    run = search(*lines, 'loads = profile("day.csv")')
    assert [run["unserved_kw"], run["load_kw"]] == pytest.approx([300, 100 + 300 + 150])


@pytest.mark.parametrize("unit", ["Generator.g kv=11 kw=1900 model=3", "Isource.g amps=40"])
def test_generation_that_an_outage_cuts_off_trips(dnrc, search, unit):
    far = "New Line.q bus1=a3 bus2=q linecode=oh length=5", f"New {unit} bus1=q"
    run = search(demo(*far), 'outage = ["sa"]', "limits.operations = 0", EVERY)
    assert run["loss_kw"] == plain_kw("open line.sa 1", f"disable {unit.split()[0]}")
    assert "taken to trip" in run["warnings"][0]
    dnrc("export", "last", "--dss", "plan.dss")
    assert run["loss_kw"] == plain_kw(f'redirect "{Path("plan.dss").resolve()}"')


@pytest.mark.parametrize(("rating", "is_broken"), [("", False), ("normamps=5", True)])
def test_a_series_reactor_has_only_the_rating_that_it_is_given(dnrc, spec, rating, is_broken):
    network = demo(f"New Reactor.r bus1=s bus2=r r=0.1 x=1 {rating}", "Edit Line.b1 bus1=r")
    assert dnrc("eval", spec(network, "limits.loading = 100%"), "--check").status == is_broken


def test_step_0_warns_of_its_loop_and_of_the_load_that_it_interrupts(search):
    (warning,) = search(demo("Edit Line.tie normamps=60"), 'open = ["sa"]', EVERY)["warnings"]
    engine = plain("close line.tie 1")
    engine.Circuit.SetActiveElement("line.tie")
    assert f"branch tie carries {engine.CktElement.CurrentsMagAng()[0] / 0.6:.0f}%" in warning
    (warning,) = search(demo("Edit Line.tie bus2=a3.2.3.1"), 'open = ["sa"]', EVERY)["warnings"]
    assert "step 0 interrupts the 900.0 kW beyond sa" in warning


def test_a_fuse_that_stops_a_restoration_is_named(search):
    run = search(demo("New Fuse.f monitoredobj=Line.b1 ratedcurrent=20"), 'outage = ["sa"]', EVERY)
    assert (run["unserved_kw"], "fuse f opens line b1" in run["binding"]) == (900, True)


def test_a_step_that_only_changes_busbars_is_said_to_gain_nothing(search):
    net = ring()
    spare = pp.create_bus(net, 20)
    pp.create_switch(net, 0, spare, "b")
    pp.create_switch(net, 0, spare, "b", closed=False)
    pp.create_load(net, spare, 0.1)
    run = search(saved(net), EVERY)
    assert run["loss_kw"] == pytest.approx(loss_kw(net, [2, 6]))
    is_needless = run["open"] == ["2", "5"]
    assert is_needless == any("nothing is gained by step 2" in text for text in run["warnings"])


def test_every_switch_of_a_pandapower_line_is_a_name(dnrc, spec):
    net = ring()
    second = pp.create_switch(net, 1, 1, "l")
    outcome = dnrc("eval", spec(saved(net)), "--open", second, "--json")
    assert outcome.json["loss_kw"] == pytest.approx(loss_kw(net, [second]))


def test_a_tie_with_too_few_phases_is_named_as_the_cause(search):
    network = demo("Edit Line.tie bus1=b1.1 bus2=a3.1 phases=1", "Open Line.tie 1")
    run = search(network, 'outage = ["sa"]', EVERY)
    assert run["binding"] == "no way to a supply for phase a3.2, a3.3"


def test_a_start_that_needs_a_locked_tie_is_mended_with_every_phase(search):
    network = demo(
        "New SwtControl.t switchedobj=Line.tie normal=open state=open lock=yes",
        "New Line.one bus1=a1.1 bus2=a3.1 phases=1 switch=y enabled=no",
    )
    run = search(network, 'open = ["sa", "one"]', EVERY)
    assert (run["open"], run["loss_kw"]) == (["one", "tie"], plain_kw())
