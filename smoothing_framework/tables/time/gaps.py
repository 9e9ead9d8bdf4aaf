"""The calendar that the times keep to, and the steps of it that are absent."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from smoothing_framework.errors import InputError
from smoothing_framework.tables.source import check_size
from smoothing_framework.tables.time.order import show

_HOLIDAY = 4  # business days in a row; a longer absence is a gap
_HOLIDAYS = 0.1  # as a share of the business days; no exchange closes for more
_JITTER = 0.3  # of a step: a weekly figure comes a day or two early before a holiday
_NIGHT = np.timedelta64(6, "h")  # a daily break this long is closing time
_DRIFT = np.timedelta64(3, "h")  # of a daily reading's hour, which summer time alone moves by one
_WEEKENDS = ((5, 6), (4, 5), (6,))  # Saturday and Sunday, Friday and Saturday, or Sunday


class _Calendar(NamedTuple):
    """`counts` is how many steps lie between neighbouring rows."""

    ordinals: Any
    step: float
    counts: Any
    to_times: Callable[[Any], Any]


def close_gaps(
    values: Any, index: "pd.Index[Any]", gaps: str | None, written: Callable[[Any], Any]
) -> tuple[Any, "pd.Index[Any]", Any, str | None]:
    """The values and times, filled if `gaps` asks; where the given rows now are; and a notice."""
    rows: Any = range(len(index))
    if len(index) < 3 or gaps == "ignore" or not np.ptp(np.diff(index.to_numpy()).view(np.int64)):
        return values, index, rows, None
    calendar = _calendar(index.to_numpy())
    if calendar is None:
        if gaps == "fill":
            raise InputError(
                f"--gaps fill needs a regular calendar, and the steps of {index.name} are uneven. "
                "Leave it out to count each row as one step."
            )
        return values, index, rows, f"{index.name} has uneven steps, and each row counts as one"
    absent = int(calendar.counts.sum()) - len(calendar.counts)
    if not absent:
        return values, index, rows, None
    if gaps is None:
        first = show(written(index)[np.argmax(calendar.counts > 1)])
        notice = (
            f"{absent} step(s) of the calendar absent, first after {first}, and each row counts as "
            "one: --gaps fill makes them missing values, and --gaps ignore accepts this"
        )
        return values, index, rows, notice
    check_size(len(index) + absent, values.shape[1])
    counts = np.append(calendar.counts, 1)
    rows = np.cumsum(counts) - counts
    since = np.arange(counts.sum()) - np.repeat(rows, counts)
    strides = np.append(np.diff(calendar.ordinals) / calendar.counts, 0)
    offsets = since * (
        calendar.step if calendar.ordinals.dtype.kind == "i" else np.repeat(strides, counts)
    )
    times = calendar.to_times(np.repeat(calendar.ordinals, counts) + offsets).astype(index.dtype)
    filled = np.full((len(times), values.shape[1]), np.nan)
    times[rows], filled[rows] = index.to_numpy(), values
    notice = f"{absent} absent step(s) filled in as missing"
    return filled, pd.Index(times, name=index.name), rows, notice


def _calendar(times: Any) -> _Calendar | None:
    if times.dtype.kind != "M":
        return _regular(times, lambda ordinals: ordinals)
    days = times.astype("M8[D]")
    if (days[1:] > days[:-1]).all() and np.ptp(times - days) <= _DRIFT:
        return _by_day(days, (times - days)[0])
    plain = _regular(times.view(np.int64), lambda ordinals: ordinals.view(times.dtype))
    return plain if plain and plain.counts.max() == 1 else _by_session(times, days) or plain


def _regular(ordinals: Any, to_times: Callable[[Any], Any]) -> _Calendar | None:
    """Most steps are nearly one size, or many are just the least; the others are multiples."""
    steps = np.diff(ordinals)
    usual = np.quantile(steps, 0.5, method="lower")
    for step, slack, share in ((usual, _JITTER, 0.5), (steps.min(), 1e-6, 0.25)):
        counts = np.round(steps / step)
        off = abs(steps / step - counts)
        alike = ((counts == 1) & (off <= slack / 3)).mean()
        # A long gap in a jittery calendar is no whole number of steps.
        fits = (off <= slack) | ((counts > 2) & (slack == _JITTER) & (len(steps) > 10))
        if counts.min() >= 1 and fits.all() and alike >= share:
            return _Calendar(ordinals, step, counts.astype(np.int64), to_times)
    return None


def _by_day(days: Any, clock: Any) -> _Calendar | None:
    months = days.astype("M8[M]")
    for end in (0, 1):  # the same day, give or take a weekend, from a month's start or its end
        into = days - (months + np.timedelta64(end, "M"))
        if (months[1:] > months[:-1]).all() and np.ptp(into) <= np.timedelta64(
            3 if end or into.max() < np.timedelta64(27, "D") else 0, "D"
        ):
            usual = (into.max() if end else into.min()) + clock
            return _regular(months.astype(np.int64), lambda k: (k + end).astype("M8[M]") + usual)  # noqa: B023
    calendar = _open_days(days)
    return _regular(np.searchsorted(calendar, days), lambda k: calendar[k] + clock)


def _open_days(days: Any) -> Any:
    """Every day of the span; but for business-day data, not its weekends and holidays."""
    every = np.arange(days[0].astype(np.int64), days[-1].astype(np.int64) + 1).astype("M8[D]")
    present = np.zeros(len(every), bool)
    present[(days - days[0]).astype(int)] = True
    weekday = (every.astype(np.int64) + 3) % 7
    for weekend in _WEEKENDS:
        closed = np.isin(weekday, weekend)
        spanned = closed.sum() >= max(2, len(weekend))
        if not spanned or present[closed].mean() > _HOLIDAYS or present[~closed].mean() < 0.5:
            continue
        working, there = every[~closed | present], present[~closed | present]
        run = np.cumsum(there)
        holiday = ~there & (np.bincount(run)[run] - 1 <= _HOLIDAY)
        plausible = holiday.sum() <= max(_HOLIDAY, _HOLIDAYS * len(working))
        return working[~holiday] if plausible else working
    return every


def _by_session(times: Any, days: Any) -> _Calendar | None:
    """Times within a day that stop for the night, or for the weekend."""
    slots, dates = np.sort(pd.unique(times - days)), pd.unique(days)
    if len(dates) < 2 or len(slots) < 2 or len(slots) * len(dates) > 2 * len(times):
        return None
    calendar = _open_days(dates)
    night = np.timedelta64(1, "D") - np.ptp(slots)
    open_daily = len(calendar) > np.ptp(dates).astype(int)
    if (night < _NIGHT or night <= np.diff(slots).min()) and open_daily:
        return None
    ordinals = np.searchsorted(calendar, days) * len(slots) + np.searchsorted(slots, times - days)
    return _regular(ordinals, lambda k: calendar[k // len(slots)] + slots[k % len(slots)])
