"""Random networks with data for every measure, and each measure by its definition.

Nothing here shares code with dnrlang.
"""

import csv
import json
from itertools import combinations
from pathlib import Path
from typing import NamedTuple

import networkx as nx
import numpy as np

KV, SWITCHING_H = 11, 1.5
PRICES = "prices { per_mwh = 80 EUR, per_operation = 900 EUR, per_unserved_kwh = 2 EUR, years = 2 }"
DATA = f"reliability.switching = {SWITCHING_H} h", PRICES


class Line(NamedTuple):
    id: int
    from_bus: int
    to_bus: int
    r_ohm: float
    x_ohm: float
    normally_open: int
    rating_a: int
    switch: int
    device: str
    failures_per_year: float
    repair_h: int


class Case(NamedTuple):
    buses: list  # bus, kW, kvar, customers; bus 0 is the source
    lines: list

    def write(self, folder="case"):
        Path(folder).mkdir(exist_ok=True)
        tables = ("buses", ("bus", "p_kw", "q_kvar", "customers")), ("branches", Line._fields)
        for (name, header), rows in zip(tables, self):
            with Path(folder, f"{name}.csv").open("w", newline="") as file:
                csv.writer(file).writerows([header, *rows])
        Path(folder, "meta.json").write_text(json.dumps({"base_kv": KV, "sources": ["0"]}))
        return f'network = file("{folder}")'

    def graph(self, opened=()):
        graph = nx.Graph(
            (x.from_bus, x.to_bus, {"line": x}) for x in self.lines if x.id not in opened
        )
        graph.add_nodes_from(range(len(self.buses)))
        return graph

    def radial(self):
        ties = len(self.lines) - len(self.buses) + 1
        choices = combinations([line.id for line in self.lines if line.switch], ties)
        return [opened for opened in choices if nx.is_tree(self.graph(opened))]


def random_case(seed, most_buses=16):
    generator = np.random.default_rng(seed)
    count, ties = generator.integers((8, 2), (most_buses + 1, 5)).tolist()
    ends = [(0, 1), (0, 2)] + [
        (int(generator.integers(max(1, k - 4), k)), k) for k in range(3, count)
    ]
    while len(ends) < count - 1 + ties:
        if (pair := tuple(sorted(generator.choice(count, 2, replace=False).tolist()))) not in ends:
            ends.append(pair)
    lines = []
    for k, pair in enumerate(ends):
        is_tie, impedance = k >= count - 1, generator.uniform(0.1, 1.5, 2).round(3)
        has_switch = is_tie or 0 in pair or generator.random() < 0.8
        device = "recloser" if has_switch and generator.random() < 0.25 else ""
        rate, hours = round(generator.uniform(0.01, 0.3), 3), int(generator.integers(3, 9))
        amperes = int(generator.integers(100, 400))
        lines.append(
            Line(
                k + 1, *pair, *impedance, int(is_tie), amperes, int(has_switch), device, rate, hours
            )
        )
    figures = (
        generator.integers((30, 10, 1), (400, 200, 200), (count, 3))
        * (np.arange(count) > 0)[:, None]
    )
    return Case([(bus, *row) for bus, row in enumerate(figures.tolist())], lines)


def measures_of(case, opened):
    """Return them by their names in a spec."""
    tree = nx.bfs_tree(graph := case.graph(opened), 0)
    _, load_kw, load_kvar, _ = np.array(case.buses).T
    edges = [(a, b, graph[a][b]["line"]) for a, b in nx.bfs_edges(tree, 0)]
    voltages = np.ones(len(load_kw), complex)
    for _ in range(40):
        currents = np.conj((load_kw + 1j * load_kvar) / voltages)
        for above, bus, _ in reversed(edges):
            currents[above] += currents[bus]
        for above, bus, line in edges:
            voltages[bus] = voltages[above] - currents[bus] * complex(*line[3:5]) / (1e3 * KV**2)
    found = {
        "loss": sum(abs(currents[bus]) ** 2 * x.r_ohm for _, bus, x in edges) / (1e3 * KV**2),
        "operations": len({x.id for x in case.lines if x.normally_open} ^ set(opened)),
        "min_voltage": abs(voltages).min(),
        "max_loading": max(
            100 * abs(currents[b]) / (3**0.5 * KV * x.rating_a) for _, b, x in edges
        ),
        "voltage_deviation": abs(1 - abs(voltages)).sum(),
        "feeder_peak": max(load_kw[[top, *nx.descendants(tree, top)]].sum() for top in tree[0]),
        **_indices(case, tree, edges),
    }
    cost = 80 * 8.76 * found["loss"] + 2 * found["ens"] + 900 * found["operations"] / 2
    return found | {"yearly_cost": cost}


def _indices(case, tree, edges):
    _, load_kw, _, customers = np.array(case.buses).T
    feeding = {bus: (above, line) for above, bus, line in edges}
    times, hours = np.zeros((2, len(case.buses)))
    unswitched = case.graph([line.id for line in case.lines if line.switch])
    for _, top, line in edges:
        rest = case.graph([line.id])
        if not line.switch:
            rest.remove_nodes_from(nx.node_connected_component(unswitched, top))
        while feeding[top][0] and not feeding[top][1].device:
            top = feeding[top][0]
        reachable = nx.node_connected_component(rest, 0)
        for bus in top, *nx.descendants(tree, top):
            times[bus] += line.failures_per_year
            hours[bus] += line.failures_per_year * (
                SWITCHING_H if bus in reachable else line.repair_h
            )
    shares = customers / customers.sum()
    return {"saifi": times @ shares, "saidi": hours @ shares, "ens": hours @ load_kw}


def signed(name, value):
    return -value if name == "min_voltage" else value


def objective_line(name):
    return f"{'maximize' if name == 'min_voltage' else 'minimize'} = {name}"


def worst_miss(front, everything, objective, axis):
    """Return by what share the front misses the best objective at any value of the axis."""

    def point(measures):
        return signed(axis, measures[axis]), signed(objective, measures[objective])

    found, misses = list(map(point, front)), []
    for cost, value in map(point, everything):
        near = [y for x, y in found if x <= cost + 1e-6 * abs(cost)]
        misses.append((min(near, default=np.inf) - value) / (abs(value) or 1))
    return max(misses)
