import io
import os
import pickle
import sys
import threading
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing import get_context

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_equal

import smoothing_framework as sf
from smoothing_framework.support import parallel
from support import AR1, HMM, MODEL_A, PLANE, Y_A, Y_PLANE, BareA, assert_agrees, cross, variant

Y = sf.simulate(AR1, 60, seed=0)[1]
pytestmark = pytest.mark.filterwarnings("ignore::smoothing_framework.DegeneracyWarning")


@pytest.mark.slow
def test_every_part_of_an_error_bar_has_the_functionals_form():
    functionals = {
        "vector": sf.AdditiveFunctional(lambda t, x: x),
        "matrix": cross(1),
        "empty": cross(9),
    }
    result = sf.smooth(PLANE, Y_PLANE, functionals, n_particles=100, replicates=5, seed=0)
    for key, shape in {"vector": (2,), "matrix": (2, 2), "empty": ()}.items():
        values, (lower, upper) = result.replicates[key], result.interval(0.9)[key]
        assert values.shape == (5, *shape)
        assert (
            np.shape(lower)
            == np.shape(result.bias[key])
            == np.shape(result.bias_standard_error[key])
            == shape
        )
        assert_allclose(result.estimate[key], values.mean(axis=0))
        assert_allclose(result.standard_error[key], values.std(axis=0, ddof=1) / 5**0.5)
        assert np.all(
            (result.interval(0.99)[key][0] <= lower)
            & (lower <= result.estimate[key])
            & (result.estimate[key] <= upper)
        )
    assert len(set(result.replicates["vector"][:, 0])) == 5
    assert result.paths.shape == (4, 500, 2)
    assert_allclose(result.smoothed.mean.sum(axis=0), result.estimate["vector"])
    assert_allclose(result.smoothed.variance, result.paths.var(axis=1))
    assert_equal(
        pickle.loads(pickle.dumps(result)).filtered.quantile(0.5), result.filtered.quantile(0.5)
    )


@pytest.mark.slow
def test_the_bias_is_measured_and_the_interval_allows_for_it():
    exact = sf.exact.kalman(AR1, Y)
    results = [
        sf.smooth(AR1, Y, cross(0), n_particles=40, replicates=12, seed=seed) for seed in range(40)
    ]
    errors = np.array([r.estimate for r in results]) - exact.cross_moment(0)
    assert errors.mean() < -5 * errors.std() / 40**0.5, "this case is meant to be biased"
    assert 0.5 < np.mean([r.bias for r in results]) / errors.mean() < 1.5
    for intervals, value in (
        ([r.interval() for r in results], exact.cross_moment(0)),
        ([r.log_likelihood_interval() for r in results], exact.log_likelihood),
    ):
        assert sum(lower < value < upper for lower, upper in intervals) >= 35  # 1.4% fail at 95%
    assert np.mean([np.diff(r.interval()) for r in results]) < 8 * np.sqrt(np.mean(errors**2))


@pytest.mark.slow
def test_the_log_likelihood_and_its_standard_error():
    results = [
        sf.smooth(MODEL_A, Y_A, n_particles=100, replicates=8, seed=seed) for seed in range(100)
    ]
    logs = np.array([r.log_likelihood for r in results])
    assert_agrees(np.exp(logs + 5.3194), 1.0, precision=0.01)
    assert 0.7 < logs.var() / np.mean([r.log_likelihood_standard_error**2 for r in results]) < 1.4


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: sf.smooth(AR1, Y_A).standard_error, "replicates="),
        (lambda: sf.smooth_many(AR1, [Y_A])[0].interval(), "replicates="),
        (lambda: sf.smooth(AR1, Y_A, replicates=0), "replicates must be at least 1"),
        (lambda: sf.smooth(AR1, Y_A, replicates=2).interval(95), "between 0 and 1"),
        (lambda: sf.smooth(AR1, Y_A, replicates=2, smoother="paris").smoothed, "ffbsi"),
        (lambda: sf.smooth(AR1, Y_A, executor=4), "executor must be"),
        (lambda: sf.smooth_many(AR1, [Y_A, []]), "Series 1: .*empty"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(sf.SmoothingError, match=message):
        call()


@pytest.fixture(scope="module")
def client():
    from distributed import Client, LocalCluster

    options = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
    }
    with LocalCluster(**options) as cluster, Client(cluster) as client:
        yield client


@pytest.fixture(params=["threads", "processes", "dask"])
def executor(request):
    if request.param == "dask":
        yield request.getfixturevalue("client")
        return
    with (
        ThreadPoolExecutor(3)
        if request.param == "threads"
        else ProcessPoolExecutor(2, get_context("spawn")) as pool
    ):
        yield pool


@pytest.mark.slow
def test_every_executor_gives_the_serial_numbers(executor):
    power, h = 2, sf.AdditiveFunctional(lambda t, x_prev, x: x_prev * x**power, lag=1)

    def numbers(executor):
        options = {"seed": 3, "executor": executor}
        one = sf.smooth(HMM, Y, h, n_particles=50, replicates=4, **options)
        many = sf.smooth_many(AR1, [Y, Y[:7], Y], h, n_particles=50, **options)
        study = sf.run_study(AR1, Y, h, horizons=[3, 9], n_particles=[20], replicates=13, **options)
        accurate = sf.smooth_to_tolerance(AR1, Y_A, h, tolerance=0.1, **options)
        assert many[0].estimate != many[2].estimate
        return (
            one.replicates,
            one.interval(),
            one.log_likelihood,
            [r.estimate for r in many],
            [cell.estimates for cell in study.cells],
            accurate.replicates,
            dict(sf.score(AR1, [Y[:9], Y[:5]], n_particles=50, **options)),
        )

    assert_equal(numbers(executor), numbers(None))


@pytest.mark.slow
def test_an_error_in_a_worker_reaches_the_caller(executor):
    h = sf.AdditiveFunctional(lambda t, x: x.sum())
    with pytest.raises(sf.ComponentError, match="returned shape"):
        sf.smooth(AR1, Y_A, h, replicates=4, executor=executor)


def test_threads_do_not_share_a_models_buffer():
    def log_observation(self, t, x, y):
        self.scratch = BareA.log_observation(self, t, x, y)
        time.sleep(0.002)
        return self.scratch

    model = variant(log_observation=log_observation)
    with ThreadPoolExecutor(4) as pool:
        threaded = sf.smooth(model, Y_A, replicates=4, seed=0, executor=pool)
    assert_equal(threaded.replicates, sf.smooth(model, Y_A, replicates=4, seed=0).replicates)


@pytest.mark.slow
def test_a_dask_worker_that_dies_loses_nothing(client, tmp_path):
    marker, parent = str(tmp_path / "died"), os.getpid()

    def h(t, x):
        if t == 9 and os.getpid() != parent and not os.path.exists(marker):
            open(marker, "x").close()
            os._exit(1)
        return x

    def study(executor):
        grid = {"horizons": [3, 9], "n_particles": [20], "replicates": 10, "smoothers": ["ffbsi"]}
        return [
            c.estimates
            for c in sf.run_study(
                AR1, Y, sf.AdditiveFunctional(h), **grid, seed=0, executor=executor
            ).cells
        ]

    assert_equal(study(client), study(None))
    assert os.path.exists(marker)


@pytest.mark.slow
@pytest.mark.parametrize("terminal", [True, False])
def test_progress_shows_only_on_a_terminal(terminal, monkeypatch):
    screen = io.StringIO()
    screen.isatty = lambda: terminal
    monkeypatch.setattr(sys, "stderr", screen)
    parallel.run_all([lambda: threading.Event().wait(0.6)] * 2, None, "smoothing")
    assert ("smoothing" in screen.getvalue()) if terminal else not screen.getvalue()
