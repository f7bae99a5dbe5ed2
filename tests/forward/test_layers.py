"""Layered slabs, rods and balls, against their transforms inverted by mpmath."""

from dataclasses import replace
from functools import cache

import mpmath as mp
import numpy as np
import pytest
import skfem
from references import slopes
from scipy.interpolate import interp1d
from scipy.special import ive

import subdiffusion as sd

FED = {"left": {"value": 1}}


def solutions(shape, q, x):
    """Two solutions of the transformed equation, and their slopes."""
    if shape is sd.Cylinder:
        i, k = mp.besseli, mp.besselk
        return [i(0, q * x), k(0, q * x)], [q * i(1, q * x), -q * k(1, q * x)]
    up, down = mp.exp(q * x), mp.exp(-q * x)
    if shape is sd.Sphere:
        odd = up - down
        return [odd / x, down / x], [q * (up + down) / x - odd / x**2, -(q + 1 / x) * down / x]
    return [up, down], [q * up, -q * down]


def outflows(shape, edges, diffusivities, initial, order, times):
    """Through the right side, which is held at 0. A slab's left side is held at 1."""

    @mp.workdps(40)
    def transform(s):
        # The solutions that fit the left end are u = level + resistance × (D u'), layer by layer.
        z, level, resistance = s**order, 1, 0
        for a, b, d, start in zip(edges, edges[1:], diffusivities, initial):
            q, (a, b) = mp.sqrt(z / d), (mp.mpf(a), mp.mpf(b))
            (f, g), (df, dg) = solutions(shape, q, b)
            ratio = forced = 0
            if a or shape is sd.Interval:
                (fa, ga), (dfa, dga) = solutions(shape, q, a)
                ratio = -(fa - resistance * d * dfa) / (ga - resistance * d * dga)
                forced = (level - start) / (ga - resistance * d * dga)
            resistance = (f + ratio * g) / (d * (df + ratio * dg))
            level = start + forced * (g - resistance * d * dg)
        return level / resistance / z

    area = shape(edges[-1]).area(np.array(edges[-1]))
    inverted = [mp.invertlaplace(transform, t, method="talbot", degree=16) for t in times]
    return area * np.array(inverted, float)


def formula(edges, values):
    return " + ".join(
        f"{value!r} * (x >= {a!r}) * (x < {b!r})"
        for a, b, value in zip([-1, *edges[1:-1]], [*edges[1:-1], 2 * edges[-1]], values)
    )


def function(edges, values):
    return lambda x: np.array(values)[np.searchsorted(edges[1:-1], x)]


def solved(shape, edges, diffusivities, initial, order, times, cells=100, write=formula, **more):
    system = sd.System(
        shape(edges[-1], cells),
        [[0]],
        [write(edges, initial)],
        [write(edges, diffusivities)],
        boundary=FED if shape is sd.Interval else None,
    )
    return sd.Forward(system, times, "outflow:right", "laplace", **more)([order])[:, 0]


LATE, UNIT = [2e3, 1e4, 1e5], [0.02, 0.1, 0.5]
CASES = {
    "1 µm coating": (sd.Interval, [0, 0.999e-3, 1e-3], [1e-10, 1e-14], [0, 0], 1, LATE),
    "12.5 µm coating": (sd.Interval, [0, 0.9875e-3, 1e-3], [1e-10, 1e-13], [0, 0], 1, LATE),
    "22 µm coating": (sd.Interval, [0, 0.978e-3, 1e-3], [1e-10, 1e-13], [0, 0], 1, LATE),
    "a film inside": (sd.Interval, [0, 0.4031, 0.4032, 1], [1, 1e-4, 2], [0, 0, 0], 0.7, UNIT),
    "contrast 1e9": (sd.Interval, [0, 0.437, 1], [1, 1e-9], [0, 0], 1, [3e7, 1e8, 1e10]),
    "contrast 1e9, reversed": (sd.Interval, [0, 0.437, 1], [1e-9, 1], [0, 0], 1, [2e7, 1e10]),
    "contrast 1e13": (sd.Interval, [0, 5e-4, 1e-3], [1e-9, 1e-22], [0, 0], 1, [3e14, 1e18]),
    "a loaded sheet": (sd.Interval, [0, 0.7012, 0.7019, 1], [1, 1, 1], [0, 900, 0], 0.8, UNIT),
    "coated ball": (sd.Sphere, [0, 0.9962, 1], [1, 1e-3], [1, 0], 0.8, [0.1, 1, 5]),
    "ball with a core": (sd.Sphere, [0, 0.0333, 1], [0.01, 1], [1, 0], 0.6, UNIT),
    "ball, contrast 1e9": (sd.Sphere, [0, 0.805, 1], [1e9, 1], [1, 0], 1, [0.005, 0.02, 0.1]),
    "coated rod": (sd.Cylinder, [0, 0.9871, 1], [1, 0.01], [1, 0.3], 0.9, UNIT),
}


@cache
def exact_outflows(name):
    return outflows(*CASES[name])


@pytest.mark.slow
@pytest.mark.parametrize("name", CASES)
def test_within_one_per_cent_on_100_cells_and_of_second_order(name):
    exact = exact_outflows(name)
    errors = [np.abs(solved(*CASES[name], n) / exact - 1).max() for n in (100, 200, 400, 800)]
    assert errors[0] < 0.01
    assert slopes(errors) == pytest.approx(2, abs=0.2)


@pytest.mark.slow
@pytest.mark.parametrize("name", CASES)
def test_the_layers_of_a_python_function_are_found_too(name):
    assert solved(*CASES[name], write=function) == pytest.approx(exact_outflows(name), 0.01, 0)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["contrast 1e9", "contrast 1e9, reversed", "1 µm coating"])
def test_refining_loses_nothing_to_rounding(name):
    exact = exact_outflows(name)
    assert solved(*CASES[name], 20_000) == pytest.approx(exact, 1e-6, 0)
    assert solved(*CASES[name], 800, reduce=False) == pytest.approx(exact, 2e-4, 0)


@pytest.mark.parametrize("scheme", ["laplace", "l1"])
@pytest.mark.parametrize("pair", [(1, 1e-9), (1e-9, 1), (1, 1e-14)])
def test_what_enters_a_steady_slab_leaves_it(pair, scheme):
    layers = formula([0, 0.3, 1], pair)
    system = sd.System(sd.Interval(1, 1000), [[0]], [0], [layers], boundary=FED)
    times = 1e3 / min(pair) * np.arange(1, 5)
    flows = sd.Forward(system, times, ["outflow:left", "outflow:right"], scheme)([1])[-1, :, 0]
    assert flows * (0.3 / pair[0] + 0.7 / pair[1]) == pytest.approx([-1, 1], rel=1e-8)


@pytest.mark.parametrize(
    "inside", ["abs(x - 0.31) < 5e-9", "abs(1000 * x - 300) < 5e-6", "(0.7 - x)^2 < 25e-18"]
)
def test_a_formula_may_have_a_layer_of_any_thinness(inside):
    film = f"1 - (1 - 1e-8) * ({inside})"
    system = sd.System(sd.Interval(), [[0]], [0], [film], boundary=FED)
    assert sd.Forward(system, [100], "outflow:right", "laplace")([1]) == pytest.approx(0.5, 1e-6)


def test_a_scikit_fem_line_has_layers_too():
    _, edges, values, *_ = CASES["12.5 µm coating"]
    mesh = skfem.MeshLine(1e-3 * np.linspace(0, 1, 101) ** 1.2)
    system = sd.System(mesh, [[0]], [0], [formula(edges, values)], boundary=FED)
    found = sd.Forward(system, LATE, "outflow:right", "laplace")([1])[:, 0]
    assert found == pytest.approx(outflows(*CASES["12.5 µm coating"]), 0.01, 0)


@pytest.mark.parametrize("shape", [sd.Interval, sd.Sphere, sd.Cylinder])
@pytest.mark.parametrize("name", ["initial", "source"])
@pytest.mark.parametrize("edge", [0.0007, 0.5, 0.777, 1])
def test_a_step_holds_its_exact_amount(shape, name, edge):
    fields = {"initial": [0], name: [f"x < {edge}"]}
    system = sd.System(shape(), [[0]], **fields, boundary={"all": "sealed"})
    share = edge ** (1 + [sd.Interval, sd.Cylinder, sd.Sphere].index(shape))
    assert sd.Forward(system, [1], "mean", "laplace")([0.7 if name == "initial" else 1]) == (
        pytest.approx(share, 1e-8, 0)
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    "coefficient",
    ["1e-10 * (x < 0.978e-3) + D * (x >= 0.978e-3)", lambda x, D: np.where(x < 0.978e-3, 1e-10, D)],
)
@pytest.mark.parametrize("guess", [1e-10, 3e-14])
def test_a_coating_is_fitted_without_bias(coefficient, guess):
    times = np.geomspace(1500, 1e5, 15)
    data = sd.Observations(times, outflows(*CASES["22 µm coating"][:-1], times), "outflow:right")
    system = sd.System(sd.Interval(1e-3), [[0]], [0], [coefficient], None, FED, {"D": guess})
    fit = sd.fit_orders(system, data, fixed={0: 1})
    assert fit.constants["D"].value == pytest.approx(1e-13, 2e-3, 0)


def test_slopes_keep_their_digits_across_a_large_contrast():
    layers = "a * (x < 0.5) + b * (x >= 0.5)"
    values = {"a": 1.0, "b": 1e-9}
    system = sd.System(sd.Interval(1, 500), [[0]], [0], [layers], None, FED, values)
    forward = sd.Forward(system, [1e12], "outflow:left", "laplace").with_values(values)
    value, _, _, slope = forward.layers([1], True).ravel()
    assert (value, slope) == pytest.approx((-2e-9, -2), 1e-6, 0)


@pytest.mark.parametrize("domain, at", [(sd.Interval(), 0.5), (sd.Rectangle(), (0.5, 0.5))])
def test_a_contrast_beyond_the_arithmetic_is_refused(domain, at):
    system = sd.System(domain, [[0]], [1], ["(x < 0.5) + 1e-17"])
    with pytest.raises(sd.AccuracyError, match="varies by a factor of 1e"):
        sd.Forward(system, [1], at, "laplace")([1])


def test_a_rough_coefficient_gets_a_warning():
    system = sd.System(sd.Interval(), [[0]], [1], ["2 + sign(sin(9000 * x))"])
    with pytest.warns(sd.AccuracyWarning, match="more than 1,000 places"):
        sd.Forward(system, [1], 0.5, "laplace")([1])


PLATE = sd.System(sd.Rectangle(cells=(20, 4)), [[0]], [0], boundary={**FED, "right": {}, "all": "sealed"})  # fmt: skip


@pytest.mark.parametrize(
    "change",
    [
        {"diffusivity": ["1 - 0.9999 * (x > 0.999)"]},
        {"diffusivity": ["1 - 0.9999 * (0.511 < x < 0.5111)"]},
        {"diffusivity": [lambda x, y: np.where(x < 0.97, 1, 0.01)]},
        {"diffusivity": [lambda x, y: [[np.where(x < 0.97, 1, 0.001), 0], [0, 0.001]]]},
        {"initial": ["x < 0.12"]},
        {"source": ["x < 0.12"]},
        {"coupling": [["-100 * (x < 0.12)"]]},
    ],
)
def test_a_jump_inside_the_cells_of_a_plate_gets_a_warning(change):
    with pytest.warns(sd.AccuracyWarning, match=f"the {next(iter(change))}.* jumps inside cells"):
        sd.Forward(replace(PLATE, **change), [1], "mean", "laplace")([1])


def test_a_jump_along_the_faces_of_a_plate_is_right():
    case = sd.Interval, [0, 0.65, 1], [1, 0.1], [2, 0], 0.8, [0.5, 2]
    layers = {"diffusivity": [formula(case[1], case[2])], "initial": [formula(case[1], case[3])]}
    found = sd.Forward(replace(PLATE, **layers), case[-1], "outflow:right", "laplace")([0.8])
    assert found[:, 0] == pytest.approx(outflows(*case), rel=2e-3)


@pytest.mark.parametrize("cells", [10, 20, 40, 80, 160])
def test_simulate_warns_exactly_when_the_mesh_is_too_coarse(cells, recwarn):
    case = sd.Sphere, [0, 1], [1], [1], 1, [0.001, 0.01]
    system = sd.System(sd.Sphere(1, cells), [[0]], [1])
    data = sd.Experiment(system, "outflow:right", np.array(case[-1])).simulate([1])
    error = np.abs(data.values[:, 0] / outflows(*case) - 1).max()
    assert ["too coarse: at t = 0.001" in str(w.message) for w in recwarn] == [True] * int(
        error > 0.01
    )


STEEP = "1.001 - (tanh((x - 0.3) / 1e-5) - tanh((x - 0.301) / 1e-5)) / 2"
KNOTS = [0, 0.3, 0.30001, 0.301, 0.30101, 1], [1, 1, 1e-3, 1e-3, 1, 1]


@pytest.mark.parametrize(
    "change",
    [
        {"diffusivity": ["1 - 0.999 * (abs(x - 0.52) < 0.0005)"]},
        {"initial": ["hypot(x - 0.52, y - 0.52) < 0.01"]},
        {"domain": sd.Interval(), "diffusivity": [STEEP]},
        {"domain": sd.Interval(), "diffusivity": [lambda x: np.interp(x, *KNOTS)]},
        {"domain": sd.Interval(), "initial": ["exp(-((x - 0.503) / 0.0005)^2)"]},
    ],
)
def test_a_feature_between_the_points_of_a_mesh_gets_a_warning(change):
    with pytest.warns(sd.AccuracyWarning, match="too narrow for the cells"):
        sd.Forward(replace(PLATE, **change), [1], "mean", "laplace")([1])


@pytest.mark.parametrize("shape, share", [(sd.Interval, 0.437), (sd.Sphere, 0.437**3)])
def test_a_trapped_component_keeps_its_own_jump(shape, share):
    rate = "0.01 * (x < 0.437) + 100 * (x >= 0.437)"
    system = sd.System(shape(), [[0, rate], [0, f"-({rate})"]], [0, "x < 0.437"], [1, 0])
    left = sd.Forward(system, [10], ["mean", 0.4369, 0.4371], "laplace")([1, 1])[0, :, 1]
    assert left == pytest.approx(np.exp(-0.1) * np.array([share, 1, 0]), abs=1e-5)


@pytest.mark.parametrize("start", ["abs(x - 20) < 0.5", lambda x: x == 20])
def test_a_walk_that_starts_at_one_site_stays_on_its_lattice(start):
    system = sd.System(sd.Interval(40, 40), [[0]], [start], [0.5])
    found = sd.Forward(system, [2], [20, 21, 23], "laplace")([1]).ravel()
    assert found == pytest.approx(ive([0, 1, 3], 2))


@pytest.mark.parametrize(
    "partial",
    [
        np.vectorize(lambda x: x * x * (1 - x) / x),
        lambda x: x * x * (1 - x) / x,
        interp1d(np.arange(1, 100) / 100, np.arange(1, 100) * np.arange(99, 0, -1) / 1e4),
    ],
)
def test_an_initial_value_may_be_undefined_near_a_held_side(partial):
    systems = (sd.System(sd.Interval(), [[0]], [own]) for own in (partial, "x * (1 - x)"))
    found, exact = (sd.Forward(system, [0.1], 0.5, "laplace")([0.7]) for system in systems)
    assert found == pytest.approx(exact)
