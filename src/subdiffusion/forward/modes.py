"""Sine modes, which decouple central differences on an interval with constant coefficients."""

import numpy as np
from scipy.fft import dst

from ..checks import Array
from ..problem.domains import Interval, outside
from ..problem.system import System
from .blocks import Blocks


def sine_modes(system: System, points: Array) -> Blocks | None:
    """One K × K block per mode, or None if the system is not of that kind."""
    coefficients = [*system.diffusivity, *(entry for row in system.coupling for entry in row)]
    domain = system.domain
    if not isinstance(domain, Interval) or not all(isinstance(c, float) for c in coefficients):
        return None
    for point in points:
        if not 0 <= point[0] <= domain.length:
            raise outside(point)
    cells = domain.cells
    modes = np.arange(1, cells)
    eigenvalues = (2 * cells / domain.length * np.sin(np.pi * modes / (2 * cells))) ** 2
    amplitudes = dst(system.initial_at(system.nodes[:, system.interior]), type=1) / cells

    def at_nodes(index: Array) -> Array:
        turns = index * modes % (2 * cells)  # whole numbers, so zeros of the sine stay exact
        return np.sin(np.pi * turns / cells) * (turns != cells)

    left, fraction = np.divmod(points / domain.length * cells, 1)
    shapes = (1 - fraction) * at_nodes(left) + fraction * at_nodes(left + 1)

    # Symmetry often silences half of the modes; keep those that rise above rounding.
    sizes = np.abs(amplitudes)
    keep = (sizes > 4e-16 * sizes.max(axis=1, keepdims=True)).any(axis=0) & shapes.any(axis=0)
    keep[0] |= not keep.any()
    return Blocks(
        rates=np.outer(system.diffusivity, eigenvalues[keep]),
        coupling=np.array(system.coupling),
        owner=np.arange(system.components),
        values=amplitudes[:, keep],
        points=np.repeat(shapes[:, None, keep], system.components, axis=1),
    )
