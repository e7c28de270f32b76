"""Makes a damaged journal fit to go on from, with all that is sound in it."""

from collections.abc import Callable
from contextlib import suppress

from dnrlang.diagnostics import DnrError
from dnrlang.store.compat.old_flows import refuted_flows
from dnrlang.store.folder import Store, StoredRun
from dnrlang.store.header import header_of
from dnrlang.store.journal import JournalContents, examine, examine_end, locked, rewrite
from dnrlang.store.records import FORMAT, CheckRecord, SolveRecord, of_type


def repair_journal(store: Store, run: StoredRun, warn: Callable[[str], None]) -> None:
    """Set aside what is damaged. A finished run whose answer holds is left as it is."""
    path = store.journal_path(run.id)
    try:
        if not _is_in_doubt(store, run):
            return
        with locked(path):
            reading = examine(path)
            wrong = _refuted(store, run, reading)
            is_finished = store.result(run).status == "finished"
            if not wrong and (is_finished or not reading.damage):
                return
            dropped = set(map(id, wrong))
            header = [r for r in reading.records if r["type"] == "header"][:1]
            header = header or [{"type": "header", **header_of(run)}]
            sound = [
                record
                for record in reading.records
                if id(record) not in dropped and record["type"] not in ("header", "result")
            ]
            kept = rewrite(path, header + sound)
    except (DnrError, OSError) as error:  # its trial fails with this, and no other
        warn(f"run {run.id}: {error}")
        return
    warn(
        f"run {run.id}: {_told(store, run, wrong) or reading.damage}. It goes on from its "
        f"{len(of_type(sound, SolveRecord)):,} sound power flows; the old journal is {kept.name}"
    )


def doubt_about(store: Store, run: StoredRun) -> str:
    """Say so if a run's answer does not hold when it is solved again. Nothing is changed."""
    with suppress(DnrError):
        if _is_in_doubt(store, run):
            wrong = _refuted(store, run, examine(store.journal_path(run.id)))
            advice = f". Its answer may be wrong; `dnrc resume {run.id}` solves them again"
            return _told(store, run, wrong) + advice if wrong else ""
    return ""


def _is_in_doubt(store: Store, run: StoredRun) -> bool:
    end = examine_end(store.journal_path(run.id))
    return bool(end.damage or end.unsealed) or _goes_on_from_older(store, run)


def _told(store: Store, run: StoredRun, wrong: list[CheckRecord]) -> str:
    cause = f"{len(wrong)} of its power flows no longer come out as recorded"
    doubt = "was edited, or has figures that this release corrects"
    return f"{store.journal_path(run.id)} {doubt}: {cause}" if wrong else ""


def _refuted(store: Store, run: StoredRun, contents: JournalContents) -> list[CheckRecord]:
    doubted = len(contents.records) if _goes_on_from_older(store, run) else contents.unsealed
    return refuted_flows(store, run, contents.records[:doubted])


def _goes_on_from_older(store: Store, run: StoredRun) -> bool:
    return store.origin(run).begun_format < FORMAT and store.result(run).status != "finished"
