"""Untidy OpenDSS models, what the plan learns of their switches, and exports that replay."""

from pathlib import Path

import numpy as np
import pytest
from helpers import FEEDERS, engine_after, file

from dnrlang.diagnostics import Source
from dnrlang.powerflow.kinds import solver_for
from dnrlang.readers.opendss.script import replay
from dnrlang.readers.table import read_network
from dnrlang.store.compat.old_networks import is_same_document

FORK = (FEEDERS / "fork.dss").read_text()
END = "\nSet voltagebases=[11 0.4]\nCalcVoltageBases\nSolve\n"
REGULATOR = """
New Transformer.rg buses=[a1 a1r] kvs=[11 11] kvas=[5000 5000] xhl=0.01 %loadloss=0.0001
New RegControl.rg transformer=rg winding=2 vreg=125 band=2 ptratio=52.9
Edit Line.a2 bus1=a1r
Set maxcontroliter=100
"""
REVERSIBLE = f"""{REGULATOR}
Edit RegControl.rg reversible=yes revvreg=125 revband=2 revthreshold=50 delay=50 revdelay=10
Edit Line.a1 length=8
New Generator.g bus1=a3 kv=11 kw=4500 pf=1
New Generator.h bus1=a2 kv=11 kw=580 pf=1
"""
FLOATING = """
New Load.u phases=1 bus1=a2.1 kv=6.35 kw=1 pf=0.95
New Transformer.g buses=[a2 g] conns=[wye delta] kvs=[11 0.4] kvas=[750 750] xhl=5 %loadloss=1
New Generator.g bus1=g kv=0.4 kw=300 pf=1 conn=wye
"""
INVERTER = """
New PVSystem.p bus1=a3 kv=11 kva=900 pmpp=600
New XYCurve.v npts=4 xarray=[0.5 0.95 1.05 1.5] yarray=[1 1 -1 -1]
New InvControl.i mode=voltvar vvc_curve1=v
Set maxcontroliter=200
"""
HUNTING = """New Capacitor.c bus1=a3 kv=11 kvar=3000
New CapControl.c capacitor=c element=Line.sa type=voltage ptratio=52.9 on=118 off=119 deadtime=0"""
DAILY = "New Loadshape.d npts=4 interval=6 mult=[1 2 2.5 1.5]\nBatchEdit Load..* daily=d\n"
SHAPED = "\nNew Load.h bus1=a1 kv=11 kw=10 pf=0.95 yearly=p"


def write(addition, text=FORK):
    Path("m.dss").write_text(text + addition + END)
    return file("m.dss")


def read(addition):
    write(addition)
    return read_network(Path("m.dss"), Source("spec").top)[0]


def branch(network, name):
    return network.branches[network.find_branch(name)]


def plain_kw(*commands):
    engine = engine_after(f'redirect "{Path("m.dss").resolve()}"', *commands)
    assert engine.Solution.Converged()
    return engine.Circuit.Losses()[0] / 1e3


@pytest.fixture
def data():
    Path("parts").mkdir()
    Path("parts/load.dss").write_text("New Load.n bus1=a3 kv=11 kw=70\n")
    Path("p.txt").write_text("40\n90\n60\n")
    Path("pq.csv").write_text("40, 10\n90, 70\n60, 20\n")
    Path("head.csv").write_text("hour,kw\n1,40\n2,90\n3,60\n")
    Path("curve.csv").write_text("0.1,0.5\n1.0,0.7\n")
    np.array([40, 90, 60], "<f4").tofile("p.sng")
    np.array([1, 40, 2, 90, 5, 60], "<f8").tofile("p.dbl")


@pytest.mark.parametrize(
    ("addition", "note"),
    [
        ("New Line.x bus1=x1 bus2=x2 linecode=oh\nNew Load.x bus1=x2 kv=11 kw=5", "supply"),
        ("New Line.n bus1=a3 bus2=n switch=y\0\n! \x01\x02", "stray bytes"),
        ("var @km=2 @kw=(@km 40 *)\nEdit Line.a2 length=(@km 1.5 +)\nLoad.a1.kw=@km", ""),
        ("var @v=0.4 @b=n\nNew Transformer.t buses=[a3 @b] kvs=[11, @v] %noloadloss=1", ""),
        ("Set DataPath=$here/parts\nRedirect load.dss", ""),
        ("Set AllowDuplicates=yes\nNew Line.a2 a3 n\n~ r1=9\nNew Load.a1 bus1=n kv=11", "repeated"),
        ("New Transformer.t buses=[a3 n] kvs=[11 .4] %rs=[-2 1]\nNew Load.n bus1=n kv=.4", "negat"),
        ("Edit Load.typo kw=1\n~ kw=30\nDisable Line.typo", "undefined"),
        ("Edit Circuit.demo pu=1.05", "does nothing"),
        (f"New Loadshape.p npts=3 interval=8 mult=(file=p.txt) useactual=yes{SHAPED}", ""),
        (f"New Loadshape.p npts=2 mult=(file=head.csv col=2 header=yes) useactual=y{SHAPED}", ""),
        (f"New Loadshape.p npts=9 pqcsvfile=pq.csv useactual=yes{SHAPED}", ""),
        (f"New Loadshape.p npts=3 mult=(sng=p.sng) useactual=yes{SHAPED}", ""),
        (f"New Loadshape.p npts=3 interval=0 dblfile=p.dbl useactual=yes{SHAPED}", ""),
        (f"New Loadshape.p npts=3 useactual=yes csvfile=p.txt action=normalize{SHAPED}", ""),
        ("New XYCurve.e npts=2 csvfile=curve.csv\nNew PVSystem.p bus1=a3 kv=11 effcurve=e", ""),
        ("New Capacitor.c bus1=a3 kv=11 numsteps=3 kvar=[90 90 90] xl=(file=p.txt)", ""),
        ("New GICTransformer.g bush=a3 busnh=a3.4.4.4 r1=900 type=GSU", ""),
        ("New Reactor.r bus1=a3 conn=delta kv=11 kvar=90", ""),
        ("Distribute kw=400 pf=0.9\nRedirect DistGenerators.dss", "Distribute"),
        (f"{REGULATOR}Set loadmult=2\nSolve\nSet loadmult=1.8", ""),
        (f"{REGULATOR}{DAILY}Solve mode=daily hour=17 number=1\nSet mode=snapshot", "DNR352"),
        (f"{INVERTER}{DAILY}Solve mode=daily number=3\nSet mode=snapshot\nBuildY", "DNR352"),
        ("New SwtControl.d switchedobj=Line.tie action=close\nSolve\nSwtControl.d.lock=yes", ""),
    ],
)
def test_an_untidy_model_has_the_engines_loss(dnrc, spec, data, addition, note):
    path = spec(write(addition.replace("$here", Path.cwd().as_posix())))
    before = set(Path().rglob("*"))
    outcome = dnrc("eval", path, "--json")
    assert set(Path().rglob("*")) == before
    assert note in outcome.err
    expected_kw = plain_kw("set tolerance=1e-8 maxiterations=100", "buildy", "solve")
    assert outcome.json["loss_kw"] == pytest.approx(
        expected_kw, rel=5e-4 if INVERTER in addition else 1e-5
    )


@pytest.mark.parametrize("line", ["Obfuscate", "Estimate", "New Loadshape.p npts=3 csvfile=gone"])
def test_a_line_that_changes_no_power_flow_is_accepted(dnrc, spec, line):
    outcome = dnrc("eval", spec(write(line)), "--json")
    assert outcome.json["loss_kw"] == pytest.approx(58.6963, abs=1e-4)
    assert {path.name for path in Path().iterdir()} == {"m.dss", "study.dnr"}


@pytest.mark.parametrize(
    ("addition", "code"),
    [
        ("New Loadshape.p npts=3 csvfile=gone useactual=yes", "cannot find `gone`"),
        ("var @a=(@a @a +)\nLoad.a1.kw=@a", "variable"),
        ("var @lib=lib.so\nNew Generator.g bus1=a1 usermodel=(@lib)", "DNR308"),
        ("\x01\x02\x03" * 200, "not a text file"),
    ],
)
def test_what_cannot_be_read_is_an_error(dnrc, spec, addition, code):
    outcome = dnrc("lint", spec(write(addition)))
    assert (outcome.status != 0, code in outcome.err + outcome.out) == (True, True)


def test_a_timed_solve_is_not_run_on_a_shape_without_values():
    shape = "New Loadshape.p npts=3 csvfile=gone\nLoad.a1.daily=p\nSolve mode=daily"
    losses_kw = [
        solver_for(read(REGULATOR + x)).detail(frozenset(["tie"]), 1.0).flow.loss_kw
        for x in (shape, "")
    ]
    assert losses_kw[0] == pytest.approx(losses_kw[1])


def test_a_shapes_file_is_in_the_model_but_not_in_each_rebuild(data):
    line = "New Loadshape.p npts=3 mult=(file=p.txt)"
    network = read(line)
    assert "[40 90 60]" in " ".join(network.model.commands)
    assert "[40 90 60]" not in " ".join(network.model.snapshot_commands())
    Path("p.txt").write_text("40\n91\n60\n")
    changed = read(line)
    assert changed.digest != network.digest
    assert not is_same_document(changed.model, network.model)


def test_a_model_stored_without_its_files_data_is_recognised(data):
    Path("m.dss").write_text(
        "New Circuit.c\nNew Line.a sourcebus b\nNew Loadshape.p npts=3 mult=(file=p.txt) act=norm\n"
        "Solve mode=daily\nSet controlmode=off"
    )
    model = read_network(Path("m.dss"), Source("spec").top)[0].model
    commands = (
        *("new circuit.dnr", "new line.a bus1=sourcebus bus2=b", "new loadshape.p npts=3"),
        *(
            "set tolerance=1e-8 maxiterations=100 maxcontroliter=100",
            "solve",
            "set controlmode=off",
        ),
    )
    stored = model.model_copy(update={"commands": commands, "outline": ""})
    assert is_same_document(model, stored)
    assert not is_same_document(model, stored.model_copy(update={"commands": commands[:-1]}))


def test_a_tolerance_that_is_never_reached_gives_way_to_the_models_own():
    detail = solver_for(read(FLOATING)).detail(frozenset(["tie"]), 1.0)
    assert detail.flow.loss_kw == pytest.approx(43.14, abs=0.005)
    assert "tolerance" in detail.remarks[0]


@pytest.mark.parametrize(
    ("addition", "cause"),
    [
        ("New Fuse.f monitoredobj=Line.a2", "fuse f opens line a2 and cuts off the loads a2, a3"),
        (HUNTING, "hunt"),
        ("Edit Load.a3 kw=90000 vminpu=0 vlowpu=0", "does not converge"),
    ],
)
def test_a_failure_names_its_cause(addition, cause):
    assert cause in solver_for(read(addition)).detail(frozenset(["tie"]), 1.0).failure


def test_the_detail_of_a_loop_has_the_load_served_and_each_loading():
    network = read("Edit Load.a3 model=2")
    detail = solver_for(network).detail(frozenset(), 1.0)
    engine = engine_after(
        f'redirect "{Path("m.dss").resolve()}"', "close line.tie 1", "solve tolerance=1e-8"
    )
    served_kw = -engine.Circuit.TotalPower()[0] - engine.Circuit.Losses()[0] / 1e3
    assert detail.loads_kw.sum() == pytest.approx(served_kw, rel=1e-6)
    assert served_kw < sum(bus.load_kw for bus in network.buses) == 2300
    engine.Circuit.SetActiveElement("line.tie")
    loading_percent = 100 * engine.CktElement.CurrentsMagAng()[0] / 400
    assert detail.loadings_percent[network.find_branch("tie")] == pytest.approx(loading_percent)


ONE_PHASE_TIES = "".join(
    f"New Line.t{a} phases=1 bus1=b1.{a} bus2=a2.{b} enabled=no\n" for a, b in ("11", "23", "32")
)
SHIFTING = """New Transformer.t buses=[s u] conns=[delta wye] kvs=[11 11]
Edit Line.b1 bus1=u"""


@pytest.mark.parametrize(
    ("addition", "name", "kind", "shift_deg"),
    [
        ("", "tie", "switch", 0),
        ("Edit Line.tie bus2=a3.1.3.2", "tie", "reversed", 0),
        ("Edit Line.b1 bus2=b1.2.1.3", "tie", "reversed", 0),
        (ONE_PHASE_TIES, "t2", "reversed", -120),
        ("Edit Line.tie bus2=a3.2.3.1", "tie", "switch", -120),
        ("Edit Line.tie bus1=a3.2.3.1 bus2=b1", "tie", "switch", 120),
        (SHIFTING, "tie", "switch", 30),
        ("New Vsource.v bus1=u basekv=11 angle=60\nEdit Line.b1 bus1=u", "tie", "switch", -60),
        ("New SwtControl.d switchedobj=Line.sa state=closed lock=yes", "sa", "locked", 0),
        ("New SwtControl.d switchedobj=Line.tie state=open lock=yes", "tie", "locked", 0),
    ],
)
def test_a_switch_has_its_kind_and_its_loops_shift(addition, name, kind, shift_deg):
    network = read(addition)
    assert (branch(network, name).kind, branch(network, name).shift_deg) == (kind, shift_deg)
    assert {bus.kv for bus in network.buses} == {11}


def test_devices_are_told_apart():
    network = read(REGULATOR)
    devices = [branch(network, name).device for name in ("a1", "sa", "transformer.rg")]
    assert devices == ["line", "coupler", "transformer"]
    assert branch(network, "transformer.rg").regulates == "to_bus"


def test_a_neutral_with_a_phases_number_needs_no_supply(dnrc, spec):
    neutral = """New Transformer.t phases=1 buses=[a3.1 n.1.2] kvs=[6.35 0.23] kvas=[50 50]
    New Reactor.earth phases=1 bus1=n.2 r=1 x=0\nNew Load.n phases=1 bus1=n.1.2 kv=0.23 kw=5"""
    flow = dnrc("eval", spec(write(neutral)), "--json").json
    assert (flow["unsupplied"], flow["min_voltage_pu"] > 0.9) == ([], True)


@pytest.mark.parametrize("end", ["a3.11.12.13", "a3_OPEN"])
def test_a_line_to_nowhere_is_named_as_a_likely_tie(dnrc, spec, end):
    path = spec(write(f"Close Line.tie 1\nEdit Line.tie bus2={end}"))
    outcome = dnrc("run", path, "--no-mlflow")
    assert (outcome.status, "line tie ends on" in outcome.err) == (2, True)


def test_exempt_and_fixed_loads_are_named():
    network = read("Load.a1.status=exempt\nLoad.b1.status=fixed")
    assert network.model.unscaled_loads() == ["a1", "b1"]


@pytest.mark.parametrize("addition", [REVERSIBLE, FLOATING, INVERTER])
def test_the_export_gives_the_reported_loss_however_often_it_is_solved(dnrc, search, addition):
    run = search(write(addition), "search = exhaustive")
    assert dnrc("export", "last", "--dss", "plan.dss").status == 0
    plan = f'redirect "{Path("plan.dss").resolve()}"'
    for commands in [plan], ["solve", plan, "solve"]:
        assert plain_kw(*commands) == pytest.approx(run["loss_kw"], rel=5e-4)


def test_an_adapted_set_point_outlasts_a_solve_that_is_too_long_to_repeat(dnrc, spec, monkeypatch):
    monkeypatch.setattr(replay, "_MAX_REPEATED_NODE_STEPS", 0)
    adapting = (
        "\nNew PVSystem.p bus1=a3 kv=11 kva=900 pmpp=600"
        "\nNew ExpControl.e vreg=1 slope=10 vregtau=300 deltaq_factor=0.3"
        "\nSet maxcontroliter=1000 voltagebases=[11]\nCalcVoltageBases\n"
    )
    unadapted_kw = dnrc("eval", spec(write(adapting)), "--json").json["loss_kw"]
    # With no last `Solve`, since the set point adapts to that too.
    day = "Solve mode=daily number=60 stepsize=10s\nSet mode=snapshot"
    Path("m.dss").write_text(FORK + adapting + day)
    outcome = dnrc("eval", "study.dnr", "--json")
    assert outcome.json["loss_kw"] == pytest.approx(plain_kw("solve tolerance=1e-8"), rel=5e-4)
    assert outcome.json["loss_kw"] != pytest.approx(unadapted_kw, rel=1e-2)
    assert "too long to keep all" in outcome.err
