"""The voltages and flows of each state of a plan."""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np

from dnrlang.diagnostics import DnrError
from dnrlang.network.network import Network
from dnrlang.network.profile import Loading
from dnrlang.plan.model import Point
from dnrlang.powerflow.flow import DEAD_PU, Detail
from dnrlang.powerflow.service import PowerFlowService, power_flow_for
from dnrlang.problem.limits import OperatingLimits
from dnrlang.problem.problem import LoadLevel, Problem
from dnrlang.report.map.layout import Feeds, MapLayout, distances, layout_of, supply
from dnrlang.report.map.states import State, course_of
from dnrlang.results.run import RunResult
from dnrlang.store.checksums import Json
from dnrlang.store.records import CheckRecord, SolveRecord, flow_of, of_type

# In steps × buses × phases. Past it, the steps between before and after are not solved.
MOST_WORK = 50_000

# Takes the open branches. None stands for a state that it cannot tell.
_Meter = Callable[[frozenset[str]], Detail | None]


class MapState(NamedTuple):
    """One state. Voltages are by bus, over its live phases, and NaN where there are none."""

    state: State
    is_live: np.ndarray
    distances: np.ndarray
    feeds: Feeds
    detail: Detail | None
    low_pu: np.ndarray | None = None
    high_pu: np.ndarray | None = None

    def profile(self) -> list[tuple[int, int]]:
        """Pair each bus that has a voltage with the nearest such on the way to its source."""
        pairs, nearest = [], dict[int, int | None]()
        for bus, feed in self.feeds.items():
            nearest[bus] = upstream = nearest[feed[0]] if feed else None
            if self.low_pu is not None and np.isfinite(self.low_pu[bus]):
                nearest[bus] = bus
                pairs.append((bus if upstream is None else upstream, bus))
        return pairs


class Survey(NamedTuple):
    """All that is drawn of one run."""

    network: Network
    point: Point
    limits: OperatingLimits
    layout: MapLayout
    readings: list[MapState]  # the last is the result
    before: int
    distance_unit: str
    notes: list[str]


def drawn_level(problem: Problem) -> LoadLevel:
    """Return the one load at which states are drawn: the heaviest, which a profile has first."""
    return max(problem.levels, key=lambda level: level.scale)


def survey_of(
    network: Network, point: Point, run: RunResult, own_oracle_journal: list[Json] | None
) -> Survey:
    """A user's own oracle cannot be asked again, so what it told is read from the journal."""
    problem, (states, before) = point.problem(network), course_of(network, point, run)
    notes, wanted = [], set(range(len(states)))
    if own_oracle_journal is not None:
        meter = _from_journal(problem, own_oracle_journal)
        notes.append("The run had an oracle of its own: values are shown where it gave them.")
    else:
        level = drawn_level(problem)
        meter = _solving(network, level.loading, notes)
        if point.settings.loads:
            share = "" if level.moment else f", {level.scale:.0%}"
            notes.append(f"Values are those of the heaviest load level{share}.")
        if (len(states) - 2) * len(network.buses) * network.phase_count > MOST_WORK:
            wanted = {before, len(states) - 1}
            notes.append("On a network of this size, only before and after are solved.")
    readings = [
        _reading(network, state, meter if place in wanted else None)
        for place, state in enumerate(states)
    ]
    layout = layout_of(network, states[before].open)
    unit = distances(network, {})[1]
    return Survey(network, point, problem.limits, layout, readings, before, unit, notes)


def _reading(network: Network, state: State, meter: _Meter | None) -> MapState:
    feeds = supply(network, state.open | state.failed)
    along = distances(network, feeds)[0]
    is_live = np.isfinite(along)
    # A failed branch that switches have isolated need not open, and may not be able to.
    exposed = (b.id for b in network.branches if b.id in state.failed and feeds.keys() & b[1:3])
    detail = meter(state.open.union(exposed)) if meter else None
    if detail is None or not detail.flow.converged or detail.flow.voltages_pu is None:
        return MapState(state, is_live, along, feeds, detail)
    voltages_pu = detail.flow.voltages_pu
    is_live &= ~(np.fmax.reduce(voltages_pu, axis=1) < DEAD_PU)
    live_pu = np.where(is_live[:, None] & (voltages_pu >= DEAD_PU), voltages_pu, np.nan)
    extremes = np.fmin.reduce(live_pu, axis=1), np.fmax.reduce(live_pu, axis=1)
    return MapState(state, is_live, along, feeds, detail, *extremes)


def _solving(network: Network, loading: Loading, notes: list[str]) -> _Meter:
    @cache
    def solver() -> PowerFlowService | None:
        try:
            return power_flow_for(network)
        except (DnrError, ImportError) as error:
            notes.append(f"No values are shown, since the network cannot be solved here: {error}")
            return None

    def meter(open_ids: frozenset[str]) -> Detail | None:
        oracle = solver()
        return None if oracle is None else oracle.solve(open_ids, loading)

    return meter


def _from_journal(problem: Problem, records: list[Json]) -> _Meter:
    graph = problem.graph
    by_state = {
        graph.open_ids(graph.links_of(record["open"])): record
        for record in (*of_type(records, CheckRecord), *of_type(records, SolveRecord))
    }
    return lambda open_ids: Detail(flow_of(by_state[open_ids])) if open_ids in by_state else None
