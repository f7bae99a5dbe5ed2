"""The two systems and six cases of the paper, and our choices where it is silent."""

from dataclasses import dataclass
from functools import cached_property
from itertools import combinations_with_replacement
from typing import Any

import numpy as np

from .. import checks
from ..checks import Array
from ..forward.solver import Forward
from ..problem.domains import Interval
from ..problem.observations import Observations, add_noise
from ..problem.system import System

#: The observed components, counted from 0.
CASES = {"A": (0,), "B": (1,), "C": (0, 1), "D": (2,), "E": (1, 2), "F": (0, 1, 2)}
#: By the number of components.
ORDERS = {2: (0.9, 0.5), 3: (0.9, 0.6, 0.5)}
POINT, STEPS, LEVELS = 0.5, 100, (0.0, 0.01, 0.05)
#: Not stated in the paper.
CELLS, TOLERANCE, DIFFERENCE_STEP = 100, 1e-3, 1e-4
#: The paper's algorithm as it is printed, and our repair of it.
RULES = ("continue", "clip")


def bump(x: Array) -> Array:
    return 4 * x * (1 - x)


def tall_bump(x: Array) -> Array:
    return 2 * bump(x)


def system(components: int = 2, cells: int = CELLS) -> System:
    """The paper's system for K = 2 or 3, and the same pattern for any other K."""
    count = checks.integer("components", components, 1)
    coupling = np.ones((count, count)) - count * np.eye(count)
    return System(Interval(1.0, cells), coupling, [tall_bump] + [bump] * (count - 1))


def starts(components: int) -> Array:
    """The paper's first guesses: multiples of 0.1 in falling order."""
    return np.array(list(combinations_with_replacement(range(9, 0, -1), components))) / 10


def noise_levels(given: Any) -> list[float]:
    """The distinct levels of a table's columns."""
    levels = checks.real_array("noise_levels", given).ravel().tolist()
    if not levels:
        raise ValueError("noise_levels must hold at least one level, got none")
    return list(dict.fromkeys(checks.noise_level("each of noise_levels", x) for x in levels))


def is_stated(forward: Forward, true_orders: Any, observed: dict[str, Any]) -> bool:
    """Whether these give the curves and cases of one of the paper's examples, on any mesh."""
    count, domain = forward.system.components, forward.system.domain
    if not isinstance(domain, Interval) or ORDERS.get(count) != tuple(true_orders):
        return False
    example = Example(count, cells=domain.cells)
    if {case: tuple(seen) for case, seen in observed.items()} != example.observed:
        return False
    ours, stated = forward(true_orders), example.forward(true_orders)
    return ours.shape == stated.shape and np.allclose(ours, stated, rtol=1e-9, atol=0)


@dataclass(frozen=True)
class Example:
    """One of the paper's two systems with its data. `count` is K."""

    count: int = 2
    true_orders: Any = None
    cells: int = CELLS
    time_steps: int = STEPS
    scheme: str = "l1"

    def __post_init__(self) -> None:
        if self.count not in ORDERS:
            raise ValueError(f"count must be 2 or 3, as in the paper, got {self.count!r}")
        orders = ORDERS[self.count] if self.true_orders is None else self.true_orders
        orders = checks.order_vector("true_orders", orders, self.count)
        object.__setattr__(self, "true_orders", tuple(orders.tolist()))
        if checks.integer("time_steps", self.time_steps, 1) > checks.MAX_TIMES:
            raise ValueError(f"time_steps must be at most {checks.MAX_TIMES:,}")

    @property
    def cases(self) -> str:
        return "ABC" if self.count == 2 else "DEF"

    @property
    def observed(self) -> dict[str, tuple[int, ...]]:
        return {case: CASES[case] for case in self.cases}

    @cached_property
    def system(self) -> System:
        return system(self.count, self.cells)

    @cached_property
    def forward(self) -> Forward:
        times = np.arange(1, self.time_steps + 1) / self.time_steps
        return Forward(self.system, times, POINT, self.scheme)

    @property
    def as_stated(self) -> bool:
        """Whether everything that the paper states about the example is kept."""
        return (self.true_orders, self.time_steps, self.scheme) == (ORDERS[self.count], STEPS, "l1")

    def data(self, case: str, level: float = 0.0, seed: int = 0) -> Observations:
        """The curves of a case. One seed is one draw, shared by all cases and levels."""
        seen = CASES[checks.choice("case", case, list(self.cases))]
        values = add_noise(self.forward(self.true_orders), level, seed)
        return Observations(self.forward.times, values[:, seen], POINT, seen)
