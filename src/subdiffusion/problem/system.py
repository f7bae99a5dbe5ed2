"""The coupled subdiffusion system, and the conditions under which its orders are unique."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import skfem

from ..checks import Array
from .coefficients import Coefficient, diffusivity_field, entries, frozen, scalar_field
from .domains import Domain, Interval, linear_mesh, place

MAX_COMPONENTS = 32
MAX_UNKNOWNS = 1_000_000


@dataclass(frozen=True)
class Condition:
    """One hypothesis of the uniqueness lemma. `failure` says where it breaks, if it does."""

    statement: str
    failure: str = ""

    @property
    def holds(self) -> bool:
        return not self.failure

    def __str__(self) -> str:
        return f"{self.statement}: {f'fails, {self.failure}' if self.failure else 'holds'}"


@dataclass(frozen=True, eq=False)
class System:
    r"""The system :math:`\partial_t^{\alpha_k}(u_k - u_0^{(k)}) = \operatorname{div}(A_k \nabla
    u_k) + \sum_\ell c_{k\ell} u_\ell`, with :math:`u_k = 0` on the boundary.

    This is the book's equation :eq:`system`. The orders are not part of it: they are what
    varies. Each coefficient is a number or a vectorised function of the coordinates.

    Args:
        domain: An `Interval`, a `Rectangle`, a `Box` or a scikit-fem mesh.
        coupling: The K × K coefficients :math:`c_{k\ell}`.
        initial: The K initial values.
        diffusivity: K entries, 1 by default. Each is a coefficient, a symmetric d × d matrix
            of coefficients, or a function that returns such a matrix.
    """

    domain: Domain
    coupling: Sequence[Sequence[Coefficient]] | Array
    initial: Sequence[Coefficient]
    diffusivity: Any = None

    def __post_init__(self) -> None:
        initial = entries("initial", self.initial)
        count = len(initial)
        if count > MAX_COMPONENTS:
            raise ValueError(f"initial has {count} components; the limit is {MAX_COMPONENTS}")
        matrix = f"coupling ({count} × {count}, as initial has {count} entries)"
        rows = [entries(f"each row of {matrix}", row, count)
                for row in entries(matrix, self.coupling, count)]  # fmt: skip
        given = [1.0] * count if self.diffusivity is None else self.diffusivity
        diffusivity = entries("diffusivity", given, count)
        for name, value in dict(initial=initial, coupling=rows, diffusivity=diffusivity).items():
            object.__setattr__(self, name, frozen(name, value))
        if count * self.nodes.shape[1] > MAX_UNKNOWNS:
            raise ValueError(
                f"domain has {self.nodes.shape[1]:,} nodes for each of {count} components; "
                f"the limit is {MAX_UNKNOWNS:,} in all. Use a coarser mesh"
            )
        # Evaluate everything once, so that a bad coefficient is reported where it was given.
        inside = self.nodes[:, self.interior]
        self.initial_at(inside)
        self.coupling_at(inside)
        for k, coefficient in enumerate(self.diffusivity):
            diffusivity_field(k, coefficient, self.nodes)

    @property
    def components(self) -> int:
        """K, the number of equations."""
        return len(self.initial)

    @property
    def dimension(self) -> int:
        """The number of space dimensions."""
        return len(self.nodes)

    @cached_property
    def mesh(self) -> skfem.Mesh:
        """The scikit-fem mesh that carries the linear elements."""
        return linear_mesh(self.domain)

    @cached_property
    def nodes(self) -> Array:
        """Coordinates of the mesh nodes, (dimension, nodes)."""
        if isinstance(self.domain, Interval):  # no need to build the mesh
            return np.linspace(0, self.domain.length, self.domain.cells + 1)[None]
        return self.mesh.p

    @cached_property
    def interior(self) -> Array:
        """Indices of the nodes that are not on the boundary."""
        if isinstance(self.domain, Interval):
            return np.arange(1, self.domain.cells)
        interior = self.mesh.interior_nodes()
        if not interior.size:
            raise ValueError("domain has no interior node; refine the mesh")
        return interior

    def initial_at(self, points: Array) -> Array:
        """The initial values at (dimension, n) points, as (K, n)."""
        return np.array(
            [scalar_field(f"initial[{k}]", entry, points) for k, entry in enumerate(self.initial)]
        )

    def coupling_at(self, points: Array) -> Array:
        """The coupling at (dimension, n) points, as (K, K, n)."""
        return np.array(
            [
                [scalar_field(f"coupling[{k}][{j}]", entry, points) for j, entry in enumerate(row)]
                for k, row in enumerate(self.coupling)
            ]
        )

    def conditions(self) -> list[Condition]:
        """The uniqueness lemma's hypotheses, checked at the interior mesh nodes.

        They are sufficient, not necessary: a system that breaks one is still solved and fitted.
        """
        points = self.nodes[:, self.interior]
        initial, coupling = self.initial_at(points), self.coupling_at(points)
        every = range(self.components)

        def signs(fields: dict[str, Array], sign: int, *, zero: bool) -> str:
            found = []
            for name, field in fields.items():
                worst = (sign * field).argmin()
                if sign * field[worst] < 0:
                    found.append(f"{name} is {field[worst]:.6g} at {place(points[:, worst])}")
                elif not zero and not field.any():
                    found.append(f"{name} is zero everywhere")
            return "; ".join(found)

        # Rounding must not break a hypothesis: -0.3 + 0.1 + 0.2 is not quite zero.
        sums = coupling.sum(axis=1)
        sums[np.abs(sums) < 1e-14 * np.abs(coupling).sum(axis=1)] = 0
        initial[np.abs(initial) < 1e-14 * np.abs(initial).max(axis=1, keepdims=True)] = 0
        links = {f"coupling[{k}][{j}]": coupling[k, j] for k in every for j in every if k != j}
        return [
            Condition(
                "each initial value is non-negative and not zero",
                signs({f"initial[{k}]": initial[k] for k in every}, 1, zero=False),
            ),
            Condition(
                "each off-diagonal coupling is non-negative and not zero",
                signs(links, 1, zero=False),
            ),
            Condition(
                "each row of the coupling sums to at most zero",
                signs({f"the sum of coupling[{k}]": sums[k] for k in every}, -1, zero=True),
            ),
        ]
