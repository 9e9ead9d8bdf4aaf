"""The dates of a forecast, and questions that cannot be answered."""

import numpy as np
import pandas as pd
import pytest

import smoothing_framework as sf
from smoothing_builtins.models import NoisyAR1
from support import AR1, HMM, Y_A, Opaque, variant


def days(freq, start="2023-10-02", **options):
    return pd.date_range(start, periods=16, freq=freq, name="day", **options)


@pytest.mark.parametrize("absent", [[], [3, 4]], ids=["whole", "with a gap"])
@pytest.mark.parametrize(
    "index",
    [
        *map(days, ["D", "B", "W-SAT", "MS", "ME", "BME", "QS", "QE", "YS", "h", "15min"]),
        days("D", "2023-10-16", tz="Europe/Oslo"),
        days("MS") + pd.Timedelta(days=14),
        pd.Index(days("D").date),
        pd.period_range("2020Q1", periods=16, freq="Q"),
        pd.timedelta_range(0, periods=16, freq="s"),
        pd.Index(np.arange(1900, 1980, 5), name="year"),
        pd.Index(np.arange(16) / 4),
        days("MS", "2022-12-01").strftime("%Y%m").astype(int),
    ],
)
@pytest.mark.filterwarnings("ignore:Dates are absent")
def test_the_dates_go_on(index, absent):
    given = pd.Index(list(index[:13].delete(absent)), name=index.name)
    result = sf.run_filter(AR1, pd.Series(0.0, given), n_particles=20, seed=0)
    ahead = result.forecast(3)
    assert list(ahead.index) == list(index[13:])
    assert ahead.to_frame(()).index.name == index.name
    assert list(ahead.times) == list(range(len(given), len(given) + 3))


@pytest.mark.parametrize("y", [Y_A, pd.Series(Y_A, list("abc"))])
def test_without_a_calendar_the_index_is_t(y):
    assert list(sf.run_filter(AR1, y, seed=0).forecast(2).index) == [3, 4]


@pytest.mark.parametrize("replicates", [1, 2])
def test_asking_changes_no_answer(replicates):
    one, other = (sf.smooth(HMM, Y_A, replicates=replicates, seed=0) for _ in range(2))
    questions = [
        lambda r: r.residuals(),
        lambda r: r.fitted.mean,
        lambda r: r.forecast(2).states.mean,
    ]
    first = [ask(one) for ask in questions]
    for ask, answer in zip(questions[::-1], first[::-1], strict=True):
        np.testing.assert_array_equal(ask(other), answer)
        np.testing.assert_array_equal(ask(one), answer)


def run(model=AR1, **options):
    return sf.smooth(model, Y_A, seed=0, **options)


SHORT = variant(
    sample_transition=lambda self, rng, t, x: x + [0, 1, 2][t] + rng.normal(size=len(x))
)


@pytest.mark.parametrize(
    ("ask", "error", "message"),
    [
        (lambda: run(smoother="paris").fitted, sf.UnavailableError, "ffbsi"),
        (lambda: run(smoother="paris", replicates=2).expect(max), sf.UnavailableError, "ffbsi"),
        (lambda: sf.run_filter(AR1, Y_A).expect(max), sf.UnavailableError, "sf.smooth"),
        (lambda: run(Opaque(AR1)).fitted, sf.UnavailableError, "sample_observation"),
        (lambda: run(Opaque(AR1)).residuals(), sf.UnavailableError, "sample_observation"),
        (lambda: run(Opaque(AR1)).forecast(1).observations, sf.UnavailableError, "sample_obs"),
        (lambda: run().smoothed.probabilities, sf.UnavailableError, "expect"),
        (lambda: run().most_likely_path(), sf.UnavailableError, "continuous"),
        (lambda: run(Opaque(HMM)).most_likely_path(), sf.IncompatibleError, "log_initial"),
        (lambda: run().forecast(0), sf.InputError, "steps"),
        (lambda: run().forecast(1.5), sf.InputError, "steps"),
        (lambda: run().forecast(10**10), sf.LimitError, "forecast"),
        (
            lambda: run(SHORT, smoother="path-space").forecast(2),
            sf.InputError,
            "covariates for t=0 to 4",
        ),
        (lambda: run().expect(3), sf.InputError, "function"),
        (lambda: run().expect(lambda t, x: x.mean()), sf.ComponentError, "shape"),
        (lambda: run().expect(lambda t, x: np.where(x > 0, x, np.nan)), sf.ComponentError, "NaN"),
    ],
)
def test_what_cannot_be_answered_says_why(ask, error, message):
    with pytest.raises(error, match=message):
        ask()


@pytest.mark.parametrize(
    "ask", [lambda r: r.forecast(1), lambda r: r.residuals(), lambda r: r.fitted.mean]
)
def test_a_model_that_has_changed_is_noticed(ask):
    model = Opaque(AR1)
    model.sample_observation = AR1.sample_observation
    result = run(model)
    model.model = NoisyAR1(phi=0.5, sigma_u=0.6, sigma_v=1.0)
    with pytest.raises(sf.ComponentError, match="changed"):
        ask(result)
