"""Every search on every network, and both presets without the QITE step."""

from collections.abc import Callable
from functools import cache

from common import (
    BEST_KNOWN_KW,
    SAME_LOSS_KW,
    median,
    median_interval,
    network_line,
    parser,
    publish,
    reached,
    run_spec,
    share_interval,
    shipped_spec,
)
from scipy import stats

from dnrlang import RunResult

NETWORKS = [name for name in BEST_KNOWN_KW if name != "civanlar14"]
CONTROL_NETWORKS = [name for name in NETWORKS if name != "ramirez415"]  # which would take an hour
PRESETS = ("std/paper", "std/guided")
SEARCHES = ("anneal", "std/guided", "std/paper", "descent", "distop", "random")
# The first two draw no random number, and the third is slow and far behind.
FEWER_SEEDS = {"descent": 1, "distop": 1, "random": 5}


def spec_text(network: str, search: str) -> str:
    if search == "std/guided":
        return 'use "std/guided"\n' + network_line(network)
    if search != "std/paper":
        return f"search = {search}\nbudget {{ labels = 300 }}\n" + network_line(network)
    # The paper has no settings for mantovani136, so it takes those of the nearest in size.
    twin = "zhang119" if network == "mantovani136" else network
    return shipped_spec(twin) + network_line(network)


def main() -> None:
    options = parser(__doc__)
    options.add_argument("--only", choices=("searches", "control"))
    given = options.parse_args()
    if given.only != "control":
        for name, cell in CELLS.items():
            publish(name, side_by_side(cell, given.jobs), write=given.write)
    if given.only != "searches":
        publish("control", control(given.jobs), write=given.write)


@cache
def runs_of(jobs: int, network: str, search: str, *overrides: str) -> list[RunResult]:
    seeds = f"seeds = 1..{FEWER_SEEDS.get(search, 25)}"
    return run_spec(spec_text(network, search), seeds, *overrides, jobs=jobs)


def hits(network: str, runs: list[RunResult]) -> str:
    count = sum(reached(run, BEST_KNOWN_KW[network]) for run in runs)
    return share_interval(count, len(runs))


def loss_cell(network: str, runs: list[RunResult]) -> str:
    count = sum(reached(run, BEST_KNOWN_KW[network]) for run in runs)
    loss_kw = median(run.loss_kw for run in runs)
    loss = "best" if loss_kw <= BEST_KNOWN_KW[network] + SAME_LOSS_KW else f"{loss_kw:.2f}"
    return f"{loss} ({count}/{len(runs)})" if len(runs) > 1 and count else loss


def solves_cell(_: str, runs: list[RunResult]) -> str:
    to_it = median(run.improvements[-1][0] for run in runs)
    return f"{to_it:,.0f} of {median(run.solves for run in runs):,.0f}"


def work_cell(_: str, runs: list[RunResult]) -> str:
    estimates, circuits = median(r.estimates for r in runs), median(r.circuits for r in runs)
    return f"{estimates:,.0f}" + (f"; {circuits:,.0f}" if circuits else "")


CELLS = {
    "searches-loss": loss_cell,
    "searches-solves": solves_cell,
    "searches-seconds": lambda _, runs: f"{median(run.seconds for run in runs):.2g}",
    "searches-work": work_cell,
}


def side_by_side(cell: Callable[[str, list[RunResult]], str], jobs: int) -> list[tuple]:
    rows = [("Network", *SEARCHES)]
    for network in NETWORKS:
        best = f" ({BEST_KNOWN_KW[network]:.2f})" if cell is loss_cell else ""
        cells = (cell(network, runs_of(jobs, network, search)) for search in SEARCHES)
        rows.append((network + best, *cells))
    return rows


def control(jobs: int) -> list[tuple]:
    header = "Network", "Preset", "Shots", "Loss, kW: QITE", "step 0", "At best known: QITE"
    rows = [(*header, "step 0", "Effort: QITE", "step 0", "p")]
    for search in PRESETS:
        for network in CONTROL_NETWORKS:
            for shots in (2000, 100):
                few = ("budget.shots = 100",) if shots == 100 else ()
                pair = [
                    runs_of(jobs, network, search, *few, *step) for step in ((), ("qite.step = 0",))
                ]
                rows.append(
                    (
                        network,
                        search,
                        shots,
                        *(median_interval([r.loss_kw for r in runs], ".2f") for runs in pair),
                        *(hits(network, runs) for runs in pair),
                        *(median_interval([effort(r) for r in runs]) for runs in pair),
                        f"{p_value(*pair):.2g}",
                    )
                )
    return rows


def effort(run: RunResult) -> int:
    """Return what a preset spent up to its final loss: circuits if guided, else power flows."""
    return run.best_at_circuit if run.estimates else run.improvements[-1][0]


def p_value(first: list[RunResult], second: list[RunResult]) -> float:
    """Mann-Whitney, on runs ranked by loss and then by effort."""
    keys = [[(round(run.loss_kw, 2), effort(run)) for run in runs] for runs in (first, second)]
    order = sorted({*keys[0], *keys[1]})
    if len(order) == 1:
        return 1.0
    return float(stats.mannwhitneyu(*([order.index(key) for key in side] for side in keys)).pvalue)


if __name__ == "__main__":
    main()
