"""Voltages, loading, and the balance of the feeders."""

from __future__ import annotations

from typing import TYPE_CHECKING, Annotated

import numpy as np

from dnrlang.measures.measure import ByLevel, Candidate, Measure
from dnrlang.powerflow.flow import DEAD_PU, Detail
from dnrlang.schema.blocks import Percent, Voltage
from dnrlang.schema.types import Dimension

if TYPE_CHECKING:
    from dnrlang.problem.problem import Problem


def _deviation_pu(candidate: Candidate, detail: Detail) -> float:
    assert detail.flow.voltages_pu is not None
    voltages_pu = detail.flow.voltages_pu[candidate.problem.graph.is_counted_bus]
    return float(np.where(voltages_pu >= DEAD_PU, abs(1 - voltages_pu), 0).max(axis=1).sum())


def _feeder_peak_kw(candidate: Candidate, detail: Detail) -> float:
    feeders = candidate.problem.feeders(candidate.configuration)
    return float(feeders.summed(detail.loads_kw).max(initial=0))


def _lacks_ratings(problem: Problem) -> str:
    has_ratings = any(branch.rating_kva for branch in problem.graph.network.branches)
    return "" if has_ratings else "give the branches ratings, or use `feeder_peak`"


MIN_VOLTAGE = Measure(
    "min_voltage",
    "min_voltage_pu",
    "lowest voltage",
    "pu",
    Voltage,
    "The lowest voltage of any bus, phase and load level.",
    lambda candidate: candidate.flow.min_voltage_pu,
    is_maximized=True,
    digits=4,
    estimate=lambda _: {"voltage": 1},
    notable_share=0.01,
)
MAX_LOADING = Measure(
    "max_loading",
    "max_loading_percent",
    "highest loading",
    "%",
    Percent,
    "The highest current of any branch and load level, as a share of its normal rating.",
    lambda candidate: candidate.flow.max_loading_percent,
    digits=1,
    lacks=_lacks_ratings,
    estimate=lambda _: {"loading": 1},
    harmless_up_to=50,
)
VOLTAGE_DEVIATION = Measure(
    "voltage_deviation",
    "voltage_deviation_pu",
    "voltage deviation",
    "pu",
    Annotated[float, Dimension.VOLTAGE],
    "The sum over buses of |1 − V|, by each bus's worst phase; with `loads`, its mean over time.",
    ByLevel(_deviation_pu, "mean"),
    digits=4,
    estimate=lambda _: {"deviation": 1},
    notable_share=0.25,
)
FEEDER_PEAK = Measure(
    "feeder_peak",
    "feeder_peak_kw",
    "heaviest feeder",
    "kW",
    Annotated[float, Dimension.POWER],
    "The load of the most loaded feeder, at its highest.",
    ByLevel(_feeder_peak_kw, "max"),
    estimate=lambda _: {"feeder": 1},
)
