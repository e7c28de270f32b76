"""Each measure, against its definition, published figures and brute force."""

from pathlib import Path

import pytest
from helpers import FEEDERS, engine_after, file
from random_measures import DATA, measures_of, objective_line, random_case, signed, worst_miss
from small_feeders import ring, saved

from dnrlang.measures.table import MEASURES

IEEE33 = 'network = case("ieee33")'
RATES = "reliability { failures_per_km = 0.065, repair = 5 h }"
QUICK = "search = anneal", "anneal.sweeps = 300"


@pytest.fixture(scope="module")
def small():
    """A network with data for every measure, and each configuration's measures."""
    case = random_case(6, most_buses=12)
    return case, {opened: measures_of(case, opened) for opened in case.radial()}


def opened(run):
    return tuple(sorted(map(int, run["open"])))


@pytest.mark.parametrize("seed", range(6))
def test_eval_gives_each_measure_as_it_is_defined(dnrc, spec, seed):
    case = random_case(seed)
    for state in case.radial()[::17][:4]:
        found = dnrc(
            "eval", spec(case.write(), *DATA), "--open", ",".join(map(str, state)), "--json"
        )
        wanted = {MEASURES[name].key: x for name, x in measures_of(case, state).items()}
        assert found.json["measures"] == pytest.approx(wanted, rel=1e-5)


@pytest.mark.parametrize("method", ["anneal", "exhaustive"])
@pytest.mark.parametrize("name", MEASURES)
def test_each_objective_has_its_brute_force_optimum(search, small, name, method):
    case, everything = small
    run = search(case.write(), *DATA, objective_line(name), f"search = {method}")
    best = min(everything.values(), key=lambda x: (round(signed(name, x[name]), 6), x["loss"]))
    assert (run["objective"]["name"], run["objective"]["value"], run["loss_kw"]) == (
        name,
        pytest.approx(best[name], rel=1e-5),
        pytest.approx(best["loss"], rel=1e-5),
    )


@pytest.mark.parametrize("method", ["qite", "descent", "random"])
def test_no_search_returns_the_loss_optimum_in_place_of_another(search, small, method):
    case, everything = small
    least_loss = min(everything.values(), key=lambda x: x["loss"])
    run = search(case.write(), *DATA, "minimize = ens", f"search = {method}")
    assert run["objective"]["value"] == pytest.approx(everything[opened(run)]["ens"])
    assert run["objective"]["value"] < least_loss["ens"] - 1


@pytest.mark.parametrize("method", ["prove", "distop"])
def test_a_search_for_the_loss_alone_is_refused_for_another_objective(dnrc, spec, method):
    outcome = dnrc("lint", spec(IEEE33, "maximize = min_voltage", f"search = {method}"))
    assert (outcome.status, method in outcome.err) == (1, True)


def test_any_measure_is_a_limit(search, small):
    case, everything = small
    hours = sorted(each["saidi"] for each in everything.values())
    bound = round((hours[1] + hours[len(hours) // 4]) / 2, 4)
    run = search(case.write(), *DATA, *QUICK, f"limits.saidi = {bound} h")
    least_kw = min(each["loss"] for each in everything.values() if each["saidi"] <= bound)
    assert run["loss_kw"] == pytest.approx(least_kw, rel=1e-5)


@pytest.mark.parametrize(("objective", "axis"), [("loss", "saidi"), ("ens", "min_voltage")])
def test_a_front_misses_no_point(search, small, objective, axis):
    case, everything = small
    run = search(case.write(), *DATA, *QUICK, objective_line(objective), f"tradeoff = {axis}")
    front = [everything[opened(point)] for point in run["front"]]
    assert worst_miss(front, everything.values(), objective, axis) <= 1e-3


@pytest.mark.parametrize(
    ("name", "value"), [("min_voltage", 0.94129), ("voltage_deviation", 1.05096)]
)
def test_ieee33_has_the_voltages_that_enumeration_gives(search, name, value):
    run = search(IEEE33, "search = anneal", objective_line(name))
    assert run["objective"]["value"] == pytest.approx(value, abs=1e-5)


def test_rbts_bus_2_has_its_published_indices(dnrc, spec):
    found = dnrc("eval", spec('network = case("rbts2")'), "--json").json["measures"]
    # Allan et al. (1991) give three figures, and whole kWh.
    assert (round(found["saifi"], 3), round(found["saidi_h"], 2)) == (0.248, 3.61)
    assert found["ens_kwh"] == pytest.approx(37_746, abs=1)


def test_saifi_without_a_tie_is_that_of_relcalc(dnrc, spec):
    line = "r1=0.2 x1=0.3 length=1 pctperm=100 repair=4 faultrate"
    script = f"""new circuit.c basekv=11 bus1=s
    new line.a bus1=s bus2=a {line}=0.1
    new line.b bus1=a bus2=b {line}=0.2
    new line.c bus1=a bus2=c {line}=0.3
    new line.d bus1=c bus2=d {line}=0.15
    new load.b bus1=b kv=11 kw=100 numcust=40
    new load.c bus1=c kv=11 kw=100 numcust=7
    new load.d bus1=d kv=11 kw=100 numcust=25
    new relay.r monitoredobj=line.a
    new fuse.f monitoredobj=line.d ratedcurrent=100
    new recloser.k monitoredobj=line.b phasetrip=500
    new energymeter.m line.a
    set voltagebases=[11]
    calcvoltagebases"""
    Path("m.dss").write_text(script)
    engine = engine_after("redirect m.dss", "solve", "relcalc")
    found = dnrc("eval", spec(file("m.dss")), "--json").json["measures"]
    assert found["saifi"] == pytest.approx(engine.Meters.SAIFI())


def test_without_failure_rates_there_are_no_indices_and_lint_says_what_to_add(dnrc, spec):
    town = file(FEEDERS / "town.dss")
    assert "saifi" not in dnrc("eval", spec(town), "--json").json["measures"]
    assert "failures_per_km" in dnrc("lint", spec(town, "minimize = ens")).err
    assert "prices" in dnrc("lint", spec(town, "minimize = yearly_cost")).err


@pytest.mark.parametrize("extra", ["", "loads = [level(50%, 6000 h), level(100%, 2760 h)]"])
@pytest.mark.parametrize("kind", ["opendss", "pandapower"])
def test_a_real_models_least_ens_is_that_of_enumeration(search, kind, extra):
    network = file(FEEDERS / "town.dss") if kind == "opendss" else saved(ring())
    lines = network, RATES, "minimize = ens", extra
    found, best = (search(*lines, f"search = {x}")["objective"] for x in ("anneal", "exhaustive"))
    assert found == pytest.approx(best)
    assert found["value"] <= found["default_value"]


def test_feeders_add_up_to_the_network_before_and_after(search):
    run = search('network = case("civanlar14")', *QUICK)
    for prefix in "", "default_":
        feeders = run[f"{prefix}feeders"]
        assert len(feeders) == 3
        assert sum(x["loss_kw"] for x in feeders) == pytest.approx(run[f"{prefix}loss_kw"])
        assert sum(x["load_kw"] for x in feeders) == pytest.approx(28_700)
        assert max(x["load_kw"] for x in feeders) == run[f"{prefix}measures"]["feeder_peak_kw"]


def test_a_measure_that_gets_clearly_worse_unasked_is_warned_of(search, small):
    run = search(small[0].write(), *DATA, *QUICK, "minimize = ens")
    assert run["loss_kw"] > 1.1 * run["default_loss_kw"]
    assert any("worse" in warning and "loss" in warning for warning in run["warnings"])


def test_a_step_that_does_not_pay_for_its_operations_is_left_out(search):
    prices = "prices { per_mwh = 80 EUR, per_operation = 2000 EUR }"
    run = search(IEEE33, *QUICK, prices, "minimize = yearly_cost")
    # By enumeration, the least loss is 153.49 kW at two operations, and 144.54 kW at four. The
    # second pair saves 6,280 EUR a year, and no later one saves the 4,000 EUR that it costs.
    assert (run["operations"], run["loss_kw"]) == (4, pytest.approx(144.54, abs=0.01))
    savings = [step["yearly_saving"] for step in run["switching_plan"]]
    assert sum(savings) == pytest.approx(80 * 8.76 * (202.68 - 144.54) - 8000, abs=10)
