"""One configuration as an answer: its figures, the plan that leads to it, and the warnings."""

from collections.abc import Iterator
from itertools import islice
from typing import Any, NamedTuple

from dnrlang.diagnostics import listing
from dnrlang.grid.flow import DIVERGED, NON_CONVERGENCE_HELP, Flow, Oracle, Solver, finite
from dnrlang.grid.radial import spanning_configuration
from dnrlang.grid.topology import Configuration, Graph, Tree
from dnrlang.problem.evaluator import Inspector
from dnrlang.problem.outage import Outage
from dnrlang.problem.problem import Problem
from dnrlang.problem.solutions import Label, Labels, solve_levels
from dnrlang.problem.time_series import WholeTime, over_whole_time
from dnrlang.results import advice
from dnrlang.results.records import Preparation, Unserved, worst_of_each_kind
from dnrlang.results.steps import StepStudy, preparation
from dnrlang.switching.order import order_switching

_RESTORATIONS_TRIED = 6


class Before(NamedTuple):
    """The state that a result is compared with: the start, before any outage."""

    flow: Flow
    inspector: Inspector

    @classmethod
    def of(cls, problem: Problem, outage: Outage, oracle: Oracle) -> "Before":
        graph = Graph(problem.graph.network, outage.open_before)
        whole = Problem(graph, (), frozenset(), problem.bounds, problem.levels)
        return cls(solve_levels(whole, oracle, ()), inspector_for(whole, oracle))


def inspector_for(problem: Problem, oracle: Oracle) -> Inspector:
    return Inspector(problem, oracle if isinstance(oracle, Solver) else None)


def why_unusable(inspector: Inspector) -> str:
    cause = inspector.failure(inspector.problem.start)
    return cause or f"it does not converge; {NON_CONVERGENCE_HELP}"


def answer(
    checks: Labels, oracle: Oracle, best: Label, outage: Outage | None, hours: float
) -> dict[str, Any]:
    """Return the fields of a result that do not depend on how `best` was found."""
    problem, graph, final = checks.problem, checks.problem.graph, best.configuration
    inspector, warnings = inspector_for(problem, oracle), []
    default = None if outage else checks.get(problem.start)
    before = Before(default.flow if default else DIVERGED, inspector)
    if outage:
        before = Before.of(problem, outage, oracle)
    if not before.flow.converged:
        warnings.append(f"the start's power flow is not usable: {why_unusable(before.inspector)}")
    then = over_whole_time(before.inspector, oracle, before.inspector.problem.start, before.flow)
    is_unchanged = not outage and final == problem.start
    now = then if is_unchanged else over_whole_time(inspector, oracle, final, best.flow)
    warnings += advice.on_whole_time(then, now)
    warnings += inspector.remarks(final)
    start = _restored(checks, final) if outage else problem.start
    moves, cautions = _step_0(checks, inspector, start, outage)
    exchanges = order_switching(checks, start, best, inspector)
    study = StepStudy(inspector, start, exchanges or ())
    warnings += [*cautions, *study.warnings, *advice.on_order(exchanges, best)]
    warnings += advice.on_idle_steps(checks, exchanges or (), best)
    warnings += advice.on_steps_after_restoring(exchanges, best) if outage and exchanges else ()
    warnings += advice.on_regulators(graph, problem.origin, best)
    warnings += advice.on_gain(default, best, then.load_kw, now.load_kw) if default else ()
    to_close = graph.closing_ids(link for link in problem.origin if link not in final)
    to_open = graph.ids(link for link in final if link not in problem.origin)
    operated = [*(move.switch for move in moves), *to_close, *to_open]
    warnings += advice.on_disconnectors(graph.network, operated)
    unserved_kw, buses = problem.unserved_kw(final), graph.network.buses

    def energy_kwh(state: WholeTime) -> float | None:
        return finite(state.flow.loss_kw * hours) if hours and not state.failure else None

    return {
        "default_loss_kw": finite(then.flow.loss_kw),
        "default_min_voltage_pu": finite(then.flow.min_voltage_pu),
        "default_energy_kwh": energy_kwh(then),
        "default_load_kw": then.load_kw,
        "loss_kw": now.flow.loss_kw,
        "energy_kwh": energy_kwh(now),
        "load_kw": now.load_kw,
        "unserved_kw": sum(unserved_kw.values()),
        "unserved": [Unserved(bus=buses[b].name, load_kw=kw) for b, kw in unserved_kw.items()],
        "outage": list(outage.section) if outage else [],
        "open": open_switches(graph, final),
        "preparation": moves,
        "to_close": to_close,
        "to_open": to_open,
        "operations": problem.operations(final),
        "switching_plan": study.steps,
        "min_voltage_pu": finite(now.flow.min_voltage_pu),
        "max_loading_percent": finite(now.flow.max_loading_percent) or None,
        "violations": [*filter(None, [now.failure]), *map(str, worst_of_each_kind(now.breaches))],
        "breaches": now.breaches,
        "warnings": warnings,
    }


def open_switches(graph: Graph, configuration: Configuration) -> list[str]:
    """Return its open links' ids, with those that an outage holds open."""
    ids = graph.ids(configuration)
    if not graph.out:
        return ids
    opened = graph.out.union(ids)
    return [branch.id for branch in graph.network.branches if branch.id in opened]


def _restored(checks: Labels, final: Configuration) -> Configuration:
    """Return a state that supplies what `final` does, by as few of its operations as may be."""
    options = dict.fromkeys(islice(_restorations(checks.problem, final), _RESTORATIONS_TRIED))
    labels = list(filter(None, map(checks.get, options)))
    if all(label.violation_pu for label in labels):
        labels += filter(None, [checks.get(_rearranged_while_dead(checks.problem, final))])
    best = min(labels, key=lambda label: label.rank_key, default=None)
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


def _step_0(
    checks: Labels, inspector: Inspector, start: Configuration, outage: Outage | None
) -> tuple[list[Preparation], list[str]]:
    problem, graph = checks.problem, checks.problem.graph
    moves, warnings = preparation(graph, graph.as_given, problem.origin, "start", inspector)
    if outage is None:
        return moves, [*_restored_at_start(problem), *warnings] if moves else []
    closed = [b.id for b in graph.network.branches if b.id in graph.out and not b.is_open]
    first = [
        Preparation(action="open", switch=x, reason="isolate" if x in outage.isolating else "start")
        for x in sorted(closed, key=lambda name: name not in outage.isolating)
    ]
    moves += (
        Preparation(action="close", switch=x, reason="start") for x in _closed_unseen(graph, outage)
    )
    restoring, cautions = preparation(graph, problem.origin, start, "restore", inspector)
    if outage.tripping:
        cautions.append(
            f"no switch parts the outage from its source, so the source's own breaker must open "
            f"{listing(outage.tripping)}"
        )
    elif outage.lost_sources:
        cautions.append(
            f"no switch parts the outage from the source at bus {listing(outage.lost_sources)}, "
            "so the source's own breaker must open too"
        )
    if (label := checks.get(start)) and label.violation_pu:
        cautions.append("the limits are broken once supply is restored in step 0")
    return [*first, *moves, *restoring], [*warnings, *cautions]


def _closed_unseen(graph: Graph, outage: Outage) -> list[str]:
    """Return what the start closes in a part that the outage leaves beyond all supply."""
    whole, stays_open = Graph(graph.network), graph.out.union(outage.open_before)
    names = {link: whole.first_id(link) for link in whole.as_given}
    return whole.closing_ids(
        link for link, name in names.items() if name not in stays_open and graph.find(name) is None
    )


def _restored_at_start(problem: Problem) -> Iterator[str]:
    given, start = (problem.unserved_kw(state) for state in (problem.graph.as_given, problem.start))
    if restored_kw := sum(load_kw for bus, load_kw in given.items() if bus not in start):
        yield (
            f"as given, {restored_kw:,.1f} kW of load has no supply: step 0 restores it, and the "
            "figures for before are those after step 0"
        )
