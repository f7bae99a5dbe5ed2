"""Confidence intervals by profile likelihood (Raue et al., Bioinformatics 25, 2009).

The profile S_k(a) is the least cost with unknown k held at a. The interval holds every a with
S_k(a) ≤ S_min + q² σ², where q is Student's quantile (the book's equation `profile`). Each end is
found by continuation from the minimum, and then by regula falsi. Any fit below the level that is
met on the way belongs to the confidence region, and so widens the other unknowns' intervals too.
"""

from dataclasses import replace

import numpy as np
from scipy.special import ndtri, stdtrit

from ...checks import AccuracyError, Array
from .descent import descend
from .jacobian import UNSEEN
from .misfit import Misfit, Point
from .unknowns import WIDEST_SCALE, Parameter

CONFIDENCE = 0.95
#: In characteristic scales: the longest first step along a profile, which may bend at any time.
FIRST_STEP = 0.1
#: A step of less than this share of the first, and of the way to a bound, stays where the
#: model is linear. Such an interval needs no profile.
LINEAR = 0.03
#: How near its level the profile must be at an end, and the most that a step may grow.
CLOSE, GROWTH = 0.03, 2.5
#: If the linear model misses the level by less than this, rescaling leaves only its square.
NEARLY_LINEAR = 0.12
#: A refit stops at a predicted reduction of this share of the rise, which is then subtracted.
REFITTED = 0.1
#: Where a profile ends in a wall, regula falsi creeps. After a step of less than this share of
#: the bracket, the next one halves it.
CREEPING = 0.25
#: Steps to one end. Growing ones cross any range in fewer.
MAX_STEPS = 25
#: In characteristic scales: minima nearer than the first are one, and within the second,
#: permutations of each other.
DISTINCT, PERMUTED = 0.02, 2e-3
#: The ends for a run's own unknown can be foreseen from those for another run. Once that has come
#: true for so many runs in a row, to this share of their distance, the rest need no profile.
FORESEEN, FORESIGHT = 4, 0.06
#: Linearised intervals whose ends agree to this share of their distance are the same.
SAME = 0.01

#: The fits at the ends of intervals, each with the position of the unknown whose end it is.
Edges = list[tuple[int, Point]]


def quantile(misfit: Misfit) -> float:
    """How many standard errors a linearised interval reaches to each side."""
    tail = (1 + CONFIDENCE) / 2
    reach = ndtri(tail) if misfit.known else stdtrit(misfit.freedom, tail)
    return float(reach * misfit.errors.widening)


def _at_artificial_bound(misfit: Misfit, end: Point, k: int, level: float, tol: float) -> bool:
    """Whether the profile rises at `end` only because another unknown met an artificial bound."""
    model = misfit.model
    touched = model.artificial & (end.x == model.bounds) & (np.arange(len(end.x)) != k)
    if not touched.any():
        return False
    wider = model.bounds + touched * np.outer([-1, 1], model.units(end.x))
    return descend(misfit, end.x, k, tol, bounds=wider).cost < level


def _profile_axis(parameter: Parameter, x: float) -> Parameter:
    """The coordinate in which to step along the profile from `x`.

    A gain that makes up for another unknown can run through many decades, and a baseline with
    it. They get a logarithmic scale that passes through zero.
    """
    widths = {"gain": (abs(x) or 1.0) / WIDEST_SCALE, "baseline": parameter.unit}
    return replace(parameter, linear_width=widths.get(parameter.role, 0.0))


def _spanning(ends: Array, others: Array) -> Array:
    """`ends`, as (unknowns, 2), widened to hold a point or other ends."""
    both = np.column_stack([ends, others])
    return np.column_stack([both.min(axis=1), both.max(axis=1)])


def _profile_end(
    misfit: Misfit, minimum: Point, k: int, move: Array, level: float, ends: Array, edges: Edges
) -> float:
    """Follow the profile of unknown k, refitting the others, until it rises to `level`.

    `move` is the way there if the model were linear. The result is the bound wherever the rest
    of the way cannot be excluded. An end that lies within the `ends` known so far is not located
    exactly, and any other is added to `edges`. Each fit below `level` on the way widens `ends`.
    """
    model, x = misfit.model, minimum.x
    axis, side = _profile_axis(model.parameters[k], x[k]), np.sign(move[k])
    origin, bound = axis.coordinate(x[k]), model.bounds[int(side > 0), k]
    far = side * UNSEEN * max(abs(x[k]), axis.unit * (axis.role != "gain"))
    limit = abs(axis.coordinate(far if np.isinf(bound) else bound) - origin)
    expected, rise = abs(move[k]) / axis.slope(origin), level - minimum.cost
    tol = REFITTED * rise / level
    known = ends[k, int(side > 0)]
    # One step is aimed just past that. If the profile has risen by there, it adds nothing.
    covered = (1 + CLOSE / 2) * side * (axis.coordinate(known) - origin)

    def at(distance: float) -> float:
        return axis.at(origin + side * distance)

    # Distances from the minimum that bracket the end. Their heights are 1 at the level, and
    # linear in the distance for a parabola.
    inner, low, outer, high = 0.0, 0.0, np.inf, np.inf
    base, heading, distance = x, move / expected, min(expected, FIRST_STEP)
    creeping = False
    for _ in range(MAX_STEPS if limit else 0):
        if misfit.work.left <= 0:
            misfit.work.unfinished.add(axis.name)
            break
        distance = min(distance, limit, covered if 0 < inner < covered else np.inf)
        trial = base + heading * (distance - inner)
        if np.any((trial < model.bounds[0]) | (trial > model.bounds[1])):
            trial = base.copy()  # cutting off one unknown would lead the others astray
        trial[k] = at(distance)
        try:
            found = descend(misfit, trial, k, tol)
            height = np.sqrt(max(found.cost - found.predicted - minimum.cost, 0) / rise)
            if height > 1 - CLOSE and _at_artificial_bound(misfit, found, k, level - rise / 2, tol):
                return bound
        except AccuracyError:  # the interval may well end before the solver gives up
            outer, high, distance = distance, np.inf, (inner + distance) / 2
            if outer - inner < FIRST_STEP:
                break
            continue
        if misfit.work.left <= 0 and not found.converged:
            continue
        if found.cost < level:
            ends[:] = _spanning(ends, found.x)
        if abs(height - 1) < (NEARLY_LINEAR if distance == expected else CLOSE):
            edges.append((k, found))
            return at(distance / height)
        if height > 1 and distance <= covered:
            return known
        if height > 1:
            outer, high = distance, height
        elif distance == limit:
            return bound
        else:
            heading = (found.x - base) / (distance - inner)
            inner, low, base = distance, height, found.x
        if outer == np.inf:
            distance *= (1 + CLOSE / 2) / max(height, 1 / GROWTH)
        elif outer - inner < CLOSE / 3 * min(outer, 1):
            break
        elif high == np.inf:
            distance = (inner + outer) / 2
        else:
            share = 0.5 if creeping else np.clip((1 - low) / (high - low), 0.1, 0.9)
            distance, creeping = inner + (outer - inner) * share, share < CREEPING
    if high == np.inf:
        return bound
    edges.append((k, found))
    return at(outer)


def profile(
    misfit: Misfit, minimum: Point, level: float, ends: Array, edges: Edges, done: list[Array]
) -> Array:
    """`ends`, as (unknowns, 2), widened to span all around `minimum` that is below `level`.

    A profile for each of many runs would cost the square of their number. So the copies of a
    quantity are taken from the widest to the narrowest, and each shows how far an end departs
    from the linear model's. That `bend` shrinks in proportion to the interval.

    Minima may also differ in one run alone. So `done` collects the linearised intervals of those
    that have been profiled, and a run's own unknown is not profiled again where it has the same.
    """
    model, x, ends = misfit.model, minimum.x, ends.copy()
    units, sides = model.units(x), np.array([-1, 1])
    covariance = minimum.jacobian.covariance(np.sqrt(level - minimum.cost), units)
    reach, widths = covariance.errors, covariance.errors / units
    gaps = np.abs(x - model.bounds).min(axis=0)
    room = np.minimum(gaps, FIRST_STEP * units)
    linearised = x + np.outer(sides, reach)
    repeated = np.zeros(len(x), bool)
    for earlier in done:
        same = np.abs(linearised - earlier) < SAME * np.minimum(reach, units)
        repeated |= model.separate & same.all(axis=0)
    done.append(linearised)

    def located(k: int) -> Array:
        move = covariance.rows(slice(k, k + 1))[0] / reach[k]
        if np.all(np.abs(move) < LINEAR * room):
            return x[k] + sides * reach[k]
        found = ends[k].copy()
        for end in np.flatnonzero(ends[k] != model.bounds[:, k]):
            found[end] = _profile_end(misfit, minimum, k, sides[end] * move, level, ends, edges)
        return found

    for quantity, copies in model.copies.items():
        bend, streak = np.zeros(2), 0
        for k in sorted((k for k in copies if not repeated[k]), key=lambda k: -widths[k]):
            own = x[k] + sides * reach[k] * (1 + bend * widths[k])
            smooth = quantity != "delay" and gaps[k] > GROWTH * reach[k]  # a delay has kinks
            if streak < FORESEEN or not smooth:
                foreseen, own = own, located(k)
                if smooth:
                    streak = (
                        streak + 1 if np.abs(own - foreseen).max() < FORESIGHT * reach[k] else 0
                    )
                    bend = (np.abs(own - x[k]) / reach[k] - 1) / widths[k]
            ends[k] = np.clip(
                [min(ends[k, 0], own[0]), max(ends[k, 1], own[1])], *model.bounds[:, k]
            )
    return ends


def _separate(misfit: Misfit, minimum: Point, others: list[Point], variance: float) -> bool:
    """Whether a minimum is isolated, and not one more point along a flat direction."""
    units = misfit.model.units(minimum.x)
    errors = minimum.jacobian.covariance(np.sqrt(variance), units).errors
    seen = errors < UNSEEN / 10 * units
    return all(np.any(np.abs((minimum.x - other.x) / units)[seen] > DISTINCT) for other in others)


def _permuted(minimum: Point, best: Point, ends: Array, variance: float) -> Array | None:
    """The `ends` of `best`, permuted, if `minimum` is a permutation of `best`."""
    order = np.argsort(best.x)[np.argsort(np.argsort(minimum.x))]
    alike = np.abs(best.x[order] - minimum.x).max() < PERMUTED
    return ends[order] if alike and abs(best.cost - minimum.cost) < PERMUTED * variance else None


def profiles(
    misfit: Misfit, minima: list[Point], level: float, variance: float
) -> tuple[Array, list[Point], Edges]:
    """Ends that span the intervals of all `minima`, the contenders among them, and `Edges`."""
    best, contenders, edges = minima[0], list[Point](), Edges()
    done: list[Array] = []
    ends = own = profile(misfit, best, level, np.column_stack([best.x, best.x]), edges, done)
    for other in minima[1:]:
        if _separate(misfit, other, [best, *contenders], variance):
            contenders.append(other)
        elif np.all((ends[:, 0] <= other.x) & (other.x <= ends[:, 1])):
            continue
        image = _permuted(other, best, own, variance)  # K alike components have K! such images
        if image is None:
            ends = profile(misfit, other, level, ends, edges, done)
        else:
            ends = _spanning(ends, image)
    return ends, contenders, edges
