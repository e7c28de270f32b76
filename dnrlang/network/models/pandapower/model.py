"""A pandapower network as a document of plain data, with the rows behind each branch."""

import json
from functools import cached_property
from typing import ClassVar, Literal

from dnrlang.network.model import NetworkModel
from dnrlang.network.models.pandapower import tables
from dnrlang.network.models.pandapower.document import table_of


def winding_of(branch_id: str) -> tuple[int, int]:
    """Return the row and the end of a three-winding transformer's branch."""
    _, row, side = branch_id.split(".")
    return int(row), tables.SIDES["trafo3w"].index(side)


class PandapowerModel(NetworkModel):
    # Switch 3 need not be on line 3.
    ids_name_lines: ClassVar[bool] = False

    kind: Literal["pandapower"] = "pandapower"
    document: str
    # By branch id: the table and row that the current is read from, and those that are operated.
    carriers: dict[str, tuple[str, int]]
    operated: dict[str, tuple[tuple[str, int], ...]]

    def rows_to_operate(self, branch_id: str) -> tuple[tuple[str, int], ...]:
        """An outage may take out a fixed branch too. One of three windings has no row."""
        carrier = self.carriers.get(branch_id)
        return self.operated.get(branch_id, (carrier,) if carrier else ())

    def closing_with(self, branch_id: str) -> list[str]:
        return [str(row) for table, row in self.operated.get(branch_id, ()) if table == "switch"]

    def element_of(self, branch_id: str) -> tuple[list[str], list[str] | None]:
        places = self._switch_places
        if branch_id not in places or places[branch_id][0] == "b":
            return [branch_id], None
        own = [name for name, place in places.items() if place[:2] == places[branch_id][:2]]
        return own, [str(places[name][2]) for name in own]

    @cached_property
    def _switch_places(self) -> dict[str, tuple[str, int, int]]:
        return {row: at for row, at in self._all_switch_places.items() if row in self.operated}

    @cached_property
    def _all_switch_places(self) -> dict[str, tuple[str, int, int]]:
        """For each switch: the type and row of its element, and its bus."""
        table = table_of(json.loads(self.document)["_object"].get("switch"))
        rows = zip(table.rows, *map(table.column, ("et", "element", "bus"))) if table else ()
        return {
            str(row): (kind, int(element), int(bus))
            for row, kind, element, bus in rows
            if isinstance(element, int | float) and isinstance(bus, int | float)
        }

    def aliases(self) -> dict[str, str]:
        """`line.N` and `trafo.N` are that element's switch: the open one, if it has two."""
        switches = table_of(json.loads(self.document)["_object"].get("switch"))
        states = zip(switches.rows, switches.column("closed")) if switches else ()
        opened = {str(row) for row, closed in states if not closed}
        found = {
            f"switch.{name}": name for name, rows in self.operated.items() if rows[0][0] == "switch"
        }
        for name in sorted(self.carriers, key=lambda name: (name not in opened, len(name), name)):
            table, row = self.carriers[name]
            found.setdefault(f"{table}.{row}", name)
        # The switches of a line that is out of service, and the second one at an end.
        by_place = {place: name for name, place in self._switch_places.items()}
        for switch, place in self._all_switch_places.items():
            if switch not in self.operated and place[0] in ("l", "t"):
                own = by_place.get(place) or found.get(f"{tables.SWITCHED[place[0]]}.{place[1]}")
                found |= dict.fromkeys((switch, f"switch.{switch}"), own) if own else {}
        return found
