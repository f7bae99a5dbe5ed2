"""Look for every minimum that matters, by multistart: descents from the best of many samples."""

from collections.abc import Iterable
from contextlib import suppress
from itertools import combinations, product

import numpy as np

from ...checks import AccuracyError, Array
from .descent import descend
from .diagnostics import doubts, looks_like_noise
from .misfit import Misfit, Point
from .model import Model
from .unknowns import SAMPLED_ORDERS

#: Samples for each order, and for each other searched unknown, whose range is far wider.
ORDER_SAMPLES, OTHER_SAMPLES = 6, 16
#: Fruitless descents in a row, for each searched unknown, after which the search gives up.
#: One is enough if the best fit is good, and every component is observed.
PATIENCE = 3
#: A descent is fruitful if it lowers the least cost to this share.
FRUITFUL = 0.9
#: Minima whose costs differ by less than this share of one value's variance fit equally well.
EQUAL = 0.01
#: The tolerances for locating a minimum, and for refining it.
ROUGH, FINE = 1e-5, 1e-10
#: In characteristic scales: a standard error above the first leaves room for other minima
#: nearby, and below the second the data are so sharp that no mirror image could fit them as well.
VAGUE, SHARP = 0.08, 1e-4
#: In the same scales, an unknown that has moved less than this has not moved.
UNMOVED = 2e-3
#: A curve starts steeply, so the narrowest minima of a delay lie just before a reading. They are
#: sought from the first share of the gap before it, and no nearer than the second, lest the
#: descent lose sight of the reading.
NEAR_READING, AT_READING = 0.1, 1e-3


def low_discrepancy(count: int, dimension: int) -> Array:
    """A Kronecker sequence in the unit cube: 1/2 + n φ^−j modulo 1, where φ^(d+1) = φ + 1.

    See M. Roberts, "The unreasonable effectiveness of quasirandom sequences", 2018.
    """
    root = 2.0
    for _ in range(30):
        root = (1 + root) ** (1 / (dimension + 1))
    return (0.5 + np.outer(np.arange(count), root ** -np.arange(1.0, dimension + 1))) % 1


def unobserved(misfit: Misfit) -> list[int]:
    """The positions among the unknowns of the orders whose component no sensor reads."""
    model, count = misfit.model, misfit.model.forward.system.components
    seen = {model.columns[misfit.sensors[part.start]] % count for part in misfit.parts}
    return [j for j, parameter in model.having("order") if seen.isdisjoint(parameter.components)]


def _has_work(misfit: Misfit) -> bool:
    work = misfit.work
    if work.done >= work.search_share * work.limit:
        work.search_cut = True
    return work.done < work.search_share * work.limit


def candidates(misfit: Misfit) -> list[Array]:
    """Starts across the whole box, the best first. All runs start from the same values."""
    model = misfit.model
    guess, searched, dimension = model.start(), ~model.linear, len(model.searched)
    low, high = np.transpose([list(map(p.coordinate, p.sampled)) for p in model.parameters])
    orders = model.having("order")
    count = ORDER_SAMPLES * len(orders) + OTHER_SAMPLES * (dimension - len(orders))
    ranked, refusal = list[Point](), None
    for shares in low_discrepancy(count or 1, dimension):
        if ranked and not _has_work(misfit):
            break
        x, copies = guess.copy(), np.array([len(own) for own in model.searched], int)
        x[searched] = low[searched] + (high - low)[searched] * shares.repeat(copies)
        if not ranked and not refusal:  # the guesses themselves are the first sample
            x = guess
        try:
            ranked.append(misfit.projected(x, derivative=False))
        except AccuracyError as error:
            refusal = error
    if refusal and not ranked:
        raise refusal
    return [point.x for point in sorted(ranked, key=lambda point: point.cost)]


def add_minimum(
    misfit: Misfit, start: Array, found: list[Point], tol: float, goal: float = np.inf
) -> None:
    """Add the minimum reached from `start` to `found`, which stays sorted by cost."""
    minimum = descend(misfit, start, tol=tol, known=found, goal=goal)
    if minimum not in found:
        found.append(minimum)
        found.sort(key=lambda other: other.cost)


def visit(
    misfit: Misfit, starts: Iterable[Array], found: list[Point], tol: float, goal: float = np.inf
) -> None:
    """`add_minimum` for each of the `starts` that the solver accepts, while work is left."""
    refusal = None
    for start in starts:
        if found and not _has_work(misfit):
            break
        try:
            add_minimum(misfit, start, found, tol, goal)
        except AccuracyError as error:
            refusal = error
    if refusal and not found:
        raise refusal


def _swaps(x: Array, hidden: list[int]) -> list[Array]:
    """`x` with two hidden orders exchanged, as such components can stand in for each other."""
    starts = []
    for i, j in combinations(hidden, 2):
        starts.append(x.copy())
        starts[-1][[i, j]] = x[[j, i]]
    return starts


def _exchanged(model: Model, x: Array, pairs: Iterable[tuple[list[int], list[int]]]) -> list[Array]:
    """`x` with each pair of constants exchanged, if each is likely for the other. Else nothing.

    A shared constant is exchanged with the median of the runs' own.
    """
    unknowns, start = model.parameters, x.copy()
    for one, other in pairs:
        values = [np.median([unknowns[j].at(x[j]) for j in own]) for own in (one, other)]
        moved = dict.fromkeys(one, values[1]) | dict.fromkeys(other, values[0])
        if all(unknowns[j].sampled[0] < new < unknowns[j].sampled[1] for j, new in moved.items()):
            start[list(moved)] = [unknowns[j].coordinate(new) for j, new in moved.items()]
    return [] if np.array_equal(start, x) else [start]


def _constant_pairs(model: Model) -> Iterable[tuple[list[int], list[int]]]:
    """Every two constants of the system, each by the positions of its copies."""
    constants = model.searched[len(model.having("order")) :]
    return combinations([x for x in constants if model.parameters[x[0]].quantity != "delay"], 2)


def _exchange_constants(misfit: Misfit, found: list[Point], goal: float) -> None:
    """Two rates in a chain give the same curve in either order, so try every two exchanged.

    If each run has both of its own, and that leads to another minimum, try one run at a time.
    Where the shared unknowns have stayed put, the runs did not affect each other, and that
    minimum already shows where each would go alone.
    """
    model, x = misfit.model, found[0].x
    for one, other in _constant_pairs(model):
        pairs = (
            [([i], [j]) for i, j in zip(one, other)] if len(one) == len(other) else [(one, other)]
        )
        known = list(found)
        visit(misfit, _exchanged(model, x, pairs), found, ROUGH, goal)
        if len(pairs) == 1 or len(found) == len(known):
            continue
        (reached,) = (point.x for point in found if point not in known)
        near = UNMOVED * model.units(x)
        if not np.all((np.abs(reached - x) < near) | model.separate):
            for pair in pairs:
                visit(misfit, _exchanged(model, x, [pair]), found, ROUGH, goal)
            continue
        runs = [parameter.run for parameter in model.parameters]
        for j in one:
            alone = np.where([run == runs[j] for run in runs], reached, x)
            if not any(np.all(np.abs(alone - point.x) < near) for point in found):
                visit(misfit, [alone], found, ROUGH, goal)


def _across_readings(misfit: Misfit, found: list[Point], j: int) -> None:
    """Confine the delay, unknown j, to each neighbouring gap between readings, while that helps.

    The misfit has a kink wherever the start or a change passes a reading, so each gap can hold a
    minimum.
    """
    model, inner = misfit.model, misfit.kinks(j)
    edges, tried = np.append(model.bounds[0, j], inner), set[int]()
    while _has_work(misfit):
        own = int(np.searchsorted(inner, found[0].x[j]))
        gaps = {own - 1, own + 1}.intersection(range(len(inner))) - tried
        if not gaps:
            return
        tried.update([own, gap := min(gaps)])
        x, bounds = found[0].x.copy(), model.bounds.copy()
        low, reading = edges[gap : gap + 2]
        x[j], high = reading - min(reading - low, 1) * np.array([NEAR_READING, AT_READING])
        bounds[:, j] = low, high
        with suppress(AccuracyError):
            goal = misfit.contender_level(found[0].cost)
            point = descend(misfit, x, tol=ROUGH, bounds=bounds, goal=goal)
            if point.cost < goal and low < point.x[j] < high or point.cost < found[0].cost:
                visit(misfit, [point.x], found, ROUGH)


def add_neighbours(misfit: Misfit, found: list[Point], goal: float = np.inf) -> None:
    """Add the minima that constants of the system make beside the best of those `found`."""
    _exchange_constants(misfit, found, goal)
    for j in misfit.model.copies.get("delay", ()):
        _across_readings(misfit, found, j)


def _far_ends(x: Array, hidden: list[int]) -> list[Array]:
    """`x` with each hidden order near either end of its range, where a mirror image would lie."""
    pairs = [(j, end) for j, end in product(hidden, SAMPLED_ORDERS) if abs(end - x[j]) > VAGUE]
    return [np.where(np.arange(len(x)) == j, end, x) for j, end in pairs]


def _search(misfit: Misfit, known: list[Point]) -> list[Point]:
    """The minima found from starts across the box, with those `known`, the lowest first."""
    rough, model = misfit.thinned(), misfit.model
    found = list(known) if rough is misfit else []
    starts, hidden = candidates(rough), unobserved(misfit)
    first = 2 + len(hidden) + 2 * (len(model.searched) - len(model.having("order")))
    visit(rough, starts[:first], found, ROUGH)
    visit(rough, _swaps(found[0].x, hidden), found, ROUGH)
    visit(rough, _far_ends(found[0].x, hidden), found, ROUGH)
    # If every component is seen and every descent agrees, a short record needs no more search.
    agreed = len(found) == 1 and not hidden and not doubts(rough, found[0])
    fruitless, tested = 0, None
    for start in () if agreed else starts[first:]:
        best = found[0]
        if best is not tested and looks_like_noise(rough, tested := best):
            break
        visit(rough, [start], found, ROUGH)
        fruitless += 1
        if found[0].cost < FRUITFUL * best.cost:
            visit(rough, _swaps(found[0].x, hidden), found, ROUGH)
            fruitless = 0
        doubtful = hidden or doubts(rough, found[0])
        if fruitless >= (PATIENCE if doubtful else 1) * len(model.searched):
            break
    add_neighbours(rough, found)

    level = rough.contender_level(found[0].cost)
    lowest, *contenders = (point.x for point in found if point.cost <= level)
    polished = [descend(misfit, lowest)]
    visit(misfit, contenders, polished, FINE)
    return polished


def minima_of(misfit: Misfit, guess: Array | None) -> list[Point]:
    """The minima worth knowing, the lowest first. A good `guess` spares most of the search."""
    model, hidden = misfit.model, unobserved(misfit)
    found: list[Point] = []
    if guess is not None:
        with suppress(AccuracyError):
            found = [descend(misfit, guess)]
    # Free scales, and several orders that are not seen directly, give minima of many kinds.
    if found and len(hidden) < 2 and not model.having("system"):
        best, units = found[0], model.units(found[0].x)
        errors = best.jacobian.covariance(np.sqrt(misfit.variance(best.cost)), units).errors
        error = np.max(errors / units)
        if error < VAGUE and model.movable(best.x).all() and looks_like_noise(misfit, best):
            if error > SHARP:
                visit(misfit, _far_ends(best.x, hidden), found, FINE)
            return found
    return _search(misfit, found)


def nearest_first(misfit: Misfit, minima: list[Point], guess: Array | None) -> list[Point]:
    """The `minima`, led by that one of the equally low which is nearest to the user's guesses."""
    model = misfit.model
    level = minima[0].cost + EQUAL * misfit.variance(minima[0].cost)
    equal = [point for point in minima if point.cost <= level]
    if len(equal) < 2:
        return minima
    # Without a start, the user has no guess for the orders. Nor is there ever one for a gain.
    guessed = [j for j, _ in model.having("system") + model.having("order") * (guess is not None)]
    wanted = model.start() if guess is None else guess

    def distance(x: Array) -> float:
        return float(np.linalg.norm((x - wanted)[guessed]))

    # Runs can exchange their rates one by one, which makes more minima than the search visits.
    x = nearest = min((point.x for point in equal), key=distance)
    for one, other in _constant_pairs(model):
        for pair in zip(one, other) if len(one) == len(other) > 1 else ():
            x = min([x, *_exchanged(model, x, [([pair[0]], [pair[1]])])], key=distance)
    if x is not nearest:
        with suppress(AccuracyError):
            if (point := descend(misfit, x)).cost <= level:
                equal.append(point)
    first = min(equal, key=lambda point: distance(point.x))
    return [first, *(point for point in minima if point is not first)]
