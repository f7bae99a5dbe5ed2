"""A line on its own mesh, by banded LU. It needs no set-up, and costs in proportion to the cells.

With the unknowns ordered node by node, Z + A has K bands on each side of its diagonal.

A node's diagonal entry adds z to rates of diffusion. On a *stiff* line those are so much larger
that the sum loses z, or a tight layer's rate, to rounding. There the matrix takes the *mixed*
form, in which the drop d_i = u_i − u_(i+1) across each cell is an unknown too:

    z u_i + (w_i d_i − w_(i−1) d_(i−1)) / volume_i = ...,      d_i − u_i + u_(i+1) = 0.

No entry is then a sum of unlike sizes, and after one step of iterative refinement even a tiny
drop has all its digits. The bands are as many as before, and twice as long.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from ..checks import Array
from .assembly import Assembly
from .banded_lu import BandedLU, CondensedLU
from .geometry import gathered
from .space import FEW_OUTPUTS, Solve, observe
from .stability import FastSpace, angles, symmetrised

#: Unknowns over all shifts of one solve. With far fewer, the cost of each call begins to show.
UNKNOWNS_AT_ONCE = 48_000
#: A line is stiff if its fastest rate exceeds its slowest this many times. Rounding, which is
#: ε times as much, would then show beside the schemes' own error.
STIFF = 5e5
#: An error of this share does a slope no harm.
SLOPE_ERROR = 1e-8


def lowest_rates(assembly: Assembly) -> Array:
    """For each component, a lower bound on its slowest rate of diffusion, at least half of it.

    The inverses of all rates add up to Σ volume × (the resistance from that node to the outside).
    """
    layout, mass = assembly.layout, assembly.layout.geometry.mass
    outlets = np.where(layout.held > 0, np.inf, assembly.walls.conductance)[:, [0, -1]]
    with np.errstate(divide="ignore"):
        series = 1 / np.hstack([outlets[:, :1], assembly.conductances, outlets[:, 1:]])
        left, right = series.cumsum(axis=1)[:, :-1], series[:, ::-1].cumsum(axis=1)[:, -2::-1]
        return 1 / (1 / (1 / left + 1 / right) @ mass)


def is_stiff(assembly: Assembly, last: float) -> bool:
    """Whether rounding on the diagonal would show by the time `last`, at any orders."""
    links = assembly.conductances
    fastest = np.max(gathered(links, links) / assembly.layout.geometry.mass, axis=1)
    return bool(np.any(fastest > STIFF * (lowest_rates(assembly) + min(1, 1 / last))))


def _banded(assembly: Assembly, coupling: Array) -> Array:
    """A as LAPACK stores it: entry (i, j) is in row K + i − j of column j."""
    layout, count = assembly.layout, len(coupling)
    roots, alive = np.sqrt(layout.geometry.mass)[:, None], (layout.held == 0).T
    links, fields = assembly.conductances.T, 1 + assembly.mixed
    bands = np.zeros((2 * count + 1, len(roots), fields, count))
    above, diagonal, below = bands[0], bands[count], bands[-1]
    for j in range(count):
        bands[count - j : 2 * count - j, layout.kept, 0, j] = -coupling[:, j]
    diagonal[layout.kept, 0] += assembly.exchange.T
    across = -links / (roots[:-1] * roots[1:])
    if not assembly.mixed:
        diagonal[:, 0] += alive * gathered(links.T, links.T).T / roots**2
        above[1:, 0] = below[:-1, 0] = across * alive[:-1] * alive[1:]
        return bands.reshape(len(bands), -1)
    # A drop is scaled like the node on its left, and its equation is multiplied by their rate.
    rates = links / roots[:-1] ** 2
    above[:-1, 1], below[:-1, 1] = rates * alive[:-1], across * alive[1:]
    below[:-1, 0], above[1:, 0] = -rates * alive[:-1], -across * alive[1:]
    diagonal[:, 1] = 1  # for the drops that do not exist
    diagonal[:-1, 1][rates > 0] = rates[rates > 0]
    return bands.reshape(len(bands), -1)


@dataclass(frozen=True, eq=False, kw_only=True)
class Bands(FastSpace):
    """A state runs over the nodes, then value and drop if it is mixed, then the components."""

    assembly: Assembly

    @classmethod
    def of(cls, assembly: Assembly, mixed: bool) -> "Bands":
        assembly = replace(assembly, mixed=True) if mixed else assembly
        layout, count = assembly.layout, len(assembly.diffusion)
        matrix, stride = _banded(assembly, assembly.coupling), count * (1 + mixed)
        places = (np.arange(count)[:, None] + stride * layout.kept).ravel()
        initial, source = np.zeros((2, matrix.shape[1]))
        initial[places], source[places] = assembly.values.ravel(), assembly.sources.ravel()
        own = assembly.probe
        if own.shape[0] <= FEW_OUTPUTS:
            probe = np.zeros((own.shape[0], len(source)))
            probe[:, places] = own.toarray()
        else:
            entries = own.data, places[own.indices], own.indptr
            probe = sparse.csr_array(entries, (own.shape[0], len(source)))
        if mixed:
            weights = assembly.conductances / np.sqrt(layout.geometry.mass[:-1])
            drops = np.arange(count, 2 * count)[:, None] + stride * np.arange(weights.shape[1])
            source[drops] = -weights * np.diff(assembly.walls.held)
        if mixed and layout.flows.size:
            owners = layout.flows % count
            read = weights[owners] * np.diff(layout.outlet_shares)
            rows, cells = read.nonzero()
            where = layout.flows[rows], drops[owners[rows], cells]
            probe = probe + sparse.csr_array((read[rows, cells], where), probe.shape)
        return cls(
            matrix=matrix,
            initial=initial,
            source=source,
            probe=probe,
            readout=assembly.readout,
            parts=[slice(k, None, stride) for k in range(count)],
            flows=layout.flows,
            assembly=assembly,
        )

    @property
    def diagonal(self) -> Array:
        return self.matrix[len(self.parts)]

    @property
    def batch(self) -> int:
        return max(1, UNKNOWNS_AT_ONCE // self.initial.size)

    def apply(self, matrix: Array, states: Array) -> Array:
        width = len(self.parts)
        result = matrix[width] * states
        for offset in range(1, width + 1):
            result[..., :-offset] += matrix[width - offset, offset:] * states[..., offset:]
            result[..., offset:] += matrix[width + offset, :-offset] * states[..., :-offset]
        return result

    @cached_property
    def _only_mobile(self) -> int | None:
        """The one component that moves, if the others exchange with it alone."""
        mobile = np.array(self.assembly.layout.system.mobile)
        linked = self.assembly.coupling.any(axis=2) & ~np.eye(len(mobile), dtype=bool)
        alone = mobile.sum() == 1 and not linked[~mobile][:, ~mobile].any()
        return int(mobile.argmax()) if alone else None

    def _factorised(self, z: Array) -> BandedLU | CondensedLU:
        # Condensing does not pivot, and a real shift may cancel a trapped component's own rate.
        if self._only_mobile is None or not np.iscomplexobj(z):
            return BandedLU(self.matrix, self.shifts(z))
        return CondensedLU(self.matrix, z, self.parts, self._only_mobile)

    def _refined(
        self, lu: BandedLU | CondensedLU, shifts: Array, sides: Array
    ) -> tuple[Array, bool]:
        """The solutions, and whether refining them changed the readings."""
        states = lu.solve(sides)
        if not self.assembly.mixed:
            return states, False
        excess = self.apply(self.matrix, states)
        excess += shifts * states
        excess -= sides
        correction = lu.solve(excess)
        states -= correction
        moved, read = (np.abs(observe(self.probe, own)) for own in (correction, states))
        return states, bool(np.any(moved > SLOPE_ERROR * read))

    def solver(self, z: Array) -> Solve:
        lu, shifts, matters = self._factorised(z), self.shifts(z), True

        def solve(sides: Array) -> Array:
            """Once refining has left the readings as they were, their slopes go without it."""
            nonlocal matters
            if not matters:
                return lu.solve(sides)
            states, matters = self._refined(lu, shifts, sides)
            return states

        return solve

    def _transfer(self, z: Array, derivative: bool) -> Array:
        """With fewer outputs than slopes, solve the adjoint system: once for each output.

        If y solves (Z + A)ᵀ y = probe, the reading of any further right side is its product with y.
        """
        if not derivative or self.probe.shape[0] >= min(len(z) + len(self.slopes), FEW_OUTPUTS):
            return super()._transfer(z, derivative)
        lu, shifts = self._factorised(z), self.shifts(z)
        states, matters = self._refined(lu, shifts, (shifts * self.initial + self.source)[None])
        if matters:
            return super()._transfer(z, derivative)
        adjoint = lu.solve(self.probe[:, None].repeat(len(shifts), 1), transposed=True)
        shifted, (state,) = adjoint * shifts, states
        layers = [observe(self.probe, states)]
        terms = shifted * (self.initial - state)
        layers.append(np.array([terms[..., part].sum(axis=-1) for part in self.parts]))
        if self.slopes:
            layers.append(self._in_parameters(state, adjoint, shifted))
        return np.concatenate(layers)

    def _in_parameters(self, state: Array, adjoint: Array, shifted: Array) -> Array:
        """yᵀ (Z u0' + f' − A' u) + probe' u for each of `slopes`. `shifted` is Z y."""
        width, size = len(self.parts), state.shape[-1]
        initial, source, matrix = (
            np.array([getattr(slope, name) for slope in self.slopes])
            for name in ("initial", "source", "matrix")
        )
        found = shifted @ initial.T + adjoint @ source.T
        for offset in (np.flatnonzero(matrix.any(axis=(0, 2))) - width).tolist():
            first, last = max(0, -offset), size - max(0, offset)
            products = adjoint[..., first + offset : last + offset] * state[:, first:last]
            found -= products @ matrix[:, width + offset, first:last].T
        found = found.transpose(2, 0, 1)
        if self.flows.size:
            found += [observe(slope.probe, state[None])[0] for slope in self.slopes]
        return found

    @cached_property
    def angle(self) -> float:
        """Diffusion beyond each component's slowest rate can only narrow the angle at a node.

        If only one component moves, the others can be eliminated node by node. The poles then
        depend on the coupling only through its principal minors at each node.
        """
        coupling = self.assembly.coupling.transpose(2, 0, 1)
        coupling = coupling[np.append(True, np.diff(coupling, axis=0).any(axis=(1, 2)))]
        if sum(self.assembly.layout.system.mobile) <= 1:
            coupling = symmetrised(coupling)
        blocks = np.diag(lowest_rates(self.assembly)) - coupling
        return float(angles(blocks, coupling, np.eye(len(self.parts))).max())

    @property
    def strength(self) -> float:
        return float(np.linalg.norm(self.assembly.coupling, axis=1).sum())

    def log_determinants(self, z: Array) -> Array:
        shifts, logs = self.shifts(z), []
        for own in self.matrix, _banded(self.assembly, 0 * self.assembly.coupling):
            logs.append(BandedLU(own, shifts).log_pivots().reshape(shifts.shape))
        return np.sum(logs[0] - logs[1], axis=1, keepdims=True)
