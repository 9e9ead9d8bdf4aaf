"""Integers that spell dates, such as 20240131, 202412 and 202053."""

import functools
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from smoothing_framework.support.times.rules import DayOfMonth, months_of

YEARS = 1500, 2200  # a number outside these is no year
_DAY = 86_400


class Code(NamedTuple):
    """A year and so many digits, to seconds since 1970 and back."""

    digits: int
    decode: Callable[[Any, Any], Any]
    encode: Callable[[Any], tuple[Any, Any]]

    def numbers(self, times: Any) -> Any:
        """The codes of a `DatetimeIndex`."""
        year, rest = self.encode(times.as_unit("s").asi8)
        return year * 10**self.digits + rest


def readings(numbers: Any, unit: str = "") -> Iterator[tuple[Any, Code]]:
    """The times, for each code in which all the numbers are valid. `unit` may be "Q" or "W"."""
    for code in {"Q": [_QUARTER], "W": _WEEKS}.get(unit, _CODES):
        if has_years(numbers, code.digits):
            parts = np.divmod(numbers, 10**code.digits)
            seconds = code.decode(*parts)
            if np.array_equal(code.encode(seconds), parts):
                yield seconds.astype("M8[s]"), code


def has_years(numbers: Any, digits: int = 0) -> bool:
    """Whether each is a year followed by so many digits."""
    low, high = (year * 10**digits for year in YEARS)
    return bool(low <= numbers.min() and numbers.max() < high)


def _day(year: Any, month: Any = 1) -> Any:
    return DayOfMonth(1).within(12 * (year - 1970) + month - 1)


def _year_and_month(days: Any) -> tuple[Any, Any]:
    years, months = np.divmod(months_of(days), 12)
    return years + 1970, months + 1


def _months(digits: int, length: int) -> Code:
    def encode(seconds: Any) -> tuple[Any, Any]:
        year, month = _year_and_month(seconds // _DAY)
        return year, (month - 1) // length + 1

    return Code(digits, lambda year, k: _day(year, (k - 1) * length + 1) * _DAY, encode)


def _weeks(middle: str) -> Code:
    """A week belongs to the year of its middle day, and starts three days before that."""

    def first(year: Any) -> Any:
        return DayOfMonth(1, middle).within(12 * (year - 1970)) - 3

    def encode(seconds: Any) -> tuple[Any, Any]:
        year = _year_and_month(seconds // _DAY + 3)[0]
        return year, (seconds // _DAY - first(year)) // 7 + 1

    return Code(2, lambda year, week: (first(year) + 7 * (week - 1)) * _DAY, encode)


def _decode_date(fields: int, year: Any, rest: Any) -> Any:
    rest = rest * 100 ** (3 - fields)
    month, day, hour, minute, second = (rest // 100**k % 100 for k in range(4, -1, -1))
    return (_day(year, month) + day - 1) * _DAY + 3600 * hour + 60 * minute + second


def _encode_date(fields: int, seconds: Any) -> tuple[Any, Any]:
    days, into = np.divmod(seconds, _DAY)
    year, month = _year_and_month(days)
    clock = into // 3600 * 10**4 + into // 60 % 60 * 100 + into % 60
    rest = (month * 100 + days - _day(year, month) + 1) * 10**6 + clock
    return year, rest // 100 ** (3 - fields)


def _encode_day_of_year(seconds: Any) -> tuple[Any, Any]:
    year = _year_and_month(seconds // _DAY)[0]
    return year, seconds // _DAY - _day(year) + 1


_QUARTER = _months(1, 3)
_WEEKS = [_weeks("Thu"), _weeks("Wed")]  # ISO 8601, and epidemiological weeks from Sunday
_CODES = [
    _QUARTER,
    _months(2, 1),
    *_WEEKS,
    Code(3, lambda year, day: (_day(year) + day - 1) * _DAY, _encode_day_of_year),
    *(  # a date, and then none or more of the hour, minute and second
        Code(4 + 2 * k, functools.partial(_decode_date, k), functools.partial(_encode_date, k))
        for k in range(4)
    ),
]
