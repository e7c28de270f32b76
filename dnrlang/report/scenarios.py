"""Sweeps over scenarios. Each is another question, so none of them is the best."""

import re
from collections import Counter

from dnrlang.diagnostics.wording import figure
from dnrlang.measures.loss import LOSS
from dnrlang.report.text import table
from dnrlang.results.order import order_text
from dnrlang.results.run import RunResult, best_of
from dnrlang.results.table import outage_totals, worst_first
from dnrlang.schema.printing import params_text

_SCENARIO_KEYS = "network", "loads", "outage", "limits"
_MAX_LABEL_LENGTH, _MOST_ACTIONS, _MOST_OUTAGES = 48, 6, 15
_KINDS = "faulted", "restored", "stranded", "shed"
_FOLDERS = re.compile(r'(?<=file\(")[^"]*/')


def scenario_of(run: RunResult) -> str:
    swept = run.params.items()
    return params_text({k: v for k, v in swept if k.partition(".")[0] in _SCENARIO_KEYS})


def is_scenario_sweep(runs: list[RunResult]) -> bool:
    return len(set(map(scenario_of, runs))) > 1


def by_scenario(runs: list[RunResult]) -> list[list[RunResult]]:
    """Group the finished runs; outages come worst first."""
    groups: dict[str, list[RunResult]] = {}
    for run in runs:
        if run.status == "finished":
            groups.setdefault(scenario_of(run), []).append(run)

    if any("outage" in run.params for run in runs):
        return [groups[scenario_of(run)] for run in worst_first(map(best_of, groups.values()))]
    return list(groups.values())


def scenario_lines(runs: list[RunResult]) -> list[str]:
    """Of a sweep over outages, the worst, with the totals of all."""
    header, *rows = scenario_rows(runs)
    if not (totals := outage_totals(map(best_of, by_scenario(runs)))):
        return table([header, *rows])
    sums = (f"{totals[f'{kind}_kw']:,.1f} ({totals[f'{kind}_customers']:,.0f})" for kind in _KINDS)
    last = (f"all {len(rows):,}", "", *sums, *[""] * (len(header) - 2 - len(_KINDS)))
    shedding = sum(bool(run.figure("shed_kw")) for run in map(best_of, by_scenario(runs)))
    title = f"The worst {_MOST_OUTAGES} outages" if len(rows) > _MOST_OUTAGES else "Outages"
    return [
        f"{title}, in kW (and customers). Load is shed after {shedding:,} of the {len(rows):,}.",
        *table([header, *rows[:_MOST_OUTAGES], last]),
    ]


def scenario_rows(runs: list[RunResult]) -> list[tuple[object, ...]]:
    """Return a header, and a row for the best run of each scenario."""
    bests = list(map(best_of, by_scenario(runs)))
    cells = [_outage_cells(run) if run.restoration else _cells(run) for run in bests]
    outages_first = sorted(cells, key=lambda each: "shed" not in each)
    header = list(dict.fromkeys(key for each in outages_first for key in each))
    labels = short_labels(list(map(scenario_label, bests)))
    rows = ((x, run.id, *map(each.get, header)) for x, run, each in zip(labels, bests, cells))
    return [("scenario", "run", *header), *rows]


def scenario_label(run: RunResult) -> str:
    params = run.params | (
        {"outage": f"[{run.section}]"} if run.outage and "outage" in run.params else {}
    )
    return scenario_of(run.model_copy(update={"params": params}))


def _outage_cells(run: RunResult) -> dict[str, object]:
    loads = {x: f"{run.figure(f'{x}_kw'):,.1f} ({run.figure(f'{x}_customers'):,})" for x in _KINDS}
    loads["lowest pu"] = figure(run.min_mv_voltage_pu or run.min_voltage_pu, 4) * bool(run.load_kw)
    return {**loads, "limit": run.limit_text, "order": order_text(run, _MOST_ACTIONS)}


def _cells(run: RunResult) -> dict[str, object]:
    cells: dict[str, object] = {
        "before kW": figure(run.default_loss_kw),
        "loss kW": figure(run.loss_kw),
    }
    cells |= {"unserved kW": figure(run.unserved_kw)} if run.outage else {}
    if run.objective and (measure := run.objective_measure) is not LOSS:
        cells[measure.title] = measure.text(run.objective.value, run.currency)
    cells["lowest pu"] = figure(run.min_voltage_pu, 4)
    return cells | {"limit": run.limit_text, "order": order_text(run, _MOST_ACTIONS)}


def short_labels(labels: list[str]) -> list[str]:
    """Leave out folders, and then cut the ends, but only while the labels stay distinct."""
    bare = [_FOLDERS.sub("", label) for label in labels]
    labels = bare if len(set(bare)) == len(labels) else labels
    cut = [x if len(x) <= _MAX_LABEL_LENGTH else f"{x[: _MAX_LABEL_LENGTH - 3]}..." for x in labels]
    counts = Counter(cut)
    return [short if counts[short] == 1 else label for short, label in zip(cut, labels)]
