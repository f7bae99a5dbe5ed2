"""Residuals, weighted to suit the noise."""

import numpy as np

from ..checks import Array
from ..problem.observations import Observations
from .model import Model

NOISES = ("relative", "absolute", "bounded")


def deviance(curve: Array, measured: Array, floor: Array) -> tuple[Array, Array]:
    """Residuals for noise of variance ∝ u² + floor², and their derivative in u.

    This is the book's equation `deviance`. Dividing by the measured value, or taking
    logarithms, would bias the fit and fail on values that are not positive.
    """
    gap, variance = curve - measured, curve**2 + floor**2
    size = np.sqrt((curve - gap / 3) ** 2 + floor**2)  # the series, for where the formula cancels
    far = np.abs(gap) > 1e-5 * size
    if far.any():
        turn = np.arctan2(-floor * gap, floor**2 + measured * curve)
        growth = np.maximum(-gap * (measured + curve) / variance, -1 + 1e-15)
        square = 2 * measured / floor * turn - np.log1p(growth)
        np.divide(np.abs(gap), np.sqrt(np.abs(square)), out=size, where=far)
    return gap / size, size / variance


def informative(model: Model, data: Observations) -> Array:
    """The values that are present and depend on an unknown. At t = 0 the orders do nothing."""
    return ~np.isnan(data.table) & ((data.times > 0)[:, None] | model.owners.any(axis=1))


def plausible(data: Observations) -> Array:
    """The values that relative noise allows: not zero, and not of a sensor's rare sign."""
    signs = np.sign(np.nan_to_num(data.table))
    lean = signs.sum(axis=0) / np.maximum(np.abs(signs).sum(axis=0), 1)
    return (signs != 0) & (signs * lean > -0.5)


class Misfit:
    """The residuals of the values in `used`, one sensor after another, with their Jacobian."""

    def __init__(self, model: Model, data: Observations, noise: str, used: Array) -> None:
        self.model, self.data, self.noise, self.used = model, data, noise, used
        self.sensors, self.rows = np.nonzero(used.T)
        self.index = self.rows * used.shape[1] + self.sensors
        self.measured = data.table.take(self.index)
        self.freedom = len(self.index) - len(model.names)
        self.known = data.sigma is not None
        self.relative = noise != "absolute" and not self.known
        sizes = np.abs(self.measured)
        #: What a residual of 1 means in the data's units; for relative noise, each sensor's peak.
        self.unit = np.full(len(sizes), sizes.max(initial=0) or 1.0)
        self.floor = np.full(len(sizes), 1e-6)
        if data.sigma is not None:
            self.unit = data.sigma.take(self.index)
        for part in self.parts() if self.relative else ():
            self.unit[part] = sizes[part].max()
            if self.measured[part].min() < 0 < self.measured[part].max():
                # A value near a zero crossing must not decide the fit alone.
                self.floor[part] = max(1e-6, np.quantile(sizes[part], 0.05) / sizes[part].max())
        self.scaled = self.measured / self.unit
        #: A residual as large as the data, and one that is the solver's own error.
        self.signal = 1.0 if self.relative else float(np.abs(self.scaled).max()) or 1.0
        self.rounding = model.forward.accuracy * self.signal
        self.evaluations = 0
        self._recent: dict[bytes, tuple[Array, Array, Array]] = {}
        #: What the tests of the residuals found, by minimum.
        self.verdicts: dict[bytes, list[str]] = {}

    def parts(self) -> list[slice]:
        """Where each sensor with any value lies in the residuals."""
        edges = np.searchsorted(self.sensors, np.arange(self.used.shape[1] + 1)).tolist()
        return [slice(a, b) for a, b in zip(edges, edges[1:]) if b > a]

    def curves(self, x: Array) -> tuple[Array, Array, Array]:
        """The model at the used values and its Jacobian, over `unit`; then its whole table."""
        key = x.tobytes()
        if key not in self._recent:
            if len(self._recent) * len(self.index) > 20_000:
                del self._recent[next(iter(self._recent))]
            self.evaluations += 1
            table, jacobian = self.model(x)
            jacobian = jacobian.reshape(-1, len(x)).take(self.index, axis=0) / self.unit[:, None]
            self._recent[key] = table.take(self.index) / self.unit, jacobian, table
        return self._recent[key]

    def __call__(self, x: Array) -> tuple[Array, Array]:
        value, jacobian, _ = self.curves(x)
        if not self.relative:
            return value - self.scaled, jacobian
        residual, slope = deviance(value, self.scaled, self.floor)
        return residual, slope[:, None] * jacobian

    def ratios(self, x: Array) -> tuple[Array, Array]:
        """The residuals (u − g) / |u| that bounded noise keeps within ±δ, and their Jacobian."""
        value, jacobian, _ = self.curves(x)
        size = np.hypot(value, self.floor)
        slope = (self.floor**2 + self.scaled * value) / size**3
        return (value - self.scaled) / size, slope[:, None] * jacobian

    def variance(self, cost: float) -> float:
        """The variance of one residual, given the least sum of squares."""
        estimate = cost / self.freedom
        return max(estimate, self.rounding**2) if not self.known else 1.0

    def settled(self, x: Array) -> Array:
        """`x` with the gains and baselines that suit the rest of it best."""
        linear, x = self.model.is_linear, x.copy()
        if linear.any():
            x[linear] = 0
            value, jacobian, _ = self.curves(x)
            weights = 1 / np.hypot(self.scaled, 1e-3) if self.relative else np.ones(len(value))
            matrix = weights[:, None] * jacobian[:, linear]
            norms = np.maximum(np.abs(matrix).max(axis=0), 1e-300)
            x[linear] = np.linalg.lstsq(matrix / norms, weights * (self.scaled - value))[0] / norms
        return x

    def thinned(self, count: int = 400) -> "Misfit":
        """A cheaper stand-in with about `count` times, for finding the valleys of a long record."""
        data, forward = self.data, self.model.forward
        if len(data.times) < 5 * count or forward.scheme != "laplace":
            return self
        picks = np.append(np.linspace(0, 1, count // 2), np.geomspace(1e-5, 1, count // 2))
        each = [self.rows[part] for part in self.parts()]
        rows = np.unique([own[(picks * (len(own) - 1)).astype(int)] for own in each])
        sigma = None if data.sigma is None else data.sigma[rows]
        fewer = Observations(data.times[rows], data.values[rows], data.at, data.components, sigma)
        return Misfit(self.model.using(forward.thinned(rows)), fewer, self.noise, self.used[rows])
