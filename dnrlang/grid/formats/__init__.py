"""A folder for each format: its reader, its model, its oracle and its export.

Nothing outside these folders asks which format a network has.
"""

from __future__ import annotations

from collections.abc import Iterable
from importlib import import_module
from importlib.util import find_spec
from typing import TYPE_CHECKING, Any

from dnrlang.diagnostics import Code, DnrError, Span, fault

if TYPE_CHECKING:
    from dnrlang.grid.branch_flow import BranchFlowData
    from dnrlang.grid.flow import Operation, Solver
    from dnrlang.grid.network import Network
    from dnrlang.grid.profiles.record import Profile
    from dnrlang.grid.topology import Graph


def oracle_for(network: Network) -> Solver:
    """Return its AC power flow. A result never depends on what was solved before."""
    solver: Solver = _part(network, "oracle").solver(network)
    return solver


def opendss_commands(network: Network, operations: Iterable[Operation]) -> list[str]:
    """Return the commands that carry out these operations in OpenDSS, and solve the outcome."""
    if not _has_part(network, "export"):
        raise DnrError(f"a {network.model.kind} network has no OpenDSS model: use `--csv`")
    return list(_part(network, "export").opendss_commands(network, list(operations)))


def branch_flow_data(graph: Graph) -> BranchFlowData:
    """Return what a lower bound needs. Raises `NotCoveredError` with the reason if none holds."""
    from dnrlang.grid.branch_flow import NotCoveredError

    network = graph.network
    if not _has_part(network, "branch_flow"):
        raise NotCoveredError("its model is unbalanced, and the bound is for balanced ones")
    data: BranchFlowData = _part(network, "branch_flow").branch_flow_data(graph, network.model)
    return data


def own_profile(network: Network, period: str, at_h: float | None, named_at: Span) -> Profile:
    """Return the loads over time that the model itself describes."""
    if not _has_part(network, "shapes"):
        message = "only an OpenDSS model has load shapes of its own"
        raise fault(Code.CONTRADICTION, named_at, message, 'give `loads = profile("...")`')
    profile: Profile = _part(network, "shapes").own_profile(network, period, at_h, named_at)
    return profile


def _has_part(network: Network, name: str) -> bool:
    return find_spec(f"{__name__}.{network.model.kind}.{name}") is not None


def _part(network: Network, name: str) -> Any:
    return import_module(f"{__name__}.{network.model.kind}.{name}")
