import attrs
import numpy as np
import pytest
from numpy.testing import assert_allclose

import smoothing_framework as sf
from smoothing_builtins.models import FiniteHMM, Growth, NoisyAR1, PoissonAR1
from smoothing_framework.engine.statistics import closed_form as em
from smoothing_framework.engine.statistics import controls
from smoothing_framework.engine.statistics.gradients import score_terms
from smoothing_framework.parameters.coordinates import Parameters
from support import (
    AR1,
    FILTERS,
    HMM,
    MODEL_A,
    NILE,
    PLANE,
    SINGULAR,
    SMOOTHERS,
    VOLATILITY,
    Y_A,
    BareA,
    assert_agrees,
)

SYMBOLS = FiniteHMM(
    transition_matrix=[[0.8, 0.2], [0.3, 0.7]], emission_matrix=[[0.6, 0.4, 0], [0.1, 0.2, 0.7]]
)
PAIRS = attrs.evolve(HMM, means=[[0, 1], [2, 3], [4, 2]], sds=np.full((3, 2), 1.5))
POISSON = PoissonAR1(phi=0.8, sigma=0.4, beta=3)
MODELS = [AR1, VOLATILITY, POISSON, NILE, Growth(), MODEL_A, PLANE, HMM, PAIRS, SYMBOLS]
pytestmark = pytest.mark.filterwarnings("ignore::smoothing_framework.DegeneracyWarning")


def data(model, length=6):
    y = sf.simulate(model, length, seed=1)[1].astype(float)
    y[2] = np.nan
    y.reshape(length, -1)[4, 0] = np.nan
    return y


def exact_log_likelihood(model, y):
    if isinstance(model, FiniteHMM):
        return sf.exact.forward_backward(model, y).log_likelihood
    if isinstance(model, sf.LinearGaussianModel):
        return sf.exact.kalman(model, y).log_likelihood
    return sf.exact.quadrature(model, y, bounds=(-9, 9), n_points=100).log_likelihood


def exact_score(model, y):
    """In the coordinates that keep every constraint."""
    parameters = Parameters(model)
    u = parameters.start
    return np.array(
        [
            (
                exact_log_likelihood(parameters.model(u + h), y)
                - exact_log_likelihood(parameters.model(u - h), y)
            )
            / (2 * h.max())
            for h in parameters.nudges(u)
        ]
    )


@pytest.mark.parametrize("model", MODELS, ids=lambda model: model.name)
def test_own_gradients_match_differences(model):
    rng, parameters = np.random.default_rng(0), Parameters(model)
    own, numeric = (
        score_terms(parameters, parameters.start, differences=flag) for flag in (False, True)
    )
    x_prev = model.sample_initial(rng, 9)
    x = model.sample_transition(rng, 1, x_prev)
    assert type(own.transition) is not type(numeric.transition)
    assert_allclose(own.initial(x_prev), numeric.initial(x_prev), atol=1e-6)
    assert_allclose(own.transition(1, x_prev, x), numeric.transition(1, x_prev, x), atol=1e-6)
    for y in (row for row in data(model) if not np.isnan(row).all()):
        assert_allclose(
            own.observation(1, x, y), numeric.observation(1, x, y), atol=1e-6, rtol=1e-6
        )


@pytest.mark.slow
@pytest.mark.parametrize(
    "model", [AR1, VOLATILITY, NILE, PLANE, HMM, SYMBOLS], ids=lambda model: model.name
)
@pytest.mark.parametrize("filter", [None, "sqmc"])
def test_the_score_is_the_derivative_of_the_exact_likelihood(model, filter):
    y, parameters = data(model), Parameters(model)
    jacobian = parameters.jacobian(parameters.start)
    found = [
        parameters.layout.flatten(sf.score(model, y, filter=filter, n_particles=4000, seed=seed))
        @ jacobian
        for seed in range(32)
    ]
    assert_agrees(found, exact_score(model, y), precision=0.04, rounding=1e-7)


@pytest.mark.slow
@pytest.mark.parametrize("smoother", SMOOTHERS)
@pytest.mark.parametrize("filter", ["bootstrap", "sqmc-optimal"])
def test_model_a_on_any_filter_and_smoother(filter, smoother):
    options = {"filter": FILTERS[filter], "smoother": SMOOTHERS[smoother], "n_particles": 400}
    score = sf.score(MODEL_A, Y_A, replicates=16, seed=0, **options)
    lower, upper = score.interval(0.9999)["transition_matrix"]
    assert lower - 5e-5 < -0.1733 < upper + 5e-5 < lower + 0.7
    assert score.standard_error["transition_matrix"] < 0.04


def test_structured_derivatives_are_symmetric_or_centred():
    noise = sf.score(PLANE, data(PLANE), seed=0)["transition_noise"]
    assert_allclose(noise, noise.T)
    moves = sf.score(HMM, data(HMM), seed=0)["transition_matrix"]
    assert_allclose([*moves.sum(axis=1), moves[0, 2]], 0, atol=1e-8)


def test_a_subclass_that_changes_a_density_does_not_inherit_its_gradient():
    class Doubled(NoisyAR1):
        def linear_observation(self, t):
            return 2.0, self.sigma_v**2

    model = Doubled(**attrs.asdict(AR1))
    y = data(model)
    assert_agrees(
        [sf.score(model, y, filter="sqmc", seed=s)["sigma_v"] for s in range(32)],
        exact_score(model, y)[2],
        precision=0.02,
    )
    assert em.closed_form(model) is None


def test_series_add_and_fixed_fields_are_left_out():
    series = [data(AR1, 9), data(AR1, 5)[::-1], [0.4]]
    fixed, exact = ["phi", "sigma_u"], sum(exact_score(AR1, y)[2] for y in series)
    assert sf.score(AR1, series, fixed=fixed) == {"sigma_v": pytest.approx(exact, abs=1e-7)}
    found = [sf.score(AR1, series, fixed=fixed, filter="sqmc", seed=seed) for seed in range(32)]
    assert_agrees([f["sigma_v"] for f in found], exact, precision=0.02)


@pytest.mark.slow
@pytest.mark.parametrize(
    "model", [m for m in MODELS if m.name != "growth"], ids=lambda model: model.name
)
@pytest.mark.parametrize("hold", [None, 0, 1])
def test_a_closed_form_m_step_zeroes_the_gradient_of_q(model, hold):
    """On one simulated path, with no missing entry, Q is the joint log-density."""
    fixed = [] if hold is None else [Parameters(model).names[hold]]
    parameters, (x, y) = Parameters(model, fixed), sf.simulate(model, 200, seed=0)

    def total(terms):
        moves = sum(terms.transition(t, x[t - 1 : t], x[t : t + 1]) for t in range(1, len(x)))
        return (
            terms.initial(x[:1])
            + moves
            + sum(terms.observation(t, x[t : t + 1], y[t]) for t in range(len(x)))
        )[0]

    form = em.closed_form(model)
    best = em.maximized(parameters, form, total(em.statistics(form)))
    assert_allclose(total(score_terms(parameters, parameters.coordinates(best))), 0, atol=1e-4)
    assert all(np.array_equal(getattr(best, name), getattr(model, name)) for name in fixed)


@pytest.mark.slow
@pytest.mark.parametrize("model", [VOLATILITY, Growth(), NILE], ids=lambda model: model.name)
def test_the_controls_have_a_posterior_mean_of_zero(model):
    y = data(model)
    functionals = controls.controls_alone(model).functionals(
        model, [None if v != v else v for v in y]
    )
    assert_allclose(
        sum(sf.exact.quadrature(model, y).expectation(functionals).values()), 0, atol=1e-3
    )


@pytest.mark.parametrize(
    ("density", "continuous"),
    [
        (lambda z: -np.abs(z), True),
        (lambda z: -(z**2) - 0.3 * (z > 0), False),
        (lambda z: np.where(z > 0, -z, -np.inf), False),
    ],
)
def test_controls_are_not_used_across_a_jump(density, continuous):
    model = type("Mine", (NoisyAR1,), {"log_observation": lambda self, t, x, y: density(y - x)})(
        **attrs.asdict(AR1)
    )
    run = sf.smooth(model, Y_A, seed=0)
    assert controls.is_continuous(model, run.observations, run.paths) == continuous


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: sf.score(BareA(), Y_A), "sf.parameter"),
        (lambda: sf.score(AR1, Y_A, fixed=["sigma"]), "Did you mean 'sigma_"),
        (lambda: sf.score(AR1, [np.nan, np.nan]), "missing"),
        (lambda: sf.score(SINGULAR, data(PLANE)), "transition_noise is singular"),
        (lambda: sf.score(AR1, Y_A).standard_error, "replicates"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(sf.SmoothingError, match=message):
        call()
