"""How the runs of one scenario searched: their charts, and their comparison."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

from matplotlib.figure import Figure

from dnrlang.network.network import Network
from dnrlang.report.comparison_figure import MOST_ROWS, comparison_figure
from dnrlang.report.figures import drawing_style, rendered
from dnrlang.report.page import curves
from dnrlang.report.page.curves import Group
from dnrlang.report.page.grouping import Scenario
from dnrlang.report.page.landscape import landscape
from dnrlang.results.comparison import Comparison
from dnrlang.results.run import RunResult
from dnrlang.store.folder import Store, StoredRun
from dnrlang.store.records import CircuitRecord, WindowRecord, of_type


class SearchCharts(NamedTuple):
    store: Store
    results: Mapping[str, RunResult]
    ranks: bool
    notify: Callable[[str], None]

    @drawing_style()
    def figures(
        self, scenario: Scenario, network: Network, comparison: Comparison | None
    ) -> dict[str, Figure]:
        groups = [self.group(label, runs, network) for label, runs in scenario.groups]
        figures = {}
        if comparison and 1 < len(comparison.rows) <= MOST_ROWS:
            figures["comparison"] = comparison_figure(comparison)
        # An outage may leave nothing to solve, and one power flow makes no curve.
        searched = [group for group in groups if all(run.improvements for run in group.runs)]
        if any(run.solves > group.point.levels for group in searched for run in group.runs):
            figures["loss"] = curves.loss_figure(searched)
            if ranked := [group for group in searched if group.landscape]:
                figures["rank"] = curves.rank_figure(ranked)
        if sampled := [group for group in groups if group.last_circuits]:
            figures["mass"] = curves.mass_figure(sampled)
        fronts: dict[str | None, list[Group]] = {}
        for group in groups:
            if any(len(run.front) > 1 for run in group.runs):
                fronts.setdefault(group.point.settings.tradeoff, []).append(group)
        for name, alike in zip(("front", "other-front"), fronts.values()):
            figures[name] = curves.front_figure(alike)
        return figures

    def group(self, label: str, runs: list[StoredRun], network: Network) -> Group:
        store, point = self.store, runs[0].trial.point
        is_own = "oracle" in runs[0].batch.own_parts
        ranked = self.ranks and not (is_own or point.outage or point.settings.has_profile)
        whole = landscape(store, point, network, self.notify) if ranked else None
        starts = [window["solves"] for window in of_type(store.records(runs[0]), WindowRecord)]
        journals = map(store.records, runs if whole else ())
        last_circuits = [
            circuit for records in journals for circuit in of_type(records, CircuitRecord)[-1:]
        ]
        results = [self.results[run.id] for run in runs]
        problem = point.problem(network)
        return Group(label, point, problem, results, starts, last_circuits, whole, is_own)


def inline_svg(figure: Figure) -> str:
    """Matplotlib escapes the text in it, so users' names stay text."""
    svg = rendered(figure, "svg").decode()
    return svg[svg.index("<svg") :]


def run_rows(scenario: Scenario, results: Mapping[str, RunResult]) -> list[tuple[object, ...]]:
    runs = [(label, results[run.id]) for label, own in scenario.groups for run in own]
    objective = runs[0][1].objective_measure
    rows = (
        (
            *(run.id, label, run.seed, objective.text(run.objective_value, run.currency)),
            *(run.solves, run.best_at, run.improved_by[-1] if run.improved_by else None),
            run.stop_reason,
        )
        for label, run in runs
    )
    header = "run", "", "seed", objective.title, "power flows", "best at", "found by", "stopped"
    return [header, *rows]
