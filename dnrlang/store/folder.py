"""The folder that holds the journals and the MLflow store.

batches/TIME-ID.json    one command: its plan, and the ids of its runs in order
runs/ID/journal.jsonl   one trial
runs/ID/seconds         its working time so far
networks/DIGEST.json    each network as it was read
mlflow.db, artifacts/   MLflow's view of the journals
"""

import json
import os
import secrets
import subprocess
import time
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from pydantic import Field, ValidationError

from dnrlang.diagnostics import DnrError, listing
from dnrlang.diagnostics.files import absolute, write_whole
from dnrlang.ir.settings import flattened
from dnrlang.network.model import Record
from dnrlang.network.network import Network
from dnrlang.plan.model import Plan, Point, Trial
from dnrlang.results.parts import Ending, Part, Proof, Status, TrialName
from dnrlang.results.run import RunResult
from dnrlang.schema.printing import params_text
from dnrlang.store.checksums import Json, Place, verify_checksum, with_checksum
from dnrlang.store.compat.old_plans import upgraded_point
from dnrlang.store.journal import check_format, examine_end, first_record, last_record, read_journal
from dnrlang.store.records import FORMAT, BoundRecord, ResultRecord, of_type

_ENVELOPE = "type", "format", "seal"  # of a journal's record


class Batch(Record):
    format: int = FORMAT
    id: str
    started_ns: int
    git_commit: str
    git_dirty: bool = False  # whether the spec, or any tracked file, differs from that commit
    plan: Plan
    run_ids: tuple[str, ...]
    reused: tuple[str, ...] = ()  # finished by earlier commands
    own_parts: tuple[str, ...] = ()  # "sampler" and "oracle", if passed in from Python
    # Of a batch that was pieced together from its journals: why, and which trials it still has.
    damage: str = Field(default="", exclude=True)
    salvaged: tuple[Trial, ...] = Field(default=(), exclude=True)

    @property
    def own_settings(self) -> dict[str, str]:
        """A user's own sampler or oracle as a setting, which is like no other command's."""
        keys = {"sampler": "backend", "oracle": "oracle"}
        return {keys[part]: f"own {part} of {self.id}" for part in self.own_parts}

    @property
    def runs(self) -> list["StoredRun"]:
        trials = self.salvaged or self.plan.trials
        return [StoredRun(run_id, trial, self) for run_id, trial in zip(self.run_ids, trials)]


class StoredRun(NamedTuple):
    id: str
    trial: Trial
    batch: Batch

    @property
    def settings(self) -> dict[str, str]:
        settings = self.trial.point.settings
        return flattened(settings) | settings.plugin_versions | self.batch.own_settings

    def alone(self) -> "StoredRun":
        """Return it without the rest of its plan, which a worker need not be sent."""
        plan = self.batch.plan.model_copy(update={"points": (), "networks": {}, "diagnostics": ()})
        return self._replace(batch=self.batch.model_copy(update={"plan": plan, "salvaged": ()}))

    def result(self, status: Status, *parts: Part) -> RunResult:
        trial = self.trial
        # What a user's own sampler or oracle does is unknown, so no other run may stand in for it.
        fingerprint = self.id if self.batch.own_parts else trial.fingerprint
        name = TrialName(
            id=self.id, seed=trial.seed, params=trial.point.params, fingerprint=fingerprint
        )
        return RunResult.of(name, Ending(status=status), *parts)

    def failure(
        self, error: object, exit_status: int = DnrError.exit_status, status: Status = "failed"
    ) -> RunResult:
        return self.result(
            status, Ending(status=status, error=str(error), error_status=exit_status)
        )


class Origin(NamedTuple):
    """The store formats of the releases that began and ended a run, and what the first read."""

    begun_format: int
    ended_format: int
    network_digest: str


class Store:
    def __init__(self, folder: str | os.PathLike[str] | None = None) -> None:
        self.folder = absolute(Path(folder or os.environ.get("DNRC_STORE") or ".dnrc").expanduser())

    def journal_path(self, run_id: str) -> Path:
        return self.folder / "runs" / run_id / "journal.jsonl"

    def add_batch(self, plan: Plan, reusable: dict[str, str], own_parts: tuple[str, ...]) -> Batch:
        """Record a command. `reusable` maps fingerprints to finished runs."""
        run_ids = tuple(reusable.get(trial.fingerprint) or _new_id() for trial in plan.trials)
        commit, is_dirty = _git_state(Path(plan.spec_path))
        batch = Batch(
            id=_new_id(),
            started_ns=time.time_ns(),
            git_commit=commit,
            git_dirty=is_dirty,
            plan=plan,
            run_ids=run_ids,
            reused=tuple(sorted(set(run_ids) & set(reusable.values()))),
            own_parts=own_parts,
        )
        try:
            for digest, network in plan.networks.items():
                # An older copy may lack what no hash covers, such as the nominal voltages.
                path, data = self.folder / "networks" / f"{digest}.json", network.model_dump_json()
                if not path.is_file() or path.read_bytes() != data.encode():
                    write_whole(path, data.encode())
            path = self.folder / "batches" / f"{batch.started_ns}-{batch.id}.json"
            write_whole(
                path, with_checksum(json.loads(batch.model_dump_json()), path.stem, Place())
            )
        except OSError as error:
            raise DnrError(f"cannot write to the store {self.folder}: {error.strerror}") from None
        return batch

    def batches(self) -> Iterator[Batch]:
        """Yield the commands, the latest first. A damaged one has what its journals tell."""
        for path in sorted(self.folder.glob("batches/[0-9]*-*.json"), reverse=True):
            try:
                yield _read_batch(path)
            except DnrError as error:
                yield self._salvaged(path, str(error), ())
            except (OSError, ValueError, LookupError, AttributeError, TypeError, RecursionError):
                damage = f"{path} is damaged, so only the trials that had begun are known"
                yield self._salvaged(path, damage, self.folder.glob("runs/*/journal.jsonl"))

    def _salvaged(self, path: Path, damage: str, journals: Iterable[Path]) -> Batch:
        started, _, batch_id = path.stem.partition("-")
        found = []
        for journal in journals:
            header = first_record(journal) or {}
            if "seal" in header and not verify_checksum(header, journal.parent.name):
                continue
            with suppress(KeyError, TypeError, ValueError):
                if header["batch"] == batch_id:
                    trial = Trial(
                        Point.model_validate(upgraded_point(header["point"], header["format"])),
                        int(header["seed"]),
                    )
                    found.append((journal.parent.name, trial, header))
        found.sort(key=lambda run: (params_text(run[1].point.params), run[1].seed))
        trials, header = tuple(trial for _, trial, _ in found), found[0][2] if found else {}
        plan = Plan(
            name=str(header.get("name", "")),
            spec_path="",
            spec_text="",
            overrides=(),
            seeds=tuple(dict.fromkeys(trial.seed for trial in trials)),
            points=tuple({params_text(point.params): point for point, _ in trials}.values()),
            expectations=(),
        )
        return Batch.model_construct(
            format=header.get("format", FORMAT),
            id=batch_id,
            started_ns=int(started) if started.isdecimal() else 0,
            git_commit="",
            plan=plan,
            run_ids=tuple(run_id for run_id, _, _ in found),
            own_parts=tuple(header.get("own_parts", ())),
            damage=damage,
            salvaged=trials,
        )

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
            runs = batch.runs
            if not runs and name in ("last", batch.id):
                raise DnrError(f"{batch.damage}; `dnrc runs` lists the other commands")
            if name == "last":
                return runs
            own = {run.id: [run] for run in runs if run.id not in batch.reused}
            found |= {
                key: value
                for key, value in (own | {batch.id: runs}).items()
                if value and key.startswith(name)
            }
        if len(found) == 1:
            return next(iter(found.values()))
        if found:
            raise DnrError(f"`{name}` is the start of several ids: {listing(found)}")
        raise DnrError(f"there is no run `{name}` in {self.folder}; `dnrc runs` lists them")

    def result(self, run: StoredRun) -> RunResult:
        """Return the run's outcome so far. Damage is its error, or if it finished, a warning."""
        path = self.journal_path(run.id)
        try:
            records, damage, _ = examine_end(path)
        except DnrError as error:
            return run.failure(error)
        result = run.result("unfinished")
        for bound in of_type(records, BoundRecord):
            proof = Proof(lower_bound_kw=bound["lower_bound_kw"], gap_percent=bound["gap_percent"])
            result = run.result("unfinished", proof)
        for record in of_type(records, ResultRecord):
            fields = {key: value for key, value in record.items() if key not in _ENVELOPE}
            try:
                # A reused run stands at another place in this sweep than in its own.
                result = RunResult.model_validate(fields | {"params": run.trial.point.params})
            except ValidationError:
                damage = damage or f"{path} is damaged: its result cannot be read"
        if not damage:
            return result
        if result.status == "finished":
            warning = f"{damage}. Its result is sound, but its history has gaps"
            return result.model_copy(update={"warnings": [*result.warnings, warning]})
        message = f"{damage}. `dnrc resume {run.id}` goes on from what is sound"
        return run.failure(message)

    def records(self, run: StoredRun) -> list[Json]:
        return read_journal(self.journal_path(run.id))

    def origin(self, run: StoredRun) -> Origin:
        path = self.journal_path(run.id)
        header, last = first_record(path) or {}, last_record(path) or {}
        try:
            begun = int(header["format"])
            return Origin(begun, int(last.get("format", begun)), header["point"]["network_digest"])
        except (LookupError, TypeError, ValueError):
            return Origin(run.batch.format, run.batch.format, run.trial.point.network_digest)

    def description(self, run: StoredRun) -> int:
        """Return that of the point with which the run began; 0 if it is not known."""
        point = (first_record(self.journal_path(run.id)) or {}).get("point")
        return int(point.get("description", 0)) if isinstance(point, dict) else 0

    def damage(self, run: StoredRun) -> str:
        """Return what is wrong with the run's journal, if anything is."""
        try:
            return examine_end(self.journal_path(run.id)).damage
        except DnrError as error:
            return str(error)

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


def _read_batch(path: Path) -> Batch:
    document = json.loads(path.read_bytes())
    check_format(document, path)
    if "seal" in document and not verify_checksum(document, path.stem):
        raise ValueError("it is not as it was written")
    plan = document["plan"]
    plan["points"] = [upgraded_point(point, document["format"]) for point in plan["points"]]
    batch = Batch.model_validate(document)
    if not batch.run_ids or len(batch.run_ids) != len(batch.plan.trials):
        raise ValueError("its runs are not its trials")
    return batch


def _new_id() -> str:
    # A letter first, so that no spreadsheet takes an id for a number.
    return secrets.choice("abcdf") + secrets.token_hex(6)[1:]


def _git_state(spec: Path) -> tuple[str, bool]:
    """Return the commit, and whether the tree is dirty. Results lying about do not make it so."""

    def git(folder: Path, *arguments: str) -> str:
        command = ["git", "--no-optional-locks", "-C", str(folder), *arguments]
        done = subprocess.run(command, capture_output=True, check=True)
        return done.stdout.decode(errors="replace").strip()

    for folder in (spec.parent, Path.cwd()):
        with suppress(OSError, subprocess.CalledProcessError):
            commit = git(folder, "rev-parse", "HEAD")
            is_tracked = folder == spec.parent and git(folder, "ls-files", "--", spec.name)
            return commit, not is_tracked or bool(git(folder, "status", "--porcelain", "-uno"))
    return "", False
