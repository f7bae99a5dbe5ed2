"""Reduce a mesh to a few dozen basis functions per component, once for all orders.

Each round solves the reduced system at contour nodes for a spread of trial orders, and extends
each component's basis by shifted solves on the residuals: a rational Krylov space. The adjoint
system, whose source is the observation point, is treated alike, because the error in an observed
value is the product of the two errors. The change in the trial curves from one round to the next
estimates that error.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.linalg import block_diag

from ..checks import AccuracyError, Array
from .assembly import Assembly
from .laplace import Contour
from .projection import CONVERGED, Reduced, Subspace, diagonalised, is_symmetric, projected
from .space import observe
from .sparse_lu import factorise

#: A shift below this share of the largest rate of diffusion would be lost in rounding.
LEAST_SHIFT = 1e-12
#: Shares of a curve's peak, and of the field around, below which an error need not be relative.
VALUE_FLOOR, FLUX_FLOOR = 1e-2, 1e-6
#: Per component, and the numbers that all bases together may hold.
MAX_BASIS, MAX_STORED = 800, 250_000_000
#: Directions added per shift, system and round, and the ratio of one shift to the last.
SHIFTS_A_ROUND, SPACING = 3, 30.0
#: The trial curves are solved for to this share of the tolerance.
SOLVE_SHARE = 1e-3

Solve = Callable[[Array], Array]


class Galerkin:
    """An orthonormal basis per component, and the system projected on it as it grows."""

    def __init__(self, assembly: Assembly) -> None:
        count, nodes = assembly.values.shape
        self.assembly = assembly
        self.bases = [np.empty((0, nodes))] * count  # one function a row
        self.stiffness = [np.empty((0, 0))] * count
        self.coupling = [[np.empty((0, 0))] * count for _ in range(count)]

    def extend(self, k: int, directions: Array) -> None:
        """Add to component k what is new in the rows of `directions`."""
        basis, fields = self.bases[k], self.assembly.coupling
        new = directions * self.assembly.layout.alive[k]
        new /= np.maximum(np.linalg.norm(new, axis=1, keepdims=True), 1e-300)
        # Twice, because the first pass leaves rounding along the basis, and loses tiny directions'
        # digits in their Gram matrix. That is much faster than a singular value decomposition.
        for least in (1e-11, 0.5):
            new -= new @ basis.T @ basis
            squares, vectors = np.linalg.eigh(new @ new.T)
            kept = squares > max(least**2, 1e-13 * squares.max(initial=0))
            new = (vectors[:, kept] / np.sqrt(squares[kept])).T @ new
        rows = (self.assembly.stiffness[k] @ new.T).T
        self.bases[k] = np.vstack([basis, new])
        rows = rows @ self.bases[k].T
        self.stiffness[k] = np.block([[self.stiffness[k], rows[:, : len(basis)].T], [rows]])
        for j, other in enumerate(self.bases):
            columns = (basis if j == k else other) @ (fields[j, k] * new).T
            self.coupling[j][k] = np.hstack([self.coupling[j][k], columns])
            self.coupling[k][j] = np.vstack([self.coupling[k][j], (fields[k, j] * new) @ other.T])

    def blocks(self) -> tuple[Reduced, Array]:
        """The projection with diffusion diagonalised, and the rotation that does that."""
        rates, rotation = diagonalised(self.stiffness)
        rest, even = np.block(self.coupling), is_symmetric(self.assembly)
        return projected(self.assembly, self.bases, rates, rotation, rest, even), rotation


def _shifted_solvers(
    assembly: Assembly, k: int, least: float, largest: float
) -> tuple[Array, list[Solve]]:
    """Solvers for shifts from the lowest rate of diffusion up to about `largest`.

    Unless the component is held somewhere that rate may be 0, and they start at `least`.
    """
    stiffness, alive = assembly.stiffness[k], assembly.layout.alive[k]
    if not (top := stiffness.diagonal().max()):
        return np.ones(1), [np.array]
    base = 0.0 if assembly.layout.held[k].any() else max(least, LEAST_SHIFT * top)
    stiffness = stiffness + sparse.diags_array(np.where(alive, base, top))
    solvers = [factorise(stiffness)]
    smooth = solvers[0](solvers[0](1.0 * alive))
    shifts = [smooth @ (stiffness @ smooth) / (smooth @ smooth)]
    while shifts[-1] * np.sqrt(SPACING) < min(largest, top):
        shifts.append(shifts[-1] * SPACING)
        solvers.append(factorise(stiffness + shifts[-1] * sparse.eye_array(stiffness.shape[0])))
    return np.array(shifts), solvers


def _trial_orders(count: int, random: np.random.Generator) -> Array:
    """Equal orders, each component alone at an extreme, and a few mixtures."""
    equal = np.outer([1.0, 0.7, 0.35, 0.02], np.ones(count))
    alone = np.eye(count, dtype=bool)
    mixed = [np.where(alone, 1.0, 0.1), np.where(alone, 0.1, 1.0), random.random((3, count))]
    return np.vstack([equal, *mixed]) if count > 1 else equal


def _enrich(
    galerkin: Galerkin,
    solvers: list[tuple[Array, list[Solve]]],
    z: Array,
    need: Array,
    sides: list[tuple[list[Array], Array, Array]],
    random: np.random.Generator,
) -> None:
    """Extend the bases where `need`, one number per column of z, is greatest.

    A side is the system or its adjoint: coordinates, coupling, and sources at the sensors.
    """
    assembly, bases = galerkin.assembly, list(galerkin.bases)
    nodes = len(assembly.layout.kept)
    for k, (shifts, solves) in enumerate(solvers):
        nearest = np.abs(np.log(np.abs(z[k]) / shifts[:, None])).argmin(axis=0)
        active = np.unique(nearest[need >= 0.3 * need.max()])
        served = np.repeat(active, SHIFTS_A_ROUND)[:, None] == nearest
        found = []
        for coordinates, coupling, strengths in sides:
            # For each shift, random blends of the residuals at the nodes that it is nearest to.
            blends = random.standard_normal((len(served), 2 * z.shape[1])).view(complex)
            blends *= served * np.sqrt(need)
            mixed = [(blends @ y.T).real.copy() @ basis for y, basis in zip(coordinates, bases)]
            residuals = blends.real @ strengths.T @ assembly.probe[:, k * nodes : (k + 1) * nodes]
            residuals += sum(field * part for field, part in zip(coupling[k], mixed))
            residuals -= (assembly.stiffness[k] @ mixed[k].T).T
            residuals -= residuals @ bases[k].T @ bases[k]
            batches = zip(active, np.split(residuals, len(active)))
            found += [solves[index](batch.T).T for index, batch in batches]
        galerkin.extend(k, np.vstack(found))


def _peaks(assembly: Assembly, sizes: Array, primal: list[Array]) -> Array:
    """The peak of each trial curve, with a floor for sensors that the solution hardly reaches."""
    volume, peaks = assembly.layout.geometry.mass.sum(), sizes.max(axis=0)
    fields = [np.linalg.norm(y, axis=0).max() / np.sqrt(volume) for y in primal]
    floors = VALUE_FLOOR * np.resize(fields, len(peaks))
    # For an outflow: what it reaches at any order, or a whole field's drop across the last cell.
    steepest = np.abs(assembly.fluxes) @ assembly.layout.roots @ fields
    flows = assembly.layout.flows
    floors[flows] = np.maximum(VALUE_FLOOR * peaks[flows].max(axis=1), FLUX_FLOOR * steepest)
    return np.maximum(peaks, floors[:, None])


def _reduce(assembly: Assembly, first: float, last: float, tol: float) -> tuple[Subspace, Subspace]:
    count, nodes = assembly.values.shape
    galerkin, random = Galerkin(assembly), np.random.default_rng(0)
    times = np.geomspace(first, last, 2 + int(10 * np.log10(last / first)))
    contour = Contour(times, lambda _: (0.0, np.pi / 2), exponent=22.0)
    weights = np.abs(block_diag(*[window.view(complex) for window in contour.weights]))
    trials = _trial_orders(count, random)
    z = np.hstack([contour.shifts(orders) for orders in trials])
    solvers = [
        _shifted_solvers(assembly, k, min(1, 1 / last), max(1, 5 / first)) for k in range(count)
    ]
    for k, (_, solves) in enumerate(solvers):
        seeds = [assembly.values[k], assembly.sources[k], solves[0](np.ones(nodes))]
        if not assembly.layout.held[
            k
        ].any():  # with the constant function, the total is kept exactly
            seeds.append(assembly.layout.roots)
        galerkin.extend(k, np.array(seeds))

    limit = min(MAX_BASIS, MAX_STORED // assembly.values.size)
    enough = max(CONVERGED, SOLVE_SHARE * tol)
    earlier_values: Array = np.zeros(1)
    earlier, error, passes = None, np.inf, 0
    while max(map(len, galerkin.bases)) <= limit:
        blocks, rotation = galerkin.blocks()
        starts = [part.start for part in blocks.parts[1:]]
        states = blocks.solver(z, enough)((blocks.shifts(z) * blocks.initial + blocks.source)[None])
        values = observe(blocks.probe, states)[0]
        if blocks.readout:
            values += blocks.readout.offset[:, None]
        values = values.reshape(-1, len(trials), len(contour.logs))
        primal = np.split(rotation @ states[0].T, starts)

        sizes = np.abs(contour.invert(values))
        scale = np.maximum(sizes, VALUE_FLOOR * _peaks(assembly, sizes, primal) + 1e-150)
        change = values - earlier_values
        error = np.max(np.abs(contour.invert(change)) / scale)
        passes = passes + 1 if error <= tol else 0
        if earlier and passes >= 2:  # one quiet round can be luck
            return earlier, Subspace(galerkin.bases)
        earlier, earlier_values = Subspace(galerkin.bases), values

        blame = (np.tensordot(1 / scale, weights, (0, 0)) * np.abs(change)).reshape(len(values), -1)
        need = blame.max(axis=0)
        strengths = random.standard_normal(blame.shape) * np.sqrt(blame / (need + 1e-300))
        adjoint = replace(blocks, matrix=blocks.matrix.mT)
        states = adjoint.solver(z, enough)((strengths.T @ blocks.probe)[None])
        dual = np.split(rotation @ states[0].T, starts)
        sides = [
            (primal, assembly.coupling, np.zeros_like(strengths)),
            (dual, assembly.coupling.swapaxes(0, 1), strengths),
        ]
        _enrich(galerkin, solvers, z, need, sides, random)
    raise AccuracyError(
        f"the reduced space stopped at an estimated error of {error:.1e} with {limit} basis "
        f"functions per component. Give Forward a tol above {tol:g}, fewer points, or reduce=False"
    )


@dataclass(frozen=True, eq=False)
class Reduction:
    """A basis that meets `tol` at the times from `first` to `last`. It is made on first use."""

    assembly: Assembly
    first: float
    last: float
    tol: float

    @cached_property
    def _both(self) -> tuple[Subspace, Subspace]:
        return _reduce(self.assembly, self.first, self.last, self.tol)

    @property
    def subspace(self) -> Subspace:
        return self._both[0]

    @property
    def finer(self) -> Subspace:
        """A larger basis, against which the first can be checked."""
        return self._both[1]
