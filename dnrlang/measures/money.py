"""What a configuration costs in a year, at the spec's `prices`."""

from __future__ import annotations

from typing import TYPE_CHECKING

from dnrlang.measures.loss import LOSS, OPERATIONS
from dnrlang.measures.measure import Candidate, Figure, Measure
from dnrlang.measures.reliability import ENS
from dnrlang.schema.blocks import Amount

if TYPE_CHECKING:
    from dnrlang.problem.problem import Problem

_PRICED: dict[Figure, Measure] = {"loss": LOSS, "operations": OPERATIONS, "ens": ENS}
_MWH_PER_KW_YEAR = 8.76


def _weights(problem: Problem) -> dict[Figure, float]:
    prices, weights = problem.prices, dict[Figure, float]()
    if prices.per_mwh:
        weights["loss"] = prices.per_mwh.amount * _MWH_PER_KW_YEAR
    if prices.per_operation:
        weights["operations"] = prices.per_operation.amount / prices.years
    if prices.per_unserved_kwh:
        weights["ens"] = prices.per_unserved_kwh.amount
    return weights


def _cost(candidate: Candidate) -> float:
    weights = _weights(candidate.problem).items()
    return sum(weight * _PRICED[figure].value(candidate) for figure, weight in weights)


def _lacks(problem: Problem) -> str:
    if not (weights := _weights(problem)):
        return "add `prices { per_mwh = 80 EUR, per_operation = 150 EUR }`, with your figures"
    return ENS.lacks(problem) if "ens" in weights else ""


YEARLY_COST = Measure(
    "yearly_cost",
    "yearly_cost",
    "yearly cost",
    "{currency}",
    Amount,
    "A year of the mean loss, the ENS, and the operations spread over `prices.years`.",
    _cost,
    digits=0,
    lacks=_lacks,
    estimate=_weights,
    needs_a_tree=True,
)
