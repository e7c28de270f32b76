"""Runs each spec of benchmarks/specs/ on its cases, and tabulates what `dnrc compare` finds.

Finished trials are reused from `--store`, so a run that was stopped goes on.
"""

import csv
import json
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from common import (
    BEST_KNOWN_KW,
    SAME_LOSS_KW,
    network_line,
    parser,
    publish,
    shipped_spec,
    write_csv,
)

import dnrlang
from dnrlang import shipped

SMALL = "civanlar14", "ieee33", "ieee33_reduced", "ieee69", "ieee69_reduced"
# With the loss of the paper's one run on a QPU, in kW.
LARGE = {
    "das70": 205.80,
    "tpc84": 469.88,
    "zhang119": 871.36,
    "castro202": 511.55,
    "ramirez415": 590.50,
}
GOALS_KW = BEST_KNOWN_KW | {x: BEST_KNOWN_KW[x.removesuffix("_reduced")] for x in SMALL}
# About as many labels as the paper's method takes, for `random` to have too.
LABELS = {"ieee33": 250, "das70": 820, "tpc84": 320}
OHM_PER_KM = 0.3
NETWORKS = list(BEST_KNOWN_KW)[1:]
NOISY = 'backend = local(noise = "forte-1")\n'
SCRATCH = tempfile.TemporaryDirectory()


class Ensemble(NamedTuple):
    spec: str
    cases: tuple[str, ...] | list[str]
    settings: Callable[[str], str] = shipped_spec  # what `--set` gives for a case
    goals_kw: dict[str, float] = GOALS_KW  # for a case without one, the best that is reached


def papers(network: str) -> str:
    """The paper has no settings for mantovani136, which takes those of the nearest in size."""
    return shipped_spec(network.replace("mantovani136", "zhang119")) + network_line(network)


def all_searches(network: str) -> str:
    return f"{network_line(network)}arms.paper {{\n{papers(network)}}}"


def guided(network: str) -> str:
    return f'use "std/guided"\n{network_line(network)}compare.metric = circuits_to_goal'


def with_lengths(network: str) -> str:
    """The cases give no lengths, so each line is taken to be as long as its resistance says."""
    folder = shutil.copytree(shipped.CASES / network, Path(SCRATCH.name, network))
    header, *rows = (folder / "branches.csv").read_text("utf-8").splitlines()
    column = header.split(",").index("r_ohm")
    rows = [f"{row},{float(row.split(',')[column]) / OHM_PER_KM}" for row in rows]
    (folder / "branches.csv").write_text("\n".join([f"{header},length_km", *rows]), "utf-8")
    labels = f"arms.random.budget.labels = {LABELS[network]}"
    return shipped_spec(network) + network_line(str(folder)) + labels


BY_LOSS = "compare.metric = loss_kw\n"
ENSEMBLES = {
    "controls": Ensemble("controls", SMALL),
    "generators": Ensemble("generators", ("ieee33", "ieee33_reduced", "ieee69_reduced")),
    "ens": Ensemble("ens", list(LABELS), with_lengths, {}),
    "searches": Ensemble("searches", NETWORKS, all_searches),
    "hardware": Ensemble(
        "hardware",
        (*SMALL, *LARGE),
        lambda x: shipped_spec(f"hardware/{x}") + NOISY,
        GOALS_KW | LARGE,
    ),
    "noisy-small": Ensemble("noisy", SMALL),
    "noisy-large": Ensemble("noisy", list(LARGE), lambda x: f"{papers(x)}{BY_LOSS}seeds = 1..5"),
    "warm-start-paper": Ensemble("warm_start", NETWORKS[:-1], lambda x: papers(x) + BY_LOSS),
    "warm-start-guided": Ensemble("warm_start", NETWORKS[:-1], guided),
}


def dnrc(*arguments: object) -> str:
    command = [sys.executable, "-m", "dnrlang", *map(str, arguments)]
    done = subprocess.run(command, stdout=subprocess.PIPE, text=True)
    if done.returncode > 1:  # a control may well fail a case's `expect`
        sys.exit(done.returncode)
    return done.stdout


def compared(ensemble: Ensemble, case: str, store: Path, jobs: int) -> list[dict[str, str]]:
    spec = Path(__file__).with_name("specs") / f"{ensemble.spec}.dnr"
    options = "--store", store, "--jobs", jobs, "--skip-done", "--no-mlflow", "--json"
    command = json.loads(dnrc("run", spec, "--set", ensemble.settings(case), *options))["id"]
    goal_kw, table = ensemble.goals_kw.get(case), store / f"{command}.csv"
    goal = ("--goal", f"{goal_kw + SAME_LOSS_KW:.3f} kW") if goal_kw else ()
    print(case, dnrc("compare", command, "--store", store, *goal, "--csv", table), flush=True)
    return [{"case": case} | row for row in csv.DictReader(table.read_text("utf-8").splitlines())]


def cell(row: dict[str, str]) -> str:
    """The median, the seeds that reach the goal, and a star if it differs from the control."""
    median = float(row["median"])
    text = f"{median:.2f}" if row["metric"] == "loss_kw" else f"{median:g}".replace("inf", "never")
    star = r"\*" * (float(row["p_adjusted"] or 1) < 0.05)
    return f"{text}{star} ({row['reached']}/{row['trials']})"


def prices() -> list[list[str]]:
    """The plans of the paper's circuit and of `std/hardware`, on Forte 1."""
    rows = [
        ["Case", "`specs/ionq/`, USD", "Fidelity", "`specs/hardware/`, USD", "Fidelity", "Circuits"]
    ]
    for number, case in enumerate([*SMALL, *LARGE], 1):
        paths = (shipped.SPECS / folder / f"{case}.dnr" for folder in ("ionq", "hardware"))
        plans = [dnrlang.compile(dnrlang.load(path)).to_json() for path in paths]
        cells = (c for x in plans for c in (f"{x['cost_usd']:,.0f}", f"{x['fidelity']:.0%}"))
        rows.append([f"{number} {case}", *cells, str(plans[1]["circuits"])])
    return rows


def main() -> None:
    options = parser(__doc__)
    options.add_argument("names", nargs="*", help=f"of {', '.join(ENSEMBLES)}; default: all")
    options.add_argument("--store", type=Path, default=Path(".dnrc"))
    given = options.parse_args()
    publish("prices", prices(), write=given.write)
    for name in given.names or ENSEMBLES:
        ensemble = ENSEMBLES[name]
        by_case = {x: compared(ensemble, x, given.store, given.jobs) for x in ensemble.cases}
        labels = [row["label"] for row in next(iter(by_case.values()))]
        lines = [["", *labels], *([case, *map(cell, rows)] for case, rows in by_case.items())]
        publish(name, list(zip(*lines)) if len(labels) > len(by_case) else lines, write=given.write)
        if given.write:  # in full
            rows = [row for rows in by_case.values() for row in rows]
            header = list(max(rows, key=len))
            write_csv(name, [header, *([row.get(key) for key in header] for row in rows)])


if __name__ == "__main__":
    main()
