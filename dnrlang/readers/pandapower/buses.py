"""The buses and sources of a loaded network. A bus is named by its index."""

import json
import math
from collections import Counter, defaultdict
from collections.abc import Mapping
from typing import Any

from dnrlang.diagnostics import Code, Span, listing
from dnrlang.network.models.pandapower import tables
from dnrlang.network.network import Bus
from dnrlang.readers.builder import NetworkBuilder
from dnrlang.tabular.figures import Stored, tidy


def read_buses(net: Any, builder: NetworkBuilder, spans: Mapping[str, Span]) -> None:
    loads_kw: dict[int, float] = defaultdict(float)
    customers: Counter[int] = Counter()
    names = display_names(net.bus)
    for name in tables.CONSUMERS:
        if len(rows := _in_service(net[name])):
            customers.update(rows.bus)
            for bus, load_mw in zip(rows.bus, tables.nominal_mw(name, rows)):
                loads_kw[bus] += 1e3 * finite_or_zero(load_mw)
    for row in _in_service(net.bus).itertuples():
        bus = Bus(
            str(row.Index),
            loaded=row.Index in loads_kw,
            position=_position(getattr(row, "geo", None)),
            kv=finite_or_zero(row.vn_kv),
            load_kw=loads_kw.get(row.Index, 0.0),
            customers=customers.get(row.Index),
            display_name=names.get(row.Index, ""),
        )
        builder.add_bus(bus, spans["bus"])
    if unused := sorted(net.bus.index[~net.bus.in_service]):
        message = f"bus {listing(unused)} is out of service: left out"
        if lost_kw := sum(loads_kw.get(bus, 0.0) for bus in unused):
            message += f", with {lost_kw:.2f} kW of load"
        builder.report(Code.LEFT_OUT, spans["bus"], message)
    for bus in source_angles_deg(net):
        builder.add_source(str(bus), spans["ext_grid"])


def source_angles_deg(net: Any) -> dict[int, float]:
    """Return the voltage angle of each bus that holds one."""
    generators, converters, grids = (_in_service(net[name]) for name in ("gen", "vsc", "ext_grid"))
    forming = (
        *generators.bus[generators.slack.eq(other=True)],
        *converters.bus[converters.control_mode_ac == "slack"],
    )
    angles = dict.fromkeys(forming, 0.0) | dict(zip(grids.bus, grids.va_degree))
    live = _in_service(net.bus).index
    return {int(bus): finite_or_zero(angles[bus]) for bus in sorted(angles) if bus in live}


def display_names(table: Any) -> dict[int, str]:
    """Return, by index, each `name` that no other row has."""
    cells = table["name"].dropna().items() if "name" in table else ()
    names = {row: tidy(Stored.of(x) if isinstance(x, float) else str(x)) for row, x in cells}
    counts = Counter(names.values())
    return {row: name for row, name in names.items() if counts[name] == 1 and name != str(row)}


def finite_or_zero(value: float | None) -> float:
    return float(value) if value is not None and math.isfinite(value) else 0.0


def _in_service(table: Any) -> Any:
    return table[table.in_service.astype(bool)]


def _position(geojson: Any) -> tuple[float, float] | None:
    try:
        point = geojson if isinstance(geojson, dict) else json.loads(geojson)
        x, y = map(float, point["coordinates"][:2])
    except (ValueError, LookupError, TypeError):
        return None
    return (x, y) if math.isfinite(x + y) else None
