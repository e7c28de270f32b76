"""What can be done with each kind of model. Its modules are imported only when they are needed."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from pkgutil import resolve_name
from typing import TYPE_CHECKING, NamedTuple

from dnrlang.diagnostics import DnrError
from dnrlang.network.branch_flow import BranchFlowData, NotCoveredError

if TYPE_CHECKING:
    from dnrlang.network.network import Network
    from dnrlang.network.topology import Graph
    from dnrlang.powerflow.flow import Operation, Solver


class ModelKind(NamedTuple):
    """Each function is named as `module:name`, below this package."""

    solver: str
    relative_cost: float  # of a power flow, for each bus
    opendss_export: str = ""
    branch_flow: str = ""


KINDS = {
    "balanced": ModelKind(
        "balanced.solver:make_solver",
        1,
        "balanced.export:opendss_commands",
        "balanced.branch_flow:branch_flow_data",
    ),
    "opendss": ModelKind("opendss.solver:make_solver", 100, "opendss.export:opendss_commands"),
    "pandapower": ModelKind(
        "pandapower.solver:make_solver", 100, branch_flow="pandapower.branch_flow:branch_flow_data"
    ),
}


def solver_for(network: Network) -> Solver:
    """Return a new solver. Most callers want `power_flow_for`, which shares one."""
    make: Callable[[Network], Solver] = resolve_name(f"{__package__}.{kind_of(network).solver}")
    return make(network)


def opendss_commands(network: Network, operations: Iterable[Operation]) -> list[str]:
    """Return the commands that carry out these operations in OpenDSS, and solve the outcome."""
    if not (export := kind_of(network).opendss_export):
        raise DnrError(f"a {network.model.kind} network has no OpenDSS model: use `--csv`")
    return list(resolve_name(f"{__package__}.{export}")(network, list(operations)))


def branch_flow_data(graph: Graph) -> BranchFlowData:
    """Return what a lower bound needs. Raises `NotCoveredError` with the reason if none holds."""
    if not (name := kind_of(graph.network).branch_flow):
        raise NotCoveredError("its model is unbalanced, and the bound is for balanced ones")
    data: BranchFlowData = resolve_name(f"{__package__}.{name}")(graph, graph.network.model)
    return data


def kind_of(network: Network) -> ModelKind:
    return KINDS[network.model.kind]
