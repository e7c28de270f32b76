"""The voltages and flows of each state of a plan."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from dnrlang.diagnostics import DnrError
from dnrlang.network.network import Network
from dnrlang.plan.model import Point
from dnrlang.powerflow.flow import DEAD_PU, Detail
from dnrlang.powerflow.service import power_flow_for
from dnrlang.problem.limits import Envelope
from dnrlang.report.map.layout import Feeds, layout_of, supply
from dnrlang.report.map.states import State
from dnrlang.store.checksums import Json
from dnrlang.store.records import CheckRecord, SolveRecord, flow_of, of_type


class Reading(NamedTuple):
    state: State
    feeds: Feeds
    is_live: np.ndarray  # by bus
    detail: Detail | None
    found: Envelope  # a voltage is over a bus's live phases. NaN stands for what is not known


class Survey:
    """One network under one set of loads and limits. All the outages of a study share it."""

    def __init__(
        self, network: Network, point: Point, before: State, own_oracle_journal: list[Json] | None
    ) -> None:
        """A user's own oracle cannot be asked again, so what it told is read from the journal."""
        self.network, self.point, self.problem = network, point, point.problem(network)
        self.layout = layout_of(network, before.open)
        self.notes: list[str] = []
        # States are drawn at one load: the heaviest, which a profile has first.
        self._level = max(self.problem.levels, key=lambda level: level.scale)
        self._told = None if own_oracle_journal is None else self._flows_in(own_oracle_journal)
        if self._told is not None:
            self.notes.append("The run had its own oracle: values are shown where it gave them.")
        elif point.settings.loads:
            share = "" if self._level.moment else f", {self._level.scale:.0%}"
            self.notes.append(f"Values are those of the heaviest load level{share}.")
        self.before = self.read(before)
        limits = self.problem.limits
        self.limits = self.held_limits = limits.by_place(self.problem.intact.graph)
        if limits.tolerates_existing:
            self.held_limits = self.limits.tolerating(self.before.found)

    def read(self, state: State) -> Reading:
        network = self.network
        feeds = supply(network, state.open | state.failed)
        is_live = np.zeros(len(network.buses), bool)
        is_live[list(feeds)] = True
        # A failed branch that switches have isolated need not open, and may not be able to.
        failed = (branch for branch in network.branches if branch.id in state.failed)
        detail = self._solve(state.open.union(b.id for b in failed if feeds.keys() & b[1:3]))
        voltages_pu = np.full((len(is_live), 1), np.nan)
        loadings_percent = np.full(len(network.branches), np.nan)
        if detail and detail.flow.converged and (solved := detail.flow.voltages_pu) is not None:
            is_live &= ~(np.fmax.reduce(solved, axis=1) < DEAD_PU)
            voltages_pu = np.where(is_live[:, None] & (solved >= DEAD_PU), solved, np.nan)
        if detail and detail.loadings_percent is not None:
            loadings_percent = detail.loadings_percent
        return Reading(state, feeds, is_live, detail, Envelope.of(voltages_pu, loadings_percent))

    def _solve(self, open_ids: frozenset[str]) -> Detail | None:
        if self._told is not None:
            return self._told.get(open_ids)
        if not self._can_solve:
            return None
        return power_flow_for(self.network).solve(open_ids, self._level.loading)

    @cached_property
    def _can_solve(self) -> bool:
        try:
            power_flow_for(self.network)
        except (DnrError, ImportError) as error:
            self.notes.append(f"No values are shown: the network cannot be solved here. {error}")
            return False
        return True

    def _flows_in(self, journal: list[Json]) -> dict[frozenset[str], Detail]:
        graph = self.problem.graph
        records = *of_type(journal, CheckRecord), *of_type(journal, SolveRecord)
        return {graph.open_ids(graph.links_of(x["open"])): Detail(flow_of(x)) for x in records}
