"""Many well-mixed vessels of one system, each with its own values of the parameters.

One vessel is a single K × K block, which takes far longer to set up than to solve. Side by side,
the vessels are the blocks of one space, just as the modes of a line are.
"""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np

from ..checks import Array
from ..problem.parameters import Dependent, formula_of, is_uniform, leaves
from ..problem.system import System
from .cramer import MAX_COMPONENTS, Cramer
from .modes import Modal
from .space import Arrays


class Vessels(Modal):
    """Each block is read on its own."""

    @cached_property
    def _cramer(self) -> Cramer:
        return Cramer(self._rows(), None)

    def _transfer(self, z: Array, derivative: bool) -> Array:
        if len(z) > MAX_COMPONENTS:
            return super()._transfer(z, derivative)
        return self._cramer.apart(z, derivative).reshape(-1, len(self.probe), z.shape[1])


def _coefficients(system: System) -> list[Any]:
    return list(leaves((system.coupling, system.initial, system.source)))


def is_vessel(system: System) -> bool:
    """Whether it is well mixed, with one number for each coefficient."""
    inputs = leaves(system._sources)
    return system.domain is None and all(map(is_uniform, [*_coefficients(system), *inputs]))


def _evaluated(coefficient: Any, values: Mapping[str, Array]) -> Array | float:
    """A formula takes arrays. A user's function may not, and is called with numbers."""
    if not isinstance(coefficient, Dependent):
        return float(coefficient)
    own = {name: values[name] for name in coefficient.names}
    if formula := formula_of(coefficient):
        return formula(**own)  # type: ignore[arg-type]
    return np.vectorize(lambda **numbers: coefficient.given(numbers), otypes=[float])(**own)


def side_by_side(
    system: System, values: Mapping[str, Array], steps: Mapping[str, Array]
) -> Vessels:
    """The space whose outputs run over the vessels, and then over their components.

    Args:
        system: What the vessels share.
        values: For each parameter, and for any factor on the coupling, its value in each vessel.
        steps: The same for the steps over which slopes are taken.
    """
    count, vessels = system.components, len(next(iter(values.values())))
    # The first layer has the values, and each further one has taken one of the steps.
    layered = {name: np.tile(own, (1 + len(steps), 1)) for name, own in values.items()}
    for layer, (name, step) in enumerate(steps.items(), 1):
        layered[name][layer] += step
    table = np.empty((1 + len(steps), count + 2, count, vessels))
    for place, coefficient in enumerate(_coefficients(system)):
        table[:, *divmod(place, count)] = _evaluated(coefficient, layered)
    if "coupling" in layered:
        table[:, :count] *= layered["coupling"][:, None, None]
    for layer, step in enumerate(steps.values(), 1):
        table[layer] = (table[layer] - table[0]) / step

    def arrays(layer: Array, probe: Array) -> dict[str, Any]:
        matrix, initial, source = -layer[:count].transpose(2, 0, 1), *layer[count:].reshape(2, -1)
        return dict(matrix=matrix, initial=initial, source=source, probe=probe, readout=None)

    probe = np.eye(count * vessels)[np.arange(count * vessels).reshape(count, -1).T.ravel()]
    return Vessels(
        **arrays(table[0], probe),
        slopes=tuple(Arrays(**arrays(layer, 0 * probe)) for layer in table[1:]),
        parts=[slice(k * vessels, (k + 1) * vessels) for k in range(count)],
        flows=np.empty(0, int),
        coupling=table[0, :count].transpose(2, 0, 1),
        owner=np.arange(count),
    )
