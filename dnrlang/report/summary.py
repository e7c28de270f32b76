"""The closing summary of a run, and the listing of a store."""

from collections.abc import Iterator
from datetime import datetime

from dnrlang.diagnostics import listing
from dnrlang.diagnostics.messages import printable
from dnrlang.diagnostics.wording import counted, figure
from dnrlang.problem.solution import SAME_LOSS_KW
from dnrlang.report.scenarios import by_scenario, is_scenario_sweep, scenario_of, scenario_rows
from dnrlang.report.text import breach_rows, printable_bound_kw, table
from dnrlang.results.records import SwitchingStep
from dnrlang.results.run import Result, RunResult, best_of, by_point, median_of
from dnrlang.schema.printing import params_text
from dnrlang.store.folder import StoredRun
from dnrlang.studies.study import FindingsTable
from dnrlang.studies.table import STUDIES

_MAX_STEPS_SHOWN = 25
_REASONS = {"start": "to reach the start", "isolate": "to isolate", "restore": "to restore"}


def summary_text(result: Result) -> str:
    lines: list[str] = []
    if len(result.runs) > 1:
        finished = sum(run.status == "finished" for run in result.runs)
        lines += [f"{printable(result.name)}: {finished} of {len(result.runs)} trials finished", ""]
    if is_scenario_sweep(result.runs):
        lines += table(scenario_rows(result.runs))
        groups = [runs for group in by_scenario(result.runs) for runs in by_point(group)]
        if len(groups) > len(by_scenario(result.runs)):
            lines += ["", *table(median_rows(groups))]
        return "\n".join([*lines, "", "A scenario's plan: dnrc export RUN --csv plan.csv"])
    if len(result.runs) > 1:
        lines += [*table(median_rows(by_point(result.runs))), ""]
    if (best := result.best).status == "finished":
        title = "Best trial" if lines else printable(result.name)
        trial = f"run {best.id}, seed {best.seed}, {params_text(best.params)}"
        lines += [f"{title}: {trial.removesuffix(', ')}", *_run_lines(best)]
    return "\n".join(lines)


def _run_lines(run: RunResult) -> list[str]:
    lines = table(result_rows(run))
    if steps := switching_rows(run):
        lines += ["", f"Switching plan ({order_text(run)})", *table(steps[: 1 + _MAX_STEPS_SHOWN])]
        if (more := len(steps) - 1 - _MAX_STEPS_SHOWN) > 0:
            lines.append(f"  ... and {more} more: dnrc export {run.id} --csv plan.csv")
        if note := plan_note(run):
            lines.append(f"  {note}")
    for title, rows in study_tables(run):
        lines += ["", title, *table(rows)]
    return lines


def study_tables(run: RunResult) -> list[FindingsTable]:
    return [each for study in STUDIES for each in study.tables(run)]


def warning_lines(result: Result) -> list[str]:
    """Return the warnings of the run whose plan is shown, and point to those of the others."""
    shown = [] if is_scenario_sweep(result.runs) else result.best.warnings
    others = [run.id for run in result.runs if not set(run.warnings).issubset(shown)]
    pointer = f"{counted(len(others), 'trial')} not shown in full, run {listing(others, 3)}"
    return [
        *shown,
        *[f"there are warnings of {pointer}: see the report or `--json`"] * bool(others),
    ]


def median_rows(groups: list[list[RunResult]]) -> Iterator[tuple[object, ...]]:
    counted_names = "solves", "best_at", "estimates", "circuits"
    losses_header = "loss kW", "least kW", "reach the best"
    yield "medians", "trials", *losses_header, "solves", "best at", *counted_names[2:], "seconds"
    peers = by_scenario([run for runs in groups for run in runs])
    bests = {scenario_of(runs[0]): best_of(runs) for runs in peers}
    for runs in groups:
        counts = (f"{median_of(runs, name):.10g}" for name in counted_names)
        losses = median_of(runs, "loss_kw"), min(run.loss_kw or 0 for run in runs)
        reached = sum(_is_as_good(run, bests[scenario_of(run)]) for run in runs)
        share = f"{reached} of {len(runs)} ({reached / len(runs):.0%})"
        label, seconds = params_text(runs[0].params) or "all", figure(median_of(runs, "seconds"), 1)
        yield label, len(runs), *map(figure, losses), share, *counts, seconds


def _is_as_good(run: RunResult, best: RunResult) -> bool:
    is_alike = bool(run.violations) == bool(best.violations) and run.unserved == best.unserved
    return is_alike and (run.loss_kw or 0) <= (best.loss_kw or 0) + SAME_LOSS_KW


def result_rows(run: RunResult) -> Iterator[tuple[str, str]]:
    if run.outage:
        yield "outage", listing(run.outage)
    before, after = run.default_loss_kw, run.loss_kw or 0.0
    # With load off, a lower loss is no gain.
    is_comparable = not (run.outage and run.unserved_kw)
    change = f" ({after / before - 1:+.1%})" if before and is_comparable else ""
    yield (
        "mean loss" if run.energy_kwh else "loss",
        f"{figure(before)} kW -> {after:.2f} kW{change}",
    )
    if run.energy_kwh:
        yield "energy lost", f"{figure(run.default_energy_kwh, 0)} kWh -> {run.energy_kwh:.0f} kWh"
    if run.load_kw is not None:
        yield "load served", f"{figure(run.default_load_kw)} kW -> {run.load_kw:.2f} kW"
    if run.unserved_kw:
        buses = listing(f"{each.bus} ({each.load_kw:.4g} kW)" for each in run.unserved)
        yield "without supply", f"{run.unserved_kw:.2f} kW, at bus {buses}"
    if run.binding:
        yield "held by", run.binding
    yield (
        "lowest voltage",
        f"{figure(run.default_min_voltage_pu, 4)} pu -> {figure(run.min_voltage_pu, 4)} pu",
    )
    if run.max_loading_percent:
        yield "highest loading", f"{run.max_loading_percent:.1f}%"
    if run.violations:
        yield "LIMITS BROKEN", "none within the limits was found; in this, the nearest,"
        yield from (("", text) for text in breach_rows(run.breaches) or run.violations)
    if first := [move for move in run.preparation if move.reason != "restore"]:
        yield "first", listing((f"{move.action} {move.switch}" for move in first), 30)
    more_text = "nothing more" if first else "nothing"
    yield (
        "close",
        listing(run.to_close, 30)
        or ("nothing" if run.outage else f"{more_text}: the start is the best found"),
    )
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
    yield from (("", text) for text in _proof_texts(run))
    if run.cost_usd:
        yield "spent", f"USD {run.cost_usd:,.2f}, as billed or else by the tariff"


def _proof_texts(run: RunResult) -> Iterator[str]:
    if run.infeasible or (run.proven and run.violations):
        yield "proven: no radial configuration keeps the limits"
    elif run.lower_bound_kw is not None:
        text = f"lower bound {printable_bound_kw(run.lower_bound_kw):.2f} kW"
        gap = "" if run.gap_percent is None else f", a gap of {run.gap_percent:.2g}%"
        yield f"{'proven optimal: ' * run.proven}{text}{gap}"
    elif run.proven:
        yield f"proven{'' if run.outage else ' optimal'}: every radial configuration was tried"
    if run.proven and run.ruled_out and run.lower_bound_kw is None:
        cause = "a phase without supply, or too many operations"
        yield f"{counted(run.ruled_out, 'configuration')} needed no power flow, for {cause}"
    yield from (f"assuming: {assumption}" for assumption in run.assumptions)


def plan_note(run: RunResult) -> str:
    """Say why a plan does not end at the result's own loss, if it does not."""
    if not run.switching_plan or figure(run.switching_plan[-1].loss_kw) == figure(run.loss_kw):
        return ""
    return (
        "These figures are estimates from the few steps of the profile that the search saw. "
        f"Over all its steps, the result loses {figure(run.loss_kw)} kW."
    )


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
