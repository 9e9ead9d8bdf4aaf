"""Absent steps of a calendar are noticed and can be filled; closing times are not absent."""

import re

import numpy as np
import pandas as pd
import pytest

import smoothing_framework as sf

HOLIDAYS = ["2023-11-23", "2023-12-25", "2023-12-26", "2024-01-01", "2024-01-15"]
TRADING = pd.bdate_range("2023-11-01", periods=80, freq="C", holidays=HOLIDAYS)
HOURS = pd.date_range("2024-03-04", periods=24 * 14, freq="h")


def every(freq):
    return pd.date_range("2019-11-01", periods=40, freq=freq)


CALENDARS = {
    **{
        freq: every(freq)
        for freq in ("YS", "YE", "QS", "QE", "MS", "ME", "W-SAT", "14D", "D", "6h", "5min", "250ms")
    },
    "mid-month": every("MS") + pd.Timedelta(days=14),
    "at nine each day": every("D") + pd.Timedelta(hours=9),
    "years": np.arange(1990, 2030),
    "five years": np.arange(1830, 2030, 5),
    "steps": np.arange(40),
    "YYYYMM": every("MS").strftime("%Y%m").astype(int),
    "YYYYWW": every("W-MON").strftime("%G%V").astype(int),
    "unix": 1_700_000_000 + 3600 * np.arange(40),
    "unix months": every("MS").to_numpy("M8[s]").astype(int),
    "office hours": HOURS[(HOURS.hour >= 9) & (HOURS.hour < 17) & (HOURS.day_of_week < 5)],
    "weekday hours": HOURS[HOURS.day_of_week < 5],
    "clock changes": pd.date_range("2024-03-30 20:00", periods=40, freq="h", tz="Europe/Oslo"),
}


def table(times):
    return "time,x¶" + "¶".join(f"{time},{k % 7}.5" for k, time in enumerate(times))


@pytest.mark.parametrize("name", CALENDARS)
def test_absent_steps_are_noticed_and_filled(read_lines, name):
    times, absent = CALENDARS[name], [2, 3, 17]
    whole, report = read_lines(table(times))
    assert "step" not in report
    text = table(np.delete(times, absent))
    given, report = read_lines(text)
    assert re.search(r"3 step\(s\).*--gaps", report)
    ignored, report = read_lines(text, gaps="ignore")
    assert "--gaps" not in report
    assert ignored.equals(given)
    filled, _ = read_lines(text, gaps="fill")
    np.testing.assert_array_equal(filled.index, whole.index)
    np.testing.assert_array_equal(np.flatnonzero(filled["x"].isna()), absent)
    np.testing.assert_array_equal(filled["x"].dropna(), given["x"])


@pytest.mark.parametrize(
    "times",
    [
        TRADING,
        TRADING[34:41],
        pd.DatetimeIndex(["2024-07-02", "2024-07-03", "2024-07-05", "2024-07-08"]),
        TRADING.union(pd.DatetimeIndex(["2024-01-20"])),
        pd.bdate_range("2024-01-07", periods=30, freq="C", weekmask="Sun Mon Tue Wed Thu"),
        every("BME"),
        every("BMS"),
        every("W-FRI").where(np.arange(40) != 8, pd.Timestamp("2019-12-26")),
        np.round(1958 + (np.cumsum(np.tile([31, 28, 31, 30], 9)) - 15) / 365, 4),
    ],
)
def test_weekends_and_holidays_are_no_gap(read_lines, times):
    series, report = read_lines(table(times), gaps="fill")
    assert len(series) == len(times)
    assert "filled" not in report


def test_weeks_absent_from_business_days_are_filled_with_business_days(read_lines):
    text = table(TRADING.delete(range(60, 70)))
    assert "10 step(s)" in read_lines(text)[1]
    np.testing.assert_array_equal(read_lines(text, gaps="fill")[0].index, TRADING)


def test_a_return_does_not_reach_over_a_filled_gap(read_lines):
    text = "year,p¶2001,1¶2002,2¶2004,4¶2005,8"
    returns, _ = read_lines(text, gaps="fill", transform="log-returns")
    np.testing.assert_allclose(returns.iloc[:, 0] / np.log(2), [100, np.nan, np.nan, 100])


def test_what_cannot_be_filled(read_lines):
    uneven = table([0.0, 0.37, 1.9, 2.05, 4.4, 5.3])
    assert "uneven steps" in read_lines(uneven)[1]
    with pytest.raises(sf.InputError, match="regular calendar"):
        read_lines(uneven, gaps="fill")
    with pytest.raises(sf.InputError, match="--index"):
        read_lines("x¶1.5¶2.5", gaps="fill")
    with pytest.raises(sf.LimitError):
        read_lines(table([0, 1, 2, 3, 10**8]), gaps="fill")
