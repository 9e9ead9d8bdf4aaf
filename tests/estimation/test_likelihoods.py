"""`sf.log_likelihood`, `likelihood=`, and the one selection behind them."""

import functools
import pickle
from typing import ClassVar

import attrs
import numpy as np
import pytest
from scipy import stats

import smoothing_framework as sf
from smoothing_builtins.filters import Bootstrap, Grid
from smoothing_builtins.likelihoods import GridLikelihood, KalmanLikelihood
from smoothing_builtins.models import MultivariateVolatility
from smoothing_framework.engine import registry
from support import AR1, HMM, NILE, PLANE, STANDARD_ERRORS, VOLATILITY, Y_PLANE, Opaque

Y = sf.simulate(AR1, 40, seed=1)[1]
Y[[3, 17]] = np.nan
PRIORS = {"phi": stats.uniform(-1, 2), "sigma_u": stats.halfnorm(), "sigma_v": stats.halfnorm()}
TWO_VOLATILITIES = MultivariateVolatility(
    phi=0.9, transition_noise=0.1 * np.eye(2), observation_noise=np.eye(2)
)
NAMES = ["kalman", "grid", "guided", "particle"]


@pytest.fixture(autouse=True)
def own_registry(monkeypatch):
    monkeypatch.setattr(registry, "_registered", {})


def predictive_terms(model, y):
    exact = sf.exact.kalman(model, y).predicted
    sds = np.sqrt(exact.variance + model.sigma_v**2)
    return np.nan_to_num(stats.norm.logpdf(y, exact.mean, sds))


class Shifted(sf.Likelihood):
    """The grid's, for a model whose first parameter is a tenth too small."""

    def __init__(self, bind, model):
        self._bind = bind
        self.terms = self.at(model)

    def at(self, model):
        return self._bind(attrs.evolve(model, phi=0.9 * model.phi)).terms


class Rough(GridLikelihood):
    name: ClassVar[str] = "rough"
    accuracy = "approximate"
    rank = 1.0

    def bind(self, rng, model, y, n, near, quick):
        grid = GridLikelihood()
        return Shifted(lambda model: grid.bind(rng, model, y, n, None, quick), model)


class RoughFilter(Bootstrap):
    name: ClassVar[str] = "rough"
    fallback_rank = 10

    def smooth_likelihood(self, rng, model, rows, n, near, quick):
        return Shifted(lambda m: Grid().smooth_likelihood(rng, m, rows, n, None, quick), model)


class Boastful(Rough):
    accuracy = "exact"


class Broken(Boastful):
    def __init__(self):
        raise RuntimeError


def test_the_built_ins():
    assert set(sf.available("likelihood")) >= set(NAMES)


@pytest.mark.slow
@pytest.mark.parametrize("name", NAMES)
def test_each_has_the_exact_value_and_terms(name):
    found = sf.log_likelihood(AR1, Y, likelihood=name, replicates=32, seed=0)
    exact = predictive_terms(AR1, Y)
    assert (found.method, found.reliable, float(found)) == (name, True, found.estimate)
    assert abs(found.estimate - exact.sum()) <= STANDARD_ERRORS * found.standard_error + 1e-6
    assert (found.standard_error > 1e-9) == (name == "particle")  # the guide is perfect here
    assert found.terms.sum() == pytest.approx(found.estimate)
    assert found.terms[[3, 17]] == pytest.approx(0, abs=1e-9)
    # A term from 1,000 particles has an sd of up to 0.05 here.
    error = 1e-5 if found.accuracy == "exact" else STANDARD_ERRORS * 0.05
    assert found.terms == pytest.approx(exact, abs=error)


@pytest.mark.slow
@pytest.mark.parametrize("name", NAMES[1:])
def test_on_a_model_that_is_not_linear(name):
    y = sf.simulate(VOLATILITY, 12, seed=3)[1]
    totals = [sf.exact.quadrature(VOLATILITY, y[: t + 1]).log_likelihood for t in range(len(y))]
    found = sf.log_likelihood(VOLATILITY, y, likelihood=name, replicates=32, seed=0)
    assert (found.standard_error == 0) == (found.accuracy == "exact")
    assert abs(found.estimate - totals[-1]) <= STANDARD_ERRORS * found.standard_error + 1e-5
    error = 1e-5 if found.accuracy == "exact" else STANDARD_ERRORS * 0.05
    assert found.terms == pytest.approx(np.diff(totals, prepend=0), abs=error)


@pytest.mark.slow
def test_the_standard_error_is_that_of_the_estimate():
    found = [
        sf.log_likelihood(AR1, Y, likelihood="particle", n_particles=300, seed=k) for k in range(60)
    ]
    errors = np.array([one.estimate for one in found]) - predictive_terms(AR1, Y).sum()
    ratio = np.mean(errors**2) / np.mean([one.standard_error**2 for one in found])
    assert abs(np.log(ratio)) < 3 * np.sqrt(2 / 60)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "name"),
    [
        (PLANE, "kalman"),
        (HMM, "grid"),
        (VOLATILITY, "grid"),
        (TWO_VOLATILITIES, "guided"),
        (Opaque(PLANE), "particle"),
    ],
)
def test_the_best_that_the_model_allows(model, name):
    y = Y_PLANE if isinstance(model, Opaque) else sf.simulate(model, 10, seed=0)[1]
    assert sf.log_likelihood(model, y, seed=0).method == name


def test_a_panel_adds_up():
    found = sf.log_likelihood(AR1, sf.Panel([Y[:25], Y[25:]]))
    parts = [predictive_terms(AR1, y) for y in (Y[:25], Y[25:])]
    assert np.concatenate(found.terms) == pytest.approx(np.concatenate(parts))
    assert found.estimate == pytest.approx(sum(map(sum, parts)))
    assert pickle.loads(pickle.dumps(found)).estimate == found.estimate


def test_a_hopeless_filter_says_so():
    sharp = attrs.evolve(AR1, sigma_v=0.002)
    y = sf.simulate(sharp, 40, seed=0)[1]
    with pytest.warns(sf.DegeneracyWarning):
        found = sf.log_likelihood(sharp, y, likelihood="particle", n_particles=100, seed=0)
    assert not found.reliable


@pytest.mark.slow
@pytest.mark.parametrize("name", NAMES)
def test_fits_and_scores_take_a_name(name):
    y = sf.simulate(AR1, 120, seed=2)[1]
    exact, fit = sf.fit(AR1, y).to_frame(), sf.fit(AR1, y, likelihood=name, seed=0)
    start = {"kalman": "Kalman", "particle": "sqmc"}.get(name, name)
    assert fit.converged
    assert fit.method.startswith(start)
    # The fit's tolerance is 0.09 standard errors.
    assert (abs(fit.to_frame().estimate - exact.estimate) < 0.3 * exact.standard_error).all()
    score = sf.score(AR1, y, likelihood=sf.create("likelihood", name), replicates=12, seed=0)
    assert score.method.startswith(start)
    for key, value in sf.score(AR1, y).items():
        assert abs(score[key] - value) <= STANDARD_ERRORS * score.standard_error[key] + 1e-4


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::smoothing_framework.ConvergenceWarning")
def test_a_posterior_takes_a_name_and_its_checkpoint_keeps_it(tmp_path):
    sample = functools.partial(
        sf.sample_posterior, AR1, Y, priors=PRIORS, n_draws=20, seed=0, checkpoint=tmp_path / "run"
    )
    assert sample(likelihood="grid").method == "pmmh on the grid"
    with pytest.raises(sf.CheckpointError, match="likelihood"):
        sample(likelihood="kalman")


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::smoothing_framework.ConvergenceWarning")
@pytest.mark.parametrize("intruder", [RoughFilter, Rough, Boastful, Broken])
def test_a_package_does_not_change_an_exact_answer(intruder):
    y, priors = sf.simulate(VOLATILITY, 100, seed=0)[1], {"phi": stats.uniform(-1, 2)}

    def answers():
        options = {"fixed": ["sigma", "beta"], "seed": 0}
        fit = sf.fit(VOLATILITY, y, **options)
        posterior = sf.sample_posterior(VOLATILITY, y, priors=priors, n_draws=10, **options)
        score, value = sf.score(VOLATILITY, y), sf.log_likelihood(VOLATILITY, y)
        return fit.method, fit.parameters, score, value.estimate, posterior.draws["phi"].tolist()

    before = answers()
    sf.register(intruder)
    assert answers() == before
    assert before[0] == "grid, trust region"


@pytest.mark.slow
def test_an_approximate_one_serves_when_it_is_named():
    y = sf.simulate(AR1, 120, seed=2)[1]
    fit = sf.fit(AR1, y, likelihood=Rough())
    assert fit.method == "rough (approximate), trust region"
    assert 0.9 * fit.parameters["phi"] == pytest.approx(sf.fit(AR1, y).parameters["phi"], abs=2e-3)


def test_an_approximate_one_is_not_chosen_even_as_a_last_resort():
    sf.register(type("Anything", (Rough,), {"check": lambda self, model: None}))
    assert sf.log_likelihood(Opaque(PLANE), Y_PLANE, seed=0).method == "particle"


def test_a_package_can_serve_a_model_that_no_exact_built_in_does():
    class Unwrapping(sf.LikelihoodMethod):
        name, accuracy, rank = "unwrapping", "exact", 30

        def check(self, model):
            KalmanLikelihood().check(model.model)

        def bind(self, rng, model, *arguments):
            return KalmanLikelihood().bind(rng, model.model, *arguments)

    sf.register(Unwrapping)
    found = sf.log_likelihood(Opaque(PLANE), Y_PLANE)
    assert found.method == "unwrapping"
    assert found.estimate == pytest.approx(sf.exact.kalman(PLANE, Y_PLANE).log_likelihood)


@pytest.mark.parametrize("call", [sf.log_likelihood, sf.fit, sf.score])
def test_bad_names_and_pairs(call):
    with pytest.raises(sf.InputError, match="kalman"):
        call(NILE, Y, likelihood="kalmann")
    with pytest.raises(sf.IncompatibleError, match="kalman needs"):
        call(VOLATILITY, Y, likelihood="kalman")
    if call is not sf.log_likelihood:
        with pytest.raises(sf.InputError, match="takes no filter"):
            call(AR1, Y, likelihood="kalman", filter="bootstrap")


class Erratic(GridLikelihood):
    """Smooth on one seed, but with noise of sd 5."""

    name: ClassVar[str] = "erratic"
    accuracy, rank = "unbiased", 1.0

    def bind(self, rng, *arguments):
        found, noise = super().bind(rng, *arguments), rng.normal(0, 5 / np.sqrt(len(Y)), len(Y))
        at, found.terms, found.n_particles = found.at, found.terms + noise, 100
        found.at = lambda model: at(model) + noise
        return found


@pytest.mark.parametrize("call", [sf.log_likelihood, sf.score])
def test_a_likelihood_that_is_too_noisy_is_warned_of(call):
    with pytest.warns(sf.DegeneracyWarning, match="independent runs have an sd"):
        call(AR1, Y, likelihood=Erratic(), seed=0)


@pytest.mark.parametrize("call", [sf.fit, sf.score])
@pytest.mark.parametrize(
    ("value", "error"), [(-np.inf, sf.ImpossibleObservationError), (np.nan, sf.ComponentError)]
)
def test_terms_that_are_not_finite_are_named(call, value, error):
    class Holed(KalmanLikelihood):
        def bind(self, *arguments):
            found = super().bind(*arguments)
            found.terms[7] = value
            return found

    with pytest.raises(error, match=f"Holed is {value} at t=7"):
        call(AR1, Y, likelihood=Holed())
