"""The lean ansatz in the paper's loop, and `std/hardware`, each beside its controls."""

import numpy as np
from common import (
    BEST_KNOWN_KW,
    median,
    median_interval,
    parser,
    publish,
    reached,
    run_spec,
    shipped_spec,
)
from paper import LARGE, SMALL

import dnrlang
from dnrlang import shipped

NOISY = 'backend = local(noise = "forte-1")'
ANSATZES = {
    "paper": "qite.ansatz = paper",
    "lean": "qite.ansatz = lean",
    "lean, `gates = 0`": "qite { ansatz = lean, gates = 0 }",
    "lean, `step = 0`": "qite { ansatz = lean, step = 0 }",
}
CONTROLS = {
    "`std/hardware`": "search = qite",
    "`gates = 0`": "qite.gates = 0",
    "`step = 0`": "qite.step = 0",
    # Power flows rank the shots instead: the paper's windows, with this many labels each.
    "no estimate": "qite.guided = false, budget { initial = 20, batch = 20 }",
    "no circuit": "search = descent",
}


def planned(name: str, *overrides: str) -> dnrlang.Plan:
    return dnrlang.compile(dnrlang.load(shipped.SPECS / f"{name}.dnr", overrides))


def ansatz_table(jobs: int, seeds: int = 100) -> list[tuple[object, ...]]:
    header = "SolutionCache to the optimum", "Ratio", "Seeds at it", "ZZ gates", "Fidelity", "USD"
    rows: list[tuple[object, ...]] = [("Case", "Ansatz", *header)]
    for case, name in list(enumerate(SMALL, 1))[1:]:
        best_kw, medians = BEST_KNOWN_KW[name.removesuffix("_reduced")], {}
        for title, change in ANSATZES.items():
            runs = run_spec(shipped_spec(name), change, f"seeds = 1..{seeds}", jobs=jobs)
            labels = [run.best_at if reached(run, best_kw) else np.inf for run in runs]
            medians[title] = median(labels)
            ratio = f"{medians[title] / medians['paper']:.2f}"
            hits = f"{np.isfinite(labels).sum()} of {seeds}"
            plan = planned(f"ionq/{name}", change).to_json()
            qpu = plan["two_qubit_gates"], f"{plan['fidelity']:.0%}", f"{plan['cost_usd']:,.0f}"
            first = case if title == "paper" else ""
            rows.append((first, title, median_interval(labels), ratio, hits, *qpu))
    return rows


def hardware_table(jobs: int, seeds: int = 25) -> list[tuple[object, ...]]:
    header = "Loss, kW", "Seeds at the goal", "Circuits to it", "Circuits", "Solves"
    rows: list[tuple[object, ...]] = [("Case (goal, kW)", "Search", *header)]
    for case, name in enumerate([*SMALL, *LARGE], 1):
        is_small = name in SMALL
        goal_kw = BEST_KNOWN_KW[name.removesuffix("_reduced")] if is_small else LARGE[name][1]
        first = f"{case} {name} ({goal_kw:.2f})"
        for title, change in CONTROLS.items():
            spec = shipped_spec(f"hardware/{name}")
            runs = run_spec(spec, NOISY, change, f"seeds = 1..{seeds}", jobs=jobs)
            loss = median_interval([round(run.loss_kw, 2) for run in runs], ".2f")
            hits = f"{sum(reached(run, goal_kw) for run in runs)} of {seeds}"
            work = (
                f"{median(getattr(run, count) for run in runs):,.0f}"
                for count in ("best_at_circuit", "circuits", "solves")
            )
            rows.append((first, title, loss, hits, *work))
            first = ""
    return rows


def price_table() -> list[tuple[object, ...]]:
    rows: list[tuple[object, ...]] = [
        ("Case", "`specs/ionq/`, USD", "Fidelity", "`specs/hardware/`, USD", "Fidelity", "Circuits")
    ]
    totals_usd, circuits = np.zeros(2), 0
    for case, name in enumerate([*SMALL, *LARGE], 1):
        plans = [planned(f"{folder}/{name}").to_json() for folder in ("ionq", "hardware")]
        cells = (
            c for plan in plans for c in (f"{plan['cost_usd']:,.0f}", f"{plan['fidelity']:.0%}")
        )
        rows.append((f"{case} {name}", *cells, plans[1]["circuits"]))
        totals_usd += [plan["cost_usd"] for plan in plans]
        circuits += plans[1]["circuits"]
    return [*rows, ("All", f"{totals_usd[0]:,.0f}", "", f"{totals_usd[1]:,.0f}", "", circuits)]


def main() -> None:
    options = parser(__doc__)
    options.add_argument("--only", choices=("ansatz", "hardware"), help="run one of the two parts")
    given = options.parse_args()
    if given.only != "hardware":
        publish("lean-ansatz", ansatz_table(given.jobs), write=given.write)
    if given.only != "ansatz":
        publish("hardware-price", price_table(), write=given.write)
        publish("hardware-loss", hardware_table(given.jobs), write=given.write)


if __name__ == "__main__":
    main()
