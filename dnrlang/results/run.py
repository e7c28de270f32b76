"""What a run returns."""

import statistics
from collections.abc import Iterator
from html import escape
from typing import Any, Literal

from dnrlang.grid.model import Record
from dnrlang.ir.settings import Measures
from dnrlang.ir.spec import Params, params_text
from dnrlang.plan.model import Plan
from dnrlang.results.records import Breach, FrontPoint, Preparation, SwitchingStep, Unserved
from dnrlang.schema.types import settings_of
from dnrlang.schema.values import COMPARISONS


class RunResult(Record):
    """One trial. With `loads`, a loss is the mean over time, a voltage the lowest of any level."""

    id: str
    seed: int
    params: Params
    fingerprint: str
    status: Literal["finished", "failed", "unfinished"]
    default_loss_kw: float | None = None
    loss_kw: float | None = None
    default_energy_kwh: float | None = None
    energy_kwh: float | None = None
    default_load_kw: float | None = None
    load_kw: float | None = None
    unserved_kw: float | None = None
    unserved: list[Unserved] = []
    binding: str = ""  # what keeps load off, or else the limit that the result is held at
    outage: list[str] = []  # the branches that are out, with those that no switch parts from them
    open: list[str] = []
    preparation: list[Preparation] = []
    to_close: list[str] = []
    to_open: list[str] = []
    operations: int = 0
    switching_plan: list[SwitchingStep] = []
    default_min_voltage_pu: float | None = None
    min_voltage_pu: float | None = None
    max_loading_percent: float | None = None
    violations: list[str] = []  # the limits that even the nearest configuration breaks
    breaches: list[Breach] = []
    solves: int = 0
    ruled_out: int = 0  # not solved, for leaving a phase dead or taking too many operations
    best_at: int | None = None
    best_at_circuit: int = 0  # circuits run by then
    improvements: list[tuple[int, float]] = []
    improved_by: list[str] = []  # the search behind each improvement
    estimates: int = 0
    circuits: int = 0
    shots: int = 0
    cost_usd: float = 0.0
    stop_reason: str = ""
    proven: bool = False
    infeasible: bool = False
    lower_bound_kw: float | None = None
    gap_percent: float | None = None
    assumptions: list[str] = []  # of the bound
    front: list[FrontPoint] = []
    warnings: list[str] = []
    error: str = ""
    error_status: int = 0
    seconds: float = 0.0

    def __repr__(self) -> str:
        outcome = (
            f"{self.loss_kw:.2f} kW after {self.solves} solves"
            if self.loss_kw is not None
            else self.status
        )
        return f"<RunResult {self.id}: seed {self.seed}, {outcome}>"

    __str__ = __repr__


class Result(Record):
    """All trials of one command, in the plan's order."""

    id: str
    name: str
    runs: list[RunResult]
    failed_expectations: list[str] = []
    warnings: list[str] = []

    @property
    def best(self) -> RunResult:
        """The run with the least loss, of those within the limits if any is."""
        return best_of(self.runs)

    @property
    def exit_status(self) -> int:
        missed = self.failed_expectations or any(run.violations for run in self.runs)
        return max(int(bool(missed)), *(run.error_status for run in self.runs))

    def to_json(self) -> dict[str, Any]:
        """Return what `dnrc run --json` prints. Times stand apart, so equal runs read equal."""
        document = self.model_dump(mode="json")
        return document | {"seconds": [run.pop("seconds") for run in document["runs"]]}

    def table(self) -> list[dict[str, Any]]:
        """Return one flat row for each run, as `pandas.DataFrame` takes them."""
        figures = "loss_kw", "min_voltage_pu", "solves", "best_at", "circuits", "stop_reason"
        return [
            {
                "id": run.id,
                "seed": run.seed,
                **run.params,
                **{name: getattr(run, name) for name in figures},
            }
            for run in self.runs
        ]

    def __repr__(self) -> str:
        return f"<Result {self.name!r}: {len(self.runs)} run(s), best {self.best!r}>"

    __str__ = __repr__

    def _repr_html_(self) -> str:
        rows = self.table()
        cells = [
            list(rows[0]),
            *([f"{v:.6g}" if isinstance(v, float) else v for v in r.values()] for r in rows),
        ]
        body = "".join(
            f"<tr>{''.join(f'<td>{escape(str(c))}</td>' for c in row)}</tr>" for row in cells
        )
        return f"<table><caption>{escape(self.name)}</caption>{body}</table>"


def best_of(runs: list[RunResult]) -> RunResult:
    is_one_outage = len({tuple(run.outage) for run in runs if run.status == "finished"}) == 1

    def merit(run: RunResult) -> tuple[bool, bool, float, float]:
        # Leaving load off is no way to a lower loss; but between outages only the loss counts.
        unserved_kw = round(run.unserved_kw or 0, 4) if run.outage and is_one_outage else 0
        return run.loss_kw is None, bool(run.violations), unserved_kw, round(run.loss_kw or 0, 4)

    return min(runs, key=merit)


def median_of(runs: list[RunResult], attribute: str) -> float | None:
    values = [value for run in runs if (value := getattr(run, attribute)) is not None]
    return statistics.median(values) if values else None


def by_point(runs: list[RunResult]) -> list[list[RunResult]]:
    """Group the finished runs by their point of the sweep."""
    groups: dict[str, list[RunResult]] = {}
    for run in runs:
        if run.status == "finished":
            groups.setdefault(params_text(run.params), []).append(run)
    return list(groups.values())


def failed_expectations(plan: Plan, runs: list[RunResult]) -> Iterator[str]:
    for group in by_point(runs):
        planned = plan.measures(
            next(point for point in plan.points if point.params == group[0].params)
        )
        for expected in plan.expectations:
            attribute = settings_of(Measures)[expected.measure].attribute
            actual = (
                planned[expected.measure]
                if expected.measure in planned
                else median_of(group, attribute)
            )
            if actual is None or not COMPARISONS[expected.operator](actual, expected.value):
                found = "it has no value" if actual is None else f"it is {actual:.8g}"
                where = f" at {params_text(group[0].params)}" if group[0].params else ""
                yield f"{expected.place}: expected {expected.text}, but {found}{where}"
