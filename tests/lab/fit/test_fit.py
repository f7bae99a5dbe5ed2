import pickle

import numpy as np
import pytest
from references import TIMES, bump, pair, quotient, random_system, says, sine
from scipy.integrate import quad
from scipy.optimize import brentq, least_squares, linprog, minimize_scalar
from scipy.stats import t as student

import subdiffusion as sd
from subdiffusion.lab.fit.minimax import minimax
from subdiffusion.lab.fit.misfit import deviance
from subdiffusion.paper import settings
from subdiffusion.paper.settings import Example, starts

TWO, THREE = Example(2, scheme="laplace"), Example(3, scheme="laplace")
#: For many draws. The mesh has no part in their statistics.
COARSE = Example(2, cells=10, scheme="laplace").forward
CLEAN = TWO.forward((0.9, 0.5))


def fit_case(case, level=0.0, seed=0, **options):
    example = TWO if case in "ABC" else THREE
    return sd.fit_orders(example.system, example.data(case, level, seed), **options)


def fit_values(values, sigma=None, **options):
    return sd.fit_orders(TWO.system, sd.Observations(TIMES, values, 0.5, sigma=sigma), **options)


@pytest.mark.slow
@pytest.mark.parametrize("case", "ABCDEF")
def test_any_start_and_no_start_reach_the_true_orders(case):
    """From a spread of the paper's starts. The page every_start runs all, and nbval checks it."""
    example = Example(2 if case in "ABC" else 3)
    system, data, truth = example.system, example.data(case), example.true_orders
    study = sd.multistart(
        system, data, starts(example.count)[::7], truth, sd.fit_orders, scheme="l1"
    )
    assert set(study.outcomes(1e-6)) == {"converged"}
    assert not any(study.warnings)
    assert fit_case(case).orders == pytest.approx(truth, abs=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(40))
def test_random_systems_and_orders(seed):
    random, count = np.random.default_rng(seed), 1 + seed % 4
    system, truth = random_system(random, count), random.uniform(0.03, 0.98, count)
    seen = random.permutation(count)[: random.integers(1, count + 1)]
    data = sd.Observations(
        TIMES, sd.Forward(system, TIMES, 0.4, "laplace")(truth)[:, seen], 0.4, seen
    )
    start = random.uniform(0.05, 0.95, count) if seed % 5 else None
    fit = sd.fit_orders(system, data, start, noise=["relative", "absolute", "bounded"][seed % 3])
    assert fit.converged and fit.orders == pytest.approx(truth, abs=1e-6)


@pytest.mark.parametrize(
    "curve, measured", [(1.0, 1.2), (0.3, -0.1), (-2.0, -1.99999), (0.01, 0.9)]
)
def test_the_deviance_is_its_integral(curve, measured):
    def residual(u):
        return deviance(u, np.array([measured]), np.array([0.05]))

    square = 2 * quad(lambda v: (measured - v) / (v**2 + 0.05**2), curve, measured)[0]
    value, slope = residual(np.array([curve]))
    assert value == pytest.approx(np.sign(curve - measured) * np.sqrt(square), rel=1e-8)
    assert slope == pytest.approx(
        quotient(lambda u: residual(u)[0], np.array([curve]))[0], rel=1e-4
    )


@pytest.mark.parametrize("sigma", [None, 0.01 * (1 + 5 * TIMES[:, None]) * [1, 3]])
def test_weights_against_scipy(sigma):
    weights = 0.01 if sigma is None else sigma
    values = CLEAN + weights * np.random.default_rng(0).standard_normal(CLEAN.shape)
    plain = least_squares(lambda a: ((TWO.forward(a) - values) / weights).ravel(), (0.9, 0.5))
    fit = fit_values(values, sigma, noise="absolute")
    assert fit.orders == pytest.approx(plain.x, abs=1e-6)
    errors = np.sqrt(np.linalg.inv(plain.jac.T @ plain.jac).diagonal())
    assert np.diff(fit.intervals).ravel() == pytest.approx(2 * 1.96 * errors, rel=0.06)
    assert fit.noise_level == pytest.approx(0.01 if sigma is None else 1, rel=0.1)
    assert not fit.warnings


@pytest.mark.parametrize("k", [0, 1])
def test_interval_ends_against_a_brute_force_profile(k):
    values = CLEAN[:, 1] + 0.006 * np.random.default_rng(1).standard_normal(100)
    fit = sd.fit_orders(TWO.system, sd.Observations(TIMES, values, 0.5, [1]), noise="absolute")

    def profile(order):
        def cost(other):
            return np.sum((TWO.forward(np.roll([order, other], k))[:, 1] - values) ** 2)

        return minimize_scalar(cost, bounds=(0.3, 0.999), options={"xatol": 1e-8}).fun

    level = profile(fit.orders[k]) * (1 + student.ppf(0.975, 98) ** 2 / 98)
    ends = [brentq(lambda a: profile(a) - level, fit.orders[k], edge) for edge in (0.35, 0.995)]
    assert fit.intervals[k] == pytest.approx(ends, abs=0.02 * np.ptp(ends))


@pytest.mark.slow
@pytest.mark.parametrize("noise", ["relative", "bounded"])
@pytest.mark.parametrize("components", [[0], [1], [0, 1]])
def test_coverage(noise, components):
    study = sd.noise_study(
        COARSE, (0.9, 0.5), 0.05, components, draws=300, noise=noise, start=(0.5, 0.5)
    )
    assert study.converged.all()
    assert study.coverage == pytest.approx(0.95, abs=0.035)
    if noise == "bounded":
        plain = sd.noise_study(
            COARSE, (0.9, 0.5), 0.05, components, sd.gauss_newton, draws=300, start=(0.9, 0.5)
        )
        assert np.all(study.rms < plain.rms / 3)


@pytest.mark.parametrize("count", [30, 3000])
def test_minimax_against_a_linear_programme(count):
    random = np.random.default_rng(count)
    matrix, noise = random.standard_normal((count, 3)), random.uniform(-0.05, 0.05, count)
    start, wide = -np.linalg.lstsq(matrix, noise)[0], np.full(3, np.inf)
    found, converged = minimax(
        lambda x: (noise + matrix @ x, matrix), start, np.ones(3), -wide, wide
    )
    rows = np.column_stack([np.vstack([matrix, -matrix]), -np.ones(2 * count)])
    exact = linprog([0, 0, 0, 1], rows, np.append(-noise, noise), bounds=(None, None))
    assert converged and found == pytest.approx(exact.x[:3], abs=1e-6)


@pytest.mark.parametrize("noise", ["relative", "bounded"])
def test_zero_negative_and_missing_values(noise):
    values = CLEAN.copy()
    values[[10, 40, 70, 99], [0, 1, 0, 1]] = 0, -0.01, np.nan, -1e-9
    fit = fit_values(values, noise=noise)
    assert fit.orders == pytest.approx((0.9, 0.5), abs=1e-6)
    assert says(fit, "3 values left out", "u1 at t = 0.11")
    assert "1 value missing" in fit.notes[0] and np.isnan(fit.residuals).sum() == 4


@pytest.mark.parametrize("initial", [-0.3, -30])
def test_a_curve_that_really_changes_sign(initial):
    system = sd.System(sd.Interval(1, 20), [[-1, 8], [1, -1]], [lambda x: initial * sine(x), sine])
    forward = sd.Forward(system, TIMES, 0.5, "laplace")
    values = sd.add_noise(forward((0.9, 0.4)), 0.01)
    fit = sd.fit_orders(system, sd.Observations(TIMES, values, 0.5))
    assert fit.orders == pytest.approx((0.9, 0.4), abs=0.01)
    assert np.isfinite(fit.residuals).all()


@pytest.mark.slow
def test_clean_fits_have_no_warning():
    assert not any(
        fit_case("C", level, seed).warnings for level in (0, 0.01, 0.05) for seed in range(30)
    )


@pytest.mark.parametrize("case", "AD")
def test_a_barely_determined_order(case):
    assert all(says(fit_case(case, 0.05, seed), "α2", "determined") for seed in range(5))


@pytest.mark.parametrize("level", [0, 0.01])
@pytest.mark.parametrize("noise", ["relative", "bounded"])
def test_an_order_that_cannot_be_determined(level, noise):
    system = pair(coupling=[[-1, 0], [0, -1]])
    values = sd.add_noise(sd.Forward(system, TIMES, 0.5, "laplace")((0.9, 0.5)), level)
    fit = sd.fit_orders(system, sd.Observations(TIMES, values[:, 0], 0.5), noise=noise)
    assert len(fit.warnings) == 1 and says(fit, "α2 cannot be determined")
    assert fit.orders[0] == pytest.approx(0.9, abs=1e-3)
    assert fit.intervals[1].tolist() == [0.01, 1]
    assert "other orders might give the very same curves" in fit.notes[-1]


@pytest.mark.parametrize("start", [None, (0.9, 0.7, 0.4)])
def test_twin_components_give_a_second_minimum(start):
    values = THREE.forward((0.9, 0.7, 0.4))[:, 0]
    fit = sd.fit_orders(THREE.system, sd.Observations(TIMES, values, 0.5), start)
    assert says(fit, "second minimum")
    assert fit.alternatives[0] == pytest.approx(fit.orders[[0, 2, 1]], abs=1e-6)
    assert fit.intervals[1] == pytest.approx((0.4, 0.7), abs=1e-5)


def test_an_order_at_a_bound():
    assert says(fit_values(TWO.forward((0.9, 0.005))), "α2 sits at a bound")


def test_residuals_that_betray_the_model_or_the_noise():
    noisy, random = sd.add_noise(CLEAN, 0.01), np.random.default_rng(0)
    assert says(fit_values(1.1 * noisy), "does not fit the data", "pattern")
    assert says(fit_values(sd.Forward(TWO.system, TIMES, 0.5)((0.9, 0.5))), "does not fit")
    assert says(fit_values(noisy, noise="absolute"), "noise")
    assert says(fit_values(noisy, sigma=0.001 * CLEAN), "sigma is too small")
    assert says(
        fit_values(CLEAN * (1 + 0.01 * random.standard_normal(CLEAN.shape)), noise="bounded"),
        "band",
    )
    noisy[49, 1] *= 1.2
    assert says(fit_values(noisy), "u2 at t = 0.5", "outlier")


def test_a_fixed_order():
    fit = fit_case("A", 0.05, fixed={1: 0.5})
    assert fit.orders == pytest.approx((0.9, 0.5), abs=0.002)
    assert fit.intervals[1].tolist() == [0.5, 0.5] and not fit.warnings
    assert "fixed" in str(fit)


@pytest.mark.parametrize("noise", ["relative", "absolute"])
@pytest.mark.parametrize("unit", [1e-9, 1.0, -1e9])
def test_free_constants_in_any_units(noise, unit):
    def system(diffusivity, coupling):
        matrix = 1e-3 * coupling * np.array([[-1, 1], [2, -2]])
        return sd.System(sd.Interval(1e-3, 30), matrix, [1, 3], [1e-9, diffusivity * 1e-8])

    times = np.geomspace(1, 36000, 60)
    values = unit * (
        sd.Forward(system(0.2, 5), times, 4e-4, "laplace")((0.8, 0.55)) * [2, 0.5] + [0.1, 0.3]
    )
    free = ["diffusivity:u2", "coupling", "gain", "baseline"]
    fit = sd.fit_orders(system(1, 1), sd.Observations(times, values, 4e-4), noise=noise, free=free)
    assert fit.orders == pytest.approx((0.8, 0.55), abs=1e-6)
    found = [estimate.value for estimate in fit.constants.values()]
    assert found == pytest.approx([0.2, 5, 2 * unit, 0.5 * unit, 0.1 * unit, 0.3 * unit], rel=1e-5)
    assert not fit.warnings


@pytest.mark.slow
def test_intervals_account_for_free_constants():
    study = sd.noise_study(COARSE, (0.9, 0.5), 0.02, draws=200, free="gain", start=(0.5, 0.5))
    assert study.coverage == pytest.approx(0.95, abs=0.04)
    reach = np.diff(study.intervals).mean(axis=0).ravel() / 2
    assert reach == pytest.approx(1.96 * study.rms * study.truth, rel=0.15)
    assert np.all(reach > np.diff(fit_case("C", 0.02).intervals).ravel() / 2)


def test_a_constant_without_effect_cannot_be_determined():
    system = sd.System(sd.Interval(1, 20), [[0]], [bump])
    values = sd.add_noise(sd.Forward(system, TIMES, 0.5, "laplace")([0.6]), 0.01)
    fit = sd.fit_orders(system, sd.Observations(TIMES, values, 0.5), free="coupling")
    assert says(fit, "coupling cannot be determined") and fit.orders == pytest.approx(
        0.6, abs=0.005
    )


def test_a_free_diffusivity_on_a_reduced_mesh():
    def system(factor):
        return sd.System(
            sd.Rectangle((1, 1), (16, 16)), [[-1]], [1], [lambda x, y: factor * (1 + x)]
        )

    values = sd.Forward(system(0.02), TIMES, (0.3, 0.4), "laplace", reduce=False)([0.6])
    fit = sd.fit_orders(system(1), sd.Observations(TIMES, values, (0.3, 0.4)), free="diffusivity")
    assert [fit.orders[0], fit.constants["diffusivity"].value] == pytest.approx(
        [0.6, 0.02], rel=1e-5
    )


def test_a_long_record_is_searched_on_fewer_times():
    times = np.linspace(0, 2, 5000)
    values = sd.Forward(THREE.system, times, 0.5, "laplace")((0.3, 0.8, 0.5))[:, 2]
    fit = sd.fit_orders(THREE.system, sd.Observations(times, values, 0.5, [2]))
    assert fit.orders == pytest.approx((0.3, 0.8, 0.5), abs=1e-6)


@pytest.mark.parametrize(
    "options, message",
    [
        ({"noise": "relativ"}, "Did you mean 'relative'"),
        ({"start": (0.5,)}, "start"),
        ({"fixed": {2: 0.5}}, "fixed"),
        ({"fixed": [0.5]}, "fixed"),
        ({"fixed": {0: 0.9, 1: 0.5}}, "nothing is left"),
        ({"free": "gain:u3"}, "free"),
        ({"free": ["diffusivity", "diffusivity:u1"]}, "not both"),
        ({"noise": "bounded", "sigma": 1.0}, "sigma"),
        ({"values": 0 * CLEAN}, "0 usable values"),
    ],
)
def test_bad_arguments_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        fit_values(**{"values": CLEAN, **options})


def test_the_report_and_the_plot():
    fit = pickle.loads(pickle.dumps(fit_case("A", 0.05)))
    for text in " ".join(str(fit).split()), fit._repr_html_():
        assert "95 % interval" in text and f"{fit.orders[1]:.3f}" in text and "barely" in text
    canvas = sd.plot_fit(fit, title=r"$\broken{ <b>")
    assert canvas.encode().startswith(b"\x89PNG")
    dots, curve = canvas.axes[0].lines[:2]
    assert dots.get_ydata() == pytest.approx(fit.data.values[:, 0])
    between = sd.Forward(TWO.forward.system, curve.get_xdata(), 0.5, "laplace")
    assert curve.get_ydata() == pytest.approx(between(fit.orders)[:, 0])


def test_many_mirror_images_give_one_warning_and_intervals_that_span_them():
    four, orders = settings.system(4, cells=20), (0.9, 0.7, 0.5, 0.3)
    curve = sd.Forward(four, TWO.forward.times, 0.5, "laplace")(orders)[:, [0]]
    fit = sd.fit_orders(four, sd.Observations(TWO.forward.times, sd.add_noise(curve, 1e-7), 0.5))
    assert len(fit.alternatives) > 1
    assert sum("second minimum" in warning for warning in fit.warnings) == 1
    assert fit.intervals[1:] == pytest.approx(np.tile([0.3, 0.7], (3, 1)), abs=0.01)


def test_minimax_lands_exactly_on_a_bound():
    """Only then is the user told that the answer sits there."""
    for seed in range(20):
        random = np.random.default_rng(seed)
        matrix, noise = random.standard_normal((30, 2)), random.uniform(-0.05, 0.05, 30)
        lower, upper = np.array([0.01, -9]), np.array([9, -0.03])
        start = np.array([0.01, -0.03]) * random.uniform(1, 9, 2)
        found = minimax(
            lambda x, a=matrix, r=noise: (r + a @ x, a), start, np.ones(2), lower, upper
        )
        gaps = np.abs(found[0] - [0.01, -0.03])
        assert gaps.min() == 0 and not np.any((gaps > 0) & (gaps < 1e-9))
