"""FFBS and FFBSi against the paper's sum over all N^(T+1) index paths."""

import itertools

import numpy as np
import pytest

import smoothing_framework as sf
from support import HMM, MODEL_A, PLANE, Y_PLANE, BareA, assert_follows, filter_, smoother

Y = [1.0, -0.5, 2.0, 0.3]


def index_paths(result):
    """Every path through the result's particles, and its probability."""
    sets, model = list(result.forward), result.forward.problem.model
    n = result.n_particles
    paths, probabilities = [], []
    for path in itertools.product(range(n), repeat=len(sets)):
        probability = sets[-1].weights[path[-1]]
        for t in range(1, len(sets)):
            target = np.repeat(sets[t].particles[[path[t]]], n, axis=0)
            row = sets[t - 1].weights * np.exp(
                model.log_transition(t, sets[t - 1].particles, target)
            )
            probability *= row[path[t - 1]] / row.sum()
        paths.append([current.particles[i] for current, i in zip(sets, path, strict=True)])
        probabilities.append(probability)
    return np.swapaxes(paths, 0, 1), np.array(probabilities)


def h(t, *states):
    return np.sin(t + sum((k + 1) * x for k, x in enumerate(states)))


@pytest.mark.parametrize("threshold", [0, 1])
@pytest.mark.parametrize(("model", "y"), [(MODEL_A, Y), (BareA(), Y), (PLANE, Y_PLANE), (HMM, Y)])
@pytest.mark.parametrize("name", ["ffbs", "forward-ffbs"])
def test_ffbs_is_the_sum_to_rounding(name, model, y, threshold):
    functionals = {lag: sf.AdditiveFunctional(h, lag=lag) for lag in range(4)}
    filter = filter_("bootstrap", ess_threshold=threshold)
    result = sf.smooth(model, y, functionals, filter=filter, smoother=name, n_particles=4, seed=0)
    paths, probabilities = index_paths(result)
    for lag in functionals:
        terms = sum(h(t, *paths[t - lag : t + 1]) for t in range(lag, 4))
        np.testing.assert_allclose(result.estimate[lag], probabilities @ terms, atol=1e-13)


@pytest.mark.slow
@pytest.mark.parametrize("model", [MODEL_A, BareA()])
@pytest.mark.parametrize(
    "options",
    [
        {"sampler": "exact"},
        {"sampler": "rejection"},
        {"sampler": "rejection", "max_trials": 1},
        {"sampler": "mcmc", "n_steps": 100},  # one step has this law only as N grows
    ],
)
def test_ffbsi_draws_follow_the_same_law(model, options):
    method = smoother("ffbsi", n_paths=40_000, **options)
    result = sf.smooth(model, Y, smoother=method, n_particles=3, seed=0)
    paths, probabilities = index_paths(result)
    number = {tuple(path): k for k, path in enumerate(paths.T)}
    assert_follows([number[tuple(path)] for path in result.paths.T], probabilities)
