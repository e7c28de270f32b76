"""MLflow, as a view of the journals. If it fails, the run loses nothing."""

import json
import math
import os
import re
import time
from collections.abc import Callable, Iterable, Iterator
from functools import cached_property
from itertools import count
from typing import Any

import numpy as np

from dnrlang.comparison.table import shown_comparison
from dnrlang.diagnostics import DnrError
from dnrlang.diagnostics.activity import doing
from dnrlang.internals.mlflow_database import (
    brief,
    is_database,
    named_uri,
    ready_uri,
    store_lock,
    without_secrets,
)
from dnrlang.ir.resolved import trial_text
from dnrlang.plan.model import Plan
from dnrlang.results.comparison import Comparison
from dnrlang.results.run import RunResult, best_of, by_arm, by_point, median_of
from dnrlang.results.table import outage_totals, trial_rows
from dnrlang.schema.printing import params_text
from dnrlang.store.folder import Batch, Store, StoredRun
from dnrlang.store.header import environment
from dnrlang.store.history import best_objective, solve_steps
from dnrlang.store.journal import first_record
from dnrlang.store.records import CircuitRecord, PoolRecord, of_type
from dnrlang.tabular.text import csv_bytes

_FINAL_METRICS = (
    *("loss_kw", "default_loss_kw", "energy_kwh", "min_voltage_pu", "solves", "best_at"),
    *("estimates", "circuits", "operations", "cost_usd", "seconds"),
    *("load_kw", "default_load_kw", "unserved_kw", "lower_bound_kw", "gap_percent"),
    *("min_mv_voltage_pu", "default_min_mv_voltage_pu"),
)
_MEDIANS = ("loss_kw", "solves", "best_at", "seconds")
_ROUND_METRICS = {
    "warm_angle_rad": "warm_angle_rad",
    "fit_error": "fit_error",
    "qite_residual": "residual",
    "qite_step": "step",
    "discarded_weight": "discarded_weight",
}
_MAX_TEXT = 6000

Metric = tuple[str, float | None, int]


def elsewhere() -> str | None:
    """Return where tracking goes if not to the store, without any credentials in the address."""
    return without_secrets(named_uri()) or None


class Tracker:
    """Logs one command. Logging a run again adds nothing, unless it had not been logged whole."""

    def __init__(self, store: Store, batch: Batch, note: Callable[[str], None]) -> None:
        self.warning = ""
        self._store = store
        self._batch = batch
        self._note = note

    def log_run(self, run: StoredRun) -> None:
        self._guarded(lambda: self._log_run(run))

    def log_medians(self) -> None:
        if len(self._batch.run_ids) > 1:
            self._guarded(self._log_medians)

    def _guarded(self, work: Callable[[], None]) -> None:
        """What is logged, and what the journals say, are both read with the lock held."""
        if self.warning:
            return
        try:
            with doing("logging to MLflow"), store_lock(self._store.folder):
                work()
        except Exception as error:
            cause = str(error) if isinstance(error, DnrError) else brief(error)
            self.warning = (
                f"MLflow tracking failed: {cause}. "
                f"The journals are whole, and `dnrc resume {self._batch.id}` logs them again"
            )

    @cached_property
    def _client(self) -> Any:
        uri = ready_uri(self._store.folder, named_uri(), self._note)
        import mlflow

        return mlflow.MlflowClient(uri)

    @cached_property
    def _experiment(self) -> str:
        client, own = self._client, (self._store.folder / "artifacts").as_uri()
        # A server keeps artifacts where it sees fit; a database would use the working folder.
        is_served = bool(named_uri()) and not is_database(named_uri())
        plan = self._batch.plan
        stem = plan.name if plan.has_name else os.environ.get("MLFLOW_EXPERIMENT_NAME") or plan.name
        for number in count(1):  # an experiment deleted in the UI still blocks its name
            name = stem[:200] + (f" ({number})" if number > 1 else "")
            if (experiment := client.get_experiment_by_name(name)) is None:
                tags = {"mlflow.experimentKind": "custom_model_development"}
                made = client.create_experiment(name, None if is_served else own, tags)
                experiment = client.get_experiment(made)
            if experiment.lifecycle_stage == "active":
                break
        if not is_served and (named_uri() or experiment.artifact_location != own):
            self._note(f"MLflow's artifacts go to {without_secrets(experiment.artifact_location)}")
        return str(experiment.experiment_id)

    def _logged(self, own_id: str) -> Any:
        """Return this run's or command's entries in the experiment."""
        return self._client.search_runs([self._experiment], f"tags.`dnr.id` = '{own_id}'")

    @cached_property
    def _parent_id(self) -> str:
        found = self._logged(self._batch.id)
        parent = found[0].info if found else self._create(self._batch.id, self._name(""), {})
        return str(parent.run_id)

    def _end(self, run_id: str, *, finished: bool, seconds: float) -> None:
        """MLflow shows the end less the start as the duration, so no pause may lie between."""
        ended_ms = self._batch.started_ns // 1_000_000 + round(1000 * seconds)
        self._client.set_terminated(run_id, "FINISHED" if finished else "FAILED", ended_ms)

    def _create(self, own_id: str, name: str, tags: dict[str, str]) -> Any:
        batch = self._batch
        tags = tags | {
            "dnr.id": own_id,
            "dnr.batch": batch.id,
            "mlflow.source.name": batch.plan.spec_path,
        }
        if batch.git_commit:
            tags["mlflow.source.git.commit"] = batch.git_commit
            tags["mlflow.source.git.dirty"] = str(batch.git_dirty).lower()
        started_ms = batch.started_ns // 1_000_000
        return self._client.create_run(self._experiment, started_ms, tags, name[:250]).info

    def _log_run(self, run: StoredRun) -> None:
        if (result := self._store.result(run)).status in ("unfinished", "waiting"):
            return
        for earlier in self._logged(run.id):
            is_whole = earlier.info.status == "FINISHED"
            # A mended journal may have come to another answer.
            if is_whole and result.loss_kw in (None, earlier.data.metrics.get("loss_kw")):
                return
            self._client.delete_run(earlier.info.run_id)  # a repeated step would keep both points
        tags = {
            "dnr.fingerprint": result.fingerprint,
            "dnr.stop_reason": result.stop_reason or result.error,
            "dnr.open": ",".join(result.open)[:_MAX_TEXT],
        }
        header = first_record(self._store.journal_path(run.id)) or {}
        tags |= {f"dnr.machine.{key}": value for key, value in environment(header).items()}
        if len(self._batch.run_ids) > 1:
            tags["mlflow.parentRunId"] = self._parent_id
        shown = result.params | {key: result.section for key in result.params if key == "outage"}
        run_id = self._create(run.id, self._name(params_text(shown), result.seed), tags).run_id
        records = self._store.records(run) if result.solves else []
        metrics: list[Metric] = [(name, value, 0) for name, value in _figures(result).items()]
        metrics += _curve(f"best_{run.trial.point.settings.objective.key}", [result])
        for step, circuit in enumerate(of_type(records, CircuitRecord)):
            metrics += (
                (name, dict[str, Any](circuit)[key], step) for name, key in _ROUND_METRICS.items()
            )
        metrics += (
            ("pool_size", pool["size"], step)
            for step, pool in enumerate(of_type(records, PoolRecord))
        )
        params = run.settings | {"seed": str(result.seed)}
        params |= {"arm": str(result.params["arm"])} if "arm" in result.params else {}
        own_plan = self._batch.plan.only(run.trial)
        documents = {"plan.json": own_plan.to_json(), "result.json": result.model_dump(mode="json")}
        text = trial_text(own_plan.name, run.trial.point.settings, result.seed)
        self._fill(run_id, metrics, params, text, documents)
        self._end(run_id, finished=result.status == "finished", seconds=result.seconds)

    def _name(self, point: str, seed: int | None = None) -> str:
        """It starts with what sets the run apart, since the UI cuts its end off."""
        batch = self._batch
        overrides = (re.sub(r"\s*=\s*", "=", each.strip()) for each in batch.plan.overrides)
        changes = [each for each in overrides if not each.startswith(("seeds=", "name="))]
        words = [point, *(f"own {part}" for part in batch.own_parts), *changes]
        words += [f"seed={seed}"] * (seed is not None) + [batch.plan.name] * (not point)
        return " ".join(filter(None, words))

    def _log_medians(self) -> None:
        runs = self._batch.runs
        results = [self._store.result(run) for run in runs]
        is_waiting = any(result.status == "waiting" for result in results)
        if is_waiting or self._client.get_run(self._parent_id).info.status == "FINISHED":
            return
        plan, whole = self._batch.plan, all(result.status == "finished" for result in results)
        # Only once all have finished: MLflow would keep earlier medians beside the final ones.
        by_id = {result.id: result for result in results}
        comparison = shown_comparison(self._store, runs, by_id)[0] if whole else None
        metrics = list(_parent_metrics(plan, results, comparison)) if whole else []
        settings = [run.settings.items() for run in runs[:: len(plan.seeds)]]
        shared = dict(set(settings[0]).intersection(*settings)) | {"trials": str(len(results))}
        documents: dict[str, Any] = {
            "plan.json": plan.to_json(),
            "result.json": [r.model_dump(mode="json") for r in results],
        }
        documents |= {"comparison.json": comparison.to_json()} if comparison else {}
        self._fill(
            self._parent_id, metrics, shared, plan.resolved_text or plan.spec_text, documents
        )
        table = csv_bytes(trial_rows(results)).decode()
        self._client.log_text(self._parent_id, table, "table.csv")
        self._end(self._parent_id, finished=whole, seconds=sum(r.seconds for r in results))

    def _fill(
        self,
        run_id: str,
        metrics: list[Metric],
        params: dict[str, str],
        spec_text: str,
        documents: dict[str, Any],
    ) -> None:
        from mlflow import entities

        now_ms = time.time_ns() // 1_000_000
        self._client.log_batch(
            run_id,
            [
                entities.Metric(key, value, now_ms, step)
                for key, value, step in metrics
                if value is not None and math.isfinite(value)
            ],
            [entities.Param(key, value[:_MAX_TEXT]) for key, value in params.items()],
        )
        own = (f"# It ran with your own {part}, from Python.\n" for part in self._batch.own_parts)
        spec_text = "".join([*own, spec_text])
        for name in ("spec.dnr", "spec.dnr.txt"):  # the UI shows only the endings that it knows
            self._client.log_text(run_id, spec_text, name)
        for name, document in documents.items():
            self._client.log_text(run_id, json.dumps(document, indent=2), name)


def _parent_metrics(
    plan: Plan, results: list[RunResult], comparison: Comparison | None
) -> Iterator[Metric]:
    for arm, runs in by_arm(results).items():
        totals = outage_totals(map(best_of, by_point(runs)))
        yield from ((f"{_prefix(arm)}total_{name}", value, 0) for name, value in totals.items())
    if any("outage" in result.params for result in results):
        return
    objectives = {params_text(point.params): point.settings.objective for point in plan.points}
    groups = {params_text(group[0].params): group for group in by_point(results)}
    if len(set(objectives.values())) == 1:
        best = best_of(results)
        yield from (("loss_kw", best.loss_kw, 0), ("objective", best.objective_value, 0))
        # Arms, and trials on different backends, are never pooled.
        if not plan.arms and len({point.settings.backend for point in plan.points}) == 1:
            groups[""], objectives[""] = results, plan.points[0].settings.objective
    for label, group in groups.items():
        key, prefix = objectives[label].key, f"{_prefix(label)}median_"
        yield from ((prefix + name, median_of(group, name), 0) for name in {key, *_MEDIANS})
        yield from _curve(f"{prefix}best_{key}", group)
    for row in comparison.rows if comparison else ():
        assert comparison is not None
        low, high = row.interval or (None, None)
        figures = {"reached": row.reached, "p_value": row.p_value, "p_adjusted": row.p_adjusted}
        figures |= {f"low_{comparison.metric}": low, f"high_{comparison.metric}": high}
        if comparison.metric not in (row.objective, *_MEDIANS):
            figures[f"median_{comparison.metric}"] = row.median
        prefix = _prefix(params_text(row.params))
        yield from ((prefix + name, value, 0) for name, value in figures.items())


def _prefix(label: str) -> str:
    """MLflow takes few characters in a key, and shows what precedes a slash as a section."""
    return re.sub(r"[^\w.-]+", "_", label).strip("._")[:200] + "/" * bool(label)


def _figures(result: RunResult) -> dict[str, float | None]:
    figures = {name: getattr(result, name) for name in _FINAL_METRICS} | result.measures
    figures |= {f"default_{key}": value for key, value in result.default_measures.items()}
    figures |= {"objective": result.objective.value} if result.objective else {}
    return figures | {name: float(value) for name, value in result.restoration or ()}


def _curve(name: str, runs: list[RunResult]) -> Iterable[Metric]:
    if not all(run.improvements for run in runs):
        return ()
    steps = solve_steps(runs)
    medians = np.median([best_objective(run, steps) for run in runs], axis=0)
    return ((name, value, step) for value, step in zip(medians.tolist(), steps.tolist()))
