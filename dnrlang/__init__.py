"""Distribution network reconfiguration with warm-start QITE.

    result = dnrlang.run(dnrlang.compile(dnrlang.load("study.dnr")))

`__all__` is the whole public surface; the subpackages may change in any release.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from dnrlang.diagnostics import Diagnostic, DnrError, InputError, ServiceError
    from dnrlang.grid.flow import Flow
    from dnrlang.ir.spec import Spec, load
    from dnrlang.method.circuit.gates import Circuit
    from dnrlang.plan.compiler import compile
    from dnrlang.plan.model import Plan
    from dnrlang.runtime.batch import resume, run
    from dnrlang.runtime.results import Result, RunResult

__version__ = "0.1.0"

__all__ = [
    "Circuit",
    "Diagnostic",
    "DnrError",
    "Flow",
    "InputError",
    "Plan",
    "Result",
    "RunResult",
    "ServiceError",
    "Spec",
    "compile",
    "load",
    "resume",
    "run",
]

# Lightest first, so that a name costs no import beyond its own needs.
_HOMES = (
    "diagnostics",
    "ir.spec",
    "grid.flow",
    "method.circuit.gates",
    "plan.compiler",
    "runtime.batch",
)


def __getattr__(name: str) -> object:
    if name in __all__:
        for home in _HOMES:
            if hasattr(module := import_module(f"{__name__}.{home}"), name):
                return getattr(module, name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
