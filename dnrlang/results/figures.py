"""The figures of one configuration over all its loads: each measure, and each feeder."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from dnrlang.measures.loss import LOSS
from dnrlang.measures.measure import ByLevel, Candidate
from dnrlang.measures.table import MEASURES
from dnrlang.network.feeders import LOW_VOLTAGE_KV
from dnrlang.network.topology import Configuration
from dnrlang.powerflow.flow import Flow, finite
from dnrlang.problem.evaluator import Evaluator, measure_breaches
from dnrlang.problem.limits import Breach
from dnrlang.problem.time_series import TimeSeriesResult, run_time_series
from dnrlang.results.records import Feeder


class StateFigures(NamedTuple):
    whole: TimeSeriesResult
    measures: dict[str, float] = {}  # by key
    feeders: list[Feeder] = []
    min_mv_voltage_pu: float | None = None
    breaches: list[Breach] = []
    existing_breaches: list[Breach] = []


def figures_of(evaluator: Evaluator, configuration: Configuration, flow: Flow) -> StateFigures:
    """`flow` is that at the problem's load levels. A meshed state has its flow's figures alone."""
    problem, whole = evaluator.problem, run_time_series(evaluator, configuration, flow)
    if not whole.flow.converged:
        return StateFigures(whole)
    is_radial = not problem.tree(configuration).loop_closers
    has_details = is_radial and not evaluator.service.is_own_oracle
    candidate, measures = Candidate(configuration, whole.flow, evaluator), {}
    for measure in MEASURES.values():
        is_known = (
            has_details if isinstance(measure.value, ByLevel) else is_radial or not measure.reads
        )
        value = measure.value(candidate) if is_known and not measure.lacks(problem) else math.nan
        if math.isfinite(value):
            measures[measure.key] = float(value)
    measures[LOSS.key] = whole.flow.loss_kw
    breaches = whole.breaches + measure_breaches(problem, measures)
    if (found := evaluator.found(configuration)) is None:
        return StateFigures(whole, measures, breaches=breaches)
    kv = problem.graph.arrays.kv
    is_mv = problem.graph.is_counted_bus & ~((kv > 0) & (kv < LOW_VOLTAGE_KV))
    return StateFigures(
        whole,
        measures,
        _feeders(evaluator, configuration) if is_radial else [],
        finite(np.fmin.reduce(found.low_pu[is_mv], initial=np.nan)),
        breaches,
        evaluator.tolerated_breaches(configuration, whole.flow),
    )


@lru_cache(maxsize=1)
def figures_at_start(intact: Evaluator) -> StateFigures:
    """All the outages of one study share them."""
    start = intact.problem.start
    return figures_of(intact, start, intact.solve(start).flow)


def _feeders(evaluator: Evaluator, configuration: Configuration) -> list[Feeder]:
    problem, found = evaluator.problem, evaluator.found(configuration)
    graph, feeders = problem.graph, problem.feeders(configuration)
    loads_kw, count = evaluator.loads_kw(configuration), len(feeders.heads) + 1
    assert found is not None and loads_kw is not None
    shares = np.array([level.share_of_time for level in problem.levels])
    losses_kw = shares @ np.array([each.losses_kw for each in evaluator.details(configuration)])
    lowest_pu, highest_percent = np.full((2, count), np.nan)
    np.fmin.at(lowest_pu, feeders.of_bus, np.where(graph.is_counted_bus, found.low_pu, np.nan))
    np.fmax.at(highest_percent, feeders.of_branch, found.loading_percent)
    return [
        Feeder(
            head=graph.first_id(head),
            load_kw=load_kw,
            loss_kw=loss_kw,
            min_voltage_pu=finite(low_pu),
            max_loading_percent=finite(percent) or None,
            customers=round(customers),
        )
        for head, load_kw, loss_kw, low_pu, percent, customers in zip(
            feeders.heads,
            feeders.summed(shares @ loads_kw),
            np.bincount(feeders.of_branch, losses_kw, count),
            lowest_pu,
            highest_percent,
            feeders.summed(graph.arrays.customers),
        )
    ]
