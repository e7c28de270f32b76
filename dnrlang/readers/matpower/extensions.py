"""The columns that PowerModels adds to `mpc.branch`, and the fields of a case that are not used.

Any field `mpc.branch_NAME` below a `%column_names%` line gives further columns of the branches.
"""

import math
import re
from collections.abc import Collection, Iterator, Mapping

import numpy as np

from dnrlang.diagnostics import Code, Diagnostic, Source, fault, listing
from dnrlang.readers.matpower.matlab import Variable
from dnrlang.readers.tables.meanings import looks_electrical

USED_COLUMNS = ("is_switch", "z_branch_start", "c_rating_a")
_NAMED_FIELD = re.compile(r"%column_names%(.*)\n\s*(?:%(?!column_names%).*\n\s*)*\w+\.(\w+)\s*=")
_CELL = re.compile(r"""'(?:[^'\n]|'')*'|"[^"\n]*"|%.*|[;\n}]|[^\s,;%}]+""")
_DESCRIPTIVE = re.compile(r"cost|name|fuel|type|(?<![a-z])(?:id|sourceid|index)$")
_EQUIPMENT = re.compile(r"branch|line|bus|gen|storage|conv|xfmr")


def named_columns(source: Source) -> dict[str, list[str]]:
    return {field: names.split() for names, field in _NAMED_FIELD.findall(source.text)}


def column_names(source: Source) -> dict[str, list[str]]:
    """Return the names of the columns of each field that adds a column which is used."""
    return {
        field: names
        for field, names in named_columns(source).items()
        if field.startswith("branch_") and not set(names).isdisjoint(USED_COLUMNS)
    }


def branch_columns(
    case: Mapping[str, Variable], names: Mapping[str, list[str]], count: int
) -> dict[str, list[float]]:
    """Return each of the `USED_COLUMNS` that the case has, with a figure for each branch."""
    columns = {}
    for field in names.keys() & case.keys():
        value, span, _ = case[field]
        if isinstance(value, np.ndarray):
            rows = value.tolist()
        else:
            rows = [list(map(_number, row)) for row in cell_array(span.source.text[span.start :])]
        if len(rows) != count or any(len(row) != len(names[field]) for row in rows):
            message = f"`{field}` must have {count} rows, one for each branch"
            help = f"each row has a cell for each of {listing(names[field])}"
            raise fault(Code.MALFORMED_NETWORK, span, message, help)
        for name, cells in zip(names[field], zip(*rows)):
            if name in USED_COLUMNS and not all(cell >= 0 for cell in cells):
                message = f"`{name}` must be a number of 0 or more in each row of `{field}`"
                raise fault(Code.IMPOSSIBLE_VALUE, span, message)
            columns[name] = list(cells)
    return columns


def unused_notes(
    case: Mapping[str, Variable], used: Collection[str], names: Mapping[str, list[str]]
) -> Iterator[Diagnostic]:
    unused: dict[bool, list[tuple[str, Variable]]] = {True: [], False: []}
    for field, variable in case.items():
        if field not in used and np.size(variable.value):
            for name in (x for x in names.get(field, [field]) if x not in USED_COLUMNS):
                is_electrical = looks_electrical(name) or bool(_EQUIPMENT.search(name))
                shown = f"`{name}`" + f" in `{field}`" * (field in names)
                unused[is_electrical and not _DESCRIPTIVE.search(name)].append((shown, variable))
    for is_electrical, found in unused.items():
        if found:
            code = Code.ELECTRICAL_DATA_UNUSED if is_electrical else Code.LEFT_OUT
            though = ", though it looks electrical" * is_electrical
            message = f"not used{though}: {', '.join(shown for shown, _ in found)}"
            yield Diagnostic(code, found[0][1].span, message)


def cell_array(text: str) -> list[list[str]]:
    """Return the cells between the first braces, as written. PowerModels' own fields have those."""
    rows: list[list[str]] = [[]]
    for found in _CELL.finditer(text, text.find("{") + 1):
        if found[0] == "}":
            break
        if found[0] in ";\n":
            rows.append([])
        elif not found[0].startswith("%"):
            rows[-1].append(found[0])
    return list(filter(None, rows))


def _number(cell: str) -> float:
    try:
        return float({"true": "1", "false": "0"}.get(cell, cell))
    except ValueError:
        return math.nan
