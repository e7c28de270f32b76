"""Small random networks with all that can make a bound false, and their optima by brute force."""

import dataclasses
import math
from pathlib import Path

import numpy as np

from dnrlang.network.radial import all_radial
from dnrlang.network.topology import Graph
from dnrlang.problem.evaluator import Evaluator
from dnrlang.problem.limits import OperatingLimits
from dnrlang.problem.problem import LoadLevel, Problem
from dnrlang.problem.solutions import SolutionCache
from dnrlang.readers.table import read_network
from dnrlang.searches.context import SearchContext

# The share of the networks that has each feature.
CHANCES = {
    "sources": 0.35,
    "generation": 0.5,
    "capacitors": 0.5,
    "charging": 0.25,
    "taps": 0.2,
    "held voltage": 0.08,
    "ideal switches": 0.2,
    "series capacitor": 0.1,
    "parallel": 0.15,
    "fixed": 0.25,
    "levels": 0.2,
    "lowest voltage": 0.3,
    "highest voltage": 0.15,
    "loading": 0.2,
    "operations": 0.15,
}


def context_of(problem, flow_of=None):
    """`flow_of` gives a configuration's flow, in place of a power flow."""
    evaluator = Evaluator(problem)
    solve = flow_of and (lambda each: evaluator.judge(each, flow_of(each)))
    return SearchContext(SolutionCache(evaluator, solve), None, None, seed=1)


def problem_in(path):
    graph = Graph(read_network(Path(path), None)[0])
    branches = graph.network.branches
    kinds = [{branches[b].kind for b in link.branches} for link in graph.links]
    return Problem(
        graph, graph.as_given, frozenset(k for k, own in enumerate(kinds) if "fixed" not in own)
    )


def all_flows(problem):
    labels = context_of(dataclasses.replace(problem, limits=OperatingLimits())).solutions
    configurations = all_radial(problem.graph, problem.start, problem.movable)
    return {c: label.flow for c in configurations if (label := labels.get(c))}


def optimum_kw(problem, flows):
    """Return the least loss within the limits; infinite if no configuration keeps them."""
    kept = (
        flow.loss_kw
        for configuration, flow in flows.items()
        if problem.allows(configuration) and not problem.limits.violation_pu(flow)
    )
    return min(kept, default=math.inf)


def random_problem(seed, folder=".", features=None):
    """Return a problem, and the power flow of each of its configurations that has one."""
    generator = np.random.default_rng(seed)
    drawn = {name for name, chance in CHANCES.items() if generator.random() < chance}
    features = drawn if features is None else features
    path = Path(folder, "random.m")
    path.write_text(_matpower_case(generator, features), encoding="utf-8")
    problem = problem_in(path)
    if "fixed" in features:
        free = {link for link in problem.movable if generator.random() < 0.7}
        free |= {problem.start[0], *range(3)}
        problem = dataclasses.replace(problem, movable=frozenset(free))
    if "levels" in features:
        levels = LoadLevel(0.3, 0.5), LoadLevel(0.8, 0.3), LoadLevel(1.2, 0.2)
        problem = dataclasses.replace(problem, levels=levels)
    flows = all_flows(problem)
    return dataclasses.replace(problem, limits=_bounds(generator, features, flows)), flows


def _bounds(generator, features, flows):
    """Each limit is one that few configurations keep, or none."""

    def tight(field, sign, step):
        values = sorted(sign * getattr(flow, field) for flow in flows.values())
        place = int(generator.random() ** 2 * len(values) / 2)
        return sign * (values[place] + step * generator.choice([1, 1, 1, 1, -1]))

    limits = {}
    if flows and "lowest voltage" in features:
        limits["min_voltage_pu"] = tight("min_voltage_pu", -1, 1e-4)
    if flows and "highest voltage" in features:
        limits["max_voltage_pu"] = tight("max_voltage_pu", 1, 1e-4)
    if flows and "loading" in features:
        limits["loading_percent"] = tight("max_loading_percent", 1, 0.1)
    if "operations" in features:
        limits["operations"] = int(generator.integers(2, 6))
    return OperatingLimits(**limits)


def _matpower_case(generator, features):
    uniform = generator.uniform
    count, ties = int(generator.integers(8, 17)), int(generator.integers(2, 5))
    sources = int(generator.integers(2, 4)) if "sources" in features else 1

    def sometimes(feature, chance):
        return feature in features and generator.random() < chance

    buses, generators = [], []
    for bus in range(1, count + 1):
        p_mw = uniform(0.05, 0.6) * (generator.random() < 0.85)
        q_mvar, kind, angle = p_mw * uniform(0.1, 0.7), 1, 0
        shunt = (uniform(0, 0.05), uniform(-0.2, 1)) if sometimes("capacitors", 0.2) else (0, 0)
        if bus <= sources:
            kind, angle = 3, uniform(-20, 20) * (bus > 1)
            generators.append((bus, 0, 0, 9, -9, uniform(0.98, 1.05), 10, 1))
        elif bus == count - 1 and "held voltage" in features:
            kind = 2
            generators.append((bus, uniform(0, 1), 0, 9, -9, uniform(0.99, 1.02), 10, 1))
        elif sometimes("generation", 0.25):
            generators.append((bus, uniform(0.2, 2.5), uniform(-0.3, 0.6), 9, -9, 1, 10, 1))
        buses.append((bus, kind, p_mw, q_mvar, *shunt, 1, 1, angle, 11))

    ends = [(int(generator.integers(max(1, k - 3), k)), k) for k in range(sources + 1, count + 1)]
    closed = len(ends)
    while len(ends) < closed + ties:
        ends.append(tuple(generator.choice(count, 2, replace=False) + 1))
    branches = []
    for place, pair in enumerate(ends):
        r, x = uniform(0.01, 0.15, 2)
        tap = 0
        if sometimes("ideal switches", 0.2):
            r, x = [(0, 0), (1e-6, 1e-6), (0, x), (r, 0)][generator.integers(4)]
        elif sometimes("series capacitor", 0.15):
            x = -x / 2
        elif sometimes("taps", 0.2):
            tap = uniform(0.95, 1.05)
        b = uniform(0, 0.04) * ("charging" in features)
        pair = pair[:: generator.choice([1, -1])]
        branches.append((*pair, r, x, b, uniform(2, 6), 0, 0, tap, 0, int(place < closed)))
        if place < closed and sometimes("parallel", 0.25):
            twin = pair if tap else pair[::-1]
            branches.append((*twin, *uniform(0.01, 0.15, 2), b, uniform(1, 4), 0, 0, tap, 0, 1))

    def matrix(name, rows):
        lines = "".join(" ".join(f"{value:.6g}" for value in row) + ";\n" for row in rows)
        return f"mpc.{name} = [\n{lines}];\n"

    tables = matrix("bus", buses) + matrix("gen", generators) + matrix("branch", branches)
    return f"function mpc = random\nmpc.version = '2';\nmpc.baseMVA = 10;\n{tables}"
