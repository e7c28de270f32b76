"""The one way in which kernels are compiled and cached.

A first run waits for Numba, whose time goes by what a kernel uses: each kind of array that it
makes, each array expression, and each closure at every call. Bare kernels with subroutines, which
are handed their working arrays, compile in a third of the time.
"""

import hashlib
import os
import tempfile
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core.caching import FunctionCache
from numba.core.runtime import rtsys
from numba.extending import register_jitable

Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS = {"error_model": "numpy", "no_cfunc_wrapper": True}
_BARE = {"_nrt": False, "no_rewrites": True}


def kernel(function: Function) -> Function:
    """Compile `function` on first use, and keep the machine code between runs."""
    return _compiled(function, {})


def bare_kernel(function: Function) -> Function:
    """A kernel that neither makes nor returns an array, and so counts no references."""
    return _compiled(function, _BARE)


def subroutine(function: Function) -> Function:
    """A bare part of kernels. Python would run it uncompiled."""
    return cast(Function, register_jitable(**_OPTIONS, **_BARE)(function))


def _compiled(function: Function, options: dict[str, Any]) -> Function:
    dispatcher = numba.njit(nogil=True, **_OPTIONS, **options)(function)
    if own := _cache_for(function):
        own.counts_references = options.get("_nrt", True)
        dispatcher._cache = own
    return cast(Function, dispatcher)


class _Cache(FunctionCache):  # type: ignore[misc]
    """Numba's cache, but quick to load, and no cause for a run to fail."""

    counts_references = True

    def load_overload(self, signature: Any, context: Any) -> Any:
        # Numba would first import all of its compiler and SciPy, which machine code does not need.
        if self.counts_references:
            rtsys.initialize(context)
        try:
            return self._load_overload(signature, context)
        except Exception:  # a damaged file raises whatever unpickling it leads to
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with suppress(OSError):
            super().save_overload(signature, compiled)

    def _index_key(self, signature: Any, codegen: Any) -> Any:
        # Numba looks at a kernel's own file alone, and would miss a change to one that it calls.
        folder = Path(self._py_func.__code__.co_filename).parent
        return super()._index_key(signature, codegen), _sources_digest(folder)


@cache
def _sources_digest(folder: Path) -> str:
    sources = Path(__file__), *sorted(folder.glob("[!.]*.py"))
    return hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()


def _cache_for(function: Callable[..., Any]) -> _Cache | None:
    """Numba caches beside the source or, where that is read-only, in the user's cache folder.

    With neither writable, a private folder among the temporary files serves.
    """
    with suppress(RuntimeError):
        return _Cache(function)
    if folder := _private_temporary_folder():
        numba.config.CACHE_DIR = str(folder)
        with suppress(RuntimeError):
            return _Cache(function)
    return None


def _private_temporary_folder() -> Path | None:
    user = os.getuid() if hasattr(os, "getuid") else 0
    try:
        folder = Path(tempfile.gettempdir()) / f"dnrlang-kernels-{user}"
        folder.mkdir(mode=0o700, exist_ok=True)
        # The cache holds code, so a folder that another user made is not to be trusted.
        return folder if folder.lstat().st_uid == user else None
    except OSError:
        return None
