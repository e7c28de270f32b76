"""A folder for each format: its reader, its model, its oracle and its export.

Nothing outside these folders asks which format a network has.
"""

from __future__ import annotations

from collections.abc import Iterable
from importlib import import_module
from importlib.util import find_spec
from typing import TYPE_CHECKING, Any

from dnrlang.diagnostics import DnrError

if TYPE_CHECKING:
    from dnrlang.grid.flow import Operation, Solver
    from dnrlang.grid.network import Network


def oracle_for(network: Network) -> Solver:
    """Return its AC power flow. A result never depends on what was solved before."""
    solver: Solver = _part(network, "oracle").solver(network)
    return solver


def opendss_commands(network: Network, operations: Iterable[Operation]) -> list[str]:
    """Return the commands that carry out these operations in OpenDSS, and solve the outcome."""
    if find_spec(f"{__name__}.{network.model.kind}.export") is None:
        raise DnrError(f"a {network.model.kind} network has no OpenDSS model: use `--csv`")
    return list(_part(network, "export").opendss_commands(network, list(operations)))


def _part(network: Network, name: str) -> Any:
    return import_module(f"{__name__}.{network.model.kind}.{name}")
