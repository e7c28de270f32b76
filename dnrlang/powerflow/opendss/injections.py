"""The loads, generators and storage of a compiled model, and how their powers are set."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from dnrlang.powerflow.engine import ask, each_element, quoted
from dnrlang.powerflow.flow import Injection
from dnrlang.powerflow.opendss.controls import disabling
from dnrlang.powerflow.opendss.survey import growth_factors

_VARIABLE = 0
# After the class in a key, it says that the power includes growth, `GenMult` or `%Pmpp`. Stored
# profiles have keys without it, on whose powers those still act.
_SCALED = "*"


def injections(engine: Any, bus_index: Mapping[str, int]) -> Iterator[Injection]:
    """Each is yielded while it is the engine's active element, with the power that it solves to."""
    load_scale, growth = engine.Solution.LoadMult(), growth_factors(engine)
    for kind, units in (
        ("load", engine.Loads),
        ("generator", engine.Generators),
        ("pvsystem", engine.PVsystems),
    ):
        for _ in units:
            name, bus = units.Name().lower(), engine.CktElement.BusNames()[0].partition(".")[0]
            is_variable = kind != "pvsystem" and units.Status() == _VARIABLE
            if kind == "pvsystem":
                scale = float(engine.Properties.Value("%pmpp")) / 100  # a cap on its output
                share = units.Irradiance() if scale == 1 else min(units.Irradiance(), scale)
                kva = complex(units.Pmpp() * share)
            elif kind == "load":
                scale = growth.get(units.Growth().lower(), 1.0)
                kva = complex(units.kW(), units.kvar()) * scale * (load_scale if is_variable else 1)
            else:
                scale = engine.Solution.GenMult() if is_variable else 1
                # The engine's own figures include `GenMult` only after a solve.
                given = (scale * float(engine.Properties.Value(key)) for key in ("kw", "kvar"))
                kva = complex(units.kW(), units.kvar()) if scale == 1 else complex(*given)
            key, names = f"{kind}{_SCALED * (scale != 1)}.{name}", (f"{kind}.{name}", name)
            is_exempt = kind == "load" and not is_variable
            yield Injection(key, names, bus_index[bus.lower()], kva, kind != "load", is_exempt)


def storage_units(engine: Any, bus_index: Mapping[str, int]) -> Iterator[Injection]:
    """Their power is positive while they discharge, as in OpenDSS."""
    for key in [name.lower() for name in each_element(engine, "storage")]:
        engine.Circuit.SetActiveElement(key)
        bus = bus_index[engine.CktElement.BusNames()[0].partition(".")[0].lower()]
        kva = complex(*(float(ask(engine, key, power)) for power in ("kw", "kvar")))
        is_idle = ask(engine, key, "state").lower() == "idling"
        yield Injection(key, (key, key.partition(".")[2]), bus, 0j if is_idle else kva, True, True)


def set_powers(engine: Any, powers_kva: Iterable[tuple[str, complex]], load_scale: float) -> None:
    """`load_scale` is the engine's `LoadMult`, which the powers already include."""
    growth = growth_factors(engine)
    for key, kva in powers_kva:
        marked, _, name = key.partition(".")
        kind, is_scaled = marked.removesuffix(_SCALED), marked.endswith(_SCALED)
        edit = f"edit {quoted(f'{kind}.{name}')}"
        if kind == "pvsystem":
            if is_scaled:
                engine.Text.Command(f"{edit} %pmpp=100")
            engine.PVsystems.Name(name)
            engine.PVsystems.Irradiance(kva.real / (engine.PVsystems.Pmpp() or 1))
            continue
        if kind == "load" and (is_scaled or load_scale not in (0, 1)):
            engine.Loads.Name(name)
            kva /= (load_scale or 1) if engine.Loads.Status() == _VARIABLE else 1
            kva /= (growth.get(engine.Loads.Growth().lower()) or 1) if is_scaled else 1
        elif kind == "storage":  # neither its charge nor a controller may overrule the profile
            engine.Text.Commands(disabling(engine, ("storagecontroller",)))
            edit += " dispmode=external %reserve=0 %stored=50"
        elif is_scaled:
            edit += " status=fixed"
        engine.Text.Command(f"{edit} kw={kva.real!r} kvar={kva.imag!r}")


def at_hour(period: str, hour: float) -> list[str]:
    """Return what makes the next solve one step from midnight to this hour."""
    return [
        f"set mode={period}",
        f"set number=1 hour=0 sec=0 stepsize={max(3600 * hour, 1e-3):.10g}",
    ]
