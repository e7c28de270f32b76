"""Tells a file that an older release read differently from a file that has since been edited."""

from __future__ import annotations

import json
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from dnrlang.diagnostics import listing
from dnrlang.network.models.balanced import BalancedModel
from dnrlang.network.models.opendss import DssModel, outline_of
from dnrlang.network.models.pandapower import tables
from dnrlang.network.models.pandapower.document import SavedNetwork
from dnrlang.network.models.pandapower.model import PandapowerModel
from dnrlang.network.network import AnyModel, Branch, Network
from dnrlang.network.profile import Profile
from dnrlang.network.restrictions import GUARDED
from dnrlang.store.records import FORMAT

if TYPE_CHECKING:
    from dnrlang.store.folder import Store, StoredRun

# All that format 1 read of a folder, whichever of its files the spec named.
_FORMAT_1_TABLES = ("meta.json", "buses.csv", "branches.csv")
_TABLE_SUFFIXES = (".csv", ".tsv", ".txt", ".dat", ".xls", ".xlsx", ".xlsm", ".ods")


class OlderReading(NamedTuple):
    network: Network
    is_outdated: bool  # whether today's reading could give another answer


def older_reading(store: Store, run: StoredRun, today: Network | None) -> OlderReading | None:
    """Return the store's copy of an older run's network, unless its files have been edited.

    `today` is how they read now, or None if they are refused.
    """
    version, _, digest = store.origin(run)
    if version >= FORMAT:
        return None
    stored = store.network(digest)
    if today and version == 1 and _has_the_same_data(today, stored):
        return OlderReading(_informed(stored, today), is_outdated=False)
    settings, since_ns = run.trial.point.settings, run.batch.started_ns
    path, profile_path = (getattr(each, "path", "") for each in (settings.network, settings.loads))
    is_alike = today and (
        _has_the_same_data(today, stored) or _only_adds_to(today, stored, _is_extended_case(path))
    )
    is_network_kept = is_alike or not path or _is_untouched(Path(path), since_ns, version)
    is_profile_kept = not profile_path or _has_the_same_rows(today, stored)
    if is_network_kept and (is_profile_kept or _is_older(Path(profile_path), since_ns)):
        return OlderReading(stored, is_outdated=True)
    return None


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


def _has_the_same_data(today: Network, stored: Network) -> bool:
    unshifted = today.with_branches(branch._replace(shift_deg=0.0) for branch in today.branches)
    return is_same_document(today.model, stored.model) or unshifted.digest == stored.digest


def is_same_document(now: AnyModel, then: AnyModel) -> bool:
    if isinstance(now, DssModel) and isinstance(then, DssModel):
        if then.outline:
            return now.commands == then.commands
        return now.outline == outline_of(then.commands)
    if isinstance(now, PandapowerModel) and isinstance(then, PandapowerModel):
        new, old = (SavedNetwork(json.loads(m.document)["_object"]).entries for m in (now, then))
        # Earlier releases left out some look-up tables and options, but never an element.
        return all(new.get(name) == old.get(name) for name in {*old, *tables.ELEMENTS})
    return False


def _has_the_same_rows(today: Network | None, stored: Network) -> bool:
    """Tell whether a profile has the figures that it had, however long its rows now last."""
    now, then = today.profile if today else None, stored.profile
    return bool(now and then and _loadings(now) == _loadings(then))


def _loadings(profile: Profile) -> list[object]:
    return list(map(profile.loading, range(len(profile.lengths_h))))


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


def _only_adds_to(today: Network, stored: Network, is_extended: bool) -> bool:
    """Tell whether tables give all that was stored, whatever else is now read from them.

    The further columns of a MATPOWER case (`is_extended`) can change a state or a rating too.
    """
    now, then = today.model, stored.model
    if not (isinstance(now, BalancedModel) and isinstance(then, BalancedModel)):
        return False
    if [bus.name for bus in today.buses] != [bus.name for bus in stored.buses]:
        return False
    basics, branches = Branch._fields.index("is_open"), {b.id: b for b in today.branches}
    return (
        today.sources == stored.sources
        and all(
            new[:2] == old[:2] and all(was in (0, figure) for figure, was in zip(new, old))
            for new, old in zip(now.powers, then.powers)
        )
        and all(
            (new := branches.get(old.id)) is not None
            and new[:basics] == old[:basics]
            and (
                is_extended
                or (old.is_open == new.is_open and old.rating_kva in (0, new.rating_kva))
            )
            for old in stored.branches
        )
    )


def _is_extended_case(path: str) -> bool:
    return path.lower().endswith(".m") and b"%column_names%" in Path(path).read_bytes()


def _is_untouched(path: Path, since_ns: int, version: int) -> bool:
    """Tell whether the files that were read are older than the run. A script can read any file."""
    if path.suffix.lower() == ".dss" or not path.exists():
        return False
    files = [] if path.is_dir() else [path]
    if path.is_dir() or path.suffix.lower() == ".csv" or path.name.lower() in _FORMAT_1_TABLES:
        reads_all = version > 1 and path.is_dir()
        files += (
            file
            for file in (path if path.is_dir() else path.parent).iterdir()
            if file.name.lower() in _FORMAT_1_TABLES
            or (reads_all and file.suffix.lower() in _TABLE_SUFFIXES)
        )
    return all(_is_older(file, since_ns) for file in files)


def _is_older(file: Path, than_ns: int) -> bool:
    return file.exists() and file.stat().st_mtime_ns < than_ns
