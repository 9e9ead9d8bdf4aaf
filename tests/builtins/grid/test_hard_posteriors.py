"""The grid finds the posterior with no setting, or says that it cannot."""

import attrs
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import smoothing_framework as sf
from scalar_models import Laws, Seen, as_laws
from support import AR1, HMM, MODEL_A, PLANE, VOLATILITY, Y_A, BareA, Opaque, cross, variant

pytestmark = pytest.mark.slow
FLOW, NORMAL = np.asarray(sf.datasets.nile(), float), stats.norm


def level(step, noise, mean=0.0, sd=1.0):
    values = {"sigma_level": step, "sigma_obs": noise, "initial_mean": mean, "initial_sd": sd}
    return sf.create("model", "local-level", **values)


def drawn(model, length, changes=()):
    y = sf.simulate(model, length, seed=1)[1].astype(float)
    for t, value in dict(changes).items():
        y[t] = value
    return model, y


def assert_close(result, exact, error, laws=("smoothed", "filtered", "predicted")):
    """Within `error` in posterior sds."""
    assert result.reliable
    assert result.log_likelihood == pytest.approx(exact.log_likelihood, abs=error)
    for name in laws:
        found, wanted = getattr(result, name), getattr(exact, name)
        sd = np.sqrt(wanted.variance)
        rounding = 1e-14 * np.abs(wanted.mean)
        assert (np.abs(found.mean - wanted.mean) <= error * sd + rounding).all(), name
        assert (np.abs(np.sqrt(found.variance) - sd) <= error * sd).all(), name


LINEAR = {
    "a drift of a thousand sds": (level(1, 1), 4.0 * np.arange(250)),
    "a vague start": (level(38, 123, sd=1e12), FLOW),
    "sharp observations": drawn(level(1, 1e-7), 30),
    "sharp observations with gaps": drawn(level(1, 1e-4), 30, {9: np.nan, 10: np.nan, 29: np.nan}),
    "a steep loading": drawn(attrs.evolve(MODEL_A, observation_matrix=1e5), 30),
    "an outlier": drawn(AR1, 60, {30: 1000}),
    "outliers that cancel": drawn(AR1, 60, {30: 50, 31: -50}),
    "outliers at the ends": drawn(AR1, 30, {0: 100, 29: -100}),
    "a shift of level": (level(0.1, 1), np.repeat([0.0, 20.0], 40)),
    "a state that hardly moves": drawn(level(0.01, 1), 100),
    "a start far from the data": (level(1, 1), np.full(20, 200.0)),
    "a known start": drawn(level(1, 1, mean=3, sd=0), 10),
    "tiny units": drawn(level(1e-12, 1e-12, sd=1e-12), 30),
    "a large offset": drawn(level(1, 1, mean=1e7), 30),
    "an explosion": drawn(attrs.evolve(MODEL_A, transition_matrix=-1.2), 50),
    "one observation": (AR1, [1.0]),
    "none": (AR1, [np.nan] * 4),
}


@pytest.mark.parametrize("case", LINEAR)
def test_against_the_kalman_smoother(case):
    result, exact = sf.smooth(*LINEAR[case], filter="grid", seed=0), sf.exact.kalman(*LINEAR[case])
    assert_close(result, exact, 1e-6)
    for law in "smoothed", "filtered", "predicted":
        found, wanted = (getattr(one, law).quantile([0.05, 0.7]) for one in (result, exact))
        assert (1e-3 * np.sqrt(getattr(exact, law).variance) >= np.abs(found - wanted).T).all()


@pytest.mark.parametrize("case", ["a vague start", "sharp observations", "outliers that cancel"])
def test_with_the_structure_hidden(case):
    model, y = LINEAR[case]
    result = sf.smooth(as_laws(model), y[:34], filter="grid", seed=0)
    assert_close(result, sf.exact.kalman(model, y[:34]), 1e-6)


@pytest.mark.parametrize("hide", [lambda model: model, as_laws])
def test_a_vague_start_with_the_first_observations_missing(hide):
    model, y = level(38, 123, sd=1e7), np.r_[np.nan, np.nan, np.nan, FLOW[:10]]
    result, exact = sf.smooth(hide(model), y, filter="grid", seed=0), sf.exact.kalman(model, y)
    assert_close(result, exact, 1e-6, ["smoothed"])
    assert_close(result, exact, 1e-4)


def seen(x):
    return NORMAL, x, 1


# Each with the bounds and points of the reference, and the error that those leave.
OTHERS = {
    "volatility": (VOLATILITY, (-9, 9), 300, 1e-6),
    "two modes": (sf.create("model", "growth"), (-40, 40), 900, 1e-6),
    "mirrored sharp modes": (Seen(lambda x: (NORMAL, x * x, 0.1)), (-6, 6), 1200, 1e-6),
    "a spike on a background": (Seen(lambda x: (stats.cauchy, x, 0.05)), (-7, 7), 1000, 1e-6),
    "a kink": (Seen(lambda x: (stats.laplace, x, 0.5)), (-7, 7), 1000, 2e-4),
    "a threshold": (Seen(seen, lambda x: np.where(x > 0, x / 2 - 1, x + 1)), (-8, 8), 1000, 1e-4),
    "heavy-tailed moves": (
        Laws(NORMAL(), lambda x: (stats.t, 3, x, 0.5), seen),
        (-15, 15),
        400,
        1e-6,
    ),
    "moves with a kink": (
        Laws(NORMAL(), lambda x: (stats.laplace, x / 2, 1), seen),
        (-9, 9),
        800,
        3e-4,
    ),
    "a positive state": (
        Laws(
            stats.gamma(3),
            lambda x: (stats.gamma, 4, 0, 0.2 * x + 0.1),
            lambda x: (stats.poisson, x),
        ),
        (0, 25),
        800,
        1e-5,
    ),
    "a share": (
        Laws(stats.uniform(), lambda x: (stats.truncnorm, -x / 0.2, (1 - x) / 0.2, x, 0.2), seen),
        (0, 1),
        150,
        2e-4,
    ),
}


@pytest.mark.parametrize("case", OTHERS)
def test_against_plain_quadrature(case):
    model, bounds, n_points, error = OTHERS[case]
    y = sf.simulate(model, 6, seed=1)[1]
    exact = sf.exact.quadrature(model, y, bounds=bounds, n_points=n_points)
    assert_close(sf.smooth(model, y, filter="grid", seed=0), exact, error, ["smoothed", "filtered"])


def test_observations_with_edges_give_truncated_normals():
    model, y = (
        Seen(lambda x: (stats.uniform, x - 0.5, 1), lambda x: 0 * x, 1.0),
        np.array([0.3, -2, 6]),
    )
    result, exact = sf.smooth(model, y, filter="grid", seed=0), stats.truncnorm(y - 0.5, y + 0.5)
    assert_allclose([result.smoothed.mean, result.smoothed.variance], exact.stats(), atol=1e-7)
    masses = NORMAL.sf(y - 0.5) - NORMAL.sf(y + 0.5)
    assert result.log_likelihood == pytest.approx(np.log(masses).sum(), abs=1e-7)


COUNTS = Laws(
    stats.poisson(3), lambda x: (stats.poisson, 1 + 0.7 * x), lambda x: (stats.binom, x, 0.5)
)


def undeclared(model):
    return variant(
        type("Hidden", (Opaque,), {"__init__": lambda self: Opaque.__init__(self, model)}),
        log_initial=lambda self, x: model.log_initial(x),
    )


@pytest.mark.parametrize(
    ("model", "y", "n_states"),
    [
        (*drawn(HMM, 40, {3: np.nan}), 3),
        (undeclared(HMM), [0.2, 9, -9], 3),
        (*drawn(COUNTS, 20, {9: 25}), 150),
    ],
)
def test_whole_number_states(model, y, n_states):
    result, exact = (
        sf.smooth(model, y, filter="grid", seed=0),
        sf.exact.forward_backward(model, y, n_states),
    )
    assert_close(result, exact, 1e-8)
    np.testing.assert_array_equal(result.smoothed.quantile(0.3), exact.smoothed.quantile(0.3))
    assert result.paths.dtype.kind == "i"


def test_a_state_of_shape_one():
    model = attrs.evolve(MODEL_A, initial_mean=[0.0])
    result, exact = sf.smooth(model, Y_A, filter="grid", seed=0), sf.exact.kalman(model, Y_A)
    assert_close(result, exact, 1e-6)
    assert (result.paths.shape, result.smoothed.mean.shape) == ((3, 1000, 1), (3, 1))


def test_slow_convergence_is_reported():
    model = Laws(NORMAL(), lambda x: (stats.uniform, x - 0.1, 0.2), seen)
    with pytest.warns(sf.DegeneracyWarning, match="could not reach its resolution"):
        assert not sf.smooth(model, Y_A, filter="grid", seed=0).reliable


def comb(teeth):
    law = stats.rv_histogram((np.arange(teeth) % 2 == 0, np.linspace(-2, 2, teeth + 1)))
    return Laws(NORMAL(), lambda x: (law, x), seen)


def test_a_density_is_asked_about_a_bounded_number_of_pairs():
    sizes = []

    def log_transition(self, t, x_prev, x):
        sizes.append(len(x))
        return BareA.log_transition(self, t, x_prev, x)

    model = variant(log_transition=log_transition, log_initial=BareA.log_initial)
    result = sf.smooth(model, Y_A, cross(0), filter="grid", n_particles=50_000, seed=0)
    assert result.estimate == pytest.approx(sf.exact.kalman(MODEL_A, Y_A).cross_moment(0), abs=1e-7)
    assert max(sizes) < 300_000


def censored(self, rng, t, x_prev):
    return np.maximum(BareA.sample_transition(self, rng, t, x_prev), 0.0)


@pytest.mark.parametrize(
    ("model", "y", "error", "message"),
    [
        (*drawn(level(1e-7, 1), 60), sf.LimitError, "cannot reach its resolution"),
        (*drawn(AR1, 60, {30: 1e7}), sf.LimitError, "cannot reach"),
        (comb(61), Y_A, sf.LimitError, "20,000 nodes"),
        (comb(401), Y_A, sf.LimitError, "too much detail"),
        (PLANE, [[0.0, 1.0]], sf.IncompatibleError, "scalar state"),
        (Opaque(AR1), Y_A, sf.IncompatibleError, "log_initial"),
        (attrs.evolve(MODEL_A, transition_noise=0.0), Y_A, sf.IncompatibleError, "singular"),
        (variant(sample_transition=censored), Y_A, sf.IncompatibleError, "density"),
        (variant(log_initial=lambda self, x: -x * x / 2), Y_A, sf.IncompatibleError, "to 2.51"),
        (variant(log_observation=lambda self, t, x, y: np.log(x)), Y_A, sf.ComponentError, "NaN"),
        (Seen(lambda x: (stats.poisson, x * x)), [1, -1], sf.ImpossibleObservationError, "t=1"),
    ],
)
@pytest.mark.filterwarnings("ignore:invalid value")
def test_refusals(model, y, error, message):
    with pytest.raises(error, match=message):
        sf.smooth(model, y, filter="grid", seed=0)
