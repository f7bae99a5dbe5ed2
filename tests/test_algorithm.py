import numpy as np
import pytest
from baseline import paper_recipe
from references import TIMES, bump, pair
from scipy.special import rgamma

import subdiffusion as sd
from subdiffusion.paper.settings import Example

TWO = Example(2)


@pytest.mark.parametrize("case", "ABC")
def test_agrees_with_the_recipe_written_out_on_plain_l1(case):
    data = TWO.data(case, 0.01)
    result = sd.gauss_newton(TWO.system, data, (0.7, 0.3))
    assert result.converged
    assert result.orders == pytest.approx(paper_recipe(TWO.system, data, (0.7, 0.3)), abs=1e-7)
    assert result.path.shape == (result.iterations + 1, 2)
    assert result.path[0].tolist() == [0.7, 0.3]


def test_converges_quadratically_with_the_exact_jacobian():
    path = sd.gauss_newton(TWO.system, TWO.data("C"), (0.8, 0.4), 1e-9, None).path
    errors = np.linalg.norm(path - (0.9, 0.5), axis=1)
    assert np.all(errors[1:4] < 3 * errors[:3] ** 2)
    assert errors[-1] < 1e-11


def test_stop_keeps_the_iterate_that_left():
    result = sd.gauss_newton(TWO.system, TWO.data("A"), (0.5, 0.5), on_exit="stop")
    assert (result.converged, result.iterations) == (False, 1)
    assert "left" in result.reason and result.orders.max() > 1


def test_clipping_moves_a_step_to_the_nearest_point_of_its_box():
    task, crossed = (TWO.system, TWO.data("A")), set()
    for start in (0.5, 0.5), (0.1, 0.1), (0.9, 0.9), (0.9, 0.1):
        free, clipped = (
            sd.gauss_newton(*task, start, on_exit=rule, max_steps=1).orders
            for rule in ("stop", "clip")
        )
        assert clipped.tolist() == free.clip(0.01, 0.99).tolist()
        crossed |= {*clipped[clipped != free]}
    assert crossed == {0.01, 0.99}


def test_a_clipped_iterate_that_stands_still_has_not_converged():
    data = Example(2, (0.998, 0.5)).data("C")
    result = sd.gauss_newton(TWO.system, data, (0.5, 0.5))
    assert (result.converged, result.iterations, result.orders[0]) == (False, 50, 0.99)


@pytest.mark.parametrize("step", [1e-4, None])
def test_a_singular_jacobian_is_an_outcome(step):
    system = pair(coupling=[[-1, 0], [0, -1]])
    data = sd.Observations(TIMES, sd.Forward(system, TIMES, 0.5)((0.9, 0.5))[:, 0], 0.5)
    result = sd.gauss_newton(system, data, (0.5, 0.5), step=step)
    assert not result.converged and "singular" in result.reason


def test_several_points_missing_values_and_components_in_any_order():
    system = sd.System(sd.Interval(1, 20), [[-1, 1], [2, -2]], [bump, 1])
    values = sd.Forward(system, TIMES, [0.2, 0.6])((0.4, 0.7))[..., ::-1].copy()
    values[::7, 0] = np.nan
    data = sd.Observations(TIMES, values, [0.2, 0.6], [1, 0])
    assert sd.gauss_newton(system, data, (0.5, 0.5)).orders == pytest.approx((0.4, 0.7), abs=1e-5)


@pytest.mark.parametrize(
    "name, value", [("start", (1, 0.5)), ("tol", 0), ("step", 0.7), ("on_exit", "halt")]
)
def test_bad_arguments_are_named(name, value):
    with pytest.raises(ValueError, match=name):
        sd.gauss_newton(TWO.system, TWO.data("C"), **{"start": (0.5, 0.5), name: value})


def l1_by_hand(orders, cells=100):
    """The L1 formula for any real orders, written out, at x = 0.5."""
    n, x = cells - 1, np.arange(1, cells) / cells
    second = cells**2 * (2 * np.eye(n) - np.eye(n, k=1) - np.eye(n, k=-1))
    matrix = np.kron(np.eye(2), second) - np.kron([[-1, 1], [1, -1]], np.eye(n))
    alpha, m = np.repeat(orders, n), np.arange(1.0, 100)[:, None]
    b = np.vstack([np.ones(2 * n), (m + 1) ** (1 - alpha) - m ** (1 - alpha)])
    b *= 100.0**alpha * rgamma(2 - alpha)
    inverse, u = np.linalg.inv(np.diag(b[0]) + matrix), [np.append(2 * bump(x), bump(x))]
    for i in range(100):
        u.append(inverse @ (b[0] * u[-1] - (b[i:0:-1] * np.diff(u, axis=0)).sum(axis=0)))
    return np.array(u)[1:, [n // 2, n + n // 2]]


@pytest.mark.parametrize("orders", [(1.2, 0.5), (0.9, -0.3), (1.9, 1.1), (0.5, 2.5), (3.3, -4.0)])
def test_outside_the_box_the_formula_is_used_as_it_stands(orders):
    found, expected = TWO.forward._l1_formula(np.array(orders), False)[:, 0], l1_by_hand(orders)
    assert np.abs(found - expected).max() < 1e-9 * np.abs(expected).max()
    with pytest.raises(ValueError, match="orders must be above 0 and at most 1"):
        TWO.forward(orders)


@pytest.mark.parametrize("step", [1e-4, None])
@pytest.mark.parametrize("case, steps", [("A", None), ("B", [5, 5]), ("C", [4, 3])])
def test_the_algorithm_as_printed_from_the_papers_starts(case, steps, step):
    runs = [
        sd.gauss_newton(TWO.system, TWO.data(case), start, step=step, on_exit="continue")
        for start in [(0.5, 0.5), (0.7, 0.3)]
    ]
    right = sd.Study.of(runs, TWO.true_orders).outcomes() == "converged"
    assert right.tolist() == [bool(steps)] * 2
    assert not steps or [run.iterations for run in runs] == steps
    assert (runs[0].path.max() > 1) == (case != "C")


def test_continuing_on_unequal_times_that_start_at_zero():
    system, times = pair(12), np.linspace(0, 1, 25) ** 2
    data = sd.Observations(times, sd.Forward(system, times, 0.5, "l1")((0.97, 0.5))[:, 1], 0.5, [1])
    run = sd.gauss_newton(system, data, (0.7, 0.5), on_exit="continue")
    assert run.path.max() > 1 and run.orders == pytest.approx((0.97, 0.5), abs=1e-5)


def test_only_l1_has_a_formula_to_continue_with():
    with pytest.raises(ValueError, match='needs scheme="l1"'):
        sd.gauss_newton(TWO.system, TWO.data("C"), (0.5, 0.5), on_exit="continue", scheme="laplace")
