import warnings
from functools import partial

import joblib
import numpy as np
import pytest
from distributed import Client, LocalCluster
from references import TIMES, pair
from threadpoolctl import threadpool_info, threadpool_limits

import subdiffusion as sd
from subdiffusion.paper.settings import Example

SYSTEM = pair(20)  # it holds a lambda, which workers must receive too
FORWARD = sd.Forward(SYSTEM, TIMES, 0.5, "laplace")
TRUTH = np.array([0.9, 0.5])


def draws(**options):
    return sd.noise_study(FORWARD, TRUTH, 0.05, [1], draws=10, seed=3, **options)


def same(one, other):
    return np.array_equal(one.orders, other.orders) and np.array_equal(
        one.intervals, other.intervals
    )


def test_a_draw_is_the_fit_of_its_seed():
    values = sd.add_noise(FORWARD(TRUTH), 0.05, seed=3 + 7)[:, 1]
    alone = sd.fit_orders(SYSTEM, sd.Observations(TIMES, values, 0.5, [1]))
    assert draws().orders[7] == pytest.approx(alone.orders, abs=1e-12)


L1 = sd.Forward(SYSTEM, TIMES, 0.5, "l1")
L1_DATA = sd.Observations(TIMES, L1(TRUTH), 0.5)


@pytest.mark.parametrize(
    "method, scheme",
    [
        (partial(sd.gauss_newton, tol=1e-4), "l1"),
        (partial(sd.gauss_newton, scheme="laplace"), "laplace"),
        (partial(sd.gauss_newton, forward=FORWARD), "laplace"),
        (partial(sd.fit_orders, scheme="l1"), "l1"),
        (lambda *args, **options: sd.gauss_newton(*args, **options), "l1"),
        (lambda *args, **options: sd.gauss_newton(*args, scheme="laplace", **options), "laplace"),
        (lambda system, data, start: sd.fit_orders(system, data, start, "l1"), "l1"),
    ],
)
def test_a_wrapped_method_keeps_its_scheme(method, scheme):
    start = (0.8, 0.6)
    direct = method(SYSTEM, L1_DATA, start).orders
    assert (direct == pytest.approx(TRUTH, abs=1e-4)) == (scheme == "l1")
    studies = (
        sd.multistart(SYSTEM, L1_DATA, [start], TRUTH, method),
        sd.noise_study(L1, TRUTH, 0, method=method, draws=1, start=start),
    )
    for study in studies:
        assert study.orders[0] == pytest.approx(direct, abs=1e-9)


def test_a_function_that_requires_the_solver_gets_it():
    def method(system, data, forward):
        assert forward is L1
        return sd.fit_orders(system, data, TRUTH, forward=forward)

    assert sd.noise_study(L1, TRUTH, 0, method=method, draws=1).orders[0] == pytest.approx(TRUTH)


@pytest.mark.slow
def test_workers_do_not_change_the_result():
    assert same(draws(jobs=1), draws(jobs=2))


@pytest.mark.slow
@pytest.mark.parametrize("backend", ["multiprocessing", "threading"])
def test_other_backends_fit_on_one_thread_and_leave_the_callers_settings(backend):
    # Apple's Accelerate shows no pool. Then only the results and the settings are compared.
    expected = {1} if threadpool_info() else set()

    def method(*arguments, **options):
        fit = sd.fit_orders(*arguments, **options)
        assert {pool["num_threads"] for pool in threadpool_info()} == expected
        return fit

    alone = draws()
    with threadpool_limits(2), joblib.parallel_config(backend=backend):
        before = threadpool_info(), list(warnings.filters)
        assert same(draws(method=method, jobs=2), alone)
        assert (threadpool_info(), warnings.filters) == before


@pytest.mark.slow
def test_on_a_dask_cluster():
    cluster = LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
    )
    with cluster, Client(cluster) as client:
        with joblib.parallel_config(backend="dask"):
            study = draws()
        done = client.run(lambda dask_worker: dask_worker.state.executed_count)
    assert sum(done.values()) > 0
    assert same(study, draws())


def test_wrong_orders_are_counted_apart():
    example = Example(3)
    starts = [(0.9, 0.6, 0.5), (0.8, 0.9, 0.5), (0.1, 0.1, 0.1)]
    study = sd.multistart(
        example.system, example.data("D"), starts, example.true_orders, on_exit="stop"
    )
    assert study.outcomes().tolist() == ["converged", "wrong orders", "diverged"]


def test_the_standard_error_of_the_rms_is_its_scatter_between_studies():
    random, runs = np.random.default_rng(0), 100

    def study():
        orders = TRUTH + np.c_[random.normal(0, 0.01, runs), random.uniform(-0.1, 0.1, runs)]
        return sd.Study(TRUTH, orders, np.ones(runs, bool), np.ones(runs), orders, [])

    studies = [study() for _ in range(2000)]
    scatter = np.std([one.rms for one in studies], axis=0)
    assert np.mean([one.rms_error for one in studies], axis=0) == pytest.approx(scatter, rel=0.06)


def test_progress_goes_to_a_terminal_only(capsys, monkeypatch):
    draws()
    monkeypatch.setattr("sys.stderr.isatty", lambda: True)
    draws(progress=False)
    assert capsys.readouterr() == ("", "")
    draws()
    out, err = capsys.readouterr()
    assert not out and "/10" in err


@pytest.mark.slow
@pytest.mark.parametrize("noise, level", [("relative", 0.01 / np.sqrt(3)), ("bounded", 0.01)])
@pytest.mark.parametrize("options", [{}, {"fixed": {0: 0.9}, "free": "gain"}])
def test_predicted_errors_match_noise_draws(noise, level, options):
    predicted = sd.predict_errors(
        SYSTEM, TRUTH, TIMES, 0.5, [0], level=level, noise=noise, **options
    )
    study = sd.noise_study(
        FORWARD, TRUTH, 0.01, [0], draws=200, noise=noise, start=TRUTH, **options
    )
    assert predicted == pytest.approx(study.rms * TRUTH, rel=0.2)


def test_predicted_errors_for_absolute_noise_are_the_textbook_ones():
    jacobian = FORWARD.jacobian(TRUTH).reshape(-1, 2)
    exact = 0.01 * np.sqrt(np.linalg.inv(jacobian.T @ jacobian).diagonal())
    assert sd.predict_errors(
        SYSTEM, TRUTH, TIMES, 0.5, level=0.01, noise="absolute"
    ) == pytest.approx(exact)


def test_an_unseen_order_has_an_infinite_error():
    errors = sd.predict_errors(pair(20, [[-1, 0], [0, -1]]), TRUTH, TIMES, 0.5, [0], level=0.01)
    assert errors[0] < 0.001 and errors[1] == np.inf


@pytest.mark.parametrize(
    "name, value", [("jobs", 0), ("draws", 0), ("level", -1), ("components", [2])]
)
def test_bad_arguments_are_named(name, value):
    with pytest.raises(ValueError, match=name):
        sd.noise_study(FORWARD, TRUTH, **{"level": 0.01, name: value})


def test_a_study_of_starts_takes_runs_with_known_values():
    system = sd.System(None, [[-1]], ["dose"], parameters={"dose": {"column": "Dose"}})
    times = np.linspace(0.2, 3, 8)
    curve = sd.Forward(sd.System(None, [[-1]], [1]), times, scheme="laplace")([0.7])[:, 0]
    runs, known = np.repeat(["a", "b"], 8), {"dose": {"a": 2, "b": 5}}
    data = sd.Observations(
        np.tile(times, 2), np.outer([2, 5], curve).ravel(), runs=runs, known=known
    )
    study = sd.multistart(system, data, [[0.3], [0.9]], [0.7], sd.fit_orders)
    assert study.orders == pytest.approx(0.7, abs=1e-6)


def test_studies_and_fits_need_no_stderr(monkeypatch):
    monkeypatch.setattr("sys.stderr", None)  # as under pythonw
    forward = sd.Forward(sd.System(None, [[-1]], [1]), [0.5, 1, 2, 4], scheme="laplace")
    assert sd.noise_study(forward, [0.7], 0, draws=1).orders == pytest.approx(0.7)


def test_a_level_in_per_cent_is_refused():
    system, times = sd.System(None, [[-1]], [1]), [0.5, 1, 2, 4]
    for call in (
        lambda: sd.noise_study(sd.Forward(system, times, scheme="laplace"), [0.7], 5),
        lambda: sd.predict_errors(system, [0.7], times, level=5),
        lambda: sd.Experiment(system, None, times).simulate([0.7], 5),
        lambda: sd.add_noise([1.0], 5),
    ):
        with pytest.raises(ValueError, match="as 0.05 is 5 %"):
            call()
    assert sd.predict_errors(system, [0.7], times, level=5, noise="absolute") > 1


def test_a_remembered_curve_is_safe_from_its_caller_and_from_other_values(monkeypatch):
    solver, expected = FORWARD._remembering(), FORWARD(TRUTH)
    for _ in range(2):
        assert np.array_equal(curve := solver(TRUTH), expected)
        curve[:] = 0
    assert np.array_equal(solver.jacobian(TRUTH), FORWARD.jacobian(TRUTH))
    for change in lambda own: own.with_values({"diffusivity": 2}), lambda own: own.thinned([3, 4]):
        assert np.array_equal(change(solver)(TRUTH), change(FORWARD)(TRUTH))
    assert len(solver._memory) == 2
    monkeypatch.setattr("subdiffusion.forward.solver.MAX_CURVES", 1)
    solver(TRUTH / 2)
    assert len(solver._memory) == 1
