"""MLflow, as a view of the journals. If it fails, the run loses nothing."""

import json
import logging
import os
import re
import time
from collections.abc import Callable, Iterable
from functools import cached_property
from itertools import count
from typing import Any

import numpy as np
from filelock import FileLock

from dnrlang.ir.printing import flattened
from dnrlang.ir.spec import params_text
from dnrlang.runtime.history import best_loss_kw, solve_steps
from dnrlang.runtime.journal import of_type, read_journal
from dnrlang.runtime.mlflow_database import ready_uri
from dnrlang.runtime.results import RunResult, by_point, median_of
from dnrlang.runtime.store import Batch, Store, StoredRun

# MLflow reads these when it is imported.
ENVIRONMENT = {
    "MLFLOW_DISABLE_TELEMETRY": "true",
    "MLFLOW_MODEL_CATALOG_URI": "",
    "MLFLOW_HTTP_REQUEST_MAX_RETRIES": "1",
    "MLFLOW_HTTP_REQUEST_TIMEOUT": "20",
    "MLFLOW_SUPPRESS_PRINTING_URL_TO_STDOUT": "true",
    "MLFLOW_DISABLE_AGENT_HINT": "true",
}
_FINAL_METRICS = (
    *("loss_kw", "default_loss_kw", "energy_kwh", "min_voltage_pu", "solves", "best_at"),
    *("estimates", "circuits", "operations", "cost_usd", "seconds"),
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
    uri = os.environ.get("MLFLOW_TRACKING_URI")
    return _without_secrets(uri) if uri else None


class Tracker:
    """Logs one command. Logging a run again adds nothing, unless it had not been logged whole."""

    def __init__(self, store: Store, batch: Batch) -> None:
        self.warning = ""
        self._store = store
        self._batch = batch

    def log_run(self, run: StoredRun, result: RunResult) -> None:
        self._guarded(lambda: self._log_run(run, result))

    def log_medians(self, results: list[RunResult]) -> None:
        if len(results) > 1:
            self._guarded(lambda: self._log_medians(results))

    def _guarded(self, work: Callable[[], None]) -> None:
        if self.warning:
            return
        try:
            work()
        except Exception as error:
            self.warning = (
                f"MLflow tracking failed: {_without_secrets(' '.join(str(error).split()))[:300]}. "
                f"The journals are whole, and `dnrc resume {self._batch.id}` logs them again"
            )

    @cached_property
    def _client(self) -> Any:
        os.environ.update(ENVIRONMENT | {k: v for k, v in os.environ.items() if k in ENVIRONMENT})
        import mlflow

        for noisy in ("mlflow", "alembic", "urllib3"):
            logging.getLogger(noisy).setLevel(logging.CRITICAL)
        with self._lock:  # two processes that create one database crash
            uri = os.environ.get("MLFLOW_TRACKING_URI") or ready_uri(self._store.folder)
            return mlflow.MlflowClient(uri)

    @property
    def _lock(self) -> FileLock:
        return FileLock(self._store.folder / "mlflow.lock")

    @cached_property
    def _experiment(self) -> str:
        client = self._client
        # A server keeps artifacts where it sees fit; a database would use the working folder.
        is_served = not os.environ.get("MLFLOW_TRACKING_URI", "sqlite").startswith("sqlite")
        artifacts = None if is_served else (self._store.folder / "artifacts").as_uri()
        with self._lock:
            for number in count(1):  # an experiment deleted in the UI still blocks its name
                name = self._batch.plan.name[:200] + (f" ({number})" if number > 1 else "")
                if (experiment := client.get_experiment_by_name(name)) is None:
                    tags = {"mlflow.experimentKind": "custom_model_development"}
                    return str(client.create_experiment(name, artifacts, tags))
                if experiment.lifecycle_stage == "active":
                    break
        return str(experiment.experiment_id)

    @cached_property
    def _logged(self) -> dict[str, Any]:
        found = self._tagged("dnr.batch", self._batch.id)
        return {run.data.tags["dnr.id"]: run.info for run in found}

    def _tagged(self, tag: str, value: str) -> Any:
        query = f"tags.`{tag}` = '{value}'"
        return self._client.search_runs([self._experiment], query, max_results=20_000)

    @cached_property
    def _parent(self) -> Any:
        plan = self._batch.plan
        return self._logged.get(self._batch.id) or self._create(self._batch.id, plan.name, {})

    def _create(self, own_id: str, name: str, tags: dict[str, str]) -> Any:
        batch = self._batch
        tags = tags | {
            "dnr.id": own_id,
            "dnr.batch": batch.id,
            "mlflow.source.name": batch.plan.spec_path,
        }
        if batch.git_commit:
            tags["mlflow.source.git.commit"] = batch.git_commit
        started_ms = batch.started_ns // 1_000_000
        return self._client.create_run(self._experiment, started_ms, tags, name[:250]).info

    def _log_run(self, run: StoredRun, result: RunResult) -> None:
        if run.id in self._batch.reused and self._tagged("dnr.id", run.id):
            return
        if earlier := self._logged.get(run.id):
            if earlier.status == "FINISHED":
                return
            self._client.delete_run(earlier.run_id)  # a repeated step would keep both points
        tags = {
            "dnr.fingerprint": result.fingerprint,
            "dnr.stop_reason": result.stop_reason or result.error,
            "dnr.open": ",".join(result.open)[:_MAX_TEXT],
        }
        if len(self._batch.run_ids) > 1:
            tags["mlflow.parentRunId"] = self._parent.run_id
        label = params_text(result.params) or self._batch.plan.name
        run_id = self._create(run.id, f"{label} seed={result.seed}", tags).run_id
        records = read_journal(self._store.journal_path(run.id))
        metrics: list[Metric] = [(name, getattr(result, name), 0) for name in _FINAL_METRICS]
        metrics += _curve("best_loss_kw", [result])
        for step, circuit in enumerate(of_type(records, "circuit")):
            metrics += ((name, circuit[key], step) for name, key in _ROUND_METRICS.items())
        metrics += (
            ("pool_size", pool["size"], step) for step, pool in enumerate(of_type(records, "pool"))
        )
        params = flattened(run.trial.point.settings) | {"seed": str(result.seed)}
        own_plan = self._batch.plan.only(run.trial)
        documents = {"plan.json": own_plan.to_json(), "result.json": result.model_dump(mode="json")}
        self._fill(run_id, metrics, params, documents)
        self._client.set_terminated(run_id, "FINISHED" if result.status == "finished" else "FAILED")

    def _log_medians(self, results: list[RunResult]) -> None:
        if self._parent.status == "FINISHED":
            return
        plan, groups = self._batch.plan, by_point(results)
        metrics: list[Metric] = []
        whole = all(result.status == "finished" for result in results)
        # Only once all have finished: MLflow would keep earlier medians beside the final ones.
        for group in [results, *(groups if len(groups) > 1 else [])] if whole else []:
            label = (
                "" if group is results else re.sub(r"[^\w.-]+", "_", params_text(group[0].params))
            )
            prefix = f"{label.strip('._')[:200]}/median_" if label else "median_"
            metrics += ((prefix + name, median_of(group, name), 0) for name in _MEDIANS)
            metrics += _curve(prefix + "best_loss_kw", group)
        settings = [flattened(point.settings).items() for point in plan.points]
        shared = dict(set(settings[0]).intersection(*settings)) | {"trials": str(len(results))}
        documents = {
            "plan.json": plan.to_json(),
            "result.json": [r.model_dump(mode="json") for r in results],
        }
        self._fill(self._parent.run_id, metrics, shared, documents)
        self._client.set_terminated(self._parent.run_id, "FINISHED" if whole else "FAILED")

    def _fill(
        self, run_id: str, metrics: list[Metric], params: dict[str, str], documents: dict[str, Any]
    ) -> None:
        from mlflow import entities

        now_ms = time.time_ns() // 1_000_000
        self._client.log_batch(
            run_id,
            [
                entities.Metric(key, value, now_ms, step)
                for key, value, step in metrics
                if value is not None
            ],
            [entities.Param(key, value[:_MAX_TEXT]) for key, value in params.items()],
        )
        self._client.log_text(run_id, self._batch.plan.spec_text, "spec.dnr")
        for name, document in documents.items():
            self._client.log_text(run_id, json.dumps(document, indent=2), name)


def _curve(name: str, runs: list[RunResult]) -> Iterable[Metric]:
    if not all(run.improvements for run in runs):
        return ()
    steps = solve_steps(runs)
    medians = np.median([best_loss_kw(run, steps) for run in runs], axis=0)
    return ((name, value, step) for value, step in zip(medians.tolist(), steps.tolist()))


def _without_secrets(text: str) -> str:
    text = re.sub(r"\?\S*=\S*", "", re.sub(r"//\S*@", "//", text))
    password = re.search(r"//[^:/]*:(.+)@", os.environ.get("MLFLOW_TRACKING_URI", ""))
    secrets = os.environ.get("MLFLOW_TRACKING_TOKEN"), os.environ.get("MLFLOW_TRACKING_PASSWORD")
    for secret in filter(None, (*secrets, password and password[1])):
        text = text.replace(secret, "<secret>")
    return text
