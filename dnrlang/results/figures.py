"""The figures of one configuration over all its loads: each measure, and each feeder."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from dnrlang.measures.measure import ByLevel, Candidate
from dnrlang.measures.table import MEASURES
from dnrlang.network.feeders import LOW_VOLTAGE_KV
from dnrlang.network.topology import Configuration
from dnrlang.powerflow.flow import Flow, finite
from dnrlang.problem.evaluator import Evaluator, measure_breaches
from dnrlang.problem.limits import Breach
from dnrlang.problem.problem import Problem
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
    is_radial, found = not problem.tree(configuration).loop_closers, whole.found
    candidate, measures = Candidate(configuration, whole.flow, evaluator), {}
    for measure in dict.fromkeys([*MEASURES.values(), *problem.measures]):
        if isinstance(measure.value, ByLevel) or (measure.needs_a_tree and not is_radial):
            measures[measure.key] = whole.measures.get(measure.key, math.nan)
        elif not measure.lacks(problem):
            measures[measure.key] = float(measure.value(candidate))
    measures = {key: value for key, value in measures.items() if math.isfinite(value)}
    breaches = evaluator.breaches(configuration, whole.flow, found)
    breaches += measure_breaches(problem, measures)
    if found is None:
        return StateFigures(whole, measures, breaches=breaches)
    kv = problem.graph.arrays.kv
    is_mv = problem.graph.is_counted_bus & ~((kv > 0) & (kv < LOW_VOLTAGE_KV))
    return StateFigures(
        whole,
        measures,
        _feeders(problem, configuration, whole) if is_radial else [],
        finite(np.fmin.reduce(found.low_pu[is_mv], initial=np.nan)),
        breaches,
        evaluator.breaches(configuration, whole.flow, found, tolerated=True),
    )


@lru_cache(maxsize=1)
def figures_at_start(intact: Evaluator) -> StateFigures:
    """All the outages of one study share them."""
    start = intact.problem.start
    return figures_of(intact, start, intact.solve(start).flow)


def _feeders(
    problem: Problem, configuration: Configuration, whole: TimeSeriesResult
) -> list[Feeder]:
    graph, feeders, found = problem.graph, problem.feeders(configuration), whole.found
    if found is None or whole.loads_kw is None:
        return []
    count = len(feeders.heads) + 1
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
            feeders.summed(whole.loads_kw),
            np.bincount(feeders.of_branch, whole.losses_kw, count),
            lowest_pu,
            highest_percent,
            feeders.summed(graph.arrays.customers),
        )
    ]
