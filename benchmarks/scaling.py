"""Time and peak memory against network size. Name CSV folders to add larger networks."""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from common import network_line, parser, publish

import dnrlang
from dnrlang.plan.compiler import MANY_TIES

CASES = ("ieee33", "tpc84", "castro202", "ramirez415")


def measure(spec: Path) -> tuple[dict, float, float]:
    """Return the run, the whole command's seconds, and its peak memory in MB."""
    command = [sys.executable, "-m", "dnrlang", "run", str(spec), "--json", "--no-mlflow"]
    started = time.perf_counter()
    process = subprocess.Popen(command, cwd=spec.parent, stdout=subprocess.PIPE)
    output = process.stdout.read()
    usage = os.wait4(process.pid, 0)[2]
    return json.loads(output)["runs"][0], time.perf_counter() - started, usage.ru_maxrss / 1024


def main() -> None:
    options = parser(__doc__)
    options.add_argument("folders", nargs="*")
    given = options.parse_args()
    rows = [("Network", "Buses", "Search", "Start, kW", "Result, kW", "Solves", "Seconds", "MB")]
    for network in (*CASES, *given.folders):
        for search, line in ("anneal", "search = anneal"), ("std/guided", 'use "std/guided"'):
            with tempfile.TemporaryDirectory() as folder:
                spec = Path(folder, "scaling.dnr")
                spec.write_text(network_line(network) + line, encoding="utf-8")
                plan = dnrlang.compile(dnrlang.load(spec))
                if search != "anneal" and len(plan.points[0].ties) > MANY_TIES:
                    continue
                (read,) = plan.networks.values()
                run, seconds, megabytes = measure(spec)
            losses = f"{run['default_loss_kw']:.2f}", f"{run['loss_kw']:.2f}"
            cost = run["solves"], f"{seconds:.1f}", f"{megabytes:.0f}"
            rows.append((Path(network).name, f"{len(read.buses):,}", search, *losses, *cost))
    publish("scaling", rows, write=given.write)


if __name__ == "__main__":
    main()
