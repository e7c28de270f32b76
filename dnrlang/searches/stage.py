"""The stages of a trial: a type for each kind of search, and the table of what runs each.

A stage's own fields are the keyword arguments of the function that runs it.
"""

import math
from collections.abc import Iterator
from importlib.util import find_spec
from typing import Any, ClassVar, NamedTuple

from dnrlang.diagnostics import Code, Diagnostic
from dnrlang.diagnostics.wording import count_text
from dnrlang.grid.branch_flow import NotCoveredError
from dnrlang.grid.formats import branch_flow_data
from dnrlang.grid.model import Record
from dnrlang.ir.settings import Settings
from dnrlang.ir.spec import SweepPoint
from dnrlang.plan.switches import Switching
from dnrlang.quantum.parts import QiteParts
from dnrlang.searches.qite.sizing import Sizer, Sizes, has_windows, most_rounds, qite_parts

MAX_EXHAUSTIVE = 1_000_000
# With `window.passes = auto`, how many times the windows may pass over all the ties.
_PAPER_PASSES, _GUIDED_PASSES = 2, 500


class Scene(NamedTuple):
    """What a stage is planned from."""

    source: SweepPoint
    switching: Switching
    configurations: int
    is_first: bool = True


class Stage(Record):
    search: ClassVar[str]  # its name in a spec
    mode: ClassVar[str | None] = None  # tells apart the kinds that share a name
    spends_its_labels: ClassVar[bool] = False  # whether or not they improve anything
    solves_everything: ClassVar[bool] = False
    bounds_the_loss: ClassVar[bool] = False

    labels: int | None = None  # the most usable ones; None where the search stops by itself

    @classmethod
    def suits(cls, settings: Settings) -> bool:
        return True

    @classmethod
    def of(cls, settings: Settings, **fields: Any) -> "Stage":
        """Its fields come from the block of settings that has the search's name."""
        labels = None if settings.budget.labels == "auto" else settings.budget.labels
        given: dict[str, Any] = {"labels": labels, **dict(getattr(settings, cls.search, ()))}
        own = {name: value for name, value in (given | fields).items() if name in cls.model_fields}
        return cls.model_construct(None, **own)

    @classmethod
    def planned(cls, scene: Scene) -> list["Stage"]:
        return [cls.of(scene.source.settings)]

    def faults(self, scene: Scene) -> Iterator[Diagnostic]:
        yield from ()

    @property
    def aim(self) -> str:
        """When it stops, if not for lack of labels."""
        return "until nothing improves"

    @property
    def qite(self) -> QiteParts | None:
        return None


class Descent(Stage):
    search = "descent"


class Distop(Stage):
    search = "distop"


class Anneal(Stage):
    search = "anneal"
    sweeps: int
    patience: int


class Random(Stage):
    search, spends_its_labels = "random", True

    @classmethod
    def planned(cls, scene: Scene) -> list[Stage]:
        return [cls.model_construct(labels=scene.source.settings.budget.label_cap)]


class Exhaustive(Stage):
    search, solves_everything = "exhaustive", True

    @classmethod
    def planned(cls, scene: Scene) -> list[Stage]:
        return [cls.model_construct(labels=min(scene.configurations, 2**62))]

    def faults(self, scene: Scene) -> Iterator[Diagnostic]:
        if scene.configurations > MAX_EXHAUSTIVE:
            count = count_text(math.log10(scene.configurations))
            message = f"`exhaustive` would solve {count} radial configurations"
            help = f"the limit is {MAX_EXHAUSTIVE:,}: use `anneal`, or fix more switches"
            yield Diagnostic(
                Code.TOO_LARGE_TO_ENUMERATE, scene.source.where("search"), message, help
            )


class Prove(Stage):
    search, bounds_the_loss = "prove", True
    gap_percent: float
    time_s: float

    @property
    def aim(self) -> str:
        return f"until the gap is {self.gap_percent:g}%, or for {self.time_s:g} s"

    def faults(self, scene: Scene) -> Iterator[Diagnostic]:
        where = scene.source.where("search")
        if find_spec("pyscipopt") is None:
            help = 'install the extra: pip install ".[prove]" in a clone of dnrlang'
            yield Diagnostic(Code.CANNOT_PROVE, where, "`prove` needs PySCIPOpt", help)
        if scene.source.settings.has_profile:
            message = "`prove` takes no profile: a bound on a few steps is none on all of them"
            yield Diagnostic(Code.CANNOT_PROVE, where, message, "give `loads` as a list of levels")
            return
        try:
            branch_flow_data(scene.switching.graph)
        except NotCoveredError as reason:
            message = f"`prove` cannot bound this network's loss: {reason}"
            help = "`exhaustive` proves an optimum on any model, if few switches may move"
            yield Diagnostic(Code.CANNOT_PROVE, where, message, help)


class Qite(Stage):
    search = "qite"
    parts: QiteParts

    @classmethod
    def sized(cls, settings: Settings, sizes: Sizes) -> Stage:
        budget = settings.budget
        labels = min(budget.label_cap, budget.initial + most_rounds(settings) * budget.batch)
        return cls.model_construct(labels=labels, parts=qite_parts(settings, sizes))

    def faults(self, scene: Scene) -> Iterator[Diagnostic]:
        if not self.parts.decoder.is_tight:
            message = "the later stage widths are upper bounds: exact ones take too long to find"
            yield Diagnostic(Code.WIDTHS_BOUNDED, scene.source.where("window", "network"), message)

    @property
    def qite(self) -> QiteParts:
        return self.parts


class OneRegister(Qite):
    mode, spends_its_labels = "register", True

    @classmethod
    def suits(cls, settings: Settings) -> bool:
        return not has_windows(settings)

    @classmethod
    def planned(cls, scene: Scene) -> list[Stage]:
        settings = scene.source.settings
        return [cls.sized(settings, Sizer(settings, scene.switching).first())]


class RollingWindow(Qite):
    mode, spends_its_labels = "window", True

    @classmethod
    def suits(cls, settings: Settings) -> bool:
        return has_windows(settings) and not settings.qite.guided

    @classmethod
    def planned(cls, scene: Scene) -> list[Stage]:
        settings = scene.source.settings
        sizer = Sizer(settings, scene.switching)
        # After another search, even the first window starts from an unknown configuration.
        first = sizer.first(is_bound=not scene.is_first)._replace(is_known=scene.is_first)
        later = [cls.sized(settings, sizer.later())] * (sizer.window_count(_PAPER_PASSES) - 1)
        return [cls.sized(settings, first), *later]


class Guided(Qite):
    mode = "guided"
    keep: int
    sweeps: int
    patience: int

    @classmethod
    def suits(cls, settings: Settings) -> bool:
        return settings.qite.guided

    @classmethod
    def sized(cls, settings: Settings, sizes: Sizes) -> Stage:
        return cls.of(settings, parts=qite_parts(settings, sizes), **dict(settings.guide))

    @classmethod
    def planned(cls, scene: Scene) -> list[Stage]:
        settings = scene.source.settings
        sizer = Sizer(settings, scene.switching)
        first, windows = sizer.first(is_bound=True), sizer.window_count(_GUIDED_PASSES)
        return [cls.sized(settings, first._replace(windows=windows, is_known=scene.is_first))]


# Each as `module.function` in `method.searches`. They are named, since planning must stay light.
RUN_BY: dict[type[Stage], str] = {
    OneRegister: "qite.register.one_register",
    RollingWindow: "qite.rolling.rolling_window",
    Guided: "qite.guided.guided",
    Anneal: "anneal.anneal",
    Descent: "descent.descent",
    Distop: "distop.distop",
    Random: "random.random_search",
    Exhaustive: "exhaustive.exhaustive",
    Prove: "prove.proving",
}


def plan_stages(scene: Scene) -> list[Stage]:
    settings, stages = scene.source.settings, list[Stage]()
    for name in settings.search:
        kind = next(kind for kind in RUN_BY if kind.search == name and kind.suits(settings))
        if scene.configurations > 1 or kind.bounds_the_loss:
            stages += kind.planned(scene._replace(is_first=not stages))
    return stages if scene.configurations > 1 else [*Exhaustive.planned(scene), *stages]


def stage_record(stage: Stage) -> dict[str, Any]:
    return {"search": stage.search, "mode": stage.mode, **stage.model_dump(mode="json")}


def stored_stage(record: dict[str, Any], settings: Settings) -> Stage:
    kinds = {(kind.search, kind.mode): kind for kind in RUN_BY}
    if (kind := kinds.get((record.get("search", ""), record.get("mode")))) is None:
        raise ValueError("this is no known kind of stage")
    if "circuits" not in record:
        return kind.model_validate(record)
    # In format 1 a stage has only its sizes, and takes the rest from the settings.
    if issubclass(kind, Qite):
        first = tuple(record["ties"]), tuple(record["widths"]), record["qubits"]
        return kind.sized(settings, Sizes(*first, record["max_qubits"], record["windows"]))
    return kind.of(settings, labels=record["labels"])
