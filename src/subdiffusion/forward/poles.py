"""Find a sector of the plane without poles, for systems that grow or oscillate.

The poles are the zeros of det(diag(s^α) + A). The argument principle counts those in a sector
from the turning of the determinant along its edge.
"""

import numpy as np

from ..checks import AccuracyError, Array
from .blocks import Blocks

WIDEST, NARROWEST = np.pi / 3, 1e-4
#: exp(709) is the largest double.
MAX_GROWTH = 640


def has_poles(matrices: Array, orders: Array, shift: float, opening: float) -> bool:
    """Whether any block has a pole with |arg(s − shift)| ≤ π/2 + opening. Doubt counts as yes.

    `orders` holds the order of each row.
    """
    if np.array_equal(matrices, matrices.swapaxes(1, 2)):
        # Symmetric blocks have real poles only, and their eigenvalues rise with s.
        return bool(np.linalg.eigvalsh(matrices + np.diag(shift**orders)).min() <= 0)
    # Dividing row i by s^α + offset_i adds no zero or pole, and makes the determinant tend to 1.
    offsets = np.abs(np.diagonal(matrices, axis1=1, axis2=2))
    identity = np.eye(len(orders))
    rest = matrices - offsets[..., None] * identity

    def log_determinants(x: Array) -> Array:
        # s = shift (1 + exp(ray)), in logarithms: small orders need |s| far past overflow.
        ray = x + 1j * (np.pi / 2 + opening)
        logs = np.log(shift) + ray + np.log1p(np.exp(-ray))
        results = []
        for batch in np.array_split(logs, 1 + len(x) * rest.size // 2**21):
            inverse = np.exp(-batch[:, None, None] * orders)
            rows = (inverse / (1 + offsets * inverse))[..., None]
            sign, size = np.linalg.slogdet(identity + rows * rest)
            results.append(size + 1j * np.angle(sign))
        return np.concatenate(results)

    # Past |s^α| = exp(top) the determinant stays near 1.
    top = np.log(20 * np.linalg.norm(rest, axis=2).sum(axis=1).max() + 1e-300)
    grids = [np.arange(12, top / a - np.log(shift) + 0.3 / a, 0.3 / a) for a in set(orders)]
    x = np.unique(np.concatenate([np.arange(-12, 12.1, 0.5), *grids]))
    values = log_determinants(x)
    for _ in range(30):
        steps = np.diff(values, axis=0)
        turns = (steps.imag + np.pi) % (2 * np.pi) - np.pi
        rough = ~(np.hypot(steps.real, turns).max(axis=1) < 0.6)
        if not rough.any():
            return bool(np.abs(turns.sum(axis=0)).max() > np.pi / 4)
        # Halve the neighbours too: two zeros can hide a full turn between two samples.
        split = np.flatnonzero(np.convolve(rough, [1, 1, 1], "same"))
        middles = (x[split] + x[split + 1]) / 2
        x = np.insert(x, split + 1, middles)
        values = np.insert(values, split + 1, log_determinants(middles), axis=0)
    return True


def pole_free_sector(blocks: Blocks, orders: Array, time: float) -> tuple[float, float]:
    """A (shift, opening) without poles, shifted no more than 2 / time past the growth rate."""
    # Poles of the other blocks cannot enter even the widest sector.
    matrices = blocks.matrices[blocks.angles > np.pi / 2 - WIDEST]

    def occupied(growth: float, opening: float) -> bool:
        return has_poles(matrices, orders[blocks.owner], growth / time, opening)

    if not occupied(1, WIDEST):
        return 1 / time, WIDEST
    low, high = 0.0, 1.0
    while occupied(high, 0):
        if high >= MAX_GROWTH:
            raise AccuracyError(
                f"at the orders {orders.tolist()} the coupling makes the solution grow by more "
                f'than exp({MAX_GROWTH}) by t = {time:g}, which neither scheme="laplace" nor '
                'scheme="l1" can follow. Use earlier times or a weaker coupling'
            )
        low, high = high, min(2 * high, MAX_GROWTH)
    while high - low > 1:
        middle = (low + high) / 2
        low, high = (middle, high) if occupied(middle, 0) else (low, middle)
    opening = WIDEST
    while occupied(high + 1, opening):
        opening /= 2
        if opening < NARROWEST:
            raise AccuracyError(
                f'scheme="laplace" cannot follow the undamped oscillation that the coupling '
                f'causes up to t = {time:g}. Use earlier times, or scheme="l1" with fine steps'
            )
    return (high + 1) / time, opening
