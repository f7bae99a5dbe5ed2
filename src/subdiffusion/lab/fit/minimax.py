"""The fit for bounded noise: make the largest relative residual as small as possible."""

from collections.abc import Callable

import numpy as np

from ...checks import Array
from .budget import Work
from .intervals import CONFIDENCE
from .jacobian import Covariance, Jacobian

#: From unknowns to residuals and their Jacobian.
Residuals = Callable[[Array], tuple[Array, Array]]
#: The method needs the Jacobian written out, and its steps grow like the cube of this.
MAX_UNKNOWNS = 1000
#: The residuals that take part at once. Others join when they turn out to be the largest.
ACTIVE = 60
#: Iterations of one round, and rounds. A fit whose unknowns are determined needs under ten.
ITERATIONS, ROUNDS = 60, 30
#: An unknown this many standard errors from a bound is on it, but for rounding.
ON_BOUND = 1e-9
#: The degrees of freedom of the sampler, whose tails must be heavier than the density's.
TAILS = 5
#: The share of its old spread that the sampler keeps in each round.
KEPT_SPREAD = 0.22
#: The sample must be worth this many independent draws, to place a 2.5 % tail.
EFFECTIVE = 200
#: Standard errors by which uniform residuals fall short of their mean square once in 10,000.
SHORTFALL = 3.7


def minimax(
    residuals: Residuals,
    x: Array,
    units: Array,
    lower: Array,
    upper: Array,
    work: Work | None = None,
) -> tuple[Array, bool]:
    """The minimiser of max |r| near the least-squares solution `x`, and whether it converged.

    This is the epigraph form, min δ subject to −δ ≤ r_i ≤ δ, solved by sequential quadratic
    programming (SciPy's SLSQP) on an active set of the residuals. It is also called Chebyshev or
    L∞ regression.
    """
    from scipy.optimize import minimize  # slow to load, and only bounded noise needs it

    residual, jacobian = residuals(x)
    size, count = np.abs(residual).max(), len(x)
    # Unknowns in standard errors, and then the bound in units of its starting value.
    steps = np.minimum(Jacobian.of(jacobian).covariance(size, units).errors, 0.1 * units)
    bounds = [*zip((lower - x) / steps, (upper - x) / steps), (0, None)]
    gradient = np.append(np.zeros(count), 10.0)
    active = np.argsort(-np.abs(residual))[:ACTIVE]

    def point(y: Array) -> Array:
        moved, near = x + steps * y[:-1], ON_BOUND * steps
        return np.where(moved < lower + near, lower, np.where(moved > upper - near, upper, moved))

    def slack(y: Array) -> Array:
        scaled = residuals(point(y))[0][active] / size
        return y[-1] + np.concatenate([-scaled, scaled])

    def slopes(y: Array) -> Array:
        scaled = residuals(point(y))[1][active] * (steps / size)
        return np.column_stack([np.vstack([-scaled, scaled]), np.ones(2 * len(active))])

    y = np.append(np.zeros(count), 1.0)
    for _ in range(ROUNDS):
        iterations = min(ITERATIONS, work.left // 4) if work else ITERATIONS
        if iterations < 1:
            break
        result = minimize(
            lambda y: (gradient @ y, gradient),
            y,
            jac=True,
            method="SLSQP",
            bounds=bounds,
            constraints={"type": "ineq", "fun": slack, "jac": slopes},
            options={"ftol": 1e-3 / len(residual), "maxiter": iterations},
        )
        y = result.x
        sizes = np.abs(residuals(point(y))[0])
        if sizes.max() <= sizes[active].max():
            return (point(y), bool(result.success)) if sizes.max() <= size else (x, False)
        active = np.union1d(active, np.argsort(-sizes)[: ACTIVE // 2])
        y[-1] = sizes.max() / size
    return x, False


def fills_its_bounds(residual: Array) -> bool:
    """Whether residuals are as spread out as uniform ones, whose mean square is δ² / 3."""
    share = np.mean(residual**2) / np.max(residual**2)
    return bool(share > 1 / 3 - SHORTFALL * np.sqrt(4 / 45 / len(residual)))


def posterior(
    residuals: Residuals, x: Array, units: Array, lower: Array, upper: Array
) -> tuple[Array, Covariance] | None:
    """Intervals and a covariance from the density max |r|^−n (equation `posterior`).

    The density is sampled for the model linearised at the minimax solution `x`. The result is
    None if that model or the sample is too poor.
    """
    residual, jacobian = residuals(x)
    count, size = len(residual), np.abs(residual).max()
    slopes = jacobian * units
    first = Jacobian.of(slopes).covariance(2 * size / np.sqrt(count), np.ones(len(x)))
    root = first.root
    # Only residuals that a likely move can push to the bound ever decide the maximum.
    reach = np.linalg.norm(slopes @ root, axis=1) + 1e-300
    near = np.argsort((size - np.abs(residual)) / reach)[: 30 * (1 + len(x))]
    random, centre = np.random.default_rng(0), np.zeros(len(x))
    for draws in np.array([150, 150, 150, 1000]) * (1 + len(x)):
        # Importance sampling from a Student distribution that adapts to the density.
        normal = random.standard_normal((draws, len(x)))
        normal /= np.sqrt(random.chisquare(TAILS, (draws, 1)) / TAILS)
        moves = centre + normal @ root.T
        largest = np.abs(slopes[near] @ moves.T + residual[near, None]).max(axis=0)
        logs = (TAILS + len(x)) / 2 * np.log1p((normal**2).sum(axis=1) / TAILS)
        logs -= count * np.log(largest)
        weights = np.exp(logs - logs.max())
        weights *= ((x + units * moves >= lower) & (x + units * moves <= upper)).all(axis=1)
        if not weights.sum() > 0:
            return None
        weights /= weights.sum()
        centre = weights @ moves
        sample = np.linalg.qr(np.sqrt(weights)[:, None] * (moves - centre)).R
        # Keep a little of the old spread, lest a few heavy draws collapse the new.
        root = np.linalg.qr(np.vstack([sample, KEPT_SPREAD * root.T])).R.T
    scatter = sample.T @ sample
    if not weights @ weights < 1 / EFFECTIVE:
        return None

    for row in scatter / np.sqrt(scatter.diagonal())[:, None]:
        move = np.clip(x + 2 * units * row, lower, upper) - x
        bend = residuals(x + move)[0] - residual - jacobian @ move
        if np.sqrt(np.mean(bend**2)) > 2 * size / count:
            return None
    tails, ends = [(1 - CONFIDENCE) / 2, (1 + CONFIDENCE) / 2], []
    for column in moves.T:
        ranks = np.argsort(column)
        ends.append(np.interp(tails, np.cumsum(weights[ranks]), column[ranks]))
    return x[:, None] + units[:, None] * np.array(ends), Covariance((sample * units).T, first.own)
