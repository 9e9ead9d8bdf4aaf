"""The guided likelihood that samplers use: in blocks of times, at models away from its guide."""

import attrs
import numpy as np
import pytest

import smoothing_framework as sf
from smoothing_builtins.guide import blocks
from smoothing_builtins.guide.batches import Batch
from smoothing_builtins.guide.observed import ObservedModel
from smoothing_builtins.models import StochasticVolatility
from support import assert_agrees, filter_


@attrs.frozen(kw_only=True)
class Pair(sf.GaussianTransitionModel):
    """Two independent volatilities, so that the grid gives the likelihood."""

    phi: float = 0.9
    sigma: float = 0.6
    beta: float = 1.0

    def initial_moments(self):
        return np.zeros(2), self.transition_cov(1) / (1 - self.phi**2)

    def transition_mean(self, t, x_prev):
        return self.phi * x_prev

    def transition_cov(self, t):
        return self.sigma**2 * np.eye(2)

    def log_observation(self, t, x, y):
        terms = x + (y / self.beta) ** 2 * np.exp(-x) + np.log(2 * np.pi * self.beta**2)
        return -0.5 * np.nansum(terms, axis=1)


class LinearPair(sf.LinearTransitionModel, Pair):
    def linear_transition(self, t):
        return self.phi * np.eye(2)


@pytest.mark.slow
@pytest.mark.parametrize("kind", [Pair, LinearPair])
def test_it_is_unbiased_across_blocks(kind, monkeypatch):
    monkeypatch.setattr(blocks, "_VARIANCE", 0.15)
    rng, far = np.random.default_rng(0), {"phi": 0.85, "sigma": 0.7, "beta": 1.2}
    scalar = StochasticVolatility(**far)
    y = np.column_stack([sf.simulate(scalar, 59, seed=seed)[1] for seed in (0, 1)])
    y[7], y[20, 0] = np.nan, np.nan
    exact = sum(sf.smooth(scalar, one, filter="grid").log_likelihood for one in y.T)
    rows = [None if np.isnan(row).all() else row for row in y]
    reference = filter_("guided", defensive=0).smooth_likelihood(rng, kind(), rows, 10, None, False)
    ratios = [np.exp(reference.afresh(rng, kind(**far)).sum() - exact) for _ in range(600)]
    assert len(reference._blocks) > 3
    assert_agrees(ratios, 1.0, precision=0.03)


READINGS = {
    "row by row": (lambda self, t, x, y: -((x - y) ** 2).sum(axis=1), True),
    "by entry": (lambda self, t, x, y: -((x - y[0]) ** 2).sum(axis=1), False),
    "by its sum": (lambda self, t, x, y: -((x[:, 0] - y.sum()) ** 2), False),
    "with a branch": (lambda self, t, x, y: -(x[:, 0] ** 2) * (1 if y[0] > 0 else 2), False),
    "with the time": (lambda self, t, x, y: -((x - y) ** 2).sum(axis=1) * (1 + (t == 4)), False),
}


@pytest.mark.parametrize(("method", "stacks"), READINGS.values(), ids=READINGS)
def test_times_share_a_call_only_if_that_gives_the_same(method, stacks):
    rng = np.random.default_rng(0)
    rows = [*rng.normal(size=(6, 2)), None]
    posterior = ObservedModel(type("Reading", (Pair,), {"log_observation": method})(), rows)
    stack, x = Batch.of(posterior, range(2, 7), rng.normal(size=(5, 3, 2))), rng.random((5, 4, 2))
    assert bool(stack.whole) == stacks
    plain = [posterior.log_observation(t, states) for t, states in enumerate(x, 2)]
    np.testing.assert_allclose(stack.log_observations(posterior, x), plain)
