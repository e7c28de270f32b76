"""`dnrc report`: one HTML file that needs nothing else."""

import io
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

import jinja2
import matplotlib
from matplotlib.figure import Figure

from dnrlang.diagnostics import DnrError
from dnrlang.grid.cases import case_info, case_names
from dnrlang.ir.printing import flattened
from dnrlang.ir.settings import Case
from dnrlang.ir.spec import params_text
from dnrlang.report import curves, drawing
from dnrlang.report.curves import Group
from dnrlang.report.exports import trace_csv
from dnrlang.report.landscape import landscape
from dnrlang.report.summary import median_rows, order_text, result_rows, switching_rows
from dnrlang.report.text import figure as figure_text
from dnrlang.runtime.results import best_of
from dnrlang.runtime.store.folder import Store, StoredRun
from dnrlang.runtime.store.journal import of_type, read_journal
from dnrlang.runtime.store.records import flow_of


class Section(NamedTuple):
    """All runs on one network."""

    title: str
    caveat: str
    groups: list[Group]
    figures: dict[str, Figure]


class Report:
    def __init__(
        self, store: Store, runs: list[StoredRun], *, ranks: bool, notify: Callable[[str], None]
    ) -> None:
        self._store = store
        self._ranks = ranks
        self._notify = notify
        self._results = {run.id: store.result(run) for run in runs}
        alike: dict[str, dict[str, StoredRun]] = {}
        for run in runs:
            if self._results[run.id].status == "finished":
                key = run.batch.plan.name + run.trial.point.fingerprint(0)
                alike.setdefault(key, {})[run.id] = run
        if not alike:
            errors = [result.error for result in self._results.values() if result.error]
            why = f"one failed with: {errors[0]}" if errors else "`dnrc resume` finishes them"
            raise DnrError(f"none of these runs has finished; {why}")
        members = [list(group.values()) for group in alike.values()]
        by_network: dict[str, list[Group]] = {}
        for group in map(self._group, members, _labels([group[0] for group in members])):
            by_network.setdefault(group.point.network_digest, []).append(group)
        self.title = ", ".join(dict.fromkeys(run.batch.plan.name for run in runs))
        with _drawing_style():
            self.sections = [self._section(groups) for groups in by_network.values()]

    def figures(self, file_format: str) -> Iterator[tuple[str, bytes]]:
        for number, section in enumerate(self.sections, 1):
            suffix = f"-{number}" if number > 1 else ""
            for name, figure in section.figures.items():
                yield f"{name}{suffix}.{file_format}", _rendered(figure, file_format)

    def trace_csv(self) -> bytes:
        groups = (group for section in self.sections for group in section.groups)
        return trace_csv(
            (run, g.label, read_journal(self._store.journal_path(run.id)))
            for g in groups
            for run in g.runs
        )

    def html(self) -> str:
        template = Path(__file__).with_name("page.html").read_text(encoding="utf-8")
        return (
            jinja2.Environment(autoescape=True)
            .from_string(template)
            .render(
                title=self.title,
                sections=[self._section_fields(section) for section in self.sections],
                unfinished=[run for run in self._results.values() if run.status != "finished"],
            )
        )

    def _group(self, runs: list[StoredRun], label: str) -> Group:
        store, point = self._store, runs[0].trial.point
        network = store.network(point.network_digest)
        ranked = self._ranks and "oracle" not in runs[0].batch.own_parts
        whole = landscape(store, point, network, self._notify) if ranked else None
        starts = [
            window["solves"]
            for window in of_type(read_journal(store.journal_path(runs[0].id)), "window")
        ]
        journals = (read_journal(store.journal_path(run.id)) for run in (runs if whole else ()))
        last_circuits = [
            circuit for records in journals for circuit in of_type(records, "circuit")[-1:]
        ]
        results = [self._results[run.id] for run in runs]
        return Group(label, point, point.problem(network), results, starts, last_circuits, whole)

    def _section(self, groups: list[Group]) -> Section:
        figures = {"loss": curves.loss_figure(groups)}
        if ranked := [group for group in groups if group.landscape]:
            figures["rank"] = curves.rank_figure(ranked)
        if sampled := [group for group in groups if group.last_circuits]:
            figures["mass"] = curves.mass_figure(sampled)
        best = best_of([run for group in groups for run in group.runs])
        group = next(group for group in groups if best in group.runs)
        solves = of_type(read_journal(self._store.journal_path(best.id)), "solve")
        wanted = {"before": list(group.point.start), "after": best.open}
        profiles = {
            label: voltages
            for label, opened in wanted.items()
            for solve in solves
            if solve["open"] == opened and (voltages := flow_of(solve).voltages_pu) is not None
        }
        if profiles:
            figures["voltage"] = drawing.voltage_figure(group.problem, profiles)
        figures["network"] = drawing.network_figure(
            group.problem, group.problem.graph.links_of(best.open)
        )
        network = group.point.settings.network
        if isinstance(network, Case):
            caveat = case_info(network.name).caveat if network.name in case_names() else ""
            return Section(network.name, caveat, groups, figures)
        return Section(Path(network.path).name, "", groups, figures)

    def _section_fields(self, section: Section) -> dict[str, object]:
        groups = section.groups
        best = best_of([run for group in groups for run in group.runs])
        header, *medians = median_rows([group.runs for group in groups])
        runs = [
            (
                r.id,
                g.label,
                r.seed,
                figure_text(r.loss_kw),
                r.solves,
                r.best_at,
                r.improved_by[-1],
                r.stop_reason,
            )
            for g in groups
            for r in g.runs
        ]
        # Matplotlib escapes the text in its SVG, so users' names stay text.
        drawings = {
            name: _rendered(figure, "svg").decode() for name, figure in section.figures.items()
        }
        return {
            **section._asdict(),
            "figures": {name: svg[svg.index("<svg") :] for name, svg in drawings.items()},
            "best": best,
            "outcome": list(result_rows(best)),
            "switching": switching_rows(best),
            "order": order_text(best),
            "medians": [header, *((group.label, *row[1:]) for group, row in zip(groups, medians))],
            "runs": [
                ("run", "", "seed", "loss kW", "solves", "best at", "found by", "stopped"),
                *runs,
            ],
        }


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


@contextmanager
def _drawing_style() -> Iterator[None]:
    # Without `parse_math`, a name with two dollar signs would be typeset, or fail to be.
    style = {
        "text.parse_math": False,
        "axes.formatter.use_mathtext": False,
        "svg.fonttype": "none",
        "font.size": 9,
    }
    with matplotlib.rc_context(style), warnings.catch_warnings():  # type: ignore[arg-type]
        warnings.filterwarnings("ignore", "Glyph .* missing|constrained_layout")
        yield


def _rendered(figure: Figure, file_format: str) -> bytes:
    metadata = (
        dict.fromkeys(("Creator", "Date", "Format", "Type")) if file_format == "svg" else None
    )
    with _drawing_style():
        figure.savefig(data := io.BytesIO(), format=file_format, dpi=130, metadata=metadata)
    return data.getvalue()
