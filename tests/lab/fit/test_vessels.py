"""Runs in well-mixed vessels with constants of their own: solved together as they are apart."""

import math
from dataclasses import replace

import numpy as np
import pytest
from references import relaxation

import subdiffusion as sd
from subdiffusion.forward.for_data import first_solver
from subdiffusion.lab.fit import assessment, runs
from subdiffusion.lab.fit.descent import descend
from subdiffusion.lab.fit.model import Model
from subdiffusion.lab.fit.rival import SHARE, SPEED, TwoPopulations

RUNS = 5
RATES = {"a": 1.5, "k": 0.1, "c": 10}
ORAL = sd.System(None, [["-a", 0], ["a", "-k"]], ["c", 0], parameters=RATES)
CHAIN = (np.eye(6, k=-1) - np.eye(6)).tolist()
#: The system, what else is free, and whether the runs can then be solved together.
CASES = {
    "a chain": (ORAL, {}, True),
    "six components": (sd.System(None, CHAIN, ["c"] * 6, source=["a * k"] * 6, parameters=RATES), {"each_run": "coupling"}, True),
    "a cycle": (sd.System(None, [["-a", 0, 1], ["a", -2, 0], [0, "k", -3]], ["c", 0, 1], parameters=RATES), {}, True),
    "a function of numbers": (replace(ORAL, initial=[lambda c: math.log(1 + c), 0]), {}, True),
    "an infusion": (replace(ORAL, source=["c", 0], changes=[{"time": 2, "source": [0, "k"]}]), {"free": "delay"}, True),
    "a known rate": (replace(ORAL, parameters=RATES | {"k": {"column": "k"}}), {"each_run": "a"}, True),
    "a gain": (ORAL, {"each_run": ["a", "coupling"], "free": "gain"}, True),
    "own delays": (ORAL, {"each_run": ["a", "delay"]}, False),
    "growth": (replace(ORAL, coupling=[["-a", 0], ["a", "k"]]), {}, False),
}  # fmt: skip


def own_times(random, count=6):
    return np.sort(random.uniform(0, 8, (RUNS, count)), axis=1) * (np.arange(count) > 0)


def model_of(system, **options):
    random = np.random.default_rng(0)
    times = own_times(random)
    known = {"k": dict(enumerate(random.uniform(0.1, 1, RUNS)))}
    data = sd.Observations(
        times.ravel(),
        np.ones((times.size, system.components)),
        runs=np.arange(RUNS).repeat(times.shape[1]),
        known=known if system.parameters["k"].column else None,
    )
    forward, columns = first_solver(system, data, "laplace")
    return Model.of(forward, columns, data, **{"each_run": ["a", "k", "c"]} | options), times


@pytest.mark.parametrize("rival", [False, True])
@pytest.mark.parametrize("name", CASES)
def test_together_as_apart(name, rival, monkeypatch):
    system, options, together = CASES[name]

    def solved():
        model = model_of(system, **options)[0]
        if rival:
            solver = TwoPopulations(model.forward.groups, RUNS)
            model = replace(model, forward=solver, parameters=(*model.parameters, SHARE, SPEED))
        x = model.start() + np.random.default_rng(1).uniform(0, 0.4, len(model.parameters))
        batched = model.forward._batches[0].solver(model.constants(x), True) is not None
        return batched, *model.solve(x), model.solve(x, False)[0]

    batched, *found = solved()
    monkeypatch.setattr(runs, "RUNS_AT_ONCE", 1)
    alone, *expected = solved()
    assert (batched, alone) == (together, False)
    for ours, theirs in zip(found[::2], expected[::2]):
        assert ours == pytest.approx(theirs, abs=1e-7 * np.abs(theirs).max())
    assert found[1] == pytest.approx(expected[1], rel=0.2)  # sizes are rough


def test_several_batches_give_each_run_its_mittag_leffler_curve(monkeypatch):
    monkeypatch.setattr(runs, "RUNS_AT_ONCE", 2)
    model, times = model_of(ORAL)
    rates = np.linspace(0.2, 1, RUNS)
    x = model.start(np.array([0.7, 0.4]))
    x[model.copies["a"]] = [model.parameters[2].coordinate(rate) for rate in rates]
    expected = 10 * np.array([relaxation(0.7, *run) for run in zip(rates, times)])
    assert model.solve(x)[0][0, :, 0] == pytest.approx(expected.ravel(), rel=1e-9)


def test_an_impossible_value_in_one_run_is_named():
    model = model_of(replace(ORAL, initial=["sqrt(20 - c)", 0]))[0]
    x = model.start()
    x[model.copies["c"][3]] += 2
    with pytest.raises(sd.AccuracyError, match=r"initial\[0\] must be finite"):
        model.solve(x)


@pytest.mark.slow
def test_intervals_span_each_runs_exchanged_rates_and_end_at_the_level(monkeypatch):
    random, times = np.random.default_rng(0), np.geomspace(0.25, 24, 10)
    truths = np.array([*RATES.values()]) * np.exp(0.3 * random.normal(size=(RUNS, 3)))
    systems = [replace(ORAL, parameters=dict(zip(RATES, row))) for row in truths]
    clean = np.array(
        [sd.Forward(own, times, scheme="laplace")([0.8, 0.8])[:, 1] for own in systems]
    )
    values = clean.ravel() * (1 + 0.02 * random.normal(size=clean.size))
    labels = np.arange(RUNS).repeat(len(times))
    data = sd.Observations(np.tile(times, RUNS), values, components=[1], runs=labels)
    profiles, heights = assessment.profiles, []

    def checked(misfit, minima, level, variance):
        found = profiles(misfit, minima, level, variance)
        for k, end in [(k, end) for k, ends in enumerate(found[0]) for end in ends]:
            x = min(minima, key=lambda point: abs(point.x[k] - end)).x.copy()
            x[k] = end
            heights.append((descend(misfit, x, k).cost - minima[0].cost) / (level - minima[0].cost))
        return found

    monkeypatch.setattr(assessment, "profiles", checked)
    fit = sd.fit_orders(ORAL, data, each_run=[*RATES], tied=[["u1", "u2"]], rival=False)
    assert np.sqrt(heights) == pytest.approx(np.ones(2 + 6 * RUNS), abs=0.06)
    for run, (fast, slow, _) in enumerate(truths):
        for rate in fit.constants[f"a[{run}]"], fit.constants[f"k[{run}]"]:
            assert rate.low < 1.2 * slow and rate.high > fast / 1.2
