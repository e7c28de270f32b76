"""A closer look at the configurations that the estimate puts just behind the incumbent.

The estimate holds every bus's current fixed. But an exchange that raises the voltages lowers the
currents, so it can be estimated a percent too high, and lose to a worse configuration. Here the
currents follow the voltages, which leaves an error small enough to pick what is worth a solve.
"""

import heapq
from collections.abc import Iterable, Iterator
from itertools import islice

import numpy as np

from dnrlang.estimate.nearby import Position
from dnrlang.estimate.one_pass import Estimator, load_tree
from dnrlang.grid.flow import Flow
from dnrlang.grid.topology import Configuration, exchanged
from dnrlang.problem.problem import Problem
from dnrlang.problem.solutions import LOSS_DIGITS
from dnrlang.searches.context import Session
from dnrlang.searches.guide import Anchor, exchange_pairs, single_exchanges

_SWEEPS = 4
# What the corrected estimate may still be out by, as a share of the last sweep's change.
_RESIDUAL = 2.0
# What it may be out by at a limit, on a network that has more in it than it models.
_UNMODELLED_PU = 1e-3
_MOST_SOLVES = 10
# Each look costs a few passes over the network. The larger it is, the fewer looks spread further.
_MOST_LOOKS = 20
# A limit can split the configurations that keep it into islands, so a small network gets more.
_MOST_LOOKS_WITH_LIMITS = 100
_BUSES_LOOKED_AT = 5000
_NODE_VISITS = 5e6
# How long a search by power flows alone may go on without a gain, in solves and in buses solved.
_BLIND_SOLVES = 120
_BLIND_BUSES = 2000
_BLIND_REACH = 0.15


def reconsider(session: Session, anchor: Anchor, starts: Iterable[Configuration]) -> None:
    """Search around the incumbent and `starts`, until the corrected estimate sees no gain."""
    labels, starts = session.labels, list(dict.fromkeys(starts))

    def any_improves(candidates: Iterable[Configuration], most: int) -> bool:
        untried = (c for c in candidates if c not in labels)
        for candidate in islice(untried, most):
            if session.out_of_labels:
                break
            if labels.improves(candidate):
                return True
        return False

    blind = min(_BLIND_SOLVES, _BLIND_BUSES // session.problem.graph.node_count)
    if _is_modelled(session.problem):
        blind = 0
    while any_improves(_hopeful(session, anchor.estimator, starts), _MOST_SOLVES) or any_improves(
        _around_the_best(session, anchor.estimator), blind
    ):
        pass


def _is_modelled(problem: Problem) -> bool:
    """Tell whether constant powers behind one source voltage are all that there is to know."""
    network = problem.graph.network
    shares_load = any(len(link.branches) > 1 for link in problem.graph.links)
    is_limited = shares_load and problem.bounds.loading_percent < np.inf
    return network.model.has_loads_alone(network.sources) and not is_limited


def _hopeful(
    session: Session, estimator: Estimator, starts: list[Configuration]
) -> list[Configuration]:
    """Return what the corrected estimate ranks before the incumbent, the best first."""
    corrected = _Corrected(session.problem, estimator)
    # The plain estimate errs by less than the voltage drops; on a limit, by any amount.
    reach_kw, looks = corrected.greatest_drop_pu * estimator.anchor.flow.loss_kw, _MOST_LOOKS
    if estimator.sketch.penalty_kw_per_pu:
        reach_kw = np.inf
        looks = max(_MOST_LOOKS_WITH_LIMITS, _BUSES_LOOKED_AT // session.problem.graph.node_count)
    nearby = islice(_nearby(session, estimator, starts, estimator.anchor_kw + reach_kw), looks)
    hopes = sorted((corrected.best_merit(c), c) for c in nearby if c not in session.labels)
    slack_pu = 0.0 if _is_modelled(session.problem) else _UNMODELLED_PU
    return [
        configuration
        for (violation_pu, loss_kw), configuration in hopes
        if (max(violation_pu - slack_pu, 0), loss_kw) < estimator.anchor.merit[2:]
    ]


def _nearby(
    session: Session, estimator: Estimator, starts: list[Configuration], below_kw: float
) -> Iterator[Configuration]:
    """Yield configurations in the order of their estimates, spreading out by exchanges."""
    starts = list(dict.fromkeys([session.incumbent, *starts]))
    waiting = sorted(zip(estimator.scores_kw(np.array(starts)).tolist(), starts))
    session.estimates += len(starts)
    seen, size = set(starts), estimator.sketch.drawn_kva.size
    visits, is_first = len(starts) * size, True
    while waiting and waiting[0][0] < below_kw:
        _, here = heapq.heappop(waiting)
        yield here
        if is_first or visits < _NODE_VISITS:
            pairs = exchange_pairs(session, here)
            session.estimates += len(pairs)
            visits += len(pairs) * size
            position = Position(estimator.sketch, np.array(here))
            scores_kw = position.scores_after_each_kw(np.array(pairs, np.int64).reshape(-1, 2))
            for k in np.argsort(scores_kw, kind="stable")[:_MOST_LOOKS_WITH_LIMITS].tolist():
                if (near := exchanged(here, *pairs[k])) not in seen:
                    seen.add(near)
                    heapq.heappush(waiting, (float(scores_kw[k]), near))
        is_first = False


def _around_the_best(session: Session, estimator: Estimator) -> Iterator[Configuration]:
    """Yield the exchanges of the best label, then of the next best, and so on.

    Once the limits are kept, only labels that lose little more than the incumbent have a turn.
    """
    _, flow, violation_pu, _ = estimator.anchor
    most_kw = np.inf if violation_pu else (1 + _BLIND_REACH) * flow.loss_kw
    visited: set[Configuration] = set()
    while keys := [
        label.rank_key
        for label in session.labels
        if label.configuration not in visited and label.flow.loss_kw <= most_kw
    ]:
        _, here = min(keys)
        visited.add(here)
        near = filter(session.problem.allows, single_exchanges(session, here))
        yield from sorted(near, key=estimator.score_kw)


class _Corrected:
    """The estimate, with each bus drawing constant power."""

    def __init__(self, problem: Problem, estimator: Estimator) -> None:
        self._bounds, self._sketch = problem.bounds, estimator.sketch
        graph, (configuration, flow, *_) = problem.graph, estimator.anchor
        assert flow.voltages_pu is not None
        magnitudes_pu = np.ones(self._sketch.drawn_kva.shape)
        magnitudes_pu[list(graph.node_of_bus.values())] = flow.voltages_pu[list(graph.node_of_bus)]
        self._is_live = magnitudes_pu > 0  # false for NaN, where a bus lacks the phase
        magnitudes_pu[~self._is_live] = 1
        loss_kw, drops_pu, _ = self._carry(self._sketch.drawn_kva, configuration)
        self.greatest_drop_pu = float(np.abs(drops_pu[self._is_live]).max())
        sines = np.clip(-drops_pu.imag / magnitudes_pu, -1, 1)
        self._voltages_pu = magnitudes_pu * np.exp(1j * np.arcsin(sines))
        self._no_load_pu = self._voltages_pu + drops_pu
        self._other_loss_kw = flow.loss_kw - loss_kw

    def best_merit(self, configuration: Configuration) -> tuple[float, float]:
        """Return the violation and the loss, each as low as it may turn out."""
        voltages_pu, merits = self._voltages_pu, []
        for _ in range(_SWEEPS):
            drawn_kva = self._sketch.drawn_kva * np.conj(self._voltages_pu / voltages_pu)
            loss_kw, drops_pu, loading_percent = self._carry(drawn_kva, configuration)
            voltages_pu = self._no_load_pu - drops_pu
            live_pu = np.abs(voltages_pu[self._is_live])
            flow = Flow(loss_kw, live_pu.min(), live_pu.max(), loading_percent)
            merits.append((self._bounds.violation_pu(flow), loss_kw + self._other_loss_kw))
        violation_pu, loss_kw = merits[-1] - _RESIDUAL * np.abs(np.subtract(merits[-1], merits[-2]))
        return max(round(violation_pu, 6), 0.0), round(loss_kw, LOSS_DIGITS)

    def _carry(
        self, drawn_kva: np.ndarray, configuration: Configuration
    ) -> tuple[float, np.ndarray, float]:
        """Return the loss, each node's complex drop from the root, and the highest loading."""
        sketch = self._sketch._replace(drawn_kva=drawn_kva)
        (above, links, _), loss_kw, carried = load_tree(sketch, np.array(configuration))
        carried[0] = 0
        drops_pu = sketch.z_per_kva[links] * carried
        while above.any():  # each pass doubles the length of the path that is summed
            drops_pu, above = drops_pu + drops_pu[above], above[above]
        # The sketch's ratings are those at the limit, and infinite without one.
        share = float((np.abs(carried) / sketch.rating_kva[links]).max())
        return loss_kw, drops_pu, share and share * self._bounds.loading_percent
