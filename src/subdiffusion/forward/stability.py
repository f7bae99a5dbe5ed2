"""Where the poles of the solution lie, which says whether it grows or oscillates.

The poles are the zeros of det(diag(s^α) + A). If x*Ax lies within an angle θ < π/2 of the
positive axis for every x, none has |arg s| < π − θ, at any orders. That is the sectorial
condition of López-Fernández, Palencia and Schädle (2006), and most systems meet it. For the
others, the argument principle counts the poles in a sector at the orders in hand.
"""

from abc import abstractmethod
from functools import cache, cached_property

import numpy as np

from ..checks import AccuracyError, Array
from .space import Space

#: An angle up to this costs few extra nodes, so a sharper bound would not repay its work.
NARROW = np.pi / 6
#: Eigenvalues are found to about this share of the largest entry. A system that loses nothing
#: has an eigenvalue of 0, and rounding must not make it look like growth.
ROUNDING = 32 * np.finfo(float).eps
#: The strength given to missing links, without which there would be no Perron vector.
FAINT = 1e-9
#: The openings, beyond π/2, of the sectors that are searched for poles.
WIDEST, NARROWEST = np.pi / 3, 1e-4
#: exp(709) is the largest double.
MAX_GROWTH = 640


def _balancing(coupling: Array, members: Array) -> Array:
    """Factors on the entries of A that keep its poles, and make it as symmetric as can be.

    A link that is on no round trip is not in the determinant, so it is dropped. Then each
    component is rescaled so that flows in and out of it match, which commutes with Z. An
    exchange at unequal rates becomes symmetric. The scales come from the Perron vectors.
    """
    count, owner, sizes = len(members), members.argmax(axis=0), members.sum(axis=1)
    squares = members @ np.mean(coupling**2, axis=0) @ members.T
    links = np.sqrt(squares / np.minimum.outer(sizes, sizes))
    reaches = np.linalg.matrix_power((links > 0) | np.eye(count, dtype=bool), count)
    mutual = reaches & reaches.T
    links = np.where(mutual, links, FAINT * links.max())
    np.fill_diagonal(links, members @ coupling.mean(axis=0).diagonal() / sizes)
    values, vectors = np.linalg.eig(np.array([links, links.T]))
    right, left = np.abs(vectors[[0, 1], :, values.real.argmax(axis=1)]) + 1e-100
    scales = np.sqrt(right / left)
    return (mutual * scales / scales[:, None])[np.ix_(owner, owner)]


@cache
def _is_forest(links: tuple[tuple[bool, ...], ...]) -> bool:
    """Whether a graph has no cycle: it then has as many edges as its Laplacian's rank."""
    joined = np.array(links) & ~np.eye(len(links), dtype=bool)
    return bool(np.linalg.matrix_rank(np.diag(joined.sum(axis=1)) - joined) == joined.sum() // 2)


def symmetrised(matrices: Array) -> Array:
    """A stack of symmetric matrices with the same principal minors, or else `matrices` itself.

    By Leibniz's formula, a determinant is a sum over cycles of links. If the components form no
    cycle but there and back, a_kl thus enters only in the product a_kl a_lk. Where none of those
    is negative, both entries may be replaced by its root, and the sectorial condition holds with
    an angle of 0 unless the system grows. That covers binding, and chains of compartments.
    """
    if matrices.shape[-1] == 1:
        return matrices
    linked, products = np.asarray(matrices.any(axis=0)), matrices * matrices.mT
    if products.min() < 0 or not _is_forest(tuple(map(tuple, (linked | linked.T).tolist()))):
        return matrices
    return np.where(np.eye(len(linked), dtype=bool), matrices, np.sqrt(products))


def angles(matrices: Array, coupling: Array, members: Array) -> Array:
    """For each of a stack of matrices, a bound on |arg x*Ax|. Past π/2 the solution may grow.

    `coupling` is the part of them that may be unsymmetric, as a stack of one or of as many, and
    `members` says which rows belong to each component. All bounds hold in one scaling of those.
    """
    if matrices.shape[-1] == 1:
        return np.where(matrices.ravel() >= 0, 0, np.pi)
    skew = (coupling - coupling.mT) / 2
    spin = np.linalg.norm(skew, 2, axis=(1, 2)) if skew.any() else 0.0
    slack = ROUNDING * np.abs(matrices).max(axis=(1, 2)) + 1e-300
    rough = np.arctan2(spin, np.linalg.eigvalsh((matrices + matrices.mT) / 2)[:, 0] + slack)
    if not skew.any() or rough.max() <= NARROW:
        return rough
    balanced = matrices * _balancing(coupling, members)
    rates, vectors = np.linalg.eigh((balanced + balanced.mT) / 2)
    rates += slack[:, None]
    decaying, sharp = rates[:, 0] > 0, np.full(len(matrices), np.pi)
    # For A = H + S with H positive, the tangent of the angle is the norm of H^-½ S H^-½.
    roots = vectors[decaying] / np.sqrt(rates[decaying, None])
    turning = roots.mT @ (balanced - balanced.mT)[decaying] @ roots / 2
    sharp[decaying] = np.arctan(np.linalg.svd(turning, compute_uv=False)[:, 0])
    return min(rough, sharp, key=np.max)


class FastSpace(Space):
    """A space that is cheap enough to search for its poles."""

    @cached_property
    @abstractmethod
    def angle(self) -> float:
        """A bound on |arg x*Ax|. It exceeds π/2 if the solution may grow."""

    @property
    @abstractmethod
    def strength(self) -> float:
        """A bound on the sum of the singular values of A − S, for the S of `log_determinants`."""

    @abstractmethod
    def log_determinants(self, z: Array) -> Array:
        """log det(Z + A) − log det(Z + S), as (columns of z, independent blocks).

        S is any positive semidefinite matrix near A. Dividing by it adds no zero or pole, and
        makes the ratio tend to 1 for large z.
        """

    def has_poles(self, orders: Array, sizes: Array, opening: float) -> bool:
        """Whether Z + A is singular at z = sizes · s^orders for any |arg(s − 1)| ≤ π/2 + opening.

        The determinant turns once along the edge of that sector for each zero in it. Doubt counts
        as yes.
        """
        # Past |z| = exp(top) the determinant stays near 1.
        top, log_sizes = np.log(20 * self.strength + 1e-300), np.log(sizes)

        def along_edge(x: Array) -> Array:
            # s = 1 + exp(ray), in logarithms: small orders need |s| far past overflow.
            ray = x + 1j * (np.pi / 2 + opening)
            logs = log_sizes[:, None] + orders[:, None] * (ray + np.log1p(np.exp(-ray)))
            z = np.exp(np.minimum(logs.real, top + 40) + 1j * logs.imag)
            batches = np.array_split(z, -(-len(x) // self.batch), axis=1)
            return np.concatenate([self.log_determinants(own) for own in batches])

        tails = [np.arange(12, (top - b + 0.3) / a, 0.3 / a) for a, b in zip(orders, log_sizes)]
        x = np.unique(np.concatenate([np.arange(-12, 12.1, 0.5), *tails]))
        values = along_edge(x)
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
            values = np.insert(values, split + 1, along_edge(middles), axis=0)
        return True


def pole_free_sector(space: FastSpace, orders: Array, time: float) -> tuple[float, float]:
    """A (shift, opening) without poles, shifted no more than 2 / time past the growth rate."""

    def occupied(growth: float, opening: float) -> bool:
        return space.has_poles(orders, (growth / time) ** orders, opening)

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
