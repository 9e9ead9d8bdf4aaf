"""Functionals, paths and error bars on the grid, and its place in the default."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy import stats

import smoothing_framework as sf
from support import AR1, HMM, MODEL_A, Y_A, BareA, assert_agrees, cross, runs

pytestmark = pytest.mark.slow
Y = sf.simulate(AR1, 20, seed=0)[1]
EXACT = sf.exact.kalman(AR1, Y)
POSITIVE = sf.AdditiveFunctional(lambda t, x: x > 0)
CHANCES = stats.norm.cdf(EXACT.smoothed.mean / np.sqrt(EXACT.smoothed.variance)).sum()


@pytest.mark.parametrize("model", [MODEL_A, BareA()], ids=["gaussian", "bare"])
def test_short_lags_are_summed(model):
    functionals, exact = {lag: cross(lag) for lag in range(4)}, sf.exact.kalman(MODEL_A, Y_A)
    result = sf.smooth(model, Y_A, functionals, filter="grid", seed=0)
    assert result.method == "grid + forward-backward"
    assert result.estimate == pytest.approx({k: exact.cross_moment(k) for k in range(4)}, abs=1e-7)


def test_a_finite_state_is_summed_at_a_long_lag():
    y = sf.simulate(HMM, 12, seed=0)[1]
    exact = sf.exact.forward_backward(HMM, y).expectation(cross(6))
    assert sf.smooth(HMM, y, cross(6), filter="grid").estimate == pytest.approx(exact, abs=1e-10)


def test_a_long_lag_and_the_paths_have_the_smoothed_law():
    found = runs(AR1, Y, cross(7), filter="grid")
    assert_agrees([run.estimate for run in found], EXACT.cross_moment(7), precision=0.06)
    products = [(run.paths[1:] * run.paths[:-1]).mean(axis=1).sum() for run in found]
    assert_agrees(products, EXACT.cross_moment(1), precision=0.1)


def test_step_functions_have_no_bias():
    rising = sf.AdditiveFunctional(lambda t, x_prev, x: x > x_prev, lag=1)
    pair = sf.exact.kalman(AR1, Y[:2])
    means, variances = pair.smoothed.mean, pair.smoothed.variance
    sd = np.sqrt(variances.sum() - 2 * (pair.cross_moment(1) - means.prod()))
    found = [run.estimate for run in runs(AR1, Y[:2], rising, filter="grid")]
    assert_agrees(found, stats.norm.cdf(np.diff(means)[0] / sd), precision=0.01)
    found = [run.estimate for run in runs(AR1, Y, POSITIVE, filter="grid")]
    assert_agrees(found, CHANCES, precision=0.003)


def test_the_interval_of_a_step_function_covers():
    """Intervals that cover 95% of the time miss over 8 of 50 less than once in a thousand."""
    found = runs(AR1, Y, POSITIVE, n_runs=50, filter="grid", replicates=6, n_particles=300)
    lower, upper = np.transpose([run.interval() for run in found])
    assert np.sum((lower < CHANCES) & (upper > CHANCES)) >= 42
    assert (upper - lower).mean() < 0.2


@pytest.mark.parametrize("smoother", ["ffbs", "ffbsi", "path-space"])
@pytest.mark.filterwarnings("ignore::smoothing_framework.DegeneracyWarning")
def test_other_smoothers_take_the_nodes_as_particles(smoother):
    found = runs(MODEL_A, Y_A, cross(1), filter="grid", smoother=smoother, n_particles=500)
    exact = sf.exact.kalman(MODEL_A, Y_A).cross_moment(1)
    assert_agrees([run.estimate for run in found], exact, precision=0.05, rounding=1e-8)
    with pytest.raises(sf.LimitError, match="n_particles of at least"):
        sf.smooth(MODEL_A, Y_A, filter="grid", smoother=smoother, n_particles=10)


def test_executors_and_pickles_give_the_same_numbers():
    options = {"filter": "grid", "replicates": 3, "seed": 0}
    alone = sf.smooth(AR1, Y, POSITIVE, **options)
    with ThreadPoolExecutor(2) as pool:
        assert sf.smooth(AR1, Y, POSITIVE, executor=pool, **options).estimate == alone.estimate
    single = sf.smooth(AR1, Y, cross(1), filter="grid", seed=0)
    copy = pickle.loads(pickle.dumps(single))
    np.testing.assert_array_equal(copy.paths, single.paths)
    assert copy.to_frame().equals(single.to_frame())


def test_the_filter_alone():
    result = sf.run_filter(AR1, Y, filter="grid")
    assert result.log_likelihood == pytest.approx(EXACT.log_likelihood, abs=1e-7)
    with pytest.raises(sf.IncompatibleError, match="whole series"):
        sf.Stream(AR1, filter="grid")


@pytest.mark.usefixtures("no_kalman")
def test_a_tolerance_that_no_particle_method_could_meet():
    result = sf.smooth_to_tolerance(AR1, Y, cross(0), tolerance=2e-6, seed=0)
    assert result.method == "grid + forward-backward"
    assert result.estimate == pytest.approx(EXACT.cross_moment(0), abs=2e-6)
