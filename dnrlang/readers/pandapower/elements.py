"""The electrical figures of each line, transformer and other element between buses."""

import cmath
import copy
import math
from collections.abc import Iterator
from typing import Any, Literal, NamedTuple

from pandapower.pypower.idx_brch import BR_R, BR_X, SHIFT

from dnrlang.internals.pandapower_case import branch_rows, has_angles
from dnrlang.network.models.pandapower import tables
from dnrlang.powerflow.pandapower.engine import run_power_flow
from dnrlang.readers.pandapower.buses import finite_or_zero

# A line up to this impedance is a piece of busbar: some metres of cable.
_COUPLER_OHM = 0.005
_LOW_VOLTAGE_COUPLER_OHM = 0.001
_TRANSFORMERS = ("trafo", "trafo3w")

Device = Literal["line", "coupler", "transformer"]


class Element(NamedTuple):
    table: str
    row: int
    buses: list[int]
    in_service: bool
    device: Device
    z_per_kva: complex  # not finite if the file lacks a figure
    rating_kva: float
    lags_deg: list[float]  # of each end behind the first, taps included
    length_km: float | None  # of a line


def elements(net: Any) -> Iterator[Element]:
    """`net` must have been through a power flow, which works out what the taps do."""
    built = _with_angles(net)
    for table, sides in tables.SIDES.items():
        for place, row in enumerate(net[table].itertuples()):
            buses = [getattr(row, f"{side}_bus") for side in sides]
            if not all(bus in net.bus.index for bus in buses):
                continue
            kv = float(net.bus.vn_kv[buses[0]])
            z_per_kva, rating_kva = _nameplate(table, row, kv)
            lags = [0.0, 0.0]
            if table in _TRANSFORMERS:
                # Three windings are three branches: into the star, and out of it twice.
                own = branch_rows(built, table, place)
                shifts = [round(finite_or_zero(shift), 6) for shift in own[:, SHIFT]]
                lags[1:] = [shifts[0] + shift for shift in shifts[1:]] or shifts
                if not cmath.isfinite(z_per_kva):  # a tap table may stand in for the nameplate
                    z_per_kva = complex(own[0, BR_R], own[0, BR_X]) / (1e3 * float(net.sn_mva))
            yield Element(
                table,
                int(row.Index),
                [int(bus) for bus in buses],
                bool(row.in_service),
                _device(table, z_per_kva, kv),
                z_per_kva,
                finite_or_zero(rating_kva),
                lags,
                abs(finite_or_zero(row.length_km)) if table == "line" else None,
            )


def _with_angles(net: Any) -> Any:
    """A transformer shifts the phase even if the file tells the power flow to ignore that."""
    if has_angles(net):
        return net
    net = copy.deepcopy(net)
    net.user_pf_options["calculate_voltage_angles"] = True
    net["_saved_method"] = {"init": "flat"}
    run_power_flow(net)
    return net


def _nameplate(table: str, row: Any, kv: float) -> tuple[complex, float]:
    try:
        if table == "line":
            z_ohm = complex(row.r_ohm_per_km, row.x_ohm_per_km) * row.length_km / row.parallel
            rating_kva = math.sqrt(3) * kv * 1e3 * (row.max_i_ka or 0) * row.df * row.parallel
            return complex(z_ohm) / (kv**2 * 1e3), rating_kva
        if table == "trafo":
            kva = float(1e3 * row.sn_mva * row.parallel)
            x_percent = math.sqrt(max(row.vk_percent**2 - row.vkr_percent**2, 0))
            return complex(row.vkr_percent, x_percent) / 100 / kva, kva * row.df
        if table == "impedance":
            return complex(row.rft_pu, row.xft_pu) / float(1e3 * row.sn_mva), 0.0
    except (TypeError, ZeroDivisionError):
        return complex(math.nan), 0.0
    return 0j, 0.0


def _device(table: str, z_per_kva: complex, kv: float) -> Device:
    if table in _TRANSFORMERS:
        return "transformer"
    most_ohm = _COUPLER_OHM if kv > 1 else _LOW_VOLTAGE_COUPLER_OHM
    is_short = table != "tcsc" and abs(z_per_kva) * kv**2 * 1e3 <= most_ohm
    return "coupler" if is_short else "line"
