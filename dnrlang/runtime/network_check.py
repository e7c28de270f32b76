"""The network on which a run goes on: the one that it began on, unless its file has changed."""

import os
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from pathlib import Path

from dnrlang.diagnostics import DnrError, InputError, Source, listing
from dnrlang.grid.holds import GUARDED
from dnrlang.grid.network import Branch, Network, natural_key
from dnrlang.ir.settings import File
from dnrlang.plan.holding import holds_for
from dnrlang.plan.loading import load_network, with_profile
from dnrlang.plan.model import Point
from dnrlang.schema.printing import flattened
from dnrlang.store.folder import Store, StoredRun

# All that a run of format 1 read of a folder, whichever of its files the spec named.
_FORMAT_1_TABLES = ("meta.json", "buses.csv", "branches.csv")


def network_again(store: Store, run: StoredRun, warn: Callable[[str], None]) -> Network:
    point, source = run.trial.point, run.trial.point.settings.network
    digest, name = point.network_digest, flattened(point.settings)["network"]
    # With the spec gone too, the project has been moved, and nothing is left to compare with.
    paths = (source.path, run.batch.plan.spec_path) if isinstance(source, File) else ()
    if paths and not any(map(os.path.exists, paths)):
        warn(f"{paths[0]} is gone, so the store's copy of it is used")
        return store.network(digest)
    refusal = (
        f"the network {name} has changed since the run began, so its power flows no longer hold. "
        "Restore it, or run afresh"
    )
    network = None
    try:
        network = _read_today(point)
    except InputError as error:
        cause = next(found for found in error.diagnostics if found.severity == "error")
        refusal = f"the network has changed, and no longer reads: {cause.message}"
    if network and (held := _held(network, point)).digest == digest:
        return held
    if run.batch.format == 1:
        stored = store.network(digest)
        if network and _is_read_from_the_same(network, stored):
            return _informed(stored, network)
        if (network and _only_adds_to(network, stored)) or (
            paths and _is_untouched(Path(paths[0]), run.batch.started_ns)
        ):
            warn(f"{name} now reads otherwise; the run ends on the store's older reading")
            return stored
    raise DnrError(f"cannot resume: {refusal}")


def objections(store: Store, runs: Iterable[StoredRun]) -> Iterator[str]:
    """Say what today's reading of their networks has against finished runs of format 1."""
    today: dict[str, Network] = {}
    for run in runs:
        point, result = run.trial.point, store.result(run) if run.batch.format == 1 else None
        if result and result.status == "finished" and isinstance(point.settings.network, File):
            with suppress(DnrError):  # nothing to compare with
                if (digest := point.network_digest) not in today:
                    today[digest] = _read_today(point)
                if found := _objection(today[digest], store.network(digest), point, result.open):
                    yield f"run {run.id} {found}: run it afresh before you act on it"


def _objection(network: Network, stored: Network, point: Point, opened: list[str]) -> str:
    if not _is_read_from_the_same(network, stored):
        return f"is of an older reading of {flattened(point.settings)['network']}"
    holds = holds_for(network, point.settings)
    held = {network.branches[branch].id for branch in (*holds.guarded, *holds.meshed)}
    moved = {branch.id for branch in stored.branches if branch.is_open} ^ set(opened)
    forbidden = sorted(held & moved, key=natural_key)
    return f"operates {listing(forbidden)}, which must stay as given" if forbidden else ""


def guarded(run: StoredRun, network: Network) -> StoredRun:
    """Keep a run of format 1, which knew of no locks, from moving what may not move."""
    point, listed = run.trial.point, run.trial.point.settings.switchable
    unlocked = set(map(network.find_branch, listed)) if isinstance(listed, tuple) else set()
    held = {
        branch.id: branch.is_open
        for index, branch in enumerate(network.branches)
        if branch.kind == "reversed" or (branch.kind in GUARDED and index not in unlocked)
    }
    if held.keys().isdisjoint(point.switchable):
        return run
    moved = [name for name, is_open in held.items() if is_open != (name in point.start)]
    caveat = (
        f"{listing(held)} may not be operated, which the release that began this run did not know"
    )
    changes = {
        "switchable": tuple(name for name in point.switchable if name not in held),
        "caveats": (
            caveat + f"; its start moves {listing(moved)}, so run it afresh" * bool(moved),
        ),
    }
    return run._replace(trial=run.trial._replace(point=point.model_copy(update=changes)))


def _read_today(point: Point) -> Network:
    nowhere = Source("network").top
    return with_profile(load_network(point.settings.network, nowhere), point.settings, nowhere)[0]


def _held(network: Network, point: Point) -> Network:
    if point.outage is None:
        return holds_for(network, point.settings).graph.network
    settings = point.settings.model_copy(update={"open": point.outage.open_before})
    return holds_for(network, settings, point.outage.held_open).graph.network


def _is_read_from_the_same(network: Network, stored: Network) -> bool:
    if not network.model.has_data_of(stored.model):
        return False
    # Only a model that is a whole document also vouches for the branches.
    plain = network.with_branches(branch._replace(shift_deg=0.0) for branch in network.branches)
    return network.model.is_document or plain.digest == stored.digest


def _informed(stored: Network, network: Network) -> Network:
    """Add to an older reading what this one knows of the same buses and branches."""
    buses, branches = {b.name: b for b in network.buses}, {b.id: b for b in network.branches}
    known = []
    for old in stored.branches:
        new = branches.get(old.id, old)
        kind = new.kind if new.kind in GUARDED and old.kind != "fixed" else old.kind
        known.append(old._replace(kind=kind, shift_deg=new.shift_deg, regulates=new.regulates))
    named = tuple(buses.get(bus.name, bus)._replace(loaded=bus.loaded) for bus in stored.buses)
    return stored.replaced(branches=tuple(known), buses=named)


def _only_adds_to(network: Network, stored: Network) -> bool:
    """Tell whether tables give all that was stored, whatever else is now read from them."""
    if [bus.name for bus in network.buses] != [bus.name for bus in stored.buses]:
        return False
    if len(network.branches) != len(stored.branches) or network.sources != stored.sources:
        return False
    basics = Branch._fields.index("kind")
    return network.model.adds_to(stored.model) and all(
        new[:basics] == old[:basics] and old.rating_kva in (0, new.rating_kva)
        for new, old in zip(network.branches, stored.branches)
    )


def _is_untouched(path: Path, since_ns: int) -> bool:
    """Tell whether the files that were read are older than this. A script can read any file."""
    if not path.exists() or path.suffix.lower() == ".dss":
        return False
    files = [] if path.is_dir() else [path]
    if path.is_dir() or path.suffix.lower() == ".csv" or path.name.lower() in _FORMAT_1_TABLES:
        folder = path if path.is_dir() else path.parent
        files += (file for file in folder.iterdir() if file.name.lower() in _FORMAT_1_TABLES)
    return all(file.stat().st_mtime_ns < since_ns for file in files)
