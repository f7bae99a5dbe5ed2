"""All the runs that the verdicts rest on, for one choice of the settings the paper leaves open."""

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any

from .. import checks
from ..algorithm import Iteration
from ..forward.solver import Forward
from ..studies import Study
from . import findings, printed, stated
from .experiment import CELLS, DIFFERENCE_STEP, FINER, MAX_STEPS, TOLERANCE, NumericalExperiment
from .findings import Finding, Reported, Runs
from .report import Report
from .wording import listing, percent, vector


@lru_cache(maxsize=2)
def _solver(count: int, cells: int) -> Forward:
    return NumericalExperiment(true_orders=stated.ORDERS[count], cells=cells)._solver


class _Stated(NumericalExperiment):
    """One of the paper's two experiments. Those on the same mesh share a solver."""

    @cached_property
    def _solver(self) -> Forward:
        return _solver(self.count, self.cells)


@dataclass(frozen=True)
class Settings:
    """Our choices. `level` is the noise in Tables 4 and 5, and `draws` sizes the statistics."""

    cells: int = CELLS
    tolerance: float = TOLERANCE
    difference_step: float | None = DIFFERENCE_STEP
    max_steps: int = MAX_STEPS
    level: float = 0.0
    seed: int = 0
    draws: int = 200

    def variants(self, changes: dict[str, list[Any]]) -> dict[str, "Settings"]:
        """A labelled copy for each value of each field in `changes`."""
        return {
            _label(name, value): replace(self, **{name: value})
            for name, values in changes.items()
            for value in values
        }

    def _experiment(self, count: int) -> NumericalExperiment:
        return _Stated(true_orders=stated.ORDERS[count], **_open_settings(self))


def _open_settings(holder: Any) -> dict[str, Any]:
    names = "cells", "tolerance", "difference_step", "max_steps", "seed"
    return {name: getattr(holder, name) for name in names}


def _label(name: str, value: Any) -> str:
    if name == "level":
        return f"{percent(value)} noise"
    if value is None:
        return "the exact Jacobian"
    forms = {"cells": "{} cells", "max_steps": "at most {} steps", "seed": "seed {}"}
    return forms.get(name, name.replace("_", " ") + " {:g}").format(value)


@lru_cache(maxsize=128)
def _one_draw(settings: Settings, rule: str, table: int) -> Runs:
    """The runs of Table 1, 2 or 3."""
    experiment, start = settings._experiment(2), [printed.START[table]]
    data = {level: experiment.measure(level, settings.seed) for level in stated.LEVELS}
    return {
        (case, level): experiment.fit(rule, case, values, start).results[0]
        for case in experiment.observed
        for level, values in data.items()
    }


@lru_cache(maxsize=256)
def many_draws(settings: Settings, rule: str, start: tuple[float, ...], case: str) -> Study:
    """One case at the highest noise level, in draws of which the first is the table's."""
    experiment = settings._experiment(2)
    seeds = range(settings.seed, settings.seed + checks.draws(settings.draws))
    data = (experiment.measure(stated.LEVELS[-1], seed) for seed in seeds)
    runs = [experiment.fit(rule, case, values, [start]).results[0] for values in data]
    return Study.of(runs, experiment.true_orders)


def one_start(settings: Settings, rule: str) -> tuple[Runs, Runs, dict[str, Study]]:
    """The runs of Tables 2 and 3, and many draws of each case at the highest noise level."""
    noisy = {case: many_draws(settings, rule, printed.START[2], case) for case in "ABC"}
    return _one_draw(settings, rule, 2), _one_draw(settings, rule, 3), noisy


@lru_cache(maxsize=128)
def many_starts(settings: Settings, rule: str, count: int) -> dict[str, Study]:
    """The runs of Table 4 or 5, by case."""
    experiment, level = settings._experiment(count), checks.noise_level("level", settings.level)
    values, starts = experiment.measure(level, settings.seed), stated.starts(count)
    return {
        case: experiment.fit(rule, case, values, starts, level).aimed for case in experiment.cases
    }


def judge_table(
    table: int,
    settings: Settings,
    rule: str,
    reported: Reported | None = None,
    studies: dict[str, Study] | None = None,
) -> list[Finding]:
    """The claims about one table. `studies` are the runs of Table 4 or 5, if they are at hand."""
    reported = reported or Reported()
    # Drop what cannot affect a set of runs, so that it is made only once.
    if table >= 4:
        grid = replace(settings, draws=0, seed=settings.seed if settings.level else 0)
        studies = studies or many_starts(grid, rule, table - 2)
        if table == 4:
            return findings.table_4(studies, reported)
        return findings.table_5(studies, many_starts(grid, rule, 2), reported)
    settings = replace(settings, level=0.0)
    runs = _one_draw(settings, rule, table)
    needed = [case for case in "ABC" if table == 2 or findings.succeeds(runs[case, 0])]
    noisy = {case: many_draws(settings, rule, printed.START[table], case) for case in needed}
    if table == 1:
        return findings.table_1(runs, reported, noisy)
    if table == 2:
        return findings.table_2(runs, noisy, reported)
    return findings.table_3(runs, noisy=noisy)


def judge(settings: Settings, rule: str, reported: Reported | None = None) -> list[Finding]:
    """Every claim under one rule for leaving the box."""
    return [
        found for table in range(1, 6) for found in judge_table(table, settings, rule, reported)
    ]


def judge_report(report: Report, rule: str) -> list[Finding]:
    """The claims about a report that is `comparable`, with its choice of the open settings."""
    experiment, studies = report.experiment, None
    settings = Settings(
        **_open_settings(experiment), level=report.levels[0], draws=experiment.draws
    )
    if rule in report.methods and report.cases == list(experiment.observed):
        studies = {own.case: own.aimed for own in report.of(rule)} if report.number >= 4 else None
    return judge_table(report.number, settings, rule, studies=studies)


def exact_solution(cells: int = FINER * CELLS) -> Forward:
    """The paper's two curves as nature would give them: on a fine mesh, with no time steps."""
    return NumericalExperiment(cells=cells, scheme="laplace").forward


def on_exact_solution() -> dict[str, Iteration]:
    """By case, the paper's algorithm on the true curves, with no noise and from the true orders."""
    experiment = NumericalExperiment(data_from="exact")
    curves, start = experiment.curves, [experiment.true_orders]
    return {
        case: experiment.fit("continue", case, curves, start).results[0]
        for case in experiment.observed
    }


def endings(runs: dict[str, Iteration]) -> str:
    """What the runs of each case do, to follow "it"."""
    return listing(
        f"stops at {vector(run.orders, '.2f')} in Case {case}"
        if run.converged
        else f"diverges in Case {case}"
        for case, run in runs.items()
    )
