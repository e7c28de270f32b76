"""Steps that share a power flow must have the figures that each has alone."""

import numpy as np
import pytest
from helpers import problem_of
from random_grids import random_problem

from dnrlang.network.topology import Tree, exchanged
from dnrlang.powerflow.kinds import solver_for
from dnrlang.powerflow.service import PowerFlowService
from dnrlang.problem import evaluator as inspection
from dnrlang.problem.evaluator import Evaluator
from dnrlang.problem.solutions import SolutionCache
from dnrlang.results.steps import StepStudy
from dnrlang.switching.order import order_switching

TPC84_BEST = list(map(str, (7, 13, 34, 39, 42, 55, 62, 72, 83, 86, 89, 90, 92)))


def plan_of(problem, final):
    """Return the steps, and how many power flows they took."""
    solver, solves = solver_for(problem.graph.network), []
    detail = solver.detail
    solver.detail = lambda *state: solves.append(state) or detail(*state)
    checks = SolutionCache(evaluator := Evaluator(problem, PowerFlowService(solver)))
    exchanges = order_switching(checks, problem.start, checks.get(final))
    return StepStudy(evaluator, problem.start, exchanges).steps, len(solves)


@pytest.mark.parametrize(
    "more", ["", "limits.voltage = 0.95 .. 1.05 pu", "loads = [level(50%, 9 h), level(110%, 1 h)]"]
)
def test_a_plan_has_the_same_figures_from_fewer_power_flows(monkeypatch, more):
    problem = problem_of('network = case("tpc84")', more)
    alone, solves = plan_of(problem, final := problem.graph.links_of(TPC84_BEST))
    monkeypatch.setattr(inspection, "SHORT_PLAN", 0)
    shared, fewer_solves = plan_of(problem, final)
    assert fewer_solves < 0.8 * solves
    for one, other in zip(alone, shared, strict=True):
        figures = (step.model_dump(exclude={"breaches"}) for step in (one, other))
        assert next(figures) == pytest.approx(next(figures), abs=1e-4)
        assert [b.where for b in one.breaches] == [b.where for b in other.breaches]


@pytest.mark.parametrize("seed", range(6))
def test_taps_charging_and_generators_change_nothing_in_that(monkeypatch, seed):
    monkeypatch.setattr(inspection, "SHORT_PLAN", 0)
    features = {"sources", "taps", "charging", "generation", "parallel", "ideal switches"}
    problem, _ = random_problem(seed, features=features)
    generator = np.random.default_rng(seed)
    here, pairs, states = problem.start, [], []
    for _ in range(6):
        if path := Tree(problem.graph, here).path(tie := here[generator.integers(len(here))]):
            pairs.append((tie, path[generator.integers(len(path))]))
            states += [tuple(k for k in here if k != tie), here := exchanged(here, *pairs[-1])]
    (evaluator := Evaluator(problem)).prefetch(problem.start, pairs)
    shared = {state: flow for state in states if (flow := evaluator.prefetched(state))}
    assert shared
    for state, flow in shared.items():
        alone = evaluator.flow(state)
        assert flow.loss_kw == pytest.approx(alone.loss_kw, rel=1e-4)
        assert flow.voltages_pu == pytest.approx(alone.voltages_pu, abs=1e-6)
