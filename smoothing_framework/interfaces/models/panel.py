"""One series or several."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from smoothing_framework.errors import InputError
from smoothing_framework.interfaces.models.model import StateSpaceModel
from smoothing_framework.interfaces.models.observations import Observations


class Panel(tuple[Any, ...]):
    """Independent series that share one model, where a plain list could be taken for one series."""

    __slots__ = ()


def split(model: StateSpaceModel, observations: Any) -> Sequence[Any]:
    """The series in the user's argument."""
    if isinstance(observations, Panel):
        return observations
    items = observations if isinstance(observations, list | tuple) else ()
    if not items or not all(np.ndim(item) for item in items):
        return [observations]
    lengths, shape = {len(item) for item in items}, model.observation_shape
    if np.ndim(items[0]) > 1:
        return items
    if shape is not None:
        return items if np.prod(shape) == 1 and lengths != {1} else [observations]
    if len(lengths) > 1 or len(items) == 1:
        return items
    if max(lengths) > len(items):
        raise InputError(
            f"These could be {len(items)} series, or {len(items)} rows of one. Pass "
            "sf.Panel([...]) for the first, or an array for the second."
        )
    return [observations]


def read(model: StateSpaceModel, observations: Any) -> list[Observations]:
    """Each series, checked, for estimation."""
    series = [Observations.read(y, model) for y in split(model, observations)]
    if not any(one.times_seen for one in series):
        raise InputError("Every observation is missing, so there is nothing to estimate from.")
    return series
