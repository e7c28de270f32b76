"""OpenDSS models, checked against the engine run on the untouched files."""

import shutil
from itertools import combinations
from pathlib import Path

import pytest
from helpers import FEEDERS, case_tables, compiled, engine_after, file

from dnrlang.powerflow.kinds import solver_for

SWITCHES = ("S1", "S2", "S3", "T1", "T2", "T3", "T4")
TIES = {"T1", "T2", "T3", "T4"}
HEAD = "New Circuit.c basekv=11 bus1=s\n"
RING = HEAD + "".join(
    f"New Line.{a}{b} bus1={a} bus2={b} r1=1 x1=1\n" for a, b in ("sa", "ab", "bs")
)
RING += "New Load.a bus1=a kv=11 kw=100\nNew Load.b bus1=b kv=11 kw=900\n"


@pytest.fixture
def town():
    shutil.copytree(FEEDERS, "model")
    return Path("model/town.dss")


def engine_loss_kw(path, opened, least_pu=0.8):
    """Return the loss with just these switches open, or None if that cuts off a load."""
    moves = ["batchedit swtcontrol..* enabled=no", "open line.T1 2"]
    moves += [f"open line.{name} 1" for name in opened - TIES]
    for name in TIES - opened:
        moves += [f"enable line.{name}", f"close line.{name} 1", f"close line.{name} 2"]
    settings = "set tolerance=1e-8 maxiterations=100 maxcontroliter=100"
    engine = engine_after(f'redirect "{path.resolve()}"', *moves, settings, "solve")
    return (
        engine.Circuit.Losses()[0] / 1e3 if min(engine.Circuit.AllBusMagPu()) > least_pu else None
    )


def model(text, name="model.dss"):
    Path(name).write_text(text)
    return file(name)


def test_a_model_is_solved_as_written_whatever_was_solved_before(dnrc, spec, town):
    flow = dnrc("eval", spec(file(town)), "--json").json
    assert (flow["radial"], set(flow["open"])) == (True, TIES)
    assert flow["loss_kw"] == pytest.approx(engine_loss_kw(town, TIES), rel=1e-7)
    (network,) = compiled(file(town)).networks.values()
    oracle = solver_for(network)
    oracle.detail(frozenset(["S1", "T1", "T3", "T4"]), 1.8)
    assert oracle.detail(frozenset(TIES), 1.0).flow.loss_kw == flow["loss_kw"]


@pytest.mark.parametrize(
    "method", ["search = exhaustive", "search = anneal", 'use "std/guided"', ""]
)
def test_the_result_supplies_every_phase_and_its_export_gives_its_loss(dnrc, search, town, method):
    run = search(file(town), method, "guide.sweeps = 2")
    choices = (set(opened) for opened in combinations(SWITCHES, 4))
    losses = [engine_loss_kw(town, opened) for opened in choices if {"T3", "T4"} < opened]
    assert run["loss_kw"] == pytest.approx(min(filter(None, losses)), rel=1e-7)
    assert dnrc("export", "last", "--dss", "plan.dss").status == 0
    # The user's own solve moves the taps, and the export must not depend on them.
    user = f'redirect "{town.resolve()}"', "set maxcontroliter=100", "solve"
    engine = engine_after(*user, f'redirect "{Path("plan.dss").resolve()}"')
    assert engine.Circuit.Losses()[0] / 1e3 == pytest.approx(run["loss_kw"], rel=1e-6)


def test_a_one_phase_tie_makes_a_tree_of_buses_that_is_not_supplied(dnrc, spec, town):
    flow = dnrc("eval", spec(file(town)), "--open", "s1,Line.t1,T2,T4", "--json").json
    assert not flow["radial"]
    assert "c.2" in flow["unsupplied"]


def test_the_export_of_a_balanced_network_is_a_whole_model(dnrc, search):
    run = search('network = case("civanlar16")', "search = descent")
    dnrc("export", "last", "--dss", "plan.dss")
    engine = engine_after(f'redirect "{Path("plan.dss").resolve()}"')
    assert engine.Circuit.Losses()[0] / 1e3 == pytest.approx(run["loss_kw"], rel=1e-7)


def test_a_three_phase_copy_of_case_2_has_the_papers_losses(search):
    buses, branches, _ = case_tables("ieee33")
    text = "new circuit.c basekv=12.66 bus1=b1 mvasc3=1e9 mvasc1=1e9\n"
    text += "".join(
        f"new line.{k} b{a} b{b} r1={r} x1={x} c1=0 c0=0\n" for k, a, b, r, x, _ in branches
    )
    text += "".join(
        f"new load.{n} bus1=b{n} kv=12.66 kw={p} kvar={q} vminpu=0.5\n" for n, p, q in buses[1:]
    )
    run = search(model(text), "open = [33..37]", "search = descent")
    assert (run["default_loss_kw"], run["loss_kw"]) == pytest.approx((202.68, 139.55), abs=0.01)
    assert run["min_voltage_pu"] == pytest.approx(0.9378, abs=1e-4)


def test_a_meshed_model_is_solved_as_given_and_started_radially(dnrc, spec):
    path = spec(model(RING))
    assert not dnrc("eval", path, "--json").json["radial"]
    outcome = dnrc("run", path, "--json", "--no-mlflow")
    assert "meshed as given" in outcome.err
    assert [step["switch"] for step in outcome.json["runs"][0]["preparation"]] == ["ab"]
    assert outcome.json["runs"][0]["open"] == ["ab"]


def test_one_phase_units_with_buses_of_their_own_are_no_loop(dnrc, spec):
    bank = "".join(
        f"New Line.in{p} bus1=b.{p} bus2=u{p}.{p} phases=1\n"
        f"New Line.out{p} bus1=u{p}.{p} bus2=c.{p} phases=1\n"
        for p in (1, 2, 3)
    )
    path = spec(
        model(RING + bank + "New Load.c bus1=c kv=11 kw=90\nOpen Line.bs"), "search = exhaustive"
    )
    assert dnrc("eval", path, "--json").json["radial"]
    assert dnrc("run", path, "--json", "--no-mlflow").json["runs"][0]["solves"] == 3


@pytest.mark.parametrize(
    "line",
    [
        "Show voltages",
        "Export voltages out.csv",
        "exp losses",
        "Plot circuit",
        "Save circuit dir=out",
        "Dump",
        "Set tracecontrol=yes demandinterval=yes datapath=out recorder=yes",
        "Solve mode=daily number=3 trace=yes",
        "New Generator.g bus1=a kv=11 kw=0 debug=yes",
        "New LoadShape.s npts=1 mult=[1] action=dblsave",
        "New EnergyMeter.m Line.sa 1 save",
        "var @c=export\n@c voltages",
    ],
)
def test_nothing_in_a_model_writes_a_file(dnrc, spec, line):
    plain_kw = dnrc("eval", spec(model(RING)), "--json").json["loss_kw"]
    outcome = dnrc("eval", spec(model(f"{RING}Solve\n{line}\nSolve")), "--json")
    assert "skipped" in outcome.err
    assert outcome.json["loss_kw"] == pytest.approx(plain_kw, rel=1e-6)
    assert {path.name for path in Path().iterdir()} == {"model.dss", "study.dnr"}


@pytest.mark.parametrize(
    ("line", "code"),
    [
        ("DOScmd touch out", "DNR308"),
        ("New Generator.g bus1=a UserModel=lib.so", "DNR308"),
        ("New Generator.g bus1=a\n~ userm=lib.so", "DNR308"),
        ("New Generator.g bus1=a\nGenerator.g.ShaftModel=lib.so", "DNR308"),
        ("New Generator.g D=1 lib.so", "DNR308"),
        ("New Storage.g bus1=a\nBatchEdit Storage..* DynaDLL=lib.so", "DNR308"),
        ("Redirect missing.dss", "DNR309"),
        ("Redirect model.dss", "DNR309"),
        ("New Line.AB bus1=a bus2=c", "DNR303"),
        ("New Line.n bus1=a bus2=c r1=NaN", "DNR305"),
        ("New Line.n bus1=a bus2=c phases=100000", "DNR305"),
        ("New PVSystem.p bus1=a Mode=7", "DNR310"),
        ("New Line.n bus1=a bus2=c linecode=none", "DNR310"),
        ("Open Line.typo", "DNR302"),
    ],
)
def test_a_bad_line_gets_a_located_error(dnrc, spec, line, code):
    (found,) = dnrc("lint", spec(model(RING + line)), "--json").json
    assert (found["code"], found["file"], found["line"]) == (
        code,
        "model.dss",
        7 + line.count("\n"),
    )


def test_a_model_saved_on_windows_reads_the_same(dnrc, spec, town):
    clean = dnrc("eval", spec(file(town)), "--json").json
    text = town.read_text().replace("parts/codes.dss", r"Parts\Codes.DSS").replace("=g", "=süd")
    town.write_bytes(text.replace("\n", "\r\n").encode("cp1252"))
    assert dnrc("eval", "study.dnr", "--json").json["loss_kw"] == pytest.approx(clean["loss_kw"])


def test_init_writes_a_formatted_spec_that_runs(dnrc, town):
    assert dnrc("init", town, "--out", "specs/town.dnr").status == 0
    assert dnrc("fmt", "--check", "specs").status == dnrc("lint", "--strict", "specs").status == 0
    (run,) = dnrc("run", "specs/town.dnr", "--json", "--no-mlflow").json["runs"]
    assert run["loss_kw"] < run["default_loss_kw"]
    assert dnrc("init", town, "--out", "specs/town.dnr").status == 2


DELTA = "New Transformer.d buses=[a x] conns=[delta delta] kvs=[12.47 0.48] kvas=[300 300]\n"
DELTA += (
    "New Load.x bus1=x conn=delta kv=0.48 kw=50\nNew Reactor.corner phases=1 bus1=x.2 r=0.01 x=0\n"
)
AUTO = (
    "New AutoTrans.t buses=[b y] kvs=[12.47 6.6] kvas=[900 900]\nNew Load.y bus1=y kv=6.6 kw=200\n"
)
AUTO += "New RegControl.t transformer=t winding=2 vreg=120 ptratio=32\n"


@pytest.mark.parametrize(
    "ending",
    [
        "Solve\nSet controlmode=off",
        "Solve\nBatchEdit RegControl..* enabled=no\nSet loadmult=0.5",
        DELTA,
        AUTO,
        'New Generator.h bus1=g kv=12.47 kw=5 usermodel=""\nEdit TCC_Curve.A npts=1',
    ],
)
def test_other_styles_of_model_have_the_engines_loss(dnrc, spec, town, ending):
    town.write_text(
        f"{town.read_text()}Set maxcontroliter=100 voltagebases=[12.47 6.6 0.48]\n{ending}"
    )
    flow = dnrc("eval", spec(file(town)), "--json").json
    assert flow["loss_kw"] == pytest.approx(engine_loss_kw(town, TIES, least_pu=-1), rel=1e-5)
    assert flow["min_voltage_pu"] > 0.85


@pytest.mark.parametrize(
    "addition",
    [
        "Redirect parts/codes.dss",
        "Solve\nBatchEdit RegControl..* maxtapchange=0\nSet loadmult=0.5",
        "Set class=Load object=b\n~ kw=900",
        "New Capacitor.star bus1=b bus2=star.1.1.1 kv=12.47 kvar=150",
        "New Vsource.spare bus1=e basekv=12.47\nOpen Vsource.spare",
        "New Generator.spare bus1=h kv=12.47 kw=0\nNew Line.h bus1=g bus2=h\nOpen Line.h",
        "New Recloser.r MonitoredObj=Line.T4 phasetrip=900 groundtrip=900\nOpen Line.T4 term=1",
    ],
)
def test_a_model_with_more_in_it_starts_as_given_and_its_export_gives_its_loss(
    dnrc, search, town, addition
):
    town.write_text(f"{town.read_text()}Set maxcontroliter=100\n{addition}")
    run = search(file(town), "search = descent")
    assert run["default_loss_kw"] == pytest.approx(engine_loss_kw(town, TIES, -1), rel=1e-5)
    assert (run["loss_kw"] < run["default_loss_kw"], run["warnings"]) == (True, [])
    dnrc("export", "last", "--dss", "plan.dss")
    engine = engine_after(*(f'redirect "{path.resolve()}"' for path in (town, Path("plan.dss"))))
    assert engine.Circuit.Losses()[0] / 1e3 == pytest.approx(run["loss_kw"], rel=1e-5)


def test_a_fuse_that_blows_is_no_supply(dnrc, spec, town):
    town.write_text(f"{town.read_text()}New Fuse.f MonitoredObj=Line.south2 RatedCurrent=1")
    assert dnrc("eval", spec(file(town)), "--json").json["unsupplied"] == ["g"]


def test_init_widens_a_choice_of_ties_alone_and_a_feeder_is_no_spec(dnrc):
    model(f"{RING}New SwtControl.t SwitchedObj=Line.bs action=open")
    assert "dnrc init" in dnrc("eval", "model.dss").err
    assert dnrc("init", "model.dss").status == 0
    (run,) = dnrc("run", "model.dnr", "--json", "--no-mlflow").json["runs"]
    assert run["open"] == ["ab"]
