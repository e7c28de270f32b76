"""Random outages with limits that bind, and their restorations by brute force.

The brute force lists every tree of supplied buses, and solves it without dnrlang: balanced ones,
some with a PV bus, by `plain_studies`, and unbalanced ones by plain OpenDSS.
"""

import math
from pathlib import Path
from typing import NamedTuple

import numpy as np
import plain_studies
from helpers import engine_after


class Study(NamedTuple):
    network: str  # the line of a spec
    ends: list  # of each branch; bus 0 is the source
    ties: set
    loads_kw: list
    solve: object  # from the open branches and the live buses, to the voltages and the loading


def balanced(generator):
    grid = plain_studies.random_grid(generator, *generator.integers((8, 2), (17, 5)).tolist())
    grid = grid._replace(loads=grid.loads * 6 / len(grid.loads))
    ends = [branch[:2] for branch in grid.branches]

    def solve(opened, _):
        return plain_studies.solve(grid, opened)[1:]

    ties = set(range(len(ends) - grid.ties, len(ends)))
    return Study(plain_studies.write_case(grid), ends, ties, 1e4 * grid.loads.real, solve)


def unbalanced(generator):
    grid = plain_studies.random_grid(generator, *generator.integers((8, 2), (14, 4)).tolist())
    ends, uniform = [branch[:2] for branch in grid.branches], generator.uniform
    ties, amperes = (
        set(range(len(ends) - grid.ties, len(ends))),
        uniform(150, 400, len(ends)).round(),
    )
    by_phase_kw = uniform(10, 2200 / len(grid.loads), (len(grid.loads), 3)).round()
    by_phase_kw *= (generator.random(by_phase_kw.shape) < 0.8) * (np.arange(len(grid.loads)) > 0)[
        :, None
    ]
    lines = ["new circuit.c basekv=11 pu=1.02 bus1=b0 mvasc3=5000 mvasc1=5000"]
    lines += (
        f"new line.{k + 1} bus1=b{a} bus2=b{b} r1=0.4 x1=0.35 r0=0.8 x0=1.1 c1=0 c0=0 "
        f"length={uniform(0.5, 3):.2f} normamps={amperes[k]}"
        for k, (a, b) in enumerate(ends)
    )
    lines += (
        f"new load.d{bus}_{phase} bus1=b{bus}.{phase + 1} phases=1 kv=6.351 kw={kw} vminpu=0.5"
        for (bus, phase), kw in np.ndenumerate(by_phase_kw)
        if kw
    )
    lines += ["set voltagebases=[11]", "calcvoltagebases", *(f"open line.{k + 1} 1" for k in ties)]
    Path("grid.dss").write_text("\n".join(lines))
    engine = engine_after(*lines, "set tolerance=1e-8 maxiterations=100")

    def solve(opened, live):
        for k in range(len(ends)):
            engine.Text.Command(f"{'open' if k in opened else 'close'} line.{k + 1} 1")
        engine.YMatrix.SolutionInitialized(False)
        engine.Solution.Solve()
        nodes = zip(engine.Circuit.AllNodeNames(), engine.Circuit.AllBusMagPu())
        voltages = [pu for name, pu in nodes if int(name[1:].split(".")[0]) in live]
        currents = abs(np.array(engine.PDElements.AllCurrents()).view(complex)).reshape(-1, 6)
        loading = 100 * (currents.max(axis=1) / amperes).max()
        return np.array(voltages), loading if engine.Solution.Converged() else math.nan

    return Study('network = file("grid.dss")', ends, ties, by_phase_kw.sum(axis=1), solve)


def trees(ends, barred, live=frozenset([0]), closed=frozenset()):
    """Yield each tree around the source, as its buses and its branches."""
    for k, pair in enumerate(ends):
        if k not in barred and len(live.intersection(pair)) == 1:
            yield from trees(ends, barred, live.union(pair), closed | {k})
            barred = barred | {k}
    yield live, closed


def random_outage(seed):
    """Return the lines of a spec, and the least load off with the fewest operations for it."""
    generator = np.random.default_rng(seed)
    study = (unbalanced if seed % 4 == 3 else balanced)(generator)
    ends, everything = study.ends, frozenset(range(len(study.loads_kw)))
    voltages, loading = study.solve(study.ties, everything)
    if not (voltages.min() > 0.6 and loading > 0):
        return random_outage(seed + 1_000_000)
    # The start keeps the limits, with little to spare.
    low_pu = round(voltages.min() - generator.uniform(0.001, 0.02), 4)
    high_pu = round(voltages.max() + generator.uniform(0.002, 0.03), 4)
    percent = round(loading * generator.uniform(1.02, 1.6), 1)
    failed = int(generator.integers((len(ends) - len(study.ties)) // 2 + 1))
    origin, ranked = study.ties | {failed}, []
    for live, closed in trees(ends, frozenset([failed])):
        opened = {
            k
            for k, pair in enumerate(ends)
            if k not in closed and (k in origin or live.intersection(pair))
        }
        off_kw = round(sum(study.loads_kw[bus] for bus in everything - live), 4)
        ranked.append((off_kw, len(opened ^ origin), sorted(opened), sorted(live)))
    for off_kw, operations, opened, live in sorted(ranked):
        voltages, loading = study.solve(opened, live)
        if low_pu <= voltages.min() and voltages.max() <= high_pu and loading <= percent:
            limits = f"limits {{ voltage = {low_pu} .. {high_pu} pu, loading = {percent}% }}"
            is_binding = (off_kw, operations) != min(ranked)[:2]
            lines = study.network, limits, f"outage = [{failed + 1}]"
            return (lines, off_kw, operations) if is_binding else random_outage(seed + 1_000_000)
    return random_outage(seed + 1_000_000)
