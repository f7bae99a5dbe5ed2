"""Evaluate coefficients, which are numbers or vectorised functions of the coordinates."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..checks import Array, brief, real_array
from .domains import place

Coefficient = float | Callable[..., Any]


def _call(name: str, coefficient: Any, points: Array) -> Any:
    if not callable(coefficient):
        return coefficient
    try:
        with np.errstate(all="ignore"):  # a value that is not finite is reported with its place
            return coefficient(*points.copy())
    except (TypeError, ValueError) as error:
        axes = ", ".join("xyz"[: len(points)])
        raise ValueError(
            f"{name} must be a vectorised function f({axes}), but calling it on arrays gave: "
            f"{error}"
        ) from error


def scalar_field(name: str, coefficient: Any, points: Array) -> Array:
    """Values at `points`, which has shape (dimension, n)."""
    raw = _call(name, coefficient, points)
    try:
        values = np.asarray(raw)
    except ValueError:
        values = np.asarray(None)
    shapes = [(), points.shape[1:]] if callable(coefficient) or raw is values else [()]
    if values.dtype.kind not in "biuf" or values.shape not in shapes:
        raise ValueError(
            f"{name} must be a real number or a function that gives one per point, got {brief(raw)}"
        )
    values = np.full(points.shape[1], values, dtype=float)
    bad = np.flatnonzero(~np.isfinite(values))
    if bad.size:
        raise ValueError(
            f"{name} must be finite, got {values[bad[0]]} at {place(points[:, bad[0]])}"
        )
    return values


def diffusivity_field(component: int, coefficient: Any, points: Array) -> Array:
    """A_k at `points`, as (dimension, dimension, n). Refuses all but positive definite ones."""
    name = f"diffusivity[{component}] (component u{component + 1})"
    dimension, count = points.shape
    raw = _call(name, coefficient, points)
    if isinstance(raw, np.ndarray) and raw.shape == (count, dimension, dimension):
        raw = np.moveaxis(raw, 0, -1)
    if isinstance(raw, list | tuple) or np.ndim(raw) > 1:
        rows = [entries(name, row, dimension) for row in entries(name, raw, dimension)]
        field = np.array([[scalar_field(name, entry, points) for entry in row] for row in rows])
        skew = np.abs(field - field.swapaxes(0, 1)).max(axis=(0, 1))
        if skew.max() > 1e-12 * np.abs(field).max():
            where = place(points[:, skew.argmax()])
            raise ValueError(f"{name} must be symmetric positive definite, but is not at {where}")
        smallest = np.linalg.eigvalsh(field.T)[:, 0]
    else:
        smallest = scalar_field(name, raw, points)
        field = np.eye(dimension)[..., None] * smallest
    if smallest.min() <= 0:
        raise ValueError(
            f"{name} must be positive definite, but its smallest eigenvalue is "
            f"{smallest.min():.6g} at {place(points[:, smallest.argmin()])}"
        )
    return field


def entries(name: str, value: Any, count: int | None = None) -> tuple[Any, ...]:
    """A list of `count` coefficients, copied so that later edits to it change nothing."""
    listed = isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.ndim)
    if not listed or not len(value) or count not in (None, len(value)):
        wanted = "with one entry per component" if count is None else f"of length {count}"
        raise ValueError(f"{name} must be a list {wanted}, got {brief(value)}")
    return tuple(value)


def frozen(name: str, value: Any) -> Any:
    """Nested lists of coefficients as nested tuples of floats and functions."""
    if callable(value):
        return value
    if isinstance(value, list | tuple) or np.ndim(value):
        return tuple(frozen(name, entry) for entry in value)
    return float(real_array(name, value))
