"""All the keys of the language. Searches, studies and backends add theirs through their tables."""

from collections.abc import Iterator
from functools import cache
from typing import TYPE_CHECKING, Annotated, Any, Literal

from annotated_types import Ge, Le, MinLen
from pydantic import create_model

from dnrlang.backends.table import AnyBackend, Local
from dnrlang.schema.blocks import (
    Budget,
    Busiest,
    Case,
    File,
    GuideSettings,
    Level,
    Limits,
    Linear,
    Percent,
    Price,
    ProfileFile,
    Qite,
    Schedule,
    Shapes,
    SurrogateSettings,
    Switches,
    SwitchId,
    Voltage,
    Whole,
    Window,
)
from dnrlang.schema.printing import value_text
from dnrlang.schema.types import Dimension, Model, Setting, Shape, about, settings_of
from dnrlang.searches.table import SEARCHES
from dnrlang.studies.table import STUDIES

if TYPE_CHECKING:
    SearchName = str
else:
    SearchName = Literal[tuple(search.name for search in SEARCHES)]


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
    tradeoff: Literal["operations", "voltage"] | None = about(
        "Also find the least loss at each number of operations, or at each lowest voltage.", None
    )
    search: Annotated[tuple[SearchName, ...], Shape.ONE_OR_MANY, MinLen(1)] = about(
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


class Expected(Model):
    """What `expect` can test. Over several seeds it tests the median."""

    qubits: Whole = about("The register; with windows, the first one.")
    two_qubit_gates: Whole = about("Two-qubit gates in a circuit of that register.")
    cost_usd: Price = about("The price of the whole spec, as planned.", name="cost")
    loss_kw: Annotated[float, Dimension.POWER] = about("The final loss.", name="loss")
    default_loss_kw: Annotated[float, Dimension.POWER] = about(
        "The loss at the start.", name="default_loss"
    )
    energy_kwh: Annotated[float, Dimension.ENERGY] = about(
        "The energy lost over `loads`.", name="energy"
    )
    min_voltage_pu: Voltage = about("The result's lowest voltage.", name="min_voltage")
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
    operations: Whole = about("Switch movements from the start to the result.")


@cache
def all_settings() -> dict[str, Setting]:
    """Return every key and block of the language by its dotted path."""
    found = {**settings_of(Experiment), **settings_of(Settings)}
    for name, setting in settings_of(Settings).items():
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
