"""A switching plan as commands to run after the user's own model."""

import math
from collections.abc import Iterator, Sequence

from dnrlang.network.models.opendss import DssModel
from dnrlang.network.network import Network
from dnrlang.network.profile import LoadSnapshot
from dnrlang.powerflow.engine import EngineError, quoted, solve_cold
from dnrlang.powerflow.flow import Operation, open_after
from dnrlang.powerflow.opendss import controls
from dnrlang.powerflow.opendss.injections import at_hour
from dnrlang.powerflow.opendss.solver import OpenDssSolver, make_solver, operate

_SAME_LOSS = 1e-4


def opendss_commands(network: Network, operations: Sequence[Operation]) -> Iterator[str]:
    model = network.model
    assert isinstance(model, DssModel)
    yield "! Run this after your own model, solved or not."
    yield from ("set mode=snapshot", *model.handover, *model.control_reset)
    for remark, name, opening in operations:
        yield from (f"! {remark}", *operate(model.elements[name], opening=opening))
    solver, open_ids = make_solver(network), open_after(network.branches, operations)
    failure = solver.solve(open_ids, 1.0)
    if islanded := solver.islanded(open_ids):
        yield "! This generation is left without a supply, and trips."
        yield from (f"disable {quoted(name)}" for name in islanded)
    profile = network.profile
    if profile and profile.shapes and not profile.lengths_h.any():
        moment = profile.loading(0)
        assert isinstance(moment, LoadSnapshot)
        yield from (*at_hour(moment.shapes, moment.hour), solver.settings(), "buildy", "solve")
        return
    if failure:
        yield f"! At the model's own load, {failure}."
    else:
        yield from _holding(solver, open_ids)
    yield from (solver.settings(), "buildy", "solve")


def _holding(solver: OpenDssSolver, open_ids: frozenset[str]) -> Iterator[str]:
    """Hold what controls move, since where they settle depends on where they start."""
    engine = solver.engine
    loss_w = engine.Circuit.Losses()[0]
    dispatchers = controls.disabling(engine, controls.DISPATCHING)
    outputs = [*dispatchers, *controls.outputs(engine)] if dispatchers else []
    held = [text for commands in controls.steps(engine).values() for text in commands]
    held += controls.disabling(engine, controls.STEPPING)
    if held:
        yield "! Taps and capacitors are held where they settled for the reported loss."
        yield "! Leave out the `disable` lines below to let their controls act again."
        yield from held
    for commands in controls.charges(engine).values():
        yield from commands
    if outputs and _gives(solver, open_ids, [*held, *outputs], loss_w):
        yield "! Controlled inverters are held too, as generators of their settled output."
        yield from outputs


def _gives(
    solver: OpenDssSolver, open_ids: frozenset[str], commands: list[str], loss_w: float
) -> bool:
    solver.prepare(open_ids)
    try:
        solver.engine.Text.Commands([*commands, solver.settings()])
    except EngineError:
        return False
    return solve_cold(solver.engine) and math.isclose(
        solver.engine.Circuit.Losses()[0], loss_w, rel_tol=_SAME_LOSS
    )
