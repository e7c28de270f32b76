"""The network on which a run goes on: the one that it began on, unless its file has changed."""

import os
from collections.abc import Callable

from dnrlang.diagnostics import DnrError, InputError
from dnrlang.ir.settings import flattened
from dnrlang.network.network import Network
from dnrlang.plan.loading import network_of
from dnrlang.schema.blocks import File
from dnrlang.store.compat.old_networks import older_reading
from dnrlang.store.folder import Store, StoredRun


def reload_network(store: Store, run: StoredRun, warn: Callable[[str], None]) -> Network:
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
        network = network_of(point)
    except InputError as error:
        cause = next(found for found in error.diagnostics if found.severity == "error")
        refusal = f"the network has changed, and no longer reads: {cause.message}"
    if network and network.digest == digest:
        return network
    if older := older_reading(store, run, network):
        if older.is_outdated:
            warn(f"{name} now reads otherwise; the run ends on the store's older reading")
        return older.network
    raise DnrError(f"cannot resume: {refusal}")
