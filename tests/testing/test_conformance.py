"""The kit passes every built-in, and catches a gallery of realistic mistakes."""

import math

import numpy as np
import pytest
from scipy import stats

import smoothing_framework as sf
from mistakes import GALLERY, WHOLE_SERIES, Seasonal, faulty_filter
from smoothing_builtins.models import FiniteHMM, Growth, PoissonAR1
from smoothing_framework import testing
from support import (
    AR1,
    FILTERS,
    HMM,
    NILE,
    PLANE,
    SINGULAR,
    SMOOTHERS,
    VOLATILITY,
    BareA,
    Opaque,
)


class Awkward(sf.StateSpaceModel):
    """A regime beside a positive state, with heavy-tailed observations on half a line."""

    def sample_initial(self, rng, n):
        return np.c_[rng.integers(2, size=n), rng.gamma(0.7, size=n)]

    def log_initial(self, x):
        return stats.gamma.logpdf(x[:, 1], 0.7) - np.log(2)

    def sample_transition(self, rng, t, x_prev):
        return np.c_[1 - x_prev[:, 0], x_prev[:, 1] * rng.uniform(0.5, 2, len(x_prev))]

    def log_transition(self, t, x_prev, x):
        return stats.uniform.logpdf(x[:, 1], x_prev[:, 1] / 2, 1.5 * x_prev[:, 1])

    def sample_observation(self, rng, t, x):
        return np.exp(rng.standard_t(2, len(x)).clip(-500, 500))

    def log_observation(self, t, x, y):
        return np.full(len(x), -1.5 * math.log(2 + math.log(y) ** 2) - math.log(y))


SYMBOLS = FiniteHMM(
    transition_matrix=[[0.8, 0.2], [0.3, 0.7]], emission_matrix=[[0.6, 0.4, 0], [0.1, 0.2, 0.7]]
)
BUILT_INS = [
    AR1,
    VOLATILITY,
    NILE,
    PLANE,
    SINGULAR,
    HMM,
    SYMBOLS,
    Growth(),
    PoissonAR1(phi=0.8, sigma=0.4, beta=3),
    *(
        sf.create(kind, name)
        for kind in ("proposal", "resampler", "likelihood")
        for name in sf.available(kind)
    ),
    *FILTERS.values(),
    *SMOOTHERS.values(),
    sf.create("smoother", "fixed-lag", lag=1),
    sf.create("smoother", "adaptive-lag"),
]


@pytest.mark.slow
@testing.parametrize_with_checks([*BUILT_INS, BareA(), Opaque(PLANE), Seasonal(), Awkward()])
def test_correct_components_pass(component, check):
    check(component)


@pytest.mark.parametrize("seed", range(1, 6))
def test_an_awkward_model_passes_on_other_seeds(seed):
    testing.check_model(Awkward(), seed=seed)


@pytest.mark.slow
@pytest.mark.parametrize("mistake", GALLERY)
def test_a_mistake_is_caught(mistake):
    component, message = GALLERY[mistake]
    with pytest.raises(AssertionError, match=message):
        testing.check(component)


def test_a_class_is_not_an_instance():
    with pytest.raises(AssertionError, match="not an instance"):
        testing.check_model(BareA)


@pytest.mark.slow
@pytest.mark.parametrize(
    "component",
    [
        ("filter", "guided"),
        ("smoother", "splice"),
        ("filter", "grid"),
        ("smoother", "forward-backward"),
    ],
)
def test_the_whole_series_method_passes(component):
    testing.check(sf.create(*component))


@pytest.mark.parametrize(("methods", "message"), WHOLE_SERIES)
def test_faulty_whole_series_filters_are_caught(methods, message):
    with pytest.raises(AssertionError, match=message):
        testing.check_filter(faulty_filter(methods))
