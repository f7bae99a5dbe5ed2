"""How much the settings that the paper leaves open matter, and why Case A is hard."""

from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from ..table import Table
from . import printed
from .convergence import Convergence
from .recovery import Recovery
from .settings import CASES, LEVELS, Example
from .wording import percent, vector

Runs = TypeVar("Runs", Convergence, Recovery)


def _variants(ours: Runs, changes: dict[str, list[Any]]) -> dict[str, Runs]:
    """`ours`, and a labelled copy for each value in `changes`, which maps cells or a field."""
    variants = {"our choices": ours}
    for name, values in changes.items():
        words = "noise level" if name == "level" else name.replace("_", " ")
        for value in values:
            label = f"{words}: {'exact' if value is None else format(value, 'g')}"
            if name == "cells":
                variants[label] = replace(ours, example=replace(ours.example, cells=value))
            else:
                variants[label] = replace(ours, **{name: value})
    return variants


def sweep(changes: dict[str, list[Any]], count: int = 2) -> Table:
    """The counts of Table 4 or 5 as one setting at a time leaves our choice."""
    example = Example(count)
    variants = _variants(Convergence(example), changes)
    rows = [
        [label, *(", ".join(map(str, runs.converged(rule))) for rule in runs.rules)]
        for label, runs in variants.items()
    ]
    theirs = ", ".join(str(printed.COUNTS[case][0]) for case in example.cases)
    title = f"Starts that converge in Cases {', '.join(example.cases)} (printed: {theirs})"
    return Table(title, ["setting", '"stop"', '"clip"'], rows, f"sweep_table_{count + 2}")


def error_sweep(changes: dict[str, list[Any]]) -> Table:
    """The errors of Table 2 at δ = 5 % as one setting at a time leaves our choice."""
    level = LEVELS[-1]
    first = Recovery(2, levels=[level])
    variants = _variants(first, changes)
    rows = [["printed", *(vector(first.printed_errors(case, level), ".2f") for case in "ABC")]]
    rows += [
        [label, *(vector(runs.errors(case, level), ".2f") for case in "ABC")]
        for label, runs in variants.items()
    ]
    header = ["setting", *(f"Case {case}" for case in "ABC")]
    return Table("Relative errors (%) at δ = 5 %", header, rows, "sweep_table_2")


def linearised_errors(example: Example, case: str, level: float) -> tuple[Any, Any]:
    """The singular values of J, and the relative errors that plain least squares then makes."""
    value, jacobian = example.forward.value_and_jacobian(example.true_orders)
    matrix = jacobian[:, CASES[case]].reshape(-1, example.count)
    deviations = level / np.sqrt(3) * value[:, CASES[case]].ravel()
    errors = np.linalg.norm(np.linalg.pinv(matrix) * deviations, axis=1) / example.true_orders
    return np.linalg.svd(matrix, compute_uv=False), errors


def conditioning(level: float = LEVELS[-1]) -> Table:
    """`linearised_errors` for every case."""
    rows = []
    for example in Example(2), Example(3):
        for case in example.cases:
            singular, errors = linearised_errors(example, case, level)
            spread = f"{singular[0] / singular[-1]:.0f}"
            rows.append([case, vector(singular, ".3f"), spread, vector(100 * errors, ".1f")])
    header = ["case", "singular values of J", "ratio", "typical errors (%)"]
    return Table(
        f"Plain least squares at δ = {percent(level)}, linearised", header, rows, "conditioning"
    )
