"""Applies a spec to what its network holds as given, and says what that is."""

from collections.abc import Iterator

from dnrlang.diagnostics import Code, Diagnostic, listing
from dnrlang.ir.spec import SweepPoint
from dnrlang.network.network import Kind, Network
from dnrlang.network.restrictions import GUARDED, SwitchRestrictions

UNLOCKING_HELP = "a list in `switchable` that names it lets it be operated; `all` does not"
_REASONS: dict[Kind, str] = {
    "locked": "switch {} is locked",
    "out_of_service": "branch {} is out of service",
    "reversed": "tie {} would reverse the phase rotation, and is never closed",
}


def guard_reasons(network: Network, restrictions: SwitchRestrictions) -> dict[Kind, str]:
    guarded = [network.branches[branch] for branch in restrictions.guarded]
    names = {kind: [branch.id for branch in guarded if branch.kind == kind] for kind in GUARDED}
    return {kind: _REASONS[kind].format(listing(ids)) for kind, ids in names.items() if ids}


def restriction_notes(
    network: Network, restrictions: SwitchRestrictions, source: SweepPoint
) -> Iterator[Diagnostic]:
    where = source.where("network")
    for kind, reason in guard_reasons(network, restrictions).items():
        if kind == "reversed":
            help = "check the order of the nodes at its ends"
            yield Diagnostic(Code.TIE_REVERSES_PHASES, where, reason, help)
        else:
            yield Diagnostic(Code.HELD_AS_GIVEN, where, f"{reason}, and stays so", UNLOCKING_HELP)
    if restrictions.meshed:
        names = listing(network.branches[branch].id for branch in restrictions.meshed)
        message = f"these stay closed, as parallel transformers or a loop without a switch: {names}"
        yield Diagnostic(Code.HELD_AS_GIVEN, where, message)
    if left_out := restrictions.graph.left_out:
        names = listing(bus.name for bus in sorted(left_out, key=lambda bus: not bus.loaded))
        message = f"left out, having no load and no supply: bus {names}"
        if any(bus.loaded for bus in left_out):
            load = f"{restrictions.graph.left_out_kw:,.6g} kW of load"
            message = f"left out, having no supply that a switch can give: {load}, at bus {names}"
        yield Diagnostic(Code.LEFT_OUT, where, message)
    has_own_shapes = network.profile and network.profile.shapes
    if (
        source.settings.loads
        and not has_own_shapes
        and (names := listing(network.model.unscaled_loads()))
    ):
        message = f"load {names} is not scaled by `loads`, being `status=exempt` or `fixed`"
        yield Diagnostic(Code.LOADS_NOT_SCALED, source.where("loads"), message)
