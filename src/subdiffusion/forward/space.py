"""What the time schemes need of a discretised system: ∂^α (u − u0) + A u = f, and its readings.

After a transform in time, with Z multiplying component k by a number z_k, both schemes come down
to G(z) = probe (Z + A)⁻¹ (Z u0 + f) at a list of shifts z. Unknowns are scaled by the square root
of their volume, so no space has a mass matrix. Outputs run over sensors and then components.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, TypeVar

import numpy as np

from ..checks import Array

#: From right sides to solutions, both as (sides, shifts, unknowns).
Solve = Callable[[Array], Array]
#: Up to this many outputs, a dense probe is faster than a sparse one.
FEW_OUTPUTS = 8

# glibc hands freed memory back to the system, and the next solve then spends most of its time
# touching fresh pages. Once it has freed a block this large, it keeps up to twice as much.
np.empty(2**23, np.uint8)


class Readout(NamedTuple):
    """What each output owes to the nodes that are held, which are not part of the state."""

    #: Added to probe · state.
    offset: Array
    #: The reading at t = 0, before those nodes have jumped to their values.
    start: Array
    #: For an outflow, the amount that leaves in that jump.
    jump: Array


@dataclass(frozen=True, eq=False, kw_only=True)
class Arrays:
    """The arrays of a space, or their derivative in one parameter.

    Attributes:
        matrix: A, in the form that `Space.apply` takes.
        initial: The state at t = 0.
        source: f, with what the boundary feeds in.
        probe: The matrix from a state to the outputs. For an outflow it gives the flux −A ∂u/∂n.
        readout: None if the outputs are probe · state at all times.
    """

    matrix: Any
    initial: Array
    source: Array
    probe: Any
    readout: Readout | None


@dataclass(frozen=True, eq=False, kw_only=True)
class Space(Arrays, ABC):
    """One way to hold A and to solve with it.

    Attributes:
        parts: Where each component lies in a state.
        flows: The outputs that are outflows.
        slopes: The derivative of the arrays in each parameter that is being fitted.
    """

    parts: Sequence[slice]
    flows: Array
    slopes: tuple[Arrays, ...] = ()

    @property
    @abstractmethod
    def diagonal(self) -> Array:
        """The diagonal of A."""

    @property
    @abstractmethod
    def batch(self) -> int:
        """How many shifts are best solved together: as many as the processor's cache holds."""

    @abstractmethod
    def apply(self, matrix: Any, states: Array) -> Array:
        """matrix · state, along the last axis of `states`."""

    @abstractmethod
    def solver(self, z: Array) -> Solve:
        """A function that applies (Z + A)⁻¹ for each column of z."""

    @cached_property
    def members(self) -> Array:
        """(K, unknowns): 1 where an unknown belongs to a component."""
        members = np.zeros((len(self.parts), self.initial.size))
        for row, part in zip(members, self.parts):
            row[part] = 1
        return members

    def reach(self, rates: Array) -> Array:
        """Roughly how far the source drives each unknown by the time t, for the `rates` t^−α_k."""
        return np.abs(self.source) / (np.abs(self.diagonal) + rates @ self.members)

    def sizes(self, rates: Array) -> Array:
        """For each output, the size of the terms that it sums by then."""
        reached = self.reach(rates) if np.count_nonzero(self.source) else 0
        return np.asarray(abs(self.probe) @ (np.abs(self.initial) + reached))

    def shifts(self, z: Array) -> Array:
        """The diagonal of Z for each column of z, as (columns, unknowns)."""
        shifts = np.zeros((z.shape[1], self.initial.size), z.dtype)
        for own, part in zip(z, self.parts):
            shifts[:, part] = own[:, None]
        return shifts

    def transfer(self, z: Array, derivative: bool) -> Array:
        """G for each column of z, as (1, outputs, columns).

        With `derivative`, the first axis goes on with z_k ∂G/∂z_k for each k, and then with the
        derivative of G for each of `slopes`.
        """
        if z.shape[1] <= (size := max(1, self.batch // 2) if derivative else self.batch):
            return self._transfer(z, derivative)
        batches = (z[:, i : i + size] for i in range(0, z.shape[1], size))
        return np.concatenate([self._transfer(own, derivative) for own in batches], axis=-1)

    def _transfer(self, z: Array, derivative: bool) -> Array:
        """Differentiating (Z + A) u = Z u0 + f gives further right sides for the same matrix."""
        solve, shifts = self.solver(z), self.shifts(z)
        states = solve((shifts * self.initial + self.source)[None])
        if not derivative:
            return observe(self.probe, states)
        state = states[0]
        sides = list(self.members[:, None] * (shifts * (self.initial - state)))
        sides += [shifts * d.initial + d.source - self.apply(d.matrix, state) for d in self.slopes]
        values = observe(self.probe, np.concatenate([states, solve(np.array(sides))]))
        if self.flows.size:  # only their probes depend on the parameters
            for layer, slope in enumerate(self.slopes, 1 + len(z)):
                values[layer] += observe(slope.probe, states)[0]
        return values


def observe(probe: Any, states: Array) -> Array:
    """From states as (sides, shifts, unknowns) to outputs as (sides, outputs, shifts)."""
    if isinstance(probe, np.ndarray) and len(probe) <= FEW_OUTPUTS:
        return (states @ probe.T).swapaxes(1, 2)
    columns = np.ascontiguousarray(states.reshape(-1, states.shape[-1]).T)
    outputs = (probe @ columns.view(float)).view(states.dtype)  # the probe is real
    return outputs.reshape(-1, *states.shape[:2]).swapaxes(0, 1)


AnySpace = TypeVar("AnySpace", bound=Space)


def with_slopes(spaces: Sequence[AnySpace], steps: Iterable[float]) -> AnySpace:
    """The first of `spaces`, with the difference quotients that the others give for `steps`.

    They are exact where the arrays are linear in the parameter.
    """
    (first, *others), slopes = spaces, []
    names, unchanged = ["matrix", "initial", "source", "probe"], {}
    if others and not first.flows.size:  # only an outflow's probe depends on the parameters
        unchanged[names.pop()] = 0 * first.probe
    for other, step in zip(others, steps):
        arrays = {name: (getattr(other, name) - getattr(first, name)) / step for name in names}
        readout = None
        if first.readout and other.readout:
            readout = Readout(*np.subtract(other.readout, first.readout) / step)
        slopes.append(Arrays(readout=readout, **arrays, **unchanged))
    return replace(first, slopes=tuple(slopes)) if slopes else first


def readouts(space: Space, derivative: bool) -> Readout:
    """The readout and its slopes, each as (layers, outputs). The orders do not change it."""
    assert space.readout is not None
    layers: list[Any] = [space.readout]
    if derivative:
        layers += [np.zeros_like(space.readout)] * len(space.parts)
        layers += [slope.readout for slope in space.slopes]
    return Readout(*np.swapaxes(layers, 0, 1))


def at_start(space: Space, derivative: bool) -> Array:
    """What the sensors read at t = 0, and the slopes of that, as (layers, outputs)."""
    if space.readout is not None:
        return readouts(space, derivative).start
    layers = [space.probe @ space.initial]
    if derivative:
        layers += [0 * layers[0]] * len(space.parts)
        layers += [space.probe @ slope.initial for slope in space.slopes]
    return np.array(layers)


def readings(space: Space, z: Array, rate: Array, derivative: bool) -> Array:
    """`Space.transfer`, made into what the sensors read.

    The flux is the fractional derivative of the amount lost, and the outflow is its ordinary
    one. So an outflow is the flux times `rate` / z_k, where `rate` is the transform of d/dt.
    """
    values = space.transfer(z, derivative)
    if space.readout is None:
        return values
    values += readouts(space, derivative).offset[..., None]
    if (flows := space.flows).size:
        owners = flows % len(z)
        if derivative:
            values[1 + owners, flows] -= values[0, flows]
        values[:, flows] *= rate / z[owners]
    return values
