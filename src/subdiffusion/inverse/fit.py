"""`fit_orders`: a fit that needs no good start and says how far to trust it."""

import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from .. import checks
from ..checks import AccuracyWarning, Array
from ..forward.solver import Forward, forward_for
from ..problem.observations import Observations
from ..problem.system import System
from .descent import Minimum, descend
from .diagnostics import exceeds_sigma, residual_warnings, unknown_warnings
from .intervals import covariance, profiles, quantile
from .minimax import fills_its_bounds, minimax, posterior
from .misfit import NOISES, Misfit, informative, plausible
from .model import Model
from .result import Estimate, Fit
from .search import minima_of, unobserved


def fit_orders(
    system: System,
    data: Observations,
    start: Any = None,
    scheme: str = "laplace",
    noise: str = "relative",
    *,
    fixed: Mapping[int, float] | None = None,
    free: Sequence[str] | str = (),
    forward: Forward | None = None,
) -> Fit:
    """Find the orders in [0.01, 0.999] that explain `data` best, with 95 % intervals.

    Args:
        system: The `System` whose orders are sought.
        data: The `Observations`. If they carry `sigma`, it sets the weights in place of `noise`.
        start: A guess for the K orders. It only saves time: the whole box is searched whenever
            the minimum that it leads to is in doubt.
        scheme: The time scheme of the solver.
        noise: ``"relative"`` if errors grow with the value, ``"absolute"`` if they do not, or
            ``"bounded"`` if relative errors are uniform within an unknown ±δ, as in the paper.
        fixed: Orders to hold, by component counted from 0, as in ``{1: 0.5}``.
        free: Constants to fit as well. ``"diffusivity"`` and ``"coupling"`` are factors on all
            of the system's own, and ``"diffusivity:u2"`` on one. With ``"gain"`` and
            ``"baseline"`` each sensor reads gain × u + baseline; ``"gain:u2"`` frees just one.
        forward: A `Forward` for the same system, times and points, to reuse its set-up. Its
            scheme then replaces `scheme`.

    >>> import subdiffusion as sd
    >>> system = sd.System(sd.Interval(), coupling=[[0]], initial=[lambda x: x * (1 - x)])
    >>> times = [0.01, 0.1, 1, 10]
    >>> curve = sd.Forward(system, times, at=0.5, scheme="laplace")([0.37])
    >>> sd.fit_orders(system, sd.Observations(times, curve, at=0.5)).orders.round(6)
    array([0.37])
    """
    checks.choice("noise", noise, NOISES)
    forward, columns = forward_for(system, data, scheme, forward)
    if noise == "bounded" and data.sigma is not None:
        raise ValueError('noise="bounded" cannot use sigma; leave one of the two out')
    model = Model(forward, columns, data, fixed, free)
    guess = None
    if start is not None:
        guess = model.unknowns(checks.order_vector("start", start, system.components))
    offered = informative(model, data)
    used = offered & plausible(data) if noise != "absolute" and data.sigma is None else offered
    if used.sum() <= len(model.names):
        zeros = ' Zeros count only with noise="absolute".' if used.sum() < offered.sum() else ""
        raise ValueError(
            f"data has {used.sum()} usable values after t = 0, but fitting {len(model.names)} "
            f"unknowns needs at least {len(model.names) + 1}.{zeros}"
        )

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", AccuracyWarning)  # it matters at the answer alone
        misfit = Misfit(model, data, noise, used)
        minima = minima_of(misfit, guess)
        x = minima[0].x
        if model.is_scale.any():  # a reduced basis is only vouched for at the scales it was made at
            model = model.using(forward.prepared_for(*model.factors(x)))
        if used.sum() < offered.sum():  # a rare sign is right after all if the curve shares it
            used = used | offered & (np.sign(model(x)[0]) * np.sign(data.table) > 0)
        if model is not misfit.model or used.sum() > misfit.used.sum():
            spent, misfit = misfit.evaluations, Misfit(model, data, noise, used)
            misfit.evaluations = spent
            minima = sorted((descend(misfit, m.x) for m in minima), key=lambda m: m.cost)
        fit = _assess(misfit, minima)
    _remark(fit, misfit, offered)
    return fit


def _assess(misfit: Misfit, minima: list[Minimum]) -> Fit:
    """Turn least-squares minima into estimates, intervals and warnings."""
    model, best = misfit.model, minima[0]
    x, converged, units = best.x, best.converged, model.units(best.x)
    doubts, notes = residual_warnings(misfit, best), []
    estimated = best.cost / misfit.freedom
    variance = estimated if exceeds_sigma(misfit, best) else misfit.variance(best.cost)
    level = best.cost + quantile(misfit) ** 2 * variance
    matrix = covariance(misfit(x)[1], np.sqrt(variance), units)
    errors = np.sqrt(matrix.diagonal())
    noise_level = np.sqrt(estimated) * (1 if misfit.relative or misfit.known else misfit.unit[0])
    near = [minimum for minimum in minima if minimum.cost < level]

    ends = None
    if misfit.noise == "bounded" and estimated > (10 * misfit.rounding) ** 2:
        box = units, model.lower, model.upper
        solutions = [minimax(misfit.ratios, minimum.x, *box) for minimum in near]
        x, converged = min(solutions, key=lambda pair: np.abs(misfit.ratios(pair[0])[0]).max())
        ratios = misfit.ratios(x)[0]
        noise_level = np.abs(ratios).max()
        if not fills_its_bounds(ratios):
            doubts.append(
                'The residuals do not fill a band evenly, as noise="bounded" assumes, so a few of '
                'them decide the fit. Use noise="relative".'
            )
        elif len(near) == 1 and errors.max() < units.max():
            ends, matrix = posterior(misfit.ratios, x, *box) or (None, matrix)
        if ends is None:
            notes.append("The intervals are those of least squares, as sharper ones are not safe.")

    rivals: list[Minimum] = []
    if ends is None:
        ends, rivals = profiles(misfit, near, level, variance)
    ends = np.column_stack([np.minimum(ends[:, 0], x), np.maximum(ends[:, 1], x)])

    doubts += unknown_warnings(model, x, ends, errors)
    if rivals:
        values = model.shown(rivals[0].x)
        where = ", ".join(f"{name} = {value:.3g}" for name, value in zip(model.names, values))
        more = f"them all, with {len(rivals) - 1} more in alternatives" if rivals[1:] else "both"
        doubts.append(
            f"A second minimum, at {where}, explains the data about as well. The intervals "
            f"span {more}."
        )
    if not converged:
        doubts.insert(0, "The search did not converge; the values shown are where it stopped.")

    intervals = np.column_stack([model.orders(ends[:, 0]), model.orders(ends[:, 1])])
    table = model.shown(np.column_stack([x, ends]))
    residuals = np.full(misfit.data.values.shape, np.nan)
    weighted = (misfit.ratios if misfit.noise == "bounded" else misfit)(x)[0]
    residuals.put(misfit.index, -weighted * (1 if misfit.relative or misfit.known else misfit.unit))
    if model.forward.scheme == "l1":
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", AccuracyWarning)
            model.solution(x)
        doubts += [f"At these orders {warning.message}." for warning in caught]
    first = len(model.sought)
    return Fit(
        orders=model.orders(x),
        intervals=intervals,
        converged=converged,
        warnings=doubts,
        constants={
            n: Estimate(*row) for n, row in zip(model.names[first:], table[first:].tolist())
        },
        alternatives=[model.orders(other.x) for other in rivals],
        names=model.names,
        correlation=matrix / np.outer(*[np.sqrt(matrix.diagonal())] * 2),
        noise="sigma" if misfit.known else misfit.noise,
        noise_level=float(noise_level),
        fitted=misfit.curves(x)[2].reshape(residuals.shape),
        residuals=residuals,
        data=misfit.data,
        notes=notes,
        iterations=misfit.evaluations,
    )


def _remark(fit: Fit, misfit: Misfit, offered: Array) -> None:
    """Account for every value that was not used, and for a lemma that does not apply."""
    data, system = misfit.data, misfit.model.forward.system
    rows, sensors = np.nonzero(offered & ~misfit.used)
    if rows.size:
        fit.warnings.append(
            f"{rows.size:,} value(s) were left out, the first in {data.sensors[sensors[0]]} at "
            f"t = {data.times[rows[0]]:g}: they are zero or of the wrong sign, which relative "
            'noise cannot cause. If they are real, use noise="absolute" or give sigma.'
        )
    missing = int(np.isnan(data.table).sum())
    initial = data.table.size - missing - offered.sum()
    if missing:
        fit.notes.append(f"{missing:,} missing value(s) were skipped.")
    if initial:
        fit.notes.append(f"{initial:,} value(s) at t = 0 say nothing about the unknowns.")
    if unobserved(misfit):
        fit.notes.extend(
            f"The uniqueness lemma does not cover this system: {condition.failure}."
            for condition in system.conditions()
            if not condition.holds
        )
