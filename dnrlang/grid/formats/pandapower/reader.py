"""A pandapower network saved with `to_json`.

A switch's id is its index. A line that is operated through `in_service` is `line.INDEX`, or just
its index in a network that has no switches.
"""

import json
import math
import re
from collections import Counter, defaultdict
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from dnrlang.diagnostics import Code, Diagnostic, Source, Span, fault, listing, raise_on_errors
from dnrlang.diagnostics.files import read_source
from dnrlang.grid.formats.pandapower.model import PandapowerModel
from dnrlang.grid.network import Bus, Network
from dnrlang.grid.readers.builder import MAX_NETWORK_BYTES, NetworkBuilder
from dnrlang.grid.readers.json_text import parse_json

_CONSUMERS = ("load", "asymmetric_load", "motor", "ward", "xward")
_AT_A_BUS = (*_CONSUMERS, "sgen", "asymmetric_sgen", "gen", "storage", "shunt", "ext_grid")
_BETWEEN_BUSES = {
    "line": ("from_bus", "to_bus"),
    "impedance": ("from_bus", "to_bus"),
    "trafo": ("hv_bus", "lv_bus"),
    "trafo3w": ("hv_bus", "mv_bus", "lv_bus"),
}
_SWITCHED_TABLES = {"l": "line", "t": "trafo", "t3": "trafo3w"}
_READ = {"bus", "switch", *_AT_A_BUS, *_BETWEEN_BUSES}
_LOOKUPS = {"trafo_characteristic_table", "shunt_characteristic_table", "bus_geodata"}
_NO_BEARING = {"measurement", "poly_cost", "pwl_cost", "group", "line_geodata", "characteristic"}
# The key, within any depth of JSON strings.
_MODULE_KEY = re.compile(r'"_module\\*"')
_FINITE_COLUMNS = (
    *("p_mw", "q_mvar", "scaling", "vm_pu", "length_km", "r_ohm_per_km", "x_ohm_per_km"),
    *("c_nf_per_km", "vk_percent", "vkr_percent"),
)
# In other tables these are optional.
_FINITE_IN_TABLE = {"bus": ("vn_kv",), "trafo": ("sn_mva",)}


def read_pandapower(path: Path, named_at: Span) -> tuple[Network, list[Diagnostic]]:
    source = read_source(path, max_bytes=MAX_NETWORK_BYTES, named_at=named_at)
    builder = NetworkBuilder(source.top)
    document = _plain_tables(source, builder)
    raise_on_errors(builder.diagnostics)
    if find_spec("pandapower") is None:
        help = 'install the extra: pip install ".[pandapower]" in a clone of dnrlang'
        raise fault(Code.UNSUPPORTED, named_at, "reading this file needs pandapower", help)
    from dnrlang.grid.formats.pandapower.oracle import load_document, run_power_flow

    try:
        net = load_document(document)
        reader = _Reader(source, builder, net)
        result = builder.build(lambda _: reader.model(document))
        run_power_flow(net)
    except (
        ArithmeticError,
        AttributeError,
        LookupError,
        TypeError,
        UserWarning,
        ValueError,
    ) as error:
        message = f"pandapower cannot use this network: {type(error).__name__}: {error}"
        raise fault(Code.MALFORMED_NETWORK, source.top, message) from None
    return result


def _plain_tables(source: Source, builder: NetworkBuilder) -> str:
    """Return the document with nothing but data: pandapower imports any module that one names."""
    document = parse_json(source)
    content = document.get("_object") if isinstance(document, dict) else None
    if isinstance(content, str):
        content = parse_json(Source(source.name, content))
    if not isinstance(content, dict) or document.get("_class") != "pandapowerNet":
        help = "save it with `pandapower.to_json`"
        raise fault(Code.MALFORMED_NETWORK, source.top, "this is no pandapower network", help)
    kept = {}
    for name, entry in content.items():
        span = source.at_text(f'"{name}":')
        if name.startswith(("res_", "_")) or name in _NO_BEARING:
            continue
        if isinstance(entry, dict) and entry.get("_class") == "DataFrame":
            table = _table(entry, name, span)
            if name in _READ | _LOOKUPS:
                entry = {**entry, "_module": "pandas.core.frame", "_object": json.dumps(table)}
            else:
                _report_unread(builder, name, table, span)
                continue
        elif isinstance(entry, dict) and str(entry.get("_module")) == "numpy":
            entry = entry.get("_object")
        if len(_MODULE_KEY.findall(json.dumps(entry))) > (name in _READ | _LOOKUPS):
            if name in _READ | _LOOKUPS:
                builder.report(Code.UNSAFE_MODEL, span, f"table `{name}` holds Python objects")
            else:
                builder.report(Code.LEFT_OUT, span, f"`{name}` holds Python objects: left out")
            continue
        kept[name] = entry
    header = {"_module": "pandapower.auxiliary", "_class": "pandapowerNet"}
    return json.dumps({**header, "_object": kept}, sort_keys=True)


def _table(entry: dict[str, Any], name: str, span: Span) -> dict[str, list[Any]]:
    try:
        table = json.loads(entry["_object"])
        if all(isinstance(table[part], list) for part in ("columns", "index", "data")):
            return {part: table[part] for part in ("columns", "index", "data")}
    except (ValueError, LookupError, TypeError, RecursionError):
        pass
    if name in _READ:
        raise fault(Code.MALFORMED_NETWORK, span, f"table `{name}` cannot be read")
    return {"columns": [], "index": [], "data": []}


def _report_unread(
    builder: NetworkBuilder, name: str, table: dict[str, list[Any]], span: Span
) -> None:
    rows = [
        dict(zip(map(str, table["columns"]), row)) for row in table["data"] if isinstance(row, list)
    ]
    active = [index for index, row in zip(table["index"], rows) if row.get("in_service", True)]
    if active and name == "controller":
        message = f"controller {listing(active)} is not run, as in pandapower's own `runpp`"
        builder.report(Code.LEFT_OUT, span, message, "taps and set points stay as saved")
    elif active and "in_service" in table["columns"]:
        help = "take it out of service, or replace it by loads and static generators"
        builder.report(Code.UNSUPPORTED, span, f"{name} {listing(active)} is not supported", help)
    elif active:
        builder.report(Code.LEFT_OUT, span, f"table `{name}` is no part of a power flow: left out")


class _Reader:
    def __init__(self, source: Source, builder: NetworkBuilder, net: Any) -> None:
        self.builder = builder
        self.net = net
        self.spans = {table: source.at_text(f'"{table}":') for table in _READ}
        self.carriers: dict[str, tuple[str, int]] = {}
        self.operated: dict[str, tuple[tuple[str, int], ...]] = {}
        self._check_tables()
        self.live = set(net.bus.index[net.bus.in_service])
        self._read_buses()
        self.switches: dict[tuple[str, int, int], list[Any]] = defaultdict(list)
        for switch in net.switch.itertuples():
            self._read_switch(switch)
        elements = [
            (table, row, [int(getattr(row, column)) for column in columns])
            for table, columns in _BETWEEN_BUSES.items()
            for row in net[table].itertuples()
        ]
        self.closed_between = Counter(
            frozenset(buses) for table, row, buses in elements if self._is_closed(table, row, buses)
        )
        for table, row, buses in elements:
            if self.live.issuperset(buses):
                self._read_element(table, row, buses)

    def model(self, document: str) -> PandapowerModel:
        return PandapowerModel.model_construct(
            document=document, carriers=self.carriers, operated=self.operated
        )

    def _check_tables(self) -> None:
        net, report = self.net, self.builder.report
        for name in sorted(_READ):
            table, span = net[name], self.spans[name]
            for index in table.index[table.index.duplicated()]:
                report(Code.DUPLICATE_ID, span, f"{name} {index} is listed twice")
            for column in (c for c in table.columns if c == "bus" or c.endswith("_bus")):
                for index, bus in table[column][~table[column].isin(net.bus.index)].items():
                    message = f"{name} {index} names bus {bus}, which does not exist"
                    report(Code.UNKNOWN_BUS, span, message)
            for column in table.filter([*_FINITE_COLUMNS, *_FINITE_IN_TABLE.get(name, ())]):
                for index in table.index[~(table[column].astype(float).abs() < math.inf)]:
                    message = f"`{column}` of {name} {index} is NaN or infinite"
                    report(Code.IMPOSSIBLE_VALUE, span, message)
        for switch in net.switch.itertuples():
            table = _SWITCHED_TABLES.get(switch.et, "bus")
            if switch.element not in net[table].index:
                message = (
                    f"switch {switch.Index} names {table} {switch.element}, which does not exist"
                )
                report(Code.UNKNOWN_BUS, self.spans["switch"], message)
        raise_on_errors(self.builder.diagnostics)

    def _read_buses(self) -> None:
        net = self.net
        in_use = {name: net[name][net[name].in_service] for name in _AT_A_BUS}
        loaded = {bus for name in _CONSUMERS for bus in in_use[name].bus}
        for row in net.bus[net.bus.in_service].itertuples():
            bus = Bus(str(row.Index), row.Index in loaded, _position(getattr(row, "geo", None)))
            self.builder.add_bus(bus, self.spans["bus"])
        if unused := sorted(set(net.bus.index) - self.live):
            message = f"bus {listing(unused)} is out of service: left out"
            self.builder.report(Code.LEFT_OUT, self.spans["bus"], message)
        generators = in_use["gen"]
        for bus in {*in_use["ext_grid"].bus, *generators.bus[generators.slack]} & self.live:
            self.builder.add_source(str(bus), self.spans["ext_grid"])

    def _read_switch(self, switch: Any) -> None:
        if switch.et in _SWITCHED_TABLES:
            self.switches[_SWITCHED_TABLES[switch.et], switch.element, switch.bus].append(switch)
        elif self.live.issuperset((switch.bus, switch.element)):
            kv = float(self.net.bus.vn_kv[switch.bus])
            # `runpp` takes a coupler's resistance to be twice its reactance.
            z_per_kva = (2 + 1j) / math.sqrt(5) * max(0.0, float(switch.z_ohm)) / (kv**2 * 1e3)
            self._add_switch(switch, (str(switch.bus), str(switch.element)), z_per_kva)

    def _add_switch(
        self,
        switch: Any,
        ends: tuple[str, str],
        z_per_kva: complex,
        rating_kva: float = 0.0,
        gang: str = "",
    ) -> None:
        name, kv = str(switch.Index), self.net.bus.vn_kv[switch.bus]
        own_kva = _known(math.sqrt(3) * kv * 1e3 * (switch.in_ka or 0))
        beside = self.switches[_SWITCHED_TABLES.get(switch.et, ""), switch.element, switch.bus]
        # A breaker and a disconnector that both stand open must both close.
        rows = {switch.Index, *(other.Index for other in beside if not other.closed)}
        self.operated[name] = tuple(("switch", int(row)) for row in sorted(rows))
        self.builder.add_branch(
            name,
            ends,
            z_per_kva,
            self.spans["switch"],
            is_open=not switch.closed,
            kind="switch",
            rating_kva=min(filter(None, (rating_kva, own_kva)), default=0.0),
            gang=gang,
        )

    def _is_closed(self, table: str, row: Any, buses: list[int]) -> bool:
        switches = (switch for bus in buses for switch in self.switches[table, row.Index, bus])
        return bool(row.in_service) and all(switch.closed for switch in switches)

    def _read_element(self, table: str, row: Any, buses: list[int]) -> None:
        index, span = int(row.Index), self.spans[table]
        name = str(index) if table == "line" and self.net.switch.empty else f"{table}.{index}"
        z_per_kva, rating_kva = self._impedance_and_rating(table, row, buses[0])
        if z_per_kva.real < 0:
            self.builder.report(
                Code.IMPOSSIBLE_VALUE, span, f"{table} {index} has a negative resistance"
            )
            return
        # Of two switches at one end, the open one decides.
        at_ends = [
            min(self.switches[table, index, bus], key=lambda switch: switch.closed, default=None)
            for bus in buses
        ]
        switches = [switch for switch in at_ends if switch is not None]
        ends = str(buses[0]), str(buses[1])
        is_open = not self._is_closed(table, row, buses)
        is_parallel = not is_open and self.closed_between[frozenset(buses)] > 1
        if table == "trafo3w":
            self._read_three_windings(row, buses, at_ends)
        elif not row.in_service or not switches:
            operable = table == "line"
            kind = "line" if operable else "fixed"
            self.builder.add_branch(
                name, ends, z_per_kva, span, is_open=is_open, kind=kind, rating_kva=rating_kva
            )
            self.carriers[name] = table, index
            if operable:
                own = (switch for bus in buses for switch in self.switches[table, index, bus])
                opened = (("switch", int(switch.Index)) for switch in own if not switch.closed)
                self.operated[name] = ((table, index), *opened)
        elif len(switches) == 2 and any(switch.closed for switch in switches) and not is_parallel:
            # Which end is open changes the charging current, so each end is a branch.
            self.builder.add_bus(Bus(name := f"{table} {index}"), span)
            for switch, half in zip(switches, ((ends[0], name), (name, ends[1]))):
                self._add_switch(switch, half, z_per_kva / 2, rating_kva=rating_kva)
                self.carriers[str(switch.Index)] = table, index
        else:
            share = len(switches)
            gang = name if share == 2 and is_open else ""
            for switch in switches:
                self._add_switch(
                    switch, ends, z_per_kva * share, rating_kva=rating_kva / share, gang=gang
                )
            self.carriers[str(switches[0].Index)] = table, index

    def _read_three_windings(self, row: Any, buses: list[int], at_ends: list[Any]) -> None:
        if row.in_service:
            span = self.spans["trafo3w"]
            self.builder.add_bus(Bus(star := f"trafo3w {row.Index}"), span)
            for side, bus, switch in zip(("hv", "mv", "lv"), buses, at_ends):
                is_open = switch is not None and not switch.closed
                name = f"trafo3w.{row.Index}.{side}"
                self.builder.add_branch(
                    name, (str(bus), star), 0j, span, is_open=is_open, kind="fixed"
                )

    def _impedance_and_rating(self, table: str, row: Any, bus: int) -> tuple[complex, float]:
        if table == "line":
            kv = float(self.net.bus.vn_kv[bus])
            z_ohm = complex(row.r_ohm_per_km, row.x_ohm_per_km) * row.length_km / row.parallel
            rating_kva = math.sqrt(3) * kv * 1e3 * row.max_i_ka * row.df * row.parallel
            return complex(z_ohm) / (kv**2 * 1e3), _known(rating_kva)
        if table == "trafo":
            kva = float(1e3 * row.sn_mva * row.parallel)
            x_percent = math.sqrt(max(0, row.vk_percent**2 - row.vkr_percent**2))
            return complex(row.vkr_percent, x_percent) / 100 / kva, kva
        if table == "impedance":
            return complex(row.rft_pu, row.xft_pu) / float(1e3 * row.sn_mva), 0.0
        return 0j, 0.0


def _known(rating_kva: float) -> float:
    return float(rating_kva) if rating_kva < math.inf else 0.0


def _position(geojson: Any) -> tuple[float, float] | None:
    try:
        x, y = map(float, json.loads(geojson)["coordinates"][:2])
    except (ValueError, LookupError, TypeError):
        return None
    return (x, y) if math.isfinite(x + y) else None
