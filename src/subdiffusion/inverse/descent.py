"""Go downhill to the nearest minimum of a misfit, within the bounds."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.optimize import least_squares, leastsq

from ..checks import AccuracyError, Array
from .misfit import Misfit

#: Steps that may overshoot a bound before the bounded method takes over.
PATIENCE = 4


@dataclass(frozen=True, eq=False)
class Minimum:
    """Unknowns, and their sum of squared residuals."""

    x: Array
    cost: float
    converged: bool = True


class _Blocked(Exception):
    """The unbounded method met a bound, or a point that the solver refuses."""


class _Arrived(Exception):
    """The descent is at a minimum, or is heading straight for one that is known."""


def descend(
    misfit: Misfit,
    x: Array,
    hold: int | None = None,
    tol: float = 1e-10,
    known: Sequence[Minimum] = (),
) -> Minimum:
    """The minimum reached from `x`, with unknown number `hold` kept as it is.

    Raises:
        AccuracyError: If the solver refuses `x` itself.
    """
    model = misfit.model
    moving = np.arange(len(x)) != hold
    units, origin = model.units(x), x[moving]
    unit = units[moving]
    # In y, every unknown starts at 1 and a large change is 1.
    lower, upper = (1 + (bound[moving] - origin) / unit for bound in (model.lower, model.upper))
    best = Minimum(x, np.inf)
    lowest = start = np.ones(len(unit))
    last, residual, jacobian = b"", np.empty(0), np.empty(0)
    ridge, patience = 1e-14 * np.eye(len(unit)), PATIENCE

    def evaluate(y: Array) -> Array:
        nonlocal residual, jacobian, best, last, lowest
        if y.tobytes() == last:
            return residual
        point = x.copy()
        point[moving] = origin + unit * (y - 1)
        residual, jacobian = misfit(point.clip(model.lower, model.upper, out=point))
        last, cost, jacobian = y.tobytes(), float(residual @ residual), jacobian[:, moving] * unit
        if cost < best.cost:
            best, lowest = Minimum(point, cost), y.copy()
            # Look one Gauss-Newton step ahead, to spare the solves that would only confirm it.
            normal, gradient = jacobian.T @ jacobian, residual @ jacobian
            back = np.linalg.solve(normal + ridge * (normal.trace() + 1e-200), gradient)
            if gradient @ back <= tol * cost + (1e-3 * misfit.rounding) ** 2:
                raise _Arrived(best)
            for other in known:
                away = (point - other.x) / units
                if cost >= other.cost and (away - back) @ (away - back) < 0.1 * (away @ away):
                    raise _Arrived(other)
        return residual

    def slopes(y: Array) -> Array:
        evaluate(y)
        return jacobian

    def inside(y: Array) -> Array:
        nonlocal patience
        if ((y >= lower) & (y <= upper)).all():
            return evaluate(y)
        patience -= 1
        if patience < 0:
            raise _Blocked
        return np.full(len(residual), np.sqrt(1.01 * best.cost / len(residual)))  # halves the step

    def guarded(y: Array) -> Array:
        try:
            return evaluate(y)
        except AccuracyError:
            return np.full(len(residual), np.inf)

    limit = 100 * (1 + len(unit))
    try:
        evaluate(start)
        # MINPACK's trust region has a tenth of the overhead, so it runs until a bound matters.
        try:
            status = leastsq(
                inside, start, Dfun=slopes, full_output=True, ftol=tol, xtol=1e-11, maxfev=limit,
                factor=0.4 / np.sqrt(len(start)), diag=start,
            )[-1]  # fmt: skip
            if patience == PATIENCE:
                return Minimum(best.x, best.cost, status != 5)
            raise _Blocked  # a bound may have shrunk the steps to nothing
        except (_Blocked, AccuracyError):
            with np.errstate(divide="ignore", invalid="ignore"):  # an unknown may have no effect
                result = least_squares(
                    guarded, lowest, slopes, (lower, upper), ftol=tol, xtol=1e-11, gtol=1e-15,
                    max_nfev=limit,
                )  # fmt: skip
            return Minimum(best.x, best.cost, bool(result.success))
    except _Arrived as found:
        return found.args[0]
