"""Where plug-ins come from: installed packages, files that the user names, and calls in Python."""

import hashlib
import inspect
import re
import sys
import traceback
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import cache, cached_property
from importlib import metadata, util
from pathlib import Path
from types import CodeType
from typing import Any, Literal, TypeVar, get_args, get_origin, get_type_hints

from dnrlang.diagnostics import DnrError
from dnrlang.diagnostics.messages import printable
from dnrlang.schema.types import options

Role = Literal["ansatz", "search", "measure", "backend"]
Function = TypeVar("Function", bound=Callable[..., Any])

_ARGUMENTS = {
    "ansatz": ("hamiltonian", "reference", "warm_angle"),
    "search": ("decoder", "generator", "solve"),
    "measure": ("network", "open_switches", "flow"),
    "backend": ("seed",),
}
_PRICES = "per_job", "per_shot", "one_qubit", "two_qubit", "minimum"


@dataclass(frozen=True)
class Definition:
    role: Role
    name: str
    function: Callable[..., Any]
    settings: dict[str, tuple[Any, Any]]  # each one's type, and its default or else `...`
    declared_version: str | None
    unit: str
    price_usd: dict[str, float]

    @property
    def package_version(self) -> str:
        """Empty unless it is part of an installed package."""
        package = self.function.__module__.partition(".")[0]
        own = (x for x in _entry_points() if x.module.partition(".")[0] == package)
        return next((each.dist.version for each in own if each.dist), "")

    @cached_property
    def version(self) -> str:
        """Unless it is declared it follows the code, so that an edit changes the fingerprint."""
        digest = hashlib.sha256("\n".join(_sources(self.function, set())).encode()).hexdigest()
        return self.declared_version or "+".join(filter(None, [self.package_version, digest[:10]]))


_DEFINED: dict[tuple[str, str], Definition] = {}


def plugin(
    kind: Role,
    *,
    name: str | None = None,
    version: str | None = None,
    unit: str = "",
    price_usd: float | Mapping[str, float] | None = None,
) -> Callable[[Function], Function]:
    """Make the decorated function a plug-in, which a spec names as `plugin("NAME")`.

    Its keyword-only parameters are its settings. `unit` is a measure's. A backend must give
    `price_usd`: that of a job, or some of `per_job`, `per_shot`, `one_qubit`, `two_qubit` and
    `minimum`.
    """
    if not isinstance(kind, str) or kind not in _ARGUMENTS:
        raise DnrError(f'write `@dnrlang.plugin("KIND")`, with one of {", ".join(_ARGUMENTS)}')

    def register(function: Function) -> Function:
        own = name or function.__name__
        prices = dict(price_usd) if isinstance(price_usd, Mapping) else {"per_job": price_usd or 0}
        try:
            if not re.fullmatch(r"[A-Za-z][\w-]{0,63}", own):
                raise TypeError("needs a `name` of letters, digits, `_` and `-`")
            if (kind == "backend") != (price_usd is not None and bool(prices)):
                raise TypeError(
                    "must declare `price_usd`, even if 0, if and only if it is a backend"
                )
            if not all(key in _PRICES and 0 <= usd < 1e12 for key, usd in prices.items()):
                raise TypeError(f"may have prices of 0 or more for {', '.join(_PRICES)}")
            settings = dict(_settings(function, _ARGUMENTS[kind]))
        except (TypeError, NameError) as error:
            raise DnrError(f"the plug-in `{own}` {error}") from None
        add(Definition(kind, own, function, settings, version and str(version), unit, prices))
        return function

    return register


def add(definition: Definition) -> None:
    _DEFINED[definition.role, definition.name] = definition


def find(role: Role, name: str) -> Definition | None:
    """Import the installed package that has its name; failing that, all that offer plug-ins."""
    for entry in (each for each in _entry_points() if each.name == name):
        if (role, name) not in _DEFINED:
            _import(entry.load, f"the installed plug-in `{name}`")
    return _DEFINED.get((role, name)) or definitions(role).get(name)


def definitions(role: Role) -> dict[str, Definition]:
    given = dict(_DEFINED)  # what the user has named wins over what is installed
    for entry in _entry_points():
        with suppress(DnrError):  # it is reported if a spec names it
            _import(entry.load, entry.name)
    _DEFINED.update(given)
    return {each.name: each for each in _DEFINED.values() if each.role == role}


def load_file(path: Path) -> None:
    """Run a file for the plug-ins that it defines."""
    import cloudpickle

    name = f"dnrlang_plugin_{hashlib.sha256(bytes(path.resolve())).hexdigest()[:8]}"
    if not path.is_file() or (spec := util.spec_from_file_location(name, path)) is None:
        raise DnrError(f"cannot load the plug-in {path}: there is no such Python file")
    sys.modules[name] = module = util.module_from_spec(spec)
    before = list(_DEFINED.values())
    # Not by its loader, whose bytecode cache would miss an edit within the same second.
    _import(
        lambda: exec(compile(path.read_bytes(), path.resolve(), "exec"), vars(module)), str(path)
    )
    if not (new := [each for each in _DEFINED.values() if not any(each is x for x in before)]):
        raise DnrError(f'{path} defines no plug-in: put `@dnrlang.plugin("KIND")` above one')
    for each in new:
        each.version  # noqa: B018 (it is read from the file, which may be edited during the run)
    cloudpickle.register_pickle_by_value(module)  # workers cannot import it


def cause_of(error: BaseException) -> str:
    """Name an exception, and the first line of the user's own code that led to it."""
    package = str(Path(__file__).parents[1])
    places = (
        # cloudpickle renames the code that it sends to a worker.
        (x.f_code.co_filename.replace("<dynamic-code>", x.f_globals.get("__file__") or "<"), line)
        for x, line in traceback.walk_tb(error.__traceback__)
    )
    own = [x for x in places if not x[0].startswith(("<", package)) and "contextlib" not in x[0]]
    place = f" ({Path(own[0][0]).name}, line {dict(own)[own[0][0]]})" if own else ""
    kind = "" if isinstance(error, DnrError) else f"{type(error).__name__}: "
    return printable(f"{kind}{str(error)[:500]}{place}")


def _import(load: Callable[[], object], what: str) -> None:
    try:
        load()
    except (Exception, SystemExit) as error:
        raise DnrError(f"cannot load {what}: {cause_of(error)}") from None


@cache
def _entry_points() -> list[metadata.EntryPoint]:
    return list(metadata.entry_points(group="dnrlang.plugins"))


def _settings(
    function: Callable[..., Any], arguments: tuple[str, ...]
) -> Iterator[tuple[str, Any]]:
    parameters = list(inspect.signature(function).parameters.values())
    if len([each for each in parameters if each.kind < each.VAR_POSITIONAL]) < len(arguments):
        raise TypeError(f"must take ({', '.join(arguments)}), and then its settings")
    own = parameters[len(arguments) :]
    # Only these are evaluated: the others may name what is imported for a type checker alone.
    annotated = {each.name: each.annotation for each in own if each.annotation is not each.empty}
    holder = type("Settings", (), {"__annotations__": annotated})
    hints = get_type_hints(holder, getattr(function, "__globals__", {}), include_extras=True)
    for each in own:
        default = ... if each.default is each.empty else each.default
        hint = hints.get(each.name, type(default))
        kinds = (get_origin(option.type) or option.type for option in options(hint))
        words = (word for option in options(hint) for word in get_args(option.type))
        is_plain = all(kind in (bool, int, float, str, Literal, type(None)) for kind in kinds)
        if each.name in ("name", "max_cost"):
            raise TypeError(f"cannot have a setting that is called `{each.name}`")
        if not is_plain or not all(isinstance(word, str) for word in words):
            raise TypeError(
                f"needs a type for `{each.name}`: int, float, bool, str or words in a Literal"
            )
        yield each.name, (hint, default)


def _sources(value: Any, seen: set[int]) -> Iterator[str]:
    """Yield a function's text, and that of the helpers and constants of its module that it uses."""
    if id(value) in seen:
        return
    seen.add(id(value))
    try:
        yield inspect.getsource(value)
    except (OSError, TypeError):  # typed at a prompt
        yield from (
            repr((x.co_code, [c for c in x.co_consts if not inspect.iscode(c)]))
            for x in _codes(value)
        )
    if inspect.isfunction(value):
        used = {name: value.__globals__.get(name) for x in _codes(value) for name in x.co_names}
        used |= inspect.getclosurevars(value).nonlocals
        for name, each in used.items():
            if isinstance(each, bool | int | float | str | tuple):
                yield f"{name} = {each!r}"
            elif callable(each) and getattr(each, "__module__", None) == value.__module__:
                yield from _sources(each, seen)


def _codes(value: Any) -> Iterator[CodeType]:
    if inspect.iscode(code := getattr(value, "__code__", value)):
        yield code
        yield from (inner for constant in code.co_consts for inner in _codes(constant))
