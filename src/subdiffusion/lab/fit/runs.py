"""The forward solves behind a fit, shared between its runs as far as they can be.

A `Group` of runs that differ only in their `amounts` needs one solver. Well-mixed runs that differ
in more are still solved together, in a `Batch`.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...checks import Array
from ...forward.for_data import system_of
from ...forward.laplace import MANY
from ...forward.solver import Forward
from ...forward.vessels import is_vessel
from ...problem.observations import Observations
from ...problem.parameters import Values
from ...problem.system import System
from .amounts import amounts_of, representatives
from .unknowns import Parameter

#: Each vessel of a batch is solved at the times of all, so its work grows with their square.
RUNS_AT_ONCE = 16
#: The weight of a single run's solver in its own curves.
ALONE = np.ones((1, 1))


@dataclass(frozen=True, eq=False)
class Group:
    """Runs that share a solver.

    Attributes:
        forward: The solver for the first of them, at the times of all.
        rows: The row of the data for each of those times.
        members: Which of the runs each of those rows belongs to.
        runs: The numbers of the runs.
        known: For each run, the known amounts, if they differ between the runs.
        unknowns: For each run, the fit's name of each unknown constant, by the system's name.
    """

    forward: Forward
    rows: Array
    members: Array
    runs: list[int]
    known: list[Values]
    unknowns: list[Mapping[str, str]]

    def own(self, values: Values, member: int = 0) -> Values:
        """Of the fit's `values`, those of one of these runs, under the system's names."""
        return {own: values[name] for own, name in self.unknowns[member].items()}

    def solvers(self, values: Values, derivative: bool) -> tuple[list[Forward], Array]:
        """Those that are needed, and the weight of each in every run's curves."""
        if len(self.runs) == 1:
            return [self.forward.with_values(self.own(values), derivative)], ALONE
        first, last, members = self.unknowns[0], self.unknowns[-1], range(len(self.runs))
        solved, weights = np.array([0]), np.ones((len(members), 1))
        if differing := {name for name in first if first[name] != last[name]} | {*self.known[0]}:
            starts, varied = self.forward._current_values(), list(first) if derivative else []
            settings = [{**starts, **self.known[i], **self.own(values, i)} for i in members]
            solved, weights = representatives(self.forward, settings, differing, varied)
        dosed = {i: self.forward.with_values(self.known[i], slopes=False) for i in solved}
        return [
            own.with_values(self.own(values, i), derivative) for i, own in dosed.items()
        ], weights

    def combined(self, curves: Sequence[Array], weights: Array) -> Array:
        """The layers of `rows`, from those of the `solvers`."""
        if len(self.runs) == 1:
            return curves[0]
        return np.einsum("ij,jikl->ikl", weights[self.members], curves)


@dataclass(frozen=True, eq=False)
class Batch:
    """Groups that are solved as `vessels`, side by side and at the times of all, if they can be."""

    groups: Sequence[Group]

    @cached_property
    def rows(self) -> Array:
        return np.concatenate([group.rows for group in self.groups])

    @cached_property
    def runs(self) -> list[int]:
        return [run for group in self.groups for run in group.runs]

    @cached_property
    def _forward(self) -> Forward | None:
        """The first run's solver at the times of all, or None if they cannot share one."""
        first, last = self.groups[0], self.groups[-1]
        if not 1 < len(self.groups) == len(self.runs) or len(first.forward.points) > 1:
            return None
        if first.forward.scheme != "laplace" or not is_vessel(first.forward.system):
            return None
        if first.unknowns[0].get("delay") != last.unknowns[0].get("delay"):
            return None
        times = np.unique(np.concatenate([group.forward.times for group in self.groups]))
        return first.forward._at(times) if len(times) <= MANY else None

    @cached_property
    def _places(self) -> tuple[Array, Array]:
        """For each of `rows`, the number of its time and of its vessel."""
        assert self._forward is not None
        each = [np.searchsorted(self._forward.times, group.forward.times) for group in self.groups]
        return np.concatenate(each), np.arange(len(each)).repeat([len(own) for own in each])

    def solver(self, values: Values, derivative: bool) -> Forward | None:
        """One for all these runs, or None if each group needs its own."""
        if self._forward is None:
            return None
        settings = [{**g.forward._current_values(), **g.own(values)} for g in self.groups]
        return self._forward._side_by_side(settings, list(self.groups[0].unknowns[0]), derivative)

    def picked(self, curves: Array) -> Array:
        """The layers of `rows`, from those of the `solver`."""
        times, vessels = self._places
        return curves.reshape(*curves.shape[:2], len(self.groups), -1)[times, :, vessels]


def _unknown_to(data: Observations, values: Values) -> Values:
    """Where the data know a parameter, their value holds."""
    return {name: value for name, value in values.items() if name not in (data.known or ())}


def _alike(
    first: Forward, data: Observations, constants: Sequence[Parameter]
) -> list[tuple[System, list[int]]]:
    """The runs that can share a solver, with the system of the first of them."""
    amounts, systems = amounts_of(first), {}
    found: dict[object, tuple[System, list[int]]] = {}
    apart = any(p.run is not None and p.quantity not in amounts for p in constants)
    for run in np.unique(data._run_of_row).tolist():
        known = tuple(data._known_in(run).items())
        if known not in systems:
            systems[known] = system_of(first.system, data, run)
        system = systems[known]
        others = tuple(value for name, value in known if name not in amounts)
        # A known amount may say where an input jumps, and the mesh then follows it.
        mesh = tuple(map(tuple, system._jumps.values())) if system.dimension == 1 else ()
        found.setdefault(run if apart else (others, mesh), (system, []))[1].append(run)
    return list(found.values())


@dataclass(frozen=True, eq=False)
class RunSolver:
    """A `Forward` for all runs at once. It takes values by the names of the fit, such as c0[a]."""

    groups: tuple[Group, ...]
    run_count: int

    @classmethod
    def of(cls, first: Forward, data: Observations, constants: Sequence[Parameter]) -> "RunSolver":
        """From the `first_solver`."""
        if first._values:  # it may bring slopes of its own, or a basis that was made for others
            first = replace(first, _values=_unknown_to(data, first._values))
        by_time, alike, groups = (
            np.argsort(data.times, kind="stable"),
            _alike(first, data, constants),
            [],
        )
        names = {(p.quantity, p.run): p.name for p in constants}
        quantities, run_at = dict.fromkeys(p.quantity for p in constants), data._run_of_row[by_time]
        for system, runs in alike:
            places, forward = np.flatnonzero(np.isin(run_at, runs)), first
            if system is not first.system:
                forward = replace(first, system=system, times=first.times[places])
            elif len(alike) > 1:
                forward = first.thinned(places)
            known: list[Values] = [data._known_in(run) for run in runs]
            if all(own == known[0] for own in known):
                known = [{}] * len(runs)
            unknowns: list[Mapping[str, str]] = [
                {own: names.get((own, run), own) for own in quantities} for run in runs
            ]
            members = np.searchsorted(runs, run_at[places])
            groups.append(Group(forward, by_time[places], members, runs, known, unknowns))
        guesses = {p.name: p.value for p in constants}
        solver = cls(tuple(groups), data._run_count)
        return solver._using([g.forward.ready_for(g.own(guesses)) for g in groups])

    def _using(self, forwards: Sequence[Forward]) -> "RunSolver":
        if all(new is group.forward for new, group in zip(forwards, self.groups)):
            return self
        groups = (replace(group, forward=new) for group, new in zip(self.groups, forwards))
        return replace(self, groups=tuple(groups))

    @property
    def system(self) -> System:
        """That of the first run. The others differ only in the values of parameters."""
        return self.groups[0].forward.system

    @property
    def given(self) -> Values:
        """The factors and the delay that were set beforehand."""
        values = self.groups[0].forward._values
        return {name: x for name, x in values.items() if name not in self.system.parameters}

    @property
    def delay(self) -> float:
        """One that was set beforehand, and is not fitted."""
        return self.given.get("delay", 0.0)

    @property
    def scheme(self) -> str:
        return self.groups[0].forward.scheme

    @property
    def accuracy(self) -> float:
        return max(group.forward.accuracy for group in self.groups)

    def solve(
        self, orders: Array, values: Values, derivative: bool, sized: bool
    ) -> tuple[Array, Array]:
        """`Forward.layers` for every row, and if `sized` the `Forward._sizes` of every run.

        A row's slope in a constant that each run has of its own is that in its own run's.
        """
        count = self.groups[0].forward.shape[-1] * len(self.groups[0].forward.points)
        parts, sizes = [], np.zeros((self.run_count, count))
        for batch in self._batches:
            if solver := batch.solver(values, derivative):
                together = self._layers(solver, orders, values, derivative)
                parts.append((batch.rows, batch.picked(together)))
                if sized:
                    sizes[batch.runs] = solver._sizes(orders).reshape(-1, count)
                continue
            for group in batch.groups:
                solvers, weights = group.solvers(values, derivative)
                curves = [self._layers(own, orders, values, derivative) for own in solvers]
                parts.append((group.rows, group.combined(curves, weights)))
                if sized:
                    sizes[group.runs] = np.abs(weights) @ [own._sizes(orders) for own in solvers]
        layers = np.empty((sum(len(rows) for rows, _ in parts), *parts[0][1].shape[1:]))
        for rows, part in parts:
            layers[rows] = part
        return layers, sizes

    @cached_property
    def _batches(self) -> list[Batch]:
        starts = range(0, len(self.groups), RUNS_AT_ONCE)
        return [Batch(self.groups[i : i + RUNS_AT_ONCE]) for i in starts]

    def _layers(self, solver: Forward, orders: Array, values: Values, derivative: bool) -> Array:
        return solver.layers(orders, derivative)

    def doubt(self, orders: Array, values: Values) -> str:
        """The first `Forward.doubt` about any run."""
        solvers = (g.forward.with_values(g.own(values), slopes=False) for g in self.groups)
        return next(filter(None, (solver.doubt(orders) for solver in solvers)), "")

    def rebuilt_for(self, values: Values) -> "RunSolver":
        """`Forward.rebuilt_for` every run."""
        return self._using([g.forward.rebuilt_for(g.own(values)) for g in self.groups])

    def remeshed(self, values: Values) -> tuple["RunSolver", float] | None:
        """`Forward.remeshed` for every run."""
        others = [other for g in self.groups if (other := g.forward.remeshed(g.own(values)))]
        return (self._using([other[0] for other in others]), others[0][1]) if others else None

    def thinned(self, rows: Array) -> "RunSolver":
        """The same for these rows of the data, which are in rising order."""
        groups = []
        for group in self.groups:
            if (places := np.flatnonzero(np.isin(group.rows, rows))).size:
                kept = np.searchsorted(rows, group.rows[places])
                forward, members = group.forward.thinned(places), group.members[places]
                groups.append(replace(group, forward=forward, rows=kept, members=members))
        return replace(self, groups=tuple(groups))
