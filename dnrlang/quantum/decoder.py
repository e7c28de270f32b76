"""The branch-exchange code (Section II A, Algorithm 1): every bit string is a radial network."""

from collections.abc import Collection, Iterator
from typing import NamedTuple

import numpy as np

from dnrlang.internals.jit import bare_kernel, subroutine
from dnrlang.network.topology import Configuration, Tree
from dnrlang.problem.region import Region
from dnrlang.quantum.register import Register

_USUAL_BOXES_PER_ROW = 8


class Aliases(NamedTuple):
    """The complete alias sets of some rows (Eq. 8), as boxes: a set may have 300,000 members.

    A box gives each stage an arithmetic progression of actions, and holds all their combinations.
    """

    boxes: np.ndarray  # boxes × stages × (first action, step, count)
    owner: np.ndarray  # the row that each box belongs to

    @property
    def shares(self) -> np.ndarray:
        """Each box's share of its row's aliases."""
        sizes = self.boxes[:, :, 2].prod(axis=1, dtype=float)
        shares: np.ndarray = sizes / np.bincount(self.owner, sizes)[self.owner]
        return shares


class Encoding:
    def __init__(
        self, tree: Tree, base: Configuration, register: Register, movable: Collection[int]
    ) -> None:
        self.register = register
        self.region = region = Region(tree, base, register.ties)
        self.widths = np.array(register.widths, dtype=np.int64)
        self.offsets = np.cumsum(self.widths) - self.widths
        can_open = np.array([link in movable for link in region.links.tolist()])
        tree_arrays = np.array([region.parent, region.parent_link])
        self._arrays = tree_arrays, region.tail, region.head, can_open, region.ties
        self._tree = tree
        self._movable = movable

    def actions(self, codes: np.ndarray) -> np.ndarray:
        actions: np.ndarray = codes[:, None] >> self.offsets & ((1 << self.widths) - 1)
        return actions

    def code(self, actions: np.ndarray) -> int:
        return int((actions << self.offsets).sum())

    def decode(self, actions: np.ndarray) -> np.ndarray:
        """Return the row that each tuple of actions leads to."""
        base, actions = self._arrays[0], np.ascontiguousarray(actions, np.int64)
        marks, path = np.zeros((2, base.shape[1] + 1), np.int64)
        rows = np.empty_like(actions)
        _decode(*self._arrays, actions, np.empty_like(base), marks, path, rows)
        return np.sort(rows, axis=1)

    def aliases(self, rows: np.ndarray) -> Aliases:
        base, tail, head, can_open, ties = self._arrays
        stages, nodes = len(self.widths), base.shape[1]
        is_open = np.zeros((len(rows), len(tail)), dtype=bool)
        np.put_along_axis(is_open, rows, True, axis=1)
        shapes = (stages + 1, 2, nodes), (stages, nodes), (3, stages), nodes + 1
        trees, paths, stack, marks = (np.zeros(shape, np.int64) for shape in shapes)
        trees[0] = base
        given = tail, head, can_open, ties, is_open, trees, paths, stack, marks
        size, found = -1, _USUAL_BOXES_PER_ROW * len(rows)
        while found > size:
            size = found
            ways, owner = np.empty((size, 2, stages), np.int64), np.empty(size, np.int64)
            found = _find_ways(*given, ways, owner)
        first, length = ways[:found, 0], ways[:found, 1]
        step = np.maximum(length, 1)
        # With nothing to open, every action is a pass.
        wraps = (first > 0) | (length == 0)
        count = np.where(wraps, ((1 << self.widths) - 1 - first) // step + 1, 1)
        return Aliases(np.stack([first, step, count], axis=2), owner[:found])

    def single_exchanges(self) -> np.ndarray:
        """Return the base, then each single exchange: stage by stage, actions rising."""
        return self.decode(np.array([np.zeros_like(self.widths), *self._single_actions()]))

    def _single_actions(self) -> Iterator[np.ndarray]:
        for stage, tie in enumerate(self.register.ties):
            unit = (np.arange(len(self.widths)) == stage).astype(np.int64)
            length = sum(link in self._movable for link in self._tree.path(tie))
            yield from (unit * action for action in range(1, length + 1))


def distinct_rows(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the distinct rows in ascending order, and each given row's place among them."""
    order = np.lexsort(rows.T[::-1])
    ordered = rows[order]
    is_first = np.ones(len(rows), dtype=bool)
    is_first[1:] = (ordered[1:] != ordered[:-1]).any(axis=1)
    places = np.empty(len(rows), dtype=np.int64)
    places[order] = np.cumsum(is_first) - 1
    return ordered[is_first], places


@subroutine
def _opening_list(
    tree: np.ndarray, tail: int, head: int, can_open: np.ndarray, marks: np.ndarray, out: np.ndarray
) -> tuple[int, int]:
    """Write P_s (Eq. 2) to `out`, each link as the node below it.

    `tree` holds each node's parent and parent link. Returns the list's length, and how many of
    its links are on the tail's side.
    """
    marks[-1] += 1
    node = tail
    while node != 0:
        marks[node] = marks[-1]
        node = tree[0, node]
    marks[0] = marks[-1]
    top, falling = head, 0
    while marks[top] != marks[-1]:
        falling += can_open[tree[1, top]]
        top = tree[0, top]
    rising, node = 0, tail
    while node != top:
        if can_open[tree[1, node]]:
            out[rising] = node
            rising += 1
        node = tree[0, node]
    place, node = rising + falling, head
    while node != top:
        if can_open[tree[1, node]]:
            place -= 1
            out[place] = node
        node = tree[0, node]
    return rising + falling, rising


@subroutine
def _rehang(tree: np.ndarray, end: int, other_end: int, tie: int, cut: int) -> None:
    """Open the link above `cut`, and feed what hung from it through the tie, at `end`."""
    node, parent, link = end, other_end, tie
    while parent != cut:
        above, above_link = tree[0, node], tree[1, node]
        tree[0, node], tree[1, node] = parent, link
        node, parent, link = above, node, above_link


@bare_kernel
def _decode(
    base: np.ndarray,
    tail: np.ndarray,
    head: np.ndarray,
    can_open: np.ndarray,
    ties: np.ndarray,
    actions: np.ndarray,
    tree: np.ndarray,
    marks: np.ndarray,
    path: np.ndarray,
    rows: np.ndarray,
) -> None:
    for shot in range(len(actions)):
        for node in range(base.shape[1]):
            tree[0, node], tree[1, node] = base[0, node], base[1, node]
        for stage in range(len(ties)):
            rows[shot, stage] = tie = ties[stage]
            if actions[shot, stage] == 0:
                continue
            length, rising = _opening_list(tree, tail[tie], head[tie], can_open, marks, path)
            if length:
                place = (actions[shot, stage] - 1) % length
                rows[shot, stage] = tree[1, path[place]]
                near, far = (tail[tie], head[tie]) if place < rising else (head[tie], tail[tie])
                _rehang(tree, near, far, tie, path[place])


@bare_kernel
def _find_ways(
    tail: np.ndarray,
    head: np.ndarray,
    can_open: np.ndarray,
    ties: np.ndarray,
    is_open: np.ndarray,
    trees: np.ndarray,
    paths: np.ndarray,
    stack: np.ndarray,
    marks: np.ndarray,
    ways: np.ndarray,
    owner: np.ndarray,
) -> int:
    """Count the ways from the first of `trees` to each row of `is_open`, and keep those that fit.

    A way is each stage's least action, and the length of its list. The stages are walked depth
    first. What opens never closes, so only the row's links may open.
    """
    action, length, rising = stack[0], stack[1], stack[2]
    stages, found = len(ties), 0
    for row in range(len(is_open)):
        stage = 0
        action[0] = -1
        while stage >= 0:
            tie, tree, path = ties[stage], trees[stage], paths[stage]
            if action[stage] < 0:
                length[stage], rising[stage] = _opening_list(
                    tree, tail[tie], head[tie], can_open, marks, path
                )
            choice = action[stage] + 1
            while choice <= length[stage]:
                if is_open[row, tree[1, path[choice - 1]] if choice else tie]:
                    break
                choice += 1
            action[stage] = choice
            if choice > length[stage]:
                stage -= 1
            elif stage + 1 < stages:
                after = trees[stage + 1]
                for node in range(tree.shape[1]):
                    after[0, node], after[1, node] = tree[0, node], tree[1, node]
                if choice:
                    on_tail_side = choice <= rising[stage]
                    near, far = (tail[tie], head[tie]) if on_tail_side else (head[tie], tail[tie])
                    _rehang(after, near, far, tie, path[choice - 1])
                stage += 1
                action[stage] = -1
            else:
                if found < len(owner):
                    owner[found] = row
                    for s in range(stages):
                        ways[found, 0, s], ways[found, 1, s] = action[s], length[s]
                found += 1
    return found
