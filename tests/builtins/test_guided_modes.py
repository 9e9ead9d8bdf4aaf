"""A target among false alarms, where a guide can follow a false track with even weights."""

import functools
import itertools
import warnings

import numpy as np
import pytest
from scipy.special import logsumexp, softmax

import smoothing_framework as sf
from smoothing_builtins.guide import fitted

MOVE, NOISE = np.array([[1.0, 1], [0, 1]]), 0.1**2 * np.array([[1 / 3, 1 / 2], [1 / 2, 1]])
START, DETECTION, DENSITY, SD = np.diag([1.0, 1.0]), 0.7, 0.05, 0.3
NAN = np.nan
# Each row is a scan. A false track leads one way, and then the target shows up the other way.
DECOY = [
    [0.1, NAN],
    [0.6, NAN],
    [1.1, NAN],
    [40, NAN],
    [-7.1, NAN],
    [-8.9, NAN],
    [-10.8, NAN],
    [-12.5, NAN],
    [-14.4, NAN],
    [-16.3, NAN],
]
RIVALS = [
    [0.1, NAN],
    [0.6, NAN],
    [1.1, NAN],
    [40, NAN],
    [2.0, -7.1],
    [40, -8.9],
    [40, -10.8],
    [3.6, -12.5],
]


class Clutter(sf.LinearTransitionModel):
    def initial_moments(self):
        return np.zeros(2), START

    def linear_transition(self, t):
        return MOVE

    def transition_cov(self, t):
        return NOISE

    def log_observation(self, t, x, y):
        hits = np.exp(-0.5 * ((x[:, :1] - y[~np.isnan(y)]) / SD) ** 2).sum(axis=1)
        return np.log(1 - DETECTION + DETECTION * hits / (DENSITY * SD * np.sqrt(2 * np.pi)))


@functools.cache
def enumerated(name, length=None, ahead=0):
    """The log-likelihood, and each state's means and sds, over every choice of detections."""
    scans = np.array(globals()[name][:length])
    n = len(scans) + ahead
    powers = [np.linalg.matrix_power(MOVE, k) for k in range(n)]
    spread = np.block([[powers[t - s] * (s <= t) for s in range(n)] for t in range(n)])
    noises = np.kron(np.eye(n), NOISE)
    noises[:2, :2] = START
    prior, found = spread @ noises @ spread.T, []
    for choice in itertools.product(*([NAN, *row[np.abs(row) < 30]] for row in scans)):
        (seen,) = np.nonzero(~np.isnan(choice))
        y, cov = (
            np.array(choice)[seen],
            prior[np.ix_(2 * seen, 2 * seen)] + SD**2 * np.eye(len(seen)),
        )
        gain = np.linalg.solve(cov, prior[2 * seen]).T
        log = len(seen) * np.log(DETECTION / DENSITY) + (len(scans) - len(seen)) * np.log1p(
            -DETECTION
        )
        log -= 0.5 * (y @ np.linalg.solve(cov, y) + np.linalg.slogdet(2 * np.pi * cov)[1])
        found.append((log, gain @ y, (prior - gain @ prior[2 * seen]).diagonal()))
    logs, means, variances = map(np.array, zip(*found, strict=True))
    mean = softmax(logs) @ means
    sds = np.sqrt(softmax(logs) @ (variances + (means - mean) ** 2))
    return logsumexp(logs), mean.reshape(n, 2), sds.reshape(n, 2)


def error(laws, means, sds):
    gaps = np.array([laws.mean - means, np.sqrt(laws.variance) - sds]) / sds
    return np.sqrt((gaps**2).mean(axis=(1, 2))).max()


@pytest.mark.slow
@pytest.mark.parametrize("replicates", [1, 2])
def test_a_false_track_is_left(replicates):
    log_likelihood, *smoothed = enumerated("DECOY")
    result = sf.smooth(Clutter(), DECOY, filter="guided", replicates=replicates, seed=0)
    assert error(result.smoothed, *smoothed) < 0.25
    assert result.log_likelihood == pytest.approx(log_likelihood, abs=0.2)
    filtered = np.array([[part[-1] for part in enumerated("DECOY", t + 1)[1:]] for t in range(10)])
    assert error(result.filtered, *filtered.swapaxes(0, 1)) < 0.25
    assert (
        error(result.forecast(2).states, *(part[-2:] for part in enumerated("DECOY", None, 2)[1:]))
        < 0.25
    )
    assert result.reliable


@pytest.mark.slow
def test_the_scene_misleads_a_guide_with_no_pilot(monkeypatch):
    monkeypatch.setattr(fitted, "run_pilot", lambda *_: None)
    result = sf.smooth(Clutter(), DECOY, filter="guided", seed=0)
    assert result.reliable
    assert error(result.smoothed, *enumerated("DECOY")[1:]) > 3


@pytest.mark.slow
def test_two_likely_tracks_are_warned_of():
    _, means, sds = enumerated("RIVALS")
    assert sds[-1, 0] > 3
    with pytest.warns(sf.DegeneracyWarning, match="mode"):
        result = sf.smooth(Clutter(), RIVALS, filter="guided", seed=0)
    assert not result.reliable
    assert error(result.smoothed, means, sds) > 0.25


@pytest.mark.slow
def test_the_likelihood_of_a_fit_is_on_the_true_track():
    found = sf.log_likelihood(Clutter(), DECOY, likelihood="guided", seed=0)
    assert found.estimate == pytest.approx(enumerated("DECOY")[0], abs=0.2)


class Terrain(sf.GaussianTransitionModel):
    """A known velocity, and an altimeter over rough ground."""

    def __init__(self, seed):
        rng = np.random.default_rng(seed)
        self.waves, self.phases = rng.normal(size=(2, 8)) / 70, rng.uniform(0, 6.3, 8)

    def initial_moments(self):
        return np.zeros(2), 250.0**2 * np.eye(2)

    def transition_mean(self, t, x_prev):
        return x_prev + np.array([25, 10])

    def transition_cov(self, t):
        return 25.0 * np.eye(2)

    def height(self, x):
        return 15 * np.sin(x @ self.waves + self.phases).sum(axis=1)

    def log_observation(self, t, x, y):
        return -0.5 * ((y - self.height(x)) / 2) ** 2

    def sample_observation(self, rng, t, x):
        return rng.normal(self.height(x), 2)


@pytest.mark.slow
@pytest.mark.parametrize("pilot", [True, False])
@pytest.mark.parametrize("seed", range(4))
def test_a_craft_over_rough_ground_is_found_or_the_result_is_in_doubt(monkeypatch, seed, pilot):
    states, y = sf.simulate(model := Terrain(seed), 40, seed=seed)
    if not pilot:
        monkeypatch.setattr(fitted, "run_pilot", lambda *_: None)
    with warnings.catch_warnings(action="ignore", category=sf.DegeneracyWarning):
        result = sf.smooth(model, y, filter="guided", seed=0)
    found = np.all(np.abs(result.smoothed.mean - states) < 5 * result.smoothed.variance**0.5)
    assert found == result.reliable
    assert found or not pilot
