"""A balanced network and its switching, as a whole OpenDSS model."""

from collections.abc import Iterator, Sequence

from dnrlang.grid.flow import Operation, open_after
from dnrlang.grid.formats.balanced.oracle import solver
from dnrlang.grid.network import Network


def opendss_commands(network: Network, operations: Sequence[Operation]) -> Iterator[str]:
    oracle = solver(network)
    yield "! The whole network, as one phase that carries the three-phase totals."
    yield from ("clear", *oracle.script.commands)
    for name in sorted(open_after(network.branches, ())):
        yield from oracle.script.operate(name, opening=True)
    for remark, name, opening in operations:
        yield from (f"! {remark}", *oracle.script.operate(name, opening=opening))
    oracle(open_after(network.branches, operations), 1.0)
    yield from (*oracle.holding_commands, "solve")
