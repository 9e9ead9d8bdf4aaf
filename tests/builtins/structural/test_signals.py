"""Counts and heavy tails, by the guide on the signal, against the grid and dense references."""

import pickle

import attrs
import numpy as np
import pytest
from scipy import special, stats

import smoothing_framework as sf
from smoothing_builtins import structural as st

N = 1000
LAW = (np.arange(200) >= 100) * 1.0


def dense(model, y, draws=40_000):
    """Importance sampling of the start and every step's noise at once, from their mode.

    It gives the log-likelihood, and the first and last states' means and sds.
    """
    system, n, seen = model.linear_system(range(len(y))), len(y), ~np.isnan(y)
    move, sds = system.transition_matrices[0], np.sqrt(system.transition_covs[0].diagonal())
    d, r = len(move), np.count_nonzero(sds)
    states = np.zeros((n, d, d + (n - 1) * r))
    states[0, :, :d] = np.eye(d)
    for t in range(1, n):
        states[t] = move @ states[t - 1]
        states[t, :, d + (t - 1) * r : d + t * r] = np.diag(sds)[:, sds > 0]
    design = (system.observation_matrices @ states)[seen, 0]
    prior = np.r_[1 / system.initial_cov.diagonal(), np.ones((n - 1) * r)] * design.any(axis=0)
    prior[~design.any(axis=0)] = 1.0  # what no observation sees integrates to one

    def logs(signal):
        return model.observation.log_density(np.flatnonzero(seen), signal, y[seen])

    guess, h = model.guess_signal(np.flatnonzero(seen), y[seen]), 1e-3
    u = np.linalg.solve(design.T @ design + np.diag(prior), design.T @ guess)
    for _ in range(15):
        below, at, above = (logs(design @ u + shift) for shift in (-h, 0, h))
        curvature = design.T * (2 * at - below - above) / h**2 @ design + np.diag(prior)
        u += np.linalg.solve(curvature, design.T @ (above - below) / (2 * h) - prior * u)
    root, z = (
        np.linalg.cholesky(curvature),
        np.random.default_rng(0).normal(size=(draws // 2, len(u))),
    )
    points = u + np.r_[z, -z] @ np.linalg.inv(root)
    weights = (
        logs(points @ design.T).sum(axis=1)
        - points**2 @ prior / 2
        + np.tile((z**2).sum(axis=1), 2) / 2
    )
    total = special.logsumexp(weights) - np.log(draws) - np.log(root.diagonal()).sum()
    weights, ends = special.softmax(weights), points @ states[[0, -1]].mT
    assert weights @ weights < 1 / 2000, "the reference has too few draws"
    means = weights @ ends
    return total + np.log(prior[prior > 0]).sum() / 2, means, np.sqrt(weights @ ends**2 - means**2)


def counts(parts, family, length, level, seed=0):
    """From a start that leaves the signal near this level."""
    model = st.Structural(parts, st.Gaussian(sigma=0), initial_sd=0.15)
    signal = sf.simulate(model, length, seed=seed)[1]
    rng = np.random.default_rng(seed)
    return 1.0 * family.sample(rng, 0, signal - signal.mean() + level)


def assert_near(laws, t, mean, sd, known=slice(None)):
    """Within 5 standard errors, for an ESS of N / 2 in antithetic pairs."""
    assert np.abs((laws.mean[t] - mean) / sd)[known].max() < 5 / np.sqrt(N / 2)
    assert np.abs(np.sqrt(laws.variance[t]) / sd - 1)[known].max() < 5 / np.sqrt(N / 2)


@pytest.mark.parametrize("initial_sd", [np.inf, 10.0])
@pytest.mark.parametrize(
    ("family", "level"),
    [
        (st.Poisson(), 2.2),
        (st.NegativeBinomial(size=8), 3),
        (st.Binomial(30), 0),
        (st.Gamma(shape=9), -9),
    ],
    ids=["poisson", "negative-binomial", "binomial", "gamma"],
)
def test_a_level_a_fixed_seasonal_and_a_late_dummy(family, level, initial_sd):
    parts = st.Level(sigma=0.03) + st.Seasonal(12, sigma=0) + st.Regression({"law": LAW})
    model, y = st.Structural(parts, family, initial_sd), counts(parts, family, 120, level)
    y[[30, 31, 77]] = np.nan
    result, (total, means, sds) = sf.smooth(model, y, seed=0), dense(model, y)
    assert (result.method, result.reliable) == ("guided + splice", True)
    assert result.log_likelihood == pytest.approx(total, abs=0.06)
    for laws, t in (result.smoothed, 0), (result.smoothed, -1), (result.filtered, -1):
        assert_near(laws, t, means[t], sds[t])
    terms = result.log_likelihood_terms
    assert (terms.sum(), terms[30]) == (pytest.approx(result.log_likelihood), 0)
    for t in 25, 99, 104:
        total, means, sds = dense(model, y[: t + 1])
        assert terms[: t + 1].sum() == pytest.approx(total, abs=0.1)
        assert_near(result.filtered, t, means[1], sds[1], slice(None if t > 99 else -1))
    before = np.r_[y[:110], np.nan]
    (total, means, sds), prediction = dense(model, before), result.predicted
    assert_near(prediction, 110, means[1], sds[1])
    assert np.sqrt(prediction.variance[100, -1]) == pytest.approx(initial_sd, rel=0.1)
    unpredictable = [*range(12), 100] if initial_sd == np.inf else []
    assert (
        np.flatnonzero(np.isnan(result.residuals() - y + y) & ~np.isnan(y)).tolist()
        == unpredictable
    )


def test_residuals_and_forecasts_are_those_of_the_predictive_law():
    family = st.Poisson(exposure=np.linspace(1, 3, 61))
    model = st.Structural(st.Level(sigma=0.05) + st.Seasonal(4, sigma=0), family)
    y = np.random.default_rng(0).poisson(40 * np.linspace(1, 3, 61)) * 1.0
    values = np.arange(60, 190)
    logs = [dense(model, np.r_[y[:60], value], 4000)[0] for value in values]
    chances = np.exp(logs - dense(model, y[:60])[0])
    ahead = sf.smooth(model, y[:60], seed=0).forecast(1).observations
    mean, sd = chances @ values, np.sqrt(chances @ (values - chances @ values) ** 2)
    assert_near(ahead, slice(None), mean, sd)
    ends = stats.norm.ppf([chances[values < y[-1]].sum(), chances[values <= y[-1]].sum()])
    assert ends[0] - 0.1 < sf.smooth(model, y, seed=0).residuals()[-1] < ends[1] + 0.1


@pytest.mark.slow
def test_a_weekly_seasonal():
    parts = st.Level(sigma=0.03) + st.Seasonal(52, sigma=0)
    model, y = st.Structural(parts, st.Poisson()), counts(parts, st.Poisson(), 160, 3.5)
    result, (total, means, sds) = sf.smooth(model, y, seed=0), dense(model, y)
    assert result.reliable
    assert result.log_likelihood == pytest.approx(total, abs=0.06)
    assert_near(result.smoothed, 0, means[0], sds[0])
    assert_near(result.filtered, -1, means[1], sds[1])


def test_a_fit_finds_the_maximum_of_the_diffuse_likelihood():
    def model(sigma):
        parts = st.Level(sigma=sigma) + st.Seasonal(12, sigma=0) + st.Regression({"law": LAW})
        return st.Structural(parts, st.Poisson())

    y = counts(model(0.04).components, st.Poisson(), 150, 2.2)
    fit = sf.fit(model(None), y, seed=0)
    sigma, error = fit.parameters["level.sigma"], fit.standard_errors["level.sigma"]
    below, at, above = (dense(model(sigma + k * error / 4), y, 10_000)[0] for k in (-1, 0, 1))
    assert fit.converged
    assert abs(above - below) * 2 < 0.1  # the distance from the maximum, in standard errors
    assert 16 * (2 * at - below - above) == pytest.approx(1, rel=0.1)
    assert fit.log_likelihood == pytest.approx(at, abs=0.05)


def shifted(y):
    y[60:] += 12


def wild(y):
    y[[20, 70]] += [1e4, -9]


@pytest.mark.parametrize(
    ("sigma", "family", "level", "edit"),
    [
        (0.3, st.Poisson(), -1, None),
        (0.4, st.Binomial(), 0, None),
        (1.0, st.Student(sigma=1, df=1), 0, None),
        (3.0, st.Student(sigma=1, df=3), 0, None),
        (0.5, st.Student(sigma=1, df=4), 0, wild),
        (0.1, st.Student(sigma=0.3, df=4), 0, shifted),
    ],
    ids=["sparse", "binary", "cauchy", "sharp", "outliers", "a shift"],
)
@pytest.mark.filterwarnings("ignore:The filtering laws may miss a mode")  # here they miss none
def test_laws_far_from_gaussian_are_those_of_the_grid(sigma, family, level, edit):
    model, y = (
        st.Structural(st.Level(sigma=sigma), family, 3.0),
        counts(st.Level(sigma=sigma), family, 120, level),
    )
    if edit:
        edit(y)
    result, exact = (sf.smooth(model, y, filter=name, seed=0) for name in ("guided", "grid"))
    for name in "smoothed", "filtered", "predicted":
        found, laws = getattr(result, name), getattr(exact, name)
        errors = (found.mean - laws.mean) / np.sqrt(laws.variance)
        assert np.sqrt(np.mean(errors**2)) < 3 / np.sqrt(N / 2)
        assert np.abs(errors).max() < 0.5
    np.testing.assert_allclose(result.log_likelihood_terms, exact.log_likelihood_terms, atol=0.5)


def test_a_run_of_outliers_that_may_be_a_shift_is_warned_of():
    """At the last time the exact filtered law has two modes, and the guide finds one."""
    y = [-4.39, -6.26, -5.33, -3.98, 3.27, 4.29, 5.93, 5.98]
    model = st.Structural(st.Level(sigma=0.6), st.Student(sigma=1, df=5), 30.0)
    with pytest.warns(sf.DegeneracyWarning, match="may miss a mode at t=6"):
        _ = sf.smooth(model, y, filter="guided", seed=0).filtered.mean


def test_students_noise_that_is_very_narrow_leaves_the_likelihood_of_the_steps():
    y = np.random.default_rng(0).normal(size=80).cumsum()
    found, exact = (
        sf.smooth(st.Structural(st.Level(sigma=1), family), y, seed=0).log_likelihood
        for family in (st.Student(sigma=0.001, df=4), st.Gaussian(sigma=0))
    )
    assert found == pytest.approx(exact, abs=0.5)  # the limit of a reliable run's error


def test_huge_counts_are_as_gaussian_logs():
    logs = 30 + 0.05 * np.random.default_rng(0).normal(size=50).cumsum()
    y = np.round(np.exp(logs))
    result = sf.smooth(st.Structural(st.Level(sigma=0.05), st.Poisson()), y, seed=0)
    assert result.reliable
    assert_near(result.smoothed, slice(None), np.log(y)[:, None], y[:, None] ** -0.5)


def test_seasons_with_hardly_a_count_from_a_vague_start():
    """With no noise the seasons' logs are independent but for the prior, which is given here."""

    class Seasons(sf.LinearSignalModel):
        def initial_moments(self):
            return np.zeros(24), 100 * np.eye(24)

        def linear_transition(self, t):
            return np.eye(24)

        def transition_cov(self, t):
            return np.zeros((24, 24))

        def signal_loadings(self, t):
            return np.eye(24)[t % 24]

        def log_given_signal(self, t, signal, y):
            return y * signal - np.exp(np.minimum(signal, 300)) - special.gammaln(y + 1)

        def guess_signal(self, t, y):
            return np.log(y + 0.5)

    y = np.random.default_rng(0).poisson(np.exp(2 * np.cos(np.pi * np.arange(72) / 12) - 1))
    grid, totals = np.linspace(-60, 6, 6001), y.reshape(3, 24).sum(axis=0)
    weights = special.softmax(totals[:, None] * grid - 3 * np.exp(grid) - grid**2 / 200, axis=1)
    mean = weights @ grid
    laws = sf.smooth(Seasons(), y, seed=0).smoothed
    assert (totals == 0).sum() >= 3
    assert_near(laws, -1, mean, np.sqrt(weights @ grid**2 - mean**2))


def test_a_fit_puts_a_size_that_the_data_do_not_need_on_its_bound():
    y = 5 + np.random.default_rng(1).standard_t(3, 100)
    fit = sf.fit(st.Structural(st.Level(), st.Student()), y, seed=0)
    df, _, sigma = stats.t.fit(y, 4, loc=5, scale=1)
    assert fit.converged
    assert fit.parameters["level.sigma"] < 0.02
    for name, value in ("observation.df", df), ("observation.sigma", sigma):
        assert abs(fit.parameters[name] - value) < 0.3 * fit.standard_errors[name]


@pytest.mark.parametrize("method", [{"filter": "bootstrap"}, {"smoother": "ffbsi"}])
def test_a_method_that_needs_a_proper_start_says_so(method):
    model = st.Structural(st.Trend(sigma_level=0.1, sigma_slope=0), st.Poisson())
    with pytest.raises(sf.IncompatibleError, match="has a diffuse start"):
        sf.smooth(model, [3, 4, 5], **method)


def test_a_plain_model_of_counts_from_a_start_so_vague_that_its_draws_overflow():
    class Plain(sf.LinearTransitionModel):
        def initial_moments(self):
            return np.zeros(2), 1e6 * np.eye(2)

        def linear_transition(self, t):
            return np.array([[1.0, 1], [0, 1]])

        def transition_cov(self, t):
            return np.diag([0.07**2, 0])

        @np.errstate(all="ignore")
        def log_observation(self, t, x, y):
            return stats.poisson.logpmf(y, np.exp(x[:, 0]))

    y = counts(st.Level(sigma=0.07), st.Poisson(), 40, 5)
    model = st.Structural(st.Trend(sigma_level=0.07, sigma_slope=0), st.Poisson(), 1000.0)
    _, means, sds = dense(model, y)
    assert_near(sf.smooth(Plain(), y, seed=0).smoothed, -1, means[1], sds[1])


def test_the_likelihood_is_unbiased_with_few_particles_and_resampling():
    family = st.Student(sigma=1, df=2)
    model, y = (
        st.Structural(st.Level(sigma=3), family, 3.0),
        counts(st.Level(sigma=3), family, 12, 0),
    )
    method = sf.create("likelihood", "guided", ess_threshold=1.0)
    series, rng = sf.Observations.read(y, model), np.random.default_rng(0)
    first = method.bind(rng, model, series, 6, None, False)
    logs = [method.bind(rng, model, series, 6, first, False).terms.sum() for _ in range(3000)]
    ratios = np.exp(np.array(logs) - sf.log_likelihood(model, y, likelihood="grid").estimate)
    assert abs(ratios.mean() - 1) < 4 * ratios.std() / np.sqrt(len(ratios))


@pytest.mark.slow
def test_a_fixed_coefficient_keeps_its_spread_through_many_resamplings():
    """With Student noise that is all but Gaussian, the Kalman smoother is the answer."""
    parts = st.Level(sigma=0.5) + st.Regression({"x": np.cos(np.arange(400))})
    y = counts(parts, st.Gaussian(sigma=1), 400, 0)
    exact = sf.smooth(st.Structural(parts, st.Gaussian(sigma=1)), y).smoothed

    class Random(sf.Resampler):
        def resample(self, rng, weights, n):
            return rng.choice(n, n, p=weights)

    always = sf.create("filter", "guided", ess_threshold=1.0, resampler=Random())
    result = sf.smooth(st.Structural(parts, st.Student(sigma=1, df=1e6)), y, filter=always, seed=0)
    assert len(np.unique(result.paths[0, :, 1])) > N / 2
    for t in 0, 200, -1:
        assert_near(result.smoothed, t, exact.mean[t], np.sqrt(exact.variance[t]))


def test_a_season_of_zeros_has_no_bound():
    y = np.random.default_rng(0).poisson(5, 40) * np.tile([1.0, 1, 0, 1], 10)
    parts = st.Level(sigma=0.05) + st.Seasonal(4, sigma=0)
    with pytest.warns(sf.DegeneracyWarning, match="no bound.*initial_sd"):
        assert not sf.smooth(st.Structural(parts, st.Poisson()), y, seed=0).reliable
    y[22] = 1
    result = sf.smooth(st.Structural(parts, st.Poisson()), y, seed=0)
    assert np.flatnonzero(np.isinf(result.filtered.variance[:, 0])).tolist() == list(range(22))
    assert np.isinf(result.filtered.combined(np.eye(1, 4)).variance[21])


def test_a_users_model_with_offsets_and_matrices_that_vary():
    moves, shifts = np.random.default_rng(0).normal(0, 0.6, (2, 30, 2, 2))

    class Linear(sf.LinearTransitionModel):
        def initial_moments(self):
            return np.ones(2), np.diag([np.inf, 2.0])

        def linear_transition(self, t):
            return moves[t]

        def linear_transition_offset(self, t):
            return shifts[t, 0]

        def transition_cov(self, t):
            return np.array([[1, 0.5], [0.5, 1 + t % 2]])

    class Signal(Linear, sf.LinearSignalModel):
        def signal_loadings(self, t):
            return shifts[t, 1]

        def log_given_signal(self, t, signal, y):
            return stats.norm.logpdf(y, signal + t)

        def guess_signal(self, t, y):
            return y - t

    class Twin(Linear, sf.LinearGaussianModel):
        def linear_observation(self, t):
            return shifts[t, 1], 1.0

        def linear_observation_offset(self, t):
            return t

    y = sf.simulate(Twin(), 30, seed=0)[1]
    result, exact = sf.smooth(Signal(), y, seed=0), sf.smooth(Twin(), y)
    np.testing.assert_allclose(result.log_likelihood_terms, exact.log_likelihood_terms, atol=1e-3)
    for name in "smoothed", "filtered", "predicted":
        laws = getattr(exact, name)
        assert_near(
            getattr(result, name), slice(1, None), laws.mean[1:], np.sqrt(laws.variance[1:])
        )


def test_a_third_party_adds_a_family_and_gets_replicates():
    @attrs.frozen
    class Exponential(st.Family):
        def log_density(self, t, signal, y):
            return -signal - y * np.exp(-signal)

        def sample(self, rng, t, signal):
            return rng.exponential(np.exp(signal))

        def guess_signal(self, t, y):
            return np.log(y)

    y, rises = (
        counts(st.Level(sigma=0.2), Exponential(), 40, 3),
        sf.AdditiveFunctional(lambda t, a, b: b > a, lag=1),
    )
    options = {"functional": rises, "replicates": 8, "seed": 0}
    result = sf.smooth(st.Structural(st.Level(sigma=0.2), Exponential()), y, **options)
    twin = st.Structural(st.Level(sigma=0.2), st.Gamma(shape=1), 1e3)
    exact = sf.smooth(twin, y, filter="grid", **options)
    error = np.hypot(result.standard_error, exact.standard_error)
    assert abs(result.estimate - exact.estimate) < 4 * error
    mean, variance = exact.smoothed.mean[:, 0], exact.smoothed.variance[:, 0]
    assert_near(result.components["level"], slice(None), mean, np.sqrt(variance))


@pytest.mark.parametrize(
    ("family", "law"),
    [
        (st.Student(sigma=2, df=3), lambda s: stats.t(3, s, 2)),
        (st.Poisson(3), lambda s: stats.poisson(3 * np.exp(s))),
        (
            st.NegativeBinomial(size=2, exposure=3),
            lambda s: stats.nbinom(2, 2 / (2 + 3 * np.exp(s))),
        ),
        (st.Binomial(9), lambda s: stats.binom(9, special.expit(s))),
        (st.Gamma(shape=3), lambda s: stats.gamma(3, scale=np.exp(s) / 3)),
        (st.Gaussian(sigma=2), lambda s: stats.norm(s, 2)),
    ],
)
def test_a_familys_density_and_draws_are_scipys(family, law):
    signal, y, n = np.array([-3.0, 0.4, 2.0]), np.array([[1.0], [7.0]]), 20_000
    found = family.log_density(np.zeros((2, 1), int), signal, y)
    np.testing.assert_allclose(
        found, law(signal).logpmf(y) if hasattr(law(0).dist, "pmf") else law(signal).logpdf(y)
    )
    draws, middle = family.sample(np.random.default_rng(0), 0, np.full(n, 0.4)), law(0.4).ppf(0.7)
    assert abs(np.mean(draws <= middle) - law(0.4).cdf(middle)) < 4 * 0.5 / np.sqrt(n)


def test_a_result_can_be_pickled():
    model = st.Structural(st.Level(sigma=0.2), st.Poisson())
    result = sf.smooth(model, [3, 0, 5, 2], seed=0)
    assert (
        pickle.loads(pickle.dumps(result))
        .to_frame(fitted=True)
        .equals(result.to_frame(fitted=True))
    )
