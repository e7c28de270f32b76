"""One configuration as an answer: its figures, the plan that leads to it, and the warnings."""

from collections.abc import Iterator
from typing import NamedTuple

from dnrlang.network.topology import Configuration, Graph
from dnrlang.powerflow.flow import DIVERGED, NON_CONVERGENCE_HELP, finite
from dnrlang.problem.evaluator import Evaluator
from dnrlang.problem.limits import worst_of_each_kind
from dnrlang.problem.problem import Problem
from dnrlang.problem.solution import Solution
from dnrlang.problem.solutions import SolutionCache
from dnrlang.problem.time_series import TimeSeriesResult, run_time_series
from dnrlang.results import advice
from dnrlang.results.parts import Assessment
from dnrlang.results.records import Preparation, Unserved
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
    graph, intact = problem.graph, evaluator.intact
    default = checks.get(problem.start) if intact is evaluator else intact.solve(())
    before = run_time_series(intact, intact.problem.start, default.flow if default else DIVERGED)
    after = run_time_series(evaluator, final, best.flow)
    exchanges = order_switching(checks, approach.state, best)
    study = StepStudy(evaluator, approach.state, exchanges or ())
    unserved_kw, buses = problem.unserved_kw(final), graph.network.buses

    def energy_kwh(state: TimeSeriesResult) -> float | None:
        is_known = problem.hours and not state.failure
        return finite(state.flow.loss_kw * problem.hours) if is_known else None

    worst = map(str, worst_of_each_kind(after.breaches))
    assessment = Assessment(
        default_loss_kw=finite(before.flow.loss_kw),
        default_min_voltage_pu=finite(before.flow.min_voltage_pu) or None,
        default_energy_kwh=energy_kwh(before),
        default_load_kw=before.load_kw,
        loss_kw=after.flow.loss_kw,
        energy_kwh=energy_kwh(after),
        load_kw=after.load_kw,
        unserved_kw=sum(unserved_kw.values()),
        unserved=[Unserved(bus=buses[bus].name, load_kw=kw) for bus, kw in unserved_kw.items()],
        outage=list(problem.outage.section) if problem.outage else [],
        open=open_switches(graph, final),
        preparation=approach.moves,
        to_close=graph.closing_ids(link for link in problem.origin if link not in final),
        to_open=graph.ids(link for link in final if link not in problem.origin),
        operations=problem.operations(final),
        switching_plan=study.steps,
        min_voltage_pu=finite(after.flow.min_voltage_pu),
        max_loading_percent=finite(after.flow.max_loading_percent) or None,
        violations=[*filter(None, [after.failure]), *worst],
        breaches=after.breaches,
    )
    operated = [
        *(move.switch for move in approach.moves),
        *assessment.to_close,
        *assessment.to_open,
    ]
    cautions = [*evaluator.remarks(final), *approach.cautions, *study.warnings]
    cautions += advice.on_regulators(graph, problem.origin, best)
    cautions += advice.on_disconnectors(graph.network, operated)
    notes = [*advice.on_time_series(before, after), *advice.on_order(exchanges, best)]
    if not before.flow.converged:
        notes.insert(0, f"the start's power flow is not usable: {why_unusable(intact)}")
    notes += advice.on_idle_steps(checks, exchanges or (), best)
    if intact is not evaluator:
        notes += advice.on_steps_after_restoring(exchanges or (), best)
    elif default:
        notes += advice.on_gain(default, best, before.load_kw, after.load_kw)
    return Assessed(assessment, cautions, notes)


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
    return [branch.id for branch in graph.network.branches if branch.id in opened]


def _restored_at_start(problem: Problem) -> Iterator[str]:
    given, start = (problem.unserved_kw(state) for state in (problem.graph.as_given, problem.start))
    if restored_kw := sum(load_kw for bus, load_kw in given.items() if bus not in start):
        yield (
            f"as given, {restored_kw:,.1f} kW of load has no supply: step 0 restores it, and the "
            "figures for before are those after step 0"
        )
