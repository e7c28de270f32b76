"""`outage`: isolate the faulted section, and supply as much of the rest as the limits allow."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from itertools import islice
from typing import TYPE_CHECKING, Any

import numpy as np

from dnrlang.diagnostics import listing
from dnrlang.measures.loss import OPERATIONS
from dnrlang.network.radial import spanning_configuration
from dnrlang.network.topology import Configuration, Graph, Tree, exchanged, graph_without
from dnrlang.problem.outage import Outage
from dnrlang.problem.problem import Problem
from dnrlang.problem.setup import SwitchSetup
from dnrlang.problem.solution import Solution
from dnrlang.problem.solutions import SolutionCache
from dnrlang.results.assessment import Approach
from dnrlang.results.parts import Part, Restored
from dnrlang.results.records import LoadBalance, Preparation
from dnrlang.results.steps import preparation
from dnrlang.searches.context import Outcome, SearchContext
from dnrlang.studies.isolation import isolator_of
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
        return isolator_of(setup).setup(source)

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
        best = with_fewest_operations(solutions, best)
        return best, Restored(restoration=load_balance(solutions, best))

    def approach(self, checks: SolutionCache, final: Configuration, so_far: Approach) -> Approach:
        problem, graph, evaluator = checks.problem, checks.problem.graph, checks.evaluator
        outage, start, (_, moves, warnings) = problem.outage, _restored(checks, final), so_far
        assert outage is not None
        branches = (graph.network.branches[graph.arrays.branch_index[x]] for x in outage.held_open)
        closed = [branch.id for branch in branches if not branch.is_open]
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
        if (solution := checks.get(start)) and solution.is_infeasible:
            cautions.append("the limits are broken once supply is restored in step 0")
        return Approach(start, [*first, *moves, *restoring], [*warnings, *cautions])


def load_balance(solutions: SolutionCache, best: Solution) -> LoadBalance | None:
    problem, intact = solutions.problem, solutions.problem.intact
    if problem.outage is None or problem.outage.faulted_buses is None:
        return None
    was_on, is_on = intact.is_live(intact.start), problem.is_live(best.configuration)
    is_faulted = np.isin(np.arange(len(is_on)), problem.outage.faulted_buses)
    is_off, is_reachable = was_on & ~is_on, problem.is_live(problem.start)
    kinds = {
        "faulted": is_off & is_faulted,
        "restored": is_on & ~problem.is_live(problem.origin),
        "stranded": is_off & ~is_faulted & ~is_reachable,
        "shed": is_off & ~is_faulted & is_reachable,
    }
    figures: dict[str, Any] = {}
    for kind, buses in kinds.items():
        figures[f"{kind}_kw"] = problem.mean_loads_kw[buses].clip(0).sum()
        figures[f"{kind}_customers"] = int(problem.graph.arrays.customers[buses].sum())
    is_proven = not figures["shed_kw"] or best.unserved_kw <= solutions.least_unserved_kw
    return LoadBalance(**figures, least_shed_proven=is_proven)


def _restored(checks: SolutionCache, final: Configuration) -> Configuration:
    """Return a state that supplies what `final` does, by as few of its operations as may be."""
    if checks.problem.objective is OPERATIONS:
        return final
    options = dict.fromkeys(islice(_restorations(checks.problem, final), _RESTORATIONS_TRIED))
    solutions = list(filter(None, map(checks.get, options)))
    if all(solution.violation_pu for solution in solutions):
        solutions += filter(None, [checks.get(_rearranged_while_dead(checks.problem, final))])
    best = min(solutions, key=lambda solution: solution.rank_key, default=None)
    is_mended = (result := checks.get(final)) is not None and not result.is_infeasible
    if best is None or (best.is_infeasible and is_mended):
        return _without_spare_exchanges(checks, final)
    return best.configuration


def _without_spare_exchanges(checks: SolutionCache, here: Configuration) -> Configuration:
    """Take back each exchange that the limits can do without."""
    problem, origin = checks.problem, set(checks.problem.origin)
    for tie in sorted(set(here) - origin):
        tree = problem.tree(here)
        if min(tree.parent[end] for end in problem.graph.links[tie][1:]) >= 0:
            earlier = (exchanged(here, tie, link) for link in tree.path(tie) if link in origin)
            kept = (x for x in map(checks.get, earlier) if x and not x.is_infeasible)
            here = next((solution.configuration for solution in kept), here)
    return here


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
    whole, stays_open = graph_without(graph.network), graph.out.union(outage.open_before)
    names = {link: whole.first_id(link) for link in whole.as_given}
    return whole.closing_ids(
        link for link, name in names.items() if name not in stays_open and graph.find(name) is None
    )
