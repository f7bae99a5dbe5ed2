"""Count how often the fit's verdicts, intervals and warnings are wrong. See book/calibration.md."""

import argparse
import sys
import zlib
from pathlib import Path

import joblib
import numpy as np
from conditions import FRESH, KNOWN

import subdiffusion as sd

#: Half of the records come from ordinary diffusion, and half have this order.
FRACTIONAL = 0.8
#: Each guess is off by a random factor of up to this, in either direction.
MISGUESS = 100
#: Warnings that only describe a wide interval. They are counted apart, as they are always true.
WIDE = "determined"
COLUMNS = {
    "false": "False calls",
    "holds": "Interval holds",
    "found": "0.8 recognised",
    "needless": "Needless warning",
    "wide": "Says it is vague",
}


def fits(condition, order, count):
    """Seeded by the condition's name, so that a smaller study is the start of a larger one."""
    experiment = condition.experiment
    clean = experiment.curves(order, (condition.times - condition.start).clip(0))
    seen = list(experiment.components or range(clean.shape[1]))
    for draw in range(count):
        random = np.random.default_rng([zlib.crc32(condition.name.encode()), order < 1, draw])
        values = clean[:, seen]
        for fault in condition.faults:
            values = fault(values, random)
        guesses = {k: x * MISGUESS ** random.uniform(-1, 1) for k, x in experiment.truth.items()}
        data = sd.Observations(condition.times, values, experiment.at, seen)
        yield sd.fit_orders(experiment.system(guesses), data, **condition.options)


def rates(condition, count):
    """Shares of `count` fits at each true order. Of several orders, the worst one counts."""
    ordinary, fractional = (list(fits(condition, order, count)) for order in (1.0, FRACTIONAL))
    excused = [WIDE, condition.expected or WIDE]
    warnings = [fit.warnings for fit in ordinary + fractional]
    coverage = [
        sd.Study.of(group, np.full(len(group[0].orders), order)).coverage
        for group, order in ((ordinary, 1.0), (fractional, FRACTIONAL))
    ]
    return {
        "false": np.mean([fit.subdiffusive for fit in ordinary], axis=0).max(),
        "holds": np.min(coverage),
        "found": np.mean([fit.subdiffusive for fit in fractional], axis=0).min(),
        "needless": np.mean(
            [any(all(x not in w for x in excused) for w in own) for own in warnings]
        ),
        "wide": np.mean([any(WIDE in w for w in own) for own in warnings]),
    }


def row(condition, count):
    found = rates(condition, count)
    values = len(condition.times) * len(condition.experiment.curves(1.0, np.ones(1)).T)
    cells = [condition.name, f"{values:,}", *(f"{100 * found[key]:.1f}" for key in COLUMNS)]
    print(line := f"| {' | '.join(cells)} |", file=sys.stderr, flush=True)
    return line


def table(conditions, count, jobs):
    rows = joblib.Parallel(jobs)(joblib.delayed(row)(own, count) for own in conditions)
    header = f"| Condition | Values | {' | '.join(COLUMNS.values())} |"
    return "\n".join([header, "|---|" + "--:|" * (1 + len(COLUMNS)), *rows])


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--fits", type=int, default=400, help="in each condition (default: 400)")
    parser.add_argument("--only", default="", help="just the conditions whose name holds this")
    parser.add_argument("--jobs", type=int, default=-1, help="workers (default: all cores)")
    parser.add_argument("--record", type=Path, help="write the tables to this file")
    args = parser.parse_args()
    parts = [f"% Written by make calibrate.\n\nShares in per cent, of {args.fits} fits a row."]
    for title, group in ("Conditions that guided the design", KNOWN), ("Fresh conditions", FRESH):
        chosen = [condition for condition in group if args.only in condition.name]
        parts += [f"### {title}", table(chosen, args.fits // 2, args.jobs)]
    if args.record:
        args.record.write_text("\n\n".join(parts) + "\n", "utf-8")
