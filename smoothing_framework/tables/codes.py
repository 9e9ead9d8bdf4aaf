"""Numbers that stand for no value, such as -999."""

import contextlib
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from smoothing_framework.errors import InputError
from smoothing_framework.numerics.arrays import Array
from smoothing_framework.support.spelling import plain

_NINES = [float("9" * whole + "." + "9" * part) for whole in range(1, 11) for part in range(6)]
_CODES = [
    *(sign * code for code in _NINES if code > 9.9 for sign in (1, -1)),
    *(
        -9.9,
        -888,
        -8888,
        -7777,
        -6999,
        -998,
        -9998,
        -32767,
        -32768,
        32767,
        65535,
        -2147483648,
        2147483647,
    ),
]
_HUGE = 1e19  # netCDF and GRIB fill with 1e20, 1e30 or 9.97e36
_FAINT = (-1, -9)  # codes where all else is positive, but likely enough as values


def without_codes(
    values: Array, codes: Sequence[str], name: str, lines: Any
) -> tuple[Array, list[str]]:
    """The values with NaN for `codes`, and notices. An unnamed code that stands out is an error."""
    named = []
    for code in codes:
        with contextlib.suppress(ValueError):
            named.append(float(plain(code).replace(",", ".")))
    if named:
        values = np.where(np.isin(values, named), np.nan, values)
    if "none" in codes:
        return values, []
    suspect = pd.Series(values).isin(_CODES).to_numpy() | (abs(values) >= _HUGE)
    rest = values[~suspect & ~np.isnan(values)]
    for code in pd.unique(values[suspect])[:20]:
        if _stands_out(code, np.count_nonzero(values == code), rest, values):
            raise InputError(
                f"Line {lines[np.argmax(values == code)]}: {code:.12g} in column {name!r} looks "
                "like "
                f"a code for a missing value. Set --missing {code:.12g}, or --missing none if it "
                "was "
                "measured."
            )
    below = np.unique(values[values < 0][:1000])
    if len(below) == 1 and below[0] in _FAINT and len(rest) > 3 and not (values == 0).mean() > 0.9:
        return values, [
            f"{below[0]:g} is the only negative value: if it is a code, set --missing {below[0]:g}"
        ]
    return values, []


def _stands_out(code: float, count: int, rest: Array, values: Array) -> bool:
    if abs(code) >= _HUGE:
        return bool(len(rest) and abs(rest).max() < abs(code) / 1e6)
    if not len(rest):
        return code <= -99
    gap, strong = abs(rest - code).min(), code <= -99 or abs(code) > 99
    if code <= -9.99 and rest.min() >= 0 and (strong or count > 1 or gap > np.ptp(rest)):
        return True
    room = (0.5 if strong else 3) * np.ptp(rest) / min(count, 2)
    if gap > max(room, 0.3 * abs(code)):
        return True
    # Among the values, a code shows by coming up far more often than its neighbours do.
    near = pd.Series(rest[abs(rest - code) <= 0.5 * abs(code)]).value_counts().to_numpy()
    capped = code > 0 and code == np.nanmax(values) and gap < 0.05 * code
    return bool(strong and not capped and count >= 3 * max(near, default=1))
