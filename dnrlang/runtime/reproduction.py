"""Runs a bundle's trials again, and holds their journals against those that it has."""

import math
from collections.abc import Iterator
from itertools import zip_longest
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

from dnrlang.diagnostics.activity import doing
from dnrlang.diagnostics.messages import printable
from dnrlang.runtime.executors.local import run_here, run_in_processes
from dnrlang.runtime.trial import Task, needed_plugins
from dnrlang.store.bundle import Bundle
from dnrlang.store.checksums import Json
from dnrlang.store.compat.old_networks import guarded
from dnrlang.store.folder import Store, StoredRun
from dnrlang.store.header import environment
from dnrlang.store.records import FORMAT, CircuitRecord, of_type

# Of a record, what need not come out the same: times, prices, and what only explains the rest.
_UNCOMPARED = {
    *("type", "seal", "format", "id", "fingerprint", "params", "seconds", "cost_usd", "warnings"),
    *("voltages_pu", "currents_kva", "step", "fit_error", "residual", "discarded_weight"),
}
# An older release's result has been added to, and in part reworded.
_LASTING = "status", "open", "loss_kw", "solves", "best_at", "circuits", "improvements"
# The fit is solved only so far, and its angles follow it.
_TOLERANCES = {"angles_rad": 1e-4, "single_angles_rad": 1e-4, "gates": 1e-4}


class Reproduction(NamedTuple):
    trials: int
    differing: int
    first_difference: str
    machines: dict[str, tuple[str, str]]  # what differs: the bundle's, and this one's
    recorded_shots: bool  # whether any stood in for a QPU
    git_commit: str
    git_dirty: bool


def reproduce(path: Path, jobs: int = 1) -> Reproduction:
    bundle = Bundle(path)
    runs = list({run.id: run for run in bundle.runs}.values())
    networks = {x: bundle.network(x) for x in {run.trial.point.network_digest for run in runs}}
    with TemporaryDirectory() as folder, doing("reproducing") as activity:
        store, tasks, activity.total = Store(folder), [], len(runs)
        for run in runs:
            network = networks[run.trial.point.network_digest]
            shots = of_type(bundle.records(run), CircuitRecord) if _needs_shots(run) else None
            for plugin in needed_plugins(run, has_shots=shots is not None):
                plugin.definition()
            tasks.append(Task(guarded(run, network).alone(), network, store, recorded=shots))
        for _ in run_in_processes(tasks, jobs) if jobs > 1 else map(run_here, tasks):
            activity.done += 1
            activity.detail = f"{activity.done:,} of {len(runs):,} trials"
        found = [
            (run, next(_differences(bundle.records(run), store.records(run)), "")) for run in runs
        ]
    differing = [(run, text) for run, text in found if text]
    run, text = differing[0] if differing else (runs[0], "")
    then, now = environment(bundle.records(run)[0]), environment()
    return Reproduction(
        len(runs),
        len(differing),
        text and printable(f"run {run.id} (seed {run.trial.seed}): {text}"),
        {key: (was, now.get(key, "none")) for key, was in then.items() if was != now.get(key)},
        any(task.recorded for task in tasks),
        bundle.batch.git_commit,
        bundle.batch.git_dirty,
    )


def _needs_shots(run: StoredRun) -> bool:
    return "sampler" in run.batch.own_parts or not run.trial.point.settings.backend.is_repeatable


def _differences(then: list[Json], now: list[Json]) -> Iterator[str]:
    steps = ([x for x in records if x["type"] in ("solve", "circuit")] for records in (then, now))
    counts = {"solve": 0, "circuit": 0}
    failure = now[-1].get("error") if now else "it could not be run"
    for old, new in zip_longest(*steps):
        counts[kind := (old or new)["type"]] += 1
        place = f"{kind.replace('solve', 'power flow')} {counts[kind]}"
        if not old or not new or old["type"] != new["type"]:
            yield f"at {place}, " + (
                f"it fails: {failure}" if failure else "the search goes another way"
            )
        else:
            yield from (f"in {place}, {text}" for text in unequal(_by_code(old), _by_code(new), ""))
    if failure:
        yield f"it fails: {failure}"
    is_current = then[-1].get("format") == FORMAT
    result = {key: value for key, value in then[-1].items() if is_current or key in _LASTING}
    yield from (f"in the result, {text}" for text in unequal(result, now[-1], ""))


def _by_code(record: Json) -> Json:
    """Aer lists the same counts in any order."""
    if "codes" not in record:
        return record
    pairs = sorted(zip(record["codes"], record["counts"]))
    return record | {"codes": [code for code, _ in pairs], "counts": [n for _, n in pairs]}


def unequal(old: Any, new: Any, path: str, tolerance: float = 1e-9) -> Iterator[str]:
    if isinstance(old, dict) and isinstance(new, dict):
        for key in (key for key in old if key not in _UNCOMPARED):
            inner = f"{path}.{key}".lstrip(".")
            yield from unequal(old[key], new.get(key), inner, _TOLERANCES.get(key, tolerance))
    elif (
        isinstance(old, list) and isinstance(new, list) and len(old) == len(new) and path != "open"
    ):
        for place, pair in enumerate(zip(old, new) if old != new else ()):
            yield from unequal(*pair, f"{path}[{place}]", tolerance)
    elif old != new and not (
        isinstance(old, float)
        and isinstance(new, float)
        and math.isclose(old, new, rel_tol=1e-6, abs_tol=tolerance)
    ):
        yield f"`{path}` was {str(old)[:80]} and is now {str(new)[:80]}"
