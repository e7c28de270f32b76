"""The fast estimates, anchored at one solved configuration.

Every bus keeps drawing the current that it draws at the anchor. Adding those currents up another
tree gives that tree's figures, exactly at the anchor and closely near it. Any objective is scored
in kW of loss, so that one set of temperatures and margins serves them all.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from dnrlang.diagnostics import DnrError
from dnrlang.estimate import figures
from dnrlang.estimate.nearby import Position
from dnrlang.estimate.one_pass import (
    adjacency_of,
    anchored_model,
    load_tree,
    scores_kw,
    with_limits,
)
from dnrlang.estimate.violations import tracker_for
from dnrlang.estimate.walk import walk
from dnrlang.measures.loss import LOSS
from dnrlang.measures.measure import Measure
from dnrlang.network.links import LinkArrays
from dnrlang.network.topology import Configuration
from dnrlang.problem.evaluator import Evaluator
from dnrlang.problem.limits import PENALTY_PER_PU, pu_per_unit
from dnrlang.problem.region import Region
from dnrlang.problem.solution import TIE_BREAK, Solution

_MOST_NEIGHBOURS_SAMPLED = 500


class Walk(NamedTuple):
    best: Configuration  # the lowest point on the way
    last: Configuration
    estimates: int


class Estimator:
    """Of the loss, within limits on voltage, loading and operations."""

    kw_per_unit = 1.0  # of the objective

    def __init__(
        self, evaluator: Evaluator, links: LinkArrays, anchor: Solution, strictness: float = 1.0
    ) -> None:
        """`strictness` is a factor on the penalty for a broken limit."""
        if anchor.flow.currents_kva is None or anchor.flow.voltages_pu is None:
            raise DnrError("this search needs an oracle whose `Flow` has voltages and currents")
        self.anchor, self.problem, self._evaluator, self._links = (
            anchor,
            evaluator.problem,
            evaluator,
            links,
        )
        self.model = anchored_model(self.problem, links, anchor.flow)
        if self.problem.limits.is_electrical or self.problem.limits.measures:
            limited = with_limits(self.model, links, self.no_load_pu, evaluator.held_limits)
            penalty_kw = strictness * PENALTY_PER_PU * anchor.flow.loss_kw
            self.model = limited._replace(penalty_kw_per_pu=penalty_kw)

    @cached_property
    def no_load_pu(self) -> np.ndarray:
        """By node and channel, the voltage plus the estimate's drop."""
        assert self.anchor.flow.voltages_pu is not None
        voltages_pu = self._links.by_node(self.anchor.flow.voltages_pu)
        return np.asarray(voltages_pu + self.model.drops_pu(self.anchor.configuration))

    @cached_property
    def anchor_kw(self) -> float:
        return self.score_kw(self.anchor.configuration)

    @property
    def is_local(self) -> bool:
        """Whether an exchange changes the score on its own loop alone."""
        return not self.model.penalty_kw_per_pu

    def scores_kw(self, configurations: np.ndarray) -> np.ndarray:
        """Add the penalty, up to a constant. They are infinite past the limit on operations."""
        return scores_kw(self.model, configurations)

    def score_kw(self, configuration: Configuration) -> float:
        return float(self.scores_kw(np.array([configuration], np.int64))[0])

    def after_each(self, opened: np.ndarray, pairs: np.ndarray) -> np.ndarray:
        """Return the objective and the penalty here, and after each row of `closing, opening`."""
        here = Position(self.model, opened)
        return np.vstack([(here.loss_kw, here.penalty_kw), np.transpose(here.after_each(pairs))])

    def position(self, configuration: Configuration) -> Position | None:
        """Return what can follow many exchanges cheaply, if there is such a thing."""
        return Position(self.model, np.array(configuration))

    def gap_kw(self, solution: Solution) -> float:
        """Return how far its objective lies above the anchor's."""
        return solution.flow.loss_kw - self.anchor.flow.loss_kw

    def estimated_gap_kw(self, configuration: Configuration) -> float:
        return self.model.load(configuration)[1] - self.model.load(self.anchor.configuration)[1]

    def walk(
        self,
        movable: np.ndarray,
        start: Configuration,
        temperatures_kw: np.ndarray,
        seed: int,
        is_long: bool,
    ) -> Walk:
        """A short walk judges the limits afresh after each move, so less is compiled."""
        opened, tracker = np.array(start), tracker_for(self.model) if is_long else None
        return _walked(opened, *walk(self.model, tracker, movable, opened, temperatures_kw, seed))

    def within(self, region: Region) -> "RegionEstimator":
        return RegionEstimator(self, region)


def _walked(last: np.ndarray, best: np.ndarray, estimates: int) -> Walk:
    return Walk(tuple(sorted(best.tolist())), tuple(sorted(last.tolist())), estimates)


class FigureEstimator(Estimator):
    """Of any measures that have an estimate, as the objective and as limits."""

    is_local = False

    @cached_property
    def kw_per_unit(self) -> float:  # type: ignore[override]
        """Makes a typical exchange change the objective as much as it changes the loss."""
        pairs = np.array(self.problem.exchanges(self.anchor.configuration), np.int64).reshape(-1, 2)
        pairs, steps = pairs[:: 1 + len(pairs) // _MOST_NEIGHBOURS_SAMPLED], []
        for measure in () if self.problem.objective is LOSS else (LOSS, self.problem.objective):
            models = self._with_rows(self._weights(measure)[None, :], np.zeros(1))
            values = figures.after_each(models, np.array(self.anchor.configuration), pairs)[:, 0]
            changes = np.abs(values - values[0])
            changes = changes[changes > 1e-9 * np.abs(values).max()]
            steps.append(float(np.median(changes)) if len(changes) else 1.0)
        return steps[0] / steps[1] if steps else 1.0

    def scores_kw(self, configurations: np.ndarray) -> np.ndarray:
        scores = np.array([self.after_each(each, _NO_PAIRS).sum() for each in configurations])
        costs = self.model.opening_cost[configurations].sum(axis=1)
        return np.where(costs <= self.model.spare_operations, scores, np.inf)

    def after_each(self, opened: np.ndarray, pairs: np.ndarray) -> np.ndarray:
        found: np.ndarray = figures.after_each(self._models, np.ascontiguousarray(opened), pairs)
        found[:, 1] *= self.model.penalty_kw_per_pu
        return found

    def position(self, configuration: Configuration) -> None:
        return None

    def gap_kw(self, solution: Solution) -> float:
        gap_kw = self.kw_per_unit * (solution.value - self.anchor.value)
        return gap_kw + self._tie_break * super().gap_kw(solution)

    def estimated_gap_kw(self, configuration: Configuration) -> float:
        there, here = (np.array(each) for each in (configuration, self.anchor.configuration))
        return float(
            self.after_each(there, _NO_PAIRS)[0, 0] - self.after_each(here, _NO_PAIRS)[0, 0]
        )

    def walk(
        self,
        movable: np.ndarray,
        start: Configuration,
        temperatures_kw: np.ndarray,
        seed: int,
        is_long: bool,
    ) -> Walk:
        opened = np.array(start)
        if not is_long:  # a pass here tries one exchange of each tie, and not all
            temperatures_kw = np.repeat(temperatures_kw, 4)
        return _walked(
            opened, *figures.walk_on_figures(self._models, movable, opened, temperatures_kw, seed)
        )

    @property
    def _tie_break(self) -> float:
        return TIE_BREAK * (self.problem.objective is not LOSS)

    @cached_property
    def _models(self) -> figures.Models:
        objective = self.kw_per_unit * self._weights(self.problem.objective)
        objective += self._tie_break * self._weights(LOSS)
        rows, offsets, opened = [objective], [0.0], np.array(self.anchor.configuration)
        for measure, bound in self.problem.limits.measures:
            rows.append(self._weights(measure) * (weight := pu_per_unit(measure, bound)))
            alone = self._with_rows(rows[-1][None, :], np.zeros(1))
            excess = weight * measure.signed(self.anchor.value_of(measure) - bound)
            offsets.append(excess - figures.after_each(alone, opened, _NO_PAIRS)[0, 0])
        return self._with_rows(np.array(rows), np.array(offsets))

    def _weights(self, measure: Measure) -> np.ndarray:
        weights = measure.estimate(self.problem) if measure.estimate else {}
        return np.array([weights.get(name, 0.0) for name in figures.FIGURES], float)

    def _with_rows(self, weights: np.ndarray, offsets: np.ndarray) -> figures.Models:
        return self._unweighted._replace(
            figures=self._unweighted.figures._replace(weights=weights, offsets=offsets)
        )

    @cached_property
    def _unweighted(self) -> figures.Models:
        problem, graph, shape = self.problem, self.problem.graph, self.model.drawn_kva.shape
        used = {
            name
            for m in (problem.objective, *dict(problem.limits.measures))
            for name in (m.estimate(problem) if m.estimate else ())
        }
        (buses, nodes), levels = graph.buses_and_nodes, len(problem.levels)
        is_counted = self._links.by_node(graph.is_counted_bus)
        loads_kw, failures = np.zeros(shape), problem.failures
        if (
            "feeder" in used
            and (by_bus := self._evaluator.loads_kw(self.anchor.configuration)) is not None
        ):
            np.add.at(loads_kw[:, :: shape[1] // levels], nodes, by_bus[:, buses].T)
        # Customers count as shares of all, which gives the indices.
        per_unit, links = np.array([1 / (failures.weights[:, 0].sum() or 1), 1]), len(graph.links)
        has_rates = not used.isdisjoint(("saifi", "saidi", "ens"))
        model = figures.FigureModel(
            weights=np.zeros((1, len(figures.FIGURES))),
            offsets=np.zeros(1),
            has_voltages=problem.limits.is_electrical
            or graph.network.phase_count > 1
            or not used.isdisjoint(("voltage", "loading")),
            has_deviation="deviation" in used,
            no_load_pu=np.where(is_counted[:, None], self.no_load_pu, np.nan),
            shares=np.array([level.share_of_time for level in problem.levels], float),
            normal_kva=np.tile(self._links.rating_kva, levels),
            loads_kw=loads_kw,
            is_station=np.isin(
                np.arange(shape[0]), [graph.node_of_bus.get(b, 0) for b in problem.busbars]
            ),
            served=failures.weights * per_unit,
            rates=failures.link_rates if has_rates else np.zeros(links),
            trips=failures.trips if has_rates else np.zeros(links, bool),
            waits=failures.waits * per_unit if has_rates else np.zeros((links, 2)),
            switching_h=float(problem.reliability.switching_h),
        )
        return figures.Models(self.model, model, adjacency_of(self.model))


_NO_PAIRS = np.zeros((0, 2), np.int64)


def estimator_for(
    evaluator: Evaluator, links: LinkArrays, anchor: Solution, strictness: float = 1.0
) -> Estimator:
    return (Estimator if evaluator.problem.is_plain else FigureEstimator)(
        evaluator, links, anchor, strictness
    )


class RegionEstimator:
    """Scores a region's rows, at a cost that does not grow with the rest of the network."""

    def __init__(self, whole: Estimator, region: Region) -> None:
        self._whole, self._region = whole, region
        self._held = np.array(sorted(region.held), dtype=np.int64)
        model, links = whole.model, region.links
        base = region.configuration(region.base_row)
        carried = load_tree(model, np.array(base))[2][region.nodes]
        drawn = carried.copy()
        np.subtract.at(drawn, region.parent[1:], carried[1:])
        self.part = model._replace(
            tail=region.tail,
            head=region.head,
            r_per_kva=model.r_per_kva[links],
            drawn_kva=drawn,
            opening_cost=model.opening_cost[links],
            spare_operations=model.spare_operations - float(model.opening_cost[self._held].sum()),
            penalty_kw_per_pu=0.0,
        )
        self._rest_kw = whole.score_kw(base) - scores_kw(self.part, region.base_row[None, :])[0]

    def scores_kw(self, rows: np.ndarray) -> np.ndarray:
        if not self._whole.is_local:
            held = np.broadcast_to(self._held, (len(rows), len(self._held)))
            return self._whole.scores_kw(np.hstack([self._region.links[rows], held]))
        scores: np.ndarray = scores_kw(self.part, rows) + self._rest_kw
        return scores
