"""Known numbers for each time, such as regressors and exposures."""

import warnings
from typing import Any

import attrs
import numpy as np

import smoothing_framework as sf
from smoothing_framework import Array


@attrs.frozen(eq=False, repr=False)
class Covariates:
    """A table, or one row for all times. A pandas object is aligned to the data by its index."""

    given: Array
    """(rows, k), with NaN for what is missing."""
    names: tuple[str, ...]
    values: Array
    """The rows of t = 0, 1, ..., which go on past the data for as long as the table does."""
    constant: bool = False
    index: Any = None
    """That of `given`."""
    labels: Any = None
    """That of `values`."""

    @classmethod
    def of(cls, table: Any, name: str = "x") -> "Covariates":
        """From a number, an array, a Series, a DataFrame, or a dict of columns."""
        if isinstance(table, cls):
            return table
        if isinstance(table, dict):
            import pandas as pd

            labelled = any(hasattr(column, "iloc") for column in table.values())
            found = cls.of(pd.DataFrame(table))
            return found if labelled else attrs.evolve(found, index=None, labels=None)
        index, names = None, list[Any]()
        if hasattr(table, "iloc"):
            index, names = table.index, table.columns if table.ndim == 2 else [table.name]
        values = _numbers(table, name)
        if values.ndim > 2 or values.size == 0 or np.isinf(values).any():
            raise sf.InputError(
                f"{name} must be finite numbers, a row for each time; got shape {values.shape}."
            )
        rows = values.reshape(len(values) if values.ndim else 1, -1)
        rows.flags.writeable = False
        if len(names) == 0 or names[0] is None:
            names = [name] if rows.shape[1] == 1 else [f"{name}{k}" for k in range(rows.shape[1])]
        return cls(rows, tuple(map(str, names)), rows, not values.ndim, index, index)

    @property
    def labelled(self) -> bool:
        """Whether it came with a pandas index."""
        return self.index is not None

    def aligned_to(self, index: Any) -> "Covariates":
        """With a row for each label of the data, and then for the later ones that the table has."""
        own = self.index
        if index is None:
            if not np.array_equal(self.values, self.given[: len(self.values)], equal_nan=True):
                warnings.warn(
                    f"The data have no index, so they are taken to start at {self._place(0)}, "
                    f"like those that {self.listed} were last aligned with.",
                    sf.DataWarning,
                    stacklevel=2,
                )
            return self
        if own.equals(index):
            return attrs.evolve(self, values=self.given, labels=own)
        if not own.is_unique:
            raise sf.InputError(
                f"The index of {self.listed} has {own[own.duplicated()][0]} twice, so it cannot be "
                "aligned with the data's."
            )
        own = _like(own, index)
        if not index.isin(own).any():
            raise sf.InputError(
                f"The index of {self.listed}, which starts at {self.index[0]!r}, has no label of "
                f"the data's, which starts at {index[0]!r}. Give both the same index, or pass an "
                "array to take the rows in order."
            )
        labels = index.append(_later(own, index))
        places = own.get_indexer(labels)
        values = np.where(places[:, None] < 0, np.nan, self.given[places])
        return attrs.evolve(self, values=values, labels=labels)

    def rows(self, times: range) -> Array:
        """(len(times), k), or (1, k) for a constant. A value that is missing is NaN."""
        if self.constant:
            return self.values
        if times.stop > len(self.values):
            raise sf.InputError(
                f"There are values of {self.listed} up to {self._place(len(self.values) - 1)}, and "
                f"one is needed for t={times.stop - 1}. They must cover the data and any forecast, "
                "and may be longer."
            )
        return self.values[times.start : times.stop]

    def at(self, t: int | Array) -> Array:
        """The first column at these times, in their shape."""
        return np.asarray(self.values[0 if self.constant else t, 0])

    def require(self, times: range, needed: Array | bool = True) -> None:
        """Raise unless it has a value at each of these times that is `needed`."""
        gaps = np.isnan(self.rows(times)) & np.reshape(needed, (-1, 1))
        if gaps.any():
            t, k = np.argwhere(gaps)[0]
            more = f" and {count - 1} more times" if (count := gaps[:, k].sum()) > 1 else ""
            raise sf.InputError(
                f"{self.names[k]} is missing at {self._place(times[t])}{more}. It needs a value "
                "wherever there is an observation or a forecast."
            )

    @property
    def listed(self) -> str:
        """The names, for a message."""
        return ", ".join(self.names)

    def _place(self, t: int) -> str:
        if self.labels is None or t >= len(self.labels):
            return f"t={t}"
        return f"{str(self.labels[t]).removesuffix(' 00:00:00')} (t={t})"

    def __repr__(self) -> str:
        return (
            f"{self.given.item():g}"
            if self.constant
            else f"<{len(self.given)} rows of {self.listed}>"
        )


def _numbers(table: Any, name: str) -> Array:
    try:
        if hasattr(table, "iloc"):
            pairs = table.dtypes.items() if table.ndim == 2 else [(table.name or name, table.dtype)]
            kinds = [(str(key), dtype.kind) for key, dtype in pairs]
            name = next((key for key, kind in kinds if kind not in "iufb"), name)
            if any(kind in "mM" for _, kind in kinds):
                raise TypeError
            return np.array(table.astype("Float64").to_numpy(float, na_value=np.nan), order="C")
        return np.array(np.ma.filled(np.ma.asarray(table, float), np.nan), order="C")
    except (TypeError, ValueError):
        raise sf.InputError(
            f"{name} must hold numbers. For categories, use pd.get_dummies(..., drop_first=True)."
        ) from None


def _like(own: Any, index: Any) -> Any:
    """In the data's time zone; and dates as periods, or periods as dates, if they have those."""
    import pandas as pd

    if getattr(own, "tz", None) and getattr(index, "tz", None):
        return own.tz_convert(index.tz)
    if isinstance(index, pd.PeriodIndex) and isinstance(own, pd.DatetimeIndex):
        periods = own.to_period(index.freqstr)
        return periods if periods.is_unique else own
    if isinstance(own, pd.PeriodIndex) and isinstance(index, pd.DatetimeIndex):
        ends = own.to_timestamp(how="end").normalize()
        return ends if index.isin(ends).any() else own.to_timestamp()
    return own


def _later(own: Any, index: Any) -> Any:
    """The labels of the times after the data. If the data keep an even step, so must they."""
    import pandas as pd

    if not index.is_monotonic_increasing or own.dtype == object:
        return own[own.get_indexer(index).max() + 1 :]
    later = own[own > index[-1]].sort_values()
    if later.empty or len(index) < 3:
        return later
    if isinstance(index, pd.DatetimeIndex):
        step = index.freq or pd.DatetimeIndex(index, freq="infer").freq
        if not step or index.tz is None or index[-1] - index[-2] < pd.Timedelta(hours=12):
            return pd.date_range(index[-1], later[-1], freq=step)[1:] if step else later
        # Days go by the local clock, which may skip a time or repeat it.
        days = pd.date_range(index[-1].tz_localize(None), later[-1].tz_localize(None), freq=step)
        return days[1:].tz_localize(index.tz, np.ones(len(days) - 1, bool), "shift_forward")
    whole = isinstance(index, pd.PeriodIndex) or index.dtype.kind == own.dtype.kind == "i"
    if whole and np.ptp(steps := np.diff(index.astype("int64"))) == 0 and steps[0]:
        return pd.Index([index[-1] + int(steps[0]) * (k + 1) for k in range(len(later))])
    return later
