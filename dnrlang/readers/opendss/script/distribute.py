"""The script that `Distribute` would write, for a model that goes on to read it."""

from typing import Any, NamedTuple

from dnrlang.diagnostics import Code, Span, fault
from dnrlang.powerflow.engine import quoted
from dnrlang.readers.opendss.script.syntax import Parameter, full_names

_OPTIONS = ("kw", "how", "skip", "pf", "file", "mw", "what")


class Distribution(NamedTuple):
    file: str
    kind: str
    how: str  # its first letter: proportional, uniform, skip or random
    total_kw: float
    power_factor: float
    skip: int

    def script(self, engine: Any) -> str:
        """Share the power among the loads of a compiled circuit."""
        loads, element = engine.Loads, engine.CktElement
        found = [
            (loads.Idx(), element.BusNames()[0], element.NumPhases(), loads.kV(), loads.kW())
            for _ in loads
        ]
        found = found[self.skip :: self.skip + 1] if self.how == "s" else found
        total = loads.Count() if self.how == "u" else sum(load[-1] for load in found)
        engine.Text.Command("get cktmodel")
        total *= 3 if engine.Text.Result().lower().startswith("p") else 1
        return "".join(
            f"new {self.kind}.D{self.kind[0].upper()}_{number} bus1={quoted(bus)} phases={phases} "
            f"kv={kv} kw={self.total_kw * (1 if self.how == 'u' else kw) / (total or 1)} "
            f"pf={self.power_factor:.3g} model=1\n"
            for number, bus, phases, kv, kw in found
        )


def distribution(given: list[Parameter], span: Span) -> Distribution:
    names = full_names(given, _OPTIONS, "option", span)
    values = {name: parameter.value for name, parameter in zip(names, given)}
    is_load = values.get("what", "").lower().startswith("l")
    try:
        return Distribution(
            "DistLoads.dss" if is_load else values.get("file", "DistGenerators.dss"),
            "load" if is_load else "generator",
            values.get("how", "p")[:1].lower(),
            1e3 * float(values["mw"]) if "mw" in values else float(values.get("kw", 1e3)),
            float(values.get("pf", 1)),
            max(int(values.get("skip", 1)), 0),
        )
    except ValueError:
        raise fault(Code.IMPOSSIBLE_VALUE, span, "`Distribute` needs plain numbers") from None
