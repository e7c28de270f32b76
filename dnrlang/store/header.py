"""A journal's first record: enough to tell what was run, should its command's file be lost."""

import platform
from contextlib import suppress
from functools import cache
from importlib import metadata

from dnrlang.store.folder import StoredRun
from dnrlang.store.records import FORMAT, HeaderRecord

_LIBRARIES = (
    *("dnrlang", "numpy", "scipy", "numba", "opendssdirect.py", "dss-python-backend"),
    *("qiskit", "qiskit-aer", "qiskit-ionq", "pandapower", "pyscipopt"),
)


def header_of(run: StoredRun) -> HeaderRecord:
    return {
        "format": FORMAT,
        "id": run.id,
        "batch": run.batch.id,
        "name": run.batch.plan.name,
        "seed": run.trial.seed,
        "fingerprint": run.trial.fingerprint,
        "own_parts": run.batch.own_parts,
        "versions": _versions(),
        "point": run.trial.point.model_dump(mode="json"),
    }


@cache
def _versions() -> dict[str, str]:
    versions = {"python": platform.python_version()}
    for library in _LIBRARIES:
        with suppress(metadata.PackageNotFoundError):
            versions[library] = metadata.version(library)
    return versions
