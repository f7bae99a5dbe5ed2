"""Repeat a fit from many starts or on many noise draws.

Work goes through joblib, so ``joblib.parallel_config(backend="dask")`` around the same call
runs it on a Dask cluster. Results do not depend on the number of workers.
"""

from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, field, replace
from functools import cache, partial
from inspect import Parameter, signature
from itertools import compress
from typing import Any
from warnings import catch_warnings

import joblib
import numpy as np
from threadpoolctl import ThreadpoolController
from tqdm import tqdm

from . import checks
from .algorithm import gauss_newton
from .checks import Array
from .console import is_terminal
from .forward.for_data import first_solver
from .forward.solver import Forward
from .methods import MAX_SOLVES, Method, Result, attempt, raise_if_all_did, takes_residuals
from .problem.observations import Observations, add_noise
from .problem.system import System
from .residuals import Residuals

OUTCOMES = ("converged", "wrong orders", "diverged")
#: A run that stops this close to its goal, in every order, has found it.
NEAR = 0.01


@dataclass(frozen=True, eq=False)
class Study:
    """One row per run.

    Attributes:
        truth: The orders that made the data, or a row of them for each run.
        orders: Where each run stopped, as (runs, K).
        converged: Whether it met its own stopping test.
        iterations: Its steps, or for `fit_orders` its evaluations. NaN if it does not say.
        intervals: Its intervals, as (runs, K, 2). NaN for `gauss_newton`, which has none.
        warnings: Its warnings. For a method of your own, why it did not converge.
        solves: Its cost, in calls of ``residuals``. NaN for what does not count them.
    """

    truth: Array
    orders: Array
    converged: Array
    iterations: Array
    intervals: Array
    warnings: list[list[str]]
    solves: Array = field(default=None)  # type: ignore[arg-type]

    def __post_init__(self) -> None:
        if self.solves is None:
            object.__setattr__(self, "solves", np.full(len(self.orders), np.nan))

    @classmethod
    def of(cls, results: Sequence[Any], truth: Any) -> "Study":
        """Gather results from a loop of your own: ours, SciPy's, or just the orders."""
        if not len(results):
            raise ValueError("results must hold at least one run, got none")
        truth = np.array(truth, float)
        return _gather([Result.of(result, truth.shape[-1]) for result in results], truth)

    def outcomes(self, within: float = NEAR) -> Array:
        """For each run: "converged" to `within` of the truth, "wrong orders" or "diverged"."""
        right = np.abs(self.orders - self.truth).max(axis=1) <= within
        return np.array(OUTCOMES)[np.where(self.converged, np.where(right, 0, 1), 2)]

    def counts(self, within: float = NEAR) -> dict[str, int]:
        """How many runs had each outcome."""
        return {name: int(np.sum(self.outcomes(within) == name)) for name in OUTCOMES}

    def only_converged(self) -> "Study":
        """The study without the runs that missed their stopping test."""
        kept = self.converged
        arrays = (self.orders, self.converged, self.iterations, self.intervals)
        orders, converged, iterations, intervals = (array[kept] for array in arrays)
        warnings = list(compress(self.warnings, kept))
        truth = self.truth[kept] if self.truth.ndim > 1 else self.truth
        return Study(truth, orders, converged, iterations, intervals, warnings, self.solves[kept])

    @property
    def errors(self) -> Array:
        """The size of each relative error, as (runs, K)."""
        return np.abs(self.orders / self.truth - 1)

    @property
    def rms(self) -> Array:
        """The root mean square of `errors` over all runs; see `only_converged`."""
        return np.sqrt(np.mean(self.errors**2, axis=0))

    @property
    def rms_error(self) -> Array:
        """The standard error of `rms`: about how far other draws would move it. NaN for one run."""
        squares, rms = self.errors**2, self.rms
        if len(squares) < 2:
            return np.full_like(rms, np.nan)
        of_mean = squares.std(axis=0, ddof=1) / np.sqrt(len(squares))
        return np.divide(of_mean, 2 * rms, out=np.zeros_like(rms), where=rms > 0)

    @property
    def coverage(self) -> Array:
        """For each order, the share of runs whose interval holds the truth."""
        low, high = np.moveaxis(self.intervals, -1, 0)
        return np.where(np.isnan(low), np.nan, (low <= self.truth) & (self.truth <= high)).mean(0)


def _gather(results: list[Result], truth: Array) -> Study:
    def counts(values: list[int | None]) -> Array:
        return np.array(values, float if None in values else int)

    unknown = np.full((truth.shape[-1], 2), np.nan)
    return Study(
        truth,
        np.array([result.orders for result in results]),
        np.array([result.converged for result in results]),
        counts([result.iterations for result in results]),
        np.array([unknown if r.intervals is None else r.intervals for r in results]),
        [list(result.warnings) for result in results],
        counts([result.solves for result in results]),
    )


_pools = cache(ThreadpoolController)


def one_thread() -> AbstractContextManager[Any]:
    """Limit the linear algebra to one thread, because the number of threads changes rounding."""
    return _pools().limit(limits=1)


def _batch(run: Callable[[Any], Any], items: Sequence[Any], count: int) -> list[Result]:
    with one_thread():
        return [Result.of(run(item), count) for item in items]


def _study(
    run: Callable[[Any], Any], items: Sequence[Any], truth: Array, jobs: int | None, label: Any
) -> Study:
    if jobs is not None and jobs != -1:
        jobs = checks.integer("jobs (or -1 for all cores)", jobs, 1)
    # In a file or a notebook, each redrawing of the bar would stay as a line of its own.
    shown = bool(label) and is_terminal()
    workers = joblib.effective_n_jobs(jobs)
    size = max(1, len(items) // max(10, 4 * workers)) if shown or workers > 1 else len(items)
    # The multiprocessing backend cannot send a lambda by itself, nor report batches as they end.
    run = joblib.wrap_non_picklable_objects(run, keep_wrapper=False)
    try:
        parallel = joblib.Parallel(jobs, return_as="generator")
    except ValueError:
        parallel = joblib.Parallel(jobs)
    batches = (items[i : i + size] for i in range(0, len(items), size))
    tasks = (joblib.delayed(_batch)(run, batch, len(truth)) for batch in batches)
    results = []
    hidden = {} if shown else {"disable": True}
    bar = tqdm(total=len(items), desc=label or None, leave=False, **hidden)
    # Threads share the thread limit and the warning filters, and restore them in any order.
    with bar, one_thread(), catch_warnings():
        for batch in parallel(tasks):
            results += batch
            bar.update(len(batch))
    raise_if_all_did(results)
    return _gather(results, truth)


def _on_data(
    method: Method,
    system: System,
    data: Observations,
    start: Any,
    scheme: str = "l1",
    forward: Forward | None = None,
    max_solves: int = MAX_SOLVES,
    **options: Any,
) -> Result:
    """A `Method`, called as `gauss_newton` is."""
    start = checks.order_vector("start", start, system.components)
    max_solves = checks.integer("max_solves", max_solves, 1)
    return method._run(Residuals.of(system, data, scheme, forward), start, max_solves, **options)


def _attempt(method: Callable[..., Any], system: System, *arguments: Any, **options: Any) -> Result:
    return attempt(partial(method, system, *arguments, **options), system.components)


def _prepared(
    method: Any,
    options: dict[str, Any],
    system: System,
    data: Observations,
    forward: Forward | None = None,
) -> Callable[..., Any]:
    """`method` with its options, and with one solver for all runs where that is safe.

    A solver overrides a scheme, and the scheme within a caller's own function cannot be seen.
    So such a function gets a solver only if it cannot be called without one.
    """
    if takes_residuals(method):
        method, scheme = partial(_on_data, Method(method)), forward.scheme if forward else "l1"
        ours = True
    else:
        while isinstance(method, partial) and not method.args:
            options, method = method.keywords | options, method.func
        parameters = signature(method).parameters
        ours = getattr(method, "__module__", "").startswith(f"{__package__}.")
        if ours and "scheme" in parameters:
            scheme = parameters["scheme"].default
            if "rival" in parameters:  # a study keeps no verdict, so it need not pay for one
                options = {"rival": False} | options
        else:
            method, scheme = partial(_attempt, method), "laplace"
            if "forward" not in parameters or parameters["forward"].default is not Parameter.empty:
                if forward and forward._values:
                    raise ValueError(
                        "forward has values from with_values, which its system lacks. So the "
                        "method must require the argument forward, and solve with that"
                    )
                return partial(method, system, **options)
    if data.known:  # each run then has a system of its own
        return partial(method, system, **options)
    scheme = options.get("scheme", forward.scheme if forward else scheme)
    ready = options.get("forward") or forward
    if ready and ready is forward and forward.scheme != scheme:
        ready = replace(forward, scheme=scheme)
    shared = first_solver(system, data, scheme, ready)[0]
    return partial(
        method, system, **options | {"forward": shared._remembering() if ours else shared}
    )


def multistart(
    system: System,
    data: Observations,
    starts: Any,
    truth: Any,
    method: Any = gauss_newton,
    *,
    jobs: int | None = None,
    progress: bool = True,
    **options: Any,
) -> Study:
    """Fit the same data from each of `starts`.

    Args:
        system: The `System` to fit.
        data: The `Observations`.
        starts: The first guesses, as (runs, K).
        truth: The orders that made the data.
        method: `gauss_newton` or `fit_orders`, or a ``functools.partial`` of one. Or a `Method`
            of your own; its name will do, and so will a function whose second argument is
            called ``start`` or ``x0``, as in SciPy. Any other function is called as
            ``method(system, data, start, **options)``, with a `Forward` as ``forward`` only if
            it requires that argument. A run of yours that raises has diverged, unless all do.
        jobs: The number of workers, or -1 for all. None follows ``joblib.parallel_config``.
        progress: Whether to show a progress bar, which only a terminal gets.
        options: Passed on to `method`. For a `Method`, ``scheme`` and ``forward`` choose the
            solver instead, as for `gauss_newton`, and ``max_solves`` limits a run.
    """
    fit = _prepared(method, options, system, data)
    count, starts = system.components, checks.real_array("starts", starts)
    if starts.ndim != 2 or not len(starts):
        raise ValueError(f"starts must have shape (runs, {count}), got {starts.shape}")
    rows = [checks.order_vector("each of starts", start, count) for start in starts]
    run = partial(fit, data)
    return _study(
        run, rows, checks.order_vector("truth", truth, count), jobs, progress and "starts"
    )


def _noisy_fit(
    fit: Callable[..., Any], data: Observations, curves: Array, level: float, seed: int
) -> Any:
    values = add_noise(curves, level, seed)[..., data.components]
    return fit(Observations(data.times, values, data.at, data.components))


def noise_study(
    forward: Forward,
    truth: Any,
    level: float,
    components: Sequence[int] | None = None,
    method: Any = None,
    *,
    draws: int = 200,
    seed: int = 0,
    jobs: int | None = None,
    progress: bool = True,
    **options: Any,
) -> Study:
    """Fit ``forward(truth)`` under many draws of the paper's noise.

    Draw i is ``add_noise(forward(truth), level, seed + i)``, so levels and choices of
    components share their draws.

    Args:
        forward: Makes the data, and fits them too unless `options` name another `scheme`.
        truth: The orders that make the data.
        level: The noise level δ, as a fraction.
        components: The observed components, counted from 0. Default: all.
        method: `fit_orders`, the default, or `gauss_newton`, or a ``functools.partial`` of one,
            whose keywords count as `options`. Or a `Method`, given as in `multistart`, with the
            option ``start``. Any other function is called as ``method(system, data,
            **options)``. It keeps its own scheme, unless it requires ``forward``.
        draws: The number of runs.
        seed: The seed of the first draw.
        jobs: As in `multistart`.
        progress: As in `multistart`.
        options: Passed on to `method`, such as ``start`` or ``noise``.
    """
    if not isinstance(forward, Forward):
        raise ValueError(f"forward must be a Forward, got {checks.brief(forward)}")
    system, count = forward.system, forward.system.components
    truth, level = checks.order_vector("truth", truth, count), checks.noise_level("level", level)
    draws, seed = checks.draws(draws), checks.integer("seed", seed, 0)
    seen = checks.component_list(range(count) if components is None else components, count)
    curves = forward(truth)
    data = Observations(forward.times, curves[..., seen], forward.at, seen)
    if method is None:
        from .lab.fit.fit_orders import fit_orders  # the paper's tables never load it

        method = fit_orders
    elif takes_residuals(method) and "start" not in options:
        raise ValueError(f"the method {Method(method).name} needs a start, as in start=[0.5, 0.5]")
    fit = _prepared(method, options, system, data, forward)
    run = partial(_noisy_fit, fit, data, curves, level)
    return _study(run, range(seed, seed + draws), truth, jobs, progress and "draws")
