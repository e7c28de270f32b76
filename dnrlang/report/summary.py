"""The closing summary of a run, and the listing of a store."""

from collections.abc import Iterator
from datetime import datetime

from dnrlang.diagnostics import listing
from dnrlang.diagnostics.messages import printable
from dnrlang.ir.spec import params_text
from dnrlang.operations.records import SwitchingStep
from dnrlang.report.text import counted, figure, table
from dnrlang.runtime.results import Result, RunResult, by_point, median_of
from dnrlang.runtime.store import StoredRun

_MAX_STEPS_SHOWN = 25
_REASONS = {"start": "to reach the start", "isolate": "to isolate", "restore": "to restore"}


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
            lines += ["", f"Switching plan ({order_text(best)})"]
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
    if run.load_kw is not None:
        yield "load served", f"{figure(run.default_load_kw)} kW -> {run.load_kw:.2f} kW"
    if run.unserved_kw:
        yield "without supply", f"{run.unserved_kw:.2f} kW"
    yield (
        "lowest voltage",
        f"{figure(run.default_min_voltage_pu, 4)} pu -> {figure(run.min_voltage_pu, 4)} pu",
    )
    if run.max_loading_percent:
        yield "highest loading", f"{run.max_loading_percent:.1f}%"
    if run.violations:
        yield "LIMITS BROKEN", "none within the limits was found; in this, the nearest,"
        yield from (("", violation) for violation in run.violations)
        if (more := len(run.breaches) - len(run.violations)) > 0:
            others = (b.where for b in run.breaches if str(b) not in run.violations)
            yield "", f"and at {counted(more, 'more place')}: {listing(others)}"
    if run.preparation:
        yield "first (step 0)", listing((f"{p.action} {p.switch}" for p in run.preparation), 30)
    more_text = "nothing more" if run.preparation else "nothing"
    yield "close", listing(run.to_close, 30) or f"{more_text}: the start is the best found"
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
    if run.proven and run.violations:
        yield "", "proven: no radial configuration keeps the limits"
    elif run.proven:
        yield "", "proven optimal: every radial configuration was tried"
    if run.cost_usd:
        yield "spent", f"USD {run.cost_usd:,.2f}, by the tariff"


def order_text(run: RunResult) -> str:
    opens_first = any(step.order == "open_first" for step in run.switching_plan)
    return "close first, then open" + ", unless marked" * opens_first


def switching_rows(run: RunResult) -> list[tuple[object, ...]]:
    rows: list[tuple[object, ...]] = [
        (0, *operation.cells, "", "", "", "", _REASONS[operation.reason])
        for operation in run.preparation
    ]
    for number, step in enumerate(run.switching_plan, 1):
        losses = figure(step.loss_kw), figure(step.gain_kw)
        figures = figure(step.min_voltage_pu, 4), figure(step.loop_current_a, 0)
        rows.append((number, step.close, step.open, *losses, *figures, "; ".join(_marks(step))))
    header = "step", "close", "open", "loss kW", "gain kW", "lowest pu", "loop A", ""
    return [header, *rows] if rows else []


def _marks(step: SwitchingStep) -> Iterator[str]:
    if step.order == "open_first":
        yield f"OPEN FIRST: interrupts {figure(step.interrupts_kw, 1)} kW"
    if step.loop_within_rating is False:
        yield "the loop exceeds a rating" if step.loop_current_a else "the loop may not be safe"
    if not step.within_limits:
        places = listing(breach.where for breach in step.breaches if breach.where)
        yield "outside the limits" + f" at {places}" * bool(places)
    if round(step.gain_kw or 0, 2) < 0:
        yield "loses more for now: go on"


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
