"""The guided filter and its smoother, against exact answers."""

import pickle
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import attrs
import numpy as np
import pandas as pd
import pytest

import smoothing_framework as sf
from mixtures import Mixture, Scalar, rms, with_warnings
from smoothing_builtins.guide.guide import Guide
from smoothing_builtins.models import LinearGaussian
from support import (
    MODEL_A,
    NILE,
    PLANE,
    SINGULAR,
    SMOOTHERS,
    VOLATILITY,
    Y_A,
    Y_PLANE,
    BareA,
    assert_agrees,
    cross,
    filter_,
    runs,
    smoother,
    variant,
)

FLOW = pd.read_csv(sf.datasets.path("nile"))["volume"].to_numpy()
RETURNS = sf.simulate(VOLATILITY, 12, seed=0)[1]


def linear(move, noise, start):
    return LinearGaussian(
        transition_matrix=move,
        transition_noise=np.diag(noise),
        observation_matrix=np.eye(len(noise))[0],
        observation_noise=1.0,
        initial_mean=np.zeros(len(noise)),
        initial_cov=np.diag(start),
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("scalar", "d", "unit", "most"),
    [
        (Scalar("volatility"), 10, 1.0, 0.005),
        (Scalar("student"), 6, 1e-6, 0.04),
        (Scalar("laplace"), 4, 1e6, 0.1),
        (Scalar("normal", wave=0.1), 5, 1.0, 0.04),
        (Scalar("normal", seen=np.tanh, scale=0.2), 4, 1.0, 0.1),
        (Scalar("uniform"), 3, 1.0, 0.15),
    ],
    ids=["volatility", "heavy tails", "kink", "non-linear mean", "flat", "bounded"],
)
def test_vector_states(scalar, d, unit, most):
    """The paths alone have an error of about 0.06 sd; the controls take it under `most`."""
    model = Mixture(scalar, d, 60, unit, points=1000 if scalar.law == "uniform" else 300)
    result = sf.smooth(model, model.y, filter="guided", seed=0)
    assert (result.method, result.reliable) == ("guided + splice", True)
    assert abs(result.log_likelihood - model.log_likelihood) < 1
    for name, limit in ("smoothed", most), ("filtered", 0.15), ("predicted", 0.15):
        error, spread = model.errors(result, name)
        assert error < limit, name
        assert abs(spread - 1) < 0.05, name
    np.testing.assert_allclose(result.estimate, result.smoothed.mean.sum(axis=0))


@pytest.mark.slow
@pytest.mark.parametrize(
    "model",
    [
        linear([[1, 1], [0, 1]], [0, 0.01], [100, 1]),
        linear([[1.2, -0.5], [1, 0]], [1, 0], [1, 1]),
        linear([[1, 1], [0, 1]], [1, 0], [1e6, 1e6]),
        linear([[1, 1], [0, 1]], [0.1, 0.01], [0, 0]),
    ],
    ids=["smooth trend", "AR(2)", "constant drift, vague", "known start"],
)
def test_singular_noise_gives_the_kalman_smoother(model):
    y = sf.simulate(model, 80, seed=0)[1]
    result, exact = sf.smooth(model, y, filter="guided", seed=0), sf.exact.kalman(model, y)
    sds = np.sqrt(exact.smoothed.variance)
    assert np.all(np.abs(result.smoothed.mean - exact.smoothed.mean) <= 1e-3 * sds + 1e-9)
    assert abs(result.log_likelihood - exact.log_likelihood) < 0.1
    assert abs(np.mean(np.sqrt(result.smoothed.variance[2:]) / sds[2:]) - 1) < 0.1
    gaps = (result.filtered.mean - exact.filtered.mean)[2:]
    assert rms(gaps / np.sqrt(exact.filtered.variance[2:])) < 0.15


@pytest.mark.slow
def test_spliced_paths_stay_diverse_and_obey_singular_dynamics():
    model = linear([[1, 1], [0, 1]], [0, 0.01], [100, 1])
    y = sf.simulate(model, 400, seed=0)[1]
    restless = filter_("guided", resampler="multinomial", ess_threshold=1)
    spliced = sf.smooth(model, y, filter=restless, n_particles=300, seed=0).paths
    exact = sf.exact.kalman(model, y).smoothed
    assert rms((spliced.mean(axis=1) - exact.mean) / np.sqrt(exact.variance)) < 0.25
    assert len(np.unique(spliced[0, :, 0])) > 40  # the ancestry alone keeps one or two
    slips = np.abs(spliced[1:, :, 0] - spliced[:-1].sum(axis=2))
    assert np.mean(slips > 1e-9) < 1e-3


def test_the_nile_from_a_very_vague_start():
    model = attrs.evolve(NILE, sigma_level=38, sigma_obs=123, initial_mean=0, initial_sd=1e6)
    result = sf.smooth(model, FLOW, seed=0)
    assert result.smoothed.mean[0] == pytest.approx(1111.59, abs=0.01)
    assert result.smoothed.variance[0] ** 0.5 == pytest.approx(63.30, rel=0.1)
    assert result.log_likelihood == pytest.approx(-647.280, abs=0.001)


@pytest.mark.slow
@pytest.mark.parametrize("method", [*SMOOTHERS, "splice"])
def test_every_smoother_and_lag_behind_it(method):
    exact = sf.exact.quadrature(VOLATILITY, RETURNS[:4])
    functionals = {lag: cross(lag) for lag in (0, 1, 2)[: 3 - ("ffbs" in method.split("-"))]}
    options = {"filter": filter_("guided", ess_threshold=1), "n_particles": 400}
    found = runs(VOLATILITY, RETURNS[:4], functionals, smoother=SMOOTHERS.get(method), **options)
    for lag, functional in functionals.items():
        assert_agrees(
            [r.estimate[lag] for r in found], exact.expectation(functional), precision=0.1
        )


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::smoothing_framework.DegeneracyWarning")
@pytest.mark.parametrize("defensive", [0, 0.3])
def test_a_poor_guide_leaves_the_likelihood_unbiased_and_the_means_right(defensive):
    y, exact = RETURNS[:5], sf.exact.quadrature(VOLATILITY, RETURNS[:5])
    fitted = filter_("guided", defensive=defensive, ess_threshold=0.9).for_series(VOLATILITY, y)
    sites = fitted.search.guide.sites
    wrong = sites._replace(gradients=sites.gradients + 0.4, slopes=sites.slopes / 2)
    poor = attrs.evolve(fitted, search=fitted.search._replace(guide=Guide.solve(wrong)))
    few = runs(VOLATILITY, y, n_runs=1500, filter=poor, smoother="path-space", n_particles=4)
    assert_agrees([np.exp(r.log_likelihood - exact.log_likelihood) for r in few], 1, precision=0.04)
    many = runs(VOLATILITY, y, filter=poor, smoother="splice", n_particles=4000)
    assert_agrees([r.smoothed.mean for r in many], exact.smoothed.mean, precision=0.01)


@pytest.mark.slow
def test_the_control_lowers_the_noise_and_can_be_turned_off():
    exact = sf.exact.quadrature(VOLATILITY, RETURNS).expectation()
    plain, controlled = (
        [r.estimate for r in runs(VOLATILITY, RETURNS, smoother=smoother("splice", control=option))]
        for option in ("off", "auto")
    )
    assert_agrees(controlled, exact, precision=0.01)
    assert np.var(plain) > 20 * np.var(controlled)


@pytest.mark.slow
def test_the_controls_leave_no_bias_that_an_interval_would_miss():
    """A regression fitted on the paths that it corrects is a quarter of a run's sd off."""
    model = Mixture(Scalar("volatility"), 5, 60)
    fitted = filter_("guided").for_series(
        model, [None if np.isnan(y).all() else y for y in model.y]
    )
    found = runs(model, model.y, n_runs=200, filter=fitted, smoother="splice", n_particles=250)
    errors = ([r.estimate for r in found] - model.exact["smoothed"][0].sum(axis=0)) @ model.unmix
    assert abs(errors.mean()) < 3 * errors.mean(axis=1).std() / np.sqrt(200) < 0.01


@pytest.mark.slow
def test_a_small_jump_in_the_density_does_not_bias_the_means():
    def stepped(self, t, x, y):
        return -0.5 * (x - y) ** 2 + 0.2 * (x > y)

    model, y = variant(Scalar, log_observation=stepped), np.zeros(10)
    exact = sf.exact.quadrature(model, y, bounds=(-6, 6), n_points=600).expectation()
    assert_agrees([r.estimate for r in runs(model, y, filter="guided")], exact, precision=0.05)


@pytest.mark.slow
def test_the_score():
    exact = [
        sf.exact.quadrature(attrs.evolve(VOLATILITY, phi=0.9 + h), RETURNS).log_likelihood
        for h in (1e-4, -1e-4)
    ]
    found = sf.score(VOLATILITY, RETURNS, filter="guided", replicates=20, seed=0)
    assert abs(found["phi"] - (exact[0] - exact[1]) / 2e-4) < 5 * found.standard_error["phi"] < 0.5


@pytest.mark.slow
@pytest.mark.parametrize("pool", [ThreadPoolExecutor, ProcessPoolExecutor])
@pytest.mark.usefixtures("no_kalman")
def test_the_same_numbers_on_any_executor(pool):
    options = {"replicates": 2, "n_particles": 100, "seed": 0}
    series = [Y_PLANE, Y_PLANE[:2]]
    with pool(2) as executor:
        there = sf.smooth_many(SINGULAR, series, cross(1), executor=executor, **options)
    for a, b in zip(there, sf.smooth_many(SINGULAR, series, cross(1), **options), strict=True):
        assert a.method == b.method == "guided + splice"
        np.testing.assert_array_equal(a.replicates, b.replicates)


@pytest.mark.parametrize("y", [[1.0], [np.nan] * 3, Y_A, [1, 60, 2]])
def test_short_series(y):
    result, exact = sf.smooth(MODEL_A, y, filter="guided", seed=0), sf.exact.kalman(MODEL_A, y)
    np.testing.assert_allclose(result.smoothed.mean, exact.smoothed.mean, atol=1e-6)
    assert result.log_likelihood == pytest.approx(exact.log_likelihood, abs=1e-6)


def test_a_result_can_be_pickled():
    result = sf.smooth(PLANE, Y_PLANE, filter="guided", seed=0)
    copy = pickle.loads(pickle.dumps(result))
    pd.testing.assert_frame_equal(copy.to_frame(), result.to_frame())


def test_run_filter_repeats_the_forward_pass():
    alone = sf.run_filter(VOLATILITY, RETURNS, filter="guided", seed=0)
    whole = sf.smooth(VOLATILITY, RETURNS, filter="guided", seed=0)
    assert (alone.method, alone.log_likelihood) == ("guided", whole.log_likelihood)


def test_refusals():
    with pytest.raises(sf.IncompatibleError, match="whole series"):
        sf.Stream(MODEL_A, filter="guided")
    with pytest.raises(sf.IncompatibleError, match="GaussianTransitionModel"):
        sf.smooth(BareA(), Y_A, filter="guided")
    own = variant(Scalar, sample_transition=lambda self, rng, t, x: x + rng.laplace(size=len(x)))
    with pytest.raises(sf.IncompatibleError, match="sample_transition"):
        sf.smooth(own, Y_A, filter="guided")
    with pytest.raises(sf.IncompatibleError, match="bootstrap has none"):
        sf.smooth(MODEL_A, Y_A, filter="bootstrap", smoother="splice")
    with pytest.raises(sf.LimitError, match="up to 64"):
        sf.smooth(linear(np.eye(65), np.ones(65), np.ones(65)), Y_A, filter="guided")
    nowhere = variant(Scalar, log_observation=lambda self, t, x, y: np.full(len(x), -np.inf))
    with pytest.raises(sf.ImpossibleObservationError, match="t=0"):
        sf.smooth(nowhere, Y_A, filter="guided")


def right_or_warned(result, said, means, sds):
    assert result.reliable == (not said)
    assert said or rms((result.smoothed.mean - means) / sds) < 0.25


def right_and_quiet(model, y, means, sds, **options):
    result, said = with_warnings(sf.smooth, model, y, seed=0, **options)
    assert (result.reliable, said) == (True, "")
    assert rms((result.smoothed.mean - means) / sds) < 0.25


@pytest.mark.slow
@pytest.mark.parametrize("d", [1, 3])
@pytest.mark.parametrize("phi", [0.7, 0.99])
@pytest.mark.parametrize("seen", [np.square, np.abs], ids=["squared", "absolute"])
def test_mirrored_modes_are_right_or_warned_of(seen, phi, d):
    model = Mixture(Scalar(seen=seen, phi=phi, sigma=0.25), d, 60, points=500)
    for options in {}, {"filter": "guided"}:
        found = with_warnings(sf.smooth, model, model.y, seed=0, **options)
        right_or_warned(*found, *model.exact["smoothed"])


@pytest.mark.slow
@pytest.mark.parametrize("d", [1, 3])
@pytest.mark.parametrize("phi", [0.7, 0.99])
@pytest.mark.parametrize(
    "seen", [lambda x: (x + 10) ** 2 / 20, lambda x: np.abs(x + 10)], ids=["squared", "absolute"]
)
def test_a_mirrored_mode_that_the_prior_rules_out_is_right_and_quiet(seen, phi, d):
    model = Mixture(Scalar(seen=seen, phi=phi, sigma=0.25), d, 60, points=500)
    for options in {}, {"filter": "guided"}:
        right_and_quiet(model, model.y, *model.exact["smoothed"], **options)


def test_a_guide_that_locks_on_to_one_mode_says_so():
    model = Scalar(seen=np.square, scale=0.1, phi=1.0, sigma=0.05)
    result, said = with_warnings(sf.smooth, model, np.full(20, 4.0), filter="guided", seed=0)
    assert result.ess.min() > 300
    assert "several modes" in said


@pytest.mark.slow
@pytest.mark.parametrize("series", range(3))
def test_growth_is_right_or_warned_of(series):
    model = sf.create("model", "growth")
    y = sf.simulate(model, 40, seed=series)[1]
    exact = sf.exact.quadrature(model, y, bounds=(-40, 40), n_points=500).smoothed
    for options in {}, {"filter": "guided"}:
        found = with_warnings(sf.smooth, model, y, seed=0, **options)
        right_or_warned(*found, exact.mean, np.sqrt(exact.variance))


@pytest.mark.slow
@pytest.mark.parametrize("series", range(3))
def test_growth_is_right_and_quiet_by_default_and_guided_once_its_sign_is_seen(series):
    model = sf.create("model", "growth")
    x, y = sf.simulate(model, 40, seed=series)
    exact = sf.exact.quadrature(model, y, bounds=(-40, 40), n_points=500).smoothed
    right_and_quiet(model, y, exact.mean, np.sqrt(exact.variance))

    class Signed(type(model)):
        def log_observation(self, t, x, y):
            return -0.5 * ((x - y) / 0.3) ** 2

    y = x + 0.3 * np.random.default_rng(series).normal(size=len(x))
    exact = sf.exact.quadrature(Signed(), y, bounds=(-30, 30), n_points=600).smoothed
    right_and_quiet(Signed(), y, exact.mean, np.sqrt(exact.variance), filter="guided")


class Bearings(sf.GaussianTransitionModel):
    """A random walk in the plane, of which only the line of sight is seen."""

    def __init__(self, sd, start, variance):
        self.sd, self.start, self.variance = sd, np.array(start, float), variance
        self.y = 0.5 + 0.01 * np.arange(50) + sd * np.random.default_rng(0).normal(size=50)

    def initial_moments(self):
        return self.start, self.variance * np.eye(2)

    def transition_mean(self, t, x_prev):
        return x_prev

    def transition_cov(self, t):
        return 0.1 * np.eye(2)

    def log_observation(self, t, x, y):
        return -0.5 * (np.sin(np.arctan2(x[:, 1], x[:, 0]) - y) / self.sd) ** 2

    def by_quadrature(self, axis):
        """The smoothed means and sds, by forward and backward sums on a square grid."""
        x = np.stack(np.meshgrid(axis, axis, indexing="ij"), -1).reshape(-1, 2)
        step = np.exp(-0.5 * (axis[:, None] - axis) ** 2 / 0.1)

        def messages(first, ys):
            for y in ys:
                yield (first := first / first.sum())
                seen = first * np.exp(self.log_observation(0, x, y))
                first = (step @ seen.reshape(step.shape) @ step).ravel() + 1e-100

        prior = np.exp(-0.5 * ((x - self.start) ** 2).sum(axis=1) / self.variance)
        later, moments = list(messages(np.ones(len(x)), self.y[::-1]))[::-1], []
        for y, past, future in zip(self.y, messages(prior, self.y), later, strict=True):
            weights = past * np.exp(self.log_observation(0, x, y)) * future
            mean = np.average(x, 0, weights)
            moments.append([mean, np.sqrt(np.average((x - mean) ** 2, 0, weights))])
        return np.swapaxes(moments, 0, 1)


@pytest.mark.slow
@pytest.mark.parametrize("sd", [0.2, 0.005])
def test_bearings_only_is_right_or_warned_of(sd):
    """A line of sight does not say on which side the target is, so the exact means are zero."""
    model = Bearings(sd, start=[0, 0], variance=100)
    for options in {}, {"filter": "guided"}:
        result, said = with_warnings(sf.smooth, model, model.y, seed=0, **options)
        right_or_warned(result, said, 0.0, np.sqrt(result.smoothed.variance))


@pytest.mark.slow
@pytest.mark.parametrize("sd", [0.2, 0.02])
def test_bearings_from_a_known_side_are_right_and_quiet(sd):
    """At an sd of 0.005 the guided means are right too, but the ancestry draws a warning."""
    model = Bearings(sd, start=[17.5, 9.5], variance=1)
    exact = model.by_quadrature(np.linspace(1, 27, 400))
    for options in {}, {"filter": "guided"}:
        right_and_quiet(model, model.y, *exact, **options)
