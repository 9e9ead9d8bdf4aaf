"""An override that changes a law gives that law's answers, or an error that says what to write."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import attrs
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import smoothing_framework as sf
from smoothing_builtins.models import (
    LinearGaussian,
    LocalLevel,
    NoisyAR1,
    StochasticVolatility,
)
from smoothing_builtins.samplers.gibbs import conditional_path
from smoothing_framework import testing
from smoothing_framework.interfaces.models import trial
from support import (
    AR1,
    HMM,
    MODEL_A,
    NILE,
    PLANE,
    VOLATILITY,
    Y_PLANE,
    BareA,
    assert_agrees,
    filter_,
    log_normal,
    runs,
    variant,
)

LEVEL = LocalLevel(sigma_level=0.7, sigma_obs=1.0, initial_mean=0.0, initial_sd=1.0)
Y = np.array([0.4, -0.6, 1.3, 2.1, 1.0, 2.6, 3.1, 1.7, 0.2, 1.1, -0.9, -0.3])
PRICE = np.cos(np.arange(20.0))
PRIORS = {"sigma_level": stats.gamma(4, scale=0.2), "sigma_obs": stats.gamma(4, scale=0.25)}
REFUSED = sf.IncompatibleError, sf.UnavailableError


def changed(model, **methods):
    """The model, as an instance of a subclass with these methods."""
    return type("Changed", (type(model),), methods)(**attrs.asdict(model))


def streamed(model, y, **options):
    stream = sf.Stream(model, seed=0, **options)
    for row in y:
        stream.update(row)
    return stream


def posterior(model, y, **options):
    return sf.sample_posterior(model, y, priors=PRIORS, n_draws=300, n_chains=2, seed=0, **options)


def assert_solves(model, y, twin, **options):
    """Runs on the model agree with the Kalman smoother on its twin."""
    found, exact = runs(model, y, n_runs=16, **options), sf.exact.kalman(twin, y)
    means = [one.smoothed.mean for one in found]
    assert_agrees(means, exact.smoothed.mean, precision=0.05, rounding=1e-6)


def assert_fits_alike(model, y, twin, twins_y, **options):
    found, wanted = sf.fit(model, y, seed=0, **options), sf.fit(twin, twins_y, seed=0, **options)
    assert_allclose(found.log_likelihood, wanted.log_likelihood, atol=1e-3)
    found, wanted = (
        sf.score(model, y, seed=0, **options),
        sf.score(twin, twins_y, seed=0, **options),
    )
    assert_allclose(found["sigma_obs"], wanted["sigma_obs"], rtol=1e-3)


# A new observation density.


class Priced(LocalLevel):
    def log_observation(self, t, x, y):
        return super().log_observation(t, x, y - 3 * PRICE[t])


class FullyPriced(Priced):
    def sample_observation(self, rng, t, x):
        return super().sample_observation(rng, t, x) + 3 * PRICE[t]


class StudentReturns(StochasticVolatility):
    def log_observation(self, t, x, y):
        return stats.t.logpdf(y, 5, scale=self.beta * np.exp(x / 2))


PRICED, Y_PRICED = Priced(**attrs.asdict(LEVEL)), Y + 3 * PRICE[: len(Y)]
NEW_OBSERVATIONS = {
    "forecast": lambda model: sf.smooth(model, Y_PRICED, seed=0).forecast(2).observations,
    "filter": lambda model: sf.run_filter(model, Y_PRICED, seed=0).forecast(2).observations,
    "stream": lambda model: streamed(model, Y_PRICED).forecast(2).observations,
    "fitted": lambda model: sf.smooth(model, Y_PRICED, seed=0).fitted,
    "residuals": lambda model: sf.smooth(model, Y_PRICED, seed=0).residuals(),
    "simulate": lambda model: sf.simulate(model, 3, seed=0),
    "checked": lambda model: sf.checked.sample_observation(model, None, 0, np.zeros(2)),
}


@pytest.mark.filterwarnings("ignore::smoothing_framework.DegeneracyWarning")
@pytest.mark.parametrize("model", [PRICED, StudentReturns(phi=0.9, sigma=0.5, beta=2.0)])
@pytest.mark.parametrize("call", NEW_OBSERVATIONS)
def test_a_new_density_outdates_the_observation_sampler(model, call):
    with pytest.raises(REFUSED, match=r"overrides log_observation.*Write sample_observation"):
        NEW_OBSERVATIONS[call](model)


@pytest.mark.parametrize(
    "density",
    [lambda s, t, x, y: stats.poisson.logpmf(y, np.exp(x)), lambda s, t, x, y: -((y[1] - x) ** 2)],
    ids=["counts", "pairs"],
)
def test_so_does_one_for_values_that_the_sampler_never_gives(density):
    assert not changed(LEVEL, log_observation=density).provides("sample_observation")


def test_it_outdates_every_shortcut_of_its_own_law_and_no_other():
    structure = sf.Structure.of(StudentReturns(phi=0.9, sigma=0.5, beta=2.0))
    observation, transition = structure.observation, structure.transition
    assert not any([observation.has_table, observation.has_gradient, structure.closed_form_em])
    assert all([observation.has_density, transition.linear, transition.has_gradient])
    assert sf.Structure.of(VOLATILITY).observation.has_table
    with pytest.raises(sf.IncompatibleError, match="Write gradient_observation"):
        PRICED.require("gradient_observation", needed_by="It")
    with pytest.raises(sf.IncompatibleError, match="kalman needs"):
        sf.exact.kalman(PRICED, Y_PRICED)


@pytest.mark.slow
def test_what_needs_only_the_new_density_goes_on():
    exact = sf.exact.kalman(LEVEL, Y).log_likelihood
    assert_allclose(sf.exact.quadrature(PRICED, Y_PRICED).log_likelihood, exact, atol=1e-4)
    assert_allclose(sf.run_filter(PRICED, Y_PRICED, filter="grid").log_likelihood, exact, atol=1e-6)
    assert_fits_alike(PRICED, Y_PRICED, LEVEL, Y)


def test_a_sampler_that_is_written_later_fills_the_gap():
    result = sf.smooth(FullyPriced(**attrs.asdict(LEVEL)), Y_PRICED, filter="grid", seed=0)
    wanted = sf.exact.kalman(LEVEL, Y).smoothed.mean + 3 * PRICE[: len(Y)]
    assert_allclose(result.fitted.mean, wanted, atol=0.2)  # the old law is up to 3 away


def test_a_new_observation_sampler_alone_serves_only_to_simulate():
    model = changed(LEVEL, sample_observation=lambda self, rng, t, x: rng.normal(x + 50))
    assert sf.simulate(model, 3, seed=0)[1].min() > 40
    for call in sf.smooth, sf.fit, sf.exact.kalman, streamed:
        with pytest.raises(sf.IncompatibleError, match=r"Write log_observation|kalman needs"):
            call(model, Y)


# A new start.


class StudentStart:
    def sample_initial(self, rng, n):
        return 4 + 0.3 * rng.standard_t(8, n)

    def log_initial(self, x):
        return stats.t.logpdf(x, 8, 4, 0.3)


@attrs.frozen(kw_only=True)
class MixedIn(StudentStart, LocalLevel):
    pass


@attrs.frozen(kw_only=True)
class ByHand(StudentStart, sf.StateSpaceModel):
    sigma_level: float = sf.parameter(lower=0)
    sigma_obs: float = sf.parameter(lower=0)

    def sample_transition(self, rng, t, x_prev):
        return rng.normal(x_prev, self.sigma_level)

    def log_transition(self, t, x_prev, x):
        return log_normal((x - x_prev) / self.sigma_level) - np.log(self.sigma_level)

    def log_observation(self, t, x, y):
        return log_normal((y - x) / self.sigma_obs) - np.log(self.sigma_obs)


@pytest.mark.slow
def test_a_student_start_is_not_taken_for_the_gaussian_one():
    model, twin = MixedIn(**attrs.asdict(LEVEL)), ByHand(sigma_level=0.7, sigma_obs=1.0)
    exact = sf.exact.quadrature(twin, Y, bounds=(-9, 12), n_points=400).log_likelihood
    assert_allclose(sf.run_filter(model, Y, filter="grid").log_likelihood, exact, atol=1e-4)
    assert_fits_alike(model, Y, twin, Y)
    assert sf.run_filter(model, [None], filter="sqmc", seed=0).filtered.mean > 3.9
    for options in {"filter": "guided"}, {"filter": filter_("auxiliary", proposal="optimal")}:
        with pytest.raises(sf.IncompatibleError, match="Gaussian"):
            sf.smooth(model, Y, **options)
    with pytest.raises(sf.IncompatibleError, match="kalman needs"):
        sf.exact.kalman(model, Y)


@pytest.mark.slow
def test_the_posterior_has_the_student_start():
    prior, points = PRIORS["sigma_obs"], np.linspace(0.05, 6, 60)
    logs = [
        sf.exact.quadrature(
            ByHand(sigma_level=0.7, sigma_obs=sd), Y[:3], bounds=(-6, 9), n_points=400
        ).log_likelihood
        for sd in points
    ]
    exact = np.average(points, weights=prior.pdf(points) * np.exp(logs))
    options = {"priors": {"sigma_obs": prior}, "fixed": ["sigma_level"], "seed": 0}
    found = sf.sample_posterior(MixedIn(**attrs.asdict(LEVEL)), Y[:3], **options)
    assert_agrees(found.draws["sigma_obs"].reshape(20, -1).mean(axis=1), exact, precision=0.03)


def test_a_stationary_start_loses_its_gradient_with_the_transition():
    model = changed(AR1, transition_cov=lambda self, t: self.sigma_u**2 + 1)
    assert not model.provides("gradient_initial")
    assert model.provides("gradient_observation")


# A new transition.


def wider(self, t):
    return sf.Covariance.of(self.sigma_level**2 * (9.0 if t % 3 else 1.0))


@pytest.mark.slow
def test_new_factors_are_the_noise_everywhere():
    model = changed(LEVEL, transition_factors=wider)
    twin = changed(LEVEL, transition_cov=lambda self, t: wider(self, t).matrix.item())
    exact = sf.exact.kalman(twin, Y).log_likelihood
    assert_allclose(sf.exact.kalman(model, Y).log_likelihood, exact)
    assert_allclose(sf.simulate(model, 9, seed=0), sf.simulate(twin, 9, seed=0))
    assert_allclose(streamed(model, Y).log_likelihood, streamed(twin, Y).log_likelihood)
    for name in "bootstrap", "grid", "guided":
        assert_solves(model, Y, twin, filter=name)
    assert_fits_alike(model, Y, twin, Y)


def heavy(self, rng, t, x_prev):
    return x_prev + self.sigma_level * 0.6**0.5 * rng.standard_t(5, len(x_prev))


@pytest.mark.parametrize(
    "call",
    [
        lambda model: sf.smooth(model, Y, smoother="ffbsi"),
        lambda model: sf.smooth(model, Y, smoother="ffbs"),
        lambda model: sf.smooth(model, Y, filter="grid"),
        lambda model: streamed(model, Y, smoother="paris"),
        lambda model: sf.fit(model, Y, method="em", smoother="ffbsi"),
        lambda model: sf.exact.quadrature(model, Y),
        lambda model: posterior(model, Y, method="particle-gibbs"),
    ],
)
def test_a_new_sampler_outdates_the_transition_density(call):
    with pytest.raises(sf.IncompatibleError, match="Write log_transition"):
        call(changed(LEVEL, sample_transition=heavy))


@pytest.mark.slow
def test_the_default_goes_on_with_the_new_sampler_alone():
    model = changed(LEVEL, sample_transition=lambda self, rng, t, x: rng.normal(x, 2.0))
    assert_solves(model, Y[:4], attrs.evolve(LEVEL, sigma_level=2.0))


@pytest.mark.parametrize("call", [sf.smooth, sf.run_filter, sf.fit, streamed])
def test_a_new_transition_density_alone_is_refused(call):
    model = changed(LEVEL, log_transition=lambda self, t, a, b: stats.t.logpdf(b - a, 3))
    with pytest.raises(sf.IncompatibleError, match="Write sample_transition"):
        call(model, Y)


def test_a_method_that_calls_the_override_follows_it():
    model = changed(HMM, transition_from_uniforms=lambda self, t, x, u: (3 * u).astype(int))
    assert model.provides("sample_transition")
    assert not model.provides("log_transition")
    whole = changed(model, log_transition=lambda self, t, a, b: np.full(len(a), -np.log(3)))
    assert all(map(whole.provides, ["sample_transition", "transition_from_uniforms"]))


def test_a_users_own_class_and_an_instance_are_held_to_the_rule():
    assert not variant(sample_transition=lambda s, rng, t, x: rng.normal(x)).provides(
        "log_transition"
    )
    model = BareA()
    assert model.provides("log_initial")
    model.sample_initial = lambda rng, n: rng.normal(1, 1, n)
    assert not model.provides("log_initial")


def test_a_method_that_is_assigned_to_the_class_later_is_seen():
    model = changed(LEVEL)
    assert sf.Structure.of(model).linear_gaussian
    type(model).log_observation = lambda self, t, x, y: log_normal(y - 2 * x)
    assert not sf.Structure.of(model).linear_gaussian


@pytest.mark.parametrize(
    ("likelihood", "methods", "blamed"),
    [
        ("kalman", {"log_observation": lambda *a: LocalLevel.log_observation(*a)}, 0),
        ("kalman", {"transition_mean": lambda s, t, x: np.sin(x)}, 0),
        ("kalman", {"sample_transition": heavy}, 0),
        ("guided", {"sample_transition": heavy}, 0),
        (
            "guided",
            {"transition_mean": lambda s, t, x: -x, "sample_initial": StudentStart.sample_initial},
            1,
        ),
    ],
)
def test_a_refusal_names_the_override(likelihood, methods, blamed):
    with pytest.raises(sf.IncompatibleError, match=f"{likelihood} needs") as caught:
        sf.log_likelihood(changed(LEVEL, **methods), Y, likelihood=likelihood)
    assert [m for m in methods if f"overrides {m}" in str(caught.value)] == [[*methods][blamed]]


# What a trial must see, and what it must let pass.

LATE = np.r_[np.zeros(3000), 1.0]
SHIFTS = {
    "at one time": lambda self, t, x: 1.0 * (t == 150),
    "at a late time": lambda self, t, x: 1.0 * (t == 7777),
    "from a late time": lambda self, t, x: 1.0 * (t * t > 10**8),
    "a covariate that is zero early": lambda self, t, x: LATE[t],
    "an effect that starts at zero": lambda self, t, x: self.effect * PRICE[t],
    "far from the start": lambda self, t, x: np.maximum(-x, 0),
}


@attrs.frozen(kw_only=True)
class WithEffect(LocalLevel):
    effect: float = sf.parameter(default=0.0)


@pytest.mark.parametrize("shift", SHIFTS.values(), ids=SHIFTS)
def test_a_change_that_hides(shift):
    def sample_transition(self, rng, t, x):
        return LocalLevel.sample_transition(self, rng, t, x) + shift(self, t, x)

    def log_observation(self, t, x, y):
        return LocalLevel.log_observation(self, t, x, y - shift(self, t, x))

    model = WithEffect(**attrs.asdict(NILE))
    model = changed(model, sample_transition=sample_transition, log_observation=log_observation)
    assert not model.provides("log_transition")
    assert not model.provides("sample_observation")


@pytest.mark.parametrize(
    "noise",
    [
        lambda rng, n: 1.05 * rng.standard_normal(n),
        lambda rng, n: rng.standard_t(12, n) * (10 / 12) ** 0.5,
        lambda rng, n: rng.standard_normal(n) + 20 * (rng.random(n) < 0.002),
    ],
    ids=["a little wider", "the same variance", "rare jumps"],
)
def test_a_sampler_that_is_nearly_the_same(noise):
    model = changed(MODEL_A, sample_transition=lambda s, rng, t, x: 0.9 * x + noise(rng, len(x)))
    assert not sf.Structure.of(model).transition.gaussian


@pytest.mark.parametrize("law", ["initial", "transition", "observation"])
@pytest.mark.parametrize("model", [LEVEL, PLANE], ids=["scalar", "vector"])
def test_a_rare_jump_after_the_inherited_draw_is_told_from_rounding(model, law):
    def keeps_density(alter):
        def sampler(self, rng, *given):
            return alter(rng, getattr(type(model), f"sample_{law}")(self, rng, *given))

        return changed(model, **{f"sample_{law}": sampler}).provides(f"log_{law}")

    assert not keeps_density(lambda rng, x: x + 8 * (rng.random(x.shape) < 0.0005))
    assert keeps_density(lambda rng, x: x.astype(np.float32))
    assert keeps_density(lambda rng, x: x + 1e6 - 1e6)


@pytest.mark.parametrize("bounds", [(-6, None), (None, 6)])
def test_a_barrier_that_short_paths_do_not_reach(bounds):
    model = changed(
        LEVEL, sample_transition=lambda *a: LocalLevel.sample_transition(*a).clip(*bounds)
    )
    assert not model.provides("log_transition")


def test_noise_that_has_lost_its_correlation():
    def sample_transition(self, rng, t, x):
        return rng.normal(self.transition_mean(t, x), self.transition_noise.diagonal() ** 0.5)

    assert not changed(PLANE, sample_transition=sample_transition).provides("log_transition")


@pytest.mark.parametrize(
    "alter",
    [lambda logs: np.maximum(logs, -15), lambda logs: logs + np.log(0.9)],
    ids=["in the tails", "with mass elsewhere"],
)
def test_a_density_that_is_nearly_the_same(alter):
    model = changed(AR1, log_observation=lambda *a: alter(NoisyAR1.log_observation(*a)))
    assert not model.provides("sample_observation")


def test_each_instance_has_the_verdict_of_its_own_constants():
    @attrs.frozen(kw_only=True)
    class Optional(LocalLevel):
        robust: bool

        def sample_transition(self, *arguments):
            return (heavy if self.robust else LocalLevel.sample_transition)(self, *arguments)

    models = [Optional(robust=flag, **attrs.asdict(LEVEL)) for flag in (False, True) * 4]
    with ThreadPoolExecutor(4) as pool:
        found = list(pool.map(lambda model: model.provides("log_transition"), models))
    assert found == [True, False] * 4


def test_a_law_that_changes_at_some_values_of_a_parameter():
    def sample_transition(self, *arguments):
        return (heavy if self.effect > 9 else LocalLevel.sample_transition)(self, *arguments)

    model = changed(WithEffect(**attrs.asdict(LEVEL)), sample_transition=sample_transition)
    found = [attrs.evolve(model, effect=value).provides("log_transition") for value in (0, 10, 1)]
    assert found == [True, False, True]


def test_a_model_that_is_changed_in_place_is_tried_again():
    def sample_transition(self, rng, t, x):
        self.calls += 1
        return BareA.sample_transition(self, rng, t, x) + self.drift

    model = variant(sample_transition=sample_transition, drift=0.0, calls=0)
    assert model.provides("log_transition")
    before = trial._long_trial.cache_info().misses
    sf.smooth(model, Y, smoother="ffbsi", seed=0)
    assert (model.calls, trial._long_trial.cache_info().misses) == (len(Y) - 1, before)
    model.drift = 1.0
    assert not model.provides("log_transition")


def test_a_trial_leaves_the_users_generators_alone():
    def sample_transition(self, rng, t, x):
        return self.rng.normal(x) + np.random.normal()  # noqa: NPY002

    model = variant(sample_transition=sample_transition)
    model.rng = np.random.default_rng(1)
    before = pickle.dumps((model.rng, np.random.get_state()))  # noqa: NPY002
    assert not model.provides("log_transition")
    assert pickle.dumps((model.rng, np.random.get_state())) == before  # noqa: NPY002


class Redrawn(LinearGaussian):
    def sample_initial(self, rng, n):
        return rng.multivariate_normal(self.initial_mean, self.initial_cov, n)

    def sample_transition(self, rng, t, x_prev):
        noise = rng.multivariate_normal([0, 0], self.transition_noise, len(x_prev))
        return x_prev @ self.transition_matrix.T + noise


def test_the_same_law_drawn_otherwise_keeps_its_structure():
    model = Redrawn(**attrs.asdict(PLANE))
    stored = pickle.dumps(model)
    exact = sf.exact.kalman(PLANE, Y_PLANE).log_likelihood
    assert sf.exact.kalman(model, Y_PLANE).log_likelihood == exact
    assert sf.GaussianKernel.serves(model)
    assert sf.Structure.of(model).transition.from_uniforms
    assert pickle.dumps(model) == stored
    testing.check_model(model)


def test_a_quicker_formula_and_a_counter_keep_the_sampler():
    times = []

    def log_observation(self, t, x, y):
        times.append(t)
        return stats.norm.logpdf(y, x, self.sigma_obs)

    found, wanted = (
        sf.run_filter(model, Y, filter="bootstrap", seed=0).forecast(2).observations.mean
        for model in (changed(LEVEL, log_observation=log_observation), LEVEL)
    )
    assert_allclose(found, wanted)
    assert set(times) == set(range(len(Y)))


def test_a_finite_chain_drawn_otherwise_keeps_its_density():
    def sample_transition(self, rng, t, x):
        return (rng.random((len(x), 1)) > self.transition_matrix[x][:, ::-1].cumsum(1)).sum(1)

    assert not changed(HMM, sample_transition=sample_transition).provides("log_transition")
    same = changed(HMM, sample_transition=lambda *a: 2 - sample_transition(*a))
    assert same.provides("log_transition")


def test_a_density_of_the_data_is_always_called():
    """No trial would think of this y."""

    def log_observation(self, t, x, y):
        return 0 * x if y == -999 else LocalLevel.log_observation(self, t, x, y)

    model = changed(LEVEL, log_observation=log_observation)
    assert not sf.Structure.of(model).linear_gaussian
    found = sf.run_filter(model, [1.0, -999, 2.0], filter="grid").log_likelihood
    assert_allclose(found, sf.exact.kalman(LEVEL, [1, None, 2]).log_likelihood, atol=1e-6)


def test_the_models_of_a_fit_share_one_trial():
    model = changed(LEVEL, sample_transition=lambda *a: LocalLevel.sample_transition(*a))
    before = trial._long_trial.cache_info().misses
    for sigma in np.linspace(1, 2, 50):
        assert sf.Structure.of(attrs.evolve(model, sigma_obs=sigma)).linear_gaussian
    assert trial._long_trial.cache_info().misses == before + 1


def test_the_kit_still_finds_a_sampler_and_a_density_that_disagree():
    with pytest.raises(AssertionError, match="does not draw from"):
        testing.check_model(PRICED)


# Singular noise, whose inherited density cannot run.

LAGGED = LinearGaussian(
    transition_matrix=[[0.5, 0.3], [1, 0]],
    transition_noise=np.diag([0.25, 0]),
    observation_matrix=[1, 0],
    observation_noise=1.0,
    initial_mean=[0, 0],
    initial_cov=np.diag([0.25, 0]),
)
SAME_SINGULAR = {
    "ignored": lambda e: stats.norm.logpdf(e[:, 0], 0, 0.5),
    "-inf": lambda e: np.where(e[:, 1] == 0, -2 * e[:, 0] ** 2, -np.inf),
    "tiny": lambda e: stats.norm.logpdf(e, 0, [0.5, 1e-6]).sum(1),
    "jitter": lambda e: stats.multivariate_normal.logpdf(e, cov=np.diag([0.250001, 1e-6])),
}
OTHER_SINGULAR = {
    "wider": lambda e: stats.norm.logpdf(e[:, 0], 0, 0.55),
    "Student": lambda e: stats.t.logpdf(e[:, 0], 4, 0, 0.5),
    "not singular": lambda e: stats.norm.logpdf(e, 0, 0.5).sum(1),
    "elsewhere": lambda e: stats.norm.logpdf(e, [0, 1], [0.5, 1e-4]).sum(1),
    "nowhere": lambda e: np.where(e[:, 1] == 1, 0, -np.inf),
}


def with_noise_density(law, density, model=LAGGED):
    if law == "initial":
        return changed(model, log_initial=lambda self, x: density(x))
    return changed(model, log_transition=lambda s, t, a, b: density(b - s.transition_mean(t, a)))


@pytest.mark.parametrize("law", ["initial", "transition"])
@pytest.mark.parametrize("density", SAME_SINGULAR.values(), ids=SAME_SINGULAR)
def test_a_density_of_the_same_singular_law_is_kept(law, density):
    found = sf.log_likelihood(with_noise_density(law, density), Y).estimate
    assert_allclose(found, sf.exact.kalman(LAGGED, Y).log_likelihood)


@pytest.mark.filterwarnings("ignore::smoothing_framework.DegeneracyWarning")
def test_a_backward_smoother_uses_it():
    model = with_noise_density("transition", SAME_SINGULAR["-inf"])
    assert_solves(model, Y[:4], LAGGED, smoother="ffbs", n_particles=400)


@pytest.mark.parametrize("law", ["initial", "transition"])
@pytest.mark.parametrize("density", OTHER_SINGULAR.values(), ids=OTHER_SINGULAR)
def test_a_density_of_another_law_than_the_singular_one_is_refused(law, density):
    with pytest.raises(sf.IncompatibleError, match=f"Write sample_{law}"):
        sf.log_likelihood(with_noise_density(law, density), Y)


@pytest.mark.parametrize(("sd", "same"), [(0.5, True), (1.0, False)])
def test_one_shock_that_moves_two_coordinates(sd, same):
    model = attrs.evolve(LAGGED, transition_noise=np.outer([0.5, 0.2], [0.5, 0.2]))
    model = with_noise_density("transition", lambda e: log_normal(e[:, 0] / sd), model)
    assert model.provides("sample_transition") == same


def test_a_density_that_is_zero_at_every_draw_is_another_law():
    model = changed(LEVEL, log_initial=lambda self, x: stats.uniform.logpdf(x, 100))
    assert not model.provides("sample_initial")


# Declarations, and methods that are not pure.


class Timeless(LocalLevel):
    def transition_cov(self, t):
        return self.noise(t)

    def noise(self, t):
        return self.sigma_level**2

    def reads_time(self, method):
        return False


def growing(self, t):
    return 0.05 * t**2


@pytest.mark.slow
@pytest.mark.parametrize("method", ["transition_cov", "noise"])
def test_a_declaration_holds_only_for_the_code_that_it_was_made_for(method):
    parent, twin = Timeless(**attrs.asdict(LEVEL)), changed(LEVEL, transition_cov=growing)
    model = changed(parent, **{method: growing})
    assert not sf.Structure.of(parent).reads_time("transition_cov")
    assert sf.Structure.of(model).reads_time("log_transition")
    assert_allclose(*(sf.exact.kalman(one, Y).log_likelihood for one in (model, twin)))
    for name in "bootstrap", "grid", "guided":
        found, wanted = (sf.smooth(one, Y, filter=name, seed=0) for one in (model, twin))
        assert_allclose(found.smoothed.mean, wanted.smoothed.mean)


GAPS = np.array([1.0, 1.0, 0.1, 4.0, 0.2, 3.0])


class Stateful(sf.GaussianTransitionModel):
    dt = 1.0

    def initial_moments(self):
        return 0.0, 1.0

    def transition_mean(self, t, x_prev):
        self.dt = GAPS[t]
        return x_prev

    def transition_cov(self, t):
        return self.dt

    def log_observation(self, t, x, y):
        return log_normal(y - x)


class InADict(Stateful):
    def __init__(self):
        self.last = {"dt": 1.0}

    def transition_mean(self, t, x_prev):
        self.last["dt"] = GAPS[t]
        return x_prev

    def transition_cov(self, t):
        return self.last["dt"]


class BySetattr(Stateful):
    def transition_mean(self, t, x_prev):
        object.__setattr__(self, "dt", GAPS[t])
        return x_prev


@pytest.mark.slow
def test_a_value_stored_for_the_covariance_is_read_in_order():
    twin = changed(LEVEL, transition_cov=lambda self, t: GAPS[t])
    for name in "bootstrap", "grid":
        assert_solves(Stateful(), Y[:6], twin, filter=name)


@pytest.mark.parametrize("cls", [Stateful, InADict, BySetattr])
def test_what_would_read_it_out_of_order_is_refused(cls):
    with pytest.raises(sf.IncompatibleError, match="guided needs"):
        sf.smooth(cls(), Y[:6], filter="guided")


def test_a_value_stored_for_another_law_leaves_only_the_filter():
    model = variant(Stateful, log_observation=lambda self, t, x, y: log_normal(y - self.dt * x))
    with pytest.raises(sf.IncompatibleError, match=r"log_observation reads dt.*must be pure"):
        sf.smooth(model, Y[:6], filter="grid")


# Moments of the wrong form.


@pytest.mark.parametrize(
    ("method", "value"),
    [
        ("transition_cov", np.eye(3)),
        ("linear_observation", np.ones(3)),
        ("linear_observation", 1.0),
    ],
)
@pytest.mark.parametrize(
    "call",
    [
        lambda model: sf.log_likelihood(model, Y_PLANE),
        lambda model: sf.smooth(model, Y_PLANE),
        lambda model: sf.simulate(model, 3),
        lambda model: sf.run_filter(model, Y_PLANE, filter="sqmc"),
        lambda model: sf.run_filter(
            model, Y_PLANE, filter=filter_("auxiliary", proposal="optimal")
        ),
        lambda model: sf.run_filter(
            model, Y_PLANE, filter=filter_("auxiliary", proposal="laplace")
        ),
    ],
)
def test_a_moment_of_the_wrong_form_is_named(method, value, call):
    class Plain(sf.LinearGaussianModel):
        initial_moments, linear_transition = PLANE.initial_moments, PLANE.linear_transition
        transition_cov, linear_observation = PLANE.transition_cov, PLANE.linear_observation

    with pytest.raises(sf.ComponentError, match=method):
        call(type("Wrong", (Plain,), {method: lambda self, t: value})())


# An integer start.


def started_at(zero):
    return changed(
        LEVEL,
        sample_initial=lambda self, rng, n: np.full(n, zero),
        log_initial=lambda self, x: np.where(x == 0, 0.0, -np.inf),
    )


def test_an_integer_start_does_not_cut_a_conditional_path():
    paths = []
    for zero in 0, 0.0:
        rng, path = np.random.default_rng(0), None
        for _ in range(2):
            path = conditional_path(rng, started_at(zero), list(Y), 10, path)
        paths.append(path)
    assert_array_equal(*paths)
    assert (paths[0] % 1).any()


@pytest.mark.slow
def test_conditional_paths_from_an_integer_start_have_the_exact_law():
    rng, paths, model = np.random.default_rng(0), [None], started_at(0)
    for _ in range(2000):
        paths.append(conditional_path(rng, model, list(Y[:4]), 20, paths[-1]))
    exact = sf.exact.kalman(attrs.evolve(LEVEL, initial_sd=1e-9), Y[:4]).smoothed.mean
    assert_agrees(
        np.reshape(paths[1:], (20, -1, 4)).mean(axis=1), exact, precision=0.03, rounding=1e-9
    )


@pytest.mark.parametrize(
    "smoother", ["ffbsi", "ffbs", "path-space", "fixed-lag", "forward-backward"]
)
def test_nor_a_smoothers(smoother):
    found, wanted = (sf.smooth(started_at(zero), Y, smoother=smoother, seed=0) for zero in (0, 0.0))
    assert_allclose(found.smoothed.mean, wanted.smoothed.mean, atol=1e-12)
    with pytest.raises(sf.UnavailableError, match="continuous"):
        found.most_likely_path()
