"""Time the reliability indices of one configuration, on networks of different sizes.

    python benchmarks/indices.py FOLDER ...

Each folder holds CSV tables. Its lines get a failure rate by their resistance.
"""

import gc
import shutil
import sys
import tempfile
import time
from pathlib import Path

import dnrlang

_CONFIGURATIONS = 200
gc.set_threshold(200_000)  # as the command has it

for source in sys.argv[1:]:
    with tempfile.TemporaryDirectory() as scratch:
        table = shutil.copytree(source, Path(scratch, "n")) / "branches.csv"
        header, *rows = table.read_text().splitlines()
        rated = (f"{row},{0.2 * float(row.split(',')[3]):.5f},5" for row in rows)
        table.write_text("\n".join([f"{header},failures_per_year,repair_h", *rated]))
        (spec := Path(scratch, "s.dnr")).write_text('network = file("n")\nsearch = anneal')
        plan = dnrlang.compile(dnrlang.load(spec))
    problem = plan.points[0].problem(*plan.networks.values())
    problem.failures.indices(problem.start)
    near = problem.neighbours(problem.start)[:_CONFIGURATIONS]
    began_s = time.process_time()
    for configuration in near:
        problem.failures.indices(configuration)
    each_ms, buses = 1e3 * (time.process_time() - began_s) / len(near), problem.graph.node_count
    print(f"{buses:,} buses: {each_ms:.2f} ms, or {1e3 * each_ms / buses:.2f} µs for each bus")
