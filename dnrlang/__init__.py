"""Distribution network reconfiguration with warm-start QITE.

    result = dnrlang.run(dnrlang.compile(dnrlang.load("study.dnr")))

`__all__` is the whole public surface; the subpackages may change in any release.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from dnrlang.comparison.table import compare as compare
    from dnrlang.diagnostics import Diagnostic as Diagnostic
    from dnrlang.diagnostics import DnrError as DnrError
    from dnrlang.diagnostics import InputError as InputError
    from dnrlang.diagnostics import ServiceError as ServiceError
    from dnrlang.ir.spec import Spec as Spec
    from dnrlang.ir.spec import load as load
    from dnrlang.plan.compiler import compile as compile
    from dnrlang.plan.model import Plan as Plan
    from dnrlang.powerflow.flow import Flow as Flow
    from dnrlang.quantum.circuit import Circuit as Circuit
    from dnrlang.results.run import Result as Result
    from dnrlang.results.run import RunResult as RunResult
    from dnrlang.runtime.batch import resume as resume
    from dnrlang.runtime.batch import run as run
    from dnrlang.runtime.rounds import rounds as rounds
    from dnrlang.schema.plugin_registry import plugin as plugin

__version__ = "0.1.0"

# Each name is imported on first use, so that it costs no import beyond its own needs.
_HOMES = {
    "Circuit": "quantum.circuit",
    "Diagnostic": "diagnostics",
    "DnrError": "diagnostics",
    "Flow": "powerflow.flow",
    "InputError": "diagnostics",
    "Plan": "plan.model",
    "Result": "results.run",
    "RunResult": "results.run",
    "ServiceError": "diagnostics",
    "Spec": "ir.spec",
    "compare": "comparison.table",
    "compile": "plan.compiler",
    "load": "ir.spec",
    "plugin": "schema.plugin_registry",
    "rounds": "runtime.rounds",
    "resume": "runtime.batch",
    "run": "runtime.batch",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> object:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
