"""The rows' times, from the columns that give them."""

import re
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from smoothing_framework.errors import InputError
from smoothing_framework.tables.cells import formats, stamps
from smoothing_framework.tables.cells.amounts import decimal_mark, numbers
from smoothing_framework.tables.cells.days import MEND, no_date, read_dates
from smoothing_framework.tables.cells.labels import label_ranks
from smoothing_framework.tables.cells.words import is_missing
from smoothing_framework.tables.layout import names
from smoothing_framework.tables.layout.body import Body


class Times(NamedTuple):
    """`axis` orders the rows and shows gaps; `written` turns it into the times that users see."""

    axis: "pd.Index[Any]"
    written: Callable[[Any], "pd.Index[Any]"] = lambda index: index
    is_calendar: bool = True
    """False for plain numbers, which might be a measurement or start again each year."""


def read_times(body: Body, parts: dict[str, int], cells: pd.DataFrame, order: str | None) -> Times:
    """`cells` has the columns that `parts` names."""
    for k in parts.values():
        _check_present(body, k, cells[k])
    (kind, key), *finer = parts.items()
    name = "date" if kind == "year" else time_name(body, key)
    if kind == "label":
        if (ranks := label_ranks(cells[key])) is None:
            raise InputError(f"Column {name!r} holds no times. Set --index to another, or none.")
        return Times(pd.Index(ranks, name=name), lambda t: pd.RangeIndex(len(t), name="t"), False)
    fields = {part: _field(cells[k], part, body.name(k), body.kinds[k]) for part, k in finer}
    fields |= fields.pop("clock", {})
    offsets = None
    if kind == "year":
        local = stamps.from_parts(fields | {"year": _floats(cells[key], body.name(key))})
    elif cells[key].dtype.kind == "M":  # converted as it was fetched, with its offsets beside it
        local, minutes = pd.DatetimeIndex(cells[key], copy=False), cells[~key].to_numpy()
        offsets = minutes.astype("m8[m]") if np.ptp(minutes) else None
    elif kind == "date":
        local, offsets = read_dates(cells[key], order)
    else:
        times = _from_numbers(cells[key], name, _floats(cells[key], name), body.names[key])
        if not fields or times.axis.dtype.kind != "M":
            return times
        local = pd.DatetimeIndex(times.axis)
    if fields and kind != "year":
        local += stamps.time_of_day(fields)
    local = _checked(local, cells[list(parts.values())]).rename(name)
    if offsets is not None:
        return _across_zones(local, offsets)
    # A winter may be dated by its December, and would then be sorted before the spring it follows.
    seasonal = "month" in parts and cells[parts["month"]].iloc[0] in formats.SEASONS
    return Times(local, is_calendar=not seasonal)


def time_name(body: Body, k: int) -> str:
    """The name of the index that a column gives."""
    return body.names[k] if body.names[k] and not body.names[k].isdecimal() else "time"


def _floats(column: "pd.Series[Any]", name: str) -> Any:
    values = numbers(column, name, "," if column.dtype.kind != "f" and _has_commas(column) else ".")
    for line in column.index[np.isnan(values)][:1]:
        raise InputError(f"Line {line} has no {name}.")
    return values


def _has_commas(column: "pd.Series[str]") -> bool:
    proven = "," in "".join(column) and decimal_mark(column, ",") == ","
    return proven or all(re.fullmatch(r"-?\d+,\d+", cell) for cell in column[:500])


def _field(column: "pd.Series[Any]", part: str, name: str, kind: str) -> Any:
    if kind == "number":
        values = _floats(column, name)
        if part == "clock" or (part == "hour" and values.max() > 24):  # 9, 0930 or 093000
            values = values * (10_000 if values.max() <= 24 else 100 if values.max() <= 2400 else 1)
            clock = {
                "hour": values // 10_000,
                "minute": values // 100 % 100,
                "second": values % 100,
            }
            return clock if part == "clock" else stamps.time_of_day(clock) / np.timedelta64(1, "h")
        return values
    codes, distinct = pd.factorize(column.to_numpy())
    if part != "clock":
        unit = part[0].upper()
        periods = [formats.period(c, unit) or formats.SEASONS.get(c) or np.nan for c in distinct]
        return np.array(periods)[codes]
    first_lines = column.index[np.unique(codes, return_index=True)[1]]
    return {"second": _seconds(distinct, first_lines)[codes]}


def _seconds(clocks: Any, lines: Any) -> Any:
    ends = np.char.startswith(clocks.astype(str), "24:00")
    dated = [
        "2000-01-01 " + ("0:00" if end else clock) for clock, end in zip(clocks, ends, strict=True)
    ]
    try:
        times = read_dates(pd.Series(dated, lines, object), None)[0]
    except InputError as error:
        raise InputError(
            str(error).replace("2000-01-01 ", "").replace("a date", "a time")
        ) from None
    return (times - times.normalize()).total_seconds().to_numpy() + 86_400 * ends


def _checked(times: pd.DatetimeIndex, cells: pd.DataFrame) -> pd.DatetimeIndex:
    for line, *row in cells[times.isna()][:1].itertuples() if times.hasnans else ():
        text = " ".join(f"{cell:.15g}" if isinstance(cell, float) else str(cell) for cell in row)
        raise no_date(line, text)
    return times


def _from_numbers(column: "pd.Series[Any]", name: str, values: Any, header: str) -> Times:
    role = names.role(header)
    form = stamps.form(values, role) if role != "counter" else None
    if form == "serial" and not re.search("dat|fecha", header, re.IGNORECASE):
        form = None
    if form in ("digits", "serial"):
        return Times(_checked(stamps.to_dates(values, form), column.to_frame()).rename(name))
    plain = _whole_if_possible(values, name)
    hundredths = np.round(values * 100, 6)
    scale = 100 if form == "year" and len(values) > 2 and stamps.form(hundredths) == "month" else 1
    form, values = ("month", hundredths) if scale > 1 else (form, values)  # 1871.01 to 1871.12
    if form in (None, "year") or (times := stamps.to_dates(values, str(form))).hasnans:
        return Times(plain, lambda index: _whole_if_possible(index, name), form is not None)

    def written(index: Any) -> "pd.Index[Any]":
        if len(index) == len(plain):
            return plain.sort_values()
        return _whole_if_possible(stamps.from_dates(index, str(form), values) / scale, name)

    return Times(times.rename(name), written)


def _whole_if_possible(values: Any, name: str) -> "pd.Index[Any]":
    values = np.asarray(values)
    whole = (values % 1 == 0).all() and abs(values).max() < 2.0**63
    index: pd.Index[Any] = pd.Index(values.astype(np.int64) if whole else values, name=name)
    return index


def _across_zones(local: pd.DatetimeIndex, offsets: Any) -> Times:
    """Days keep to the local clock; hours go on evenly in UTC while that clock jumps."""
    instants = local - offsets
    order = instants.argsort()
    steps = [np.diff(times.to_numpy()[order]) for times in (local, instants)]
    repeats = (steps[0] <= np.timedelta64(0, "s")).any()
    even_local, even_utc = ((some == np.median(some)).sum() for some in steps)
    if not repeats and even_local >= even_utc:
        return Times(local)

    def written(index: Any) -> "pd.Index[Any]":
        if repeats:
            return pd.DatetimeIndex(index, name=f"{local.name} (UTC)")
        latest = instants[order].searchsorted(index, "right") - 1
        return pd.DatetimeIndex(index + offsets[order][latest], name=local.name)

    return Times(instants.rename(local.name), written)


def _check_present(body: Body, k: int, column: "pd.Series[Any]") -> None:
    """In a large file, a mark that the sample lacks is reported later, as no date."""
    marks = [cell for cell in {"", *body.sample[k][:2000]} if is_missing(cell)]
    absent = column.isna() if column.dtype.kind in "fM" else column.isin(marks)
    for line in column.index[absent][:1]:
        raise InputError(f"Line {line} has no {time_name(body, k)}. {MEND}")
