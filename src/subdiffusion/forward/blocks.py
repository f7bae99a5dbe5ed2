"""A space in which A is a stack of dense blocks: what shared modes and a reduced basis have."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from ..checks import Array
from .assembly import Assembly
from .space import Solve
from .stability import WIDEST, FastSpace, angles


@dataclass(frozen=True, eq=False, kw_only=True)
class Blocks(FastSpace):
    """`matrix` is (blocks, n, n), and a state is an array (n, blocks) laid flat.

    Attributes:
        coupling: (1 or blocks, n, n): each block is diag(rates of diffusion) − coupling.
        owner: (n,): the component of each row of a block, in increasing order.
    """

    coupling: Array
    owner: Array

    @classmethod
    def of(
        cls,
        assembly: Assembly,
        matrix: Array,
        coupling: Array,
        owner: Array,
        amplitudes: tuple[Array, Array, Array, Array],
    ) -> Self:
        """`amplitudes` holds the values, sources, points and fluxes, each as (..., n, blocks)."""
        values, sources, points, fluxes = amplitudes
        components = np.arange(len(assembly.diffusion))
        probe = points[:, None] * (owner == components[:, None])[..., None]
        probe = probe.reshape(-1, values.size)
        probe[assembly.layout.flows] = fluxes.reshape(-1, values.size)
        edges = (np.append(np.searchsorted(owner, components), len(owner)) * len(matrix)).tolist()
        return cls(
            matrix=matrix,
            initial=values.ravel(),
            source=sources.ravel(),
            probe=probe,
            readout=assembly.readout,
            parts=[slice(start, stop) for start, stop in zip(edges, edges[1:])],
            flows=assembly.layout.flows,
            coupling=coupling,
            owner=owner,
        )

    @property
    def diagonal(self) -> Array:
        return self.matrix.diagonal(0, 1, 2).T.ravel()

    def apply(self, matrix: Array, states: Array) -> Array:
        columns = states.reshape(-1, len(self.owner), len(matrix)).T
        return (matrix @ columns).T.reshape(states.shape)

    def _shifted(self, matrices: Array, z: Array) -> Array:
        return matrices + z[self.owner].T[:, None, None] * np.eye(len(self.owner))

    def solver(self, z: Array) -> Solve:
        inverses = np.linalg.inv(self._shifted(self.matrix, z))
        shape = -1, z.shape[1], len(self.owner), len(self.matrix)

        def solve(sides: Array) -> Array:
            solved = inverses @ sides.reshape(shape).transpose(1, 3, 2, 0)
            return solved.transpose(3, 0, 2, 1).reshape(sides.shape)

        return solve

    @cached_property
    def _angles(self) -> Array:
        members = self.owner == np.arange(len(self.parts))[:, None]
        return angles(self.matrix, self.coupling, members)

    @cached_property
    def angle(self) -> float:
        return float(self._angles.max())

    @cached_property
    def _suspects(self) -> tuple[Array, Array]:
        """The blocks whose poles can enter the widest sector, and the sizes of their diagonals."""
        blocks = self.matrix[self._angles >= min(self.angle, np.pi / 2 - WIDEST)]
        return blocks, np.abs(blocks.diagonal(0, 1, 2))

    @property
    def strength(self) -> float:
        blocks, diagonals = self._suspects
        rest = blocks - diagonals[..., None] * np.eye(len(self.owner))
        return float(np.linalg.norm(rest, axis=2).sum(axis=1).max())

    def log_determinants(self, z: Array) -> Array:
        blocks, diagonals = self._suspects
        scales = z[self.owner].T[:, None] + diagonals
        sign, size = np.linalg.slogdet(self._shifted(blocks, z) / scales[..., None])
        return size + 1j * np.angle(sign)

    def has_poles(self, orders: Array, sizes: Array, opening: float) -> bool:
        blocks = self._suspects[0]
        if not np.array_equal(blocks, blocks.mT):
            return super().has_poles(orders, sizes, opening)
        # Symmetric blocks have real poles only, and their eigenvalues rise with s.
        return bool(np.linalg.eigvalsh(self._shifted(blocks, sizes[:, None])).min() <= 0)
