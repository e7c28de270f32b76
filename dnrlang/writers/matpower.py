"""A MATPOWER case as plain matrices, with all that its file computes worked out."""

import re
from collections.abc import Sequence
from pathlib import Path

import networkx as nx
import numpy as np

from dnrlang.diagnostics import InputError, Source
from dnrlang.network.network import Network
from dnrlang.powerflow.flow import Operation, open_after
from dnrlang.readers.matpower import reader
from dnrlang.readers.matpower.extensions import cell_array, named_columns
from dnrlang.readers.matpower.matlab import Variable
from dnrlang.tabular.figures import Stored
from dnrlang.tabular.text import is_bare_matrix

_NOWHERE = Source("network").top
_OPENING_REMARKS = re.compile(r"\s*(?:function.*\n)?((?:[ \t]*%(?![%{]).*\n)*)")


def is_case(network: Network, source: Path | None) -> bool:
    """Tell whether a balanced network is from a case. A MATLAB file may also hold plain tables."""
    if not network.model.has_loads_alone(network.sources):
        return True
    try:
        return source is not None and reader.is_case(reader.load(source, _NOWHERE)[1])
    except InputError:
        assert source is not None
        return source.suffix.lower() in (".m", ".mat") and not is_bare_matrix(source)


def write_case(
    network: Network, operations: Sequence[Operation], source: Path, target: Path
) -> dict[Path, bytes]:
    text, script = reader.load(source, _NOWHERE)
    names = named_columns(text)
    fields = {name: _cells(variable) for name, variable in script.fields.items()}
    _operate(fields, names, network, open_after(network.branches, operations))
    function = re.sub(r"^(?![A-Za-z])", "case", re.sub(r"\W", "_", target.stem, flags=re.ASCII))
    lines = [f"function mpc = {function}", "% A reconfigured case, in MW, MVAr and per unit."]
    if remarks := _OPENING_REMARKS.findall(text.text)[0]:
        lines += ["% The original case says:", remarks]
    lines.append("mpc.version = '2';")
    fields.pop("version", None)
    for name, rows in fields.items():
        value = script.fields[name].value
        if name in names:
            lines.append(f"%column_names% {' '.join(names[name])}")
        if isinstance(value, np.ndarray) and value.size == 1:
            lines.append(f"mpc.{name} = {rows[0][0]};")
        elif rows or isinstance(value, np.ndarray):
            opening, closing = "[]" if isinstance(value, np.ndarray) else "{}"
            body = "".join("\t" + "\t".join(row) + ";\n" for row in rows)
            lines.append(f"mpc.{name} = {opening}\n{body}{closing};")
        elif isinstance(value, str):
            lines.append(f"mpc.{name} = '{value}';")
        else:
            lines.append(f"% Not copied from the original: {name}")
    return {target: "\n".join([*lines, ""]).encode()}


def _cells(variable: Variable) -> list[list[str]]:
    value, span, _ = variable
    if isinstance(value, np.ndarray):
        return [[Stored.of(cell + 0) for cell in row] for row in value.tolist() if row]
    return cell_array(span.source.text[span.start :]) if "{" in span.text else []


def _operate(
    fields: dict[str, list[list[str]]],
    names: dict[str, list[str]],
    network: Network,
    open_ids: frozenset[str],
) -> None:
    """Set each column that holds a state. MATPOWER itself knows only `BR_STATUS`."""
    of_branches = [("branch", reader.BRANCH["BR_STATUS"] - 1)] + [
        (name, columns.index("z_branch_start"))
        for name, columns in names.items()
        if name in fields and name.startswith("branch_") and "z_branch_start" in columns
    ]
    for branch in network.branches:
        table, _, row = branch.id.rpartition(".")
        is_closed = branch.id not in open_ids
        of_switch = [("switch", reader.SWITCH[k] - 1) for k in ("state", "status")[: 1 + is_closed]]
        for name, column in of_switch if table else of_branches:
            fields[name][int(row) - 1][column] = str(int(is_closed))
    # MATPOWER cannot solve a bus without supply, unless it is marked as isolated.
    graph = nx.Graph(branch[1:3] for branch in network.branches if branch.id not in open_ids)
    graph.add_edges_from(("supply", bus) for bus in network.sources)
    live = nx.node_connected_component(graph, "supply")
    dead = {bus.name for index, bus in enumerate(network.buses) if index not in live}
    for cells in fields["bus"]:
        if cells[0] in dead:
            cells[reader.BUS["BUS_TYPE"] - 1] = str(reader.BUS_TYPES["NONE"])
