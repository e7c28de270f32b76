"""Slips in the tables. Most are errors only if pandapower then fails, and else oddities."""

import math
from collections.abc import Iterator
from numbers import Real
from typing import Any, NamedTuple

from dnrlang.diagnostics import Code, listing
from dnrlang.network.models.pandapower import tables

_POWERS = ("p_mw", "q_mvar", "scaling")
_NUMBERS = {
    "bus": ("vn_kv",),
    "line": ("length_km", "r_ohm_per_km", "x_ohm_per_km", "c_nf_per_km"),
    "trafo": ("sn_mva", "vk_percent", "vkr_percent"),
    "impedance": ("rft_pu", "xft_pu", "sn_mva"),
    "ext_grid": ("vm_pu",),
    "gen": ("p_mw", "vm_pu", "scaling"),
    **dict.fromkeys(("load", "sgen", "storage", "shunt"), _POWERS),
    **dict.fromkeys(("motor", "asymmetric_load", "asymmetric_sgen"), ("scaling",)),
}
# Each with what pandapower fills in for the rows that have no such limit.
_LIMITS = {
    ("bus", "min_vm_pu"): 0,
    ("bus", "max_vm_pu"): 2,
    **{(name, "max_loading_percent"): 0 for name in ("line", "trafo", "trafo3w")},
}


class Slip(NamedTuple):
    code: Code
    table: str
    message: str
    is_fatal: bool = False  # pandapower may solve it, but not as the network that is meant
    is_suspect: bool = True  # it can be why a power flow fails


def slips(net: Any) -> list[Slip]:
    found = [
        Slip(Code.IMPOSSIBLE_VALUE, name, f"`{name}` is {net[name]!r}, which is no finite number")
        for name in ("f_hz", "sn_mva")
        if not _is_finite(net[name])
    ]
    for name in ("bus", "switch", *tables.AT_A_BUS, *tables.SIDES, "dcline"):
        table = net[name]
        if len(twice := table.index[table.index.duplicated()].unique()):
            message = f"{name} {listing(twice)} is listed twice"
            found.append(Slip(Code.DUPLICATE_ID, name, message, name not in tables.AT_A_BUS))
        found += [*_unknown_buses(net, name), *_missing_numbers(name, table)]
    return [*found, *_stray_switches(net)]


def own_limits(net: Any) -> dict[str, list[float]]:
    return {
        f"{name}.{column}": [x for x in net[name].get(column, ()) if _is_finite(x) and x != none]
        for (name, column), none in _LIMITS.items()
    }


def _unknown_buses(net: Any, name: str) -> Iterator[Slip]:
    table = net[name]
    sides = ("from", "to") if name == "dcline" else tables.SIDES.get(name, ())
    for column in table.filter([f"{side}_bus" for side in sides] or ["bus"]):
        is_unknown = ~table[column].isin(net.bus.index)
        for row in table[is_unknown].itertuples() if is_unknown.any() else ():
            message = f"{name} {row.Index} names bus {getattr(row, column)}, which does not exist"
            # pandapower would join such a branch to whichever bus comes last.
            yield Slip(Code.UNKNOWN_BUS, name, message, bool(sides and row.in_service))


def _missing_numbers(name: str, table: Any) -> Iterator[Slip]:
    for column in table.filter(_NUMBERS.get(name, ())):
        rows = table[~table[column].map(_is_finite).astype(bool)]
        if len(rows):
            message = f"`{column}` of {name} {listing(rows.index)} is NaN or infinite"
            # pandapower takes a load out of service by multiplying it by zero.
            is_used = name in tables.AT_A_BUS or bool(rows.in_service.any())
            yield Slip(Code.IMPOSSIBLE_VALUE, name, message, is_suspect=is_used)


def _stray_switches(net: Any) -> Iterator[Slip]:
    ends = {
        name: dict(zip(net[name].index, net[name][[f"{s}_bus" for s in sides]].to_numpy().tolist()))
        for name, sides in tables.SIDES.items()
    }
    for switch in net.switch.itertuples():
        name = tables.SWITCHED.get(switch.et, "bus")
        element = f"{name} {switch.element}"
        if switch.et not in (*tables.SWITCHED, "b"):
            message = f"switch {switch.Index} has the unknown type `{switch.et}`, and does nothing"
            yield Slip(Code.IMPOSSIBLE_VALUE, "switch", message, is_suspect=False)
        elif switch.element not in net[name].index:
            message = f"switch {switch.Index} names {element}, which does not exist"
            yield Slip(Code.UNKNOWN_BUS, "switch", message)
        elif name != "bus" and switch.bus not in ends[name][switch.element]:
            message = f"switch {switch.Index} is at bus {switch.bus}, which is no end of {element}"
            yield Slip(Code.UNKNOWN_BUS, "switch", message, is_suspect=False)


def _is_finite(value: object) -> bool:
    return isinstance(value, Real) and math.isfinite(value)
