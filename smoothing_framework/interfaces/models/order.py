"""Notices a pandas index whose times do not run forward."""

import contextlib
import re
import sys
import warnings
from typing import Any

from smoothing_framework.errors import DataWarning

_TIME_NAME = re.compile(
    r"(?:^|[^a-z])(?:t|time|timestamp|date|datetime|year|quarter|month|week|day|period)s?(?![a-z])"
)
_CYCLE_NAME = re.compile("quarter|month|week|day")  # numbers that may start again each year


def warn_if_unordered(index: Any) -> None:
    """Rows are taken as they lie, so say if their times disagree."""
    for level in range(index.nlevels):
        times = index.get_level_values(level).dropna()
        if readings := _as_times(times):
            if not any(one.is_monotonic_increasing for one in readings):
                backward = any(one.is_monotonic_decreasing for one in readings)
                _warn(times, "run backward" if backward else "are out of order")
            return  # a later level, such as the month of a year, may start again


def _as_times(labels: Any) -> list[Any]:
    """Each way to read the labels as times. Plain row numbers are none: sorting shuffles them."""
    import pandas as pd

    kind, name = labels.inferred_type, str(labels.name).lower()
    if kind == "categorical":
        return _as_times(labels.astype(object))
    if kind.startswith(("date", "timedelta", "period")):
        with contextlib.suppress(TypeError, ValueError):
            return [labels if labels.dtype != object else pd.to_datetime(labels, utc=True)]
    if kind in ("integer", "floating") and _TIME_NAME.search(name):
        return [labels] if labels.is_unique or not _CYCLE_NAME.search(name) else []
    readings = []
    if kind == "string" and len(labels) and re.search(r"\d{4}|\d[-/.]\d+[-/.]\d", labels[0]):
        for day_first in False, True:
            with contextlib.suppress(ValueError, OverflowError), warnings.catch_warnings():
                warnings.simplefilter("ignore")  # pandas's remarks on the format that it guessed
                readings.append(pd.to_datetime(labels, dayfirst=day_first, utc=True))
            if readings and readings[-1].is_monotonic_increasing:
                break
    return readings


def _warn(times: Any, trouble: str) -> None:
    frame, depth = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").startswith("smoothing_framework."):
        frame, depth = frame.f_back, depth + 1
    warnings.warn(
        f"The times in the observations' index {trouble} (from {times[0]} to {times[-1]}), and the "
        "rows are taken as they lie. Sort them first, with .sort_index(); times that are text need "
        "pd.to_datetime before that.",
        DataWarning,
        stacklevel=depth,
    )
