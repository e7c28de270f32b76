"""Which runs of a report belong together, and what each group is called."""

from collections.abc import Mapping
from typing import NamedTuple

from dnrlang.comparison.groups import groups_of
from dnrlang.report.scenarios import by_scenario
from dnrlang.results.run import RunResult
from dnrlang.schema.printing import Params
from dnrlang.store.folder import StoredRun


class Scenario(NamedTuple):
    """Runs of one network under the same conditions. Only their results can be compared."""

    network: str
    conditions: Params  # the settings in which the report's scenarios differ
    groups: list[tuple[str, list[StoredRun]]]  # labelled; in each, only the seed differs

    @property
    def runs(self) -> list[StoredRun]:
        return [run for _, runs in self.groups for run in runs]

    @property
    def is_outage(self) -> bool:
        return self.groups[0][1][0].trial.point.outage is not None


def scenarios_of(runs: list[StoredRun]) -> list[Scenario]:
    found: dict[tuple[object, ...], Scenario] = {}
    for group in groups_of(runs):
        scenario = found.setdefault(group.scenario, Scenario(group.network, group.conditions, []))
        scenario.groups.append((group.label, group.runs))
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


def in_order(scenarios: list[Scenario], results: Mapping[str, RunResult]) -> list[Scenario]:
    """Return those without an outage, and then the outages, the worst first."""
    outages = [scenario for scenario in scenarios if scenario.is_outage]
    of_run = {run.id: scenario for scenario in outages for run in scenario.runs}
    worst_first = (of_run[runs[0].id] for runs in by_scenario(as_one_sweep(outages, results)))
    return [*(scenario for scenario in scenarios if not scenario.is_outage), *worst_first]
