"""What a run returns."""

import math
import statistics
from html import escape
from typing import Any

from pydantic import ConfigDict, Field

from dnrlang.measures.measure import Measure
from dnrlang.measures.plugin import own_measure
from dnrlang.measures.table import MEASURES
from dnrlang.network.model import Record
from dnrlang.problem.limits import named
from dnrlang.problem.solution import Rank, rounded
from dnrlang.results.comparison import Comparison
from dnrlang.results.parts import (
    Assessment,
    Ending,
    Front,
    Part,
    Proof,
    Restored,
    SearchStats,
    TrialName,
    Usage,
    Warnings,
)
from dnrlang.schema.printing import params_text


class RunResult(
    Usage, Warnings, Restored, Front, Proof, SearchStats, Assessment, Ending, TrialName
):
    """One trial: the fields of all its parts. A study may add a part of its own."""

    model_config = ConfigDict(extra="allow")

    @classmethod
    def of(cls, *parts: Part) -> "RunResult":
        """A later part replaces the fields of an earlier one."""
        return cls(**{name: value for part in parts for name, value in part})

    @property
    def rank(self) -> Rank:
        if self.loss_kw is None:
            return Rank(True, math.inf, math.inf, math.inf, math.inf)
        unserved_kw = (self.unserved_kw or 0) if self.outage else 0
        value, is_broken = self.loss_kw, bool(self.violations)
        if self.objective and self.objective.value is not None:
            value = self.objective.value * (-1 if self.objective.is_maximized else 1)
        return Rank(
            is_broken, round(unserved_kw, 4), is_broken, rounded(value), rounded(self.loss_kw)
        )

    @property
    def objective_measure(self) -> Measure:
        """That of a plug-in serves to show values, and not to work them out."""
        if self.objective is None or self.objective.name in MEASURES:
            return MEASURES[self.objective.name if self.objective else "loss"]
        return own_measure(self.objective.name, self.objective.unit, self.objective.is_maximized)

    @property
    def objective_value(self) -> float | None:
        return self.objective.value if self.objective else self.loss_kw

    @property
    def improved_objective(self) -> list[float]:
        """The objective's value at each of the `improvements`."""
        return self.improved_values or [loss_kw for _, loss_kw in self.improvements]

    def figure(self, name: str) -> float | None:
        """Return a numeric field, a figure of the restoration, or a measure by its key or name."""
        key = MEASURES[name].key if name in MEASURES else name
        is_own = key == self.objective_measure.key and name not in MEASURES and key in self.measures
        value = getattr(self, key, getattr(self.restoration, key, self.measures.get(key)))
        value = self.measures[key] if is_own else value  # a plug-in may be called like a field
        return value if isinstance(value, int | float) else None

    def named(self, switch_id: str) -> str:
        """Return the model's own name for a branch, or else its id."""
        return self.names.get(switch_id, switch_id)

    def named_bus(self, bus: str) -> str:
        return self.names.get(f"bus.{bus}", bus)

    @property
    def section(self) -> str:
        """A short name for what is out."""
        first, more = self.named(self.outage[0]) if self.outage else "", len(self.outage) - 1
        return f"{first} and {more} more" if more > 0 else first

    @property
    def limit_text(self) -> str:
        if self.violations:
            return f"BROKEN: {self.violations[0]}"
        standing = (f"existing: {named(self.names, each)}" for each in self.existing_breaches)
        return self.binding or next(standing, "")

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
    # Of several trials. It holds times, so it is no part of the JSON.
    comparison: Comparison | None = Field(default=None, exclude=True)

    @property
    def best(self) -> RunResult:
        """The run with the best objective, of those within the limits if any is."""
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
        header = list(dict.fromkeys(key for row in rows for key in row))
        values = ([row.get(key, "") for key in header] for row in rows)
        cells = [header, *([f"{v:.6g}" if isinstance(v, float) else v for v in r] for r in values)]
        body = "".join(
            f"<tr>{''.join(f'<td>{escape(str(c))}</td>' for c in row)}</tr>" for row in cells
        )
        return f"<table><caption>{escape(self.name)}</caption>{body}</table>"


def best_of(runs: list[RunResult]) -> RunResult:
    finished = [run for run in runs if run.status == "finished"] or runs
    if len({tuple(run.outage) for run in finished}) == 1:
        return min(finished, key=lambda run: run.rank)
    return min(
        finished, key=lambda run: run.rank._replace(unserved_kw=0)
    )  # they cannot be compared


def median_of(runs: list[RunResult], attribute: str) -> float | None:
    values = [value for run in runs if (value := run.figure(attribute)) is not None]
    return statistics.median(values) if values else None


def by_point(runs: list[RunResult]) -> list[list[RunResult]]:
    """Group the finished runs by their point of the sweep."""
    groups: dict[str, list[RunResult]] = {}
    for run in runs:
        if run.status == "finished":
            groups.setdefault(params_text(run.params), []).append(run)
    return list(groups.values())


def by_arm(runs: list[RunResult]) -> dict[str, list[RunResult]]:
    """Without arms, all are under the empty name."""
    groups: dict[str, list[RunResult]] = {}
    for run in runs:
        groups.setdefault(str(run.params.get("arm", "")), []).append(run)
    return groups
