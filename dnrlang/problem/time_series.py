"""A configuration at all its load levels; with a profile, at every step and not just a few."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from dnrlang.diagnostics import listing
from dnrlang.diagnostics.activity import doing
from dnrlang.network.profile import Loading
from dnrlang.network.topology import Configuration
from dnrlang.powerflow.flow import DEAD_PU, Flow, finite
from dnrlang.problem.evaluator import Evaluator
from dnrlang.problem.limits import Breach
from dnrlang.problem.problem import LoadLevel


class TimeSeriesResult(NamedTuple):
    flow: Flow  # the mean loss, and the extremes
    load_kw: float | None
    breaches: list[Breach]
    failure: str = ""  # the steps that have no solution
    worst_steps: tuple[int, ...] = ()  # the extremes, and the first step without a solution


def run_time_series(
    evaluator: Evaluator, configuration: Configuration, seen: Flow
) -> TimeSeriesResult:
    """`seen` is its flow at the problem's levels, which stands where a step has no solution."""
    problem, profile = evaluator.problem, evaluator.problem.graph.network.profile
    if not seen.converged:
        return TimeSeriesResult(seen, None, [])
    if profile is None or len(profile.chosen) == len(profile.lengths_h):
        return TimeSeriesResult(
            seen, evaluator.load_kw(configuration), evaluator.breaches(configuration, seen)
        )
    if configuration in evaluator.time_series:
        return evaluator.time_series[configuration]
    open_ids = problem.graph.open_ids(configuration)

    def solve(loading: Loading) -> tuple[float, ...]:
        detail = evaluator.service.solver.detail(open_ids, loading)  # too many for the cache
        flow = problem.of_supplied(detail.flow, configuration)
        loss_kw = math.nan if flow.min_voltage_pu < DEAD_PU else flow.loss_kw
        load_kw = math.nan if detail.loads_kw is None else detail.loads_kw.sum()
        return loss_kw, load_kw, -flow.min_voltage_pu, flow.max_voltage_pu, flow.max_loading_percent

    figures = np.empty((len(profile.lengths_h), 5))
    with doing("solving each step of the profile") as activity:
        activity.total = len(figures)
        for step in range(len(figures)):
            figures[step], activity.done = solve(profile.loading(step)), step
    is_solved = np.isfinite(figures[:, 0])
    worst = np.nan_to_num(figures[:, 2:], nan=-np.inf).argmax(axis=0)
    low_pu, high_pu, loading_percent = figures[worst, [2, 3, 4]].tolist()
    loss_kw, load_kw = np.average(figures[:, :2], axis=0, weights=profile.lengths_h).tolist()
    flow = Flow(loss_kw if is_solved.all() else seen.loss_kw, -low_pu, high_pu, loading_percent)
    levels = (*problem.levels, *(LoadLevel.of(profile.loading(step), 0) for step in set(worst)))
    breaches = Evaluator(replace(problem, levels=levels), evaluator.service).breaches(
        configuration, flow
    )
    failure = ""
    if not is_solved.all():
        failure = (
            f"step {listing(np.flatnonzero(~is_solved) + 1, 5)} of the profile has no solution"
        )
    steps = {*worst.tolist(), *np.flatnonzero(~is_solved)[:1].tolist()}
    result = TimeSeriesResult(flow, finite(load_kw), breaches, failure, tuple(sorted(steps)))
    return evaluator.time_series.setdefault(configuration, result)
