"""All the keys of the language. Searches, studies and backends add theirs through their tables."""

from collections.abc import Iterator
from functools import cache
from typing import TYPE_CHECKING, Annotated, Any, Literal

from annotated_types import Ge, Le, MinLen
from pydantic import create_model

from dnrlang.backends.table import AnyBackend, Local
from dnrlang.measures.measure import ByLevel, Measure
from dnrlang.measures.money import YEARLY_COST
from dnrlang.measures.plugin import MeasurePlugin, measure_of
from dnrlang.measures.reliability import ENS
from dnrlang.measures.table import MEASURES
from dnrlang.schema.blocks import (
    Budget,
    Busiest,
    Case,
    CompareSettings,
    File,
    GuideSettings,
    Level,
    Linear,
    OwnLimits,
    Percent,
    Price,
    Prices,
    ProfileFile,
    Qite,
    Reliability,
    Schedule,
    Shapes,
    SurrogateSettings,
    Switches,
    SwitchId,
    Whole,
    Window,
)
from dnrlang.schema.plugins import Plugin, SearchPlugin
from dnrlang.schema.printing import value_text
from dnrlang.schema.types import Dimension, Model, Setting, Shape, about, settings_of
from dnrlang.searches.plugin import PluggedSearch
from dnrlang.searches.table import SEARCHES
from dnrlang.studies.table import STUDIES

if TYPE_CHECKING:
    SearchName = str
    Minimized = str
    Maximized = str
    Limits = OwnLimits
else:
    Minimized = Literal[tuple(name for name, m in MEASURES.items() if not m.is_maximized)]
    Maximized = Literal[tuple(name for name, m in MEASURES.items() if m.is_maximized)]
    Limits = create_model(
        "Limits",
        __base__=OwnLimits,
        **{
            m.key: (
                m.type | None,
                about(
                    f"The {'least' if m.is_maximized else 'most'} that `{m.name}` may be.",
                    None,
                    name=m.name,
                ),
            )
            for m in MEASURES.values()
            if m.key not in OwnLimits.model_fields
        },
    )
    SearchName = Literal[tuple(search.name for search in SEARCHES if search is not PluggedSearch)]


class _OwnSettings(Model):
    """All that decides a trial's result, but for its seed."""

    network: Case | File = about("The network to reconfigure.")
    switchable: Literal["switches", "all"] | Switches = about(
        "What may be operated: the switches that the file declares (every line, if it declares "
        "none), all lines, or a list. Paper: E_s, Eq. 1.",
        "switches",
    )
    open: Literal["as_given"] | Switches = about(
        "The switches that are open at the start. Paper: z⁽⁰⁾, Section II A.", "as_given"
    )
    fixed: Switches | Busiest = about(
        "Branches to hold closed, for a smaller register. Paper: E_f, Section II C.", ()
    )
    stages: Literal["natural"] | tuple[SwitchId, ...] = about(
        "The order of the ties. Paper: (t₀, …, t_p−1), Section II A.", "natural"
    )
    loads: tuple[Level, ...] | ProfileFile | Shapes = about(
        "Load levels, or loads over time; the search then minimises the energy lost.", ()
    )
    outage: Switches = about(
        "Branches that are out, isolated at their nearest switches. `sweep { outage = each }` "
        "takes every section in turn.",
        (),
    )
    minimize: Minimized | MeasurePlugin = about(
        "The objective. Equal values are decided by the loss.", "loss"
    )
    maximize: Maximized | MeasurePlugin | None = about("An objective in place of `minimize`.", None)
    tradeoff: Minimized | Maximized | Literal["voltage"] | None = about(
        "Also find the best objective at each value of this measure; `voltage` is `min_voltage`.",
        None,
    )
    search: Annotated[tuple[SearchName | SearchPlugin, ...], Shape.ONE_OR_MANY, MinLen(1)] = about(
        "The searches to run, in turn, each from the best found so far.", ("qite",)
    )
    schedule: Schedule = about(
        "The warm-start angle of each round. Paper: φ_r, Eqs. 18 and 26.",
        Linear.model_construct(start_rad=0.42, target_rad=0.25),
    )
    backend: AnyBackend = about("Where circuits run.", Local.model_construct())
    budget: Budget = about("Power flows, circuits and shots.", Budget.model_construct())
    surrogate: SurrogateSettings = about(
        "The model of the loss.", SurrogateSettings.model_construct()
    )
    qite: Qite = about("The circuit's angles.", Qite.model_construct())
    window: Window | None = about("Search a few ties at a time.", None)
    guide: GuideSettings = about("The guided loop.", GuideSettings.model_construct())
    limits: Limits = about("What a result must keep to.", Limits.model_construct())
    reliability: Reliability = about(
        "Failure data that the network's file does not give.", Reliability.model_construct()
    )
    prices: Prices = about("What `yearly_cost` is made of.", Prices.model_construct())

    @property
    def objective(self) -> Measure:
        named = self.maximize or self.minimize
        return MEASURES[named] if isinstance(named, str) else measure_of(named, bool(self.maximize))

    @property
    def plugins(self) -> list[Plugin]:
        values = self.maximize or self.minimize, *self.search, self.qite.ansatz, self.backend
        return [value for value in values if isinstance(value, Plugin)]

    @property
    def plugin_versions(self) -> dict[str, str]:
        return {f"plugin.{each.role}.{each.name}": each.version for each in self.plugins}

    @property
    def axis(self) -> Measure | None:
        """The measure that `tradeoff` sets against the objective."""
        return MEASURES.get("min_voltage" if self.tradeoff == "voltage" else self.tradeoff or "")

    @property
    def measure_limits(self) -> dict[Measure, float]:
        """All but that on operations, which rules a configuration out without a power flow."""
        given = (
            (m, getattr(self.limits, m.key)) for m in MEASURES.values() if m.name != "operations"
        )
        return {m: getattr(bound, "amount", bound) for m, bound in given if bound is not None}

    @property
    def decisive_fields(self) -> tuple[str, ...]:
        """The descriptive data of a network that the answer depends on."""
        used = {self.objective, self.axis or self.objective, *self.measure_limits}
        if YEARLY_COST in used and self.prices.per_unserved_kwh:
            used.add(ENS)
        ratings = ["emergency_kva"] * (self.limits.rating == "emergency")
        return tuple(sorted({*ratings, *(name for measure in used for name in measure.reads)}))

    @property
    def needs_details(self) -> bool:
        """Whether it needs more of a power flow than its loss and its extremes."""
        used, limits = (
            (self.objective, self.axis or self.objective, *self.measure_limits),
            self.limits,
        )
        is_scoped = limits.lv_voltage_pu or limits.exempt or limits.rating == "emergency"
        is_by_bus = any(isinstance(measure.value, ByLevel) for measure in used)
        return bool(is_scoped) or limits.existing == "tolerate" or is_by_bus

    @property
    def has_profile(self) -> bool:
        return not isinstance(self.loads, tuple)

    @property
    def has_circuits(self) -> bool:
        return "qite" in self.search


if TYPE_CHECKING:
    Settings = _OwnSettings
else:
    # A search or a study that has settings is itself a block, under its own name.
    Settings = create_model(
        "Settings",
        __base__=_OwnSettings,
        **{
            each.name: (each, about(f"The `{each.name}` search.", each.model_construct()))
            for each in SEARCHES
            if settings_of(each)
        },
        **{
            each.name: (each | None, about(f"The `{each.name}` study.", None))
            for each in STUDIES
            if settings_of(each)
        },
    )


class Experiment(Model):
    """The keys that belong to the whole spec and to no trial."""

    name: Annotated[str, MinLen(1)] | None = about(
        "The name in MLflow; else the file's stem.", None
    )
    seeds: Annotated[
        tuple[Annotated[int, Ge(0), Le(2**63 - 1)], ...],
        Shape.ONE_OR_MANY,
        Shape.DISTINCT,
        MinLen(1),
    ] = about("One trial for each seed, at each point of the sweep.", (1,))
    compare: CompareSettings = about(
        "How the arms, or the points of the sweep, are compared.", CompareSettings.model_construct()
    )


class _OwnExpected(Model):
    """What `expect` can test. Over several seeds it tests the median."""

    qubits: Whole = about("The register; with windows, the first one.")
    two_qubit_gates: Whole = about("Two-qubit gates in a circuit of that register.")
    cost_usd: Price = about("The price of the whole spec, as planned.", name="cost")
    default_loss_kw: Annotated[float, Dimension.POWER] = about(
        "The loss at the start.", name="default_loss"
    )
    energy_kwh: Annotated[float, Dimension.ENERGY] = about(
        "The energy lost over `loads`.", name="energy"
    )
    lower_bound_kw: Annotated[float, Dimension.POWER] = about(
        "From `prove`: no configuration loses less.", name="lower_bound"
    )
    gap_percent: Percent = about("From `prove`: how far the loss may lie above that.", name="gap")
    unserved_kw: Annotated[float, Dimension.POWER] = about(
        "The load left without supply.", name="unserved"
    )
    solves: Whole = about("AC power flows of the search.")
    best_at: Whole = about("Usable labels when the final loss was first reached.")
    circuits: Whole = about("Circuits run.")


Expected = create_model(
    "Expected",
    __base__=_OwnExpected,
    __doc__=_OwnExpected.__doc__,
    **dict[str, Any]({m.key: (m.type, about(m.help, name=m.name)) for m in MEASURES.values()}),
)


@cache
def all_settings() -> dict[str, Setting]:
    """Return every key and block of the language by its dotted path."""
    found = {**settings_of(Experiment), **settings_of(Settings)}
    for name, setting in list(found.items()):
        for key, inner in (settings_of(setting.block) if setting.block else {}).items():
            found[f"{name}.{key}"] = inner._replace(path=f"{name}.{key}")
    return found


def flattened(settings: Settings) -> dict[str, str]:
    """Return each key's value as text, by dotted path."""
    return {setting.path: value_text(value, setting.options) for setting, value in _keys(settings)}


def without_defaults(settings: Settings) -> dict[str, str]:
    """Like `flattened`, but a setting that a later release adds leaves it as it was."""
    return {
        setting.path: value_text(value, setting.options)
        for setting, value in _keys(settings)
        if value != setting.default or setting.path == "window.ties"  # marks that there are windows
    }


def _keys(settings: Settings) -> Iterator[tuple[Setting, Any]]:
    for name, setting in settings_of(Settings).items():
        value = getattr(settings, setting.attribute)
        if setting.block is None:
            yield setting, value
        elif value is not None:
            for key, inner in settings_of(setting.block).items():
                yield all_settings()[f"{name}.{key}"], getattr(value, inner.attribute)
