"""Go downhill to the nearest minimum of a misfit: Gauss-Newton in a trust region, with bounds.

SciPy's methods do not serve here. They cannot have gains solved between steps, and the one that
copes with a singular Jacobian never lands on a bound, while an order of exactly 1 is an answer.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.linalg.lapack import dgesvd

from ..checks import AccuracyError, Array
from .misfit import Misfit, Point, least_squares

#: The first and the longest step, in large changes of the unknowns.
FIRST_RADIUS, LARGEST_RADIUS = 0.4, 3.0
#: The region shrinks if a step gains less than the first share of what was promised, and grows
#: if it gains more than the second. These are the textbook values.
POOR, GOOD = 0.25, 0.75
#: A descent is over if so many steps together gain less than this share of one residual's
#: variance: it is crawling along a level valley, and the data cannot tell the points apart.
CRAWL_STEPS, CRAWL_GAIN = 8, 1e-3
#: So is one that in as many steps makes up less than this share of its lag behind a known minimum.
CATCHING_UP = 0.02
#: A step that changes the residuals by this share of the solver's own error is not taken.
NEGLIGIBLE = 1e-3
#: Steps in one descent. One that needs more is better restarted elsewhere.
MAX_STEPS = 150
#: A step that covers this much of the way to a known minimum is taken to end there.
MOST_OF_THE_WAY = 0.7
#: The factor between costs that are far apart.
FAR_OFF = 4


def _trusted(jacobian: Array, residual: Array, radius: float) -> Array:
    """The step of about `radius` at most that makes |residual + jacobian · step| least."""
    left, singular, right, _ = dgesvd(jacobian, full_matrices=False)  # twice as fast as NumPy's
    pull = -singular * (residual @ left)
    curvature = singular**2 + (1e-14 * singular[0]) ** 2 + 1e-300  # a level direction gets no step
    while (length := np.linalg.norm(step := pull / curvature)) > 1.1 * radius:
        # Levenberg's damping, raised by Newton's method until the step is short enough.
        curvature = curvature + (length / radius - 1) / np.sum((step / length) ** 2 / curvature)
    return step @ right


def _step(point: Point, moving: Array, linear: Array, units: Array, radius: float) -> Array:
    """A step in the `moving` unknowns. The linear ones follow the others freely."""
    searched, following = moving & ~linear, moving & linear
    step = np.zeros(len(moving))
    jacobian, residual = (point.jacobian * units)[:, searched], point.residual
    if following.any():
        problem = np.column_stack([jacobian, residual])
        response = least_squares(point.jacobian[:, following], problem)
        problem = problem - point.jacobian[:, following] @ response
        jacobian, residual = problem[:, :-1], problem[:, -1]
    move = _trusted(jacobian, residual, radius) if searched.any() else np.empty(0)
    step[searched] = move * units[searched]
    if following.any():
        # Their own part of the step shortens with the region, so that it too can be trusted.
        step[following] = -response @ np.append(move, min(1, radius / FIRST_RADIUS))
    return step


def _bounded_step(misfit: Misfit, point: Point, free: Array, bounds: Array, radius: float) -> Array:
    """`_step`, without the unknowns that sit on a bound and would cross it."""
    model = misfit.model
    units, at_low, at_high = model.units(point.x), point.x <= bounds[0], point.x >= bounds[1]
    if not (at_low.any() or at_high.any()):
        return _step(point, free, model.linear, units, radius)
    step = -point.residual @ point.jacobian
    free = free & ~(at_low & (step < 0) | at_high & (step > 0))
    while True:
        step = _step(point, free, model.linear, units, radius)
        blocked = at_low & (step < 0) | at_high & (step > 0)
        if not blocked.any():
            return step
        free = free & ~blocked


def _shortened(x: Array, step: Array, bounds: Array) -> Array:
    """Where the step ends, or first meets a bound."""
    if np.all((bounds[0] < x + step) & (x + step < bounds[1])):
        return x + step
    ahead = np.where(step < 0, bounds[0], bounds[1])
    shares = np.where(step != 0, (ahead - x) / step, np.inf)
    share = min(1.0, shares.min())
    return np.where(shares <= share, ahead, x + share * step).clip(*bounds)


def _promise(point: Point, step: Array) -> float:
    """How far the cost falls with `step`, if the residuals are linear."""
    change = point.jacobian @ step
    return float(-change @ (2 * point.residual + change))


def _hopeless(misfit: Misfit, point: Point, free: Array, goal: float) -> bool:
    """Whether the linear model misses `goal` by far, and can be trusted on that.

    It can if its best step leaves much of the cost, or is short. A step in the orders alone is
    never long.
    """
    step = least_squares(point.jacobian[:, free], point.residual) if free.any() else np.empty(0)
    left = np.sum((point.residual - point.jacobian[:, free] @ step) ** 2)
    length = np.linalg.norm(step / misfit.model.units(point.x)[free])
    short = length < FIRST_RADIUS or not misfit.model.having("system")
    trusted = left > point.cost / FAR_OFF or short and left > FAR_OFF**2 * goal
    return bool(trusted and left > FAR_OFF * goal)


def descend(
    misfit: Misfit,
    x: Array,
    hold: int | None = None,
    tol: float = 1e-10,
    known: Sequence[Point] = (),
    bounds: Array | None = None,
    goal: float = np.inf,
) -> Point:
    """The minimum reached from `x`. It is not `converged` if the steps or the work ran out.

    Args:
        misfit: What to minimise.
        x: The start.
        hold: The position of an unknown that stays as it is.
        tol: Stop when a step promises less than this share of the cost.
        known: Minima that need not be found again, the lowest first. Heading for one returns it.
        bounds: In place of the model's.
        goal: Give up when the cost cannot come near this.

    Raises:
        AccuracyError: If the solver refuses `x` itself.
    """
    bounds = misfit.model.bounds if bounds is None else bounds
    free, searched = np.arange(len(x)) != hold, ~misfit.model.linear
    point, radius = misfit.settled(x.clip(*bounds), hold), FIRST_RADIUS
    units, costs = misfit.model.units(x)[searched], [point.cost]
    negligible = (NEGLIGIBLE * misfit.rounding) ** 2

    def distance(change: Array) -> float:
        return float(np.linalg.norm(change[searched] / units))

    for _ in range(MAX_STEPS):
        if point.cost > FAR_OFF * goal and _hopeless(misfit, point, free, goal):
            break
        step = _bounded_step(misfit, point, free, bounds, radius)
        if not (promise := _promise(point, step)) > tol * point.cost + negligible:
            return replace(point, converged=True, promise=max(0.0, promise))
        recent = costs[-CRAWL_STEPS - 1] - point.cost if len(costs) > CRAWL_STEPS else np.inf
        behind = point.cost - known[0].cost if known else 0.0
        if recent < max(CRAWL_GAIN * misfit.variance(point.cost), CATCHING_UP * behind):
            return replace(point, converged=True)
        if misfit.work.left <= 0:
            break
        target = _shortened(point.x, step, bounds)
        for other in known:
            rest = distance(other.x - target)
            if other.cost <= point.cost and rest < (1 - MOST_OF_THE_WAY) * distance(
                other.x - point.x
            ):
                return other

        try:
            trial = misfit.settled(target, hold)
        except AccuracyError:
            trial = point
        gain, promise = point.cost - trial.cost, _promise(point, target - point.x)
        if gain < POOR * promise or gain <= 0:
            radius = (distance(target - point.x) or radius) / 3
        elif gain > GOOD * promise:
            radius = min(max(radius, 2 * distance(target - point.x)), LARGEST_RADIUS)
        if gain > 0:
            point = trial
            costs.append(point.cost)
    return point
