"""The system projected on a few functions per component (Galerkin's method)."""

from collections.abc import Sequence
from functools import cached_property, partial
from typing import Any

import numpy as np
from scipy.linalg import block_diag

from ..checks import Array
from .assembly import Assembly
from .blocks import Blocks
from .space import Solve

#: An unknown is slow if its diagonal entry is below this many times the size of the coupling.
DOMINANCE = 2
#: Sweeps between two tests of convergence, and the relative change that is only rounding.
SWEEPS, CONVERGED = 3, 1e-14


class Reduced(Blocks):
    """One dense block, in a basis that diagonalises each component's diffusion."""

    @property
    def batch(self) -> int:
        return max(8, 2**16 // len(self.owner))

    @cached_property
    def _slow(self) -> Array:
        """The unknowns for which the coupling rivals diffusion."""
        size = np.linalg.norm(self.matrix[0] - np.diag(self.diagonal), 2)
        return np.flatnonzero(self.diagonal < DOMINANCE * size)

    def solver(self, z: Array, error: float = CONVERGED) -> Solve:
        """Block Jacobi sweeps, which treat all shifts in one matrix product.

        Diffusion dominates the coupling for all but a few slow unknowns, so that beats a
        factorisation for each shift. A shift is done once a sweep changes it by less than `error`.
        Those at which the sweeps stall are factorised after all.
        """
        if not np.iscomplexobj(z):  # one step of L1
            return super().solver(z)
        matrix, slow, shifts = self.matrix[0], self._slow, z[self.owner]
        links = np.diag(self.diagonal) - matrix
        links[np.ix_(slow, slow)] = 0
        damping = 1 / (self.diagonal[:, None] + shifts)[..., None]
        slow_shifts = shifts[slow].T[:, None] * np.eye(len(slow))
        inverses = np.linalg.inv(matrix[np.ix_(slow, slow)] + slow_shifts)
        starts = [part.start for part in self.parts]

        def relax(right: Array, damping: Array, inverses: Array) -> Array:
            solved = inverses @ right[slow].swapaxes(0, 1)
            right *= damping
            right[slow] = solved.swapaxes(0, 1)
            return right

        def sizes(states: Array) -> Array:
            return np.maximum.reduceat(np.abs(states), starts)

        def solve(sides: Array) -> Array:
            sources = np.array(sides.T, complex, order="C")
            states = relax(sources.copy(), damping, inverses)
            changes, active = np.full(z.shape[1], np.inf), np.arange(z.shape[1])
            while active.size:
                term, blocks = states.take(active, 1), (damping.take(active, 1), inverses[active])
                driving = sources.take(active, 1)
                for _ in range(SWEEPS):
                    before = term
                    term = (links @ before.reshape(len(links), -1).view(float)).view(complex)
                    term = relax(term.reshape(before.shape) + driving, *blocks)
                change = (sizes(term - before) / np.maximum(sizes(term), 1e-300)).max(axis=(0, 2))
                going = (change > error) & (change < changes[active] / 2)
                states[:, active], changes[active], active = term, change, active[going]
            for j in np.flatnonzero(~(changes < 10 * error)):
                states[:, j] = np.linalg.solve(matrix + np.diag(shifts[:, j]), sources[:, j])
            return states.T

        return solve


def _without_rounding(rates: Array) -> Array:
    """Eigenvalues of diffusion, with the 0 of a sealed domain exact, so that it loses nothing."""
    return np.where(rates > 8 * np.finfo(float).eps * rates.max(initial=0), rates, 0.0)


def diagonalised(stiffness: Sequence[Array]) -> tuple[Array, Array]:
    """The rates of diffusion, and the rotation to the basis in which they are all of it."""
    rates, rotations = zip(*map(np.linalg.eigh, stiffness))
    return np.concatenate([_without_rounding(own) for own in rates]), block_diag(*rotations)


def projected(
    assembly: Assembly,
    bases: Sequence[Array],
    rates: Array,
    rotation: Array,
    rest: Array,
    even: bool,
) -> Reduced:
    """`assembly` as one block. `rest` is the projection of diag(rates) − A, before the rotation.

    If it is `even`, rounding is not allowed to make it look like an oscillation.
    """

    def amplitudes(fields: Array) -> Array:
        parts = [fields[..., k, :] @ basis.T for k, basis in enumerate(bases)]
        return (np.concatenate(parts, axis=-1) @ rotation)[..., None]

    coupling, points = rotation.T @ rest @ rotation, assembly.layout.points
    seen = np.unique(points.indices)
    points = points[:, seen] @ np.vstack([basis[:, seen] for basis in bases]).T
    coupling = (coupling + coupling.T) / 2 if even else coupling
    owner = np.repeat(np.arange(len(bases)), [len(basis) for basis in bases])
    values, sources, fluxes = map(amplitudes, (assembly.values, assembly.sources, assembly.fluxes))
    fields = values, sources, (points @ rotation)[..., None], fluxes
    return Reduced.of(assembly, (np.diag(rates) - coupling)[None], coupling[None], owner, fields)


def is_symmetric(assembly: Assembly) -> bool:
    return bool(np.array_equal(assembly.coupling, assembly.coupling.swapaxes(0, 1)))


class Subspace:
    """An orthonormal basis for each component, with one function a row."""

    def __init__(self, bases: Sequence[Array]) -> None:
        self.bases = list(bases)
        self.store: dict[Any, Array] = {}

    def _diffusion(self, assembly: Assembly, k: int, _: Any) -> Array:
        return self.bases[k] @ (
            assembly.layout.restricted(k, assembly.diffusers[k]) @ self.bases[k].T
        )

    def _link(self, assembly: Assembly, k: int, j: int, _: Any) -> Array:
        field = assembly.averaged(f"coupling[{k}][{j}]", assembly.links[k][j])
        return self.bases[k] * field[assembly.layout.kept] @ self.bases[j].T

    def _stiffness(self, assembly: Assembly) -> list[Array]:
        found = []
        for k, (term, exchange) in enumerate(zip(assembly.diffusion, assembly.exchange)):
            walls = self.bases[k][:, exchange > 0]
            within = term.made(self.store, k, partial(self._diffusion, assembly, k))
            found.append(term.weight * within + walls * exchange[exchange > 0] @ walls.T)
        return found

    def _coupling(self, assembly: Assembly) -> Array:
        def block(k: int, j: int) -> Array:
            term = assembly.links[k][j]
            return term.weight * term.made(self.store, (k, j), partial(self._link, assembly, k, j))

        every = range(len(self.bases))
        return np.block([[block(k, j) for j in every] for k in every])

    def project(self, assemblies: Sequence[Assembly]) -> list[Reduced]:
        """Each of `assemblies`, in the basis that diagonalises the diffusion of the first."""
        stiffness = self._stiffness(assemblies[0])
        basis = self.bases, *diagonalised(stiffness)
        first = projected(
            assemblies[0], *basis, self._coupling(assemblies[0]), is_symmetric(assemblies[0])
        )
        others = []
        for assembly in assemblies[1:]:
            more = block_diag(*map(np.subtract, self._stiffness(assembly), stiffness))
            others.append(projected(assembly, *basis, self._coupling(assembly) - more, False))
        return [first, *others]
