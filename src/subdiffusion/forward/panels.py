"""Many times from few: interpolate a curve that is analytic in a sector around the time axis."""

import numpy as np
from numpy.polynomial.chebyshev import chebpts1, chebvander

from ..checks import Array

#: On [t, 2t], and with analyticity for |arg t| ≤ π/3, each point gains a factor of five.
POINTS = 20


class Panels:
    """Chebyshev interpolation to increasing positive `times`, on panels that double in length."""

    def __init__(self, times: Array) -> None:
        edges = np.geomspace(times[0], times[-1], 2 + int(np.log2(times[-1]) - np.log2(times[0])))
        middles, radii = (edges[1:] + edges[:-1]) / 2, np.diff(edges) / 2
        #: Where the curve is needed.
        self.samples = (middles[:, None] + radii[:, None] * chebpts1(POINTS)).ravel()
        self.analysis = np.linalg.inv(chebvander(chebpts1(POINTS), POINTS - 1))
        runs = np.split(times, np.searchsorted(times, edges[1:-1]))
        self.bases = [chebvander((t - m) / r, POINTS - 1) for t, m, r in zip(runs, middles, radii)]

    def __call__(self, curve: Array) -> Array:
        """From (samples, ...) to (times, ...)."""
        series = self.analysis @ curve.reshape(len(self.bases), POINTS, -1)
        values = np.concatenate([basis @ terms for basis, terms in zip(self.bases, series)])
        return values.reshape(-1, *curve.shape[1:])
