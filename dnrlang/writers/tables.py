"""A folder of `branches.csv`, `buses.csv` and `meta.json`."""

import json
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from dnrlang.diagnostics import InputError, Source
from dnrlang.network.models.balanced import BalancedModel
from dnrlang.network.network import Network
from dnrlang.powerflow.flow import Operation, open_after
from dnrlang.readers.builder import MAX_NETWORK_BYTES
from dnrlang.readers.tables.meta import Meta
from dnrlang.tabular.text import as_text, csv_bytes

_CREDIT = ("publication", "read_from", "caveat")


def write_folder(
    network: Network, operations: Sequence[Operation], source: Path | None, target: Path
) -> dict[Path, bytes]:
    model, open_ids = network.model, open_after(network.branches, operations)
    assert isinstance(model, BalancedModel)
    names, ohm_per_unit = [bus.name for bus in network.buses], model.base_kv**2 * 1e3
    branches = [
        {
            "id": branch.id,
            "from_bus": names[branch.from_bus],
            "to_bus": names[branch.to_bus],
            "r_ohm": branch.r_per_kva * ohm_per_unit,
            "x_ohm": branch.x_per_kva * ohm_per_unit,
            "normally_open": int(branch.id in open_ids),
            "switch": 1 if branch.kind == "switch" else None,
            "rating_kva": branch.rating_kva or None,
            "emergency_kva": branch.emergency_kva or None,
            "length_km": branch.length_km,
            "device": branch.protection or None,
            "failures_per_year": branch.failures_per_year,
            "repair_h": branch.repair_h,
        }
        for branch in network.branches
    ]
    buses = [
        {
            "bus": bus.name,
            "p_kw": power.load_kw,
            "q_kvar": power.load_kvar,
            "gen_p_kw": power.generation_kw or None,
            "gen_q_kvar": power.generation_kvar or None,
            "customers": bus.customers,
            **dict(zip("xy", bus.position or (None, None))),
        }
        for bus, power in zip(network.buses, model.powers)
    ]
    meta = {"base_kv": model.base_kv, "sources": [as_text(names[bus]) for bus in network.sources]}
    if (held_pu := model.powers[network.sources[0]].held_pu) != 1:
        meta["sources_held_pu"] = held_pu
    return {
        target / "branches.csv": _table(branches),
        target / "buses.csv": _table(buses),
        target / "meta.json": f"{json.dumps(meta | _credit(source), indent=2)}\n".encode(),
    }


def _table(rows: Sequence[Mapping[str, Any]]) -> bytes:
    headings = [name for name in rows[0] if any(row[name] is not None for row in rows)]
    cells = ([row[name] for name in headings] for row in rows)
    # Fifteen digits undo the rounding of the change of units.
    rounded = ([float(f"{c:.15g}") if isinstance(c, float) else c for c in row] for row in cells)
    return csv_bytes([headings, *rounded])


def _credit(source: Path | None) -> dict[str, Any]:
    with suppress(InputError):
        if source and source.is_dir():
            values = Meta(source, Source("meta.json").top, MAX_NETWORK_BYTES).values
            return {key: values[key] for key in _CREDIT if key in values}
    return {}
