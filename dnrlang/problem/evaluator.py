"""What a configuration serves and breaks, bus by bus and branch by branch, at every load level."""

from collections.abc import Iterable, Iterator, Sequence
from functools import lru_cache
from typing import Literal

import numpy as np

from dnrlang.grid.flow import Detail, Flow, Solver
from dnrlang.grid.topology import Configuration, Tree
from dnrlang.problem.problem import PU_PER_LOADING_PERCENT, Problem
from dnrlang.problem.solutions import over_levels
from dnrlang.results.records import Breach
from dnrlang.switching.feeder_batches import Abreast, Pair, Separable, has_separate_feeders

# Up to this many steps times nodes, a plan's power flows are too quick to be worth sharing.
_SHORT_PLAN = 50_000


class Inspector:
    """Without a `solver`, as with a user's own oracle, it tells only what a `Flow` holds."""

    def __init__(self, problem: Problem, solver: Solver | None) -> None:
        self.problem = problem
        self.solver = solver
        self.details = lru_cache(maxsize=4)(self._details)
        self._abreast: Abreast | None = None

    def foresee(self, start: Configuration, pairs: list[Pair]) -> None:
        """Hear of the steps that will be asked about, so that they can share power flows."""
        graph, solver = self.problem.graph, self.solver
        if len(pairs) * graph.node_count <= _SHORT_PLAN or not isinstance(solver, Separable):
            return
        if self._abreast is None or self._abreast.start != start:
            if not has_separate_feeders(tree := Tree(graph, start)):
                return
            self._abreast = Abreast(tree, start, solver, self._solved)
        if self._abreast.pairs != pairs:
            self._abreast.follow(pairs)

    def foreseen(self, configuration: Configuration) -> Flow | None:
        details = self._abreast and self._abreast.details(configuration)
        return over_levels(self.problem, [d.flow for d in details]) if details else None

    def _details(self, configuration: Configuration) -> list[Detail]:
        """Return one for each load level."""
        details = self._abreast and self._abreast.details(configuration)
        return details or self._solved(configuration)

    def _solved(self, configuration: Configuration) -> list[Detail]:
        if (solver := self.solver) is None:
            return []
        problem, open_ids = self.problem, self.problem.graph.open_ids(configuration)
        details = (solver.detail(open_ids, level.loading) for level in problem.levels)
        return [d._replace(flow=problem.of_supplied(d.flow, configuration)) for d in details]

    def loads_kw(self, configuration: Configuration) -> np.ndarray | None:
        """Return the load served, as levels × buses."""
        return _stacked([detail.loads_kw for detail in self.details(configuration)])

    def load_kw(self, configuration: Configuration) -> float | None:
        """Return the load served, as its mean over time."""
        if (loads_kw := self.loads_kw(configuration)) is None:
            return None
        return float(loads_kw.sum(axis=1) @ [level.share_of_time for level in self.problem.levels])

    def loadings_percent(self, configuration: Configuration) -> np.ndarray | None:
        """Return each branch's highest loading."""
        by_level = _stacked([detail.loadings_percent for detail in self.details(configuration)])
        return None if by_level is None else by_level.max(axis=0)

    def failure(self, configuration: Configuration) -> str:
        return next((d.failure for d in self.details(configuration) if d.failure), "")

    def remarks(self, configuration: Configuration) -> list[str]:
        details = self.details(configuration)
        return list(dict.fromkeys(remark for detail in details for remark in detail.remarks))

    def breaches(self, configuration: Configuration, flow: Flow) -> list[Breach]:
        """Return every breach of the limits, the worst first."""
        bounds, network = self.problem.bounds, self.problem.graph.network
        if not bounds.violation_pu(flow):
            return []
        arrays = [detail.flow.voltages_pu for detail in self.details(configuration)]
        known = [array for array in arrays or [flow.voltages_pu] if array is not None]
        buses: list[str | None] = [None]
        low_pu, high_pu = [flow.min_voltage_pu], [flow.max_voltage_pu]
        if known:
            shown = [
                bus
                for bus in sorted(self.problem.graph.node_of_bus)
                if not network.buses[bus].is_internal
            ]
            buses, voltages_pu = [network.buses[bus].name for bus in shown], np.hstack(known)[shown]
            low_pu = np.fmin.reduce(voltages_pu, axis=1).tolist()
            high_pu = np.fmax.reduce(voltages_pu, axis=1).tolist()
        loadings: Iterable[tuple[str | None, float]] = [(None, flow.max_loading_percent)]
        if (by_branch := self.loadings_percent(configuration)) is not None:
            loadings = zip((branch.id for branch in network.branches), by_branch.tolist())
        found = [
            *_beyond("voltage", zip(buses, low_pu), bounds.min_voltage_pu, -1),
            *_beyond("voltage", zip(buses, high_pu), bounds.max_voltage_pu, 1),
            *_beyond("loading", loadings, bounds.loading_percent, PU_PER_LOADING_PERCENT),
        ]
        return [breach for _, breach in sorted(found, key=lambda pair: -pair[0])]


def _beyond(
    limit: Literal["voltage", "loading"],
    figures: Iterable[tuple[str | None, float]],
    bound: float,
    pu_per_unit: float,
) -> Iterator[tuple[float, Breach]]:
    for where, value in figures:
        # Rounded as `Bounds.violation_pu` is.
        if (excess_pu := (value - bound) * pu_per_unit) >= 5e-8:
            yield excess_pu, Breach(limit=limit, where=where, value=value, bound=bound)


def _stacked(arrays: Sequence[np.ndarray | None]) -> np.ndarray | None:
    present = [array for array in arrays if array is not None]
    return np.array(present) if present and len(present) == len(arrays) else None
