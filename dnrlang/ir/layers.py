"""Collects what a spec says, key by key: from `use`d files, the file itself, then overrides."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

from dnrlang import shipped
from dnrlang.diagnostics import Code, Diagnostic, InputError, Source, Span, did_you_mean, fault
from dnrlang.diagnostics.files import absolute, display_name, locate, read_source
from dnrlang.ir.settings import Expected, Settings, all_settings
from dnrlang.measures.table import MEASURES
from dnrlang.schema.blocks import Money
from dnrlang.schema.types import CallModel, Setting, settings_of
from dnrlang.schema.values import ValueReader, bind_arguments
from dnrlang.syntax import nodes
from dnrlang.syntax.parser import MAX_NESTING, MAX_SPEC_BYTES, parse

LANGUAGE_VERSION = 1
# A sweep of outages that only the network can spell out.
EACH = "each"
OBJECTIVE_KEYS = frozenset(("minimize", "maximize"))  # each replaces the other
STRUCTURAL_BLOCKS = {
    "sweep": "Lists of values for settings. Every combination runs, with every seed.",
    "expect": "Comparisons that the result must pass, or `dnrc run` exits 1.",
}


class Entry(NamedTuple):
    """A value with the place that gave it."""

    value: Any
    span: Span
    node: nodes.Value | None = None


class Comparison(NamedTuple):
    operator: str
    value: float
    span: Span
    currency: str = ""


class Layer:
    """What one file, with all that it uses, says."""

    def __init__(self) -> None:
        self.entries: dict[str, Entry] = {}
        self.axes: dict[str, tuple[Entry, ...]] = {}
        self.checks: dict[str, list[Comparison]] = {}
        self.blocks: dict[str, Span] = {}
        self.faulty: set[str] = set()

    def overridden_by(self, other: "Layer") -> "Layer":
        def stays(path: str) -> bool:
            # A new `backend` also ends an earlier `backend.noise`, and a new value a sweep.
            given = other.entries.keys()
            if path in OBJECTIVE_KEYS and not OBJECTIVE_KEYS.isdisjoint({*given, *other.axes}):
                return False
            return not {path, path.partition(".")[0]} & given

        merged = Layer()
        merged.entries = {k: v for k, v in self.entries.items() if stays(k)} | other.entries
        merged.axes = {k: v for k, v in self.axes.items() if stays(k)} | other.axes
        merged.checks = self.checks | other.checks
        merged.blocks = self.blocks | other.blocks
        merged.faulty = self.faulty | other.faulty
        return merged


def used_path(written: str, folder: Path) -> Path:
    if written.startswith("std/"):
        return absolute(shipped.STDLIB / (written[4:].removesuffix(".dnr") + ".dnr"))
    return locate(folder, written)


class LayerReader:
    """Reads files into layers. It goes on after a fault, and keeps them all in `faults`."""

    def __init__(self) -> None:
        self.faults: list[Diagnostic] = []
        self._chain: list[Path] = []
        self._finished: dict[Path, Layer] = {}

    def read(self, source: Source, path: Path) -> Layer:
        document, faults = parse(source)
        self.faults += faults
        below, own = Layer(), Layer()
        if faults:
            own.faulty.add("syntax")
        self._chain.append(path)
        for statement in document.body:
            try:
                if isinstance(statement, nodes.Use):
                    below = below.overridden_by(self._use(statement.path, path.parent))
                else:
                    self._statement(statement, "", own, path.parent)
            except InputError as error:
                self.faults += error.diagnostics
                own.faulty.add("use" if isinstance(statement, nodes.Use) else "syntax")
        self._chain.pop()
        return below.overridden_by(own)

    def _use(self, name: nodes.String, folder: Path) -> Layer:
        path = used_path(name.value, folder)
        if path in self._chain:
            circle = [*self._chain[self._chain.index(path) :], path]
            message = "files use one another: " + " -> ".join(link.name for link in circle)
            raise fault(Code.USE_CYCLE, name.span, message, "move what they share to a third file")
        if len(self._chain) > MAX_NESTING:
            message = f"`use` is nested more than {MAX_NESTING} deep"
            raise fault(Code.NESTED_TOO_DEEPLY, name.span, message)
        if path not in self._finished:
            try:
                source = read_source(path, max_bytes=MAX_SPEC_BYTES, named_at=name.span)
            except InputError as error:
                if error.diagnostics[0].code is not Code.UNREADABLE_FILE:
                    raise
                known = list(shipped.presets())
                known += (f"./{sibling.name}" for sibling in folder.glob("*.dnr"))
                help = did_you_mean(name.value, known) or f"looked for {display_name(path)}"
                message = f"cannot find `{name.value}`"
                raise fault(Code.USE_NOT_FOUND, name.span, message, help) from None
            if name.value.startswith("std/"):
                source.name = name.value
            self._finished[path] = self.read(source, path)
        return self._finished[path]

    def _statement(self, node: nodes.Statement, prefix: str, layer: Layer, folder: Path) -> None:
        if isinstance(node, nodes.Use | nodes.Version):
            if prefix:
                raise fault(Code.SYNTAX, node.span, "this statement cannot stand inside a block")
            if isinstance(node, nodes.Version) and node.number[1:] != (str(LANGUAGE_VERSION), ""):
                message = f"this release reads language version {LANGUAGE_VERSION} only"
                raise fault(Code.UNKNOWN_VERSION, node.number.span, message, "upgrade dnrlang")
            return
        path = prefix + node.key.value
        try:
            if isinstance(node, nodes.Block):
                self._block(node, path, layer, folder)
            elif path.startswith("expect.") or isinstance(node, nodes.Check):
                _add_check(node, path, layer, folder)
            else:
                _add_value(node, path, layer, folder)
        except InputError as error:
            self.faults += error.diagnostics
            layer.faulty.add(path)

    def _block(self, node: nodes.Block, path: str, layer: Layer, folder: Path) -> None:
        if path not in STRUCTURAL_BLOCKS:
            setting = _setting(path.removeprefix("sweep."), node.key.span)
            if setting.block is None:
                help = f"write `{node.key.value} = ...`"
                raise fault(Code.WRONG_TYPE, node.key.span, f"`{path}` is not a block", help)
        layer.blocks[path] = node.key.span
        for statement in node.body:
            self._statement(statement, f"{path}.", layer, folder)


def _add_value(node: nodes.Assignment, path: str, layer: Layer, folder: Path) -> None:
    swept = path.startswith("sweep.")
    path = path.removeprefix("sweep.")
    is_none = isinstance(node.value, nodes.Name) and node.value.value == "none"
    if path in STRUCTURAL_BLOCKS or (
        (setting := _setting(path, node.key.span)).block
        and not (is_none and setting.default is None)
    ):
        help = f"write `{path} {{ ... }}`"
        raise fault(Code.WRONG_TYPE, node.key.span, f"`{path}` is a block", help)
    if earlier := (layer.axes.get(path, (None,))[0] if swept else layer.entries.get(path)):
        help = f"it is first set on line {earlier.span.line}; remove one of the two"
        raise fault(Code.SET_TWICE, node.key.span, f"`{path}` is set twice", help)
    if path in OBJECTIVE_KEYS:
        _check_objective(node, path, layer)
    reader = ValueReader(path, folder)
    if not swept:
        layer.entries[path] = Entry(
            reader.read(node.value, setting.options), node.value.span, node.value
        )
        return
    if path.partition(".")[0] not in settings_of(Settings):
        raise fault(Code.CONTRADICTION, node.key.span, f"`{path}` cannot be swept")
    if path == "outage" and isinstance(node.value, nodes.Name) and node.value.value == EACH:
        layer.axes[path] = (Entry((), node.value.span, node.value),)
        return
    if not isinstance(node.value, nodes.List | nodes.Range) or node.value[1] == ():
        raise fault(Code.WRONG_TYPE, node.value.span, "a sweep takes a list of one or more values")
    items: Sequence[nodes.Value]
    items = node.value.items if isinstance(node.value, nodes.List) else (node.value,)
    if any(option.type in (int, float) for option in setting.options):
        items = reader.expanded(items)
    if path == "outage":  # each branch that stands alone is an outage of its own
        items = reader.expanded(items)
        items = [i if isinstance(i, nodes.List) else nodes.List(i.span, (i,)) for i in items]
    values = reader.each(items, setting.options)
    if len(set(values)) < len(values):
        raise fault(Code.CONTRADICTION, node.value.span, f"the sweep of `{path}` repeats a value")
    layer.axes[path] = tuple(Entry(value, item.span, item) for value, item in zip(values, items))


def _check_objective(node: nodes.Assignment, path: str, layer: Layer) -> None:
    (other,) = OBJECTIVE_KEYS - {path}
    if other in layer.entries or other in layer.axes:
        message = f"`{path}` and `{other}` both name the objective"
        raise fault(Code.SET_TWICE, node.key.span, message, "keep one; `tradeoff` takes a second")
    measure = MEASURES.get(node.value.value) if isinstance(node.value, nodes.Name) else None
    if measure and measure.is_maximized != (path == "maximize"):
        message, help = f"`{measure.name}` goes the other way", f"write `{other} = {measure.name}`"
        raise fault(Code.UNKNOWN_NAME, node.value.span, message, help)


def _add_check(node: nodes.Assignment | nodes.Check, path: str, layer: Layer, folder: Path) -> None:
    if not path.startswith("expect."):
        message = "a comparison belongs in `expect { ... }`"
        raise fault(Code.SYNTAX, node.span, message, "a setting is written `key = value`")
    name = path.removeprefix("expect.")
    measures = settings_of(Expected)
    if name not in measures:
        help = did_you_mean(name, measures) or f"it can test {', '.join(measures)}"
        raise fault(Code.UNKNOWN_SETTING, node.key.span, f"`expect` cannot test `{name}`", help)
    if not isinstance(node, nodes.Check):
        raise fault(Code.SYNTAX, node.span, "`expect` takes comparisons", "use ==, <=, >=, < or >")
    value = ValueReader(name, folder).read(node.value, measures[name].options)
    value, currency = (value.amount, value.currency) if isinstance(value, Money) else (value, "")
    layer.checks.setdefault(name, []).append(Comparison(node.operator, value, node.span, currency))


def _setting(path: str, span: Span) -> Setting:
    """Look up a key, or an argument of a call, such as `backend.max_cost`."""
    known = all_settings()
    if path in known:
        return known[path]
    head, _, name = path.rpartition(".")
    functions = (
        [option.type for option in known[head].options if option.is_call] if head in known else []
    )
    arguments = [settings_of(model)[name] for model in functions if name in settings_of(model)]
    if arguments:
        return arguments[0]
    if (outer := head.rpartition(".")[0]) in known and not known[outer].block:
        help = f"give the whole call, as in `{head} = {head.rpartition('.')[2]}({name} = ...)`"
        raise fault(Code.UNKNOWN_SETTING, span, "a dotted key reaches into one call only", help)
    siblings = [key.rpartition(".")[2] for key in known if key.rpartition(".")[0] == head]
    siblings += [key for model in functions for key in settings_of(model)]
    siblings += [] if head else [*STRUCTURAL_BLOCKS, "use"]
    elsewhere = [key for key in known if key.rpartition(".")[2] == name]
    help = did_you_mean(name, siblings)
    if head and siblings and not help:
        help = f"`{head}` takes {', '.join(dict.fromkeys(siblings))}"
        help += f"; there is also `{elsewhere[0]}`" if elsewhere else ""
    if elsewhere and not (head and siblings):
        help = f"did you mean `{elsewhere[0]}`?"
    help = help or did_you_mean(path, known) or "`dnrc explain` lists the settings"
    raise fault(Code.UNKNOWN_SETTING, span, f"unknown setting `{path}`", help)


def argument_span(entry: Entry, name: str) -> Span:
    """Return the place of one argument of a call, or else of the whole value."""
    if isinstance(entry.node, nodes.Call) and isinstance(entry.value, CallModel):
        given, _ = bind_arguments(entry.node, type(entry.value))
        if name in given:
            return given[name].span
    return entry.span
