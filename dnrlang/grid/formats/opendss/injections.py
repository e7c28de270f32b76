"""The loads and generators of a compiled model, and how their powers are set."""

from collections.abc import Iterator, Mapping
from typing import Any

from dnrlang.grid.engine import quoted
from dnrlang.grid.flow import Injection

_VARIABLE = 0


def injections(engine: Any, bus_index: Mapping[str, int]) -> Iterator[Injection]:
    """Each is yielded while it is the engine's active element. A load's power has `LoadMult`."""
    scale = engine.Solution.LoadMult()
    for kind, units in (
        ("load", engine.Loads),
        ("generator", engine.Generators),
        ("pvsystem", engine.PVsystems),
    ):
        for _ in units:
            name, bus = units.Name().lower(), engine.CktElement.BusNames()[0].partition(".")[0]
            if kind == "pvsystem":
                kva = complex(units.Pmpp() * units.Irradiance())
            else:
                kva = complex(units.kW(), units.kvar())
            is_exempt = kind == "load" and units.Status() != _VARIABLE
            key = f"{kind}.{name}"
            kva *= scale if kind == "load" and not is_exempt else 1
            yield Injection(
                key, (key, name), bus_index[bus.lower()], kva, kind != "load", is_exempt
            )


def set_power(engine: Any, key: str, kva: complex, load_scale: float) -> None:
    """`load_scale` is the engine's `LoadMult`, which `kva` already includes."""
    kind, _, name = key.partition(".")
    if kind == "pvsystem":
        engine.PVsystems.Name(name)
        engine.PVsystems.Irradiance(kva.real / (engine.PVsystems.Pmpp() or 1))
    else:
        if kind == "load" and load_scale not in (0, 1):
            engine.Loads.Name(name)
            kva /= load_scale if engine.Loads.Status() == _VARIABLE else 1
        engine.Text.Command(f"edit {quoted(key)} kw={kva.real!r} kvar={kva.imag!r}")


def at_hour(period: str, hour: float) -> list[str]:
    """Return what makes the next solve one step from midnight to this hour."""
    return [
        f"set mode={period}",
        f"set number=1 hour=0 sec=0 stepsize={max(3600 * hour, 1e-3):.10g}",
    ]
