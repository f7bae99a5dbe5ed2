"""The factorisations of a line against dense ones, and its adjoint slopes against plain ones."""

import numpy as np
import pytest

import subdiffusion as sd
from subdiffusion.forward.banded_lu import BandedLU, CondensedLU
from subdiffusion.forward.bands import Bands
from subdiffusion.forward.space import Space

#: The coupling and diffusivities, and whether the trapped components can be condensed.
LINES = {
    "one": ([["-k * x"]], ["D * (1 + x)"], True),
    "binding": ([["-k * x**2", 0.5], ["k * x**2", -0.5]], ["D", 0], True),
    "two sites": ([[-1, "k * x", 0], [1, "-k * x - 2", 3], [0, 2, -3]], [0, "D", 0], True),
    "linked sites": ([["-k * x", 1, 0], ["k * x", -3, 3], [0, 2, -3]], ["D", 0, 0], False),
    "both move": ([["-k * x", 1], ["k * x", -1]], ["D", 0.2], False),
}


def line(name, mixed, at="mean"):
    coupling, diffusivity, _ = LINES[name]
    count, values = len(coupling), {"D": 0.3, "k": 2.0, "c": 1.5}
    held = {"left": {"value": ["c" if own else 0 for own in diffusivity]}}
    initial, source = ["c * x"] * count, ["k"] * count
    system = sd.System(sd.Interval(1, 6), coupling, initial, diffusivity, source, held, values)
    response = sd.Forward(system, [1], at, "laplace").with_values(values)._responses[0]
    vars(response)["_stiff"] = mixed
    assert isinstance(response.space, Bands)
    return response.space, np.exp(np.outer(np.linspace(0.5, 0.9, count), [1j, 2 + 2j, -1 + 3j]))


@pytest.mark.parametrize("mixed", [False, True])
@pytest.mark.parametrize("name", LINES)
def test_both_factorisations_solve_the_system_and_its_transpose(name, mixed):
    space, z = line(name, mixed)
    shifts = space.shifts(z)
    dense = space.apply(space.matrix, np.eye(shifts.shape[1])).T
    dense = dense + shifts[:, None] * np.eye(len(dense))
    sides = np.random.default_rng(0).normal(size=(2, *shifts.shape)) + 0j
    sides *= space.members.any(axis=0)  # a drop has no right side of its own
    chosen = space._factorised(z)
    assert isinstance(chosen, CondensedLU) == LINES[name][2]
    for lu in chosen, BandedLU(space.matrix, shifts):
        for transposed, matrices in (False, dense), (True, dense.mT):
            found = matrices @ lu.solve(sides, transposed)[..., None]
            assert found[..., 0] == pytest.approx(sides, abs=1e-11)


@pytest.mark.parametrize("at", ["mean", 0.4, "outflow:left"])
@pytest.mark.parametrize("mixed", [False, True])
@pytest.mark.parametrize("name", LINES)
def test_the_adjoint_gives_the_slopes_of_the_direct_method(name, mixed, at):
    space, z = line(name, mixed, at)
    found, expected = space._transfer(z, True), Space._transfer(space, z, True)
    assert found == pytest.approx(expected, abs=1e-9 * np.abs(expected).max())
