"""The second-order model of the loss in the actions (Eqs. 9 to 12).

Its tables are also the diagonal Hamiltonian (Eq. 15): H|x(a)> = f(a)|x(a)>.
"""

from abc import ABC, abstractmethod
from itertools import combinations

import numpy as np

from dnrlang.internals.jit import bare_kernel
from dnrlang.quantum.decoder import Aliases
from dnrlang.quantum.hamiltonian import Hamiltonian, Stages

MAX_ITERATIONS = 2000
# Beyond this many aliases of the incumbent, the lowest of those visited is taken.
MAX_ALIASES_VISITED = 20_000_000
# Numba tests each signed index, in case it counts from the end.
_index = np.uint64


class AnySurrogate(ABC):
    widths: np.ndarray
    theta: np.ndarray

    def fit(
        self,
        aliases: Aliases,
        targets: np.ndarray,
        *,
        emphasis: float,
        ridge: float,
        tolerance: float,
    ) -> float:
        """Fit all aliases of each label, and return the weighted RMS error of their means."""
        weights = np.exp(-emphasis * targets)
        weights *= len(targets) / weights.sum()
        if ridge == 0:
            self.theta[:] = 0  # from zero, conjugate gradients give the least norm
        box_weights = weights[aliases.owner] * aliases.shares
        self._minimise(aliases.boxes, box_weights, targets[aliases.owner], float(ridge), tolerance)
        return float(np.sqrt(np.average((self.predict(aliases) - targets) ** 2, weights=weights)))

    @abstractmethod
    def hamiltonian(self) -> Hamiltonian: ...

    @abstractmethod
    def predict(self, aliases: Aliases) -> np.ndarray:
        """Return each row's mean over its complete alias set (Eq. 12)."""

    @abstractmethod
    def lowest_alias(self, aliases: Aliases) -> np.ndarray: ...

    @abstractmethod
    def _minimise(
        self,
        boxes: np.ndarray,
        weights: np.ndarray,
        targets: np.ndarray,
        ridge: float,
        tolerance: float,
    ) -> None:
        """Minimise Eq. 11 by conjugate gradients, starting from the last round's coefficients."""


class Surrogate(AnySurrogate):
    """`theta` holds the intercept, a table for each stage, and one for each pair of stages."""

    def __init__(self, widths: np.ndarray) -> None:
        self.widths = widths
        self.sizes = 1 << widths
        # Where each table begins; the diagonal is for the stages' own.
        self._starts = np.zeros((len(widths), len(widths)), dtype=np.int64)
        end = 1
        for s, size in enumerate(self.sizes):
            self._starts[s, s], end = end, end + size
        for s, t in combinations(range(len(widths)), 2):
            self._starts[s, t], end = end, end + self.sizes[s] * self.sizes[t]
        self.theta = np.zeros(end)
        stages, most = len(widths), int(self.sizes.max(initial=1))
        room = map(np.empty, [(stages, stages, most), (stages, most), (stages, stages)])
        self._layout = self._starts, self.sizes, *room

    @classmethod
    def nearest(cls, other: AnySurrogate, reference: np.ndarray, phi_rad: float) -> "Surrogate":
        """Return the one that is nearest to a surrogate of any order, on a warm start."""
        if isinstance(other, cls):
            return other
        made, hamiltonian, stages = cls(other.widths), other.hamiltonian(), range(len(other.widths))
        chances = hamiltonian.warm_chances(reference, phi_rad)
        for stage in stages:
            made.stage_table(stage)[:] = hamiltonian.part((stage,), chances)
        for pair in combinations(stages, 2):
            made.pair_table(*pair)[:] = hamiltonian.part(pair, chances)
        return made

    def stage_table(self, s: int) -> np.ndarray:
        return self.theta[self._starts[s, s] :][: self.sizes[s]]

    def pair_table(self, s: int, t: int) -> np.ndarray:
        table = self.theta[self._starts[s, t] :][: self.sizes[s] * self.sizes[t]]
        return table.reshape(self.sizes[s], self.sizes[t])

    def hamiltonian(self) -> Hamiltonian:
        stages = range(len(self.widths))
        tables: dict[Stages, np.ndarray] = {(): np.array(self.theta[0])}
        tables |= {(s,): self.stage_table(s).copy() for s in stages}
        tables |= {pair: self.pair_table(*pair).copy() for pair in combinations(stages, 2)}
        return Hamiltonian(tuple(self.widths.tolist()), tables)

    def predict(self, aliases: Aliases) -> np.ndarray:
        none, means = np.empty(0), np.empty(len(aliases.boxes))
        _box_pass(self.theta, none, none, aliases.boxes, none, means, *self._layout)
        return np.bincount(aliases.owner, means * aliases.shares)

    def lowest_alias(self, aliases: Aliases) -> np.ndarray:
        stages = len(self.sizes)
        best, actions, index = (np.zeros(stages, np.int64) for _ in range(3))
        room = actions, index, np.zeros(stages + 1)
        _lowest_alias(self.theta, self._starts, self.sizes, aliases.boxes, *room, best)
        return best

    def _minimise(
        self,
        boxes: np.ndarray,
        weights: np.ndarray,
        targets: np.ndarray,
        ridge: float,
        tolerance: float,
    ) -> None:
        theta, zeros = self.theta, np.zeros(len(boxes))
        fixed = boxes, weights, np.empty(len(boxes)), *self._layout
        gradient, product = np.zeros(len(theta)), np.zeros(len(theta))
        _box_pass(np.zeros(len(theta)), targets, product, *fixed)
        enough = tolerance**2 * product.dot(product)
        _box_pass(theta, targets, gradient, *fixed)
        gradient[1:] += ridge * theta[1:]
        theta *= enough > 0  # all targets are zero
        direction, norm = gradient.copy(), gradient.dot(gradient)
        with np.errstate(all="ignore"):
            for _ in range(MAX_ITERATIONS):
                if norm <= enough or enough == 0:
                    break
                product = ridge * direction
                product[0] = 0.0
                _box_pass(direction, zeros, product, *fixed)
                length = norm / direction.dot(product)
                theta -= length * direction
                gradient -= length * product
                previous, norm = norm, gradient.dot(gradient)
                direction *= norm / previous
                direction += gradient


@bare_kernel
def _box_pass(
    theta: np.ndarray,
    targets: np.ndarray,
    gradient: np.ndarray,
    boxes: np.ndarray,
    weights: np.ndarray,
    means: np.ndarray,
    starts: np.ndarray,
    sizes: np.ndarray,
    margin: np.ndarray,
    effect: np.ndarray,
    centre: np.ndarray,
) -> None:
    """Write each box's mean of f to `means`. Unless `gradient` is empty, add to it half the
    gradient of Σ weight × mean((f - target)²).

    Within a box the stages are independent, so the mean of f given one or two actions follows
    from the row and column means of the tables. For stage s and its i-th action, margin[s, t, i]
    is the mean of the table (s, t) over t's actions, and effect[s, i] what that action adds to the
    mean of f.
    """
    stages = len(sizes)
    for b in range(len(boxes)):
        box, mean = boxes[b], theta[0]
        for s in range(stages):
            corner, step, rows = starts[s, s] + box[s, 0], box[s, 1], box[s, 2]
            total = 0.0
            for i in range(rows):
                total += theta[_index(corner + i * step)]
            total /= rows
            mean += total
            for i in range(rows):
                effect[s, i] = theta[_index(corner + i * step)] - total
        for s in range(stages):
            first, step, rows = box[s, 0], box[s, 1], box[s, 2]
            for t in range(s + 1, stages):
                size, across, columns = sizes[t], box[t, 1], box[t, 2]
                corner = starts[s, t] + first * size + box[t, 0]
                if rows * columns == 1:  # as in most tables; the loops would take longer
                    margin[s, t, 0] = margin[t, s, 0] = centre[s, t] = value = theta[corner]
                    mean += value
                    continue
                per_row, per_column, total = 1.0 / rows, 1.0 / columns, 0.0
                for j in range(columns):
                    margin[t, s, j] = 0.0
                for i in range(rows):
                    row_total = 0.0
                    for j in range(columns):
                        value = theta[_index(corner + i * step * size + j * across)]
                        row_total += value
                        margin[t, s, j] += value * per_row
                    margin[s, t, i] = row_mean = row_total * per_column
                    total += row_mean * per_row
                centre[s, t] = total
                mean += total
                for i in range(rows):
                    effect[s, i] += margin[s, t, i] - total
                for j in range(columns):
                    effect[t, j] += margin[t, s, j] - total
        means[b] = mean
        if len(gradient) == 0:
            continue
        error, box_weight = mean - targets[b], weights[b]
        gradient[0] += box_weight * error
        for s in range(stages):
            first, step, rows = box[s, 0], box[s, 1], box[s, 2]
            corner, row_weight = starts[s, s] + first, box_weight / rows
            for i in range(rows):
                gradient[_index(corner + i * step)] += row_weight * (error + effect[s, i])
            for t in range(s + 1, stages):
                size, across, columns = sizes[t], box[t, 1], box[t, 2]
                corner, weight = starts[s, t] + first * size + box[t, 0], row_weight / columns
                for i in range(rows):
                    given_row = error + effect[s, i] - margin[s, t, i] + centre[s, t]
                    for j in range(columns):
                        place = _index(corner + i * step * size + j * across)
                        given_both = given_row + effect[t, j] - margin[t, s, j] + theta[place]
                        gradient[place] += weight * given_both


@bare_kernel
def _lowest_alias(
    theta: np.ndarray,
    starts: np.ndarray,
    sizes: np.ndarray,
    boxes: np.ndarray,
    actions: np.ndarray,
    index: np.ndarray,
    energy: np.ndarray,
    best: np.ndarray,
) -> None:
    stages, lowest = len(sizes), np.inf
    for b in range(len(boxes)):
        for s in range(stages):
            index[s] = 0
        changed = 0
        for _ in range(1 + MAX_ALIASES_VISITED // len(boxes)):
            for t in range(changed, stages):
                actions[t] = boxes[b, t, 0] + index[t] * boxes[b, t, 1]
                energy[t + 1] = energy[t] + theta[starts[t, t] + actions[t]]
                for s in range(t):
                    energy[t + 1] += theta[starts[s, t] + actions[s] * sizes[t] + actions[t]]
            if energy[stages] < lowest - 1e-12:  # rounding must not choose among equals
                lowest = energy[stages]
                for s in range(stages):
                    best[s] = actions[s]
            changed = stages - 1
            while changed >= 0 and index[changed] + 1 == boxes[b, changed, 2]:
                index[changed] = 0
                changed -= 1
            if changed < 0:
                break
            index[changed] += 1
