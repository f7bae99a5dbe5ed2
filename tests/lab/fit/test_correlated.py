"""Errors that remember their neighbours in time."""

import numpy as np
import pytest
from references import MIDDLE, MODE, TIMES, pair, relaxation, says
from scipy.linalg import cholesky, solve_triangular
from scipy.optimize import least_squares

import subdiffusion as sd
from subdiffusion.lab.fit import reml
from subdiffusion.lab.fit.noise import Memory, clocks

SYSTEM, ORDERS = pair(), np.array([0.9, 0.5])
UNEQUAL = np.sort(np.random.default_rng(0).uniform(0.01, 1, 100))


def factor(times, rho):
    """The Cholesky factor of errors that correlate at `rho` across the mean gap."""
    gaps = np.abs(np.subtract.outer(times, times)) / np.diff(times).mean()
    return cholesky(rho**gaps, lower=True)


def draws(times, rho, count):
    forward = sd.Forward(SYSTEM, times, 0.5, "laplace")
    noise = factor(times, rho) @ np.random.default_rng(1).standard_normal((count, len(times), 2))
    return forward, [sd.Observations(times, v, 0.5) for v in forward(ORDERS) * (1 + 0.02 * noise)]


def study(times, rho, count, **options):
    forward, records = draws(times, rho, count)
    fits = [
        sd.fit_orders(SYSTEM, data, ORDERS, forward=forward, rival=False, **options)
        for data in records
    ]
    return sd.Study.of(fits, ORDERS), fits


@pytest.mark.slow
@pytest.mark.parametrize("times, rho", [(TIMES, 0), (TIMES, 0.8), (UNEQUAL, 0.5)])
def test_coverage(times, rho):
    found, fits = study(times, rho, 300, correlated=True)
    # The intervals also allow for a slow drift under white noise, which 100 values cannot rule out.
    assert np.all((found.coverage >= 0.9) & (found.coverage <= 0.99))
    assert np.mean([bool(fit.warnings) for fit in fits]) < 0.05
    if times is TIMES:
        assert np.mean([fit.noise_correlation for fit in fits]) == pytest.approx(rho, abs=0.04)


@pytest.mark.slow
def test_without_the_option_the_warning_names_it():
    found, fits = study(TIMES, 0.8, 40)
    assert found.coverage.max() < 0.75
    assert all(says(fit, "correlated=True", "--correlated") for fit in fits)


def test_against_generalised_least_squares_with_a_dense_matrix(monkeypatch):
    monkeypatch.setattr(reml, "WHITE", {0.0: 1})
    forward, (data,) = draws(TIMES, 0.7, 1)
    fit = sd.fit_orders(SYSTEM, data, noise="absolute", correlated=True)
    root = factor(TIMES, fit.noise_correlation)
    levels = np.array([fit.noise_levels["u1"], fit.noise_levels["u2"]])

    def whitened(orders):
        return solve_triangular(root, (forward(orders) - data.values) / levels, lower=True).ravel()

    dense = least_squares(whitened, ORDERS)
    assert fit.orders == pytest.approx(dense.x, abs=1e-6)


@pytest.mark.parametrize("white", [0.05, 0.8])
@pytest.mark.parametrize("layout", ["time", "rows", "replicates"])
def test_whitening_against_the_dense_covariance(layout, white):
    times, sensors = np.tile(UNEQUAL[:10].repeat(3), 2), np.arange(60) // 30
    clock = dict(zip(["time", "rows", "replicates"], clocks(times, sensors)))[layout]
    place, length = (np.arange(60.0), 4) if layout == "rows" else (times, 0.05)
    series = 3 * sensors + (np.arange(60) % 3 if layout == "replicates" else 0)
    drift = np.exp(-np.abs(np.subtract.outer(place, place)) / length)
    covariance = (1 - white) * drift * np.equal.outer(series, series) + white * np.eye(60)
    memory = Memory(clock, length, white)
    whitener = memory.whiten(np.eye(60))
    assert whitener @ covariance @ whitener.T == pytest.approx(np.eye(60), abs=1e-10)
    assert 2 * np.log(memory.innovations).sum() == pytest.approx(np.linalg.slogdet(covariance)[1])


def test_aic_prefers_the_option_only_where_it_is_needed():
    for rho, least, most in (0, -5, 5), (0.8, 50, np.inf):
        plain, allowed = (
            study(TIMES, rho, 1, correlated=option)[1][0].aic for option in (False, True)
        )
        assert least < plain - allowed < most


def test_repeated_times_and_missing_values():
    times = np.repeat(TIMES[::4], 3)
    values = sd.add_noise(sd.Forward(SYSTEM, times, 0.5, "laplace")(ORDERS), 0.02)
    values[5:20:3, 0] = np.nan
    fit = sd.fit_orders(SYSTEM, sd.Observations(times, values, 0.5), correlated=True)
    assert fit.orders == pytest.approx(ORDERS, abs=0.01) and "in rows" in fit.notes[-1]


@pytest.mark.parametrize(
    "options, message",
    [
        ({"correlated": "yes"}, "true or false"),
        ({"correlated": True, "noise": "bounded"}, "bounded"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(ValueError, match=message):
        sd.fit_orders(SYSTEM, draws(TIMES, 0, 1)[1][0], **options)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(6))
def test_a_free_gain_on_times_that_span_decades(seed):
    times = np.geomspace(0.01, 100, 60)
    noise = factor(np.arange(60.0), 0.8) @ np.random.default_rng(seed).standard_normal(60)
    data = sd.Observations(times, relaxation(0.7, 1, times).real * (1 + 0.05 * noise), MIDDLE)
    plain, fit = (
        sd.fit_orders(MODE, data, free=["gain", "diffusivity"], correlated=option)
        for option in (False, True)
    )
    assert fit.constants["gain:u1"].value == pytest.approx(1, abs=0.15)
    assert fit.orders == pytest.approx(0.7, abs=0.05) and fit.aic < plain.aic
