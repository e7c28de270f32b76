import math

from helpers import write_network
from random_grids import context_of, optimum_kw, random_problem

from dnrlang.searches.anneal import Anneal


def test_an_optimum_that_the_estimate_ranks_second_is_found(search):
    loads_kw = [0, 500, 550, 250, 350, 500, 100, 550, 250, 550, 450, 100]
    r_ohm = [0.3, 0.9, 0.4, 1.5, 0.7, 1.7, 1.9, 0.3, 0.8, 1.9, 1.4]
    x_ohm = [1.2, 0.7, 0.9, 1.3, 0.4, 0.3, 0.6, 0.4, 1.2, 0.9, 1.1]
    buses = [(bus, p_kw, p_kw / 2) for bus, p_kw in enumerate(loads_kw, 1)]
    lines = [(k, k, k + 1, r, x, 0) for k, (r, x) in enumerate(zip(r_ohm, x_ohm), 1)]
    ties = [(12, 1, 12, 0.5, 0.9, 1), (13, 2, 8, 0.3, 0.6, 1)]
    network = write_network("net", buses, lines + ties, base_kv=11)
    run = search(network, "search = anneal", "anneal.sweeps = 200")
    assert run["open"] == search(network, "search = exhaustive")["open"] == ["5", "9"]
    assert run["solves"] <= 4


def test_the_optimum_of_a_random_network_is_nearly_always_found():
    hits = 0
    for seed in range(30):
        problem, flows = random_problem(seed)
        Anneal(sweeps=200).run(context := context_of(problem))
        best = context.solutions.best
        found_kw = math.inf if best.violation_pu else best.flow.loss_kw
        hits += found_kw <= optimum_kw(problem, flows) + 0.005
    assert hits >= 29
