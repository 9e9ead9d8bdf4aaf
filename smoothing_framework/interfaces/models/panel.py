"""One series or several."""

import warnings
from collections.abc import Iterable, Sequence
from typing import Any, Self, TypeVar

import numpy as np

from smoothing_framework.errors import DataWarning, InputError
from smoothing_framework.interfaces.models.labelled import as_pandas, columns_of
from smoothing_framework.interfaces.models.model import StateSpaceModel
from smoothing_framework.interfaces.models.observations import Observations
from smoothing_framework.interfaces.models.order import warning_once

Model = TypeVar("Model", bound=StateSpaceModel)


class Panel(tuple[Any, ...]):
    """Independent series that share one model, where a plain list could be taken for one series.

    A DataFrame, or a table of xarray, gives a series for each column.
    """

    __slots__ = ()

    def __new__(cls, series: Iterable[Any] = ()) -> Self:
        return super().__new__(cls, columns_of(series) or series)


def split(model: StateSpaceModel, observations: Any) -> Sequence[Any]:
    """The series in the user's argument."""
    if isinstance(observations, Panel):
        return observations
    items = list(map(as_pandas, observations)) if isinstance(observations, list | tuple) else ()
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
    with warning_once():
        series = [Observations.read(y, model) for y in split(model, observations)]
    if not any(one.times_seen for one in series):
        raise InputError("Every observation is missing, so there is nothing to estimate from.")
    return series


def completed(model: Model, observations: Any, estimating: bool = True) -> Model:
    """The model that `matched` gives for the user's argument."""
    if model.inherits(StateSpaceModel, "aligned_to", "started_from"):
        return model
    with warning_once(quiet=True):  # `read` comes next
        return matched(model, split(model, observations), estimating)[0]


def matched(
    model: Model, given: Sequence[Any], estimating: bool = False
) -> tuple[Model, list[Observations]]:
    """The model, aligned to these series and with all its values; and the series, checked."""
    if given and all(isinstance(y, Observations) for y in given):
        return model, list(given)
    given = list(map(as_pandas, given))
    indexes = [y.index if hasattr(y, "iloc") else None for y in given]
    aligned = model.aligned_to(first := max(indexes, key=_length, default=None))
    if aligned is not model and not all(_begins(first, index) for index in indexes):
        raise InputError(
            f"The covariates of {model.label} follow the data's index, so every series must start "
            "on the same index. Reindex them to the longest, with NaN for what is missing."
        )
    with warning_once():
        series = [Observations.read(y, aligned) for y in given]
    started = aligned.started_from(max(series, key=len).values.copy()) if series else aligned
    if started is not aligned and not estimating:
        warnings.warn(
            f"Some values of {model.label} were left out, so this result rests on rough guesses "
            "for them. Estimate them first: use sf.fit(model, data).model.",
            DataWarning,
            stacklevel=2,
        )
    return started, series


def _length(index: Any) -> int:
    return 0 if index is None else len(index)


def _begins(longest: Any, index: Any) -> bool:
    return index is None or bool(index.equals(longest[: len(index)]))
