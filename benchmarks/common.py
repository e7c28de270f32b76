"""What the benchmarks share: running specs, and writing tables into the docs."""

import argparse
import csv
import re
import tempfile
from collections.abc import Sequence
from pathlib import Path

import dnrlang
from dnrlang import shipped
from dnrlang.readers.cases import case_names

RESULTS_PAGE = Path(__file__).resolve().parent.parent / "docs" / "results.md"
SPEED_PAGE = RESULTS_PAGE.with_name("speed.md")
SAME_LOSS_KW = 0.005

# From the literature and the cases' check values. Only the tables see these, never a search.
BEST_KNOWN_KW = {
    "civanlar14": 466.1267,
    "ieee33": 139.5513,
    "ieee69": 99.6041,
    "das70": 201.4119,
    "tpc84": 469.8799,
    "zhang119": 854.0309,
    "mantovani136": 280.1932,
    "castro202": 511.1775,
    "ramirez415": 581.5495,
}


def parser(description: str) -> argparse.ArgumentParser:
    made = argparse.ArgumentParser(description=description)
    made.add_argument("--jobs", type=int, default=1, help="trials at a time")
    made.add_argument("--write", action="store_true", help="put the tables into the docs")
    return made


def run_spec(text: str, *overrides: str, jobs: int = 1) -> list[dnrlang.RunResult]:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "benchmark.dnr")
        path.write_text(text, encoding="utf-8")
        plan = dnrlang.compile(dnrlang.load(path, overrides))
        runs = dnrlang.run(plan, store=folder, jobs=jobs, mlflow=False).runs
    if failed := [run.error for run in runs if run.error]:
        raise SystemExit(failed[0])
    return runs


def shipped_spec(name: str) -> str:
    return f'use "{(shipped.SPECS / name).as_posix()}.dnr"\n'


def network_line(name: str) -> str:
    if name in case_names():
        return f'network = case("{name}")\n'
    return f'network = file("{Path(name).resolve().as_posix()}")\n'


def publish(
    name: str, rows: Sequence[Sequence[object]], *, write: bool, path: Path = RESULTS_PAGE
) -> None:
    """Print a table. With `write`, put it between its markers in the results page, or beside it."""
    lines = [rows[0], ["---"] * len(rows[0]), *rows[1:]]
    table = "".join(f"| {' | '.join(map(str, line))} |\n" for line in lines)
    print(f"{name}\n{table}", flush=True)
    page = path.read_text(encoding="utf-8")
    marked = re.compile(rf"(?<=<!-- {name} -->\n).*?(?=<!-- end -->)", re.DOTALL)
    if write and marked.search(page):
        path.write_text(marked.sub(lambda _: table, page, count=1), encoding="utf-8")
    elif write:
        write_csv(name, rows)


def write_csv(name: str, rows: Sequence[Sequence[object]]) -> None:
    with (RESULTS_PAGE.with_suffix("") / f"{name}.csv").open(
        "w", encoding="utf-8", newline=""
    ) as file:
        csv.writer(file, lineterminator="\n").writerows(rows)
