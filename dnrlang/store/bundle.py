"""A command, or one run of it, as a zip file of data. It is read in place, and never unpacked.

bundle.json             the plan, the ids of its runs, and the git commit
spec.dnr                the spec, for people to read
networks/DIGEST.json    each network as it was read, with its profile
runs/ID.jsonl           each journal
"""

import io
import json
import re
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from zipfile import ZIP_DEFLATED, BadZipFile, ZipFile

from dnrlang.diagnostics import DnrError
from dnrlang.diagnostics.messages import printable
from dnrlang.diagnostics.wording import size_text
from dnrlang.ir.resolved import trial_text
from dnrlang.network.network import Network
from dnrlang.store.checksums import Json
from dnrlang.store.folder import Batch, Store, StoredRun
from dnrlang.store.journal import check_format
from dnrlang.store.untrusted import made_safe

_MEMBER = re.compile(
    r"bundle\.json|spec\.dnr|networks/([0-9a-f]{64}\.json)?|runs/([0-9a-f]{12}\.jsonl)?"
)
_MOST_MEMBERS, _MOST_MEMBER_BYTES, _MOST_BYTES = 100_000, 1 << 29, 1 << 33
# Journals and networks shrink to about a tenth. Only a small file may shrink far more.
_MOST_SHRINKING, _SMALL_BYTES = 200, 1 << 24


def bundle_bytes(store: Store, runs: list[StoredRun]) -> bytes:
    """`runs` are all those of one command, or one of them."""
    batch, plan = runs[0].batch, runs[0].batch.plan
    if batch.damage or "oracle" in batch.own_parts:
        cause = batch.damage or "its power flows came from an oracle of your own, which is code"
        raise DnrError(f"nobody could reproduce this: {cause}")
    left_out = [run.id for run in runs if store.result(run).status != "finished"]
    if len(left_out) == len(runs):
        raise DnrError("none of these runs has finished; `dnrc resume` finishes them")
    text = plan.resolved_text or plan.spec_text
    if len(runs) < len(batch.run_ids):
        point, seed = runs[0].trial
        plan, text = plan.only(runs[0].trial), trial_text(plan.name, point.settings, seed)
    plan = plan.model_copy(update={"spec_path": Path(plan.spec_path).name})
    own = batch.replaced(plan=plan, run_ids=tuple(run.id for run in runs))
    with ZipFile(data := io.BytesIO(), "w", ZIP_DEFLATED) as archive:
        archive.writestr(
            "bundle.json", json.dumps(own.model_dump(mode="json") | {"left_out": left_out})
        )
        archive.writestr("spec.dnr", text)
        for digest in dict.fromkeys(point.network_digest for point in plan.points):
            archive.writestr(f"networks/{digest}.json", store.network(digest).model_dump_json())
        for run in {run.id: run for run in runs if run.id not in left_out}.values():
            lines = (json.dumps(record, separators=(",", ":")) for record in store.records(run))
            archive.writestr(f"runs/{run.id}.jsonl", "\n".join(lines))
    return data.getvalue()


class Bundle:
    """Each method raises `DnrError` if the file is no sound bundle."""

    def __init__(self, path: Path) -> None:
        self._path = path
        with self._opened() as archive:
            _check_members(archive)
            document = json.loads(archive.read("bundle.json"))
            check_format(document, path)
            self.batch = Batch.model_validate(document)
            self.runs = [run for run in self.batch.runs if run.id not in document["left_out"]]
            if not self.runs or len(self.batch.run_ids) != len(self.batch.plan.trials):
                raise ValueError("its runs are not its trials")
            for run in self.runs:
                archive.getinfo(f"runs/{run.id}.jsonl")

    def network(self, digest: str) -> Network:
        with self._opened() as archive:
            return made_safe(Network.model_validate_json(archive.read(f"networks/{digest}.json")))

    def records(self, run: StoredRun) -> list[Json]:
        with self._opened() as archive:
            records = list(map(json.loads, archive.read(f"runs/{run.id}.jsonl").splitlines()))
            kinds = [record["type"] for record in records]
            if (kinds[0], kinds[-1]) != ("header", "result"):
                raise ValueError(f"the journal of run {run.id} is not whole")
            return records

    @contextmanager
    def _opened(self) -> Iterator[ZipFile]:
        try:
            with ZipFile(self._path) as archive:
                yield archive
        except (
            *(BadZipFile, EOFError, zlib.error, RuntimeError),
            *(AttributeError, LookupError, TypeError, ValueError),
        ) as error:
            cause = printable(str(error))[:200].strip('"')
            raise DnrError(f"{self._path} is no sound bundle: {cause}") from None


def _check_members(archive: ZipFile) -> None:
    members = archive.infolist()
    if len(members) > _MOST_MEMBERS or sum(each.file_size for each in members) > _MOST_BYTES:
        raise ValueError(f"it is too large: it unpacks to more than {size_text(_MOST_BYTES)}")
    for member in members:
        most = min(_MOST_MEMBER_BYTES, max(_SMALL_BYTES, _MOST_SHRINKING * member.compress_size))
        if member.file_size > most:
            size = size_text(member.file_size)
            raise ValueError(f"`{member.filename}` is too large: it unpacks to {size}")
        if not _MEMBER.fullmatch(member.filename):
            raise ValueError(f"the path `{member.filename}` has no place in one")
