"""Reliability data, emergency ratings and display names, in each format."""

import math
from pathlib import Path

import pytest
from helpers import CASES, FEEDERS, engine_after

from dnrlang.diagnostics import InputError, Source
from dnrlang.readers.table import read_network

NOWHERE = Source("spec").top


def read(path, **arguments):
    return read_network(Path(path), NOWHERE, arguments)


def by_id(network, field):
    return {branch.id: getattr(branch, field) for branch in network.branches}


def customers(network):
    return {bus.name: bus.customers for bus in network.buses if bus.customers}


def table(heading="Remark", cells=("", ""), **arguments):
    Path("n.csv").write_text(
        f"From,To,R (ohm),X (ohm),P (kW),Q (kvar),Imax (A),Length (m),{heading}\n"
        f"1,2,0.6,0.6,500,300,100,2000,{cells[0]}\n2,3,0.6,0.6,500,300,100,500,{cells[1]}\n",
        encoding="utf-8",
    )
    return read("n.csv", voltage_kv=11, **arguments)


def test_rbts2_has_its_published_customers_and_devices():
    network, notes = read(CASES / "rbts2")
    assert not notes
    assert sum(customers(network).values()) == 1908
    assert list(by_id(network, "protection").values()).count("breaker") == 4
    line = network.branches[network.find_branch("L1")]
    assert (line.failures_per_year, line.repair_h) == (pytest.approx(0.75 * 0.065), 5)


@pytest.mark.parametrize(
    ("heading", "cells", "field", "expected"),
    [
        ("Remark", ("", ""), "length_km", [2, 0.5]),
        ("Failure rate (f/yr)", (0.1, "n/a"), "failures_per_year", [0.1, None]),
        ("λ [1/a]", (0.1, 0), "failures_per_year", [0.1, 0]),
        ("Failure rate (f/km.yr)", (0.1, 0.1), "failures_per_year", [0.2, 0.05]),
        ("Failure rate", (0.1, 0.1), "failures_per_year", [None, None]),
        ("Fault (A)", (900, 800), "failures_per_year", [None, None]),
        ("MTTR (hours)", (4, "-"), "repair_h", [4, None]),
        ("Repair time (min)", (90, 30), "repair_h", [1.5, 0.5]),
        ("Protection", ("Circuit Breaker", "LBS"), "protection", ["breaker", ""]),
        ("Type", ("Auto-recloser", "FUSE"), "protection", ["recloser", "fuse"]),
        ("Device", ("SW12", "SW13"), "protection", ["", ""]),
        ("EmergAmps", (120, ""), "emergency_kva", [120 * 11 * math.sqrt(3), 0]),
        ("Emergency rating (MVA)", (3, 2), "emergency_kva", [3000, 2000]),
    ],
)
def test_a_table_is_described_under_the_usual_headings(heading, cells, field, expected):
    network, notes = table(heading, cells)
    assert list(by_id(network, field).values()) == pytest.approx(expected)
    assert network.digest == table()[0].digest
    assert heading == "Fault (A)" or {note.severity for note in notes} == {"note"}


def test_customers_stand_beside_the_loads_and_add_up():
    assert customers(table("No. of Customers", (7, 3))[0]) == {"2": 7, "3": 3}
    assert customers(table("Customers", ("Mill", "Farm"))[0]) == {}
    assert customers(table("K", (7, 3), columns=(*"********", "customers"))[0]) == {"2": 7, "3": 3}
    Path("branches.csv").write_text("from_bus,to_bus,r_ohm,x_ohm\n1,2,1,1\n2,3,1,1\n")
    Path("buses.csv").write_text(
        "Load ID,bus,p_kw,q_kvar,customers\na,2,9,1,20\nb,2,9,1,5\nc,3,9,1,4\nd,3,9,1,\n"
    )
    assert customers(read("branches.csv", voltage_kv=11)[0]) == {"2": 25, "3": 5}


@pytest.mark.parametrize(
    ("ours", "theirs", "good", "bad"),
    [
        ("customers", "Number of customers", 1, 2.5),
        ("failures_per_year", "Faults per year", 1, -1),
        ("repair_h", "MTTR (h)", 1, "soon"),
        ("device", "Protection", "fuse", "fuze"),
    ],
)
def test_a_bad_description_is_located(ours, theirs, good, bad):
    with pytest.raises(InputError) as caught:
        table(ours, (good, bad))
    assert [found.span.line for found in caught.value.diagnostics] == [3]
    notes = table(theirs, (good, bad))[1]
    assert [note.span.line for note in notes if note.severity == "warning"] == [3]


FEEDER = """
New Circuit.c basekv=11 bus1=Src
New LineCode.plain r1=0.2 x1=0.3 units=km normamps=200
New LineCode.rated r1=0.2 x1=0.3 units=km normamps=500 emergamps=600
New Line.a bus1=Src bus2=B1 linecode=plain length=2 faultrate=0.1 pctperm=80 repair=3
New Line.b bus1=B1 bus2=b2 linecode=rated length=500 units=m faultrate=0.0004
New Line.c bus1=B1 bus2=b3 length=2 units=mi r1=0.2 x1=0.3
New Line.d bus1=b3 bus2=b4 r1=0.2 x1=0.3 length=2
New Line.s bus1=b4 bus2=b5 switch=yes
New Transformer.t buses=[b2 lv] kvs=[11 0.4] kvas=[500 500] faultrate=0.015 pctperm=100 repair=200
New Load.x bus1=lv kv=0.4 kw=100 numcust=40
New Load.y bus1=lv kv=0.4 kw=10
New Load.z bus1=b5 kv=11 kw=10
New Relay.r monitoredobj=Line.a
New Fuse.f monitoredobj=Line.b switchedobj=Transformer.t ratedcurrent=100
New Recloser.k monitoredobj=Line.c phasetrip=500
New Recloser.off monitoredobj=Line.d enabled=no
"""


def model(*lines):
    Path("m.dss").write_text("\n".join([FEEDER, *lines]))
    return read("m.dss")


def test_opendss_failure_rates_are_those_of_relcalc():
    network, notes = model("BatchEdit Line.^[cd] faultrate=0.1")
    engine = engine_after("redirect m.dss", "new energymeter.m Line.a", "solve", "relcalc")
    plain = {}
    for name in engine.PDElements.AllNames():
        engine.PDElements.Name(name)
        plain[name.lower().removeprefix("line.")] = engine.PDElements.Lambda()
    assert by_id(network, "failures_per_year") == pytest.approx(plain | {"s": None})
    assert "without `PctPerm`, so 20% counts" in notes[-1].message


def test_opendss_defaults_are_no_data():
    network, _ = model()
    described = {b.id: (b.repair_h, b.length_km, b.protection) for b in network.branches}
    assert described == {
        "a": (3, 2, "breaker"),
        "b": (None, 0.5, ""),
        "c": (None, pytest.approx(3.218688), "recloser"),
        "d": (None, None, ""),
        "s": (None, 0, ""),
        "transformer.t": (200, None, "fuse"),
    }
    assert by_id(network, "failures_per_year")["c"] is None
    assert customers(network) == {"lv": 41, "b5": 1}
    ratios = {b.id: b.emergency_kva / b.rating_kva for b in network.branches}
    expected = {"a": 0, "b": 600 / 500, "transformer.t": 150 / 110} | dict.fromkeys("cds", 1.5)
    assert ratios == pytest.approx(expected)
    assert [bus.display_name for bus in network.buses if bus.display_name] == ["B1", "Src"]


def test_a_line_takes_what_it_lacks_from_its_code_or_its_model():
    network, _ = model(
        "New LineCode.k r1=0.2 x1=0.3 units=km faultrate=0.2 pctperm=50 repair=6",
        "New Line.e bus1=b5 bus2=b6 linecode=k length=500 units=m",
        "New Line.f like=a bus1=b6 bus2=b7",
    )
    rates, hours = by_id(network, "failures_per_year"), by_id(network, "repair_h")
    assert [rates["e"], hours["e"], rates["f"], hours["f"]] == pytest.approx([0.05, 6, 0.16, 3])


def test_matpower_emergency_ratings():
    Path("n.m").write_text(
        "function mpc = n\nmpc.baseMVA = 10;\nmpc.gen = [1 0 0 9 -9 1 10 1 9 0];\n"
        "mpc.bus = [1 3 0 0 0 0 1 1 0 11; 2 1 1 0 0 0 1 1 0 11];\nmpc.branch = [\n"
        + "".join(f"1 2 0.1 0.1 0 4 {later} 0 0 1;\n" for later in ("5 6", "5 0", "0 NaN"))
        + "];\n"
    )
    assert list(by_id(read("n.m")[0], "emergency_kva").values()) == [6000, 5000, 0]
    assert not any(by_id(read(FEEDERS / "valley.m")[0], "failures_per_year").values())


def test_pandapower_names_lengths_and_breakers():
    pp = pytest.importorskip("pandapower")
    net = pp.create_empty_network()
    for name in "North", "Mill", "Mill", 0:
        pp.create_bus(net, 20, name)
    pp.create_ext_grid(net, 0)
    pp.create_loads(net, [1, 1, 2], 0.1)
    for tail, head, km in (0, 1, 2.0), (1, 2, 3.0), (2, 3, 5.0), (3, 0, 7.0):
        pp.create_line(net, tail, head, km, "NA2XS2Y 1x185 RM/25 12/20 kV", name=f"Cable {tail}")
    pp.create_switch(net, 0, 0, "l", type="CB", name="Q1")
    pp.create_switch(net, 1, 0, "l", type="LBS", name="0")
    for bus in 3, 0:
        pp.create_switch(net, bus, 3, "l", closed=False, name="Tie")
    pp.to_json(net, "n.json")
    network, _ = read("n.json")
    assert sum(by_id(network, "length_km").values()) == net.line.length_km.sum()
    assert [b.id for b in network.branches if b.protection] == ["0"]
    assert customers(network) == {"1": 2, "2": 1}
    found = {name: network.find_branch(name) for name in ("q1", "0", "Cable 1", "Tie")}
    ids = {name: network.branches[k].id for name, k in found.items() if k is not None}
    assert ids == {"q1": "0", "0": "0", "Cable 1": "line.1"}
    buses = "north", "bus.North", "0", "bus.2", "Mill", "line 0"
    assert list(map(network.find_bus, buses)) == [0, 0, 0, 2, None, None]
