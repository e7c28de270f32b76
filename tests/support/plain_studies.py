"""Small random studies, and their answers by brute force on a power flow that shares no code."""

import math
from itertools import combinations
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.optimize import root
from scipy.sparse.csgraph import connected_components


class Grid(NamedTuple):
    """In per unit of 10 MVA. Bus 0 is the source."""

    loads: np.ndarray
    held: dict  # by bus: the voltage, and the active power that is generated
    branches: list  # from, to, impedance, charging, rating, tap
    ties: int


def random_grid(generator, buses=8, ties=2):
    uniform = generator.uniform
    loads = uniform(0.01, 0.12, buses) * (1 + 1j * uniform(0.1, 0.6, buses))
    loads[0] = 0
    held = {0: (1.02, 0.0)} | ({buses - 2: (1.0, 0.08)} if generator.random() < 0.4 else {})
    ends = [(int(generator.integers(max(0, k - 3), k)), k) for k in range(1, buses)]
    while len(ends) < buses - 1 + ties:
        if (pair := tuple(sorted(generator.choice(buses, 2, replace=False).tolist()))) not in ends:
            ends.append(pair)
    charging = 0.05 * (generator.random() < 0.5)
    taps = [1, 1, 1, 0.98, 1.02] if generator.random() < 0.5 else [1]
    branches = [
        (*pair, complex(*uniform(0.02, 0.12, 2)), uniform(0, charging), uniform(0.3, 0.8), tap)
        for pair, tap in zip(ends, generator.choice(taps, len(ends)).tolist())
    ]
    return Grid(loads, held, branches, ties)


def write_case(grid, path="grid.m"):
    closed = len(grid.branches) - grid.ties
    tables = {
        "bus": [
            (k + 1, 1 + (k in grid.held) + (k == 0), 10 * s.real, 10 * s.imag, 0, 0, 1, 1, 0, 11)
            for k, s in enumerate(grid.loads)
        ],
        "gen": [(k + 1, 10 * p, 0, 99, -99, v, 10, 1) for k, (v, p) in grid.held.items()],
        "branch": [
            (f + 1, t + 1, z.real, z.imag, b, 10 * rating, 0, 0, tap * (tap != 1), 0, k < closed)
            for k, (f, t, z, b, rating, tap) in enumerate(grid.branches)
        ],
    }
    text = "function mpc = grid\nmpc.baseMVA = 10;\n"
    for name, rows in tables.items():
        lines = (" ".join(f"{value:.15g}" for value in row) for row in rows)
        text += f"mpc.{name} = [{';'.join(lines)}];\n"
    Path(path).write_text(text)
    return f'network = file("{path}")'


def supplied(grid, opened):
    """Return which buses have a supply, or None if those have a loop."""
    closed = [branch[:2] for k, branch in enumerate(grid.branches) if k not in opened]
    joined = np.zeros((len(grid.loads),) * 2)
    for pair in closed:
        joined[pair] = 1
    islands = connected_components(joined, directed=False)[1]
    live = islands == islands[0]
    return live if sum(live[f] for f, _ in closed) == live.sum() - 1 else None


def solve(grid, opened, scale=1.0):
    """Return the loss in kW, the live voltages and the highest loading; NaN with no solution."""
    live, count = supplied(grid, opened), len(grid.loads)
    closed = [b for k, b in enumerate(grid.branches) if k not in opened and live[b[0]]]
    ends = np.zeros((len(closed), 2, count), complex)  # the currents into each, by the voltages
    matrix = np.zeros((count, count), complex)
    for own, (f, t, z, b, _, tap) in zip(ends, closed):
        own[:, [f, t]] = (
            [(1 / z + 0.5j * b) / tap**2, -1 / z / tap],
            [-1 / z / tap, 1 / z + 0.5j * b],
        )
        matrix[[f, t]] += own

    def mismatch(x):
        voltages = x[:count] + 1j * x[count:]
        error = np.where(live, voltages * np.conj(matrix @ voltages) + scale * grid.loads, voltages)
        for bus, (held_pu, generated) in grid.held.items():
            if live[bus]:
                error[bus] = complex(error[bus].real - generated, abs(voltages[bus]) - held_pu)
        error[0] = voltages[0] - grid.held[0][0]
        return np.append(error.real, error.imag)

    x = root(mismatch, np.append(np.ones(count), np.zeros(count)), tol=1e-12).x
    voltages = (x[:count] + 1j * x[count:]) * (1 if abs(mismatch(x)).max() < 1e-8 else np.nan)
    loss_kw = 1e4 * (voltages * np.conj(matrix @ voltages)).real.sum()
    loadings = abs(ends @ voltages).max(axis=1, initial=0) / [branch[4] for branch in closed]
    return loss_kw, abs(voltages[live]), 100 * loadings.max(initial=0)


def radial(grid):
    everything = combinations(range(len(grid.branches)), grid.ties)
    return [c for c in everything if (live := supplied(grid, c)) is not None and live.all()]


def random_study(seed):
    """Return the lines of a spec, and the least loss within its limits."""
    generator = np.random.default_rng(seed)
    grid, scales = random_grid(generator), [1.0]
    loads = "loads = []"
    if seed % 3 == 0:
        scales, loads = generator.uniform(0.2, 1.2, 26).round(3), 'loads = profile("p.csv")'
        Path("p.csv").write_text("load\n" + "".join(f"{scale}\n" for scale in scales))
    figures = []
    for opened in radial(grid):
        losses_kw, voltages, loadings = zip(*(solve(grid, opened, scale) for scale in scales))
        figures.append((np.mean(losses_kw), np.min(voltages), np.max(loadings)))
    figures = np.array([row for row in figures if np.isfinite(row[0])])
    floor_pu = round(np.quantile(figures[:, 1], generator.uniform(0.3, 1)) - 1e-4, 5)
    percent = round(np.quantile(figures[:, 2], generator.uniform(0, 0.7)) + 0.01, 3)
    kept = figures[(figures[:, 1] >= floor_pu) & (figures[:, 2] <= percent), 0]
    limits = f"limits {{ voltage = {floor_pu} .. 1.5 pu, loading = {percent}% }}"
    return (write_case(grid), limits, loads), min(kept, default=math.inf)
