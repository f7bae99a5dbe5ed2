"""The system in a small basis that diagonalises diffusion: a stack of dense blocks.

Sine modes give many blocks with one unknown per component. A reduced basis gives one block
with a few dozen. Block m is A_m = diag(rates[:, m]) − coupling.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..checks import Array
from .cramer import MAX_COMPONENTS, Cramer
from .space import Solve


@dataclass(frozen=True, eq=False)
class Blocks:
    """A `Space` of independent dense blocks, each with n unknowns."""

    rates: Array  # (n, blocks): eigenvalues of diffusion
    coupling: Array  # (n, n)
    owner: Array  # (n,): the component of each unknown, in increasing order
    values: Array  # (n, blocks): the initial state
    points: Array  # (points, n, blocks): the basis functions at the observation points

    @property
    def initial(self) -> Array:
        return self.values.ravel()

    @cached_property
    def starts(self) -> Array:
        return np.flatnonzero(np.diff(self.owner, prepend=-1))

    @property
    def parts(self) -> list[slice]:
        edges = np.append(self.starts, len(self.owner)) * self.rates.shape[1]
        return [slice(start, stop) for start, stop in zip(edges, edges[1:])]

    @cached_property
    def membership(self) -> Array:
        """(K, n): whether an unknown belongs to a component."""
        return self.owner == np.arange(len(self.starts))[:, None]

    @cached_property
    def probe(self) -> Array:
        return (self.points[:, None] * self.membership[..., None]).reshape(-1, self.values.size)

    @cached_property
    def matrices(self) -> Array:
        return self.rates.T[..., None] * np.eye(len(self.owner)) - self.coupling

    @cached_property
    def angles(self) -> Array:
        """Per block, a bound on |arg x*Ax|. It exceeds π/2 where the solution may grow."""
        skew = (self.coupling - self.coupling.T) / 2
        spin = np.linalg.norm(skew, 2) if skew.any() else 0.0
        return np.arctan2(spin, np.linalg.eigvalsh(self.matrices + skew)[:, 0])

    @cached_property
    def angle(self) -> float:
        return float(self.angles.max())

    def scaled(self, diffusivity: Array, coupling: float) -> "Blocks":
        rates = diffusivity[self.owner, None] * self.rates
        return replace(self, rates=rates, coupling=coupling * self.coupling)

    def solver(self, z: Array) -> Solve:
        inverses = np.linalg.inv(self.matrices + np.diag(z[self.owner]))

        def solve(sources: Array) -> Array:
            stacked = sources.reshape(*self.rates.shape, -1).swapaxes(0, 1)
            return (inverses @ stacked).swapaxes(0, 1).reshape(sources.shape)

        return solve

    @cached_property
    def splitting(self) -> tuple[Array, Array]:
        """The slow unknowns, where coupling rivals diffusion, and the coupling left to sweeps."""
        links = self.coupling - np.diag(np.diag(self.coupling))
        diagonal = self.rates.min(axis=1) - np.diag(self.coupling)
        slow = np.flatnonzero(diagonal < 3 * np.linalg.norm(links, 2))
        links[np.ix_(slow, slow)] = 0
        return slow, links

    def resolve(self, z: Array, sources: Array) -> Array:
        """(Z + A)⁻¹ sources at many nodes at once; `sources` is (n, blocks, sides, nodes).

        Diffusion dominates the coupling for all but a few slow unknowns. So block Jacobi
        sweeps, which treat all nodes in one matrix product, beat a factorisation per node.
        Nodes where they stall are factorised after all.
        """
        slow, links = self.splitting
        shifts = z[self.owner]
        damping = 1 / (self.matrices.diagonal(0, 1, 2).T[..., None, None] + shifts[:, None, None])
        slow_shifts = shifts[slow].T[:, None, None] * np.eye(len(slow))
        inverses = np.linalg.inv(self.matrices[:, slow][..., slow] + slow_shifts)

        def relax(right: Array) -> Array:
            result = np.multiply(right, damping, order="C")
            result[slow] = (inverses @ right[slow].transpose(3, 1, 0, 2)).transpose(2, 1, 3, 0)
            return result

        states, gain = relax(sources), np.inf
        if not links.any():
            return states
        for _ in range(25):
            for _ in range(3):
                before = states
                coupled = (links @ before.reshape(len(links), -1).view(float)).view(complex)
                states = relax(coupled.reshape(before.shape) + sources)
            change, size = (
                np.maximum.reduceat(np.abs(array).max(axis=1), self.starts)
                for array in (states - before, states)
            )
            change = (change / np.maximum(size, 1e-300)).max(axis=(0, 1))
            if not np.any((change > 1e-14) & (change < gain / 2)):
                break
            gain = change
        for node in np.flatnonzero(~(change < 1e-13)):
            matrices = self.matrices + np.diag(shifts[:, node])
            solved = np.linalg.solve(matrices, sources[..., node].swapaxes(0, 1))
            states[..., node] = solved.swapaxes(0, 1)
        return states

    def states(self, z: Array) -> Array:
        """(Z + A)⁻¹ Z u0, as (n, blocks, 1, nodes)."""
        return self.resolve(z, self.values[..., None, None] * z[self.owner][:, None, None])

    def observe(self, states: Array) -> Array:
        """From (n, blocks, sides, nodes) to (sides, outputs, nodes)."""
        flat = states.reshape(self.values.size, -1).view(float)
        return (self.probe @ flat).view(complex).reshape(-1, *states.shape[2:]).swapaxes(0, 1)

    @cached_property
    def cramer(self) -> Cramer | None:
        if len(self.owner) == len(self.starts) <= MAX_COMPONENTS and len(self.points) <= 16:
            return Cramer(self.matrices, self.values.T, self.points[:, 0])
        return None

    def transfer(self, z: Array, derivative: bool) -> Array:
        # Work on as many nodes at a time as the processor's cache holds.
        chunk = max(8, 2**15 // self.rates.shape[1] if self.cramer else 2**16 // self.rates.size)
        evaluate = self.cramer or self._transfer
        if z.shape[1] <= chunk:
            return evaluate(z, derivative)
        pieces = [evaluate(z[:, i : i + chunk], derivative) for i in range(0, z.shape[1], chunk)]
        return np.concatenate(pieces, axis=-1)

    def _transfer(self, z: Array, derivative: bool) -> Array:
        states = self.states(z)
        if derivative:
            selected = self.membership.T[:, None, :, None] * z
            sources = selected * (self.values[..., None, None] - states)
            states = np.concatenate([states, self.resolve(z, sources)], axis=2)
        return self.observe(states)
