"""Fits as a laboratory runs them: plates of many runs, layered samples, and named parameters."""

import time
from dataclasses import replace
from functools import partial
from itertools import count

import numpy as np
from cells import duration, figure
from fits import baseline_solve
from timing import race

import subdiffusion as sd

ORDER, TIED = 0.8, [["u1", "u2"]]
#: The guesses are this many times the truth.
MISGUESS = 3
BATH = {"all": {"value": 1}}


def noisy(clean, seed=0):
    return clean * (1 + 0.02 * np.random.default_rng(seed).standard_normal(clean.shape))


def misguessed(system):
    guesses = system.parameters
    off = {name: own if own.column else MISGUESS * own.start for name, own in guesses.items()}
    return replace(system, parameters=off)


def checked(fit):
    """The fit as a task that fails if it misses the order by the width of its interval."""

    def task(**options):
        found = fit(**options)
        assert abs(found.orders[0] - ORDER) < np.ptp(found.intervals[0]) < 0.3

    return task


def plate(wells):
    """Decays of 30 values, each with an unknown amplitude."""
    system = sd.System(None, [["-k"]], ["c0"], parameters={"c0": 100, "k": 0.2})
    times, amounts = np.linspace(1, 30, 30), np.random.default_rng(0).uniform(0.5, 2, wells)
    clean = np.outer(amounts, sd.Forward(system, times, scheme="laplace")([ORDER])).ravel()
    data = sd.Observations(np.tile(times, wells), noisy(clean), runs=np.arange(wells).repeat(30))
    return checked(partial(sd.fit_orders, misguessed(system), data, each_run="c0"))


def compartments(**dose):
    coupling = [["-k - k12", "k21"], ["k12", "-k21"]]
    rates = {"k": 0.3, "k12": 1, "k21": 0.5}
    return sd.System(None, coupling, ["dose" if dose else 1, 0], parameters=rates | dose)


def dosed():
    """Twelve runs of ten values of the first of two compartments."""
    times, doses = np.geomspace(0.1, 24, 10), np.linspace(1, 12, 12)
    clean = sd.Forward(compartments(), times, scheme="laplace")([ORDER] * 2)[:, 0]
    values, runs = noisy(np.outer(doses, clean).ravel()), np.arange(12).repeat(10)
    known = {"dose": dict(enumerate(doses))}
    data = sd.Observations(np.tile(times, 12), values, runs=runs, known=known)
    system = misguessed(compartments(dose={"column": "dose"}))
    return checked(partial(sd.fit_orders, system, data, tied=TIED))


def subjects():
    """Twelve runs of ten values of the second of two compartments, each at times of its own."""
    random, typical = np.random.default_rng(0), {"ka": 1.5, "k": 0.08, "dose": 10}
    system = sd.System(None, [["-ka", 0], ["ka", "-k"]], ["dose", 0], parameters=typical)
    times, clean = np.geomspace(0.25, 24, 10) * random.uniform(0.9, 1.1, (12, 10)), []
    for own in times:
        values = {name: x * np.exp(0.3 * random.normal()) for name, x in typical.items()}
        forward = sd.Forward(replace(system, parameters=values), own, scheme="laplace")
        clean.append(forward([ORDER] * 2)[:, 1])
    runs = np.arange(12).repeat(10)
    data = sd.Observations(times.ravel(), noisy(np.ravel(clean)), components=[1], runs=runs)
    return checked(partial(sd.fit_orders, misguessed(system), data, each_run=[*typical], tied=TIED))


def bead():
    """Uptake by a sphere that binds in its core."""
    coupling = [["-kon * (r < 0.8)", "koff"], ["kon * (r < 0.8)", "-koff"]]
    truth, bath = {"D": 0.3, "kon": 2, "koff": 0.5}, {"all": {"value": [1, 0]}}
    system = sd.System(sd.Sphere(), coupling, [0, 0], ["D", 0], None, bath, truth)
    times = np.geomspace(0.01, 10, 30)
    clean = sd.Forward(system, times, "mean", "laplace")([ORDER] * 2)[:, 0]
    data = sd.Observations(times, noisy(clean), "mean")
    return checked(partial(sd.fit_orders, misguessed(system), data, tied=TIED))


def plate_fit(wells):
    return race(plate(wells), seconds=1e-3)[0]


def laboratory_fits():
    works = {
        "96 runs of 30 values, a named amplitude for each": plate(96),
        "the same with 384 runs": plate(384),
        "12 runs of two compartments with known doses": dosed(),
        "12 runs of two compartments, each with its own rates, amount and times": subjects(),
        "a bead that binds in its core": bead(),
    }
    for work, fit in works.items():
        *seconds, unit = race(fit, partial(fit, rival=False), baseline_solve(), seconds=4)
        yield [work, duration(seconds[0]), *(figure(own / unit, "") for own in seconds)]


def layered_fit(seed):
    """Uptake by two layers. Every second body binds in one of them, and every third is late."""
    random = np.random.default_rng(seed)
    domain = [sd.Interval(), sd.Sphere(), sd.Cylinder()][random.integers(3)]
    edge, contrast = round(random.uniform(0.2, 0.8), 2), 10 ** random.uniform(-1, 1)
    layers, truth = (
        f"D * (1 + {contrast - 1:.3f} * (x > {edge}))",
        {"D": 10 ** random.uniform(-1, 0)},
    )
    system, options = sd.System(domain, [[0]], [0], [layers], None, BATH, truth), {}
    if seed % 2:
        binding, bath = f"kon * (x < {edge})", {"all": {"value": [1, 0]}}
        truth |= {"kon": 10 ** random.uniform(-0.5, 0.5), "koff": 10 ** random.uniform(-0.5, 0.5)}
        coupling = [[f"-{binding}", "koff"], [binding, "-koff"]]
        system = sd.System(domain, coupling, [0, 0], [layers, 0], None, bath, truth)
        options = {"tied": TIED}
    times, late = np.geomspace(0.01, 10, random.integers(15, 60)), seed % 3 == 0
    orders = [min(1, random.uniform(0.5, 1.1))] * system.components
    clean = sd.Forward(system, times, "mean", "laplace")(orders)
    data = sd.Observations(times + 0.05 * late, noisy(clean, seed), "mean")
    return partial(sd.fit_orders, misguessed(system), data, free=["delay"] * late, **options)


def layered_fits():
    """Each is timed once, between two timings of the baseline."""
    unit, costs = baseline_solve(), []
    for fit in map(layered_fit, range(100)):
        before, begun = race(unit, seconds=0.02)[0], time.perf_counter()
        fit()
        seconds = time.perf_counter() - begun
        costs.append((seconds / min(before, *race(unit, seconds=0.02)), seconds))
    costs.sort()
    for name, rank in ("median", 49), ("95th fastest", 94), ("slowest", 99):
        yield [f"{name} of 100 with layers", duration(costs[rank][1]), figure(costs[rank][0], "")]


def named_parameters():
    """What a fit does at each step, against the same for values that have not changed."""
    sphere = sd.System(sd.Sphere(), [[0]], [0], ["D"], None, BATH, {"D": 0.1})
    for work, system, at in (
        ("a sphere with D", sphere, "mean"),
        ("two compartments with three rates", compartments(), None),
    ):
        forward = sd.Forward(system, np.geomspace(0.01, 10, 30), at, "laplace")
        orders, turns = [ORDER] * system.components, count()

        def anew(forward=forward, orders=orders, turns=turns):
            factor = 1 + 1e-6 * next(turns)
            values = {name: factor * value for name, value in forward.system.starts.items()}
            return forward.with_values(values).layers(np.array(orders), True)

        plain, named = race(partial(forward.value_and_jacobian, orders), anew)
        yield [work, duration(plain), duration(named), figure(named / plain)]
