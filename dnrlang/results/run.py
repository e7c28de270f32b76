"""What a run returns."""

import math
import statistics
from html import escape
from typing import Any

from pydantic import ConfigDict

from dnrlang.network.model import Record
from dnrlang.problem.solution import Rank
from dnrlang.results.parts import (
    Assessment,
    Ending,
    Front,
    Part,
    Proof,
    SearchStats,
    TrialName,
    Usage,
    Warnings,
)
from dnrlang.schema.printing import params_text


class RunResult(Usage, Warnings, Front, Proof, SearchStats, Assessment, Ending, TrialName):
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
        return Rank.of(float(bool(self.violations)), unserved_kw, self.loss_kw, self.loss_kw)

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
    finished = [run for run in runs if run.status == "finished"] or runs
    if len({tuple(run.outage) for run in finished}) == 1:
        return min(finished, key=lambda run: run.rank)
    return min(
        finished, key=lambda run: run.rank._replace(unserved_kw=0)
    )  # they cannot be compared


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
