"""A configuration at all its load levels; with a profile, at every step and not just a few."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from dnrlang.diagnostics import listing
from dnrlang.diagnostics.activity import doing
from dnrlang.measures.measure import ByLevel, Candidate
from dnrlang.measures.table import MEASURES
from dnrlang.network.profile import Profile
from dnrlang.network.topology import Configuration
from dnrlang.powerflow.flow import DEAD_PU, Detail, Flow
from dnrlang.problem.evaluator import Evaluator
from dnrlang.problem.limits import Envelope


class TimeSeriesResult(NamedTuple):
    """A user's own oracle tells the flow alone."""

    flow: Flow  # the mean loss, and the extremes
    failure: str = ""  # the steps that have no solution
    worst_steps: tuple[int, ...] = ()  # for each limit, and the first step without a solution
    found: Envelope | None = None
    loads_kw: np.ndarray | None = None  # means, by bus
    losses_kw: np.ndarray | None = None  # and by branch
    measures: dict[str, float] = {}  # those that are worked out at each level, by key

    @property
    def load_kw(self) -> float | None:
        return None if self.loads_kw is None else float(self.loads_kw.sum())


def run_time_series(
    evaluator: Evaluator, configuration: Configuration, seen: Flow
) -> TimeSeriesResult:
    """`seen` is its flow at the problem's levels, which stands where a step has no solution."""
    problem, profile = evaluator.problem, evaluator.problem.graph.network.profile
    candidate = Candidate(configuration, seen, evaluator)
    if not seen.converged:
        return TimeSeriesResult(seen)
    if (
        profile is None
        or len(problem.levels) < len(profile.chosen)
        or len(profile.chosen) == len(profile.lengths_h)
    ):
        shares = np.array([level.share_of_time for level in problem.levels])
        if not (details := evaluator.details(configuration)):
            return TimeSeriesResult(seen)
        return _summed(candidate, details, shares)._replace(flow=seen, failure="", worst_steps=())
    if configuration not in evaluator.time_series:
        shares = profile.lengths_h / profile.lengths_h.sum()
        whole = _summed(candidate, _each_step(candidate, profile), shares)
        evaluator.time_series[configuration] = whole
    return evaluator.time_series[configuration]


def _each_step(candidate: Candidate, profile: Profile) -> Iterator[Detail]:
    problem, configuration = candidate.problem, candidate.configuration
    open_ids, solver = problem.graph.open_ids(configuration), candidate.evaluator.service.solver
    with doing("solving each step of the profile") as activity:
        activity.total = len(profile.lengths_h)
        for step in range(activity.total):
            detail, activity.done = solver.detail(open_ids, profile.loading(step)), step  # uncached
            yield detail._replace(flow=problem.of_supplied(detail.flow, configuration))


def _summed(
    candidate: Candidate, details: Iterable[Detail], shares: np.ndarray
) -> TimeSeriesResult:
    evaluator, problem = candidate.evaluator, candidate.problem
    has_details = not (
        evaluator.service.is_own_oracle or problem.tree(candidate.configuration).loop_closers
    )
    by_level = {
        m.key: m.value for m in MEASURES.values() if isinstance(m.value, ByLevel) and has_details
    }
    # A row for each step: its loss; its extremes, each the worse the higher; the same as excesses
    # over the limits by place; and its measures.
    rows = np.full((len(shares), 7 + len(by_level)), np.nan)
    limits, found, loads_kw, losses_kw = evaluator.held_limits, None, None, None
    for row, share, detail in zip(rows, shares, details):
        if not (flow := detail.flow).converged or (
            flow.min_voltage_pu < DEAD_PU and len(rows) > len(problem.levels)
        ):
            continue
        row[:4] = flow.loss_kw, -flow.min_voltage_pu, flow.max_voltage_pu, flow.max_loading_percent
        if (
            flow.voltages_pu is None
            or detail.loadings_percent is None
            or detail.loads_kw is None
            or detail.losses_kw is None
        ):
            continue
        here = Envelope.of(flow.voltages_pu, detail.loadings_percent)
        found = found.joined(here) if found else here
        loads_kw = share * detail.loads_kw + (0 if loads_kw is None else loads_kw)
        losses_kw = share * detail.losses_kw + (0 if losses_kw is None else losses_kw)
        row[7:] = [measure.at_level(candidate, detail) for measure in by_level.values()]
        if not problem.limits.is_uniform:
            row[4:7] = list(map(np.fmax.reduce, limits.excesses_pu(here)))
    failed, worst = (
        np.flatnonzero(np.isnan(rows[:, 0])),
        np.nan_to_num(rows, nan=-np.inf).argmax(axis=0),
    )
    _, low_pu, high_pu, percent, *_ = highest = rows[worst, np.arange(len(worst))].tolist()
    means = (shares @ np.nan_to_num(rows)).tolist()
    limited = [
        7 + k
        for k, key in enumerate(by_level)
        if any(key == m.key for m, _ in problem.limits.measures)
    ]
    return TimeSeriesResult(
        Flow(candidate.flow.loss_kw if len(failed) else means[0], -low_pu, high_pu, percent),
        f"step {listing(failed + 1, 5)} of the profile has no solution" if len(failed) else "",
        tuple(
            sorted(
                {
                    *worst[
                        [*((1, 2, 3) if problem.limits.is_uniform else (4, 5, 6)), *limited]
                    ].tolist(),
                    *failed[:1].tolist(),
                }
            )
        ),
        found,
        None if len(failed) else loads_kw,
        losses_kw,
        {
            key: (highest if x.over_time == "max" else means)[7 + k]
            for k, (key, x) in enumerate(by_level.items())
        },
    )
