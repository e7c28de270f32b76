"""Steps that share a power flow must have the figures that each has alone."""

from functools import partial

import numpy as np
import pytest
from helpers import problem_of
from random_grids import random_problem

from dnrlang.grid.formats import oracle_for
from dnrlang.grid.topology import Tree, exchanged
from dnrlang.problem import evaluator as inspection
from dnrlang.problem.evaluator import Inspector
from dnrlang.problem.solutions import Labels, solve_levels
from dnrlang.results.steps import StepStudy
from dnrlang.switching.order import order_switching

TPC84_BEST = list(map(str, (7, 13, 34, 39, 42, 55, 62, 72, 83, 86, 89, 90, 92)))


def plan_of(problem, final):
    """Return the steps, and how many power flows they took."""
    oracle, solves = oracle_for(problem.graph.network), []
    solve = oracle._by_engine
    oracle._by_engine = lambda: solves.append(1) or solve()
    checks = Labels(problem, partial(solve_levels, problem, oracle))
    inspector = Inspector(problem, oracle)
    exchanges = order_switching(checks, problem.start, checks.get(final), inspector)
    return StepStudy(inspector, problem.start, exchanges).steps, len(solves)


@pytest.mark.parametrize(
    "more", ["", "limits.voltage = 0.95 .. 1.05 pu", "loads = [level(50%, 9 h), level(110%, 1 h)]"]
)
def test_a_plan_has_the_same_figures_from_fewer_power_flows(monkeypatch, more):
    problem = problem_of('network = case("tpc84")', more)
    alone, solves = plan_of(problem, final := problem.graph.links_of(TPC84_BEST))
    monkeypatch.setattr(inspection, "_SHORT_PLAN", 0)
    shared, fewer_solves = plan_of(problem, final)
    assert fewer_solves < 0.7 * solves
    for one, other in zip(alone, shared, strict=True):
        figures = (step.model_dump(exclude={"breaches"}) for step in (one, other))
        assert next(figures) == pytest.approx(next(figures), abs=1e-4)
        assert [b.where for b in one.breaches] == [b.where for b in other.breaches]


@pytest.mark.parametrize("seed", range(6))
def test_taps_charging_and_generators_change_nothing_in_that(monkeypatch, seed):
    monkeypatch.setattr(inspection, "_SHORT_PLAN", 0)
    features = {"sources", "taps", "charging", "generation", "parallel", "ideal switches"}
    problem, _ = random_problem(seed, features=features)
    oracle, generator = oracle_for(problem.graph.network), np.random.default_rng(seed)
    here, pairs, states = problem.start, [], []
    for _ in range(6):
        if path := Tree(problem.graph, here).path(tie := here[generator.integers(len(here))]):
            pairs.append((tie, path[generator.integers(len(path))]))
            states += [tuple(k for k in here if k != tie), here := exchanged(here, *pairs[-1])]
    (inspector := Inspector(problem, oracle)).foresee(problem.start, pairs)
    shared = {state: flow for state in states if (flow := inspector.foreseen(state))}
    assert shared
    for state, flow in shared.items():
        alone = solve_levels(problem, oracle, state)
        assert flow.loss_kw == pytest.approx(alone.loss_kw, rel=1e-4)
        assert flow.voltages_pu == pytest.approx(alone.voltages_pu, abs=1e-6)
