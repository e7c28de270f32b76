"""One configuration as an answer: its figures, the plan that leads to it, and the warnings."""

from collections.abc import Iterator
from typing import Any, NamedTuple

from dnrlang.measures.loss import LOSS
from dnrlang.network.topology import Configuration, Graph
from dnrlang.powerflow.flow import DIVERGED, NON_CONVERGENCE_HELP, finite
from dnrlang.problem.evaluator import Evaluator
from dnrlang.problem.limits import named, worst_of_each_kind
from dnrlang.problem.problem import Problem
from dnrlang.problem.solution import Solution
from dnrlang.problem.solutions import SolutionCache
from dnrlang.results import advice
from dnrlang.results.figures import StateFigures, figures_at_start, figures_of
from dnrlang.results.parts import Assessment
from dnrlang.results.records import Objective, Preparation, Unserved
from dnrlang.results.steps import StepStudy, preparation
from dnrlang.switching.order import order_switching


class Approach(NamedTuple):
    """Step 0: the single operations that lead to the state where the pairs begin."""

    state: Configuration
    moves: list[Preparation]
    cautions: list[str]


class Assessed(NamedTuple):
    assessment: Assessment
    cautions: list[str]  # what an operator must know, to be safe
    advice: list[str]


def assess_configuration(checks: SolutionCache, best: Solution, approach: Approach) -> Assessed:
    """Return all that does not depend on how `best` was found. `checks` solves the steps."""
    problem, evaluator, final = checks.problem, checks.evaluator, best.configuration
    graph, intact, objective = problem.graph, evaluator.intact, problem.objective
    if intact is evaluator:
        default = checks.get(problem.start)
        before = figures_of(evaluator, problem.start, default.flow if default else DIVERGED)
    else:
        default, before = None, figures_at_start(intact)
    after = figures_of(evaluator, final, best.flow)
    exchanges = order_switching(checks, approach.state, best)
    study = StepStudy(evaluator, approach.state, exchanges or ())
    unserved_kw, network = problem.unserved_kw(final), graph.network
    to_close = graph.closing_ids(link for link in problem.origin if link not in final)
    to_open = graph.ids(link for link in final if link not in problem.origin)
    isolating = list(problem.outage.isolating) if problem.outage else []
    operated = [*(move.switch for move in approach.moves), *to_close, *to_open]
    worst = (
        str(named(network.display_names, breach)) for breach in worst_of_each_kind(after.breaches)
    )
    assessment = Assessment(
        **_state_fields(problem, before, "default_"),
        **_state_fields(problem, after, ""),
        unserved_kw=sum(unserved_kw.values()),
        unserved=[Unserved(bus=network.buses[b].name, load_kw=kw) for b, kw in unserved_kw.items()],
        outage=list(problem.outage.section) if problem.outage else [],
        isolating=isolating,
        open=open_switches(graph, final),
        preparation=approach.moves,
        to_close=to_close,
        to_open=to_open,
        operations=problem.operations(final),
        switching_plan=study.steps,
        violations=[*filter(None, [after.whole.failure]), *worst],
        breaches=after.breaches,
        existing_breaches=after.existing_breaches,
        objective=Objective(
            name=objective.name,
            value=after.measures.get(objective.key),
            default_value=before.measures.get(objective.key),
            is_maximized=objective.is_maximized,
            unit=objective.unit.format(currency=problem.prices.currency),
        ),
        currency=problem.prices.currency,
        names=network.display_names,
        switch_buses={name: network.ends_of(name) for name in (*operated, *isolating)},
    )
    cautions = [*evaluator.remarks(final), *approach.cautions, *study.warnings]
    cautions += advice.on_regulators(graph, problem.origin, best)
    cautions += advice.on_disconnectors(network, operated)
    notes = [*advice.on_time_series(before.whole, after.whole), *advice.on_order(exchanges, best)]
    if not before.whole.flow.converged:
        notes.insert(0, f"the start's power flow is not usable: {why_unusable(intact)}")
    notes += advice.on_idle_steps(checks, exchanges or (), best)
    if intact is evaluator:
        notes += advice.on_side_effects(problem, before.measures, after.measures)
    if objective is LOSS and intact is not evaluator:
        notes += advice.on_steps_after_restoring(exchanges or (), best)
    elif objective is LOSS and default:
        notes += advice.on_gain(default, best, before.whole.load_kw, after.whole.load_kw)
    return Assessed(assessment, cautions, notes)


def _state_fields(problem: Problem, state: StateFigures, prefix: str) -> dict[str, Any]:
    flow, has_energy = state.whole.flow, problem.hours and not state.whole.failure
    fields = {
        "loss_kw": finite(flow.loss_kw),
        "energy_kwh": finite(flow.loss_kw * problem.hours) if has_energy else None,
        "load_kw": state.whole.load_kw,
        "min_voltage_pu": finite(flow.min_voltage_pu) or None,
        "min_mv_voltage_pu": state.min_mv_voltage_pu,
        "max_loading_percent": finite(flow.max_loading_percent) or None,
        "measures": state.measures,
        "feeders": state.feeders,
    }
    return {prefix + name: value for name, value in fields.items()}


def approach_to_start(evaluator: Evaluator) -> Approach:
    """Return what takes the file's state to the start, or after an outage to the isolated one."""
    problem, graph = evaluator.problem, evaluator.problem.graph
    moves, cautions = preparation(graph, graph.as_given, problem.origin, "start", evaluator)
    if moves and problem.outage is None:
        cautions[:0] = _restored_at_start(problem)
    return Approach(problem.origin, moves, cautions)


def why_unusable(evaluator: Evaluator) -> str:
    cause = evaluator.failure(evaluator.problem.start)
    return cause or f"it does not converge; {NON_CONVERGENCE_HELP}"


def open_switches(graph: Graph, configuration: Configuration) -> list[str]:
    """Return its open links' ids, with those that an outage holds open."""
    ids = graph.ids(configuration)
    if not graph.out:
        return ids
    opened = graph.out.union(ids)
    return sorted(opened, key=graph.arrays.branch_index.__getitem__)


def _restored_at_start(problem: Problem) -> Iterator[str]:
    given, start = (problem.unserved_kw(state) for state in (problem.graph.as_given, problem.start))
    if restored_kw := sum(load_kw for bus, load_kw in given.items() if bus not in start):
        yield (
            f"as given, {restored_kw:,.1f} kW of load has no supply: step 0 restores it, and the "
            "figures for before are those after step 0"
        )
