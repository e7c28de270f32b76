"""Which of pandapower's tables mean what."""

from collections.abc import Sequence
from typing import Any

CONSUMERS = ("load", "asymmetric_load", "motor", "ward", "xward")
AT_A_BUS = (
    *CONSUMERS,
    *("sgen", "asymmetric_sgen", "gen", "storage", "shunt", "ext_grid", "svc", "ssc", "vsc"),
)
# Each end has a column `SIDE_bus`, and a result `p_SIDE_mw`.
SIDES = {
    "line": ("from", "to"),
    "impedance": ("from", "to"),
    "trafo": ("hv", "lv"),
    "trafo3w": ("hv", "mv", "lv"),
    "tcsc": ("from", "to"),
}
SWITCHED = {"l": "line", "t": "trafo", "t3": "trafo3w"}
DIRECT_CURRENT = ("dcline", "bus_dc", "line_dc", "load_dc", "source_dc")
POWER_ELECTRONICS = {"svc", "ssc", "vsc", "tcsc", *DIRECT_CURRENT}
ELEMENTS = {"bus", "switch", *AT_A_BUS, *SIDES, *DIRECT_CURRENT}
# Converters between two DC poles, under the names of each version.
UNSUPPORTED = {"vsc_stacked", "vsc_bipolar", "b2b_vsc", "bi_vsc"}


def end_of_switch(table: str, buses: Sequence[int], bus: int) -> int:
    """Return the end of an element that a switch at `bus` opens, even if that is none of them."""
    if bus in buses:
        return buses.index(bus)
    return 0 if table == "line" else len(buses) - 1


def nominal_mw(name: str, rows: Any) -> Any:
    if name == "load":
        return rows.p_mw * rows.scaling
    if name == "asymmetric_load":
        return (rows.p_a_mw + rows.p_b_mw + rows.p_c_mw) * rows.scaling
    if name == "motor":
        return rows.pn_mech_mw * rows.loading_percent / rows.efficiency_percent * rows.scaling
    return rows.ps_mw + rows.pz_mw
