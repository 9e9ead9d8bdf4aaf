"""The diagnostics, and the switch to a stronger method."""

from typing import ClassVar

import attrs
import numpy as np
import pytest

import smoothing_framework as sf
from mixtures import Mixture, Scalar, with_warnings
from smoothing_builtins.filters import Auxiliary, Grid
from smoothing_framework.engine import registry
from support import AR1, MODEL_A, SINGULAR, Y_A, Y_PLANE, Opaque, cross, variant

Y = sf.simulate(AR1, 100, seed=0)[1]
SHARP = attrs.evolve(AR1, sigma_v=1e-4)


@pytest.fixture(scope="module")
def wide():
    return Mixture(Scalar("volatility"), 8, 150)


@pytest.mark.parametrize("options", [{}, {"replicates": 3}, {"n_particles": 30}])
@pytest.mark.parametrize("seed", [lambda: 5, lambda: np.random.default_rng(5)])
def test_a_sound_run_keeps_its_numbers(options, seed):
    chosen = sf.smooth(AR1, Y[:20], seed=seed(), **options)
    named = sf.smooth(AR1, Y[:20], filter="bootstrap", smoother="ffbsi", seed=seed(), **options)
    assert (chosen.method, chosen.reliable) == ("bootstrap + ffbsi", True)
    assert (chosen.estimate, chosen.log_likelihood) == (named.estimate, named.log_likelihood)


@pytest.mark.slow
@pytest.mark.parametrize("replicates", [1, 3])
def test_a_wasteful_run_is_replaced(wide, replicates):
    result = sf.smooth(wide, wide.y, replicates=replicates, seed=0)
    assert (result.method, result.reliable) == ("guided + splice", True)
    assert wide.errors(result)[0] < 0.03
    named = sf.smooth(wide, wide.y, filter="guided", replicates=replicates, seed=0)
    np.testing.assert_array_equal(result.estimate, named.estimate)


@pytest.mark.slow
@pytest.mark.parametrize("replicates", [1, 3])
@pytest.mark.parametrize("named", [{"filter": "bootstrap"}, {"smoother": "ffbsi"}])
def test_naming_a_method_never_switches(wide, named, replicates):
    with pytest.warns(sf.DegeneracyWarning, match=r"smoothed states rest on .* at t=\d") as caught:
        result = sf.smooth(wide, wide.y, replicates=replicates, seed=0, **named)
    assert [warning.filename for warning in caught] == [__file__]
    assert (result.method, result.reliable) == ("bootstrap + ffbsi", False)
    assert "collapse" not in result.doubts  # it is not the filter's own ESS that shows it


def test_a_model_beyond_every_method_gives_the_first_run_and_says_why():
    model = Opaque(attrs.evolve(AR1, sigma_v=0.01))
    result, said = with_warnings(sf.smooth, model, Y, seed=0)
    named, _ = with_warnings(sf.smooth, model, Y, filter="bootstrap", seed=0)
    assert (result.reliable, result.estimate) == (False, named.estimate)
    assert "log-likelihood may be" in said
    assert "guided needs a GaussianTransitionModel" in said


def test_a_start_too_vague_is_named():
    vague = sf.create(
        "model", "local-level", sigma_level=1, sigma_obs=1, initial_mean=0, initial_sd=1e4
    )
    with pytest.warns(sf.DegeneracyWarning, match="too vague"):
        assert not sf.smooth(vague, Y_A, filter="bootstrap", seed=0).reliable


@pytest.mark.usefixtures("no_kalman")
def test_a_refusal_and_the_loss_of_every_particle_switch():
    assert sf.smooth(SINGULAR, Y_PLANE, seed=0).method == "guided + splice"
    bounded, jump = Scalar("uniform"), [0.0, 3.0]
    with pytest.raises(sf.ImpossibleObservationError):
        sf.smooth(bounded, jump, filter="bootstrap", seed=0)
    exact = sf.exact.quadrature(bounded, jump, bounds=(-0.6, 3.6), n_points=2100)
    result = sf.smooth(bounded, jump, seed=0)
    np.testing.assert_allclose(result.smoothed.mean, exact.smoothed.mean, atol=0.02)
    assert result.log_likelihood == pytest.approx(exact.log_likelihood, abs=0.3)


def test_a_model_with_no_transition_density_follows_the_ancestry():
    bare = variant(log_transition=sf.StateSpaceModel.log_transition)
    short = sf.smooth(bare, Y_A, seed=0)
    assert (short.method, short.reliable) == ("bootstrap + path-space", True)
    long = sf.smooth(bare, np.zeros(800), seed=0)
    assert (long.method, long.reliable) == ("bootstrap + adaptive-lag", True)
    assert np.sqrt(np.mean(long.smoothed.mean**2 / long.smoothed.variance)) < 0.15  # exactly, 0


@pytest.mark.parametrize("replicates", [1, 2])
def test_thin_paths_are_warned_of_when_states_are_asked_for(replicates):
    options = {"smoother": "path-space", "seed": 0, "replicates": replicates}
    result = sf.smooth(MODEL_A, np.zeros(600), **options)
    with pytest.warns(sf.DegeneracyWarning, match="smoothed states") as caught:
        _ = result.smoothed.mean, result.paths
    assert (len(caught), caught[0].filename, result.reliable) == (1, __file__, False)


@pytest.mark.slow
def test_paths_that_collapse_onto_one_are_warned_of_at_once():
    y = sf.simulate(AR1, 4000, seed=0)[1]
    with pytest.warns(sf.DegeneracyWarning, match="onto one"):
        assert not sf.smooth(AR1, y, smoother="path-space", n_particles=500, seed=0).reliable


@pytest.mark.slow
def test_a_run_knows_the_variance_of_its_log_likelihood():
    found = [sf.run_filter(AR1, Y, seed=seed) for seed in range(200)]
    claimed = np.mean([run.forward.families().variance for run in found])
    assert 0.6 < claimed / np.var([run.log_likelihood for run in found]) < 1.4


@pytest.mark.usefixtures("no_kalman")
def test_each_series_gets_its_own_method():
    results = sf.smooth_many(MODEL_A, [Y_A, [1, 60, 2]], seed=0)
    assert [r.method for r in results] == ["bootstrap + ffbsi", "grid + forward-backward"]
    with pytest.warns(sf.DegeneracyWarning, match="Series 1"):
        sf.smooth_many(Opaque(MODEL_A), [Y_A, [1, 60, 2]], seed=0)


def test_errors_of_the_model_are_not_hidden():
    broken = variant(Scalar, log_observation=lambda self, t, x, y: np.full(len(x), np.nan))
    with pytest.raises(sf.ComponentError, match="NaN"):
        sf.smooth(broken, Y_A, seed=0)


@pytest.mark.usefixtures("no_kalman")
def test_a_third_partys_filter_takes_part_and_sees_the_series_once(monkeypatch):
    monkeypatch.setattr(registry, "_registered", {})
    monkeypatch.setattr(Grid, "fallback_rank", None)
    seen = []

    @sf.register
    @attrs.frozen(kw_only=True)
    class Adapted(Auxiliary):
        name: ClassVar[str] = "adapted"
        fallback_rank: ClassVar[float] = 1.0

        def for_series(self, model, observations):
            seen.append(len(observations))
            return Auxiliary(proposal="optimal")

    result = sf.smooth(SHARP, Y[:10], replicates=3, seed=0)
    np.testing.assert_allclose(result.smoothed.mean, Y[:10], atol=1e-4)
    assert (result.method, result.reliable, seen) == ("adapted + ffbsi", True, [10])


@pytest.mark.parametrize("declared", [None, 1e-9])
@pytest.mark.usefixtures("no_kalman")
def test_a_third_partys_filter_does_not_displace_the_grid(declared, monkeypatch):
    def answers():
        plain = sf.smooth(SHARP, Y[:5], seed=0)
        return plain, sf.smooth_to_tolerance(SHARP, Y[:5], tolerance=0.1, seed=0)

    monkeypatch.setattr(registry, "_registered", {})
    before = answers()

    @sf.register
    @attrs.frozen(kw_only=True)
    class Eager(Auxiliary):
        name: ClassVar[str] = "eager"
        fallback_rank: ClassVar[float] = 1.0
        relative_cost: ClassVar[float] = 1e-9
        precision: ClassVar[float | None] = declared

        def for_series(self, model, observations):
            return Auxiliary(proposal="optimal")

    for was, now in zip(before, answers(), strict=True):
        assert (now.method, now.estimate) == ("grid + forward-backward", was.estimate)
        exact = sf.exact.kalman(SHARP, Y[:5]).log_likelihood
        assert now.log_likelihood == pytest.approx(exact, abs=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "functional", "tolerance", "method"),
    [
        (AR1, cross(0), 2.0, "bootstrap + ffbsi"),
        (AR1, cross(0), 0.005, "sqmc + ffbs"),
        (AR1, None, 0.001, "guided + splice"),
        (SHARP, cross(1), 0.1, "guided + splice"),
        (AR1, cross(0), 0.005, "grid + forward-backward"),
        (SHARP, cross(1), 0.1, "grid + forward-backward"),
    ],
)
@pytest.mark.usefixtures("no_kalman")
def test_a_tolerance_takes_the_cheapest_sound_method(
    model, functional, tolerance, method, monkeypatch
):
    if method.startswith(("sqmc", "guided")):
        monkeypatch.setattr(Grid, "fallback_rank", None)
    y = sf.simulate(model, 15, seed=0)[1]
    result = sf.smooth_to_tolerance(model, y, functional, tolerance=tolerance, seed=0)
    solved = sf.exact.kalman(model, y)
    exact = solved.cross_moment(functional.lag) if functional else solved.smoothed.mean.sum()
    assert (result.method, result.reliable) == (method, True)
    assert abs(result.estimate - exact) < 4 * tolerance
    assert len(result.paths) == len(y)


@pytest.mark.slow
def test_a_tolerance_carries_its_pilots_doubts():
    model = Opaque(MODEL_A)
    result, said = with_warnings(sf.smooth_to_tolerance, model, [1, 60, 2], tolerance=99, seed=0)
    assert not result.reliable
    assert "t=1" in said
