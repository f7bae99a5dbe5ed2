"""Factorise a banded matrix for many shifts of its diagonal.

The shifted copies, put end to end, are still one banded matrix, so one call of LAPACK serves them
all. Right sides and solutions are (sides, shifts, unknowns).
"""

from collections.abc import Sequence

import numpy as np
from scipy.linalg import get_lapack_funcs
from scipy.linalg.lapack import zgttrf, zgttrs

from ..checks import Array


class BandedLU:
    """Entry (i, j) of the matrix is in row width + i − j of column j of `bands`."""

    def __init__(self, bands: Array, shifts: Array) -> None:
        self.width = width = len(bands) // 2
        storage = np.zeros((*shifts.shape, 3 * width + 1), shifts.dtype)
        storage[..., width:] = bands.T  # pivoting fills the rest
        storage[..., 2 * width] += shifts
        factorise, self.substitute = get_lapack_funcs(("gbtrf", "gbtrs"), dtype=shifts.dtype)
        columns = storage.reshape(shifts.size, -1).T
        self.factors, self.pivots, _ = factorise(columns, width, width, overwrite_ab=True)

    def solve(self, sides: Array, transposed: bool = False) -> Array:
        columns, width = sides.reshape(len(sides), -1).T, self.width
        solved, _ = self.substitute(self.factors, width, width, columns, self.pivots, transposed)
        return solved.T.reshape(sides.shape)

    def log_pivots(self) -> Array:
        """Those of one copy add up to the logarithm of its determinant."""
        signs = np.where(self.pivots == np.arange(len(self.pivots)), 1, -1)
        return np.log(signs * self.factors[2 * self.width])


class CondensedLU:
    """The same if one component moves, and every other is linked to it alone.

    The trapped components are eliminated node by node (static condensation). What is left is
    tridiagonal, for which LAPACK is several times as fast.

    Args:
        bands: As for `BandedLU`.
        z: The shifts of each component.
        parts: Where each component's values lie in a state.
        mobile: The one that moves.
    """

    def __init__(self, bands: Array, z: Array, parts: Sequence[slice], mobile: int) -> None:
        width, copies = len(parts), (z.shape[1], 1)
        #: The mobile unknowns in a state, and among those, the values without the drops.
        self.line, self.values = slice(mobile, None, width), slice(0, None, parts[0].step // width)
        above, diagonal, below = (np.tile(b + 0j, copies) for b in bands[::width, self.line])
        diagonal[:, self.values] += z[mobile, :, None]
        self.trapped = []
        for k in [k for k in range(width) if k != mobile]:
            inverse = 1 / (z[k, :, None] + bands[width, parts[k]])
            release = bands[width + mobile - k, parts[k]] * inverse
            binding = bands[width + k - mobile, parts[mobile]]
            diagonal[:, self.values] -= release * binding
            self.trapped.append((parts[k], inverse, release, binding * inverse))
        tridiagonal = below.ravel()[:-1], diagonal.ravel(), above.ravel()[1:]
        *self.factors, _ = zgttrf(*tridiagonal, overwrite_dl=1, overwrite_d=1, overwrite_du=1)

    def solve(self, sides: Array, transposed: bool = False) -> Array:
        right, states = sides[..., self.line].astype(complex), np.zeros(sides.shape, complex)
        for part, _, release, binding in self.trapped:
            right[..., self.values] -= (binding if transposed else release) * sides[..., part]
        columns = right.reshape(len(right), -1).T
        solved, _ = zgttrs(*self.factors, columns, "T" if transposed else "N", overwrite_b=1)
        states[..., self.line] = moving = solved.T.reshape(right.shape)
        for part, inverse, release, binding in self.trapped:
            followed = (release if transposed else binding) * moving[..., self.values]
            states[..., part] = inverse * sides[..., part] - followed
        return states
