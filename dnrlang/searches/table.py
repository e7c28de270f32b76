"""Every search, and the stages that a spec's `search` makes of them."""

from typing import Any

from dnrlang.searches.anneal import Anneal
from dnrlang.searches.descent import Descent
from dnrlang.searches.distop import Distop
from dnrlang.searches.exhaustive import Exhaustive
from dnrlang.searches.plugin import PluggedSearch
from dnrlang.searches.prove import Prove
from dnrlang.searches.qite.stages import Guided, OneRegister, RollingWindow
from dnrlang.searches.random import Random
from dnrlang.searches.search import PlanningContext, Search

SEARCHES: tuple[type[Search], ...] = (
    *(OneRegister, RollingWindow, Guided),
    *(Anneal, Descent, Distop, Random, Exhaustive, Prove, PluggedSearch),
)


def plan_stages(planning: PlanningContext) -> list[Search]:
    settings, stages = planning.source.settings, list[Search]()
    for name in settings.search:
        if not isinstance(name, str):
            plugged = PluggedSearch.model_construct(plugin=name, labels=settings.budget.label_cap)
            stages += [plugged] * (planning.configurations > 1)
            continue
        kind = next(kind for kind in SEARCHES if kind.name == name and kind.suits(settings))
        if planning.configurations > 1 or kind.needs_relaxation:
            stages += kind.planned(planning._replace(is_first=not stages))
    return stages if planning.configurations > 1 else [*Exhaustive.planned(planning), *stages]


def stage_record(stage: Search) -> dict[str, Any]:
    return {"search": stage.name, "mode": stage.mode, **stage.model_dump(mode="json")}


def stored_stage(record: dict[str, Any]) -> Search:
    fields = dict(record)
    kinds = {(kind.name, kind.mode): kind for kind in SEARCHES}
    return kinds[fields.pop("search"), fields.pop("mode")].model_validate(fields)
