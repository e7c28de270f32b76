"""Interruptions, by the textbook analysis of single failures. See `problem.failures`."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING, Annotated, Any

from dnrlang.measures.measure import Candidate, Figure, Measure
from dnrlang.schema.types import Dimension

if TYPE_CHECKING:
    from dnrlang.problem.problem import Problem

RELIABILITY_FIELDS = ("customers", "failures_per_year", "repair_h", "length_km", "protection")
NO_CAPACITY_CHECK = "for SAIDI and ENS, any tie can carry any load: capacity is not checked"


def _index(name: Figure, candidate: Candidate) -> float:
    value: float = getattr(candidate.problem.failures.indices(candidate.configuration), name)
    return value


def _lacks(name: Figure, problem: Problem) -> str:
    rates, branches = problem.failures.rates_per_year, problem.graph.network.branches
    if all(rate is None for rate in rates):
        if any(branch.length_km for branch in branches):
            return "add `reliability { failures_per_km = 0.065, repair = 5 h }`, with your figures"
        return "give the branches `failures_per_year`, or lengths and `reliability.failures_per_km`"
    is_unknown = any(rate and b.repair_h is None for rate, b in zip(rates, branches))
    if name != "saifi" and is_unknown and problem.reliability.repair_h is None:
        return "add `reliability { repair = 5 h }`, with your figure, or give `repair_h`"
    return ""


def _measure(name: Figure, key: str, unit: str, kind: Any, help: str, digits: int) -> Measure:
    return Measure(
        *(name, key, name.upper(), unit, kind, help, partial(_index, name)),
        digits=digits,
        lacks=partial(_lacks, name),
        estimate=lambda _: {name: 1},
        needs_a_tree=True,
        reads=RELIABILITY_FIELDS,
    )


_Hours, _Energy = Annotated[float, Dimension.HOURS], Annotated[float, Dimension.ENERGY]
SAIFI = _measure("saifi", "saifi", "", float, "Interruptions for each customer in a year.", 4)
SAIDI = _measure("saidi", "saidi_h", "h", _Hours, "Hours off for each customer in a year.", 3)
ENS = _measure("ens", "ens_kwh", "kWh", _Energy, "The energy not supplied in a year.", 0)
