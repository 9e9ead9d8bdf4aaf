"""A user's series, in one checked form."""

import functools
import math
import sys
from collections.abc import Iterator
from typing import Any

import attrs
import numpy as np

from smoothing_framework.errors import InputError
from smoothing_framework.interfaces.models.labelled import as_pandas
from smoothing_framework.interfaces.models.model import Observation, StateSpaceModel
from smoothing_framework.interfaces.models.order import check_times
from smoothing_framework.numerics.arrays import Array


@attrs.frozen(eq=False)
class Observations:
    """Y_0..Y_T. Iterating gives each row as a model receives it, or None if it is all missing."""

    values: Array
    """Floats, (T + 1,) or (T + 1, p), with NaN for what is missing."""
    integers: bool
    """Whether the user gave integers. Complete rows then reach the model as integers."""
    index: Any = None
    """The pandas index that they came on, if any."""
    names: tuple[str, ...] = ()
    """The names of the user's Series or columns, if any."""

    @classmethod
    def read(cls, data: Any, model: StateSpaceModel, first_t: int = 0) -> "Observations":
        """Check a list, array, masked array, or an object of pandas or xarray against the model."""
        if isinstance(data, cls):
            return data
        model.require("log_observation", needed_by="Any use of data")
        data = as_pandas(data)
        values, integers = _as_floats(data)
        if values.ndim not in (1, 2):
            raise InputError(
                f"The observations have shape {values.shape}; expected (n_observations,) or "
                "(n_observations, p), with time first."
            )
        if values.size == 0:
            raise InputError("The observations are empty; at least one is needed.")
        if np.isinf(values).any():
            t = first_t + np.argwhere(np.isinf(values))[0, 0]
            raise InputError(f"The observation at t={t} is infinite. Use NaN for a missing value.")
        shape = model.observation_shape
        if shape is not None:
            if values[0].size != np.prod(shape):
                raise InputError(
                    f"Each observation has shape {values.shape[1:]}, but {model.label} expects "
                    f"shape {shape}. Time is the first axis."
                )
            values = values.reshape(len(values), *shape)
        model.check_observations(values.copy(), first_t)
        if not hasattr(data, "iloc"):
            return cls(values, integers)
        check_times(data, model)
        labels = data.columns if data.ndim == 2 else [] if data.name is None else [data.name]
        return cls(values, integers, data.index, tuple(map(str, labels)))

    def __len__(self) -> int:
        return len(self.values)

    def __iter__(self) -> Iterator[Observation | None]:
        gaps = np.isnan(self.values).reshape(len(self), -1)
        for y, n_gaps in zip(self.values, gaps.sum(axis=1).tolist(), strict=True):
            if n_gaps:
                yield None if n_gaps == gaps.shape[1] else y
            else:
                yield y.astype(np.int64) if self.integers else y

    @functools.cached_property
    def rows(self) -> list[Observation | None]:
        """What `copies` gives, made once."""
        return self.copies()

    def copies(self) -> list[Observation | None]:
        """What iterating gives, in a new list of new arrays."""
        if self.integers:
            return [y.copy() if type(y) is np.ndarray else y for y in self]
        rows: list[Observation | None] = list(self.values.copy())  # at a tenth of the cost
        for t in np.flatnonzero(np.isnan(self.values).reshape(len(self), -1).all(axis=1)).tolist():
            rows[t] = None
        return rows

    @functools.cached_property
    def times_seen(self) -> list[int]:
        """The times at which anything was observed."""
        return np.flatnonzero(~np.isnan(self.values).reshape(len(self), -1).all(axis=1)).tolist()

    @property
    def n_missing(self) -> int:
        """How many rows are wholly missing."""
        return len(self) - len(self.times_seen)

    @property
    def column_names(self) -> tuple[str, ...]:
        """`names`, if there are several columns to tell apart."""
        return self.names if len(self.names) > 1 else ()


def read_one(y: Any, model: StateSpaceModel, t: int) -> Observation | None:
    """One row, as the model receives it. A single missing value stands for a whole row."""
    if isinstance(y, float) and math.isfinite(y) and model.observation_shape in (None, ()):
        values = np.array([y])  # the usual case, at a tenth of the cost
        model.check_observations(values.copy(), t)
        return values[0]
    values, integers = _as_floats([y] if np.isscalar(y) or y is None else y)
    if values.size == 1 and np.isnan(values).all():
        return None
    if values.ndim > 1 and values.size != max(values.shape):
        raise InputError(f"The observation at t={t} has shape {values.shape}; pass one row.")
    row = values.reshape((1, -1) if np.ndim(y) else 1)
    return next(iter(attrs.evolve(Observations.read(row, model, t), integers=integers)))


def _as_floats(data: Any) -> tuple[Array, bool]:
    """A new float array with NaN for every way to write "missing", and whether it held integers."""
    pandas = sys.modules.get("pandas")  # data can hold pandas objects only if it is imported
    kinds = set(map(type, data)) if isinstance(data, list | tuple) else ()
    if any(issubclass(kind, np.ma.MaskedArray) for kind in kinds):
        data = [np.ma.asanyarray(row).tolist() for row in data]
    if pandas and isinstance(data, pandas.Series | pandas.DataFrame):
        dtypes = [data.dtype] if data.ndim == 1 else data.dtypes
        if not all(isinstance(dtype, np.dtype) for dtype in dtypes):
            data = data.astype(object)  # keeps nullable integers apart from floats
    try:
        given = np.asanyarray(data)
    except ValueError:
        raise InputError("The observations have rows of different lengths.") from None
    missing, given = np.ma.getmaskarray(given), np.asarray(given)
    if given.dtype == object:
        markers = (None, np.ma.masked, pandas.NA if pandas else None)
        is_marker = np.vectorize(lambda item: any(item is m for m in markers), otypes=[bool])
        missing = missing | is_marker(given)
        present = np.array(given[~missing].tolist(), dtype=object)
        if present.ndim == 1 and all(_is_real(item) for item in present):
            whole = all(isinstance(item, int | np.integer) for item in present)
            given = np.where(missing, 0, given).astype(np.int64 if whole else float)
    if given.dtype.kind not in "iubf":
        first = next((item for item in given[~missing].tolist() if not _is_real(item)), None)
        example = f", such as {first!r}" if first is not None else ""
        raise InputError(f"The observations must be real numbers; got {given.dtype}{example}.")
    values = given.astype(float, order="C")
    values[missing] = np.nan
    return values, given.dtype.kind != "f"


def _is_real(item: Any) -> bool:
    return hasattr(item, "__float__") and np.ndim(item) == 0 and not np.iscomplexobj(item)
