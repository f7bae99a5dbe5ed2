"""Modes of diffusion that all components share. Each mode is then a K × K system of its own.

That holds on a line with constant coefficients, if the components that move have alike
boundaries. Between two held ends the modes are sines.
"""

from collections.abc import Sequence

import numpy as np
from scipy.fft import dst
from scipy.linalg import eigh_tridiagonal

from ..checks import AccuracyError, Array
from ..problem.domains import Interval
from ..problem.named import is_uniform, leaves
from .assembly import MeshSpace
from .blocks import Blocks, without_rounding
from .geometry import Elements, Volumes

#: Other modes than sines are kept as a dense matrix, and lose digits on finer meshes.
MAX_NODES = 2001
#: Up to this many nodes, new modes for each value of the parameters cost less than a reduction.
MAX_REMADE = 501
#: Shares of the largest amplitude, and of the largest reading, that are only rounding.
SILENT, UNREAD = 4e-16, 1e-14
#: Two ratios of transfer to diffusivity that agree this well differ by rounding.
ALIKE = 1e-13


def _leaks(space: MeshSpace) -> Array:
    """The exchange with baths for a diffusivity of 1, for each component that moves."""
    pairs = zip(space.exchange, space.diffusion)
    return np.array([exchange / term.weight for exchange, term in pairs if term.weight])


def _alike(leaks: Array, others: Array) -> bool:
    return bool(np.all(np.abs(leaks - others) <= ALIKE * others))


class Modes:
    """A basis of the whole mesh, but for modes that nothing starts, feeds or reads."""

    def __init__(self, space: MeshSpace) -> None:
        layout, geometry, mobile = space.layout, space.layout.geometry, space.layout.system.mobile
        # A trapped component also lives on nodes where the others are held. Each is a mode.
        self.inner = layout.alive.all(axis=0)
        self.leaks = _leaks(space)[:1]
        self.vectors: Array | None = None
        count = int(self.inner.sum())
        if not (isinstance(geometry, Volumes) and any(mobile)):
            self.vectors, rates = np.eye(count), np.zeros(count)
        elif isinstance(line := geometry.line, Interval) and count == line.cells - 1:
            angles = np.pi * np.arange(1, line.cells) / (2 * line.cells)
            rates = (2 / geometry.width * np.sin(angles)) ** 2
        else:
            links, nodes = geometry.conductance(0, 1.0), layout.kept[self.inner]
            diagonal = (np.append(links, 0) + np.append(0, links))[nodes] / geometry.mass[nodes]
            roots = layout.roots[self.inner]
            beside = -links[nodes[:-1]] / (roots[1:] * roots[:-1])
            rates, self.vectors = eigh_tridiagonal(diagonal + self.leaks[0, self.inner], beside)
        rates = np.append(without_rounding(rates), np.zeros(len(self.inner) - count))
        alive = (np.arange(len(rates)) < count) | ~np.array(mobile)[:, None]

        self.keep = np.full(len(rates), True)
        rows, columns, weights = layout.entries
        reader = np.zeros((len(layout.sensors.places), len(geometry.mass)))
        reader[rows, columns] = weights
        rows = np.vstack([reader[:, layout.kept] / layout.roots, space.values, space.sources])
        points, fed = np.split(self._amplitudes(rows), [len(reader)])
        if not layout.system.parameters:  # symmetry often silences half of the modes
            read = np.vstack([points, self._amplitudes(space.fluxes).reshape(-1, len(rates))])
            for sizes, least in (np.abs(fed), SILENT), (np.abs(read), UNREAD):
                self.keep &= (sizes > least * sizes.max(axis=1, keepdims=True)).any(axis=0)
            self.keep[0] |= not self.keep.any()
        self.rates, self.alive = rates[self.keep], None if alive.all() else alive[:, self.keep]
        self.points = np.repeat(points[:, None, self.keep], len(mobile), axis=1)

    @classmethod
    def of(cls, spaces: Sequence[MeshSpace]) -> "Modes | None":
        """The modes of the first of `spaces`, if modes serve them all."""
        layout, system = spaces[0].layout, spaces[0].layout.system
        uniform = all(map(is_uniform, leaves((system.diffusivity, system.coupling))))
        if isinstance(layout.geometry, Elements) or not uniform:
            return None
        alive = layout.alive[system.mobile]
        sines = isinstance(system.domain, Interval) and layout.held[:, [0, -1]].all(axis=1).any()
        if np.any(alive != alive[:1]) or not (sines or len(layout.kept) <= MAX_NODES):
            return None
        modes = cls(spaces[0])
        return modes if all(map(modes.serve, spaces)) else None

    def suit(self, space: MeshSpace) -> bool:
        """Whether these are the modes of `space` too. In a bath, they change with its transfer."""
        return not space.walls.baths or _alike(_leaks(space), self.leaks)

    def serve(self, space: MeshSpace) -> bool:
        """Whether these modes suit `space`, or it has its own and they are cheap to make."""
        if self.suit(space):
            return True
        return len(self.inner) <= MAX_REMADE and _alike(_leaks(space), _leaks(space)[0])

    def _amplitudes(self, fields: Array) -> Array:
        if not fields.any():
            return np.zeros((*fields.shape[:-1], self.keep.sum()))
        inner = fields[..., self.inner]
        inner = dst(inner, type=1, norm="ortho") if self.vectors is None else inner @ self.vectors
        return np.concatenate([inner, fields[..., ~self.inner]], axis=-1)[..., self.keep]

    def project(self, spaces: Sequence[MeshSpace]) -> list[Blocks]:
        """One K × K block per mode, for each of `spaces`."""
        if not all(map(self.suit, spaces)):
            raise AccuracyError("the parameters have changed the modes that the solver was set for")
        return [
            Blocks(
                rates=np.outer([term.weight for term in space.diffusion], self.rates),
                coupling=np.array([[term.weight for term in row] for row in space.links]),
                owner=np.arange(len(space.values)),
                values=self._amplitudes(space.values),
                sources=self._amplitudes(space.sources),
                points=self.points,
                fluxes=self._amplitudes(space.fluxes),
                flows=space.flows,
                readout=space.readout,
                alive=self.alive,
            )
            for space in spaces
        ]
