"""A spec, or one of its trials, as one text that needs no other spec."""

from collections.abc import Iterator

from dnrlang.diagnostics import Source
from dnrlang.ir.layers import LANGUAGE_VERSION, Entry, Layer, setting_at
from dnrlang.ir.settings import Experiment, Settings, flattened, without_defaults
from dnrlang.ir.spec import Spec
from dnrlang.schema.printing import value_text
from dnrlang.schema.types import settings_of
from dnrlang.syntax import nodes
from dnrlang.syntax.formatter import one_line
from dnrlang.syntax.nodes import quote

# Left out, these would let the compiler choose a method for a large network.
_METHOD_KEYS = "search", "qite.guided"


def spec_text(spec: Spec) -> str:
    """Write it with each `use` and `--set` applied."""
    lines = [f"name = {quote(spec.name)}"] * (not spec.has_name) + list(_lines(spec.layer))
    for name, arm in spec.layer.arms.items():
        own = (x for x in _lines(arm) if x.split()[0].split(".")[0] not in settings_of(Experiment))
        lines += [f"arms.{name} {{", *(f"  {line}" for line in own), "}"]
    return _document(lines)


def trial_text(name: str, settings: Settings, seed: int) -> str:
    given = {key: flattened(settings)[key] for key in _METHOD_KEYS} | without_defaults(settings)
    lines = (f"{path} = {value}" for path, value in given.items())
    return _document([f"name = {quote(name)}", f"seeds = {seed}", *lines])


def _document(lines: list[str]) -> str:
    return "".join(f"{line}\n" for line in [f"dnr {LANGUAGE_VERSION}", *lines])


def _lines(layer: Layer) -> Iterator[str]:
    for path, entry in layer.entries.items():
        yield f"{path} = {_text(path, entry)}"
    if "window" in layer.blocks and "window" not in layer.entries:
        yield "window {}"
    for path, axis in layer.axes.items():
        is_each = path == "outage" and isinstance(axis[0].node, nodes.Name)
        values = ", ".join(_text(path, entry) for entry in axis)
        yield f"sweep.{path} = " + ("each" if is_each else f"[{values}]")
    for name, checks in layer.checks.items():
        yield from (f"expect {{ {name} {check.condition} }}" for check in checks)


def _text(path: str, entry: Entry) -> str:
    if path == "seeds" and entry.node:  # a range stays short
        return one_line(entry.node)
    return value_text(entry.value, setting_at(path, Source("").top).options)
