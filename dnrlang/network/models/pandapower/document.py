"""A saved network reduced to plain data: pandapower imports any module that a file names.

Reducing a document a second time changes nothing, so one that was stored can be compared.
"""

import json
from typing import Any, NamedTuple

from dnrlang.diagnostics import Code, listing
from dnrlang.network.models.pandapower import cells, options, tables

CURVE_TABLES = (
    "characteristic",
    "q_capability_characteristic",
    "q_capability_curve_characteristic",
)
_LOOKUPS = {"trafo_characteristic_table", "shunt_characteristic_table", "bus_geodata"}
_NO_BEARING = {
    *("measurement", "poly_cost", "pwl_cost", "polynomial_cost", "piecewise_linear_cost"),
    *("group", "line_geodata", "dtypes", *CURVE_TABLES),
}
NETWORK = {"_module": "pandapower.auxiliary", "_class": "pandapowerNet"}
FRAME = {"_module": "pandas.core.frame", "_class": "DataFrame", "orient": "split"}
# pandas would take any other key for an argument of its reader.
_FRAME_KEYS = (
    *("dtype", "is_multiindex", "is_multicolumn"),
    *("index_name", "index_names", "column_name", "column_names"),
)
_STATES = ("in_service", "closed")
FLAGS = (
    *(*_STATES, "slack", "tap_at_star_point", "tap_dependency_table", "step_dependency_table"),
    *("tap_dependent_impedance", "tap_phase_shifter", "reactive_capability_curve", "tdpf"),
)


class Finding(NamedTuple):
    """`Code.ODD_BUT_SOLVED` marks a phrase for the note that all oddities share."""

    code: Code
    entry: str
    message: str
    help: str = ""


class SavedTable(NamedTuple):
    columns: list[Any]
    rows: list[Any]  # the index
    data: list[list[Any]]

    def column(self, name: str, default: Any = None) -> list[Any]:
        if name not in self.columns:
            return [default] * len(self.data)
        place = self.columns.index(name)
        return [row[place] for row in self.data]

    @property
    def text(self) -> str:
        return json.dumps(dict(zip(("columns", "index", "data"), self)))

    def in_service(self) -> list[Any]:
        states = zip(self.rows, self.column("in_service", default=True))
        return [row for row, state in states if cells.boolean(state) is not False]


def table_of(entry: Any) -> SavedTable | None:
    """Read a table that is saved row by row or, by old versions, column by column."""
    try:
        saved = json.loads(entry["_object"]) if "_object" in entry else entry
        if all(isinstance(saved.get(part), list) for part in ("columns", "index", "data")):
            table = SavedTable(saved["columns"], saved["index"], saved["data"])
        else:
            rows = list(dict.fromkeys(row for column in saved.values() for row in column))
            data = [[column.get(row) for column in saved.values()] for row in rows]
            table = SavedTable(list(saved), [int(row) for row in rows], data)
    except (AttributeError, LookupError, RecursionError, TypeError, ValueError):
        return None
    width = len(table.columns)
    is_whole = all(isinstance(row, list) and len(row) == width for row in table.data)
    return table if is_whole and len(table.rows) == len(table.data) else None


def from_flat_layout(saved: dict[str, Any]) -> dict[str, Any]:
    """Return the entries of a file from before version 1.6, which marks no table as such."""
    parameters = saved.get("parameters")
    values = parameters.get("parameter") if isinstance(parameters, dict) else None
    content = dict(values) if isinstance(values, dict) else {}
    for name, entry in saved.items():
        if name in tables.ELEMENTS | _LOOKUPS and isinstance(entry, dict) and "_class" not in entry:
            content[name] = {"_class": "DataFrame", "_object": json.dumps(entry)}
        elif name != "parameters" and not name.endswith("_std_types"):
            content[name] = entry
    return content


class SavedNetwork:
    def __init__(self, content: dict[str, Any]) -> None:
        self.findings: list[Finding] = []
        self.entries: dict[str, Any] = {}
        self._flags_set: set[str] = set()
        for name, entry in content.items():
            if name.startswith(("res_", "_")) or name in _NO_BEARING:
                continue
            if isinstance(entry, dict) and entry.get("_class") == "DataFrame":
                self._read_table(name, entry)
            else:
                self._read_value(name, entry)
        for name in self._curves_in_use():
            if isinstance(content.get(name), dict):
                self._keep_table(name, content[name], table_of(content[name]))

    @property
    def text(self) -> str:
        return json.dumps({**NETWORK, "_object": self.entries}, sort_keys=True)

    def _find(self, code: Code, entry: str, message: str, help: str = "") -> None:
        self.findings.append(Finding(code, entry, message, help))

    def _curves_in_use(self) -> tuple[str, ...]:
        of_taps = CURVE_TABLES[:1] if "tap_dependent_impedance" in self._flags_set else ()
        has_limits = self.entries.get("user_pf_options", {}).get("enforce_q_lims")
        return of_taps + (CURVE_TABLES[1:] if has_limits else ())

    def _read_value(self, name: str, entry: Any) -> None:
        if name == "user_pf_options":
            entry = self._usable_options(entry if isinstance(entry, dict) else {})
        try:
            self.entries[name] = cells.plain(entry)
        except cells.PythonObjectError:
            if name in tables.ELEMENTS or name == "user_pf_options":
                self._find(Code.UNSAFE_MODEL, name, f"`{name}` holds Python objects")
            else:
                self._find(Code.LEFT_OUT, name, f"`{name}` holds Python objects: left out")

    def _usable_options(self, saved: dict[str, Any]) -> dict[str, Any]:
        usable = (*options.OF_THE_MODEL, *options.OF_THE_METHOD)
        if dropped := [f"`{option}`" for option in saved if option not in usable]:
            message = f"the saved solver option {listing(dropped)} is not used"
            self._find(Code.ODD_BUT_SOLVED, "user_pf_options", message)
        return {option: value for option, value in saved.items() if option in usable}

    def _read_table(self, name: str, entry: dict[str, Any]) -> None:
        table = table_of(entry)
        active = table.in_service() if table else []
        if name in tables.POWER_ELECTRONICS and table and not active:
            return
        if name in tables.ELEMENTS | _LOOKUPS:
            self._keep_table(name, entry, table)
        elif active and name == "controller":
            message = f"controller {listing(active)} is not run, as in pandapower's own `runpp`"
            self._find(Code.LEFT_OUT, name, message, "taps and set points stay as saved")
        elif active and name in tables.UNSUPPORTED:
            help = "take it out of service, or replace it by loads and static generators"
            self._find(Code.UNSUPPORTED, name, f"{name} {listing(active)} is not supported", help)
        elif active:
            self._find(Code.LEFT_OUT, name, f"table `{name}` is no part of a power flow: left out")

    def _keep_table(self, name: str, entry: dict[str, Any], table: SavedTable | None) -> None:
        if table is None and name in tables.ELEMENTS:
            self._find(Code.MALFORMED_NETWORK, name, f"table `{name}` cannot be read")
        table = table or SavedTable([], [], [])
        frame = {key: entry[key] for key in _FRAME_KEYS if key in entry}
        try:
            frame = cells.plain(frame)
            table = table._replace(columns=cells.plain(table.columns), rows=cells.plain(table.rows))
        except cells.PythonObjectError:
            self._find(Code.UNSAFE_MODEL, name, f"table `{name}` holds Python objects")
            return
        self._drop_objects(name, table)
        flags = (*FLAGS, "controllable") if name in tables.POWER_ELECTRONICS else FLAGS
        dtypes = frame["dtype"] if isinstance(frame.get("dtype"), dict) else {}
        for column in flags:
            if name in tables.ELEMENTS and column in table.columns:
                self._spell_booleans(name, table, column, dtypes)
        self.entries[name] = {**frame, **FRAME, "_object": table.text}

    def _drop_objects(self, name: str, table: SavedTable) -> None:
        emptied = {}
        for row in table.data:
            for place, cell in enumerate(row):
                if isinstance(cell, dict | list):
                    try:
                        row[place] = cells.plain(
                            cells.curve(cell) if name in CURVE_TABLES else cell
                        )
                    except cells.PythonObjectError:
                        row[place] = None
                        emptied[place] = table.columns[place]
        for column in emptied.values():
            self._find(Code.LEFT_OUT, name, f"`{name}.{column}` holds Python objects: left out")

    def _spell_booleans(
        self, name: str, table: SavedTable, column: str, dtypes: dict[str, Any]
    ) -> None:
        written = table.column(column)
        meant = [cells.boolean(cell) for cell in written]
        if any(meant):
            self._flags_set.add(column)
        if all(isinstance(c, bool) or (c is None and column not in _STATES) for c in written):
            if written and column in _STATES and column in dtypes:
                dtypes[column] = "bool"
            return
        # To pandapower an empty cell is NaN among numbers, and so true; elsewhere it is false.
        has_numbers = any(type(cell) in (int, float) for cell in written)
        empty_means = column in _STATES and has_numbers and dtypes.get(column) != "object"
        may_be_empty = column not in _STATES or name in tables.AT_A_BUS
        place = table.columns.index(column)
        for index, row, cell, value in zip(table.rows, table.data, written, meant):
            row[place] = empty_means if value is None else value
            if value is not None or (cell is None and column not in _STATES):
                continue
            if type(cell) in (int, float):
                row[place] = True
            elif cell is None and (may_be_empty or dtypes.get(column) == "bool"):
                message = f"an empty `{column}` of a {name} counts as {str(empty_means).lower()}"
                self._find(Code.ODD_BUT_SOLVED, name, message)
            else:
                shown = "empty" if cell is None else f"`{cell}`"
                message = f"`{column}` of {name} {index} is {shown}, neither true nor false"
                self._find(Code.IMPOSSIBLE_VALUE, name, message)
        if column in dtypes:
            dtypes[column] = "bool"
        if any(cell is not None and not isinstance(cell, bool) for cell in written):
            message = f"`{name}.{column}` has numbers or words for true and false"
            self._find(Code.ODD_BUT_SOLVED, name, message)
