"""Estimates of what lies near a configuration, each at the cost of the loops that differ."""

from collections.abc import Collection

import numpy as np

from dnrlang.estimate.exchange import exchange, find_loop, loss_deltas, undo
from dnrlang.estimate.one_pass import ConstantCurrentModel, load_tree
from dnrlang.estimate.violations import ViolationTracker, begin, commit, evaluate_move, tracker_for
from dnrlang.internals.jit import kernel
from dnrlang.network.topology import Configuration, Graph, Paths


def paths_of(graph: Graph, model: ConstantCurrentModel, configuration: Configuration) -> Paths:
    """Like `Tree`, for a radial configuration, and many times faster."""
    tree = load_tree(model, np.array(configuration))[0]
    return Paths(graph, tree[0].tolist(), tree[1].tolist())


class Position:
    """A radial configuration, with its currents and its penalty."""

    def __init__(self, model: ConstantCurrentModel, opened: np.ndarray) -> None:
        self._model, self._tracker = model, tracker_for(model)
        self._tree, self.loss_kw, self._carried = load_tree(model, opened)
        self.penalty_kw = 0.0
        if self._tracker is not None:
            self.penalty_kw = begin(model, self._tracker, self._tree, self._carried)
        self._cost = float(model.opening_cost[opened].sum())
        # A move must not pay for clearing these.
        self._marks = np.zeros(len(self._carried) + 1, np.int64)  # the last is the latest stamp
        self._is_wanted = np.zeros(len(model.tail), bool)

    @property
    def score_kw(self) -> float:
        is_allowed = self._cost <= self._model.spare_operations
        return self.loss_kw + self.penalty_kw if is_allowed else np.inf

    def after_each(self, pairs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the loss and the penalty after each exchange, a row of `closing, opening`."""
        changes_kw, penalties_kw = _after_each(
            self._model, self._tracker, self._tree, self._carried, pairs
        )
        return self.loss_kw + changes_kw, penalties_kw

    def move(self, closing: Collection[int], opening: Collection[int]) -> None:
        """Go to another radial configuration."""
        ties, links = (np.fromiter(sorted(each), np.int64) for each in (closing, opening))
        change_kw, self.penalty_kw = _move(
            self._model,
            self._tracker,
            self._tree,
            self._carried,
            self._marks,
            self._is_wanted,
            ties,
            links,
        )
        self.loss_kw += change_kw
        self._cost += self._model.opening_cost[links].sum() - self._model.opening_cost[ties].sum()


@kernel
def _after_each(
    model: ConstantCurrentModel,
    tracker: ViolationTracker | None,
    tree: np.ndarray,
    carried: np.ndarray,
    pairs: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    tail, head, nodes = model.tail, model.head, len(carried)
    loop, marks, prices_kw = np.empty(nodes, np.int64), np.zeros(nodes, np.int64), np.empty(nodes)
    changes_kw, penalties_kw = np.empty(len(pairs)), np.zeros(len(pairs))
    tail_side = length = 0
    for row in range(len(pairs)):
        tie, link = pairs[row, 0], pairs[row, 1]
        if row == 0 or tie != pairs[row - 1, 0]:
            tail_side, length = find_loop(tree, tail[tie], head[tie], marks, 2 * row + 2, loop)
            loss_deltas(model.r_per_kva, tree, carried, loop, tail_side, length, tie, prices_kw)
        choice = 0
        while choice < length - 1 and tree[1, loop[choice]] != link:
            choice += 1
        changes_kw[row] = prices_kw[choice]
        if tracker is not None:
            top, above = tree[0, loop[length - 1]], tree[0, loop[choice]]
            far_end = head[tie] if choice < tail_side else tail[tie]
            exchange(tree, carried, loop, tail_side, length, choice, tie, far_end)
            penalties_kw[row] = evaluate_move(model, tracker, tree, carried, loop, length, top)
            undo(tree, carried, loop, tail_side, length, choice, link, above)
    return changes_kw, penalties_kw


@kernel
def _move(
    model: ConstantCurrentModel,
    tracker: ViolationTracker | None,
    tree: np.ndarray,
    carried: np.ndarray,
    marks: np.ndarray,
    is_wanted: np.ndarray,
    closing: np.ndarray,
    opening: np.ndarray,
) -> tuple[float, float]:
    """Since the goal is radial, each tie's loop has a link that is to open."""
    tail, head, nodes = model.tail, model.head, len(carried)
    loop, prices_kw = np.empty(nodes, np.int64), np.empty(nodes)
    for link in opening:
        is_wanted[link] = True
    change_kw = penalty_kw = 0.0
    for tie in closing:
        stamp = marks[-1] + 2
        marks[-1] = stamp
        tail_side, length = find_loop(tree, tail[tie], head[tie], marks, stamp, loop)
        loss_deltas(model.r_per_kva, tree, carried, loop, tail_side, length, tie, prices_kw)
        choice = 0
        while choice < length - 1 and not is_wanted[tree[1, loop[choice]]]:
            choice += 1
        change_kw += prices_kw[choice]
        top, far_end = tree[0, loop[length - 1]], head[tie] if choice < tail_side else tail[tie]
        exchange(tree, carried, loop, tail_side, length, choice, tie, far_end)
        if tracker is not None:
            penalty_kw = evaluate_move(model, tracker, tree, carried, loop, length, top)
            commit(tracker)
    for link in opening:
        is_wanted[link] = False
    return change_kw, penalty_kw
