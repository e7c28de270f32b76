"""What is worked out loop by loop must equal a pass over the whole network."""

import numpy as np
import pytest
from helpers import case_tables, problem_of, write_network
from random_grids import context_of, random_problem

from dnrlang.estimate import recombine
from dnrlang.estimate.nearby import Position
from dnrlang.network.topology import MovingTree, Tree, exchanged
from dnrlang.searches import anneal
from dnrlang.searches.guide import Guide

LIMITS = {"lowest voltage", "highest voltage", "loading"}


def anchored(problem):
    guide = Guide(context_of(problem))
    assert guide.find_start()
    return guide, guide.estimator


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("features", [set(), LIMITS, {*LIMITS, "levels", "sources", "operations"}])
def test_a_position_scores_as_a_whole_pass_does_wherever_it_has_been(seed, features):
    problem, flows = random_problem(seed, features=features)
    _, estimator = anchored(problem)
    here = problem.start
    position = Position(estimator.model, np.array(here))
    for there in map(list(flows).__getitem__, np.random.default_rng(seed).choice(len(flows), 15)):
        pairs = problem.exchanges(here)
        near = np.array([exchanged(here, *pair) for pair in pairs])
        scores_kw, whole_kw = (
            np.add(*position.after_each(np.array(pairs))),
            estimator.scores_kw(near),
        )
        assert scores_kw[whole_kw < np.inf] == pytest.approx(whole_kw[whole_kw < np.inf], rel=1e-8)
        if there != here:
            position.move(set(here) - set(there), set(there) - set(here))
        here = there
        assert position.score_kw == pytest.approx(estimator.score_kw(here), rel=1e-8)


@pytest.mark.parametrize("seed", range(4))
def test_a_long_walk_within_limits_comes_by_the_least_score(seed):
    problem, flows = random_problem(seed, features=LIMITS)
    guide, estimator = anchored(problem)
    temperatures_kw = np.geomspace(10, 0.01, 3000) * estimator.anchor.flow.loss_kw
    best, *_ = guide.walk(problem.start, temperatures_kw, seed, is_long=True)
    least_kw = estimator.scores_kw(np.array(list(flows))).min()
    assert estimator.score_kw(best) == pytest.approx(least_kw)


@pytest.mark.parametrize("limit", ["", "limits.voltage = 0.95 pu .. 1.05 pu"])
def test_recombining_gives_the_same_mixture_either_way(monkeypatch, limit):
    guide, _ = anchored(problem := problem_of('network = case("tpc84")', limit))
    warm_kw = np.full(20, 3.0)
    ends = [guide.walk(problem.start, warm_kw, seed).last for seed in range(6)]
    mixed = [guide.recombine(ends[0], end) for end in ends[1:]]
    assert set(mixed) - set(ends)
    monkeypatch.setattr(recombine, "_FEW_NODES", 0)
    assert mixed == [guide.recombine(ends[0], end) for end in ends[1:]]


def test_a_moving_tree_follows_its_exchanges():
    problem = problem_of('network = case("tpc84")')
    here, generator = problem.start, np.random.default_rng(1)
    moving = MovingTree(Tree(problem.graph, here))
    for _ in range(100):
        tie = here[generator.integers(len(here))]
        path = moving.path(tie)
        assert path == Tree(problem.graph, here).path(tie)
        moving.exchange(tie, link := path[generator.integers(len(path))])
        here = exchanged(here, tie, link)


def test_each_of_many_districts_reaches_its_optimum():
    buses, branches, _ = case_tables("ieee33")
    shifts = range(0, 2200, 100)
    network = write_network(
        "net",
        [(bus + k, p, q) for k in shifts for bus, p, q, *_ in buses],
        [(n + k, a + k, b + k, *rest[:3]) for k in shifts for n, a, b, *rest in branches],
        [1 + k for k in shifts],
    )
    session = context_of(problem_of(network, "search = anneal"))
    anneal.Anneal(sweeps=500).run(session)
    assert session.solutions.best.flow.loss_kw == pytest.approx(len(shifts) * 139.5513, abs=0.01)
