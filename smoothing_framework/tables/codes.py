"""Numbers that stand for no value, such as -999."""

import contextlib
from collections.abc import Sequence
from typing import Any

import numpy as np

from smoothing_framework.errors import InputError
from smoothing_framework.numerics.arrays import Array
from smoothing_framework.support.spelling import plain

_NINES = [float("9" * whole + "." + "9" * part) for whole in range(1, 11) for part in range(6)]
_CODES = [
    *(
        sign * code
        for code in (*_NINES, 777.7, 888.8, 7777, 8888, 88888, 9998)
        if code >= 9.9
        for sign in (1, -1)
        if sign * code != 9.9
    ),
    *(-777, -888, -998, -6999, -32767, -32768, 32767, 65535, -2147483648, 2147483647, -1, -9),
]
_HUGE = 1e19  # netCDF and GRIB fill with 1e20, 1e30 or 9.97e36
_AMBIGUOUS = (-1, -9)  # codes where all else is positive, but likely enough as values
_SAMPLE = 20_000  # values among which a code is judged, so that a long column stays quick
_CEILING = 1.05  # times the largest other value: a 999 so close may be the instrument's limit
_EXCESS = 3  # times as often as any neighbour, which a measured value seldom is


def without_codes(
    values: Array, codes: Sequence[str], name: str, lines: Any
) -> tuple[Array, list[str]]:
    """The values with NaN for `codes`, and notices. An unnamed code that stands out is an error."""
    for text in codes:
        with contextlib.suppress(ValueError):
            values = np.where(values == float(plain(text).replace(",", ".")), np.nan, values)
    low, high = np.fmin.reduce(values), np.fmax.reduce(values)
    if "none" in codes or np.isnan(low):
        return values, []
    possible = {c for c in _CODES if low <= c <= high} | {c for c in (low, high) if abs(c) >= _HUGE}
    counts = {code: n for code in sorted(possible) if (n := int(np.count_nonzero(values == code)))}
    if counts:
        # A code among the values shows in a sample; one beyond them needs their true extremes.
        outer = np.isin(values, [code for code in counts if code in (low, high) or abs(code) > 998])
        ends = [end.reduce(values, where=~outer, initial=np.nan) for end in (np.fmin, np.fmax)]
        some = values[:: len(values) // _SAMPLE + 1]
        rest = np.append(some, ends)
        rest = rest[~np.isin(rest, list(counts)) & ~np.isnan(rest)]
    for code, count in counts.items():
        if _stands_out(code, count, rest) or _is_too_common(code, some, rest):
            exact = repr(float(code)).removesuffix(".0")
            raise InputError(
                f"Line {lines[np.argmax(values == code)]}: {exact} in column {name!r} looks like a "
                f"code for a missing value. Set --missing {exact}, or --missing none if it was "
                "measured."
            )
    if low in _AMBIGUOUS and len(values) > 3 and (values[values < 0] == low).all():
        notice = f"{low:g} is the only negative value: if it is a code, set --missing {low:g}"
        return values, [notice]
    return values, []


def _stands_out(code: float, count: int, rest: Array) -> bool:
    if not len(rest):
        return code <= -99
    if abs(code) >= _HUGE:
        return bool(abs(rest).max() < abs(code) / 1e6)
    gap, strong = abs(rest - code).min(), code <= -99 or code > 99
    if code in _AMBIGUOUS:
        return bool(len(rest) > 2 and rest.min() > max(10, 10 * np.ptp(rest)))
    if code <= -9.99 and rest.min() >= 0 and (strong or count > 1 or gap > np.ptp(rest)):
        return True
    return bool(gap > max((0.5 if strong else 3) * np.ptp(rest) / min(count, 2), 0.3 * abs(code)))


def _is_too_common(code: float, values: Array, rest: Array) -> bool:
    """Whether it comes up far more often than its neighbours, and is not just a ceiling."""
    count, gaps = np.count_nonzero(values == code), abs(rest - code)
    if count < 3 or -99 < code <= 99 or not len(rest) or rest.max() < code < _CEILING * rest.max():
        return False
    neighbours = np.unique(rest[gaps <= abs(code) / 2], return_counts=True)[1]
    return bool(count >= _EXCESS * neighbours.max(initial=1))
