"""Every filter with every smoother, against the exact references."""

import numpy as np
import pytest

import smoothing_framework as sf
from support import (
    AR1,
    FILTERS,
    HMM,
    PLANE,
    SMOOTHERS,
    VOLATILITY,
    Y_PLANE,
    Opaque,
    assert_agrees,
    cross,
    runs,
)

Y = [0.8, np.nan, -0.4, 1.5]
CASES = {
    "scalar": (AR1, Y, sf.exact.kalman, list(FILTERS)),
    "vector": (PLANE, Y_PLANE, sf.exact.kalman, list(FILTERS)),
    "opaque-vector": (
        Opaque(PLANE),
        Y_PLANE,
        lambda m, y: sf.exact.kalman(m.model, y),
        ["bootstrap"],
    ),
    "non-linear": (
        VOLATILITY,
        Y,
        lambda m, y: sf.exact.quadrature(m, y, bounds=(-7, 7), n_points=40),
        [f for f in FILTERS if "optimal" not in f],
    ),
    "integer": (
        HMM,
        Y,
        sf.exact.forward_backward,
        [f for f in FILTERS if "optimal" not in f and "laplace" not in f],
    ),
}
SUMMING = {"ffbs", "forward-ffbs"}  # at a cost of N^(lag + 1), their long lags are tested apart
PAIRS = [(case, name) for case in CASES for name in CASES[case][3]]


def moment(exact, lag):
    return (
        exact.cross_moment(lag) if hasattr(exact, "cross_moment") else exact.expectation(cross(lag))
    )


@pytest.mark.slow
@pytest.mark.parametrize("smoother", SMOOTHERS)
@pytest.mark.parametrize(("case", "filter"), PAIRS)
def test_lags_0_1_2_and_the_whole_path(case, filter, smoother):
    model, y, reference, _ = CASES[case]
    exact = reference(model, y)
    lags = [0, 1] if smoother in SUMMING else [0, 1, 2, 3]
    functionals = {lag: cross(lag) for lag in lags}
    results = runs(
        model, y, functionals, filter=FILTERS[filter], smoother=SMOOTHERS[smoother], n_particles=600
    )
    for lag in lags:
        assert_agrees([r.estimate[lag] for r in results], moment(exact, lag), precision=0.08)
    assert_agrees([r.log_likelihood for r in results], exact.log_likelihood, precision=0.03)
    if "smoothed" in SMOOTHERS[smoother].gives:
        assert_agrees([r.smoothed.mean for r in results], exact.smoothed.mean, precision=0.03)


@pytest.mark.slow
@pytest.mark.parametrize("smoother", sorted(SUMMING))
@pytest.mark.parametrize(("case", "filter"), PAIRS)
def test_exact_sums_at_lag_2_and_the_whole_path(case, filter, smoother):
    """Times the likelihood's estimate, the sum is unbiased for any N, so 9 particles will do."""
    model, y, reference, _ = CASES[case]
    exact = reference(model, y)
    functionals = {2: cross(2), 3: cross(3)}
    results = runs(
        model, y, functionals, 150, filter=FILTERS[filter], smoother=smoother, n_particles=9
    )
    for lag in functionals:
        scaled = [
            r.estimate[lag] * np.exp(r.log_likelihood - exact.log_likelihood) for r in results
        ]
        assert_agrees(scaled, moment(exact, lag), precision=0.2)
