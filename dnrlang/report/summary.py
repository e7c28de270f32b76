"""The closing summary of a run, and the listing of a store."""

from collections.abc import Iterator
from datetime import datetime

from dnrlang.diagnostics import listing
from dnrlang.diagnostics.messages import printable
from dnrlang.diagnostics.wording import counted, figure
from dnrlang.measures.money import YEARLY_COST
from dnrlang.report.comparison import comparison_lines
from dnrlang.report.run_tables import (
    before_and_after,
    feeder_rows,
    restoration_rows,
    switching_rows,
    yearly_saving,
)
from dnrlang.report.scenarios import is_scenario_sweep, scenario_lines
from dnrlang.report.text import breach_rows, printable_bound_kw, table
from dnrlang.results.order import order_text, starts_elsewhere
from dnrlang.results.run import Result, RunResult, best_of, by_arm, by_point
from dnrlang.schema.printing import params_text
from dnrlang.store.folder import StoredRun
from dnrlang.studies.study import FindingsTable
from dnrlang.studies.table import STUDIES

_MOST_ACTIONS_SHOWN, _MOST_FEEDERS_SHOWN, _MOST_WARNINGS_SHOWN = 50, 8, 3
_REASONS = {"label cap": "the budget of labels is used up", "pool exhausted": "no new candidates"}


def summary_text(result: Result) -> str:
    lines: list[str] = []
    if len(result.runs) > 1:
        finished = sum(run.status == "finished" for run in result.runs)
        lines += [f"{printable(result.name)}: {finished} of {len(result.runs)} trials finished", ""]
    compared = []
    if found := result.comparison:
        compared = [
            *comparison_lines(found),
            *(f"Note: {printable(x)}" for x in found.warnings),
            "",
        ]
    if has_scenarios(result):
        arms = {x: runs for x, runs in by_arm(result.runs).items() if by_point(runs)}
        if is_scenario_sweep(result.runs):
            for arm, runs in arms.items():
                lines += [*[f"Arm {arm}"] * bool(arm), *scenario_lines(runs), ""]
        else:
            header = "the best of", "run", "objective", "limit", "order"
            lines += [*table([header, *map(_best_row, by_point(result.runs))]), ""]
        lines += compared if len(compared) <= _MOST_ACTIONS_SHOWN else []
        lines.append(f"All rows: dnrc export {result.id} --table table.csv")
        return "\n".join([*lines, "A scenario's plan: dnrc export RUN --csv plan.csv"])
    lines += compared
    if (best := result.best).status == "finished":
        title = "Best trial" if lines else printable(result.name)
        trial = f"run {best.id}, seed {best.seed}, {params_text(best.params)}"
        lines += [f"{title}: {trial.removesuffix(', ')}", *_run_lines(best)]
    return "\n".join(lines)


def has_scenarios(result: Result) -> bool:
    """Tell whether the trials pose different problems, so that none of them is the best."""
    rows = result.comparison.rows if result.comparison else []
    return is_scenario_sweep(result.runs) or any(row.scenario > 1 for row in rows)


def _best_row(runs: list[RunResult]) -> tuple[str, ...]:
    best, objective = best_of(runs), runs[0].objective_measure
    value = f"{objective.title} {objective.text(best.objective_value, best.currency)}"
    return params_text(best.params), best.id, value, best.limit_text, order_text(best, 6)


def _run_lines(run: RunResult) -> list[str]:
    lines = table(result_rows(run))
    if feeders := feeder_rows(run):
        is_cut = len(feeders) > 1 + _MOST_FEEDERS_SHOWN
        title = f"The most changed of {len(feeders) - 1} feeders" if is_cut else "Feeders"
        lines += ["", title, *table(feeders[: 1 + _MOST_FEEDERS_SHOWN])]
    if actions := switching_rows(run):
        lines += ["", "Switching order", *table(actions[: 1 + _MOST_ACTIONS_SHOWN])]
        if (more := len(actions) - 1 - _MOST_ACTIONS_SHOWN) > 0:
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
    shown = [] if has_scenarios(result) else result.best.warnings
    others = [run.id for run in result.runs if not set(run.warnings).issubset(shown)]
    further = {text: run for run in result.runs for text in run.warnings if text not in shown}
    if len(further) <= _MOST_WARNINGS_SHOWN and has_scenarios(result):
        return [f"run {run.id}: {text}" for text, run in further.items()]
    pointer = f"{counted(len(others), 'trial')} (run {listing(others, 3)})"
    return [
        *shown,
        *[f"the report and `--json` show further warnings, of {pointer}"] * bool(others),
    ]


def result_rows(run: RunResult) -> Iterator[tuple[str, str]]:
    if run.outage:
        yield "outage", listing(map(run.named, run.outage))
    yield from (
        (title, f"{before} -> {after}{change}")
        for title, before, after, change in before_and_after(run)
    )
    if (saving := yearly_saving(run)) is not None:
        yield (
            "yearly saving",
            f"{YEARLY_COST.text(saving, run.currency)}, over 8,760 h of these loads",
        )
    yield from restoration_rows(run)
    if run.unserved_kw:
        largest = sorted(run.unserved, key=lambda each: -each.load_kw)
        buses = listing(f"{run.named_bus(each.bus)} ({each.load_kw:.4g} kW)" for each in largest)
        yield "without supply", f"{run.unserved_kw:.2f} kW, at bus {buses}"
    if run.binding:
        yield "binding limit", run.binding
    if run.violations:
        yield "LIMITS BROKEN", "none within the limits was found; in this, the nearest,"
        yield from (("", text) for text in breach_rows(run.breaches, run.names) or run.violations)
    for place, text in enumerate(breach_rows(run.existing_breaches, run.names)):
        yield "" if place else "tolerated", text
    nothing = "none" if run.outage else "none: the start is the best found"
    yield "operations", str(run.operations or nothing)
    yield "open afterwards", listing(map(run.named, run.open), 30)
    yield from search_rows(run)


def search_rows(run: RunResult) -> Iterator[tuple[str, str]]:
    work = [f"{counted(run.solves, 'power flow')} (best at {run.best_at})"]
    work += [
        counted(n, noun)
        for n, noun in ((run.circuits, "circuit"), (run.estimates, "estimate"))
        if n
    ]
    reason = str(run.stop_reason).replace("_", " ")
    yield (
        "search",
        f"{', '.join(work)}, {run.seconds:.1f} s; stopped: {_REASONS.get(reason, reason)}",
    )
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
        yield "proven optimal: every radial configuration was tried or ruled out"
    if run.proven and run.ruled_out and run.lower_bound_kw is None:
        cause = "a phase without supply, or too many operations"
        yield f"{counted(run.ruled_out, 'configuration')} needed no power flow, for {cause}"
    yield from (f"assuming: {assumption}" for assumption in run.assumptions)


def plan_note(run: RunResult) -> str:
    """Say where a plan starts, or why it does not end at the result's own loss, if that is odd."""
    if starts_elsewhere(run):
        return "This order starts from the spec's start, which is not the state of the file."
    if not run.switching_plan or figure(run.switching_plan[-1].loss_kw) == figure(run.loss_kw):
        return ""
    return (
        "These figures are estimates from the few steps of the profile that the search saw. "
        f"Over all its steps, the result loses {figure(run.loss_kw)} kW."
    )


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
