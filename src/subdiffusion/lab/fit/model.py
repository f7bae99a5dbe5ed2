"""From the unknowns to the curves that the sensors would read.

The unknowns travel as a vector `x`, with the search coordinate of each `Parameter`.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ...checks import AccuracyError, Array
from ...forward.solver import Forward
from ...problem.observations import Observations
from ...problem.parameters import names_in
from .jacobian import Jacobian, Sparsity
from .runs import RunSolver
from .unknowns import HIGHEST, LOWEST, Parameter, Role, freed, orders_of

#: The work of a fit grows faster than the square of its constants, and this many take minutes.
MAX_CONSTANTS = 40
#: More than a plate of 1,536 wells holds.
MAX_RUNS = 2000
#: With a copy for each run counted. The matrix of their correlations then takes 200 MB.
MAX_UNKNOWNS = 5000
#: Entries of the Jacobian, of which a fit holds several copies.
MAX_SLOPES = 50_000_000


@dataclass(frozen=True, eq=False)
class Model:
    """A solver, the outputs that the sensors read, and what is unknown.

    Attributes:
        forward: The solver.
        columns: Which of its outputs each sensor reads.
        runs: The number of the run that each row of the data belongs to.
        parameters: The unknowns: orders, then the system's, then the sensors'.
        fixed: The orders that are held, by component.
        previous: If the values are `amounts`: for each, the row of the reading before it, or −1.
    """

    forward: RunSolver
    columns: Array
    runs: Array
    parameters: tuple[Parameter, ...]
    fixed: dict[int, float]
    previous: Array | None = None

    @classmethod
    def of(
        cls,
        forward: Forward,
        columns: Array,
        data: Observations,
        fixed: Mapping[Any, float] | None = None,
        free: Sequence[str] | str | None = (),
        tied: Sequence[Sequence[Any]] | None = (),
        each_run: Sequence[str] | str | None = (),
    ) -> "Model":
        """The model for the arguments of `fit_orders`, from their `first_solver`."""
        if data._run_count > MAX_RUNS:
            raise ValueError(
                f"the data have {data._run_count:,} runs; the limit is {MAX_RUNS:,}. Check which "
                "column labels the runs, or fit fewer together"
            )
        orders, held = orders_of(fixed, tied, forward.system.components)
        parameters = orders + freed(free, each_run, forward.system, data)
        if not parameters:
            raise ValueError(
                "fixed holds every order and free is empty, so nothing is left to fit. To compare "
                "with a free order, free a constant such as the gain in both fits"
            )
        constants = [p for p in parameters if p.role == "system"]
        if (count := len({p.quantity for p in constants})) > MAX_CONSTANTS:
            raise ValueError(
                f"the fit has {count:,} unknown constants; the limit is {MAX_CONSTANTS}. "
                "Write the values of those that you know in their places"
            )
        if each_run and len(parameters) > MAX_UNKNOWNS:
            raise ValueError(
                f"each_run makes {len(parameters):,} unknowns for {data._run_count:,} runs; the "
                f"limit is {MAX_UNKNOWNS:,}. Fit fewer runs together, or let them share more"
            )
        if (count := len({p.quantity for p in parameters})) * data.table.size > MAX_SLOPES:
            raise ValueError(
                f"{data.table.size:,} values × {count:,} unknowns is above the limit of "
                f"{MAX_SLOPES:,}. Average neighbouring rows, or free fewer unknowns"
            )
        solver = RunSolver.of(forward, data, constants)
        return cls(solver, columns, data._run_of_row, tuple(parameters), held)

    def having(self, role: Role) -> list[tuple[int, Parameter]]:
        """The parameters with this role, each with its position in `x`."""
        return self._roles.get(role, [])

    @cached_property
    def _roles(self) -> dict[Role, list[tuple[int, Parameter]]]:
        roles: dict[Role, list[tuple[int, Parameter]]] = {}
        for j, parameter in enumerate(self.parameters):
            roles.setdefault(parameter.role, []).append((j, parameter))
        return roles

    @cached_property
    def copies(self) -> dict[str, list[int]]:
        """The positions in `x` of each quantity: one, or one for each run."""
        found: dict[str, list[int]] = {}
        for j, parameter in enumerate(self.parameters):
            found.setdefault(parameter.quantity, []).append(j)
        return found

    @cached_property
    def searched(self) -> list[list[int]]:
        """The `copies` of the orders and of the system's constants, in the order of `solve`."""
        return [own for own in self.copies.values() if not self.linear[own[0]]]

    @cached_property
    def _sensor_unknowns(self) -> dict[Role, tuple[Array, Array]]:
        """For gains and for baselines: the position in `x` as (runs, sensors), and each sensor's
        column of the Jacobian. Both are −1 for what is not fitted.
        """
        found: dict[Role, tuple[Array, Array]] = {}
        for column, copies in enumerate(self.copies.values()):
            if (p := self.parameters[copies[0]]).linear:
                nothing = np.full((self.forward.run_count, len(self.columns)), -1)
                positions, columns = found.setdefault(p.role, (nothing, nothing[0].copy()))
                positions[:, p.index], columns[p.index] = self._positions[:, column], column
        return found

    @cached_property
    def _positions(self) -> Array:
        """Where each quantity lies in `x`, as (runs, quantities), or −1 if a run lacks it."""
        positions = np.full((self.forward.run_count, len(self.copies)), -1)
        for column, copies in enumerate(self.copies.values()):
            for j in copies:
                run = self.parameters[j].run
                positions[slice(None) if run is None else run, column] = j
        return positions

    @cached_property
    def separate(self) -> Array:
        """Which unknowns belong to one run."""
        return np.array([parameter.run is not None for parameter in self.parameters], bool)

    def sparsity(self, rows: Array) -> Sparsity:
        """That of the Jacobian of values in these rows of the data."""
        firsts = [copies[0] for copies in self.copies.values()]
        return Sparsity(self._positions, self.separate[firsts], self.runs[rows])

    def gains(self, x: Array) -> Array:
        """As (runs, sensors), with 0 for those that are not fitted."""
        return np.concatenate([x, [0]])[self._sensor_unknowns["gain"][0]]

    @property
    def switches(self) -> list[float]:
        """The times from which a response starts: 0, and that of each change."""
        delay = 0.0 if "delay" in self.copies else self.forward.delay
        return [delay, *(delay + change.time for change in self.forward.system.changes)]

    def holding(self, j: int, value: float) -> "Model":
        """The model in which the order at position j is fixed."""
        others = self.parameters[:j] + self.parameters[j + 1 :]
        held = dict.fromkeys(self.parameters[j].components, value)
        return replace(self, parameters=others, fixed=self.fixed | held)

    @cached_property
    def linear(self) -> Array:
        return np.array([parameter.linear for parameter in self.parameters], bool)

    @cached_property
    def bounds(self) -> Array:
        """The least and greatest `x`, as (2, unknowns)."""
        return np.transpose([[p.coordinate(p.low), p.coordinate(p.high)] for p in self.parameters])

    @cached_property
    def artificial(self) -> Array:
        """Which of `bounds` only keep the search finite."""
        return np.transpose([parameter.artificial for parameter in self.parameters])

    def reached(self) -> Array:
        """For each sensor, whether an unknown enters its reading, or an equation that feeds it."""
        system, constants = self.forward.system, {p.quantity for _, p in self.having("system")}
        rows = zip(system.coupling, system.diffusivity, system.initial, system.source)
        own = [names_in(row) & constants for row in rows]
        fed = system.boundary or system.changes
        everywhere = bool(constants.difference(*own)) or bool(constants and fed)
        reached = np.array(
            [everywhere or bool(x) or k not in self.fixed for k, x in enumerate(own)]
        )
        feeds = np.array([[entry != 0 for entry in row] for row in system.coupling])
        for _ in own:
            reached = reached | feeds @ reached
        sensors = reached[self.columns % len(own)]
        sensors[[p.index for p in self.parameters if p.linear]] = True
        return sensors

    def movable(self, x: Array) -> Array:
        """Which unknowns can answer a small change in the data. One on a bound stays there."""
        return (self.bounds[0] < x) & (x < self.bounds[1])

    def start(self, orders: Array | None = None) -> Array:
        """The vector for the guesses, with `orders` if they are given."""
        x = np.array([p.coordinate(p.value) for p in self.parameters])
        for j, parameter in self.having("order") if orders is not None else ():
            tied = np.asarray(orders)[list(parameter.components)]
            x[j] = np.clip(tied.mean(), LOWEST, HIGHEST)
        return x

    def orders(self, x: Array) -> Array:
        """All K orders, the fixed ones too."""
        found = self.fixed | {k: x[j] for j, p in self.having("order") for k in p.components}
        return np.array([found[k] for k in range(len(found))])

    def constants(self, x: Array) -> dict[str, float]:
        """The values of the system's parameters."""
        return {p.name: p.at(x[j]) for j, p in self.having("system")}

    def units(self, x: Array) -> Array:
        """Each unknown's characteristic scale, which makes the search independent of units."""
        sizes, is_gain = self._scales
        if not self.having("gain"):
            return sizes
        return np.where(is_gain, np.abs(x) + (x == 0), sizes)

    @cached_property
    def _scales(self) -> tuple[Array, Array]:
        units = np.array([parameter.unit for parameter in self.parameters])
        units.flags.writeable = False
        return units, np.array([parameter.role == "gain" for parameter in self.parameters], bool)

    def using(self, forward: RunSolver) -> "Model":
        return replace(self, forward=forward)

    def amounts(self, table: Array) -> Array:
        """What each of (..., rows, sensors) readings adds to the `previous` one, if that is set."""
        if self.previous is None:
            return table
        before = table[..., self.previous, np.arange(len(self.columns))]
        return table - np.where(self.previous >= 0, before, 0)

    def solve(self, x: Array, derivative: bool = True) -> tuple[Array, Array]:
        """The curves before gain and baseline, as (1, rows, sensors), and each run's sizes.

        With `derivative`, the first axis goes on with the slope in each `searched` quantity.
        """
        values, sized = self.constants(x), bool(self.having("gain"))
        try:
            layers, sizes = self.forward.solve(self.orders(x), values, derivative, sized)
        except ValueError as error:  # a trial value may make a coefficient impossible
            if not values:
                raise
            where = ", ".join(f"{name} = {value:.3g}" for name, value in values.items())
            raise AccuracyError(f"at {where}: {error}") from error
        layers, sizes = (
            self.amounts(layers[..., self.columns].swapaxes(0, 1)),
            sizes[:, self.columns],
        )
        count, orders = self.forward.system.components, self.having("order")
        if not derivative:
            return layers, sizes
        for layer, copies in enumerate(self.searched[len(orders) :], 1 + count):
            slopes = np.array([self.parameters[j].slope(x[j]) for j in copies])
            layers[layer] *= slopes[self.runs, None] if len(copies) > 1 else slopes
        if len(orders) == count:
            return layers, sizes
        # The slope in an order that several components share is the sum of theirs.
        sought = [layers[1:][list(p.components)].sum(axis=0) for _, p in orders]
        return np.array([layers[0], *sought, *layers[1 + count :]]), sizes

    def reader(self, rows: Array, sensors: Array) -> Callable[[Array, Array], tuple[Array, Array]]:
        """From `x` and layers to the readings gain × u + baseline, and their `Jacobian`'s columns.

        The layers are the result of `solve` at these `rows` and `sensors`. The columns of unknowns
        that they hold no slope for are zero.
        """
        searched = [i for i, own in enumerate(self.copies.values()) if not self.linear[own[0]]]
        places, indicators = {}, {}
        for role, (positions, columns) in self._sensor_unknowns.items():
            places[role] = positions[self.runs[rows], sensors]
            indicators[role] = columns[sensors] == np.arange(len(self.copies))[:, None]
        counts = 1.0 if self.previous is None else self.previous[rows, sensors] < 0
        constant = np.zeros((len(self.copies), len(rows))) + counts * indicators.get("baseline", 0)

        def read(x: Array, layers: Array) -> tuple[Array, Array]:
            jacobian = constant.copy()
            if "gain" in places:
                np.copyto(jacobian, layers[0], where=indicators["gain"])
                layers = layers * np.concatenate([x, [1]])[places["gain"]]
            if len(layers) > 1:
                jacobian[searched] = layers[1:]
            if "baseline" in places:
                return layers[0] + counts * np.concatenate([x, [0]])[places["baseline"]], jacobian.T
            return layers[0], jacobian.T

        return read

    def table(self, x: Array, layers: Array) -> tuple[Array, Jacobian]:
        """The `reader` at every row and sensor, one row after another."""
        rows, sensors = np.indices(layers.shape[1:]).reshape(2, -1)
        readings, columns = self.reader(rows, sensors)(x, layers.reshape(len(layers), -1))
        return readings, Jacobian(columns, self.sparsity(rows))

    def thinned(self, rows: Array) -> "Model":
        """The model of these rows of the data alone."""
        return replace(self, forward=self.forward.thinned(rows), runs=self.runs[rows])
