"""Tells when dates are absent from a series, whose rows are each taken for one step."""

import warnings
from typing import Any

import numpy as np

import smoothing_framework as sf

_MOSTLY = 0.7  # the share of usual steps from which the others are gaps, and not the rule


def warn_of_absent_dates(index: Any) -> None:
    """For steps of a day or more. Days with no weekend may lack holidays too."""
    if str(getattr(index, "dtype", "")).startswith("period"):
        index = index.to_timestamp()
    if not hasattr(index, "day_of_week") or len(index) < 4:
        return
    days = np.asarray(index[1:] - index[:-1]) / np.timedelta64(1, "D")
    usual = float(np.median(days))
    gaps = days > 1.5 * usual
    working_days = usual < 1.5 and index.day_of_week.nunique() < 7
    if usual > 0.9 and not working_days and 0 < gaps.mean() < 1 - _MOSTLY:
        warnings.warn(
            f"Dates are absent after {index[gaps.argmax()]:%Y-%m-%d}. Each row counts as one step, "
            "so a trend or a seasonal pattern slips there. Give them NaN, as with data.asfreq.",
            sf.DataWarning,
            stacklevel=2,
        )
