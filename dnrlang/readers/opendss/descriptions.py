"""What a model says of its elements that no power flow needs: reliability data and the like.

The engine has a default for each of these, so the script must tell which of them are data.
"""

import re
from typing import Any

from dnrlang.powerflow.engine import ask
from dnrlang.powerflow.opendss.controls import protected
from dnrlang.powerflow.opendss.survey import CircuitElement
from dnrlang.readers.opendss.circuit import CompiledCircuit

_DEVICES = {"relay": "breaker", "recloser": "recloser", "fuse": "fuse"}
# The engine looks at the first two letters of a unit.
_KM = {"mi": 1.609344, "kf": 0.3048, "km": 1, "m": 1e-3, "me": 1e-3, "ft": 3.048e-4}
_KM |= {"in": 2.54e-5, "cm": 1e-5, "mm": 1e-6}
_BUS = re.compile(r" bus[12]?=([\w-]+)")


class Descriptions:
    def __init__(self, circuit: CompiledCircuit) -> None:
        self._circuit, self._given = circuit, circuit.script.given
        self._devices = {
            element: _DEVICES[device.partition(".")[0].lower()]
            for device, element in protected(circuit.engine)
        }
        written = _BUS.findall("\n".join(command.text for command in circuit.commands))
        self.bus_spellings = {name.lower(): name for name in reversed(written)}

    def of_branch(self, part: CircuitElement, base_kv: float, is_coupler: bool) -> dict[str, Any]:
        """Return fields of a `Branch`. What a line does not give comes from its line code."""
        own = self._given.get(part.name.lower(), {})
        kind = "linecode" if part.kind == "line" else "xfmrcode"
        code_name = f"{kind}.{own.get(kind)}"
        code = self._given.get(code_name, {})
        given = own.keys() | code.keys()
        fields: dict[str, Any] = {"protection": self._devices.get(part.name, "")}
        # The default of 600 A takes no account of a normal rating that is given.
        if given & {"emergamps", "emerghkva"} or not given & {"normamps", "normhkva"}:
            fields["emergency_kva"] = max(part.emergency_a, 0.0) * base_kv
        own_km, code_km = (_KM.get(each.get("units", "")[:2]) for each in (own, code))
        if part.kind == "line":
            unit_km = own_km or code_km
            is_mere_switch = is_coupler and (part.is_switch or not unit_km)
            fields["length_km"] = 0.0 if is_mere_switch else unit_km and abs(part.length) * unit_km

        def figure(key: str) -> float:
            name = code_name if key in code and key not in own else part.name
            value = float(ask(self._circuit.engine, name, key))
            if value < 0:
                self._odd("negative reliability data, taken as 0", name, part)
            return max(value, 0.0)

        if "repair" in given:
            fields["repair_h"] = figure("repair")
        if "faultrate" in given:
            length = abs(part.length)
            if "faultrate" not in own:
                length *= own_km / code_km if own_km and code_km else 1
                self._odd("a line code's `FaultRate`, which `RelCalc` ignores", code_name, part)
            share = figure("pctperm") / 100
            if "pctperm" not in given:
                self._odd(f"`FaultRate` without `PctPerm`, so {share:.0%} counts", part.name, part)
            fields["failures_per_year"] = figure("faultrate") * length * share
        return fields

    def _odd(self, what: str, name: str, part: CircuitElement) -> None:
        self._circuit.script.transcript.odd(what, name, self._circuit.span(part.name))
