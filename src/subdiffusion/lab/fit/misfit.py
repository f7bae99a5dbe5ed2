"""Weighted residuals and their Jacobian: the least-squares problem of a fit."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ...checks import AccuracyError, Array
from ...problem.observations import Observations
from .budget import Work
from .jacobian import Jacobian
from .model import Model
from .noise import Noise

NOISES = ("relative", "absolute", "bounded", "cumulative")
#: Relative noise is taken never to fall below this share of a sensor's peak. No instrument
#: resolves more, and the solver's own error must stay far beneath it.
FAINTEST = 1e-6
#: Where a curve changes sign, the floor rises to this quantile of its size.
CROSSING = 0.05
#: Below this relative gap the deviance's formula cancels, and its series is exact to rounding.
TINY_GAP = 1e-5
#: The number of times on which a long record is searched, and how long it must be for that.
THINNED, LONG = 400, 2000
#: How many numbers of recent solves are kept, as a search often returns to a point.
REMEMBERED = 200_000
#: Fewer distinct readings than this do not show how they were rounded.
FEW_READINGS = 3
#: The solver's rounding is about 1e-13 of what it starts from. A gain that makes that size this
#: many times the data's would show the rounding in their fourth digit.
MAX_AMPLIFICATION = 1e9
#: Residuals below this share of the signal are digits lost in saving a file: uneven, and harmless.
LOST_DIGITS = 1e-5
#: A minimum within this many variances of the best (five standard errors) may contend with it.
CONTENDER = 25
WHITE_NOISE = Noise()


def deviance(curve: Array, measured: Array, floor: Array) -> tuple[Array, Array]:
    """Residuals for noise of variance ∝ u² + floor², and their derivative in u.

    These are the deviance residuals of quasi-likelihood, r² = 2 ∫ (y − g) / (y² + floor²) dy from
    g to u (the book's equation `deviance`). Dividing by the measured value g, or taking
    logarithms, would bias the fit and fail on values that are not positive. For quasi-likelihood
    see https://rdrr.io/cran/gnm/man/wedderburn.html, after Wedderburn, Biometrika 61, 1974.
    """
    gap, variance = curve - measured, curve**2 + floor**2
    size = np.sqrt((curve - gap / 3) ** 2 + floor**2)  # the series, for where the formula cancels
    far = np.abs(gap) > TINY_GAP * size
    if far.any():
        turn = np.arctan2(-floor * gap, floor**2 + measured * curve)
        growth = -gap * (measured + curve) / variance
        logarithm = np.log1p(np.maximum(growth, -0.5))
        if (shrunk := growth < -0.5).any():  # there 1 + growth loses its digits
            logarithm[shrunk] = np.log((measured**2 + floor**2) / variance)[shrunk]
        square = 2 * measured / floor * turn - logarithm
        np.divide(np.abs(gap), np.sqrt(np.abs(square)), out=size, where=far)
    return gap / size, size / variance


def logarithmic(curve: Array, measured: Array, floor: Array) -> tuple[Array, Array]:
    """log(u / g), carried on through zero, and its derivative. It is `deviance` to first order."""
    return np.arcsinh(curve / floor) - np.arcsinh(measured / floor), 1 / np.hypot(curve, floor)


def informative(model: Model, data: Observations, x: Array, layers: Array) -> Array:
    """The values that are present, and that some unknown moves. `layers` is the solve at `x`.

    At t = 0 the slopes are exact. Later a slope may merely be too small to show, so there it
    counts if the sensor has one in that run at any time up to the next change of the inputs. A
    delay can bring any time into play.
    """
    slopes = model.table(x, layers)[1].columns.reshape(*data.table.shape, -1)
    moved = np.any(slopes != 0, axis=2) & model.reached()
    switches = [] if "delay" in model.copies else model.switches
    stages = np.searchsorted(switches, data.times)
    for rows in data._rows_of_runs():
        last_of_stage = np.searchsorted(stages[rows], stages[rows], "right") - 1
        moved[rows] = np.logical_or.accumulate(moved[rows])[last_of_stage]
    return moved & ~np.isnan(data.table)


def last_digit(values: Array) -> float:
    """The step to which `values` were rounded, or 0 if none shows."""
    readings = np.unique(values)
    if len(readings) < FEW_READINGS:
        return 0.0
    nearest = np.diff(readings).min()
    # A converter's step shows as the smallest gap. A decimal one may be finer than any gap.
    steps = np.append(nearest, 10.0 ** (np.floor(np.log10(nearest) + 1e-6) - np.arange(3)))
    counts = readings[:, None] / steps
    whole = (np.abs(counts - np.rint(counts)) < 1e-6).all(axis=0)
    return float(steps[whole & (steps > FAINTEST * np.abs(readings).max())].max(initial=0))


@dataclass(frozen=True, eq=False)
class Point:
    """Unknowns with their residuals and Jacobian.

    At the end of a descent `converged` is set, and `predicted` is the reduction of the cost that
    the linear model predicts for one more step.
    """

    x: Array
    residual: Array
    jacobian: Jacobian
    cost: float
    converged: bool = False
    predicted: float = 0.0


def _stretches(labels: Array) -> list[slice]:
    """The stretches of equal labels."""
    edges = [0, *((labels[1:] != labels[:-1]).nonzero()[0] + 1).tolist(), len(labels)]
    return [slice(a, b) for a, b in zip(edges, edges[1:]) if b]


class Misfit:
    """The residuals of the values in `used`, with their Jacobian.

    They lie one series after another. A series is what one sensor read in one run, in time order.
    """

    def __init__(
        self,
        model: Model,
        data: Observations,
        noise: str,
        used: Array,
        work: Work,
        errors: Noise = WHITE_NOISE,
    ) -> None:
        self.model, self.data, self.noise, self.used = model, data, noise, used
        self.work, self.errors = work, errors
        by_run = np.argsort(model.runs, kind="stable")
        self.sensors, places = np.nonzero(used[by_run].T)
        self.rows = by_run[places]
        self.runs = model.runs[self.rows]
        self.sparsity = model.sparsity(self.rows)
        self.series = self.sensors * data._run_count + self.runs
        self.index = self.rows * used.shape[1] + self.sensors
        self.measured = data.table.take(self.index)
        self.freedom = len(self.index) - len(model.parameters)
        self.known = data.sigma is not None
        self.relative = noise != "absolute" and not self.known
        #: Where each series with any value lies in the residuals, and where each sensor does.
        self.parts, self.sensor_parts = _stretches(self.series), _stretches(self.sensors)
        sizes = np.abs(self.measured)
        #: What a residual of 1 means in the data's units; for relative noise, each sensor's peak.
        self.unit = np.full(len(sizes), sizes.max(initial=0) or 1.0)
        self.lowest_floor = np.full(len(sizes), FAINTEST)
        if data.sigma is not None:
            self.unit = data.sigma.take(self.index)
        for part in self.sensor_parts if self.relative else ():
            self.unit[part] = sizes[part].max() or 1.0
        for part in self.parts if self.relative else ():
            peak = self.unit[part.start]
            self.lowest_floor[part] = lowest = FAINTEST * (sizes[part].max() / peak or 1.0)
            if self.measured[part].min() < 0 < self.measured[part].max():
                # A value near a zero crossing must not decide the fit alone.
                self.lowest_floor[part] = max(lowest, np.quantile(sizes[part], CROSSING) / peak)
        self.floor = np.maximum(self.lowest_floor, errors.floor)
        #: The noise of each value's series, over the common level.
        self.levels = errors.levels.factors[self.series] if errors.levels else np.ones(len(sizes))
        self.scaled = self.measured / self.unit
        #: A residual as large as the data, and one that is the solver's own error.
        self.signal = 1.0 if self.relative else float(np.abs(self.scaled).max()) or 1.0
        #: From a residual to what the report shows: a share, a multiple of sigma, or data units.
        self.scale = 1.0 if self.relative or self.known else float(self.unit.max(initial=0))
        self.rounding = model.forward.accuracy * self.signal
        self._recent: dict[bytes, tuple[Array, Array]] = {}

    def but(self, **changes: Any) -> "Misfit":
        """A copy with other arguments. If the model stays, so do its recent solves."""
        names = "model", "data", "noise", "used", "work", "errors"
        other = Misfit(**{name: getattr(self, name) for name in names} | changes)
        if other.model is self.model:
            other._recent = self._recent
        return other

    def series_name(self, position: int) -> str:
        """The sensor, and the run if there are any, that a residual belongs to."""
        return self.data.sensors[self.sensors[position]] + self.data._in_run(self.runs[position])

    @cached_property
    def digit_variance(self) -> Array:
        """The variance, over `unit` squared, that rounding to the last digit gives each value."""
        steps = np.zeros(len(self.index))
        for part in () if self.known else self.parts:
            steps[part] = last_digit(self.measured[part])
        return (steps / self.unit) ** 2 / 12

    def kinks(self, j: int) -> Array:
        """The coordinates of a delay, unknown j, at which the start or a change meets a reading."""
        delay = self.model.parameters[j]
        rows = self.rows if delay.run is None else self.rows[self.runs == delay.run]
        times = np.unique(np.subtract.outer(self.data.times[rows], self.model.switches))
        return np.array([delay.coordinate(time) for time in times[times > delay.low]])

    def _solved(self, x: Array, derivative: bool) -> tuple[Array, Array]:
        key = x[~self.model.linear].tobytes() + bytes([derivative])
        if key not in self._recent:
            self.work.spend()
            solved = self.model.solve(x, derivative)
            if len(self._recent) * solved[0].size > REMEMBERED:
                del self._recent[next(iter(self._recent))]
            self._recent[key] = solved
        return self._recent[key]

    def solve(self, x: Array, derivative: bool = True) -> Array:
        """The curves of `Model.solve`, counted as work. Gains and baselines cost nothing."""
        return self._solved(x, derivative)[0]

    @cached_property
    def _read(self) -> Callable[[Array, Array], tuple[Array, Array]]:
        return self.model.reader(self.rows, self.sensors)

    def curves(self, x: Array, layers: Array | None = None) -> tuple[Array, Array]:
        """The model at the used values, and the columns of its Jacobian, both over `unit`."""
        layers = self.solve(x) if layers is None else layers
        picked = layers.reshape(len(layers), -1).take(self.index, axis=1)
        value, jacobian = self._read(x, picked)
        return value / self.unit, jacobian / self.unit[:, None]

    def weighted(self, value: Array, jacobian: Array) -> tuple[Array, Array]:
        """Residuals of one size within a series, and their Jacobian, before `whiten`."""
        if not self.relative:
            return value - self.scaled, jacobian
        # A memory discounts an offset, and far from the data the deviance is all offset.
        measure = logarithmic if self.errors.memory else deviance
        residual, slope = measure(value, self.scaled, self.floor)
        return residual, slope[:, None] * jacobian

    def whiten(self, array: Array) -> Array:
        """Make the series' residuals alike, and independent of their neighbours."""
        if self.errors.levels:
            array = (array.T / self.levels).T
        return self.errors.memory.whiten(array) if self.errors.memory else array

    def point(self, x: Array, layers: Array | None = None) -> Point:
        """The misfit at exactly `x`. `layers` stands in for the solve there."""
        residual, columns = map(self.whiten, self.weighted(*self.curves(x, layers)))
        cost = float(residual @ residual)
        cost = cost if np.isfinite(cost + columns.sum()) else np.inf
        return Point(x, residual, Jacobian(columns, self.sparsity), cost)

    def projected(self, x: Array, hold: int | None = None, derivative: bool = True) -> Point:
        """The misfit with the gains and baselines that are best for the rest of `x`.

        This is variable projection (Golub and Pereyra, SIAM J. Numer. Anal. 10, 1973): the
        model is Φ(y) c, linear in the gains and baselines c, so c = Φ(y)⁺ g and only y is
        searched. Unknown number `hold` stays as it is.

        Raises:
            AccuracyError: If the solver refuses `x`, or if the misfit there overflows or
                is made of rounding error.
        """
        layers = self.solve(x, derivative)
        linear = self.model.linear & (np.arange(len(x)) != hold)
        if not linear.any():
            best = self.point(x, layers)
        else:
            best = self.point(self._linear_fit(x, linear, layers), layers)
            if self.relative:  # that fit weighs by the data, so it only starts off the deviance's
                if self.amplification(x, derivative) <= MAX_AMPLIFICATION:
                    best = min(best, self.point(x, layers), key=lambda point: point.cost)
                best = self._linear_step(best, linear, layers)
        if best.cost == np.inf:
            raise AccuracyError(
                "the model is so far from the data that the misfit overflows. Check the units "
                "of the data, of sigma and of the initial values"
            )
        if self.amplification(best.x, derivative) > MAX_AMPLIFICATION:
            raise AccuracyError(
                "at the data's times the model's curve is only rounding error, which no gain can "
                "fit. Count the times from the start of the experiment, and check the units"
            )
        return best

    def amplification(self, x: Array, derivative: bool = True) -> float:
        """How many times larger than the data the gains make what the solver starts from."""
        if not self.model.having("gain"):
            return 0.0
        started = np.abs(self.model.gains(x)) * self._solved(x, derivative)[1]
        return float((started / self._peaks).max())

    @cached_property
    def _peaks(self) -> Array:
        """The size of the data that each of `Model.gains` serves."""
        peaks = self.model.gains(np.array([p.unit for p in self.model.parameters]))
        return np.where(peaks > 0, peaks, 1)

    def _linear_fit(self, x: Array, linear: Array, layers: Array) -> Array:
        x = np.where(linear, 0.0, x)
        value, jacobian = self.curves(x, layers[:1])
        problem = np.concatenate([jacobian, (self.scaled - value)[:, None]], axis=1)
        if self.relative:
            problem /= np.hypot(self.scaled, self.floor)[:, None]
        if np.isfinite(problem := self.whiten(problem)).all():
            x += Jacobian(problem[:, :-1], self.sparsity).solve(linear, problem[:, -1:])[0][:, 0]
        return x

    def _linear_step(self, point: Point, linear: Array, layers: Array) -> Point:
        if point.cost == np.inf:
            return point
        x = point.x - point.jacobian.solve(linear, point.residual[:, None])[0][:, 0]
        return min(point, self.point(x, layers), key=lambda point: point.cost)

    def ratios(self, x: Array) -> tuple[Array, Array]:
        """The residuals (u − g) / |u| that bounded noise keeps within ±δ, and their Jacobian."""
        value, jacobian = self.curves(x)
        size = np.hypot(value, self.floor)
        slope = (self.floor**2 + self.scaled * value) / size**3
        return (value - self.scaled) / size, Jacobian(
            slope[:, None] * jacobian, self.sparsity
        ).matrix

    def variance(self, cost: float) -> float:
        """The variance of one residual, given the least sum of squares."""
        return 1.0 if self.known else max(cost / self.freedom, self.rounding**2, self.errors.least)

    def contender_level(self, cost: float, widening: float = 1.0) -> float:
        """The cost up to which another minimum may contend with one of this `cost`."""
        return cost + CONTENDER * widening**2 * self.variance(cost)

    def is_noiseless(self, cost: float) -> bool:
        """Whether the residuals are no more than the digits that a file loses."""
        return cost <= self.freedom * (LOST_DIGITS * self.signal) ** 2

    def is_exact(self, cost: float) -> bool:
        """Whether the residuals are within ten times the solver's own error."""
        return cost <= self.freedom * (10 * self.rounding) ** 2

    def thinned(self) -> "Misfit":
        """A cheaper stand-in with fewer times, for locating the minima of a long record."""
        needs_all = self.model.forward.scheme == "l1" or self.noise == "cumulative"
        if needs_all or np.bincount(self.model.runs).max() < LONG:
            return self
        picks = np.append(np.linspace(0, 1, THINNED // 2), np.geomspace(1e-5, 1, THINNED // 2))
        each = [self.rows[part] for part in self.parts]
        rows = np.unique([own[(picks * (len(own) - 1)).astype(int)] for own in each])
        model, fewer = self.model.thinned(rows), self.data._take(rows)
        errors = replace(self.errors, memory=None)
        return self.but(model=model, data=fewer, used=self.used[rows], errors=errors)
