"""The paper's numerical experiment, or any other of its kind, as one checked value."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np

from .. import checks
from ..algorithm import EXITS, Iteration, difference_step, iterate
from ..checks import AccuracyError, Array, brief
from ..forward.solver import SCHEMES, Forward
from ..methods import MAX_SOLVES, Method
from ..problem.domains import MAX_NODES, Interval
from ..problem.observations import noise_draw
from ..problem.system import MAX_COMPONENTS, System
from ..residuals import Residuals
from ..studies import Study, one_thread
from . import stated
from .draws import minimum

#: Our choices, where the paper is silent.
CELLS, TOLERANCE, DIFFERENCE_STEP, MAX_STEPS = 100, 1e-3, 1e-4, 50
#: The parameters that may change while the printed values stay beside ours. No other may.
LEFT_OPEN = (
    "seed",
    "cells",
    "tolerance",
    "difference_step",
    "max_steps",
    "on_exit",
    "method",
    "max_solves",
)
#: The exact solution has this many times the cells, and so a hundredth of their error.
FINER = 10
#: Names that tables give to the paper's values and to its algorithm.
TAKEN = (*EXITS, "printed", "regenerated", "clipped", "stopped")


@dataclass(frozen=True, eq=False, kw_only=True)
class NumericalExperiment:
    """A system, how it is measured, and the methods that recover its orders from the data.

    The book's page "Build and rerun" describes each field. One that is None takes the paper's
    value, or follows the paper's pattern if there are not two or three `true_orders`.
    """

    true_orders: Any = stated.ORDERS[2]
    coupling: Any = None
    initial: Any = None
    diffusivity: Any = None
    length: float = 1.0
    final_time: float = 1.0
    at: float = stated.POINT
    observed: Any = None
    measurements: Any = None
    noise: str = "uniform"
    seed: int = 0
    data_from: str = "solver"
    scheme: str = "l1"
    cells: int = CELLS
    time_steps: int = stated.STEPS
    tolerance: float = TOLERANCE
    difference_step: float | None = DIFFERENCE_STEP
    max_steps: int = MAX_STEPS
    on_exit: Any = ("clip",)
    method: Any = None
    max_solves: int = MAX_SOLVES

    def __post_init__(self) -> None:
        for check in self._check_system, self._check_measurements, self._check_methods:
            check()

    def _check_system(self) -> None:
        count = checks.real_array("true_orders", self.true_orders).size
        if not 1 <= count <= MAX_COMPONENTS:
            raise ValueError(f"true_orders must hold 1 to {MAX_COMPONENTS} orders, got {count}")
        orders = checks.order_vector("true_orders", self.true_orders, count)
        vars(self).update(
            true_orders=tuple(orders.tolist()),
            length=checks.number("length", self.length),
            cells=checks.integer("cells", self.cells, 2),
        )
        usual = {
            "coupling": stated.coupling(count),
            "initial": stated.initial(count, self.length),
            "diffusivity": [1.0] * count,
        }
        given = {n: usual[n] if getattr(self, n) is None else getattr(self, n) for n in usual}
        if isinstance(given["diffusivity"], int | float | str):
            given["diffusivity"] = [given["diffusivity"]] * count
        rows = self.one_each("coupling", given["coupling"], "rows")
        vars(self).update(
            coupling=tuple(self._coefficients("each row of coupling", row) for row in rows),
            initial=self._coefficients("initial", given["initial"]),
            diffusivity=self._coefficients("diffusivity", given["diffusivity"]),
        )
        self.system  # noqa: B018 (it checks the formulas)

    def one_each(self, name: str, value: Any, things: str = "entries") -> list[Any]:
        """A parameter that has an entry for each component."""
        entries = value.tolist() if isinstance(value, np.ndarray) else value
        entries = list(entries) if isinstance(entries, list | tuple) else [entries]
        if len(entries) != self.count:
            raise ValueError(
                f"{name} must have as many {things} as true_orders has orders, which is "
                f"{self.count}, got {brief(value)}"
            )
        return entries

    def _coefficients(self, name: str, value: Any) -> tuple[float | str, ...]:
        """Numbers and formulas alone, so that a file of results can hold them."""
        entries = self.one_each(name, value)
        if any(map(callable, entries)):
            raise ValueError(f'{name} takes numbers, or formulas in quotes such as "x*(1 - x)"')
        return tuple(x if isinstance(x, str) else checks.real(name, x) for x in entries)

    def _check_measurements(self) -> None:
        steps = checks.integer("time_steps", self.time_steps, 1)
        count = steps if self.measurements is None else self.measurements
        vars(self).update(
            final_time=checks.number("final_time", self.final_time),
            at=checks.real("at", self.at),
            observed=self._cases(),
            time_steps=steps,
            measurements=checks.integer("measurements", count, 1),
            seed=checks.integer("seed", self.seed, 0),
        )
        checks.choice("noise", self.noise, ("uniform", "gaussian"))
        checks.choice("data_from", self.data_from, ("solver", "exact"))
        checks.choice("scheme", self.scheme, SCHEMES)
        if not 0 < self.at < self.length:
            raise ValueError(
                f"at must lie strictly between 0 and length, which is {self.length:g}, "
                f"got {self.at:g}"
            )
        for name in "time_steps", "measurements":
            if getattr(self, name) > checks.MAX_TIMES:
                raise ValueError(f"{name} must be at most {checks.MAX_TIMES:,}")
        if self.scheme == "l1" and steps % self.measurements:
            enough = steps + -steps % self.measurements
            raise ValueError(
                f"measurements must divide time_steps, so that L1 has a value at each of them, "
                f"got {self.measurements} and {steps}. Set time_steps to {enough}"
            )

    def _cases(self) -> dict[str, tuple[str, ...]]:
        given = stated.observed(self.count) if self.observed is None else self.observed
        form = "observed must name each case and its components, as in {A: [u1], C: [u1, u2]}"
        if not isinstance(given, Mapping) or not given:
            raise ValueError(f"{form}, got {brief(given)}")
        cases = {}
        for case, seen in given.items():
            names = tuple(seen) if isinstance(seen, list | tuple) else (seen,)
            if not re.fullmatch(r"[^\W_][\w +.-]{0,29}", str(case)):
                raise ValueError(f"observed needs a short word for each case, got {brief(case)}")
            if not names or not all(re.fullmatch(r"u[1-9][0-9]*", str(name)) for name in names):
                raise ValueError(f"{form}, got {brief(seen)} for {case}")
            if len(set(names)) < len(names):
                raise ValueError(f"observed names a component twice in Case {case}")
            if beyond := [name for name in names if int(name[1:]) > self.count]:
                raise ValueError(
                    f"observed has {beyond[0]} in Case {case}, but true_orders has only "
                    f"{checks.counted(self.count, 'order')}"
                )
            cases[str(case)] = names
        return cases

    def _check_methods(self) -> None:
        def listed(value: Any) -> list[Any]:
            return list(value) if isinstance(value, list | tuple) else [value]

        rules = [checks.choice("on_exit", rule, EXITS) for rule in listed(self.on_exit) or [None]]
        vars(self).update(
            tolerance=checks.number("tolerance", self.tolerance),
            difference_step=difference_step("difference_step", self.difference_step),
            max_steps=checks.integer("max_steps", self.max_steps, 1),
            max_solves=checks.integer("max_solves", self.max_solves, 1),
            on_exit=tuple(dict.fromkeys(rules)),
        )
        methods: dict[str, Method] = {}
        for method in map(Method, [] if self.method is None else listed(self.method)):
            name, copies = method.name, 1
            while name in methods or name in TAKEN:
                copies += 1
                name = f"{method.name} ({copies})"
            methods[name] = Method(method, name)
        vars(self).update(method=tuple(methods.values()))

    @property
    def count(self) -> int:
        """K, the number of components."""
        return len(self.true_orders)

    @cached_property
    def cases(self) -> dict[str, tuple[int, ...]]:
        """`observed`, with the components counted from 0."""
        return {case: tuple(int(u[1:]) - 1 for u in seen) for case, seen in self.observed.items()}

    @property
    def methods(self) -> list[str | Method]:
        """The paper's algorithm, the same under each rule in `on_exit`, and the reader's own."""
        return [*dict.fromkeys(("continue", *self.on_exit)), *self.method]

    def system_on(self, cells: int) -> System:
        return System(Interval(self.length, cells), self.coupling, self.initial, self.diffusivity)

    @cached_property
    def system(self) -> System:
        return self.system_on(self.cells)

    def _evenly(self, count: int) -> Array:
        return self.final_time * np.arange(1, count + 1) / count

    @cached_property
    def forward(self) -> Forward:
        """The solver that fits. L1 gives a value at every step, measured or not."""
        times = self._evenly(self.time_steps if self.scheme == "l1" else self.measurements)
        return Forward(self.system, times, self.at, self.scheme)

    @cached_property
    def _places(self) -> Array:
        """Where the measured values lie in the solver's flattened result, as (times, K)."""
        every = len(self.forward.times) // self.measurements
        return np.arange(np.prod(self.forward.shape)).reshape(-1, self.count)[every - 1 :: every]

    @cached_property
    def solved(self) -> Array:
        """`curves`, as the solver that fits would make them."""
        return self.forward(self.true_orders).take(self._places)

    @cached_property
    def blind_cases(self) -> list[str]:
        """Those whose data stay the same, to first order, under some change of the true orders."""
        slopes = self.forward.jacobian(self.true_orders).reshape(-1, self.count)[self._places]
        each = {case: np.concatenate(slopes[:, seen]) for case, seen in self.cases.items()}
        rounding = self.forward.accuracy * np.abs(slopes).max()
        return [
            case for case, own in each.items() if np.linalg.matrix_rank(own, rounding) < self.count
        ]

    @property
    def exact_cells(self) -> int:
        return min(FINER * max(self.cells, CELLS), MAX_NODES[1] - 1)

    @cached_property
    def curves(self) -> Array:
        """Every component at the point and the measured times, without noise, as (times, K)."""
        try:
            if self.data_from == "exact":
                system, times = self.system_on(self.exact_cells), self._evenly(self.measurements)
                curves = Forward(system, times, self.at, "laplace")(self.true_orders)
            else:
                curves = self.solved
        except AccuracyError as error:
            raise ValueError(f"this coupling and final_time give no data: {error}") from error
        if not curves.any():
            raise ValueError("initial gives curves that are 0 throughout, and hold no orders")
        curves.flags.writeable = False
        return curves

    def xi(self, seed: int) -> Array:
        """One draw of the noise ξ, which all cases and levels share."""
        return noise_draw((self.measurements, self.count), seed, self.noise)

    def measure(self, level: float, seed: int) -> Array:
        """The data g = u (1 + δ ξ) of every component, for δ = `level`."""
        return self.curves * (1 + level * self.xi(seed))

    def residuals(self, case: str, values: Any) -> Residuals:
        """The model minus those columns of `values`, (times, K), that the case observes."""
        seen = list(self.cases[checks.choice("case", case, self.cases)])
        values = checks.real_array("the data", values)
        if values.shape != self._places.shape:
            raise ValueError(
                f"the data must have a row for each measurement and a column for each component, "
                f"{self._places.shape}, got {values.shape}"
            )
        return Residuals(self.forward, self._places[:, seen].ravel(), values[:, seen].ravel())

    @cached_property
    def _solver(self) -> Forward:
        """The one that all runs share."""
        return self.forward._remembering()

    def fit(self, method: Any, case: str, values: Any, starts: Any, level: float = 0.0) -> "Runs":
        """Fit a case of the data `values`, which have the noise `level`, from each of `starts`.

        `method` is a rule at the box's edge, for the paper's algorithm, or a `Method`.
        """
        residuals = replace(self.residuals(case, values), forward=self._solver)
        starts = np.array([checks.order_vector("start", x, self.count, one=False) for x in starts])
        results: list[Any]
        with one_thread():
            if method in EXITS:
                settings = self.tolerance, self.difference_step, method, self.max_steps
                name, results = method, [iterate(residuals, start, *settings) for start in starts]
            else:
                own = Method(method)
                name, results = own.name, [own._run(residuals, x, self.max_solves) for x in starts]
        return Runs(self, name, case, level, np.array(values, float), starts, results)

    def is_stated(self, levels: Sequence[float] = stated.LEVELS) -> bool:
        """Whether, at these noise levels, it keeps all that the paper states of an experiment."""
        if self.true_orders != stated.ORDERS.get(self.count):
            return False
        paper = NumericalExperiment(true_orders=self.true_orders, cells=self.cells)
        formulas = "coupling", "initial", "diffusivity"
        plain = {field.name for field in fields(NumericalExperiment)} - {*LEFT_OPEN, *formulas}
        plain = plain - {"observed"} | {"cases"}
        if not any(levels):
            plain.remove("noise")
        if any(getattr(self, name) != getattr(paper, name) for name in plain):
            return False
        if all(getattr(self, name) == getattr(paper, name) for name in formulas):
            return True
        # The same function may be spelt in another way.
        x = np.linspace(0, 1, 10 * CELLS + 1)[None, 1:-1]
        ours, theirs = (
            np.vstack([own.system.initial_at(x), *own.system.coupling_at(x)])
            for own in (self, paper)
        )
        same = self.system.diffusivity == paper.system.diffusivity
        return same and np.allclose(ours, theirs, rtol=1e-12, atol=1e-12)


@dataclass(frozen=True, eq=False)
class Runs:
    """What one method made of one case of some data, from each of several starts.

    Attributes:
        method: The rule of the paper's algorithm, or the name of another method.
        level: The noise level δ of the data.
        values: The data, for every component.
        results: For each start, an `Iteration` of the paper's algorithm or another's `Result`.
    """

    experiment: NumericalExperiment
    method: str
    case: str
    level: float
    values: Array
    starts: Array
    results: Sequence[Any]

    @property
    def is_papers(self) -> bool:
        """Whether the method is the paper's algorithm, under any rule."""
        return isinstance(self.results[0], Iteration)

    @cached_property
    def study(self) -> Study:
        """The runs, measured against the true orders."""
        return Study.of(self.results, self.experiment.true_orders)

    @cached_property
    def aimed(self) -> Study:
        """The same, against what each should reach: those orders, or where noise moves them."""
        study, goal = self.study, self.study.truth
        if not self.level:
            return study
        # The solver's own error moves the minimum too, but a run that it misleads is wrong.
        experiment = self.experiment
        values = self.values + (experiment.solved - experiment.curves)
        best = minimum(experiment.residuals(self.case, values), study.truth)
        if best.converged:  # a method that sees through the noise has not failed
            lucky = study.outcomes() == "converged"
            goal = np.where(lucky[:, None], study.truth, best.orders)
        return replace(study, truth=goal)
