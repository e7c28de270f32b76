"""The paper's ten cases, beside the paper's figures: ideal, or with Forte 1's noise."""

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

# The paper's median labels to the optimum: ideal, and on IonQ's noisy simulator.
SMALL = {
    "civanlar14": (11, 12),
    "ieee33": (172, 192),
    "ieee33_reduced": (88, 85),
    "ieee69": (300.5, 281),
    "ieee69_reduced": (220.5, 380),
}
# The paper's final loss in kW: the ideal median, and its one hardware run.
LARGE = {
    "das70": (203.86, 205.80),
    "tpc84": (469.88, 469.88),
    "zhang119": (872.49, 871.36),
    "castro202": (511.61, 511.55),
    "ramirez415": (591.11, 590.50),
}


def main() -> None:
    options = parser(__doc__)
    options.add_argument("--noisy", action="store_true", help='use local(noise = "forte-1")')
    given = options.parse_args()
    noisy = given.noisy
    backend = 'backend = local(noise = "forte-1")' if noisy else "backend = local()"
    prefix, (few, many) = ("noisy", (5, 25)) if noisy else ("paper", (25, 100))

    small = [("Case", "Spec", "Paper", "Ours", "Ratio", "Seeds at the optimum", "Seconds")]
    for case, (name, paper) in enumerate(SMALL.items(), 1):
        runs = run_spec(shipped_spec(name), backend, f"seeds = 1..{many}", jobs=given.jobs)
        best_kw = BEST_KNOWN_KW[name.removesuffix("_reduced")]
        labels = [run.best_at if reached(run, best_kw) else np.inf for run in runs]
        hits = f"{np.isfinite(labels).sum()} of {many}"
        ratio, seconds = median(labels) / paper[noisy], median(run.seconds for run in runs)
        row = paper[noisy], median_interval(labels), f"{ratio:.2f}", hits, f"{seconds:.1f}"
        small.append((case, name, *row))
    publish(f"{prefix}-small", small, write=given.write)

    large = [("Case", "Spec", "Paper, kW", "Ours, kW", "Difference", "Solves", "Seconds")]
    for case, (name, paper) in enumerate(LARGE.items(), 6):
        runs = run_spec(shipped_spec(name), backend, f"seeds = 1..{few}", jobs=given.jobs)
        losses = [run.loss_kw for run in runs]
        difference = f"{round(median(losses), 2) / paper[noisy] - 1:+.2%}"
        work = f"{median(r.solves for r in runs):.0f}", f"{median(r.seconds for r in runs):.1f}"
        row = f"{paper[noisy]:.2f}", median_interval(losses, ".2f"), difference, *work
        large.append((case, name, *row))
    publish(f"{prefix}-large", large, write=given.write)


if __name__ == "__main__":
    main()
