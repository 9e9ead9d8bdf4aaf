"""Indexes that keep to a calendar, made by pandas' own offsets."""

import numpy as np
import pandas as pd
import pyarrow as pa
from pandas.tseries import holiday, offsets


def dates(freq, periods=60, start="2021-03-01", **options):
    """With no `.freq`, as they come from a file."""
    return pd.DatetimeIndex(list(pd.date_range(start, periods=periods, freq=freq, **options)))


def rolled(days, offset):
    return pd.DatetimeIndex([offset(day) for day in days])


def at(days, *clocks):
    return pd.DatetimeIndex([day + pd.Timedelta(f"{clock}:00") for day in days for clock in clocks])


def local(first, zone, clock="0:00", freq="D"):
    days = at(dates(freq, start=first), clock)
    return days.tz_localize(zone, np.ones(len(days), bool), "shift_forward")


DAYS, BUSINESS, MONTHS = dates("D"), dates("B"), dates("MS")
SUNDAY_WEEK = dates(offsets.CustomBusinessDay(weekmask="Sun Mon Tue Wed Thu"))
THIRTIETH = rolled(MONTHS, lambda day: day + pd.DateOffset(day=30))
HOLIDAYS = holiday.USFederalHolidayCalendar().holidays("2021", "2027")
TRADING = pd.bdate_range("2021-01-04", "2026-04-30").difference(HOLIDAYS)
EACH_MONTH = TRADING.to_series().groupby(TRADING.to_period("M"))
HOURS = at(dates("B", 31), *(f"{hour}:30" for hour in range(9, 16)))
WEEKS = dates("W-MON", start="2019-11-11")  # the last is in 2020's week 53
YEAR_END = dates("D", start="2023-11-05")

REGULAR = {
    "business days": BUSINESS.append(dates("B", 2, "2021-05-24")),
    "a stray Saturday": dates("B", 62).union(pd.to_datetime(["2021-03-13"])),
    "ends on a stray Sunday": dates("B", 64).union(pd.to_datetime(["2021-05-23"])),
    "holidays": TRADING[:302],
    "the Chinese New Year": dates("B", 202).delete(range(54, 60)),
    "Sunday to Thursday": SUNDAY_WEEK.append(dates("D", 2, "2021-05-24")),
    "six days": dates(offsets.CustomBusinessDay(weekmask="1111110"), 62),
    "Monday and Thursday": dates(offsets.CustomBusinessDay(weekmask="Mon Thu")),
    "a week and two days": dates("B", 12),
    "Fridays, or the day before": dates("W-FRI").delete(55).union(pd.to_datetime(["2022-03-24"])),
    "fortnights": dates("2W"),
    "four weeks": dates("4W", 8),
    "thirty days": dates("30D"),
    "the 30th": THIRTIETH[:-11],
    "the 30th, up to February": THIRTIETH[:-8],
    "the 15th, or the next business day": rolled(
        MONTHS + pd.Timedelta(days=14), offsets.BDay().rollforward
    ),
    "the third Friday": dates("WOM-3FRI"),
    "the last Thursday": dates(offsets.LastWeekOfMonth(weekday=3)),
    "the last trading day": pd.DatetimeIndex(EACH_MONTH.max().to_numpy()),
    "the first trading day": pd.DatetimeIndex(EACH_MONTH.min().to_numpy()),
    "the 1st and 15th": dates("SMS"),
    "the 15th and the last": dates("SME"),
    "the 5th and 25th": (MONTHS + pd.Timedelta(days=4)).union(MONTHS + pd.Timedelta(days=24)),
    "paydays": rolled(dates("SME"), offsets.BDay().rollback),
    "dekads": pd.DatetimeIndex([m + pd.Timedelta(days=k) for m in MONTHS for k in (0, 10, 20)]),
    "three months": dates("MS", 7, "2021-07-01"),
    "two months": dates("ME", 6),
    "business quarters": dates("BQE"),
    "quarterly third Fridays": dates("WOM-3FRI", 90)[::3],
    "half years": dates("6MS", 20),
    "fiscal years": dates("YE-JUN", 12),
    "business years": dates("BYE", 20),
    "Thanksgiving": dates("WOM-4THU", 200)[8::12],
    "trading hours": HOURS[:-4],
    "a week of trading hours": HOURS[:39],
    "hours, a holiday and an early close": HOURS[:-4].delete([*range(14, 21), 46, 47, 48]),
    "a lunch break": at(dates("B", 31), "9:00", "10:00", "11:00", "13:00", "14:00")[:-2],
    "hours on weekdays": at(dates("B", 11), *(f"{hour}:00" for hour in range(24)))[:-22],
    "hours across a change of clocks": dates("h", start="2021-10-28 18:00", tz="Europe/Oslo"),
    "a skipped midnight ahead": local("2024-07-12", "America/Santiago"),
    "a skipped midnight last": local("2024-07-15", "America/Santiago"),
    "a repeated midnight": local("2024-09-06", "America/Havana"),
    "a skipped half past two": local("2024-01-12", "America/New_York", "2:30"),
    "London's midnights in UTC": local("2021-03-01", "Europe/London", freq="B").tz_convert("UTC"),
    "daily periods": dates("B", 62).to_period("D"),
    "hourly periods": HOURS[:-4].to_period("h"),
    "date objects": pd.Index(dates("B", 62).date),
    "datetime objects": THIRTIETH.astype(object),
    "categories": pd.CategoricalIndex(MONTHS),
    "arrow times": dates("B", 62).astype("timestamp[us][pyarrow]"),
    "arrow zoned": local("2024-07-12", "America/Santiago").astype(
        pd.ArrowDtype(pa.timestamp("s", "America/Santiago"))
    ),
    "arrow dates": pd.Index(dates("ME").date, dtype="date32[pyarrow]"),
    "arrow durations": (DAYS - DAYS[0]).astype("duration[s][pyarrow]"),
    "arrow text": YEAR_END.strftime("%Y-%m-%d").astype(pd.ArrowDtype(pa.string())),
    "arrow years": pd.Index(range(1990, 2020), dtype="int64[pyarrow]"),
    "20240131": dates("B", 62, "2023-11-09").strftime("%Y%m%d").astype(int),
    "2024013123": dates("h", start="2024-01-29 14:00").strftime("%Y%m%d%H").astype(int),
    "2023365": YEAR_END.strftime("%Y%j").astype(int),
    "202053": dates("W-MON", 62, WEEKS[0]).strftime("%G%V").astype(int),
    "202152": dates("W-MON", start="2020-11-23").strftime("%G%V").astype(int),
    "epidemiological 201453": pd.Index([*range(201440, 201454), *range(201501, 201510)]),
    "20244": pd.Index([10 * year + k for year in range(2015, 2025) for k in (1, 2, 3, 4)]),
    "2024Q4": pd.period_range("2015", periods=30, freq="Q").astype(str),
    **{
        f"text {form}": days.strftime(form)
        for days, form in [
            (dates("B", 62), "%Y-%m-%d"),
            (YEAR_END, "%Y%m%d"),
            (YEAR_END, "%d/%m/%Y"),
            (YEAR_END, "%m/%d/%y"),
            (YEAR_END, "%a, %d %b %Y"),
            (MONTHS, "%Y-%m"),
            (MONTHS, "%B %Y"),
            (dates("YS"), "%Y"),
            (dates("W-MON", 62, WEEKS[0]), "%G-W%V"),
            (HOURS[:-4], "%Y-%m-%dT%H:%M:%S"),
            (HOURS[:-4], "%m/%d/%Y %I:%M %p"),
        ]
    },
}
"""The last four of each are to be forecast from the others."""

_GAPS = np.random.default_rng(0).integers(1, 9, 40).cumsum()
_ANY_DAYS = DAYS[0] + pd.to_timedelta(_GAPS, "D")
IRREGULAR = {
    "days": _ANY_DAYS,
    "three days": DAYS[[0, 2, 9]],
    "seconds": DAYS[0]
    + pd.to_timedelta(np.random.default_rng(0).exponential(size=99).cumsum(), "s"),
    "any day of the month": MONTHS[:40] + pd.to_timedelta(3 * np.diff(_GAPS, prepend=0), "D"),
    "zoned": _ANY_DAYS.tz_localize("Asia/Tokyo"),
    "periods": _ANY_DAYS.to_period("D"),
    "objects": pd.Index(_ANY_DAYS.date),
    "text": _ANY_DAYS.strftime("%Y-%m-%d"),
    "codes": _ANY_DAYS.strftime("%Y%m%d").astype(int),
    "arrow": _ANY_DAYS.astype("timestamp[s][pyarrow]"),
    "durations": _ANY_DAYS - DAYS[0],
    "floats": pd.Index(_GAPS / 7),
    "years": pd.Index(1800 + _GAPS),
    "named": pd.Index(_GAPS, name="time"),
}
