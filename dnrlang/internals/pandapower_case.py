"""The per-unit case that pandapower builds for its power flow, which it keeps in private fields."""

from typing import Any


def branch_rows(net: Any, table: str, place: int) -> Any:
    """Return the solved case's rows for one element: one, or three for three windings."""
    first, last = net._pd2ppc_lookups["branch"][table]
    return net._ppc["branch"][first + place : last : len(net[table])].real


def has_angles(net: Any) -> bool:
    """Tell whether the last power flow took account of phase shifts."""
    return net._options["calculate_voltage_angles"] is True
