"""Where a search starts and what it may move, as a spec decides that on its network."""

from __future__ import annotations

from collections.abc import Collection
from typing import TYPE_CHECKING, NamedTuple

from dnrlang.diagnostics import Code, Diagnostic, Span, did_you_mean
from dnrlang.network.network import Network
from dnrlang.network.restrictions import SwitchRestrictions, apply_restrictions
from dnrlang.network.topology import Configuration, Graph
from dnrlang.problem.outage import Outage

if TYPE_CHECKING:
    from dnrlang.ir.settings import Settings


class SwitchSetup(NamedTuple):
    graph: Graph
    start: Configuration
    movable: frozenset[int]
    fixed: tuple[int, ...]
    ties: tuple[int, ...]  # in the order of the stages
    notes: list[Diagnostic]
    caveats: tuple[str, ...]  # what the result, too, must say of it
    restrictions: SwitchRestrictions
    network: Network  # as it was read
    outage: Outage | None = None


def unknown_switch(graph: Graph, switch_id: str, span: Span) -> Diagnostic:
    ids = graph.ids(range(len(graph.links)))
    numbered = all(name.isdigit() for name in ids)
    help = (
        f"its switches run from {ids[0]} to {ids[-1]}" if numbered else did_you_mean(switch_id, ids)
    )
    return Diagnostic(Code.UNKNOWN_SWITCH, span, f"the network has no switch `{switch_id}`", help)


def restrictions_for(
    network: Network, settings: Settings, out: Collection[str] = ()
) -> SwitchRestrictions:
    def branches(ids: tuple[str, ...]) -> frozenset[int]:
        return frozenset(b for b in map(network.find_branch, ids) if b is not None)

    switchable, opened = settings.switchable, settings.open
    return apply_restrictions(
        network,
        switchable if isinstance(switchable, str) else branches(switchable),
        () if isinstance(opened, str) else branches(opened),
        out,
    )
