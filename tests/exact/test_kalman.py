"""The Kalman smoother where rounding is the enemy, against exact rational arithmetic."""

from fractions import Fraction

import attrs
import numpy as np
import pytest
from numpy.testing import assert_allclose

import smoothing_framework as sf
from smoothing_builtins.models import LinearGaussian, NoisyAR1
from support import AR1, PLANE, Y_A, Y_PLANE

rational = np.vectorize(Fraction, otypes=[object])


def trend(vagueness):
    return LinearGaussian(
        transition_matrix=[[1, 1], [0, 1]],
        transition_noise=0.01 * np.eye(2),
        observation_matrix=[1, 0],
        observation_noise=0.01,
        initial_mean=[0, 0],
        initial_cov=vagueness * np.eye(2),
    )


def without_rounding(model, y):
    """The log-likelihood, and the mean and covariance of the whole path. The noise is diagonal."""
    d, move = len(model.initial_mean), rational(model.transition_matrix)
    mean, cov, total = rational(model.initial_mean), rational(model.initial_cov), 0.0
    for t, row in enumerate(y):
        if t:
            side = move @ cov[-d:]
            corner = side[:, -d:] @ move.T + rational(model.transition_noise)
            mean, cov = np.r_[mean, move @ mean[-d:]], np.block([[cov, side.T], [side, corner]])
        noises = model.observation_noise.diagonal()
        for value, sight, noise in zip(
            row, rational(model.observation_matrix), noises, strict=True
        ):
            if value == value:
                joint, gap = cov[:, -d:] @ sight, Fraction(value) - sight @ mean[-d:]
                spread = sight @ joint[-d:] + Fraction(noise)
                mean, cov = mean + joint * (gap / spread), cov - np.outer(joint, joint / spread)
                total -= 0.5 * (float(gap**2 / spread) + np.log(2 * np.pi * float(spread)))
    return total, mean.astype(float).reshape(-1, d), cov.astype(float)


@pytest.mark.parametrize("vagueness", [1e6, 1e10, 1e16])
def test_a_vague_start(vagueness):
    smoothed = sf.exact.kalman(trend(vagueness), [1, 1.2, 0.9, 1.1]).smoothed
    assert_allclose(smoothed.mean[0], [1.035714, 0.021429], atol=6e-7)
    assert_allclose(smoothed.variance[0], [0.008393, 0.009821], atol=6e-7)


@pytest.mark.parametrize("rank", [0, 1, 3])
@pytest.mark.parametrize("seed", range(4))
def test_random_vague_models_with_noise_of_any_rank_and_gaps(seed, rank):
    rng = np.random.default_rng([seed, rank])
    push = rng.integers(-3, 4, (3, rank)) / 4
    model = LinearGaussian(
        transition_matrix=rng.integers(-4, 5, (3, 3)) / 8 + np.eye(3),
        transition_noise=push @ push.T,
        observation_matrix=rng.integers(1, 9, (2, 3)) / 4,
        observation_noise=np.diag([0.25, 2.0]),
        initial_mean=[1.0, -2.0, 0.5],
        initial_cov=np.diag([1e16, 1e16, [0, 1, 1e16, 1e8][seed]]),
    )
    y = rng.integers(-9, 9, (5, 2)) / 4
    y[0], y[2, 0] = np.nan, np.nan
    log_likelihood, mean, cov = without_rounding(model, y)
    found, sds = sf.exact.kalman(model, y), np.sqrt(cov.diagonal()).reshape(-1, 3)
    assert found.log_likelihood == pytest.approx(log_likelihood, abs=1e-5)
    assert np.all(np.abs(found.smoothed.mean - mean) <= 1e-5 * sds + 1e-12)
    assert_allclose(np.sqrt(found.smoothed.variance), sds, rtol=1e-5, atol=1e-12)
    second = cov + np.outer(mean, mean)
    crossed = sum(second[t : t + 3, t + 6 : t + 9] for t in (0, 3, 6))
    assert_allclose(found.cross_moment(2), crossed, atol=1e-5 * np.abs(crossed).max())


def test_a_model_may_reuse_a_buffer():
    buffer, slopes = np.zeros((2, 2)), [t * PLANE.transition_matrix for t in range(4)]

    class Thrifty(LinearGaussian):
        def linear_transition(self, t):
            buffer[:] = slopes[t]
            return buffer

    found = sf.exact.kalman(Thrifty(**attrs.asdict(PLANE)), Y_PLANE)
    expected = sf.exact.kalman(attrs.evolve(PLANE, transition_matrix=slopes), Y_PLANE)
    assert_allclose(found.smoothed.mean, expected.smoothed.mean)


def changed(**methods):
    return type("Changed", (NoisyAR1,), methods)(**attrs.asdict(AR1))


def test_observations_with_no_noise_are_the_states():
    found = sf.exact.kalman(changed(linear_observation=lambda self, t: (1.0, 0.0)), Y_A).smoothed
    assert_allclose([found.mean, found.variance], [Y_A, np.zeros(3)], atol=1e-14)


@pytest.mark.parametrize(
    ("methods", "message"),
    [
        ({"linear_observation": lambda self, t: (0.0, 0.0)}, "t=0 has no density"),
        ({"transition_cov": lambda self, t: 1.5 - t}, "transition_cov at t=2"),
        ({"linear_transition": lambda self, t: np.eye(2)}, r"shape \(2, 2\) at t=1"),
        ({"linear_transition": lambda self, t: np.nan if t > 1 else 1}, "not finite at t=2"),
    ],
)
def test_matrices_that_make_no_model(methods, message):
    with pytest.raises(sf.SmoothingError, match=message):
        sf.exact.kalman(changed(**methods), Y_A)
