"""The times that come after a series' own."""

from typing import Any

import numpy as np

from smoothing_framework.interfaces.models.order import warn
from smoothing_framework.support.times import calendar
from smoothing_framework.support.times.labels import times_of


def continued(index: Any, times: Any) -> Any:
    """A pandas index for these later values of t.

    It is t itself if `index` holds no times, and 1, 2, 3, with a warning, if they keep to no rule.
    """
    import pandas as pd

    if (later := following(index, len(times))) is not None:
        return later
    found = times_of(index)
    if found is None or not found.likely:
        return pd.Index(times, name="t")
    warn(
        "The data's times keep to no known rule, so the forecast is labelled by its steps 1, 2, 3 "
        "and so on. In Python, you can assign other labels to its .index."
    )
    return pd.RangeIndex(1, len(times) + 1, name="step")


def following(index: Any, count: int) -> Any:
    """The next labels of an index; None if it keeps to no rule."""
    import pandas as pd

    if isinstance(index, pd.DatetimeIndex) and index.freq and index.freq.n > 0:
        daily = isinstance(index.freq, pd.offsets.Day)  # which is a Tick before pandas 3
        fixed = isinstance(index.freq, pd.offsets.Tick) and not daily
        last = index[-1] if fixed else index[-1].tz_localize(None)
        dates = pd.date_range(last, periods=count + 1, freq=index.freq, name=index.name)[1:]
        return dates if fixed or index.tz is None else calendar.localized(dates, index.tz)
    if isinstance(index, pd.PeriodIndex) and len(index) == 1:
        return pd.period_range(index[0], periods=count + 1, name=index.name)[1:]
    found = times_of(index)
    if found and found.labels and (later := calendar.find(found.values).following):
        return pd.Index(found.labels(later(np.arange(1, count + 1))), name=index.name)
    return None
