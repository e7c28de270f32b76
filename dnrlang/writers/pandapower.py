"""A pandapower network's own JSON, edited as data: loading it would import what it names."""

import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from dnrlang.diagnostics import Source
from dnrlang.network.models.pandapower import tables
from dnrlang.network.models.pandapower.document import (
    FLAGS,
    FRAME,
    NETWORK,
    SavedTable,
    table_of,
)
from dnrlang.network.models.pandapower.model import PandapowerModel, winding_of
from dnrlang.network.network import Network
from dnrlang.powerflow.flow import Operation, open_after
from dnrlang.readers.pandapower.reader import saved_entries


def write_json(
    network: Network, operations: Sequence[Operation], source: Path, target: Path
) -> dict[Path, bytes]:
    model = network.model
    assert isinstance(model, PandapowerModel)
    entries = saved_entries(source, Source("network").top)
    as_read = json.loads(model.document)["_object"]
    own = {name: t for name in tables.ELEMENTS & as_read.keys() if (t := table_of(entries[name]))}
    before = {name: json.dumps(table) for name, table in own.items()}
    for name, table in own.items():
        # pandapower would take a word such as `False` for true.
        read = table_of(as_read[name]) or table
        for column in set(FLAGS).intersection(table.columns):
            for cells, flag in zip(table.data, read.column(column)):
                cells[table.columns.index(column)] = flag
    open_ids = open_after(network.branches, operations)
    for name in sorted(open_ids ^ open_after(network.branches, ())):
        for kind, row in model.rows_to_operate(name) or [("switch", _winding_switch(own, name))]:
            table, column = own[kind], "closed" if kind == "switch" else "in_service"
            table.data[table.rows.index(row)][table.columns.index(column)] = name not in open_ids
    for name, table in own.items():
        if json.dumps(table) != before.get(name):
            entries[name] = as_read.get(name, FRAME) | {"_object": table.text}
    for name, entry in entries.items():
        # The tables of a workbook, or of a file from before version 1.6, have no proper header.
        is_bare = isinstance(entry, dict) and "_class" in entry and "_module" not in entry
        if is_bare and (bare := table_of(entry)):
            entries[name] = entry | FRAME | {"_object": bare.text}
    return {target: json.dumps(NETWORK | {"_object": entries}, indent=2).encode()}


def _winding_switch(own: dict[str, SavedTable], branch_id: str) -> int:
    """Return the switch of one of three windings. Only a switch can take it out, so add one."""
    (row, end), units = winding_of(branch_id), own["trafo3w"]
    switches = own.setdefault("switch", SavedTable(["bus", "element", "et", "closed"], [], []))
    bus = units.column(f"{tables.SIDES['trafo3w'][end]}_bus")[units.rows.index(row)]
    cells: dict[str, Any] = {"bus": bus, "element": row, "et": "t3"}
    places = list(zip(*map(switches.column, cells)))
    if (bus, row, "t3") in places:
        return int(switches.rows[places.index((bus, row, "t3"))])
    switches.rows.append(max(switches.rows, default=-1) + 1)
    switches.data.append([(cells | {"z_ohm": 0.0}).get(column) for column in switches.columns])
    return int(switches.rows[-1])
