"""The network just after an outage is isolated, and a first way to supply it again."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import TYPE_CHECKING

from dnrlang.diagnostics import raise_on_errors
from dnrlang.network.arrays import arrays_of
from dnrlang.network.network import Network
from dnrlang.network.radial import spanning_configuration
from dnrlang.network.restrictions import GUARDED
from dnrlang.network.topology import Tree, graph_without
from dnrlang.problem.outage import Outage, Sections
from dnrlang.problem.setup import SwitchSetup, restrictions_for, unknown_switch

if TYPE_CHECKING:
    from dnrlang.ir.spec import SweepPoint


class Isolator:
    """Takes outages out of one intact setup."""

    def __init__(self, intact: SwitchSetup) -> None:
        self._intact, graph = intact, intact.graph
        self._open_before = tuple(sorted(graph.open_ids(intact.start)))
        self._stuck = graph.ids(link for link in intact.start if link not in intact.movable)
        self.sections = Sections(intact.network, set(self._open_before), intact.operable)

    def outage(self, source: SweepPoint) -> Outage:
        """Return all of it that takes no graph of its own. `after_isolation` adds the rest."""
        network, names = self._intact.network, source.settings.outage
        failed = dict(zip(names, map(network.find_branch, names)))
        unknown = {
            name: unknown_switch(self._intact.graph, name, source.where_item("outage", name))
            for name, branch in failed.items()
            if branch is None
        }
        if "each" in unknown:
            unknown["each"] = unknown["each"]._replace(help="write `sweep { outage = each }`")
        raise_on_errors(list(unknown.values()))
        cut = self.sections.isolate(branch for branch in failed.values() if branch is not None)

        def ids(branches: Iterable[int]) -> tuple[str, ...]:
            return tuple(network.branches[branch].id for branch in sorted(branches))

        return Outage.model_construct(
            section=ids(cut.section),
            isolating=ids(cut.isolating),
            tripping=ids(cut.isolating - self._intact.operable),
            held_open=ids(cut.isolating | cut.bordering),
            origin=(),
            open_before=self._open_before,
            lost_sources=tuple(network.buses[b].name for b in network.sources if b in cut.buses),
            faulted_buses=tuple(sorted(cut.buses)),
        )

    def setup(self, source: SweepPoint) -> SwitchSetup:
        intact, outage = self._intact, self.outage(source)
        was_open, fixed = intact.graph.ids(intact.start), intact.graph.ids(intact.fixed)
        settings = source.settings.model_copy(update={"open": tuple(was_open)})
        allowed = restrictions_for(intact.network, settings, {*outage.held_open, *self._stuck})
        movable = set(allowed.graph.ids(allowed.switchable)).difference(fixed, self._stuck)
        outage = outage.replaced(held_open=(*outage.held_open, *self._stuck))
        ties = intact.graph.ids(intact.ties)
        after = after_isolation(allowed.graph.network, outage, was_open, movable, ties)
        return after._replace(fixed=tuple(after.graph.found(fixed)))

    def changes_restrictions(self, outage: Outage) -> bool:
        """Tell whether what must stay as given may differ from that of the intact network."""
        return not self._sensitive.isdisjoint((*outage.section, *outage.held_open))

    @cached_property
    def _sensitive(self) -> set[str]:
        """Parallel branches, standing loops and guarded ties, with the supply of the last two."""
        graph, tree = self._intact.graph, Tree(self._intact.graph, self._intact.start)
        special = [
            now
            for now, read in zip(graph.network.branches, self._intact.network.branches)
            if now.kind != read.kind or (now.is_open and now.kind in GUARDED)
        ]
        ends = {graph.node_of_bus.get(bus, 0) for branch in special for bus in branch[1:3]}
        links = {tree.parent_link[node] for end in ends for node in tree.to_root(end)}
        parallel = (k for k, link in enumerate(graph.links) if len(link.branches) > 1)
        links.update(self._intact.movable.intersection(parallel))
        return {*graph.ids(links), *(branch.id for branch in special)}


_latest: list[tuple[SwitchSetup, Isolator]] = []


def isolator_of(intact: SwitchSetup) -> Isolator:
    """The outages of one study share it."""
    if not _latest or _latest[0][0] is not intact:
        _latest[:] = [(intact, Isolator(intact))]
    return _latest[0][1]


def after_isolation(
    network: Network,
    outage: Outage,
    was_open: Sequence[str],
    switchable: Iterable[str],
    ties: Sequence[str],
) -> SwitchSetup:
    """All ids are those of the intact start. The new start supplies all that can be reached."""
    switchable = set(switchable)

    def in_order(ids: Iterable[str]) -> tuple[str, ...]:
        return tuple(sorted(set(ids), key=arrays_of(network).branch_index.__getitem__))

    out = in_order([*outage.held_open, *(name for name in was_open if name not in switchable)])
    graph = graph_without(network, out)
    out = in_order([*out, *(name for name in was_open if graph.find(name) is None)])
    graph = graph_without(network, out)
    origin, movable = set(graph.found(was_open)), frozenset(graph.found(switchable))
    closed = (link for link in range(len(graph.links)) if link not in origin)
    start = tuple(sorted(origin))
    if graph.tree(start).unreached:
        closing = sorted(origin, key=lambda link: (-graph.phases_of(link), link))
        start = spanning_configuration(graph, [*closed, *closing])
    order = dict.fromkeys([*graph.found(ties), *start])
    return SwitchSetup(
        graph,
        start,
        movable,
        network,
        ties=tuple(tie for tie in order if tie in start and tie in movable),
        outage=outage.replaced(held_open=out, origin=tuple(graph.ids(sorted(origin)))),
    )
