"""Replay a sample of the last N-1 study of an OpenDSS model in plain OpenDSS.

    python benchmarks/replay.py STORE [--count N]

Each restoration that operates a switch is exported with `--model`, and solved. The exit status is
1 if the loss of any differs from the reported one by more than 0.05%.
"""

import argparse
import csv
import json
import math
import random
import subprocess
import sys
import tempfile
from pathlib import Path

from commands import PLAIN_OPENDSS

from dnrlang.cli import execute


def main() -> None:
    options = argparse.ArgumentParser(description=__doc__)
    options.add_argument("store")
    options.add_argument("--count", type=int, default=12)
    given = options.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        table, model = Path(folder, "table.csv"), Path(folder, "changed.dss")
        execute(["export", "last", "--table", str(table), "--store", given.store])
        with table.open(encoding="utf-8-sig", newline="") as file:
            rows = [row for row in csv.DictReader(file) if int(row["operations"])]
        sample, agreeing = random.Random(1).sample(rows, min(given.count, len(rows))), 0
        for row in sample:
            execute(["export", row["run"], "--model", str(model), "--store", given.store])
            printed = subprocess.check_output([sys.executable, "-c", PLAIN_OPENDSS, model])
            ours_kw, plain_kw = float(row["loss_kw"]), json.loads(printed)["loss_kw"]
            agreeing += math.isclose(ours_kw, plain_kw, rel_tol=5e-4)
            print(f"{row['section']}: {row['operations']} operations, {ours_kw} and {plain_kw} kW")
    print(f"{agreeing} of {len(sample)} agree")
    sys.exit(agreeing < len(sample))


if __name__ == "__main__":
    main()
