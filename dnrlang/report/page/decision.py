"""The words and figures of the first screen, on which a reader decides."""

import re
from collections.abc import Iterator, Sequence
from typing import Literal, NamedTuple

from dnrlang.diagnostics import listing
from dnrlang.diagnostics.wording import counted
from dnrlang.ir.settings import Settings
from dnrlang.measures.loss import LOSS, OPERATIONS
from dnrlang.measures.measure import Measure
from dnrlang.measures.money import YEARLY_COST
from dnrlang.measures.table import MEASURES
from dnrlang.problem.limits import Breach
from dnrlang.report.run_tables import (
    Row,
    assumed,
    before_and_after,
    breach_cells,
    switching_rows,
    title_of,
    yearly_saving,
)
from dnrlang.results.order import actions_of
from dnrlang.results.run import RunResult
from dnrlang.results.table import outage_totals

_FOLDERS = re.compile(r'(?<=\(")[^"]*[/\\]')
_MOST_BREACHES = 200


class Tile(NamedTuple):
    label: str
    value: str
    note: str = ""
    tone: Literal["", "good", "bad"] = ""


def headline(run: RunResult) -> str:
    if run.outage:
        off = f"{run.unserved_kw:,.1f} kW stays without supply" if run.unserved_kw else ""
        text = f"Outage of {run.section}: {off or 'all load can be supplied'}"
        return text + ", and the limits are broken" * bool(run.violations)
    if run.violations:
        return "No configuration within the limits was found. This is the nearest"
    if not run.operations:
        cause = (
            "This point is the start" if run.front else "Nothing better than the start was found"
        )
        return cause + ", so nothing is switched" * (not run.preparation)
    measure, before, after = _lead(run)
    operations = counted(run.operations, "switching operation")
    was, now = (measure.text(value, run.currency) for value in (before, after))
    if before is None or after is None or was == now:
        return f"The result takes {operations}"
    verb = ("lower" if after < before else "raise") + "s" * (run.operations == 1)
    return f"{operations} {verb} the {title_of(run, measure)} from {was} to {now}"


def tiles(run: RunResult, settings: Settings) -> Iterator[Tile]:
    yield from _outage_tiles(run) if run.outage else _saving_tiles(run)
    more = len(actions_of(run)) - run.operations
    reason = "to isolate the fault" if run.outage else "to reach the start"
    yield Tile("Switching operations", f"{run.operations:,}", f"and {more} {reason}" * (more > 0))
    if run.violations:
        yield Tile("Limits", "Broken", run.violations[0], "bad")
    elif run.outage and run.load_kw == 0:
        yield Tile("Limits", "No load is on")
    elif _has_limits(settings):
        notes = {
            "but broken on the way": any(not step.within_limits for step in run.switching_plan),
            f"existing breaches that remain: {len(run.existing_breaches):,}": run.existing_breaches,
            f"binding limit: {run.binding}": run.binding and not run.unserved_kw,
        }
        yield Tile("Limits", "Kept", "; ".join(filter(notes.get, notes)), "good")
    else:
        yield Tile("Limits", "None set", "voltages and loadings are not checked")


def overview_tiles(outages: Sequence[RunResult]) -> Iterator[Tile]:
    """Takes the best run of each outage, the worst first."""
    worst, totals = outages[0], outage_totals(outages)
    note = f"outage of {worst.section}" * bool(worst.unserved_kw)
    yield Tile("Most load off", f"{worst.unserved_kw or 0:,.1f} kW", note)
    causes = {"stranded": "no tie reaches it", "shed": "a limit keeps it off"}
    for kind, cause in causes.items() if totals else ():
        count = sum(bool(run.figure(f"{kind}_kw")) for run in outages)
        yield Tile(f"With {kind} load", counted(count, "outage"), cause)
    broken = sum(bool(run.violations) for run in outages)
    standing = sum(bool(run.existing_breaches) for run in outages)
    note = f"existing breaches remain after {standing:,}" * bool(standing)
    yield Tile("Breaking a limit", counted(broken, "outage"), note, "bad" if broken else "")


def figure_rows(run: RunResult) -> list[Row]:
    return [
        (*cells, change.strip(" ()").replace("-", "−")) for *cells, change in before_and_after(run)
    ]


def order_rows(run: RunResult) -> list[Row]:
    """The actions of step 0 are numbered too, since a restoration may have no other step."""
    rows = enumerate(switching_rows(run))
    return [(step or f"0.{place}", *cells) for place, (step, *cells) in rows]


def assumptions(run: RunResult, settings: Settings) -> Iterator[tuple[str, str]]:
    blocks: dict[str, list[str]] = {"limits": [] if _has_limits(settings) else ["none"]}
    blocks["loads"] = [] if settings.loads else ["as in the network's file, at one moment"]
    for path, text in assumed(settings).items():
        block, _, key = path.partition(".")
        if block not in ("network", "minimize", "maximize"):
            # The folders of this machine mean nothing to a reader.
            blocks.setdefault(block, []).append(f"{key} = " * bool(key) + _FOLDERS.sub("", text))
    objective = run.objective_measure
    aim = f"the {objective.title} as {'high' if objective.is_maximized else 'low'} as possible"
    aim = "the fewest operations" if objective is OPERATIONS else aim
    yield "aim", "the most load served, then " * bool(run.outage) + aim
    yield from ((block, "; ".join(texts)) for block, texts in blocks.items())
    yield from (("", text) for text in run.assumptions)


def breach_tables(run: RunResult) -> Iterator[tuple[str, list[Row], int]]:
    """Yield each table's title, its rows, and how many are left out."""
    on_the_way = [
        (f"after step {number}", breach)
        for number, step in enumerate(run.switching_plan[:-1], 1)
        for breach in step.breaches
    ]
    kinds: dict[str, Sequence[tuple[str, Breach]]] = {
        "Limits that the result breaks": [("", breach) for breach in run.breaches],
        "Limits broken on the way": on_the_way,
        "Existing breaches, tolerated": [("", breach) for breach in run.existing_breaches],
    }
    for title, breaches in kinds.items():
        if rows := [(*_breach_row(run, x), when) for when, x in breaches[:_MOST_BREACHES]]:
            header = "limit", "place", "value", "allowed", ""
            yield title, [header, *rows], len(breaches) - len(rows)


def open_text(run: RunResult) -> str:
    return listing(map(run.named, run.open), 60)


def _breach_row(run: RunResult, breach: Breach) -> Row:
    limit, place, value, bound, unit = breach_cells(run, breach)
    measure = MEASURES.get(limit)
    digits = measure.digits if measure else 4 if unit == "pu" else 1
    unit = unit if unit in ("", "%") else f" {unit}"
    allowed = f"at {'least' if value < bound else 'most'} {bound:,g}{unit}"
    return measure.title if measure else limit, place, f"{value:,.{digits}f}{unit}", allowed


def _lead(run: RunResult) -> tuple[Measure, float | None, float | None]:
    """Return the measure that tells the gain, with its values before and after."""
    if run.objective is None or run.objective_measure in (LOSS, OPERATIONS):
        return LOSS, run.default_loss_kw, run.loss_kw
    return run.objective_measure, run.objective.default_value, run.objective.value


def _saving_tiles(run: RunResult) -> Iterator[Tile]:
    changes = {
        measure: (before, after)
        for measure, before, after in [_lead(run), (LOSS, run.default_loss_kw, run.loss_kw)]
        if measure is not YEARLY_COST
    }
    for measure, (before, after) in changes.items():
        title = title_of(run, measure)
        title = title[:1].upper() + title[1:]
        if before is None or after is None or measure.text(before) == measure.text(after):
            yield Tile(title, measure.text(after), "unchanged" * (before is not None))
            continue
        share = f"{after / before - 1:+.1%}, " if before else ""
        change = "−+"[after > before] + measure.text(abs(after - before))
        is_better = measure.signed(after - before) < 0
        note = f"{share.replace('-', '−')}to {measure.text(after)}"
        yield Tile(title, change, note, "good" if is_better else "")
    if run.energy_kwh and run.default_energy_kwh and run.operations:
        saved_kwh = run.default_energy_kwh - run.energy_kwh
        yield Tile("Energy saved", f"{saved_kwh:,.0f} kWh", "over the time that the loads cover")
    if (saving := yearly_saving(run)) is not None:
        text, note = YEARLY_COST.text(saving, run.currency), "at the prices below, over 8,760 h"
        yield Tile("Saving in a year", text, note, "good" if saving > 0 else "")


def _outage_tiles(run: RunResult) -> Iterator[Tile]:
    customers = ""
    if balance := run.restoration:
        note = counted(balance.restored_customers, "customer")
        tone: Literal["", "good"] = "good" if balance.restored_kw else ""
        yield Tile("Load restored", f"{balance.restored_kw:,.1f} kW", note, tone)
        off = balance.faulted_customers + balance.stranded_customers + balance.shed_customers
        customers = counted(off, "customer")
    off_kw = run.unserved_kw or 0
    note = "; ".join(filter(None, [customers, run.binding if off_kw else ""]))
    yield Tile("Without supply", f"{off_kw:,.1f} kW", note, "bad" if off_kw else "good")


def _has_limits(settings: Settings) -> bool:
    modifiers = "limits.existing", "limits.rating", "limits.except"
    return any(x.startswith("limits.") and x not in modifiers for x in assumed(settings))
