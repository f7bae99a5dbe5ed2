"""A time scheme on given times: it picks the fastest method that it can vouch for."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..checks import AccuracyError, Array
from . import l1
from .assembly import MeshSpace
from .blocks import Blocks
from .family import Family
from .laplace import Laplace, disagreement
from .space import at_start

#: A time that passes the delay by less than this share of itself is the delay, but for rounding.
SAME_TIME = 1e-12
#: L1's slope in the delay is a difference quotient over this share of its shortest step.
NUDGE = 1e-6


@dataclass(frozen=True, eq=False)
class Schedule:
    """The arguments of `Forward` that concern time. With a `delay`, slopes end with one in it."""

    times: Array
    scheme: str
    reduce: bool
    tol: float
    delay: float | None = None

    def delayed(self, delay: float) -> "Schedule":
        return replace(self, delay=delay)

    @cached_property
    def _distinct(self) -> tuple[Array, Array | None]:
        """Each positive time once, and each time's row among 0 and those, if that is needed."""
        own = self.times - (self.delay or 0.0)
        own[own <= SAME_TIME * self.times] = 0
        grid, rows = np.unique(np.append(0.0, own), return_inverse=True)
        return grid[1:], None if len(grid) > len(own) else rows[1:]

    @cached_property
    def grid(self) -> Array:
        return self._distinct[0]

    @property
    def span(self) -> tuple[float, float] | None:
        """The times that a reduced basis must serve, if one is needed."""
        needed = self.grid.size and (self.reduce or self.scheme == "laplace")
        return (self.grid[0], self.grid[-1]) if needed else None

    @cached_property
    def _laplace(self) -> Laplace:
        return Laplace(self.grid, rate=self.delay is not None)

    @cached_property
    def _circle(self) -> l1.Circle | None:
        return l1.Circle(self.grid) if l1.is_uniform(self.grid) else None

    def space(self, family: Family) -> Blocks | MeshSpace:
        return (family.blocks if self.reduce else None) or family.mesh

    def layers(self, family: Family, orders: Array, derivative: bool) -> Array:
        """As `Forward.layers`."""
        curve = self._layers(family, orders, derivative)
        if not (derivative and self.reduce and (neighbours := family.neighbours)):
            return curve
        slopes = [(self._layers(n, orders, False) - curve[:, :1]) / step for step, n in neighbours]
        first = 1 + len(orders)
        return np.concatenate([curve[:, :first], *slopes, curve[:, first:]], axis=1)

    def formula(self, family: Family, orders: Array, derivative: bool) -> Array:
        """As `Forward._l1_formula`."""
        space, rows = self.space(family) if family.is_exact else family.mesh, self._distinct[1]
        curve = None
        with np.errstate(all="ignore"):
            if self._circle and isinstance(space, Blocks) and space.cramer:
                curve = self._circle.checked(space, orders, derivative)
            if curve is None:
                curve = _march(space, self.grid, orders, derivative)
        return curve if rows is None else np.vstack([[at_start(space, derivative)], curve])[rows]

    def _layers(self, family: Family, orders: Array, derivative: bool) -> Array:
        space, rows = self.space(family), self._distinct[1]
        curves = []
        if rows is not None:
            start = at_start(space, derivative)
            waiting = np.zeros((int(derivative and self.delay is not None), start.shape[1]))
            curves.append(np.vstack([start, waiting])[None])
        if self.grid.size:
            with np.errstate(all="ignore"):  # overflow is reported below, with its cause
                curve = self._solve(family, space, orders, derivative)
                if self._reduction_misses(family, curve, orders):
                    curve = self._solve(family, family.mesh, orders, derivative)
            if not np.isfinite(curve).all():
                raise AccuracyError(
                    f"the solution overflows at the orders {orders.tolist()}: the coupling makes "
                    "it grow too fast, or the times are extreme. Use earlier times or other units"
                )
            curves.append(curve)
        return curves[0] if rows is None else np.concatenate(curves)[rows]

    def _solve(
        self, family: Family, space: Blocks | MeshSpace, orders: Array, derivative: bool
    ) -> Array:
        if self.scheme == "laplace":
            guide = space if isinstance(space, Blocks) else family.blocks
            assert guide is not None
            return self._laplace(space, guide, orders, derivative)
        if isinstance(space, Blocks) and self._circle and space.angle <= np.pi / 2:
            curve = self._circle(space, orders, derivative)
        else:
            curve = _march(space, self.grid, orders, derivative)
        if not derivative or self.delay is None:
            return curve
        nudge = NUDGE * np.diff(self.grid, prepend=0).min() + SAME_TIME * self.grid[-1]
        sooner = _march(space, self.grid + nudge, orders, False)
        return np.concatenate([curve, (curve[:, :1] - sooner) / nudge], axis=1)

    def _reduction_misses(self, family: Family, curve: Array, orders: Array) -> bool:
        """Growth and oscillation magnify the reduction's error, so test it on this very curve."""
        if not (self.reduce and (finer := family.finer_blocks) and finer.angle > np.pi / 3):
            return False
        other = self._solve(family, finer, orders, False)
        return disagreement(curve[:, 0], other[:, 0], finer) > self.tol / 10

    def doubt(self, family: Family, orders: Any) -> str:
        """As `Forward.doubt`."""
        blocks = family.blocks if self.scheme == "l1" and self.grid.size else None
        if not (
            blocks and l1.outruns(blocks, self.grid, np.ravel(orders).astype(float, copy=False))
        ):
            return ""
        return (
            "the solution grows too fast for the steps in times, so the L1 curve is far from "
            'the true one. Use finer times, or scheme="laplace"'
        )


def _march(space: Blocks | MeshSpace, times: Array, orders: Array, derivative: bool) -> Array:
    try:
        return l1.march(space, times, orders, derivative)
    except (np.linalg.LinAlgError, RuntimeError) as error:
        raise AccuracyError(
            "an L1 step is singular, as the solution grows too fast for the steps in times. "
            'Use finer times, or scheme="laplace"'
        ) from error
