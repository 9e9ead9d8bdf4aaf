"""How strong a claim each column of numbers has to be the time, and not a measurement."""

from enum import IntEnum
from typing import Any

import numpy as np
import pandas as pd

from smoothing_framework.tables.cells import stamps
from smoothing_framework.tables.layout import names
from smoothing_framework.tables.layout.body import Body

MOSTLY = 0.8  # of the steps between rows: an order survives a few misplaced ones
_PLAIN_SHARE = 0.9  # of the cells of a column of times, so that a few may be mistyped
_NO_ACCIDENT = 10  # rows: a measurement does not go up by exactly one for so long


class Claim(IntEnum):
    """The strongest first."""

    NAME_AND_VALUES = 0
    NAME = 1
    VALUES = 2
    COUNTER = 3


def floats(column: "pd.Series[str]") -> Any:
    """The numbers of a column; none unless nearly all its cells are plain ones."""
    values = pd.to_numeric(column.str.replace(",", "."), errors="coerce").to_numpy(float)
    values = values[np.isfinite(values)]
    return values if len(values) >= min(_PLAIN_SHARE * len(column), len(column) - 1) else values[:0]


def is_whole(values: Any) -> bool:
    """Whether there are values, and all are integers."""
    return bool(len(values) and (values % 1 == 0).all())


def is_measured(body: Body, k: int) -> bool:
    """Whether a column of numbers is surely neither of codes nor of times."""
    values = floats(body.top()[k])
    timely = body.kinds.index("number") == k and "date" not in body.kinds and _in_order(values)
    return names.is_measure(body.names[k]) or not (is_whole(values) or timely)


def claims(body: Body, numeric: dict[int, Any], dated: list[int]) -> dict[int, Claim]:
    """Of the columns that have one. `dated` are the columns of dates."""
    found, leads = {}, True
    numbers, has_names = body.of_kind("number"), any(body.names)
    last = max(numbers, default=0)
    for k, values in numeric.items():
        role = body.role(k) or ("counter" if k == 0 and has_names and not body.names[0] else None)
        if role:
            claim = _by_name(body, k, role, values, dated)
        elif names.is_measure(body.names[k]) or len(numbers) < 2 or len(values) < 2:
            claim = None
        else:
            first = leads and k < last and all(k < j for j in dated)
            claim = _by_values(body.names[k], values, first, k < last, bool(dated))
        if claim is not None:
            found[k] = claim
        leads &= claim is not None or names.names_series(body.names[k])
    return found


def _by_name(body: Body, k: int, role: str, values: Any, dated: list[int]) -> Claim | None:
    """Beside dates that tell the rows apart, "time" may be a race's, and T a temperature."""
    complete = bool(dated) and body.sample[dated[0]].is_unique
    if role == "counter":
        numbers_rows = not dated and len(set(values[values <= len(body.rows)])) == len(values)
        measured = not is_whole(values) or (
            body.names[k].lower() == "index" and not _in_order(values) and not numbers_rows
        )
        return None if measured and not _counts(values) else Claim.COUNTER
    if role == "step":
        return Claim.COUNTER if not dated or _counts(values) else None
    if len(values) and stamps.form(values, role):
        return Claim.NAME_AND_VALUES
    divides = role in names.PARTS[: names.PARTS.index("hour")] and is_whole(values)
    constant = len(values) and not np.ptp(values)
    return Claim.NAME if not complete or divides or constant or _in_order(values) else None


def _by_values(name: str, values: Any, first: bool, before: bool, dated: bool) -> Claim | None:
    """`first` is whether no measurement precedes the column; `before`, whether one may follow."""
    form, ordered = stamps.form(values), _in_order(values)
    even, long = stamps.is_even(values, form), len(values) >= _NO_ACCIDENT
    if names.mentions_time(name) and ordered and (form or (even and not dated)):
        return Claim.NAME
    if form == "unix":  # as large as a population, or a volume of trade
        is_time = even or (ordered and first and not name)
    else:
        is_time = bool(form) and first and (even or (ordered and is_whole(values)))
    if (is_time and not dated) or (form == "year" and _counts(values) and (long or not dated)):
        return Claim.VALUES
    return Claim.COUNTER if _counts(values) and (first or (long and before)) else None


def _in_order(values: Any) -> bool:
    steps = np.sign(np.diff(values))
    return bool(steps.any() and abs(steps.sum()) >= (2 * MOSTLY - 1) * np.count_nonzero(steps))


def _counts(values: Any) -> bool:
    steps = np.diff(values)
    return is_whole(values[1:]) and bool(max((steps == 1).mean(), (steps == -1).mean()) >= MOSTLY)
