"""Modes of diffusion that all components share. Each mode is then a K × K system of its own.

That holds on a line with constant coefficients, if the components that move have alike
boundaries. With λ_m the rate of mode m, its block is A_m = diag(D_k λ_m) − C. Between two held
ends the modes are sines, as in the paper's system.
"""

import operator
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy.fft import dst
from scipy.linalg import eigh_tridiagonal

from ..checks import Array
from ..problem.parameters import is_uniform, leaves
from .assembly import Assembly
from .blocks import Blocks
from .cramer import MAX_COMPONENTS, Cramer
from .geometry import Volumes, gathered
from .layout import Layout
from .stability import angles, symmetrised

#: Each sensor is a sum over all modes, which stops paying past this many.
MAX_SENSORS = 16
#: Other modes than sines are kept as a dense matrix. They lose digits on cells narrower than
#: those of a line with this many.
MAX_CELLS = 2001
#: Shares of the largest amplitude, and of the largest reading, that are only rounding.
SILENT, UNREAD = 4e-16, 1e-14
#: Two ratios of transfer to diffusivity, or two cells' widths, that agree this well are the same.
ALIKE = 1e-13


class Modal(Blocks):
    """One K × K block for each mode, all solved together: by Cramer's rule, if K is small."""

    @property
    def batch(self) -> int:
        small = len(self.parts) <= MAX_COMPONENTS
        return max(8, 2**15 // (len(self.matrix) if small else self.matrix.size))

    @cached_property
    def _angles(self) -> Array:
        matrix = symmetrised(self.matrix)
        coupling = self.coupling if matrix is self.matrix else np.zeros((1, 1, 1))
        return angles(matrix, coupling, np.eye(len(self.parts)))

    def _rows(self) -> Array:
        """The `rows` of `Cramer`."""
        layers, (blocks, count, _) = [self, *self.slopes], self.matrix.shape
        rows = np.zeros((count, count + 1, 2, len(layers), blocks))
        for k in range(count):
            rows[k, k, 1, 0] = 1
        for j, layer in enumerate(layers):
            rows[:, :-1, 0, j] = layer.matrix.transpose(1, 2, 0)
            rows[:, -1, 0, j] = layer.source.reshape(count, blocks)
            rows[:, -1, 1, j] = layer.initial.reshape(count, blocks)
        return rows

    @cached_property
    def _cramer(self) -> Cramer:
        shape = -1, len(self.parts), len(self.matrix)
        probes = np.array([layer.probe.reshape(shape) for layer in (self, *self.slopes)])
        return Cramer(self._rows(), probes.transpose(1, 2, 0, 3))

    def _transfer(self, z: Array, derivative: bool) -> Array:
        if len(z) > MAX_COMPONENTS:
            return super()._transfer(z, derivative)
        return self._cramer(z, derivative)


def _leaks(assembly: Assembly) -> Array:
    """The exchange with baths for a diffusivity of 1, for each component that moves."""
    pairs = zip(assembly.exchange, assembly.diffusion)
    return np.array([exchange / term.weight for exchange, term in pairs if term.weight])


def _has_sines(layout: Layout) -> bool:
    """Whether the line is an interval of equal cells, with a component held at both ends."""
    line = layout.geometry
    if not isinstance(line, Volumes):
        return False
    equal = np.ptp(line.widths) <= ALIKE * np.abs(line.nodes).max()
    return bool(equal and layout.held[:, [0, -1]].all(axis=1).any())


class Modes:
    """A basis of the whole mesh, but for modes that nothing starts, feeds or reads."""

    def __init__(self, assembly: Assembly) -> None:
        layout, mobile = assembly.layout, np.array(assembly.layout.system.mobile)
        # A trapped component also lives on nodes where the others are held. Each is a mode.
        self.inner, self.leaks = layout.alive.all(axis=0), _leaks(assembly)[:1]
        rates, self.vectors = self._eigenpairs(layout)
        count = len(rates)
        rates = np.append(rates, np.zeros(len(self.inner) - count))
        alive = (np.arange(len(rates))[:, None] < count) | ~mobile

        self.keep = np.full(len(rates), True)
        rows, columns, weights = layout.entries
        reader = np.zeros((len(layout.sensors.places), len(layout.geometry.mass)))
        reader[rows, columns] = weights
        rows = np.vstack([reader[:, layout.kept] / layout.roots, assembly.values, assembly.sources])
        points, fed = np.split(self._amplitudes(rows), [len(reader)])
        if not layout.system.parameters:  # symmetry often silences half of the modes
            read = np.vstack([points, self._amplitudes(assembly.fluxes).reshape(-1, len(rates))])
            for sizes, least in (np.abs(fed), SILENT), (np.abs(read), UNREAD):
                self.keep &= (sizes > least * sizes.max(axis=1, keepdims=True)).any(axis=0)
            self.keep[0] |= not self.keep.any()
        self.mask = 1.0 * (alive[:, None] & alive[..., None])[self.keep]
        #: The blocks for diffusivities of 1 and no coupling.
        self.diffusing = rates[self.keep, None, None] * np.eye(len(mobile)) * self.mask
        self.points = np.repeat(points[:, None, self.keep], len(mobile), axis=1)
        self._last: tuple[tuple[Array, ...], Modal] | None = None

    def _eigenpairs(self, layout: Layout) -> tuple[Array, Array | None]:
        """The rates for a diffusivity of 1, and the modes as columns unless they are sines."""
        line, count = layout.geometry, int(self.inner.sum())
        if not (isinstance(line, Volumes) and any(layout.system.mobile)):
            return np.zeros(count), np.eye(count)
        if _has_sines(layout):
            phases = np.pi * np.arange(1, count + 1) / (2 * count + 2)
            return (2 / line.widths.mean() * np.sin(phases)) ** 2, None
        links, leaks = line.conductance(0, 1.0), self.leaks[0, self.inner]
        nodes, roots = layout.kept[self.inner], layout.roots[self.inner]
        diagonal = gathered(links, links)[nodes] / roots**2 + leaks
        vectors = eigh_tridiagonal(diagonal, -links[nodes[:-1]] / (roots[1:] * roots[:-1]))[1]
        # Rayleigh's quotient, as a sum of squares, keeps the digits of a slow leak's tiny rate.
        shapes = np.zeros((len(line.mass), count))
        shapes[nodes] = vectors / roots[:, None]
        return links @ np.diff(shapes, axis=0) ** 2 + leaks @ vectors**2, vectors

    @classmethod
    def of(cls, layout: Layout) -> "Modes | None":
        """The modes at the system's guesses, if it has any and they repay their making."""
        system, line = layout.system, layout.geometry
        uniform = all(map(is_uniform, leaves((system.diffusivity, system.coupling))))
        few = len(layout.sensors.places) <= MAX_SENSORS
        alive = layout.alive[system.mobile]
        if not (layout.is_line and uniform and few and np.all(alive == alive[:1])):
            return None
        fine = isinstance(line, Volumes) and line.widths.sum() > MAX_CELLS * line.widths.min()
        if fine and not _has_sines(layout):
            return None
        return cls(Assembly(layout, system.starts))

    def diagonalise(self, assembly: Assembly) -> bool:
        """Whether these are every component's modes. In a bath, they depend on transfer / D."""
        if not assembly.walls.baths:
            return True
        return bool(np.all(np.abs(_leaks(assembly) - self.leaks) <= ALIKE * self.leaks))

    def _amplitudes(self, fields: Array) -> Array:
        if not fields.any():
            return np.zeros((*fields.shape[:-1], self.keep.sum()))
        inner = fields[..., self.inner]
        inner = dst(inner, type=1, norm="ortho") if self.vectors is None else inner @ self.vectors
        return np.concatenate([inner, fields[..., ~self.inner]], axis=-1)[..., self.keep]

    def project(self, assembly: Assembly) -> Modal:
        """Fields that the assembly took over from the last one keep their amplitudes."""
        diffusion = [term.weight for term in assembly.diffusion]
        coupling = np.array([[[term.weight for term in row] for row in assembly.links]])
        matrix = self.diffusing * diffusion - self.mask * coupling
        fields = assembly.values, assembly.sources, assembly.fluxes
        if (last := self._last) and all(map(operator.is_, fields, last[0])):
            return replace(last[1], matrix=matrix, coupling=coupling, readout=assembly.readout)
        values, sources, fluxes = map(self._amplitudes, fields)
        amplitudes = values, sources, self.points, fluxes
        space = Modal.of(assembly, matrix, coupling, np.arange(len(diffusion)), amplitudes)
        self._last = fields, space
        return space
