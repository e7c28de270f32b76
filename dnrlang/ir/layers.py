"""Collects what a spec says, key by key: from `use`d files, the file itself, then overrides."""

from pathlib import Path
from typing import Any, NamedTuple

from dnrlang import shipped
from dnrlang.diagnostics import Code, Diagnostic, InputError, Source, Span, did_you_mean, fault
from dnrlang.diagnostics.files import absolute, display_name, locate, read_source
from dnrlang.ir.settings import Expected, Experiment, Settings, all_settings
from dnrlang.measures.table import MEASURES
from dnrlang.schema.blocks import Money
from dnrlang.schema.plugin_registry import definitions
from dnrlang.schema.plugins import Plugin
from dnrlang.schema.types import CallModel, Setting, settings_of
from dnrlang.schema.values import ValueReader, bind_arguments, is_series
from dnrlang.syntax import nodes
from dnrlang.syntax.parser import MAX_NESTING, MAX_SPEC_BYTES, parse

LANGUAGE_VERSION = 1
# A sweep of outages that only the network can spell out.
EACH = "each"
_ALL_ARMS = ""  # what `arms = none` drops
OBJECTIVE_KEYS = frozenset(("minimize", "maximize"))  # each replaces the other
STRUCTURAL_BLOCKS = {
    "sweep": "Lists of values for settings. Every combination runs, with every seed.",
    "arms": "Named variants, as in `arms { warm_start { qite.step = 0 } }`. Each is a layer over "
    "the spec, and runs at every point of the sweep. `arms.NAME = none` drops one.",
    "expect": "Comparisons that the result must pass, or `dnrc run` exits 1.",
}


_Keyed = nodes.Assignment | nodes.Check | nodes.Block


class Entry(NamedTuple):
    """A value with the place that gave it."""

    value: Any
    span: Span
    node: nodes.Value | None = None


class Comparison(NamedTuple):
    operator: str
    value: float
    span: Span
    currency: str
    condition: str  # as written, without the measure


class Layer:
    """What one file, with all that it uses, says."""

    def __init__(self) -> None:
        self.entries: dict[str, Entry] = {}
        self.axes: dict[str, tuple[Entry, ...]] = {}
        self.checks: dict[str, list[Comparison]] = {}
        self.blocks: dict[str, Span] = {}
        self.faulty: set[str] = set()
        self.arms: dict[str, Layer] = {}
        # The arms that it takes from the layers below; with its place, until one is found there.
        self.dropped: dict[str, Span | None] = {}

    def overridden_by(self, other: "Layer") -> "Layer":
        def stays(path: str) -> bool:
            # A new `backend` also ends an earlier `backend.noise`, and a new value a sweep.
            given = other.entries.keys()
            if path in OBJECTIVE_KEYS and not OBJECTIVE_KEYS.isdisjoint({*given, *other.axes}):
                return False
            return not {path, path.partition(".")[0], path.rpartition(".")[0]} & given

        merged = Layer()
        merged.entries = {k: v for k, v in self.entries.items() if stays(k)} | other.entries
        merged.axes = {k: v for k, v in self.axes.items() if stays(k)} | other.axes
        merged.checks = self.checks | other.checks
        merged.blocks = self.blocks | other.blocks
        merged.faulty = self.faulty | other.faulty
        gone = self.arms if _ALL_ARMS in other.dropped else other.dropped
        merged.arms = {name: arm for name, arm in self.arms.items() if name not in gone}
        for name, arm in other.arms.items():
            merged.arms[name] = merged.arms.get(name, Layer()).overridden_by(arm)
        known = {*self.arms, *self.dropped}
        merged.dropped = self.dropped | {
            name: self.dropped.get(name) if name in known else span
            for name, span in other.dropped.items()
        }
        return merged


class _Draft:
    """A file or an arm while it is read. What it says itself wins, wherever its `use` stands."""

    def __init__(self, *, is_arm: bool = False) -> None:
        self.is_arm = is_arm
        self.used, self.own = Layer(), Layer()
        self.arms: dict[str, _Draft] = {}

    def finished(self) -> Layer:
        self.own.arms = {name: arm.finished() for name, arm in self.arms.items()}
        return self.used.overridden_by(self.own)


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
        draft = _Draft()
        if faults:
            draft.own.faulty.add("syntax")
        self._chain.append(path)
        self._body(document.body, "", draft, path.parent)
        self._chain.pop()
        return draft.finished()

    def _body(
        self, body: tuple[nodes.Statement, ...], prefix: str, draft: _Draft, folder: Path
    ) -> None:
        for node in body:
            path = "use" if isinstance(node, nodes.Use) else "syntax"
            try:
                if isinstance(node, nodes.Use | nodes.Version):
                    self._directive(node, prefix, draft, folder)
                else:
                    self._statement(node, path := prefix + node.key.value, draft, folder)
            except InputError as error:
                self.faults += error.diagnostics
                draft.own.faulty.add(path)

    def _directive(
        self, node: nodes.Use | nodes.Version, prefix: str, draft: _Draft, folder: Path
    ) -> None:
        if prefix:
            raise fault(Code.SYNTAX, node.span, "this statement cannot stand inside a block")
        if isinstance(node, nodes.Use):
            used = self._use(node.path, folder)
            if draft.is_arm and used.arms:
                message = f"`{node.path.value}` has arms, and an arm cannot have arms"
                raise fault(Code.CONTRADICTION, node.span, message, "use it outside `arms`")
            draft.used = draft.used.overridden_by(used)
        elif node.number[1:] != (str(LANGUAGE_VERSION), ""):
            message = f"this release reads language version {LANGUAGE_VERSION} only"
            raise fault(Code.UNKNOWN_VERSION, node.number.span, message, "upgrade dnrlang")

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

    def _statement(self, node: _Keyed, path: str, draft: _Draft, folder: Path) -> None:
        head, _, rest = path.partition(".")
        if draft.is_arm and (head == "arms" or head in settings_of(Experiment)):
            message = f"`{head}` belongs to the whole spec, and cannot stand in an arm"
            raise fault(Code.CONTRADICTION, node.key.span, message)
        if head == "arms" and (rest or _is_none(node)):
            self._arm(node, rest, draft, folder)
        elif isinstance(node, nodes.Block):
            setting = None if path in STRUCTURAL_BLOCKS else path.removeprefix("sweep.")
            if setting and setting_at(setting, node.key.span).block is None:
                help = f"write `{node.key.value} = ...`"
                raise fault(Code.WRONG_TYPE, node.key.span, f"`{path}` is not a block", help)
            draft.own.blocks[path] = node.key.span
            self._body(node.body, f"{path}.", draft, folder)
        elif path.startswith("expect.") or isinstance(node, nodes.Check):
            _add_check(node, path, draft.own, folder)
        else:
            _add_value(node, path, draft.own, folder)

    def _arm(self, node: _Keyed, path: str, draft: _Draft, folder: Path) -> None:
        """`path` is what follows `arms.`: the arm's name, and perhaps a key within it."""
        name, _, key = path.partition(".")
        is_dropped, places = not key and _is_none(node), draft.own.blocks
        is_repeated = not key and f"arms.{name}" in places
        if is_repeated or name in (draft.arms if is_dropped else draft.own.dropped):
            raise fault(Code.SET_TWICE, node.key.span, f"the arm `{name}` is given twice")
        if is_dropped:
            draft.own.dropped[name] = node.key.span if name else None
            return
        if not (key or isinstance(node, nodes.Block)):
            help = f"write `{name} {{ ... }}`, or drop it with `{name} = none`"
            raise fault(Code.WRONG_TYPE, node.key.span, f"the arm `{name}` is a block", help)
        arm = draft.arms.setdefault(name, _Draft(is_arm=True))
        arm.own.blocks.setdefault("arm", node.key.span)
        if key:
            self._statement(node, key, arm, folder)
        elif isinstance(node, nodes.Block):
            places[f"arms.{name}"] = node.key.span
            self._body(node.body, "", arm, folder)


def _is_none(node: _Keyed) -> bool:
    value = node.value if isinstance(node, nodes.Assignment) else None
    return isinstance(value, nodes.Name) and value.value == "none"


def _add_value(node: nodes.Assignment, path: str, layer: Layer, folder: Path) -> None:
    swept = path.startswith("sweep.")
    path = path.removeprefix("sweep.")
    if path in STRUCTURAL_BLOCKS or (
        (setting := setting_at(path, node.key.span)).block
        and not (_is_none(node) and setting.default is None)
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
    is_list = isinstance(node.value, nodes.List | nodes.Range) or is_series(node.value)
    if not is_list or node.value[1] == ():
        raise fault(Code.WRONG_TYPE, node.value.span, "a sweep takes a list of one or more values")
    written = node.value.items if isinstance(node.value, nodes.List) else (node.value,)
    choices = setting.options[0].items if path == "outage" else setting.options
    items = reader.expanded(written, choices, int, float)
    if path == "outage":  # each branch that stands alone is an outage of its own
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
    written = f"{node.operator} {node.value.span.text}"
    check = Comparison(node.operator, value, node.span, currency, written)
    layer.checks.setdefault(name, []).append(check)


def setting_at(path: str, span: Span) -> Setting:
    """Look up a key, or an argument of a call, such as `backend.max_cost`."""
    known = all_settings()
    if path in known:
        return known[path]
    head, _, name = path.rpartition(".")
    choices = known[head].options if head in known else ()
    choices += tuple(
        item for choice in choices if choice.is_list for item in choice.items if head == "search"
    )
    calls = [option.type for option in choices if option.is_call]
    functions = [model for model in calls if not issubclass(model, Plugin)]
    if not any(name in settings_of(model) for model in functions):  # only then are plug-ins loaded
        plugged = (model for model in calls if issubclass(model, Plugin))
        functions += (x.signature(each) for x in plugged for each in definitions(x.role).values())
    arguments = [settings_of(model)[name] for model in functions if name in settings_of(model)]
    if arguments and not (name == "name" and Plugin in calls[-1].__mro__):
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
