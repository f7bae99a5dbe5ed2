import numpy as np
import pytest
from baseline import paper_recipe
from references import TIMES, bump, pair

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
