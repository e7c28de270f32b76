"""Works out what an `outage` leaves to be searched."""

from collections.abc import Iterator

from dnrlang.diagnostics import Diagnostic, raise_on_errors
from dnrlang.grid.holds import Holds
from dnrlang.grid.network import Network
from dnrlang.grid.radial import spanning_configuration
from dnrlang.grid.topology import Configuration, Graph
from dnrlang.ir.spec import SweepPoint
from dnrlang.plan.holding import holds_for
from dnrlang.plan.switches import Switching, unknown_switch
from dnrlang.problem.outage import Isolation, Outage, Sections


def isolation(
    network: Network, holds: Holds, state: Configuration, source: SweepPoint
) -> Isolation:
    failed, found = [], list[Diagnostic]()
    for name in source.settings.outage:
        if (branch := network.find_branch(name)) is not None:
            failed.append(branch)
            continue
        unknown = unknown_switch(holds.graph, name, source.where_item("outage", name))
        is_each = name == "each"
        found.append(
            unknown._replace(help="write `sweep { outage = each }`") if is_each else unknown
        )
    raise_on_errors(found)
    return Sections(network, holds.graph.open_ids(state), holds.operable).isolate(failed)


def each_outage(network: Network, before: Switching, source: SweepPoint) -> Iterator[SweepPoint]:
    graph = before.graph
    sections = Sections(network, graph.open_ids(before.start), before.holds.operable)
    supplied = (i for i, b in enumerate(network.branches) if b.from_bus in graph.node_of_bus)
    return (source.with_outage(_ids(network, section)) for section in sections.each(supplied))


def after_outage(
    network: Network, before: Switching, source: SweepPoint
) -> tuple[Switching, Outage]:
    """The search's start is one way to supply again all that can be reached."""
    old, cut = before.graph, isolation(network, before.holds, before.start, source)
    stuck = old.ids(link for link in before.start if link not in before.movable)
    out = {*_ids(network, cut.isolating | cut.bordering), *stuck}
    was_open = old.ids(before.start)
    holds = holds_for(network, source.settings.model_copy(update={"open": tuple(was_open)}), out)
    out.update(name for name in was_open if holds.graph.find(name) is None)
    graph = Graph(holds.graph.network, out)

    def links(ids: list[str]) -> list[int]:
        return list(dict.fromkeys(k for k in map(graph.find, ids) if k is not None))

    origin, fixed = set(links(was_open)), links(old.ids(before.fixed))
    movable = holds.switchable.difference(fixed)
    preferred = sorted(range(len(graph.links)), key=lambda k: (k in origin, -graph.phases_of(k), k))
    start = spanning_configuration(graph, preferred)
    ties = [tie for tie in dict.fromkeys([*links(old.ids(before.ties)), *start]) if tie in start]
    outage = Outage(
        section=_ids(network, cut.section),
        isolating=_ids(network, cut.isolating),
        tripping=_ids(network, cut.isolating - before.holds.operable),
        held_open=tuple(branch.id for branch in network.branches if branch.id in out),
        origin=tuple(graph.ids(sorted(origin))),
        open_before=tuple(sorted(old.open_ids(before.start))),
        lost_sources=tuple(network.buses[b].name for b in network.sources if b in cut.buses),
    )
    ties = [tie for tie in ties if tie in movable]
    return Switching(graph, start, movable, tuple(fixed), tuple(ties), [], (), holds), outage


def _ids(network: Network, branches: frozenset[int]) -> tuple[str, ...]:
    return tuple(network.branches[branch].id for branch in sorted(branches))
