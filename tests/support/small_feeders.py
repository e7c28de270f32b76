"""A small OpenDSS feeder and a small pandapower ring, each with its own program's answers."""

import copy
from pathlib import Path

import pandapower as pp
from helpers import engine_after, file

DEMO = """\
New Circuit.demo basekv=11 pu=1.0 bus1=s mvasc3=500 mvasc1=500
New Linecode.oh nphases=3 r1=0.4 x1=0.35 r0=0.8 x0=1.1 c1=0 c0=0 units=km
New Line.a1 bus1=s bus2=a1 linecode=oh length=2 units=km
New Line.a2 bus1=a1 bus2=a2 linecode=oh length=3 units=km
New Line.sa bus1=a2 bus2=a3 switch=yes
New Line.b1 bus1=s bus2=b1 linecode=oh length=1 units=km
New Load.a1 bus1=a1 kv=11 kw=500 pf=0.95
New Load.a2 bus1=a2 kv=11 kw=600 pf=0.95
New Load.a3 bus1=a3 kv=11 kw=900 pf=0.95
New Load.b1 bus1=b1 kv=11 kw=300 pf=0.95
New Line.tie bus1=b1 bus2=a3 switch=yes
Open Line.tie term=1
"""
CABLE = "NA2XS2Y 1x95 RM/25 12/20 kV"
_EMPTY = pp.create_empty_network()


def demo(*lines):
    ending = "Set voltagebases=[11 0.4]", "CalcVoltageBases", "Solve"
    Path("m.dss").write_text(DEMO + "\n".join([*lines, *ending]))
    return file("m.dss")


def plain(*commands):
    return engine_after(f'redirect "{Path("m.dss").resolve()}"', *commands, "set tol=1e-8", "solve")


def empty_network():
    """Making one takes far longer than copying it."""
    return copy.deepcopy(_EMPTY)


def ring(*, station=False, shift_degree=0):
    """Five lines with a switch each, the last open. A station feeds its ends from two busbars."""
    net = empty_network()
    buses = list(pp.create_buses(net, 5, 20))
    last = pp.create_bus(net, 20) if station else buses[0]
    for k, (a, b) in enumerate(zip(buses, [*buses[1:], last])):
        pp.create_switch(net, a, pp.create_line(net, a, b, 3, CABLE), "l", closed=k < 4)
    pp.create_loads(net, buses[1:], [0.5, 1, 1.5, 2], 0.2)
    pp.create_ext_grid(net, source := pp.create_bus(net, 110) if station else buses[0])
    for bus, shift in ((buses[0], 0), (last, shift_degree)) if station else ():
        trafo = pp.create_transformer(net, source, bus, "25 MVA 110/20 kV")
        net.trafo.loc[trafo, "shift_degree"] = shift
        pp.create_switch(net, source, trafo, "t")
    if station and not shift_degree:
        pp.create_switch(net, buses[0], last, "b")
    return net


def saved(net):
    pp.to_json(net, "net.json")
    return file("net.json")


def loss_kw(net, opened):
    net.switch["closed"] = ~net.switch.index.isin(opened)
    pp.runpp(net, numba=False)
    return 1e3 * (net.res_line.pl_mw.sum() + net.res_trafo.pl_mw.sum())
