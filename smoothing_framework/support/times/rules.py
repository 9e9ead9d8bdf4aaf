"""Rules that number the times of a calendar. A time is an integer count of ticks since 1970."""

import itertools
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

_WORKING_WEEKS = "Mon Tue Wed Thu Fri", "Sun Mon Tue Wed Thu"
_ROLLS: tuple[Any, ...] = "backward", "forward", "modifiedfollowing"
_WEEKDAYS = "Thu", "Fri", "Sat", "Sun", "Mon", "Tue", "Wed"  # 1 January 1970 was a Thursday


class Periodic(NamedTuple):
    """The same offsets into every period, such as some days of the week."""

    period: int
    offsets: Any

    def at(self, numbers: Any) -> Any:
        """The times that have these numbers."""
        periods, k = np.divmod(numbers, len(self.offsets))
        return periods * self.period + self.offsets[k]

    def number(self, times: Any) -> Any:
        """Of the nearest time; or of the one before, so that a stray Sunday precedes Monday."""
        if len(self.offsets) == 1:
            return (times - self.offsets[0] + self.period // 2) // self.period
        periods, into = np.divmod(times, self.period)
        return periods * len(self.offsets) + np.searchsorted(self.offsets, into, "right") - 1


class DayOfMonth(NamedTuple):
    """A day, or the last of a shorter month, rolled to an open weekday if any are named.

    The third Friday is the 15th, rolled forward to a Friday.
    """

    day: int
    open: str = ""
    roll: Any = "forward"
    closed_at_new_year: bool = False

    def within(self, months: Any) -> Any:
        """Its day in each of these months."""
        starts = ((months + k).astype("M8[M]").astype("M8[D]") for k in (0, 1))
        first, after = (start.astype(np.int64) for start in starts)
        days = np.minimum(first + self.day, after) - 1
        if self.closed_at_new_year:
            days += months % 12 == 0
        if self.open:
            days = np.busday_offset(days.astype("M8[D]"), 0, self.roll, self.open).astype(np.int64)
        return days


class Monthly(NamedTuple):
    """The same days in one month of every `stride`. A tick is a day."""

    days: tuple[DayOfMonth, ...]
    stride: int
    phase: int

    def at(self, numbers: Any) -> Any:
        """The days that have these numbers."""
        periods, k = np.divmod(numbers, len(self.days))
        return np.choose(k, [day.within(periods * self.stride + self.phase) for day in self.days])

    def number(self, days: Any) -> Any:
        """Of the nearest day."""
        low, high = (months_of(days[[0, -1]]) - self.phase) // self.stride
        numbers = np.arange((low - 1) * len(self.days), (high + 2) * len(self.days))
        own = self.at(numbers)
        return numbers[np.searchsorted((own[:-1] + own[1:]) / 2, days)]


def months_of(days: Any) -> Any:
    """The month of each day, counted from January 1970."""
    return days.astype("M8[D]").astype("M8[M]").astype(np.int64)


def commonest(values: Any) -> Any:
    """The mode; the least, if there are several."""
    distinct, counts = np.unique(values, return_counts=True)
    return distinct[counts.argmax()]


def weekdays(names: str) -> Periodic:
    """These days of every week, as in "Mon Thu". A tick is a day."""
    return Periodic(7, np.sort([_WEEKDAYS.index(name) for name in names.split()]))


def monthly(days: Any, per_month: int, stride: int) -> Monthly | None:
    """The rule that hits most of these days, which come so many times in every `stride` months."""
    steps = np.rint(np.diff(days, prepend=days[0]) * per_month * 12 / 365.25).astype(np.int64)
    found, turns = [], np.cumsum(steps) % per_month
    for turn in range(per_month):
        if len(own := days[turns == turn]) < 2:
            return None
        span = np.arange(months_of(own[0]) - 1, months_of(own[-1]) + 2)
        hits = {}
        for day in _days_of_month(own):
            hits[day] = span[np.isin(day.within(span), own, kind="table")]
            if len(hits[day]) == len(own):
                break
        found.append(max(hits.items(), key=lambda item: len(item[1])))
    return Monthly(tuple(sorted(day for day, _ in found)), stride, commonest(found[0][1] % stride))


def _days_of_month(days: Any) -> Iterator[DayOfMonth]:
    """Those that might give these days, from the simplest."""
    seen = days - DayOfMonth(1).within(months_of(days)) + 1
    usual = int(commonest(seen))
    near = dict.fromkeys([31, usual, 1, *range(max(usual - 2, 1), min(usual + 3, 31))])
    yield from map(DayOfMonth, near)
    for week, day, roll in itertools.product(_WORKING_WEEKS, near, _ROLLS):
        yield DayOfMonth(day, week, roll)
    yield DayOfMonth(1, _WORKING_WEEKS[0], closed_at_new_year=True)
    weekday = _WEEKDAYS[commonest(days % 7)]
    yield from (DayOfMonth(day, weekday) for day in (1, 8, 15, 22))
    yield DayOfMonth(31, weekday, "backward")


def weeks(days: Any) -> Iterator[Periodic]:
    """The working weeks that these days are enough to show, the usual ones first."""
    spanned = np.bincount(np.arange(days[0], days[-1] + 1) % 7, minlength=7)
    for week in map(weekdays, [*_WORKING_WEEKS, "Mon Tue Wed Thu Fri Sat"]):
        if spanned.sum() - spanned[week.offsets].sum() >= 2:  # one absent day is no weekend
            yield week
    if spanned.min() >= 2:
        shares = np.bincount(days % 7, minlength=7) / spanned
        own = np.flatnonzero(shares >= shares.max() / 2)
        if (shares[own] * spanned[own]).min() >= 2:
            yield Periodic(7, own)


def sessions(times: Any, day: int, week: Periodic) -> Periodic | None:
    """The usual times of day, on each open day of the week. A day has `day` ticks."""

    def usual(own: Any) -> Any:
        clocks, counts = np.unique(own % day, return_counts=True)
        return clocks[2 * counts > len(np.unique(own // day)) - 2]  # the end days may be partial

    names = times // day % 7
    if times[-1] - times[0] < 21 * day:  # too soon to tell a short Saturday from an early close
        each = [usual(times)] * 7
    else:
        each = [usual(times[names == k]) for k in range(7)]
    offsets = np.concatenate([k * day + each[k] for k in week.offsets])
    return Periodic(7 * day, offsets) if len(offsets) else None
