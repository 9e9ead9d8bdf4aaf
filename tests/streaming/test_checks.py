"""What a stream chooses, and what it says of itself."""

import warnings

import attrs
import numpy as np
import pytest
from numpy.testing import assert_equal

import smoothing_framework as sf
from smoothing_builtins import structural as st
from smoothing_builtins.models import LinearGaussian
from support import AR1, HMM, PLANE, VOLATILITY, Opaque, cross

TARGET = LinearGaussian(
    transition_matrix=np.kron([[1, 1], [0, 1]], np.eye(2)),
    transition_noise=0.01**2 * np.kron([[1 / 3, 1 / 2], [1 / 2, 1]], np.eye(2)),
    observation_matrix=np.eye(2, 4),
    observation_noise=25 * np.eye(2),
    initial_mean=np.zeros(4),
    initial_cov=np.diag([100, 100, 1, 1]),
)
MARKETS = sf.create(
    "model",
    "multivariate-volatility",
    phi=0.9,
    transition_noise=0.1 * np.eye(2),
    observation_noise=np.eye(2),
)
COUNTS = st.Level(sigma=0.1) + st.Seasonal(3, sigma=0), st.Poisson()


def warnings_of(stream, values):
    with warnings.catch_warnings(record=True, action="always") as caught:
        for y in values:
            stream.update(y)
    return caught


@pytest.mark.parametrize(
    ("model", "options", "method", "proposal"),
    [
        (PLANE, {}, "kalman + kalman", None),
        (PLANE, {"n_particles": 100}, "auxiliary + paris", "optimal"),
        (PLANE, {"smoother": "paris"}, "bootstrap + paris", None),
        (PLANE, {"filter": "bootstrap"}, "bootstrap + paris", None),
        (PLANE, {"smoother": "kalman", "n_particles": 100}, "kalman + kalman", None),
        (
            st.Structural(st.Level(sigma=1), st.Gaussian(sigma=1)),
            {"n_particles": 9},
            "kalman + kalman",
            None,
        ),
        (st.Structural(*COUNTS, initial_sd=1), {}, "auxiliary + fixed-lag", "laplace"),
        (MARKETS, {}, "auxiliary + paris", "laplace"),
        (Opaque(PLANE), {}, "bootstrap + paris", None),
        (AR1, {}, "bootstrap + paris", None),
        (HMM, {}, "grid + forward-backward", None),
        (HMM, {"n_particles": 100}, "bootstrap + paris", None),
        (HMM, {"functional": cross(20)}, "bootstrap + paris", None),
    ],
)
def test_the_choice(model, options, method, proposal):
    stream = sf.Stream(model, **options)
    assert (stream.method, stream.reliable, stream.doubts) == (method, True, {})
    assert proposal is None or stream._problem.filter.proposal.name == proposal


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: sf.Stream(st.Structural(*COUNTS)), "diffuse.*finite variance"),
        (lambda: sf.Stream(PLANE, filter="kalman", smoother="paris"), "its own smoother"),
        (lambda: sf.Stream(VOLATILITY, filter="kalman"), "LinearGaussianModel"),
        (lambda: sf.Stream(st.Structural(st.Level())), "no value for level.sigma"),
        (lambda: sf.Stream(PLANE).filtered, "no update"),
        (lambda: sf.OnlineEM(AR1, filter="kalman", smoother="kalman"), "whole series"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(sf.SmoothingError, match=message):
        call()


def test_a_proposal_may_try_points_where_the_density_is_undefined():
    class Bounded(type(MARKETS)):
        def log_observation(self, t, x, y):
            logs = super().log_observation(t, x, y)
            return logs if len(x) == 50 else np.where(x[:, 0] > 0, np.nan, logs)

    stream = sf.Stream(Bounded(**attrs.asdict(MARKETS)), n_particles=50, seed=0)
    assert not warnings_of(stream, [[1.0, 0.5], [-0.3, 0.2]])
    assert np.isfinite(stream.log_likelihood)


@pytest.mark.slow
@pytest.mark.parametrize("options", [{}, {"n_particles": 1000}, {"filter": "bootstrap"}])
@pytest.mark.parametrize("seed", range(5))
def test_a_target_is_followed_or_its_loss_is_reported_once(seed, options):
    y = sf.simulate(TARGET, 150, seed=seed)[1]
    exact, stream = sf.exact.kalman(TARGET, y).filtered, sf.Stream(TARGET, seed=seed, **options)
    with warnings.catch_warnings(record=True, action="always") as caught:
        for row, mean, variance in zip(y, exact.mean, exact.variance, strict=True):
            stream.update(row)
            error = np.max(np.abs(stream.filtered.mean - mean) / np.sqrt(variance))
            assert error < (1 if options else 1e-9) or not stream.reliable
    assert len(caught) == (not stream.reliable) == bool(options)
    assert all(one.filename == __file__ for one in caught)


def test_one_warning_for_a_trouble_and_none_for_a_sound_run():
    stream = sf.Stream(AR1, seed=0)
    assert not warnings_of(stream, sf.simulate(AR1, 300, seed=0)[1])
    assert stream.reliable
    (warning,) = warnings_of(stream, [30.0, 0.0] * 50)
    assert stream.doubts["collapse"] in str(warning.message)
    assert "t=300" in stream.doubts["collapse"]
    assert "likelihood" in stream.doubts
    assert "reliable=False" in repr(stream)


@pytest.mark.parametrize("cut", [3, 60])
def test_the_checks_go_on_from_a_checkpoint(tmp_path, cut):
    y, original = sf.simulate(TARGET, 100, seed=0)[1], sf.Stream(TARGET, n_particles=1000, seed=0)
    early = warnings_of(original, y[:cut])
    original.save(tmp_path / "stream")
    loaded = sf.Stream.load(tmp_path / "stream", TARGET)
    assert (
        len(early + warnings_of(original, y[cut:]))
        == len(early + warnings_of(loaded, y[cut:]))
        == 1
    )
    assert_equal(
        *[
            (s.method, s.doubts, s.estimate, s._state.checks.families.arrays())
            for s in (original, loaded)
        ]
    )
