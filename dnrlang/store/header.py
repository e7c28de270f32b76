"""A journal's first record: enough to tell what was run, should its command's file be lost."""

import platform
from contextlib import suppress
from functools import cache
from importlib import metadata

from threadpoolctl import threadpool_info

from dnrlang.store.checksums import Json
from dnrlang.store.folder import StoredRun
from dnrlang.store.records import FORMAT, HeaderRecord

_LIBRARIES = (
    *("dnrlang", "numpy", "scipy", "numba", "opendssdirect.py", "dss-python-backend"),
    *("qiskit", "qiskit-aer", "qiskit-ionq", "qiskit-ibm-runtime", "pandapower", "pyscipopt"),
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
        "machine": _machine(),
        "point": run.trial.point.model_dump(mode="json"),
    }


def environment(header: Json | None = None) -> dict[str, str]:
    """Return the machine and the libraries that a journal's header names, or else these."""
    if header is None:
        return _machine() | _versions()
    parts = (header.get(key) for key in ("machine", "versions"))
    return {str(k): str(v) for part in parts if isinstance(part, dict) for k, v in part.items()}


@cache
def _versions() -> dict[str, str]:
    versions = {"python": platform.python_version()}
    for library in _LIBRARIES:
        with suppress(metadata.PackageNotFoundError):
            versions[library] = metadata.version(library)
    return versions


@cache
def _machine() -> dict[str, str]:
    """Kernels and BLAS both choose their code by the processor, which moves the last digits."""
    from llvmlite.binding import get_host_cpu_name

    loaded = [each for each in threadpool_info() if each["user_api"] == "blas"]
    blas: dict[str, str] = next(
        (each for each in loaded if "numpy" in each["filepath"]), loaded[0] if loaded else {}
    )
    names = (blas.get(key) for key in ("internal_api", "version", "architecture"))
    return {
        "system": f"{platform.system()} {platform.machine()}",
        "processor": get_host_cpu_name(),
        "blas": " ".join(filter(None, names)) or "the system's own",
    }
