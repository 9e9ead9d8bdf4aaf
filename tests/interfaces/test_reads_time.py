"""One call may stand for all times only where the method cannot depend on t."""

import functools

import attrs
import numpy as np
import pytest

import smoothing_framework as sf
from support import AR1, MODEL_A, Y_A, variant


def wrapped(method):
    return functools.wraps(method)(lambda *arguments: method(*arguments))


def in_a_closure(self, t):
    return sum(0.5 * t for _ in range(2))


def beside_another_local(self, t):
    scale = 1.0
    return scale * t


READERS = [
    lambda self, t: 1.0 * t,
    lambda self, when: 1.0 * when,
    lambda self, *rest: 1.0 * rest[0],
    lambda *all: 1.0 * all[1],
    lambda self, t: 1.0 * sum(v for v in locals().values() if type(v) is int),
    in_a_closure,
    beside_another_local,
    wrapped(lambda self, t: 1.0 * t),
    staticmethod(lambda t: 1.0 * t),
    functools.partialmethod(lambda self, scale, t: scale * t, 1.0),
]


@pytest.mark.parametrize("method", READERS, ids=range(len(READERS)))
def test_every_way_to_read_the_time_is_seen(method):
    model = type("Mine", (type(MODEL_A),), {"transition_cov": method})(**attrs.asdict(MODEL_A))
    twin = attrs.evolve(MODEL_A, transition_noise=np.arange(3.0).reshape(3, 1, 1))
    assert model.reads_time("transition_cov")
    assert twin.reads_time("transition_cov")
    exact = sf.exact.quadrature(twin, Y_A, bounds=(-12, 12), n_points=200).log_likelihood
    assert sf.exact.kalman(model, Y_A).log_likelihood == pytest.approx(exact, abs=1e-8)


def test_methods_that_leave_it_alone():
    assert not any(model.reads_time("transition_cov") for model in (AR1, MODEL_A))
    assert not variant().reads_time("sample_transition")
    assert variant(sample_transition=lambda self, rng, t, x: x + t).reads_time("sample_transition")


@pytest.mark.slow
def test_the_grid_follows_matrices_that_change():
    ramp = np.linspace(0.5, 1.5, 30).reshape(-1, 1, 1)

    class Changing(type(AR1)):
        def linear_observation(self, t):
            return ramp[t].item(), 1 / ramp[t].item()

        def linear_transition(self, t):
            return 0.9 if t < 20 else -0.5

    model = Changing(**attrs.asdict(AR1))
    y = sf.simulate(model, 30, seed=0)[1]
    y[7] = np.nan
    found, exact = sf.smooth(model, y, filter="grid", seed=0), sf.exact.kalman(model, y)
    assert found.log_likelihood == pytest.approx(exact.log_likelihood, abs=1e-7)
    np.testing.assert_allclose(found.smoothed.mean, exact.smoothed.mean, atol=1e-7)
