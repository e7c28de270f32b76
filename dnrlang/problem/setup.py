"""Where a search starts and what it may move, as a spec decides that on its network."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from typing import TYPE_CHECKING, Literal, NamedTuple

from dnrlang.diagnostics import Code, Diagnostic, Span, did_you_mean
from dnrlang.network.network import Network
from dnrlang.network.restrictions import Choice, SwitchRestrictions, apply_restrictions
from dnrlang.network.topology import Configuration, Graph
from dnrlang.problem.outage import Outage

if TYPE_CHECKING:
    from dnrlang.ir.settings import Settings


class SwitchSetup(NamedTuple):
    graph: Graph
    start: Configuration
    movable: frozenset[int]
    network: Network  # as it was read
    fixed: tuple[int, ...] = ()
    ties: tuple[int, ...] = ()  # in the order of the stages
    notes: Sequence[Diagnostic] = ()
    caveats: tuple[str, ...] = ()  # what the result, too, must say of it
    operable: frozenset[int] = frozenset()  # the branches that can isolate an outage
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
    opened = () if isinstance(settings.open, str) else _branches(network, settings.open)
    return apply_restrictions(network, choice_of(network, settings.switchable), opened, out)


def choice_of(network: Network, switchable: Literal["switches", "all"] | tuple[str, ...]) -> Choice:
    return switchable if isinstance(switchable, str) else _branches(network, switchable)


def _branches(network: Network, ids: tuple[str, ...]) -> frozenset[int]:
    return frozenset(branch for branch in map(network.find_branch, ids) if branch is not None)
