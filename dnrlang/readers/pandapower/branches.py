"""Turns elements and their switches into branches.

A switch's id is its index. A line that is operated through `in_service` is `line.INDEX`, or just
its index in a network that has no switches. The `from_bus` of a transformer's switch has the
switch's own nominal voltage.
"""

import cmath
import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping
from typing import Any

from dnrlang.diagnostics import Span, listing
from dnrlang.network.models.pandapower import tables
from dnrlang.network.network import Bus
from dnrlang.readers.builder import NetworkBuilder
from dnrlang.readers.pandapower.buses import display_names, finite_or_zero, source_angles_deg
from dnrlang.readers.pandapower.elements import Element, elements


class BranchReader:
    def __init__(self, net: Any, builder: NetworkBuilder, spans: Mapping[str, Span]) -> None:
        self.carriers: dict[str, tuple[str, int]] = {}
        self.operated: dict[str, tuple[tuple[str, int], ...]] = {}
        self._net, self._builder, self._spans = net, builder, spans
        self._kv = net.bus.vn_kv[net.bus.in_service].map(finite_or_zero).to_dict()
        self._names = {table: display_names(net[table]) for table in ("switch", *tables.SIDES)}
        self._marks_ties = not net.switch.closed.all()
        self._odd: dict[tuple[str, str], list[int]] = defaultdict(list)
        builder.set_source_angles({str(bus): x for bus, x in source_angles_deg(net).items()})
        found = {(element.table, element.row): element for element in elements(net)}
        # By table, row and end.
        self._switches: dict[tuple[str, int, int], list[Any]] = defaultdict(list)
        for switch in net.switch.itertuples():
            if switch.et == "b":
                self._read_coupler(switch)
            elif element := found.get((tables.SWITCHED.get(switch.et, ""), switch.element)):
                self._attach(switch, element)
        self._closed_between = Counter(
            frozenset(element.buses) for element in found.values() if self._is_closed(element)
        )
        for element in found.values():
            if element.table == "trafo3w":
                self._read_three_windings(element)
            elif all(bus in self._kv for bus in element.buses):
                self._read_element(element)
        for (table, what), rows in self._odd.items():
            builder.add_oddity(spans[table], f"{table} {listing(rows)} {what}")

    def _attach(self, switch: Any, element: Element) -> None:
        if switch.bus in element.buses or not switch.closed:
            end = tables.end_of_switch(element.table, element.buses, switch.bus)
            self._switches[element.table, element.row, end].append(switch)

    def _at_ends(self, element: Element) -> list[list[Any]]:
        ends = range(len(element.buses))
        return [self._switches[element.table, element.row, end] for end in ends]

    def _is_closed(self, element: Element) -> bool:
        switches = (switch for at_end in self._at_ends(element) for switch in at_end)
        return element.in_service and all(switch.closed for switch in switches)

    def _add(
        self,
        name: str,
        table: str,
        ends: tuple[str, str],
        z_per_kva: complex,
        shift_deg: float = 0.0,
        **fields: Any,
    ) -> None:
        span = self._spans[table]
        self._builder.add_branch(name, ends, z_per_kva, span, shift_deg=shift_deg + 0.0, **fields)

    def _add_switch(
        self,
        at_end: list[Any],
        ends: tuple[str, str],
        z_per_kva: complex,
        rating_kva: float = 0.0,
        **fields: Any,
    ) -> str:
        # Of two switches at one end, the open one decides; or else the one that can break load.
        switch = min(at_end, key=lambda x: (x.closed, x.closed and _is_disconnector(x)))
        name, kv = str(switch.Index), self._kv.get(switch.bus, 0.0)
        own_kva = math.sqrt(3) * kv * 1e3 * finite_or_zero(getattr(switch, "in_ka", None))
        # A breaker and a disconnector that both stand open must both close.
        moved = [other for other in at_end if other is switch or not other.closed]
        self.operated[name] = tuple(sorted({("switch", int(other.Index)) for other in moved}))
        fields.setdefault("is_disconnector", all(map(_is_disconnector, moved)))
        fields["rating_kva"] = min(filter(None, (rating_kva, own_kva)), default=0.0)
        fields["display_name"] = self._names["switch"].get(switch.Index, "")
        fields["protection"] = _protection(at_end)
        self._add(
            name, "switch", ends, z_per_kva, is_open=not switch.closed, kind="switch", **fields
        )
        return name

    def _read_coupler(self, switch: Any) -> None:
        if switch.bus == switch.element:
            self._odd["switch", "joins a bus to itself"].append(switch.Index)
        elif switch.bus in self._kv and switch.element in self._kv:
            ratio = float(self._net.user_pf_options.get("switch_rx_ratio", 2))
            z_ohm = (ratio + 1j) / math.sqrt(ratio**2 + 1) * max(0.0, finite_or_zero(switch.z_ohm))
            z_per_kva = z_ohm / ((self._kv[switch.bus] or 1) ** 2 * 1e3)
            ends = str(int(switch.bus)), str(int(switch.element))
            name = self._add_switch([switch], ends, z_per_kva, device="coupler", length_km=0.0)
            if finite_or_zero(getattr(switch, "in_ka", None)):
                self.carriers[name] = "switch", int(switch.Index)

    def _read_element(self, element: Element) -> None:
        table, row, z_per_kva = element.table, element.row, element.z_per_kva
        if element.buses[0] == element.buses[1]:
            self._odd[table, "joins a bus to itself"].append(row)
            return
        if z_per_kva.real < 0:
            self._odd[table, "has a negative resistance"].append(row)
            element = element._replace(z_per_kva=complex(0, z_per_kva.imag))
        is_usable = cmath.isfinite(z_per_kva)
        if not is_usable:
            element = element._replace(z_per_kva=0j)
        if not is_usable and not self._is_closed(element):
            self._odd[table, "has no usable impedance, and stays open"].append(row)
            self._read_unswitched(element, is_operable=False)
        elif element.in_service and any(self._at_ends(element)):
            self._read_switched(element)
        else:
            self._read_unswitched(element, is_operable=table == "line")

    def _read_unswitched(self, element: Element, *, is_operable: bool) -> None:
        table, row = element.table, element.row
        name = str(row) if table == "line" and self._net.switch.empty else f"{table}.{row}"
        is_open = not self._is_closed(element)
        kind = "out_of_service" if is_open and self._marks_ties else "line"
        own = [switch for at_end in self._at_ends(element) for switch in at_end]
        self._add(
            name,
            table,
            (str(element.buses[0]), str(element.buses[1])),
            element.z_per_kva,
            element.lags_deg[1],
            is_open=is_open,
            kind=kind if is_operable else "fixed",
            rating_kva=element.rating_kva,
            device=element.device,
            display_name=self._names[table].get(row, ""),
            length_km=element.length_km,
            protection=_protection(own),
        )
        self.carriers[name] = table, row
        if is_operable:
            opened = (("switch", int(switch.Index)) for switch in own if not switch.closed)
            self.operated[name] = ((table, row), *opened)

    def _read_switched(self, element: Element) -> None:
        table, row, z_per_kva = element.table, element.row, element.z_per_kva
        at_ends = list(filter(None, self._at_ends(element)))
        near, far = map(str, element.buses)
        is_open = not self._is_closed(element)
        is_parallel = not is_open and self._closed_between[frozenset(element.buses)] > 1
        has_closed_end = any(all(switch.closed for switch in at_end) for at_end in at_ends)
        lag_deg = element.lags_deg[1]
        length_km = element.length_km and element.length_km / len(at_ends)
        fields: dict[str, Any] = {"device": element.device, "length_km": length_km}
        if len(at_ends) == 2 and has_closed_end and not is_parallel:
            # Which end is open changes the charging current, so each end is a branch.
            inside = self._add_inside(element, self._kv[element.buses[1]])
            halves = ((near, inside), lag_deg), ((inside, far), 0.0)
            for at_end, (ends, shift_deg) in zip(at_ends, halves):
                name = self._add_switch(
                    at_end, ends, z_per_kva / 2, element.rating_kva, shift_deg=shift_deg, **fields
                )
                self.carriers[name] = table, row
            return
        if table == "trafo" and not self._switches[table, row, 0]:
            near, far, lag_deg = far, near, -lag_deg
        share = len(at_ends)
        fields |= {"shift_deg": lag_deg, "gang": f"{table}.{row}" if share == 2 and is_open else ""}
        if share == 2:  # both ends move together, so a breaker at either takes the current
            switches = (x for at_end in at_ends for x in at_end if x.closed != is_open)
            fields["is_disconnector"] = all(map(_is_disconnector, switches))
        names = [
            self._add_switch(
                at_end, (near, far), z_per_kva * share, element.rating_kva / share, **fields
            )
            for at_end in at_ends
        ]
        self.carriers[names[0]] = table, row

    def _read_three_windings(self, element: Element) -> None:
        if not element.in_service or sum(bus in self._kv for bus in element.buses) < 2:
            return
        star = self._add_inside(element, self._kv.get(element.buses[0], 0.0))
        windings = tables.SIDES["trafo3w"], element.buses, element.lags_deg, self._at_ends(element)
        for side, bus, lag_deg, switches in zip(*windings):
            if bus in self._kv:
                self._add(
                    f"trafo3w.{element.row}.{side}",
                    "trafo3w",
                    (str(bus), star),
                    0j,
                    -lag_deg,
                    is_open=not all(switch.closed for switch in switches),
                    kind="fixed",
                    device="transformer",
                    protection=_protection(switches),
                )

    def _add_inside(self, element: Element, kv: float) -> str:
        bus = Bus(f"{element.table} {element.row}", kv=kv, is_internal=True)
        self._builder.add_bus(bus, self._spans[element.table])
        return bus.name


def _is_disconnector(switch: Any) -> bool:
    return _type(switch) == "DS"


def _protection(switches: Iterable[Any]) -> str:
    return "breaker" if "CB" in map(_type, switches) else ""


def _type(switch: Any) -> str:
    return str(getattr(switch, "type", "")).strip().upper()
