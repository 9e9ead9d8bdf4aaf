"""A bug in the library's own code is raised, and never taken for a refusal."""

import functools
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import attrs
import numpy as np
import pytest

import smoothing_framework as sf
from mixtures import with_warnings
from smoothing_builtins.guide import fitted
from smoothing_builtins.models import NoisyAR1
from smoothing_framework.interfaces.models import trial
from smoothing_framework.parameters import broadcasting
from smoothing_framework.support import faults, seeds
from smoothing_framework.support.parallel import run_all
from support import AR1, PLANE, BareA, log_normal, variant

Y = sf.simulate(PLANE, 30, seed=0)[1]
NOT_CALLABLE = "'NoneType' object is not callable"


def users_code():
    return seeds.child(None, 0)


@pytest.mark.parametrize("pool", [None, ThreadPoolExecutor, ProcessPoolExecutor])
@pytest.mark.parametrize(
    ("job", "is_bug"),
    [
        (functools.partial(seeds.child, None, 0), True),
        (functools.partial(attrs.fields, 1), True),
        (users_code, False),
        (functools.partial(seeds.fixed, "text"), False),
        (functools.partial(np.linalg.cholesky, -np.eye(2)), False),
    ],
)
def test_the_verdict_is_the_same_on_any_executor(job, is_bug, pool):
    executor = pool and pool(1)
    with pytest.raises((AttributeError, TypeError, ValueError)) as caught:
        run_all([job], executor, None)
    if executor:
        executor.shutdown()
    caught.value.__traceback__ = caught.tb.tb_next  # as the library would have caught it
    assert faults.is_bug(caught.value) == is_bug
    assert not faults.is_bug(caught.value, BareA())


@pytest.mark.slow
@pytest.mark.parametrize("options", [{}, {"replicates": 2}])
def test_a_bug_in_a_fallback_is_raised(monkeypatch, no_kalman, options):
    monkeypatch.setattr(fitted, "track", None)
    sharp = attrs.evolve(PLANE, observation_noise=1e-6 * np.eye(2))
    with pytest.raises(TypeError, match=NOT_CALLABLE):
        sf.smooth(sharp, Y, seed=0, **options)


@pytest.mark.slow
@pytest.mark.parametrize("method", [lambda self, x: None + x, lambda self: 0.0])
def test_a_fault_of_the_model_only_rules_out_the_method_that_meets_it(method):
    model = variant(log_initial=method, log_observation=lambda _, t, x, y: 1e4 * log_normal(y - x))
    result, said = with_warnings(sf.smooth, model, Y[:, 0], seed=0)
    assert result.method == "bootstrap + ffbsi"
    assert "grid failed" in said


def test_a_bug_in_a_likelihoods_check_is_raised(monkeypatch):
    monkeypatch.setattr(type(sf.create("likelihood", "kalman")), "check", None)
    with pytest.raises(TypeError, match=NOT_CALLABLE):
        sf.log_likelihood(PLANE, Y)


def test_a_bug_in_the_trial_of_broadcasting_is_raised(monkeypatch):
    monkeypatch.setattr(broadcasting, "CommonRandomNumbers", None)
    with pytest.raises(TypeError, match=NOT_CALLABLE):
        sf.fit(AR1, Y[:, 0], method="if2", n_particles=20, seed=0)


def test_a_bug_in_the_trial_of_an_override_is_raised(monkeypatch):
    class Wrapped(NoisyAR1):
        def log_observation(self, t, x, y):
            return super().log_observation(t, x, y)

    monkeypatch.setattr(trial, "_same_density", None)
    with pytest.raises(TypeError, match=NOT_CALLABLE):
        sf.simulate(Wrapped(phi=0.9, sigma_u=1.0, sigma_v=1.0), 3, seed=0)
