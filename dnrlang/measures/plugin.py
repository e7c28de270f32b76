"""A plug-in as a measure. It has no estimate, so power flows alone guide the search."""

import math
from functools import cache, partial
from numbers import Real
from typing import Any, ClassVar

from dnrlang.measures.measure import Candidate, Measure
from dnrlang.measures.table import MEASURES
from dnrlang.schema.plugin_registry import Definition, Role
from dnrlang.schema.plugins import Plugin


class MeasurePlugin(Plugin):
    role: ClassVar[Role] = "measure"
    unit: str = ""

    @classmethod
    def _declared(cls, definition: Definition) -> dict[str, Any]:
        return {"unit": definition.unit}

    def conflict(self) -> str:
        is_taken = any(self.name in measure[:2] for measure in MEASURES.values())
        return f"dnrlang has a measure `{self.name}`: give yours another name" * is_taken


@cache
def measure_of(plugin: MeasurePlugin, is_maximized: bool) -> Measure:
    """Cached, since measures are compared by their functions."""
    own = own_measure(plugin.name, plugin.unit, is_maximized)
    return own._replace(value=partial(_value, plugin))


def own_measure(name: str, unit: str, is_maximized: bool) -> Measure:
    unit = unit.replace("{", "(").replace("}", ")")
    return Measure(name, name, name, unit, float, "", _unknown, is_maximized, 4, notable_share=None)


def _unknown(_: Candidate) -> float:
    return math.nan


def _value(plugin: MeasurePlugin, candidate: Candidate) -> float:
    graph, (configuration, flow, evaluator) = candidate.problem.graph, candidate
    if flow.currents_kva is None and not evaluator.service.is_own_oracle:
        flow = evaluator.flow(configuration)  # the journal keeps the arrays of few
    value = plugin.call(graph.network, graph.open_ids(configuration), flow)
    if not isinstance(value, Real) or not math.isfinite(value):
        raise plugin.error(f"must return a finite number, and not {str(value)[:40]}")
    return float(value)
