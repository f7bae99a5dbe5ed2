"""The transfer function of many K × K blocks, by Cramer's rule (the book's equation `cramer`).

Row k of Z + A, and of the right side Z u0 + f, is linear in z_k. So each determinant in Cramer's
rule is a combination of the 2^K products of distinct z_k, with coefficients that do not depend
on the orders. An evaluation is then two real matrix products and one division, with no pivots.
"""

from functools import cache
from itertools import combinations

import numpy as np

from ..checks import Array

#: Past this the 2^K terms cost more than solving, and start to cancel.
MAX_COMPONENTS = 5
#: A polynomial at x + iεd has the imaginary part ε × its slope along d, up to ε³. Nothing is
#: subtracted, so ε can be small enough to make that exact.
IMAGINARY = 1e-40


def _determinants(rows: Array) -> tuple[Array, Array]:
    """The denominator as (2^K, ...) and the numerators as (K, 2^K, ...), by Laplace's expansion.

    `rows` is (K, K + 1, 2, ...): the matrix beside the right side, each entry split into its
    constant and its factor of z_k.
    """
    count, rest = len(rows), rows.shape[3:]
    minors: dict[tuple[int, ...], Array] = {(): np.ones((1, *rest))}
    for k, row in enumerate(rows):
        for columns in combinations(range(count + 1), k + 1):
            total = np.zeros((2, 2**k, *rest), rows.dtype)
            for i, column in enumerate(columns):
                term = row[column, :, None] * minors[columns[:i] + columns[i + 1 :]]
                total += term if (k + i) % 2 == 0 else -term
            minors[columns] = total.reshape(-1, *rest)
    without = [minors[(*range(k), *range(k + 1, count + 1))] for k in range(count + 1)]
    return without[-1], np.array([(-1) ** (count - 1 - k) * without[k] for k in range(count)])


@cache
def _masks(count: int) -> Array:
    """As (1 + K, 2^K): all products, and then those with z_k, which z_k ∂/∂z_k keeps."""
    contains = np.arange(2**count) >> np.arange(count)[:, None] & 1
    return np.vstack([np.ones(2**count), contains])


def _products(z: Array) -> Array:
    products = np.empty((2 ** len(z), z.shape[1]), complex)
    products[0] = 1
    for k, factor in enumerate(z):
        np.multiply(products[: 2**k], factor, out=products[2**k : 2 ** (k + 1)])
    return products


def _times(real: Array, values: Array) -> Array:
    """A real matrix times a complex one, at half the cost of a complex product."""
    return (real @ values.view(float)).view(complex)


class Cramer:
    """G(z) = Σ_m probe[..., m] (Z + A_m)⁻¹ (Z u0_m + f_m).

    Args:
        rows: As (K, K + 1, 2, layers, blocks); see `_determinants`.
        probe: As (outputs, K, layers, blocks), or None to read every component as it is. In both,
            the first layer is the value, and any others are its slopes in parameters.
    """

    def __init__(self, rows: Array, probe: Array | None) -> None:
        def moved(layers: Array) -> Array:
            if layers.shape[-2] == 1:
                return layers
            return layers[..., :1, :] + 1j * IMAGINARY * layers[..., 1:, :]

        def split(terms: Array) -> Array:
            if np.iscomplexobj(terms):
                terms = np.concatenate([terms[:1].real, terms.imag / IMAGINARY])
            return np.ascontiguousarray(terms)

        denominator, solved = _determinants(moved(rows))
        if probe is None:
            numerator = solved.transpose(2, 1, 0, 3)
        else:
            numerator = np.einsum("kslm,oklm->lsom", solved, moved(probe))
        #: As (layers, blocks, products) and (layers, products, outputs, blocks).
        self.denominator = split(denominator.transpose(1, 2, 0))
        self.numerator = split(numerator)

    def __call__(self, z: Array, derivative: bool) -> Array:
        """As `Space.transfer`. Summing over the blocks first keeps the arrays small."""
        products, masks = _products(z), _masks(len(z))

        def terms(numerator: Array, weights: Array) -> Array:
            """Sums over the blocks, as (layers, products, outputs, nodes)."""
            sums = _times(numerator.reshape(-1, numerator.shape[-1]), weights)
            sums = sums.reshape(-1, *self.numerator.shape[1:3], z.shape[1])
            sums *= products[:, None]
            return sums

        bottom = self.denominator[:1]
        if derivative:
            bottom = np.concatenate([bottom * masks[:, None], self.denominator[1:]])
        weights = _times(bottom, products)
        inverse = np.reciprocal(weights[0], out=weights[0])
        if not derivative:
            return terms(self.numerator[0], weights).sum(axis=1)

        # The quotient rule: (N / D)' = N' / D − N D' / D².
        weights[1:] *= inverse * inverse
        parts = terms(self.numerator[0], weights)
        result = parts.sum(axis=1)
        leading = _times(masks[1:], parts[0].reshape(len(products), -1)).reshape(
            -1, *result.shape[1:]
        )
        if len(self.numerator) > 1:
            leading = np.concatenate([leading, terms(self.numerator[1:], inverse).sum(axis=1)])
        result[1:] = leading - result[1:]
        return result

    def apart(self, z: Array, derivative: bool) -> Array:
        """Each block's own part of G, as (layers, blocks, outputs, nodes)."""
        both = [self.denominator[:, :, None], self.numerator.transpose(0, 3, 2, 1)]
        layers = np.concatenate(both, axis=2)
        in_orders = layers[0] * _masks(len(z))[:, None, None]
        layers = np.concatenate([in_orders, layers[1:]]) if derivative else layers[:1]
        values = _times(layers.reshape(-1, 2 ** len(z)), _products(z)).reshape(
            *layers.shape[:3], -1
        )
        values *= 1 / values[0, :, :1]
        bottom, top = values[:, :, :1], values[:, :, 1:]
        top[1:] -= top[0] * bottom[1:]
        return top
