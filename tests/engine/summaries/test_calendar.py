"""A forecast's labels go on by the data's own rule, or say that there is none."""

import numpy as np
import pandas as pd
import pytest

import smoothing_framework as sf
from calendars import IRREGULAR, MONTHS, REGULAR, dates, local
from smoothing_builtins import structural as st
from support import AR1


def ahead(index, steps=4):
    return sf.smooth(AR1, pd.Series(0.0, index), filter="kalman").forecast(steps)


@pytest.mark.parametrize("name", REGULAR)
def test_a_calendar_is_not_uneven_and_goes_on(name):
    index = REGULAR[name].rename("when")
    found = ahead(index[:-4]).to_frame(()).index
    assert (list(found), found.name) == (list(index[-4:]), "when")
    assert found.dtype == index.dtype or name in ("categories", "datetime objects")


@pytest.mark.parametrize("name", IRREGULAR)
def test_times_with_no_rule_give_steps_and_a_notice(name):
    with pytest.warns(sf.DataWarning, match="uneven"):
        forecast = ahead(IRREGULAR[name], 3)
    with pytest.warns(sf.DataWarning, match="no known rule") as said:
        assert list(forecast.to_frame().index) == list(forecast.index) == [1, 2, 3]
    assert [one.filename for one in said] == [__file__]


@pytest.mark.parametrize(
    "index",
    [
        MONTHS + pd.to_timedelta(np.random.default_rng(0).integers(10, 16, 60), "D"),
        pd.Index([f"01/{k:02}/2020" for k in range(1, 9)]),
        pd.Index([*range(202045, 202053), *range(202100, 202105)]),
    ],
    ids=["about mid-month", "days or months", "a week 0"],
)
def test_even_times_may_have_no_rule_either(index):
    forecast = ahead(index, 3)
    with pytest.warns(sf.DataWarning, match="no known rule"):
        assert list(forecast.index) == [1, 2, 3]


@pytest.mark.parametrize("name", ["a skipped midnight ahead", "a repeated midnight"])
def test_an_index_with_a_frequency_crosses_a_change_of_clocks(name):
    index = REGULAR[name]
    given = pd.date_range(index[0], periods=len(index) - 4, freq="D")
    assert list(ahead(given).index) == list(index[-4:])


def test_covariates_cross_a_skipped_midnight():
    x = pd.Series(np.arange(60.0), local("2024-07-12", "America/Santiago"), name="x")
    model = st.Structural(st.Regression(x), st.Gaussian(sigma=1))
    found = sf.smooth(model, 2 * x[:-4]).forecast(4)
    np.testing.assert_allclose(found.observations.mean, 2 * x[-4:])
    assert list(found.index) == list(x.index[-4:])


def test_a_frequency_keeps_its_own_holidays():
    index = pd.bdate_range("2024-12-02", "2024-12-31", freq="C", holidays=["2024-12-25"])
    assert list(ahead(index[:-4]).index) == list(index[-4:])


def test_the_latest_rule_counts():
    index = dates("MS", 40, "2010-01-01").append(dates("BMS", 40, "2013-05-01"))
    assert list(ahead(index[:-12], 12).index) == list(index[-12:])


def test_rounded_years_do_not_drift():
    years = 1990 + np.arange(180) / 12
    np.testing.assert_allclose(ahead(years[:120].round(2), 60).index, years[120:], atol=0.01)


def test_dates_go_past_the_end_of_nanoseconds():
    assert ahead(dates("YS", 10).as_unit("ns"), 300).index[-1].year == 2331
