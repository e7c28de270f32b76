"""`dnrc report`: one HTML file that needs nothing else."""

import base64
import hashlib
from collections.abc import Callable, Iterator
from functools import cache
from pathlib import Path
from typing import NamedTuple

import jinja2
from matplotlib.figure import Figure

from dnrlang.comparison.table import shown_comparison
from dnrlang.diagnostics import DnrError, listing
from dnrlang.diagnostics.wording import figure as figure_text
from dnrlang.readers.cases import case_info, case_names
from dnrlang.report.comparison import caption, comparison_rows
from dnrlang.report.comparison_figure import MOST_ROWS, comparison_figure
from dnrlang.report.exports import trace_csv
from dnrlang.report.figures import drawing_style, rendered
from dnrlang.report.map import drawing
from dnrlang.report.map.document import document, scripts
from dnrlang.report.map.readings import Survey, survey_of
from dnrlang.report.page import curves, grouping
from dnrlang.report.page.curves import Group
from dnrlang.report.page.grouping import Scenario
from dnrlang.report.page.landscape import landscape
from dnrlang.report.run_tables import switching_rows
from dnrlang.report.scenarios import is_scenario_sweep, scenario_rows
from dnrlang.report.summary import (
    plan_note,
    result_rows,
    study_tables,
)
from dnrlang.results.comparison import Comparison
from dnrlang.results.run import RunResult, best_of
from dnrlang.schema.blocks import Case
from dnrlang.schema.printing import params_text
from dnrlang.store.compat.old_results import upgraded_result
from dnrlang.store.folder import Store, StoredRun
from dnrlang.store.journal import read_journal
from dnrlang.store.records import CircuitRecord, WindowRecord, of_type


class ScenarioSection(NamedTuple):
    """All runs of one scenario."""

    title: str
    caveat: str
    groups: list[Group]
    best: RunResult
    survey: Survey
    figures: dict[str, Figure]
    comparison: Comparison | None  # of several trials


class Report:
    def __init__(
        self, store: Store, runs: list[StoredRun], *, ranks: bool, notify: Callable[[str], None]
    ) -> None:
        self._store = store
        self._network = cache(store.network)
        self._ranks = ranks
        self._notify = notify
        self._results = {run.id: upgraded_result(store, run) for run in runs}
        finished = [run for run in runs if self._results[run.id].status == "finished"]
        if not finished:
            errors = [result.error for result in self._results.values() if result.error]
            why = f"one failed with: {errors[0]}" if errors else "`dnrc resume` finishes them"
            raise DnrError(f"none of these runs has finished; {why}")
        self._scenarios = grouping.scenarios_of(finished)
        self.title = ", ".join(dict.fromkeys(run.batch.plan.name for run in runs))
        self._comparison, problem = shown_comparison(store, runs, self._results)
        if problem:
            notify(f"warning: {problem}")
        detailed = grouping.worth_a_section(self._scenarios, self._results)
        with drawing_style():
            self.sections = list(map(self._section, detailed))

    def figures(self, file_format: str) -> Iterator[tuple[str, bytes]]:
        for number, section in enumerate(self.sections, 1):
            suffix = f"-{number}" if number > 1 else ""
            figures = dict(section.figures)
            with drawing_style():
                if drawing.has_voltages(section.survey):
                    figures["voltage"] = drawing.voltage_figure(section.survey)
                figures["network"] = drawing.network_figure(section.survey)
            for name, figure in figures.items():
                yield f"{name}{suffix}.{file_format}", rendered(figure, file_format)

    def trace_csv(self) -> bytes:
        return trace_csv(
            (self._results[run.id], label, read_journal(self._store.journal_path(run.id)))
            for scenario in self._scenarios
            for label, runs in scenario.groups
            for run in runs
        )

    def html(self) -> str:
        template = Path(__file__).with_name("page.html").read_text(encoding="utf-8")
        environment = jinja2.Environment(autoescape=True)
        environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
        sweep, code = grouping.as_one_sweep(self._scenarios, self._results), scripts()
        digests = (base64.b64encode(hashlib.sha256(text.encode()).digest()) for text in code)
        return environment.from_string(template).render(
            title=self.title,
            scenarios=scenario_rows(sweep) if is_scenario_sweep(sweep) else [],
            warnings=self._other_warnings(),
            left_out=len(self._scenarios) - len(self.sections),
            sections=[self._section_fields(section) for section in self.sections],
            unfinished=[run for run in self._results.values() if run.status != "finished"],
            scripts=code,
            script_hashes=" ".join(f"'sha256-{digest.decode()}'" for digest in digests),
        )

    def _other_warnings(self) -> list[tuple[str, str]]:
        """Return each warning that no section shows, after the runs that have it."""
        shown = {section.best.id for section in self.sections}
        having: dict[str, list[str]] = {}
        for run in self._results.values():
            for warning in run.warnings if run.id not in shown else ():
                having.setdefault(warning, []).append(run.id)
        return [(listing(ids, 3), warning) for warning, ids in having.items()]

    def _group(self, label: str, runs: list[StoredRun]) -> Group:
        store, point = self._store, runs[0].trial.point
        network = self._network(point.network_digest)
        is_own = "oracle" in runs[0].batch.own_parts
        ranked = self._ranks and not (is_own or point.outage or point.settings.has_profile)
        whole = landscape(store, point, network, self._notify) if ranked else None
        starts = [
            window["solves"]
            for window in of_type(read_journal(store.journal_path(runs[0].id)), WindowRecord)
        ]
        journals = (read_journal(store.journal_path(run.id)) for run in (runs if whole else ()))
        last_circuits = [
            circuit for records in journals for circuit in of_type(records, CircuitRecord)[-1:]
        ]
        results = [self._results[run.id] for run in runs]
        problem = point.problem(network)
        return Group(label, point, problem, results, starts, last_circuits, whole, is_own)

    def _comparison_within(self, scenario: Scenario) -> Comparison | None:
        ids = {run.id for run in scenario.runs}
        if self._comparison is None or len(scenario.runs) == 1:
            return None
        rows = [row for row in self._comparison.rows if row.runs[0] in ids]
        return self._comparison.replaced(rows=rows)

    def _section(self, scenario: Scenario) -> ScenarioSection:
        groups = [self._group(*group) for group in scenario.groups]
        figures, comparison = {}, self._comparison_within(scenario)
        if comparison and 1 < len(comparison.rows) <= MOST_ROWS:
            figures["comparison"] = comparison_figure(comparison)
        # An outage may leave nothing to solve.
        if searched := [g for g in groups if all(run.improvements for run in g.runs)]:
            figures["loss"] = curves.loss_figure(searched)
        if ranked := [group for group in searched if group.landscape]:
            figures["rank"] = curves.rank_figure(ranked)
        if sampled := [group for group in groups if group.last_circuits]:
            figures["mass"] = curves.mass_figure(sampled)
        fronts: dict[str | None, list[Group]] = {}
        for group in groups:
            if any(run.front for run in group.runs):
                fronts.setdefault(group.point.settings.tradeoff, []).append(group)
        for name, alike in zip(("front", "other-front"), fronts.values()):
            figures[name] = curves.front_figure(alike)
        best = best_of([run for group in groups for run in group.runs])
        group = next(group for group in groups if best in group.runs)
        journal = read_journal(self._store.journal_path(best.id)) if group.has_own_oracle else None
        survey = survey_of(self._network(group.point.network_digest), group.point, best, journal)
        source = group.point.settings.network
        name = source.name if isinstance(source, Case) else ""
        caveat = case_info(name).caveat if name in case_names() else ""
        title = ", ".join(filter(None, [scenario.network, params_text(scenario.conditions)]))
        return ScenarioSection(title, caveat, groups, best, survey, figures, comparison)

    def _section_fields(self, section: ScenarioSection) -> dict[str, object]:
        groups, best = section.groups, section.best
        runs = [
            (
                r.id,
                g.label,
                r.seed,
                figure_text(r.loss_kw),
                r.solves,
                r.best_at or "-",
                r.improved_by[-1] if r.improved_by else "-",
                r.stop_reason,
            )
            for g in groups
            for r in g.runs
        ]
        # Matplotlib escapes the text in its SVG, so users' names stay text.
        drawings = {
            name: rendered(figure, "svg").decode() for name, figure in section.figures.items()
        }
        return {
            **section._asdict(),
            "figures": {name: svg[svg.index("<svg") :] for name, svg in drawings.items()},
            "map": document(section.survey),
            "has_profile": drawing.has_voltages(section.survey),
            "outcome": list(result_rows(best)),
            "switching": switching_rows(best),
            "tables": study_tables(best),
            "plan_note": plan_note(best),
            "medians": section.comparison and comparison_rows(section.comparison),
            "medians_caption": section.comparison and caption(section.comparison),
            "runs": [
                ("run", "", "seed", "loss kW", "solves", "best at", "found by", "stopped"),
                *runs,
            ],
        }
