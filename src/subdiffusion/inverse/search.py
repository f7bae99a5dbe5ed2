"""Look for every minimum that matters, not just the nearest."""

from collections.abc import Iterable
from contextlib import suppress
from itertools import combinations, product

import numpy as np

from ..checks import AccuracyError, Array
from .descent import Minimum, descend
from .diagnostics import looks_like_noise
from .intervals import covariance
from .misfit import Misfit

#: Scale factors are tried this many times larger and smaller than given.
SCALE_RANGE = 300.0


def spread(count: int, dimension: int) -> Array:
    """Points that fill the unit cube evenly: multiples of a badly approximable vector."""
    root = 2.0
    for _ in range(30):
        root = (1 + root) ** (1 / (dimension + 1))
    return (0.5 + np.outer(np.arange(count), root ** -np.arange(1.0, dimension + 1))) % 1


def _candidates(misfit: Misfit) -> list[Array]:
    """Starts across the whole box, the best first."""
    model = misfit.model
    varied = ~model.is_linear
    reach = np.log(SCALE_RANGE)
    low, width = np.where(model.is_order, [[0.08], [0.87]], [[-reach], [2 * reach]])[:, varied]
    count = 6 * model.is_order.sum() + 24 * model.is_scale.sum() or 1
    ranked, refusal = [], None
    for point in spread(count, varied.sum()):
        x = model.is_gain.astype(float)
        x[varied] = low + width * point
        try:
            x = misfit.settled(x)
            ranked.append((np.linalg.norm(misfit(x)[0]), x))
        except AccuracyError as error:
            refusal = error
    if refusal and not ranked:
        raise refusal
    return [x for _, x in sorted(ranked, key=lambda pair: pair[0])]


def _visit(misfit: Misfit, starts: Iterable[Array], found: list[Minimum], tol: float) -> None:
    """Add the minima reached from `starts` to `found`, which stays sorted by cost."""
    for start in starts:
        try:
            minimum = descend(misfit, start, tol=tol, known=found)
        except AccuracyError:
            continue
        if minimum not in found:
            found.append(minimum)
            found.sort(key=lambda other: other.cost)


def _swaps(x: Array, positions: Iterable[int]) -> list[Array]:
    starts = []
    for i, j in combinations(positions, 2):
        starts.append(x.copy())
        starts[-1][[i, j]] = x[[j, i]]
    return starts


def _far_ends(x: Array, hidden: list[int]) -> list[Array]:
    """`x` with each hidden order near either end of its range, where a mirror image would lie."""
    starts = []
    for j, end in product(hidden, (0.05, 0.95)):
        if abs(end - x[j]) > 0.1:
            starts.append(np.where(np.arange(len(x)) == j, end, x))
    return starts


def unobserved(misfit: Misfit) -> list[int]:
    """The positions among the unknowns of the orders whose component no sensor reads."""
    model = misfit.model
    seen = {model.columns[misfit.sensors[part.start]] % len(model.fixed) for part in misfit.parts()}
    return [j for j, k in enumerate(model.sought) if k not in seen]


def _search(misfit: Misfit, known: list[Minimum]) -> list[Minimum]:
    """The minima found from starts across the box, with those `known`, the lowest first."""
    rough = misfit.thinned()
    found = list(known) if rough is misfit else []
    starts, hidden = _candidates(rough), unobserved(misfit)
    first = 2 + len(hidden) + 2 * misfit.model.is_scale.sum()
    _visit(rough, starts[:first], found, 1e-6)
    # Components that are not seen can stand in for each other, with their orders exchanged.
    _visit(rough, _swaps(found[0].x, hidden), found, 1e-6)
    _visit(rough, _far_ends(found[0].x, hidden), found, 1e-6)
    for start in starts[first:]:
        if looks_like_noise(rough, found[0]):
            break
        before = found[0]
        _visit(rough, [start], found, 1e-6)
        if found[0].cost < 0.9 * before.cost:
            _visit(rough, _swaps(found[0].x, hidden), found, 1e-6)

    # Polish those that could be a rival of the best.
    level = found[0].cost + 25 * rough.variance(found[0].cost)
    polished = list(known)
    _visit(misfit, [m.x for m in found if m.cost <= level and m not in known], polished, 1e-10)
    return polished


def minima_of(misfit: Misfit, guess: Array | None) -> list[Minimum]:
    """The minima worth knowing, the lowest first. A good `guess` spares most of the search."""
    model, hidden = misfit.model, unobserved(misfit)
    found: list[Minimum] = []
    if guess is not None:
        with suppress(AccuracyError):
            found = [descend(misfit, misfit.settled(guess))]
    # Free scales, and several orders that are not seen directly, give minima of many kinds.
    if found and len(hidden) < 2 and not model.is_scale.any():
        x, units = found[0].x, model.units(found[0].x)
        matrix = covariance(misfit(x)[1], np.sqrt(misfit.variance(found[0].cost)), units)
        error = np.max(np.sqrt(matrix.diagonal()) / units)
        margin = np.minimum(x - model.lower, model.upper - x).min()
        if error < 0.08 and margin > 1e-5 and looks_like_noise(misfit, found[0]):
            if error > 1e-4:
                _visit(misfit, _far_ends(x, hidden), found, 1e-10)
            return found
    return _search(misfit, found)
