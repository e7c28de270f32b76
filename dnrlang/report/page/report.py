"""`dnrc report`: one HTML file that needs nothing else."""

import base64
import hashlib
import json
import zlib
from collections.abc import Callable, Iterator, Sequence
from functools import cache
from importlib.resources import files
from typing import Any, NamedTuple

import jinja2
from matplotlib.figure import Figure

from dnrlang.comparison.table import shown_comparison
from dnrlang.diagnostics import DnrError, listing
from dnrlang.diagnostics.activity import doing
from dnrlang.diagnostics.wording import counted
from dnrlang.readers.cases import case_info, case_names
from dnrlang.report import run_tables, summary
from dnrlang.report.comparison import caption, comparison_rows
from dnrlang.report.exports import trace_csv
from dnrlang.report.figures import drawing_style, rendered
from dnrlang.report.map.atlas import Atlas
from dnrlang.report.map.drawing import still_figures
from dnrlang.report.page import decision, grouping
from dnrlang.report.page.grouping import Scenario
from dnrlang.report.page.search import SearchCharts, inline_svg, run_rows
from dnrlang.report.scenarios import scenario_rows, short_labels
from dnrlang.results.comparison import Comparison
from dnrlang.results.run import RunResult, best_of
from dnrlang.runtime.handover import at_point
from dnrlang.schema.blocks import Case
from dnrlang.schema.printing import params_text
from dnrlang.store.compat.old_results import upgraded_result
from dnrlang.store.folder import Store, StoredRun

_MOST_OUTAGES_CHARTED = 5
_SCRIPTS = "map/network", "map/plot", "map/map", "map/profile", "map/explorer", "page/page"


class Section(NamedTuple):
    """All runs of one scenario."""

    scenario: Scenario
    stored: StoredRun  # the best
    best: RunResult
    comparison: Comparison | None  # of several trials
    figures: dict[str, Figure] | None  # None for all but the worst outages


class Report:
    def __init__(
        self, store: Store, runs: list[StoredRun], *, ranks: bool, notify: Callable[[str], None]
    ) -> None:
        self._store, self._network, self._notify = store, cache(store.network), notify
        self._atlas = Atlas(store, self._network)
        self._results = {run.id: upgraded_result(store, run) for run in runs}
        finished = [run for run in runs if self._results[run.id].status == "finished"]
        if not finished:
            errors = [result.error for result in self._results.values() if result.error]
            why = f"one failed with: {errors[0]}" if errors else "`dnrc resume` finishes them"
            raise DnrError(f"none of these runs has finished; {why}")
        self._scenarios = grouping.scenarios_of(finished)
        self._title = ", ".join(dict.fromkeys(run.batch.plan.name for run in runs))
        self._comparison, problem = shown_comparison(store, runs, self._results)
        if problem:
            notify(f"warning: {problem}")
        self.charts = SearchCharts(store, self._results, ranks, notify)
        ordered = grouping.in_order(self._scenarios, self._results)
        charted = sum(not scenario.is_outage for scenario in ordered) + _MOST_OUTAGES_CHARTED
        self.sections = [self._section(each, k < charted) for k, each in enumerate(ordered)]

    def figures(self, file_format: str) -> Iterator[tuple[str, bytes]]:
        for number, (_, stored, best, _, charts) in enumerate(self.sections, 1):
            if charts is None:
                return
            suffix = f"-{number}" if number > 1 else ""
            with drawing_style():
                figures = charts | still_figures(*self._atlas.result(stored, best), best)
            for name, figure in figures.items():
                yield f"{name}{suffix}.{file_format}", rendered(figure, file_format)

    def trace_csv(self) -> bytes:
        return trace_csv(
            (self._results[run.id], label, self._store.records(run))
            for scenario in self._scenarios
            for label, runs in scenario.groups
            for run in runs
        )

    def html(self, doubts: Sequence[str] = (), store_flag: str = "") -> str:
        """The page shows one answer at a time: a scenario's result, or a point of its trade-off."""
        answers, first = {}, ""
        with doing("drawing the maps") as activity:
            activity.total = len(self.sections)
            for activity.done, section in enumerate(self.sections):
                for key, answer in self._answers(section, store_flag):
                    answers[key], first = _packed(answer, not first), first or answer["html"]
        script = '"use strict";\n' + "\n".join(_source(f"{name}.js") for name in _SCRIPTS)
        networks = {key: _packed(each, True) for key, each in self._atlas.networks()}
        return _template("page.html").render(
            title=self._title,
            doubts=[*doubts, *self._left_out()],
            overview=len(self.sections) > 1 and self._overview(),
            first=first,
            warnings=self._other_warnings(),
            data=answers | networks,
            style=_source("page/page.css"),
            script=script,
            script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
        )

    def _section(self, scenario: Scenario, is_charted: bool) -> Section:
        runs = {run.id: run for run in scenario.runs}
        best, comparison = best_of([self._results[name] for name in runs]), None
        if self._comparison and len(runs) > 1:
            rows = [row for row in self._comparison.rows if row.runs[0] in runs]
            comparison = self._comparison.replaced(rows=rows)
        network = self._network(runs[best.id].trial.point.network_digest)
        figures = self.charts.figures(scenario, network, comparison) if is_charted else None
        return Section(scenario, runs[best.id], best, comparison, figures)

    def _overview(self) -> dict[str, object]:
        header, *rows = scenario_rows(grouping.as_one_sweep(self._scenarios, self._results))
        bests = [self._results[str(row[1])] for row in rows]
        scenarios, first = self._scenarios, self.sections[0]
        is_n_1 = all(x.is_outage and list(x.conditions) == ["outage"] for x in scenarios)
        is_n_1 = is_n_1 and len({scenario.network for scenario in scenarios}) == 1
        labels = [run.section if is_n_1 else row[0] for run, row in zip(bests, rows)]
        return {
            "rows": [("outage" if is_n_1 else "scenario", *header[2:])]
            + [(label, *row[2:]) for label, row in zip(labels, rows)],
            "links": [f"run-{run.id}" for run in bests],
            "outages": is_n_1 and bests,
            "network": first.scenario.network,
            "settings": first.stored.trial.point.settings,
        }

    def _answers(self, section: Section, store_flag: str) -> Iterator[tuple[str, dict[str, Any]]]:
        scenario, stored, best, comparison, figures = section
        settings, points = stored.trial.point.settings, self._points(section)
        case = settings.network.name if isinstance(settings.network, Case) else ""
        conditions = {k: v for k, v in scenario.conditions.items() if k != "outage"}
        keys = {number: key for key, (number, _) in points.items()}
        shared = {
            "best": best,
            "settings": settings,
            "subject": ", ".join(filter(None, [scenario.network, params_text(conditions)])),
            "trial": _trial_label(best),
            "started": summary.started_text(stored)[:16],
            "caveat": case_info(case).caveat if case in case_names() else "",
            "has_overview": len(self.sections) > 1,
            "point_links": [keys.get(number) for number in range(1, len(best.front) + 1)],
            "store_flag": store_flag,
            "figures": {name: inline_svg(each) for name, each in (figures or {}).items()},
            "comparison": comparison,
            "runs": run_rows(scenario, self._results),
        }
        for key, (number, run) in points.items():
            chart = self._atlas.chart(stored, run)
            html = _template("answer.html").render(shared, run=run, point=number, map=chart)
            yield key, {"html": html, **chart.document}

    def _points(self, section: Section) -> dict[str, tuple[int, RunResult]]:
        """Return the run's own answer, then its trade-off's others, each with its number or 0."""
        best, key = section.best, f"run-{section.best.id}"
        numbers = {frozenset(point.open): number for number, point in enumerate(best.front, 1)}
        points = {key: (numbers.pop(frozenset(best.open), 0), best)}
        try:
            for number in numbers.values() if section.figures is not None else ():
                other = at_point(self._store, section.stored, best, number)
                points[f"{key}-point-{number}"] = number, other
        except (DnrError, ImportError) as error:  # its plug-in, oracle or solver is not here
            self._notify(f"warning: not every point of the trade-off can be picked: {error}")
        return points

    def _left_out(self) -> Iterator[str]:
        alike: dict[tuple[str, str], list[str]] = {}
        for run in (each for each in self._results.values() if each.status != "finished"):
            alike.setdefault((run.status, run.error), []).append(f"{run.id} ({_trial_label(run)})")
        for (status, error), runs in alike.items():
            yield f"left out as {status}: {counted(len(runs), 'run')}, {listing(runs, 3)}. {error}"

    def _other_warnings(self) -> list[tuple[str, str]]:
        """Return each warning that no answer shows, after the runs that have it."""
        shown = {section.best.id for section in self.sections}
        having: dict[str, list[str]] = {}
        for run in self._results.values():
            for warning in run.warnings if run.id not in shown else ():
                having.setdefault(warning, []).append(run.id)
        return [(listing(ids, 3), warning) for warning, ids in having.items()]


def _trial_label(run: RunResult) -> str:
    return short_labels([params_text({"seed": run.seed} | run.params)])[0]


def _source(path: str) -> str:
    return files("dnrlang.report").joinpath(path).read_text(encoding="utf-8")


@cache
def _template(name: str) -> jinja2.Template:
    environment = jinja2.Environment(
        loader=jinja2.FunctionLoader(lambda each: _source(f"page/{each}")),
        autoescape=True,
        trim_blocks=True,
        lstrip_blocks=True,
        undefined=jinja2.StrictUndefined,
    )
    environment.globals |= {"decision": decision, "tables": run_tables, "summary": summary}
    environment.globals |= {"comparison_caption": caption, "comparison_rows": comparison_rows}
    return environment.get_template(name)


def _packed(document: object, is_needed_at_once: bool) -> str:
    """Encode it, as `page.js` unpacks it. Base64 cannot end a script, whatever a name holds.

    A browser decompresses in the background, so a page that is printed as it loads would lack that.
    """
    text = json.dumps(document, separators=(",", ":"), allow_nan=False).encode()
    is_plain = is_needed_at_once and len(text) < 1_000_000
    return base64.b64encode(text if is_plain else zlib.compress(text)).decode()
