"""How accurate each time scheme is on the paper's system, and at what cost."""

import timeit
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from .. import checks
from ..checks import Array
from ..forward.laplace import Contour
from ..forward.solver import Forward
from .settings import POINT, Example


@dataclass(frozen=True)
class Trial:
    """`size` counts steps or nodes. Errors are relative: the largest, and that at t = 1."""

    size: int
    worst: float
    last: float
    seconds: float


def _trial(example: Example, size: int, times: Array, solve: Callable[[], Array]) -> Trial:
    exact = Forward(example.system, times, POINT, "laplace")(example.true_orders)
    errors = np.abs(solve().reshape(exact.shape) / exact - 1)
    seconds = min(timeit.repeat(solve, number=1, repeat=3))
    return Trial(size, float(errors.max()), float(errors[-1].max()), seconds)


def l1_trials(
    example: Example, steps: Sequence[int], grading: float = 1.0, reduce: bool = True
) -> list[Trial]:
    """L1 on the times (n / N)^`grading`, for each N in `steps`."""
    trials, grading = [], checks.number("grading", grading)
    for count in (checks.integer("steps", count, 1) for count in steps):
        times = (np.arange(1, count + 1) / count) ** grading
        forward = Forward(example.system, times, POINT, "l1", reduce=reduce)
        trials.append(_trial(example, count, times, partial(forward, example.true_orders)))
    return trials


def laplace_trials(example: Example) -> list[Trial]:
    """The contour integral at the example's times, on ever more nodes up to the default's."""
    times, orders = example.forward.times, np.array(example.true_orders)
    modes = example.forward._responses[0].space
    contours = [Contour(times, lambda _: (0.0, np.pi / 2), digits) for digits in range(6, 31, 4)]
    return [
        _trial(example, len(contour.logs), times, partial(contour, modes, orders, False))
        for contour in contours
    ]
