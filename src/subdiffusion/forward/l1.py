"""The L1 scheme: by plain time stepping, and on uniform times by one FFT."""

import numpy as np
from scipy.fft import irfft, next_fast_len, rfft
from scipy.special import digamma, gamma

from ..checks import Array
from .blocks import Blocks
from .space import Space, readings, readouts

#: Stepping keeps every past state, and its work grows with the square of the steps.
MAX_STEPS = 50_000
MAX_HISTORY = 200_000_000
#: The aliasing that the circle's radius allows for a curve that does not grow.
ALIASING = 1e-13


def is_uniform(times: Array) -> bool:
    """Whether the times are τ, 2τ, 3τ, ... up to rounding."""
    grid = times[-1] / len(times) * np.arange(1, len(times) + 1)
    return bool(np.all(np.abs(times - grid) <= 2e-12 * grid))


def weights(ages: Array, steps: Array, orders: Array, derivative: bool = False) -> Array:
    """The weights of the book's equation `l1-weights`, as (1, K, steps), oldest step first.

    `ages` holds the time since the end of each step but the last. With `derivative`, the first
    axis goes on with the derivative in the order.
    """
    order = orders[:, None]
    # The textbook (age + step)^β − age^β cancels when a step is tiny beside its age.
    stretch = np.log1p(steps[:-1] / ages)
    logs = np.log(np.concatenate([ages, steps[-1:]]))
    base = np.exp((1 - order) * logs) / (gamma(2 - order) * steps)
    result = base.copy()
    result[:, :-1] *= np.expm1((1 - order) * stretch)
    if not derivative:
        return result[None]
    slope = result * (digamma(2 - order) - logs)
    slope[:, :-1] -= stretch * (result + base)[:, :-1]
    return np.array([result, slope])


def uniform_weights(times: Array, orders: Array, derivative: bool) -> Array:
    """The weights at the last of the uniform times. Earlier times use the tail of these."""
    step = times[-1] / len(times)
    ages = step * np.arange(len(times) - 1, 0, -1)
    return weights(ages, np.full(len(times), step), orders, derivative)


def march(space: Space, times: Array, orders: Array, derivative: bool = False) -> Array:
    """Solve the book's equation `l1-system` step by step: the reference for the fast paths.

    Returns (times, 1, outputs). With `derivative` the middle axis goes on with ∂/∂α_k and
    the derivative for each of `space.changes`, found by differentiating each step.
    """
    count, parts, probe = len(times), list(enumerate(space.parts)), space.probe
    layers = 1 + derivative * (len(orders) + len(space.changes))
    if count > MAX_STEPS or count * layers * space.initial.size > MAX_HISTORY:
        raise ValueError(
            f"times asks for {count:,} L1 steps with {layers * space.initial.size:,} values each; "
            f"stepping is limited to {MAX_STEPS:,} steps and {MAX_HISTORY:,} stored values. "
            'Use scheme="laplace", or fewer times'
        )
    steps = np.diff(times, prepend=0.0)
    table = uniform_weights(times, orders, derivative) if is_uniform(times) else None
    state = np.zeros((layers, space.initial.size))
    state[0] = space.initial
    changes = np.empty((layers, count, space.initial.size))
    varied, source = list(enumerate(space.changes, 1 + len(orders))) * derivative, space.source
    for layer, change in varied:
        state[layer] = change.initial
    sources = np.empty_like(state)
    curve = np.empty((count, layers, probe.shape[0]))
    for n in range(count):
        if table is None:
            w = weights(times[n] - times[:n], steps[: n + 1], orders, derivative)
        else:
            w = table[..., count - 1 - n :]
        if table is None or n == 0:
            solve = space.solver(w[0, :, n])
        for k, part in parts:
            sources[:, part] = w[0, k, n] * state[:, part] - w[0, k, :n] @ changes[:, :n, part]
        changes[0, n] = solve(sources[0] + source) - state[0]
        if derivative:
            for k, part in parts:
                sources[1 + k, part] -= w[1, k] @ changes[0, : n + 1, part]
            for layer, change in varied:
                sources[layer] += change.source - space.apply(
                    change.matrix, state[0] + changes[0, n]
                )
            changes[1:, n] = solve(sources[1:].T).T - state[1:]
        state += changes[:, n]
        curve[n] = (probe @ state.T).T
        for layer, change in varied:
            curve[n, layer] += change.probe @ state[0]
    if space.readout is not None:
        readout = readouts(space, derivative)
        curve += readout.offset
        if (flows := space.flows).size:
            curve[..., flows] = _outflows(curve[..., flows], times, orders, flows % len(orders))
            curve[0] += readout.jump / times[0]
    return curve


def _outflows(fluxes: Array, times: Array, orders: Array, owners: Array) -> Array:
    """The amounts lost per unit time, given their fractional derivatives `fluxes`.

    Both are (times, layers, flows), and `owners` holds the component of each flow.
    """
    steps, losses = np.diff(times, prepend=0.0), np.zeros_like(fluxes)
    derivative, flows = fluxes.shape[1] > 1, np.arange(len(owners))
    for n, flux in enumerate(fluxes):
        w = weights(times[n] - times[:n], steps[: n + 1], orders, derivative)[:, owners]
        losses[n] = (flux - np.einsum("fn,nlf->lf", w[0, :, :n], losses[:n])) / w[0, :, n]
        if derivative:
            own = np.einsum("fn,nf->f", w[1], losses[: n + 1, 0])
            losses[n, 1 + owners, flows] -= own / w[0, :, n]
    return losses / steps[:, None, None]


def outruns(blocks: Blocks, times: Array, orders: Array) -> bool:
    """Whether growth outweighs the longest step's own weight, so that L1 flips its sign."""
    if blocks.angle <= np.pi / 2:
        return False
    step = np.diff(times, prepend=0.0).max()
    newest = step**-orders / gamma(2 - orders)
    growing = blocks.matrices[blocks.angles > np.pi / 2]
    return bool(np.any(np.linalg.eigvals(growing / newest[blocks.owner, None]).real <= -1))


class Circle:
    """All uniform L1 steps at once, from the generating function (equation `l1-transform`).

    Valid when the solution cannot grow, since then no pole lies inside the unit circle.
    """

    def __init__(self, times: Array) -> None:
        self.times = times
        # The radius balances aliasing, radius^length, against rounding, ε / radius^steps.
        self.length = next_fast_len(4 * len(times) + 8, real=True)
        log_radius = np.log(ALIASING) / self.length
        self.powers = np.exp(log_radius * np.arange(len(times)))
        turns = np.arange(self.length // 2 + 1) / self.length
        self.gaps = -np.expm1(log_radius - 2j * np.pi * turns)  # 1 − ζ
        self.rate = self.gaps / times[0]  # the backward difference

    def __call__(self, space: Space, orders: Array, derivative: bool) -> Array:
        return self.with_terms(space, orders, derivative)[0]

    def checked(self, space: Space, orders: Array, derivative: bool) -> Array | None:
        """The curve, or None if the last Fourier coefficient shows a pole in or near the circle."""
        curve, terms = self.with_terms(space, orders, derivative)
        return curve if np.abs(terms[:, -1]).max() < ALIASING * np.abs(terms).max() else None

    def with_terms(self, space: Space, orders: Array, derivative: bool) -> tuple[Array, Array]:
        """The curve, and the Fourier coefficients from which it came."""
        newest_first = uniform_weights(self.times, orders, derivative)[..., ::-1]
        series = rfft(newest_first * self.powers, self.length)
        values = readings(space, self.gaps * series[0], self.rate, derivative)
        if derivative:
            values[1 : 1 + len(orders)] *= (series[1] / series[0])[:, None]
        values /= self.gaps
        terms = irfft(values, self.length)
        curve = terms[..., : len(self.times)] / self.powers
        if space.flows.size:
            curve[..., 0] += readouts(space, derivative).jump / self.times[0]
        return curve.transpose(2, 0, 1), terms[0]
