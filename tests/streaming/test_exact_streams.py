"""A stream with no particles gives what `sf.smooth` gives on the data so far."""

import pickle

import attrs
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_equal
from scipy import stats
from scipy.special import ndtr, xlogy

import smoothing_framework as sf
from linear_models import co2, random_case
from smoothing_builtins import structural as st
from smoothing_builtins.models import LinearGaussian
from support import AR1, HMM, PLANE, SINGULAR, Y_PLANE, assert_agrees, cross

QUADRATICS = {lag: cross(lag) for lag in range(3)}
POSITIVE = sf.AdditiveFunctional(lambda t, x: x[:, 0] > 0)
TREND = LinearGaussian(
    transition_matrix=[[1, 1], [0, 1]],
    transition_noise=np.diag([0.3, 0]),
    observation_matrix=[1, 0],
    observation_noise=1,
    initial_mean=[0, 0],
    initial_cov=np.diag([np.inf, np.inf]),
)


def fed(stream, values):
    for y in values:
        stream.update(y)
    return stream


def assert_same_law(found, mean, variance, tolerance=1e-7):
    assert_allclose(found.variance, variance, rtol=tolerance, atol=1e-12)
    proper = variance < np.inf
    assert np.all(np.abs(found.mean - mean)[proper] <= tolerance * variance[proper] ** 0.5 + 1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(40))
def test_any_linear_gaussian_model(seed):
    model, y = random_case(seed)
    exact, stream = sf.smooth(model, y, QUADRATICS), sf.Stream(model, QUADRATICS, seed=0)
    for t, row in enumerate(y):
        stream.update(row)
        assert_same_law(stream.filtered, exact.filtered.mean[t], exact.filtered.variance[t])
        assert stream.log_likelihood == pytest.approx(exact.log_likelihood_terms[: t + 1].sum())
    assert (stream.method, stream.reliable) == ("kalman + kalman", True)
    for lag, value in stream.estimate.items():
        assert_allclose(value, exact.estimate[lag], atol=1e-8 * np.abs(value).max())
    assert_allclose(fed(sf.Stream(model), y).estimate, exact.smoothed.mean.sum(axis=0), atol=1e-7)
    found, ahead = stream.forecast(3), exact.forecast(3)
    assert_equal(found.times, ahead.times)
    assert_same_law(found.states, ahead.states.mean, ahead.states.variance)
    assert_same_law(found.observations, ahead.observations.mean, ahead.observations.variance)


@pytest.mark.slow
@pytest.mark.parametrize("start", [1e6, np.inf])
def test_a_step_that_the_data_show_late(start):
    y = co2()
    parts = st.Trend(sigma_level=0.21596, sigma_slope=0.001984) + st.Seasonal(12, sigma=0.003686)
    parts += st.Regression({"step": y.index >= "1991-07"})
    model = st.Structural(parts, st.Gaussian(sigma=0.16048), initial_sd=start)
    moves = sf.AdditiveFunctional(lambda t, a, b: (b[:, 0] - a[:, 0] - a[:, 1]) ** 2, lag=1)
    stream = fed(sf.Stream(model, moves), y[:300])
    assert stream.reliable == (start < np.inf)
    assert start < np.inf or "step" in stream.doubts["start"]
    exact, stream = sf.smooth(model, y, moves), fed(stream, y[300:])
    assert stream.reliable
    assert stream.filtered.mean[-1] == pytest.approx(-0.956, abs=5e-4)
    assert stream.log_likelihood == pytest.approx(exact.log_likelihood, abs=1e-6)
    assert stream.estimate == pytest.approx(exact.estimate, rel=1e-6)


@pytest.mark.slow
def test_waves_that_the_first_data_barely_tell_apart():
    parts = st.Trend(sigma_level=0.1, sigma_slope=0) + st.Seasonal(365.25, sigma=0, harmonics=6)
    model = st.Structural(parts, st.Gaussian(sigma=1))
    y = 1000 + sf.simulate(model, 800, seed=0)[1]
    square = sf.AdditiveFunctional(lambda t, x: x[:, 2] ** 2)
    exact, stream = sf.smooth(model, y, square), fed(sf.Stream(model, square), y)
    assert_same_law(stream.filtered, exact.filtered.mean[-1], exact.filtered.variance[-1], 1e-4)
    assert stream.log_likelihood == pytest.approx(exact.log_likelihood, abs=1e-3)
    assert stream.estimate == pytest.approx(exact.estimate, rel=1e-3)


@pytest.mark.parametrize("scale", [1e-9, 1e9])
def test_units_do_not_matter(scale):
    y = sf.simulate(TREND, 20, seed=0)[1]
    scaled = attrs.evolve(TREND, transition_matrix=[[1, scale], [0, 1]])
    plain, other = (fed(sf.Stream(model), y).filtered for model in (TREND, scaled))
    assert_same_law(plain, other.mean * [1, scale], other.variance * [1, scale**2])


@pytest.mark.slow
@pytest.mark.parametrize("model", [PLANE, attrs.evolve(SINGULAR, initial_cov=1e10 * np.eye(2))])
def test_a_functional_that_is_not_quadratic(model):
    y = sf.simulate(PLANE, 25, seed=0)[1]
    laws = sf.exact.kalman(model, y).smoothed
    streams = [fed(sf.Stream(model, POSITIVE, seed=seed), y) for seed in range(32)]
    exact = ndtr(laws.mean[:, 0] / laws.variance[:, 0] ** 0.5).sum()
    assert_agrees([stream.estimate for stream in streams], exact, precision=0.02)
    assert all(stream.reliable for stream in streams)


@pytest.mark.slow
def test_such_a_functional_of_a_fixed_coordinate_is_right_or_in_doubt():
    y = sf.simulate(TREND, 260, seed=0)[1]
    slope = sf.smooth(TREND, y).smoothed.mean[0, 1]
    rising = sf.AdditiveFunctional(lambda t, x: x[:, 1] > slope)
    stream = fed(sf.Stream(TREND, rising, seed=0), y[:150])
    exact = sf.smooth(TREND, y[:150]).expect(rising.h).mean.sum()
    assert stream.estimate == pytest.approx(exact, abs=5 * 0.5 * (150 / 500) ** 0.5)
    with pytest.warns(sf.DegeneracyWarning, match="never forgotten"):
        fed(stream, y[150:])
    assert not stream.reliable
    high = sf.AdditiveFunctional(lambda t, x: x[:, 0] > y[t])
    assert fed(sf.Stream(TREND, high, seed=0), y).reliable


def test_a_functional_that_reads_the_latest_observation():
    y, latest = sf.simulate(PLANE, 10, seed=0)[1], [0.0]
    squares, sizes = (
        sf.Stream(PLANE, sf.AdditiveFunctional(lambda t, x, f=f: f(x[:, 0] - latest[0])), seed=0)
        for f in (np.square, np.abs)
    )
    for latest[0], *rest in y:
        squares.update([latest[0], *rest])
    pure = sf.AdditiveFunctional(lambda t, x: (x[:, 0] - y[t, 0]) ** 2)
    assert squares.estimate == pytest.approx(sf.smooth(PLANE, y, pure).estimate)
    sizes.update(y[0])
    latest[0] = 5.0
    with pytest.warns(sf.DegeneracyWarning, match="another value for the same time"):
        sizes.update(y[1])


def test_a_number_that_others_imply_must_agree():
    model = attrs.evolve(
        PLANE, observation_matrix=[[1, 2], [3, 6]], observation_noise=np.zeros((2, 2))
    )
    y = [[0.1, 0.3], [-0.7, -2.1]]
    stream = fed(sf.Stream(model), y)
    with pytest.raises(sf.ImpossibleObservationError, match="t=2"):
        stream.update([1.0, 3.1])
    assert stream.log_likelihood == pytest.approx(sf.smooth(model, y).log_likelihood)


@pytest.mark.parametrize(("variance", "y"), [(1e40, Y_PLANE), (1, [[1e200, 0]])])
def test_rounding_is_reported(variance, y):
    model = attrs.evolve(PLANE, initial_cov=variance * np.eye(2))
    with pytest.warns(sf.DegeneracyWarning, match="Rounding"):
        assert not fed(sf.Stream(model), y).reliable


def test_a_scalar_state_that_names_the_filter():
    y = [None, 0.4, 1.1, np.nan, 0.7]
    stream, exact = fed(sf.Stream(AR1, cross(1), filter="kalman"), y), sf.exact.kalman(AR1, y)
    assert stream.filtered.quantile(0.9) == pytest.approx(exact.filtered.quantile(0.9)[-1])
    assert stream.estimate == pytest.approx(sf.smooth(AR1, y, cross(1), filter="kalman").estimate)
    assert stream.forecast(2).observations.mean.shape == (2,)


def test_a_finite_state():
    y = sf.simulate(HMM, 30, seed=0)[1]
    y[[0, 7]] = np.nan
    exact, stream = sf.smooth(HMM, y, QUADRATICS), sf.Stream(HMM, QUADRATICS, seed=0)
    for t, value in enumerate(y):
        stream.update(value)
        assert_allclose(stream.filtered.probabilities, exact.filtered.probabilities[t], atol=1e-12)
    assert stream.method == exact.method
    assert stream.log_likelihood == pytest.approx(exact.log_likelihood)
    assert stream.estimate == pytest.approx(exact.estimate)
    ahead = stream.filtered.probabilities @ HMM.transition_matrix
    assert_allclose(stream.forecast().states.probabilities[0], ahead, atol=5 * 0.5 / 20_000**0.5)


class Quakes(sf.StateSpaceModel):
    """Counts in three regimes, of which one is very rare. It does not say how many there are."""

    rates = np.array([13.0, 20.0, 60.0])
    switches = np.array([[0.9, 0.1, 0], [0.1, 0.9 - 1e-5, 1e-5], [0, 0.5, 0.5]])

    def sample_initial(self, rng, n):
        return np.zeros(n, int)

    def log_initial(self, x):
        return np.where(x == 0, 0.0, -np.inf)

    def sample_transition(self, rng, t, x_prev):
        return (rng.random((len(x_prev), 1)) > self.switches.cumsum(axis=1)[x_prev, :2]).sum(axis=1)

    def log_transition(self, t, x_prev, x):
        return xlogy(1, self.switches[x_prev, x])

    def log_observation(self, t, x, y):
        return stats.poisson.logpmf(y, self.rates[x])

    def sample_observation(self, rng, t, x):
        return rng.poisson(self.rates[x])


def test_a_rare_regime_of_a_model_that_does_not_count_its_states():
    y = [12, 19, 22, 80, 60]
    stream, exact = fed(sf.Stream(Quakes()), y), sf.exact.forward_backward(Quakes(), y, n_states=3)
    assert stream.log_likelihood == pytest.approx(exact.log_likelihood)
    assert_allclose(stream.filtered.probabilities, exact.filtered.probabilities[-1], atol=1e-12)
    with pytest.raises(sf.ImpossibleObservationError, match="No state can explain"):
        stream.update(-1)
    tails = stats.poisson.sf([[80], [79]], Quakes.rates) @ exact.predicted.probabilities[3]
    highest, lowest = stats.norm.isf(tails)
    assert lowest - 0.01 < sf.smooth(Quakes(), y, seed=0).residuals()[3] < highest + 0.01


@pytest.mark.slow
def test_a_rare_event_is_no_false_alarm():
    y, rare = sf.simulate(PLANE, 12, seed=0)[1], sf.AdditiveFunctional(lambda t, x: x[:, 0] > 2.5)
    assert all(fed(sf.Stream(PLANE, rare, seed=seed), y).reliable for seed in range(60))


@pytest.mark.parametrize("cut", [0, 1, 12])
@pytest.mark.parametrize("model", [PLANE, TREND, attrs.evolve(TREND, observation_noise=0), HMM])
def test_a_loaded_stream_continues_bit_for_bit(tmp_path, model, cut):
    y = sf.simulate(model, 16, seed=0)[1]
    functionals = {"cross": cross(2), "size": sf.AdditiveFunctional(lambda t, x: abs(x))}
    original = fed(sf.Stream(model, functionals, seed=0), y[:cut])
    original.save(tmp_path / "stream")
    loaded = sf.Stream.load(tmp_path / "stream", model, functionals)
    assert loaded.doubts == original.doubts
    each = fed(original, y[cut:]), fed(loaded, y[cut:])
    assert_equal(
        *[(s.method, s.estimate, s.log_likelihood, s.forecast().states.mean) for s in each]
    )


def test_changed_code_is_noticed_where_the_model_has_no_density(tmp_path):
    model = attrs.evolve(TREND, observation_noise=0)
    first, second = (
        type("Own", (LinearGaussian,), {"transition_cov": lambda _, t, q=q: np.diag([q, 0])})(
            **attrs.asdict(model)
        )
        for q in (1.0, 2.0)
    )
    fed(sf.Stream(first), [1.0, 2.0, 2.5, 4.0]).save(tmp_path / "stream")
    assert sf.Stream.load(tmp_path / "stream", first).n_observations == 4
    with pytest.raises(sf.CheckpointError, match="another model"):
        sf.Stream.load(tmp_path / "stream", second)


@pytest.mark.parametrize("model", [PLANE, HMM])
def test_a_stream_can_be_pickled(model):
    stream = fed(sf.Stream(model), sf.simulate(model, 3, seed=0)[1])
    assert_equal(pickle.loads(pickle.dumps(stream)).estimate, stream.estimate)


@pytest.mark.slow
@pytest.mark.parametrize(("model", "functional"), [(TREND, POSITIVE), (HMM, cross(1))])
def test_what_it_keeps_stops_growing(model, functional):
    stream = sf.Stream(model, functional, seed=0)
    sizes = [
        sum(a.nbytes for a in fed(stream, [9.0] * k)._state.statistics.values()) for k in (220, 50)
    ]
    assert sizes[1] <= sizes[0]
