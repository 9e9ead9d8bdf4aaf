"""The times that come after a series' own."""

from typing import Any

import numpy as np

_RECENT = 24  # months whose days show the rule; an older one may have been another


def continued(index: Any, times: Any) -> Any:
    """A pandas index for these later values of t. It is t itself if `index` shows no calendar."""
    import pandas as pd

    plain, ahead = pd.Index(times, name="t"), np.arange(1, len(times) + 1)
    if index is None or isinstance(index, pd.MultiIndex) or not index.is_monotonic_increasing:
        return plain
    if str(index.dtype).startswith("period"):
        step = int(_median_step(index.astype(np.int64))) if len(index) > 1 else index.freq.n
        return pd.PeriodIndex.from_ordinals(
            index[-1].ordinal + step * ahead, freq=index.freq, name=index.name
        )
    if index.inferred_type == "date":
        return (
            pd.Index(continued(pd.DatetimeIndex(index), times).date, name=index.name)
            if len(index) > 1
            else plain
        )
    if isinstance(index, pd.DatetimeIndex) and (offset := index.freq or _offset(index)):
        return pd.date_range(index[-1], periods=len(times) + 1, freq=offset, name=index.name)[1:]
    if len(index) < 2 or index.dtype.kind not in "iufm" or not (step := _median_step(index)):
        return plain
    return pd.Index(_numbers(index.to_numpy(), step, ahead), name=index.name)


def _median_step(values: Any) -> Any:
    return np.sort(np.diff(values))[(len(values) - 2) // 2]


def _offset(index: Any) -> Any:
    """The usual step. pandas would infer it only where no date is absent."""
    import pandas as pd

    if len(index) < 2 or not index.is_unique:
        return None
    local, offsets = index.tz_localize(None), pd.offsets
    step = pd.Timedelta(_median_step(local))
    if step.days >= 28 and (months := int(_median_step(12 * local.year + local.month))):
        for kind in (offsets.MonthBegin, offsets.MonthEnd, offsets.BMonthBegin, offsets.BMonthEnd):
            if all(map(kind().is_on_offset, local[-_RECENT:])):
                return kind(months)
        if np.ptp(local.day) <= 3:  # the same day, give or take a weekend
            return pd.DateOffset(months=months)
    if (
        step == pd.Timedelta(days=1)
        and (local.day_of_week < 5).all()
        and (local[-1] - local[0]).days > 4
    ):
        return offsets.BDay()
    return pd.DateOffset(days=step.days) if step.days and step == step.floor("D") else step


def _numbers(values: Any, step: Any, ahead: Any) -> Any:
    """After 202412 comes 202501."""
    if values.dtype.kind in "iu" and values[0] > 150_000 and values[-1] < 220_000:
        years, parts = np.divmod(values, 100)
        if parts.min() >= 1 and parts.max() <= 53:
            per_year = 12 if parts.max() <= 12 else max(52, parts[-1])
            later, part = np.divmod(
                parts[-1] - 1 + (step if step < 53 else step // 100 * per_year or 1) * ahead,
                per_year,
            )
            return 100 * (years[-1] + later) + part + 1
    return values[-1] + step * ahead
