"""The nearest minimum of a misfit, by Gauss-Newton in a trust region, with bounds.

Each step p minimises |r + J p| subject to |p| ≤ Δ, so p = −(JᵀJ + λ I)⁻¹ Jᵀ r for some λ ≥ 0
(Levenberg-Marquardt). The radius Δ follows the ratio of the actual to the predicted reduction of
the cost. Bounds are kept by an active set. See D. Bindel, "Trust regions", notes for CS 4220,
Cornell University, 2026.

SciPy's methods cannot have gains solved between steps, and the one that copes with a singular
Jacobian never lands on a bound, while an order of exactly 1 is an answer.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.linalg.lapack import dgesvd

from ...checks import AccuracyError, Array
from .misfit import Misfit, Point
from .model import Model

#: The first and the longest step, in characteristic scales of the unknowns.
FIRST_RADIUS, LARGEST_RADIUS = 0.4, 3.0
#: A step may exceed the radius by this factor.
SLACK = 1.1
#: The region shrinks if the actual reduction is less than the first share of the predicted one,
#: and grows if it is more than the second. These are the textbook values.
POOR, GOOD = 0.25, 0.75
#: A descent is over if so many steps together reduce the cost by less than this share of one
#: residual's variance: it has stalled in a flat direction, whose points fit equally well.
STALL_STEPS, STALL_REDUCTION = 8, 1e-3
#: So is one that in as many steps makes up less than this share of its lag behind a known minimum,
#: or behind its goal.
CATCHING_UP = 0.02
#: A step that changes the residuals by this share of the solver's own error is not taken.
NEGLIGIBLE = 1e-3
#: Steps in one descent. One that needs more is better restarted elsewhere.
MAX_STEPS = 150
#: A step that covers this much of the way to a known minimum is taken to end there.
MOST_OF_THE_WAY = 0.7
#: The factor between costs that are far apart.
FAR_OFF = 4
#: A delay this near to a kink of the misfit is held there, once steps a tenth as long still fail.
AT_KINK = 1e-3


def _trust_region_step(jacobian: Array, residual: Array, radius: float) -> Array:
    """The step of about `radius` at most that makes |residual + jacobian · step| least."""
    left, singular, right, _ = dgesvd(jacobian, full_matrices=False)  # twice as fast as NumPy's
    downhill = -singular * (residual @ left)
    curvature = singular**2 + (1e-14 * singular[0]) ** 2 + 1e-300  # a flat direction gets no step
    while (length := math.hypot(*(step := downhill / curvature).tolist())) > SLACK * radius:
        # Levenberg's damping, raised by Newton's method until the step is short enough.
        curvature = curvature + (length / radius - 1) / ((step / length) ** 2 / curvature).sum()
    return step @ right


def _step(model: Model, point: Point, moving: Array, units: Array, radius: float) -> Array:
    """A step in the `moving` unknowns. The linear ones, and each run's own, follow the others."""
    following = moving & (model.linear | model.separate)
    searched, sparsity = moving & ~following, point.jacobian.sparsity
    step = np.zeros(len(moving))
    jacobian = point.jacobian.columns.take(sparsity.shared_columns[searched[sparsity.shared]], 1)
    jacobian, residual = jacobian * units[searched], point.residual
    if following.any():
        # Their own part of the step shortens with the region, so that it too can be trusted.
        damping, share = None, min(1, radius / FIRST_RADIUS)
        if (following & ~model.linear).any():
            # With λ = |gradient| / radius, no run's own step is much longer than the radius.
            gradient = np.abs(residual @ point.jacobian) * units
            damping, share = np.sqrt(gradient / radius) / units, 1
        problem = np.concatenate([jacobian, residual[:, None]], axis=1)
        response, problem = point.jacobian.solve(following, problem, damping)
        jacobian, residual = problem[:, :-1], problem[:, -1]
    move = _trust_region_step(jacobian, residual, radius) if searched.any() else np.empty(0)
    if following.any():
        step = -response @ np.concatenate([move, [share]])
    step[searched] = move * units[searched]
    return step


def _bounded_step(misfit: Misfit, point: Point, free: Array, bounds: Array, radius: float) -> Array:
    """`_step`, without the unknowns that sit on a bound and would cross it."""
    model = misfit.model
    units, at_low, at_high = model.units(point.x), point.x <= bounds[0], point.x >= bounds[1]
    if not (at_low.any() or at_high.any()):
        return _step(model, point, free, units, radius)
    step = -point.residual @ point.jacobian
    free = free & ~(at_low & (step < 0) | at_high & (step > 0))
    while True:
        step = _step(model, point, free, units, radius)
        blocked = at_low & (step < 0) | at_high & (step > 0)
        if not blocked.any():
            return step
        free = free & ~blocked


def _shortened(x: Array, step: Array, bounds: Array) -> Array:
    """Where the step ends, or first meets a bound."""
    if ((bounds[0] < (end := x + step)) & (end < bounds[1])).all():
        return end
    ahead = np.where(step < 0, bounds[0], bounds[1])
    shares = np.where(step != 0, (ahead - x) / step, np.inf)
    share = min(1.0, shares.min())
    return np.where(shares <= share, ahead, x + share * step).clip(*bounds)


def _predicted_reduction(point: Point, step: Array) -> float:
    """How far the cost falls with `step`, if the residuals are linear."""
    change = point.jacobian @ step
    return float(-change @ (2 * point.residual + change))


def _out_of_reach(misfit: Misfit, point: Point, free: Array, goal: float) -> bool:
    """Whether the linear model misses `goal` by far, and can be trusted on that.

    It can if its best step leaves much of the cost, or is short. A step in the orders alone is
    never long.
    """
    step, rest = point.jacobian.solve(free, point.residual[:, None])
    left, length = np.sum(rest**2), np.linalg.norm(step[:, 0] / misfit.model.units(point.x))
    short = length < FIRST_RADIUS or not misfit.model.having("system")
    trusted = left > point.cost / FAR_OFF or short and left > FAR_OFF**2 * goal
    return bool(trusted and left > FAR_OFF * goal)


def _kinks_near(misfit: Misfit, x: Array) -> Array:
    """For each delay that lies at a kink of the misfit, exactly where that is. Else NaN."""
    found = np.full(len(x), np.nan)
    for j in misfit.model.copies.get("delay", ()):
        kinks = misfit.kinks(j)
        for kink in kinks[np.abs(kinks - x[j]) < AT_KINK]:
            found[j] = kink
    return found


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
        tol: Stop when the predicted reduction is less than this share of the cost.
        known: Minima that need not be found again, the lowest first. Heading for one returns it.
        bounds: In place of the model's.
        goal: Give up when the cost creeps far above this or, with no minimum `known`, when the
            linear model cannot bring it near.

    Raises:
        AccuracyError: If the solver refuses `x` itself.
    """
    bounds = misfit.model.bounds if bounds is None else bounds
    free, searched = np.arange(len(x)) != hold, ~misfit.model.linear
    point, radius = misfit.projected(x.clip(*bounds), hold), FIRST_RADIUS
    units, costs, separate = misfit.model.units(x), [point.cost], misfit.model.separate
    shared, own = ((searched & kind).nonzero()[0].tolist() for kind in (~separate, separate))
    negligible = (NEGLIGIBLE * misfit.rounding) ** 2

    def distance(change: Array) -> float:
        """Of the runs' own unknowns, only the one that moves most counts."""
        moves = (change / units).tolist()
        return math.hypot(*(moves[j] for j in shared), max((abs(moves[j]) for j in own), default=0))

    for _ in range(MAX_STEPS):
        if not known and point.cost > FAR_OFF * goal and _out_of_reach(misfit, point, free, goal):
            break
        step = _bounded_step(misfit, point, free, bounds, radius)
        if not (predicted := _predicted_reduction(point, step)) > tol * point.cost + negligible:
            return replace(point, converged=True, predicted=max(0.0, predicted))
        recent = costs[-STALL_STEPS - 1] - point.cost if len(costs) > STALL_STEPS else np.inf
        behind = point.cost - min(goal, known[0].cost if known else np.inf)
        if recent < max(STALL_REDUCTION * misfit.variance(point.cost), CATCHING_UP * behind):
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
            trial = misfit.projected(target, hold)
        except AccuracyError:
            trial = point
        actual, predicted = point.cost - trial.cost, _predicted_reduction(point, target - point.x)
        if actual < POOR * predicted or actual <= 0:
            radius = min(distance(target - point.x) or radius, SLACK * radius) / 3
        elif actual > GOOD * predicted:
            radius = min(max(radius, 2 * distance(target - point.x)), LARGEST_RADIUS)
        if actual > 0:
            point = trial
            costs.append(point.cost)
        if radius < AT_KINK / 10:  # every step across a kink fails, which holds up all unknowns
            kinks = _kinks_near(misfit, point.x)
            if np.any(caught := free & ~np.isnan(kinks)):
                exact = misfit.projected(np.where(caught, kinks, point.x).clip(*bounds), hold)
                point = min(point, exact, key=lambda other: other.cost)
                free, radius, costs = free & ~caught, FIRST_RADIUS, [point.cost]
    return point
