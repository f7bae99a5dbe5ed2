"""Measured curves, and the paper's noise."""

import math
from collections.abc import Mapping, Sequence
from copy import copy
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from ..checks import (
    Array,
    brief,
    component_list,
    integer,
    noise_level,
    real,
    real_array,
    time_vector,
)
from .sensors import has_words


@dataclass(frozen=True, eq=False, init=False)
class Observations:
    """Curves measured at one point or at several, in one run or in several.

    Args:
        times: Sorted times. They may repeat and may include 0. With `runs`, they need only be
            sorted within each run, and the rows stay in the order given.
        values: Shape (times, components), or (times, points, components) for a list of
            points. NaN marks a missing value.
        at: The sensor, or the list of sensors, as for `Forward`.
        components: The component in each column, counted from 0. Default: 0, 1, ...
        sigma: Known standard deviations, in a shape that broadcasts to `values`.
        runs: For each row, the label of the run that it belongs to.
        known: The values of the system's known parameters, by name and then by run, as in
            ``{"dose": {"a": 5, "b": 10}}``. A single number holds for all runs.
    """

    times: Array
    values: Array
    at: Any
    components: tuple[int, ...]
    sigma: Array | None
    runs: tuple[str, ...] | None
    known: dict[str, Any] | None

    def __init__(
        self,
        times: Any,
        values: Any,
        at: Any = None,
        components: Sequence[int] | None = None,
        sigma: Any = None,
        *,
        runs: Sequence[str] | Array | None = None,
        known: Mapping[str, Any] | None = None,
    ) -> None:
        labels = None if runs is None else _labels(runs)
        numbers = {label: run for run, label in enumerate(dict.fromkeys(labels or ()))}
        times = time_vector(times) if labels is None else _times_of_runs(times, labels)
        values = real_array("values", values, missing=True)
        if values.ndim == 1:
            values = values[:, None]
        if values.ndim not in (2, 3) or len(values) != len(times) or not values.size:
            raise ValueError(
                f"values must have shape ({len(times)}, components) or ({len(times)}, points, "
                f"components) to match times, got {values.shape}"
            )
        observed = component_list(range(values.shape[-1]) if components is None else components)
        if len(observed) != values.shape[-1]:
            raise ValueError(
                f"components lists {len(observed)}, but values has {values.shape[-1]} columns"
            )
        if np.isnan(values).all():
            raise ValueError("values are all missing (NaN)")
        if not has_words(at):
            real_array("at", at)
        if sigma is not None:
            sigma = _deviations(sigma, values)
        vars(self).update(times=times, values=values, at=at, components=observed, sigma=sigma)
        vars(self).update(runs=labels, known=_known_values(known, list(numbers)))
        self._run_labels: tuple[str, ...]
        self._run_of_row: Array
        run_of_row = [numbers[label] for label in labels] if labels else [0] * len(times)
        vars(self).update(_run_labels=tuple(numbers), _run_of_row=np.array(run_of_row))

    @property
    def _headings(self) -> dict[str, tuple[str, str]]:
        """For t and for each sensor: its heading in a file, and its unit. Either may be empty."""
        return vars(self).get("_read_under", {})

    @property
    def table(self) -> Array:
        """The values with one column per sensor, that is, per point and component."""
        return self.values.reshape(len(self.times), -1)

    @property
    def sensors(self) -> list[str]:
        """Names of the columns of `table`, such as u2, or u2@3 for u2 at the third point."""
        points = self.table.shape[1] // len(self.components)
        suffixes = [f"@{p + 1}" for p in range(points)] if points > 1 else [""]
        return [f"u{k + 1}{suffix}" for suffix in suffixes for k in self.components]

    @property
    def _run_count(self) -> int:
        """Runs are numbered from 0 as they first appear. Data without labels are one run."""
        return len(self._run_labels) or 1

    def _rows_of_runs(self) -> list[Array]:
        """The rows of each run, in the order of time."""
        if self._run_count == 1:
            return [np.arange(len(self.times))]
        counts = np.bincount(self._run_of_row, minlength=self._run_count)
        return np.split(np.argsort(self._run_of_row, kind="stable"), np.cumsum(counts)[:-1])

    def _run_named(self, label: Any) -> int:
        """The number of a run. None will do if there is only one."""
        if label is None and self._run_count == 1:
            return 0
        if not self.runs:
            raise ValueError(f"run is {brief(label)}, but the data have no runs")
        if label is None:
            raise ValueError(f"there are several runs; choose one, as in run={self.runs[0]!r}")
        if _label(label) not in self._run_labels:
            raise ValueError(f"run must be one of {brief(self._run_labels)}, got {brief(label)}")
        return self._run_labels.index(_label(label))

    def _in_run(self, run: int) -> str:
        """The words that place something in a run, for a message."""
        return f" in run {self._run_labels[run]}" if self.runs else ""

    def _known_in(self, run: int) -> dict[str, float]:
        known = (self.known or {}).items()
        return {name: own[self._run_labels[run]] if self.runs else own for name, own in known}

    def _take(self, rows: Array) -> "Observations":
        """These rows alone. The runs keep their numbers."""
        return self._with(
            times=self.times[rows],
            values=self.values[rows],
            sigma=None if self.sigma is None else self.sigma[rows],
            runs=self.runs and tuple(self.runs[row] for row in rows),
            _run_of_row=self._run_of_row[rows],
        )

    def _with(self, **fields: Any) -> "Observations":
        """A copy with other attributes, which are not checked."""
        other = copy(self)
        vars(other).update(fields)
        return other


def _label(label: Any) -> str:
    """Text stays as it is, and both 2 and 2.0 become "2"."""
    if isinstance(label, str) and label.strip():
        return str(label)
    if isinstance(label, Real) and not isinstance(label, bool) and math.isfinite(label):
        return str(label).removesuffix(".0")
    raise ValueError(f"a run's label must be text or a number, got {brief(label)}")


def _labels(runs: Any) -> tuple[str, ...]:
    if np.asarray(runs, object).ndim != 1:
        raise ValueError(f"runs must list one label for each row, got {brief(runs)}")
    return tuple(map(_label, runs))


def _times_of_runs(times: Any, labels: tuple[str, ...]) -> Array:
    times = real_array("times", times)
    time_vector(np.sort(times) if times.ndim else times)
    if len(labels) != len(times):
        raise ValueError(f"runs must have a label for each of {len(times)} rows, got {len(labels)}")
    latest: dict[str, float] = {}
    for label, time in zip(labels, times.tolist()):
        if time < latest.get(label, time):
            raise ValueError(
                f"times must be sorted in increasing order within each run, got {time:g} after "
                f"{latest[label]:g} in run {label}"
            )
        latest[label] = time
    return times


def _known_values(known: Any, labels: list[str]) -> dict[str, Any] | None:
    """For each name a value for each of the runs, or one number if there are no runs."""
    if known is None:
        return None
    if not isinstance(known, Mapping):
        raise ValueError(f"known must be like {{'dose': {{'a': 5, 'b': 10}}}}, got {brief(known)}")
    checked: dict[str, Any] = {}
    for name, given in known.items():
        if not isinstance(given, Mapping):
            value = real(f"the known {name}", given)
            checked[name] = dict.fromkeys(labels, value) if labels else value
            continue
        if not labels:
            raise ValueError(f"known gives {name} by run, which needs runs; or give one number")
        values = {_label(label): value for label, value in given.items()}
        if lacking := [label for label in labels if label not in values]:
            raise ValueError(f"known has no value of {name} for run {lacking[0]}")
        checked[name] = {x: real(f"the known {name} of run {x}", values[x]) for x in labels}
    return checked


def _deviations(sigma: Any, values: Array) -> Array:
    sigma = real_array("sigma", sigma, missing=True)
    if sigma.shape == (len(values),):  # one per time, whatever the number of columns
        sigma = sigma.reshape(-1, *[1] * (values.ndim - 1))
    try:
        sigma = np.broadcast_to(sigma, values.shape)
    except ValueError:
        raise ValueError(
            f"sigma must broadcast to the shape of values, {values.shape}, got {sigma.shape}"
        ) from None
    bad = ~(sigma > 0) & ~np.isnan(values)
    if bad.any():
        raise ValueError(f"sigma must be positive wherever there is a value, got {sigma[bad][0]}")
    return sigma


def noise_draw(shape: tuple[int, ...], seed: int, kind: str = "uniform") -> Array:
    """Independent ξ: uniform on [−1, 1], or for ``"gaussian"`` with the standard deviation 1."""
    random = np.random.default_rng(integer("seed", seed, 0))
    return random.standard_normal(shape) if kind == "gaussian" else random.uniform(-1, 1, shape)


def add_noise(values: Any, level: float, seed: int = 0) -> Array:
    """The paper's noise: g (1 + δ ξ), with δ = `level` and ξ independent, uniform on [−1, 1].

    ξ depends only on the seed and the shape. So one seed gives the same draw at every level,
    and cases share a draw when their columns are picked after the noise is added.

    >>> clean = np.ones(1000)
    >>> bool(np.abs(add_noise(clean, 0.05) - 1).max() <= 0.05)
    True
    """
    values = real_array("values", values, missing=True)
    draw = noise_draw(values.shape, seed)
    return values * (1 + noise_level("noise level", level) * draw)
