"""The surrogate at any order, in plain sparse algebra. The second order has a tuned twin.

Within a box of aliases the stages are independent, so there f is a sum of uncorrelated parts, one
for each set of stages. The mean squared error over the box is that of the constant part, plus the
mean squares of the others. So the fit lists the cells of those parts, and never the aliases.
"""

import math
from itertools import combinations

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, cg

from dnrlang.quantum.decoder import Aliases
from dnrlang.quantum.hamiltonian import Hamiltonian, Stages
from dnrlang.quantum.surrogate import MAX_ALIASES_VISITED, MAX_ITERATIONS, AnySurrogate


def _subsets(stages: Stages, most: int) -> list[Stages]:
    return [each for size in range(most + 1) for each in combinations(stages, size)]


def _cells(counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """From boxes × axes of counts, return each cell's box, and its place along each axis."""
    sizes = counts.prod(axis=1)
    box = np.repeat(np.arange(len(counts)), sizes)
    number = np.arange(len(box)) - (sizes.cumsum() - sizes)[box]
    return box, number[:, None] // _strides(counts)[box] % counts[box]


def _strides(counts: np.ndarray) -> np.ndarray:
    strides: np.ndarray = counts[..., ::-1].cumprod(axis=-1)[..., ::-1] // counts
    return strides


class GeneralSurrogate(AnySurrogate):
    """`theta` holds a table for each set of up to `order` stages, the smaller sets first."""

    def __init__(self, widths: np.ndarray, order: int) -> None:
        self.widths, self._order = widths, order
        self.shapes = {s: 1 << widths[list(s)] for s in _subsets(tuple(range(len(widths))), order)}
        ends = np.cumsum([0, *map(math.prod, self.shapes.values())])
        self.starts, self.theta = dict(zip(self.shapes, ends)), np.zeros(ends[-1])

    def hamiltonian(self) -> Hamiltonian:
        parts = np.split(self.theta.copy(), list(self.starts.values())[1:])
        tables = {key: part.reshape(self.shapes[key]) for key, part in zip(self.shapes, parts)}
        return Hamiltonian(tuple(self.widths.tolist()), tables)

    def predict(self, aliases: Aliases) -> np.ndarray:
        means = _Parts(self, aliases.boxes, 0).matrix @ self.theta
        return np.bincount(aliases.owner, means * aliases.shares)

    def lowest_alias(self, aliases: Aliases) -> np.ndarray:
        hamiltonian, lowest, best = self.hamiltonian(), math.inf, aliases.boxes[0, :, 0]
        for first, step, count in aliases.boxes.transpose(0, 2, 1).copy():
            while count.prod(dtype=float) > 1 + MAX_ALIASES_VISITED / len(aliases.boxes):
                count[count.argmax()] //= 2
            actions = np.ix_(*map(np.arange, first, first + step * count, step))
            energies = hamiltonian.energies(actions)
            if energies.min() < lowest - 1e-12:  # rounding must not choose among equals
                lowest = energies.min()
                best = first + step * np.argwhere(energies <= lowest + 1e-12)[0]
        return best

    def _minimise(
        self,
        boxes: np.ndarray,
        weights: np.ndarray,
        targets: np.ndarray,
        ridge: float,
        tolerance: float,
    ) -> None:
        parts = _Parts(self, boxes, self._order)
        # A cell that no label touches stays at zero.
        used = np.flatnonzero(np.bincount(parts.matrix.indices))
        matrix = parts.matrix[:, used]
        transposed, row_weights = matrix.T.tocsr(), weights[parts.box] * parts.share

        def normal(theta: np.ndarray) -> np.ndarray:
            fitted = transposed @ (row_weights * parts.centred(matrix @ theta))
            product: np.ndarray = fitted + ridge * (used > 0) * theta
            return product

        wanted = matrix[: len(boxes)].T @ (weights * targets)
        operator = LinearOperator((len(used), len(used)), normal, dtype=float)
        found, _ = cg(operator, wanted, self.theta[used], rtol=tolerance, maxiter=MAX_ITERATIONS)
        self.theta[:] = 0
        self.theta[used] = found


class _Parts:
    """A row for each box, set of up to `most` stages, and cell. The boxes' means come first.

    `matrix` sums the tables that hold those stages, each averaged over its other stages.
    """

    def __init__(self, surrogate: GeneralSurrogate, boxes: np.ndarray, most: int) -> None:
        counts, total, first_rows = boxes[:, :, 2], 0, {}
        owners, shares, lines = [], [], [list[np.ndarray]() for _ in range(most)]
        for stages in (each for each in surrogate.shapes if len(each) <= most):
            # Where a stage has one action only, the part is zero.
            varying = np.flatnonzero((counts[:, stages] > 1).all(axis=1))
            own = counts[varying][:, stages]
            box, places = _cells(own)
            rows, sizes = total + np.arange(len(box)), own.prod(axis=1)
            first_rows[stages] = np.full(len(boxes), -1)
            first_rows[stages][varying] = total + sizes.cumsum() - sizes
            for axis, line in enumerate(lines[: len(stages)]):
                line.append(np.stack([rows, rows - places[:, axis] * _strides(own)[box, axis]]))
            owners.append(varying[box])
            shares.append(1 / sizes[box])
            total += len(box)
        self.box, self.share = np.concatenate(owners), np.concatenate(shares)
        # For each axis: the rows that have it, and the first row of the line that each lies on.
        self._lines = [
            (*each, np.bincount(each[1])[each[1]]) for each in map(np.hstack, filter(None, lines))
        ]
        entries = []
        for table, shape in surrogate.shapes.items():
            own = boxes[:, table]
            box, places = _cells(own[:, :, 2])
            actions = own[box, :, 0] + own[box, :, 1] * places
            columns = surrogate.starts[table] + actions @ _strides(shape)
            for axes in _subsets(tuple(range(len(table))), most):
                first, kept = first_rows[tuple(table[k] for k in axes)][box], own[:, axes, 2]
                rows = first + (places[:, axes] * _strides(kept)[box]).sum(axis=1)
                values = (kept.prod(axis=1) / own[:, :, 2].prod(axis=1))[box]
                entries.append([each[first >= 0] for each in (values, rows, columns)])
        values, rows, columns = map(np.concatenate, zip(*entries))
        self.matrix = sparse.csr_array((values, (rows, columns)), (total, len(surrogate.theta)))

    def centred(self, values: np.ndarray) -> np.ndarray:
        """Take out the mean along each axis, which leaves the parts."""
        for rows, lines, lengths in self._lines:
            values[rows] -= np.bincount(lines, values[rows])[lines] / lengths
        return values
