"""A network saved with `to_excel`, as the entries that `to_json` would have saved."""

import json
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

from dnrlang.diagnostics import Code, fault
from dnrlang.network.models.pandapower import tables
from dnrlang.tabular.figures import Stored
from dnrlang.tabular.sheets import Sheet

# As in JSON, an infinite figure is an empty one.
_WORDS = {"": None, "inf": None, "-inf": None, "True": True, "False": False}
_COLUMNS_OF_JSON = ("geo", "object", "recycle", "q_max_characteristic", "q_min_characteristic")


def entries_of(sheets: Sequence[Sheet]) -> dict[str, Any]:
    """Each sheet is a table with its index in the first column."""
    by_name = {sheet.name: sheet for sheet in sheets if sheet.rows}
    dtypes: dict[str, dict[str, str]] = {}
    for row in by_name.pop("dtypes").rows[1:] if "dtypes" in by_name else ():
        dtypes.setdefault(row.cell(1), {})[row.cell(2)] = row.cell(3)
    entries: dict[str, Any] = {}
    for name, sheet in by_name.items():
        table = _table(sheet, dtypes.get(name, {}))
        first_row = dict(zip(table["columns"], next(iter(table["data"]), ())))
        if name == "parameters":
            is_one_column = "parameter" in first_row  # as older versions have it
            by_row = {key: row[0] for key, row in zip(table["index"], table["data"]) if row}
            entries |= by_row if is_one_column else first_row
        elif name == "user_pf_options":
            entries[name] = first_row
        elif not name.endswith("_std_types"):
            own = {key: kind for key, kind in dtypes.get(name, {}).items() if key in first_row}
            entries[name] = {"_class": "DataFrame", "_object": json.dumps(table), "dtype": own}
    return entries


def std_types_of(sheets: Sequence[Sheet]) -> dict[str, Any]:
    """No power flow needs these."""
    found: dict[str, Any] = {"line": {}, "trafo": {}, "trafo3w": {}}
    for sheet in (sheet for sheet in sheets if sheet.name.endswith("_std_types") and sheet.rows):
        columns, index, data = _table(sheet, {}).values()
        found[sheet.name.removesuffix("_std_types")] = {
            name: {key: cell for key, cell in zip(columns, row) if cell is not None}
            for name, row in zip(index, data)
        }
    return found


def _table(sheet: Sheet, dtypes: dict[str, str]) -> dict[str, list[Any]]:
    header, *rows = sheet.rows
    columns = {place: name for place, name in enumerate(header.cells) if place and name}
    for row in rows if sheet.name in tables.ELEMENTS else ():
        if not row.cell(0).isdecimal():
            message = f"each row of `{sheet.name}` must start with its index, a whole number"
            raise fault(Code.MALFORMED_NETWORK, sheet.span(row, 0), message)
        for place, name in columns.items():
            cell = row.cell(place)
            is_number = dtypes.get(name, "").lower().startswith(("float", "int", "uint"))
            if is_number and not isinstance(cell, Stored) and cell not in _WORDS:
                message = f"`{name}` must be a number, not the text `{cell}`"
                raise fault(Code.IMPOSSIBLE_VALUE, sheet.span(row, place), message)
    return {
        "columns": list(columns.values()),
        "index": [int(x) if x.isdecimal() else x for x in (row.cell(0) for row in rows)],
        "data": [[_value(row.cell(k), name) for k, name in columns.items()] for row in rows],
    }


def _value(cell: str, column: str) -> Any:
    if isinstance(cell, Stored) or column in _COLUMNS_OF_JSON:
        with suppress(ValueError):
            return json.loads(cell)
    return _WORDS.get(cell, cell)
