"""What a stream chooses, and what it says of itself."""

import copy
import warnings
from pathlib import Path

import attrs
import numpy as np
import pytest
from numpy.testing import assert_equal

import smoothing_framework as sf
from smoothing_builtins import structural as st
from smoothing_builtins.filters import Bootstrap
from smoothing_builtins.models import LinearGaussian
from smoothing_builtins.smoothers import PaRIS
from smoothing_framework.engine import diagnostics
from support import (
    AR1,
    HMM,
    MODEL_A,
    PLANE,
    VOLATILITY,
    BareA,
    Opaque,
    assert_agrees,
    cross,
    variant,
)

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
        (st.Structural(*COUNTS, initial_sd=1), {}, "auxiliary + path-space", "laplace"),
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
    assert stream.n_particles == options.get(
        "n_particles", 4000 if not options and (proposal or isinstance(model, Opaque)) else 1000
    )
    assert proposal is None or stream._problem.filter.proposal.name == proposal


def test_a_plugins_partner_for_whole_series_is_left_out():
    filter, smoother = (
        variant(Bootstrap, default_smoother="ffbs"),
        variant(PaRIS, default_filter="sqmc"),
    )
    assert sf.Stream(AR1, filter=filter).method == "Variant + paris"
    assert sf.Stream(AR1, smoother=smoother).method == "bootstrap + Variant"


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


@pytest.mark.slow
def test_a_long_sound_stream_stays_quiet(monkeypatch):
    """Chance takes its drift, at t=7393, past what a short stream is allowed."""
    y, stream = sf.simulate(AR1, 7400, seed=0)[1], sf.Stream(AR1, seed=0)
    assert not warnings_of(stream, y[:7390])
    twin = copy.deepcopy(stream)
    assert not warnings_of(stream, y[7390:])
    monkeypatch.setattr(diagnostics, "_LONG_STREAM", 10_000)
    assert warnings_of(twin, y[7390:])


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


class Bearings(sf.LinearTransitionModel):
    """`TARGET`, seen by its bearing from an observer who turns once."""

    def initial_moments(self):
        return np.array([60.0, 60.0, 0, 0]), TARGET.initial_cov

    def linear_transition(self, t):
        return TARGET.transition_matrix

    def transition_cov(self, t):
        return TARGET.transition_noise

    def bearing(self, t, x):
        return np.arctan2(x[:, 1] - max(t - 75, 0), x[:, 0] - min(t, 75))

    def log_observation(self, t, x, y):
        return -0.5 * (np.angle(np.exp(1j * (y - self.bearing(t, x)))) / 0.02) ** 2

    def sample_observation(self, rng, t, x):
        return rng.normal(self.bearing(t, x), 0.02)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_bearings_are_followed_or_the_stream_is_in_doubt(seed):
    stream, (states, y) = sf.Stream(Bearings(), seed=seed), sf.simulate(Bearings(), 150, seed=seed)
    with warnings.catch_warnings(action="ignore", category=sf.DegeneracyWarning):
        for state, value in zip(states, y, strict=True):
            stream.update(value)
            if not stream.reliable:
                break
            assert np.all(np.abs(stream.filtered.mean - state) < 5 * stream.filtered.variance**0.5)
    assert stream.n_observations > 3


def test_merged_paths_are_reported_when_the_estimate_is_read():
    stream = sf.Stream(variant(log_transition=None), n_particles=500, seed=0)
    y = sf.simulate(MODEL_A, 1500, seed=0)[1].clip(-4, 4)
    assert stream.method == "bootstrap + path-space"
    assert not warnings_of(stream, y[:50])
    assert (
        stream.estimate
        == sf.smooth(BareA(), y[:50], smoother="path-space", n_particles=500, seed=0).estimate
    )
    assert not warnings_of(stream, y[50:])
    with pytest.warns(sf.DegeneracyWarning, match="collapsed onto one.*fixed-lag"):
        _ = stream.estimate
    assert not stream.reliable


@pytest.mark.parametrize(("sd", "searches"), [(0.01, True), (3.0, False)])
def test_modes_are_searched_for_only_where_the_observation_is_sharp(sd, searches):
    model, y = attrs.evolve(PLANE, observation_noise=sd**2 * np.eye(2)), np.array([0.3, -0.2])
    proposal = sf.create("proposal", "laplace", ess_threshold=0.2)
    rng, x_prev = np.random.default_rng(0), np.zeros((500, 2))
    x, log_ratios = proposal.sample_transition(rng, model, 1, x_prev, y)
    assert log_ratios.any() == searches
    weights = np.exp(log_ratios + model.log_observation(1, x, y))
    known = attrs.evolve(model, initial_mean=[0, 0], initial_cov=model.transition_noise)
    assert_agrees(
        weights, np.exp(sf.exact.kalman(known, [y]).log_likelihood), precision=0.02 * weights.mean()
    )


def test_a_forecast_from_few_particles():
    stream = sf.Stream(BareA(), seed=0)
    assert not warnings_of(stream, [0.0, 0.1, -0.2, 6.0])
    with pytest.warns(sf.DegeneracyWarning, match="forecast starts from"):
        stream.forecast()
    assert not stream.reliable


@pytest.mark.parametrize("name", ["kalman", "particles"])
def test_format_2_opens(name):
    """The files hold streams after the first 20 rows, on seed 0. Never write them again."""
    y = [[np.sin(t), t / 2] for t in range(21)]
    stream = sf.Stream.load(Path(__file__).with_name(f"format-2-{name}.ckpt"), TARGET, cross(1))
    assert (stream.n_observations, stream.reliable) == (20, name == "kalman")
    assert not warnings_of(stream, y[20:])
    if name == "kalman":
        exact = sf.smooth(TARGET, y, cross(1))
        assert stream.estimate == pytest.approx(exact.estimate)
        assert stream.log_likelihood == pytest.approx(exact.log_likelihood)
    else:
        assert stream.log_likelihood == pytest.approx(-117.6731584500437, rel=1e-12)
