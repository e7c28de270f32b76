"""Which runs of a report belong together, and what each group is called."""

from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

from dnrlang.ir.settings import flattened
from dnrlang.report.scenarios import by_scenario
from dnrlang.results.run import RunResult
from dnrlang.schema.blocks import Case
from dnrlang.schema.printing import Params, params_text
from dnrlang.store.folder import StoredRun

_MOST_OUTAGES_DETAILED = 5
_CONDITIONS = "loads", "outage", "limits"


class Scenario(NamedTuple):
    """Runs of one network under the same conditions. Only their losses can be compared."""

    network: str
    conditions: Params  # the settings in which the report's scenarios differ
    groups: list[tuple[str, list[StoredRun]]]  # labelled; in each, only the seed differs

    @property
    def runs(self) -> list[StoredRun]:
        return [run for _, runs in self.groups for run in runs]


def scenarios_of(runs: list[StoredRun]) -> list[Scenario]:
    """Go by the settings and not by the sweep, since the runs may be of several commands."""
    alike: dict[tuple[object, ...], dict[str, StoredRun]] = {}
    for run in runs:
        key = run.batch.plan.name, run.trial.point.fingerprint(0), run.batch.own_parts
        alike.setdefault(key, {})[run.id] = run
    members = [list(group.values()) for group in alike.values()]
    firsts = [group[0] for group in members]
    settings = [flattened(run.trial.point.settings) for run in firsts]
    paths = dict.fromkeys(p for own in settings for p in own if p.split(".")[0] in _CONDITIONS)
    differing = [path for path in paths if len({own.get(path) for own in settings}) > 1]
    found: dict[tuple[object, ...], Scenario] = {}
    for group, label, network, own in zip(members, _labels(firsts), _networks(firsts), settings):
        conditions: Params = {path: own.get(path, "none") for path in differing}
        scenario = Scenario(network, conditions, [])
        found.setdefault((network, *conditions.values()), scenario).groups.append((label, group))
    return list(found.values())


def as_one_sweep(scenarios: list[Scenario], results: Mapping[str, RunResult]) -> list[RunResult]:
    """Return the results, each with its scenario for its `params`."""
    has_networks = len({scenario.network for scenario in scenarios}) > 1
    return [
        results[run.id].model_copy(
            update={"params": ({"network": s.network} if has_networks else {}) | s.conditions}
        )
        for s in scenarios
        for run in s.runs
    ]


def worth_a_section(scenarios: list[Scenario], results: Mapping[str, RunResult]) -> list[Scenario]:
    """Return those without an outage, and then the worst outages."""
    outages = [scenario for scenario in scenarios if scenario.runs[0].trial.point.outage]
    of_run = {run.id: scenario for scenario in outages for run in scenario.runs}
    worst = by_scenario(as_one_sweep(outages, results))[:_MOST_OUTAGES_DETAILED]
    whole = [scenario for scenario in scenarios if scenario.runs[0].id not in of_run]
    return whole + [of_run[runs[0].id] for runs in worst]


def _networks(runs: list[StoredRun]) -> list[str]:
    """Give each network one name, and no two the same."""
    names: dict[str, str] = {}
    for point in (run.trial.point for run in runs):
        source, digest = point.settings.network, point.network_digest
        name = source.name if isinstance(source, Case) else Path(source.path).name
        names.setdefault(digest, f"{name} ({digest[:8]})" if name in names.values() else name)
    return [
        names[run.trial.point.network_digest] + " (own oracle)" * ("oracle" in run.batch.own_parts)
        for run in runs
    ]


def _labels(runs: list[StoredRun]) -> list[str]:
    """Name each group by its spec and its sweep, or else by the settings that tell it apart."""
    one_name = len({run.batch.plan.name for run in runs}) == 1
    labels = []
    for run in runs:
        name, swept = run.batch.plan.name, params_text(run.trial.point.params)
        labels.append(swept if one_name and swept else f"{name} {swept}".rstrip())
    settings = [flattened(run.trial.point.settings) for run in runs]
    distinct = []
    for label, own in zip(labels, settings):
        twins = [other for other, name in zip(settings, labels) if name == label]
        differing = [f"{k}={v}" for k, v in own.items() if any(twin.get(k) != v for twin in twins)]
        distinct.append(" ".join([label, *differing[:3]]).lstrip("_"))
    return distinct
