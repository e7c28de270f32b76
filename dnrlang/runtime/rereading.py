"""The network on which a run goes on: the one that it began on, unless its file has changed."""

import os
from collections.abc import Callable
from pathlib import Path

from dnrlang.diagnostics import DnrError, InputError, Source, listing
from dnrlang.grid.holds import GUARDED
from dnrlang.grid.network import Network
from dnrlang.ir.printing import flattened
from dnrlang.ir.settings import File
from dnrlang.plan.holding import holds_for
from dnrlang.plan.loading import load_network, with_profile
from dnrlang.plan.model import Point
from dnrlang.runtime.store.folder import Store, StoredRun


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
    try:
        nowhere = Source("network").top
        network, _ = with_profile(load_network(source, nowhere), point.settings, nowhere)
    except InputError as error:
        cause = next(found for found in error.diagnostics if found.severity == "error")
        refusal = f"the network has changed, and no longer reads: {cause.message}"
    else:
        if (held := _held(network, point)).digest == digest:
            return held
        if run.batch.format == 1 and _is_read_from_the_same(network, store.network(digest)):
            return _informed(store.network(digest), network)
    if run.batch.format == 1 and paths and _is_untouched(Path(paths[0]), run.batch.started_ns):
        warn(f"this release reads {name} otherwise; the run ends on the store's older reading")
        return store.network(digest)
    raise DnrError(f"cannot resume: {refusal}")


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


def _is_untouched(path: Path, since_ns: int) -> bool:
    """Tell whether a table's files are older than this. A script can read files anywhere."""
    folder = path if path.is_dir() else path.parent
    tables = (file for file in folder.iterdir() if file.suffix.lower() in (".csv", ".json"))
    is_whole = path.exists() and path.suffix.lower() != ".dss"
    return is_whole and all(file.stat().st_mtime_ns < since_ns for file in (path, *tables))
