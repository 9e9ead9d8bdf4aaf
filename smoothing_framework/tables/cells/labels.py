"""The order of labels that are no dates, such as "March", "9:30", "Jan 5" or "Spring 2020"."""

import re
from typing import Any

import numpy as np
import pandas as pd

from smoothing_framework.tables.cells import formats
from smoothing_framework.tables.cells.words import WEEKDAY

_DAY = re.compile(r"M\d\d\W+\d\d?|\d\d?\W*M\d\d")
_SLACK = 4.5 / 372  # of a year in which all months have 31 days: the step from February to March


def label_ranks(column: "pd.Series[str]") -> Any:
    """Each label's place in order; None if they have none. December may lead on to January."""
    codes, distinct = pd.factorize(column.to_numpy())
    keys = []
    for cell in distinct:
        if not (key := _key(cell)):
            return None
        keys.append(key)
    places = {key: rank for rank, key in enumerate(sorted(set(keys)))}
    ranks = np.array([places[key] for key in keys])[codes]
    if not _is_monotonic(ranks):
        phases = np.array(list(map(_phase, distinct, keys)))[codes]
        if _is_monotonic(turns := np.unwrap(phases, period=1)):
            return turns.argsort().argsort()
    return ranks


def are_unsorted_days(column: "pd.Series[str]") -> bool:
    """Whether they are distinct days with no year, out of order, and not round New Year."""
    if not column.is_unique or not all(_DAY.fullmatch(formats.numbered(c)) for c in column):
        return False
    month, day = np.array([_key(cell) for cell in column]).T
    as_years = (np.diff(12 * day + month) > 0).all()  # Jan-19, Mar-21, Feb-23
    if day.max() > 31 or as_years or (np.diff(label_ranks(column)) > 0).all():
        return False
    phases = np.sort([_phase(cell, _key(cell)) for cell in column])
    return bool(1 - np.ptp(phases) > np.diff(phases).max() - _SLACK)


def _key(cell: str) -> tuple[int, ...]:
    """The label's numbers, the most telling first."""
    if re.fullmatch(WEEKDAY, cell, re.IGNORECASE):
        return ("montuewedthufrisatsun".index(cell[:3].lower()) // 3,)
    fields = re.findall(r"M?\d+", formats.numbered(cell))
    fields.sort(key=lambda one: (len(one) != 4, one[0] != "M"))
    key = [int(one.lstrip("M")[:18]) for one in fields]
    if half := re.search(r"\d ?([AP])M$", cell, re.IGNORECASE):
        key[0] = key[0] % 12 + 12 * (half[1] in "Pp")
    return tuple(key)


def _phase(cell: str, key: tuple[int, ...]) -> float:
    """How far through its year, week or day a label is; NaN for one that never comes round."""
    if formats.CLOCK.match(cell):
        return key[0] / 24 + key[1] / 1440
    if formats.period(cell, "M") or _DAY.fullmatch(formats.numbered(cell)):
        return key[0] / 12 + sum(key[1:]) / 372
    return key[0] / 7 if re.fullmatch(WEEKDAY, cell, re.IGNORECASE) else np.nan


def _is_monotonic(values: Any) -> bool:
    return bool((np.diff(values) > 0).all() or (np.diff(values) < 0).all())
