"""Several starts, from the user's `starts=`."""

import math
import numbers
from collections.abc import Iterable, Mapping
from typing import Any, TypeAlias

import numpy as np

from smoothing_framework.errors import InputError
from smoothing_framework.interfaces.fields import as_count
from smoothing_framework.interfaces.models.model import StateSpaceModel
from smoothing_framework.numerics.arrays import Array
from smoothing_framework.parameters.coordinates import Parameters
from smoothing_framework.support import memory
from smoothing_framework.support.spelling import unknown_name

Starts: TypeAlias = int | Iterable[StateSpaceModel | Mapping[str, Any]]
"""A count, or the starts themselves: models, or values for some of the free parameters."""

_SCATTER, _TRIES = math.log(3), 100  # the tries are for each start
# What a search keeps of its passes, which may be 50: each has a point, with a covariance matrix.
_BYTES_A_START, _BYTES_AN_ENTRY = 25_000, 400


def starting_points(
    parameters: Parameters, starts: Starts, rng: np.random.Generator
) -> list[Array]:
    """For a count: the model's own values, and others within a factor of three that it accepts."""
    u = parameters.start
    if isinstance(starts, Mapping | StateSpaceModel):
        starts = [starts]
    if isinstance(starts, numbers.Number | str) or not isinstance(starts, Iterable):
        found, count = [u], as_count("starts", starts)
        size = count * (_BYTES_A_START + _BYTES_AN_ENTRY * len(u) ** 2)
        memory.require(size, f"A search with starts={count}", "Use fewer.")
        for _ in range(_TRIES * count):
            shifts = rng.uniform(-_SCATTER, _SCATTER, len(u))
            point = np.where(parameters.logarithmic | (u == 0), u + shifts, u * np.exp(shifts))
            found += [point] * parameters.accepts(point)
            if len(found) >= count:
                break
        return found[:count]
    if not (found := [_point(parameters, k, start) for k, start in enumerate(starts)]):
        raise InputError("starts is empty; give a count, or at least one start.")
    return found


def _point(parameters: Parameters, k: int, start: Any) -> Array:
    own = parameters.model(parameters.start)
    if isinstance(start, type(own)):
        start = parameters.values_of(start)
    if not isinstance(start, Mapping):
        raise InputError(
            f"Start {k} must be a {own.label} model or a dict of values; got {start!r}."
        )
    try:
        for name, value in start.items():
            if name not in parameters.names:
                raise InputError(unknown_name("free parameter", name, parameters.names))
            if np.shape(value) != (shape := np.shape(parameters.values_of(own)[name])):
                raise InputError(f"{name} must have the shape {shape}; got {value!r}.")
        return parameters.coordinates(parameters.with_values(start))
    except InputError as fault:
        raise InputError(f"Start {k}: {fault}") from None
