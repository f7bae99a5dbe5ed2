"""From a vector of unknowns to the curves that the sensors would read.

The vector holds the free orders, the logarithms of the free scale factors, then gains and
baselines.
"""

import copy
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from .. import checks
from ..checks import Array
from ..forward.solver import Forward
from ..problem.observations import Observations

#: The orders that a fit considers, and how far a scale factor may move from 1.
LOWEST, HIGHEST, WIDEST_SCALE = 0.01, 0.999, 1e6


def _fixed_orders(fixed: Any, count: int) -> Array:
    """One entry per component: its fixed order, or NaN."""
    orders = np.full(count, np.nan)
    if fixed is not None and not isinstance(fixed, Mapping):
        raise ValueError(
            f"fixed must map components to orders, as in {{0: 0.9}}, got {checks.brief(fixed)}"
        )
    for key, order in (fixed or {}).items():
        if checks.integer("each key of fixed", key, 0) >= count:
            raise ValueError(f"fixed counts components from 0 and there are {count}, got {key}")
        orders[int(key)] = checks.order_vector(f"fixed[{key}]", order, 1)[0]
    return orders


def _free_constants(free: Any, count: int, sensors: list[str]) -> list[str]:
    """The names in `free`, with gain and baseline spelt out for each sensor."""
    each = [f"diffusivity:u{k + 1}" for k in range(count)]
    linear = [f"{kind}:{sensor}" for kind in ("gain", "baseline") for sensor in sensors]
    options = ["diffusivity", "coupling", "gain", "baseline", *each, *linear]
    listed = free if isinstance(free, list | tuple | set) else [] if free is None else [free]
    asked = {checks.choice("free", name, options) for name in listed}
    if "diffusivity" in asked and asked.intersection(each):
        raise ValueError("free may scale all diffusivities together or each alone, but not both")
    scales = [name for name in ("diffusivity", *each, "coupling") if name in asked]
    return scales + [name for name in linear if asked & {name, name.partition(":")[0]}]


class Model:
    """The curves, as (times, sensors), and their derivatives in the unknowns."""

    def __init__(
        self,
        forward: Forward,
        columns: Array,
        data: Observations,
        fixed: Mapping[int, float] | None = None,
        free: Sequence[str] | str | None = (),
    ) -> None:
        self.forward, self.columns = forward, columns
        count, sensors = forward.system.components, data.sensors
        self.fixed = _fixed_orders(fixed, count)
        self.sought = np.flatnonzero(np.isnan(self.fixed))
        constants = _free_constants(free, count, sensors)
        self.names = [f"α{k + 1}" for k in self.sought] + constants
        if not self.names:
            raise ValueError("fixed holds every order and free is empty, so nothing is left to fit")

        kinds = ["order"] * len(self.sought) + [name.partition(":")[0] for name in constants]
        self.is_order, self.is_gain, self.is_baseline = (
            np.array([found == kind for found in kinds]) for kind in ("order", "gain", "baseline")
        )
        self.is_linear = self.is_gain | self.is_baseline
        self.is_scale = ~(self.is_order | self.is_linear)
        reach = np.where(self.is_scale, np.log(WIDEST_SCALE), np.inf)
        self.lower = np.where(self.is_order, LOWEST, -reach)
        self.upper = np.where(self.is_order, HIGHEST, reach)
        #: Which of the K diffusivities and the coupling each unknown scales.
        targets = [f"diffusivity:u{k + 1}" for k in range(count)] + ["coupling"]
        self.scales = np.array([[n in (t, t.split(":")[0]) for n in self.names] for t in targets])
        #: Which sensor each gain or baseline belongs to, as (sensors, unknowns).
        self.owners = self.is_linear & np.array(
            [[name.endswith(f":{sensor}") for name in self.names] for sensor in sensors]
        )
        self.spans = np.nan_to_num(np.abs(data.table)).max(axis=0) @ self.owners
        self.plain = not constants and len(self.sought) == count

    def unknowns(self, orders: Array) -> Array:
        """The vector for these orders and the constants as given."""
        x = self.is_gain.astype(float)
        x[self.is_order] = np.clip(orders[self.sought], LOWEST, HIGHEST)
        return x

    def orders(self, x: Array) -> Array:
        orders = self.fixed.copy()
        orders[self.sought] = x[: len(self.sought)]
        return orders

    def shown(self, x: Array) -> Array:
        """Unknowns as a reader sees them, with factors for logarithms. `x` may have columns."""
        values = x.copy()
        values[self.is_scale] = np.exp(values[self.is_scale])
        return values

    def units(self, x: Array) -> Array:
        """A large change of each unknown, which makes the search blind to the data's units."""
        units = np.where(self.is_gain, np.abs(x), np.where(self.is_baseline, self.spans, 1.0))
        return np.where(units > 0, units, 1.0)

    def factors(self, x: Array) -> tuple[Array, float]:
        """The arguments of `Forward.scaled`."""
        factors = np.exp(self.scales @ x)
        return factors[:-1], factors[-1]

    def using(self, forward: Forward) -> "Model":
        other = copy.copy(self)
        other.forward = forward
        return other

    def _solver(self, x: Array) -> Forward:
        return self.forward.scaled(*self.factors(x)) if self.scales.any() else self.forward

    def solution(self, x: Array) -> Array:
        """The curves before gain and baseline."""
        return self._solver(x)(self.orders(x)).reshape(len(self.forward.times), -1)[:, self.columns]

    def __call__(self, x: Array) -> tuple[Array, Array]:
        solver = self.forward if self.plain else self._solver(x)
        value, slopes = solver.value_and_jacobian(self.orders(x))
        value = value.reshape(len(value), -1).take(self.columns, axis=1)
        slopes = slopes.reshape(len(value), -1, len(self.fixed)).take(self.columns, axis=1)
        if self.plain:
            return value, slopes
        jacobian = np.zeros((*value.shape, len(x)))
        jacobian[..., self.is_order] = slopes[..., self.sought]
        for j in np.flatnonzero(self.is_scale):
            step = 1e-4 * (np.arange(len(x)) == j)
            jacobian[..., j] = (self.solution(x + step) - self.solution(x - step)) / 2e-4
        gains, baselines = self.owners & self.is_gain, self.owners & self.is_baseline
        gain = np.where(gains.any(axis=1), gains @ x, 1.0)
        jacobian = gain[:, None] * jacobian + value[..., None] * gains + baselines
        return gain * value + baselines @ x, jacobian
