"""What `prove` proves and how fast: beside the big-M form, alone, and against brute force."""

import math
import statistics
import sys
import tempfile
import time
from pathlib import Path

from common import BEST_KNOWN_KW, SAME_LOSS_KW, parser, publish
from prove_big_m import solve_big_m

from dnrlang import shipped
from dnrlang.bound.branch_and_cut import prove
from dnrlang.powerflow.kinds import branch_flow_data
from dnrlang.searches.anneal import Anneal

sys.path.append(str(Path(__file__).resolve().parent.parent / "tests" / "support"))
from random_grids import context_of, optimum_kw, problem_in, random_problem

NETWORKS = [name for name in BEST_KNOWN_KW if name != "ramirez415"]
GAP_PERCENT = 0.01


def main() -> None:
    options = parser(__doc__)
    options.add_argument("folders", nargs="*", help="more large networks, as CSV folders")
    options.add_argument("--only", choices=("speed", "alone", "gaps", "random"))
    options.add_argument("--seconds", type=float, default=600, help="of CPU, for each solve")
    options.add_argument("--networks", type=int, default=500, help="random ones")
    given = options.parse_args()
    tables = {
        "speed": lambda: speed(given.seconds),
        "alone": lambda: alone(given.seconds),
        "gaps": lambda: gaps([shipped.CASES / "ramirez415", *given.folders], given.seconds),
        "random": lambda: against_brute_force(given.networks, given.seconds),
    }
    for name, table in tables.items():
        if given.only in (None, name):
            publish(f"prove-{name}", table(), write=given.write)


def data_of(problem):
    return branch_flow_data(problem.graph)


def annealed(problem):
    context = context_of(problem)
    Anneal().run(context)
    return context


def timed_proof(context, time_s: float, report=lambda _: None):
    """Return the proof and its CPU seconds, with making the model and the power flows."""
    started = time.process_time()
    data = data_of(context.problem)
    proof = prove(
        context.solutions,
        data,
        gap_percent=GAP_PERCENT,
        time_s=time_s,
        report=report,
        cpu_clock=True,
    )
    return proof, time.process_time() - started


def shown(kw: float | None) -> str:
    """Round a bound down, so that it stays one."""
    return "none" if kw is None else f"{math.floor(100 * kw) / 100:.2f}"


def speed(time_s: float) -> list[tuple]:
    rows = [("Network", "Loss, kW", "Bound, kW", "Proven", "Seconds", "Big M, seconds", "Ratio")]
    ratios = []
    for name in NETWORKS:
        problem = problem_in(shipped.CASES / name)
        proof, seconds = timed_proof(annealed(problem), time_s)
        cutoff_kw = proof.loss_kw * (1 - GAP_PERCENT / 100) * (1 + 1e-5)
        reached_kw, theirs = solve_big_m(problem.graph, data_of(problem), cutoff_kw, time_s)
        left = f" (gap {1 - max(0, reached_kw) / proof.loss_kw:.1%})" if theirs >= time_s else ""
        ratios.append(theirs / seconds)
        ours = f"{proof.loss_kw:.2f}", shown(proof.lower_bound_kw), ("no", "yes")[proof.proven]
        rows.append((name, *ours, f"{seconds:.3g}", f"{theirs:.3g}{left}", f"{ratios[-1]:.1f}"))
    return [*rows, ("Geometric mean", *[""] * 5, f"{statistics.geometric_mean(ratios):.1f}")]


def alone(time_s: float) -> list[tuple]:
    rows = [("Network", "Loss, kW", "Proven", "Solves to it", "Solves", "Seconds")]
    for name in NETWORKS:
        context = context_of(problem_in(shipped.CASES / name))
        proof, seconds = timed_proof(context, time_s)
        solves = context.solutions.improvements[-1].solves, context.solutions.solves
        proven = ("no", "yes")[proof.proven]
        rows.append((name, f"{proof.loss_kw:.2f}", proven, *solves, f"{seconds:.3g}"))
    return rows


def gaps(folders: list, time_s: float) -> list[tuple]:
    rows = [("Network", "Loss, kW", "Bound, kW", "Gap", "Seconds")]
    for folder in folders:
        proof, seconds = timed_proof(annealed(problem_in(folder)), time_s)
        gap = 1 - (proof.lower_bound_kw or 0) / proof.loss_kw
        figures = f"{proof.loss_kw:.2f}", shown(proof.lower_bound_kw), f"{gap:.2%}"
        rows.append((Path(folder).name, *figures, f"{seconds:.0f}"))
    return rows


def against_brute_force(count: int, time_s: float) -> list[tuple]:
    totals: dict[str, int] = {}
    for seed in range(1, count + 1):
        with tempfile.TemporaryDirectory() as folder:
            problem, flows = random_problem(seed, folder)
        best_kw, reports, alone = optimum_kw(problem, flows), [], context_of(problem)
        proof, _ = timed_proof(alone, time_s, reports.append)
        bounds_kw = [one.lower_bound_kw or 0 for one in (*reports, proof)]
        is_feasible = best_kw < math.inf
        cooled = annealed(problem).solutions if is_feasible else None
        found = {
            "Networks": True,
            "in which some configuration keeps the limits": is_feasible,
            "`prove`: proven, and within the gap of the optimum": proof.proven
            and proof.loss_kw * (1 - GAP_PERCENT / 100) <= best_kw,
            "`prove`: rightly infeasible": proof.infeasible and not is_feasible,
            "`prove`: rightly failed, since no power flow converges": not flows
            and proof.ending == "initialization_failed",
            "`prove`: a bound above the optimum, at any time": max(bounds_kw) > best_kw,
            "`prove`: had to assume a cap on the voltage": bool(proof.assumptions),
            "`anneal`: at the optimum": is_feasible
            and not cooled.best.violation_pu
            and cooled.best.flow.loss_kw <= best_kw + SAME_LOSS_KW,
            "Configurations": len(flows),
            "solved by `prove`": alone.solutions.usable,
            "solved by `anneal`": cooled.usable if cooled else 0,
        }
        totals = {name: totals.get(name, 0) + int(value) for name, value in found.items()}
    return [("What", "Count"), *((name, f"{total:,}") for name, total in totals.items())]


if __name__ == "__main__":
    main()
