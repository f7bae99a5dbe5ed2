"""What it costs that a table's experiment and method are parameters."""

from functools import partial
from itertools import count

import numpy as np
from cells import duration
from timing import race

import subdiffusion as sd
from subdiffusion.algorithm import EXITS
from subdiffusion.paper import printed, settings
from subdiffusion.paper.experiment import NumericalExperiment
from subdiffusion.paper.report import run_table


def written_out(number):
    """The runs of a default table, with nothing around them."""
    size = 3 if number == 5 else 2
    system, truth = settings.system(size), settings.ORDERS[size]
    forward = sd.Forward(system, np.arange(1, 101) / 100, 0.5, "l1")
    for case in "DEF" if number == 5 else "ABC":
        seen = settings.CASES[case]
        for level in settings.LEVELS if number <= 3 else [0]:
            values = sd.add_noise(forward(truth), level)[:, seen]
            data = sd.Observations(forward.times, values, 0.5, seen)
            for rule in settings.RULES if number <= 3 else EXITS:
                options = {"on_exit": rule, "forward": forward}
                if number <= 3:
                    sd.gauss_newton(system, data, printed.START[number], **options)
                else:
                    starts = settings.starts(size)
                    sd.multistart(system, data, starts, truth, progress=False, **options)


def table_paths():
    for number in range(1, 6):
        bare, ours = race(
            partial(written_out, number), lambda n=number: run_table(n).table(), seconds=12
        )
        yield [f"Table {number}", duration(bare), duration(ours), f"{ours / bare:.2f}×"]


def residual_call(scheme):
    """Timed inside a method, so that the count and the limit on calls are included."""
    experiment, times = NumericalExperiment(scheme=scheme, max_solves=10**9), []

    def method(residuals, start):
        fresh = (start + 1e-9 * turn for turn in count())  # no curve may be a remembered one
        times.extend(race(lambda: experiment.forward(next(fresh)), lambda: residuals(next(fresh))))
        return start

    experiment.fit(method, "C", experiment.curves, [(0.7, 0.4)])
    bare, ours = times
    return [f"residuals, {scheme}", duration(bare), duration(ours), f"{ours / bare:.2f}×"]
