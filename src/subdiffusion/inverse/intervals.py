"""Confidence intervals from the profile of the misfit (the book's equation `profile`)."""

from contextlib import suppress

import numpy as np
from scipy.special import ndtri, stdtrit

from ..checks import AccuracyError, Array
from .descent import Minimum, descend
from .misfit import Misfit

CONFIDENCE = 0.95
#: In units of a large change: the error given to a combination that the data do not see at all.
UNSEEN = 1e3


def covariance(jacobian: Array, deviation: float, units: Array) -> Array:
    """σ² (JᵀJ)⁻¹, which stays finite when J is singular."""
    _, singular, rotation = np.linalg.svd(jacobian * (units / deviation), full_matrices=False)
    root = rotation * units / np.hypot(singular, 1 / UNSEEN)[:, None]
    return root.T @ root


def quantile(misfit: Misfit) -> float:
    """How many standard errors a linearised interval reaches to each side."""
    tail = (1 + CONFIDENCE) / 2
    return float(ndtri(tail) if misfit.known else stdtrit(misfit.freedom, tail))


def _by_newton(misfit: Misfit, x: Array, k: int, reach: float, level: float) -> float | None:
    """Go to the end of the linearised region, linearise there, and repeat until it settles."""
    model, units = misfit.model, misfit.model.units(x)
    for _ in range(5):
        if not ((x >= model.lower) & (x <= model.upper)).all():
            break
        residual, jacobian = misfit(x)
        jacobian = jacobian * units
        inverse, gradient = np.linalg.inv(jacobian.T @ jacobian), jacobian.T @ residual
        centre = -inverse @ gradient
        room = level - residual @ residual - gradient @ centre
        if not (room > 0 and inverse[k, k] > 0):
            break
        move = centre + np.sign(reach) * np.sqrt(room / inverse[k, k]) * inverse[k]
        x = x + units * move
        # The error left is of second order in the move, measured against the region's size.
        if np.sum((jacobian @ move) ** 2) < 0.02 * room and model.lower[k] < x[k] < model.upper[k]:
            return float(x[k])
    return None


def _by_walking(misfit: Misfit, minimum: Minimum, k: int, reach: float, level: float) -> float:
    """Follow the valley outwards, refitting the other unknowns, until it rises to `level`."""
    model, x = misfit.model, minimum.x
    side, unit = np.sign(reach), model.units(x)[k]
    bound = (model.upper if side > 0 else model.lower)[k]
    limit = min(abs(bound - x[k]), UNSEEN * unit)
    # Distances from the minimum, with heights that are linear in them for a parabola.
    inner, low, outer, high, base = 0.0, 0.0, np.inf, np.inf, x
    distance = min(abs(reach), 0.1 * unit)
    for _ in range(40):
        distance, trial = min(distance, limit), base.copy()
        trial[k] = np.clip(x[k] + side * distance, model.lower[k], model.upper[k])
        try:
            found = descend(misfit, trial, hold=k, tol=0.01 * (1 - minimum.cost / level))
        except AccuracyError:
            return float(bound)  # what cannot be solved cannot be excluded
        height = np.sqrt(max(found.cost - minimum.cost, 0) / (level - minimum.cost))
        if abs(height - 1) < 0.02:
            return float(np.clip(x[k] + side * distance / height, model.lower[k], model.upper[k]))
        if height > 1:
            outer, high = distance, height
        elif distance == limit:
            return float(bound)
        else:
            inner, low, base = distance, height, found.x
        if outer == np.inf:
            distance *= 1.05 / max(height, 0.4)
        elif outer - inner < 0.01 * outer:
            break
        else:
            distance = inner + (outer - inner) * np.clip((1 - low) / (high - low), 0.1, 0.9)
    return float(x[k] + side * outer) if outer < np.inf else float(bound)


def _end(misfit: Misfit, minimum: Minimum, k: int, move: Array, level: float) -> float:
    with suppress(AccuracyError, np.linalg.LinAlgError):
        end = _by_newton(misfit, minimum.x + move, k, move[k], level)
        if end is not None and (end - minimum.x[k]) * move[k] > 0:
            return end
    return _by_walking(misfit, minimum, k, move[k], level)


def profile(misfit: Misfit, minimum: Minimum, level: float) -> Array:
    """For each unknown, how far the valley around `minimum` stays below `level`."""
    model, x = misfit.model, minimum.x
    units = model.units(x)
    matrix = covariance(misfit(x)[1], np.sqrt(level - minimum.cost), units)
    room = np.minimum(np.minimum(x - model.lower, model.upper - x), 0.1 * units)
    ends = np.empty((len(x), 2))
    for k, row in enumerate(matrix):
        move = row / np.sqrt(row[k])
        ends[k] = x[k] - move[k], x[k] + move[k]
        if np.all(np.abs(move) < 0.03 * room):  # so short that the model is linear
            continue
        ends[k, 1] = _end(misfit, minimum, k, move, level)
        bend = ends[k, 1] - x[k] - move[k]
        # A slight curvature shifts both ends alike.
        slight = abs(bend) < 0.08 * move[k] and np.all(np.abs(move) < 0.5 * room)
        ends[k, 0] = ends[k, 0] + bend if slight else _end(misfit, minimum, k, -move, level)
    return ends.clip(model.lower[:, None], model.upper[:, None])


def _separate(misfit: Misfit, minimum: Minimum, others: list[Minimum], variance: float) -> bool:
    """Whether a minimum is a pit of its own, not one more point of a flat valley."""
    units = misfit.model.units(minimum.x)
    matrix = covariance(misfit(minimum.x)[1], np.sqrt(variance), units)
    seen = np.sqrt(matrix.diagonal()) < 100 * units
    return all(np.any(np.abs((minimum.x - other.x) / units)[seen] > 0.02) for other in others)


def _mirrored(
    minimum: Minimum, known: list[tuple[Minimum, Array]], variance: float
) -> Array | None:
    """The ends of a `known` minimum that is this one with unknowns exchanged, exchanged to suit."""
    ranks = np.argsort(np.argsort(minimum.x))
    for other, ends in known:
        order = np.argsort(other.x)[ranks]
        alike = np.abs(other.x[order] - minimum.x).max() < 2e-3
        if alike and abs(other.cost - minimum.cost) < 1e-3 * variance:
            return ends[order]
    return None


def profiles(
    misfit: Misfit, minima: list[Minimum], level: float, variance: float
) -> tuple[Array, list[Minimum]]:
    """Ends that span the valleys of all `minima`, and those that rival the first."""
    best, ends = minima[0], profile(misfit, minima[0], level)
    known, rivals = [(best, ends)], list[Minimum]()
    for other in minima[1:]:
        own = None
        if _separate(misfit, other, [best, *rivals], variance):
            rivals.append(other)
            own = _mirrored(other, known, variance)  # K alike components have K! such images
        elif np.all((ends[:, 0] <= other.x) & (other.x <= ends[:, 1])):
            continue
        if own is None:
            own = profile(misfit, other, level)
            known.append((other, own))
        ends = np.column_stack([np.minimum(ends, own)[:, 0], np.maximum(ends, own)[:, 1]])
    return ends, rivals
