"""Sweeps over scenarios. Each is another question, so none of them is the best."""

import re
from collections import Counter

from dnrlang.diagnostics import listing
from dnrlang.diagnostics.wording import figure
from dnrlang.results.run import RunResult, best_of
from dnrlang.schema.printing import params_text

_SCENARIO_KEYS = "network", "loads", "outage", "limits"
_MAX_LABEL_LENGTH, _MAX_SWITCHES = 48, 6
_FOLDERS = re.compile(r'(?<=file\(")[^"]*/')


def scenario_of(run: RunResult) -> str:
    swept = run.params.items()
    return params_text({k: v for k, v in swept if k.partition(".")[0] in _SCENARIO_KEYS})


def is_scenario_sweep(runs: list[RunResult]) -> bool:
    return len(set(map(scenario_of, runs))) > 1


def by_scenario(runs: list[RunResult]) -> list[list[RunResult]]:
    """Group the finished runs; outages come worst first, by load left off and then by loss."""
    groups: dict[str, list[RunResult]] = {}
    for run in runs:
        if run.status == "finished":
            groups.setdefault(scenario_of(run), []).append(run)

    def badness(group: list[RunResult]) -> tuple[float, float]:
        rank = best_of(group).rank
        return -rank.unserved_kw, -rank.loss_kw

    has_outages = any("outage" in run.params for run in runs)
    return sorted(groups.values(), key=badness) if has_outages else list(groups.values())


def scenario_rows(runs: list[RunResult]) -> list[tuple[object, ...]]:
    """Return a header, and a row for the best run of each scenario."""
    figures = "unserved kW", "before kW", "loss kW", "lowest pu"
    rows: list[tuple[object, ...]] = [("scenario", "run", *figures, "close", "open", "limit")]
    bests = list(map(best_of, by_scenario(runs)))
    for run, label in zip(bests, short_labels(list(map(scenario_of, bests)))):
        isolating = [move.switch for move in run.preparation if move.reason == "isolate"]
        moves = (listing(x, _MAX_SWITCHES) or None for x in (run.to_close, isolating + run.to_open))
        powers = map(figure, (run.unserved_kw, run.default_loss_kw, run.loss_kw))
        rows.append((label, run.id, *powers, figure(run.min_voltage_pu, 4), *moves, _limit(run)))
    return rows


def short_labels(labels: list[str]) -> list[str]:
    """Leave out folders, and then cut the ends, but only while the labels stay distinct."""
    bare = [_FOLDERS.sub("", label) for label in labels]
    labels = bare if len(set(bare)) == len(labels) else labels
    cut = [x if len(x) <= _MAX_LABEL_LENGTH else f"{x[: _MAX_LABEL_LENGTH - 3]}..." for x in labels]
    counts = Counter(cut)
    return [short if counts[short] == 1 else label for short, label in zip(cut, labels)]


def _limit(run: RunResult) -> str:
    return f"BROKEN: {run.violations[0]}" if run.violations else run.binding
