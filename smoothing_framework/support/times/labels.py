"""Reads the labels of a pandas index as times, and writes later times in the same form."""

import contextlib
import re
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from smoothing_framework.support.times import calendar, codes

_TIME_NAME = re.compile(
    r"(?:^|[^a-z])(?:t|time|timestamp|date|datetime|year|quarter|month|week|day|period)s?(?![a-z])"
)
_CYCLE_NAME = re.compile("quarter|month|week|day")  # numbers that may start again each year
_PERIOD_UNITS = {"period[D]": "D", "period[h]": "h", "period[min]": "m", "period[s]": "s"}
_DIRECTIVES = {
    r"(?<=:\d\d)( ?)(?:Z|[-+]\d\d:?\d\d)$": r"\1%z",
    r"\b(?:UTC|GMT)$": "%Z",
    r"\d\d?:\d\d(?=(?::\d\d)? ?[AP]M)": "%I:%M",
    r"(?<!%)[AP]M\b": "%p",
    r"\d\d?:\d\d": "%H:%M",
    r"(?<=%M):\d\d": ":%S",
    r"(?<=%S)\.\d+": ".%f",
    r"\b(?:mon|tues|wednes|thurs|fri|satur|sun)day\b": "%A",
    r"\b(?:mon|tue|wed|thu|fri|sat|sun)\b": "%a",
    r"(?<![a-z%])(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*": "%b",
    r"(?<!\d)(?:1[5-9]|2[01])\d\d(?!\d)": "%Y",
}
_ORDERS = {0: [""], 1: ["m", "d", "y"], 2: ["md", "dm", "dy"], 3: ["mdy", "dmy", "ymd"]}
"""What so many short numbers in a date can be."""


class Times(NamedTuple):
    """One way to read an index."""

    values: Any
    """A `DatetimeIndex`, or an array of numbers."""
    labels: Callable[[Any], Any] | None
    """Turns such values into labels; None if the code of the labels is not known."""
    certain: bool = True
    """False for numbers that may be anything, such as the rows that a selection kept."""

    @property
    def likely(self) -> bool:
        """Whether they are times, given that they increase: row numbers are whole, and no years."""
        return self.certain or self.values.dtype.kind == "f" or codes.has_years(self.values)

    @property
    def ticks(self) -> Any:
        """The values as numbers."""
        return getattr(self.values, "asi8", self.values)


def names_time(name: object) -> bool:
    """Whether an index or a dimension of this name holds times."""
    return _TIME_NAME.search(str(name).lower()) is not None


def times_of(index: Any) -> Times | None:
    """The reading of an index in which it increases most evenly, if there is one."""
    if index is None or len(index) < 2 or index.nlevels > 1 or index.hasnans:
        return None
    found = [times for times in readings(index) if (times.ticks[1:] > times.ticks[:-1]).all()]
    if len(found) < 2:
        return found[0] if found else None
    odd = [np.count_nonzero(calendar.find(times.values).steps != 1) for times in found]
    best = [times for times, count in zip(found, odd, strict=True) if count == min(odd)]
    # A code is read in the commonest way, but 01/01/2020 and 01/02/2020 may be days or months.
    unsure = len(best) > 1 and re.match(r"\d\d?\D\d", str(index[0]))
    return best[0]._replace(labels=None) if unsure else best[0]


def readings(index: Any) -> list[Times]:
    """Each way to read a flat index, which has no missing label, as times."""
    import pandas as pd

    if isinstance(index.dtype, pd.CategoricalDtype):
        return readings(index.astype(index.categories.dtype))
    if isinstance(index.dtype, pd.ArrowDtype):
        plain = index.array.__arrow_array__().to_pandas(date_as_object=False)
        return [
            _written(times, lambda labels: pd.Index(labels).astype(index.dtype))
            for times in readings(pd.Index(plain, name=index.name))
        ]
    if isinstance(index, pd.DatetimeIndex):
        return [Times(index, lambda values: _in_unit(values, index.unit))]
    if isinstance(index, pd.TimedeltaIndex):
        return [Times(index.asi8, lambda values: values.astype(index.dtype))]
    if isinstance(index, pd.PeriodIndex):
        return [_periods(index)]
    kind = index.inferred_type if len(index) else "empty"
    if kind in ("integer", "floating"):
        with contextlib.suppress(OverflowError):
            return _numbers(index.to_numpy(np.int64 if kind == "integer" else float), index)
    if kind == "string":
        return list(_texts(index))
    if kind in ("date", "datetime"):
        with contextlib.suppress(TypeError, ValueError):
            zones = {getattr(label, "tzinfo", None) for label in index}
            dates = pd.to_datetime(index, utc=len(zones) > 1)
            return [Times(dates, lambda values: values.date if kind == "date" else values)]
    return []


def _written(times: Times, finish: Callable[[Any], Any]) -> Times:
    labels = times.labels
    return times._replace(labels=labels and (lambda values: finish(labels(values))))


def _in_unit(dates: Any, unit: str) -> Any:
    with contextlib.suppress(ValueError):  # they end too late for nanoseconds
        return dates.as_unit(unit)
    return dates


def _periods(index: Any) -> Times:
    import pandas as pd

    def labels(ordinals: Any) -> Any:
        return pd.arrays.PeriodArray(ordinals, dtype=index.dtype)

    if (unit := _PERIOD_UNITS.get(str(index.dtype))) is None:
        return Times(index.asi8, labels)
    dates = pd.DatetimeIndex(index.asi8.astype(f"M8[{unit}]").astype("M8[s]"))
    return Times(dates, lambda values: labels(values.to_numpy(f"M8[{unit}]").astype(np.int64)))


def _coded(numbers: Any, unit: str = "") -> list[Times]:
    import pandas as pd

    found = codes.readings(numbers, unit)
    return [Times(pd.DatetimeIndex(dates), code.numbers) for dates, code in found]


def _numbers(values: Any, index: Any) -> list[Times]:
    if not np.isfinite(values).all():
        return []
    if values.dtype.kind == "i" or ((values == values.round()) & (abs(values) < 2**53)).all():
        if found := _coded(values.astype(np.int64, copy=False)):
            return found
        if codes.has_years(values, 2) and (values % 100 <= 53).all():  # weeks of another numbering
            return [Times(values.argsort().argsort(), None)]
    cycle = _CYCLE_NAME.search(str(index.name).lower()) and not index.is_unique
    return [Times(values, np.asarray, names_time(index.name) and not cycle)]


def _texts(index: Any) -> Iterator[Times]:
    """The format comes from the first label, since pandas warns as it guesses one."""
    import pandas as pd

    if found := re.fullmatch(r"\d{4}([- ]?([QW])|)(\d*)", index[0]):
        mark, unit, digits = found[1], found[2] or "", len(found[3])
        with contextlib.suppress(ValueError, OverflowError):
            numbers = index.str.replace(mark, "", regex=False).astype(np.int64).to_numpy()
            years = [Times(numbers, np.asarray)] * codes.has_years(numbers)
            for times in _coded(numbers, unit) if digits else years:
                yield _written(times, lambda ks: [f"{k[:4]}{mark}{k[4:]}" for k in map(str, ks)])
        return
    for form in _formats(index[0]):
        with contextlib.suppress(ValueError, OverflowError, re.error):
            dates = pd.to_datetime(index, format=form, utc="%z" in form)
            yield Times(dates, lambda values, form=form: values.strftime(form))  # type: ignore[misc]
            if form.startswith("%Y"):  # the day never comes next
                return
    if re.match(r"\d{4}-\d\d-\d\d", index[0]):  # with a time in some labels only
        with contextlib.suppress(ValueError, OverflowError):
            yield Times(pd.to_datetime(index, format="ISO8601", utc=True), None)


def _formats(label: str) -> Iterator[str]:
    for pattern, directive in _DIRECTIVES.items():
        label = re.sub(pattern, directive, label, count=1, flags=re.IGNORECASE)
    first, *rest = re.split(r"\d\d?", label)
    for order in _ORDERS.get(len(rest), []):
        form = first + "".join(f"%{field}{text}" for field, text in zip(order, rest, strict=True))
        fields = re.findall("%(.)", form.replace("%b", "%m").replace("%y", "%Y"))
        dated = {"Y", "m"} <= set(fields) and len(set(fields)) == len(fields)
        if dated and not re.search("[A-Za-z]", re.sub("%.|[TM](?=%)", "", form)):
            yield from dict.fromkeys([form, form.replace("%b", "%B")])
