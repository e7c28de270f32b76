"""A solver that is used again gives what a fresh engine would."""

from pathlib import Path

import numpy as np
import pytest
from helpers import CASES, FEEDERS, engine_after

from dnrlang.diagnostics import Source
from dnrlang.network.profile import LoadSnapshot
from dnrlang.powerflow.kinds import solver_for
from dnrlang.powerflow.opendss.solver import OpenDssSolver
from dnrlang.readers.table import read_network

REGULATOR = """
New Transformer.rg buses=[a1 a1r] kvs=[11 11] kvas=[5000 5000] xhl=0.01 %loadloss=0.0001
New RegControl.rg transformer=rg winding=2 vreg=122 band=3 ptratio=52.9
Edit Line.a2 bus1=a1r
"""
CAPACITOR = """
New Capacitor.c bus1=a3 kv=11 kvar=600 numsteps=2 states=[1 0]
New CapControl.c capacitor=c element=Line.a1 type=current ctratio=1 on=110 off=30
"""
GENERATION = """
New PVSystem.p bus1=a3 kv=11 kva=900 pmpp=600
New Generator.g bus1=a2 kv=11 kw=200 pf=1
New Storage.s bus1=a3 kv=11 kwrated=100 kwhrated=400 state=discharging
"""
# Each with the compiles that the cases below may take.
MODELS = {
    "regulator": (REGULATOR, 1),
    "capacitor": (REGULATOR + CAPACITOR, 1),
    "generation": (REGULATOR + GENERATION, 1),
    "idle fuse": ("New Fuse.f monitoredobj=Line.a1 ratedcurrent=400", 1),
    "fuse": ("New Fuse.f monitoredobj=Line.a2 ratedcurrent=50", 4),
    "recloser": ("New Recloser.r monitoredobj=Line.a2 phasetrip=100", 4),
    "relay": ("New Relay.r monitoredobj=Line.a2 phasecurve=very_inv phasetrip=100", 4),
    "reversible": (REGULATOR + GENERATION + "Edit RegControl.rg reversible=yes", 6),
    "held voltage": ("New Generator.g bus1=a3 kv=11 kw=200 model=3 vpu=0.99 maxkvar=900", 6),
}
# The lines that are open, and the load level.
STATES = [("tie", 2.5), ("tie", 1.0), ("sa", 0.2), ("tie a2", 1.0), ("tie", 0.2), ("tie", 1.0)]


def read(path):
    return read_network(Path(path), Source("spec").top)[0]


def plain_kw(opened, level):
    commands = ["redirect m.dss", "enable Line.tie", "close Line.tie 1", "close Line.tie 2"]
    engine = engine_after(*commands, *(f"open Line.{name} 1" for name in opened))
    for kind in ("pvsystem", "generator", "storage") if "a2" in opened else ():
        engine.Text.Command(f"batchedit {kind}..* enabled=no")
    engine.Text.Command(f"solve loadmult={level} tolerance=1e-8 maxiter=1000 maxcontroliter=100")
    return engine.Circuit.Losses()[0] / 1e3


@pytest.mark.parametrize("name", MODELS)
def test_controls_start_each_solve_where_the_script_leaves_them(name, monkeypatch):
    addition, most_compiles = MODELS[name]
    text = (FEEDERS / "fork.dss").read_text() + addition
    Path("m.dss").write_text(f"{text}\nSet voltagebases=[11]\nCalcVoltageBases\n")
    network, compiles, compile_model = read("m.dss"), [], OpenDssSolver._compile
    states = [(frozenset(names.split()), level) for names, level in STATES]

    def losses_kw(order):
        solver = solver_for(network)
        return [solver.detail(*state).flow.loss_kw for state in order]

    backwards = losses_kw(states[::-1])
    monkeypatch.setattr(OpenDssSolver, "_compile", lambda *x: compiles.append(compile_model(*x)))
    assert losses_kw(states) == backwards[::-1]
    assert len(compiles) <= most_compiles
    assert backwards[::-1] == pytest.approx([plain_kw(*state) for state in states], rel=1e-6)


@pytest.mark.parametrize("level", [0.0, 1.0, 3.3, 9.0])
def test_a_power_at_every_bus_gives_the_loss_of_opendss(level):
    network = read(CASES / "ieee33")
    solver, open_ids = solver_for(network), frozenset(["33", "34", "35", "36", "37", "15"])
    keys, powers_kva = zip(*((each.key, each.kva) for each in solver.injections()))
    snapshot = LoadSnapshot(keys, (level * np.array(powers_kva)).tobytes())
    ours, plain = (solver.detail(open_ids, loading).flow for loading in (snapshot, level))
    assert ours.loss_kw == pytest.approx(plain.loss_kw, rel=1e-6, abs=1e-5, nan_ok=True)
    assert ours.voltages_pu == pytest.approx(plain.voltages_pu, abs=1e-7)
