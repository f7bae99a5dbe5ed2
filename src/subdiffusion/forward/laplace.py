"""Curves that are exact in time: the inverse Laplace transform on a hyperbola.

    u(t) = 1 / (2πi) ∫ exp(st) G(s^α) / s ds,   along s(x) = shift + scale (1 + sin(ix − tilt)).

The trapezoidal rule in x converges geometrically, and one set of nodes serves a wide window of
times (Weideman and Trefethen, 2007; López-Fernández, Palencia and Schädle, 2006).
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.polynomial.chebyshev import chebpts1, chebvander
from scipy import sparse

from ..checks import AccuracyError, Array
from .space import Space, readings
from .stability import FastSpace, pole_free_sector

TOLERANCE = 1e-9
#: A window of times that share a hyperbola spans at most this many decades.
DECADES = 2.5
#: A contour has a weight for each time and node. Up to a gigabyte of them is kept for reuse.
MAX_KEPT = 60_000_000
#: Weights that are not kept are made this many at a time, which the processor's cache holds.
WEIGHTS_AT_ONCE = 2**16
#: Past this many weights, one curve takes several minutes.
MAX_WEIGHTS = 4_000_000_000
#: Past this many times, a contour's weights outgrow the cache, and interpolation is faster.
MANY = 2000
#: On [t, 2t], and with analyticity for |arg t| ≤ π/3, each point gains a factor of five.
POINTS = 20
#: Up to this angle of A, a contour that serves all orders needs no more than six times the nodes.
SECTORIAL = 5 * np.pi / 12

#: From the last time of a window to (shift, opening): no pole has |arg(s − shift)| < π/2 + opening.
Sector = Callable[[float], tuple[float, float]]


def windows(times: Array) -> list[Array]:
    """Split increasing positive times into runs that are equally wide on a log scale."""
    logs = np.log10(times)
    edges = np.linspace(logs[0], logs[-1], math.ceil((logs[-1] - logs[0]) / DECADES) + 1)
    return [run for run in np.split(times, np.searchsorted(logs, edges[1:-1])) if run.size]


@dataclass(frozen=True, eq=False)
class Hyperbola:
    """The nodes s of one window of times. The weight of a node at time t is factor · exp(st)."""

    times: Array
    nodes: Array
    factors: Array
    exponent: float

    def weights(self, times: Array) -> Array:
        """Conjugated and seen as real pairs, so that one real product gives Re Σ weight · G."""
        weights = np.multiply.outer(times, self.nodes.conj())
        negligible = weights.real < -2 * self.exponent
        weights[negligible] = 0
        np.exp(weights, out=weights)
        weights[negligible] = 0  # subnormal numbers would slow every later product
        weights *= self.factors.conj()
        return weights.view(float)

    def in_batches(self, pairs: Array) -> Array:
        """``weights(self.times) @ pairs``, without holding all the weights at once."""
        size = math.ceil(WEIGHTS_AT_ONCE / len(self.nodes))
        starts = range(0, len(self.times), size)
        return np.vstack([self.weights(self.times[i : i + size]) @ pairs for i in starts])


class Contour:
    """Nodes and weights of the book's equation `hyperbola`, with an error near exp(−exponent).

    Its weights are kept if it is to be `reused` and they fit in memory.
    """

    def __init__(
        self, times: Array, sector: Sector, exponent: float = 34.0, *, reused: bool = True
    ) -> None:
        self.hyperbolas: list[Hyperbola] = []
        for run in windows(times):
            shift, opening = sector(run[-1])
            # These make both discretisation errors and the truncation error equal. A small
            # reach keeps exp(st), and with it the rounding, small.
            reach = 3.0
            scale = reach / run[-1]
            step = 2 * np.pi * opening / (2 * exponent + reach)
            tilt = opening * (exponent + reach) / (2 * exponent + reach)
            count = math.ceil(math.acosh((1 + exponent / (scale * run[0])) / math.sin(tilt)) / step)
            if count * len(run) > MAX_WEIGHTS:
                raise AccuracyError(
                    f'scheme="laplace" would need {count:,} nodes for {len(run):,} times, as the '
                    'coupling makes the solution oscillate. Use fewer times, or scheme="l1"'
                )
            angle = 1j * step * (np.arange(count) + 0.5) - tilt
            s = shift + scale * (1 + np.sin(angle))
            factors = step * scale / np.pi * np.cos(angle) / s
            self.hyperbolas.append(Hyperbola(run, s, factors, exponent))
        self.nodes = np.concatenate([part.nodes for part in self.hyperbolas])
        self.logs = np.log(self.nodes)
        size = sum(len(part.times) * len(part.nodes) for part in self.hyperbolas)
        self.kept = reused and size <= MAX_KEPT

    @cached_property
    def weights(self) -> list[Array]:
        """For each window, as (times, 2 × nodes)."""
        return [part.weights(part.times) for part in self.hyperbolas]

    def shifts(self, orders: Array) -> Array:
        """z_k = s^α_k at each node."""
        return np.exp(orders[:, None] * self.logs)

    def invert(self, values: Array) -> Array:
        """From (layers, outputs, nodes) to (times, layers, outputs)."""
        pairs = np.ascontiguousarray(values).reshape(-1, len(self.logs)).view(float).T
        runs, start = [], 0
        for k, part in enumerate(self.hyperbolas):
            own = pairs[start : start + 2 * len(part.nodes)]
            runs.append(self.weights[k] @ own if self.kept else part.in_batches(own))
            start += len(own)
        return (runs[0] if len(runs) == 1 else np.vstack(runs)).reshape(-1, *values.shape[:2])

    def __call__(self, space: Space, orders: Array, derivative: bool, rate: bool = False) -> Array:
        """With `rate`, the slopes end with −d/dt."""
        values = readings(space, self.shifts(orders), self.nodes, derivative)
        if derivative:
            values[1 : 1 + len(orders)] *= self.logs
            if rate:  # the constant that the initial value adds to the transform inverts to 0
                values = np.concatenate([values, -self.nodes * values[:1]])
        return self.invert(values)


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


class Laplace:
    """Chooses a contour that has every pole on its left."""

    def __init__(self, times: Array, rate: bool = False) -> None:
        self.times, self.rate = times, rate
        self.contours: dict[int, tuple[Contour, Panels | None]] = {}

    def fixed_contour(self, guide: FastSpace) -> tuple[Contour, Panels | None] | None:
        """A contour that serves all orders, if the numerical range of A guarantees one."""
        if guide.angle > SECTORIAL:
            return None
        twelfths = math.ceil(guide.angle / (np.pi / 12) - 1e-9)  # rounded so contours are reused
        if (fixed := self.contours.get(twelfths)) is None:
            opening = (6 - twelfths) * np.pi / 12
            # The curve is analytic for |arg t| < opening.
            panels = Panels(self.times) if len(self.times) > MANY and twelfths <= 2 else None
            times = panels.samples if panels else self.times
            if len(times) > MANY:  # too large to keep several
                self.contours.clear()
            fixed = self.contours[twelfths] = Contour(times, lambda _: (0.0, opening)), panels
        return fixed

    def __call__(self, space: Space, guide: FastSpace, orders: Array, derivative: bool) -> Array:
        """The curve in `space`. `guide` is a fast space with the same poles."""
        if fixed := self.fixed_contour(guide):
            contour, panels = fixed
            curve = contour(space, orders, derivative, self.rate)
            return panels(curve) if panels else curve
        sectors = {run[-1]: pole_free_sector(guide, orders, run[-1]) for run in windows(self.times)}
        contour = Contour(self.times, sectors.__getitem__, reused=False)
        curve = contour(space, orders, derivative, self.rate)
        # Growth amplifies rounding, which a second contour with other nodes brings to light.
        again = Contour(self.times, sectors.__getitem__, 31.0, reused=False)(space, orders, False)
        if not disagreement(curve[:, 0], again[:, 0], space) <= TOLERANCE / 2:
            raise AccuracyError(
                f'scheme="laplace" cannot reach {TOLERANCE:g} at the orders {orders.tolist()}: '
                'a growing part of the solution swamps the rest. Use scheme="l1", or earlier times'
            )
        return curve


def disagreement(curve: Array, other: Array, space: Space) -> float:
    """The largest difference of two (times, outputs) curves, relative to their size.

    A value counts as at least a thousandth of its curve's peak so far, so that a zero crossing
    is no failure; a curve that is still zero is measured against the initial state.
    """
    size = np.abs(space.initial).max()
    weights = abs(space.probe).max(axis=1)
    weights = weights.toarray().ravel() if sparse.issparse(weights) else weights
    points = np.delete(np.arange(len(weights)), space.flows)  # an outflow has other units
    weights[points] = weights[points].max(initial=0)
    start = weights * size
    if space.source.any():  # against what the source can build up, if the curve gets that far
        reached = np.max(np.abs(curve) / (weights + 1e-300))
        steady = space.reach(np.full(len(space.parts), np.finfo(float).eps ** 2))  # t → ∞
        start = weights * max(size, min(steady.max(), reached))
    peak = np.maximum(np.maximum.accumulate(np.abs(curve)), 0.1 * start)
    return float(np.max(np.abs(curve - other) / np.maximum(np.abs(curve), 1e-3 * peak + 1e-300)))
