"""Systems that the tests share, and solutions that owe nothing to the package's solvers."""

from functools import cache
from pathlib import Path

import mpmath
import nbformat
import numpy as np
from pymittagleffler import mittag_leffler

import subdiffusion as sd

ROOT = Path(__file__).parents[1]
EXAMPLES = ROOT / "examples"
TIMES = np.arange(1, 101) / 100
#: One sine mode. In the middle its curve is E_α(−t^α), but for the mesh's error of 2e-5.
MODE, MIDDLE = sd.System(sd.Interval(np.pi, 200), [[0]], [np.sin]), np.pi / 2


def shown(path):
    """The text that a notebook's cells put out. A relative path starts at the project's top."""
    cells = nbformat.read(ROOT / path, 4).cells
    outputs = [out.get("data", {}) for cell in cells for out in cell.get("outputs", [])]
    return "\n".join(
        out.get(kind, "") for out in outputs for kind in ("text/plain", "text/markdown")
    )


def says(fit, *words):
    return any(all(word in warning for word in words) for warning in fit.warnings)


def bump(x):
    return 4 * x * (1 - x)


def sine(x):
    return np.sin(np.pi * x)


def pair(cells=100, coupling=((-1, 1), (1, -1))):
    return sd.System(sd.Interval(1.0, cells), coupling, [lambda x: 2 * bump(x), bump])


def one_mode(coupling, amplitudes, diffusivity=None, cells=10):
    """A system that stays in its first sine mode, and the matrix of that mode's equation."""
    diffusivity = np.ones(len(amplitudes)) if diffusivity is None else diffusivity
    initial = [lambda x, a=a: a * sine(x) for a in amplitudes]
    rate = (2 * cells * np.sin(np.pi / (2 * cells))) ** 2
    system = sd.System(sd.Interval(1.0, cells), coupling, initial, diffusivity)
    return system, rate * np.diag(diffusivity) - np.array(coupling)


def relaxation(order, rate, times):
    """E_α(−rate t^α)."""
    return mittag_leffler(-rate * np.asarray(times) ** order + 0j, order, 1.0)


@cache
def series_factor(time, j, denominator):
    power = mpmath.mpf(j) / denominator
    return mpmath.mpf(time) ** power * mpmath.rgamma(1 + power)


def power_series(matrix, start, numerators, denominator, time):
    """Solve ∂^α (u − u0) + A u = 0 for rational orders as a series in t^(1/denominator).

    It uses no transform, so it does not care where the poles are.
    """
    with mpmath.workdps(120):
        rows = [[mpmath.mpf(float(entry)) for entry in row] for row in matrix]
        scaled = [[mpmath.mpf(float(value)) for value in start]]  # coefficients times Γ(1 + j/q)
        total, quiet = list(scaled[0]), 0
        while quiet < 3 * denominator:
            j = len(scaled)
            assert j < 20_000, "the series is too long for this test"
            scaled.append(
                [
                    -mpmath.fdot(row, scaled[j - p]) if j >= p else 0
                    for row, p in zip(rows, numerators)
                ]
            )
            factor = series_factor(float(time), j, denominator)
            total = [value + factor * entry for value, entry in zip(total, scaled[j])]
            quiet = quiet + 1 if factor * max(map(abs, scaled[j])) < 1e-25 else 0
        return np.array([float(value) for value in total])


def central_differences(system):
    """The dense matrix A and the initial vector of a 1D system with constant coefficients."""
    cells = system.domain.cells
    second = (2 * np.eye(cells - 1) - np.eye(cells - 1, k=1) - np.eye(cells - 1, k=-1)) * cells**2
    matrix = np.kron(np.diag(system.diffusivity), second)
    x = np.arange(1, cells) / cells
    start = np.concatenate([initial(x) for initial in system.initial])
    return matrix - np.kron(system.coupling, np.eye(cells - 1)), start


def random_system(random, count, cells=12, spread=1.0):
    """A cooperative system that meets the uniqueness lemma's conditions."""
    links = spread * random.uniform(0.3, 3, (count, count)) * (1 - np.eye(count))
    coupling = links - np.diag(links.sum(axis=1) + random.uniform(0, 1, count))
    shapes = random.uniform(0.5, 2, (count, 2))
    initial = [lambda x, a=a, b=b: a * bump(x) * (1 + b * x) for a, b in shapes]
    return sd.System(sd.Interval(1.0, cells), coupling, initial, random.uniform(0.3, 2, count))


def slopes(errors):
    """Convergence rates from errors at successive halvings."""
    return np.log2(np.divide(errors[:-1], errors[1:]))


def quotient(function, orders, step=1e-5):
    rows = step * np.eye(len(orders))
    return np.stack([(function(orders + h) - function(orders - h)) / (2 * step) for h in rows], -1)
