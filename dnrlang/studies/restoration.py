"""`outage`: isolate the faulted section, and supply as much of the rest as the limits allow."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import islice
from typing import TYPE_CHECKING, Any, cast

import numpy as np

from dnrlang.diagnostics import listing
from dnrlang.measures.loss import OPERATIONS
from dnrlang.network.network import Network
from dnrlang.network.radial import spanning_configuration
from dnrlang.network.topology import Configuration, Graph, exchanged, graph_without
from dnrlang.problem.evaluator import Evaluator
from dnrlang.problem.limits import named, worst_of_each_kind
from dnrlang.problem.outage import Outage
from dnrlang.problem.problem import Problem
from dnrlang.problem.setup import SwitchSetup
from dnrlang.problem.solution import Solution
from dnrlang.problem.solutions import SolutionCache
from dnrlang.results.assessment import Approach
from dnrlang.results.parts import Part, Restored
from dnrlang.results.proof import undecided_rivals
from dnrlang.results.records import LoadBalance, Preparation
from dnrlang.results.steps import preparation
from dnrlang.searches.anneal import Anneal
from dnrlang.searches.context import Outcome, SearchContext, StopReason
from dnrlang.studies.isolation import isolator_of
from dnrlang.studies.study import Study, with_fewest_operations

if TYPE_CHECKING:
    from dnrlang.ir.settings import Settings
    from dnrlang.ir.spec import SweepPoint
    from dnrlang.plan.model import Point

_RESTORATIONS_TRIED = 6
_WITHIN_REACH_PU = 0.01
_ANNEAL, _MOST_ANNEALED = Anneal.model_construct(sweeps=10_000, patience=4), 10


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
            if point.settings.objective is OPERATIONS:
                yield "", "restorations are tried by their operations, in place of the stages"

    def search(self, point: Point, context: SearchContext, inner: Callable[[], None]) -> None:
        problem, solutions = context.problem, context.solutions
        evaluator, is_by_operations = solutions.evaluator, problem.objective is OPERATIONS
        if not is_by_operations:
            inner()
        elif problem.start == problem.origin:
            solutions.search = self.name
            solutions.get(problem.origin)
        if _serves_all(solutions) and not (
            is_by_operations and solutions.best and solutions.best.violation_pu
        ):
            context.outcomes += [Outcome(StopReason.PROVEN)] * is_by_operations
            return
        from dnrlang.estimate.outage import OutageEstimate
        from dnrlang.studies.fewest_operations import LARGE_NODES, FewestOperations
        from dnrlang.studies.shedding import improve_locally, pickups, shed

        estimate = OutageEstimate(evaluator)
        if solutions.best:
            estimate.learn(solutions.with_arrays(solutions.best))
        exact = FewestOperations(context, estimate, evaluator.shedding_limits)
        if not is_by_operations:
            solutions.search = "shedding"
            shed(context, estimate)
        solutions.search = self.name
        exact.search(may_shed=False)
        if (
            is_by_operations
            and exact.is_cut_short
            and problem.graph.node_count <= LARGE_NODES
            and exact.least_excess_pu < _WITHIN_REACH_PU
            and not _serves_all(solutions)
        ):
            # Annealing needs a best solution that supplies all, so it gets a cache of its own.
            own = solutions.within(problem.limits)
            _ANNEAL.run(replace(context, solutions=own, last_label=_MOST_ANNEALED))
        if not _serves_all(solutions):
            exact.search(may_shed=True)
        is_proven = exact.prove()
        if is_by_operations and not is_proven and not _serves_all(solutions):
            solutions.search = "shedding"
            is_proven = shed(context, estimate) and exact.prove()
        if is_proven and solutions.best and not solutions.best.is_infeasible:
            solutions.least_unserved_kw = solutions.best.unserved_kw
        if is_by_operations and solutions.best and solutions.best.violation_pu:
            # The start's own breaches are to go too, if that costs no load.
            strict = FewestOperations(context, estimate, evaluator.held_limits)
            strict.search(may_shed=True)
            is_proven = is_proven and strict.prove() and not solutions.best.violation_pu
        if not (is_proven and is_by_operations):
            improve_locally(context)
        if is_by_operations:  # the plainest way shows which limit calls for more
            is_small = problem.graph.node_count <= LARGE_NODES and not _serves_all(solutions)
            further = pickups(context, context.incumbent) if is_small else []
            solutions.get([*further, problem.start][0])
        # What a search proved holds for supplying everything, which is no longer the question.
        is_optimal = is_proven and is_by_operations
        context.outcomes = [Outcome(StopReason.PROVEN if is_optimal else StopReason.NO_IMPROVEMENT)]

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
                f"open {graph.network.labels(outage.tripping)}"
            )
        elif outage.lost_sources:
            cautions.append(
                f"no switch parts the outage from the source at bus "
                f"{listing(outage.lost_sources)}, so the source's own breaker must open too"
            )
        if (solution := checks.get(start)) and solution.is_infeasible:
            worst = worst_of_each_kind(evaluator.breaches(start, solution.flow))
            places = "".join(f"; {named(graph.network.display_names, each)}" for each in worst)
            cautions.append(f"the limits are broken once supply is restored in step 0{places}")
        return Approach(start, [*first, *moves, *restoring], [*warnings, *cautions])


def least_unserved_kw(point: Point, network: Network, seed: int) -> float:
    """Restore an outage without its spec's own search, and without a journal."""
    solutions, unused = SolutionCache(Evaluator(point.problem(network))), cast(Any, None)
    solutions.get(solutions.problem.start)
    context = SearchContext(solutions, unused, unused, seed)
    Restoration.model_construct().search(point, context, lambda: None)
    return solutions.best.unserved_kw if solutions.best else math.inf


def _serves_all(solutions: SolutionCache) -> bool:
    best, beyond_reach_kw = solutions.best, solutions.problem.beyond_reach_kw
    return bool(best and not best.is_infeasible and best.unserved_kw <= beyond_reach_kw + 1e-4)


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
    is_proven = not figures["shed_kw"] or (
        best.unserved_kw <= solutions.least_unserved_kw
        and not undecided_rivals(solutions, best, by_load=True)
    )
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
    parent = graph.tree(problem.origin).parent
    live = [k for k in closed if max(parent[end] for end in graph.links[k][1:]) >= 0]
    wanted = sorted(set(range(len(graph.links))).difference(final))
    return spanning_configuration(graph, [*live, *wanted])


def _may_stay_closed(problem: Problem, final: Configuration) -> list[int]:
    """Return the links that are closed after isolation, but for those into load left off."""
    graph, origin = problem.graph, set(problem.origin)
    parent = graph.tree(final).parent
    is_border = [(parent[tail] < 0) != (parent[head] < 0) for _, tail, head in graph.links]
    return [k for k in range(len(graph.links)) if k not in origin and not is_border[k]]


def _closed_unseen(graph: Graph, outage: Outage) -> list[str]:
    """Return what the start closes in a part that the outage leaves beyond all supply."""
    whole, stays_open = graph_without(graph.network), graph.out.union(outage.open_before)
    names = {link: whole.first_id(link) for link in whole.as_given}
    return whole.closing_ids(
        link for link, name in names.items() if name not in stays_open and graph.find(name) is None
    )
