"""`outage`: isolate the faulted section, and supply as much of the rest as the limits allow."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from itertools import islice
from typing import TYPE_CHECKING

from dnrlang.diagnostics import Diagnostic, listing, raise_on_errors
from dnrlang.network.network import Network
from dnrlang.network.radial import spanning_configuration
from dnrlang.network.restrictions import SwitchRestrictions
from dnrlang.network.topology import Configuration, Graph, Tree
from dnrlang.problem.outage import Isolation, Outage, Sections
from dnrlang.problem.problem import Problem
from dnrlang.problem.setup import SwitchSetup, restrictions_for, unknown_switch
from dnrlang.problem.solution import Solution
from dnrlang.problem.solutions import SolutionCache
from dnrlang.results.assessment import Approach
from dnrlang.results.parts import Part
from dnrlang.results.records import Preparation
from dnrlang.results.steps import preparation
from dnrlang.searches.context import Outcome, SearchContext
from dnrlang.studies.study import Study, with_fewest_operations

if TYPE_CHECKING:
    from dnrlang.ir.settings import Settings
    from dnrlang.ir.spec import SweepPoint
    from dnrlang.plan.model import Point

_RESTORATIONS_TRIED = 6


class Restoration(Study):
    name, is_open_ended = "restoration", True

    @classmethod
    def of(cls, settings: Settings) -> Study | None:
        return cls.model_construct() if settings.outage else None

    def pose(self, source: SweepPoint, setup: SwitchSetup) -> SwitchSetup:
        return _after_outage(setup.network, setup, source)

    def describe(self, point: Point) -> Iterator[tuple[str, str]]:
        if outage := point.outage:
            isolating = listing(outage.isolating) or "none"
            yield "outage", f"{listing(outage.section)}, isolated by opening {isolating}"
            yield "then", "if a limit is still broken, as little load as can be is left off"

    def search(self, point: Point, context: SearchContext, inner: Callable[[], None]) -> None:
        inner()
        if (best := context.solutions.best) is None or best.violation_pu:
            from dnrlang.studies.shedding import shed

            # What was proven holds for supplying everything, which is no longer the question.
            context.solutions.search = "shedding"
            context.outcomes = [Outcome(shed(context))]

    def conclude(
        self, point: Point, solutions: SolutionCache, best: Solution
    ) -> tuple[Solution, Part]:
        return with_fewest_operations(solutions, best), Part()

    def approach(self, checks: SolutionCache, final: Configuration, so_far: Approach) -> Approach:
        problem, graph, evaluator = checks.problem, checks.problem.graph, checks.evaluator
        outage, start, (_, moves, warnings) = problem.outage, _restored(checks, final), so_far
        assert outage is not None
        closed = [b.id for b in graph.network.branches if b.id in graph.out and not b.is_open]
        first = [
            Preparation(
                action="open", switch=x, reason="isolate" if x in outage.isolating else "start"
            )
            for x in sorted(closed, key=lambda name: name not in outage.isolating)
        ]
        moves = moves + [
            Preparation(action="close", switch=x, reason="start")
            for x in _closed_unseen(graph, outage)
        ]
        restoring, cautions = preparation(graph, problem.origin, start, "restore", evaluator)
        if outage.tripping:
            cautions.append(
                "no switch parts the outage from its source, so the source's own breaker must "
                f"open {listing(outage.tripping)}"
            )
        elif outage.lost_sources:
            cautions.append(
                f"no switch parts the outage from the source at bus "
                f"{listing(outage.lost_sources)}, so the source's own breaker must open too"
            )
        if (solution := checks.get(start)) and solution.violation_pu:
            cautions.append("the limits are broken once supply is restored in step 0")
        return Approach(start, [*first, *moves, *restoring], [*warnings, *cautions])


def isolation(
    network: Network, restrictions: SwitchRestrictions, state: Configuration, source: SweepPoint
) -> Isolation:
    failed, found = [], list[Diagnostic]()
    for name in source.settings.outage:
        if (branch := network.find_branch(name)) is not None:
            failed.append(branch)
            continue
        unknown = unknown_switch(restrictions.graph, name, source.where_item("outage", name))
        is_each = name == "each"
        found.append(
            unknown._replace(help="write `sweep { outage = each }`") if is_each else unknown
        )
    raise_on_errors(found)
    return Sections(network, restrictions.graph.open_ids(state), restrictions.operable).isolate(
        failed
    )


def _after_outage(network: Network, before: SwitchSetup, source: SweepPoint) -> SwitchSetup:
    """The search's start is one way to supply again all that can be reached."""
    old, cut = before.graph, isolation(network, before.restrictions, before.start, source)
    stuck = old.ids(link for link in before.start if link not in before.movable)
    out = {*_ids(network, cut.isolating | cut.bordering), *stuck}
    was_open = old.ids(before.start)
    restrictions = restrictions_for(
        network, source.settings.model_copy(update={"open": tuple(was_open)}), out
    )
    out.update(name for name in was_open if restrictions.graph.find(name) is None)
    graph = Graph(restrictions.graph.network, out)

    def links(ids: list[str]) -> list[int]:
        return list(dict.fromkeys(k for k in map(graph.find, ids) if k is not None))

    origin, fixed = set(links(was_open)), links(old.ids(before.fixed))
    movable = restrictions.switchable.difference(fixed)
    preferred = sorted(range(len(graph.links)), key=lambda k: (k in origin, -graph.phases_of(k), k))
    start = spanning_configuration(graph, preferred)
    ties = [tie for tie in dict.fromkeys([*links(old.ids(before.ties)), *start]) if tie in start]
    outage = Outage(
        section=_ids(network, cut.section),
        isolating=_ids(network, cut.isolating),
        tripping=_ids(network, cut.isolating - before.restrictions.operable),
        held_open=tuple(branch.id for branch in network.branches if branch.id in out),
        origin=tuple(graph.ids(sorted(origin))),
        open_before=tuple(sorted(old.open_ids(before.start))),
        lost_sources=tuple(network.buses[b].name for b in network.sources if b in cut.buses),
    )
    ties = [tie for tie in ties if tie in movable]
    return SwitchSetup(
        graph, start, movable, tuple(fixed), tuple(ties), [], (), restrictions, network, outage
    )


def _ids(network: Network, branches: frozenset[int]) -> tuple[str, ...]:
    return tuple(network.branches[branch].id for branch in sorted(branches))


def _restored(checks: SolutionCache, final: Configuration) -> Configuration:
    """Return a state that supplies what `final` does, by as few of its operations as may be."""
    options = dict.fromkeys(islice(_restorations(checks.problem, final), _RESTORATIONS_TRIED))
    solutions = list(filter(None, map(checks.get, options)))
    if all(solution.violation_pu for solution in solutions):
        solutions += filter(None, [checks.get(_rearranged_while_dead(checks.problem, final))])
    best = min(solutions, key=lambda solution: solution.rank_key, default=None)
    return best.configuration if best else final


def _restorations(problem: Problem, final: Configuration) -> Iterator[Configuration]:
    closed = _may_stay_closed(problem, final)
    closing = sorted(set(problem.origin).difference(final))
    for first in range(len(closing) or 1):
        yield spanning_configuration(problem.graph, [*closed, *closing[first:], *closing[:first]])


def _rearranged_while_dead(problem: Problem, final: Configuration) -> Configuration:
    """Leave what still has supply as it is, and switch the rest as in `final` before feeding it."""
    graph, closed = problem.graph, _may_stay_closed(problem, final)
    parent = Tree(graph, problem.origin).parent
    live = [k for k in closed if max(parent[end] for end in graph.links[k][1:]) >= 0]
    wanted = sorted(set(range(len(graph.links))).difference(final))
    return spanning_configuration(graph, [*live, *wanted])


def _may_stay_closed(problem: Problem, final: Configuration) -> list[int]:
    """Return the links that are closed after isolation, but for those into load left off."""
    graph, origin = problem.graph, set(problem.origin)
    parent = Tree(graph, final).parent
    is_border = [(parent[tail] < 0) != (parent[head] < 0) for _, tail, head in graph.links]
    return [k for k in range(len(graph.links)) if k not in origin and not is_border[k]]


def _closed_unseen(graph: Graph, outage: Outage) -> list[str]:
    """Return what the start closes in a part that the outage leaves beyond all supply."""
    whole, stays_open = Graph(graph.network), graph.out.union(outage.open_before)
    names = {link: whole.first_id(link) for link in whole.as_given}
    return whole.closing_ids(
        link for link, name in names.items() if name not in stays_open and graph.find(name) is None
    )
