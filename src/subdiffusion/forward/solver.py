"""`Forward`: set up once, then turn orders into curves."""

import copy
import warnings
from dataclasses import replace
from typing import Any

import numpy as np

from .. import checks
from ..checks import AccuracyWarning, Array
from ..problem.named import Values
from ..problem.observations import Observations
from ..problem.remeshing import other_mesh
from ..problem.system import System
from .family import Family
from .laplace import TOLERANCE
from .layout import Layout
from .schedule import Schedule

SCHEMES = ("l1", "laplace")
#: Times × points × K in one result, and points × nodes × K² in the matrix that observes.
MAX_VALUES = 20_000_000
MAX_PROBE = 100_000_000
#: L1 is several per cent off if its typical step exceeds this share of the time so far.
COARSE = 0.1


class Forward:
    """What given sensors read at given times, as a function of the orders.

    Args:
        system: The `System` to solve.
        times: Sorted times. A time of 0 gives the initial value, and an outflow of 0.
        at: A sensor, or a list of them. Each is a point, which need not be a mesh node,
            ``"mean"`` for the average over the domain, or ``"outflow:right"`` for the amount
            that leaves through a side per unit time. Well-mixed compartments need none.
        scheme: ``"l1"`` steps on exactly `times`, starting from 0. ``"laplace"`` has no
            time-step error. Left out, it is ``"l1"``, with a warning if the steps are coarse.
        tol: The relative error allowed when space is reduced.
        reduce: False works on the full mesh, by plain stepping for ``"l1"``. It is the slow
            reference.

    Raises:
        AccuracyError: Here or on a call, when the accuracy cannot be vouched for.

    >>> import subdiffusion as sd
    >>> system = sd.System(sd.Interval(), coupling=[[0]], initial=[lambda x: np.sin(np.pi * x)])
    >>> sd.Forward(system, [0, 0.1, 1], at=0.5, scheme="laplace")([0.5]).round(4)
    array([[1.    ],
           [0.1727],
           [0.0569]])
    """

    def __init__(
        self,
        system: System,
        times: Any,
        at: Any = None,
        scheme: str | None = None,
        *,
        tol: float = 1e-6,
        reduce: bool = True,
    ) -> None:
        if not isinstance(system, System):
            raise ValueError(f"system must be a System, got {checks.brief(system)}")
        self.system, self.at, self.reduce = system, at, reduce
        self.times = checks.time_vector(times)
        self.scheme = checks.choice("scheme", "l1" if scheme is None else scheme, SCHEMES)
        self.tol = checks.number("tol", tol)
        self.sensors = system.sensors(at)
        self.points = self.sensors.coordinates(system.dimension)
        count, points = system.components, len(self.points)
        self.shape: tuple[int, ...] = (len(self.times), *[points] * self.sensors.several, count)
        width = system.nodes.shape[1] if system.dimension == 1 else 400
        if np.prod(self.shape) > MAX_VALUES or points * width * count**2 > MAX_PROBE:
            raise ValueError(
                f"at has {points:,} points, too many for {len(self.times):,} times on this mesh "
                f"(the limit is {MAX_VALUES:,} values). Ask for fewer at a time"
            )

        self._schedule = Schedule(self.times, self.scheme, reduce, self.tol)
        grid = self._schedule.grid
        if scheme is None and grid.size and np.median(np.diff(grid, prepend=0) / grid) > COARSE:
            warnings.warn(
                "without a scheme, L1 steps on exactly the given times, which are too few or too "
                'far apart for an accurate curve. Use scheme="laplace", or scheme="l1" if you '
                "mean these steps",
                AccuracyWarning,
                stacklevel=2,
            )
        family = Family.of(system, at)
        if family.reads_nothing:
            raise ValueError(
                f"at must lie inside the domain, got {checks.brief(at)} on its boundary, where "
                "the solution is always zero"
            )
        self._family = family.with_basis(self._schedule.span, self.tol)
        #: The solver on a second mesh, once made. Copies for the same times share it.
        self._remeshed: list[Forward] = []

    @property
    def accuracy(self) -> float:
        """The relative error to expect against the scheme's exact result on this mesh.

        A curve of order 1 decays to nothing, and rounding does not. So a value counts as at
        least a thousandth of its curve's peak, or of a tenth of the largest initial value.
        """
        return max(TOLERANCE, self.tol) if self.reduce and self._family.finer else TOLERANCE

    @property
    def unknowns(self) -> int:
        """The size of the system that each evaluation solves."""
        return self._schedule.space(self._family).initial.size

    def __call__(self, orders: Any) -> Array:
        """The readings, as (times, K), or (times, sensors, K) for a list of sensors."""
        return self._announced(orders, False).reshape(self.shape)

    def jacobian(self, orders: Any) -> Array:
        """The exact derivative of the solution, with a last axis over the orders."""
        return self.value_and_jacobian(orders)[1]

    def value_and_jacobian(self, orders: Any) -> tuple[Array, Array]:
        """The solution and its derivative, for less than the cost of asking twice."""
        curve = self._announced(orders, True)
        jacobian = curve[:, 1:].swapaxes(1, 2).reshape(*self.shape, -1)
        return curve[:, 0].reshape(self.shape), jacobian

    def _announced(self, orders: Any, derivative: bool) -> Array:
        curve = self.layers(orders, derivative)
        if doubt := self.doubt(orders):
            warnings.warn(doubt, AccuracyWarning, stacklevel=3)
        return curve

    def layers(self, orders: Any, derivative: bool) -> Array:
        """The solution as (times, 1, outputs). With `derivative`, its slopes follow on axis 1."""
        orders = checks.order_vector("orders", orders, self.system.components)
        return self._schedule.layers(self._family, orders, derivative)

    def _l1_formula(self, orders: Array, derivative: bool) -> Array:
        """`layers` of L1 for any real orders: outside (0, 1] arithmetic, and not the model."""
        return self._schedule.formula(self._family, orders, derivative)

    def _sizes(self) -> Array:
        """For each output, the size of the terms that it sums. Rounding is a share of that."""
        space = self._schedule.space(self._family)
        rates = np.abs(space.diagonal)
        steady = np.divide(np.abs(space.source), rates, out=np.zeros(len(rates)), where=rates > 0)
        return abs(space.probe) @ (np.abs(space.initial) + steady)

    def doubt(self, orders: Any) -> str:
        """Why the scheme's curve is far from the true one at these orders, if that is known."""
        return self._schedule.doubt(self._family, orders)

    def _but(self, **changes: Any) -> "Forward":
        other = copy.copy(self)
        vars(other).update(changes)
        return other

    def with_values(self, values: Values, slopes: bool = True) -> "Forward":
        """The same for these parameters, factors and delay, in the basis that it has.

        With `slopes`, `layers` has a derivative in each of them too. The delay's comes last.
        """
        if not values:
            return self
        numbers = {name: value for name, value in values.items() if name != "delay"}
        family, schedule = self._family, self._schedule
        if numbers:
            varied = tuple(numbers) if slopes else ()
            family = replace(family, numbers={**family.numbers, **numbers}, varied=varied)
        if "delay" in values:
            schedule = schedule.delayed(values["delay"])
        return self._but(_family=family, _schedule=schedule)

    def rebuilt_for(self, values: Values, slopes: bool = True) -> "Forward":
        """A solver whose `with_values` meets `tol` at these values: this one, if it does."""
        moved = self.with_values(values, slopes)
        if moved is self or moved._family.is_exact:
            return self
        made = moved._family.with_basis(moved._schedule.span or self._schedule.span, self.tol)
        return self._but(_family=replace(self._family, basis=made.basis, finer=made.finer))

    def ready_for(self, guesses: Values) -> "Forward":
        """`rebuilt_for`, unless that is costly and the basis will do to start a search."""
        nonzero = all(value for name, value in guesses.items() if name != "delay")
        return self if self.system.dimension > 1 and nonzero else self.rebuilt_for(guesses)

    def remeshed(self, values: Values) -> tuple["Forward", float] | None:
        """The same on a second mesh, and the width of its cells over ours, if one is in reach."""
        if (other := other_mesh(self.system.domain)) is None:
            return None
        if not self._remeshed:
            family = Family(Layout(self.system, self.sensors, other[0]), self._family.numbers)
            # With values to come, a reduced basis made now would be thrown away.
            family = family.with_basis(None if values else self._schedule.span, self.tol)
            self._remeshed.append(self._but(_family=family, _remeshed=[]))
        solver = self._remeshed[0]
        if not values and solver._family.basis is None:
            solver = solver._but(_family=solver._family.with_basis(self._schedule.span, self.tol))
        return solver.rebuilt_for(values, slopes=False), other[1]

    def thinned(self, rows: Array) -> "Forward":
        """The same at `times[rows]`, reusing the set-up. L1 then takes longer steps."""
        times, shape = self.times[rows], (len(rows), *self.shape[1:])
        schedule = replace(self._schedule, times=times)
        return self._but(times=times, shape=shape, _schedule=schedule, _remeshed=[])

    def _factors(self, diffusivity: Array, coupling: float) -> Values:
        factors = {f"diffusivity:u{k + 1}": factor for k, factor in enumerate(diffusivity)}
        factors["coupling"] = coupling
        return {name: own * self._family.numbers.get(name, 1.0) for name, own in factors.items()}

    def scaled(self, diffusivity: Array, coupling: float) -> "Forward":
        """The same with each diffusivity and the coupling multiplied, reusing the set-up."""
        values = self._factors(diffusivity, coupling)
        solver = self if self._family.finer else self.rebuilt_for(values, slopes=False)
        return solver.with_values(values, slopes=False)._but(_remeshed=[])

    def prepared_for(self, diffusivity: Array, coupling: float) -> "Forward":
        """The same, with a reduced basis rebuilt so that `scaled` meets `tol` at these factors."""
        return self.rebuilt_for(self._factors(diffusivity, coupling), slopes=False)


def forward_for(
    system: System, data: Observations, scheme: str, forward: Forward | None = None
) -> tuple[Forward, Array]:
    """A solver for `data`, and which of its (points × K) outputs each sensor reads."""
    if not isinstance(data, Observations):
        raise ValueError(f"data must be Observations, got {checks.brief(data)}")
    if forward is None:
        forward = Forward(system, data.times, data.at, scheme)
    elif not (
        isinstance(forward, Forward)
        and forward.system is system
        and np.array_equal(forward.times, data.times)
        and forward.sensors.places == system.sensors(data.at).places
    ):
        raise ValueError("forward must be a Forward for the same system, times and points as data")
    components = checks.component_list(data.components, system.components)
    points = len(forward.points)
    if data.table.shape[1] != points * len(components):
        raise ValueError(
            f"at has {points} point(s), so values must have shape "
            f"{(len(data.times), points, len(components))}, got {data.values.shape}"
        )
    return forward, (system.components * np.arange(points)[:, None] + components).ravel()
