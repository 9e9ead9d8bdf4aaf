"""Numbers that are dates: 20240131, 202401, seconds since 1970, or a spreadsheet's days."""

from typing import Any

import numpy as np
import pandas as pd

from smoothing_framework.tables.cells.days import weeks

STEP_TOLERANCE = 0.1  # relative: steps so close are alike, as the lengths of months are
_ALIKE_SHARE = 0.6  # of the steps of an even series; four in five of business days' are alike
_VALID_SHARE, _VALID_IF_NAMED = 0.9, 0.7  # of numbers like 20240131: the rest may be mistyped
_YEARS = (1500, 2200)  # wide enough for old records and for projections
_UNIX = (3e8, 4.2e9)  # seconds, from 1979 to 2103
_SERIAL = (10_000, 70_000)  # a spreadsheet's days, from 1927 to 2091
_PER_YEAR = {"quarter": (10, 4), "month": (100, 12), "week": (100, 53)}  # multiplier, most


def form(values: Any, role: str | None = None) -> str | None:
    """How the numbers give a date, if they all do. `role` is what the column's name says."""
    low, high = values.min(), values.max()
    if _YEARS[0] <= low and high < _YEARS[1]:
        return "year"
    if role == "time" and _SERIAL[0] <= low and high < _SERIAL[1]:
        return "serial"
    some = values[:: len(values) // 1000 + 1]
    for name in ("week",) if role == "week" else _PER_YEAR:
        size, most = _PER_YEAR[name]
        are_years = _YEARS[0] < low / size and high / size < _YEARS[1]
        if are_years and np.isin(values % size, range(1, most + 1)).all():
            return name
    for digits in (8, 10, 12, 14):
        day = some // 10 ** (digits - 8)
        # Ten digits that start with 17 are seconds since 1970, and no hour of the 1700s.
        fits = (day > (1900 if digits == 10 else _YEARS[0]) * 1e4) & (day < _YEARS[1] * 1e4)
        fits &= np.isin(day // 100 % 100, range(1, 13)) & np.isin(day % 100, range(1, 32))
        least = _VALID_IF_NAMED if digits == 8 and role == "time" else _VALID_SHARE
        if (fits & (some % 1 == 0)).mean() > least:
            return "digits"
    return "unix" if _unix_scale(low) and high < _UNIX[1] * _unix_scale(low) else None


def _unix_scale(value: float) -> int:
    return next((10**k for k in (0, 3, 6, 9) if _UNIX[0] <= value / 10**k < _UNIX[1]), 0)


def is_even(values: Any, kind: str | None) -> bool:
    """Whether most steps between the distinct values are alike."""
    distinct = np.unique(values)
    steps = np.diff(distinct)
    if kind == "unix":  # months and business days are not all as long
        return len(steps) > 0 and bool(
            (steps % (60 * _unix_scale(distinct[0])) == 0).all() or _alike(steps)
        )
    return _alike(steps) if len(steps) > 1 else bool(len(steps) and steps[0] == 1)


def _alike(steps: Any) -> bool:
    close = len(steps) > 1 and np.isclose(steps, np.median(steps), rtol=STEP_TOLERANCE)
    return bool(np.mean(close) > _ALIKE_SHARE)


def to_dates(values: Any, kind: str) -> pd.DatetimeIndex:
    """NaT where a number names no date."""
    if kind == "serial":
        return pd.DatetimeIndex(pd.to_datetime(values, unit="D", origin="1899-12-30")).round("s")
    if kind == "unix":
        microseconds = np.round(values * (1e6 / _unix_scale(values.min())))
        return pd.DatetimeIndex(microseconds.astype("M8[us]"))
    if kind == "digits":
        stamp = values.astype(np.int64) * 10 ** (14 - len(str(int(np.median(values)))))
        fields = [stamp // 10**10, *(stamp // 10**k % 100 for k in (8, 6, 4, 2, 0))]
        return from_parts(
            dict(zip(("year", "month", "day", "hour", "minute", "second"), fields, strict=True))
        )
    size = _PER_YEAR[kind][0]
    return from_parts({"year": values // size, kind: values % size})


def from_dates(times: pd.DatetimeIndex, kind: str, like: Any) -> Any:
    """The numbers that stand for these dates, in a column whose values are `like` these."""
    if kind == "unix":
        return times.to_numpy("M8[us]").astype(np.int64) / (1e6 / _unix_scale(like.min()))
    if kind == "week":
        middle = times + pd.Timedelta(days=3)
        return middle.year * 100 + (middle.day_of_year + 6) // 7
    return times.year * _PER_YEAR[kind][0] + getattr(times, kind)


def from_parts(parts: dict[str, Any]) -> pd.DatetimeIndex:
    """Dates from a year and the numbers that divide it; NaT where they name no date."""
    year = parts["year"]
    if "week" in parts:
        return weeks(year, parts["week"])
    sizes = {"month": 1, "quarter": 3, "half": 6}
    month = next(((parts[name] - 1) * size for name, size in sizes.items() if name in parts), 0)
    months = ((year - 1970) * 12 + month).astype("M8[M]")
    days = months + np.asarray(parts.get("day", parts.get("doy", 1)) - 1).astype("m8[D]")
    unit = "M8[M]" if "month" in parts else "M8[Y]"
    valid = (month >= 0) & (month < 12) & (days.astype(unit) == months.astype(unit))
    return pd.DatetimeIndex(np.where(valid, days + time_of_day(parts), np.datetime64("NaT", "us")))


def time_of_day(parts: dict[str, Any]) -> Any:
    """Hours, minutes and seconds, as time since midnight; NaT past the day's end."""
    seconds = 3600 * parts.get("hour", 0) + 60 * parts.get("minute", 0) + parts.get("second", 0)
    valid = (seconds >= 0) & (seconds <= 86_400)
    return np.where(valid, np.round(seconds * 1e6), np.nan).astype("m8[us]")
