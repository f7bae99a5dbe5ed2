"""The transfer function of many K × K blocks, by Cramer's rule (the book's equation `cramer`).

Row k of Z + A, and of the right side Z u0, is linear in z_k. So each determinant in Cramer's
rule is a combination of the 2^K products of distinct z_k, with coefficients that do not depend
on the orders. An evaluation is then two real matrix products and one division, with no pivots.
"""

import numpy as np

from ..checks import Array

#: Past this the 2^K terms cost more than solving, and start to cancel.
MAX_COMPONENTS = 5


class Cramer:
    """G(z) = Σ_m points[:, m] ⊗ (Z + matrices[m])⁻¹ Z initial[m]."""

    def __init__(self, matrices: Array, initial: Array, points: Array) -> None:
        blocks, count = initial.shape
        #: subsets[j, k] says whether z_k is a factor of product j.
        self.subsets = (np.arange(2**count)[:, None] >> np.arange(count) & 1).astype(bool)
        # Index 0 is the denominator; index 1 + k has column k replaced by the right side.
        replaced = np.eye(count + 1, count, -1, dtype=bool)[:, None, None, :]
        with_z = np.where(replaced, initial[..., None], np.eye(count))
        without_z = np.where(replaced, 0.0, matrices)
        minors = np.array(
            [np.linalg.det(np.where(rows[:, None], with_z, without_z)) for rows in self.subsets]
        )
        self.denominator = np.ascontiguousarray(minors[:, 0].T)
        self.numerator = (minors[:, None, 1:] * points[:, None]).reshape(-1, blocks)
        self.masks = np.vstack([np.ones(2**count), self.subsets.T])[..., None]

    def __call__(self, z: Array, derivative: bool) -> Array:
        products = np.empty((len(self.subsets), z.shape[1]), complex)
        products[0] = 1
        for k, factor in enumerate(z):
            np.multiply(products[: 2**k], factor, out=products[2**k : 2 ** (k + 1)])
        # z_k ∂/∂z_k keeps the products that contain z_k and drops the others.
        terms = self.masks * products if derivative else products[None]
        weights = (self.denominator @ terms.view(float)).view(complex)
        inverse = np.reciprocal(weights[0], out=weights[0])
        if derivative:
            weights[1:] *= inverse * inverse
        sums = (self.numerator @ weights.view(float)).view(complex)
        sums = sums.reshape(len(terms), len(products), -1, z.shape[1])
        result = (sums * products[:, None]).sum(axis=1)
        if derivative:  # the quotient rule
            leading = (sums[0] * products[:, None]).reshape(len(products), -1)
            result[1:] = (self.masks[1:, :, 0] @ leading).reshape(result[1:].shape) - result[1:]
        return result
