"""Loads over time, against an hour-by-hour sum by a plain sweep or by the network's own program."""

from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
import plain
import pytest
from helpers import case_tables, compiled, engine_after, random_network, write_network
from small_feeders import demo, loss_kw, ring, saved

import dnrlang

PROFILE = 'loads = profile("year.csv")'
QUICK = "search = anneal", "anneal.sweeps = 300"
SHAPE = "New Loadshape.d npts=4 interval=6 mult=[1 2 2.5 1.5]", "BatchEdit Load..* daily=d"
FACTORS = 0.5, 1.0, 0.8, 0.3


def write(*rows):
    Path("year.csv").write_text("".join(f"{row}\n" for row in rows))
    return PROFILE


@pytest.fixture
def small():
    tables = random_network(1, buses=8, ties=1)
    return write_network("net", *tables), tables


def test_a_year_of_three_classes_has_the_hour_by_hour_energy(search):
    buses, branches, sources = case_tables("ieee33")
    hours, noise = np.arange(8760), np.random.default_rng(1).normal(0, 0.04, (3, 8760))
    phases = np.array([[19], [13], [3]])
    classes = 0.6 + 0.25 * np.cos((hours - phases) * np.pi / 12) + noise
    factors = (classes + 0.1 * np.cos(hours * np.pi / 4380))[np.arange(33) * 3 // 33].round(4)
    header = ",".join(["hour", *(str(bus[0]) for bus in buses)])
    write(header, *(",".join(map(str, [h, *factors[:, h]])) for h in hours))
    run = search('network = case("ieee33")', PROFILE, *QUICK, "limits.voltage = 0.9 .. 1.05 pu")
    for opened, name in (range(33, 38), "default_energy_kwh"), (run["open"], "energy_kwh"):
        losses_kw, lowest_pu = plain.sweeps(
            buses, branches, sources, set(map(int, opened)), factors
        )
        assert run[name] == pytest.approx(losses_kw.sum(), rel=1e-6)
    assert run["min_voltage_pu"] == pytest.approx(lowest_pu.min(), abs=1e-6)
    assert run["solves"] <= 500
    assert run["energy_kwh"] < 0.8 * run["default_energy_kwh"]


def test_a_front_has_the_figures_of_every_step(search):
    buses, _, _ = tables = random_network(2, buses=10, ties=2)
    factors = np.random.default_rng(1).uniform(0.1, 1.5, (10, 60)).round(3)
    write(",".join(f"bus {bus[0]}" for bus in buses), *(",".join(map(str, x)) for x in factors.T))
    run = search(write_network("net", *tables), PROFILE, *QUICK, "tradeoff = operations")
    first, *_, last = run["front"]
    assert (first["loss_kw"], last["loss_kw"]) == (run["default_loss_kw"], run["loss_kw"])
    for point in run["front"]:
        losses_kw, lowest_pu = plain.sweeps(*tables, set(map(int, point["open"])), factors)
        assert point["loss_kw"] == pytest.approx(losses_kw.mean(), rel=1e-6)
        assert point["min_voltage_pu"] == pytest.approx(lowest_pu.min(), abs=1e-6)


def stamped(pattern, step=timedelta(minutes=15), first=datetime(2025, 1, 1, 23, 30)):
    return [f"{(first + k * step).strftime(pattern)},{x}" for k, x in enumerate(FACTORS)]


@pytest.mark.parametrize(
    ("rows", "step_h"),
    [
        (["load", *FACTORS], 1),
        (FACTORS, 1),
        (
            [
                "Load curve 2025",
                "",
                "Hour;Load (%)",
                *(f"{k};{100 * x:g},0" for k, x in enumerate(FACTORS)),
                "Total;260",
            ],
            1,
        ),
        ([",residential", *(f"{k},{x}" for k, x in enumerate(FACTORS))], 1),
        (["time (min),factor", *(f"{15 * k},{x}" for k, x in enumerate(FACTORS))], 0.25),
        (["duration (h),load", *(f"6,{x}" for x in FACTORS)], 6),
        (["timestamp,load", *stamped("%Y-%m-%dT%H:%M:%SZ")], 0.25),
        (["Datum,load", *stamped("%d.%m.%Y %H:%M")], 0.25),
        (["date,time,load", *stamped("%m/%d/%Y,%I:%M %p")], 0.25),
        (["time,load", *stamped("%H:%M")], 0.25),
    ],
)
def test_a_profile_is_read_as_people_write_it(dnrc, spec, small, rows, step_h):
    network, (buses, branches, sources) = small
    found = dnrc("eval", spec(network, write(*rows)), "--json").json
    losses_kw = [plain.sweep(buses, branches, sources, {8}, scale=x)[0] for x in FACTORS]
    assert found["energy_kwh"] == pytest.approx(step_h * sum(losses_kw), rel=1e-5)


def test_a_unit_of_power_makes_cells_powers_also_for_generation(dnrc, spec, small):
    network, (buses, branches, sources) = small
    (a, kw, kvar), (b, *_) = [bus for bus in buses if bus[0] not in sources][:2]
    write(f"hour,Bus {a} (MW),gen {b} (kW),load", "1,0.5,70,0.4")
    changed = {a: (500, 500 * kvar / kw)}
    now = [(n, *changed.get(n, (0.4 * p - 70 * (n == b), 0.4 * q))) for n, p, q in buses]
    found = dnrc("eval", spec(network, PROFILE), "--json").json
    assert found["mean_loss_kw"] == pytest.approx(
        plain.sweep(now, branches, sources, {8})[0], rel=1e-5
    )
    assert found["loss_kw"] == pytest.approx(
        plain.sweep(buses, branches, sources, {8})[0], rel=1e-5
    )


@pytest.mark.parametrize(
    ("rows", "line", "words"),
    [
        (["hour,bus 99", "1,1"], 1, "names no bus"),
        (["hour,load", "1,1", "2,"], 3, "is empty"),
        (["hour,load", "2,1", "1,1"], 3, "must come after"),
        (["hour,load", "1,3715"], 1, "no factor"),
        (["time,load", "0,1", "15,1"], 1, "which unit"),
        (["hour,load,demand", "1,1,1"], 1, "say the same"),
        (["hour,load,pv", "1,1,1"], 1, "nothing that"),
    ],
)
def test_what_a_profile_leaves_open_is_named_with_its_place(dnrc, spec, small, rows, line, words):
    (found,) = dnrc("lint", spec(small[0], write(*rows)), "--json").json
    assert (found["file"], found["line"], words in found["message"]) == ("year.csv", line, True)


def test_its_data_is_in_the_fingerprint_and_nothing_is_proven_of_it(dnrc, spec, small):
    def fingerprint(*rows):
        return compiled(small[0], write(*rows)).trials[0].fingerprint

    assert fingerprint("load", 1, 0.5) == fingerprint("hour,load", "1,1.0", "2,0.5")
    assert fingerprint("load", 1, 0.5) != fingerprint("load", 1, 0.6)
    assert "takes no profile" in dnrc("lint", spec(small[0], PROFILE, "search = prove")).err


def test_a_users_oracle_takes_one_factor_but_no_profile_by_bus(small):
    lines = small[0], "search = exhaustive"
    plan = compiled(*lines, write("load", *np.linspace(0.1, 1, 10)))
    run = dnrlang.run(plan, oracle=lambda opened, scale: 10 * scale, mlflow=False).best
    assert run.energy_kwh == pytest.approx(55)
    with pytest.raises(dnrlang.DnrError, match="one factor"):
        dnrlang.run(compiled(*lines, write("hour,bus 3", "1,2")), oracle=lambda *_: 1.0)


def test_loads_and_generators_of_a_pandapower_network_follow_their_columns(search):
    import pandapower as pp

    net = ring()
    pp.create_sgen(net, 2, 1.0, name="Roof")
    run = search(saved(net), write("hour,load.3,roof", "1,0.5,0", "2,1,0.7"), *QUICK)
    energy_kwh = 0
    for net.load.loc[3, "scaling"], net.sgen.loc[0, "scaling"] in (0.5, 0), (1, 0.7):
        energy_kwh += loss_kw(net, list(map(int, run["open"])))
    assert run["energy_kwh"] == pytest.approx(energy_kwh)


def model(*commands):
    return engine_after(f'redirect "{Path("m.dss").resolve()}"', "set tolerance=1e-8", *commands)


def test_an_opendss_load_follows_its_column(search):
    run = search(demo(), write("hour,a3 (kW)", "1,450", "2,0"), *QUICK)
    losses_w = [model(f"edit load.a3 kw={kw}", "solve").Circuit.Losses()[0] for kw in (450, 0)]
    assert run["default_energy_kwh"] == pytest.approx(sum(losses_w) / 1e3, rel=1e-6)


def test_a_models_own_shapes_are_followed_over_a_day_or_at_one_hour(dnrc, search):
    network = demo(*SHAPE, "Solve mode=daily hour=17 number=1 stepsize=1h")
    run = search(network, "loads = shapes(daily, at = 18 h)", *QUICK)
    assert (run["default_loss_kw"], run["energy_kwh"]) == (pytest.approx(340.91, abs=0.01), None)
    dnrc("export", "last", "--dss", "plan.dss")
    replayed = model(f'redirect "{Path("plan.dss").resolve()}"')
    assert replayed.Circuit.Losses()[0] / 1e3 == pytest.approx(run["loss_kw"], rel=1e-5)
    engine, energy_kwh = model("set mode=daily", "set number=1 hour=0 stepsize=1h"), 0
    for _ in range(24):
        engine.Text.Command("solve")
        energy_kwh += engine.Circuit.Losses()[0] / 1e3
    run = search(network, "loads = shapes(daily)", *QUICK)
    assert run["default_energy_kwh"] == pytest.approx(energy_kwh, rel=1e-5)


@pytest.mark.parametrize("shape", ["", "New Loadshape.d npts=4 interval=6 mult=(file=gone.txt)"])
def test_shapes_that_are_not_there_are_an_error(dnrc, spec, shape):
    lines = (shape, SHAPE[1]) if shape else ()
    assert dnrc("lint", spec(demo(*lines), "loads = shapes(daily)")).status == 1
