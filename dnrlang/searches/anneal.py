"""Simulated annealing on the loss estimate, with an AC solve after each round of coolings."""

from functools import partial

import numpy as np

from dnrlang.estimate.nearby import paths_of
from dnrlang.estimate.one_pass import Estimator
from dnrlang.estimate.recombine import recombine
from dnrlang.estimate.voltage_correction import reconsider
from dnrlang.estimate.walk import movable_mask, walk
from dnrlang.grid.topology import Configuration, Tree
from dnrlang.problem.problem import PENALTY_PER_PU
from dnrlang.problem.solutions import Label
from dnrlang.searches.context import Session, StopReason
from dnrlang.searches.guide import Anchor, single_exchanges

# Each cooling of a round: its first and last temperature, as multiples of the mean loss per tie,
# and its share of the sweeps. Which basin a district freezes in is chance, whatever a cooling's
# length, so they are many and short. The hot ones find the basin, and the mild ones the details.
_COOLINGS = (*[(1.0, 0.01, 0.05)] * 6, *[(0.1, 0.004, 0.1)] * 7)
_QUENCH_SWEEPS = 10
# A result estimated this little above the incumbent may still be the better one.
_MARGIN = 2e-4
# With limits each move costs a pass over all below its loop, so rounds may be shortened.
_NODE_VISITS_WITH_LIMITS = 3e8
# The penalty is mild, so that a walk can cross ground that breaks a limit. If it then stays there,
# a few more rounds have one this many times greater.
_STRICT_PENALTY = 100.0
_STRICT_PATIENCE = 2
_MENDED_LURES = 3
# Among more ties than this, each district has a patience of its own, and each cooling is cut into
# short ones: the more districts there are, the more often one of them needs another chance.
_FEW_TIES = 100
_SHORT_COOLING_SWEEPS = 200


def anneal(session: Session, *, sweeps: int, patience: int) -> StopReason:
    anchor, generator = Anchor(session), session.generator()
    if not anchor.find():
        return StopReason.INITIALIZATION_FAILED
    sketch = anchor.estimator.sketch
    if sketch.penalty_kw_per_pu:
        visits = sketch.drawn_kva.shape[1] * _nodes_below_loops(session)
        sweeps = min(sweeps, 20 + int(_NODE_VISITS_WITH_LIMITS / visits))
    ends: list[Configuration] = []

    def settle(length: int, patience: int) -> None:
        failures, rest = 0, _Rest(session, anchor, (patience + 1) // 2)
        while failures < patience and not session.out_of_labels:
            candidates = _round(session, anchor.estimator, rest.movable(), length, generator)
            # Only the last round spends a solve on a near miss.
            margin = _MARGIN if failures + 1 == patience else 0
            failures = 0 if anchor.confirm(candidates, most=1, margin=margin) else failures + 1
            ends.extend(candidates)
            length = sweeps

    # The start's currents are far from the optimum's, so the first round is not worth much time.
    settle(1 + sweeps // 20, patience)
    if _lures(session):
        anchor.raise_penalty(_STRICT_PENALTY)
        settle(1 + sweeps // 20, min(patience, _STRICT_PATIENCE))
        _mend_lures(session, anchor, 1 + sweeps // 5, generator)
    anchor.second_guess(partial(single_exchanges, session))
    reconsider(session, anchor, ends)
    return StopReason.LABEL_CAP if session.out_of_labels else StopReason.NO_IMPROVEMENT


class _Rest:
    """Holds open the ties near which nothing has improved for `patience` rounds.

    A large network improves somewhere in nearly every round, long after most of it has settled.
    Its rounds have several times as many coolings, so a district needs fewer of them.
    """

    def __init__(self, session: Session, anchor: Anchor, patience: int) -> None:
        self._session, self._anchor, self._patience = session, anchor, patience
        self._movable = movable_mask(session.problem)
        self._idle_rounds = np.full(len(self._movable), -1)  # by link
        self._before = set(session.incumbent)

    def movable(self) -> np.ndarray:
        """Begin a round, and return which links may move in it."""
        problem, here = self._session.problem, self._session.incumbent
        if len(ties := problem.ties(here)) <= _FEW_TIES:
            return self._movable
        paths = paths_of(problem.graph, self._anchor.estimator.sketch, here)
        loops = {tie: [tie, *paths.path(tie)] for tie in ties}
        self._idle_rounds += 1
        for tie in loops.keys() - self._before:
            self._idle_rounds[loops[tie]] = 0
        self._before, movable = set(here), self._movable.copy()
        for tie, loop in loops.items():
            movable[tie] = self._idle_rounds[loop].min() < self._patience
        return movable


def _nodes_below_loops(session: Session) -> int:
    """Count the voltages that one exchange of each tie would move."""
    tree = Tree(session.problem.graph, session.incumbent)
    sizes = [1] * len(tree.parent)
    for node in reversed(tree.order[1:]):
        sizes[tree.parent[node]] += sizes[node]
    below = dict(zip(tree.parent_link, sizes))
    loops = filter(None, map(tree.path, session.problem.ties(session.incumbent)))
    return 1 + sum(2 * max(below[link] for link in loop) for loop in loops)


def _lures(session: Session) -> list[Label]:
    """Return the labels that break a limit, and save enough to pay the penalty; the best first."""
    best = session.labels.best
    assert best is not None

    def score_kw(label: Label) -> float:
        excess_pu = label.violation_pu - best.violation_pu
        return label.flow.loss_kw + PENALTY_PER_PU * best.flow.loss_kw * excess_pu

    lures = (x for x in session.labels if x.violation_pu and score_kw(x) <= best.flow.loss_kw)
    return sorted(lures, key=score_kw)


def _mend_lures(
    session: Session, anchor: Anchor, sweeps: int, generator: np.random.Generator
) -> None:
    """Anneal from just past a limit, which an estimate anchored far away cannot place well."""
    labels, movable, tried = session.labels, movable_mask(session.problem), {session.incumbent}
    for _ in range(_MENDED_LURES):
        lure = next((x for x in _lures(session) if x.configuration not in tried), None)
        if lure is None or session.out_of_labels:
            return
        tried.add(lure.configuration)
        if (lure := labels.whole(lure)).flow.currents_kva is None:
            return
        labels.get(_round(session, anchor.estimator_at(lure), movable, sweeps, generator)[0])


def _round(
    session: Session,
    estimator: Estimator,
    movable: np.ndarray,
    sweeps: int,
    generator: np.random.Generator,
) -> list[Configuration]:
    """Return where each cooling ended, and the best mixture of them and the incumbent."""
    best = estimator.anchor.configuration
    ends: list[Configuration] = []
    ties = len(session.problem.ties(best))
    is_large, loss_per_tie_kw = ties > _FEW_TIES, estimator.anchor.flow.loss_kw / ties
    for hot, cold, share in _COOLINGS:
        parts = 1 + int(share * sweeps) // _SHORT_COOLING_SWEEPS if is_large else 1
        cooling = np.geomspace(hot, cold, 1 + int(share * sweeps) // parts) * loss_per_tie_kw
        temperatures_kw = np.append(cooling, np.zeros(_QUENCH_SWEEPS))
        for _ in range(parts):
            seed = int(generator.integers(2**32))
            walked = walk(movable, estimator, best, temperatures_kw, seed, is_long=True)
            session.estimates += walked.estimates
            for end in dict.fromkeys((walked.last, walked.best)):
                best = recombine(session, estimator, best, end)
        ends += dict.fromkeys((walked.last, walked.best))
    return [best, *ends]
