"""Hold the searches to brute force on small random networks.

    python benchmarks/brute_force.py [measures] [fronts] [outages] [--count N] [--write]

The networks and the brute force are those of the tests, and share no code with dnrlang.
"""

import contextlib
import math
import sys
import tempfile
from collections import Counter
from pathlib import Path

from common import SPEED_PAGE, parser, publish

import dnrlang
from dnrlang.measures.table import MEASURES

sys.path.append(str(Path(__file__).resolve().parent.parent / "tests" / "support"))
from random_measures import DATA, measures_of, objective_line, random_case, signed, worst_miss
from random_outages import random_outage

FRONTS = (
    *(("loss", name) for name in ("operations", "min_voltage", "saidi", "feeder_peak")),
    *(("ens", "max_loading"), ("min_voltage", "saifi"), ("yearly_cost", "voltage_deviation")),
)


def run(*lines: str) -> dnrlang.RunResult:
    Path("s.dnr").write_text("\n".join(["search = anneal", *lines]), encoding="utf-8")
    with tempfile.TemporaryDirectory() as store:
        [found] = dnrlang.run(
            dnrlang.compile(dnrlang.load("s.dnr")), store=store, mlflow=False
        ).runs
    assert found.status == "finished", found.error
    return found


def tally(counts: Counter[str], key: str, is_right: bool, seed: int) -> None:
    counts[key] += is_right
    if not is_right:
        print(f"seed {seed} misses: {key}", file=sys.stderr)


def measures(seeds: range) -> list[tuple[object, ...]]:
    counts = Counter[str]()
    for seed in seeds:
        case = random_case(seed)
        everything = [measures_of(case, opened) for opened in case.radial()]
        for name in MEASURES:
            best = min(signed(name, each[name]) for each in everything)
            found = run(case.write(), *DATA, objective_line(name)).objective.value
            tally(counts, name, math.isclose(signed(name, found), best, rel_tol=1e-6), seed)
    rows = [(f"`{name}`", f"{counts[name]} of {len(seeds)}") for name in MEASURES]
    return [("Objective", "`anneal` equals brute force"), *rows]


def fronts(seeds: range) -> list[tuple[object, ...]]:
    misses: dict[tuple[str, str], list[float]] = {pair: [] for pair in FRONTS}
    for seed in seeds:
        case = random_case(seed)
        everything = {opened: measures_of(case, opened) for opened in case.radial()}
        for objective, axis in FRONTS:
            front = run(case.write(), *DATA, objective_line(objective), f"tradeoff = {axis}").front
            points = [everything[tuple(map(int, point.open))] for point in front]
            misses[objective, axis].append(worst_miss(points, everything.values(), objective, axis))
            tally(Counter(), f"{objective} {axis}", misses[objective, axis][-1] <= 1e-3, seed)
    rows = [(f"`{a}`", f"`{b}`", len(each), f"{max(each):.3%}") for (a, b), each in misses.items()]
    return [("Objective", "Against", "Networks", "Worst miss"), *rows]


def outages(seeds: range) -> list[tuple[object, ...]]:
    counts = Counter[str]()
    for seed in seeds:
        lines, off_kw, operations = random_outage(seed)
        fewest, least_loss = run(*lines, "minimize = operations"), run(*lines)
        is_right = [math.isclose(x.unserved_kw, off_kw, abs_tol=0.01) for x in (fewest, least_loss)]
        tally(counts, "Load served, `minimize = loss`", is_right[1], seed)
        tally(counts, "Load served, `minimize = operations`", is_right[0], seed)
        tally(counts, "Operations too", is_right[0] and fewest.operations == operations, seed)
        counts["Proven, in load and operations"] += fewest.proven
        counts["Some load is shed"] += fewest.restoration.shed_kw > 0
    return [
        ("Equal to brute force in", "Outages"),
        *((x, f"{n} of {len(seeds)}") for x, n in counts.items()),
    ]


def main() -> None:
    studies = {"measures": (measures, 200), "fronts": (fronts, 200), "outages": (outages, 500)}
    options = parser(__doc__)
    options.add_argument("studies", nargs="*", default=list(studies))
    options.add_argument("--count", type=int, help="of networks; default: 200, and 500 outages")
    options.add_argument("--first", type=int, default=0, help="the first seed")
    given = options.parse_args()
    for name in given.studies:
        study, count = studies[name]
        with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
            rows = study(range(given.first, given.first + (given.count or count)))
        publish(f"brute-force-{name}", rows, write=given.write, path=SPEED_PAGE)


if __name__ == "__main__":
    main()
