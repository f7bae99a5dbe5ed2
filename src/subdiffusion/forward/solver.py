"""`Forward`: set up once, then turn orders into curves."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from .. import checks
from ..checks import AccuracyError, AccuracyWarning, Array
from ..problem.changes import superposed
from ..problem.domains import Domain
from ..problem.parameters import Values, require_values
from ..problem.richardson import mesh_error, other_mesh
from ..problem.sensors import Sensors
from ..problem.system import System
from .laplace import TOLERANCE
from .layout import Layout, geometry_of
from .reduction import Reduction
from .response import Response
from .schedule import Schedule

SCHEMES = ("l1", "laplace")
#: Times × points × K in one result, and points × nodes × K² in the matrix that observes.
MAX_VALUES = 20_000_000
MAX_PROBE = 100_000_000
#: L1 is several per cent off if its typical step exceeds this share of the time so far.
COARSE = 0.1
#: A second mesh only measures the first one's error, for which a rougher reduction will do.
SECOND_MESH_TOL = 1e-4
#: A mesh is too coarse if its error is this share of a value, or of a tenth of the curve's peak.
MESH_ERROR = 0.01
#: A solver that remembers its curves keeps this many, if one result could hold them all.
MAX_CURVES = 30_000


@dataclass(frozen=True, eq=False, repr=False)
class Forward:
    """What given sensors read at given times, as a function of the orders.

    It never changes. `with_values` gives a new one for other values of the parameters.

    Args:
        system: The `System` to solve.
        times: Sorted times. A time of 0 gives the initial value, and an outflow of 0.
        at: A sensor, or a list of them. Each is a point, which need not be a mesh node,
            ``"mean"`` for the average over the domain, or ``"outflow:right"`` for the amount
            that leaves through a side per unit time. Well-mixed compartments need none.
        scheme: ``"l1"`` steps on exactly `times`, starting from 0. ``"laplace"`` has no
            time-step error. Left out, it is ``"l1"``, with a warning if the steps are coarse.
        tol: The relative error allowed when a 2D or 3D mesh is reduced to a small basis.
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

    system: System
    times: Any
    at: Any = None
    scheme: Any = None
    _: KW_ONLY
    tol: float = 1e-6
    reduce: bool = True
    #: All that `with_values` has set. It is an argument, so that `dataclasses.replace` keeps it.
    _values: Values = field(default_factory=dict)
    #: The curve is the sum of these: the system as it starts, and what its changes add.
    _responses: Sequence[Response] = field(init=False)
    #: How many slopes `layers` has besides those in the orders.
    _slopes: int = field(init=False, default=0)
    #: The curves so far, if it is `_remembering`.
    _memory: dict[Any, Array] | None = field(init=False, default=None)

    def __post_init__(self) -> None:
        if not isinstance(self.system, System):
            raise ValueError(f"system must be a System, got {checks.brief(self.system)}")
        require_values(self.system.parameters)
        chosen = self.scheme is not None
        vars(self).update(
            times=checks.time_vector(self.times),
            scheme=checks.choice("scheme", self.scheme if chosen else "l1", SCHEMES),
            tol=checks.number("tol", self.tol),
        )
        self._refuse_large()
        self._check_names(self._values)
        vars(self).update(_responses=self._responses_on(self.system.domain, self.tol))
        grid = self._responses[0].schedule.grid
        if not chosen and grid.size and np.median(np.diff(grid, prepend=0) / grid) > COARSE:
            warnings.warn(
                "without a scheme, L1 steps on exactly the given times, which are too few or too "
                'far apart for an accurate curve. Use scheme="laplace", or scheme="l1" if you '
                "mean these steps",
                AccuracyWarning,
                stacklevel=3,
            )
        if all(response.assemblies[0].reads_nothing for response in self._responses):
            raise ValueError(
                f"at must lie inside the domain, got {checks.brief(self.at)} on its boundary, "
                "where the solution is always zero"
            )
        for response in self._responses:  # a basis that cannot be made is reported now
            if isinstance(response.basis, Reduction):
                response.basis.subspace  # noqa: B018

    def _refuse_large(self) -> None:
        system, points = self.system, len(self.points)
        width = system.nodes.shape[1] if system.dimension == 1 else 400
        if np.prod(self.shape) > MAX_VALUES or points * width * system.components**2 > MAX_PROBE:
            raise ValueError(
                f"at has {points:,} points, too many for {len(self.times):,} times on this mesh "
                f"(the limit is {MAX_VALUES:,} values). Ask for fewer at a time"
            )
        if np.prod(self.shape) * len(system.changes) > MAX_VALUES:
            raise ValueError(
                f"{len(system.changes):,} changes × {np.prod(self.shape):,} values is above the "
                f"limit of {MAX_VALUES:,}. Use fewer times or changes"
            )

    def _responses_on(self, domain: Domain | None, tol: float) -> list[Response]:
        system, geometry = self.system, geometry_of(self.system, self.sensors, domain)
        numbers = self._current_values()
        first = Schedule(self.times, delay=numbers.pop("delay", None))
        parts: list[tuple[System, Schedule, Array | None]] = [(system, first, None)]
        if system.changes:
            later = replace(first, starts=tuple(change.time for change in system.changes))
            parts += [(system._fed_by(own), later, w) for own, w in superposed(system._stages)]
        options = self.scheme, self.reduce, tol, numbers
        return [
            Response(Layout(own, self.sensors, geometry), schedule, weights, *options).with_basis()
            for own, schedule, weights in parts
        ]

    @cached_property
    def sensors(self) -> Sensors:
        """`at`, checked."""
        return self.system.sensors(self.at)

    @cached_property
    def points(self) -> Array:
        """The sensors' coordinates, with NaN for those that are not points."""
        return self.sensors.coordinates(self.system.dimension)

    @cached_property
    def shape(self) -> tuple[int, ...]:
        """That of a result."""
        sensors = [len(self.points)] * self.sensors.several
        return len(self.times), *sensors, self.system.components

    @property
    def accuracy(self) -> float:
        """The relative error to expect against the scheme's exact result on this mesh.

        A curve of order 1 decays to nothing, and rounding does not. So a value counts as at
        least a thousandth of its curve's peak, or of a tenth of the largest initial value.
        """
        return max(TOLERANCE, self.tol) if self._responses[0].is_reduced else TOLERANCE

    @property
    def unknowns(self) -> int:
        """The size of the system that each evaluation solves."""
        return self._responses[0].space.initial.size

    def __call__(self, orders: Any) -> Array:
        """The readings, as (times, K), or (times, sensors, K) for a list of sensors."""
        return self._announced(orders, False).reshape(self.shape)

    def jacobian(self, orders: Any) -> Array:
        """The exact derivative of the solution, with a last axis over the orders."""
        return self.value_and_jacobian(orders)[1]

    def value_and_jacobian(self, orders: Any) -> tuple[Array, Array]:
        """The solution and its derivative, for less than the cost of asking twice."""
        curve = self._announced(orders, True)
        jacobian = curve[:, 1 : 1 + self.system.components].swapaxes(1, 2)
        return curve[:, 0].reshape(self.shape), jacobian.reshape(*self.shape, -1)

    def _announced(self, orders: Any, derivative: bool) -> Array:
        curve = self.layers(orders, derivative)
        if doubt := self.doubt(orders):
            warnings.warn(doubt, AccuracyWarning, stacklevel=3)
        return curve

    def layers(self, orders: Any, derivative: bool) -> Array:
        """The solution as (times, 1, outputs). With `derivative`, its slopes follow on axis 1."""
        orders = checks.order_vector("orders", orders, self.system.components)
        curve = self._summed(Response.layers, orders, derivative)
        return curve[:, : 1 + len(orders) + self._slopes]

    def _l1_formula(self, orders: Array, derivative: bool) -> Array:
        """`layers` of L1 for any real orders: outside (0, 1] arithmetic, and not the model."""
        return self._summed(Response.l1_formula, orders, derivative)[:, : 1 + len(orders)]

    def _summed(self, part: Callable[..., Array], orders: Array, derivative: bool) -> Array:
        memory, key = self._memory, (part.__name__, orders.tobytes(), derivative)
        if memory and (known := memory.get(key)) is not None:
            return known.copy()
        first, *others = [part(response, orders, derivative) for response in self._responses]
        total = sum(others, first)
        if memory is not None:
            if len(memory) > min(MAX_CURVES, MAX_VALUES // total.size):
                memory.clear()
            memory[key] = total.copy()
        return total

    def _remembering(self) -> "Forward":
        """The same, but solving only once for given orders.

        Runs on many draws begin at the same orders, and runs under two rules stay together until
        they leave the box.
        """
        return self._of(self._responses, _memory={})

    def _sizes(self, orders: Any) -> Array:
        """For each output, the size of the terms that it sums. Rounding is a share of that."""
        rates = (self.times[-1] or 1.0) ** -np.asarray(orders, float)
        first, *others = [response.space.sizes(rates) for response in self._responses]
        return sum(others, first)

    def doubt(self, orders: Any) -> str:
        """Why the curve may be far from the true one at these orders, if that is known."""
        return self._responses[0].doubt(orders)

    def with_values(
        self, values: Values, slopes: bool = True, *, rebuild: bool = False
    ) -> "Forward":
        """The same for other values of its parameters, of factors on them, and of a delay.

        Args:
            values: By name. ``"diffusivity"``, ``"diffusivity:u1"`` and ``"coupling"`` are factors,
                and ``"delay"`` is the time at which the experiment starts.
            slopes: Whether `layers` has a derivative in each of them too. The delay's comes last.
            rebuild: In 2D and 3D, make a new reduced basis, which meets `tol` at these values.
        """
        if not values:
            return self
        self._check_names(values)
        numbers = {name: value for name, value in values.items() if name != "delay"}
        responses = self._responses
        if "delay" in values:
            responses = self._rescheduled(delay=values["delay"])
        varied = tuple(numbers) if slopes else ()
        responses = [replace(r, values={**r.values, **numbers}, varied=varied) for r in responses]
        if rebuild and self._has_reduction:
            responses = [response.with_basis() for response in responses]
        every = {**self._values, **values}
        return self._of(responses, _values=every, _slopes=len(values) if slopes else 0)

    def _side_by_side(
        self, settings: Sequence[Values], names: Sequence[str], slopes: bool
    ) -> "Forward | None":
        """`with_values` for many vessels at once, or None if they must be solved one by one.

        Each setting holds all values, of which `names` are new, and all have the same delay. The
        outputs of the result's `layers` run over the vessels.
        """
        responses = self._responses
        if "delay" in names:
            responses = self._rescheduled(delay=settings[0]["delay"])
        varied = [name for name in names if slopes and name != "delay"]
        made = [other for own in responses if (other := own.side_by_side(settings, varied))]
        return self._of(made, _slopes=slopes * len(names)) if len(made) == len(responses) else None

    def _at(self, times: Array) -> "Forward":
        """The same at other sorted times, reusing the set-up."""
        return self._of(self._rescheduled(times=times))

    def _current_values(self) -> dict[str, float]:
        """The system's guesses, and over them all that `with_values` has set."""
        return {**self.system.starts, **self._values}

    def _check_names(self, values: Values) -> None:
        for name in values.keys() - self._value_names:
            checks.choice("a name in values", name, self._value_names)

    def rebuilt_for(self, values: Values, slopes: bool = True) -> "Forward":
        """A solver whose `with_values` meets `tol` at these values. On a line, that is this one."""
        if not (values and self._has_reduction):
            return self
        made = self.with_values(values, slopes, rebuild=True)._responses
        return self._of([replace(old, basis=new.basis) for old, new in zip(self._responses, made)])

    def remeshed(self, values: Values) -> tuple["Forward", float] | None:
        """The same on a second mesh, and the width of its cells over ours, if one is in reach."""
        other = self._on_other_mesh
        return other and (other[0].rebuilt_for(values), other[1])

    def thinned(self, rows: Array) -> "Forward":
        """The same at `times[rows]`, reusing the set-up. L1 then takes longer steps."""
        return self._at(self.times[rows])

    def _hastened(self, speed: float) -> "Forward":
        """The same with everything `speed` times as fast, and so at times that much later."""
        later = {own.schedule: own.schedule.stretched(speed) for own in self._responses}
        return self._of([own.read_at(later[own.schedule]) for own in self._responses])

    @property
    def _flows(self) -> Array:
        """The outputs that are outflows."""
        return self._responses[0].layout.flows

    def ready_for(self, guesses: Values) -> "Forward":
        """`rebuilt_for`, if a guess is 0: a basis then lacks what that parameter brings about."""
        nonzero = all(value for name, value in guesses.items() if name != "delay")
        return self if nonzero else self.rebuilt_for(guesses)

    def scaled(self, diffusivity: Array, coupling: float) -> "Forward":
        """`with_values` for a further factor on each diffusivity, and one on the coupling."""
        return self.with_values(self._factors(diffusivity, coupling), slopes=False)

    def prepared_for(self, diffusivity: Array, coupling: float) -> "Forward":
        """`rebuilt_for` the factors of `scaled`."""
        return self.rebuilt_for(self._factors(diffusivity, coupling), slopes=False)

    def _factors(self, diffusivity: Array, coupling: float) -> Values:
        factors = {f"diffusivity:u{k + 1}": factor for k, factor in enumerate(diffusivity)}
        factors["coupling"] = coupling
        return {name: factor * self._values.get(name, 1.0) for name, factor in factors.items()}

    @cached_property
    def _value_names(self) -> list[str]:
        each = [f"diffusivity:u{k + 1}" for k in range(self.system.components)]
        return [*self.system.parameters, "diffusivity", *each, "coupling", "delay"]

    @property
    def _input_points(self) -> Array:
        """All at which it looks at an initial value, a source or a boundary value."""
        return self._responses[0].layout.geometry.sampled

    @property
    def _has_reduction(self) -> bool:
        return isinstance(self._responses[0].basis, Reduction)

    def _of(self, responses: Sequence[Response], **fields: Any) -> "Forward":
        other = object.__new__(type(self))
        vars(other).update(vars(self), _responses=responses, times=responses[0].schedule.times)
        for name in "shape", "_on_other_mesh", "_memory":
            vars(other).pop(name, None)
        vars(other).update(fields)
        return other

    def _rescheduled(self, **fields: Any) -> list[Response]:
        """Responses that shared a schedule still do, so that its contour is made once."""
        new = {own.schedule: replace(own.schedule, **fields) for own in self._responses}
        return [replace(own, schedule=new[own.schedule]) for own in self._responses]

    @cached_property
    def _on_other_mesh(self) -> tuple["Forward", float] | None:
        if (other := other_mesh(self.system.domain)) is None:
            return None
        pairs = zip(self._responses, self._responses_on(other[0], max(self.tol, SECOND_MESH_TOL)))
        moved = [
            replace(old, layout=new.layout, basis=new.basis, tol=new.tol) for old, new in pairs
        ]
        return self._of(moved), other[1]


def mesh_doubt(forward: Forward, orders: Any) -> str:
    """Why the mesh is too coarse for these curves, if it is and a second mesh is in reach."""
    here = forward.layers(orders, False)[:, 0]
    try:
        if forward.system.domain is None or (other := forward.remeshed({})) is None:
            return ""
        errors = np.abs(mesh_error(here, other[0].layers(orders, False)[:, 0], other[1]))
    except (ValueError, AccuracyError):  # the other mesh may miss a sensor, or be too large
        return ""
    rounding = forward.accuracy * forward._sizes(orders)
    least = np.abs(here).max(axis=0) / 10 + rounding / MESH_ERROR
    shares = np.max(errors / (np.maximum(np.abs(here), least) + 1e-300), axis=1)
    if shares.max() <= MESH_ERROR:
        return ""
    return (
        f"the mesh is too coarse: at t = {forward.times[shares.argmax()]:g} it puts a curve about "
        f"{100 * shares.max():.0f} % off. Double the cells until that is small enough"
    )
