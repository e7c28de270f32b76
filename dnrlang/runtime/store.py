"""The folder that holds the journals and the MLflow store.

batches/TIME-ID.json    one command: its plan, and the ids of its runs in order
runs/ID/journal.jsonl   one trial
networks/DIGEST.json    each network as it was read
mlflow.db, artifacts/   MLflow's view of the journals
"""

import json
import os
import secrets
import subprocess
import time
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from pydantic import ValidationError

from dnrlang.diagnostics import DnrError, listing
from dnrlang.diagnostics.files import absolute, write_whole
from dnrlang.grid.model import Record
from dnrlang.grid.network import Network
from dnrlang.plan.model import Plan, Trial
from dnrlang.runtime.journal import FORMAT, check_format, first_record, last_record
from dnrlang.runtime.results import RunResult


class Batch(Record):
    format: int = FORMAT
    id: str
    started_ns: int
    git_commit: str
    plan: Plan
    run_ids: tuple[str, ...]
    reused: tuple[str, ...] = ()  # finished by earlier commands
    own_parts: tuple[str, ...] = ()  # "sampler" and "oracle", if passed in from Python


class StoredRun(NamedTuple):
    id: str
    trial: Trial
    batch: Batch

    def alone(self) -> "StoredRun":
        """Return it without the rest of its plan, which a worker need not be sent."""
        plan = self.batch.plan.model_copy(update={"points": (), "networks": {}, "diagnostics": ()})
        return self._replace(batch=self.batch.model_copy(update={"plan": plan}))

    def result(self, **fields: object) -> RunResult:
        trial = self.trial
        # What a user's own sampler or oracle does is unknown, so no other run may stand in for it.
        fingerprint = self.id if self.batch.own_parts else trial.fingerprint
        return RunResult.model_validate(
            {
                "id": self.id,
                "seed": trial.seed,
                "params": trial.point.params,
                "fingerprint": fingerprint,
            }
            | fields
        )


def runs_of(batch: Batch) -> list[StoredRun]:
    return [
        StoredRun(run_id, trial, batch) for run_id, trial in zip(batch.run_ids, batch.plan.trials)
    ]


class Store:
    def __init__(self, folder: str | os.PathLike[str] | None = None) -> None:
        self.folder = absolute(Path(folder or os.environ.get("DNRC_STORE") or ".dnrc").expanduser())

    def journal_path(self, run_id: str) -> Path:
        return self.folder / "runs" / run_id / "journal.jsonl"

    def add_batch(self, plan: Plan, reusable: dict[str, str], own_parts: tuple[str, ...]) -> Batch:
        """Record a command. `reusable` maps fingerprints to finished runs."""
        run_ids = tuple(reusable.get(trial.fingerprint) or _new_id() for trial in plan.trials)
        batch = Batch(
            id=_new_id(),
            started_ns=time.time_ns(),
            git_commit=_git_commit(Path(plan.spec_path).parent),
            plan=plan,
            run_ids=run_ids,
            reused=tuple(sorted(set(run_ids) & set(reusable.values()))),
            own_parts=own_parts,
        )
        try:
            for digest, network in plan.networks.items():
                if not (path := self.folder / "networks" / f"{digest}.json").exists():
                    write_whole(path, network.model_dump_json().encode())
            path = self.folder / "batches" / f"{batch.started_ns}-{batch.id}.json"
            write_whole(path, batch.model_dump_json().encode())
        except OSError as error:
            raise DnrError(f"cannot write to the store {self.folder}: {error.strerror}") from None
        return batch

    def batches(self) -> Iterator[Batch]:
        """Yield the commands, the latest first."""
        for path in sorted(self.folder.glob("batches/*.json"), reverse=True):
            try:
                document = json.loads(path.read_bytes())
                check_format(document, path)
                yield Batch.model_validate(document)
            except (ValueError, AttributeError):
                raise DnrError(f"{path} is damaged, or was written by a later release") from None

    def network(self, digest: str) -> Network:
        path = self.folder / "networks" / f"{digest}.json"
        try:
            return Network.model_validate_json(path.read_bytes())
        except (OSError, ValidationError):
            raise DnrError(
                f"the store's copy of the network, {path}, is missing or damaged"
            ) from None

    def find(self, name: str) -> list[StoredRun]:
        """Return the runs that `last`, an id, or the unique start of an id stands for."""
        found: dict[str, list[StoredRun]] = {}
        for batch in self.batches():
            runs = runs_of(batch)
            if name == "last":
                return runs
            own = {run.id: [run] for run in runs if run.id not in batch.reused}
            found |= {
                key: value
                for key, value in (own | {batch.id: runs}).items()
                if key.startswith(name)
            }
        if len(found) == 1:
            return next(iter(found.values()))
        if found:
            raise DnrError(f"`{name}` is the start of several ids: {listing(found)}")
        raise DnrError(f"there is no run `{name}` in {self.folder}; `dnrc runs` lists them")

    def result(self, run: StoredRun) -> RunResult:
        """Return the run's outcome so far."""
        record = last_record(self.journal_path(run.id))
        if record is None or record["type"] != "result":
            return run.result(status="unfinished")
        # A reused run stands at another place in this sweep than in its own.
        return RunResult.model_validate(record | {"params": run.trial.point.params})

    def earlier(self, plan: Plan) -> tuple[dict[str, str], dict[str, str]]:
        """Map the plan's fingerprints to the runs that finished them, and that only began."""
        wanted = {trial.fingerprint for trial in plan.trials}
        finished: dict[str, str] = {}
        begun: dict[str, str] = {}
        for path in sorted(self.folder.glob("runs/*/journal.jsonl")):
            record = last_record(path) or {}
            is_finished = record.get("status") == "finished"
            fingerprint = (record if is_finished else first_record(path) or {}).get("fingerprint")
            if fingerprint in wanted:
                (finished if is_finished else begun)[fingerprint] = path.parent.name
        return finished, {key: run_id for key, run_id in begun.items() if key not in finished}


def _new_id() -> str:
    # A letter first, so that no spreadsheet takes an id for a number.
    return secrets.choice("abcdf") + secrets.token_hex(6)[1:]


def _git_commit(folder: Path) -> str:
    for place in (folder, Path.cwd()):
        try:
            command = ["git", "-C", str(place), "rev-parse", "HEAD"]
            return subprocess.run(
                command, capture_output=True, text=True, check=True
            ).stdout.strip()
        except (OSError, subprocess.CalledProcessError):
            continue
    return ""
