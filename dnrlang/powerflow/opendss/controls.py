"""What a circuit's controls have moved, as commands that put it there without a solve."""

from collections.abc import Iterator
from typing import Any, NamedTuple

from dnrlang.powerflow.engine import ask, each_element, quoted
from dnrlang.powerflow.opendss.survey import ask_list

PROTECTION = ("fuse", "relay", "recloser")
STEPPING = ("regcontrol", "capcontrol")
DISPATCHING = ("invcontrol", "expcontrol", "storagecontroller", "gendispatcher")
_NOT_ADAPTED = 9999.0

# By element, with its winding if it has any.
State = dict[str, tuple[str, ...]]


class Regulator(NamedTuple):
    transformer: str  # with its class, in lower case
    winding: int  # whose voltage is held
    tap_winding: int


def regulators(engine: Any, *, disabled_too: bool = False) -> list[Regulator]:
    control = engine.RegControls
    found = [
        (control.Transformer().lower(), control.Winding(), control.TapWinding())
        for _ in each_element(engine, "regcontrol", disabled_too=disabled_too)
    ]
    plain = set(map(str.lower, engine.Transformers.AllNames())) if found else set()
    return [
        Regulator(f"{'transformer' if name in plain else 'autotrans'}.{name}", *windings)
        for name, *windings in found
        if name
    ]


def steps(engine: Any) -> State:
    """Return the taps of regulators, and the states of controlled capacitors."""
    state: State = {}
    for name, _, winding in regulators(engine, disabled_too=True):
        tap = ask_list(engine, name, "taps")[winding - 1]
        state[f"{name} {winding}"] = (f"edit {quoted(name)} wdg={winding} tap={tap}",)
    controls = each_element(engine, "capcontrol", disabled_too=True)
    for own_name in filter(None, [engine.CapControls.Capacitor() for _ in controls]):
        engine.Capacitors.Name(own_name)
        name = quoted(f"capacitor.{own_name}")
        states = " ".join(map(str, engine.Capacitors.States()))
        verb = "open" if engine.CktElement.IsOpen(1, 0) else "close"
        state[name] = f"edit {name} states=[{states}]", f"{verb} {name} term=1"
    return state


def charges(engine: Any) -> State:
    """Return the energy in each store, and whether it charges, idles or discharges."""
    keys = "kwhstored", "%charge", "%discharge", "state"
    return {
        name: (" ".join(["edit", quoted(name), *(f"{k}={ask(engine, name, k)}" for k in keys)]),)
        for name in list(each_element(engine, "storage"))
    }


def set_points(engine: Any) -> State:
    """Return the voltage to which each ExpControl has adapted, if it is one for all its units."""
    state: State = {}
    for name in list(each_element(engine, "expcontrol")):
        units, adapted_pu = ask(engine, name, "pvsystemlist"), set()
        for unit in units.strip("[]").replace(",", " ").split():
            if engine.Circuit.SetActiveElement(f"pvsystem.{unit}") >= 0:
                element = engine.CktElement
                adapted_pu.add(
                    element.AllVariableValues()[element.AllVariableNames().index("Vreg")]
                )
        # The units take a set point only when they are listed anew.
        is_one = len(adapted_pu) == 1 and _NOT_ADAPTED not in adapted_pu
        edits = (f"edit {quoted(name)} vreg={pu} pvsystemlist={units}" for pu in adapted_pu)
        state[name] = tuple(edits) if is_one else ()
    return state


def switch_positions(engine: Any) -> State:
    control = engine.SwtControls
    state: State = {}
    controls = each_element(engine, "swtcontrol")
    for name, target, terminal in [
        (n, control.SwitchedObj(), control.SwitchedTerm()) for n in controls
    ]:
        engine.Circuit.SetActiveElement(target)
        position = "open" if engine.CktElement.IsOpen(terminal, 0) else "closed"
        state[name] = (f"edit {quoted(name)} state={position}",)
    return state


def outputs(engine: Any) -> Iterator[str]:
    """Put a generator of constant power in the place of each inverter and dispatched unit."""
    element = engine.CktElement
    kinds = ["pvsystem", "storage"] + ["generator"] * any(each_element(engine, "gendispatcher"))
    for kind in kinds:
        for name in list(each_element(engine, kind)):
            engine.Circuit.SetActiveElement(name)
            kw, kvar = -element.Powers().reshape(-1, 2).sum(axis=0)
            place = f"phases={element.NumPhases()} bus1={quoted(element.BusNames()[0])}"
            rating = " ".join(f"{key}={ask(engine, name, key)}" for key in ("kv", "conn"))
            yield f"disable {quoted(name)}"
            yield (
                f"new {quoted('generator.held_' + name.replace('.', '_'))} {place} {rating} "
                f"kw={kw:.10g} kvar={kvar:.10g} status=fixed vminpu=0.5 vmaxpu=2"
            )


def disabling(engine: Any, kinds: tuple[str, ...]) -> list[str]:
    return [f"disable {kind}.*" for kind in kinds if any(each_element(engine, kind))]


def protected(engine: Any) -> dict[tuple[str, str], int]:
    """Count the open conductors of what each fuse, relay and recloser operates, by both names."""
    counts, element = {}, engine.CktElement
    for name in [name for kind in PROTECTION for name in each_element(engine, kind)]:
        target, terminal = ask(engine, name, "switchedobj"), ask(engine, name, "switchedterm")
        if target and engine.Circuit.SetActiveElement(target) >= 0:
            phases = range(1, element.NumPhases() + 1)
            counts[name, element.Name()] = sum(element.IsOpen(int(terminal), k) for k in phases)
    return counts
