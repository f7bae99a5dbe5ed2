"""Say in plain words when a fit should not be taken at face value."""

import numpy as np
from scipy.fft import dct
from scipy.special import chdtrc, fdtrc, ndtr, stdtr

from ..checks import Array
from .descent import Minimum
from .misfit import Misfit
from .model import HIGHEST, LOWEST, Model

#: How often each test of the residuals raises a false alarm.
ALARM = 1e-4
#: An order is barely determined if its interval is wider than this.
WIDE = 0.12


def _unequal(larger: Array, smaller: Array, tests: int = 1) -> bool:
    """Whether one set of residuals scatters clearly more than twice as much as another."""
    if min(len(larger), len(smaller)) < 5:
        return False
    ratio = (larger @ larger / len(larger)) / (smaller @ smaller / len(smaller) + 1e-300)
    return bool(ratio > 4 and fdtrc(len(larger) - 2, len(smaller) - 2, ratio) < ALARM / tests)


def _has_pattern(residual: Array, even: bool, alarm: float) -> bool:
    """Whether residuals in time order go in runs or, if of `even` size, hold a slow wave."""
    count, signs = len(residual), np.sign(residual)
    if ndtr(-(signs[1:] @ signs[:-1]) / np.sqrt(count)) < alarm:
        return True
    if not even or count < 6:
        return False
    power, slow = dct(residual, norm="ortho") ** 2, min(6, count // 2)
    ratio = power[:slow].mean() / (power[slow:].mean() + 1e-300)
    lagged = residual[1:] @ residual[:-1] / (residual @ residual + 1e-300)
    return bool(min(fdtrc(slow, count - slow, ratio), ndtr(-lagged * np.sqrt(count))) < alarm)


def exceeds_sigma(misfit: Misfit, minimum: Minimum) -> bool:
    """Whether the residuals are clearly larger than both the data's sigma and rounding allow."""
    real = misfit.known and np.sqrt(minimum.cost / misfit.freedom) > 10 * misfit.rounding
    return bool(real and chdtrc(misfit.freedom, minimum.cost) < ALARM)


def residual_warnings(misfit: Misfit, minimum: Minimum) -> list[str]:
    """Test whether the residuals of a least-squares minimum look like the assumed noise."""
    key = minimum.x.tobytes()
    if key not in misfit.verdicts:
        misfit.verdicts[key] = _test_residuals(misfit, minimum)
    return list(misfit.verdicts[key])


def _test_residuals(misfit: Misfit, minimum: Minimum) -> list[str]:
    residual, found = misfit(minimum.x)[0], []
    scatter, count = np.sqrt(minimum.cost / misfit.freedom), len(residual)
    if scatter <= 10 * misfit.rounding:
        return []
    if exceeds_sigma(misfit, minimum):
        found.append(
            f"The residuals are {scatter:.3g} times as large as sigma allows: the model does not "
            "fit the data, or sigma is too small. The intervals are widened by that factor."
        )
    parts, names = misfit.parts(), misfit.data.sensors
    by_size = residual[np.argsort(np.abs(misfit.curves(minimum.x)[0] * misfit.unit))]
    small, large = by_size[: count // 3], by_size[count - count // 3 :]
    by_scatter = sorted((residual[part] for part in parts), key=lambda own: own @ own / len(own))
    if _unequal(small, large) or _unequal(large, small):
        other = "absolute" if misfit.relative else "relative"
        uneven = "small and large values", "" if misfit.known else f'try noise="{other}", or '
    elif _unequal(by_scatter[-1], by_scatter[0], len(parts) ** 2):
        uneven = "sensors", ""
    else:
        uneven = None
    patterned = [
        names[misfit.sensors[part.start]]
        for part in parts
        if _has_pattern(residual[part], not uneven, ALARM / len(parts))
    ]
    worst = np.abs(residual).argmax()
    others = np.sqrt(max(minimum.cost - residual[worst] ** 2, 1e-300) / max(misfit.freedom - 1, 1))
    if patterned:
        found.append(
            f"The model does not fit the data: the residuals of {', '.join(patterned)} follow a "
            "pattern in time instead of looking like independent noise. The orders may be biased, "
            "and the intervals do not allow for that."
        )
    elif scatter < 1e-5 * misfit.signal:
        pass  # digits lost in saving a file are uneven, and harmless
    elif 2 * count * stdtr(max(misfit.freedom - 1, 1), -abs(residual[worst]) / others) < ALARM:
        found.append(
            f"The model does not fit {names[misfit.sensors[worst]]} at t = "
            f"{misfit.data.times[misfit.rows[worst]]:g}, where the residual is "
            f"{abs(residual[worst]) / others:.3g} times the usual size. Check for outliers"
            + (", and the choice of noise." if uneven else ".")
        )
    elif uneven:
        found.append(
            f"The residuals differ in size between {uneven[0]}, so the assumed noise does not fit "
            f"and the intervals may mislead: {uneven[1]}give a suitable sigma for each value."
        )
    return found


def looks_like_noise(misfit: Misfit, minimum: Minimum) -> bool:
    """Whether a minimum is as good as any can be. Few residuals cannot show that."""
    exact = minimum.cost <= misfit.freedom * (10 * misfit.rounding) ** 2
    enough = exact or misfit.freedom >= 30
    return minimum.converged and enough and not residual_warnings(misfit, minimum)


def unknown_warnings(model: Model, x: Array, ends: Array, errors: Array) -> list[str]:
    """Warn of each unknown that is not pinned down. `errors` are the linearised ones."""
    found, units = [], model.units(x)
    for j, name in enumerate(model.names):
        low, high = ends[j]
        everything = low <= model.lower[j] and high >= model.upper[j]
        if everything and (errors[j] > 10 * units[j] or not model.is_order[j]):
            found.append(
                f"{name} cannot be determined from these data: any value fits as well as the one "
                "shown. It has no effect on what is observed, or other unknowns can make up for it."
            )
            continue
        if min(x[j] - model.lower[j], model.upper[j] - x[j]) < 1e-5:
            box = f" [{LOWEST}, {HIGHEST}]" if model.is_order[j] else ""
            found.append(
                f"{name} sits at a bound of its search range{box}: the best value may lie beyond "
                "it, which can mean that the model is wrong."
            )
        if high - low > (WIDE if model.is_order[j] else units[j]):
            low, high = model.shown(ends)[j]
            found.append(
                f"{name} is barely determined by the data: anything from {low:.3g} to {high:.3g} "
                "fits. Observe more components, or over a longer span of time."
            )
    return found
