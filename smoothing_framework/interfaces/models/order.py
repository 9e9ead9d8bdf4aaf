"""Notices a pandas index whose times do not run forward, or whose steps a model cannot know."""

import contextlib
import contextvars
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np

from smoothing_framework.errors import DataWarning
from smoothing_framework.interfaces.models import checked, overrides
from smoothing_framework.interfaces.models.gaussian import (
    GaussianTransitionModel,
    initial_parts,
    starts_diffuse,
)
from smoothing_framework.interfaces.models.model import StateSpaceModel
from smoothing_framework.support import callers
from smoothing_framework.support.faults import tolerated
from smoothing_framework.support.times import calendar, labels

_TRIAL_PARTICLES = 100
_said: contextvars.ContextVar[set[str] | None] = contextvars.ContextVar("said", default=None)


@contextlib.contextmanager
def warning_once(quiet: bool = False) -> Iterator[None]:
    """In here each trouble is reported for one series only; or for none, if `quiet`."""
    outer = _said.get()
    token = _said.set({"order", "steps"} if quiet else set() if outer is None else outer)
    try:
        yield
    finally:
        _said.reset(token)


def check_times(data: Any, model: StateSpaceModel) -> None:
    """Rows are taken as they lie, one to a step. Warn if the index of a pandas object disagrees."""
    said = set() if (outer := _said.get()) is None else outer
    if "order" not in said and (message := _disorder(data.index)):
        said.add("order")
        warn(message)
    reported = data.attrs.get("rows") == len(data)  # by sf.read_series
    if "steps" not in said and not reported and (message := _unevenness(data.index, model)):
        said.add("steps")
        warn(message)


def warn(message: str) -> None:
    """A `DataWarning` that points at the user's call."""
    warnings.warn(message, DataWarning, stacklevel=callers.outside()[1])


def _disorder(index: Any) -> str:
    import pandas as pd

    for level in range(index.nlevels):
        times = index.get_level_values(level).dropna()
        # Plain row numbers are no times: sorting by a column shuffles them.
        if readings := [pd.Index(one.values) for one in labels.readings(times) if one.certain]:
            if any(one.is_monotonic_increasing for one in readings):
                break  # a later level, such as the month of a year, may start again
            backward = any(one.is_monotonic_decreasing for one in readings)
            return (
                "The times in the observations' index "
                f"{'run backward' if backward else 'are out of order'} (from {times[0]} to "
                f"{times[-1]}), and the rows are taken as they lie. Sort them first, with "
                ".sort_index(); times that are text need pd.to_datetime before that."
            )
    return ""


def _unevenness(index: Any, model: StateSpaceModel) -> str:
    if len(index) < 3 or (index.dtype.kind in "mM" and getattr(index, "freq", None)):
        return ""
    times = labels.times_of(index)
    if times is None or not times.likely or calendar.are_even(times.values):
        return ""
    steps, rule = calendar.find(times.values)
    (odd,) = np.nonzero(steps != 1)
    if not len(odd):
        return ""
    lengths = np.diff(times.ticks)
    if _may_differ(model, int(lengths.argmin()) + 1, int(lengths.argmax()) + 1):
        return ""
    after = str(index[odd[0]]).removesuffix(" 00:00:00")
    if rule and steps[odd[0]] > 1:
        trouble, remedy = f"Dates are absent after {after}", "Give them NaN, as with data.asfreq"
    else:
        trouble = f"The times in the observations' index are uneven, first after {after}"
        remedy = "Put the data on an even grid, as with data.resample"
    return (
        f"{trouble}. Each row counts as one step, since the transition of {model.label} takes no "
        f"times. {remedy}; or give the model the times; or, to accept this, pass data.to_numpy()."
    )


def _may_differ(model: StateSpaceModel, t: int, other: int) -> bool:
    """False only if the transitions into these two times are shown to be the same.

    A model takes times if it moves differently over the shortest step and the longest. Its code
    can mention t for nothing, as where the times are optional; so a trial decides.
    """
    gaussian = isinstance(model, GaussianTransitionModel) and model.provides("transition_mean")
    methods = ["transition_mean", "transition_factors"] if gaussian else ["sample_transition"]
    if gaussian and model.provides("linear_transition"):
        methods[:1] = "linear_transition", "linear_transition_offset"
    if not any(overrides.reads_time(model, method) for method in methods):
        return False
    with tolerated():  # the run itself reports a faulty model
        return not all(map(np.array_equal, _trial(model, t), _trial(model, other)))
    return True


def _trial(model: StateSpaceModel, t: int) -> list[Any]:
    """What the transition into t makes of the same states and random numbers."""
    rng = np.random.default_rng(0)
    if isinstance(model, GaussianTransitionModel) and starts_diffuse(model):
        x = rng.standard_normal((_TRIAL_PARTICLES, *initial_parts(model)[0].shape))
    else:
        x = checked.sample_initial(model, rng, _TRIAL_PARTICLES)
    moved = checked.sample_transition(model, rng, t, x)
    if moved.dtype.kind != "f" and model.provides("log_transition"):  # a jump may be rare
        return [moved, checked.log_transition(model, t, x, moved)]
    return [moved]
