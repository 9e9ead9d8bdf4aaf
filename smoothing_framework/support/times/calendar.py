"""Finds the calendar that increasing times keep to: which steps break it, and what comes next."""

from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np

from smoothing_framework.support.times import rules
from smoothing_framework.support.times.rules import Monthly, Periodic

_JITTER = 0.3  # of a step. From one third Friday to the next is 4 weeks or 5
_CLOSE = 0.1  # of a step: a clock's jitter, or the rounding of a decimal year
_ON_RULE = 0.8  # the least share of times on a rule; holidays move up to a sixth of monthly dates
_SINGLE_STEPS = 2 / 3  # the least share of steps that skip nothing
_RECENT_ROWS = 24  # these show the rule, with the last days below; it may once have been another
_RECENT_DAYS, _RECENT_SESSION_DAYS = 365, 56
_LONGEST_HOLIDAY = 11  # days from close to opening, as at the Chinese New Year
_HOLIDAYS, _FEW_HOLIDAYS = 0.1, 6  # a share of the open days, or a number in a short series
_DRIFT_HOURS = 3  # of a daily reading's time, which summer time alone moves by one
_NIGHT_HOURS = 6
_MONTH = 365.25 / 12


class Calendar(NamedTuple):
    """What the times keep to."""

    steps: Any
    """How many of its steps lie between neighbouring rows, or NaN if no whole number does.

    Weekends, holidays and nights count for nothing.
    """
    following: Callable[[Any], Any] | None = None
    """The times that lie so many steps after the last; None if no rule gives nearly all times."""


def find(times: Any) -> Calendar:
    """For two or more times that increase: a `DatetimeIndex`, or an array of numbers."""
    if isinstance(times, np.ndarray):
        return _lattice(times)
    if times.unit == "ns" and not (times.asi8 % 1000).any():
        times = times.as_unit("us")  # nanoseconds overflow in 2262
    elapsed, local = times.asi8, times.tz_localize(None).asi8
    day = int(np.timedelta64(1, "D") / np.timedelta64(1, times.unit))
    plain, lengths = _lattice(elapsed), np.diff(elapsed)
    found = None
    if np.ptp(lengths) or lengths[0] % day == 0:
        found = _by_day(local, day) or _by_session(local, day, lengths)
    steps, following = found or plain
    if following is None:
        return Calendar(plain.steps)

    def later(ahead: Any) -> Any:
        ticks = type(times)(following(ahead).astype(f"M8[{times.unit}]"))
        if found or times.tz is None:
            return localized(ticks, times.tz)
        return ticks.tz_localize("UTC").tz_convert(times.tz)

    return Calendar(plain.steps if (plain.steps == 1).all() else steps, later)


def are_even(times: Any) -> bool:
    """Whether all steps have about one length. This is quick, and spares most series `find`."""
    lengths = np.diff(times if isinstance(times, np.ndarray) else times.asi8)
    usual = lengths.mean()
    return bool((1 - _JITTER) * usual <= lengths.min() and lengths.max() <= (1 + _JITTER) * usual)


def localized(times: Any, zone: Any) -> Any:
    """A time that the clocks skip becomes the next that exists; a repeated one is the first."""
    return times.tz_localize(zone, ambiguous=np.ones(len(times), bool), nonexistent="shift_forward")


def _lattice(times: Any) -> Calendar:
    """Steps of about one length, and multiples of it."""
    lengths = np.diff(times)
    step = np.quantile(lengths, 0.5, method="lower")
    if (lengths == step).mean() <= 0.5 or times.dtype.kind == "f":
        step = lengths[abs(lengths / step - 1) <= _JITTER].mean()
    ratios = lengths / step
    steps = np.rint(ratios)
    whole = (steps > 0) & (abs(ratios - steps) <= _JITTER)
    steps[~whole] = np.nan
    if whole.mean() < _ON_RULE or (abs(ratios - 1) <= _CLOSE).mean() < _SINGLE_STEPS:
        return Calendar(steps)
    step = step if times.dtype.kind == "f" else round(step)
    return Calendar(steps, lambda ahead: times[-1] + step * ahead)


def _by_day(times: Any, day: int) -> Calendar | None:
    """None unless there is at most one time a day, at about the same hour."""
    clock = rules.commonest(times[-5:] % day)
    days = (times - clock + day // 2) // day
    drift = abs(times - clock - days * day)
    if (np.diff(days) < 1).any() or (drift <= _DRIFT_HOURS * day / 24).mean() < _ON_RULE:
        return None
    recent = _recent(days, _RECENT_DAYS)
    if (rule := _best(_day_rules(recent), recent)) is None:
        return Calendar(None)
    numbers = rule.number(days)
    steps = _steps(numbers)
    if isinstance(rule, Periodic) and len(rule.offsets) > 1:
        steps[_closures(rule, days)] = 1
    return Calendar(steps, lambda ahead: rule.at(numbers[-1] + ahead) * day + clock)


def _day_rules(days: Any) -> Iterable[Periodic | Monthly | None]:
    """The likelier first."""
    lengths = np.diff(days)
    step, usual = rules.commonest(lengths), np.median(lengths)
    fixed = Periodic(step, np.array([rules.commonest(days % step)]))
    if step % 7 == 0 and len(days) > 2:
        yield fixed
    if usual > 0.9 * _MONTH:
        yield rules.monthly(days, 1, round(np.quantile(lengths, 0.5, method="lower") / _MONTH))
    if 0.3 * _MONTH < lengths.mean() < 0.7 * _MONTH:
        yield from (rules.monthly(days, per_month, 1) for per_month in (2, 3))
    yield fixed
    if usual < 7:
        yield from rules.weeks(days)


def _by_session(times: Any, day: int, lengths: Any) -> Calendar | None:
    """Times of day that come back, as trading hours do; None if one fixed step does as well."""
    recent = _recent(times, _RECENT_SESSION_DAYS * day)
    dates, n_clocks = np.unique(recent // day), 1 + np.count_nonzero(np.diff(np.sort(recent % day)))
    if len(dates) < 2 or n_clocks > _ON_RULE * len(recent):
        return None
    candidates = [
        rules.weekdays("Mon Tue Wed Thu Fri"),
        rules.weekdays("Mon Tue Wed Thu Fri Sat Sun"),
    ]
    week = min([*candidates, *rules.weeks(dates)], key=lambda rule: _misses(rule, dates))
    if (rule := rules.sessions(recent, day, week)) is None or _best([rule], recent) is None:
        return None
    own = lengths[1 - len(recent) :]
    shown = len(dates) > 2 or own.max() >= _NIGHT_HOURS * day / 24  # else it is a chance gap
    if not shown or _misses(rule, recent) >= np.count_nonzero(own != rules.commonest(own)):
        return None
    numbers = rule.number(times)
    steps = _steps(numbers)
    steps[_closures(week, times // day)] = 1
    return Calendar(steps, lambda ahead: rule.at(numbers[-1] + ahead))


def _recent(times: Any, span: int) -> Any:
    start = np.searchsorted(times, times[-1] - span)
    return times[max(min(start, len(times) - _RECENT_ROWS), 0) :]


def _misses(rule: Periodic | Monthly, times: Any) -> int:
    """How many times are off the rule, and how many steps skip some of it."""
    numbers = rule.number(times)
    return int((rule.at(numbers) != times).sum() + (np.diff(numbers) > 1).sum())


def _best(candidates: Iterable[Periodic | Monthly | None], times: Any) -> Periodic | Monthly | None:
    """Of the rules that nearly all times follow, the first that misses least."""
    found = []
    for rule in filter(None, candidates):
        numbers = rule.number(times)
        single = (np.diff(numbers) == 1).mean()
        if (rule.at(numbers) == times).mean() >= _ON_RULE and single >= _SINGLE_STEPS:
            found.append(rule)
    return min(found, key=lambda rule: _misses(rule, times), default=None)


def _steps(numbers: Any) -> Any:
    """A stray time shares its neighbour's number. A few of those break no calendar."""
    steps = np.diff(numbers).astype(float)
    steps[steps == 0] = 1 if (steps > 0).mean() >= _ON_RULE else np.nan
    return steps


def _closures(week: Periodic, days: Any) -> Any:
    """Which steps only pass over a night, a weekend or a holiday."""
    lengths, passed = np.diff(days), np.diff(week.number(days))
    holiday = (passed > 1) & (lengths <= _LONGEST_HOLIDAY) & (len(week.offsets) < 7)
    few = (passed[holiday] - 1).sum() <= max(_FEW_HOLIDAYS, _HOLIDAYS * passed.sum())
    return ((lengths > 0) & (passed == 1)) | (holiday & few)
