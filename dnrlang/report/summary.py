"""The closing summary of a run, and the listing of a store."""

from collections.abc import Iterator
from datetime import datetime

from dnrlang.diagnostics import listing
from dnrlang.diagnostics.messages import printable
from dnrlang.ir.spec import params_text
from dnrlang.report.text import counted, figure, table
from dnrlang.runtime.results import Result, RunResult, by_point, median_of
from dnrlang.runtime.store import StoredRun

_MAX_STEPS_SHOWN = 25


def summary_text(result: Result) -> str:
    lines: list[str] = []
    if len(result.runs) > 1:
        finished = sum(run.status == "finished" for run in result.runs)
        lines += [f"{printable(result.name)}: {finished} of {len(result.runs)} trials finished", ""]
        lines += [*table(median_rows(by_point(result.runs))), ""]
    best = result.best
    if best.status == "finished":
        title = "Best trial" if lines else printable(result.name)
        trial = f"run {best.id}, seed {best.seed}, {params_text(best.params)}"
        lines.append(f"{title}: {trial.removesuffix(', ')}")
        lines += table(result_rows(best))
        if steps := switching_rows(best):
            lines += ["", "Switching plan (close first, then open)"]
            lines += table(steps[: 1 + _MAX_STEPS_SHOWN])
            if (more := len(steps) - 1 - _MAX_STEPS_SHOWN) > 0:
                lines.append(f"  ... and {more} more: dnrc export {best.id} --csv plan.csv")
    return "\n".join(lines)


def median_rows(groups: list[list[RunResult]]) -> Iterator[tuple[object, ...]]:
    yield (
        "medians",
        "trials",
        "loss kW",
        "least kW",
        "solves",
        "best at",
        "estimates",
        "circuits",
        "seconds",
    )
    for runs in groups:
        counts = (
            f"{median_of(runs, name):.10g}"
            for name in ("solves", "best_at", "estimates", "circuits")
        )
        losses = median_of(runs, "loss_kw"), min(run.loss_kw or 0 for run in runs)
        label = params_text(runs[0].params) or "all"
        yield label, len(runs), *map(figure, losses), *counts, figure(median_of(runs, "seconds"), 1)


def result_rows(run: RunResult) -> Iterator[tuple[str, str]]:
    before, after = run.default_loss_kw, run.loss_kw or 0.0
    change = f" ({after / before - 1:+.1%})" if before else ""
    yield (
        "mean loss" if run.energy_kwh else "loss",
        f"{figure(before)} kW -> {after:.2f} kW{change}",
    )
    if run.energy_kwh:
        yield "energy lost", f"{figure(run.default_energy_kwh, 0)} kWh -> {run.energy_kwh:.0f} kWh"
    yield (
        "lowest voltage",
        f"{figure(run.default_min_voltage_pu, 4)} pu -> {figure(run.min_voltage_pu, 4)} pu",
    )
    if run.max_loading_percent:
        yield "highest loading", f"{run.max_loading_percent:.1f}%"
    if run.violations:
        yield "LIMITS BROKEN", "none within the limits was found; in this, the nearest,"
        yield from (("", violation) for violation in run.violations)
    yield "close", listing(run.to_close, 30) or "nothing: the start is the best found"
    if run.to_open:
        yield "open", listing(run.to_open, 30)
    yield "then open are", listing(run.open, 30)
    work = [f"{counted(run.solves, 'power flow')} (best at {run.best_at})"]
    work += [
        counted(n, noun)
        for n, noun in ((run.circuits, "circuit"), (run.estimates, "estimate"))
        if n
    ]
    yield "search", f"{', '.join(work)}, {run.seconds:.1f} s; stopped: {run.stop_reason}"
    if run.proven:
        yield "", "proven optimal: every radial configuration was tried"
    if run.cost_usd:
        yield "spent", f"USD {run.cost_usd:,.2f}, by the tariff"


def switching_rows(run: RunResult) -> list[tuple[object, ...]]:
    rows: list[tuple[object, ...]] = [
        (
            n,
            s.close,
            s.open,
            figure(s.loss_kw),
            figure(s.min_voltage_pu, 4),
            "" if s.within_limits else "outside the limits",
        )
        for n, s in enumerate(run.switching_plan, 1)
    ]
    return [("step", "close", "open", "loss kW", "lowest pu", ""), *rows] if rows else []


def started_text(run: StoredRun) -> str:
    started = datetime.fromtimestamp(run.batch.started_ns / 1e9).astimezone()
    return f"{started:%Y-%m-%d %H:%M:%S}"


def runs_text(runs: list[tuple[StoredRun, RunResult]]) -> str:
    rows: list[tuple[object, ...]] = [
        ("run", "command", "started", "name", "seed", "status", "loss kW", "solves", "")
    ]
    for stored, run in runs:
        command = stored.batch.id, started_text(stored), stored.batch.plan.name
        outcome = run.status, figure(run.loss_kw), run.solves or None
        rows.append((run.id, *command, run.seed, *outcome, params_text(run.params)))
    return "\n".join(table(rows, ""))
