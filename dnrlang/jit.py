"""The one way in which kernels are compiled and cached."""

import os
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
_BARE = {"_nrt": False, "no_rewrites": True}


def bare_kernel(function):
    return numba.njit(cache=True, **_OPTIONS, **_BARE)(function)


def subroutine(function):
    return numba.extending.register_jitable(error_model="numpy", **_BARE)(function)


def kernel(function: Function) -> Function:
    """Compile `function` on first use, and keep the machine code between runs.

    Numba caches beside the source or, where that is read-only, in the user's cache folder.
    With neither writable, a private folder among the temporary files serves.
    """
    try:
        return cast(Function, numba.njit(cache=True, **_OPTIONS)(function))
    except RuntimeError:
        folder = _private_temporary_folder()
        numba.config.CACHE_DIR = str(folder or "")
        return cast(Function, numba.njit(cache=folder is not None, **_OPTIONS)(function))


def _private_temporary_folder() -> Path | None:
    user = os.getuid() if hasattr(os, "getuid") else 0
    try:
        folder = Path(tempfile.gettempdir()) / f"dnrlang-kernels-{user}"
        folder.mkdir(mode=0o700, exist_ok=True)
        # The cache holds code, so a folder that another user made is not to be trusted.
        return folder if folder.lstat().st_uid == user else None
    except OSError:
        return None
