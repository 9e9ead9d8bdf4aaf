"""Series that come with labels: those of xarray become those of pandas, with time first."""

import sys
from typing import Any

from smoothing_framework.errors import InputError
from smoothing_framework.support.times.labels import names_time


def as_pandas(data: Any) -> Any:
    """A DataArray or a Dataset as a Series or a DataFrame; anything else as it is.

    A DataArray whose times have no labels, or which has no such form, becomes a NumPy array.
    """
    if not _is_xarray(data) or not data.dims:
        return data
    time = _time_dimension(data)
    if hasattr(data, "data_vars"):
        if wrong := {name: one.dims for name, one in data.items() if one.dims != (time,)}:
            raise InputError(
                f"Each variable of a Dataset is a column, with the one dimension {time!r}; got "
                f"{wrong}. Choose some, as with data[[name, ...]] or data.sel(...)."
            )
        return data.reset_coords(drop=True).to_dataframe()[list(data)]
    data = data.transpose(time, ...)
    if data.ndim > 2 or time not in data.indexes:
        return data.to_numpy()
    return data.to_series() if data.ndim == 1 else data.to_pandas()


def columns_of(data: Any) -> list[Any] | None:
    """The series that lie side by side in a DataFrame, a Dataset or a DataArray; else None."""
    if _is_xarray(data) and not hasattr(data, "data_vars") and data.ndim > 1:
        time = _time_dimension(data)
        across = next(dim for dim in data.dims if dim != time)
        return [as_pandas(one) for one in data.transpose(across, time, ...)]
    table = as_pandas(data)
    is_table = hasattr(table, "iloc") and table.ndim == 2
    return [column for _, column in table.items()] if is_table else None


def _is_xarray(data: Any) -> bool:
    xarray = sys.modules.get("xarray")  # data can be of xarray only if it is imported
    return xarray is not None and isinstance(data, xarray.DataArray | xarray.Dataset)


def _time_dimension(data: Any) -> Any:
    """The first that has dates, or else the name of a time; failing both, the first."""
    dims = list(data.dims)
    dated = [dim for dim in dims if data[dim].dtype.kind in "mM" and data.sizes[dim] > 1]
    named = [dim for dim in dims if names_time(dim) or dim == "step"]
    return (dated or named or dims)[0]
