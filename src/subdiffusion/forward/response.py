"""One linear system with constant inputs, and the choice of a space and a scheme that solve it.

This is the one place where that choice is made: see `Response.fast`, `space` and `_in_time`.
"""

import copy
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..checks import AccuracyError, Array
from ..problem.parameters import Values
from . import l1, vessels
from .assembly import Assembly, nonzero, steps_in
from .bands import Bands, is_stiff
from .laplace import SECTORIAL, disagreement
from .layout import Layout
from .modes import Modal, Modes
from .projection import Reduced
from .reduction import Reduction
from .schedule import SAME_TIME, Schedule
from .space import Space, at_start, with_slopes
from .sparse_lu import SparseLU
from .stability import FastSpace

#: Up to this many L1 steps on bands, taking them one by one beats twice as many complex solves.
FEW_STEPS = 600
#: L1's slope in the delay is a difference quotient over this share of its shortest step.
NUDGE = 1e-6


@dataclass(frozen=True, eq=False)
class Response:
    """Each space is made when it is first needed.

    Attributes:
        layout: The system and its sensors on a mesh.
        schedule: When the response starts, and when it is read.
        weights: Its weight at each start, or None for one start with the weight 1.
        scheme, reduce, tol: As for `Forward`.
        values: Those of the parameters, and any factors on the diffusivities and the coupling.
        varied: The names of the values in which slopes are wanted.
        basis: The shared modes or the reduction, if there is either.
    """

    layout: Layout
    schedule: Schedule
    weights: Array | None
    scheme: str
    reduce: bool
    tol: float
    values: Values = field(default_factory=dict)
    varied: tuple[str, ...] = ()
    basis: Modes | Reduction | None = None

    def with_basis(self) -> "Response":
        """With the modes of a line, or with a basis that is reduced for these values and times."""
        if self.layout.is_line:
            return replace(self, basis=Modes.of(self.layout))
        times = self.schedule.grid
        if not times.size or not (self.reduce or self.scheme == "laplace"):
            return self
        # What a parameter at 0 would bring about must be in the basis too.
        guesses = self.layout.system.parameters
        values = {n: self.values[n] or nonzero(guesses[n], 0) for n in self.varied if n in guesses}
        assembly = Assembly(self.layout, {**self.values, **values})
        return replace(self, basis=Reduction(assembly, times[0], times[-1], self.tol))

    def read_at(self, schedule: Schedule) -> "Response":
        """On another schedule, with the spaces that have been made so far."""
        other = copy.copy(self)
        vars(other).update(schedule=schedule)
        return other

    def side_by_side(self, settings: Sequence[Values], varied: Sequence[str]) -> "Response | None":
        """For a vessel with each of `settings`, unless one of them needs a contour of its own."""
        system = self.layout.system
        steps = [steps_in(system, values, varied) for values in settings]
        values, moves = (
            {name: np.array([own[name] for own in rows]) for name in rows[0]}
            for rows in (settings, steps)
        )
        with np.errstate(all="ignore"):
            space = vessels.side_by_side(system, values, moves)
        layers = (
            own.matrix.sum() + (own.initial + own.source).sum() for own in (space, *space.slopes)
        )
        if not np.isfinite(sum(layers)) or space.angle > SECTORIAL:
            return None
        other = replace(self)
        vars(other).update(space=space, fast=space)
        return other

    @cached_property
    def _steps(self) -> dict[str, float]:
        return steps_in(self.layout.system, self.values, self.varied)

    @cached_property
    def assemblies(self) -> list[Assembly]:
        """At `values`, and then after a step in each that is `varied`."""
        moves = [{name: self.values[name] + step} for name, step in self._steps.items()]
        return [Assembly(self.layout, {**self.values, **move}) for move in [{}, *moves]]

    @cached_property
    def _stiff(self) -> bool:
        return self.layout.is_line and is_stiff(
            self.assemblies[0], self.schedule.grid.max(initial=1)
        )

    def _bands(self) -> Bands:
        spaces = [Bands.of(assembly, self._stiff) for assembly in self.assemblies]
        return with_slopes(spaces, self._steps.values())

    @cached_property
    def fast(self) -> FastSpace | None:
        """Shared modes if there are any, bands on every other line, and else a reduced basis."""
        basis, assemblies, steps = self.basis, self.assemblies, self._steps.values()
        if isinstance(basis, Modes) and all(map(basis.diagonalise, assemblies)):
            return with_slopes([basis.project(assembly) for assembly in assemblies], steps)
        if self.layout.is_line:
            return self._bands()
        if isinstance(basis, Reduction):
            return with_slopes(basis.subspace.project(assemblies), steps)
        return None

    @cached_property
    def reference(self) -> Space:
        """The sparse mesh. On a stiff line, that would lose its digits, and bands do not."""
        if self._stiff:
            return self._bands()
        return with_slopes([SparseLU.of(own) for own in self.assemblies], self._steps.values())

    @cached_property
    def space(self) -> Space:
        return (self.fast if self.reduce else None) or self.reference

    @property
    def is_reduced(self) -> bool:
        return self.reduce and isinstance(self.basis, Reduction)

    def _in_time(self, space: Space, orders: Array, derivative: bool) -> Array:
        """A contour for ``"laplace"``. For ``"l1"``, an FFT where it pays, and else stepping."""
        times = self.schedule.grid
        if self.scheme == "laplace":
            guide = space if isinstance(space, FastSpace) else self.fast
            assert guide is not None
            return self.schedule.laplace(space, guide, orders, derivative)
        pays = self.reduce and not (isinstance(space, Bands) and len(times) <= FEW_STEPS)
        circle = self.schedule.circle if pays else None
        if circle and isinstance(space, FastSpace) and space.angle <= np.pi / 2:
            curve = circle(space, orders, derivative)
        else:
            curve = l1.march(space, times, orders, derivative)
        if not derivative or self.schedule.delay is None:
            return curve
        nudge = NUDGE * np.diff(times, prepend=0).min() + SAME_TIME * times[-1]
        sooner = l1.march(space, times + nudge, orders)
        return np.concatenate([curve, (curve[:, :1] - sooner) / nudge], axis=1)

    @cached_property
    def _finer(self) -> FastSpace | None:
        """Growth and oscillation magnify a reduction's error. This then tests it on each curve."""
        basis, space = self.basis, self.space
        if isinstance(basis, Reduction) and isinstance(space, Reduced) and space.angle > np.pi / 3:
            return basis.finer.project(self.assemblies[:1])[0]
        return None

    def _checked(self, orders: Array, derivative: bool) -> Array:
        curve = self._in_time(self.space, orders, derivative)
        if finer := self._finer:
            other = self._in_time(finer, orders, False)
            if disagreement(curve[:, 0], other[:, 0], finer) > self.tol / 10:
                curve = self._in_time(self.reference, orders, derivative)
        if not np.isfinite(curve).all():
            raise AccuracyError(
                f"the solution overflows at the orders {orders.tolist()}: the coupling makes "
                "it grow too fast, or the times are extreme. Use earlier times or other units"
            )
        return curve

    def _unchecked(self, orders: Array, derivative: bool) -> Array:
        space, circle = self.reference if self.is_reduced else self.space, self.schedule.circle
        fast = circle and isinstance(space, Modal) and circle.checked(space, orders, derivative)
        if isinstance(fast, np.ndarray):
            return fast
        return l1.march(space, self.schedule.grid, orders, derivative)

    def _summed(
        self, solve: Callable[[Array, bool], Array], orders: Array, derivative: bool
    ) -> Array:
        schedule, curves = self.schedule, []
        if schedule.rows is not None:
            start = at_start(self.space, derivative)
            waiting = np.zeros((int(derivative and schedule.delay is not None), start.shape[1]))
            curves.append(np.vstack([start, waiting])[None])
        if schedule.grid.size:
            with np.errstate(all="ignore"):  # overflow is reported with its cause
                curves.append(solve(orders, derivative))
        lagged = curves[0][None] if schedule.rows is None else np.concatenate(curves)[schedule.rows]
        return lagged[0] if self.weights is None else np.einsum("j,j...", self.weights, lagged)

    def layers(self, orders: Array, derivative: bool) -> Array:
        """This response's part of `Forward.layers`."""
        return self._summed(self._checked, orders, derivative)

    def l1_formula(self, orders: Array, derivative: bool) -> Array:
        """Its part of `Forward._l1_formula`."""
        return self._summed(self._unchecked, orders, derivative)

    def doubt(self, orders: Any) -> str:
        """As `Forward.doubt`."""
        times = self.schedule.grid
        space = self.fast if self.scheme == "l1" and times.size else None
        if space and l1.outruns(space, times, orders):
            return (
                "the solution grows too fast for the steps in times, so the L1 curve is far from "
                'the true one. Use finer times, or scheme="laplace"'
            )
        return self.layout.geometry.doubt
