"""Linear algebra with the Jacobian of a fit, at a cost in proportion to the number of runs.

A run's own unknown moves only that run's values. So the copies of one quantity, c0[a], c0[b], ...,
fit into a single column, and J has few columns however many runs there are. Written out, J is
*block angular*, and is factorised in two steps: each run's own unknowns are eliminated from that
run's rows, and what remains is a small dense problem in the shared unknowns. The first step is
modified Gram-Schmidt, for all runs at once.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dposv

from ...checks import Array

#: In characteristic scales: the error given to a combination that the data do not see at all.
UNSEEN = 1e3
#: With pivots above this share of their largest entry, normal equations lose only a few digits.
INDEPENDENT = 1e-3
#: A combination of columns of size 1 that is smaller than this is only their rounding.
RIDGE = 1e-10


def least_squares(matrix: Array, right: Array) -> Array:
    """The solution of least size, for columns that may differ in size by any factor.

    Columns that are far from dependent go through the normal equations AᵀA x = Aᵀb, which are
    many times faster than the singular value decomposition.
    """
    if not matrix.size:
        return np.zeros((0, *right.shape[1:]))
    sizes = np.abs(matrix).max(axis=0)
    sizes[sizes == 0] = 1
    scaled = matrix / sizes
    gram = scaled.T @ scaled
    factor, solution, failed = dposv(gram, scaled.T @ right)
    if failed or not factor.diagonal().min() ** 2 > INDEPENDENT * gram.diagonal().max():
        solution = np.linalg.lstsq(scaled, right)[0]
    return (solution.T / sizes).T


@dataclass(frozen=True, eq=False)
class Sparsity:
    """Which unknown each entry of the columns belongs to.

    Attributes:
        positions: As (runs, columns): the position in `x`, or −1 where a run lacks that unknown.
        separate: For each column, whether each run has an unknown of its own there.
        runs: The run of each row.
    """

    positions: Array
    separate: Array
    runs: Array

    @cached_property
    def size(self) -> int:
        """The number of unknowns."""
        return int(self.positions.max(initial=-1)) + 1

    @cached_property
    def places(self) -> Array:
        """`positions` for every row."""
        return self.positions[self.runs]

    @cached_property
    def own(self) -> Array:
        """The positions of the runs' own unknowns, with a row for each run."""
        return self.positions[:, self.separate]

    @cached_property
    def shared(self) -> Array:
        """Those of the others."""
        return self.positions[0, ~self.separate]

    @cached_property
    def shared_columns(self) -> Array:
        return np.flatnonzero(~self.separate)

    def split(self, column: int) -> "Sparsity":
        """With an unknown for each run in this column. They come after all others."""
        positions, separate = self.positions.copy(), self.separate.copy()
        positions[:, column], separate[column] = self.size + np.arange(len(positions)), True
        return Sparsity(positions, separate, self.runs)


def _eliminate(matrix: Array, runs: Array, ridge: Array) -> tuple[Array, Array]:
    """Remove the first columns of `matrix` from each run's rows, and from its rows of `ridge`.

    `ridge` is (..., runs, columns to remove). The results are each run's rows of the triangular
    factor, and what is left of the other columns.
    """
    *stack, count, own = ridge.shape
    blocks = ridge[..., None] * np.eye(own, matrix.shape[-1])
    if not own:
        return blocks, matrix
    runs = np.append(runs, np.arange(count).repeat(own))
    order = np.argsort(runs, kind="stable")
    rows = np.concatenate([matrix, blocks.reshape(*stack, count * own, -1)], axis=-2)[..., order, :]
    runs = runs[order]
    starts = np.searchsorted(runs, np.arange(count))
    for k in range(own):
        column = rows[..., k : k + 1]
        products = np.add.reduceat(column * rows[..., k:], starts, axis=-2)
        blocks[..., k, k:] = products / np.sqrt(products[..., :1])
        rows[..., k:] -= column * (products / products[..., :1])[..., runs, :]
    return blocks, rows[..., own:]


@dataclass(frozen=True, eq=False)
class Covariance:
    """The covariance of the unknowns, as R Rᵀ.

    Attributes:
        root: R, with a row for each unknown. In its first columns each run has a block of its own.
        own: The positions of the unknowns in those blocks, as in `Sparsity`.
    """

    root: Array
    own: Array

    @cached_property
    def errors(self) -> Array:
        """The standard errors."""
        return np.linalg.norm(self.root, axis=-1)

    def rows(self, chosen: slice) -> Array:
        """Some rows of the matrix."""
        (count, width), runs = self.own.shape, np.zeros(len(self.root) + 1, int)
        runs[self.own] = np.arange(count)[:, None]
        own, shared = self.root[:, :width], self.root[:, width:]
        matrix = own[chosen] @ own.T
        matrix *= runs[:-1][chosen, None] == runs[:-1]
        matrix += shared[chosen] @ shared.T
        return matrix

    @property
    def correlation(self) -> Array:
        return Covariance(self.root / self.errors[:, None], self.own).rows(slice(None))

    def propagated(self, jacobian: "Jacobian") -> Array:
        """The standard error of each value whose slopes are a row of `jacobian`."""
        return np.linalg.norm([jacobian @ column for column in self.root.T], axis=0)


class Regression(NamedTuple):
    """A linear fit. `log_det` is half that of the normal matrix, and `rest` the cost left."""

    solution: Array
    covariance: Covariance
    log_det: Array
    rest: Array


@dataclass(frozen=True, eq=False)
class Jacobian:
    """J, with a column for each quantity. ``J @ step`` and ``residual @ J`` work as usual."""

    columns: Array
    sparsity: Sparsity

    __array_ufunc__ = None  # so that NumPy leaves `residual @ J` to this class

    @classmethod
    def of(cls, matrix: Array) -> "Jacobian":
        """From a matrix that has a column for each unknown."""
        rows, count = matrix.shape
        runs = np.zeros(rows, int)
        return cls(matrix, Sparsity(np.arange(count)[None], np.zeros(count, bool), runs))

    @property
    def matrix(self) -> Array:
        """Written out, with a column for each unknown."""
        full = np.zeros((len(self.columns), self.sparsity.size + 1))
        np.put_along_axis(full, self.sparsity.places, self.columns, axis=1)
        return full[:, :-1]

    def __mul__(self, factors: Array) -> "Jacobian":
        """With a factor for each unknown."""
        return Jacobian(self.columns * np.append(factors, 0)[self.sparsity.places], self.sparsity)

    def __matmul__(self, step: Array) -> Array:
        if not self.sparsity.own.size:
            return self.columns @ step[self.sparsity.shared]
        return np.einsum("ij,ij->i", self.columns, np.append(step, 0)[self.sparsity.places])

    def __rmatmul__(self, vector: Array) -> Array:
        return self._totals(self.columns * vector[:, None])

    def _totals(self, entries: Array) -> Array:
        places, size = self.sparsity.places, self.sparsity.size
        return np.bincount(places.ravel() + 1, entries.ravel(), size + 1)[1:]

    @property
    def lengths(self) -> Array:
        """The length of each unknown's column."""
        largest = np.abs(self.columns).max(initial=1e-300)  # lest a square overflow
        return largest * np.sqrt(self._totals((self.columns / largest) ** 2))

    def solve(
        self, chosen: Array, sides: Array, damping: Array | None = None
    ) -> tuple[Array, Array]:
        """Least squares in the `chosen` unknowns, for each column of `sides`.

        With `damping`, the size of a run's own unknown costs that much. The results are the
        solutions, and residuals whose products with each other are those of the true ones.
        """
        sparsity, own = self.sparsity, self.sparsity.own
        kept = chosen[sparsity.shared]
        shared = self.columns.take(sparsity.shared_columns[kept], axis=1)
        solution = np.zeros((sparsity.size + 1, sides.shape[1]))
        if not (own.size and np.append(chosen, False)[own].any()):
            solution[sparsity.shared[kept]] = found = least_squares(shared, sides)
            return solution[:-1], sides - shared @ found

        sizes = self._totals(np.abs(self.columns))
        scales = np.append(chosen / np.where(sizes > 0, sizes, 1), 0)
        ridge = RIDGE + scales * np.append(0 * sizes if damping is None else damping, 0)
        separate = (self * scales[:-1]).columns[:, sparsity.separate]
        blocks, rest = _eliminate(np.hstack([separate, shared, sides]), sparsity.runs, ridge[own])
        shared, sides = np.hsplit(rest, [kept.sum()])
        solution[sparsity.shared[kept]] = found = least_squares(shared, sides)
        triangles, links, right = np.split(blocks, own.shape[1] + np.array([0, kept.sum()]), -1)
        solution[own] = np.linalg.solve(triangles, right - links @ found) * scales[own, None]
        return solution[:-1], sides - shared @ found

    def regress(self, side: Array, ridge: Array) -> Regression:
        """Least squares in which the size of every unknown costs `ridge`, so that none is singular.

        `columns`, `side` and `ridge` may be stacks of such problems.
        """
        sparsity, own = self.sparsity, self.sparsity.own
        stack, width, count = side.shape[:-1], own.shape[1], len(sparsity.shared)
        by_kind = self.columns[..., np.argsort(~sparsity.separate, kind="stable")]
        ridge = np.reshape(ridge, (*stack, 1, 1))
        matrix = np.concatenate([by_kind, side[..., None]], axis=-1)
        blocks, rest = _eliminate(matrix, sparsity.runs, ridge * np.ones(own.shape))
        padding = ridge * np.diag(np.arange(count + 1) < count)
        factor = np.asarray(np.linalg.qr(np.concatenate([rest, padding], axis=-2), mode="r"))

        # Back substitution, for the inverse of the triangular factor and the solution together.
        found = np.zeros((*stack, sparsity.size + 1, width + count + 1))
        inverse = np.linalg.inv(factor[..., :-1, :-1])
        shared = np.concatenate([inverse, inverse @ factor[..., :-1, -1:]], axis=-1)
        found[..., sparsity.shared, width:] = shared
        pivots = np.ones((*stack, sparsity.size + 1))
        pivots[..., sparsity.shared] = factor.diagonal(0, -2, -1)[..., :-1]
        if width:
            right = -blocks[..., width:-1] @ shared[..., None, :, :]
            right[..., -1] += blocks[..., -1]
            inverses = np.linalg.inv(blocks[..., :width])
            found[..., own, :] = np.concatenate([inverses, inverses @ right], axis=-1)
            pivots[..., own] = blocks.diagonal(0, -2, -1)
        return Regression(
            solution=found[..., :-1, -1],
            covariance=Covariance(found[..., :-1, :-1], own),
            log_det=np.log(np.abs(pivots[..., :-1])).sum(axis=-1),
            rest=factor[..., -1, -1] ** 2,
        )

    def covariance(self, deviation: float, units: Array) -> Covariance:
        """σ² (JᵀJ)⁻¹, which stays finite when J is singular. An unknown of unit 0 is held."""
        scaled = self * (units / deviation)
        found = scaled.regress(np.zeros(len(self.columns)), np.array(1 / UNSEEN)).covariance
        return Covariance(found.root * units[:, None], found.own)

    def leverages(self, chosen: Array) -> Array:
        """The share of each value's own error that a fit of the `chosen` unknowns absorbs."""
        scaled = self * (chosen / (self.lengths + 1e-300))
        fit = scaled.regress(np.zeros(len(self.columns)), np.array(RIDGE))
        return fit.covariance.propagated(scaled) ** 2
