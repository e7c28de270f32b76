"""A switching plan as commands to run after the user's own model."""

from collections.abc import Iterator, Sequence

from dnrlang.grid.engine import SOLVER_SETTINGS
from dnrlang.grid.flow import Operation
from dnrlang.grid.formats.opendss.model import DssModel
from dnrlang.grid.formats.opendss.oracle import operate
from dnrlang.grid.network import Network


def opendss_commands(network: Network, operations: Sequence[Operation]) -> Iterator[str]:
    model = network.model
    assert isinstance(model, DssModel)
    yield "! Run this after your own model. It first resets the controls."
    yield from ("set mode=snapshot", *model.handover, *model.control_reset)
    for remark, name, opening in operations:
        yield from (f"! {remark}", *operate(model.elements[name], opening=opening))
    yield from (SOLVER_SETTINGS, "solve")
