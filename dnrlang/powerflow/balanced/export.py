"""A balanced network and its switching, as a whole OpenDSS model."""

from collections.abc import Iterator, Sequence

from dnrlang.network.network import Network
from dnrlang.powerflow.balanced.solver import make_solver
from dnrlang.powerflow.flow import Operation, open_after


def opendss_commands(network: Network, operations: Sequence[Operation]) -> Iterator[str]:
    solver = make_solver(network)
    yield "! The whole network, as one phase that carries the three-phase totals."
    yield from ("clear", *solver.script.commands)
    for name in sorted(open_after(network.branches, ())):
        yield from solver.script.operate(name, opening=True)
    for remark, name, opening in operations:
        yield from (f"! {remark}", *solver.script.operate(name, opening=opening))
    solver.detail(open_after(network.branches, operations), 1.0)
    yield from (*solver.holding_commands, "solve")
