"""A loaded spec: the settings at each point of its sweep, and where each value came from."""

import math
from collections.abc import Iterable, Iterator
from contextlib import suppress
from copy import copy
from itertools import product
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

from pydantic import ValidationError

from dnrlang.diagnostics import (
    Code,
    Diagnostic,
    InputError,
    Source,
    Span,
    did_you_mean,
    fault,
    raise_on_errors,
)
from dnrlang.diagnostics.files import absolute, normalise, read_source
from dnrlang.ir.layers import EACH, Comparison, Entry, Layer, LayerReader, argument_span
from dnrlang.ir.settings import Settings, all_settings
from dnrlang.measures.measure import Measure
from dnrlang.measures.money import YEARLY_COST
from dnrlang.measures.table import MEASURES
from dnrlang.readers.table import READERS
from dnrlang.schema.blocks import CompareSettings, Money
from dnrlang.schema.plugins import Plugin
from dnrlang.schema.printing import Params, value_text
from dnrlang.schema.types import CallModel, options, settings_of
from dnrlang.schema.values import ValueReader
from dnrlang.syntax import nodes
from dnrlang.syntax.formatter import one_line
from dnrlang.syntax.parser import MAX_SPEC_BYTES

MAX_POINTS = 1_000
MAX_TRIALS = 10_000


class SweepPoint(NamedTuple):
    """One arm at one combination of the sweep. `params` holds its name and the swept values."""

    settings: Settings
    params: Params
    layer: Layer
    top: Span

    @classmethod
    def of(cls, settings: Settings) -> "SweepPoint":
        """Return a point for stored settings, whose places in a spec are not known."""
        return cls(settings, {}, Layer(), Source("settings").top)

    def gives(self, path: str) -> bool:
        """Tell whether any file or override gives this key."""
        return path in self.layer.entries

    def where(self, *paths: str) -> Span:
        """Return the place of the first of these keys, blocks or arguments that is given."""
        entries = self.layer.entries
        for path in paths:
            head, _, name = path.partition(".")
            if path in entries:
                return entries[path].span
            if head in entries:
                return argument_span(entries[head], name)
            if path in self.layer.blocks:
                return self.layer.blocks[path]
        return entries["network"].span if "network" in entries else self.top

    def where_item(self, path: str, switch_id: str) -> Span:
        """Return the place in a list that names a switch."""
        node = self.layer.entries[path].node
        for item in node.items if isinstance(node, nodes.List) else ():
            if isinstance(item, nodes.Range):
                low, high = float(item.low.digits), float(item.high.digits)
                if switch_id.isdecimal() and low <= float(switch_id) <= high:
                    return item.span
            elif item[1] == switch_id:
                return item.span
        return self.where(path)

    @property
    def measures_asked(self) -> dict[Measure, Span]:
        """Those that the spec optimises, limits, trades off or expects, each with its place."""
        settings, checks = self.settings, self.layer.checks
        asked = {MEASURES[name]: checks[name][0].span for name in checks if name in MEASURES}
        if settings.prices.currency:
            asked[YEARLY_COST] = self.where("prices")
        asked |= {each: self.where(f"limits.{each.name}") for each in settings.measure_limits}
        asked |= {settings.axis: self.where("tradeoff")} if settings.axis else {}
        return asked | {settings.objective: self.where("minimize", "maximize")}

    @property
    def checks(self) -> dict[str, list[Comparison]]:
        """What it expects. An arm without circuits is not held to the size of a register."""
        is_exempt = "arm" in self.params and not self.settings.has_circuits
        sizes = ("qubits", "two_qubit_gates") if is_exempt else ()
        return {name: checks for name, checks in self.layer.checks.items() if name not in sizes}

    @property
    def sweeps_each_outage(self) -> bool:
        return self.params.get("outage") == EACH

    @property
    def has_outage(self) -> bool:
        return bool(self.settings.outage) or "outage" in self.params

    def with_outage(self, ids: tuple[str, ...]) -> "SweepPoint":
        """Return the point that `outage = each` has for one section."""
        layer = copy(self.layer)
        layer.entries = layer.entries | {"outage": Entry(ids, layer.entries["outage"].span)}
        settings = self.settings.model_copy(update={"outage": ids})
        return self._replace(settings=settings, params=self.outage_params(ids), layer=layer)

    def outage_params(self, ids: tuple[str, ...]) -> Params:
        return self.params | {"outage": value_text(ids, all_settings()["outage"].options)}

    def over_defaults(self, text: str) -> "SweepPoint":
        """Return this point as it would be if the spec first used a file with this text."""
        below = LayerReader().read(Source("default", text), Path("default"))
        layer = below.overridden_by(self.layer)
        return self._replace(settings=_settings(layer, []), layer=layer)


class Spec:
    """A spec, read and checked as far as is possible without its network."""

    def __init__(self, source: Source, path: Path, overrides: Iterable[str] = ()) -> None:
        self.source = source
        self.path = path
        self.overrides = (overrides,) if isinstance(overrides, str) else tuple(overrides)
        reader = LayerReader()
        layer = reader.read(source, path)
        for override in self.overrides:
            text = Source("--set", normalise(override))
            layer = layer.overridden_by(reader.read(text, Path.cwd() / "--set"))
        self.faults = reader.faults
        name, seeds = layer.entries.get("name"), layer.entries.get("seeds")
        self.has_name = bool(name and name.value)
        self.name: str = (name and name.value) or path.stem
        self.seeds: tuple[int, ...] = seeds.value if seeds else all_settings()["seeds"].default
        self.layer = layer
        self.compare = CompareSettings.model_construct(**_block_values(layer, "compare", []))
        self.points = self._points()

    def _points(self) -> list[SweepPoint]:
        layer = self.layer
        for name, span in layer.dropped.items():
            if span and layer.faulty.isdisjoint(("use", "syntax")):
                help = did_you_mean(name, layer.arms)
                self._report(Code.UNKNOWN_NAME, span, f"there is no arm `{name}` to drop", help)
        for name, arm in layer.arms.items():
            if seeds := arm.entries.get("seeds"):
                message = f"these `seeds` have no effect in the arm `{name}`: all have the spec's"
                self._report(Code.SETTING_UNUSED, seeds.span, message)
        arms = {name: layer.overridden_by(arm) for name, arm in layer.arms.items()} or {"": layer}
        count = sum(math.prod(map(len, arm.axes.values())) for arm in arms.values())
        if count > MAX_POINTS or count * len(self.seeds) > MAX_TRIALS:
            axes = (axis[0] for arm in arms.values() for axis in arm.axes.values())
            entry = next(axes, layer.entries.get("seeds"))
            message = f"this makes {count:,} sweep points and {count * len(self.seeds):,} trials"
            help = f"the limits are {MAX_POINTS:,} points and {MAX_TRIALS:,} trials"
            self._report(Code.TOO_MANY, entry.span if entry else self.source.top, message, help)
            return []
        return [point for name, arm in arms.items() for point in self._sweep(arm, name)]

    def _sweep(self, layer: Layer, arm: str) -> Iterator[SweepPoint]:
        if "network" not in layer.entries.keys() | layer.axes.keys():
            if not layer.faulty & {"network", "sweep.network", "use", "syntax"}:
                help = 'add `network = case("ieee33")` or `network = file("feeder.dss")`'
                message = f"the arm `{arm}`" if arm else "this spec"
                where = layer.blocks.get("arm", self.source.top)
                self._report(Code.NO_NETWORK, where, f"{message} names no network", help)
            return
        for combination in product(*layer.axes.values()):
            swept = dict(zip(layer.axes, combination))
            here = layer.overridden_by(Layer())
            here.entries |= swept
            params: Params = {"arm": arm} if arm else {}
            params |= {path: _param(path, entry) for path, entry in swept.items()}
            point = SweepPoint(_settings(here, self.faults), params, here, self.source.top)
            self.faults += _contradictions(point)
            yield point

    def _report(self, code: Code, span: Span, message: str, help: str = "") -> None:
        self.faults.append(Diagnostic(code, span, message, help))

    def __repr__(self) -> str:
        return f"<Spec {self.name!r}: {len(self.points) * len(self.seeds)} trial(s)>"


def load(path: str | PathLike[str], overrides: Iterable[str] = ()) -> Spec:
    """Read a spec. Each override is `path=value`, as `--set` takes it.

    Raises:
        InputError: The spec has faults; the error lists them all.
    """
    spec = read_spec(path, overrides)
    raise_on_errors(spec.faults)
    return spec


def read_spec(path: str | PathLike[str], overrides: Iterable[str] = ()) -> Spec:
    """Like `load`, but leaves the faults in `Spec.faults` so that later checks can add to them."""
    suffixes = {suffix for reader in READERS for suffix in reader.suffixes} - {".txt"}
    if Path(path).suffix.lower() in suffixes:
        message, help = f"{path} is a network, not a spec", "`dnrc init` writes a spec for it"
        raise fault(Code.SYNTAX, Source(str(path)).top, message, help)
    source = read_source(Path(path), max_bytes=MAX_SPEC_BYTES)
    return Spec(source, absolute(Path(path)), overrides)


def _settings(layer: Layer, faults: list[Diagnostic]) -> Settings:
    values: dict[str, Any] = {}
    for name, setting in settings_of(Settings).items():
        if not setting.block:
            values[name] = _value(layer, name, faults)
        elif _entries_within(layer, name) or (name in layer.blocks and name not in layer.entries):
            values[name] = _block_values(layer, name, faults)
    return Settings.model_validate(values)


def _entries_within(layer: Layer, name: str) -> dict[str, Entry]:
    inner = (path for path in layer.entries if path.startswith(f"{name}."))
    return {path.removeprefix(f"{name}."): layer.entries[path] for path in inner}


def _block_values(layer: Layer, name: str, faults: list[Diagnostic]) -> dict[str, Any]:
    """Return what a layer gives of a block, by attribute."""
    paths = {f"{name}.{key.partition('.')[0]}" for key in _entries_within(layer, name)}
    return {all_settings()[path].attribute: _value(layer, path, faults) for path in paths}


def _value(layer: Layer, path: str, faults: list[Diagnostic]) -> Any:
    """Return a setting's value, with `backend.noise = ...` and the like applied to its call."""
    setting = all_settings()[path]
    value = layer.entries[path].value if path in layer.entries else setting.default
    for key, entry in _entries_within(layer, path).items():
        calls = value if isinstance(value, tuple) else (value,)
        changed = [_with_argument(call, key, entry) for call in calls]
        if any(changed):
            calls = tuple(new or old for new, old in zip(changed, calls))
            value = calls if isinstance(value, tuple) else calls[0]
        else:
            message = f"`{path} = {value_text(value, setting.options)}` cannot take this `{key}`"
            help = "if it is meant for one arm, put it inside that arm" * bool(
                layer.blocks.get("arm")
            )
            faults.append(Diagnostic(Code.WRONG_ARGUMENTS, entry.span, message, help))
    return value


def _with_argument(call: Any, key: str, entry: Entry) -> CallModel | None:
    with suppress(ValidationError, InputError):
        if isinstance(call, CallModel) and key in settings_of(type(call)):
            changed = {settings_of(type(call))[key].attribute: entry.value}
            return type(call).model_validate({**dict(call), **changed})
        if isinstance(call, Plugin) and key in dict(call.settings) and entry.node:
            own = options(call.definition().settings[key][0])
            settings = dict(call.settings) | {key: ValueReader(key, Path()).read(entry.node, own)}
            return call.model_copy(update={"settings": tuple(settings.items())})
    return None


def _param(path: str, entry: Entry) -> bool | int | float | str:
    if path == "outage" and isinstance(entry.node, nodes.Name) and not entry.value:
        return EACH
    if isinstance(entry.value, bool | int | float | str):
        return entry.value
    if path in all_settings() and path != "network":
        return value_text(entry.value, all_settings()[path].options)
    assert entry.node is not None
    return one_line(entry.node)


def _contradictions(point: SweepPoint) -> Iterable[Diagnostic]:
    settings = point.settings
    circuits = settings.budget.circuits
    if "budget.circuits" not in point.layer.faulty:
        for path, value in ("budget.shots", settings.budget.shots), ("schedule", settings.schedule):
            if isinstance(value, tuple) and len(value) < circuits:
                message = f"`{path}` lists {len(value)} values for {circuits} circuits"
                help = "give one for each round, or lower `budget.circuits`"
                yield Diagnostic(Code.CONTRADICTION, point.where(path), message, help)
    window = settings.window
    if window and window.overlap >= window.ties and "window.ties" not in point.layer.faulty:
        message = f"a window of {window.ties} ties that overlaps by {window.overlap} never advances"
        help = "make `overlap` less than `ties`"
        yield Diagnostic(Code.CONTRADICTION, point.where("window.overlap"), message, help)
    amounts = [
        (e.value.currency, e.span)
        for e in point.layer.entries.values()
        if isinstance(e.value, Money)
    ]
    amounts += [(c.currency, c.span) for c in point.layer.checks.get("yearly_cost", ())]
    for currency, span in amounts:
        if currency != amounts[0][0]:
            message = f"this is in {currency}, and another amount in {amounts[0][0]}"
            yield Diagnostic(Code.CONTRADICTION, span, message, "use one currency")
    if conflict := settings.backend.conflict():
        yield Diagnostic(Code.WRONG_ARGUMENTS, point.where("backend"), conflict)
