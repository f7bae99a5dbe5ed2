"""Typical errors that are right to the digits shown, whatever the seed.

A median over 200 noise draws is uncertain by a tenth of itself, so two digits take tens of
thousands of fits. The curves depend smoothly on the two orders. They are therefore solved on a
grid and interpolated, and all draws descend to their minima at once.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
from numpy.polynomial.chebyshev import chebder, chebpts2, chebvander
from numpy.polynomial.polyutils import mapdomain
from scipy.stats import qmc

from ..checks import Array
from ..forward.solver import Forward
from ..studies import Study
from .draws import typical_error

DRAWS, DRAWS_AT_ONCE = 2**16, 2**10
#: The range of each order, and that of the Chebyshev polynomials which stand for it.
BOX, WINDOW = (0.01, 1.0), (-1.0, 1.0)
#: The curves are solved at this many values of each order. The paper's then have six digits.
POINTS = 16
#: How often a curve is differentiated in each order: its value, slopes and bends.
DERIVATIVES = (0, 0), (1, 0), (0, 1), (2, 0), (1, 1), (0, 2)
#: Shapes of the curves that are smaller than this share of the largest are dropped.
NEGLIGIBLE = 1e-7
#: A descent ends with a step this short. Hardly any needs this many steps.
SHORT_STEP, MAX_STEPS = 1e-5, 200


def _uniform(shape: tuple[int, ...], seed: int) -> Iterator[Array]:
    """Batches of the ξ of the paper's noise, each as (draws, times, K).

    Within a draw they are independent and uniform on [−1, 1]. The draws are scrambled Sobol
    points, which cover the possibilities more evenly than chance does.
    """
    if (size := int(np.prod(shape))) > qmc.Sobol.MAXDIM:
        raise ValueError(f"typical errors take at most {qmc.Sobol.MAXDIM:,} values, got {size:,}")
    points = qmc.Sobol(size, seed=seed)
    for _ in range(DRAWS // DRAWS_AT_ONCE):
        yield 2 * points.random(DRAWS_AT_ONCE).reshape(-1, *shape) - 1


def _nodes() -> Array:
    """The orders at which the curves are solved."""
    return mapdomain(chebpts2(POINTS), WINDOW, BOX)


class _Interpolant:
    """Curves and their derivatives in two orders, from (first, second, values) at the `_nodes`."""

    def __init__(self, solved: Array) -> None:
        analysis = np.linalg.inv(chebvander(chebpts2(POINTS), POINTS - 1))
        derivative = chebder(np.eye(POINTS + 1), scl=2 / np.ptp(BOX))[:, :-1]
        along = [np.linalg.matrix_power(derivative, n) @ analysis for n in range(3)]
        series = [np.kron(along[i], along[j]) @ np.concatenate(solved) for i, j in DERIVATIVES]
        self.series = np.hstack(series).T.copy()

    def __call__(self, orders: Array) -> Array:
        """From (2, draws) to (`DERIVATIVES`, values, draws)."""
        first, second = chebvander(mapdomain(orders, BOX, WINDOW), POINTS - 1).mT
        terms = (first[:, None] * second).reshape(POINTS**2, -1)
        return (self.series @ terms).reshape(len(DERIVATIVES), -1, orders.shape[1])


def _misfits(model: _Interpolant, orders: Array, data: Array) -> Array:
    """For each draw the cost, its gradient, and the entries of JᵀJ and of the Hessian."""
    curves = model(orders)
    curves[0] -= data
    products = np.einsum("kvd,vd->kd", curves, curves[0])
    normal = np.einsum("ivd,jvd->ijd", curves[1:3], curves[1:3])[[0, 0, 1], [0, 1, 1]]
    return np.vstack([products[:3], normal, normal + products[3:]])


def _newton(model: _Interpolant, orders: Array, data: Array) -> tuple[Array, Array]:
    """Each draw's cost and step. Gauss-Newton would swing about many of the minima of Case A."""
    batches = (slice(i, i + DRAWS_AT_ONCE) for i in range(0, data.shape[1], DRAWS_AT_ONCE))
    found = np.hstack([_misfits(model, orders[:, own], data[:, own]) for own in batches])
    cost, gradient, normal, hessian = np.split(found, [1, 3, 6])
    convex = (hessian[0] * hessian[2] > hessian[1] ** 2) & (hessian[0] > 0)
    a, b, c = np.where(convex, hessian, normal)  # the matrix [[a, b], [b, c]]
    # An order that the gradient presses against an edge of the box stays there.
    free = ~np.where(gradient > 0, orders <= BOX[0], orders >= BOX[1])
    (a, c), b, (g, h) = np.where(free, [a, c], 1), b * free.all(axis=0), free * gradient
    return cost[0], np.array([b * h - c * g, b * g - a * h]) / (a * c - b * b)


def _descend(model: _Interpolant, offsets: Array, start: Array) -> tuple[Array, Array]:
    """The least-squares orders for each row of `offsets`, and whether its descent ended.

    The data are the interpolant's own curve at `start` plus the offsets, which keeps its small
    error out of the orders.
    """
    data = model(start[:, None])[0] + offsets.T
    orders, moving = np.tile(start[:, None], len(offsets)), np.arange(len(offsets))
    (costs, steps), length = _newton(model, orders, data), np.ones(len(offsets))
    for _ in range(MAX_STEPS):
        step = length[moving] * steps[:, moving]
        trial, short = (orders[:, moving] + step).clip(*BOX), np.abs(step).max(axis=0) <= SHORT_STEP
        orders[:, moving[short]] = trial[:, short]
        moving, trial = moving[~short], trial[:, ~short]
        if not moving.size:
            break
        cost, onward = _newton(model, trial, data[:, moving])
        better = cost <= costs[moving]
        moved = moving[better]
        orders[:, moved], steps[:, moved] = trial[:, better], onward[:, better]
        costs[moved] = cost[better]
        length[moving] = np.minimum(1, length[moving] * np.where(better, 2, 0.25))
    return orders.T, ~np.isin(np.arange(len(offsets)), moving)


def best_fits(
    forward: Forward,
    truth: Any,
    level: float,
    seen: Sequence[int],
    seed: int = 0,
    *,
    weighted: bool = False,
    reshape: Callable[[Array], Array] = np.asarray,
    nature: Forward | None = None,
) -> Study:
    """Where the paper's misfit is least in each of `DRAWS` draws, descending from the truth.

    Args:
        forward: Fits the data, and makes them unless `nature` does.
        truth: The two true orders.
        level: The noise level δ.
        seen: The observed components.
        seed: Decides all draws.
        weighted: Whether each residual is divided by the size of the noiseless value.
        reshape: Turns the ξ of the paper's noise, as (draws, times, K), into another noise.
        nature: Another solver to make the data.
    """
    truth, own = np.array(truth, float), forward(truth)
    clean = nature(truth) if nature else own
    weights = 1 / np.abs(clean) if weighted else 1

    def observed(curves: Array) -> Array:
        return (curves * weights)[..., list(seen)].reshape(*curves.shape[:-2], -1)

    solved = observed(np.array([[forward((a, b)) for b in _nodes()] for a in _nodes()]))
    # A dozen shapes span all these curves. The rest of the noise cannot move a minimum.
    _, sizes, shapes = np.linalg.svd(np.concatenate(solved), full_matrices=False)
    shapes = shapes[sizes > NEGLIGIBLE * sizes[0]].T

    # What one unit of each value's ξ adds along each shape.
    effects = np.zeros((clean.size, shapes.shape[1]))
    places = np.arange(clean.size).reshape(clean.shape)[..., list(seen)].ravel()
    effects[places] = observed(level * clean)[:, None] * shapes
    draws = (np.broadcast_to(reshape(xi), xi.shape) for xi in _uniform(clean.shape, seed))
    noise = np.concatenate([xi.reshape(len(xi), -1) @ effects for xi in draws])
    offsets = observed(clean - own) @ shapes + noise
    orders, ended = _descend(_Interpolant(solved @ shapes), offsets, truth)
    return Study(truth, orders, ended, np.zeros(DRAWS), np.full((DRAWS, 2, 2), np.nan), [])


def quoted(study: Study) -> str:
    """The typical error in %, as every page writes it. A seed moves it by under 1 part in 100."""
    error = round(typical_error(study), 6)
    return format(error, ".0f" if error >= 5 else ".1f" if error >= 0.95 else ".1g")
