"""Single entries in `fixed=`, and the diagonal and ordered structures."""

import attrs
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize, stats

import smoothing_framework as sf
from smoothing_builtins.models import LinearGaussian
from smoothing_framework.parameters.coordinates import Parameters
from smoothing_framework.parameters.entries import Entry
from smoothing_framework.parameters.priors import JointPrior
from support import PLANE, BareA

FULL = np.array([[2.0, 0.5, -0.3], [0.5, 1.0, 0.4], [-0.3, 0.4, 1.5]])
ROWS = np.array([[0.1, 0.2, 0.3, 0.4], [0.5, 0.0, 0.3, 0.2]])
COVARIANCE, DIAGONAL = {"structure": "covariance"}, {"structure": "diagonal"}
ORDERED, PROBABILITIES = {"structure": "ordered"}, {"structure": "probabilities"}


def holder(value, **declaration):
    """A model with one parameter, `a`."""
    fields = {"a": sf.parameter(**declaration)}
    return attrs.make_class("Holder", fields, bases=(BareA,), frozen=True)(a=value)


def labels(*indices):
    return [f"a[{index}]" for index in indices]


# A value, its declaration, the entries held, and the flat places of those that have a density.
CASES = {
    "array": (FULL, {"lower": -1}, labels("0, :", "-1,1"), [3, 4, 5, 6, 8]),
    "whole": (FULL, COVARIANCE, [], [0, 3, 4, 6, 7, 8]),
    "a covariance": (FULL, COVARIANCE, labels("1, 2"), [0, 3, 4, 6, 8]),
    "a variance": (FULL, COVARIANCE, labels("1, 1"), [0, 3, 6, 7, 8]),
    "one of each": (FULL, COVARIANCE, labels("2, 2", "0, 2"), [0, 3, 4, 7]),
    "correlations": (FULL, COVARIANCE, labels("0,0", "1,1", "2,2"), [3, 6, 7]),
    "a star": (FULL, COVARIANCE, labels("0,0", "1,1", "2,:"), [3]),
    "off-diagonal": (FULL, COVARIANCE, labels("off-diagonal"), [0, 4, 8]),
    "no noise": (FULL * np.outer([1, 0, 1], [1, 0, 1]), COVARIANCE, labels("1, 1"), [0, 6, 8]),
    "a stack": ([FULL[:2, :2], FULL[1:, 1:]], COVARIANCE, labels("1, 0, 0"), [0, 2, 3, 6, 7]),
    "diagonal": (np.diag([1.0, 2.0, 3.0]), DIAGONAL | {"upper": 4}, labels("1, 1"), [0, 8]),
    "probabilities": (ROWS, PROBABILITIES, labels("0, 3", "1, 2"), [0, 1, 4]),
    "a row": (ROWS, PROBABILITIES, labels("0"), [4, 6]),
    "ordered": ([-1.0, 0.5, 2.0], ORDERED, [], [0, 1, 2]),
    "ordered below": ([-1.0, 0.5, 2.0], ORDERED | {"upper": 3}, [], [0, 1, 2]),
    "ordered rows": (
        [[1, 2, 3], [2, 4, 5]],
        ORDERED | {"lower": 0},
        labels("0,1"),
        [0, 2, 3, 4, 5],
    ),
}


@pytest.mark.parametrize("case", CASES)
def test_every_point_is_valid_and_has_its_jacobian(case):
    value, declaration, fixed, places = CASES[case]
    parameters, rng = Parameters(holder(value, **declaration), fixed), np.random.default_rng(0)
    assert_allclose(parameters.flat(parameters.start), np.ravel(value), atol=1e-12)
    assert parameters.constrained == (case != "whole")
    held = ~parameters.free_entries
    for u in rng.normal(size=(5, len(places))):
        assert_allclose(parameters.coordinates(parameters.model(u)), u, atol=1e-8)
        assert_array_equal(parameters.flat(u)[held], np.ravel(value)[held])
        volume = np.linalg.slogdet(parameters.jacobian(u)[places])[1]
        assert parameters.log_jacobian(u) == pytest.approx(volume, abs=1e-6)


@pytest.mark.parametrize("case", CASES)
def test_a_profile_can_pin_each_free_entry(case):
    value, declaration, fixed, places = CASES[case]
    parameters = Parameters(holder(value, **declaration), fixed)
    for k in places:
        entry = Entry(parameters, parameters.layout.labels()[k])
        place = entry.place_at(parameters.start) + 0.3
        pinned, u = entry.pinned(parameters.start, place)
        assert len(u) == len(places) - 1
        assert pinned.model(u + 0.5).a.flat[k] == pytest.approx(entry.value(np.array(place)))
    for label in np.array(parameters.layout.labels())[~parameters.free_entries]:
        with pytest.raises(sf.InputError, match="cannot vary"):
            Entry(parameters, label)


TWO = [stats.norm(1, 1), stats.norm(0, 2)]
PRIORS = {
    "array": ([1.0, 2.0, 3.0], {"lower": 0}, labels(1), stats.norm([1, 2, 3], 2)),
    "diagonal": (np.diag([1.0, 2.0]), DIAGONAL, [], [stats.gamma(4), stats.invgamma(6)]),
    "probabilities": (ROWS[0], PROBABILITIES, labels(1), stats.dirichlet([3, 9, 4, 5])),
    "ordered": ([0.0, 1.0], ORDERED, [], stats.norm()),
    "ordered, unlike": ([0.5, 1.0], ORDERED | {"lower": 0, "upper": 3}, [], TWO),
    "ordered, held": ([-1.0, 0.5, 1.0], ORDERED, labels(1), stats.norm()),
    "ordered, narrow": ([-5.0, 1.0], ORDERED, [], stats.beta(2, 3)),
}


@pytest.mark.slow
@pytest.mark.parametrize("case", PRIORS)
def test_a_prior_integrates_to_one_and_its_draws_follow_it(case):
    value, declaration, fixed, law = PRIORS[case]
    prior, rng = (
        JointPrior.of(holder(value, **declaration), {"a": law}, fixed),
        np.random.default_rng(0),
    )
    assert np.isfinite(prior.log_density(prior.parameters.start))
    axis = np.sinh(steps := np.linspace(-3.2, 3.2, 33))
    points = np.stack(np.meshgrid(axis, axis), axis=-1).reshape(-1, 2)
    areas = np.outer(np.cosh(steps), np.cosh(steps)).ravel() * 0.2**2
    weights = np.exp([prior.log_density(u) for u in points]) * areas
    assert weights.sum() == pytest.approx(1, abs=2e-3)
    draws = np.array([prior.sample(rng) for _ in range(400)])
    assert (abs(draws.mean(axis=0) - weights @ points) < 4 * draws.std(axis=0) / 20).all()


def test_many_ordered_entries_have_the_density_of_order_statistics():
    value = np.linspace(-1, 1, 10)
    law = JointPrior.of(holder(value, **ORDERED), {"a": stats.norm()}, ()).laws["a"]
    exact = stats.norm.logpdf(value).sum() + np.log(np.arange(1, 11)).sum()
    assert law.log_density(value) == pytest.approx(exact, abs=1e-4)


@pytest.mark.parametrize(
    ("value", "declaration", "fixed", "message"),
    [
        (FULL, DIAGONAL, [], "a must be a diagonal matrix"),
        ([1.0, 2.0], DIAGONAL, [], "np.diag"),
        (np.diag([1.0, -1.0]), DIAGONAL, [], "negative variance"),
        (np.diag([1.0, 5.0]), DIAGONAL | {"upper": 4}, [], "less than 4"),
        (np.diag([1.0, 0.0]), DIAGONAL, [], r"such as 'a\[1, 1\]'"),
        ([1.0, 1.0], ORDERED, [], "entries increase"),
        (1.0, ORDERED, [], "entries increase"),
        (FULL, {}, labels("3, 0"), "names no entry of a"),
        (FULL, {}, labels("first"), "names no entry of a"),
        (1.0, {}, labels(0), "names no entry of a"),
        (FULL, {}, ["b[0]"], "Unknown field in fixed 'b'"),
        (np.ones((2, 2)), COVARIANCE, labels("0, 0"), "singular"),
        (
            np.eye(4) + 0.1,
            COVARIANCE,
            labels("0,0", "1,1", "2,2", "3,3", "0,1", "1,2", "2,3", "3,0"),
            "cannot be kept positive definite",
        ),
    ],
)
def test_bad_input_is_explained(value, declaration, fixed, message):
    with pytest.raises(sf.InputError, match=message):
        Parameters(holder(value, **declaration), fixed)


def test_what_cannot_hold_an_entry_refuses():
    with pytest.raises(sf.InputError, match="entries are held, so give priors as one function"):
        JointPrior.of(holder(FULL, **COVARIANCE), {"a": stats.invwishart(5, FULL)}, labels("0, 1"))
    with pytest.raises(sf.InputError, match="an order takes a distribution for single numbers"):
        JointPrior.of(holder([0, 1], **ORDERED), {"a": stats.multivariate_normal([0, 0])}, ())
    with pytest.raises(sf.IncompatibleError, match="cannot hold single entries"):
        sf.OnlineEM(PLANE, fixed="transition_noise[0, 1]")


TREND = LinearGaussian(
    transition_matrix=[[1, 1], [0, 1]],
    transition_noise=np.diag([1.0, 0.1]),
    observation_matrix=[1, 0],
    observation_noise=2.0,
    initial_mean=[0, 0],
    initial_cov=100 * np.eye(2),
)
Y_TREND = sf.simulate(TREND, 150, seed=0)[1]
KNOWN = ["transition_matrix", "observation_matrix"]


@attrs.frozen(kw_only=True)
class DiagonalTrend(LinearGaussian):
    transition_noise: sf.Array = sf.parameter(structure="diagonal")


def trend_log_likelihood(level, slope, noise):
    model = attrs.evolve(TREND, transition_noise=np.diag([level, slope]), observation_noise=noise)
    return sf.exact.kalman(model, Y_TREND).log_likelihood


@pytest.mark.parametrize(
    ("model", "fixed"),
    [
        (TREND, ["transition_noise[0, 1]"]),
        (TREND, ["transition_noise[off-diagonal]"]),
        (DiagonalTrend(**attrs.asdict(TREND)), []),
    ],
)
def test_a_local_linear_trend_has_three_parameters(model, fixed):
    """The figures are those of statsmodels' `UnobservedComponents`, from the same known start."""
    fit = sf.fit(model, Y_TREND, fixed=[*KNOWN, *fixed])
    table = fit.to_frame().sort_index()  # the observation noise, then the transition noise
    assert fit.converged
    assert_allclose(table["estimate"], [2.666, 0.61365, 0, 0, 0.16123], rtol=2e-3)
    assert_allclose(table["standard_error"], [0.5105, 0.79217, 0, 0, 0.099183], rtol=2e-2)
    assert fit.aic == pytest.approx(6 + 2 * 355.5397, abs=1e-3)


@pytest.mark.slow
def test_a_profile_keeps_the_held_entries():
    fit = sf.fit(TREND, Y_TREND, fixed=[*KNOWN, "transition_noise[off-diagonal]"])
    row = fit.profile("transition_noise[1, 1]").to_frame().iloc[-1]
    slope = row.name
    best = optimize.minimize(
        lambda v: -trend_log_likelihood(np.exp(v[0]), slope, np.exp(v[1])), [0, 0.7]
    )
    assert row["log_likelihood"] == pytest.approx(-best.fun, abs=1e-3)
    assert row["transition_noise[0, 1]"] == 0


@attrs.frozen(kw_only=True)
class Noises(sf.LinearGaussianModel):
    """Two independent white noises, so that each sd's estimate is its root mean square."""

    sds: sf.Array = sf.parameter(lower=0, structure="ordered")

    def initial_moments(self):
        return 0.0, 1.0

    def linear_transition(self, t):
        return 0.5

    def transition_cov(self, t):
        return 1.0

    def linear_observation(self, t):
        return np.zeros((2, 1)), np.diag(self.sds**2)


Y_NOISES = np.random.default_rng(0).normal(size=(40, 2)) * [1, 2]


def test_an_ordered_fit_inside_the_order_and_on_its_edge():
    fit, exact = sf.fit(Noises(sds=[0.1, 5]), Y_NOISES), np.sqrt((Y_NOISES**2).mean(axis=0))
    assert_allclose(fit.parameters["sds"], exact, rtol=1e-3)
    assert_allclose(fit.standard_errors["sds"], exact / np.sqrt(80), rtol=1e-2)
    for end in fit.profile("sds[1]").interval():
        ratio = (exact[1] / end) ** 2
        assert 40 * (ratio - 1 - np.log(ratio)) == pytest.approx(stats.chi2(1).ppf(0.95), abs=0.05)
    tied = sf.fit(Noises(sds=[0.1, 5]), Y_NOISES[:, ::-1])
    assert_allclose(tied.parameters["sds"], np.sqrt((Y_NOISES**2).mean()), rtol=1e-3)
    assert tied.at_bound == ("sds",)


@pytest.mark.slow
def test_the_evidence_under_an_ordered_prior():
    y, law, sds = Y_NOISES[:5], stats.gamma(3), np.linspace(0.01, 20, 4000)
    first, second = (
        np.exp(stats.norm.logpdf(one[:, None], 0, sds).sum(axis=0)) * law.pdf(sds) * np.diff(sds)[0]
        for one in y.T
    )
    exact = np.log(2 * (first.cumsum() - first / 2) @ second)
    options = {"method": "smc2", "n_draws": 150, "n_chains": 4, "seed": 0}
    found = sf.sample_posterior(Noises(sds=[1, 2]), y, priors={"sds": law}, **options)
    assert found.log_evidence_standard_error < 0.12  # to miss the order's factor of 2 costs 0.69
    assert abs(found.log_evidence - exact) < 4 * found.log_evidence_standard_error
