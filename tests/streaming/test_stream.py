import gc
import sys
import tracemalloc
import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_equal
from scipy.special import ndtri

import smoothing_framework as sf
from support import (
    AR1,
    FILTERS,
    HMM,
    MODEL_A,
    ONLINE,
    PLANE,
    SINGULAR,
    Y_A,
    Y_PLANE,
    BareA,
    assert_agrees,
    cross,
    variant,
)

FUNCTIONALS = {lag: cross(lag) for lag in range(3)}


def fed(stream, values):
    for y in values:
        stream.update(y)
    return stream


def numbers(stream):
    return stream.n_observations, stream.log_likelihood, stream.estimate


@pytest.mark.filterwarnings("ignore::smoothing_framework.DegeneracyWarning")
@pytest.mark.parametrize("name", ONLINE)
@pytest.mark.parametrize(
    ("model", "y", "filter"),
    [
        (AR1, [1.0, None, 2, -1.5, 0.3], "laplace"),
        (PLANE, Y_PLANE, "sqmc"),
        (HMM, [1, 0, 2, 3], "bootstrap"),
    ],
)
def test_a_stream_gives_the_numbers_of_smooth(model, y, filter, name):
    options = {"filter": FILTERS[filter], "smoother": ONLINE[name], "n_particles": 30, "seed": 4}
    stream = sf.Stream(model, FUNCTIONALS, **options)
    assert numbers(stream) == (0, 0.0, {0: 0.0, 1: 0.0, 2: 0.0})
    for t, value in enumerate(y):
        stream.update(value)
        stream.forecast(2)
        result = sf.smooth(model, y[: t + 1], FUNCTIONALS, **options)
        assert_equal(numbers(stream), (t + 1, result.log_likelihood, result.estimate))
        assert_equal(stream.filtered.mean, result.filtered.mean[-1])
    assert stream.n_missing == result.n_missing


@pytest.mark.parametrize("missing", [None, np.nan, pd.NA, np.ma.masked, [None, np.nan]])
def test_one_missing_value_stands_for_a_row(missing):
    assert fed(sf.Stream(PLANE), [[1, 2], missing]).n_missing == 1


def touchy(self, t, x, y):
    if y == 7:
        raise ZeroDivisionError
    return BareA.log_observation(self, t, x, y) - (np.inf if y == 8 else 0)


@pytest.mark.parametrize("name", ONLINE)
@pytest.mark.parametrize(
    ("bad", "error"),
    [
        ([1.0, 2.0], sf.InputError),
        (np.inf, sf.InputError),
        ("x", sf.InputError),
        (7, ZeroDivisionError),
        (8, sf.ImpossibleObservationError),
        (60, sf.DegeneracyWarning),
    ],
)
def test_a_failed_update_changes_nothing(name, bad, error):
    clean, troubled = (
        sf.Stream(
            variant(log_observation=touchy),
            cross(1),
            smoother=ONLINE[name],
            n_particles=300,
            seed=0,
        )
        for _ in "ab"
    )
    for y in Y_A:
        clean.update(y)
        troubled.update(y)
        with pytest.raises(error):
            troubled.update(bad)
        assert numbers(troubled) == numbers(clean)


@pytest.mark.parametrize("name", ["paris-mcmc", "fixed-lag"])
def test_ctrl_c_in_any_call_changes_nothing(name):
    clean, troubled = (
        fed(sf.Stream(AR1, cross(1), smoother=ONLINE[name], seed=0), Y_A) for _ in "ab"
    )
    clean.update(0.5)
    for patience in range(1, 1000):
        calls = iter(range(patience, -1, -1))

        def interrupt(frame, event, argument, calls=calls):
            if next(calls) == 0:
                raise KeyboardInterrupt

        previous = sys.gettrace()
        sys.settrace(interrupt)
        try:
            troubled.update(0.5)
            break
        except KeyboardInterrupt:
            pass
        finally:
            sys.settrace(previous)
        assert troubled.n_observations == 3
    assert patience > 20
    assert numbers(troubled) == numbers(clean)


@pytest.mark.slow
@pytest.mark.parametrize("name", ONLINE)
def test_memory_is_constant_even_with_warnings(name):
    stream = sf.Stream(AR1, cross(1), smoother=ONLINE[name], n_particles=50, seed=0)
    with warnings.catch_warnings():
        warnings.simplefilter("default")
        warnings.showwarning = lambda *_: None
        fed(stream, [0.0, 30.0] * 20)
        tracemalloc.start()
        sizes = []
        for _ in range(2):
            fed(stream, [0.0, 30.0] * 300)
            gc.collect()  # empties Python's free lists too
            sizes.append(tracemalloc.get_traced_memory()[0])
        tracemalloc.stop()
    assert sizes[1] - sizes[0] < 600 * 8


def test_forecasts():
    exact = sf.exact.kalman(MODEL_A, Y_A + [np.nan] * 3).predicted
    forecasts = [
        fed(sf.Stream(MODEL_A, n_particles=4000, seed=seed), Y_A).forecast(3) for seed in range(32)
    ]
    assert_equal(forecasts[0].times, [3, 4, 5])
    assert_agrees([f.states.mean for f in forecasts], exact.mean[3:], precision=0.02)
    assert_agrees(
        [f.states.quantile(0.9) for f in forecasts], exact.quantile(0.9)[3:], precision=0.02
    )
    upper = exact.mean[3:] + ndtri(0.9) * np.sqrt(exact.variance[3:] + 1)
    assert_agrees([f.observations.quantile(0.9) for f in forecasts], upper, precision=0.02)
    assert sf.Stream(PLANE).forecast(4).observations.mean.shape == (4, 2)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: sf.Stream(AR1, smoother="ffbsi"), "whole series.*paris"),
        (lambda: sf.Stream(SINGULAR, filter="bootstrap"), "singular.*fixed-lag, path-space"),
        (lambda: sf.Stream(AR1, cross(3), smoother="forward-ffbs"), "max_cost.*paris"),
        (lambda: sf.Stream(AR1, n_particle=3), "Did you mean 'n_particles'"),
        (lambda: sf.Stream(AR1).lagged, "fixed-lag"),
        (lambda: sf.Stream(AR1).filtered, "no update"),
        (lambda: sf.Stream(AR1).forecast(0), "k must be at least 1"),
        (lambda: sf.Stream(BareA()).forecast().observations, "sample_observation"),
        (lambda: sf.Stream(PLANE).update(1.0), r"expects shape \(2,\)"),
        (lambda: sf.smooth(AR1, Y_A, smoother="paris").smoothed, "ffbsi"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(sf.SmoothingError, match=message):
        call()
